//! The ground within a distance of points and paths in a plane.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::simplify::SimplifyShape;
use i_overlay::float::single::SingleFloatOverlay;
use i_overlay::mesh::float::stroke::offset::StrokeOffset;
use i_overlay::mesh::float::style::{LineCap, LineJoin, StrokeStyle};

use super::offset::right_of;
use crate::model::grid::bounds_of;
use crate::model::shape::Vertex;

/// Shells run anticlockwise and holes clockwise, and no ring repeats its first vertex.
pub(super) type Polygon = Vec<Vec<Vertex>>;

/// The share of the distance by which any one step of the work may move an outline.
pub(super) const TOLERANCE: f64 = 5e-4;
/// In radians. A round end then lacks 0.08% of its area.
const MOST_ARC_STEP: f64 = 0.07;
/// A path's offset edges may all cross each other, so long paths are taken in runs, which are united a few at a time.
const RUN_EDGES: usize = 48;
const UNITED_AT_ONCE: usize = 4;

/// The ground of some polygons, and that within `distance` of them and of some paths. A path of one vertex is a point.
pub(super) fn around(polygons: &[Polygon], paths: &[Vec<Vertex>], distance: f64) -> Vec<Polygon> {
    let mut pieces = Vec::new();
    for rings in polygons {
        let plain = simplified_rings(rings, distance);
        if is_crowded(&plain, distance) {
            pieces.extend([around(&[], &closed(&plain), distance), vec![rings.clone()]]);
        } else {
            pieces.push(positive(plain.iter().map(|ring| right_of(ring, distance)).collect()));
        }
    }
    for path in paths {
        let path = simplified(path, TOLERANCE * distance);
        if path.len() == 1 {
            pieces.push(vec![vec![right_of(&path, distance)]]);
        }
        for start in (0..path.len() - 1).step_by(RUN_EDGES) {
            let style = StrokeStyle::new(2.0 * distance).line_join(LineJoin::Round(MOST_ARC_STEP));
            let style = style.start_cap(LineCap::Round(MOST_ARC_STEP)).end_cap(LineCap::Round(MOST_ARC_STEP));
            let run = path[start..path.len().min(start + RUN_EDGES + 1)].to_vec();
            pieces.push(run.stroke_as::<i64>(style, false));
        }
    }
    while pieces.len() > 1 {
        pieces = pieces.chunks(UNITED_AT_ONCE).map(|few| positive(few.concat().concat())).collect();
    }
    pieces.pop().unwrap_or_default()
}

/// The ground that some curves wind round anticlockwise more often than clockwise.
fn positive(curves: Vec<Vec<Vertex>>) -> Vec<Polygon> {
    if curves.is_empty() { Vec::new() } else { curves.simplify_shape_as::<i64>(FillRule::Positive) }
}

pub(super) fn without(polygons: &Vec<Polygon>, taken: &Vec<Polygon>) -> Vec<Polygon> {
    if polygons.is_empty() {
        return Vec::new();
    }
    polygons.overlay_as::<i64>(taken, OverlayRule::Difference, FillRule::NonZero)
}

/// The ground of some polygons, which must not overlap, that is farther than `distance` from their rings.
pub(super) fn shrunk(polygons: Vec<Polygon>, distance: f64) -> Vec<Polygon> {
    let is_wide = |rings: &Polygon| {
        let [left, bottom, right, top] = bounds_of(&rings[0]);
        (right - left).min(top - bottom) > 2.0 * distance
    };
    let reversed = |ring: &Vec<Vertex>| Vec::from_iter(ring.iter().rev().copied());
    let shrink = |rings: Polygon| {
        let plain = simplified_rings(&rings, distance);
        if is_crowded(&plain, distance) {
            return without(&vec![rings], &around(&[], &closed(&plain), distance));
        }
        positive(plain.iter().map(|ring| reversed(&right_of(&reversed(ring), distance))).collect())
    };
    polygons.into_iter().filter(is_wide).flat_map(shrink).collect()
}

/// Whether a vertex has more than a run's worth of others within about `distance`, on average.
fn is_crowded(rings: &Polygon, distance: f64) -> bool {
    let square_of = |vertex: &Vertex| vertex.map(|coordinate| (coordinate / distance).floor() as i64);
    let mut squares: Vec<_> = rings.iter().flatten().map(square_of).collect();
    squares.sort_unstable();
    squares.chunk_by(|a, b| a == b).map(|square| square.len().pow(2)).sum::<usize>() > RUN_EDGES * squares.len()
}

fn closed(rings: &[Vec<Vertex>]) -> Vec<Vec<Vertex>> {
    rings.iter().map(|ring| ring.iter().chain(ring.first()).copied().collect()).collect()
}

/// Without the vertices that make no difference at this distance. A small ring may be left with one.
fn simplified_rings(rings: &Polygon, distance: f64) -> Polygon {
    let simplify = |ring: &Vec<Vertex>| {
        let mut kept = simplified(ring, TOLERANCE * distance);
        if kept.len() > 1 && kept.last() == kept.first() {
            kept.pop();
        }
        kept
    };
    closed(rings).iter().map(simplify).collect()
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
    let [x, y] = [0, 1].map(|axis| offset[axis] - share * along[axis]);
    (x * x + y * y).sqrt()
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn edges(rings: &[Vec<Vertex>]) -> Vec<[Vertex; 2]> {
        closed(rings).iter().flat_map(|ring| ring.array_windows().copied()).collect()
    }

    fn holds(edges: &[[Vertex; 2]], [x, y]: Vertex) -> bool {
        let crosses =
            |[a, b]: &&[Vertex; 2]| (a[1] > y) != (b[1] > y) && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]);
        edges.iter().filter(crosses).count() % 2 == 1
    }

    #[test]
    fn a_buffer_holds_just_the_points_within_its_distance() {
        let rng = &mut SmallRng::seed_from_u64(7);
        for case in 0..120 {
            let count = [3, 4, 6, 9, 30, 300][case % 6];
            let roughness = [0.0, 0.3, 0.6][case / 6 % 3];
            let mut star = |radius: f64, turn: f64| -> Vec<Vertex> {
                let vertex = |index: u32| {
                    let (sine, cosine) = (turn * f64::from(index) / f64::from(count)).sin_cos();
                    let radius = radius * (1.0 - roughness * rng.random::<f64>());
                    [radius * cosine, radius * sine]
                };
                (0..count).map(vertex).collect()
            };
            let mut rings = vec![star(100.0, std::f64::consts::TAU)];
            rings.extend((case % 4 == 0).then(|| star(15.0, -std::f64::consts::TAU)));
            let distance = 10f64.powf(rng.random_range(0.3..2.5));
            let outline = edges(&rings);
            let grown = edges(&around(std::slice::from_ref(&rings), &[], distance).concat());
            let band = edges(&around(&[], &closed(&rings), distance).concat());
            let inner = edges(&shrunk(vec![rings], distance).concat());
            for probe in 0..60 {
                let reach = [20.0, 100.0, 100.0 + distance][probe % 3];
                let point = [(); 2].map(|()| rng.random_range(-reach..reach));
                let away = outline.iter().map(|&edge| distance_from(edge, point)).fold(f64::MAX, f64::min) / distance;
                let is_inside = holds(&outline, point);
                let found = [&grown, &band, &inner].map(|edges| holds(edges, point));
                let wanted = [is_inside || away < 1.0, away < 1.0, is_inside && away > 1.0];
                assert!(found == wanted || (away - 1.0).abs() < 4.0 * TOLERANCE, "case {case}, {point:?}");
            }
        }
    }
}
