//! Top-K: the features with the highest or lowest cells, by best-first search of both trees.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Pair;
use super::footprint::Footprint;
use crate::cover::Coverer;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Children, Cursor, KeyRange, Mask, Node, Place};
use crate::support::cpu::{ones, tuned};
use crate::vector::{Features, NodeId};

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
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Queued {
    score: i64,
    fid: Reverse<u32>,
    /// An index into the items, which keeps the queue's entries small.
    item: u32,
}

#[derive(Clone, Copy)]
enum Item {
    /// A subtree, or a feature, whose score is only a bound. It came from the nodes under those of `step`.
    Bounded {
        node: Option<NodeId>,
        window: Window,
        step: u32,
    },
    Exact {
        row: i64,
        col: i64,
    },
}

impl Pair<'_> {
    /// With `on_boxes`, a feature stands for its bounding box, as in the paper.
    pub fn top_k(&self, k: usize, extreme: Extreme, on_boxes: bool) -> Result<Vec<Ranked>> {
        let mut search = Search {
            pair: self,
            on_boxes,
            queue: BinaryHeap::with_capacity(256),
            items: Vec::with_capacity(256),
            features: self.vector.features(),
            coverer: Coverer::new(&self.raster.frame),
            footprint: Footprint::default(),
            cells: BestCell { cursor: self.raster.cursor(), extreme, queue: BinaryHeap::new() },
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

struct Search<'p> {
    pair: &'p Pair<'p>,
    on_boxes: bool,
    queue: BinaryHeap<Queued>,
    items: Vec<Item>,
    features: Features<'p>,
    coverer: Coverer<'p>,
    footprint: Footprint,
    cells: BestCell<'p>,
}

impl Search<'_> {
    fn next(&mut self) -> Result<Option<Ranked>> {
        while let Some(Queued { score, fid: Reverse(fid), item }) = self.queue.pop() {
            match self.items[item as usize] {
                Item::Exact { row, col } => {
                    let tree = self.pair.raster.tree;
                    let ([x, y], value) = (tree.grid.centre(row, col), tree.keys.value(self.cells.extreme.flip(score)));
                    return Ok(Some(Ranked { fid: fid.into(), value, row: row as u64, col: col as u64, x, y }));
                }
                // A closer look at the raster costs less than opening what may then sink in the queue.
                Item::Bounded { node, window, step }
                    if step > Place::step_around(window, self.pair.raster.tree.root_step) =>
                {
                    if let Some(score) = tuned!({ self.cells.bound(window, step - 1) })? {
                        self.items[item as usize] = Item::Bounded { node, window, step: step - 1 };
                        self.queue.push(Queued { score, fid: Reverse(fid), item });
                    }
                }
                Item::Bounded { node: Some(node), .. } => self.open(node)?,
                Item::Bounded { node: None, window, .. } => {
                    if let Some((score, row, col)) = self.best_cell(fid, window)? {
                        self.items[item as usize] = Item::Exact { row, col };
                        self.queue.push(Queued { score, fid: Reverse(fid), item });
                    }
                }
            }
        }
        Ok(None)
    }

    /// Queues the entries of an R-tree node.
    fn open(&mut self, id: NodeId) -> Result<()> {
        self.pair.vector.monitor.check()?;
        tuned!({
            let (pair, node) = (self.pair, self.features.node(id)?);
            let boxes = pair.windows(node);
            for entry in 0..node.count() {
                let (window, child) = (boxes.window(entry), (id.height > 0).then(|| node.child(entry)));
                let takes_part =
                    child.map_or_else(|| pair.vector.keeps(node.fid(entry)), |child| pair.takes_part(child));
                if window.is_empty() || !takes_part {
                    continue;
                }
                let root_step = pair.raster.tree.root_step;
                let step = Place::step_around(window, root_step).max(2).min(root_step);
                if let Some(score) = self.cells.bound(window, step)? {
                    self.queue.push(Queued { score, fid: Reverse(node.fid(entry)), item: self.items.len() as u32 });
                    self.items.push(Item::Bounded { node: child, window, step });
                }
            }
            Ok(())
        })
    }

    fn best_cell(&mut self, fid: u32, window: Window) -> Result<Option<(i64, i64, i64)>> {
        tuned!({
            self.cells.queue.clear();
            if self.on_boxes && self.pair.is_plain {
                for place in Place::covering(window, Place::step_around(window, self.pair.raster.tree.root_step)) {
                    self.cells.push_children(place, window)?;
                }
            } else {
                let (shape, rule) = (self.features.shape(fid)?, self.pair.vector.rule.unweighted());
                match self.on_boxes {
                    true => self.footprint.set(self.coverer.cover_box(shape).0),
                    false => self.footprint.cover(&mut self.coverer, shape, rule),
                }
                let patches = self.footprint.patches.iter().zip(0..).map(|(patch, index)| (patch.place, index));
                for (place, patch) in patches.chain(self.footprint.wholes.iter().map(|&place| (place, NO_PATCH))) {
                    let node = self.cells.cursor.node(place)?;
                    if node.is_present {
                        self.cells.push(self.cells.extreme.of_node(&node), place, window, patch);
                    }
                }
            }
            self.cells.find(window, &self.footprint)
        })
    }
}

const NO_PATCH: u32 = u32::MAX;

/// A raster node in the search for one feature's best cell, by score and then by its first row and column.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Region {
    score: i64,
    first: Reverse<(i64, i64)>,
    step: u32,
    patch: u32,
}

struct BestCell<'s> {
    cursor: Cursor<'s>,
    extreme: Extreme,
    queue: BinaryHeap<Region>,
}

impl BestCell<'_> {
    /// The best score of the nodes that `window` meets under those of `step`, if any has a valid cell.
    #[inline(always)]
    fn bound(&mut self, window: Window, step: u32) -> Result<Option<i64>> {
        let (mut best, mut is_any) = (i64::MIN, false);
        for place in Place::covering(window, step) {
            let children = self.cursor.children(place)?;
            for index in ones(children.present & place.children_in(window)) {
                (best, is_any) = (best.max(self.extreme.of_child(children, index)), true);
            }
        }
        Ok(is_any.then_some(best))
    }

    #[inline(always)]
    fn push(&mut self, score: i64, place: Place, window: Window, patch: u32) {
        let cells = place.window().intersection(window);
        if !cells.is_empty() {
            self.queue.push(Region { score, first: Reverse((cells.top, cells.left)), step: place.step, patch });
        }
    }

    #[inline(always)]
    fn push_children(&mut self, place: Place, window: Window) -> Result<()> {
        let children = self.cursor.children(place)?.clone();
        for index in ones(children.present & place.children_in(window)) {
            self.push(self.extreme.of_child(&children, index), place.child(index), window, NO_PATCH);
        }
        Ok(())
    }

    /// The score, row and column of the best cell in the queued regions, within `window`.
    #[inline(always)]
    fn find(&mut self, window: Window, footprint: &Footprint) -> Result<Option<(i64, i64, i64)>> {
        let mut best: Option<(i64, Reverse<(i64, i64)>)> = None;
        while let Some(region) = self.queue.pop().filter(|region| Some((region.score, region.first)) > best) {
            let (shift, Reverse((row, col))) = (Place::shift_of(region.step), region.first);
            let (place, patch) = (
                Place { step: region.step, row: row >> shift, col: col >> shift },
                footprint.patches.get(region.patch as usize),
            );
            if patch.is_none() && !self.cursor.node(place)?.is_branch {
                best = Some((region.score, region.first));
            } else if place.step > 0 {
                self.push_children(place, window)?;
            } else if let Some((key, cell)) =
                self.best_in_leaf(place, patch.map_or_else(|| Mask::of_window(place, window), |patch| patch.full))?
            {
                best = best.max(Some((self.extreme.flip(key), Reverse(place.cell(cell)))));
            }
        }
        Ok(best.map(|(score, Reverse((row, col)))| (score, row, col)))
    }

    #[inline(always)]
    fn best_in_leaf(&mut self, place: Place, cells: Mask) -> Result<Option<(i64, usize)>> {
        let leaf = self.cursor.leaf(place)?;
        let cells = cells & leaf.valid;
        let Some((least, greatest)) = leaf.extremes(cells) else { return Ok(None) };
        let key = if self.extreme == Extreme::Highest { greatest } else { least };
        Ok((leaf.cells_in(KeyRange { low: key, high: key }) & cells).cells().next().map(|cell| (key, cell)))
    }
}
