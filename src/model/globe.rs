//! Draws paths that may cross the antimeridian, or go round a pole, on a map of longitudes from -180 to 180.
//!
//! The paths come with no jump in longitude, so they may run on past either end.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::single::SingleFloatOverlay;

use super::grid::{bounds_of, corners};
use super::shape::{Grouping, Role, Shape, Vertex};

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

/// Adds a line, in pieces where it crosses the antimeridian.
pub(crate) fn push_line(line: &[Vertex], out: &mut Shape) {
    let mut shift = nearest_turn(line[0][0], 0.0) - line[0][0];
    let mut piece = vec![[line[0][0] + shift, line[0][1]]];
    for &[a, b] in line.array_windows() {
        if (b[0] + shift).abs() > HALF_TURN {
            let seam = HALF_TURN.copysign(b[0] + shift);
            let lat = a[1] + (b[1] - a[1]) * (seam - shift - a[0]) / (b[0] - a[0]);
            piece.push([seam, lat]);
            piece.dedup();
            if piece.len() > 1 {
                out.push(Role::Line, piece);
                out.grouping = out.grouping.max(Grouping::Multi);
            }
            piece = vec![[-seam, lat]];
            shift -= 2.0 * seam;
        }
        piece.push([b[0] + shift, b[1]]);
    }
    out.push(Role::Line, piece);
}

/// Adds a polygon of closed rings, which fill even-odd, in pieces where it crosses the antimeridian.
pub(crate) fn push_polygon(rings: Vec<Vec<Vertex>>, out: &mut Shape) {
    let mut copies = Vec::new();
    let mut is_cut = false;
    for ring in rings {
        let [west, _, east, _] = bounds_of(&ring);
        let first_turn = ((west + HALF_TURN) / TURN).floor() as i32;
        let last_turn = first_turn.max(((east - HALF_TURN) / TURN).ceil() as i32);
        is_cut |= last_turn > first_turn;
        for turn in first_turn..=last_turn {
            copies.push(ring.iter().map(|&[lon, lat]| [lon - TURN * f64::from(turn), lat]).collect::<Vec<_>>());
        }
    }
    if !is_cut {
        for (index, ring) in copies.into_iter().enumerate() {
            out.push(if index == 0 { Role::Shell } else { Role::Hole }, ring);
        }
        return;
    }
    let world = corners([-HALF_TURN, -90.0, HALF_TURN, 90.0]).to_vec();
    push_overlaid(&copies.overlay_as::<i64>(&world, OverlayRule::Intersect, FillRule::EvenOdd), out);
}

/// Adds polygons as `i_overlay` gives them, with open rings.
pub(crate) fn push_overlaid(polygons: &[Vec<Vec<Vertex>>], out: &mut Shape) {
    for (index, ring) in polygons.iter().flat_map(|rings| rings.iter().enumerate()) {
        out.push(if index == 0 { Role::Shell } else { Role::Hole }, ring.iter().chain(ring.first()).copied());
    }
    if polygons.len() > 1 {
        out.grouping = out.grouping.max(Grouping::Multi);
    }
}
