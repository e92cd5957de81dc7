//! Finds out quickly whether a feature's rings cross or touch, so that only doubtful ones go to the overlay.

use crate::model::grid::{Bounds, bounds_of};
use crate::model::shape::{Shape, Vertex};

/// Pairs of edges to try for each edge before giving up, which keeps the worst case linear.
const PAIRS_PER_EDGE: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Contact {
    /// No two edges meet, but for neighbours at their shared vertex.
    None,
    /// Different rings meet at points, or there was too much to try.
    Doubtful,
    /// Edges cross or overlap, a ring touches itself, or a ring has no area.
    Invalid,
}

struct Edge {
    bounds: Bounds,
    ends: [Vertex; 2],
    ring: usize,
    /// The edge's own number, and that of the next one round its ring.
    numbers: [usize; 2],
}

#[derive(Default)]
pub(super) struct ContactFinder {
    edges: Vec<Edge>,
}

impl ContactFinder {
    /// Sweeps along x, trying each edge against those whose boxes meet its own.
    pub fn find(&mut self, shape: &Shape) -> Contact {
        let edges = &mut self.edges;
        edges.clear();
        for (ring, (_, vertices)) in shape.paths().filter(|path| path.0.is_ring()).enumerate() {
            let first = edges.len();
            for pair in vertices.windows(2).filter(|pair| pair[0] != pair[1]) {
                let numbers = [edges.len(), edges.len() + 1];
                edges.push(Edge { bounds: bounds_of(pair), ends: [pair[0], pair[1]], ring, numbers });
            }
            match &mut edges[first..] {
                [_, _, .., last] => last.numbers[1] = first,
                _ => return Contact::Invalid,
            }
        }
        edges.sort_unstable_by(|a, b| a.bounds[0].total_cmp(&b.bounds[0]));
        let (mut worst, mut budget) = (Contact::None, PAIRS_PER_EDGE * edges.len());
        for (index, edge) in edges.iter().enumerate() {
            for other in edges[index + 1..].iter().take_while(|other| other.bounds[0] <= edge.bounds[2]) {
                budget -= 1;
                if other.bounds[1] <= edge.bounds[3] && edge.bounds[1] <= other.bounds[3] {
                    worst = worst.max(contact(edge, other));
                }
                if worst == Contact::Invalid || budget == 0 {
                    return worst.max(Contact::Doubtful);
                }
            }
        }
        worst
    }
}

/// For two edges whose boxes meet.
fn contact(a: &Edge, b: &Edge) -> Contact {
    let sides = |[from, to]: [Vertex; 2], points: [Vertex; 2]| {
        points.map(|point| {
            let turn = (to[0] - from[0]) * (point[1] - from[1]) - (to[1] - from[1]) * (point[0] - from[0]);
            i8::from(turn > 0.0) - i8::from(turn < 0.0)
        })
    };
    let (of_b, of_a) = (sides(a.ends, b.ends), sides(b.ends, a.ends));
    let shares_a_length = |axis: usize| a.bounds[axis].max(b.bounds[axis]) < a.bounds[axis + 2].min(b.bounds[axis + 2]);
    let are_neighbours = a.numbers[1] == b.numbers[0] || b.numbers[1] == a.numbers[0];
    match (of_b[0] * of_b[1], of_a[0] * of_a[1]) {
        (1, _) | (_, 1) => Contact::None,
        (-1, -1) => Contact::Invalid,
        _ if of_b == [0, 0] && (shares_a_length(0) || shares_a_length(1)) => Contact::Invalid,
        _ if are_neighbours => Contact::None,
        _ if a.ring == b.ring => Contact::Invalid,
        _ => Contact::Doubtful,
    }
}
