//! Gathers what edges add to cells, and sweeps it into spans.

use super::Span;
use crate::model::grid::SNAP;
use crate::model::window::Window;
use crate::support::cpu::ones;

/// Less than this of a cell is rounding, or a corner that an edge passes within the snapping distance.
pub(super) const NO_AREA: f64 = SNAP * SNAP;
/// A window up to this size gets an array; a larger one, a list that grows only with the outline.
const MOST_DENSE_CELLS: i64 = 1 << 15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weights {
    /// Signed fractions of a cell.
    Fractions,
    /// Lengths, taken as they are.
    Lengths,
    /// 1 wherever there is anything.
    Unit,
}

#[derive(Clone, Copy, Default)]
struct Addition {
    /// To the cell itself.
    here: f64,
    /// To every cell further along the row.
    onward: f64,
}

#[derive(Default)]
pub(super) struct Accumulator {
    window: Window,
    /// Words of `touched` for each row, or 0 when the list is in use.
    words_per_row: usize,
    /// These two are all zero between shapes.
    dense: Vec<Addition>,
    touched: Vec<u64>,
    listed: Vec<(i64, i64, Addition)>,
    by_row: Vec<(i64, i64, Addition)>,
    row_ends: Vec<usize>,
}

impl Accumulator {
    /// `window` must not be empty.
    #[inline(always)]
    pub fn start(&mut self, window: Window) {
        (self.window, self.words_per_row) = (window, 0);
        if window.height().saturating_mul(window.width()) <= MOST_DENSE_CELLS {
            self.words_per_row = (window.width() as usize).div_ceil(64);
            let (cells, words) = (window.cells() as usize, self.words_per_row * window.height() as usize);
            self.dense.resize(self.dense.len().max(cells), Addition::default());
            self.touched.resize(self.touched.len().max(words), 0);
        }
    }

    /// The cell must lie in the window.
    #[inline(always)]
    pub fn add(&mut self, row: i64, col: i64, here: f64, onward: f64) {
        if self.words_per_row == 0 {
            return self.listed.push((row, col, Addition { here, onward }));
        }
        let (row, col) = ((row - self.window.top) as usize, (col - self.window.left) as usize);
        let cell = &mut self.dense[row * self.window.width() as usize + col];
        (cell.here, cell.onward) = (cell.here + here, cell.onward + onward);
        self.touched[row * self.words_per_row + col / 64] |= 1 << (col % 64);
    }

    /// Adds 1 to the cells `left..right` of a row, which must lie in the window.
    pub fn add_run(&mut self, row: i64, left: i64, right: i64) {
        self.add(row, left, 1.0, 1.0);
        self.add(row, right - 1, 0.0, -1.0);
    }

    /// Replaces `spans` with what was added, and leaves the accumulator empty.
    #[inline(always)]
    pub fn sweep(&mut self, weights: Weights, spans: &mut Vec<Span>) {
        spans.clear();
        let Window { top, left, right, .. } = self.window;
        if self.words_per_row > 0 {
            let rows = self.touched.chunks_mut(self.words_per_row).zip(self.dense.chunks_mut((right - left) as usize));
            for (row, (words, cells)) in (top..self.window.bottom).zip(rows) {
                let mut sweep = RowSweep { spans, weights, row, next: left, carried: 0.0 };
                for (word, first) in words.iter_mut().zip((0..).step_by(64)) {
                    for col in ones(std::mem::take(word)).map(|bit| first + bit) {
                        sweep.cell(left + col as i64, std::mem::take(&mut cells[col]));
                    }
                }
                sweep.emit(right, sweep.carried);
            }
            return;
        }
        self.sort_by_row();
        for entries in self.by_row.chunk_by_mut(|a, b| a.0 == b.0) {
            entries.sort_by_key(|entry| entry.1);
            let mut sweep = RowSweep { spans, weights, row: entries[0].0, next: left, carried: 0.0 };
            for same_cell in entries.chunk_by(|a, b| a.1 == b.1) {
                let (here, onward) =
                    same_cell.iter().fold((0.0, 0.0), |sum, entry| (sum.0 + entry.2.here, sum.1 + entry.2.onward));
                sweep.cell(same_cell[0].1, Addition { here, onward });
            }
            sweep.emit(right, sweep.carried);
        }
    }

    /// Moves the list to `by_row`: by counting, unless most rows are empty.
    fn sort_by_row(&mut self) {
        self.by_row.clone_from(&self.listed);
        if self.window.height() > 8 * self.listed.len() as i64 {
            self.by_row.sort_by_key(|entry| entry.0);
        } else {
            self.row_ends.clear();
            self.row_ends.resize(self.window.height() as usize, 0);
            self.listed.iter().for_each(|entry| self.row_ends[(entry.0 - self.window.top) as usize] += 1);
            self.row_ends.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
            for &entry in &self.listed {
                let end = &mut self.row_ends[(entry.0 - self.window.top) as usize];
                self.by_row[*end] = entry;
                *end += 1;
            }
        }
        self.listed.clear();
    }
}

struct RowSweep<'a> {
    spans: &'a mut Vec<Span>,
    weights: Weights,
    row: i64,
    /// The first column that has not been passed.
    next: i64,
    carried: f64,
}

impl RowSweep<'_> {
    #[inline(always)]
    fn cell(&mut self, col: i64, addition: Addition) {
        self.emit(col, self.carried);
        self.emit(col + 1, self.carried + addition.here);
        self.carried += addition.onward;
    }

    /// Passes the columns up to `right`, which all have this amount.
    #[inline(always)]
    fn emit(&mut self, right: i64, amount: f64) {
        let (left, amount) = (std::mem::replace(&mut self.next, right), amount.abs());
        let least = if self.weights == Weights::Lengths { 0.0 } else { NO_AREA };
        if (left < right) & (amount > least) {
            let is_whole =
                self.weights == Weights::Unit || self.weights == Weights::Fractions && amount >= 1.0 - NO_AREA;
            let weight = if is_whole { 1.0 } else { amount };
            match self.spans.last_mut() {
                Some(last)
                    if (weight == 1.0) & (last.weight == 1.0) & (last.right == left) & (last.row == self.row) =>
                {
                    last.right = right;
                }
                _ => self.spans.push(Span { row: self.row, left, right, weight }),
            }
        }
    }
}
