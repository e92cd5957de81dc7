//! Lists what edges add to cells, and sweeps it into spans. Time and memory follow the outline alone.

use super::Span;
use super::cut::Stretch;
use super::edges::{Additions, Areas, Thresholds, Touches, Weights};
use super::quad::LANES;
use crate::model::grid::whole;
use crate::model::window::Window;
use crate::support::cpu::tuned;

/// What one turn round a cell adds to it, where crossing it adds 1: too little for the two ever to cancel.
const PER_WINDING: f64 = 1.0 / 1024.0;

#[derive(Clone, Copy)]
struct SpanEntry {
    row: i64,
    col: i64,
    here: f64,
    onward: f64,
}

#[derive(Default)]
pub(super) struct SpanSweep {
    listed: Vec<SpanEntry>,
    by_row: Vec<SpanEntry>,
    /// While sorting, where each row's next entry goes.
    next_of_row: Vec<usize>,
}

impl Additions for SpanSweep {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, here: f64, onward: f64) {
        self.listed.push(SpanEntry { row, col, here, onward });
    }
}

impl SpanSweep {
    /// Adds 1 to the cells `left..right` of a row.
    fn add_run(&mut self, row: i64, left: i64, right: i64) {
        self.add(row, left, 1.0, 1.0);
        self.add(row, right - 1, 0.0, -1.0);
    }

    /// Adds `cells` to `spans` of weight 1. All lie in `window`.
    pub fn unite(&mut self, cells: Window, window: Window, spans: &mut Vec<Span>) {
        for span in spans.iter() {
            self.add_run(span.row, span.left, span.right);
        }
        for row in cells.rows() {
            self.add_run(row, cells.left, cells.right);
        }
        self.sweep(window, Weights::Unit, spans);
    }

    /// Adds the signed areas of a stretch of a ring that is cut into cells.
    pub fn add_areas(&mut self, stretch: &Stretch, window: Window) {
        tuned!({
            for first in stretch.quads() {
                let Areas { row, col, here, onward } = Areas::new(stretch.pieces(first), window);
                for lane in (0..LANES.min(stretch.len() - first)).filter(|&lane| onward.0[lane] != 0.0) {
                    self.add(whole(row.0[lane]), whole(col.0[lane]), here.0[lane], onward.0[lane]);
                }
            }
        });
    }

    /// Adds something to each cell that a stretch of a ring touches. It must be cut into rows.
    pub fn add_touches(&mut self, stretch: &Stretch, window: Window) {
        tuned!({
            for first in stretch.quads() {
                let touches = Touches::new(stretch.pieces(first), window);
                for lane in 0..LANES.min(stretch.len() - first) {
                    let row = whole(touches.row.0[lane]);
                    let entry = whole(touches.entry.0[lane]);
                    if touches.left.0[lane] < touches.right.0[lane] {
                        self.add_run(row, whole(touches.left.0[lane]), whole(touches.right.0[lane]));
                    }
                    if touches.winds.0[lane] != 0 && entry < window.right {
                        let winding = if touches.runs_down.0[lane] != 0 { PER_WINDING } else { -PER_WINDING };
                        self.add(row, entry, winding, winding);
                    }
                }
            }
        });
    }

    /// Replaces `spans` with what was added within `window`, and forgets it.
    pub fn sweep(&mut self, window: Window, weights: Weights, spans: &mut Vec<Span>) {
        spans.clear();
        self.sort_by_row(window);
        let thresholds = weights.thresholds();
        for entries in self.by_row.chunk_by_mut(|a, b| a.row == b.row) {
            entries.sort_by_key(|entry| entry.col);
            let row = entries[0].row;
            let mut left = window.left;
            let mut carried = 0.0;
            for cell in entries.chunk_by(|a, b| a.col == b.col) {
                let col = cell[0].col;
                let mut here = 0.0;
                let mut onward = 0.0;
                for entry in cell {
                    here += entry.here;
                    onward += entry.onward;
                }
                push(spans, Span { row, left, right: col, weight: carried }, thresholds);
                push(spans, Span { row, left: col, right: col + 1, weight: carried + here }, thresholds);
                left = col + 1;
                carried += onward;
            }
            push(spans, Span { row, left, right: window.right, weight: carried }, thresholds);
        }
    }

    /// Moves the list to `by_row`: by a counting sort, unless most rows are empty.
    fn sort_by_row(&mut self, window: Window) {
        self.by_row.clone_from(&self.listed);
        if window.height() > 8 * self.listed.len() as i64 {
            self.by_row.sort_by_key(|entry| entry.row);
        } else {
            self.find_row_starts(window);
            for &entry in &self.listed {
                let next = &mut self.next_of_row[(entry.row - window.top) as usize];
                self.by_row[*next] = entry;
                *next += 1;
            }
        }
        self.listed.clear();
    }

    fn find_row_starts(&mut self, window: Window) {
        self.next_of_row.clear();
        self.next_of_row.resize(window.height() as usize, 0);
        for entry in &self.listed {
            self.next_of_row[(entry.row - window.top) as usize] += 1;
        }
        let mut start = 0;
        for slot in &mut self.next_of_row {
            let count = *slot;
            *slot = start;
            start += count;
        }
    }
}

/// Appends a span whose weight is still a signed amount, unless it has no cell or no weight.
#[inline(always)]
fn push(spans: &mut Vec<Span>, span: Span, thresholds: Thresholds) {
    let amount = span.weight.abs();
    if span.left == span.right || amount <= thresholds.nothing || amount.is_nan() {
        return;
    }
    let weight = if amount >= thresholds.full { 1.0 } else { amount };
    match spans.last_mut() {
        Some(last) if (weight == 1.0) & (last.weight == 1.0) & (last.right == span.left) & (last.row == span.row) => {
            last.right = span.right
        }
        _ => spans.push(Span { weight, ..span }),
    }
}
