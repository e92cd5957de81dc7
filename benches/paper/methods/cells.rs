//! The paper's `cells` strategy: find cells in the raster first, then ask the R-tree which boxes hold them.

use std::cmp::Reverse;
use std::collections::HashMap;

use k2store::Store;

use super::answer::{Answer, Cell, Hits};
use super::boxes::Boxes;
use super::plain::{self, Ints};
use super::{Opened, tuned};
use crate::Result;
use crate::grid::{KeyRange, NODATA, Window};

/// Takes cells from the highest down, until `k` boxes are certain.
pub struct Descent<'b> {
    boxes: &'b Boxes,
    k: usize,
    best: HashMap<u32, Cell>,
    last_key: i32,
    stack: Vec<(usize, usize)>,
}

impl<'b> Descent<'b> {
    pub fn new(boxes: &'b Boxes, k: usize) -> Self {
        Self { boxes, k, best: HashMap::new(), last_key: i32::MAX, stack: Vec::new() }
    }

    /// Whether cells of this key can still matter: those equal to the last may bring a lower fid.
    pub fn wants(&self, key: i32) -> bool {
        self.best.len() < self.k || key >= self.last_key
    }

    /// Returns `false` if the cell was not wanted.
    pub fn take(&mut self, cell: Cell) -> bool {
        if !self.wants(cell.key) {
            return false;
        }
        self.last_key = cell.key;
        let top = cell.place.0.0 as usize;
        let left = cell.place.0.1 as usize;
        tuned(
            #[inline(always)]
            || {
                self.boxes.probe(
                    Window { top, bottom: top + 1, left, right: left + 1 },
                    &mut self.stack,
                    |position, _| {
                        self.best
                            .entry(self.boxes.fids[position])
                            .and_modify(|best| *best = cell.max(*best))
                            .or_insert(cell);
                    },
                )
            },
        );
        true
    }

    /// Takes a batch in any order, and returns whether all of it was wanted.
    fn take_all(&mut self, cells: &mut [Cell]) -> bool {
        cells.sort_unstable_by_key(|&cell| Reverse(cell));
        cells.iter().all(|&cell| self.take(cell))
    }

    pub fn finish(self) -> Answer {
        let mut rows = Vec::from_iter(self.best);
        rows.sort_unstable_by_key(|&(fid, cell)| (Reverse(cell.key), fid));
        rows.truncate(self.k);
        Answer::Top(rows)
    }
}

/// `plain-cells`: each pass over the array finds the next highest cells, sixteen times as many as the last.
pub struct PlainCells(pub Boxes, pub Ints);

impl PlainCells {
    /// The `count` greatest cells that are less than `ceiling`.
    #[inline(always)]
    fn pass(&self, count: usize, ceiling: Option<Cell>) -> Vec<Cell> {
        const RUN: usize = 64;
        let mut range = KeyRange { low: NODATA + 1, high: ceiling.map_or(i32::MAX, |cell| cell.key) };
        let mut found: Vec<Cell> = Vec::new();
        let trim = |found: &mut Vec<Cell>| {
            let least = *found.select_nth_unstable_by_key(count - 1, |&cell| Reverse(cell)).1;
            found.truncate(count);
            least.key
        };
        for (row, cells) in self.1.cells.chunks(self.1.cols).enumerate() {
            for (run, keys) in cells.chunks(RUN).enumerate() {
                if plain::count(keys, range) == 0 {
                    continue;
                }
                let cells = keys.iter().zip(run * RUN..).map(|(&key, col)| Cell::new(key, row, col));
                found.extend(
                    cells.filter(|&cell| range.holds(cell.key) && ceiling.is_none_or(|ceiling| cell < ceiling)),
                );
                if found.len() >= 2 * count {
                    // A later cell of the same key is a lesser one.
                    range.low = trim(&mut found) + 1;
                }
            }
        }
        if found.len() > count {
            trim(&mut found);
        }
        found
    }
}

impl Opened for PlainCells {
    fn top(&self, k: usize) -> Result<Answer> {
        let mut descent = Descent::new(&self.0, k);
        let mut count = 1024 * k;
        let mut ceiling = None;
        loop {
            let mut cells = tuned(
                #[inline(always)]
                || self.pass(count, ceiling),
            );
            if !descent.take_all(&mut cells) || cells.len() < count {
                return Ok(descent.finish());
            }
            count *= 16;
            ceiling = cells.last().copied();
        }
    }
}

/// `k2-cells`: the cells come from the engine's range search.
pub struct K2Cells(pub Boxes, pub Store);

impl Opened for K2Cells {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        let boxes = &self.0;
        let keys = self.0.grid.keys;
        let mut counts = vec![0; boxes.fids.len()];
        let mut stack = Vec::new();
        self.1.query().threads(1).search(keys.value(range.low)..=keys.value(range.high), |run| {
            let top = run.row() as usize;
            let cols = run.cols();
            let window = Window { top, bottom: top + 1, left: cols.start as usize, right: cols.end as usize };
            tuned(
                #[inline(always)]
                || boxes.probe(window, &mut stack, |position, cells| counts[position] += cells),
            );
            Ok(())
        })?;
        let mut hits = Hits::new(boxes.features);
        for (position, &cells) in counts.iter().enumerate().filter(|&(_, &cells)| cells > 0) {
            let (window, is_whole) = boxes.window(0, position);
            hits.add(boxes.fids[position], cells, window.cells(), is_whole);
        }
        Ok(hits.by_fid())
    }

    /// Searches bands of values from the top, each half as wide again as the last.
    fn top(&self, k: usize) -> Result<Answer> {
        let keys = self.0.grid.keys;
        let raster = self.1.raster(None)?;
        let mut descent = Descent::new(&self.0, k);
        let [least, mut high] = [raster.min(), raster.max()].map(|end| end.map_or(0, |end| keys.key(end.to_f64())));
        let mut width = high.abs_diff(least) / 512;
        while high >= least && descent.wants(high) {
            let low = high.saturating_sub_unsigned(width).max(least);
            let mut cells = Vec::new();
            self.1.query().threads(1).search(keys.value(low)..=keys.value(high), |run| {
                let cell = |(value, col): (k2store::Value, u64)| {
                    Cell::new(keys.key(value.to_f64()), run.row() as usize, col as usize)
                };
                cells.extend(run.values().zip(run.cols()).map(cell));
                Ok(())
            })?;
            descent.take_all(&mut cells);
            high = low - 1;
            width = width.saturating_add(width / 2 + 1);
        }
        Ok(descent.finish())
    }
}
