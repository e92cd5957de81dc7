//! Which cells are in range, for the part of the raster that a walk is passing over.

use crate::model::window::Window;
use crate::raster::{LEAF_SHIFT, LEAF_SIDE, Mask, Place};
use crate::support::cpu::best_form;

/// The plane wraps round after this many leaves on both axes. It then takes 130 KiB.
pub(super) const LEAVES_ACROSS: usize = 64;
const ROWS: usize = LEAVES_ACROSS * LEAF_SIDE;

/// A bit for each cell, in strips one leaf wide. Any 16 x 16 cells, aligned or not, are two vector loads and
/// a shift, so counting a small box takes no branch.
pub(super) struct Bitplane {
    /// Each ends with its first rows again, so that a load never has to wrap.
    strips: Box<[[u16; ROWS + LEAF_SIDE]]>,
}

impl Bitplane {
    pub fn new() -> Self {
        Self { strips: vec![[0; ROWS + LEAF_SIDE]; LEAVES_ACROSS].into() }
    }

    #[inline(always)]
    pub fn set(&mut self, leaf: Place, cells: Mask) {
        let strip = &mut self.strips[leaf.col as usize % LEAVES_ACROSS];
        let row = leaf.row as usize % LEAVES_ACROSS * LEAF_SIDE;
        for row in [row, if row == 0 { ROWS } else { row }] {
            strip[row..][..LEAF_SIDE].copy_from_slice(&cells.0);
        }
    }

    #[inline(always)]
    fn rows(&self, strip: i64, top: i64) -> Mask {
        let mut rows = Mask::NONE;
        rows.0.copy_from_slice(&self.strips[strip as usize % LEAVES_ACROSS][top as usize % ROWS..][..LEAF_SIDE]);
        rows
    }

    #[inline(always)]
    pub fn get(&self, leaf: Place) -> Mask {
        self.rows(leaf.col, leaf.row << LEAF_SHIFT)
    }

    /// The set bits of a window, all of whose leaves must have been set.
    #[inline(always)]
    pub fn count(&self, window: Window) -> u64 {
        best_form!(self.avx2_count(window), self.portable_count(window))
    }

    /// Shows `visit` each square of 16 x 16 cells from the window's first corner: the two strips that it
    /// straddles, the columns of it that are in the window, and how many of its rows are.
    #[inline(always)]
    fn squares(&self, window: Window, mut visit: impl FnMut([Mask; 2], u16, i16)) {
        let side = LEAF_SIDE as i64;
        let Window { mut top, mut left, .. } = window;
        loop {
            let strips = [self.rows(left >> LEAF_SHIFT, top), self.rows((left >> LEAF_SHIFT) + 1, top)];
            let cols = !(u32::MAX << (window.right - left).min(side)) as u16;
            let rows = (window.bottom - top).min(side) as i16;
            visit(strips, cols, rows);
            let is_at_bottom = top + side >= window.bottom;
            left += if is_at_bottom { side } else { 0 };
            top = std::hint::select_unpredictable(is_at_bottom, window.top, top + side);
            if left >= window.right {
                return;
            }
        }
    }

    #[inline(never)]
    fn portable_count(&self, window: Window) -> u64 {
        let shift = window.left as usize % LEAF_SIDE;
        let mut count = 0;
        self.squares(window, |[near, far], cols, rows| {
            // With a fixed number of rows and 16-bit words, this vectorises for any instruction set.
            let mut ones = 0;
            for row in 0..LEAF_SIDE {
                let cells = near.0[row] >> shift | far.0[row] << 1 << (LEAF_SIDE - 1 - shift);
                ones += (cells & if (row as i16) < rows { cols } else { 0 }).count_ones() as u16;
            }
            count += u64::from(ones);
        });
        count
    }

    /// Bits are counted by Muła's method: a shuffle looks up each half of each byte.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn avx2_count(&self, window: Window) -> u64 {
        use std::arch::x86_64::*;

        use zerocopy::transmute;

        let shift = (window.left as usize % LEAF_SIDE) as i32;
        let down = _mm_cvtsi32_si128(shift);
        let up = _mm_cvtsi32_si128(LEAF_SIDE as i32 - shift);
        let row_numbers = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
        let ones_in_nibble = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
        let ones_in_low_nibbles =
            |bytes| _mm256_shuffle_epi8(ones_in_nibble, _mm256_and_si256(bytes, _mm256_set1_epi8(15)));
        let mut sums = _mm256_setzero_si256();
        self.squares(window, |[near, far], cols, rows| {
            let cells =
                _mm256_or_si256(_mm256_srl_epi16(transmute!(near), down), _mm256_sll_epi16(transmute!(far), up));
            let inside = _mm256_and_si256(
                _mm256_set1_epi16(cols as i16),
                _mm256_cmpgt_epi16(_mm256_set1_epi16(rows), row_numbers),
            );
            let cells = _mm256_and_si256(cells, inside);
            let ones = _mm256_add_epi8(ones_in_low_nibbles(cells), ones_in_low_nibbles(_mm256_srli_epi16(cells, 4)));
            sums = _mm256_add_epi64(sums, _mm256_sad_epu8(ones, _mm256_setzero_si256()));
        });
        let halves = _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
        _mm_cvtsi128_si64(_mm_add_epi64(halves, _mm_unpackhi_epi64(halves, halves))) as u64
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn both_forms_count_as_a_naive_loop_does(top in 990..1040i64, left in 990..1040i64, height in 0..50i64, width in 0..50i64) {
        let cells = |leaf: Place| Mask(std::array::from_fn(|row| ((leaf.tag() + row as u64 * 99).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as u16));
        let mut plane = Bitplane::new();
        Place::covering(Window::new(980..1100, 980..1100), 0).for_each(|leaf| plane.set(leaf, cells(leaf)));
        let window = Window::new(top..top + height, left..left + width);
        let is_set = |row: i64, col: i64| cells(Place::leaf(row / 16, col / 16)).has((row % 16 * 16 + col % 16) as usize);
        let naive = (top..window.bottom).map(|row| (left..window.right).filter(|&col| is_set(row, col)).count() as u64).sum();
        assert_eq!((plane.count(window), plane.portable_count(window)), (naive, naive));
    }
}
