//! `plain-ints`: a simple loop over a row-major array of 32-bit integers.

use std::path::Path;

use memmap2::MmapMut;

use super::answer::{Cell, Listing};
use super::mbrs::{Windows, first_cell};
use crate::Result;
use crate::grid::{Array, Grid, KeyRange, NODATA, Window};
use crate::words::{Reader, Writer};

pub fn build(path: &Path, array: &Array) -> Result<()> {
    let mut out = Writer::create(path)?;
    out.put(&array.cells)?;
    out.finish()
}

/// Keys in a vector.
pub const LANES: usize = 8;

/// The file's next array, which must fill the grid, and a vector's room after it.
pub fn load_on_huge_pages(file: &mut Reader, grid: Grid) -> Result<MmapMut> {
    let cells = file.next_len()?;
    if cells != grid.rows.len * grid.cols.len {
        return Err("the array does not fill its grid".into());
    }
    let mut memory = MmapMut::map_anon((cells + LANES) * size_of::<i32>())?;
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    file.fill(&mut memory[..cells * size_of::<i32>()])?;
    Ok(memory)
}

pub struct Ints {
    pub cols: usize,
    pub cells: Vec<i32>,
}

impl Ints {
    pub fn load(path: &Path, grid: Grid) -> Result<Self> {
        Ok(Self { cols: grid.cols.len, cells: Reader::open(path)?.take()? })
    }

    #[inline(always)]
    fn rows(&self, window: Window) -> impl Iterator<Item = &[i32]> {
        (window.top..window.bottom)
            .map(move |row| &self.cells[row * self.cols + window.left..row * self.cols + window.right])
    }
}

#[inline(always)]
pub fn count(cells: &[i32], range: KeyRange) -> u64 {
    // A 32-bit sum keeps the vectorised loop in 32-bit lanes.
    cells.iter().map(|&key| u32::from(range.holds(key))).sum::<u32>().into()
}

#[inline(always)]
pub fn max(so_far: i32, cells: &[i32]) -> i32 {
    cells.iter().copied().fold(so_far, i32::max)
}

impl Windows for Ints {
    #[inline(always)]
    fn count(&self, window: Window, range: KeyRange) -> Result<u64> {
        Ok(self.rows(window).map(|row| count(row, range)).sum())
    }

    #[inline(always)]
    fn max(&self, window: Window) -> Result<i32> {
        Ok(self.rows(window).fold(NODATA, max))
    }

    fn list(&self, fid: u32, window: Window, range: KeyRange, listing: &mut Listing) -> Result<()> {
        listing.add_window(fid, &self.cells, self.cols, window, range);
        Ok(())
    }

    fn locate(&self, window: Window, key: i32) -> Result<Cell> {
        first_cell(window, key, |row, col| self.cells[row * self.cols + col] == key)
    }
}
