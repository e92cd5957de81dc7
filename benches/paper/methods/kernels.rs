//! The AVX2 code that `plain-simd` and `plain-pyramid` share.
//!
//! Boxes become windows four at a time. A row's tail is masked rather than looped over, narrow boxes have loops of
//! their own, and the rows to come are prefetched.

use std::arch::x86_64::*;

use zerocopy::transmute;

use super::plain::LANES;
use crate::grid::{Axis, KeyRange, NODATA, SNAP};

/// How far prefetching runs ahead.
pub const BOXES_AHEAD: usize = 8;
const ROWS_AHEAD: usize = 8;

/// The windows of a batch of boxes along one axis.
pub struct Spans<const FOURS: usize> {
    start: [[i32; 4]; FOURS],
    len: [[i32; 4]; FOURS],
    /// A bit for each of four boxes: all of it is on the raster.
    is_whole: [u8; FOURS],
}

impl<const FOURS: usize> Spans<FOURS> {
    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn new(axis: Axis, lows: &[f64], highs: &[f64]) -> Self {
        let mut spans = Self { start: [[0; 4]; _], len: [[0; 4]; _], is_whole: [0; _] };
        let zero = _mm256_setzero_pd();
        let len = _mm256_set1_pd(axis.len as f64);
        let cell = |ends: [f64; 4]| {
            let offset = _mm256_sub_pd(transmute!(ends), _mm256_set1_pd(axis.origin));
            _mm256_floor_pd(_mm256_add_pd(
                _mm256_mul_pd(offset, _mm256_set1_pd(axis.cells_per_unit)),
                _mm256_set1_pd(SNAP),
            ))
        };
        let clamped = |cell| _mm256_cvttpd_epi32(_mm256_min_pd(_mm256_max_pd(cell, zero), len));
        for ((&lows, &highs), group) in lows.as_chunks().0.iter().zip(highs.as_chunks().0).zip(0..FOURS) {
            let a = cell(lows);
            let b = cell(highs);
            let start = _mm256_min_pd(a, b);
            let end = _mm256_add_pd(_mm256_max_pd(a, b), _mm256_set1_pd(1.0));
            let is_whole =
                _mm256_and_pd(_mm256_cmp_pd::<_CMP_GE_OQ>(start, zero), _mm256_cmp_pd::<_CMP_LE_OQ>(end, len));
            spans.start[group] = transmute!(clamped(start));
            spans.len[group] = transmute!(_mm_sub_epi32(clamped(end), clamped(start)));
            spans.is_whole[group] = _mm256_movemask_pd(is_whole) as u8;
        }
        spans
    }

    #[inline(always)]
    pub fn is_whole(&self, index: usize) -> bool {
        self.is_whole[index / 4 % FOURS] >> (index % 4) & 1 == 1
    }

    /// The first cell of a box, and how many it has.
    #[inline(always)]
    pub fn get(&self, index: usize) -> (usize, usize) {
        (self.start.as_flattened()[index % (4 * FOURS)] as usize, self.len.as_flattened()[index % (4 * FOURS)] as usize)
    }
}

/// A window on the raster. One that is empty may only be prefetched.
#[derive(Clone, Copy)]
pub struct Patch {
    first: *const i32,
    stride: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Patch {
    /// `memory` has rows of `stride` cells, which hold the window, and a vector's room after them.
    #[inline(always)]
    pub fn new(memory: &[u8], stride: usize, (top, rows): (usize, usize), (left, cols): (usize, usize)) -> Self {
        Self { first: memory.as_ptr().cast::<i32>().wrapping_add(top * stride + left), stride, rows, cols }
    }

    /// Asks for both ends of its first rows.
    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn prefetch(self) {
        for row in 0..ROWS_AHEAD {
            let start = self.first.wrapping_add(row.min(self.rows.wrapping_sub(1)) * self.stride);
            _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(self.cols).cast());
            _mm_prefetch::<_MM_HINT_T0>(start.cast());
        }
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn count(self, range: KeyRange) -> u64 {
        // Shifted so that the range starts at the least integer, and one signed comparison does for both ends.
        let shift = i32::MIN.wrapping_sub(range.low);
        let end = _mm256_set1_epi32(range.high.wrapping_add(shift) + 1);
        let shift = _mm256_set1_epi32(shift);
        let counts = self.fold(_mm256_setzero_si256(), |counts, cells, mask| {
            _mm256_sub_epi32(counts, _mm256_and_si256(_mm256_cmpgt_epi32(end, _mm256_add_epi32(cells, shift)), mask))
        });
        u64::from(across(counts, |a, b| _mm_add_epi32(a, b)) as u32)
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn highest(self) -> i32 {
        let nodata = _mm256_set1_epi32(NODATA);
        // All ones becomes the greatest integer and zero the least, so that `min` masks.
        let highest = self.fold(nodata, |highest, cells, mask| {
            _mm256_max_epi32(highest, _mm256_min_epi32(cells, _mm256_xor_si256(mask, nodata)))
        });
        across(highest, |a, b| _mm_max_epi32(a, b))
    }

    /// Folds `step(so_far, cells, mask)` over every vector of the window. The mask has the lanes that belong to it.
    #[target_feature(enable = "avx2")]
    #[inline]
    fn fold(self, mut so_far: __m256i, step: impl Fn(__m256i, __m256i, __m256i) -> __m256i) -> __m256i {
        let whole = (self.cols - 1) / LANES;
        let all = _mm256_set1_epi32(-1);
        let tail = _mm256_set1_epi32((self.cols - whole * LANES) as i32);
        let tail = _mm256_cmpgt_epi32(tail, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
        // SAFETY: each load starts at a cell of the window, and the array has a vector's room after its last cell.
        let load = |row: usize, vector: usize| unsafe {
            let later = (row + ROWS_AHEAD).min(self.rows - 1);
            _mm_prefetch::<_MM_HINT_T0>(self.first.add(later * self.stride + vector * LANES).cast());
            _mm256_loadu_si256(self.first.add(row * self.stride + vector * LANES).cast())
        };
        macro_rules! scan {
            ($whole:expr) => {
                for row in 0..self.rows {
                    for vector in 0..$whole {
                        so_far = step(so_far, load(row, vector), all);
                    }
                    so_far = step(so_far, load(row, $whole), tail);
                }
            };
        }
        match whole {
            0 => scan!(whole),
            1 => scan!(1),
            2 => scan!(2),
            3 => scan!(3),
            _ => scan!(whole),
        }
        so_far
    }
}

/// Combines the eight lanes.
#[target_feature(enable = "avx2")]
#[inline]
fn across(lanes: __m256i, combine: impl Fn(__m128i, __m128i) -> __m128i) -> i32 {
    let four = combine(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256::<1>(lanes));
    let two = combine(four, _mm_shuffle_epi32::<0b1110>(four));
    _mm_cvtsi128_si32(combine(two, _mm_shuffle_epi32::<1>(two)))
}
