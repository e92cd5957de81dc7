//! Lists what edges add to cells, and sweeps it into spans. Time and memory follow the outline alone.

use super::Span;
use super::edges::{Additions, Weights};
use crate::model::window::Window;

#[derive(Clone, Copy)]
struct Entry {
    row: i64,
    col: i64,
    here: f64,
    onward: f64,
}

#[derive(Default)]
pub(super) struct SpanSweep {
    listed: Vec<Entry>,
    by_row: Vec<Entry>,
    row_ends: Vec<usize>,
}

impl Additions for SpanSweep {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, here: f64, onward: f64) {
        self.listed.push(Entry { row, col, here, onward });
    }
}

impl SpanSweep {
    /// Adds 1 to the cells `left..right` of a row.
    pub fn add_run(&mut self, row: i64, left: i64, right: i64) {
        self.add(row, left, 1.0, 1.0);
        self.add(row, right - 1, 0.0, -1.0);
    }

    /// Replaces `spans` with what was added within `window`, and forgets it.
    pub fn sweep(&mut self, window: Window, weights: Weights, spans: &mut Vec<Span>) {
        spans.clear();
        self.sort_by_row(window);
        let (least, whole) = weights.thresholds();
        for entries in self.by_row.chunk_by_mut(|a, b| a.row == b.row) {
            entries.sort_by_key(|entry| entry.col);
            let (row, mut next, mut carried) = (entries[0].row, window.left, 0.0);
            // Passes the columns up to `right`, which all have this amount.
            let mut pass = |right: i64, amount: f64| {
                let (left, weight) =
                    (std::mem::replace(&mut next, right), if amount.abs() >= whole { 1.0 } else { amount.abs() });
                match spans.last_mut() {
                    _ if left == right || weight <= least || weight.is_nan() => {}
                    Some(last) if (weight == 1.0) & (last.weight == 1.0) & (last.right == left) & (last.row == row) => {
                        last.right = right
                    }
                    _ => spans.push(Span { row, left, right, weight }),
                }
            };
            for cell in entries.chunk_by(|a, b| a.col == b.col) {
                let (here, onward) =
                    cell.iter().fold((0.0, 0.0), |sum, entry| (sum.0 + entry.here, sum.1 + entry.onward));
                pass(cell[0].col, carried);
                pass(cell[0].col + 1, carried + here);
                carried += onward;
            }
            pass(window.right, carried);
        }
    }

    /// Moves the list to `by_row`: by counting, unless most rows are empty.
    fn sort_by_row(&mut self, window: Window) {
        self.by_row.clone_from(&self.listed);
        if window.height() > 8 * self.listed.len() as i64 {
            self.by_row.sort_by_key(|entry| entry.row);
        } else {
            self.row_ends.clear();
            self.row_ends.resize(window.height() as usize, 0);
            self.listed.iter().for_each(|entry| self.row_ends[(entry.row - window.top) as usize] += 1);
            self.row_ends.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
            for &entry in &self.listed {
                let end = &mut self.row_ends[(entry.row - window.top) as usize];
                self.by_row[*end] = entry;
                *end += 1;
            }
        }
        self.listed.clear();
    }
}
