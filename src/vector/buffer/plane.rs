//! The ground within a distance of points and paths in a plane.

use std::f64::consts::TAU;

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::simplify::SimplifyShape;
use i_overlay::float::single::SingleFloatOverlay;
use i_overlay::mesh::float::stroke::offset::StrokeOffset;
use i_overlay::mesh::float::style::{LineCap, LineJoin, StrokeStyle};

use crate::model::grid::bounds_of;
use crate::model::shape::Vertex;

/// Shells run anticlockwise and holes clockwise, and no ring repeats its first vertex.
pub(super) type Polygon = Vec<Vec<Vertex>>;

/// The share of the distance by which any one step of the work may move an outline.
pub(super) const TOLERANCE: f64 = 5e-4;
const CIRCLE_VERTICES: u32 = 64;
/// In radians. A round end then lacks 0.08% of its area.
const ARC_STEP: f64 = 0.07;
/// A path's offset edges may all cross each other, so long paths are taken in runs, which are united a few at a time.
const RUN_EDGES: usize = 48;
const UNITED_AT_ONCE: usize = 4;

/// A path of one vertex is a point.
pub(super) fn around(paths: &[Vec<Vertex>], distance: f64) -> Vec<Polygon> {
    let mut pieces = Vec::new();
    for path in paths {
        let path = simplified(path, TOLERANCE * distance);
        if let [point] = path[..] {
            pieces.push(vec![vec![circle(point, distance)]]);
        }
        for start in (0..path.len() - 1).step_by(RUN_EDGES) {
            let style = StrokeStyle::new(2.0 * distance).line_join(LineJoin::Round(ARC_STEP));
            let style = style.start_cap(LineCap::Round(ARC_STEP)).end_cap(LineCap::Round(ARC_STEP));
            let run = path[start..path.len().min(start + RUN_EDGES + 1)].to_vec();
            pieces.push(run.stroke_as::<i64>(style, false));
        }
    }
    while pieces.len() > 1 {
        pieces = pieces.chunks(UNITED_AT_ONCE).map(|few| united(&few.concat())).collect();
    }
    pieces.pop().unwrap_or_default()
}

pub(super) fn united(polygons: &Vec<Polygon>) -> Vec<Polygon> {
    polygons.simplify_shape_as::<i64>(FillRule::NonZero)
}

pub(super) fn without(polygons: &Vec<Polygon>, taken: &Vec<Polygon>) -> Vec<Polygon> {
    if polygons.is_empty() {
        return Vec::new();
    }
    polygons.overlay_as::<i64>(taken, OverlayRule::Difference, FillRule::NonZero)
}

/// The ground of some polygons that is farther than `distance` from their rings.
pub(super) fn shrunk(mut polygons: Vec<Polygon>, distance: f64) -> Vec<Polygon> {
    polygons.retain(|rings| {
        let [left, bottom, right, top] = bounds_of(&rings[0]);
        (right - left).min(top - bottom) > 2.0 * distance
    });
    let closed = |ring: &Vec<Vertex>| ring.iter().chain(ring.first()).copied().collect();
    without(&polygons, &around(&Vec::from_iter(polygons.iter().flatten().map(closed)), distance))
}

/// A regular polygon with the circle's area.
fn circle([x, y]: Vertex, radius: f64) -> Vec<Vertex> {
    let step = TAU / f64::from(CIRCLE_VERTICES);
    let radius = radius * (step / step.sin()).sqrt();
    let vertex = |index| {
        let (sin, cos) = (step * f64::from(index)).sin_cos();
        [x + radius * cos, y + radius * sin]
    };
    (0..CIRCLE_VERTICES).map(vertex).collect()
}

/// By Douglas and Peucker's method. A path that never leaves its start by more than `tolerance` becomes a point.
fn simplified(path: &[Vertex], tolerance: f64) -> Vec<Vertex> {
    /// The method is quadratic at worst, so it is given this many edges at a time.
    const MOST_EDGES: usize = 1024;
    let last = path.len() - 1;
    let mut kept = vec![path[0]];
    let mut spans: Vec<_> =
        (0..last).step_by(MOST_EDGES).map(|start| start..last.min(start + MOST_EDGES)).rev().collect();
    while let Some(span) = spans.pop() {
        let chord = [path[span.start], path[span.end]];
        let strays = (span.start + 1..span.end).map(|index| (distance_from(chord, path[index]), index));
        match strays.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((stray, index)) if stray > tolerance => spans.extend([index..span.end, span.start..index]),
            _ if distance_from([kept[kept.len() - 1]; 2], chord[1]) > tolerance => kept.push(chord[1]),
            _ => {}
        }
    }
    kept
}

pub(super) fn distance_from([a, b]: [Vertex; 2], point: Vertex) -> f64 {
    let along = [b[0] - a[0], b[1] - a[1]];
    let offset = [point[0] - a[0], point[1] - a[1]];
    let share = (offset[0] * along[0] + offset[1] * along[1]) / (along[0] * along[0] + along[1] * along[1]);
    let share = if share > 0.0 { share.min(1.0) } else { 0.0 };
    (offset[0] - share * along[0]).hypot(offset[1] - share * along[1])
}
