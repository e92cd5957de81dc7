//! Rectangles of cells.

use std::ops::Range;

/// The cells of rows `top..bottom` and columns `left..right`. It may lie off the raster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Window {
    pub top: i64,
    pub bottom: i64,
    pub left: i64,
    pub right: i64,
}

impl Window {
    /// Cell coordinates are clamped to this, which leaves room for arithmetic in `i64` and in `f64`.
    pub const FARTHEST: i64 = 1 << 50;
    pub const EVERYTHING: Self = Self::new(-Self::FARTHEST..Self::FARTHEST + 1, -Self::FARTHEST..Self::FARTHEST + 1);

    #[inline(always)]
    pub const fn new(rows: Range<i64>, cols: Range<i64>) -> Self {
        Self { top: rows.start, bottom: rows.end, left: cols.start, right: cols.end }
    }

    pub fn of_cell(row: i64, col: i64) -> Self {
        Self::new(row..row + 1, col..col + 1)
    }

    pub fn of_ranges(rows: Range<u64>, cols: Range<u64>) -> Self {
        Self::new(rows.start as i64..rows.end as i64, cols.start as i64..cols.end as i64)
    }

    /// The rows and columns of a window on a raster.
    pub fn ranges(self) -> [Range<u64>; 2] {
        [self.top as u64..self.bottom as u64, self.left as u64..self.right as u64]
    }

    /// For each row that both windows have, where their shared cells lie among those of each, counted row by row.
    pub fn shared_runs(self, other: Self) -> impl Iterator<Item = [Range<usize>; 2]> {
        let shared = self.intersection(other);
        (shared.top..shared.bottom).filter(move |_| !shared.is_empty()).map(move |row| {
            [self, other].map(|window| {
                let start = ((row - window.top) * window.width() + shared.left - window.left) as usize;
                start..start + shared.width() as usize
            })
        })
    }

    pub fn rows(self) -> Range<i64> {
        self.top..self.bottom
    }

    pub fn holds(self, row: i64, col: i64) -> bool {
        self.rows().contains(&row) && (self.left..self.right).contains(&col)
    }

    #[inline(always)]
    pub fn height(self) -> i64 {
        self.bottom - self.top
    }

    #[inline(always)]
    pub fn width(self) -> i64 {
        self.right - self.left
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        (self.top >= self.bottom) | (self.left >= self.right)
    }

    /// For a window on a raster, which cannot overflow.
    #[inline(always)]
    pub fn cells(self) -> u64 {
        self.height().max(0) as u64 * self.width().max(0) as u64
    }

    #[inline(always)]
    pub fn intersection(self, other: Self) -> Self {
        Self::new(
            self.top.max(other.top)..self.bottom.min(other.bottom),
            self.left.max(other.left)..self.right.min(other.right),
        )
    }

    /// The smallest window around both.
    pub fn hull(self, other: Self) -> Self {
        match (self.is_empty(), other.is_empty()) {
            (true, _) => other,
            (_, true) => self,
            _ => Self::new(
                self.top.min(other.top)..self.bottom.max(other.bottom),
                self.left.min(other.left)..self.right.max(other.right),
            ),
        }
    }

    /// The squares of side `1 << shift` that the window meets, as a window on the grid of those squares.
    #[inline(always)]
    pub fn coarsened(self, shift: u32) -> Self {
        Self::new(
            self.top >> shift..((self.bottom - 1) >> shift) + 1,
            self.left >> shift..((self.right - 1) >> shift) + 1,
        )
    }
}

/// Sorts runs of rows or columns, and joins those that overlap or meet.
pub(crate) fn merged(mut runs: Vec<Range<i64>>) -> Vec<Range<i64>> {
    runs.sort_unstable_by_key(|run| run.start);
    let mut merged: Vec<Range<i64>> = Vec::new();
    for run in runs {
        match merged.last_mut() {
            Some(last) if run.start <= last.end => last.end = last.end.max(run.end),
            _ => merged.push(run),
        }
    }
    merged
}
