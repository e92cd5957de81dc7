//! Which cells of a feature's share of a leaf take part at each step of a run.
//!
//! Conditions and weights that change at nearly every step, as cloud masks do, are not part of a feature's listed
//! weights. They are read here, in the same pass as the values: a condition gives a bit for each cell and step.

use crate::blocks::{Aligned, Blocks, Resampling, Run};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::weights::LeafShare;
use crate::raster::{KeyRange, LEAF_CELLS, Place, Slots};
use crate::series::{LANES, LaneMasks, Numbers, RunLeaf};

/// A raster beside the values that is read step by step with them. Each cell of the values lies within one of its own.
pub(crate) struct LaneSide<'a> {
    pub blocks: Box<dyn Blocks + 'a>,
    pub resampling: &'a Resampling,
    /// The values that let a cell take part.
    pub passing: &'a [[Option<Value>; 2]],
    /// Its step at each of the values'.
    pub steps: &'a [u32],
    /// Set if its values multiply the weights: what an area's weight is multiplied by as well.
    pub area_scale: Option<f64>,
}

/// What the sides say of one leaf in the run in hand.
struct Said {
    /// Which [start](LaneSides::start) it is from.
    run: u64,
    passing: LaneMasks,
    factors: Option<Box<Numbers>>,
}

impl Default for Said {
    fn default() -> Self {
        Self { run: 0, passing: [0; LEAF_CELLS], factors: None }
    }
}

/// One thread's readers of the sides.
pub(super) struct LaneSides<'a> {
    readers: Vec<(&'a LaneSide<'a>, Aligned<'a>)>,
    runs_started: u64,
    leaves: Slots<Said>,
}

impl<'a> LaneSides<'a> {
    pub fn new(sides: &'a [LaneSide<'a>]) -> Self {
        let readers = sides.iter().map(|side| (side, Aligned::new(&*side.blocks, side.resampling))).collect();
        Self { readers, runs_started: 0, leaves: Slots::new(4) }
    }

    pub fn is_empty(&self) -> bool {
        self.readers.is_empty()
    }

    /// Whether any factor may be negative.
    pub fn are_signed(&self) -> bool {
        let is_negative = |side: &LaneSide, run: &Run| {
            run.keys
                .ranges(run.present, side.passing)
                .first()
                .is_some_and(|keys| run.keys.value(keys.low).to_f64() < 0.0)
        };
        let mut weights = self.readers.iter().filter(|(side, _)| side.area_scale.is_some());
        weights.any(|(side, _)| side.blocks.runs().iter().any(|run| is_negative(side, run)))
    }

    /// What the weights of a feature that is an area must be multiplied by, beside the factors.
    pub fn area_scale(&self) -> f64 {
        self.readers.iter().filter_map(|(side, _)| side.area_scale).product()
    }

    /// Moves on to some lanes of a run. `first_step` is the values' step that goes with the sides' first.
    pub fn start(&mut self, run: &Run, lanes: std::ops::Range<usize>, first_step: u64) {
        self.runs_started += 1;
        for (side, reader) in &mut self.readers {
            let step = |lane: usize| side.steps[(run.first_step + lane as u64 - first_step) as usize].into();
            reader.set_steps(lanes.clone().map(|lane| (lane, step(lane))));
            reader.add_test(side.passing);
        }
    }

    /// The lanes in which each cell of a leaf passes, and any factors of its weight. `None` if there are no sides.
    #[inline]
    pub fn of_leaf(&mut self, place: Place) -> Result<Option<(&LaneMasks, Option<&Numbers>)>> {
        if self.readers.is_empty() {
            return Ok(None);
        }
        let entry = match self.leaves.find(place) {
            Some(entry) if self.leaves.get(entry).run == self.runs_started => entry,
            _ => self.read(place)?,
        };
        let said = self.leaves.get(entry);
        Ok(Some((&said.passing, said.factors.as_deref())))
    }

    #[inline(never)]
    fn read(&mut self, place: Place) -> Result<usize> {
        self.leaves.insert(place, |said| {
            said.run = self.runs_started;
            said.passing.fill(u16::MAX);
            let mut own = [0; LEAF_CELLS];
            for (side, reader) in &mut self.readers {
                reader.passing(Some(0), place, &mut own)?;
                said.passing.iter_mut().zip(own).for_each(|(lanes, own)| *lanes &= own);
                if side.area_scale.is_some() {
                    reader.values(place, said.factors.get_or_insert_with(|| Box::new([[0.0; LANES]; LEAF_CELLS])))?;
                }
            }
            Ok(())
        })
    }
}

/// The cells of a share, side by side.
pub(super) struct ShareCells {
    pub len: usize,
    /// Their numbers in the leaf, 16 to a row, and as a ragged leaf has them.
    pub numbers: [u8; LEAF_CELLS],
    pub own: [u8; LEAF_CELLS],
    pub weights: [f64; LEAF_CELLS],
    pub grounds: [f64; LEAF_CELLS],
    /// The lanes in which each takes part.
    pub taking: LaneMasks,
    /// The lanes in which it would if it were valid.
    pub missing: LaneMasks,
    /// The lanes in which all take part.
    pub always_taking: u16,
    /// The lanes in which any does.
    pub ever_taking: u16,
    in_range: LaneMasks,
}

impl Default for ShareCells {
    fn default() -> Self {
        Self {
            len: 0,
            numbers: [0; LEAF_CELLS],
            own: [0; LEAF_CELLS],
            weights: [0.0; LEAF_CELLS],
            grounds: [0.0; LEAF_CELLS],
            taking: [0; LEAF_CELLS],
            missing: [0; LEAF_CELLS],
            always_taking: 0,
            ever_taking: 0,
            in_range: [0; LEAF_CELLS],
        }
    }
}

impl ShareCells {
    /// `scale` multiplies the weights.
    #[inline(always)]
    pub fn set(&mut self, share: &LeafShare, scale: f64, leaf: &RunLeaf, range: KeyRange, passing: Option<&LaneMasks>) {
        let mut len = 0;
        let mut push = |cell: usize, weight: f64, ground: f64| {
            let index = len % LEAF_CELLS;
            self.numbers[index] = cell as u8;
            self.own[index] = leaf.own_number(cell) as u8;
            self.weights[index] = weight * scale;
            self.grounds[index] = ground;
            len += 1;
        };
        share.full.cells().for_each(|cell| push(cell, share.each, 1.0));
        for (index, part) in share.parts.iter().enumerate() {
            push(part.cell.into(), part.weight, share.ground_of_part(index));
        }
        self.len = len;
        if range != KeyRange::ALL {
            self.in_range.fill(0);
            leaf.add_lanes_in(range, &self.own[..len], &mut self.in_range);
        }
        let in_range = if range == KeyRange::ALL { &leaf.valid } else { &self.in_range };
        (self.always_taking, self.ever_taking) = (u16::MAX, 0);
        for index in 0..len {
            let own = usize::from(self.own[index]);
            let passing = passing.map_or(u16::MAX, |passing| passing[usize::from(self.numbers[index])]);
            self.taking[index] = in_range[own] & passing;
            self.missing[index] = !leaf.valid[own] & passing;
            self.always_taking &= self.taking[index];
            self.ever_taking |= self.taking[index];
        }
    }
}

impl ShareCells {
    /// The numbers that a leaf has for a share's cells.
    #[inline(always)]
    pub fn own_numbers(&mut self, share: &LeafShare, leaf: &RunLeaf) -> &[u8] {
        let mut len = 0;
        for cell in share.full.cells().chain(share.parts.iter().map(|part| part.cell.into())) {
            self.own[len % LEAF_CELLS] = leaf.own_number(cell) as u8;
            len += 1;
        }
        &self.own[..len]
    }
}
