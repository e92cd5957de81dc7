//! Goes through a feature's weighted cells, and adds them up into its partial result.
//!
//! One step is a walk over its tree, which takes whole nodes by their totals. A run of steps is added up in lanes ([`run`]).

mod gather;
mod histogram;
mod lanes;
mod list;
mod precise;
mod run;
mod shares;
mod totals;

pub(super) use self::gather::{Extent, Gatherer, Values};
pub(super) use self::lanes::{Sheet, SheetColumn, typed};
pub(super) use self::list::CellList;
pub(super) use self::run::{InRun, RunTally};
pub(super) use self::shares::LaneSide;
use super::partial::MOST_HELD;
use super::weights::{Cover, LeafCells, Listed, NodeWeight, Unit, Visitor, Weighed, Weigher};
use crate::model::error::Result;
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyRange, Node, Place, TreeRef};
use crate::succinct::RUN;
use crate::support::cpu::tuned;
use crate::support::crew::Crew;
use crate::support::pipeline;

/// A feature that takes more than this many leaves' work is tallied in slices, which threads can share. How it is
/// sliced must not depend on the threads, or sums would be rounded differently.
const LEAST_SLICED: u64 = if cfg!(test) { 16 } else { 8192 };
const MOST_SLICES: u64 = 64;
/// Whole nodes are cut up until there are this many units, so that the slices come out even.
const ENOUGH_UNITS: usize = 1024;

pub(super) trait Tally: Sized + Send + Sync {
    /// Nodes with no key in this range are passed over. With `None`, even those with no valid cell are seen.
    fn range(&self) -> Option<KeyRange>;

    /// Whether [`node`](Self::node) takes nearly all that it is shown.
    fn takes_nodes(&self) -> bool {
        false
    }

    /// Takes a whole node, or says `false` to be shown its children or cells instead.
    fn node(&mut self, cursor: &mut Cursor, place: Place, node: &Node, weight: NodeWeight) -> Result<bool>;

    /// Takes cells of a leaf by what its node says, or says `false` to be shown it decoded.
    #[inline(always)]
    fn unread_leaf(&mut self, _: &mut Cursor, _: Place, _: LeafCells) -> Result<bool> {
        Ok(false)
    }

    fn leaf(&mut self, place: Place, leaf: &Leaf, cells: LeafCells) -> Result<()>;

    /// Takes a whole list, all of whose cells take part.
    fn list(&mut self, cells: &CellList) -> Result<()>;

    /// The same tally with nothing in it, for a slice.
    fn fresh(&self) -> Self;

    /// Does on the slice's own thread what would otherwise fall to the merge.
    fn end_slice(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes in the next slice.
    fn merge(&mut self, slice: Self) -> Result<()>;
}

/// One feature's weighted cells, which can be gone through any number of times.
pub(super) trait Source {
    /// For quantiles, sorting up to this many of its cells is quicker than going through them again.
    const MOST_SORTED: u64 = MOST_HELD as u64;

    fn tally<T: Tally>(&mut self, tally: &mut T) -> Result<()>;
}

/// A feature's cells in a raster's tree.
pub(super) struct Selection<'a, 's, 'w> {
    pub tree: TreeRef<'s>,
    pub cursor: &'a mut Cursor<'s>,
    pub weigher: &'a mut Weigher<'w>,
    pub cover: &'a Cover,
    /// `None` for the whole cover.
    pub units: Option<&'a [Unit]>,
    pub crew: &'a Crew,
}

impl Source for Selection<'_, '_, '_> {
    #[inline]
    fn tally<T: Tally>(&mut self, tally: &mut T) -> Result<()> {
        let reads_cells = !(tally.takes_nodes() && self.weigher.is_idle() && self.tree.has_totals);
        let footprint = &self.cover.footprint;
        let work: u64 = match self.units {
            Some(units) => units.iter().map(|&unit| work_of(unit, reads_cells)).sum(),
            None => {
                let wholes = footprint.wholes.iter().map(|&place| work_of(Unit::Whole(place), reads_cells));
                footprint.patches.len() as u64 + wholes.sum::<u64>()
            }
        };
        if work > LEAST_SLICED {
            return self.tally_in_slices(tally, reads_cells);
        }
        walk(self.cursor, self.weigher, self.cover, self.units, self.crew, tally)
    }
}

impl Selection<'_, '_, '_> {
    #[inline(never)]
    fn tally_in_slices<T: Tally>(&mut self, tally: &mut T, reads_cells: bool) -> Result<()> {
        let Self { tree, cover, crew, .. } = *self;
        let units = even_units(self.units.map_or_else(|| cover.units().collect(), <[Unit]>::to_vec), reads_cells);
        let weighing = self.weigher.weighing;
        let zone = self.weigher.zone;
        let empty = &tally.fresh();
        let new_worker = || {
            let mut cursor = tree.cursor();
            let mut weigher = Weigher::new(weighing);
            zone.into_iter().for_each(|key| weigher.set_zone(key));
            move |slice: &[Unit]| {
                crew.check()?;
                let mut tally = empty.fresh();
                walk(&mut cursor, &mut weigher, cover, Some(slice), crew, &mut tally)?;
                tally.end_slice()?;
                Ok(tally)
            }
        };
        let helpers = crew.borrow_idle();
        pipeline::run_watched(
            1 + helpers.threads,
            || crew.check(),
            new_worker,
            |slice| tally.merge(slice),
            |submit| slices(&units, reads_cells).into_iter().try_for_each(submit),
        )
    }
}

/// In leaves.
#[inline]
fn work_of(unit: Unit, reads_cells: bool) -> u64 {
    match unit {
        Unit::Whole(place) if reads_cells => 1 << (4 * place.step),
        _ => 1,
    }
}

/// Cuts up the largest whole nodes, step by step.
fn even_units(mut units: Vec<Unit>, reads_cells: bool) -> Vec<Unit> {
    loop {
        let works = units.iter().map(|&unit| work_of(unit, reads_cells));
        let most = works.clone().max().unwrap_or(1);
        if most <= (works.sum::<u64>() / ENOUGH_UNITS as u64).max(1) {
            return units;
        }
        for unit in std::mem::take(&mut units) {
            match unit {
                Unit::Whole(place) if work_of(unit, reads_cells) == most => {
                    units.extend((0..RUN).map(|index| Unit::Whole(place.child(index))));
                }
                _ => units.push(unit),
            }
        }
    }
}

fn slices(units: &[Unit], reads_cells: bool) -> Vec<&[Unit]> {
    let all: u64 = units.iter().map(|&unit| work_of(unit, reads_cells)).sum();
    // Each slice has a tally of its own to clear and merge.
    let each = all.div_ceil(MOST_SLICES).max(LEAST_SLICED / 4);
    let mut work = 0;
    let is_last_of_slice = |unit: &Unit| {
        work += work_of(*unit, reads_cells);
        let is_full = work >= each;
        if is_full {
            work = 0;
        }
        is_full
    };
    units.split_inclusive(is_last_of_slice).collect()
}

#[inline(never)]
fn walk(
    cursor: &mut Cursor,
    weigher: &mut Weigher,
    cover: &Cover,
    units: Option<&[Unit]>,
    crew: &Crew,
    tally: &mut impl Tally,
) -> Result<()> {
    // Where weighing costs nothing, a leaf with no valid cell is found out as soon by reading it.
    let range = tally.range().filter(|&range| range != KeyRange::ALL || !weigher.is_idle());
    let mut reading = Reading { cursor, range, crew, tally };
    tuned!({ weigher.walk(cover, units, &mut reading) })
}

/// Reads the values of what has been weighed.
struct Reading<'a, 's, T> {
    cursor: &'a mut Cursor<'s>,
    range: Option<KeyRange>,
    crew: &'a Crew,
    tally: &'a mut T,
}

impl<T: Tally> Visitor for Reading<'_, '_, T> {
    #[inline(always)]
    fn wants(&mut self, place: Place) -> Result<bool> {
        if place.step > 2 {
            self.crew.check()?;
        }
        match self.range {
            Some(range) => Ok(self.cursor.node(place)?.meets(range)),
            None => Ok(true),
        }
    }

    #[inline(always)]
    fn node(&mut self, place: Place, weight: NodeWeight) -> Result<bool> {
        let node = self.cursor.node(place)?;
        if !node.is_present && self.tally.range().is_some() {
            return Ok(true);
        }
        if node.is_branch && !self.cursor.tree.has_totals {
            return Ok(false);
        }
        self.tally.node(self.cursor, place, &node, weight)
    }

    #[inline(always)]
    fn leaf(&mut self, place: Place, cells: LeafCells) -> Result<()> {
        if self.tally.unread_leaf(self.cursor, place, cells)? {
            return Ok(());
        }
        self.tally.leaf(place, self.cursor.leaf(place)?, cells)
    }
}

/// A feature's listed cells in a raster's tree.
pub(super) struct Replayed<'a, 's> {
    pub cursor: &'a mut Cursor<'s>,
    pub listed: &'a Listed,
    pub spare: &'a mut Weighed,
    pub crew: &'a Crew,
}

impl Source for Replayed<'_, '_> {
    fn tally<T: Tally>(&mut self, tally: &mut T) -> Result<()> {
        let range = tally.range().filter(|&range| range != KeyRange::ALL);
        let mut reading = Reading { cursor: self.cursor, range, crew: self.crew, tally };
        tuned!({ self.listed.replay(self.spare, &mut reading) })
    }
}
