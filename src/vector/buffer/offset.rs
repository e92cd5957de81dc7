//! Raw offset curves: closed curves, which may cross themselves, that wind round just the ground near a path.
//!
//! The ground to the right of a path and within a distance of it is a rectangle for each edge and a sector for each left
//! turn. Their outlines add up to one curve, as in Chen and McMains, "Polygon offsetting by computing winding numbers".

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use crate::model::shape::Vertex;

/// A full circle has this many sides.
const SIDES: u32 = 64;
const STEP: f64 = TAU / SIDES as f64;
/// In radians. It is the step that `i_overlay` takes round a stroked path, so that a corner has the same arc either way.
const ARC_STEP: f64 = 0.067_558_502_171_5;

/// A regular polygon with the circle's area.
pub(super) fn circle([x, y]: Vertex, radius: f64) -> Vec<Vertex> {
    static UNIT: LazyLock<[Vertex; SIDES as usize]> = LazyLock::new(|| {
        std::array::from_fn(|index| (STEP * index as f64).sin_cos()).map(|(sine, cosine)| [cosine, sine])
    });
    let radius = radius * (STEP / STEP.sin()).sqrt();
    UNIT.iter().map(|[cosine, sine]| [x + radius * cosine, y + radius * sine]).collect()
}

/// The curve at `distance` to the right of a closed ring, whose first vertex is not repeated and whose edges have lengths.
/// A ring of one vertex gives a circle.
///
/// It winds round each point as often as the ring does, and once more for each rectangle and sector that holds the point.
/// So it is positive on the ground that an anticlockwise shell grows to.
pub(super) fn right_of(ring: &[Vertex], distance: f64) -> Vec<Vertex> {
    if let [point] = *ring {
        return circle(point, distance);
    }
    let edge = |index: usize| {
        let (from, to) = (ring[index], ring[(index + 1) % ring.len()]);
        let along = [to[0] - from[0], to[1] - from[1]];
        let length = (along[0] * along[0] + along[1] * along[1]).sqrt();
        ([along[1] / length * distance, -along[0] / length * distance], length)
    };
    let mut curve = Vec::with_capacity(3 * ring.len() + 2 * SIDES as usize);
    let (mut before, mut length_before) = edge(ring.len() - 1);
    let mut has_other_corner = false;
    for (index, &corner) in ring.iter().enumerate() {
        let (after, length_after) = edge(index);
        let at = |offset: Vertex| [corner[0] + offset[0], corner[1] + offset[1]];
        let sine = (before[0] * after[1] - before[1] * after[0]) / (distance * distance);
        let cosine = (before[0] * after[0] + before[1] * after[1]) / (distance * distance);
        // At a right turn of up to 90 degrees, the two rectangles overlap in a kite if the edges are long enough. Cutting
        // it off takes 1 from a winding number that stays positive, unless every corner is cut.
        let may_cut = has_other_corner || index + 1 < ring.len();
        let has_kite = -sine * distance <= length_before.min(length_after);
        if cosine >= 0.0 && sine <= 0.0 && has_kite && may_cut {
            curve.push(at([0, 1].map(|axis| (before[axis] + after[axis]) / (1.0 + cosine))));
        } else {
            has_other_corner = true;
            curve.push(at(before));
            if sine < 0.0 && cosine > -1.0 + 1e-12 {
                curve.push(corner);
            } else if sine > 0.0 || cosine < 0.0 {
                push_arc(corner, before, if sine > 0.0 { sine.atan2(cosine) } else { PI }, &mut curve);
            }
            curve.push(at(after));
        }
        (before, length_before) = (after, length_after);
    }
    curve
}

/// Adds the vertices between the ends of an anticlockwise arc that starts at `centre + start`.
fn push_arc(centre: Vertex, start: Vertex, angle: f64, curve: &mut Vec<Vertex>) {
    static TURN: LazyLock<(f64, f64)> = LazyLock::new(|| ARC_STEP.sin_cos());
    let (sine, cosine) = *TURN;
    let [mut x, mut y] = start;
    for _ in 0..(angle / ARC_STEP) as u32 {
        [x, y] = [x * cosine - y * sine, x * sine + y * cosine];
        curve.push([centre[0] + x, centre[1] + y]);
    }
}
