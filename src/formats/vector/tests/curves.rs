//! Arcs and great circles, made straight.

use std::f64::consts::PI;

use super::super::curves::straight_great_circles;
use super::super::{geometry_from_text, geometry_from_wkb};
use super::*;
use crate::model::grid::bounds_of;
use crate::model::shape::{Role, Shape, signed_area};

fn flat(geometry: Option<Geometry>) -> Shape {
    let mut shape = Shape::default();
    shape.set(&geometry.unwrap()).unwrap();
    shape
}

fn area(shape: &Shape) -> f64 {
    shape.paths().map(|(role, ring)| signed_area(ring).abs() * if role == Role::Hole { -1.0 } else { 1.0 }).sum()
}

#[test]
fn curved_polygons_keep_their_area() {
    for (wkt, wanted) in [
        ("CURVEPOLYGON(CIRCULARSTRING(0 0,2 0,0 0))", PI),
        ("CurvePolygon Z (CircularString Z (0 0 9,1 1 9,2 0 9,1 -1 9,0 0 9),(1 0,1.5 0,1 0.5,1 0))", PI - 0.125),
        ("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(1 0,-1 0,0 -1),(0 -1,0 0,1 0)))", 0.75 * PI),
        ("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(1 0,0 -1,0 1),(0 1,0 0,1 0)))", 0.75 * PI),
        ("MULTISURFACE(((5 5,6 5,6 6,5 5)),CURVEPOLYGON(CIRCULARSTRING(0 0,2 0,0 0)))", PI + 0.5),
        ("CURVEPOLYGON(CIRCULARSTRING(0 0,1 0,2 0,2 1,2 2,1 1,0 0))", 2.0),
    ] {
        let found = area(&flat(geometry_from_text(wkt).unwrap()));
        assert!((found / wanted - 1.0).abs() < 1e-4, "{wkt}: {found}");
    }
}

#[test]
fn an_arc_has_the_same_vertices_in_either_direction_and_format() {
    let forward = flat(geometry_from_text("CIRCULARSTRING(500000.1 3,500007 9.7,500020 1)").unwrap());
    let mut wkb = vec![1, 11, 0, 0, 0, 1, 0, 0, 0, 1, 8, 0, 0, 0, 3, 0, 0, 0];
    wkb.extend([500_020.0, 1.0, 500_007.0, 9.7, 500_000.1, 3.0].into_iter().flat_map(f64::to_le_bytes));
    let mut backward = flat(geometry_from_wkb(&wkb).unwrap());
    backward.vertices.reverse();
    assert!(forward.vertices.len() > 100);
    assert_eq!(forward.vertices, backward.vertices);
    assert!(geometry_from_text("MULTICURVE(MULTICURVE((0 0,1 1)))").unwrap_err().contains("cannot hold"));
}

fn spherical(wkt: &str, is_oriented: bool) -> Shape {
    flat(straight_great_circles(&shape(wkt).unwrap(), is_oriented).unwrap())
}

#[test]
fn a_great_circle_bends_towards_the_pole_and_is_cut_at_the_antimeridian() {
    let line = spherical("LINESTRING(135 45,-135 45)", false);
    let [west, south, east, north] = bounds_of(&line.vertices);
    assert_eq!((line.paths.len(), west, south, east), (2, -180.0, 45.0, 180.0));
    assert!((north - 2f64.sqrt().atan().to_degrees()).abs() < 1e-9);
}

#[test]
fn spherical_polygons_have_their_true_area() {
    let share_of_globe = |shape: &Shape| {
        let mut equal_area = shape.clone();
        equal_area.vertices.iter_mut().for_each(|vertex| vertex[1] = vertex[1].to_radians().sin());
        area(&equal_area) / 720.0
    };
    // A face of the cube, from its corners at the latitude atan(1 / sqrt(2)).
    let cap = "POLYGON((45 35.26439,135 35.26439,-135 35.26439,-45 35.26439,45 35.26439))";
    let clockwise_cap = "POLYGON((45 35.26439,-45 35.26439,-135 35.26439,135 35.26439,45 35.26439))";
    let side = "POLYGON((135 -35.26439,-135 -35.26439,-135 35.26439,135 35.26439,135 -35.26439))";
    for (wkt, is_oriented, wanted) in [
        (cap, false, 1.0 / 6.0),
        (clockwise_cap, false, 1.0 / 6.0),
        (clockwise_cap, true, 5.0 / 6.0),
        (side, true, 1.0 / 6.0),
        ("POLYGON((0 0,90 0,0 90,0 0))", false, 1.0 / 8.0),
    ] {
        let found = share_of_globe(&spherical(wkt, is_oriented));
        assert!((found / wanted - 1.0).abs() < 1e-4, "{wkt}: {found}");
    }
}
