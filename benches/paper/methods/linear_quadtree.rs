//! `linear-quadtree`: the full blocks of a binary raster, as a sorted list of locational codes.
//!
//! One list has the cells of the lower value, and another all valid cells.

use std::path::Path;

use super::quadtree::{self, Fill, Quadtree, Square, UpTo};
use crate::Result;
use crate::grid::Array;
use crate::words::Reader;

/// A code is the Z-order number of a block's first cell, and then its shift in this many bits.
const SHIFT_BITS: usize = 5;

pub fn build(path: &Path, array: &Array, distinct: &[i32]) -> Result<()> {
    fn add(raster: &UpTo, square: Square, first: u64, codes: &mut Vec<u64>) {
        match raster.fill(square) {
            Fill::Empty => {}
            Fill::Full => codes.push(first << SHIFT_BITS | square.shift as u64),
            Fill::Mixed(()) => (0..4).for_each(|quadrant| {
                add(raster, square.child(quadrant), first + ((quadrant as u64) << (2 * square.shift - 2)), codes)
            }),
        }
    }
    quadtree::build(path, array, distinct, |raster, root, out| {
        let mut codes = Vec::new();
        add(raster, root, 0, &mut codes);
        out.put(&codes)
    })
}

pub struct Blocks(Vec<u64>);

impl Blocks {
    #[inline(always)]
    fn fill(&self, (start, end): (usize, usize), shift: usize) -> Fill<(usize, usize)> {
        match self.0[start..end] {
            [] => Fill::Empty,
            [code] if code % (1 << SHIFT_BITS) == shift as u64 => Fill::Full,
            _ => Fill::Mixed((start, end)),
        }
    }
}

impl Quadtree for Blocks {
    /// The part of the list that lies in the square, so that searches get shorter on the way down.
    type Node = (usize, usize);
    const LEAF_SHIFT: usize = 0;

    fn load(file: &mut Reader, _root: Square) -> Result<Self> {
        file.take().map(Self)
    }

    fn root(&self, root: Square) -> Fill<Self::Node> {
        self.fill((0, self.0.len()), root.shift)
    }

    #[inline(always)]
    fn child(&self, (start, end): Self::Node, square: Square, quadrant: usize) -> Fill<Self::Node> {
        let quadrant_of = |code: &u64| (code >> (SHIFT_BITS + 2 * square.shift - 2)) as usize % 4;
        let start = start + self.0[start..end].partition_point(|code| quadrant_of(code) < quadrant);
        let end = start + self.0[start..end].partition_point(|code| quadrant_of(code) == quadrant);
        self.fill((start, end), square.shift - 1)
    }

    fn cells(&self, _leaf: Self::Node) -> u64 {
        unreachable!("a single cell is never mixed")
    }
}
