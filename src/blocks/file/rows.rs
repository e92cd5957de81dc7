//! The rows that a block has of one leaf.

use zerocopy::IntoBytes;

use super::block::{Block, CellWord};
use crate::model::window::Window;
use crate::raster::LEAF_SIDE;
use crate::support::cpu::prefetch;

/// Sets those of a row's cells that `cols` has.
#[inline(always)]
pub(super) fn merge<W: Copy, T: Copy>(
    target: &mut [T; LEAF_SIDE],
    words: &[W; LEAF_SIDE],
    cols: u16,
    convert: impl Fn(W) -> T,
) {
    if cols == u16::MAX {
        let mut converted = *target;
        for col in 0..LEAF_SIDE {
            converted[col] = convert(words[col]);
        }
        *target = converted;
    } else {
        for col in crate::support::cpu::ones(cols) {
            target[col % LEAF_SIDE] = convert(words[col % LEAF_SIDE]);
        }
    }
}

/// With no early way out, so that it is one comparison of vectors.
#[inline(always)]
fn has_word<W: CellWord>(words: &[W; LEAF_SIDE], wanted: W) -> bool {
    let mut is_found = false;
    for &word in words {
        is_found |= word == wanted;
    }
    is_found
}

impl Block {
    /// Shows `take` each row that the block has of a leaf: its number in the leaf, its words, a bit for each column that
    /// the block has, and a bit for each of those that is valid.
    #[inline(always)]
    pub(super) fn each_row<W: CellWord>(
        &self,
        step: u64,
        leaf: Window,
        mut take: impl FnMut(usize, &[W; LEAF_SIDE], u16, u16),
    ) {
        let shared = self.window.intersection(leaf);
        let words = self.words_at::<W>(step);
        let stride = self.window.width() as usize;
        let width = shared.width() as usize;
        let first_col = (shared.left - leaf.left) as usize;
        let cols = (((1u32 << width) - 1) << first_col) as u16;
        let gap = self.gap.map(W::truncate);
        let mut start = (shared.top - self.window.top) as usize * stride + (shared.left - self.window.left) as usize;
        let rows = (shared.top - leaf.top) as usize..(shared.bottom - leaf.top) as usize;
        if cols == u16::MAX && gap.is_none() {
            for (row, line) in rows.zip(words[start..].chunks(stride)) {
                // The leaves to the right are likely to come next.
                if let Some(next) = line.as_bytes().get(64) {
                    prefetch(next);
                }
                if let Some(own) = line.first_chunk() {
                    take(row, own, u16::MAX, u16::MAX);
                }
            }
            return;
        }
        let mut spare = [W::truncate(0); LEAF_SIDE];
        for row in rows {
            let own = match words[start..].first_chunk() {
                Some(whole) if first_col == 0 => whole,
                _ => {
                    spare[first_col..][..width].copy_from_slice(&words[start..][..width]);
                    &spare
                }
            };
            let mut gaps = 0;
            if let Some(gap) = gap.filter(
                #[inline(always)]
                |&gap| has_word(own, gap),
            ) {
                for (col, &word) in own.iter().enumerate() {
                    gaps |= u16::from(word == gap) << col;
                }
            }
            take(row, own, cols, cols & !gaps);
            start += stride;
        }
    }
}
