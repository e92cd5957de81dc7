//! Draws paths that may cross the antimeridian, or go round a pole, on a map of longitudes from -180 to 180.
//!
//! The paths come with no jump in longitude, so they may run on past either end.

use super::antimeridian;
use crate::model::grid::bounds_of;
use crate::model::shape::{Grouping, Role, Shape, Vertex};

const TURN: f64 = 360.0;
const HALF_TURN: f64 = 180.0;

/// The same meridian as `lon`, within half a turn of `near`.
pub(crate) fn nearest_turn(lon: f64, near: f64) -> f64 {
    lon + TURN * ((near - lon) / TURN).round()
}

/// Whether a ring that goes round the poles leaves less of the globe to its north than to its south.
pub(crate) fn is_nearer_north(ring: &[Vertex]) -> bool {
    let moment: f64 = ring.array_windows().map(|[a, b]| (b[0] - a[0]) * a[1].midpoint(b[1]).to_radians().sin()).sum();
    moment * (ring[ring.len() - 1][0] - ring[0][0]) >= 0.0
}

/// A ring that ends a turn from its start is closed by way of a pole. Any other stays as it is.
pub(crate) fn closed_round_pole(mut ring: Vec<Vertex>, holds_north: bool) -> Vec<Vertex> {
    let first = ring[0];
    let last = ring[ring.len() - 1];
    if (last[0] - first[0]).abs() > HALF_TURN {
        let pole = if holds_north { 90.0 } else { -90.0 };
        ring.extend([[last[0], pole], [first[0], pole]]);
    }
    if ring[ring.len() - 1] != first {
        ring.push(first);
    }
    ring
}

/// Adds a line, or a shell with its holes, in pieces where it crosses the antimeridian.
pub(crate) fn push_part(role: Role, paths: Vec<Vec<Vertex>>, out: &mut Shape) {
    let is_on_map = |path: &Vec<Vertex>| matches!(bounds_of(path), [west, _, east, _] if west.min(-east) >= -HALF_TURN);
    if paths.iter().all(is_on_map) {
        for (index, path) in paths.into_iter().enumerate() {
            out.push(if index == 0 { role } else { Role::Hole }, path);
        }
        return;
    }
    let mut pieces = Shape::default();
    if role == Role::Line {
        antimeridian::push_line(&paths[0], -HALF_TURN, &mut pieces);
    } else {
        antimeridian::push_polygon(&paths, -HALF_TURN, &mut pieces);
    }
    antimeridian::split_long_edges(&mut pieces);
    for (role, path) in pieces.paths() {
        out.push(role, path.iter().copied());
    }
    if pieces.paths.iter().filter(|path| path.0 != Role::Hole).count() > 1 {
        out.grouping = out.grouping.max(Grouping::Multi);
    }
}
