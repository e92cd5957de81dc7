//! Reads a window's cells back, bit for bit.

use super::cursor::Cursor;
use super::exceptions;
use super::mask::Mask;
use super::node::Place;
use crate::model::cells::{Cell, CellBlock, Cells, with_cells};
use crate::model::error::Result;
use crate::model::window::Window;

impl Cursor<'_> {
    /// `window` must lie on the raster.
    pub fn read(&mut self, window: Window) -> Result<CellBlock> {
        let mut valid = vec![false; window.cells() as usize];
        let mut cells = Cells::zeroed(self.tree.spec.cell_type, valid.len());
        if !window.is_empty() {
            with_cells!(&mut cells, cells => self.read_into(window, cells, &mut valid))?;
        }
        Ok(CellBlock::new(cells).with_valid(valid))
    }

    fn read_into<T: Cell>(&mut self, window: Window, cells: &mut [T], valid: &mut [bool]) -> Result<()> {
        let tree = self.tree;
        cells.fill(T::from_raw(tree.fill));
        // By parents, so that each is read once however wide the window is.
        for place in
            Place::covering(window, 1).flat_map(|parent| Place::covering(parent.window().intersection(window), 0))
        {
            let inside = Mask::of_window(place, window);
            let index_of = |cell| {
                let (row, col) = place.cell(cell);
                ((row - window.top) * window.width() + col - window.left) as usize
            };
            let leaf = self.leaf(place)?;
            for cell in (leaf.valid & inside).cells() {
                cells[index_of(cell)] = T::from_raw(tree.keys.raw(leaf.key(cell)));
                valid[index_of(cell)] = true;
            }
            let leaf_valid = leaf.valid;
            self.exceptions(place, leaf_valid, &mut |raw, replaced| {
                for cell in (replaced & inside).cells() {
                    cells[index_of(cell)] = T::from_raw(raw);
                }
            })?;
        }
        Ok(())
    }

    /// Shows `visit` the raw cell of each exception in a leaf with these `valid` cells, and the cells that it replaces.
    pub(super) fn exceptions(&mut self, place: Place, valid: Mask, visit: &mut dyn FnMut(u64, Mask)) -> Result<()> {
        if let Some(loan) = &mut self.loan {
            return loan.exceptions(place, visit);
        }
        exceptions::of_leaf(&mut self.reader, self.tree.gaps, place.tile().leaf_of_tile(0), |gaps| {
            if gaps.mask().has(place.index_in_tile()) {
                visit(gaps.raw.get(), !valid);
            }
        })?;
        exceptions::of_leaf(&mut self.reader, self.tree.exceptions, place, |own| visit(own.raw.get(), own.mask()))
    }
}
