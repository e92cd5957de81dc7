//! Which steps of a series a question is about, once its time shift has moved them.

use std::ops::Range;

use super::Layers;
use crate::model::error::Result;
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::time::TimeSelection;
use crate::model::time_axis::TimeAxis;
use crate::question::operand::Operand;
use crate::store::Series;

/// The axis of a file's series, of which a temporary store has only the chosen steps. Those alone do not show how
/// long steps are, or whether most have a mask of their own.
#[derive(Debug)]
pub(super) struct SourceAxis {
    /// Among the temporary stores.
    pub store: usize,
    pub name: String,
    pub axis: TimeAxis,
}

impl Layers<'_> {
    /// The steps of a series that the question's time chooses, after its time shift.
    pub fn steps_of(&self, series: Series) -> Result<Range<u64>> {
        self.time
            .filter(|_| !self.holds_results(series.store))
            .map_or(Ok(0..series.steps()), |time| self.select(series, time))
    }

    /// The seconds by which the question's time shift moves a series: none, unless its steps are shorter than a day.
    pub fn shift_of(&self, series: Series) -> Result<i64> {
        if self.time_shift == 0 || self.holds_results(series.store) {
            return Ok(0);
        }
        Ok(self.unmoved_axis(series)?.map_or(0, |(axis, _)| axis.part_of_shift(self.time_shift)))
    }

    /// The whole axis of a series after the time shift, and the place on it of the series' first step.
    pub(in crate::question) fn axis_of(&self, series: Series) -> Result<Option<(TimeAxis, u64)>> {
        Ok(self.unmoved_axis(series)?.map(|(axis, first)| (axis.shifted(self.time_shift), first)))
    }

    pub(in crate::question) fn select(&self, series: Series, selection: TimeSelection) -> Result<Range<u64>> {
        let needs_axis = self.time_shift != 0 || self.source_axis(series).is_some();
        let Some((axis, first)) = needs_axis.then(|| self.axis_of(series)).transpose()?.flatten() else {
            return series.select(selection);
        };
        let Range { start, end } = axis.select(selection);
        let stored = |step: u64| step.saturating_sub(first).min(series.steps());
        Ok(stored(start)..stored(end))
    }

    fn source_axis(&self, series: Series) -> Option<&TimeAxis> {
        let is_its = |source: &&SourceAxis| {
            std::ptr::eq(&self.own[source.store].store, series.store) && source.name == series.name()
        };
        self.source_axes.iter().find(is_its).map(|source| &source.axis)
    }

    fn unmoved_axis(&self, series: Series) -> Result<Option<(TimeAxis, u64)>> {
        Ok(match self.source_axis(series) {
            // Steps keep the numbers, from 1, that they have in their files.
            Some(axis) => Some((axis.clone(), series.cells().numbers[0] - 1)),
            None => series.time_axis()?.map(|axis| (axis, 0)),
        })
    }

    pub(in crate::question) fn warn_if_shift_is_idle(&self) -> Result<()> {
        if self.time_shift == 0 {
            return Ok(());
        }
        let mut all = if self.calcs.is_empty() { self.values()? } else { self.all_cells()? };
        for pick in self.side_picks() {
            all.extend(self.cells_of(pick)?);
        }
        for operand in Operand::dated(&all, self)? {
            if operand.axis()?.is_some_and(|(axis, _)| axis.part_of_shift(self.time_shift) != 0) {
                return Ok(());
            }
        }
        let text = message![Setting::TimeShift, " has no effect, since no series has steps shorter than a day"];
        self.base().monitor.warn_of(WarningKind::Output, text);
        Ok(())
    }
}
