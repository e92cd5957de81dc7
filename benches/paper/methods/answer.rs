//! What a query returns, and the parts of making it that all baselines share.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use k2store::{Candidate, Ranked};

use super::tuned;
use crate::grid::{KeyRange, Keys, NODATA, Window};

/// A row of the join, laid out as the engine's.
#[derive(Clone, Copy, Default)]
pub struct Row {
    fid: u64,
    cells: u64,
    is_definitive: bool,
}

/// A cell. The greater of two has the higher key, or else comes first by row and column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub key: i32,
    pub place: Reverse<(u32, u32)>,
}

impl Cell {
    pub fn new(key: i32, row: usize, col: usize) -> Self {
        Self { key, place: Reverse((row as u32, col as u32)) }
    }
}

/// Each side's rows as it makes them, so that no conversion is timed.
pub enum Answer {
    Candidates(Vec<Candidate>),
    Rows(Vec<Row>),
    Ranked(Vec<Ranked>),
    Top(Vec<(u32, Cell)>),
    /// What is left of a [`Listing`].
    Listed {
        cells: usize,
        checksum: u64,
    },
}

impl Answer {
    /// The number of rows, and a hash of their every field in order.
    pub fn digest(&self, keys: Keys) -> (usize, u64) {
        fn of<T>(rows: &[T], fields: impl Fn(&T) -> [u64; 2]) -> (usize, u64) {
            let mut hasher = DefaultHasher::new();
            rows.iter().for_each(|row| fields(row).hash(&mut hasher));
            (rows.len(), hasher.finish())
        }
        let joined = |fid: u64, cells, is_definitive| [fid << 1 | u64::from(is_definitive), cells];
        let ranked = |fid: u64, key: i32, row: u64, col: u64| [fid << 32 | u64::from(key as u32), row << 32 | col];
        match self {
            Self::Listed { cells, checksum } => (*cells, *checksum),
            Self::Candidates(rows) => of(rows, |row| joined(row.fid, row.cells, row.is_definitive)),
            Self::Rows(rows) => of(rows, |row| joined(row.fid, row.cells, row.is_definitive)),
            Self::Ranked(rows) => of(rows, |row| ranked(row.fid, keys.key(row.value.to_f64()), row.row, row.col)),
            Self::Top(rows) => of(rows, |&(fid, Cell { key, place: Reverse((row, col)) })| {
                ranked(fid.into(), key, row.into(), col.into())
            }),
        }
    }
}

/// The join's rows in the order in which they are found.
pub struct Hits {
    found: Vec<(u32, bool, u64)>,
    features: usize,
}

impl Hits {
    pub fn new(features: usize) -> Self {
        Self { found: Vec::with_capacity(features), features }
    }

    /// Of a box's `area` cells on the raster, `cells` are in range. As in the engine, a miss is dropped without a branch.
    #[inline(always)]
    pub fn add(&mut self, fid: u32, cells: u64, area: u64, is_whole: bool) {
        self.found.push((fid, is_whole & (cells == area), cells));
        self.found.truncate(self.found.len() - usize::from(cells == 0));
    }

    /// The engine's sort: a row's place is the rank of its fid in a bitmap of all that were found.
    pub fn by_fid(mut self) -> Answer {
        let row = |&(fid, is_definitive, cells): &(u32, bool, u64)| Row { fid: fid.into(), cells, is_definitive };
        let mut is_found = vec![0u64; self.features.div_ceil(64)];
        if self.found.len() < is_found.len() / 8 {
            self.found.sort_unstable_by_key(|hit| hit.0);
            return Answer::Rows(self.found.iter().map(row).collect());
        }
        tuned(
            #[inline(always)]
            || {
                self.found.iter().for_each(|&(fid, ..)| is_found[fid as usize / 64] |= 1 << (fid % 64));
                let mut before = vec![0; is_found.len()];
                let mut ones = 0;
                for (before, word) in before.iter_mut().zip(&is_found) {
                    *before = ones;
                    ones += word.count_ones();
                }
                let mut rows = vec![Row::default(); self.found.len()];
                for hit in &self.found {
                    let word = hit.0 as usize / 64;
                    let below = (1 << (hit.0 % 64)) - 1;
                    rows[(before[word] + (is_found[word] & below).count_ones()) as usize] = row(hit);
                }
                Answer::Rows(rows)
            },
        )
    }
}

/// The fid, row and column of each cell of a join, in any order. There may be hundreds of millions, so they are
/// written to a small buffer, which is summed up whenever it fills.
pub struct Listing {
    buffer: Box<[[u32; 4]; Self::CAPACITY]>,
    len: usize,
    cells: usize,
    checksum: u64,
}

impl Listing {
    const CAPACITY: usize = 2048;
    /// The most cells that are added between two looks at the room that is left.
    const RUN: usize = Self::CAPACITY / 2;

    pub fn new() -> Self {
        Self { buffer: Box::new([[0; 4]; _]), len: 0, cells: 0, checksum: 0 }
    }

    /// Adds those of a row's cells that are wanted, with no branch on it.
    #[inline(always)]
    pub fn add_row(&mut self, fid: u32, row: usize, cols: Range<usize>, is_wanted: impl Fn(usize) -> bool) {
        for left in cols.clone().step_by(Self::RUN) {
            if self.len >= Self::RUN {
                self.drain();
            }
            let mut len = self.len;
            for col in left..cols.end.min(left + Self::RUN) {
                self.buffer[len % Self::CAPACITY] = [fid, row as u32, col as u32, 0];
                len += usize::from(is_wanted(col));
            }
            self.len = len;
        }
    }

    /// Adds the cells in range of a window on an array.
    #[inline(always)]
    pub fn add_window(&mut self, fid: u32, cells: &[i32], stride: usize, window: Window, range: KeyRange) {
        for row in window.top..window.bottom {
            let keys = &cells[row * stride..][..window.right];
            self.add_row(fid, row, window.left..window.right, |col| range.holds(keys[col]));
        }
    }

    #[inline(never)]
    fn drain(&mut self) {
        for &[fid, row, col, _] in &self.buffer[..self.len] {
            self.checksum = self.checksum.wrapping_add(u64::from(fid + 1) * u64::from(row << 16 ^ col));
        }
        self.cells += self.len;
        self.len = 0;
    }

    pub fn finish(mut self) -> Answer {
        self.drain();
        Answer::Listed { cells: self.cells, checksum: self.checksum }
    }
}

/// The `k` best boxes so far, by key and then by lower fid.
pub struct Leaders {
    k: usize,
    /// The worst on top. The last field is the box's position in the R-tree.
    heap: BinaryHeap<(Reverse<i32>, u32, usize)>,
    /// No lower key can enter.
    pub floor: i32,
}

impl Leaders {
    pub fn new(k: usize) -> Self {
        Self { k, heap: BinaryHeap::with_capacity(k + 1), floor: NODATA + 1 }
    }

    #[inline(always)]
    pub fn offer(&mut self, key: i32, fid: u32, position: usize) {
        if key >= self.floor {
            self.heap.push((Reverse(key), fid, position));
            if self.heap.len() > self.k {
                self.heap.pop();
                self.floor = self.heap.peek().map_or(i32::MAX, |worst| worst.0.0);
            }
        }
    }

    /// Only the winners' cells are looked for, by `locate(position, key)`.
    pub fn finish(self, mut locate: impl FnMut(usize, i32) -> crate::Result<Cell>) -> crate::Result<Answer> {
        let winners = self.heap.into_sorted_vec().into_iter();
        let rows = winners.map(|(Reverse(key), fid, position)| Ok((fid, locate(position, key)?)));
        rows.collect::<crate::Result<_>>().map(Answer::Top)
    }
}
