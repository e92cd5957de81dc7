//! The raster as seen through one range of values: which nodes are in, which are out, and which cells.

use super::bitplane::{Bitplane, LEAVES_ACROSS};
use super::footprint::Footprint;
use crate::cover::Silhouette;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Cursor, KeyRange, LEAF_SIDE, Mask, Place, Slots};
use crate::succinct::RUN;
use crate::support::cpu::{ones, tuned};

/// A *block* is a node one step above the leaves.
const BLOCKS_ACROSS: usize = LEAVES_ACROSS / 4;
/// The longest side of a window that fits on the bitplane wherever it starts.
const LONGEST_PREPARED: i64 = ((BLOCKS_ACROSS - 1) * 4 * LEAF_SIDE) as i64;

/// A block is prepared whole once this many of its leaves are wanted at once.
const LEAST_FOR_WHOLE_BLOCK: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// No cell is in range.
    Out,
    Unsure,
    /// Every cell is valid and in range.
    In,
}

impl Verdict {
    /// Where `count` of a window's cells are in range.
    pub fn of_count(count: u64, window: Window) -> Self {
        Self::of_doubts(count != 0, count != window.cells())
    }

    fn of_doubts(may_be_in: bool, may_be_out: bool) -> Self {
        match (may_be_in, may_be_out) {
            (false, _) => Self::Out,
            (true, false) => Self::In,
            (true, true) => Self::Unsure,
        }
    }
}

/// A bit for each child of a node.
#[derive(Clone, Copy, Default)]
struct Verdicts {
    /// It may have cells in range.
    some: u16,
    /// All its cells are valid and in range.
    all: u16,
}

impl Verdicts {
    /// The verdict on some of the children together.
    fn on(self, children: u16) -> Verdict {
        Verdict::of_doubts(self.some & children != 0, !self.all & children != 0)
    }
}

#[derive(Clone, Copy)]
struct ScannedBlock {
    tag: u64,
    leaves: Verdicts,
    /// The leaves whose cells are on the bitplane.
    ready: u16,
}

/// Neighbouring features ask about the same nodes, so the verdicts and cells of recent ones are kept.
pub(super) struct RangeScan<'s> {
    pub cursor: Cursor<'s>,
    range: KeyRange,
    /// For each step above the blocks.
    verdicts: Vec<Slots<Verdicts>>,
    /// Those that the bitplane stands for.
    blocks: Box<[ScannedBlock; BLOCKS_ACROSS * BLOCKS_ACROSS]>,
    plane: Bitplane,
}

impl<'s> RangeScan<'s> {
    pub fn new(cursor: Cursor<'s>, range: KeyRange) -> Self {
        let verdicts = (2..=cursor.tree.root_step).map(|_| Slots::new(4)).collect();
        let blocks = Box::new([ScannedBlock { tag: u64::MAX, leaves: Verdicts::default(), ready: 0 }; _]);
        Self { cursor, range, verdicts, blocks, plane: Bitplane::new() }
    }

    #[inline(always)]
    fn slot(block: Place) -> usize {
        block.row as usize % BLOCKS_ACROSS * BLOCKS_ACROSS + block.col as usize % BLOCKS_ACROSS
    }

    #[inline(always)]
    fn verdicts(&mut self, place: Place) -> Result<Verdicts> {
        let known = match self.verdicts.get((place.step as usize).wrapping_sub(2)) {
            Some(upper) => upper.find(place).map(|index| *upper.get(index)),
            None => {
                Some(self.blocks[Self::slot(place)]).filter(|block| block.tag == place.tag()).map(|block| block.leaves)
            }
        };
        known.map_or_else(|| self.judge_children(place), Ok)
    }

    #[inline(never)]
    fn judge_children(&mut self, place: Place) -> Result<Verdicts> {
        tuned!({
            let (some, all) = match self.judge_node(place)? {
                Verdict::Out => (0, 0),
                Verdict::In => (u16::MAX, u16::MAX),
                Verdict::Unsure => self.cursor.children(place)?.classify(self.range),
            };
            let found = Verdicts { some, all };
            match place.step {
                1 => self.blocks[Self::slot(place)] = ScannedBlock { tag: place.tag(), leaves: found, ready: 0 },
                step => self.verdicts[step as usize - 2].set(place, found),
            }
            Ok(found)
        })
    }

    #[inline(always)]
    fn judge_node(&mut self, place: Place) -> Result<Verdict> {
        if place.step == self.cursor.tree.root_step {
            return Ok(Verdict::Unsure);
        }
        Ok(self.verdicts(place.parent())?.on(1 << place.index_in_parent()))
    }

    /// The paper's quadrant check, from the few nodes of the window's own size. It decodes no leaf.
    #[inline(always)]
    pub fn judge(&mut self, window: Window) -> Result<Verdict> {
        if window.is_empty() {
            return Ok(Verdict::Out);
        }
        let mut maybe_in = 0;
        let mut maybe_out = 0;
        for place in Place::covering(window, Place::step_around(window, self.cursor.tree.root_step)) {
            let verdicts = self.verdicts(place)?;
            let met = place.children_in(window);
            maybe_in |= verdicts.some & met;
            maybe_out |= !verdicts.all & met;
        }
        Ok(Verdict::of_doubts(maybe_in != 0, maybe_out != 0))
    }

    /// Puts a window's cells on the bitplane, for [`count_prepared`](Self::count_prepared), if they fit.
    #[inline(always)]
    pub fn prepare(&mut self, window: Window) -> Result<bool> {
        let fits = !window.is_empty() && window.width().max(window.height()) <= LONGEST_PREPARED;
        if fits {
            for block in Place::covering(window, 1) {
                let wanted = block.children_in(window);
                // Neighbours will want the rest, and records that lie side by side are read faster together.
                self.prepare_leaves(
                    block,
                    if wanted.count_ones() >= LEAST_FOR_WHOLE_BLOCK { u16::MAX } else { wanted },
                )?;
            }
        }
        Ok(fits)
    }

    /// How many cells are in range in a part of the window that was prepared last.
    #[inline(always)]
    pub fn count_prepared(&self, window: Window) -> u64 {
        self.plane.count(window)
    }

    #[inline(always)]
    fn prepare_leaves(&mut self, block: Place, wanted: u16) -> Result<()> {
        self.verdicts(block)?;
        if wanted & !self.blocks[Self::slot(block)].ready == 0 { Ok(()) } else { self.decode_leaves(block, wanted) }
    }

    #[inline(never)]
    fn decode_leaves(&mut self, block: Place, wanted: u16) -> Result<()> {
        tuned!({
            let ScannedBlock { leaves: Verdicts { some, all }, ready, .. } = &mut self.blocks[Self::slot(block)];
            if *ready == 0 {
                for index in 0..RUN {
                    let every_row = (*all >> index & 1) * u16::MAX;
                    self.plane.set(block.child(index), Mask([every_row; LEAF_SIDE]));
                }
                *ready = !*some | *all;
            }
            let missing = wanted & !*ready;
            let plane = &mut self.plane;
            self.cursor.cells_in(
                block,
                missing,
                self.range,
                #[inline(always)]
                |leaf, cells| plane.set(leaf, cells),
            )?;
            *ready |= missing;
            Ok(())
        })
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
        let verdicts = self.verdicts(place)?;
        let met = place.children_in(window);
        let inside = place.window().intersection(window);
        match verdicts.on(met) {
            Verdict::Out => Ok(0),
            Verdict::In => Ok(inside.cells()),
            Verdict::Unsure if place.step == 1 => {
                self.prepare_leaves(place, met)?;
                Ok(self.plane.count(inside))
            }
            Verdict::Unsure => self.count_children(place, met & verdicts.some, verdicts.all, window),
        }
    }

    #[inline(never)]
    fn count_children(&mut self, place: Place, wanted: u16, all: u16, window: Window) -> Result<u64> {
        tuned!({
            let mut count =
                ones(wanted & all).map(|index| place.child(index).window().intersection(window).cells()).sum();
            for index in ones(wanted & !all) {
                count += self.count_under(place.child(index), window)?;
            }
            Ok(count)
        })
    }

    /// The cells of a leaf that are in range.
    #[inline(always)]
    pub fn mask(&mut self, leaf: Place) -> Result<Mask> {
        self.prepare_leaves(leaf.parent(), 1 << leaf.index_in_parent())?;
        Ok(self.plane.get(leaf))
    }

    /// How many of a silhouette's cells are in range. Only leaves that hold some of them are decoded.
    #[inline(always)]
    pub fn count_silhouette(&mut self, silhouette: &Silhouette) -> Result<u64> {
        let mut count = 0;
        for block in Place::covering(silhouette.window(), 1) {
            let verdicts = self.verdicts(block)?;
            let mut wanted = verdicts.some & block.children_in(silhouette.window());
            for index in ones(wanted & !self.blocks[Self::slot(block)].ready) {
                wanted ^= u16::from(selected(silhouette, block.child(index)).is_empty()) << index;
            }
            self.prepare_leaves(block, wanted)?;
            for leaf in ones(wanted).map(|index| block.child(index)) {
                count += (self.plane.get(leaf) & selected(silhouette, leaf)).count();
            }
        }
        Ok(count)
    }

    /// How many cells of weight 1 in a footprint are in range.
    #[inline(always)]
    pub fn count_footprint(&mut self, footprint: &Footprint) -> Result<u64> {
        let mut count = 0;
        for patch in &footprint.patches {
            count += (self.mask(patch.place)? & patch.full).count();
        }
        for &place in &footprint.wholes {
            count += if place.step == 0 { self.mask(place)?.count() } else { self.count_under(place, place.window())? };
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
fn selected(silhouette: &Silhouette, leaf: Place) -> Mask {
    Mask(silhouette.tile(leaf.row, leaf.col))
}
