//! Reads one band of a mosaic, with few of its files open at a time.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::super::unpack::Unpacked;
use super::super::{RasterChoice, ascii, open_unpacked};
use super::TileFile;
use crate::formats::canvas::{Canvas, mask_missing};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;

use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::support::locked;
use crate::support::pipeline::{self, share_of_threads};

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
    started: Mutex<HashMap<usize, Started>>,
}

/// A tile that is partly read. An unpacked copy holds no handle, so it is kept even when the source is not.
struct Started {
    file: Arc<Unpacked>,
    source: Option<OwnSource>,
}

impl Mosaic {
    pub fn new(spec: RasterSpec, tiles: Arc<[TileFile]>, band: usize, choice: RasterChoice) -> Self {
        Self { spec, tiles, band, choice, started: Mutex::default() }
    }

    fn read(&self, window: Window) -> Result<CellBlock> {
        let tiles = &self.tiles;
        locked(&self.started)
            .retain(|&index, _| (tiles[index].top..tiles[index].window().bottom).contains(&window.top));
        let shares = tiles.iter().map(|tile| tile.window().intersection(window)).enumerate();
        let shares: Vec<_> = shares.filter(|(_, shared)| !shared.is_empty()).collect();
        let mut canvas = Canvas::new(self.spec.cell_type, self.spec.nodata, 1, window);
        let read = |(index, shared)| Ok((self.read_tile(index, shared)?, shared));
        let paste = |(block, shared)| {
            canvas.paste(&block, shared);
            Ok(())
        };
        let threads = share_of_threads(self.choice.threads).min(shares.len());
        pipeline::run(threads, || read, paste, |submit| shares.into_iter().try_for_each(submit))?;
        Ok(canvas.finish())
    }

    /// Some of a tile's cells, given by their place in the mosaic.
    fn read_tile(&self, index: usize, window: Window) -> Result<CellBlock> {
        let tile = &self.tiles[index];
        // Its warnings were given when it was first opened.
        let quiet = Monitor::default();
        let known = locked(&self.started).remove(&index);
        let Started { file, source } = match known {
            Some(started) => started,
            None => Started { file: Arc::new(Unpacked::new(&tile.path, &self.choice, &quiet)?), source: None },
        };
        let mut source = source.map_or_else(|| self.reopen(tile, &file), Ok)?;
        let own = Window::new(
            window.top - tile.top..window.bottom - tile.top,
            window.left - tile.left..window.right - tile.left,
        );
        let [rows, cols] = own.ranges();
        let mut block = match source.read_window(rows.clone(), cols)? {
            Some(block) => block,
            None => {
                let whole_rows = Window::of_ranges(rows.clone(), 0..source.spec().cols);
                source.read_rows(rows.start, own.height() as u64)?.cropped(whole_rows, own)
            }
        };
        mask_missing(&mut block, tile.specs[self.band].nodata);
        if window.bottom < tile.window().bottom || window.right < tile.window().right {
            let mut started = locked(&self.started);
            let open_tiles = started.values().filter(|started| started.source.is_some()).count();
            started.insert(index, Started { file, source: (open_tiles < MAX_OPEN_TILES).then_some(source) });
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
