//! Areas and lengths on the ellipsoid, grids that wrap, and the warnings about what was measured.

use k2store::geo_types::{Geometry, GeometryCollection, Rect, line_string, polygon};
use k2store::{AreaUnit, Question, WarningKind};

use crate::{assert_near, raster, rows, stats_of, store_of, zonal};

const RADIUS: f64 = 6_371_000.0;
const LON_LAT: &str = "+proj=longlat +R=6371000";
const MERCATOR: &str = "+proj=merc +R=6371000";
const UTM: &str = "EPSG:32633";

/// Of a box on the sphere, in square metres.
fn true_area(degrees_wide: f64, south: f64, north: f64) -> f64 {
    RADIUS * RADIUS * degrees_wide.to_radians() * (north.to_radians().sin() - south.to_radians().sin())
}

#[test]
fn geodesic_areas_are_true_on_a_conformal_map_and_plane_ones_are_warned_of() {
    let latitude = |y: f64| (y / RADIUS).sinh().atan().to_degrees();
    for (cell, side) in [(100.0, 70), (20_000.0, 40), (900_000.0, 3)] {
        let values = raster("values", side, vec![1u8; side * side], [0.0, cell, 0.0, 8e6, 0.0, -cell], MERCATOR);
        let width = cell * side as f64;
        let (store, warnings) = store_of([values], [Rect::new((0.0, 8e6), (width, 8e6 - width))], MERCATOR);
        let question = || zonal(&store, "count").area(AreaUnit::SquareMetres);
        let wanted = true_area((width / RADIUS).to_degrees(), latitude(8e6 - width), latitude(8e6));
        assert_near(stats_of::<1>(question().geodesic(true))[0], wanted, 1e-4);
        assert!(warnings.take(WarningKind::Measure).is_empty());
        assert_near(stats_of::<1>(question())[0], width * width, 1e-12);
        assert!(warnings.take(WarningKind::Measure)[0].contains("geodesic"));
    }
    let values = raster("values", 2, vec![1u8; 4], [5e5, 30.0, 0.0, 5e6, 0.0, -30.0], UTM);
    let (store, warnings) = store_of([values], [Rect::new((5e5, 5e6), (500_060.0, 4_999_940.0))], UTM);
    assert_eq!(stats_of(zonal(&store, "count").area(AreaUnit::SquareMetres)), [3600.0]);
    assert!(warnings.take(WarningKind::Measure).is_empty());
}

#[test]
fn a_finer_density_is_taken_with_its_own_cells_areas() {
    let values = raster("values", 1, vec![1u8], [0.0, 40.0, 0.0, 80.0, 0.0, -40.0], LON_LAT);
    let density = raster("density", 2, vec![5u8, 5, 0, 0], [0.0, 20.0, 0.0, 80.0, 0.0, -20.0], LON_LAT);
    let (store, _) = store_of([values, density], [Rect::new((0.0, 40.0), (40.0, 80.0))], LON_LAT);
    let question = zonal(&store, "count").area(AreaUnit::SquareMetres).weights(store.raster("density").unwrap());
    assert_near(stats_of::<1>(question)[0], 5.0 * true_area(40.0, 60.0, 80.0), 1e-12);
}

#[test]
fn geodesic_lines_are_in_metres_on_the_raster_and_off_it() {
    let values = raster("values", 2, vec![1u8, 2, 3, 4], [0.0, 1.0, 0.0, 61.0, 0.0, -1.0], LON_LAT);
    let road = line_string![(x: 0.5, y: 61.5), (x: 0.5, y: 60.0), (x: 1.75, y: 60.0)];
    let (store, warnings) = store_of([values], [road], LON_LAT);
    let degree = RADIUS.to_radians();
    let [count, sum, outside, share] = stats_of(zonal(&store, "count sum outside share").geodesic(true));
    assert_near(count, (1.0 + 1.25 * 0.5) * degree, 1e-4);
    assert_near(sum, (1.0 + 3.0 * 0.25 + 4.0 * 0.375) * degree, 1e-4);
    assert_near(outside, 0.5 * degree, 1e-4);
    assert_near(share, 1.625 / 2.125, 1e-4);
    assert!(warnings.take(WarningKind::Measure).is_empty());
    rows(zonal(&store, "max"));
    assert!(warnings.take(WarningKind::Measure).is_empty());
    assert_eq!(stats_of(zonal(&store, "count")), [2.25]);
    assert!(warnings.take(WarningKind::Measure)[0].contains("degrees"));
}

#[test]
fn counts_are_kept_whole_across_seams_poles_and_conventions_of_longitude() {
    let world = || raster("values", 36, vec![1u8; 36 * 18], [0.0, 10.0, 0.0, 90.0, 0.0, -10.0], LON_LAT);
    let others = [
        (72, [-180.0, 5.0, 0.0, 90.0, 0.0, -5.0], LON_LAT, 1e-12),
        (24, [-187.5, 15.0, 0.0, 90.0, 0.0, -15.0], LON_LAT, 1e-12),
        (18, [-180.0, 20.0, 0.0, 90.0, 0.0, -20.0], LON_LAT, 1e-12),
        (8, [-4e5, 1e5, 0.0, 2e5, 0.0, -1e5], "+proj=stere +lat_0=90 +R=6371000", 0.005),
        (8, [-4e5, 1e5, 0.0, 6e6, 0.0, -1e5], "+proj=tmerc +lon_0=180 +R=6371000", 0.005),
        (8, [-4e5, 1e5, 0.0, 6e6, 0.0, -1e5], "+proj=moll +lon_0=3 +R=6371000", 0.005),
    ];
    for (cols, transform, crs, tolerance) in others {
        let people: Vec<i32> = (0..cols * cols / 2).map(|at| 1 + at as i32 * 37 % 100).collect();
        let total = f64::from(people.iter().sum::<i32>());
        let halves = [Rect::new((-180.0, -90.0), (-33.0, 90.0)), Rect::new((-33.0, -90.0), (180.0, 90.0))];
        let (store, _) = store_of([world(), raster("people", cols, people, transform, crs)], halves, LON_LAT);
        let found = rows(zonal(&store, "count").counts(store.raster("people").unwrap()));
        assert_near(found.iter().map(|row| row[1].unwrap()).sum(), total, tolerance);
    }
}

#[test]
fn each_raster_is_asked_in_its_own_crs() {
    let degree = RADIUS.to_radians();
    let values = raster("values", 2, vec![1, 2], [0.0, 1.0, 0.0, 1.0, 0.0, -2.0], LON_LAT);
    let other = raster("other", 2, vec![10, 20], [0.0, degree / 2.0, 0.0, degree, 0.0, -2.0 * degree], MERCATOR);
    let (store, _) = store_of([values, other], [Rect::new((0.25, -0.1), (1.0, 0.1))], LON_LAT);
    let found = rows(Question::zonal_by_name(["mean"]).unwrap().store(&store));
    assert_eq!(found[0][2], Some(1.0));
    assert_near(found[1][2].unwrap(), 50.0 / 3.0, 1e-9);
}

#[test]
fn one_warning_counts_the_features_partly_off_the_raster() {
    let values = raster("values", 10, vec![1u8; 100], [0.0, 1.0, 0.0, 0.0, 0.0, 1.0], UTM);
    let shapes = [0.0, 9.005, 9.02, 9.5, 20.0].map(|left| Rect::new((left, 1.0), (left + 1.0, 2.0)));
    let (store, warnings) = store_of([values], shapes, UTM);
    rows(zonal(&store, "mean"));
    let texts = warnings.take(WarningKind::PartlyOff);
    assert!(texts.len() == 1 && texts[0].starts_with("2 of 5 features"), "{texts:?}");
    for stats in ["mean share", "outside"] {
        rows(zonal(&store, stats));
        assert!(warnings.take(WarningKind::PartlyOff).is_empty());
    }
}

#[test]
fn slivers_and_stray_parts_meet_conditions_where_they_lie() {
    let values = raster("values", 2, vec![1, 5], [0.0, 1.0, 0.0, 0.0, 0.0, 1.0], UTM);
    let classes = raster("classes", 4, vec![7, 0, 0, 7], [0.0, 0.5, 0.0, 0.0, 0.0, 1.0], UTM);
    let collapsed = polygon![(x: 0.25, y: 0.5), (x: 2.0, y: 0.5), (x: 0.25, y: 0.5)];
    let parts = [Rect::new((0.1, 0.1), (0.3, 0.3)).into(), line_string![(x: 1.6, y: 0.2), (x: 1.9, y: 0.2)].into()];
    let mixed = Geometry::GeometryCollection(GeometryCollection(parts.into()));
    let (store, _) = store_of([values, classes], [collapsed.into(), mixed], UTM);
    let only = |question: Question<'static>| {
        let question: Question = question;
        rows(question.store(&store).only(store.raster("classes").unwrap(), "7").unwrap())
    };
    let found = only(Question::zonal_by_name(["count", "mean", "share"]).unwrap());
    assert_eq!(found[0][1], Some(0.0));
    assert_near(found[0][2].unwrap(), (0.25 + 5.0 * 0.5) / 0.75, 1e-9);
    assert_near(found[0][3].unwrap(), 0.75 / 1.75, 1e-9);
    assert_eq!(found[1][2..], [Some(1.0), Some(1.0)]);
    assert_eq!(only(Question::join()), [[Some(0.0), Some(2.0)], [Some(1.0), Some(2.0)]]);
}
