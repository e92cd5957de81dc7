//! Finds one feature's highest or lowest cell, by best-first search of the raster's tree.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Extreme;
use crate::cover::{Cover, Coverer, Silhouette};
use crate::model::error::Result;
use crate::model::window::Window;
use crate::query::Pair;
use crate::query::bands::Located;
use crate::query::footprint::Footprint;
use crate::raster::{Cursor, KeyRange, Mask, Place};
use crate::support::cpu::{ones, tuned};
use crate::vector::Features;

/// A cell with its score. The greater of two has the higher score, or else comes first by row and column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ScoredCell {
    pub score: i64,
    pub row: Reverse<u32>,
    pub col: Reverse<u32>,
}

impl ScoredCell {
    fn new(score: i64, row: i64, col: i64) -> Self {
        Self { score, row: Reverse(row as u32), col: Reverse(col as u32) }
    }
}

/// A raster node in the search.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Region {
    /// Its score and its first cell in the window, which none of its cells can beat.
    bound: ScoredCell,
    step: u32,
    /// Its index among the footprint's patches, if it is one.
    patch: u32,
}

const NO_PATCH: u32 = u32::MAX;

impl Region {
    fn place(&self) -> Place {
        let shift = Place::shift_of(self.step);
        Place { step: self.step, row: i64::from(self.bound.row.0) >> shift, col: i64::from(self.bound.col.0) >> shift }
    }
}

/// Which cells of the queued regions the feature selects.
#[derive(Clone, Copy)]
enum Selected<'a> {
    All,
    Silhouette(&'a Silhouette),
    /// All, but in its patches.
    Footprint(&'a Footprint),
}

/// One thread's means of finding features' best cells.
pub(super) struct CellFinder<'p> {
    pair: &'p Pair<'p>,
    on_boxes: bool,
    features: Features<'p>,
    coverer: Coverer<'p>,
    footprint: Footprint,
    pub search: RegionSearch<'p>,
}

impl<'p> CellFinder<'p> {
    pub fn new(pair: &'p Pair<'p>, extreme: Extreme, on_boxes: bool) -> Self {
        Self {
            pair,
            on_boxes,
            features: pair.vector.features(),
            coverer: Coverer::new(&pair.raster.frame),
            footprint: Footprint::default(),
            search: RegionSearch { cursor: pair.raster.cursor(), extreme, queue: BinaryHeap::with_capacity(64) },
        }
    }

    /// The best valid cell that a feature selects within its window.
    pub fn best_cell(&mut self, Located { fid, window }: Located) -> Result<Option<ScoredCell>> {
        if self.on_boxes && self.pair.is_plain {
            return self.search.best_cell(window, Selected::All);
        }
        let shape = self.features.shape(fid)?;
        self.coverer.keep_rows(window.rows());
        let cover = match self.on_boxes {
            true => Cover::Spans(self.coverer.cover_box(shape).0),
            false => self.coverer.cover_quickly(shape, self.pair.vector.rule.unweighted()),
        };
        if let Cover::Silhouette(silhouette) = cover {
            return self.search.best_cell(silhouette.window(), Selected::Silhouette(silhouette));
        }
        self.footprint.set_cover(cover);
        self.search.best_cell(window, Selected::Footprint(&self.footprint))
    }
}

/// The scores of the few nodes of one step that a window meets, in which any part of it is quickly looked up.
pub(super) struct Scores {
    shift: u32,
    /// By row and column, both wrapping round.
    scores: [[i64; SCORES_ACROSS]; SCORES_ACROSS],
}

/// The children of two nodes side by side.
const SCORES_ACROSS: usize = 8;

impl Scores {
    /// A bound on the score of a part of the window. Where no cell is valid, it is the lowest that there is.
    #[inline(always)]
    pub fn best_in(&self, window: Window) -> i64 {
        let nodes = window.coarsened(self.shift);
        let mut best = i64::MIN;
        for row in nodes.rows() {
            let scores = &self.scores[row as usize % SCORES_ACROSS];
            let mut col = nodes.left;
            // Two at a time, which is nearly always all.
            while col < nodes.right {
                let next = (col + 1).min(nodes.right - 1);
                best = best.max(scores[col as usize % SCORES_ACROSS]).max(scores[next as usize % SCORES_ACROSS]);
                col += 2;
            }
        }
        best
    }
}

pub(super) struct RegionSearch<'s> {
    cursor: Cursor<'s>,
    extreme: Extreme,
    queue: BinaryHeap<Region>,
}

impl RegionSearch<'_> {
    /// The best score of the nodes that `window` meets under those of `step`, if any has a valid cell.
    #[inline(always)]
    pub fn bound(&mut self, window: Window, step: u32) -> Result<Option<i64>> {
        let mut best = i64::MIN;
        let mut all_met = 0;
        for place in Place::covering(window, step) {
            let children = self.cursor.children(place)?;
            let met = children.present & place.children_in(window);
            for index in ones(met) {
                best = best.max(self.extreme.of_child(children, index));
            }
            all_met |= met;
        }
        Ok((all_met != 0).then_some(best))
    }

    /// The scores of the children of the nodes of `step`, two by two at most, that `window` meets.
    #[inline(always)]
    pub fn scores(&mut self, window: Window, step: u32) -> Result<Scores> {
        let mut scores = [[i64::MIN; SCORES_ACROSS]; SCORES_ACROSS];
        for parent in Place::covering(window, step) {
            let children = self.cursor.children(parent)?;
            for index in ones(children.present & parent.children_in(window)) {
                let Place { row, col, .. } = parent.child(index);
                scores[row as usize % SCORES_ACROSS][col as usize % SCORES_ACROSS] =
                    self.extreme.of_child(children, index);
            }
        }
        Ok(Scores { shift: Place::shift_of(step - 1), scores })
    }

    fn best_cell(&mut self, window: Window, selected: Selected) -> Result<Option<ScoredCell>> {
        tuned!({
            self.queue.clear();
            if let Selected::Footprint(footprint) = selected {
                self.push_footprint(footprint, window)?;
            } else {
                for place in Place::covering(window, Place::step_around(window, self.cursor.tree.root_step)) {
                    self.push_children(place, window, selected)?;
                }
            }
            let mut best = None;
            while let Some(region) = self.queue.pop().filter(|region| Some(region.bound) > best) {
                let place = region.place();
                let some_cells = match selected {
                    Selected::Silhouette(silhouette) if place.step == 0 => {
                        Some(Mask(silhouette.tile(place.row, place.col)))
                    }
                    Selected::Footprint(footprint) => {
                        footprint.patches.get(region.patch as usize).map(|patch| patch.full)
                    }
                    _ => None,
                };
                let is_all_selected = some_cells.is_none() && !matches!(selected, Selected::Silhouette(_));
                if is_all_selected && !self.cursor.node(place)?.is_branch {
                    best = Some(region.bound);
                } else if place.step > 0 {
                    self.push_children(place, window, selected)?;
                } else {
                    let cells = some_cells.unwrap_or(Mask::ALL) & Mask::of_window(place, window);
                    best = best.max(self.best_in_leaf(place, cells)?);
                }
            }
            Ok(best)
        })
    }

    fn push_footprint(&mut self, footprint: &Footprint, window: Window) -> Result<()> {
        let patches = footprint.patches.iter().map(|patch| patch.place).zip(0..);
        for (place, patch) in patches.chain(footprint.wholes.iter().map(|&place| (place, NO_PATCH))) {
            let node = self.cursor.node(place)?;
            let cells = place.window().intersection(window);
            if node.is_present && !cells.is_empty() {
                let bound = ScoredCell::new(self.extreme.of_node(&node), cells.top, cells.left);
                self.queue.push(Region { bound, step: place.step, patch });
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn push_children(&mut self, parent: Place, window: Window, selected: Selected) -> Result<()> {
        let children = self.cursor.children(parent)?;
        for index in ones(children.present & parent.children_in(window)) {
            let place = parent.child(index);
            let cells = place.window().intersection(window);
            let may_be_selected = match selected {
                Selected::Silhouette(silhouette) => silhouette.may_select_any(cells),
                _ => true,
            };
            if may_be_selected {
                let bound = ScoredCell::new(self.extreme.of_child(children, index), cells.top, cells.left);
                self.queue.push(Region { bound, step: place.step, patch: NO_PATCH });
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn best_in_leaf(&mut self, place: Place, cells: Mask) -> Result<Option<ScoredCell>> {
        let leaf = self.cursor.leaf(place)?;
        let cells = cells & leaf.valid;
        let Some((least, greatest)) = leaf.extremes(cells) else { return Ok(None) };
        let key = if self.extreme == Extreme::Highest { greatest } else { least };
        let first = (leaf.cells_in(KeyRange { low: key, high: key }) & cells).cells().next();
        Ok(first.map(|cell| place.cell(cell)).map(|(row, col)| ScoredCell::new(self.extreme.flip(key), row, col)))
    }
}
