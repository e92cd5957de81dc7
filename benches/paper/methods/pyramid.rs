//! `plain-pyramid`: the plain array under a pyramid of minima and maxima, walked together with the R-tree.
//!
//! It prunes as the engine does, scans with SIMD on huge pages, and has nothing to decode.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;

use memmap2::MmapMut;
use zerocopy::FromBytes;

use super::answer::{Answer, Cell, Hits, Listing};
use super::boxes::{Boxes, FANOUT};
use super::mbrs::first_cell;
use super::plain::{LANES, load_on_huge_pages};
use super::{Opened, tuned};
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

    /// Folds `step(so_far, key, is_in_window)` over a window, a vector at a time, with a total for each lane.
    #[inline(always)]
    fn scan(&self, window: Window, start: i32, step: impl Fn(i32, i32, bool) -> i32) -> [i32; LANES] {
        let cells = self.cells();
        let stride = self.boxes.grid.cols.len;
        let mut totals = [start; LANES];
        for left in (window.left..window.right).step_by(LANES) {
            let cols_left = (window.right - left) as i32;
            for row in window.top..window.bottom {
                let keys = &cells[row * stride + left..][..LANES];
                for lane in 0..LANES {
                    totals[lane] = step(totals[lane], keys[lane], (lane as i32) < cols_left);
                }
            }
        }
        totals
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
    #[inline(always)]
    fn for_each_candidate(&self, range: KeyRange, mut visit: impl FnMut(usize, Window, bool, Verdict)) {
        let mut stack = vec![(self.boxes.root_height(), 0, Verdict::Unsure)];
        while let Some((height, node, around)) = stack.pop() {
            let first_child = stack.len();
            for position in self.boxes.entries(height, node) {
                let (window, is_whole) = self.boxes.window(height, position);
                let verdict = match around {
                    _ if window.cells() == 0 => Verdict::Out,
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

    #[inline(always)]
    fn count(&self, window: Window, range: KeyRange) -> u64 {
        if window.cells() > MOST_SCANNED {
            return self.count_by_blocks(window, range);
        }
        let counts =
            self.scan(window, 0, |count, key, is_in_window| count + i32::from(is_in_window & range.holds(key)));
        counts.iter().sum::<i32>() as u64
    }

    fn count_by_blocks(&self, window: Window, range: KeyRange) -> u64 {
        let mut count = 0;
        tuned(
            #[inline(always)]
            || {
                self.for_each_block(
                    window,
                    self.level_for(window),
                    #[inline(always)]
                    |extremes, part| match judge(extremes, range) {
                        Verdict::Out => {}
                        Verdict::In => count += part.cells(),
                        Verdict::Unsure => count += self.count(part, range),
                    },
                )
            },
        );
        count
    }

    /// A window's highest cell, by best-first search of its blocks.
    #[inline(always)]
    fn highest_cell(&self, window: Window, queue: &mut BinaryHeap<(Cell, [usize; 2])>) -> Result<Option<Cell>> {
        const MOST_SCANNED: u64 = 256;
        let mut best: Option<Cell> = None;
        queue.clear();
        queue.push((Cell::new(i32::MAX, window.top, window.left), [window.bottom, window.right]));
        while let Some((bound, [bottom, right])) = queue.pop().filter(|part| Some(part.0) > best) {
            let Reverse((top, left)) = bound.place;
            let part = Window { top: top as usize, bottom, left: left as usize, right };
            if part.cells() <= MOST_SCANNED {
                let keys = self
                    .scan(part, NODATA, |high, key, is_in_window| high.max(if is_in_window { key } else { NODATA }));
                let key = keys.into_iter().fold(NODATA, i32::max);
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
    #[inline(always)]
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
                for entry in self.boxes.entries(below, position) {
                    let window = self.boxes.window(below, entry).0;
                    if window.cells() > 0 {
                        let fid = self.lowest_fids[below][entry];
                        queue.push((self.extremes(window)[1], Reverse(fid), height - 1, entry as u32));
                    }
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
        let mut hits = Hits::new(self.boxes.features);
        tuned(
            #[inline(always)]
            || {
                self.for_each_candidate(
                    range,
                    #[inline(always)]
                    |position, window, is_whole, verdict| {
                        let cells = if verdict == Verdict::In { window.cells() } else { self.count(window, range) };
                        hits.add(self.boxes.fids[position], cells, window.cells(), is_whole);
                    },
                )
            },
        );
        Ok(hits.by_fid())
    }

    fn list(&self, range: KeyRange) -> Result<Answer> {
        let mut listing = Listing::new();
        self.for_each_candidate(range, |position, window, _, _| {
            listing.add_window(self.boxes.fids[position], self.cells(), self.boxes.grid.cols.len, window, range);
        });
        Ok(listing.finish())
    }

    fn top(&self, k: usize) -> Result<Answer> {
        tuned(
            #[inline(always)]
            || self.highest(k),
        )
        .map(Answer::Top)
    }
}
