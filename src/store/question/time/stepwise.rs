//! Asks a question of one step after another, as it is asked of any raster.

use super::timeline::Timeline;
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::model::monitor::Monitor;
use crate::store::question::answer::{Asked, Heading, Rows, plain_answer};
use crate::store::question::layers::Layers;
use crate::store::question::table::{Datum, Subject};
use crate::store::{Raster, Store, StoreBuilder};

/// Is given a slot with the fid, the subject and the data of one of its rows.
pub(super) type TakeRow<'a> = &'a mut dyn FnMut(usize, Option<u64>, Subject, &[Datum]) -> Result<()>;

struct AtSlot<'a> {
    slot: usize,
    take: TakeRow<'a>,
}

impl Rows for AtSlot<'_> {
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()> {
        (self.take)(self.slot, fid, subject, data)
    }
}

impl<'s> Timeline<'s> {
    /// The question's layers with these values, and with rasters that stand in for the sides.
    pub fn layers_like(&self, values: &[Raster<'s>]) -> Result<Layers<'s>> {
        let mut layers = self.asked.layers.for_moments(self.asked.layers.base(), None);
        layers.set_moment(values, &self.any_sides()?);
        Ok(layers)
    }

    /// The columns that the question has on one step. It also shows whether it can be asked.
    pub fn heading_of_a_step(&self) -> Result<Heading> {
        let layers = self.layers_like(&[self.tracks[0].any_step()?])?;
        Ok(plain_answer(Asked { layers: &layers, options: self.asked.options })?.heading())
    }

    /// Gives `take` the rows at each of `slots`, of the features in `kept` if it is given.
    ///
    /// `monitor` should let each kind of warning through [once](Monitor::once_for_each_kind).
    pub fn ask_each_step(&self, slots: &[u32], kept: Option<FidSet>, monitor: &Monitor, take: TakeRow) -> Result<()> {
        if slots.is_empty() {
            return Ok(());
        }
        // A query has its store's observer, so a store with nothing in it brings one that is quiet.
        let mut options = self.asked.layers.base().open_options();
        options.monitor = monitor.without_progress();
        let base: Store = StoreBuilder::like(&options).temporary_with(&options)?;
        let mut layers = self.asked.layers.for_moments(&base, kept);
        let all_series = self.tracks.iter().chain(&self.sides).filter_map(|track| track.series());
        let _held: Vec<_> = all_series.map(|series| series.hold_leaves()).collect();
        for (done, &slot) in (0..).zip(slots) {
            monitor.progress("going through the steps", done, Some(slots.len() as u64))?;
            let slot = slot as usize;
            let values = self.tracks[self.slots[slot].track as usize].step(self.slots[slot].step.into())?;
            layers.set_moment(&[values], &self.sides_at(slot)?);
            plain_answer(Asked { layers: &layers, options: self.asked.options })?.rows(&mut AtSlot { slot, take })?;
        }
        Ok(())
    }
}
