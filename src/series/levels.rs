//! Where a run's leaves and nodes lie. Every run of a series has the same, whole tree, so none needs a bitmap.

use zerocopy::little_endian::{I64, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::Lanes;
use super::totals::StepTotals;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::Place;
use crate::support::spool::{Scratch, Spool};

/// What the index says of a leaf.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct LeafEntry {
    /// Of its record, counted from the run's first. It starts where the one before ends.
    pub end: U64,
    /// Plain keys, over all its cells and steps; the wrong way round if none is valid.
    pub min: I64,
    pub max: I64,
}

impl LeafEntry {
    pub(super) fn new(end: u64, totals: &[StepTotals]) -> Self {
        let present = || totals.iter().filter(|step| step.count != 0);
        Self {
            end: end.into(),
            min: present().map(|step| step.min).min().unwrap_or(I64::new(i64::MAX)),
            max: present().map(|step| step.max).max().unwrap_or(I64::new(i64::MIN)),
        }
    }
}

/// The levels of a run's tree. Level 0 has the leaves, and a node of any other has 4 x 4 children.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Levels {
    grid: Window,
    /// The highest level whose totals are stored, which has one node. It is 0 on a grid of 64 x 64 cells or
    /// less, where totals would cost much and the leaves give them quickly.
    pub top: u32,
}

impl Levels {
    pub fn new(grid: Window) -> Self {
        let mut levels = Self { grid, top: 0 };
        if levels.nodes(1).cells() > 1 {
            while levels.nodes(levels.top).cells() > 1 {
                levels.top += 1;
            }
        }
        levels
    }

    /// The rows and columns of a level's nodes.
    pub fn nodes(&self, level: u32) -> Window {
        self.grid.coarsened(Place::shift_of(level))
    }

    /// A node's cells on the grid.
    pub fn window(&self, place: Place) -> Window {
        place.window().intersection(self.grid)
    }

    /// The leaves under a node of level 1, in their order.
    pub fn leaves_of(&self, node: Place) -> impl Iterator<Item = Place> + use<> {
        Place::covering(self.window(node), 0)
    }

    /// Leaves go by their parents, so that those which a query needs together lie together.
    pub fn leaf_index(&self, leaf: Place) -> u64 {
        let siblings = self.window(leaf.parent()).coarsened(Place::shift_of(0));
        let before_parent = siblings.top * self.nodes(0).width() + siblings.left * siblings.height();
        (before_parent + (leaf.row - siblings.top) * siblings.width() + leaf.col - siblings.left) as u64
    }

    /// Where a level's totals start among a run's nodes, which begin with the leaves' entries.
    fn level_start(&self, level: u32, steps: usize) -> u64 {
        let nodes_below: u64 = (1..level).map(|below| self.nodes(below).cells()).sum();
        self.nodes(0).cells() * size_of::<LeafEntry>() as u64 + nodes_below * node_bytes(steps)
    }

    /// Where a node's totals start.
    pub fn node_start(&self, node: Place, steps: usize) -> u64 {
        let index = node.row * self.nodes(node.step).width() + node.col;
        self.level_start(node.step, steps) + index as u64 * node_bytes(steps)
    }

    /// What the entries and totals of a run take.
    pub fn bytes(&self, steps: usize) -> u64 {
        self.level_start(self.top + 1, steps)
    }
}

fn node_bytes(steps: usize) -> u64 {
    (steps * size_of::<StepTotals>()) as u64
}

/// Makes a run's entries and totals from those of its leaves, holding one row of nodes for each level.
pub(super) struct Pyramid {
    levels: Levels,
    steps: usize,
    is_integer: bool,
    /// For each level from 0.
    written: Vec<Spool>,
    unfinished: Vec<Vec<Lanes<StepTotals>>>,
    /// Over all the leaves so far.
    pub whole: LeafEntry,
}

impl Pyramid {
    pub fn new(levels: Levels, steps: usize, is_integer: bool, scratch: &Scratch) -> Self {
        let row =
            |level| if level < 2 { Vec::new() } else { vec![Lanes::default(); levels.nodes(level).width() as usize] };
        Self {
            levels,
            steps,
            is_integer,
            written: (0..=levels.top).map(|_| scratch.spool()).collect(),
            unfinished: (0..=levels.top).map(row).collect(),
            whole: LeafEntry::new(0, &[]),
        }
    }

    /// Takes the next leaf, whose `end` is counted from the end of the one before.
    pub fn push_leaf(&mut self, entry: LeafEntry) -> Result<()> {
        self.whole.end += entry.end;
        self.whole.min = self.whole.min.min(entry.min);
        self.whole.max = self.whole.max.max(entry.max);
        self.written[0].write(LeafEntry { end: self.whole.end, ..entry }.as_bytes())
    }

    /// Takes the next node of its level, in row order.
    pub fn push_node(&mut self, node: Place, totals: &Lanes<StepTotals>) -> Result<()> {
        let Some(level) = self.written.get_mut(node.step as usize) else { return Ok(()) };
        level.write(totals[..self.steps].as_bytes())?;
        let parent = node.parent();
        let Some(parents) = self.unfinished.get_mut(parent.step as usize) else { return Ok(()) };
        add_steps(&mut parents[parent.col as usize], totals, self.is_integer);
        let siblings = self.levels.window(parent).coarsened(Place::shift_of(node.step));
        if (node.row + 1, node.col + 1) == (siblings.bottom, siblings.right) {
            let finished = std::mem::take(&mut parents[parent.col as usize]);
            self.push_node(parent, &finished)?;
        }
        Ok(())
    }

    pub fn replay(&self, mut sink: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.written.iter().try_for_each(|level| level.replay(&mut sink))
    }
}

pub(super) fn add_steps(totals: &mut Lanes<StepTotals>, more: &Lanes<StepTotals>, is_integer: bool) {
    for (step, more) in totals.iter_mut().zip(more) {
        step.add(more, is_integer);
    }
}
