//! Shapes that cross a seam, hold a pole or reach beyond a map.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::model::grid::{bounds_of, corners};
use crate::model::shape::{Role, Vertex, signed_area};

const RADIUS: f64 = 6_371_000.0;
const SPHERE: &str = "+proj=longlat +R=6371000";

fn on_sphere(method: &str) -> String {
    format!("+proj={method} +R=6371000")
}

fn rectangle(bounds: [f64; 4]) -> Vec<Vertex> {
    corners(bounds).into_iter().cycle().take(5).collect()
}

fn circle([x, y]: Vertex, radius: f64) -> Vec<Vertex> {
    let angles = (0..=720).map(|step| TAU * f64::from(step % 720) / 720.0);
    angles.map(|angle| [x + radius * angle.cos(), y + radius * angle.sin()]).collect()
}

fn carried(from: &str, to: &str, paths: &[(Role, Vec<Vertex>)]) -> (Shape, Carried) {
    let mut shape = Shape::default();
    paths.iter().for_each(|(role, path)| shape.push(*role, path.iter().copied()));
    let outcome = Reprojection::new(from, to, &Monitor::default()).unwrap().carry(&mut shape);
    (shape, outcome)
}

fn area(shape: &Shape) -> f64 {
    shape.paths().map(|(role, ring)| signed_area(ring).abs() * if role == Role::Hole { -1.0 } else { 1.0 }).sum()
}

fn area_on_sphere([west, south, east, north]: [f64; 4]) -> f64 {
    RADIUS * RADIUS * (east - west).to_radians() * (north.to_radians().sin() - south.to_radians().sin())
}

#[track_caller]
fn assert_about(got: f64, want: f64, what: &str) {
    assert!((got / want - 1.0).abs() < 2e-3, "{what}: got {got}, want {want}");
}

#[test]
fn a_box_keeps_its_area_on_every_equal_area_map() {
    let boxes = [
        [-180.0, -90.0, 180.0, 90.0],
        [0.0, -90.0, 360.0, -60.0],
        [-180.0, 60.0, 180.0, 90.0],
        [-125.0, 25.0, -66.0, 49.0],
        [60.0, -10.0, 200.0, 30.0],
        [83.9, 10.0, 84.1, 10.2],
    ];
    for method in ["moll", "sinu +lon_0=150", "cea +lon_0=-96", "aea +lon_0=-96 +lat_1=29.5 +lat_2=45.5"] {
        for bounds in boxes {
            let (shape, outcome) = carried(SPHERE, &on_sphere(method), &[(Role::Shell, rectangle(bounds))]);
            assert_about(area(&shape), area_on_sphere(bounds), &format!("{bounds:?} on {method}"));
            assert_ne!(outcome, Carried::InPart);
        }
    }
}

#[test]
fn a_ring_round_a_pole_holds_that_pole() {
    for (pole, other) in [("90", "cea +lon_0=33"), ("-90", "moll"), ("-90", "laea +lat_0=-90 +lon_0=70")] {
        let rings = [(Role::Shell, circle([2e5, 0.0], 2e6)), (Role::Hole, circle([0.0, 1e5], 1e6))];
        let (shape, _) = carried(&on_sphere(&format!("laea +lat_0={pole}")), &on_sphere(other), &rings);
        assert_about(area(&shape), PI * 3e12, other);
    }
    let (cap, outcome) = carried("EPSG:3031", WGS84, &[(Role::Shell, circle([0.0; 2], 1e6))]);
    assert_eq!((bounds_of(&cap.vertices).map(f64::round), outcome), ([-180.0, -90.0, 180.0, -81.0], Carried::InPieces));
}

#[test]
fn a_shape_across_the_antimeridian_is_cut_there() {
    let pacific = on_sphere("cea +lon_0=180");
    let side = 0.1f64.to_radians() * RADIUS;
    let (halves, _) = carried(&pacific, SPHERE, &[(Role::Shell, rectangle([-side, 0.0, side, side]))]);
    assert_eq!((halves.paths.len(), halves.grouping), (2, crate::model::shape::Grouping::Multi));
    assert_about(area(&halves), 0.02, "square degrees");

    let (lines, _) = carried(&pacific, SPHERE, &[(Role::Line, vec![[-side, 0.0], [3.0 * side, 0.0]])]);
    let lengths = lines.paths().map(|(_, line)| (line[line.len() - 1][0] - line[0][0]).abs());
    assert_about(lengths.sum(), 0.4, "degrees");
}

#[test]
fn an_outline_that_jumps_at_the_antimeridian_goes_the_short_way() {
    let polar = on_sphere("laea +lat_0=90");
    for centre in [[0.0, 0.0], [0.0, 2e6]] {
        let ring = circle(centre, 1e6).into_iter().map(|point| moved(&polar, SPHERE, point).unwrap()).collect();
        assert_about(area(&carried(SPHERE, &polar, &[(Role::Shell, ring)]).0), PI * 1e12, "a disc");
    }
}

#[test]
fn only_what_a_map_cannot_show_is_lost() {
    let antarctic = [(Role::Shell, rectangle([-180.0, -90.0, 180.0, -70.0]))];
    let (shape, outcome) = carried(WGS84, "EPSG:3857", &antarctic);
    let [west, south, east, north] = bounds_of(&shape.vertices).map(|metres| (metres / 1e5).round());
    assert_eq!(([west, east, north], south < -201.0, outcome), ([-200.0, 200.0, -111.0], true, Carried::InPart));

    let (shape, outcome) = carried(WGS84, "EPSG:32631", &[(Role::Points, vec![[3.0, 0.0], [93.0, 0.0]])]);
    assert_eq!((shape.vertices.len(), outcome), (1, Carried::InPart));
}

#[test]
fn a_polygon_round_the_far_side_of_a_map_does_not_cover_its_centre() {
    let bounds = [160.0, -20.0, 200.0, 20.0];
    let (shape, _) = carried(SPHERE, &on_sphere("laea"), &[(Role::Shell, rectangle(bounds))]);
    assert!(area(&shape) > 0.0 && area(&shape) < 1.2 * area_on_sphere(bounds), "{}", area(&shape));
}

#[test]
fn short_edges_gain_no_vertex() {
    let ring = circle([10.0, 50.0], 8.0);
    let (shape, outcome) = carried(WGS84, "EPSG:3035", &[(Role::Shell, ring.clone())]);
    assert_eq!((shape.vertices.len(), outcome), (ring.len(), Carried::Whole));
    assert_near(moved(WGS84, "EPSG:3035", ring[99]), shape.vertices[99], 1e-6, "a vertex");
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 40, ..crate::seeded() })]
    #[test]
    fn tangled_and_degenerate_shapes_come_through_finite(
        ends in [0..6usize, 0..6usize],
        paths in proptest::collection::vec((0..4usize, proptest::collection::vec([-4..=4i32, -2..=2i32], 1..7)), 1..4),
    ) {
        let systems = [(WGS84, 45.0), ("EPSG:4230", 45.0), ("EPSG:3857", 5e6), ("EPSG:3031", 1e6), ("EPSG:32660", 5e5), ("ESRI:54009", 3e6)];
        let [(from, step), (to, _)] = ends.map(|index| systems[index]);
        let path = |(role, corners): &(usize, Vec<[i32; 2]>)| {
            let closing = Role::ALL[*role].is_ring().then_some(&corners[0]);
            (Role::ALL[*role], corners.iter().chain(closing).map(|corner| corner.map(|steps| f64::from(steps) * step)).collect())
        };
        let (shape, _) = carried(from, to, &paths.iter().map(path).collect::<Vec<_>>());
        assert!(shape.vertices.as_flattened().iter().all(|coordinate| coordinate.is_finite()));
    }
}
