//! Top-K by cell: the features with the highest or lowest cells of a raster, by best-first search of both trees.

mod best_cell;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use self::best_cell::{CellFinder, ScoredCell};
use super::Pair;
use super::bands::{self, Located};
use super::best_first::{self, Contest, Tightened};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Children, Node, Place};
use crate::support::cpu::tuned;
use crate::vector::RtreeNode;

/// Covering a feature whose height and width add up to this many cells is worth starting threads for.
const LEAST_SHARED_EXTENT: i64 = 4096;

/// A feature with its highest (or lowest) cell.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranked {
    /// The feature's position in its layer.
    pub fid: u64,
    /// The cell's value.
    pub value: Value,
    /// The cell's row. Among equal cells of a feature, this is the first by row and column.
    pub row: u64,
    /// The cell's column.
    pub col: u64,
    /// The x of the cell's centre.
    pub x: f64,
    /// The y of the cell's centre.
    pub y: f64,
}

/// The search always looks for the greatest *score*: the key for `Highest`, and its complement for `Lowest`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extreme {
    Highest,
    Lowest,
}

impl Extreme {
    /// From key to score, and back.
    #[inline(always)]
    pub(super) fn flip(self, key: i64) -> i64 {
        if self == Self::Highest { key } else { !key }
    }

    #[inline(always)]
    fn of_node(self, node: &Node) -> i64 {
        if self == Self::Highest { node.max } else { !node.min }
    }

    #[inline(always)]
    fn of_child(self, children: &Children, index: usize) -> i64 {
        if self == Self::Highest { children.max[index] } else { !children.min[index] }
    }
}

impl Pair<'_> {
    /// With `on_boxes`, a feature stands for its bounding box, as in the paper.
    pub fn top_k(&self, k: usize, extreme: Extreme, on_boxes: bool) -> Result<Vec<Ranked>> {
        let finder = CellFinder::new(self, extreme, on_boxes);
        let leaders = Leaders { k, heap: BinaryHeap::new() };
        let mut contest = ByCell { pair: self, extreme, on_boxes, finder, leaders, put_off: Vec::new() };
        if k > 0 {
            best_first::search(&self.vector, &mut contest)?;
        }
        let tree = self.raster.tree;
        let ranked = |(Reverse(score), fid, ScoredCell { row: Reverse(row), col: Reverse(col), .. }): Leader| {
            let [x, y] = self.raster.frame.centre(row.into(), col.into());
            Ranked {
                fid: fid.into(),
                value: tree.keys.value(extreme.flip(score)),
                row: row.into(),
                col: col.into(),
                x,
                y,
            }
        };
        Ok(contest.leaders.heap.into_sorted_vec().into_iter().map(ranked).collect())
    }
}

/// A feature's score, fid and best cell. The better is the lesser.
type Leader = (Reverse<i64>, u32, ScoredCell);

/// The best `k` so far, with the worst of them on top.
struct Leaders {
    k: usize,
    heap: BinaryHeap<Leader>,
}

impl Leaders {
    fn offer(&mut self, fid: u32, cell: ScoredCell) {
        self.heap.push((Reverse(cell.score), fid, cell));
        if self.heap.len() > self.k {
            self.heap.pop();
        }
    }
}

struct ByCell<'p> {
    pair: &'p Pair<'p>,
    extreme: Extreme,
    on_boxes: bool,
    finder: CellFinder<'p>,
    leaders: Leaders,
    /// Large features, which wait for all threads to share them.
    put_off: Vec<Located>,
}

/// A box's cells, whose bound came from the nodes under those of `step`.
#[derive(Clone, Copy)]
struct Bounded {
    window: Window,
    step: u32,
}

impl Contest for ByCell<'_> {
    type Hint = Bounded;

    #[inline(always)]
    fn bound_entries(&mut self, node: &RtreeNode, mut push: impl FnMut(usize, i64, Bounded)) -> Result<()> {
        let boxes = self.pair.windows(node);
        let hull = boxes.hull();
        if hull.is_empty() {
            return Ok(());
        }
        let step = Place::step_around(hull, self.pair.raster.tree.root_step);
        let scores = self.finder.search.scores(hull, step)?;
        for entry in 0..node.count() {
            let window = boxes.window(entry);
            if !window.is_empty() {
                push(entry, scores.best_in(window), Bounded { window, step });
            }
        }
        Ok(())
    }

    #[inline]
    fn tighten(&mut self, _: Option<u32>, Bounded { window, step }: Bounded) -> Result<Tightened<Bounded>> {
        if step <= Place::step_around(window, self.pair.raster.tree.root_step) {
            return Ok(Tightened::NoFurther);
        }
        let score = tuned!({ self.finder.search.bound(window, step - 1) })?;
        Ok(score.map_or(Tightened::Out, |score| Tightened::To(score, Bounded { window, step: step - 1 })))
    }

    #[inline]
    fn can_win(&self, score: i64, fid: u32) -> bool {
        let Leaders { k, heap } = &self.leaders;
        heap.len() < *k || heap.peek().is_some_and(|&(last, last_fid, _)| (Reverse(score), fid) < (last, last_fid))
    }

    fn enter(&mut self, fid: u32, Bounded { window, .. }: Bounded) -> Result<()> {
        let threads = self.pair.vector.threads;
        if threads > 1 && !self.on_boxes && window.height() + window.width() >= LEAST_SHARED_EXTENT {
            self.put_off.push(Located { fid, window });
            return if self.put_off.len() >= threads.min(self.leaders.k) { self.catch_up() } else { Ok(()) };
        }
        self.catch_up()?;
        if let Some(cell) = self.finder.best_cell(Located { fid, window })? {
            self.leaders.offer(fid, cell);
        }
        Ok(())
    }

    fn catch_up(&mut self) -> Result<()> {
        if self.put_off.is_empty() {
            return Ok(());
        }
        let Self { pair, extreme, .. } = *self;
        let new_worker = || {
            let mut finder = CellFinder::new(pair, extreme, false);
            move |band| finder.best_cell(band)
        };
        let mut best: Vec<(u32, ScoredCell)> = Vec::new();
        bands::share(pair.vector.threads, &std::mem::take(&mut self.put_off), new_worker, |fid, found| {
            match (best.last_mut(), found) {
                (Some((last_fid, cell)), Some(found)) if *last_fid == fid => *cell = found.max(*cell),
                _ => best.extend(found.map(|found| (fid, found))),
            }
            pair.vector.monitor.check()
        })?;
        best.into_iter().for_each(|(fid, cell)| self.leaders.offer(fid, cell));
        Ok(())
    }
}
