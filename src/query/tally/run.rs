//! Takes listed features through one run after another, on one thread.

use std::ops::Range;

use super::gather::{Extent, Gatherer, Values};
use super::lanes::{LaneSums, Sheet, each_lane};
use super::list::{CellList, Extras};
use super::shares::{LaneSide, LaneSides, ShareCells};
use crate::blocks::{Blocks, Leaves, Run};
use crate::model::error::Result;
use crate::query::Stat;
use crate::query::partial::Partial;
use crate::query::weights::{LeafShare, Listed, Measure};
use crate::raster::{Coding, KeyRange, LEAF_CELLS, Place, Summary};
use crate::series::vectors::keep_lanes;
use crate::series::{LANES, Lanes, Numbers, first_lanes};
use crate::succinct::RUN;
use crate::support::cpu::tuned;

/// Integers up to this keep their differences as floats, and their sums nearly do.
const LARGEST_INTEGER: f64 = (1u64 << 32) as f64;
/// A feature with more cells than this is listed in parts, which bounds the lists of a run to 8 MB.
const MOST_LISTED: u64 = if cfg!(test) { 1 << 9 } else { 1 << 15 };

/// What the walk over a feature meets.
enum Met<'a> {
    Share(&'a LeafShare<'a>),
    /// A whole node, with its totals, its cells and the weight of each.
    Node(&'a Lanes<Summary>, u64, f64),
}

/// One thread's means of tallying the runs of one stack.
pub(crate) struct RunTally<'a> {
    gatherer: &'a Gatherer,
    /// The ground or the weight on nodata is needed.
    with_gaps: bool,
    /// The sides' weights may be negative.
    is_signed: bool,
    leaves: Leaves<'a>,
    sides: LaneSides<'a>,
    cells: Box<ShareCells>,
    numbers: Box<Numbers>,
    sums: LaneSums,
    lists: Box<Lanes<CellList>>,
}

/// A run, and what its keys mean for the question.
pub(crate) struct InRun {
    pub run: Run,
    pub values: Values,
}

impl<'a> RunTally<'a> {
    pub fn new(gatherer: &'a Gatherer, stats: &[Stat], blocks: &'a dyn Blocks, sides: &'a [LaneSide<'a>]) -> Self {
        let sides = LaneSides::new(sides);
        Self {
            gatherer,
            is_signed: sides.are_signed(),
            with_gaps: gatherer.wants_nodata || stats.contains(&Stat::Share),
            leaves: Leaves::new(blocks),
            sides,
            cells: Box::default(),
            numbers: Box::new([[0.0; LANES]; LEAF_CELLS]),
            sums: LaneSums::NOTHING,
            lists: Box::default(),
        }
    }

    /// Comes before the features of a run. `first_step` is the step that goes with the sides' first.
    pub fn start(&mut self, run: &Run, lanes: Range<usize>, first_step: u64) {
        self.sides.start(run, lanes, first_step);
    }

    /// Encloses the keys that take part for a feature in a run, with no leaf decoded.
    pub fn extremes(&mut self, feature: &Listed, InRun { run, values }: &InRun) -> Result<Option<KeyRange>> {
        let mut all = None;
        for place in feature.nodes.iter().map(|&(place, _)| place).chain(feature.shares().map(|share| share.place)) {
            let keys = self.leaves.reader.extremes(run, place)?.and_then(|keys| keys.shared_with(values.range));
            all = all.into_iter().chain(keys).reduce(KeyRange::hull);
        }
        Ok(all)
    }

    #[inline]
    fn measure_of(&self, feature: &Listed) -> Measure {
        Measure { is_signed: feature.measure.is_signed | self.is_signed, ..feature.measure }
    }

    /// Whether a node is known to have no cell that matters.
    #[inline(always)]
    fn is_out(&mut self, place: Place, InRun { run, values }: &InRun) -> Result<bool> {
        if values.range == KeyRange::ALL || self.gatherer.wants_nodata {
            return Ok(false);
        }
        Ok(self.leaves.reader.extremes(run, place)?.and_then(|keys| keys.shared_with(values.range)).is_none())
    }

    /// Shows `meet` all of a feature that may matter. With `takes_totals`, whole nodes come as one where they can.
    #[inline(always)]
    fn walk(
        &mut self,
        feature: &Listed,
        at: &InRun,
        takes_totals: bool,
        mut meet: impl FnMut(&mut Self, Met) -> Result<()>,
    ) -> Result<()> {
        let mut shares = feature.shares();
        let mut nodes = Vec::new();
        let mut later_nodes = feature.nodes.iter().copied();
        // One loop, so that `meet` is inlined once for the leaves.
        loop {
            let share = match shares.next() {
                Some(share) => share,
                None => match nodes.pop().or_else(|| later_nodes.next()) {
                    None => return Ok(()),
                    Some((place, each)) if place.step == 0 => LeafShare::whole(place, each),
                    Some((place, _)) if self.is_out(place, at)? => continue,
                    Some((place, each)) => {
                        match if takes_totals { self.leaves.reader.totals(&at.run, place)? } else { None } {
                            Some(totals) => meet(self, Met::Node(&totals, place.window().cells(), each))?,
                            None => nodes.extend((0..RUN).rev().map(|index| (place.child(index), each))),
                        }
                        continue;
                    }
                },
            };
            if !self.is_out(share.place, at)? {
                meet(self, Met::Share(&share))?;
            }
        }
    }

    /// Adds a feature up in lanes, if its statistics follow from sums, and says whether `lanes` can be trusted.
    pub fn sum(&mut self, feature: &Listed, at: &InRun, lanes: Range<usize>) -> Result<bool> {
        let Run { keys, present, .. } = &at.run;
        let is_huge = |keys_of: KeyRange| keys.number(keys_of.high).max(-keys.number(keys_of.low)) > LARGEST_INTEGER;
        if !self.gatherer.needs_only_sums() || (keys.coding == Coding::Integer && present.is_some_and(is_huge)) {
            return Ok(false);
        }
        let takes_totals = at.values.range == KeyRange::ALL && self.sides.is_empty();
        let scale = if feature.is_areal { self.sides.area_scale() } else { 1.0 };
        self.sums = LaneSums::NOTHING;
        self.walk(feature, at, takes_totals, |tally, met| match met {
            Met::Share(share) => tally.add_share(share, scale, at),
            Met::Node(totals, cells, each) => {
                tally.sums.add_node(totals, keys, cells, each);
                Ok(())
            }
        })?;
        if self.gatherer.needs_scatter() {
            self.walk(feature, at, takes_totals, |tally, met| match met {
                Met::Share(share) => tally.add_numbers(share, scale, at, Pass::Scatter),
                Met::Node(totals, _, each) => {
                    tally.sums.add_scatter_of_node(totals, keys, each);
                    Ok(())
                }
            })?;
        }
        let doubtful = tuned!({ self.sums.doubtful_lanes(keys, self.gatherer.needs_scatter()) });
        Ok(doubtful & first_lanes(lanes.end) & !first_lanes(lanes.start) == 0)
    }

    /// Nearly all real series are of 16 bits or of short decimals, which need no floats until a cell has a weight.
    #[inline]
    fn add_share(&mut self, share: &LeafShare, scale: f64, at: &InRun) -> Result<()> {
        let leaf = self.leaves.get(&at.run, share.place)?;
        let said = self.sides.of_leaf(share.place)?;
        let is_weighed = said.is_some_and(|(_, factors)| factors.is_some());
        let Some(offsets) = leaf.linear_offsets().filter(|_| !is_weighed) else {
            return self.add_numbers(share, scale, at, Pass::Sums);
        };
        let passing = said.map(|(passing, _)| passing);
        let Self { sums, cells, .. } = self;
        tuned!({
            if self.with_gaps {
                cells.set(share, scale, leaf, at.values.range, passing);
                sums.add_gaps(cells, |index| [cells.weights[index]; LANES]);
            }
            let mut in_range = None;
            if at.values.range != KeyRange::ALL {
                leaf.add_lanes_in(at.values.range, cells.own_numbers(share, leaf), in_range.insert([0; LEAF_CELLS]));
            }
            if passing.is_none() && in_range.is_none() && !leaf.form.has_mask {
                return sums.add_offsets::<false>(leaf, offsets, share, |_, _| u16::MAX);
            }
            let in_range = in_range.as_ref().unwrap_or(&leaf.valid);
            let passing = passing.unwrap_or(&[u16::MAX; LEAF_CELLS]);
            sums.add_offsets::<true>(leaf, offsets, share, |cell, own| in_range[own] & passing[cell % LEAF_CELLS]);
        });
        Ok(())
    }

    /// Takes a share of any leaf, as floats.
    #[inline(never)]
    fn add_numbers(&mut self, share: &LeafShare, scale: f64, at: &InRun, pass: Pass) -> Result<()> {
        let leaf = self.leaves.get(&at.run, share.place)?;
        let (passing, factors) = self.sides.of_leaf(share.place)?.unzip();
        let Self { sums, cells, numbers, with_gaps, .. } = self;
        tuned!({ cells.set(share, scale, leaf, at.values.range, passing) });
        leaf.numbers(&cells.own[..cells.len], numbers);
        tuned!({
            if passing.is_some() || at.values.range != KeyRange::ALL {
                for (&own, &taking) in cells.own[..cells.len].iter().zip(&cells.taking) {
                    keep_lanes(&mut numbers[usize::from(own)], taking);
                }
            }
            if let Pass::Sums = pass {
                sums.add_numbers(cells, numbers, factors.flatten());
            }
            match factors.flatten() {
                None => pass.add(sums, cells, numbers, *with_gaps, |index| [cells.weights[index]; LANES]),
                Some(factors) => pass.add(sums, cells, numbers, *with_gaps, |index| {
                    each_lane(|lane| cells.weights[index] * factors[usize::from(cells.numbers[index])][lane])
                }),
            }
        });
        Ok(())
    }

    /// After [`sum`](Self::sum): whether any of these lanes has a cell.
    pub fn has_cells(&self, lanes: Range<usize>) -> bool {
        self.sums.cells[lanes].iter().any(|&cells| cells > 0.0)
    }

    /// After [`sum`](Self::sum): fills in a sheet, and says whether that will do.
    pub fn sheet(&self, stats: &[Stat], feature: &Listed, run: &Run, sheet: &mut Sheet) -> bool {
        self.sums.fill(stats, &run.keys, &self.measure_of(feature), sheet)
    }

    /// After [`sum`](Self::sum): replaces `out` with one lane's partial result.
    pub fn partial(&self, feature: &Listed, run: &Run, lane: usize, out: &mut Partial) {
        self.sums.partial(lane, run.keys, self.measure_of(feature), out);
    }

    /// Replaces `partials` with a feature's at `lanes`, whatever the statistics. `show` sees each list of cells, which
    /// has their places if `with_places`.
    pub fn gather(
        &mut self,
        feature: &Listed,
        at: &InRun,
        (lanes, extent): (Range<usize>, Extent),
        with_places: bool,
        partials: &mut [Partial],
        mut show: impl FnMut(usize, &CellList) -> Result<()>,
    ) -> Result<()> {
        let extras = Extras { places: with_places || self.gatherer.wants_cells != [false; 2], gaps: self.with_gaps };
        let extent = if feature.cells > MOST_LISTED { Extent::Piece } else { extent };
        let scale = if feature.is_areal { self.sides.area_scale() } else { 1.0 };
        let measure = self.measure_of(feature);
        let mut has_started = false;
        let mut empty_lists = |tally: &mut Self| {
            for lane in lanes.clone() {
                let list = &tally.lists[lane];
                show(lane, list)?;
                if has_started {
                    let mut more = Partial::new(at.run.keys, measure.of_later_piece());
                    tally.gatherer.gather(&at.values, &mut &*list, more.measure, extent, &mut more)?;
                    partials[lane].merge(more)?;
                } else {
                    tally.gatherer.gather(&at.values, &mut &*list, measure, extent, &mut partials[lane])?;
                }
                tally.lists[lane].clear();
            }
            has_started = true;
            Ok(())
        };
        let mut listed = 0;
        self.walk(feature, at, false, |tally, met| {
            let Met::Share(share) = met else { return Ok(()) };
            if listed > MOST_LISTED {
                empty_lists(tally)?;
                listed = 0;
            }
            let leaf = tally.leaves.get(&at.run, share.place)?;
            let (passing, factors) = tally.sides.of_leaf(share.place)?.unzip();
            tuned!({
                tally.cells.set(share, scale, leaf, at.values.range, passing);
                for lane in lanes.clone() {
                    tally.lists[lane].extend((leaf, share.place), &tally.cells, lane, factors.flatten(), extras);
                }
            });
            listed += tally.cells.len as u64;
            Ok(())
        })?;
        empty_lists(self)
    }
}

#[derive(Clone, Copy)]
enum Pass {
    Sums,
    Scatter,
}

impl Pass {
    /// What is left once any sums have been added.
    #[inline(always)]
    fn add(
        self,
        sums: &mut LaneSums,
        cells: &ShareCells,
        numbers: &Numbers,
        with_gaps: bool,
        weights: impl Fn(usize) -> Lanes<f64>,
    ) {
        match self {
            Self::Scatter => sums.add_scatter(cells, numbers, weights),
            Self::Sums if with_gaps => sums.add_gaps(cells, weights),
            Self::Sums => {}
        }
    }
}
