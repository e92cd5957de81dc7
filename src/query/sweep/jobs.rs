//! Shares the features of one stage among the threads.
//!
//! A raster's features are tallied as they are weighed. Where weights serve several steps or bands they are listed
//! first, and neighbouring features then go through one run after another, so that a leaf is decoded about once.

use std::ops::Range;
use std::sync::Arc;

use super::pieces::{Finisher, Unfinished};
use super::plane_outlook::PlaneOutlook;
use super::stages::Sweeper;
use super::subjects::{KnownZones, Subjects};
use super::visits::{Region, Visit};
use super::{Group, Outlet, Subject};
use crate::blocks::{Blocks, Nodes, Run};
use crate::model::error::Result;
use crate::query::Stat;
use crate::query::partial::{Listing, Partial};
use crate::query::tally::{CellList, Extent, Gatherer, InRun, LaneSide, Replayed, RunTally, Selection, Sheet};
use crate::query::weights::{Listed, Measure, Weighed, Weighing};
use crate::series::LANES;

/// Enough to make handing a job over cheap, and few enough for threads to finish together.
const MOST_FEATURES_PER_JOB: usize = 1024;
const JOBS_PER_THREAD: usize = 32;
/// Features that are split among jobs decode some leaves twice, so jobs of runs are fewer and larger.
const MOST_LISTS_PER_JOB: usize = if cfg!(test) { 4 } else { 4096 };
const JOBS_OF_RUNS_PER_THREAD: usize = 4;
/// It must not depend on the threads, or pooled sums would be rounded differently.
const RUNS_PER_JOB: usize = if cfg!(test) { 2 } else { 8 };
/// Work is cancelled within about this many cells.
const CELLS_BETWEEN_CHECKS: u64 = 1 << 16;

/// The weights of each subject of a visit.
pub(super) struct ListedVisit {
    pub visit: Visit,
    subjects: Vec<(Subject, Listed)>,
}

impl ListedVisit {
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.subjects.iter().map(|(_, listed)| listed.bytes()).sum::<usize>()
    }
}

/// Some moments of one window, with its cells loaded.
pub(super) struct Stage<'a> {
    pub sweeper: &'a Sweeper<'a>,
    pub group: &'a Group<'a>,
    pub outlet: &'a dyn Outlet,
    pub zones: &'a KnownZones,
    pub region: Region,
    pub slab: Range<u32>,
    /// One for each track.
    pub blocks: &'a [Box<dyn Blocks + 'a>],
    pub lane_sides: &'a [LaneSide<'a>],
}

impl<'a> Stage<'a> {
    fn subjects<'w>(&'w self, weighing: &'w Weighing<'w>) -> Subjects<'w> {
        let Sweeper { plan, notes, crew, .. } = self.sweeper;
        Subjects::new((plan, self.group), (weighing, self.region), self.zones, notes, crew)
    }

    fn finisher(&self) -> Finisher<'a> {
        Finisher::new(self.group, self.sweeper.plan.is_pooled, &self.sweeper.notes, self.outlet.collector())
    }

    fn gatherer(&self) -> Gatherer {
        let request = &self.sweeper.plan.request;
        Gatherer::new(&request.stats, request.listing)
    }

    fn feature_jobs<'v>(&self, visits: &'v [Visit]) -> std::slice::Chunks<'v, Visit> {
        visits.chunks((visits.len() / (self.sweeper.crew.threads * JOBS_PER_THREAD)).clamp(1, MOST_FEATURES_PER_JOB))
    }

    /// For tracks of one step. `take` is also told what share of the work is done.
    pub fn tally_planes(
        &self,
        weighing: &Weighing,
        visits: &[Visit],
        mut take: impl FnMut(Unfinished, f64) -> Result<()>,
    ) -> Result<()> {
        let Sweeper { plan, crew, .. } = self.sweeper;
        let mut planes = Vec::new();
        for (track, blocks) in self.group.tracks.iter().zip(self.blocks) {
            let values = plan.values_of(track, blocks.run_of(track.first_step));
            planes.push((blocks.plane(track.first_step, Nodes::Bounds)?, values));
        }
        let gatherer = self.gatherer();
        // A join passes over the features that the nodes' extremes deny their share.
        let least_share =
            plan.request.least_share.filter(|&least| least > 0.0 && self.group.tracks[0].stack.is_at_hand());
        let new_worker = || {
            let mut subjects = self.subjects(weighing);
            let mut cursors: Vec<_> = planes.iter().map(|(plane, _)| plane.tree().cursor()).collect();
            let mut outlook =
                least_share.map(|least| (least, PlaneOutlook::new(weighing, planes[0].0.tree(), &planes[0].1)));
            let mut finisher = self.finisher();
            let mut partial = Partial::new(planes[0].1.keys, Measure::default());
            let (planes, gatherer) = (&planes, &gatherer);
            move |visits: &[Visit]| {
                let _busy = crew.start_job();
                for &visit in visits {
                    if let Some((least, outlook)) = &mut outlook
                        && let Some(shape) = subjects.shape(visit.fid)?
                        && outlook.most_share(shape)? < *least
                    {
                        continue;
                    }
                    let extent = if finisher.is_final(visit) { Extent::Whole } else { Extent::Piece };
                    subjects.each(visit, |subject, weights, units, measure| {
                        for (track, ((plane, values), cursor)) in planes.iter().zip(&mut cursors).enumerate() {
                            let (weigher, cover) = (&mut weights.weigher, &weights.cover);
                            let mut selection = Selection { tree: plane.tree(), cursor, weigher, cover, units, crew };
                            gatherer.gather(values, &mut selection, measure, extent, &mut partial)?;
                            finisher.take(visit, subject, track, self.slab.start, &mut partial)?;
                        }
                        Ok(())
                    })?;
                }
                Ok((finisher.finish()?, visits.len()))
            }
        };
        let mut done = 0;
        let consume = |(unfinished, count): (Unfinished, usize)| {
            done += count;
            take(unfinished, done as f64 / visits.len() as f64)
        };
        let mut jobs = self.feature_jobs(visits);
        crew.run(jobs.len(), new_worker, consume, |submit| jobs.try_for_each(submit))
    }

    pub fn list(&self, weighing: &Weighing, visits: &[Visit]) -> Result<Vec<ListedVisit>> {
        let with_grounds = self.sweeper.plan.request.stats.contains(&Stat::Share);
        let new_worker = || {
            let mut weighed = self.subjects(weighing);
            move |visits: &[Visit]| {
                let list = |&visit: &Visit| {
                    let mut subjects = Vec::with_capacity(1);
                    weighed.each(visit, |subject, weights, units, measure| {
                        subjects.push((
                            subject,
                            Listed::new(&mut weights.weigher, &weights.cover, units, measure, with_grounds)?,
                        ));
                        Ok(())
                    })?;
                    Ok(ListedVisit { visit, subjects })
                };
                visits.iter().map(list).collect()
            }
        };
        let mut lists = Vec::with_capacity(visits.len());
        let consume = |some: Vec<ListedVisit>| {
            lists.extend(some);
            Ok(())
        };
        let mut jobs = self.feature_jobs(visits);
        self.sweeper.crew.run(jobs.len(), new_worker, consume, |submit| jobs.try_for_each(submit))?;
        Ok(lists)
    }

    /// `take` is also told what share of the work is done.
    pub fn tally_lists(
        &self,
        lists: &[Arc<ListedVisit>],
        mut take: impl FnMut(Unfinished, f64) -> Result<()>,
    ) -> Result<()> {
        let crew = &self.sweeper.crew;
        let mut stretches: Vec<(usize, &[Run])> = Vec::new();
        for (index, (track, blocks)) in self.group.tracks.iter().zip(self.blocks).enumerate() {
            let steps = [self.slab.start, self.slab.end].map(|moment| track.first_step + u64::from(moment));
            let runs = blocks.runs();
            let runs = &runs[runs.partition_point(|run| run.steps().end <= steps[0])..];
            let runs = &runs[..runs.partition_point(|run| run.first_step < steps[1])];
            stretches.extend(runs.chunks(RUNS_PER_JOB).map(|runs| (index, runs)));
        }
        let least_jobs = if crew.threads == 1 { 1 } else { crew.threads * JOBS_OF_RUNS_PER_THREAD };
        let parts = least_jobs.div_ceil(stretches.len().max(1)).max(lists.len().div_ceil(MOST_LISTS_PER_JOB));
        let parts = lists.chunks(lists.len().div_ceil(parts).max(1));
        let jobs = parts.len() * stretches.len();
        let gatherer = self.gatherer();
        let new_worker = || {
            let mut worker = RunWorker::new(self, &gatherer);
            move |(lists, track, runs): (&[Arc<ListedVisit>], usize, &[Run])| {
                runs.iter().try_for_each(|run| worker.tally(lists, track, run))?;
                worker.finisher.finish()
            }
        };
        let mut done = 0;
        let consume = |unfinished| {
            done += 1;
            take(unfinished, f64::from(done) / jobs as f64)
        };
        crew.run(jobs, new_worker, consume, |submit| {
            parts
                .into_iter()
                .try_for_each(|lists| stretches.iter().try_for_each(|&(track, runs)| submit((lists, track, runs))))
        })
    }
}

/// Takes listed features through runs, on one thread.
struct RunWorker<'a> {
    stage: &'a Stage<'a>,
    gatherer: &'a Gatherer,
    /// That of the latest track.
    tally: Option<(usize, RunTally<'a>)>,
    finisher: Finisher<'a>,
    sheet: Sheet,
    /// One for each lane.
    partials: Vec<Partial>,
    unchecked_cells: u64,
}

impl<'a> RunWorker<'a> {
    fn new(stage: &'a Stage<'a>, gatherer: &'a Gatherer) -> Self {
        let finisher = stage.finisher();
        Self {
            stage,
            gatherer,
            tally: None,
            finisher,
            sheet: Sheet::default(),
            partials: Vec::new(),
            unchecked_cells: 0,
        }
    }

    fn tally(&mut self, lists: &[Arc<ListedVisit>], index: usize, run: &Run) -> Result<()> {
        let Stage { sweeper: Sweeper { plan, crew, .. }, group, slab, blocks, lane_sides, .. } = self.stage;
        let track = &group.tracks[index];
        let at = InRun { run: *run, values: plan.values_of(track, run) };
        let steps = |moments: Range<u32>| {
            track.first_step + u64::from(moments.start.max(slab.start))
                ..track.first_step + u64::from(moments.end.min(slab.end))
        };
        self.partials.resize(LANES, Partial::new(run.keys, Measure::default()));
        if run.lanes == 1 && lane_sides.is_empty() && plan.request.listing != Listing::Cells {
            return self.tally_plane(lists, index, &at);
        }
        let mut tally = match self.tally.take() {
            Some((known, tally)) if known == index => tally,
            _ => RunTally::new(self.gatherer, &plan.request.stats, &*blocks[index], lane_sides),
        };
        tally.start(run, run.lanes_of(&steps(slab.clone())), track.first_step);
        let (is_selective, judges_pieces) = (self.stage.outlet.is_selective(), self.stage.outlet.judges_pieces());
        let is_in_play = run.present.and_then(|keys| keys.shared_with(at.values.range)).is_some();
        for ListedVisit { visit, subjects } in lists.iter().map(|listed| &**listed) {
            let is_judged = is_selective && (judges_pieces || self.finisher.is_final(*visit));
            if is_judged && !is_in_play {
                continue;
            }
            let lanes = run.lanes_of(&steps(group.moments_of(visit.fid)));
            for (subject, listed) in subjects.iter().filter(|_| !lanes.is_empty()) {
                self.unchecked_cells += listed.cells + 1;
                if self.unchecked_cells > CELLS_BETWEEN_CHECKS {
                    self.unchecked_cells = 0;
                    crew.check()?;
                }
                if is_judged {
                    let extremes =
                        tally.extremes(listed, &at)?.map(|keys| [keys.low, keys.high].map(|key| run.keys.value(key)));
                    let slot = track.slots[(run.first_step + lanes.start as u64 - track.first_step) as usize];
                    if !extremes.is_some_and(|extremes| self.finisher.collector.wants(visit.fid, slot, extremes)) {
                        continue;
                    }
                }
                self.tally_subject(&mut tally, (*visit, *subject, listed), index, &at, lanes.clone())?;
            }
        }
        self.tally = Some((index, tally));
        Ok(())
    }

    fn tally_subject(
        &mut self,
        tally: &mut RunTally,
        (visit, subject, listed): (Visit, Subject, &Listed),
        index: usize,
        at: &InRun,
        lanes: Range<usize>,
    ) -> Result<()> {
        let request = &self.stage.sweeper.plan.request;
        let track = &self.stage.group.tracks[index];
        let moment = |lane: usize| (at.run.first_step + lane as u64 - track.first_step) as usize;
        let Self { finisher, sheet, partials, .. } = self;
        let lists_cells = request.listing == Listing::Cells;
        if !lists_cells && tally.sum(listed, at, lanes.clone())? {
            sheet.lanes = lanes.clone();
            if finisher.is_final(visit) && tally.sheet(&request.stats, listed, &at.run, sheet) {
                finisher.note_cells(visit.fid, tally.has_cells(lanes.clone()));
                return finisher.collector.sheet(subject, &track.slots[moment(lanes.start)..][..lanes.len()], sheet);
            }
            lanes.clone().for_each(|lane| tally.partial(listed, &at.run, lane, &mut partials[lane]));
        } else {
            let extent = if finisher.is_final(visit) { Extent::Whole } else { Extent::Piece };
            tally.gather(
                listed,
                at,
                (lanes.clone(), extent),
                lists_cells,
                partials,
                |lane, list| match lists_cells {
                    true => list_cells(finisher, (subject, track.slots[moment(lane)]), list, at, listed.measure.factor),
                    false => Ok(()),
                },
            )?;
        }
        lanes
            .into_iter()
            .try_for_each(|lane| finisher.take(visit, subject, index, moment(lane) as u32, &mut partials[lane]))
    }

    /// A run of one step would leave the other lanes idle.
    fn tally_plane(&mut self, lists: &[Arc<ListedVisit>], index: usize, InRun { run, values }: &InRun) -> Result<()> {
        let Stage { sweeper, group, blocks, .. } = self.stage;
        let moment = (run.first_step - group.tracks[index].first_step) as u32;
        let plane = blocks[index].plane(run.first_step, Nodes::Bounds)?;
        let mut cursor = plane.tree().cursor();
        let mut spare = Box::<Weighed>::default();
        let partial = &mut self.partials[0];
        for listed in lists.iter().filter(|listed| group.moments_of(listed.visit.fid).contains(&moment)) {
            let extent = if self.finisher.is_final(listed.visit) { Extent::Whole } else { Extent::Piece };
            for (subject, weights) in &listed.subjects {
                let mut source =
                    Replayed { cursor: &mut cursor, listed: weights, spare: &mut spare, crew: &sweeper.crew };
                self.gatherer.gather(values, &mut source, weights.measure, extent, partial)?;
                self.finisher.take(listed.visit, *subject, index, moment, partial)?;
            }
        }
        sweeper.crew.check()
    }
}

/// Gives the collector a list's cells, with those that lie side by side together.
fn list_cells(
    finisher: &mut Finisher,
    (subject, slot): (Subject, u32),
    list: &CellList,
    at: &InRun,
    factor: f64,
) -> Result<()> {
    let mut cells = list.iter().map(|(key, weight)| (at.run.keys.value(key), weight * factor));
    for row in list.places.chunk_by(|cell, next| (cell.0, cell.1 + 1) == *next) {
        finisher.collector.cells(subject, slot, row[0], &mut cells.by_ref().take(row.len()))?;
    }
    Ok(())
}
