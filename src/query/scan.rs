//! The raster as seen through one range of values: which nodes are in, which are out, and which cells.

use super::footprint::Footprint;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Cursor, KeyRange, Mask, Place, Slots};
use crate::support::cpu::{ones, tuned};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// No cell is in range.
    Out,
    Unsure,
    /// Every cell is valid and in range.
    In,
}

/// A bit for each child of a node.
#[derive(Clone, Copy, Default)]
struct Verdicts {
    some: u16,
    all: u16,
}

/// Neighbouring features ask about the same nodes, so the verdicts and masks of recent ones are kept.
pub(super) struct RangeScan<'s> {
    pub cursor: Cursor<'s>,
    range: KeyRange,
    /// For each step above the leaves.
    verdicts: Vec<Slots<Verdicts>>,
    masks: Slots<Mask>,
}

impl<'s> RangeScan<'s> {
    pub fn new(cursor: Cursor<'s>, range: KeyRange) -> Self {
        let verdicts = (1..=cursor.tree.root_step).map(|step| Slots::new(if step == 1 { 6 } else { 4 })).collect();
        Self { cursor, range, verdicts, masks: Slots::new(6) }
    }

    #[inline(always)]
    fn verdicts(&mut self, place: Place) -> Result<Verdicts> {
        let known = &self.verdicts[place.step as usize - 1];
        match known.find(place) {
            Some(index) => Ok(*known.get(index)),
            None => self.judge_children(place),
        }
    }

    #[inline(never)]
    fn judge_children(&mut self, place: Place) -> Result<Verdicts> {
        tuned!({
            let (some, all) = match self.judge_node(place)? {
                Verdict::Out => (0, 0),
                Verdict::In => (u16::MAX, u16::MAX),
                Verdict::Unsure => self.cursor.children(place)?.classify(self.range),
            };
            self.verdicts[place.step as usize - 1].set(place, Verdicts { some, all });
            Ok(Verdicts { some, all })
        })
    }

    #[inline(always)]
    fn judge_node(&mut self, place: Place) -> Result<Verdict> {
        if place.step == self.cursor.tree.root_step {
            return Ok(Verdict::Unsure);
        }
        let Verdicts { some, all } = self.verdicts(place.parent())?;
        Ok(verdict(some >> place.index_in_parent() & 1, !all >> place.index_in_parent() & 1))
    }

    /// The paper's quadrant check, from the few nodes of the window's own size. It decodes no leaf.
    #[inline(always)]
    pub fn judge(&mut self, window: Window) -> Result<Verdict> {
        if window.is_empty() {
            return Ok(Verdict::Out);
        }
        let (mut maybe_in, mut maybe_out) = (0, 0);
        for place in Place::covering(window, Place::step_around(window, self.cursor.tree.root_step)) {
            let (Verdicts { some, all }, met) = (self.verdicts(place)?, place.children_in(window));
            (maybe_in, maybe_out) = (maybe_in | some & met, maybe_out | !all & met);
        }
        Ok(verdict(maybe_in, maybe_out))
    }

    /// The paper's box check: how many cells of a window on the raster are in range.
    #[inline(always)]
    pub fn count(&mut self, window: Window) -> Result<u64> {
        let mut count = 0;
        if !window.is_empty() {
            for place in Place::covering(window, Place::step_around(window, self.cursor.tree.root_step)) {
                count += self.count_under(place, window)?;
            }
        }
        Ok(count)
    }

    #[inline(always)]
    fn count_under(&mut self, place: Place, window: Window) -> Result<u64> {
        let (Verdicts { some, all }, met) = (self.verdicts(place)?, place.children_in(window));
        if met & !all == 0 {
            return Ok(place.window().intersection(window).cells());
        }
        let mut count = 0;
        for index in ones(met & some) {
            let child = place.child(index);
            count += match child.step {
                _ if all >> index & 1 == 1 => child.window().intersection(window).cells(),
                0 => (self.unsure_mask(child)? & Mask::of_window(child, window)).count(),
                _ => self.count_deeper(child, window)?,
            };
        }
        Ok(count)
    }

    #[inline(never)]
    fn count_deeper(&mut self, place: Place, window: Window) -> Result<u64> {
        tuned!({ self.count_under(place, window) })
    }

    #[inline(always)]
    fn unsure_mask(&mut self, leaf: Place) -> Result<Mask> {
        match self.masks.find(leaf) {
            Some(index) => Ok(*self.masks.get(index)),
            None => self.decode_mask(leaf),
        }
    }

    #[inline(never)]
    fn decode_mask(&mut self, leaf: Place) -> Result<Mask> {
        tuned!({
            let mask = self.cursor.cells_in(leaf, self.range)?;
            self.masks.set(leaf, mask);
            Ok(mask)
        })
    }

    /// The cells of a leaf that are in range.
    #[inline(always)]
    pub fn mask(&mut self, leaf: Place) -> Result<Mask> {
        match self.judge_node(leaf)? {
            Verdict::Out => Ok(Mask::NONE),
            Verdict::In => Ok(Mask::ALL),
            Verdict::Unsure => self.unsure_mask(leaf),
        }
    }

    /// How many cells of weight 1 in a footprint are in range.
    #[inline(always)]
    pub fn count_footprint(&mut self, footprint: &Footprint) -> Result<u64> {
        let mut count = 0;
        for patch in &footprint.patches {
            count += (self.mask(patch.place)? & patch.full).count();
        }
        for &place in &footprint.wholes {
            count +=
                if place.step == 0 { self.mask(place)?.count() } else { self.count_deeper(place, place.window())? };
        }
        Ok(count)
    }

    /// Appends the leaves under `place` that meet `window` and may have cells in range. Those of one row
    /// come from left to right.
    pub fn find_leaves(&mut self, place: Place, window: Window, found: &mut Vec<Place>) -> Result<()> {
        for child in ones(self.verdicts(place)?.some & place.children_in(window)).map(|index| place.child(index)) {
            if child.step == 0 { found.push(child) } else { self.find_leaves(child, window, found)? }
        }
        Ok(())
    }
}

#[inline(always)]
fn verdict(maybe_in: u16, maybe_out: u16) -> Verdict {
    match (maybe_in, maybe_out) {
        (0, _) => Verdict::Out,
        (_, 0) => Verdict::In,
        _ => Verdict::Unsure,
    }
}
