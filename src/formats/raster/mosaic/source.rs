//! Reads one band of a mosaic, with few of its files open at a time.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::super::unpack::Unpacked;
use super::super::{RasterChoice, ascii, open_unpacked};
use super::TileFile;
use crate::model::cells::{Cell, CellBlock, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::window::Window;

/// Further tiles are opened anew for each read, to stay under the system's limit on open files.
const MAX_OPEN_TILES: usize = 48;

pub(super) struct Mosaic {
    spec: RasterSpec,
    tiles: Arc<[TileFile]>,
    /// Index into each tile's specs.
    band: usize,
    /// Opens that band alone.
    choice: RasterChoice,
    /// The tiles that later reads may need, by index.
    started: HashMap<usize, Started>,
}

/// A tile that is partly read. An unpacked copy holds no handle, so it is kept even when the source is not.
struct Started {
    file: Arc<Unpacked>,
    source: Option<OwnSource>,
}

impl Mosaic {
    pub fn new(spec: RasterSpec, tiles: Arc<[TileFile]>, band: usize, choice: RasterChoice) -> Self {
        Self { spec, tiles, band, choice, started: HashMap::new() }
    }

    fn read(&mut self, window: Window) -> Result<CellBlock> {
        let tiles = self.tiles.clone();
        self.started.retain(|&index, _| (tiles[index].top..tiles[index].window().bottom).contains(&window.top));
        let mut cells = nodata::filled(self.spec.cell_type, window.cells() as usize, self.spec.nodata);
        let mut valid = vec![false; cells.len()];
        for (index, tile) in tiles.iter().enumerate() {
            let shared = tile.window().intersection(window);
            if shared.is_empty() {
                continue;
            }
            let block = self.read_tile(index, shared)?;
            let piece = TileCells { block, window: shared, nodata: tile.specs[self.band].nodata };
            with_cells!(&mut cells, cells => piece.paste(window, cells, &mut valid));
        }
        Ok(CellBlock { cells, valid: valid.contains(&false).then_some(valid) })
    }

    /// Some of a tile's cells, given by their place in the mosaic.
    fn read_tile(&mut self, index: usize, window: Window) -> Result<CellBlock> {
        let tile = &self.tiles[index];
        // Its warnings were given when it was first opened.
        let quiet = Monitor::default();
        let Started { file, source } = match self.started.remove(&index) {
            Some(started) => started,
            None => Started { file: Arc::new(Unpacked::new(&tile.path, &self.choice, &quiet)?), source: None },
        };
        let mut source = source.map_or_else(|| self.reopen(tile, &file), Ok)?;
        let own = Window::new(
            window.top - tile.top..window.bottom - tile.top,
            window.left - tile.left..window.right - tile.left,
        );
        let [rows, cols] = own.ranges();
        let block = match source.read_window(rows.clone(), cols)? {
            Some(block) => block,
            None => {
                let whole_rows = Window::of_ranges(rows.clone(), 0..source.spec().cols);
                source.read_rows(rows.start, own.height() as u64)?.cropped(whole_rows, own)
            }
        };
        if window.bottom < tile.window().bottom || window.right < tile.window().right {
            let open_tiles = self.started.values().filter(|started| started.source.is_some()).count();
            self.started.insert(index, Started { file, source: (open_tiles < MAX_OPEN_TILES).then_some(source) });
        }
        Ok(block)
    }

    fn reopen(&self, tile: &TileFile, file: &Arc<Unpacked>) -> Result<OwnSource> {
        let known = &tile.specs[self.band];
        if tile.numbers.is_some() {
            return Ok(file.keeping(ascii::reopen(&file.path, known.clone())));
        }
        let source = open_unpacked(file, &self.choice, &Monitor::default())?.sources.pop();
        let shape = |spec: &RasterSpec| (spec.rows, spec.cols, spec.cell_type);
        source
            .filter(|source| shape(source.spec()) == shape(known))
            .ok_or_else(|| Error::input(&tile.path, "the file changed while it was read", "try again"))
    }
}

/// The cells that one tile gave.
struct TileCells {
    block: CellBlock,
    window: Window,
    nodata: Option<Value>,
}

impl TileCells {
    /// Lays its valid cells over those of `window`, which are of its type.
    fn paste<T: Cell + FromBytes + Immutable>(&self, window: Window, cells: &mut [T], valid: &mut [bool]) {
        let bytes = with_cells!(&self.block.cells, own => own.as_bytes());
        let own = <[T]>::ref_from_bytes(bytes).unwrap_or_default();
        let nodata = self.nodata.and_then(T::from_value);
        let all_shown = vec![true; self.window.width() as usize];
        for [from, to] in self.window.shared_runs(window) {
            let shown = self.block.valid.as_ref().map_or(&all_shown[..], |shown| &shown[from.clone()]);
            let targets = cells[to.clone()].iter_mut().zip(&mut valid[to]);
            for ((target, is_valid), (&cell, &is_shown)) in targets.zip(own[from].iter().zip(shown)) {
                let is_data = is_shown & (Some(cell) != nodata) & !cell.into().to_f64().is_nan();
                *target = if is_data { cell } else { *target };
                *is_valid |= is_data;
            }
        }
    }
}

impl RasterSource for Mosaic {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(Window::of_ranges(first..first + count, 0..self.spec.cols))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(Window::of_ranges(rows, cols)).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        [0, 1].map(|axis| self.tiles.iter().map(|tile| tile.block_shape[axis]).max().unwrap_or(1))
    }
}
