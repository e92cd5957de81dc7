//! One thread's recently decoded leaves.

use super::SeriesSide;
use crate::model::error::Result;
use crate::raster::Place;
use crate::series::{Run, RunLeaf, SeriesReader};

/// Leaves are direct-mapped over a square of this side, so that neighbours never push each other out.
const SIDE: usize = 16;

#[derive(Default)]
struct Slot {
    /// The first step of the leaf's run, and its place.
    holds: Option<(u64, Place)>,
    leaf: RunLeaf,
}

pub(super) struct Leaves<'s> {
    pub reader: SeriesReader<'s>,
    slots: Vec<Option<Box<Slot>>>,
}

impl<'s> Leaves<'s> {
    pub fn new(series: &SeriesSide<'s>) -> Self {
        Self { reader: series.reader(), slots: (0..SIDE * SIDE).map(|_| None).collect() }
    }

    #[inline]
    pub fn get(&mut self, run: &Run, place: Place) -> Result<&RunLeaf> {
        let slot = self.slots[place.row as usize % SIDE * SIDE + place.col as usize % SIDE].get_or_insert_default();
        if slot.holds != Some((run.first_step, place)) {
            slot.holds = None;
            self.reader.leaf(run, place, &mut slot.leaf)?;
            slot.holds = Some((run.first_step, place));
        }
        Ok(&slot.leaf)
    }
}
