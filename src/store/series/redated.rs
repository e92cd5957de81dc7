//! Some of a source's steps, with other times.

use std::ops::Range;

use super::describe_steps;
use super::input::OpenCells;
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::series::{SeriesSource, SeriesSpec, Stretch};
use crate::model::time::TimeSelection;
use crate::store::inputs::OpenRaster;

pub(super) struct Redated<'a> {
    pub spec: SeriesSpec,
    pub source: Box<dyn SeriesSource + 'a>,
    /// The step of the source that is its first.
    pub first_step: u64,
}

impl SeriesSource for Redated<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.source.read(self.first_step + steps.start..self.first_step + steps.end, rows, cols)
    }
}

impl OpenRaster<'_> {
    /// If it is a series in time, moves it as a question's time shift would, and then keeps the chosen steps.
    pub(crate) fn keep_times(self, selection: TimeSelection, time_shift: i64) -> Result<Self> {
        let OpenCells::Series(series) = self.source else { return Ok(self) };
        let whole = series.source.spec();
        let axis = whole.time_axis().map(|axis| axis.shifted(time_shift));
        let Some(axis) = axis.filter(|_| selection != TimeSelection::default() || time_shift != 0) else {
            return Ok(Self { source: OpenCells::Series(series), ..self });
        };
        let chosen = axis.select(selection);
        if chosen.is_empty() {
            let span = [0, axis.steps().len() - 1].map(|step| axis.steps()[step].time);
            let cause = format!(
                " chooses none of {:?}, which has {}",
                self.name,
                describe_steps(whole.steps(), Some(span), false)
            );
            return Err(Error::argument(message![Setting::Time, cause]));
        }
        let indexes = chosen.start as usize..chosen.end as usize;
        let mut spec = SeriesSpec { stretches: stretches_of(&whole.stretches, &chosen), ..whole.clone() };
        spec.set_step_times(&axis.steps()[indexes.clone()]);
        // Labels may spell the times as they were.
        let keeps_labels = spec.times[0] == whole.times[indexes.start];
        spec.labels = whole.labels.get(indexes).filter(|_| keeps_labels).unwrap_or_default().to_vec();
        let source = OpenCells::series(Box::new(Redated { spec, source: series.source, first_step: chosen.start }));
        Ok(Self { source, chunks: None, ..self })
    }
}

fn stretches_of(all: &[Stretch], chosen: &Range<u64>) -> Vec<Stretch> {
    let mut kept = Vec::new();
    let mut start = 0;
    for &stretch in all {
        let own = chosen.start.max(start)..chosen.end.min(start + stretch.steps);
        if !own.is_empty() {
            let mut chunk_lead = stretch.chunk_lead;
            chunk_lead[0] = (chunk_lead[0] + own.start - start) % stretch.chunk[0].max(1);
            kept.push(Stretch { steps: own.end - own.start, chunk_lead, ..stretch });
        }
        start += stretch.steps;
    }
    kept
}
