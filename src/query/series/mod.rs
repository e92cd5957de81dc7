//! Questions over the steps of a series.
//!
//! Each feature's cells and weights are listed once. A batch of neighbouring features then goes through one run
//! after another, so that a leaf is decoded about once, and 16 steps are tallied side by side ([`lanes`]). The join
//! and top-K pass over the features, runs and leaves that extremes already settle ([`envelope`]).

mod envelope;
mod lanes;
mod leaves;
mod listed;
mod rank;
pub(crate) mod sample;
#[cfg(test)]
mod tests;
mod worker;

use std::ops::Range;

use self::envelope::Envelope;
pub(crate) use self::lanes::{Sheet, SheetColumn, typed};
use self::listed::{Batch, Listed};
pub(crate) use self::rank::BestStep;
use self::worker::Worker;
use super::VectorSide;
use super::zonal::crew::Crew;
use super::zonal::notes::Notes;
use super::zonal::order::{KeepBox, list_features};
use super::zonal::{Listing, Row, Stat, Values, Weighing};
use crate::container::Container;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::series::{Run, SeriesLayer, SeriesReader};
use crate::support::pipeline;

/// A job has at most this many features, and at most this many runs of features.
const MOST_PER_JOB: usize = if cfg!(test) { 8 } else { 4096 };
const JOBS_PER_THREAD: usize = 4;

/// Some steps of a series.
pub(crate) struct SeriesSide<'s> {
    pub container: &'s Container,
    pub layer: &'s SeriesLayer,
    pub steps: Range<u64>,
    /// Those that have any of the steps.
    pub runs: Vec<Run>,
}

impl<'s> SeriesSide<'s> {
    pub fn new(container: &'s Container, layer: &'s SeriesLayer, steps: Range<u64>) -> Result<Self> {
        let runs = SeriesReader::new(container, layer).runs_of(&steps)?;
        Ok(Self { container, layer, steps, runs })
    }

    fn reader(&self) -> SeriesReader<'s> {
        SeriesReader::new(self.container, self.layer)
    }
}

/// Takes what one job finds, on that job's thread.
pub(crate) trait Collector: Send {
    /// Whether [`wants`](Self::wants) is to be asked. A run in which no cell is in range is then passed over too.
    fn is_selective(&self) -> bool;

    /// Whether a run can matter, if a feature's values in it lie within these two.
    fn wants(&mut self, _fid: u32, _extremes: [Value; 2]) -> bool {
        true
    }

    /// A feature's statistics at some steps of a run.
    fn sheet(&mut self, fid: u32, sheet: &Sheet);

    /// A feature's row at one step.
    fn row(&mut self, fid: u32, step: u64, row: &Row);
}

pub(crate) struct SeriesQuery<'q> {
    pub series: SeriesSide<'q>,
    pub weighing: &'q Weighing<'q>,
    /// In the series' CRS.
    pub vector: &'q VectorSide<'q>,
    pub stats: &'q [Stat],
    pub listing: Listing,
    /// The least and the greatest value to take part.
    pub bounds: [Option<Value>; 2],
    /// Those of any bins.
    pub edges: &'q [Value],
}

/// The features whose cells are too many to list. Each step's own tree, with its totals, is the way to take them.
pub(crate) type Oversized = Option<FidSet>;

impl SeriesQuery<'_> {
    fn crew(&self) -> Crew {
        Crew::new(self.vector.threads, self.vector.monitor.clone())
    }

    fn values_of(&self, run: &Run) -> Values {
        Values::new(run.keys, self.series.layer.grid, run.present_keys(), self.bounds, self.edges)
    }

    /// Gives every feature's statistics at every step to collectors, and those to `consume`, in no useful order.
    pub fn each_feature<C: Collector>(
        &self,
        new_collector: impl Fn() -> C + Sync,
        consume: impl FnMut(C) -> Result<()>,
    ) -> Result<Oversized> {
        let notes = Notes::default();
        let (oversized, features) = self.sweep(None, &notes, new_collector, consume)?;
        notes.warn(&self.vector.monitor, features, &[self.weighing]);
        Ok(oversized)
    }

    /// The same for the features that may have a cell in range at some step.
    pub fn each_candidate<C: Collector>(
        &self,
        new_collector: impl Fn() -> C + Sync,
        consume: impl FnMut(C) -> Result<()>,
    ) -> Result<Oversized> {
        let notes = Notes::default();
        let mut envelope = Envelope::new(self);
        let (oversized, _) =
            self.sweep(Some(&mut |bounds| envelope.has_any(bounds)), &notes, new_collector, consume)?;
        notes.warn_of_measures(&self.vector.monitor);
        Ok(oversized)
    }

    /// It also counts the features.
    fn sweep<C: Collector>(
        &self,
        keep_box: Option<KeepBox>,
        notes: &Notes,
        new_collector: impl Fn() -> C + Sync,
        mut consume: impl FnMut(C) -> Result<()>,
    ) -> Result<(Oversized, u64)> {
        let crew = self.crew();
        let total = self.vector.kept.map_or(self.vector.layer.len, FidSet::count);
        let mut done = 0;
        let mut work_out = |fids: Vec<u32>| {
            let features = self.list(&fids, notes, &crew)?;
            self.tally(&features, &crew, &new_collector, |collector, share_done| {
                consume(collector)?;
                crew.progress("going through the steps", done + (share_done * fids.len() as f64) as u64, Some(total))
            })?;
            self.note_empty(&features, notes);
            done += fids.len() as u64;
            Ok(())
        };
        let mut batch = Batch::new(self);
        let mut features = 0;
        list_features(self.vector, keep_box, &mut |fid, bounds| {
            features += 1;
            batch.push(fid, bounds)?;
            if batch.is_full() { work_out(batch.take()) } else { Ok(()) }
        })?;
        work_out(batch.take())?;
        Ok((batch.oversized, features))
    }

    /// Takes listed features through every run. `consume` is also told what share of the work is done.
    fn tally<C: Collector>(
        &self,
        features: &[Listed],
        crew: &Crew,
        new_collector: impl Fn() -> C + Sync,
        mut consume: impl FnMut(C, f64) -> Result<()>,
    ) -> Result<()> {
        let runs = &self.series.runs[..];
        let least_jobs = if crew.threads == 1 { 1 } else { crew.threads * JOBS_PER_THREAD };
        // Jobs split the runs where they can, since features that are split up decode some leaves twice.
        let parts = least_jobs.div_ceil(runs.len().max(1)).max(features.len().div_ceil(MOST_PER_JOB));
        let features_per_job = features.len().div_ceil(parts).max(1);
        let runs_per_job = (MOST_PER_JOB / features_per_job).min(runs.len() / least_jobs).max(1);
        let new_worker = || {
            let mut worker = Worker::new(self);
            let new_collector = &new_collector;
            move |(features, runs): (&[Listed], &[Run])| {
                let mut collector = new_collector();
                for run in runs {
                    worker.tally(features, run, crew, &mut collector)?;
                }
                Ok((collector, features.len() * runs.len()))
            }
        };
        let mut done = 0;
        let consume = |(collector, work): (C, usize)| {
            done += work;
            consume(collector, done as f64 / (features.len() * runs.len()) as f64)
        };
        pipeline::run_watched(
            crew.threads,
            || crew.check(),
            new_worker,
            consume,
            |submit| {
                for features in features.chunks(features_per_job) {
                    runs.chunks(runs_per_job).try_for_each(|runs| submit((features, runs)))?;
                }
                Ok(())
            },
        )
    }
}
