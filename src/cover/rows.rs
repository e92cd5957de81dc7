//! Cuts a ring at the borders between rows, which is all that it takes to find the cells that it touches.
//!
//! A polygon touches the cells that its outline passes through, and those wholly inside it. Each crossing is worked
//! out from its own edge alone, so no cell depends on the window.

use crate::model::grid::{SNAP, greater, lesser, whole};
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// Crossings are worked out this many at a time, needed or not. Few edges have more, so the loop over them
/// seldom takes a branch that the processor did not expect.
const LANES: usize = 4;
/// Points are handed on when there are this many.
const BATCH: usize = 240;
/// Room for a batch, and for the lanes that overshoot it.
pub(super) const MOST_POINTS: usize = 256;

/// A stretch of a ring: its vertices and its crossings of row borders, in order.
pub(super) struct Points {
    pub xs: [f64; MOST_POINTS],
    pub ys: [f64; MOST_POINTS],
    pub len: usize,
}

impl Points {
    /// The piece from one point to the next, cut to `window`.
    #[inline(always)]
    pub fn piece(&self, index: usize, window: Window) -> RowPiece {
        let from = [self.xs[index], self.ys[index]];
        let to = [self.xs[index + 1], self.ys[index + 1]];
        let runs_down = from[1] < to[1];
        let top = lesser(from[1], to[1]);
        let row = top.floor();
        let is_in_window = (row >= window.top as f64) & (row < window.bottom as f64);
        // A level piece on a border is in no row.
        let is_in_row = is_in_window & (greater(from[1], to[1]) > row);
        let within = |x: f64| lesser(greater(x, window.left as f64), window.right as f64);
        let from_x = within(from[0]);
        let to_x = within(to[0]);
        let left = lesser(from_x, to_x).floor();
        let direction = if runs_down { 1.0 } else { -1.0 };
        RowPiece {
            row: if is_in_window { row } else { window.top as f64 },
            left,
            right: if is_in_row { greater(from_x, to_x).ceil() } else { left },
            entry: if runs_down { from_x } else { to_x }.floor(),
            winding: if is_in_row & (top == row) { direction } else { 0.0 },
        }
    }
}

/// The part of an edge within one row. The numbers are whole, and floats so that loops over pieces vectorise.
pub(super) struct RowPiece {
    pub row: f64,
    /// It passes through the cells `left..right`.
    pub left: f64,
    pub right: f64,
    /// The column of its upper end.
    pub entry: f64,
    /// What it adds to the winding number from `entry` on: 0 unless it meets the row's upper border.
    pub winding: f64,
}

#[derive(Default)]
pub(super) struct RowCutter {
    /// Made on first use, since many queries cover nothing.
    points: Option<Box<Points>>,
}

impl RowCutter {
    /// Shows `sink` the ring in stretches, each of which starts with the last point of the one before. Only the
    /// borders of the window's rows are crossed.
    pub fn cut(&mut self, ring: &[Vertex], window: Window, mut sink: impl FnMut(&Points)) {
        let new_points = || Box::new(Points { xs: [0.0; _], ys: [0.0; _], len: 0 });
        let points = &mut **self.points.get_or_insert_with(new_points);
        let Some(&[first_x, first_y]) = ring.first() else { return };
        points.xs[0] = first_x;
        points.ys[0] = first_y;
        tuned!({
            let mut len = 1;
            for &[from, to] in ring.array_windows() {
                let mut crossings = Crossings::new(from, to, window);
                loop {
                    if len > BATCH {
                        points.len = len;
                        sink(points);
                        points.xs[0] = points.xs[len - 1];
                        points.ys[0] = points.ys[len - 1];
                        len = 1;
                    }
                    len += crossings.write(points, len);
                    if crossings.remaining == 0 {
                        break;
                    }
                }
                points.xs[len] = to[0];
                points.ys[len] = to[1];
                len += 1;
            }
            points.len = len;
            sink(points);
        });
    }
}

/// Where an edge crosses the row borders that lie strictly between its ends.
struct Crossings {
    remaining: usize,
    next_border: f64,
    /// 1 down the rows, or -1 up.
    direction: f64,
    /// The end nearer to the raster's first row, from which a far end costs no precision.
    anchor: Vertex,
    cols_per_row: f64,
}

impl Crossings {
    #[inline(always)]
    fn new(from: Vertex, to: Vertex, window: Window) -> Self {
        use std::hint::select_unpredictable as select;

        let first = greater(lesser(from[1], to[1]).floor() + 1.0, window.top as f64);
        let last = lesser(greater(from[1], to[1]).ceil() - 1.0, window.bottom as f64);
        let direction = 1f64.copysign(to[1] - from[1]);
        Self {
            remaining: whole(greater(last - first + 1.0, 0.0)) as usize,
            next_border: direction * lesser(direction * first, direction * last),
            direction,
            anchor: *select(from[1].abs() < to[1].abs(), &from, &to),
            cols_per_row: (to[0] - from[0]) / (to[1] - from[1]),
        }
    }

    /// Writes the next few from `start` on, and returns how many of them count.
    #[inline(always)]
    fn write(&mut self, points: &mut Points, start: usize) -> usize {
        // An edge that passes within the snapping distance of a corner passes through it.
        let near_corner_squared = SNAP * SNAP * (1.0 + self.cols_per_row * self.cols_per_row);
        let mut xs = [0.0; LANES];
        let mut ys = [0.0; LANES];
        for lane in 0..LANES {
            ys[lane] = self.next_border + self.direction * lane as f64;
            let x = self.anchor[0] + (ys[lane] - self.anchor[1]) * self.cols_per_row;
            let corner = x.round_ties_even();
            xs[lane] = if (x - corner) * (x - corner) <= near_corner_squared { corner } else { x };
        }
        points.xs[start..][..LANES].copy_from_slice(&xs);
        points.ys[start..][..LANES].copy_from_slice(&ys);
        let written = self.remaining.min(LANES);
        self.remaining -= written;
        self.next_border += self.direction * LANES as f64;
        written
    }
}
