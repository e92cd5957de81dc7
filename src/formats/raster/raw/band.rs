//! Reads windows of one band of a raw grid.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::super::ByteRanges;
use super::super::netcdf::in_native_order;
use super::Layout;
use crate::formats::cf::boxes;
use crate::model::cells::{CellBlock, Cells};
use crate::model::error::{AtPath, Result};
use crate::model::nodata;
use crate::model::source::{RasterSource, RasterSpec};
use crate::support::locked;

/// Rows with no more than this between them are read as one range.
const LONGEST_LOCAL_GAP: u64 = 4 << 10;
const LONGEST_DISTANT_GAP: u64 = 64 << 10;
/// About how much is read at once.
const BATCH_BYTES: u64 = 16 << 20;
const MOST_ROWS_AT_ONCE: u64 = 1024;

pub(super) struct LocalFile {
    path: PathBuf,
    size: u64,
    file: Mutex<File>,
}

impl LocalFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).at(path)?;
        Ok(Self { path: path.into(), size: file.metadata().at(path)?.len(), file: file.into() })
    }
}

impl ByteRanges for LocalFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        let mut file = locked(&self.file);
        let mut read = |range: &Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.seek(SeekFrom::Start(range.start))?;
            file.read_exact(&mut bytes).map(|()| bytes)
        };
        ranges.iter().map(|range| read(range).at(&self.path)).collect()
    }
}

pub(super) struct RawBand {
    spec: RasterSpec,
    /// It has been checked to hold every cell.
    file: Arc<dyn ByteRanges>,
    /// With the start of this band.
    layout: Layout,
    longest_gap: u64,
}

impl RawBand {
    pub fn new(spec: RasterSpec, file: Arc<dyn ByteRanges>, mut layout: Layout, band: usize, is_distant: bool) -> Self {
        layout.start += band as u64 * layout.strides[0];
        Self { spec, file, layout, longest_gap: if is_distant { LONGEST_DISTANT_GAP } else { LONGEST_LOCAL_GAP } }
    }

    fn read(&self, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let Layout { start, strides: [_, row_stride, col_stride], is_big_endian, .. } = self.layout;
        let (size, width) = (self.spec.cell_type.bytes(), cols.end - cols.start);
        let mut cells = Cells::zeroed(self.spec.cell_type, (boxes::length(&rows) * width) as usize);
        if cells.is_empty() {
            return Ok(CellBlock::new(cells));
        }
        let span = (width - 1) * col_stride + size as u64;
        let start_of = |row: u64| start + row * row_stride + cols.start * col_stride;
        let are_joined = row_stride.saturating_sub(span) <= self.longest_gap;
        let batch = (BATCH_BYTES / if are_joined { row_stride } else { span }).clamp(1, MOST_ROWS_AT_ONCE);
        let mut lines = boxes::bytes_mut(&mut cells).chunks_exact_mut(width as usize * size);
        for first in rows.clone().step_by(batch as usize) {
            let end = rows.end.min(first + batch);
            let rows_in_range = if are_joined { end - first } else { 1 };
            let range = |row: u64| start_of(row)..start_of(row + rows_in_range - 1) + span;
            let ranges = Vec::from_iter((first..end).step_by(rows_in_range as usize).map(range));
            for bytes in self.file.read_ranges(&ranges)? {
                for (row, line) in bytes.chunks(row_stride as usize).zip(&mut lines) {
                    copy_cells(row, col_stride as usize, size, line);
                }
            }
        }
        let mut block = CellBlock::new(in_native_order(cells, is_big_endian));
        nodata::mask_rounded(&mut block, self.spec.nodata);
        Ok(block)
    }
}

/// Fills `line` with cells of `size` bytes, which lie `stride` apart in `row`.
fn copy_cells(row: &[u8], stride: usize, size: usize, line: &mut [u8]) {
    if stride == size {
        return line.copy_from_slice(&row[..line.len()]);
    }
    for (cell, stored) in line.chunks_exact_mut(size).zip(row.chunks(stride)) {
        cell.copy_from_slice(&stored[..size]);
    }
}

impl RasterSource for RawBand {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read(first..first + count, 0..self.spec.cols)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.read(rows, cols).map(Some)
    }

    fn block_shape(&self) -> [u64; 2] {
        // Columns that are this near each other come in one read anyway.
        [1, (self.longest_gap / self.layout.strides[2]).clamp(2, self.spec.cols.max(2))]
    }
}
