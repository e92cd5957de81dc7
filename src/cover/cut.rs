//! Cuts a path into *pieces* at the borders between rows, and if need be at those between columns too.
//!
//! Following an edge from cell to cell takes a loop whose length no processor can predict. Here each edge writes four
//! crossings, needed or not, into a flat list, on which all that follows is SIMD arithmetic. Each crossing is worked
//! out from its own edge alone, so no piece depends on the window.

use super::quad::{LANES, Quad};
use crate::model::grid::SNAP;
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// No stretch has more points than this.
pub(super) const MOST_POINTS: usize = 128;
/// The length of an array with something for each point, and for the lanes that overshoot the last.
pub(super) const ROOM: usize = MOST_POINTS + 2 * LANES;

/// For a coordinate that falls and one that rises: how far four borders are from the first, and from the next four.
static STEPS: [[Quad; 2]; 2] =
    [[Quad([0.0, -1.0, -2.0, -3.0]), Quad([-4.0; LANES])], [Quad([0.0, 1.0, 2.0, 3.0]), Quad([4.0; LANES])]];

/// A stretch of a path. Each stretch starts with the last point of the one before.
pub(super) struct Stretch {
    xs: [f64; ROOM],
    ys: [f64; ROOM],
    points: usize,
}

/// Four pieces in a row. Those past the end of their stretch mean nothing.
#[derive(Clone, Copy)]
pub(super) struct Pieces {
    pub from_x: Quad,
    pub from_y: Quad,
    pub to_x: Quad,
    pub to_y: Quad,
}

impl Stretch {
    const EMPTY: Self = Self { xs: [0.0; ROOM], ys: [0.0; ROOM], points: 0 };

    /// The number of pieces.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.points.clamp(1, MOST_POINTS) - 1
    }

    /// The index of every fourth piece.
    #[inline(always)]
    pub fn quads(&self) -> impl Iterator<Item = usize> + use<> {
        // The hint stops the compiler from vectorising a loop over quads a second time, with shuffles.
        (0..self.len().div_ceil(LANES)).map(|quad| quad * LANES % MOST_POINTS).inspect(|_| std::hint::black_box(()))
    }

    #[inline(always)]
    pub fn pieces(&self, first: usize) -> Pieces {
        Pieces {
            from_x: Quad::load(&self.xs, first),
            from_y: Quad::load(&self.ys, first),
            to_x: Quad::load(&self.xs, first + 1),
            to_y: Quad::load(&self.ys, first + 1),
        }
    }

    #[inline(always)]
    pub fn piece(&self, index: usize) -> [Vertex; 2] {
        [[self.xs[index], self.ys[index]], [self.xs[index + 1], self.ys[index + 1]]]
    }

    #[inline(always)]
    fn set(&mut self, index: usize, [x, y]: Vertex) {
        self.xs[index] = x;
        self.ys[index] = y;
    }
}

/// How finely a path is cut.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Grain {
    Rows,
    Cells,
    /// The same, but for level edges, which enclose nothing.
    CellsOfSlopingEdges,
}

#[derive(Default)]
pub(super) struct Cutter {
    /// Made on first use, since many queries cover nothing.
    memory: Option<Box<Memory>>,
}

struct Memory {
    edges: Stretch,
    at_rows: Round<true>,
    at_cols: Round<false>,
}

impl Cutter {
    /// Shows `sink` the path in stretches. Only the borders of the window's cells cut it, so a piece that is not in
    /// the window may be of any size.
    pub fn cut(&mut self, path: &[Vertex], window: Window, grain: Grain, sink: &mut dyn FnMut(&Stretch)) {
        let new_memory = || Box::new(Memory { edges: Stretch::EMPTY, at_rows: Round::EMPTY, at_cols: Round::EMPTY });
        let Memory { edges, at_rows, at_cols } = &mut **self.memory.get_or_insert_with(new_memory);
        for first in (0..path.len() - 1).step_by(MOST_POINTS - 1) {
            let vertices = &path[first..path.len().min(first + MOST_POINTS)];
            tuned!({
                for (index, &vertex) in (0..MOST_POINTS).zip(vertices) {
                    edges.set(index, vertex);
                }
            });
            edges.points = vertices.len();
            match grain {
                Grain::Rows => at_rows.cut(edges, window, grain, sink),
                _ => at_rows.cut(edges, window, grain, &mut |in_rows| at_cols.cut(in_rows, window, grain, sink)),
            }
        }
    }
}

/// One round of cutting: at row borders, or else at column borders.
struct Round<const AT_ROWS: bool> {
    crossings: Crossings,
    out: Stretch,
}

/// For each edge, where it crosses the borders that lie strictly between its ends. The coordinate that is whole on a
/// border is `u`, and the other is `v`.
struct Crossings {
    count: [i64; ROOM],
    first_u: [f64; ROOM],
    /// All ones if `u` rises along the edge.
    rises: [u64; ROOM],
    /// The end nearer to the raster's first border, from which a far end costs no precision.
    anchor_u: [f64; ROOM],
    anchor_v: [f64; ROOM],
    v_per_u: [f64; ROOM],
    /// The square of how far along a border a corner may be, for the edge to pass within the snapping distance of it.
    corner_reach: [f64; ROOM],
}

impl<const AT_ROWS: bool> Round<AT_ROWS> {
    const EMPTY: Self = Self {
        crossings: Crossings {
            count: [0; ROOM],
            first_u: [0.0; ROOM],
            rises: [0; ROOM],
            anchor_u: [0.0; ROOM],
            anchor_v: [0.0; ROOM],
            v_per_u: [0.0; ROOM],
            corner_reach: [0.0; ROOM],
        },
        out: Stretch::EMPTY,
    };

    fn cut(&mut self, edges: &Stretch, window: Window, grain: Grain, sink: &mut dyn FnMut(&Stretch)) {
        tuned!({
            Self::find_crossings(edges, window, grain, &mut self.crossings);
            Self::list_points(edges, &self.crossings, &mut self.out, sink);
        });
    }

    #[inline(always)]
    fn find_crossings(edges: &Stretch, window: Window, grain: Grain, crossings: &mut Crossings) {
        let one = Quad::all(1.0);
        let zero = Quad::all(0.0);
        let first_border = Quad::all(if AT_ROWS { window.top } else { window.left } as f64);
        let last_border = Quad::all(if AT_ROWS { window.bottom } else { window.right } as f64);
        let uncut_height = Quad::all(if grain == Grain::CellsOfSlopingEdges { 0.0 } else { -1.0 });
        for first in edges.quads() {
            let Pieces { from_x, from_y, to_x, to_y } = edges.pieces(first);
            let [from_u, from_v, to_u, to_v] =
                if AT_ROWS { [from_y, from_x, to_y, to_x] } else { [from_x, from_y, to_x, to_y] };
            let least_u = (from_u.min(to_u).floor() + one).max(first_border);
            let greatest_u = (from_u.max(to_u).ceil() - one).min(last_border);
            let mut count = (greatest_u - least_u + one).max(zero);
            let v_per_u = (to_v - from_v) / (to_u - from_u);
            if AT_ROWS {
                (Quad::all(SNAP * SNAP) * (one + v_per_u * v_per_u)).store(&mut crossings.corner_reach, first);
            } else {
                let top = from_y.min(to_y);
                let is_in_window =
                    Quad::all(window.top as f64).is_at_most(top) & top.is_below(Quad::all(window.bottom as f64));
                count = (is_in_window & uncut_height.is_below((to_y - from_y).abs())).choose(count, zero);
            }
            let rises = from_u.is_below(to_u);
            let starts_nearer = from_u.abs().is_below(to_u.abs());
            crossings.count[first..][..LANES].copy_from_slice(&count.to_integers());
            rises.choose(least_u, greatest_u).store(&mut crossings.first_u, first);
            crossings.rises[first..][..LANES].copy_from_slice(&rises.0);
            starts_nearer.choose(from_u, to_u).store(&mut crossings.anchor_u, first);
            starts_nearer.choose(from_v, to_v).store(&mut crossings.anchor_v, first);
            v_per_u.store(&mut crossings.v_per_u, first);
        }
    }

    /// Lists each edge's first end and then its crossings.
    #[inline(always)]
    fn list_points(edges: &Stretch, crossings: &Crossings, out: &mut Stretch, sink: &mut dyn FnMut(&Stretch)) {
        /// Leaves room for a quad, and for the next edge's end.
        const MOST_BEFORE_QUAD: usize = MOST_POINTS - LANES - 1;
        let mut len = 0;
        for edge in 0..edges.len() {
            out.set(len % MOST_POINTS, edges.piece(edge)[0]);
            len += 1;
            let [offsets, to_next_quad] = &STEPS[crossings.rises[edge] as usize % 2];
            let mut u = Quad::all(crossings.first_u[edge]) + *offsets;
            let mut remaining = crossings.count[edge] as usize;
            loop {
                if len > MOST_BEFORE_QUAD {
                    hand_on(out, len, sink);
                    len = 1;
                }
                let v = Self::crossing(crossings, edge, u);
                if AT_ROWS { v } else { u }.store(&mut out.xs, len);
                if AT_ROWS { u } else { v }.store(&mut out.ys, len);
                if remaining <= LANES {
                    len += remaining;
                    break;
                }
                len += LANES;
                remaining -= LANES;
                u = u + *to_next_quad;
            }
        }
        out.set(len, edges.piece(edges.len())[0]);
        hand_on(out, len + 1, sink);
    }

    #[inline(always)]
    fn crossing(crossings: &Crossings, edge: usize, u: Quad) -> Quad {
        let from_anchor = u - Quad::all(crossings.anchor_u[edge]);
        let v = Quad::all(crossings.anchor_v[edge]) + from_anchor * Quad::all(crossings.v_per_u[edge]);
        if !AT_ROWS {
            return v;
        }
        // An edge that passes within the snapping distance of a corner passes through it.
        let corner = v.nearest_whole();
        ((v - corner) * (v - corner)).is_at_most(Quad::all(crossings.corner_reach[edge])).choose(corner, v)
    }
}

/// Shows `sink` the stretch, and starts the next with its last point.
#[inline(never)]
fn hand_on(stretch: &mut Stretch, points: usize, sink: &mut dyn FnMut(&Stretch)) {
    stretch.points = points;
    sink(stretch);
    stretch.set(0, stretch.piece(points - 1)[0]);
}
