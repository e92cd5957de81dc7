//! `plain-pyramid`: the plain array under a pyramid of minima and maxima, walked together with the R-tree.
//!
//! It prunes as the engine does, scans and prefetches as `plain-simd` does, and has nothing to decode.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;

use memmap2::MmapMut;
use zerocopy::FromBytes;

use super::answer::{Answer, Cell, Hits, Listing};
use super::boxes::{Boxes, FANOUT};
use super::kernels::{BOXES_AHEAD, Patch, Spans};
use super::mbrs::first_cell;
use super::plain::load_on_huge_pages;
use super::{Opened, has_avx2};
use crate::Result;
use crate::grid::{Array, KeyRange, NODATA, Window};
use crate::words::{Reader, Writer};

/// The lowest level's blocks are `1 << BLOCK_SHIFT` cells wide, and each level's are twice those below.
const BLOCK_SHIFT: usize = 3;
/// Scanning this many cells is quicker than asking the pyramid about their parts.
const MOST_SCANNED: u64 = 4096;

/// The least key counts nodata, so a block with any is never all in range.
type Extremes = [i32; 2];

struct Level {
    cols: usize,
    blocks: Vec<Extremes>,
}

/// The extremes of each square of `1 << shift` items, in rows of `cols`.
fn coarsened<T: Copy>(items: &[T], cols: usize, shift: usize, extremes: impl Fn(T) -> Extremes) -> Level {
    let block_cols = cols.div_ceil(1 << shift);
    let mut blocks = vec![[i32::MAX, NODATA]; (items.len() / cols).div_ceil(1 << shift) * block_cols];
    for (row, items) in items.chunks(cols).enumerate() {
        for (col, &item) in items.iter().enumerate() {
            let block = &mut blocks[(row >> shift) * block_cols + (col >> shift)];
            let [least, greatest] = extremes(item);
            *block = [block[0].min(least), block[1].max(greatest)];
        }
    }
    Level { cols: block_cols, blocks }
}

pub fn build(path: &Path, array: &Array) -> Result<()> {
    let mut out = Writer::create(path)?;
    out.put(&array.cells)?;
    let mut level = coarsened(&array.cells, array.grid.cols.len, BLOCK_SHIFT, |key| [key; 2]);
    loop {
        out.put(&level.blocks)?;
        if level.blocks.len() == 1 {
            return out.finish();
        }
        level = coarsened(&level.blocks, level.cols, 1, |extremes| extremes);
    }
}

pub struct Pyramid {
    boxes: Boxes,
    /// The cells, and a vector's room after them.
    memory: MmapMut,
    levels: Vec<Level>,
    /// The lowest fid under each entry of the R-tree, by height, so that top-K can stop early on ties.
    lowest_fids: Vec<Vec<u32>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Out,
    Unsure,
    In,
}

impl Pyramid {
    pub fn load(path: &Path, boxes: Boxes) -> Result<Self> {
        if !has_avx2() {
            return Err("plain-pyramid needs AVX2".into());
        }
        let mut file = Reader::open(path)?;
        let memory = load_on_huge_pages(&mut file, boxes.grid)?;
        let mut levels: Vec<Level> = Vec::new();
        while levels.last().is_none_or(|level| level.blocks.len() > 1) {
            levels.push(Level {
                cols: boxes.grid.cols.len.div_ceil(1 << (BLOCK_SHIFT + levels.len())),
                blocks: file.take()?,
            });
        }
        let mut lowest_fids = vec![boxes.fids.clone()];
        for height in 0..boxes.root_height() {
            lowest_fids.push(lowest_fids[height].chunks(FANOUT).flat_map(|fids| fids.iter().copied().min()).collect());
        }
        Ok(Self { boxes, memory, levels, lowest_fids })
    }

    #[inline(always)]
    fn cells(&self) -> &[i32] {
        <[i32]>::ref_from_bytes(&self.memory).expect("pages are aligned")
    }

    #[inline(always)]
    fn patch(&self, Window { top, bottom, left, right }: Window) -> Patch {
        Patch::new(&self.memory, self.boxes.grid.cols.len, (top, bottom - top), (left, right - left))
    }

    /// The position, the window and the wholeness of each entry of an R-tree node that has cells.
    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[inline]
    fn entries(&self, height: usize, node: usize) -> impl Iterator<Item = (usize, Window, bool)> {
        let [x0, y0, x1, y1] = self.boxes.levels[height].each_ref().map(|side| &side[node * FANOUT..][..FANOUT]);
        let cols = Spans::<{ FANOUT / 4 }>::new(self.boxes.grid.cols, x0, x1);
        let rows = Spans::<{ FANOUT / 4 }>::new(self.boxes.grid.rows, y0, y1);
        self.boxes.entries(height, node).filter_map(move |position| {
            let ((top, height), (left, width)) = (rows.get(position), cols.get(position));
            let window = Window { top, bottom: top + height, left, right: left + width };
            (height * width > 0).then_some((position, window, rows.is_whole(position) & cols.is_whole(position)))
        })
    }

    /// The lowest level at which a window meets three blocks by three at most.
    #[inline(always)]
    fn level_for(&self, window: Window) -> usize {
        let side = (window.bottom - window.top).max(window.right - window.left);
        ((side - 1).max(1).ilog2() as usize).saturating_sub(BLOCK_SHIFT).min(self.levels.len() - 1)
    }

    /// Shows `visit` each block of a level that a window meets, with the part of the window in it.
    #[inline(always)]
    fn for_each_block(&self, window: Window, level: usize, mut visit: impl FnMut(Extremes, Window)) {
        let shift = BLOCK_SHIFT + level;
        let Level { cols, blocks } = &self.levels[level];
        for row in window.top >> shift..((window.bottom - 1) >> shift) + 1 {
            for col in window.left >> shift..((window.right - 1) >> shift) + 1 {
                let block = Window {
                    top: row << shift,
                    bottom: (row + 1) << shift,
                    left: col << shift,
                    right: (col + 1) << shift,
                };
                visit(blocks[row * cols + col], block.intersection(window));
            }
        }
    }

    /// Bounds on the keys of a window that is not empty.
    #[inline(always)]
    fn extremes(&self, window: Window) -> Extremes {
        let mut all = [i32::MAX, NODATA];
        self.for_each_block(window, self.level_for(window), |[least, greatest], _| {
            all = [all[0].min(least), all[1].max(greatest)];
        });
        all
    }

    /// Shows `visit` each box that may have cells in range: its position, window, wholeness and verdict.
    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[inline]
    fn for_each_candidate(&self, range: KeyRange, mut visit: impl FnMut(usize, Window, bool, Verdict)) {
        let mut stack = vec![(self.boxes.root_height(), 0, Verdict::Unsure)];
        while let Some((height, node, around)) = stack.pop() {
            let first_child = stack.len();
            for (position, window, is_whole) in self.entries(height, node) {
                let verdict = match around {
                    Verdict::In => Verdict::In,
                    _ => judge(self.extremes(window), range),
                };
                match (verdict, height) {
                    (Verdict::Out, _) => {}
                    (_, 0) => visit(position, window, is_whole, verdict),
                    _ => stack.push((height - 1, position, verdict)),
                }
            }
            stack[first_child..].reverse();
        }
    }

    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[inline]
    fn count(&self, window: Window, range: KeyRange) -> u64 {
        if window.cells() > MOST_SCANNED {
            self.count_by_blocks(window, range)
        } else {
            self.patch(window).count(range)
        }
    }

    #[target_feature(enable = "avx2,bmi2,popcnt")]
    fn count_by_blocks(&self, window: Window, range: KeyRange) -> u64 {
        let mut count = 0;
        self.for_each_block(window, self.level_for(window), |extremes, part| match judge(extremes, range) {
            Verdict::Out => {}
            Verdict::In => count += part.cells(),
            Verdict::Unsure => count += self.count(part, range),
        });
        count
    }

    #[target_feature(enable = "avx2,bmi2,popcnt")]
    fn hits(&self, range: KeyRange) -> Hits {
        let mut hits = Hits::new(self.boxes.features);
        // Unsure boxes wait here while their cells are prefetched.
        let mut waiting = [None; BOXES_AHEAD];
        let mut unsure = 0;
        let scan = |hits: &mut Hits, (fid, window, is_whole): (u32, Window, bool)| {
            hits.add(fid, self.count(window, range), window.cells(), is_whole);
        };
        self.for_each_candidate(range, |position, window, is_whole, verdict| {
            let fid = self.boxes.fids[position];
            if verdict == Verdict::In {
                return hits.add(fid, window.cells(), window.cells(), is_whole);
            }
            self.patch(window).prefetch();
            if let Some(ready) = waiting[unsure % BOXES_AHEAD].replace((fid, window, is_whole)) {
                scan(&mut hits, ready);
            }
            unsure += 1;
        });
        waiting.into_iter().flatten().for_each(|last| scan(&mut hits, last));
        hits
    }

    /// A window's highest cell, by best-first search of its blocks.
    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[inline]
    fn highest_cell(&self, window: Window, queue: &mut BinaryHeap<(Cell, [usize; 2])>) -> Result<Option<Cell>> {
        const MOST_SCANNED: u64 = 256;
        let mut best: Option<Cell> = None;
        queue.clear();
        queue.push((Cell::new(i32::MAX, window.top, window.left), [window.bottom, window.right]));
        while let Some((bound, [bottom, right])) = queue.pop().filter(|part| Some(part.0) > best) {
            let Reverse((top, left)) = bound.place;
            let part = Window { top: top as usize, bottom, left: left as usize, right };
            if part.cells() <= MOST_SCANNED {
                let key = self.patch(part).highest();
                if best.is_none_or(|best| key >= best.key) {
                    let cells = self.cells();
                    let stride = self.boxes.grid.cols.len;
                    best = best.max(Some(first_cell(part, key, |row, col| cells[row * stride + col] == key)?));
                }
            } else {
                self.for_each_block(part, self.level_for(part), |[_, greatest], part| {
                    if greatest != NODATA {
                        queue.push((Cell::new(greatest, part.top, part.left), [part.bottom, part.right]));
                    }
                });
            }
        }
        Ok(best.filter(|cell| cell.key != NODATA))
    }

    /// One queue holds subtrees and boxes under a bound, and boxes under their exact key, in the order of the results.
    #[target_feature(enable = "avx2,bmi2,popcnt")]
    #[inline]
    fn highest(&self, k: usize) -> Result<Vec<(u32, Cell)>> {
        /// The height that marks a box whose key is exact. Its position is then among the cells found.
        const EXACT: u32 = u32::MAX;
        let mut queue = BinaryHeap::with_capacity(256);
        let mut parts = BinaryHeap::with_capacity(64);
        let mut found = Vec::with_capacity(2 * k);
        let mut rows = Vec::with_capacity(k);
        queue.push((i32::MAX, Reverse(0), self.boxes.root_height() as u32 + 1, 0u32));
        while rows.len() < k
            && let Some((_, Reverse(fid), height, position)) = queue.pop()
        {
            let position = position as usize;
            if height == EXACT {
                rows.push((fid, found[position]));
            } else if let Some(below) = (height as usize).checked_sub(1) {
                for (entry, window, _) in self.entries(below, position) {
                    let fid = self.lowest_fids[below][entry];
                    queue.push((self.extremes(window)[1], Reverse(fid), height - 1, entry as u32));
                }
            } else if let Some(cell) = self.highest_cell(self.boxes.window(0, position).0, &mut parts)? {
                queue.push((cell.key, Reverse(fid), EXACT, found.len() as u32));
                found.push(cell);
            }
        }
        Ok(rows)
    }
}

#[inline(always)]
fn judge([least, greatest]: Extremes, range: KeyRange) -> Verdict {
    if greatest < range.low || least > range.high {
        Verdict::Out
    } else if range.low <= least && greatest <= range.high {
        Verdict::In
    } else {
        Verdict::Unsure
    }
}

impl Opened for Pyramid {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        // SAFETY: `load` has detected the features.
        Ok(unsafe { self.hits(range) }.by_fid())
    }

    fn list(&self, range: KeyRange) -> Result<Answer> {
        let mut listing = Listing::new();
        let add = |position: usize, window, _, _| {
            listing.add_window(self.boxes.fids[position], self.cells(), self.boxes.grid.cols.len, window, range);
        };
        // SAFETY: as above.
        unsafe { self.for_each_candidate(range, add) };
        Ok(listing.finish())
    }

    fn top(&self, k: usize) -> Result<Answer> {
        // SAFETY: as above.
        unsafe { self.highest(k) }.map(Answer::Top)
    }
}
