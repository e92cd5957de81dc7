//! Windows of cells out of one image.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::block::OpenBlock;
use super::image::{BlockId, Image, failure};
use super::in_parallel;
use super::layout::Layout;
use crate::model::cells::{Cells, Value, with_cells};
use crate::model::error::Result;
use crate::model::nodata;
use crate::model::window::Window;

/// One band of an image, or all its interleaved bands.
pub(super) struct ImageBands {
    pub image: Arc<Image>,
    pub bands: Range<usize>,
    /// What the blocks that a sparse file leaves out hold.
    nodata: Option<Value>,
    /// The blocks that earlier reads left half done, by their place across.
    open: BTreeMap<usize, OpenBlock>,
}

/// The part of one read that one block supplies.
struct Job<'a> {
    id: BlockId,
    first_row: usize,
    /// Counted from the block's left.
    first_col: usize,
    /// A slice for each row.
    out: Vec<&'a mut [u8]>,
    block: Option<OpenBlock>,
    outcome: io::Result<()>,
}

impl ImageBands {
    pub fn new(image: Arc<Image>, band: usize, nodata: Option<Value>) -> Self {
        Self { image, bands: band..band + 1, nodata, open: BTreeMap::new() }
    }

    pub fn all_bands(image: Arc<Image>, nodata: Option<Value>) -> Self {
        Self { bands: 0..image.layout.interleaved(), ..Self::new(image, 0, nodata) }
    }

    /// Where the blocks under a window lie in the file.
    pub fn stored_ranges(&self, window: Window) -> impl Iterator<Item = Range<u64>> {
        let layout = &self.image.layout;
        let downs = blocks_between(window.top, window.bottom, layout.block_rows);
        let acrosses = blocks_between(window.left, window.right, layout.block_cols);
        let band = self.bands.start;
        let ids = downs.flat_map(move |down| acrosses.clone().map(move |across| BlockId { band, down, across }));
        ids.map(|id| self.image.stored_range(id))
    }

    /// The window must lie on the image.
    pub fn read(&mut self, window: Window) -> Result<Cells> {
        let mut cells = Cells::zeroed(self.image.layout.cell_type, window.cells() as usize * self.bands.len());
        if !window.is_empty() {
            self.image.bytes.fetch(self.stored_ranges(window))?;
            with_cells!(&mut cells, cells => self.read_into(window, cells.as_mut_bytes()))?;
        }
        Ok(cells)
    }

    fn read_into(&mut self, window: Window, out: &mut [u8]) -> Result<()> {
        self.open.retain(|_, block| block.unread.end > window.top as usize);
        let mut jobs = self.plan(window, out);
        let image = &*self.image;
        let decoded_bytes = jobs.len() * image.layout.block_rows * image.layout.row_bytes();
        in_parallel(image.threads, &mut jobs, decoded_bytes, |job| {
            job.outcome = job.run(image, &self.bands, self.nodata);
        });
        for job in jobs {
            job.outcome.map_err(|cause| failure(&image.path, &format!("the block at row {}", job.first_row), cause))?;
            self.open.extend(job.block.map(|block| (job.id.across, block)));
        }
        Ok(())
    }

    /// Shares `out` among the blocks under the window.
    fn plan<'a>(&mut self, window: Window, out: &'a mut [u8]) -> Vec<Job<'a>> {
        let layout = &self.image.layout;
        let pixel_bytes = self.bands.len() * layout.cell_type.bytes();
        let acrosses = blocks_between(window.left, window.right, layout.block_cols);
        let mut jobs: Vec<Job> = Vec::new();
        for (row, mut line) in (window.top as usize..).zip(out.chunks_mut(window.width() as usize * pixel_bytes)) {
            if jobs.is_empty() || row % layout.block_rows == 0 {
                jobs.extend(acrosses.clone().map(|across| Job {
                    id: BlockId { band: self.bands.start, down: row / layout.block_rows, across },
                    first_row: row,
                    first_col: (window.left as usize).saturating_sub(across * layout.block_cols),
                    out: Vec::new(),
                    block: self.open.remove(&across).filter(|block| block.unread.contains(&row)),
                    outcome: Ok(()),
                }));
            }
            let first_job = jobs.len() - acrosses.len();
            for job in &mut jobs[first_job..] {
                let len = line.len().min((layout.block_cols - job.first_col) * pixel_bytes);
                job.out.extend(line.split_off_mut(..len));
            }
        }
        jobs
    }
}

/// The blocks of `side` rows or columns that those from `start` up to `end` meet.
pub(super) fn blocks_between(start: i64, end: i64, side: usize) -> Range<usize> {
    start as usize / side..(end as usize).div_ceil(side)
}

impl Job<'_> {
    fn run(&mut self, image: &Image, bands: &Range<usize>, nodata: Option<Value>) -> io::Result<()> {
        let layout = &image.layout;
        if self.block.is_none() {
            self.block = OpenBlock::open(image, self.id, self.first_row)?;
        }
        let Some(mut block) = self.block.take() else {
            let line = nodata::filled(layout.cell_type, self.out[0].len() / layout.cell_type.bytes(), nodata);
            for out in &mut self.out {
                out.copy_from_slice(with_cells!(&line, line => line.as_bytes()));
            }
            return Ok(());
        };
        let row_bytes = block.row_bytes;
        let skipped_bytes = self.first_col * layout.interleaved() * layout.cell_type.bytes();
        let mut rows = self.first_row..self.first_row + self.out.len();
        let mut outs = self.out.iter_mut();
        let mut wide = Vec::new();
        while !rows.is_empty() {
            for (row, out) in block.take_rows(rows.clone())?.chunks_mut(row_bytes).zip(&mut outs) {
                let cells = &layout.decode_row(row, &mut wide).map_err(io::Error::other)?[skipped_bytes..];
                if bands.len() == layout.interleaved() {
                    out.copy_from_slice(&cells[..out.len()]);
                } else {
                    copy_band(cells, bands.start, layout, out);
                }
                rows.start += 1;
            }
        }
        if block.unread.is_empty() {
            return block.finish(image);
        }
        self.block = Some(block);
        Ok(())
    }
}

/// Fills `out` with one band of interleaved cells.
pub(super) fn copy_band(interleaved: &[u8], band: usize, layout: &Layout, out: &mut [u8]) {
    fn copy<const BYTES: usize>(interleaved: &[u8], band: usize, bands: usize, out: &mut [u8]) {
        let cells = interleaved.as_chunks::<BYTES>().0[band..].iter().step_by(bands);
        for (out, cell) in out.as_chunks_mut().0.iter_mut().zip(cells) {
            *out = *cell;
        }
    }
    let copy = match layout.cell_type.bytes() {
        1 => copy::<1>,
        2 => copy::<2>,
        4 => copy::<4>,
        _ => copy::<8>,
    };
    copy(interleaved, band, layout.bands, out);
}
