//! Points that share a cell, samples beside a bbox, and lines that are carried to another CRS.

use k2store::geo_types::{MultiPoint, Point, line_string};
use k2store::{Attribute, Feature, Field, FieldType, Interpolation, Question, Rule, VectorInput};

use crate::{assert_near, raster, rows, stats_of, store_of, zonal};

const WGS84: &str = "EPSG:4326";

#[test]
fn each_point_of_a_group_counts_under_every_rule() {
    let places = [[0.2, 1.2], [0.2, 1.2], [0.6, 1.6], [1.5, 0.5], [7.0, 7.0], [7.1, 7.0]];
    let sites = || {
        let features = places.map(|place| Feature::new(Point::from(place)).with_attributes(vec![Attribute::Int(1)]));
        VectorInput::features("sites", [Field::new("site", FieldType::Int)], features)
    };
    let values = raster("values", 2, vec![10, 20, 30, 40], [0.0, 1.0, 0.0, 2.0, 0.0, -1.0], WGS84);
    let weights = raster("weights", 4, vec![1, 3, 1, 1], [0.0, 0.5, 0.0, 2.0, 0.0, -2.0], WGS84);
    let (store, _) = store_of([values, weights], [MultiPoint::from(places.to_vec())], WGS84);
    for (rule, weighed) in [(Rule::Coverage, 6.0), (Rule::Touched, 7.0), (Rule::Center, 7.0)] {
        let grouped = |stats| zonal(&store, stats).vector(sites()).group(["site"]).rule(rule);
        assert_eq!(stats_of(grouped("count mean median outside share")), [4.0, 17.5, 10.0, 2.0, 4.0 / 6.0]);
        assert_eq!(rows(grouped("count").weights(store.raster("weights").unwrap()))[0][1], Some(weighed));
        // The points of one feature are united, as all its parts are.
        assert_eq!(rows(zonal(&store, "count mean").rule(rule)), [[0.0, 2.0, 25.0].map(Some)]);
    }
}

#[test]
fn a_bilinear_sample_beside_the_bbox_takes_the_centres_in_it() {
    let values = raster("values", 4, (0..16).collect::<Vec<u8>>(), [0.0, 1.0, 0.0, 4.0, 0.0, -1.0], WGS84);
    let (store, _) = store_of([values], [[2.2, 2.5], [2.2, 2.0], [1.8, 2.5], [2.6, 2.5]].map(Point::from), WGS84);
    let question = Question::sample().store(&store).method(Interpolation::Bilinear).bbox([0.0, 0.0, 2.0, 4.0]);
    let found: Vec<_> = rows(question).iter().map(|row| row[1]).collect();
    assert_eq!(found, [Some(5.0), Some(7.0), Some(5.0), None]);
}

#[test]
fn a_profile_stays_on_its_line_in_another_crs() {
    let values = raster("values", 1, vec![1u8], [9.0, 3.0, 0.0, 63.0, 0.0, -3.0], WGS84);
    let (store, _) = store_of([values], [line_string![(x: 52e4, y: 68e5), (x: 60e4, y: 68e5)]], "EPSG:32632");
    let found = rows(Question::sample().store(&store).every(40e3));
    assert_eq!(found.len(), 3);
    assert_near(found[1][3].unwrap(), 61.329_459_8, 2e-7);

    // A parallel is a circle round the pole of a polar map.
    let values = raster("values", 1, vec![1u8], [-2e6, 4e6, 0.0, 2e6, 0.0, -4e6], "EPSG:3031");
    let (store, _) = store_of([values], [line_string![(x: 10.0, y: -80.0), (x: 10.9, y: -80.0)]], WGS84);
    let found = rows(Question::sample().store(&store).every(1e3));
    let radius = |row: &[Option<f64>]| row[2].unwrap().hypot(row[3].unwrap());
    assert_eq!(found.len(), 18);
    found.iter().for_each(|row| assert_near(radius(row), radius(&found[0]), 1e-6));
}

#[test]
fn a_profile_keeps_its_direction_across_the_seam() {
    let pacific = "+proj=eqc +lon_0=180 +R=6371000";
    let degree = 6_371_000f64.to_radians();
    for sign in [1.0, -1.0] {
        let values = raster("values", 1, vec![1u8], [-180.0, 360.0, 0.0, 1.0, 0.0, -2.0], "+proj=longlat +R=6371000");
        let line = line_string![(x: sign * 1.5 * degree, y: 0.0), (x: -sign * 1.6 * degree, y: 0.0)];
        let (store, _) = store_of([values], [line], pacific);
        let found = rows(Question::sample().store(&store).every(degree));
        assert_eq!(found.len(), 4);
        for (row, lon) in found.iter().zip([-178.5, -179.5, 179.5, 178.5]) {
            assert_near(row[2].unwrap(), sign * lon, 1e-7);
        }
    }
}
