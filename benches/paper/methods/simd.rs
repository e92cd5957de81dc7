//! `plain-simd`: the plain array on huge pages, scanned with AVX2.
//!
//! Boxes become windows four at a time. A row's tail is masked rather than looped over, narrow boxes have loops of
//! their own, and both the rows to come and the boxes to come are prefetched.

use std::arch::x86_64::*;
use std::path::Path;

use memmap2::MmapMut;
use zerocopy::{FromBytes, transmute};

use super::answer::{Answer, Hits, Leaders};
use super::boxes::Boxes;
use super::mbrs::first_cell;
use super::plain::{LANES, load_on_huge_pages};
use super::{Opened, has_avx2};
use crate::Result;
use crate::grid::{Axis, KeyRange, NODATA, SNAP};
use crate::words::Reader;

/// Boxes converted at once: their windows stay in the first-level cache.
const BATCH: usize = 512;
/// How far prefetching runs ahead.
const BOXES_AHEAD: usize = 8;
const ROWS_AHEAD: usize = 8;

pub struct Simd {
    boxes: Boxes,
    /// The cells, and a vector's room after them.
    memory: MmapMut,
}

/// The windows of a batch of boxes along one axis.
struct Spans {
    start: [[i32; 4]; BATCH / 4],
    len: [[i32; 4]; BATCH / 4],
    /// A bit for each of four boxes: all of it is on the raster.
    is_whole: [u8; BATCH / 4],
}

impl Spans {
    #[target_feature(enable = "avx2")]
    fn new(axis: Axis, lows: &[f64], highs: &[f64]) -> Self {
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
        for ((&lows, &highs), group) in lows.as_chunks().0.iter().zip(highs.as_chunks().0).zip(0..BATCH / 4) {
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
    fn get(&self, index: usize) -> (usize, usize) {
        (self.start.as_flattened()[index % BATCH] as usize, self.len.as_flattened()[index % BATCH] as usize)
    }
}

/// A window on the raster, not empty.
#[derive(Clone, Copy)]
struct Patch {
    first: *const i32,
    stride: usize,
    rows: usize,
    cols: usize,
}

impl Patch {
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

impl Simd {
    pub fn load(path: &Path, boxes: Boxes) -> Result<Self> {
        if !has_avx2() {
            return Err("plain-simd needs AVX2".into());
        }
        let memory = load_on_huge_pages(&mut Reader::open(path)?, boxes.grid)?;
        Ok(Self { boxes, memory })
    }

    /// Hands over each box that has cells: its position, its window, and whether all of it is on the raster.
    #[target_feature(enable = "avx2")]
    #[inline]
    fn for_each_patch(&self, mut visit: impl FnMut(usize, Patch, bool)) {
        let grid = self.boxes.grid;
        let [x0, y0, x1, y1] = &self.boxes.levels[0];
        let cells = self.memory.as_ptr().cast::<i32>();
        let stride = grid.cols.len;
        for first in (0..self.boxes.fids.len()).step_by(BATCH) {
            let cols = Spans::new(grid.cols, &x0[first..], &x1[first..]);
            let rows = Spans::new(grid.rows, &y0[first..], &y1[first..]);
            let patch = |index: usize| {
                let (top, rows) = rows.get(index);
                let (left, cols) = cols.get(index);
                Patch { first: cells.wrapping_add(top * stride + left), stride, rows, cols }
            };
            for index in 0..BATCH.min(self.boxes.fids.len() - first) {
                let soon = patch(index + BOXES_AHEAD);
                let now = patch(index);
                for row in 0..ROWS_AHEAD {
                    let start = soon.first.wrapping_add(row.min(soon.rows.wrapping_sub(1)) * stride);
                    _mm_prefetch::<_MM_HINT_T0>(start.wrapping_add(soon.cols).cast());
                    _mm_prefetch::<_MM_HINT_T0>(start.cast());
                }
                if now.rows * now.cols > 0 {
                    visit(
                        first + index,
                        now,
                        (cols.is_whole[index / 4] & rows.is_whole[index / 4]) >> (index % 4) & 1 == 1,
                    );
                }
            }
        }
    }

    #[target_feature(enable = "avx2")]
    fn hits(&self, range: KeyRange) -> Hits {
        let mut hits = Hits::new(self.boxes.features);
        // Shifted so that the range starts at the least integer, and one signed comparison does for both ends.
        let shift = i32::MIN.wrapping_sub(range.low);
        let end = _mm256_set1_epi32(range.high.wrapping_add(shift) + 1);
        let shift = _mm256_set1_epi32(shift);
        self.for_each_patch(|position, patch, is_whole| {
            let counts = patch.fold(_mm256_setzero_si256(), |counts, cells, mask| {
                _mm256_sub_epi32(
                    counts,
                    _mm256_and_si256(_mm256_cmpgt_epi32(end, _mm256_add_epi32(cells, shift)), mask),
                )
            });
            let cells = across(counts, |a, b| _mm_add_epi32(a, b)) as u32;
            hits.add(self.boxes.fids[position], cells.into(), (patch.rows * patch.cols) as u64, is_whole);
        });
        hits
    }

    #[target_feature(enable = "avx2")]
    fn leaders(&self, k: usize) -> Leaders {
        let mut leaders = Leaders::new(k);
        let nodata = _mm256_set1_epi32(NODATA);
        self.for_each_patch(|position, patch, _| {
            // All ones becomes the greatest integer and zero the least, so that `min` masks.
            let highest = patch.fold(nodata, |highest, cells, mask| {
                _mm256_max_epi32(highest, _mm256_min_epi32(cells, _mm256_xor_si256(mask, nodata)))
            });
            leaders.offer(across(highest, |a, b| _mm_max_epi32(a, b)), self.boxes.fids[position], position);
        });
        leaders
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

impl Opened for Simd {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        // SAFETY: `load` has detected AVX2.
        Ok(unsafe { self.hits(range) }.by_fid())
    }

    fn top(&self, k: usize) -> Result<Answer> {
        let cells = <[i32]>::ref_from_bytes(&self.memory).map_err(|_| "a misaligned array")?;
        let cols = self.boxes.grid.cols.len;
        // SAFETY: `load` has detected AVX2.
        unsafe { self.leaders(k) }.finish(|position, key| {
            first_cell(self.boxes.window(0, position).0, key, |row, col| cells[row * cols + col] == key)
        })
    }
}
