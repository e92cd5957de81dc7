//! Finds out quickly whether a feature's rings cross or touch, so that only doubtful ones go to the overlay.

use std::ops::ControlFlow;

use super::clear::turn;
use crate::model::grid::{Bounds, bounds_of, rounding_within};
use crate::model::shape::{Role, Shape, Vertex};

/// Pairs of edges to try for each edge before giving up, which keeps the worst case linear.
const PAIRS_PER_EDGE: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Contact {
    /// No two edges meet, but for neighbours at their shared vertex.
    None,
    /// Different rings meet at points, or there was too much to try.
    Doubtful,
    /// Two edges run along each other, apart only by rounding.
    Grazing,
    /// Edges cross or overlap, a ring touches itself, or a ring has no area.
    Invalid,
}

struct Edge {
    /// Widened by the rounding.
    bounds: Bounds,
    ends: [Vertex; 2],
    ring: usize,
    /// Where its first end is among the shape's vertices.
    start: usize,
    /// The same for the next edge round its ring.
    next: usize,
}

/// A vertex that lies on an edge, to within rounding.
struct Junction {
    edge_start: usize,
    /// From 0 at the edge's first end to 1 at its last.
    share: f64,
    vertex: Vertex,
}

#[derive(Default)]
pub(super) struct ContactFinder {
    /// By their least x.
    edges: Vec<Edge>,
    rounding: f64,
}

impl ContactFinder {
    /// The worst contact among the shape's rings.
    pub fn find(&mut self, shape: &Shape) -> Contact {
        if !self.list_edges(shape) {
            return Contact::Invalid;
        }
        let mut worst = Contact::None;
        let outcome = self.try_pairs(|a, b| {
            worst = worst.max(contact(a, b, self.rounding));
            if worst == Contact::Invalid { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        if outcome.is_break() { worst.max(Contact::Doubtful) } else { worst }
    }

    /// The shape last given to [`find`](Self::find), with each vertex that lies on an edge made a vertex of that
    /// edge too, as a snapping noder does. Edges that ran along each other are then equal, and cancel exactly.
    ///
    /// It also says whether the outlines of different polygons may meet.
    pub fn noded(&self, shape: &Shape) -> (Shape, bool) {
        let count_shells = |shells: &mut usize, (role, _): &(Role, usize)| {
            *shells += usize::from(*role == Role::Shell);
            Some(*shells)
        };
        let polygon_of: Vec<usize> = shape.paths.iter().scan(0, count_shells).collect();
        let mut junctions = Vec::new();
        let mut polygons_meet = false;
        let outcome = self.try_pairs(|a, b| {
            let known = junctions.len();
            junctions.extend(b.ends.iter().filter_map(|&vertex| junction(a, vertex, self.rounding)));
            junctions.extend(a.ends.iter().filter_map(|&vertex| junction(b, vertex, self.rounding)));
            polygons_meet |= polygon_of[a.ring] != polygon_of[b.ring]
                && (junctions.len() > known || exact_contact(a, b) != Contact::None);
            ControlFlow::Continue(())
        });
        junctions.sort_by(|a, b| a.edge_start.cmp(&b.edge_start).then(a.share.total_cmp(&b.share)));
        junctions.dedup_by_key(|junction| (junction.edge_start, junction.vertex));

        let mut junctions = junctions.into_iter().peekable();
        let mut out = Shape { grouping: shape.grouping, ..Shape::default() };
        let mut indexes = 0..;
        for (role, path) in shape.paths() {
            let mut noded = Vec::new();
            for (&vertex, index) in path.iter().zip(&mut indexes) {
                noded.push(vertex);
                while let Some(junction) = junctions.next_if(|junction| junction.edge_start == index) {
                    noded.push(junction.vertex);
                }
            }
            out.push(role, noded);
        }
        (out, polygons_meet || outcome.is_break())
    }

    /// Says whether every ring has three edges or more.
    fn list_edges(&mut self, shape: &Shape) -> bool {
        let rounding = rounding_within(bounds_of(&shape.vertices));
        let mut has_enough = true;
        let mut path_start = 0;
        self.rounding = rounding;
        self.edges.clear();
        for (ring, (role, path)) in shape.paths().enumerate() {
            let first = self.edges.len();
            for (&ends, start) in path.array_windows().zip(path_start..).filter(|_| role.is_ring()) {
                if ends[0] != ends[1] {
                    let [x0, y0, x1, y1] = bounds_of(&ends);
                    let bounds = [x0 - rounding, y0 - rounding, x1 + rounding, y1 + rounding];
                    self.edges.push(Edge { bounds, ends, ring, start, next: start });
                }
            }
            let edges = &mut self.edges[first..];
            for index in 0..edges.len() {
                edges[index].next = edges.get(index + 1).unwrap_or(&edges[0]).start;
            }
            has_enough &= !role.is_ring() || edges.len() >= 3;
            path_start += path.len();
        }
        self.edges.sort_unstable_by(|a, b| a.bounds[0].total_cmp(&b.bounds[0]));
        has_enough
    }

    /// Sweep and prune: goes along x, and shows `visit` the pairs of edges whose boxes meet. It breaks off if there
    /// are too many.
    fn try_pairs(&self, mut visit: impl FnMut(&Edge, &Edge) -> ControlFlow<()>) -> ControlFlow<()> {
        let mut budget = PAIRS_PER_EDGE * self.edges.len();
        for (index, edge) in self.edges.iter().enumerate() {
            for other in self.edges[index + 1..].iter().take_while(|other| other.bounds[0] <= edge.bounds[2]) {
                if other.bounds[1] <= edge.bounds[3] && edge.bounds[1] <= other.bounds[3] {
                    visit(edge, other)?;
                }
                budget -= 1;
                if budget == 0 {
                    return ControlFlow::Break(());
                }
            }
        }
        ControlFlow::Continue(())
    }
}

fn is_in_line(ends @ [from, to]: [Vertex; 2], point: Vertex, rounding: f64) -> bool {
    turn(ends, point).abs() <= rounding * ((to[0] - from[0]).abs() + (to[1] - from[1]).abs())
}

fn junction(edge: &Edge, vertex: Vertex, rounding: f64) -> Option<Junction> {
    let [from, to] = edge.ends;
    let along = [to[0] - from[0], to[1] - from[1]];
    let reach = |point: Vertex| (point[0] - from[0]) * along[0] + (point[1] - from[1]) * along[1];
    let share = reach(vertex) / reach(to);
    let is_on_edge = share > 0.0 && share < 1.0 && is_in_line(edge.ends, vertex, rounding);
    is_on_edge.then_some(Junction { edge_start: edge.start, share, vertex })
}

/// For two edges whose boxes meet.
fn contact(a: &Edge, b: &Edge, rounding: f64) -> Contact {
    let exact = exact_contact(a, b);
    let runs_along = |edge: &Edge, other: &Edge| {
        other.ends.iter().all(|&end| is_in_line(edge.ends, end, rounding))
            && other.ends.iter().any(|&end| junction(edge, end, rounding).is_some())
    };
    if runs_along(a, b) || runs_along(b, a) { exact.max(Contact::Grazing) } else { exact }
}

fn exact_contact(a: &Edge, b: &Edge) -> Contact {
    let side = |ends, point| i8::from(turn(ends, point) > 0.0) - i8::from(turn(ends, point) < 0.0);
    let sides_of_b = b.ends.map(|end| side(a.ends, end));
    let sides_of_a = a.ends.map(|end| side(b.ends, end));
    // The longer of the stretches of x and of y that both span: below 0 if there is a gap on either axis.
    let shared_extent = || {
        let of_a = bounds_of(&a.ends);
        let of_b = bounds_of(&b.ends);
        let [x, y] = [0, 1].map(|axis| of_a[axis + 2].min(of_b[axis + 2]) - of_a[axis].max(of_b[axis]));
        if x.min(y) < 0.0 { -1.0 } else { x.max(y) }
    };
    let are_in_line = sides_of_b == [0, 0];
    let are_neighbours = a.next == b.start || b.next == a.start;
    match (sides_of_b[0] * sides_of_b[1], sides_of_a[0] * sides_of_a[1]) {
        (1, _) | (_, 1) => Contact::None,
        (-1, -1) => Contact::Invalid,
        _ if are_in_line && shared_extent() > 0.0 => Contact::Invalid,
        _ if are_neighbours || shared_extent() < 0.0 => Contact::None,
        _ if a.ring == b.ring => Contact::Invalid,
        _ => Contact::Doubtful,
    }
}
