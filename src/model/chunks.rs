//! Cells that a question can read straight from where they are: on any thread, in any order and as often as it likes.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::cells::CellBlock;
use super::error::Result;
use super::series::{SeriesSource, SeriesSpec};
use super::source::{OwnSource, RasterSource, RasterSpec};
use super::window::Window;

/// How many distant files are opened or read at once, however many cores there are. Their threads mostly wait.
pub(crate) const DISTANT_FILES_AT_ONCE: usize = 16;

/// A raster is a series of one step.
pub(crate) trait ChunkSource: Send + Sync {
    fn spec(&self) -> &SeriesSpec;

    /// Step by step and row by row. The steps lie in one stretch.
    fn read(&self, steps: Range<u64>, window: Window) -> Result<CellBlock>;

    /// Whether threads gain by reading different steps at once.
    fn reads_steps_side_by_side(&self) -> bool {
        false
    }

    /// Whether its steps are in distant files, so that reading them is mostly waiting.
    fn waits_on_servers(&self) -> bool {
        false
    }

    /// Whether a tall chunk can be read a band of rows at a time, with no row decoded twice.
    fn reads_parts_of_chunks(&self) -> bool {
        false
    }

    /// Tells a source that is slow to ask of a read that is about to come, so that it can fetch for several at once.
    fn expect_read(&self, _steps: Range<u64>, _window: Window) {}

    /// See [`RasterSource::expect_windows`].
    fn expect_windows(&self, _windows: &[Window]) {}
}

/// Lets threads take turns with a raster's source.
pub(crate) struct RasterChunks {
    spec: SeriesSpec,
    reading: Mutex<SourceInUse>,
}

struct SourceInUse {
    source: OwnSource,
    /// Set once the source has said that it reads only whole rows: where the next read of them starts.
    next_row: Option<u64>,
}

impl RasterChunks {
    pub fn new(source: OwnSource) -> Self {
        let raster = source.spec().clone();
        // A source that names no blocks may read only whole rows.
        let [rows, cols] = Some(source.block_shape()).filter(|&shape| shape != [1, 1]).unwrap_or([1, raster.cols]);
        Self {
            spec: SeriesSpec::new(raster, 1).with_chunks(1, rows, cols),
            reading: Mutex::new(SourceInUse { source, next_row: None }),
        }
    }

    fn reading(&self) -> MutexGuard<'_, SourceInUse> {
        self.reading.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ChunkSource for RasterChunks {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&self, _: Range<u64>, window: Window) -> Result<CellBlock> {
        /// Rows that are passed over are read this many cells at a time.
        const SKIPPED_CELLS: u64 = 1 << 20;
        let SourceInUse { source, next_row } = &mut *self.reading();
        let [rows, cols] = window.ranges();
        if next_row.is_none()
            && let Some(block) = source.read_window(rows.clone(), cols)?
        {
            return Ok(block);
        }
        // Such a source is read from the top, without gaps.
        let width = self.spec.raster.cols;
        let mut row = next_row.replace(u64::MAX).filter(|&next| next <= rows.start).unwrap_or(0);
        while row < rows.start {
            let count = (rows.start - row).min(SKIPPED_CELLS.div_ceil(width));
            source.read_rows(row, count)?;
            row += count;
        }
        let block = source.read_rows(rows.start, rows.end - rows.start)?;
        *next_row = Some(rows.end);
        let whole_rows = Window::of_ranges(rows, 0..width);
        // A block of the wrong size is left for the caller to refuse.
        let fits = |len: usize| len as u64 == whole_rows.cells();
        let is_sound = fits(block.cells.len()) && block.valid.as_ref().is_none_or(|valid| fits(valid.len()));
        Ok(if window == whole_rows || !is_sound { block } else { block.cropped(whole_rows, window) })
    }

    fn reads_parts_of_chunks(&self) -> bool {
        true
    }

    fn expect_windows(&self, windows: &[Window]) {
        self.reading().source.expect_windows(&windows.iter().map(|window| window.ranges()).collect::<Vec<_>>());
    }
}

/// The source itself, as a builder reads it.
impl RasterSource for Arc<RasterChunks> {
    fn spec(&self) -> &RasterSpec {
        &self.spec.raster
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.reading().source.read_rows(first, count)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.reading().source.read_window(rows, cols)
    }

    fn block_shape(&self) -> [u64; 2] {
        self.reading().source.block_shape()
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        self.reading().source.expect_windows(windows);
    }
}

/// Rasters on one grid as the steps of a series.
pub(crate) struct BandChunks {
    spec: SeriesSpec,
    bands: Vec<Arc<dyn ChunkSource>>,
}

impl BandChunks {
    /// `spec` has their times or labels.
    pub fn new(spec: SeriesSpec, bands: Vec<Arc<dyn ChunkSource>>) -> Self {
        Self {
            spec: SeriesSpec { stretches: bands.iter().map(|band| band.spec().stretches[0]).collect(), ..spec },
            bands,
        }
    }
}

impl ChunkSource for BandChunks {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&self, steps: Range<u64>, window: Window) -> Result<CellBlock> {
        self.bands[steps.start as usize].read(0..1, window)
    }

    fn reads_parts_of_chunks(&self) -> bool {
        true
    }

    fn expect_windows(&self, windows: &[Window]) {
        self.bands.iter().for_each(|band| band.expect_windows(windows));
    }
}

/// Any chunks as the builders read them.
pub(crate) struct InTurn(pub Arc<dyn ChunkSource>);

impl RasterSource for InTurn {
    fn spec(&self) -> &RasterSpec {
        &self.0.spec().raster
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.0.read(0..1, Window::of_ranges(first..first + count, 0..self.0.spec().raster.cols))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.0.read(0..1, Window::of_ranges(rows, cols)).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        let [_, rows, cols] = self.0.spec().stretches[0].chunk;
        [rows, cols]
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        self.0.expect_windows(
            &windows.iter().cloned().map(|[rows, cols]| Window::of_ranges(rows, cols)).collect::<Vec<_>>(),
        );
    }
}

impl SeriesSource for InTurn {
    fn spec(&self) -> &SeriesSpec {
        self.0.spec()
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.0.read(steps, Window::of_ranges(rows, cols))
    }
}
