//! `plain-simd`: the plain array on huge pages, scanned with AVX2 while the boxes to come are prefetched.

use std::path::Path;

use memmap2::MmapMut;
use zerocopy::FromBytes;

use super::answer::{Answer, Hits, Leaders};
use super::boxes::Boxes;
use super::kernels::{BOXES_AHEAD, Patch, Spans};
use super::mbrs::first_cell;
use super::plain::load_on_huge_pages;
use super::{Opened, has_avx2};
use crate::Result;
use crate::grid::KeyRange;
use crate::words::Reader;

/// Boxes converted at once: their windows stay in the first-level cache.
const BATCH: usize = 512;

pub struct Simd {
    boxes: Boxes,
    /// The cells, and a vector's room after them.
    memory: MmapMut,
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
        for first in (0..self.boxes.fids.len()).step_by(BATCH) {
            let cols = Spans::<{ BATCH / 4 }>::new(grid.cols, &x0[first..], &x1[first..]);
            let rows = Spans::<{ BATCH / 4 }>::new(grid.rows, &y0[first..], &y1[first..]);
            let patch = |index: usize| Patch::new(&self.memory, grid.cols.len, rows.get(index), cols.get(index));
            for index in 0..BATCH.min(self.boxes.fids.len() - first) {
                patch(index + BOXES_AHEAD).prefetch();
                let now = patch(index);
                if now.rows * now.cols > 0 {
                    visit(first + index, now, cols.is_whole(index) & rows.is_whole(index));
                }
            }
        }
    }

    #[target_feature(enable = "avx2")]
    fn hits(&self, range: KeyRange) -> Hits {
        let mut hits = Hits::new(self.boxes.features);
        self.for_each_patch(|position, patch, is_whole| {
            hits.add(self.boxes.fids[position], patch.count(range), (patch.rows * patch.cols) as u64, is_whole);
        });
        hits
    }

    #[target_feature(enable = "avx2")]
    fn leaders(&self, k: usize) -> Leaders {
        let mut leaders = Leaders::new(k);
        self.for_each_patch(|position, patch, _| leaders.offer(patch.highest(), self.boxes.fids[position], position));
        leaders
    }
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
