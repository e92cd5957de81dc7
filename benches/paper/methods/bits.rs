//! `plain-bits`: a row-major array of each cell's rank among the distinct values, in as few bits as that takes.

use std::path::Path;

use super::answer::Cell;
use super::mbrs::{Windows, first_cell};
use crate::Result;
use crate::grid::{Array, Grid, KeyRange, NODATA, Window};
use crate::words::{Packed, Reader, Writer};

pub fn build(path: &Path, array: &Array, distinct: &[i32]) -> Result<()> {
    let nodata = array.cells.contains(&NODATA).then_some(NODATA);
    let keys: Vec<i32> = nodata.into_iter().chain(distinct.iter().copied()).collect();
    let offset = |key: i32| key.abs_diff(distinct[0]) as usize;
    let mut rank_of = vec![0u32; offset(keys[keys.len() - 1]) + 1];
    keys.iter().zip(0..).filter(|&(&key, _)| key != NODATA).for_each(|(&key, rank)| rank_of[offset(key)] = rank);
    let mut ranks = Packed::new(keys.len().next_power_of_two().ilog2());
    array.cells.iter().for_each(|&key| ranks.push(if key == NODATA { 0 } else { rank_of[offset(key)].into() }));
    let mut out = Writer::create(path)?;
    out.put(&keys)?;
    ranks.save(&mut out)?;
    out.finish()
}

pub struct Bits {
    cols: usize,
    keys: Vec<i32>,
    ranks: Packed,
}

impl Bits {
    pub fn load(path: &Path, grid: Grid) -> Result<Self> {
        let mut file = Reader::open(path)?;
        Ok(Self { cols: grid.cols.len, keys: file.take()?, ranks: Packed::load(&mut file)? })
    }

    #[inline(always)]
    fn ranks(&self, window: Window) -> impl Iterator<Item = i32> {
        let cells = (window.top..window.bottom)
            .flat_map(move |row| row * self.cols + window.left..row * self.cols + window.right);
        cells.map(|cell| self.ranks.get(cell) as i32)
    }
}

impl Windows for Bits {
    fn prepare(&self, range: KeyRange) -> KeyRange {
        let low = self.keys.partition_point(|&key| key < range.low) as i32;
        KeyRange { low, high: self.keys.partition_point(|&key| key <= range.high) as i32 - 1 }
    }

    #[inline(always)]
    fn count(&self, window: Window, ranks: KeyRange) -> Result<u64> {
        Ok(self.ranks(window).map(|rank| u64::from(ranks.holds(rank))).sum())
    }

    #[inline(always)]
    fn max(&self, window: Window) -> Result<i32> {
        Ok(self.keys[self.ranks(window).fold(0, i32::max) as usize])
    }

    fn locate(&self, window: Window, key: i32) -> Result<Cell> {
        first_cell(window, key, |row, col| self.keys[self.ranks.get(row * self.cols + col) as usize] == key)
    }
}
