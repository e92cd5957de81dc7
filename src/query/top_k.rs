//! Top-K: the features with the highest or lowest cells, by best-first search of both trees.

mod best_cell;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use self::best_cell::{CellFinder, ScoredCell};
use super::Pair;
use super::bands::{self, Located};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Children, Node, Place};
use crate::support::cpu::tuned;
use crate::vector::{Features, NodeId};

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
    fn flip(self, key: i64) -> i64 {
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

/// The queue's order is that of the results: by score, and then by the lowest fid that may reach it.
///
/// From the top, it has the score, the fid's complement and an index into the items: one number, which is compared
/// without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Queued(i128);

impl Queued {
    fn new(score: i64, fid: u32, item: usize) -> Self {
        Self(i128::from(score) << u64::BITS | i128::from(!fid) << u32::BITS | i128::from(item as u32))
    }

    fn fid(self) -> u32 {
        !((self.0 >> u32::BITS) as u32)
    }

    fn item(self) -> usize {
        self.0 as u32 as usize
    }
}

#[derive(Clone, Copy)]
enum Item {
    /// A subtree, or a feature, whose score is only a bound. It came from the nodes under those of `step`.
    Bounded { node: Option<NodeId>, window: Window, step: u32 },
    /// A feature with its best cell.
    Exact(ScoredCell),
}

impl Pair<'_> {
    /// With `on_boxes`, a feature stands for its bounding box, as in the paper.
    pub fn top_k(&self, k: usize, extreme: Extreme, on_boxes: bool) -> Result<Vec<Ranked>> {
        let mut search = Search {
            pair: self,
            extreme,
            on_boxes,
            queue: BinaryHeap::with_capacity(512),
            items: Vec::with_capacity(512),
            nodes: self.vector.features(),
            finder: CellFinder::new(self, extreme, on_boxes),
        };
        let mut ranked = Vec::new();
        if let Some(root) = self.vector.layer.root().filter(|&root| k > 0 && self.takes_part(root)) {
            search.open(root)?;
        }
        while ranked.len() < k
            && let Some(next) = search.next()?
        {
            ranked.push(next);
        }
        Ok(ranked)
    }
}

/// Hjaltason and Samet's distance browsing, with the raster's extremes in place of distances.
struct Search<'p> {
    pair: &'p Pair<'p>,
    extreme: Extreme,
    on_boxes: bool,
    queue: BinaryHeap<Queued>,
    items: Vec<Item>,
    nodes: Features<'p>,
    finder: CellFinder<'p>,
}

impl Search<'_> {
    fn next(&mut self) -> Result<Option<Ranked>> {
        while let Some(queued) = self.queue.pop() {
            let fid = queued.fid();
            match self.items[queued.item()] {
                Item::Exact(cell) => return Ok(Some(self.ranked(fid, cell))),
                // A closer look at the raster costs less than opening what may then sink in the queue.
                Item::Bounded { node, window, step } if step > self.closest_step(window) => {
                    if let Some(score) = tuned!({ self.finder.search.bound(window, step - 1) })? {
                        self.items[queued.item()] = Item::Bounded { node, window, step: step - 1 };
                        self.queue.push(Queued::new(score, fid, queued.item()));
                    }
                }
                Item::Bounded { node: Some(node), .. } => self.open(node)?,
                Item::Bounded { window, .. } if self.is_shared(window) => {
                    self.settle_shared(Located { fid, window })?
                }
                Item::Bounded { window, .. } => {
                    if let Some(cell) = self.finder.best_cell(Located { fid, window })? {
                        self.push(cell.score, fid, Item::Exact(cell));
                    }
                }
            }
        }
        Ok(None)
    }

    #[inline(always)]
    fn closest_step(&self, window: Window) -> u32 {
        Place::step_around(window, self.pair.raster.tree.root_step)
    }

    #[inline(always)]
    fn push(&mut self, score: i64, fid: u32, item: Item) {
        self.queue.push(Queued::new(score, fid, self.items.len()));
        self.items.push(item);
    }

    /// Queues the entries of an R-tree node.
    fn open(&mut self, id: NodeId) -> Result<()> {
        let pair = self.pair;
        let root_step = pair.raster.tree.root_step;
        pair.vector.monitor.check()?;
        tuned!({
            let node = self.nodes.node(id)?;
            let boxes = pair.windows(node);
            let hull = boxes.hull();
            if hull.is_empty() {
                return Ok(());
            }
            let step = Place::step_around(hull, root_step);
            let scores = self.finder.search.scores(hull, step)?;
            for entry in 0..node.count() {
                let fid = node.fid(entry);
                let window = boxes.window(entry);
                let child = (id.height > 0).then(|| node.child(entry));
                let takes_part = child.map_or_else(|| pair.vector.keeps(fid), |child| pair.takes_part(child));
                if window.is_empty() || !takes_part {
                    continue;
                }
                self.queue.push(Queued::new(scores.best_in(window), fid, self.items.len()));
                self.items.push(Item::Bounded { node: child, window, step });
            }
            Ok(())
        })
    }

    fn is_shared(&self, window: Window) -> bool {
        self.pair.vector.threads > 1 && !self.on_boxes && window.height() + window.width() >= LEAST_SHARED_EXTENT
    }

    /// Finds the best cells of a large feature, and of those like it that come next, on all threads.
    fn settle_shared(&mut self, first: Located) -> Result<()> {
        let Self { pair, extreme, .. } = *self;
        let mut features = vec![first];
        while features.len() < pair.vector.threads
            && let Some(&queued) = self.queue.peek()
            && let Item::Bounded { node: None, window, .. } = self.items[queued.item()]
            && self.is_shared(window)
        {
            features.push(Located { fid: queued.fid(), window });
            self.queue.pop();
        }
        let new_worker = || {
            let mut finder = CellFinder::new(pair, extreme, false);
            move |band| finder.best_cell(band)
        };
        let mut best: Vec<(u32, ScoredCell)> = Vec::new();
        bands::share(pair.vector.threads, &features, new_worker, |fid, found| {
            match (best.last_mut(), found) {
                (Some((last_fid, cell)), Some(found)) if *last_fid == fid => *cell = found.max(*cell),
                _ => best.extend(found.map(|found| (fid, found))),
            }
            pair.vector.monitor.check()
        })?;
        for (fid, cell) in best {
            self.push(cell.score, fid, Item::Exact(cell));
        }
        Ok(())
    }

    fn ranked(&self, fid: u32, ScoredCell { score, row: Reverse(row), col: Reverse(col) }: ScoredCell) -> Ranked {
        let tree = self.pair.raster.tree;
        let [x, y] = tree.grid.centre(row.into(), col.into());
        let value = tree.keys.value(self.extreme.flip(score));
        Ranked { fid: fid.into(), value, row: row.into(), col: col.into(), x, y }
    }
}
