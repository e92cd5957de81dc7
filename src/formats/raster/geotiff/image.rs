//! Rows of cells out of one image of a TIFF file.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tiff_reader::constants::{
    TAG_NEW_SUBFILE_TYPE, TAG_STRIP_BYTE_COUNTS, TAG_STRIP_OFFSETS, TAG_TILE_BYTE_COUNTS, TAG_TILE_OFFSETS,
};
use tiff_reader::{Ifd, OpenOptions, TiffFile};
use zerocopy::IntoBytes;

use super::super::damaged;
use super::codec::{Codec, Stored, Stream};
use super::in_parallel;
use super::layout::{DECODER_BYTES, Layout, integers};
use crate::model::cells::{Cells, Value, with_cells};
use crate::model::error::{AtPath, Error, Result};
use crate::model::nodata;

/// Bits of the NewSubfileType tag.
pub(super) const OVERVIEW: u64 = 1;
pub(super) const MASK: u64 = 4;

pub(super) struct Image {
    pub path: PathBuf,
    pub layout: Layout,
    tiff: Arc<TiffFile>,
    file: Arc<File>,
    index: usize,
    /// Each block's place in the file; empty for those that a sparse file leaves out.
    blocks: Vec<Range<u64>>,
}

impl Image {
    /// The file's first image.
    pub fn open(path: &Path) -> Result<Arc<Self>> {
        let options = OpenOptions { block_cache_bytes: 0, block_cache_slots: 0, ..OpenOptions::default() };
        let tiff = TiffFile::open_with_options(path, options).map_err(|cause| damaged(path, cause))?;
        Self::new(path, Arc::new(tiff), Arc::new(File::open(path).at(path)?), 0)
    }

    /// The index and NewSubfileType of each image in the file.
    pub fn siblings(&self) -> impl Iterator<Item = (usize, u64)> {
        let kind = |ifd| integers(ifd, TAG_NEW_SUBFILE_TYPE).first().copied().unwrap_or(0);
        self.tiff.ifds().iter().map(kind).enumerate()
    }

    pub fn sibling(&self, index: usize) -> Result<Arc<Self>> {
        Self::new(&self.path, self.tiff.clone(), self.file.clone(), index)
    }

    fn new(path: &Path, tiff: Arc<TiffFile>, file: Arc<File>, index: usize) -> Result<Arc<Self>> {
        let ifd = tiff.ifd(index).map_err(|_| damaged(path, "it holds no image"))?;
        let layout = Layout::new(path, ifd, tiff.byte_order())?;
        let blocks = block_ranges(ifd, &layout, tiff.source().len()).map_err(|cause| damaged(path, cause))?;
        Ok(Arc::new(Self { path: path.into(), layout, tiff, file, index, blocks }))
    }

    pub fn ifd(&self) -> &Ifd {
        &self.tiff.ifds()[self.index]
    }

    /// Starts on the block that holds `band` at this place. `None` if the file leaves it out.
    fn open_block(&self, band: usize, down: usize, across: usize) -> io::Result<Option<OpenBlock>> {
        let layout = &self.layout;
        let range = self.blocks[layout.block_index(band, down, across)].clone();
        if range.is_empty() {
            return Ok(None);
        }
        let (top, left) = (down * layout.block_rows, across * layout.block_cols);
        let rows = layout.block_rows.min(layout.rows - top);
        let (stream, row_bytes): (Stream, _) = if layout.codec.decodes_whole() {
            let cols = layout.block_cols.min(layout.cols - left);
            let cells = match layout.interleaved() {
                1 => self.tiff.read_band_window_bytes_from_ifd(self.ifd(), band, top, left, rows, cols),
                _ => self.tiff.read_window_bytes_from_ifd(self.ifd(), top, left, rows, cols),
            };
            let row_bytes = cols * layout.interleaved() * layout.cell_type.bytes();
            (Box::new(Cursor::new(cells.map_err(io::Error::other)?)), row_bytes)
        } else {
            let stored = Stored { file: self.file.clone(), range, bits_reversed: self.ifd().fill_order() == 2 };
            (layout.codec.stream(stored)?, layout.row_bytes())
        };
        let mut block = OpenBlock { stream, row_bytes, unread: top..top + rows };
        if layout.block_rows * row_bytes < DECODER_BYTES {
            let mut bytes = vec![0; rows * row_bytes];
            block.stream.read_exact(&mut bytes)?;
            block.finish(layout)?;
            block.stream = Box::new(Cursor::new(bytes));
        }
        Ok(Some(block))
    }
}

fn block_ranges(ifd: &Ifd, layout: &Layout, file_len: u64) -> Result<Vec<Range<u64>>, String> {
    let either = |tile_tag, strip_tag| integers(ifd, if ifd.tag(tile_tag).is_some() { tile_tag } else { strip_tag });
    let offsets = either(TAG_TILE_OFFSETS, TAG_STRIP_OFFSETS);
    let lengths = either(TAG_TILE_BYTE_COUNTS, TAG_STRIP_BYTE_COUNTS);
    if offsets.len() < layout.blocks() || (1..layout.blocks()).contains(&lengths.len()) {
        let (rows, cols, blocks) = (layout.rows, layout.cols, layout.blocks());
        return Err(format!("{rows} x {cols} cells take {blocks} blocks, and it lists fewer"));
    }
    let range = |(index, &start): (usize, &u64)| match lengths.get(index) {
        _ if start == 0 => Ok(0..0),
        // Old writers leave the length of a lone strip out, or at zero.
        Some(0) if offsets.len() > 1 => Ok(0..0),
        _ if start >= file_len => Err(format!("block {index} lies past its end")),
        None | Some(0) => Ok(start..file_len),
        Some(&length) => Ok(start..start.saturating_add(length).min(file_len)),
    };
    offsets.iter().enumerate().take(layout.blocks()).map(range).collect()
}

/// A block that is being read from top to bottom.
struct OpenBlock {
    stream: Stream,
    row_bytes: usize,
    /// Rows of the image.
    unread: Range<usize>,
}

impl OpenBlock {
    /// Reads past the padding to the checksum, so that damage is not taken for data.
    fn finish(&mut self, layout: &Layout) -> io::Result<()> {
        if matches!(layout.codec, Codec::Deflate | Codec::Zstd) {
            let most = (layout.block_rows * self.row_bytes) as u64;
            io::copy(&mut self.stream.by_ref().take(most), &mut io::sink())?;
        }
        Ok(())
    }
}

/// One band of an image, or all its interleaved bands, with the blocks that the last read left half done.
pub(super) struct Plane {
    pub image: Arc<Image>,
    pub samples: Range<usize>,
    /// What the blocks that a sparse file leaves out hold.
    nodata: Option<Value>,
    /// One for each block across.
    open: Vec<Option<OpenBlock>>,
}

/// The part of one read that one block supplies.
struct Job<'a> {
    across: usize,
    first_row: usize,
    out: Vec<&'a mut [u8]>,
    block: Option<OpenBlock>,
    outcome: io::Result<()>,
}

impl Plane {
    pub fn new(image: Arc<Image>, band: usize, nodata: Option<Value>) -> Self {
        Self { image, samples: band..band + 1, nodata, open: Vec::new() }
    }

    pub fn all_bands(image: Arc<Image>, nodata: Option<Value>) -> Self {
        Self { samples: 0..image.layout.interleaved(), ..Self::new(image, 0, nodata) }
    }

    pub fn read(&mut self, rows: Range<usize>) -> Result<Cells> {
        let layout = &self.image.layout;
        let mut cells = Cells::zeroed(layout.cell_type, rows.len() * layout.cols * self.samples.len());
        with_cells!(&mut cells, cells => self.read_into(rows, cells.as_mut_bytes()))?;
        Ok(cells)
    }

    fn read_into(&mut self, rows: Range<usize>, out: &mut [u8]) -> Result<()> {
        let layout = &self.image.layout;
        let (blocks_across, total) = (layout.blocks_across(), out.len());
        let pixel_bytes = self.samples.len() * layout.cell_type.bytes();
        let mut carried = std::mem::take(&mut self.open).into_iter();
        let mut jobs = Vec::new();
        for (row, line) in rows.clone().zip(out.chunks_mut(layout.cols * pixel_bytes)) {
            if row == rows.start || row % layout.block_rows == 0 {
                jobs.extend((0..blocks_across).map(|across| {
                    let block = carried.next().flatten().filter(|block| block.unread.contains(&row));
                    Job { across, first_row: row, out: Vec::new(), block, outcome: Ok(()) }
                }));
            }
            let pieces = line.chunks_mut(layout.block_cols * pixel_bytes);
            jobs.iter_mut().rev().zip(pieces.rev()).for_each(|(job, piece)| job.out.push(piece));
        }
        in_parallel(&mut jobs, total, |job| job.outcome = job.run(&self.image, &self.samples, self.nodata));
        let last_row_of_jobs = jobs.len().saturating_sub(blocks_across);
        for (index, job) in jobs.into_iter().enumerate() {
            job.outcome.map_err(|cause| match cause.raw_os_error() {
                Some(_) => Error::io(&self.image.path, cause),
                None => damaged(&self.image.path, format_args!("the block at row {}: {cause}", job.first_row)),
            })?;
            if index >= last_row_of_jobs {
                self.open.push(job.block);
            }
        }
        Ok(())
    }
}

impl Job<'_> {
    fn run(&mut self, image: &Image, samples: &Range<usize>, nodata: Option<Value>) -> io::Result<()> {
        let layout = &image.layout;
        if self.block.is_none() {
            self.block = image.open_block(samples.start, self.first_row / layout.block_rows, self.across)?;
        }
        let Some(block) = &mut self.block else {
            let line = nodata::filled(layout.cell_type, self.out[0].len() / layout.cell_type.bytes(), nodata);
            with_cells!(&line, line => self.out.iter_mut().for_each(|out| out.copy_from_slice(line.as_bytes())));
            return Ok(());
        };
        let skipped = (self.first_row - block.unread.start) * block.row_bytes;
        io::copy(&mut block.stream.by_ref().take(skipped as u64), &mut io::sink())?;
        // Decoders are much faster on many rows at a time.
        let batch_rows = (DECODER_BYTES / block.row_bytes).clamp(1, self.out.len());
        let (mut batch, mut wide) = (vec![0; batch_rows * block.row_bytes], Vec::new());
        for outs in self.out.chunks_mut(batch_rows) {
            let batch = &mut batch[..outs.len() * block.row_bytes];
            block.stream.read_exact(batch)?;
            for (row, out) in batch.chunks_mut(block.row_bytes).zip(outs) {
                let cells = layout.decode_row(row, &mut wide).map_err(io::Error::other)?;
                if samples.len() == layout.interleaved() {
                    out.copy_from_slice(&cells[..out.len()]);
                } else {
                    copy_band(cells, samples.start, layout, out);
                }
            }
        }
        block.unread.start = self.first_row + self.out.len();
        if block.unread.is_empty() {
            block.finish(layout)?;
            self.block = None;
        }
        Ok(())
    }
}

/// Fills `out` with one band of interleaved cells.
pub(super) fn copy_band(interleaved: &[u8], band: usize, layout: &Layout, out: &mut [u8]) {
    fn copy<const BYTES: usize>(interleaved: &[u8], band: usize, bands: usize, out: &mut [u8]) {
        let cells = interleaved.as_chunks::<BYTES>().0[band..].iter().step_by(bands);
        out.as_chunks_mut().0.iter_mut().zip(cells).for_each(|(out, cell)| *out = *cell);
    }
    let copy = match layout.cell_type.bytes() {
        1 => copy::<1>,
        2 => copy::<2>,
        4 => copy::<4>,
        _ => copy::<8>,
    };
    copy(interleaved, band, layout.bands, out);
}
