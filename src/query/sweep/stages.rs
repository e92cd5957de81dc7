//! The loops of a sweep: spans, slabs, windows and batches of features.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::jobs::{ListedVisit, Stage};
use super::notes::Notes;
use super::pieces::{Finisher, Waiting};
use super::sides::SidePlanes;
use super::subjects::{KnownZones, Subjects};
use super::visits::{Candidates, Region, Visit};
use super::{Group, Outlet, Plan};
use crate::blocks::{Chunking, Need, Schedule};
use crate::model::error::Result;
use crate::model::window::Window;
use crate::query::partial::Listing;
use crate::query::weights::all_zones;
use crate::support::crew::Crew;

/// Features whose weights are used as they are worked out come this many at a time.
const MOST_STREAMED: usize = if cfg!(test) { 5 } else { 1 << 17 };
/// The others come until their lists have about this many cells with a weight of their own, at 16 bytes each.
const MOST_LISTED_CELLS: u64 = if cfg!(test) { 1 << 10 } else { 1 << 21 };
/// What a feature's list takes beside its cells, counted in cells.
const CELLS_PER_FEATURE: u64 = 24;
/// Lists are kept for later slabs up to this size. Those that do not fit are worked out again for each slab.
const MOST_KEPT_BYTES: usize = if cfg!(test) { 1 << 14 } else { 96 << 20 };

/// A file's wanted cells reach a little past the features. A window that holds those too is the last to need them.
const MARGIN: i64 = 32;

/// What all the sweeps of one question share.
pub(super) struct Sweeper<'a> {
    pub plan: &'a Plan<'a>,
    pub notes: Notes,
    pub crew: Crew,
    /// What progress is shown as.
    task: &'a str,
}

/// One sweep of one group.
struct Sweep<'a, 'c> {
    sweeper: &'a Sweeper<'a>,
    group: &'a Group<'a>,
    outlet: &'a dyn Outlet,
    candidates: Candidates<'c>,
    /// Weights serve several steps or bands, and so are written down.
    is_listed: bool,
    waiting: Waiting<'a>,
    kept: KeptLists,
    /// Features times moments.
    done: u64,
    total: Option<u64>,
}

/// By the index of their window, and their fid.
#[derive(Default)]
struct KeptLists {
    lists: HashMap<(usize, u32), Arc<ListedVisit>>,
    bytes: usize,
}

/// The moments for which the weights hold.
struct WeightSpan<'a> {
    moments: Range<u32>,
    whole_sides: &'a SidePlanes<'a>,
    zones: &'a KnownZones,
}

fn get_or_make<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(known) => Ok(known),
        None => make().map(|new| cell.get_or_init(|| new)),
    }
}

impl<'a> Sweeper<'a> {
    pub fn new(plan: &'a Plan<'a>, task: &'a str) -> Self {
        Self {
            plan,
            notes: Notes::new(plan.layers.first().map_or(0, |vector| vector.layer.len)),
            crew: plan.crew(),
            task,
        }
    }

    /// The [sweep](Self::sweep) of a group's own cells.
    pub fn sweep_cells(
        &self,
        group: &Group,
        candidates: Candidates,
        outlet: &dyn Outlet,
        in_order: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let Plan { layers, request, is_pooled, .. } = self.plan;
        let vector = group.layer.map(|layer| &layers[layer]);
        let frame = &group.weighing.frame;
        let is_listed = request.listing == Listing::Cells
            || group.tracks.iter().any(|track| track.stack.steps > 1)
            || (group.tracks.len() > 1 && !group.sides.is_empty());
        let of_tracks = group.tracks.iter().map(|track| track.stack.supply.chunking());
        let chunking = Chunking::together(of_tracks.chain(group.sides.iter().map(|side| side.chunking())));
        let extent = match (&candidates, vector) {
            (Candidates::These(features), _) => {
                features.iter().fold(Window::default(), |hull, (_, bounds)| hull.hull(frame.hull(*bounds)))
            }
            (_, Some(vector)) => match frame.hull(vector.layer.bounds) {
                nothing if nothing.is_empty() => nothing,
                Window { top, bottom, left, right } => {
                    Window::new(top - MARGIN..bottom + MARGIN, left - MARGIN..right + MARGIN)
                        .intersection(frame.grid.window())
                }
            },
            (_, None) => frame.window,
        };
        let schedule = Schedule::new(chunking, extent, is_listed);
        let features =
            group.features.as_ref().map_or(vector.map_or(1, |vector| vector.expected_len()), |own| own.count());
        let total = matches!(candidates, Candidates::All).then_some(features * u64::from(group.moments()));
        let waiting = Waiting::new(Finisher::new(group, *is_pooled, &self.notes, outlet.collector()));
        let kept = KeptLists::default();
        let mut sweep = Sweep { sweeper: self, group, outlet, candidates, is_listed, waiting, kept, done: 0, total };
        let is_needed = group.needed_moments();
        let mut moments = 0..0;
        while moments.end < group.moments() {
            moments = moments.end..group.span_end(moments.end);
            if !moments.clone().any(&is_needed) {
                continue;
            }
            let loaded = group.load_sides(moments.start, None, &self.crew)?;
            let whole_sides = loaded.planes()?;
            let zones = self.known_zones(group, &whole_sides)?;
            sweep.kept = KeptLists::default();
            sweep.span(
                &WeightSpan { moments: moments.clone(), whole_sides: &whole_sides, zones: &zones },
                &schedule,
                &is_needed,
                in_order,
            )?;
        }
        if group.own_moments.is_some() && !outlet.is_selective() && group.zones().is_none() {
            let mut give_empty_row = |Visit { fid, .. }| {
                if group.moments_of(fid).is_empty() { sweep.waiting.give_nothing(fid) } else { Ok(()) }
            };
            self.each_visit(group, &mut sweep.candidates, Region::Everywhere, false, &mut give_empty_row)?;
        }
        sweep.waiting.finish()
    }

    /// Finds the zones that have a row even where the group's grid has none of them: with no layer, all; and where
    /// rasters lie on several grids, those that a feature meets on any.
    fn known_zones(&self, group: &Group, whole_sides: &SidePlanes) -> Result<KnownZones> {
        let mut known = KnownZones::default();
        let Some(zones) = group.zones() else { return Ok(known) };
        let Some((_, plane)) = whole_sides.iter().find(|(side, _)| std::ptr::eq(*side, zones)) else {
            return Ok(known);
        };
        let frame = &group.weighing.frame;
        if group.layer.is_none() && frame.window == frame.grid.window() {
            known.listed.insert(0, all_zones(plane.tree())?.into_iter().collect());
            return Ok(known);
        }
        let no_zones = KnownZones::default();
        let is_of_other_values = |other: &&Group| other.tracks[0].slots != group.tracks[0].slots;
        for other in self.plan.all_groups().filter(is_of_other_values).filter(|other| other.moments() == 1) {
            let Some(side) = other.zones() else { continue };
            let sides = [(side, plane.borrowed())];
            let weighing = other.weighing_with(sides.iter());
            let place = (&weighing, Region::Everywhere);
            let mut subjects = Subjects::new((self.plan, other), place, &no_zones, &self.notes, &self.crew);
            let mut add = |visit: Visit| {
                known.listed.entry(visit.fid).or_default().extend(subjects.zones_met(visit.fid)?);
                Ok(())
            };
            self.each_visit(other, &mut Candidates::All, Region::Everywhere, false, &mut add)?;
        }
        Ok(known)
    }

    pub fn each_visit(
        &self,
        group: &Group,
        candidates: &mut Candidates,
        region: Region,
        with_sides: bool,
        take: &mut dyn FnMut(Visit) -> Result<()>,
    ) -> Result<()> {
        let frame = &group.weighing.frame;
        let Some(vector) = group.layer.map(|layer| &self.plan.layers[layer]) else {
            return Visit::of(0, frame.window, region).map_or(Ok(()), take);
        };
        let own = group.features.as_ref().map(|features| vector.keeping(features));
        candidates.each((own.as_ref().unwrap_or(vector), frame), region, with_sides, take)
    }
}

impl Group<'_> {
    /// Tells whether any feature has a moment.
    fn needed_moments(&self) -> impl Fn(u32) -> bool + use<> {
        let features_by_moment = self.own_moments.as_ref().map(|own| {
            let mut changes = vec![0i64; self.moments() as usize + 1];
            for moments in own.iter().filter(|moments| !moments.is_empty()) {
                changes[moments.start as usize] += 1;
                changes[moments.end as usize] -= 1;
            }
            let running = |count: &mut i64, change: i64| {
                *count += change;
                Some(*count > 0)
            };
            changes.into_iter().scan(0, running).collect::<Vec<bool>>()
        });
        move |moment| features_by_moment.as_ref().is_none_or(|is_needed| is_needed[moment as usize])
    }
}

impl Sweep<'_, '_> {
    fn span(
        &mut self,
        span: &WeightSpan,
        schedule: &Schedule,
        is_needed: &dyn Fn(u32) -> bool,
        in_order: &mut dyn FnMut() -> Result<()>,
    ) -> Result<()> {
        let lead = &self.group.tracks[0];
        let step = |moment: u32| lead.first_step + u64::from(moment);
        let mut slab = span.moments.start..span.moments.start;
        while slab.end < span.moments.end {
            let end = schedule.slab_end(step(slab.end)..step(span.moments.end), &*lead.stack.supply);
            slab = slab.end..(end - lead.first_step) as u32;
            let moments: Vec<u32> = slab.clone().filter(|&moment| is_needed(moment)).collect();
            if moments.is_empty() {
                continue;
            }
            let mut windows = schedule.windows().enumerate().peekable();
            while let Some((index, window)) = windows.next() {
                let region = if schedule.has_one_window() { Region::Everywhere } else { Region::Window(window) };
                self.stage(span, &moments, (index, window, region))?;
                let next = windows.peek().map(|(_, next)| next);
                if self.group.layer.is_none() && next.is_none_or(|next| slab.len() == 1 && next.top > window.top) {
                    self.waiting.flush()?;
                    in_order()?;
                }
            }
            if !schedule.has_one_window() && !self.outlet.is_selective() {
                self.stage(span, &moments, (usize::MAX, Window::default(), Region::Nowhere))?;
            }
        }
        Ok(())
    }

    /// Works out the features of one window at some moments. Nothing is loaded until a feature needs it.
    fn stage(
        &mut self,
        span: &WeightSpan,
        moments: &[u32],
        (index, window, region): (usize, Window, Region),
    ) -> Result<()> {
        let Self { sweeper, group, outlet, is_listed, total, .. } = *self;
        let Self { candidates, waiting, kept, done, .. } = self;
        let crew = &sweeper.crew;
        let slab = moments[0]..moments[moments.len() - 1] + 1;
        let (values, sides, planes, weighing) = (OnceCell::new(), OnceCell::new(), OnceCell::new(), OnceCell::new());
        let weighing = || {
            get_or_make(&weighing, || {
                let sides = get_or_make(&sides, || group.load_sides(span.moments.start, Some(window), crew))?;
                let planes = get_or_make(&planes, || sides.planes())?;
                Ok(group.weighing_with(span.whole_sides.iter().chain(planes)))
            })
        };
        let load_values = || {
            let load = |track: &'_ super::Track| {
                let steps: Vec<u64> = moments.iter().map(|&moment| track.first_step + u64::from(moment)).collect();
                (steps, track.first_step + u64::from(group.moments()))
            };
            let mut blocks = Vec::new();
            for track in &group.tracks {
                let (steps, horizon) = load(track);
                blocks.push(
                    track
                        .stack
                        .supply
                        .load(&Need { steps: &steps, horizon, windows: &[window], will_return: false }, crew)?,
                );
            }
            Ok((blocks, group.load_lane_sides(moments, window, crew)?))
        };
        let mut work_out = |visits: &[Visit]| -> Result<()> {
            let (blocks, lane_sides) = get_or_make(&values, load_values)?;
            let stage =
                Stage { sweeper, group, outlet, zones: span.zones, region, slab: slab.clone(), blocks, lane_sides };
            let finished = visits.iter().filter(|visit| visit.is_last).count() as u64 * moments.len() as u64;
            let take = |unfinished, share_done: f64| {
                waiting.take(unfinished)?;
                let done = *done + (share_done * finished as f64) as u64;
                crew.progress(sweeper.task, done, total.map(|total| total.max(done)))
            };
            if is_listed {
                let keeps = slab.end < span.moments.end;
                let lists = kept.lists(index, visits, keeps, |missing| stage.list(weighing()?, missing))?;
                stage.tally_lists(&lists, take)?;
            } else {
                stage.tally_planes(weighing()?, visits, take)?;
            }
            *done += finished;
            let ended = visits.iter().filter(|visit| visit.is_last && !visit.is_first);
            ended.into_iter().try_for_each(|visit| waiting.complete(visit.fid))
        };
        let weighs_each_cell =
            !(group.weighing.keeps_cover_weights() && group.sides.iter().all(|side| side.is_in_lanes()));
        let mut batch = Vec::new();
        let mut cells = 0;
        sweeper.each_visit(group, candidates, region, is_listed, &mut |visit| {
            let own = group.moments_of(visit.fid);
            if own.start.max(slab.start) >= own.end.min(slab.end) {
                return Ok(());
            }
            let [rows, cols] = visit.sides.map(u64::from);
            cells +=
                CELLS_PER_FEATURE + if weighs_each_cell { rows * cols } else { (rows * cols).min(4 * (rows + cols)) };
            batch.push(visit);
            if (is_listed && cells >= MOST_LISTED_CELLS) || batch.len() >= MOST_STREAMED {
                work_out(&batch)?;
                batch.clear();
                cells = 0;
            }
            Ok(())
        })?;
        if batch.is_empty() { crew.check() } else { work_out(&batch) }
    }
}

impl KeptLists {
    /// The lists of some visits to a window. `list` makes those that were not kept, and `keeps` says to keep them now.
    fn lists(
        &mut self,
        window: usize,
        visits: &[Visit],
        keeps: bool,
        list: impl FnOnce(&[Visit]) -> Result<Vec<ListedVisit>>,
    ) -> Result<Vec<Arc<ListedVisit>>> {
        let known: Vec<_> = visits.iter().map(|visit| self.lists.get(&(window, visit.fid)).cloned()).collect();
        let missing: Vec<Visit> =
            visits.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|(visit, _)| *visit).collect();
        let mut new = if missing.is_empty() { Vec::new() } else { list(&missing)? }.into_iter().map(Arc::new);
        let mut keep = |listed: &Arc<ListedVisit>| {
            if keeps && self.bytes < MOST_KEPT_BYTES {
                self.bytes += listed.bytes();
                self.lists.insert((window, listed.visit.fid), listed.clone());
            }
        };
        Ok(known.into_iter().filter_map(|known| known.or_else(|| new.next().inspect(&mut keep))).collect())
    }
}
