//! Situations at the antimeridian and the poles whose answer is known by hand.

use k2store::geo_types::{Geometry, LineString, MultiPoint, MultiPolygon, Point, Polygon, Rect, line_string};
use k2store::{AreaUnit, Question, RasterInput, Rule};

use crate::{assert_near, raster, rows, stats_of, store_of, zonal};

const WGS84: &str = "EPSG:4326";

/// Ones, in cells of so many degrees.
fn globe(name: &str, cell: f64) -> RasterInput<'static> {
    let cols = (360.0 / cell) as usize;
    raster(name, cols, vec![1u8; cols * cols / 2], [-180.0, cell, 0.0, 90.0, 0.0, -cell], WGS84)
}

fn boxes<const N: usize>(all: [[f64; 4]; N]) -> Geometry {
    MultiPolygon(all.map(|[x0, y0, x1, y1]| Rect::new((x0, y0), (x1, y1)).to_polygon()).into()).into()
}

fn polygon(ring: impl IntoIterator<Item = [f64; 2]>) -> Polygon {
    Polygon::new(LineString::from_iter(ring), Vec::new())
}

fn column(question: Question, index: usize) -> Vec<f64> {
    rows(question).iter().map(|row| row[index].unwrap()).collect()
}

#[test]
fn a_buffer_across_the_seam_counts_its_ground_once() {
    let shapes = [
        boxes([[179.5, 2.0, 180.0, 3.0], [-180.0, 2.0, -179.5, 3.0]]),
        MultiPoint::from(vec![[179.9, 0.0], [-179.9, 0.0]]).into(),
        MultiPoint::from(vec![[359.9, 0.0], [0.1, 0.0]]).into(),
        // A band of 100 km round the equator.
        line_string![(x: -180.0, y: 0.0), (x: 180.0, y: 0.0)].into(),
    ];
    let (store, _) = store_of([globe("values", 1.0)], shapes, WGS84);
    let found = column(zonal(&store, "count").buffer(50e3).area(AreaUnit::SquareKilometres), 1);
    found.iter().zip([42_329.5, 10_060.9, 10_060.9, 4_007_501.7]).for_each(|(&a, b)| assert_near(a, b, 0.005));
}

#[test]
fn ground_under_two_longitudes_counts_once() {
    let shapes = [boxes([[175.0, 0.0, 185.0, 0.5], [-180.0, 0.0, -170.0, 0.5]]), boxes([[-185.0, 0.0, 185.0, 0.5]])];
    let (store, _) = store_of([globe("values", 1.0)], shapes, WGS84);
    assert_eq!(rows(zonal(&store, "count share")), [[0.0, 7.5, 1.0].map(Some), [1.0, 180.0, 1.0].map(Some)]);
}

#[test]
fn a_zones_share_takes_in_what_lies_across_the_seam() {
    let shapes = [boxes([[160.0, 0.0, 200.0, 10.0]]), boxes([[160.0, 0.0, 180.0, 10.0], [-180.0, 0.0, -160.0, 10.0]])];
    let (store, _) = store_of([globe("values", 10.0), globe("zones", 10.0)], shapes, WGS84);
    for rule in [Rule::Coverage, Rule::Touched, Rule::Center] {
        let question = zonal(&store, "share").zones(store.raster("zones").unwrap()).vector(store.vector(None).unwrap());
        assert_eq!(column(question.rule(rule).bbox([170.0, 0.0, 180.0, 10.0]), 2), [0.25; 2]);
    }
}

#[test]
fn points_and_lines_at_a_pole_or_on_the_seam_take_the_weights_there() {
    // Rows and columns of 2 degrees, each cell holding 1000 times its row plus its column.
    let numbered: Vec<i32> = (0..90 * 180).map(|at| at / 180 * 1000 + at % 180).collect();
    let weights = raster("weights", 180, numbered, [-180.0, 2.0, 0.0, 90.0, 0.0, -2.0], WGS84);
    let shapes: [Geometry; 4] = [
        Point::new(1.0, -90.0).into(),
        Point::new(1.0, 90.0).into(),
        Point::new(180.0, 1.0).into(),
        line_string![(x: 0.5, y: -90.0), (x: 1.5, y: -90.0)].into(),
    ];
    let (store, _) = store_of([globe("values", 10.0), weights], shapes, WGS84);
    let found = column(zonal(&store, "count").weights(store.raster("weights").unwrap()), 1);
    found.iter().zip([89_090.0, 90.0, 44_000.0, 89_090.0]).for_each(|(&a, b)| assert_near(a, b, 1e-9));
}

#[test]
fn a_point_at_a_pole_takes_its_weight_from_another_crs() {
    let polar = |name| raster(name, 3, (1..=9).collect::<Vec<u8>>(), [-15e4, 1e5, 0.0, 15e4, 0.0, -1e5], "EPSG:3031");
    for (rasters, weight) in
        [([globe("values", 10.0), polar("weights")], 5.0), ([polar("values"), globe("weights", 10.0)], 1.0)]
    {
        let (store, _) = store_of(rasters, [Point::new(0.0, -90.0)], WGS84);
        assert_eq!(stats_of(zonal(&store, "count").weights(store.raster("weights").unwrap())), [weight]);
    }
}

#[test]
fn a_coast_that_is_clipped_short_of_the_pole_ends_there() {
    let clipped = [[-180.0, -80.0], [-180.0, -85.0], [-170.0, -85.0], [-160.0, -82.0], [-150.0, -85.0], [180.0, -85.0]];
    let clipped = polygon(clipped.into_iter().chain([[180.0, -80.0], [90.0, -70.0], [0.0, -70.0], [-90.0, -70.0]]));
    // This one dips across the edge that closes it, by 10 square degrees.
    let dipping = [[180.0, -85.0], [-179.0, -85.0], [-169.0, -86.0], [-159.0, -85.0], [-159.0, -70.0], [0.0, -70.0]];
    let dipping = polygon(dipping.into_iter().chain([[180.0, -70.0]]));
    let (store, _) = store_of([globe("values", 1.0)], [clipped.clone(), dipping.clone()], WGS84);
    assert_eq!(store.vector(None).unwrap().bounds(), Some([-180.0, -86.0, 180.0, -70.0]));
    let found = column(zonal(&store, "count"), 1);
    found.iter().zip([4470.0, 339.0 * 15.0 + 10.0]).for_each(|(&a, b)| assert_near(a, b, 1e-9));

    // The pole is in the middle cell, and in neither of them.
    let polar = raster("values", 1, vec![1u8], [-5e4, 1e5, 0.0, 5e4, 0.0, -1e5], "EPSG:3031");
    let (store, _) = store_of([polar], [clipped, dipping], WGS84);
    assert_eq!(column(zonal(&store, "count"), 1), [0.0; 2]);
}

#[test]
fn a_ring_that_is_no_polygon_as_it_is_drawn_holds_its_pole() {
    let ring = |last: i32, wave: f64| {
        polygon((-18..=last).map(|step| f64::from(step) * 10.0).map(|lon| [lon, 80.0 + wave * lon.to_radians().sin()]))
    };
    let (store, _) =
        store_of([globe("values", 1.0)], [ring(17, 0.0), ring(18, 0.0), ring(17, 3.0), ring(18, 3.0)], WGS84);
    column(zonal(&store, "count"), 1).iter().for_each(|&found| assert_near(found, 3600.0, 1e-9));
}

#[test]
fn areas_about_a_rotated_pole_are_those_of_the_ellipsoid() {
    let crs = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +datum=WGS84";
    let sides = (0..=60).map(|step| f64::from(step) / 10.0);
    let ring = sides.clone().map(|step| [7.0 + step, 48.0]).chain(sides.map(|step| [13.0 - step, 53.0]));
    let shapes = [Geometry::from(polygon(ring)), Point::new(10.0, 50.0).into()];
    // Models write rotated longitudes in either way.
    for west in [-10.0, 350.0] {
        let values = raster("values", 24, vec![1u8; 24 * 28], [west, 0.44, 0.0, 6.0, 0.0, -0.44], crs);
        let (store, _) = store_of([values], shapes.clone(), WGS84);
        let area = || zonal(&store, "count").area(AreaUnit::SquareKilometres);
        assert_near(column(area(), 1)[0], 236_691.8, 5e-4);
        assert_near(column(area().geodesic(true), 1)[0], 236_691.8, 5e-4);
        assert_near(column(area().buffer(100e3), 1)[1], 31_415.3, 2e-3);
    }
}
