//! How a raster is cut into levels.

use super::node::{LEAF_SHIFT, TILE_SHIFT};

/// The most levels that have k = 4.
const WIDE_LEVELS: u32 = 4;

/// How a raster's cells are kept. Answers are the same in both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layout {
    /// The tree stops at leaves of 16 x 16 cells, which are decoded with SIMD. The smaller and faster one.
    #[default]
    Blocks,
    /// The tree goes down to single cells, with a vocabulary on its last level, as Silva-Coira et al. have it.
    Paper,
}

impl Layout {
    /// The name that `--layout` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Blocks => "blocks",
            Self::Paper => "paper",
        }
    }

    /// The base-2 logarithm of the nodes' side on each level, from the root down. k is 4 where it falls by
    /// two, and 2 where it falls by one. Every even number is there, which is what gives queries their steps.
    pub(super) fn shifts(self, rows: u64, cols: u64) -> Vec<u32> {
        let root = rows.max(cols).next_power_of_two().ilog2().next_multiple_of(2).max(TILE_SHIFT);
        let is_level = |&shift: &u32| match self {
            // Wide levels at the bottom, where nearly all nodes are, keep the tree small.
            Self::Blocks => shift >= LEAF_SHIFT && (shift % 2 == 0 || shift > LEAF_SHIFT + 2 * WIDE_LEVELS),
            Self::Paper => shift % 2 == 0 || shift < (root - 2 * WIDE_LEVELS).max(2),
        };
        (0..=root).rev().filter(is_level).collect()
    }
}

/// Only nodes that queries see carry totals.
pub(super) fn has_totals(shift: u32) -> bool {
    shift >= LEAF_SHIFT && shift.is_multiple_of(2)
}

#[test]
fn k_is_hybrid_in_both_layouts() {
    assert_eq!(Layout::Paper.shifts(5000, 5000), [14, 12, 10, 8, 6, 5, 4, 3, 2, 1, 0]);
    assert_eq!(Layout::Paper.shifts(1, 1), [8, 6, 4, 2, 1, 0]);
    assert_eq!(Layout::Blocks.shifts(3, 5000), [14, 13, 12, 10, 8, 6, 4]);
    assert_eq!(Layout::Blocks.shifts(256, 256), [8, 6, 4]);
}
