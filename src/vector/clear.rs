//! Passes the polygons that are clearly valid, as nearly all are, with no sort and no overlay.
//!
//! Edges that follow each other lie close together, so their boxes make a tree as they come: Ballard's strip tree, with
//! eight children to a node. It is walked against itself, and one SIMD comparison tries a box against a whole node.

use std::ops::Range;

use crate::model::grid::{Bounds, bounds_of, greater, lesser, rounding_within};
use crate::model::shape::{Role, Shape, Vertex};
use crate::support::cpu::{ones, tuned};

const LANES: usize = 8;
/// In a mask of 8 x 8 pairs of one node's boxes: those of a box with itself or a later one, and those two or more apart.
const FROM_ITSELF: u64 = 0x80c0_e0f0_f8fc_feff;
const PAST_THE_NEXT: u64 = 0x0000_80c0_e0f0_f8fc;
/// Tangled rings are left to the sweep, which keeps the worst case linear.
const STEPS_PER_EDGE: usize = 100;
/// What is nearer than this many roundings is not clear.
const MARGIN: f64 = 4.0;

type Edge = [Vertex; 2];

/// Each box's xmin, ymin, xmax and ymax. Rounding to `f32` keeps their order, so boxes that meet still do.
#[derive(Clone, Copy)]
struct EightBoxes([[f32; LANES]; 4]);

impl EightBoxes {
    /// NaN meets nothing.
    const EMPTY: Self = Self([[f32::NAN; LANES]; 4]);

    /// Bit `8 * i + j` says whether box `i` meets the other's box `j`.
    #[inline(always)]
    fn meetings(&self, other: &Self) -> u64 {
        let [left, bottom, right, top] = &other.0;
        let mut meetings = 0;
        for own in 0..LANES {
            let [x0, y0, x1, y1] = [self.0[0][own], self.0[1][own], self.0[2][own], self.0[3][own]];
            let mut row = 0u8;
            for lane in 0..LANES {
                let meets = (x0 <= right[lane]) & (left[lane] <= x1) & (y0 <= top[lane]) & (bottom[lane] <= y1);
                row |= u8::from(meets) << lane;
            }
            meetings |= u64::from(row) << (LANES * own);
        }
        meetings
    }

    /// Sets one box to that around all of a child's, of which the first is always in use.
    #[inline(always)]
    fn set_around(&mut self, lane: usize, child: &Self) {
        for side in 0..4 {
            let mut extreme = child.0[side][0];
            for &other in &child.0[side] {
                let is_beyond = if side < 2 { other < extreme } else { other > extreme };
                extreme = if is_beyond { other } else { extreme };
            }
            self.0[side][lane] = extreme;
        }
    }
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Clearance {
    /// Those that have a length. Each ring's are padded to whole nodes.
    edges: Vec<Edge>,
    /// For each node of edges, all those of its ring.
    rings: Vec<Range<usize>>,
    /// From the edges up to the root.
    nodes: Vec<EightBoxes>,
    level_starts: Vec<usize>,
    pending: Vec<Pair>,
}

/// Two nodes of one level, by their positions in it.
struct Pair {
    level: usize,
    first: usize,
    second: usize,
}

impl Clearance {
    /// `false` proves nothing. `areas` has each ring's.
    pub fn is_valid(&mut self, shape: &Shape, areas: &[f64]) -> bool {
        let are_apart = tuned!({
            let bounds = bounds_of(&shape.vertices);
            let margin = MARGIN * rounding_within(bounds);
            self.list_edges(shape, [bounds[0], bounds[1]], margin) && self.are_edges_apart(margin)
        });
        are_apart && (areas.len() == 1 || nests_by_role(shape, areas))
    }

    /// Says whether each ring has three edges or more, and never doubles back.
    #[inline(always)]
    fn list_edges(&mut self, shape: &Shape, origin: Vertex, margin: f64) -> bool {
        self.edges.clear();
        self.rings.clear();
        self.nodes.clear();
        for (_, ring) in shape.paths().filter(|(role, _)| role.is_ring()) {
            let start = self.edges.len();
            self.edges.extend(ring.array_windows().filter(|[from, to]| from != to));
            let edges = &self.edges[start..];
            let [first, _, .., last] = *edges else { return false };
            let mut doubles_back = is_spike(last, first, margin);
            for &[edge, next] in edges.array_windows() {
                doubles_back |= is_spike(edge, next, margin);
            }
            if doubles_back {
                return false;
            }
            for run in edges.chunks(LANES) {
                self.nodes.push(node_of(run, origin, margin));
                self.rings.push(start..start + edges.len());
            }
            self.edges.resize(self.nodes.len() * LANES, first);
        }
        true
    }

    #[inline(always)]
    fn build_levels(&mut self) {
        self.level_starts.clear();
        self.level_starts.push(0);
        let mut level = 0..self.nodes.len();
        while level.len() > 1 {
            for first in level.clone().step_by(LANES) {
                let mut parent = EightBoxes::EMPTY;
                for (lane, child) in self.nodes[first..level.end].iter().take(LANES).enumerate() {
                    parent.set_around(lane, child);
                }
                self.nodes.push(parent);
            }
            self.level_starts.push(level.end);
            level = level.end..self.nodes.len();
        }
    }

    #[inline(always)]
    fn are_edges_apart(&mut self, margin: f64) -> bool {
        self.build_levels();
        self.pending.clear();
        self.pending.push(Pair { level: self.level_starts.len() - 1, first: 0, second: 0 });
        let mut steps = 0;
        while let Some(Pair { level, first, second }) = self.pending.pop() {
            let nodes = &self.nodes[self.level_starts[level]..];
            let mut meetings = nodes[first].meetings(&nodes[second]);
            if first == second {
                meetings &= if level == 0 { PAST_THE_NEXT } else { FROM_ITSELF };
            }
            steps += meetings.count_ones() as usize;
            for meeting in ones(meetings) {
                let first = LANES * first + meeting / LANES;
                let second = LANES * second + meeting % LANES;
                if level > 0 {
                    self.pending.push(Pair { level: level - 1, first, second });
                } else if !(self.are_neighbours(first, second)
                    | are_apart(self.edges[first], self.edges[second], margin))
                {
                    return false;
                }
            }
            if steps > STEPS_PER_EDGE * self.edges.len() {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn are_neighbours(&self, first: usize, later: usize) -> bool {
        let ring = &self.rings[first / LANES];
        ((later == first + 1) & (later < ring.end)) | ((first == ring.start) & (later + 1 == ring.end))
    }
}

#[inline(always)]
fn node_of(edges: &[Edge], origin: Vertex, margin: f64) -> EightBoxes {
    let mut node = EightBoxes::EMPTY;
    for (lane, [from, to]) in edges.iter().take(LANES).enumerate() {
        for axis in 0..2 {
            node.0[axis][lane] = (lesser(from[axis], to[axis]) - margin - origin[axis]) as f32;
            node.0[axis + 2][lane] = (greater(from[axis], to[axis]) + margin - origin[axis]) as f32;
        }
    }
    node
}

#[inline(always)]
fn step_of([from, to]: Edge) -> [f64; 2] {
    [to[0] - from[0], to[1] - from[1]]
}

#[inline(always)]
fn is_spike(edge: Edge, next: Edge, margin: f64) -> bool {
    let [ax, ay] = step_of(edge);
    let [bx, by] = step_of(next);
    let goes_on = ax * bx + ay * by > 0.0;
    let turns_aside = (ax * by - ay * bx).abs() > margin * (ax.abs() + ay.abs() + bx.abs() + by.abs());
    !(goes_on | turns_aside)
}

/// Whether either lies wholly to one side of the other's line.
#[inline(always)]
fn are_apart(one: Edge, other: Edge, margin: f64) -> bool {
    is_to_one_side(one, other, margin) | is_to_one_side(other, one, margin)
}

#[inline(always)]
fn is_to_one_side([from, to]: Edge, line: Edge, margin: f64) -> bool {
    let [dx, dy] = step_of(line);
    let least_turn = margin * (dx.abs() + dy.abs());
    let turns = [turn(line, from), turn(line, to)];
    (lesser(turns[0], turns[1]) > least_turn) | (greater(turns[0], turns[1]) < -least_turn)
}

/// Twice the signed area of the triangle that a point makes with an edge: positive on its left.
#[inline(always)]
pub(super) fn turn([from, to]: Edge, point: Vertex) -> f64 {
    (to[0] - from[0]) * (point[1] - from[1]) - (to[1] - from[1]) * (point[0] - from[0])
}

struct Ring<'a> {
    role: Role,
    vertices: &'a [Vertex],
    bounds: Bounds,
    area: f64,
}

/// For rings that never meet: whether each hole lies directly in its shell, and each shell in a hole or in nothing.
fn nests_by_role(shape: &Shape, areas: &[f64]) -> bool {
    let ring = |((role, vertices), area): ((Role, _), &f64)| Ring {
        role,
        vertices,
        bounds: bounds_of(vertices),
        area: area.abs(),
    };
    let rings: Vec<Ring> = shape.paths().filter(|(role, _)| role.is_ring()).zip(areas).map(ring).collect();
    let mut steps = 0;
    let mut last_shell = None;
    for (index, ring) in rings.iter().enumerate() {
        let [x, y] = ring.vertices[0];
        let mut innermost: Option<usize> = None;
        for (other_index, other) in rings.iter().enumerate() {
            let [left, bottom, right, top] = other.bounds;
            if other_index != index && (left..=right).contains(&x) && (bottom..=top).contains(&y) {
                steps += other.vertices.len();
                if holds(other.vertices, [x, y]) && innermost.is_none_or(|known| other.area < rings[known].area) {
                    innermost = Some(other_index);
                }
            }
        }
        steps += rings.len();
        let is_in_place = if ring.role == Role::Shell {
            last_shell = Some(index);
            innermost.is_none_or(|around| rings[around].role == Role::Hole)
        } else {
            innermost.is_some() && innermost == last_shell
        };
        if !is_in_place || steps > STEPS_PER_EDGE * shape.vertices.len() {
            return false;
        }
    }
    true
}

/// By the parity of the edges that cross a ray to the east.
fn holds(ring: &[Vertex], point: Vertex) -> bool {
    let mut is_inside = false;
    for &edge @ [from, to] in ring.array_windows() {
        if (from[1] > point[1]) != (to[1] > point[1]) {
            is_inside ^= (turn(edge, point) > 0.0) == (to[1] > from[1]);
        }
    }
    is_inside
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::model::shape::signed_area;
    use crate::vector::validity::{Contact, ContactFinder};

    fn is_clear(shape: &Shape) -> bool {
        let areas: Vec<f64> = shape.paths().map(|(_, ring)| signed_area(ring)).collect();
        Clearance::default().is_valid(shape, &areas)
    }

    /// A star, on a lattice so coarse that it often touches itself, and at times with one vertex astray.
    fn ring(random: &mut StdRng, [x, y]: Vertex) -> Vec<Vertex> {
        let count = [3, 5, 8, 9, 16, 30, 70, 200][random.random_range(0..8)];
        let radius = f64::from(count) * [0.5, 3.0, 50.0][random.random_range(0..3)];
        let vertex = |index: i32| {
            let (sin, cos) = (f64::from(index) / f64::from(count) * std::f64::consts::TAU).sin_cos();
            let reach = radius * random.random_range(0.6..1.0);
            [x + (reach * cos).round(), y + (reach * sin).round()]
        };
        let mut ring: Vec<Vertex> = (0..count).map(vertex).collect();
        if random.random_bool(0.3) {
            ring[random.random_range(0..count) as usize] = ring[random.random_range(0..count) as usize];
        }
        ring.push(ring[0]);
        ring.iter().map(|vertex| vertex.map(|units| 4e5 + units / 10.0)).collect()
    }

    #[test]
    fn what_is_clear_has_no_contact_and_most_of_that_is_clear() {
        let mut random = StdRng::seed_from_u64(3);
        let mut without_contact = 0;
        let mut clear = 0;
        for _ in 0..1500 {
            let mut shape = Shape::default();
            for part in 0..random.random_range(1..3) {
                shape.push(Role::Shell, ring(&mut random, [f64::from(part) * 300.0, 0.0]));
            }
            let has_contact = ContactFinder::default().find(&shape) != Contact::None;
            assert!(!(has_contact && is_clear(&shape)), "{shape:?}");
            without_contact += u32::from(!has_contact);
            clear += u32::from(is_clear(&shape));
        }
        assert!((400..1200).contains(&without_contact) && clear > without_contact / 2, "{clear} of {without_contact}");
    }

    #[test]
    fn rings_must_nest_as_their_roles_say() {
        use Role::{Hole, Shell};
        let of_squares = |squares: &[(Role, f64, f64)]| {
            let mut shape = Shape::default();
            for &(role, centre, reach) in squares {
                let corners = crate::model::grid::corners([centre - reach, -reach, centre + reach, reach]);
                shape.push(role, corners.into_iter().chain([corners[0]]));
            }
            is_clear(&shape)
        };
        assert!(of_squares(&[
            (Shell, 0.0, 9.0),
            (Hole, 0.0, 5.0),
            (Shell, 0.0, 2.0),
            (Hole, 0.0, 1.0),
            (Shell, 20.0, 1.0)
        ]));
        assert!(!of_squares(&[(Shell, 0.0, 9.0), (Shell, 0.0, 2.0)]));
        assert!(!of_squares(&[(Shell, 0.0, 9.0), (Hole, 20.0, 2.0)]));
        assert!(!of_squares(&[(Shell, 0.0, 9.0), (Hole, 0.0, 5.0), (Hole, 0.0, 2.0)]));
        assert!(!of_squares(&[(Shell, 0.0, 9.0), (Shell, 20.0, 2.0), (Hole, 0.0, 2.0)]));
        assert!(!of_squares(&[(Shell, 0.0, 2.0), (Hole, 0.0, 9.0)]));
    }
}
