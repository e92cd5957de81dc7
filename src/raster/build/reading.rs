//! Reads from a source the cells that are to be encoded: all of its rows, or the windows that are wanted.

use std::path::Path;

use super::wanted::{Stretch, Wanted};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::source::RasterSource;
use crate::model::window::Window;
use crate::raster::mask::Mask;
use crate::raster::node::{Place, TILE_SIDE};

/// Cells that were read, and the tiles that are to be made of them.
pub(super) struct Read {
    pub block: CellBlock,
    pub window: Window,
    /// Each with its wanted leaves.
    pub tiles: Vec<(Place, Mask)>,
}

/// One pass over a source, from the top down.
pub(super) struct SourcePass<'a> {
    source: &'a mut dyn RasterSource,
    origin: &'a Path,
    raster: Window,
    /// What is left to read, last first. `None` reads everything.
    stretches: Option<Vec<Stretch>>,
    /// Until the source says otherwise.
    has_windows: bool,
    /// Where the next read of whole rows starts.
    next_row: i64,
}

impl<'a> SourcePass<'a> {
    pub fn new(source: &'a mut dyn RasterSource, wanted: Option<&Wanted>, origin: &'a Path) -> Self {
        let mut stretches = wanted.map(|wanted| wanted.stretches(source.block_shape()[1]));
        if let Some(stretches) = &mut stretches {
            source.expect_windows(&stretches.iter().map(|stretch| stretch.window.ranges()).collect::<Vec<_>>());
            stretches.reverse();
        }
        let raster = Window::of_ranges(0..source.spec().rows, 0..source.spec().cols);
        Self { source, origin, raster, stretches, has_windows: true, next_row: 0 }
    }

    pub fn next(&mut self) -> Result<Option<Read>> {
        let Some(stretches) = &mut self.stretches else {
            let Stretch { window, tiles } = Stretch::row_of_tiles(self.raster, self.next_row);
            return if window.is_empty() { Ok(None) } else { self.read_rows(window, tiles).map(Some) };
        };
        let Some(first) = stretches.last() else { return Ok(None) };
        let window = first.window;
        let [rows, cols] = window.ranges();
        if self.has_windows
            && let Some(block) = self.source.read_window(rows, cols)?
        {
            let tiles = stretches.pop().map(|stretch| stretch.tiles).unwrap_or_default();
            return self.checked(Read { block, window, tiles }).map(Some);
        }
        // Such a source must be read without gaps, but only down to the last cell that is wanted.
        self.has_windows = false;
        let rows = Window { top: self.next_row, bottom: self.next_row + TILE_SIDE as i64, ..self.raster };
        let mut tiles = Vec::new();
        while let Some(stretch) = stretches.pop_if(|stretch| stretch.window.top < rows.bottom) {
            tiles.extend(stretch.tiles);
        }
        self.read_rows(rows.intersection(self.raster), tiles).map(Some)
    }

    fn read_rows(&mut self, window: Window, tiles: Vec<(Place, Mask)>) -> Result<Read> {
        let block = self.source.read_rows(window.top as u64, window.height() as u64)?;
        self.next_row = window.bottom;
        self.checked(Read { block, window, tiles })
    }

    fn checked(&self, read: Read) -> Result<Read> {
        let CellBlock { cells, valid } = &read.block;
        let cell_type = self.source.spec().cell_type;
        let len = read.window.cells() as usize;
        if cells.len() == len && cells.cell_type() == cell_type && valid.as_ref().is_none_or(|valid| valid.len() == len)
        {
            return Ok(read);
        }
        let cause = format!(
            "the source gave {} {} cells for rows from {}",
            cells.len(),
            cells.cell_type().name(),
            read.window.top
        );
        let remedy = format!("give {len} {} cells, and as many flags in any mask", cell_type.name());
        Err(Error::input(self.origin, cause, remedy))
    }
}
