//! `k2-acc`: a k2-tree for each distinct value, with k = 2 and a last level of 8 x 8 bits.

use std::path::Path;

use super::quadtree::{self, Fill, Quadtree, Square, UpTo};
use crate::Result;
use crate::grid::Array;
use crate::words::{Bitmap, Packed, Reader};

pub fn build(path: &Path, array: &Array, distinct: &[i32]) -> Result<()> {
    quadtree::build(path, array, distinct, |raster, root, out| {
        let levels = vec![(Bitmap::default(), Packed::new(1)); root.shift + 1 - K2Tree::LEAF_SHIFT];
        let mut tree = K2Tree { levels, leaves: Vec::new() };
        tree.add(raster, root);
        for (is_mixed, is_full) in &tree.levels {
            is_mixed.save(out)?;
            is_full.save(out)?;
        }
        out.put(&tree.leaves)
    })
}

pub struct K2Tree {
    /// From the leaves up: which squares are mixed, and of the others, which are full.
    levels: Vec<(Bitmap, Packed)>,
    leaves: Vec<u64>,
}

impl K2Tree {
    fn add(&mut self, raster: &UpTo, square: Square) {
        let fill = raster.fill(square);
        let (is_mixed, is_full) = &mut self.levels[square.shift - Self::LEAF_SHIFT];
        is_mixed.push(matches!(fill, Fill::Mixed(())));
        match fill {
            Fill::Mixed(()) if square.shift == Self::LEAF_SHIFT => {
                let cell =
                    |bit: usize| Square { shift: 0, row: square.row * 8 + bit / 8, col: square.col * 8 + bit % 8 };
                self.leaves
                    .push((0..64).map(|bit| u64::from(matches!(raster.fill(cell(bit)), Fill::Full)) << bit).sum());
            }
            Fill::Mixed(()) => (0..4).for_each(|quadrant| self.add(raster, square.child(quadrant))),
            _ => is_full.push(matches!(fill, Fill::Full).into()),
        }
    }

    #[inline(always)]
    fn fill(&self, shift: usize, index: usize) -> Fill<usize> {
        let (is_mixed, is_full) = &self.levels[shift - Self::LEAF_SHIFT];
        match is_mixed.ones_before(index) {
            rank if is_mixed.get(index) => Fill::Mixed(rank),
            rank if is_full.get(index - rank) == 1 => Fill::Full,
            _ => Fill::Empty,
        }
    }
}

impl Quadtree for K2Tree {
    /// Its rank among the mixed squares of its level.
    type Node = usize;
    const LEAF_SHIFT: usize = 3;

    fn load(file: &mut Reader, root: Square) -> Result<Self> {
        let levels = (Self::LEAF_SHIFT..=root.shift).map(|_| Ok((Bitmap::load(file)?, Packed::load(file)?)));
        Ok(Self { levels: levels.collect::<Result<_>>()?, leaves: file.take()? })
    }

    fn root(&self, root: Square) -> Fill<usize> {
        self.fill(root.shift, 0)
    }

    #[inline(always)]
    fn child(&self, node: usize, square: Square, quadrant: usize) -> Fill<usize> {
        self.fill(square.shift - 1, node * 4 + quadrant)
    }

    #[inline(always)]
    fn cells(&self, leaf: usize) -> u64 {
        self.leaves[leaf]
    }
}
