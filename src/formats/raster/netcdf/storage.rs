//! A local file's bytes, and arrays that lie in them as they are.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::super::damaged;
use crate::formats::cf::boxes::{self, length};
use crate::model::cells::{CellType, Cells};
use crate::model::error::{AtPath, Result};
use crate::system::Positioned;

/// The file is read and not mapped, so that one which is cut short meanwhile is an error like any other.
pub(crate) struct Bytes {
    /// What messages call it.
    pub path: PathBuf,
    pub file: File,
    pub len: u64,
}

impl Bytes {
    pub fn new(path: &Path, file: File) -> Result<Self> {
        Ok(Self { path: path.into(), len: file.metadata().at(path)?.len(), file })
    }

    /// Refuses a claimed place before anything is allocated for it.
    pub fn check(&self, offset: u64, len: u64) -> Result<()> {
        match offset.checked_add(len) {
            Some(end) if end <= self.len => Ok(()),
            _ => Err(damaged(&self.path, format!("it has {} bytes, and {len} are wanted from {offset}", self.len))),
        }
    }

    pub fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        self.check(offset, out.len() as u64)?;
        self.file.read_exact_at(out, offset).at(&self.path)
    }
}

/// An array whose cells lie in order. Only its first dimension may have gaps, as a classic file's records do.
pub(super) struct Contiguous {
    pub offset: u64,
    pub shape: Vec<u64>,
    /// The bytes from one index of the first dimension to the next, where there are gaps.
    pub record_bytes: Option<u64>,
    pub cell_type: CellType,
}

impl Contiguous {
    pub fn read(&self, bytes: &Bytes, slab: &[Range<u64>]) -> Result<Cells> {
        let size = self.cell_type.bytes() as u64;
        let dense_stride = |dim: usize| boxes::product(self.shape[dim + 1..].iter().copied()).saturating_mul(size);
        let mut strides: Vec<u64> = (0..slab.len()).map(dense_stride).collect();
        if let (Some(stride), Some(record_bytes)) = (strides.first_mut(), self.record_bytes) {
            *stride = record_bytes;
        }
        let mut span = size;
        for (len, stride) in self.shape.iter().zip(&strides) {
            span = span.saturating_add(len.saturating_sub(1).saturating_mul(*stride));
        }
        bytes.check(self.offset, span)?;

        // One read takes the last dimensions for as long as their cells follow each other.
        let mut outer = slab.len();
        let mut run_bytes = size;
        while outer > 0 && strides[outer - 1] == run_bytes {
            outer -= 1;
            run_bytes *= length(&slab[outer]);
        }
        let within_run: u64 = (outer..slab.len()).map(|dim| slab[dim].start * strides[dim]).sum();
        let mut cells = Cells::zeroed(self.cell_type, boxes::volume(slab) as usize);
        let runs = boxes::bytes_mut(&mut cells).chunks_exact_mut(run_bytes as usize);
        for (place, run) in boxes::places(&slab[..outer]).zip(runs) {
            let start: u64 = place.iter().zip(&strides).map(|(index, stride)| index * stride).sum();
            bytes.read(self.offset + start + within_run, run)?;
        }
        Ok(cells)
    }
}

/// Turns cells that were copied from a file into numbers, or back.
pub(crate) fn in_native_order(mut cells: Cells, is_big_endian: bool) -> Cells {
    if is_big_endian != cfg!(target_endian = "big") {
        boxes::reverse_words(cells.cell_type().bytes(), boxes::bytes_mut(&mut cells));
    }
    cells
}
