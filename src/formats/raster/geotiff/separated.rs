//! Many interleaved bands, decoded once into a temporary file that holds them apart.
//!
//! The image is cut into *slabs*, a block wide and a few rows high. A slab is separated when the first band asks
//! for it, so a query on a few features separates little.

use std::collections::HashMap;
use std::env::temp_dir;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::image::Image;
use super::plane::{ImageBands, blocks_between, copy_band};
use crate::model::cells::{Cells, Value, with_cells};
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;
use crate::model::window::Window;
use crate::system::Positioned;

/// The most that a row of slabs holds.
const BATCH_BYTES: usize = 16 << 20;
const MOST_SLAB_ROWS: usize = 256;

pub(super) struct Separated {
    all_bands: ImageBands,
    monitor: Monitor,
    slab_rows: usize,
    file: File,
    file_len: u64,
    /// Where the first band of each slab starts, by its place down and across.
    starts: HashMap<[usize; 2], u64>,
}

impl Separated {
    pub fn new(image: Arc<Image>, nodata: Option<Value>, monitor: Monitor) -> Result<Self> {
        let layout = &image.layout;
        let slab_rows =
            (BATCH_BYTES / (layout.cols * layout.bands * layout.cell_type.bytes())).clamp(1, MOST_SLAB_ROWS);
        let file = tempfile::tempfile().at(&temp_dir())?;
        let all_bands = ImageBands::all_bands(image, nodata);
        Ok(Self { all_bands, monitor, slab_rows, file, file_len: 0, starts: HashMap::new() })
    }

    pub fn read(&mut self, band: usize, window: Window) -> Result<Cells> {
        let layout = &self.all_bands.image.layout;
        let cell_bytes = layout.cell_type.bytes();
        let acrosses = blocks_between(window.left, window.right, layout.block_cols);
        let mut cells = Cells::zeroed(layout.cell_type, window.cells() as usize);
        if window.is_empty() {
            return Ok(cells);
        }
        let out = with_cells!(&mut cells, cells => cells.as_mut_bytes());
        let mut bytes = Vec::new();
        for down in blocks_between(window.top, window.bottom, self.slab_rows) {
            self.separate(down, acrosses.clone())?;
            for across in acrosses.clone() {
                let slab = self.slabs(down, across..across + 1);
                bytes.resize(slab.cells() as usize * cell_bytes, 0);
                let start = self.starts[&[down, across]] + (band * bytes.len()) as u64;
                self.file.read_exact_at(&mut bytes, start).at(&temp_dir())?;
                for [from, to] in slab.shared_runs(window) {
                    out[to.start * cell_bytes..to.end * cell_bytes]
                        .copy_from_slice(&bytes[from.start * cell_bytes..from.end * cell_bytes]);
                }
            }
        }
        Ok(cells)
    }

    /// The cells of some slabs side by side.
    fn slabs(&self, down: usize, acrosses: Range<usize>) -> Window {
        let layout = &self.all_bands.image.layout;
        let rows = (down * self.slab_rows) as i64..layout.rows.min((down + 1) * self.slab_rows) as i64;
        let cols =
            (acrosses.start * layout.block_cols) as i64..layout.cols.min(acrosses.end * layout.block_cols) as i64;
        Window::new(rows, cols)
    }

    /// Puts those of these slabs into the file that are not yet there.
    fn separate(&mut self, down: usize, acrosses: Range<usize>) -> Result<()> {
        let missing: Vec<usize> = acrosses.filter(|&across| !self.starts.contains_key(&[down, across])).collect();
        let (Some(&first), Some(&last)) = (missing.first(), missing.last()) else { return Ok(()) };
        self.monitor.check()?;
        let window = self.slabs(down, first..last + 1);
        let cells = self.all_bands.read(window)?;
        let interleaved = with_cells!(&cells, cells => cells.as_bytes());
        let layout = &self.all_bands.image.layout;
        let cell_bytes = layout.cell_type.bytes();
        for across in missing {
            let slab = self.slabs(down, across..across + 1);
            let band_bytes = slab.cells() as usize * cell_bytes;
            let mut apart = vec![0; band_bytes * layout.bands];
            for (band, out) in apart.chunks_mut(band_bytes).enumerate() {
                for [from, to] in window.shared_runs(slab) {
                    let pixels = &interleaved[from.start * layout.bands * cell_bytes..];
                    copy_band(pixels, band, layout, &mut out[to.start * cell_bytes..to.end * cell_bytes]);
                }
            }
            self.file.write_all_at(&apart, self.file_len).at(&temp_dir())?;
            self.starts.insert([down, across], self.file_len);
            self.file_len += apart.len() as u64;
        }
        Ok(())
    }
}
