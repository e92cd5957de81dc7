//! Reads one band of a VRT. Only the tiles under a window are opened, and they are read side by side.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use lru::LruCache;

use super::super::RasterChoice;
use super::super::linked::{self, LinkedBand};
use super::tiles::{Gives, Layer, SourceFile};
use crate::formats::canvas::{Canvas, mask_missing};
use crate::model::cells::{CellBlock, Value};
use crate::model::chunks::DISTANT_FILES_AT_ONCE;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::support::locked;
use crate::support::pipeline::{self, share_of_threads};

/// Further tiles are opened anew for each read, to stay under the system's limit on open files.
const MAX_OPEN_TILES: NonZeroUsize = NonZeroUsize::new(48).unwrap();
/// Where tiles are distant, the windows that will be asked for next are read too, up to these limits.
const MOST_WINDOWS_AHEAD: usize = 256;
const MOST_CELLS_AHEAD: u64 = 1 << 23;

/// The tiles that are partly read, of all the VRT's bands.
pub(super) struct OpenTiles {
    /// What messages call the VRT.
    name: PathBuf,
    choice: RasterChoice,
    monitor: Monitor,
    /// By the address of their `Tile`, which lives as long as its band.
    open: Mutex<LruCache<usize, LinkedBand>>,
}

pub(super) struct VrtBand {
    spec: RasterSpec,
    cells: Arc<Layer>,
    mask: Option<Arc<Layer>>,
    tiles: Arc<OpenTiles>,
    expected: VecDeque<Window>,
    read_ahead: VecDeque<(Window, CellBlock)>,
}

/// What a tile has of one of the windows that are read together.
struct SourceWindow {
    /// Which of those windows.
    index: usize,
    window: Window,
    block: CellBlock,
}

impl OpenTiles {
    pub fn new(name: PathBuf, choice: &RasterChoice, monitor: &Monitor) -> Self {
        Self {
            name,
            choice: choice.for_named_files(),
            monitor: monitor.clone(),
            open: LruCache::new(MAX_OPEN_TILES).into(),
        }
    }

    /// Lays a layer's tiles over each window. Cells under no tile are missing.
    fn paint(&self, layer: &Layer, windows: &[Window]) -> Result<Vec<CellBlock>> {
        let is_met = |tile: &&SourceFile| windows.iter().any(|window| !window.intersection(tile.window).is_empty());
        let tiles: Vec<&SourceFile> = layer.tiles.iter().filter(is_met).collect();
        let blank = |&window: &Window| Canvas::new(layer.cell_type, None, 1, window);
        let mut canvases: Vec<Canvas> = windows.iter().map(blank).collect();
        let is_distant = tiles.iter().any(|tile| tile.link.is_distant());
        let threads = if is_distant { DISTANT_FILES_AT_ONCE } else { share_of_threads(self.choice.threads) };
        let read = |tile: &SourceFile| Ok((tile.nodata.is_none() && !tile.uses_mask, self.read(tile, layer, windows)?));
        let lay = |(is_opaque, pieces): (bool, Vec<SourceWindow>)| {
            for SourceWindow { index, window, block } in pieces {
                if is_opaque && block.valid.is_some() {
                    canvases[index].erase(window);
                }
                canvases[index].paste(&block, window);
            }
            Ok(())
        };
        pipeline::run(threads.min(tiles.len()), || read, lay, |submit| tiles.iter().copied().try_for_each(submit))?;
        Ok(canvases.into_iter().map(Canvas::finish).collect())
    }

    fn band_of(&self, tile: &SourceFile) -> LinkedBand {
        let choice = RasterChoice {
            band: Some(tile.band),
            variable: tile.variable.clone(),
            // The VRT says all else that a sidecar could.
            skips_sidecars: tile.gives != Gives::Mask && !tile.uses_mask,
            ..self.choice.clone()
        };
        LinkedBand::new(tile.link.clone(), choice, &self.monitor)
    }

    fn read(&self, tile: &SourceFile, layer: &Layer, windows: &[Window]) -> Result<Vec<SourceWindow>> {
        let key = std::ptr::from_ref(tile).addr();
        let known = locked(&self.open).pop(&key);
        let mut band = known.unwrap_or_else(|| self.band_of(tile));
        let &RasterSpec { rows, cols, nodata, .. } = band.spec()?;
        let file = tile.link.name();
        if let Some([stated_rows, stated_cols]) = tile.shape.filter(|&shape| shape != [rows, cols]) {
            let cause =
                format!("it takes {} to have {stated_rows} x {stated_cols} cells, not {rows} x {cols}", file.display());
            return Err(Error::input(&self.name, cause, "write it again with gdalbuildvrt"));
        }
        let [top, left] = tile.corner;
        let supplied = tile.window.intersection(Window::new(top..top + rows as i64, left..left + cols as i64));
        let mut shared = Vec::from_iter(windows.iter().map(|window| window.intersection(supplied)).enumerate());
        shared.retain(|(_, window)| !window.is_empty());
        let on_file = |&(_, own): &(usize, Window)| {
            Window::new(own.top - top..own.bottom - top, own.left - left..own.right - left)
        };
        let blocks = band.read(&Vec::from_iter(shared.iter().map(on_file)))?;
        if !shared.iter().any(|(_, window)| (window.bottom, window.right) == (supplied.bottom, supplied.right)) {
            locked(&self.open).push(key, band);
        }
        let piece = |((index, window), block)| {
            let block = linked::in_type(tile.shown(block, nodata), layer.cell_type, &file, &self.name)?;
            Ok(SourceWindow { index, window, block })
        };
        shared.into_iter().zip(blocks).map(piece).collect()
    }
}

impl SourceFile {
    /// What the tile makes of its file's cells.
    fn shown(&self, mut block: CellBlock, nodata_of_file: Option<Value>) -> CellBlock {
        let stated = self.nodata.and_then(|value| nodata::in_type(value, block.cells.cell_type()));
        let of_file = nodata_of_file.filter(|_| self.uses_mask || self.gives == Gives::Mask);
        for missing in [stated, of_file].into_iter().flatten() {
            mask_missing(&mut block, Some(missing));
        }
        nodata::mask_rounded(&mut block, stated);
        let len = block.cells.len();
        match (self.gives, block.valid) {
            (Gives::Cells, valid) => CellBlock { cells: block.cells, valid },
            (Gives::Constant(value), valid) => CellBlock { cells: vec![value; len].into(), valid },
            (Gives::Mask, None) => CellBlock::new(vec![u8::MAX; len]),
            (Gives::Mask, Some(valid)) => {
                CellBlock::new(Vec::from_iter(valid.iter().map(|&flag| u8::from(flag) * u8::MAX))).with_valid(valid)
            }
        }
    }
}

impl VrtBand {
    pub fn new(spec: RasterSpec, cells: Arc<Layer>, mask: Option<Arc<Layer>>, tiles: Arc<OpenTiles>) -> Self {
        Self { spec, cells, mask, tiles, expected: VecDeque::new(), read_ahead: VecDeque::new() }
    }

    fn read(&mut self, window: Window) -> Result<CellBlock> {
        let is_ready = self.read_ahead.iter().any(|(own, _)| *own == window);
        if !is_ready {
            let windows = self.with_next_windows(window);
            self.read_ahead = windows.iter().copied().zip(self.read_together(&windows)?).collect();
        }
        let ready = self.read_ahead.iter().position(|(own, _)| *own == window);
        Ok(ready.and_then(|at| self.read_ahead.remove(at)).expect("it was read just now, or earlier").1)
    }

    fn with_next_windows(&mut self, window: Window) -> Vec<Window> {
        let mut windows = vec![window];
        let Some(place) = self.expected.iter().position(|&own| own == window) else { return windows };
        self.expected.drain(..=place);
        let mut cells = window.cells();
        while windows.len() < MOST_WINDOWS_AHEAD
            && let Some(next) = self.expected.pop_front_if(|next| cells + next.cells() <= MOST_CELLS_AHEAD)
        {
            cells += next.cells();
            windows.push(next);
        }
        windows
    }

    fn read_together(&self, windows: &[Window]) -> Result<Vec<CellBlock>> {
        let mut blocks = self.tiles.paint(&self.cells, windows)?;
        let masks = self.mask.as_ref().map(|mask| self.tiles.paint(mask, windows)).transpose()?;
        for (block, mut mask) in blocks.iter_mut().zip(masks.unwrap_or_default()) {
            mask_missing(&mut mask, Some(Value::Int(0)));
            match (&mut block.valid, mask.valid) {
                (Some(valid), Some(shown)) => valid.iter_mut().zip(shown).for_each(|(own, is_shown)| *own &= is_shown),
                (valid @ None, shown) => *valid = shown,
                (Some(_), None) => {}
            }
        }
        blocks.iter_mut().for_each(|block| nodata::mask_rounded(block, self.spec.nodata));
        Ok(blocks)
    }
}

impl RasterSource for VrtBand {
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
        self.cells.block_shape
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        if self.cells.tiles.iter().any(|tile| tile.link.is_distant()) {
            self.expected = windows.iter().cloned().map(|[rows, cols]| Window::of_ranges(rows, cols)).collect();
        }
    }
}
