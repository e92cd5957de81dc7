//! Puts the cells of several files together in one window.

use crate::formats::cf::boxes;
use crate::model::cells::{Cell, CellBlock, CellType, Value, with_cells};
use crate::model::nodata;
use crate::model::window::Window;

/// A window at some steps. A cell is missing until a valid one is laid on it.
pub(crate) struct Canvas {
    window: Window,
    block: CellBlock,
    valid: Vec<bool>,
}

impl Canvas {
    /// Missing cells hold `nodata`, if there is one.
    pub fn new(cell_type: CellType, nodata: Option<Value>, steps: u64, window: Window) -> Self {
        let len = (steps * window.cells()) as usize;
        Self { window, block: CellBlock::new(nodata::filled(cell_type, len, nodata)), valid: vec![false; len] }
    }

    /// Lays the cells that a block's mask shows over its own. The block has its type and steps, and the cells of `own`.
    pub fn paste(&mut self, block: &CellBlock, own: Window) {
        let size = block.cells.cell_type().bytes();
        let bytes = boxes::bytes(&block.cells);
        let out = boxes::bytes_mut(&mut self.block.cells);
        let mut copy = |from: usize, to: usize, len: usize| {
            out[to * size..][..len * size].copy_from_slice(&bytes[from * size..][..len * size]);
            self.valid[to..][..len].fill(true);
        };
        for step in 0..block.cells.len() / own.cells() as usize {
            for [row, target] in own.shared_runs(self.window) {
                let mut from = row.start + step * own.cells() as usize;
                let mut to = target.start + step * self.window.cells() as usize;
                let Some(shown) = &block.valid else {
                    copy(from, to, row.len());
                    continue;
                };
                for run in shown[from..][..row.len()].chunk_by(|a, b| a == b) {
                    if run[0] {
                        copy(from, to, run.len());
                    }
                    from += run.len();
                    to += run.len();
                }
            }
        }
    }

    /// Makes the cells of `own` missing again, in a canvas of one step.
    pub fn erase(&mut self, own: Window) {
        own.shared_runs(self.window).for_each(|[_, target]| self.valid[target].fill(false));
    }

    pub fn finish(self) -> CellBlock {
        let is_full = self.valid.iter().fold(true, |all, &is_valid| all & is_valid);
        CellBlock { valid: (!is_full).then_some(self.valid), ..self.block }
    }
}

/// Masks NaN and `nodata`, so that they hide no other file's cells.
pub(crate) fn mask_missing(block: &mut CellBlock, nodata: Option<Value>) {
    fn mask<T: Cell>(cells: &[T], valid: &mut Option<Vec<bool>>, nodata: Option<Value>) {
        let nodata = nodata.and_then(T::from_value);
        let is_data = |cell: T| (Some(cell) != nodata) & !cell.into().to_f64().is_nan();
        if !cells.iter().fold(true, |all, &cell| all & is_data(cell)) {
            let valid = valid.get_or_insert_with(|| vec![true; cells.len()]);
            valid.iter_mut().zip(cells).for_each(|(valid, &cell)| *valid &= is_data(cell));
        }
    }
    with_cells!(&block.cells, cells => mask(cells, &mut block.valid, nodata));
}
