//! The rows of a sample over time: every point at every step, or each at its own date.

use super::cadence::Cadence;
use super::rows::{key, new_sorter, read_row, split_key, write_row};
use super::timeline::Timeline;
use super::track::Track;
use crate::model::attribute::Attribute;
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::message::Setting;
use crate::model::monitor::WarningKind;
use crate::model::shape::Vertex;
use crate::model::time::{Period, Time};
use crate::query::sample::{Condition, Gate, Interpolation, NOWHERE, Points, Sampler, Stencil, each_batch};
use crate::query::series::sample::SeriesSampler;
use crate::query::zonal::order::{Records, Sorter};
use crate::store::question::answer::{Answer, Asked, FLOAT, Heading, Rows, Run, float};
use crate::store::question::sample::{Tally, sampling, warn};
use crate::store::question::table::{Column, ColumnType, Datum, Subject};
use crate::store::sample::{CarriedPoints, SamplePlan};
use crate::store::{Raster, ValueRange};

/// A batch of points has about this many values, which take 32 MB.
const VALUES_PER_BATCH: usize = if cfg!(test) { 1 << 8 } else { 1 << 21 };
/// What a point takes beside its values, counted in values.
const VALUES_PER_POINT: usize = 12;

struct Samples<'s> {
    timeline: Timeline<'s>,
    heading: Heading,
    /// Of each row that a point has, without a date of its own.
    seconds: Vec<i64>,
    /// The field with each point's own date.
    date_field: Option<usize>,
}

pub(super) fn answer<'s>(timeline: Timeline<'s>) -> Result<Box<dyn Answer + 's>> {
    let Asked { layers, options } = timeline.asked;
    let date_field = options.at.as_deref().map(|name| layers.vector()?.field_index(name)).transpose()?;
    let mut heading = timeline.heading_of_a_step()?;
    heading.after_fid.pop();
    heading.after_fid.insert(0, timeline.time_column());
    let is_blended = options.method == Some(Interpolation::Bilinear);
    for track in &timeline.tracks {
        heading
            .after_fid
            .push(Column::new(track.name, if is_blended { FLOAT } else { ColumnType::Number(track.value_type()) }));
    }
    let mut seconds = timeline.seconds.clone();
    seconds.dedup();
    Ok(Box::new(Samples { timeline, heading, seconds, date_field }))
}

/// Which of one track's slots each point of a batch is sampled at.
enum Asking<'a> {
    /// All of them. Each comes with its row among a point's.
    Every(&'a [(u32, usize)]),
    Own(Vec<Option<u32>>),
}

/// The dates that gave no step.
#[derive(Default)]
struct Misdated {
    unreadable: u64,
    first_unreadable: String,
    readable: u64,
    outside: u64,
}

impl Answer for Samples<'_> {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.timeline;
        let options = timeline.asked.options;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let steps: Vec<Raster> = timeline.tracks.iter().map(Track::any_step).collect::<Result<_>>()?;
        let layers = timeline.layers_like(&steps)?;
        let asked = Asked { layers: &layers, options };
        let plan = asked.query(&steps)?.sample_plan(&steps, sampling(asked), options.every)?;
        let rows_per_point = if self.date_field.is_some() { 1 } else { self.seconds.len() };
        let batch_len = (VALUES_PER_BATCH / (VALUES_PER_POINT + rows_per_point * steps.len())).max(1);
        let mut sampling = Sampling::new(self, &plan, rows_per_point);
        let unsampled = each_batch(&plan.vector, plan.spacing.as_ref(), batch_len as u32, &mut |points| {
            sampling.push_batch(points, out)?;
            let done = points.fids.last().map_or(0, |&fid| u64::from(fid) + 1);
            plan.crew.progress("sampling", done, Some(plan.vector.layer.len))
        })?;
        sampling.along_lines.finish(|key, record| {
            let (fid, row) = split_key(key);
            let (subject, mut data) = read_row(fid, record);
            data.insert(0, self.time_of_row(row));
            out.push(Some(fid), subject, &data)
        })?;
        warn(asked, &plan, &sampling.tally, unsampled);
        self.report(&sampling.misdated)
    }
}

impl Samples<'_> {
    fn time_of_row(&self, row: usize) -> Datum<'static> {
        self.timeline
            .calendar
            .and_then(|calendar| Time::from_seconds(calendar, self.seconds[row]))
            .map_or(Datum::Null, Datum::Time)
    }

    fn report(&self, misdated: &Misdated) -> Result<()> {
        let timeline = &self.timeline;
        let Some(field) = &timeline.asked.options.at else { return Ok(()) };
        let Misdated { unreadable, first_unreadable, readable, outside } = misdated;
        if *unreadable > 0 {
            let cause = format!("{unreadable} values of {field:?}, first {first_unreadable:?}, tell no step");
            let remedy = "give dates such as 2020-06-01 or 2020-06-01T12:30, as precise as the steps are";
            if *readable == 0 {
                return Err(Error::input(timeline.asked.layers.vector()?.store.path(), cause, remedy));
            }
            timeline
                .monitor()
                .warn_of(WarningKind::Input, format!("{cause}, and their points have no value; {remedy}"));
        }
        if let Some(track) =
            timeline.tracks.iter().chain(&timeline.sides).find(|track| track.span.is_some() && *outside > 0)
        {
            let text = format!("{outside} points have no value, since their dates by ");
            let text =
                crate::model::message::message![text, Setting::At, format!(" are at no step of {}", track.describe())];
            timeline.monitor().warn_of(WarningKind::EmptyFeatures, text);
        }
        Ok(())
    }
}

/// A track's slots, with their times and their rows.
struct TrackSlots {
    rows: Vec<(u32, usize)>,
    times: Vec<Time>,
}

/// One sample as it goes through the batches of points.
struct Sampling<'a, 's> {
    samples: &'a Samples<'s>,
    plan: &'a SamplePlan<'a>,
    tracks: Vec<TrackSlots>,
    rows_per_point: usize,
    /// A line's points come by distance, and their rows must go by time first.
    along_lines: Sorter,
    tally: Tally,
    misdated: Misdated,
}

impl<'a, 's> Sampling<'a, 's> {
    fn new(samples: &'a Samples<'s>, plan: &'a SamplePlan<'a>, rows_per_point: usize) -> Self {
        let timeline = &samples.timeline;
        let of_track = |track: usize| {
            let slots = timeline.slots_of(track);
            let row = |slot: u32| samples.seconds.partition_point(|&seconds| seconds < timeline.seconds[slot as usize]);
            let times = slots.iter().filter_map(|&slot| timeline.time(slot as usize)).collect();
            TrackSlots { rows: slots.into_iter().map(|slot| (slot, row(slot))).collect(), times }
        };
        Self {
            samples,
            plan,
            tracks: (0..timeline.tracks.len()).map(of_track).collect(),
            rows_per_point,
            along_lines: new_sorter(),
            tally: Tally::default(),
            misdated: Misdated::default(),
        }
    }

    fn push_batch(&mut self, points: &Points, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.samples.timeline;
        let dates = self.samples.date_field.map(|field| self.read_dates(points, field)).transpose()?;
        let mut carried = CarriedPoints::default();
        let mut columns = Vec::new();
        let mut own_slots = None;
        for (index, track) in timeline.tracks.iter().enumerate() {
            let slots = &self.tracks[index];
            let asking = match &dates {
                None => Asking::Every(&slots.rows),
                // What never changes has a value on any date.
                Some(_) if track.span.is_none() && !timeline.has_changing_sides() => {
                    Asking::Own(vec![Some(slots.rows[0].0); points.fids.len()])
                }
                Some(dates) => {
                    let cadence = Cadence::of(&slots.times);
                    let step = |date: &Option<Period>| cadence.step_at(date.filter(|&date| cadence.is_told_by(date))?);
                    let own: Vec<_> = dates.iter().map(|date| step(date).map(|step| slots.rows[step].0)).collect();
                    own_slots.get_or_insert_with(|| own.clone());
                    Asking::Own(own)
                }
            };
            columns.push(self.values(index, carried.on(&self.plan.rasters[index], &points.positions), &asking)?);
        }

        let shown = carried.on(&self.plan.rasters[0], &points.positions);
        let mut records = Records::default();
        for (point, &fid) in points.fids.iter().enumerate() {
            let fid = u64::from(fid);
            let rows = point * self.rows_per_point..(point + 1) * self.rows_per_point;
            let own_slot = own_slots.as_ref().map(|slots| slots[point]);
            let has_value = columns.iter().any(|values| values[rows.clone()].iter().any(Option::is_some));
            self.tally.rows += 1;
            self.tally.without_value += u64::from(!has_value && own_slot != Some(None));
            let mut runs = Vec::new();
            let mut subject = Subject::Feature(fid);
            if let Some(&distance) = points.distances.get(point) {
                let is_placed = !shown[point][0].is_nan();
                runs.push(Run::Same(float(distance)));
                runs.extend(
                    shown[point].map(|coordinate| Run::Same(if is_placed { float(coordinate) } else { Datum::Null })),
                );
                subject = if is_placed { Subject::Point(shown[point]) } else { Subject::Nothing };
            }
            runs.extend(columns.iter().map(|values| Run::Values(&values[rows.clone()])));
            if let Some(slot) = own_slot {
                runs.insert(
                    0,
                    Run::Same(slot.and_then(|slot| timeline.time(slot as usize)).map_or(Datum::Null, Datum::Time)),
                );
                Run::each_row(1, &runs, |data| out.push(Some(fid), subject, data))?;
            } else if points.distances.is_empty() {
                runs.insert(0, Run::Times(timeline.calendar.unwrap_or_default(), &self.samples.seconds));
                out.runs_of_feature(fid, self.rows_per_point, &runs)?;
            } else {
                let mut row = 0;
                Run::each_row(self.rows_per_point, &runs, |data| {
                    write_row(&mut records, key(fid, row), subject, data);
                    row += 1;
                    self.along_lines.take(&mut records)
                })?;
            }
        }
        Ok(())
    }

    /// Each point's date, if it has one that can be read. It counts those that tell no step of the first series.
    fn read_dates(&mut self, points: &Points, field: usize) -> Result<Vec<Option<Period>>> {
        let timeline = &self.samples.timeline;
        let first_series = timeline.tracks.iter().position(|track| track.span.is_some()).unwrap_or(0);
        let cadence = Cadence::of(&self.tracks[first_series].times);
        let mut features = self.plan.vector.features();
        let misdated = &mut self.misdated;
        let mut dates = Vec::new();
        for &fid in &points.fids {
            let text = match features.attribute(fid, field)? {
                Attribute::Text(text) => text,
                Attribute::Int(number) => number.to_string(),
                Attribute::Float(number) => number.to_string(),
                Attribute::Bool(flag) => flag.to_string(),
                _ => String::new(),
            };
            let date = Period::parse(&text);
            match date.filter(|&date| cadence.is_told_by(date)) {
                Some(date) => {
                    misdated.readable += 1;
                    misdated.outside += u64::from(cadence.step_at(date).is_none());
                }
                None if text.trim().is_empty() => {}
                None => {
                    if misdated.unreadable == 0 {
                        misdated.first_unreadable = text.chars().take(40).collect();
                    }
                    misdated.unreadable += 1;
                }
            }
            dates.push(date);
        }
        Ok(dates)
    }

    /// One track's values, point by point and row by row.
    fn values(&self, index: usize, points: &[Vertex], asking: &Asking) -> Result<Vec<Option<Value>>> {
        let timeline = &self.samples.timeline;
        let track = &timeline.tracks[index];
        let sampler = &self.plan.rasters[index].sampler;
        let mut values = vec![None; points.len() * self.rows_per_point];
        let is_constant = track.span.is_none() && !timeline.has_changing_sides();
        if is_constant {
            let found = sampler.sample(points.len() as u32, |point| points[point as usize], &self.plan.crew)?;
            for (point, rows) in values.chunks_mut(self.rows_per_point).enumerate() {
                rows.fill(found.cells.get(point).filter(|_| found.valid.as_ref().is_none_or(|valid| valid[point])));
            }
            return Ok(values);
        }
        let series = track.side()?.filter(|_| !timeline.has_changing_sides());
        if let Some(series) = &series {
            let mut gate = Gate::new(&sampler.conditions);
            let mut stencils = Vec::with_capacity(points.len());
            for &point in points {
                let passes = sampler.conditions.is_empty() || gate.passes(point)?;
                stencils.push(Stencil::new(&sampler.side.frame, sampler.method, if passes { point } else { NOWHERE }));
            }
            let engine = SeriesSampler { series, bounds: timeline.asked.options.range.bounds(), crew: &self.plan.crew };
            match asking {
                Asking::Every(rows) => engine.at_every_step(&stencils, &mut |point, step, value| {
                    values[point * self.rows_per_point + rows[(step - track.chosen.start) as usize].1] = Some(value);
                })?,
                Asking::Own(slots) => {
                    let step = |slot: &Option<u32>| slot.map(|slot| timeline.slots[slot as usize].step.into());
                    let steps: Vec<_> = slots.iter().map(step).collect();
                    engine.at_own_steps(&stencils, &steps, &mut |point, _, value| values[point] = Some(value))?;
                }
            }
        }
        if series.is_none() || sampler.reach.is_some() {
            self.fill_step_by_step(track, sampler, points, asking, &mut values)?;
        }
        Ok(values)
    }

    /// Samples each step as a raster, at the points that have no value yet.
    fn fill_step_by_step(
        &self,
        track: &Track<'s>,
        like: &Sampler<'a>,
        points: &[Vertex],
        asking: &Asking,
        values: &mut [Option<Value>],
    ) -> Result<()> {
        let _held = track.series().map(|series| series.hold_leaves());
        let mut fill = |slot: u32, row: usize, candidates: &mut dyn Iterator<Item = usize>| {
            let place = |point: usize| point * self.rows_per_point + row;
            let missing: Vec<usize> = candidates.filter(|&point| values[place(point)].is_none()).collect();
            if !missing.is_empty() {
                let sampler = self.sampler_at(slot as usize, track, like)?;
                let found =
                    sampler.sample(missing.len() as u32, |index| points[missing[index as usize]], &self.plan.crew)?;
                for (index, &point) in missing.iter().enumerate() {
                    values[place(point)] =
                        found.cells.get(index).filter(|_| found.valid.as_ref().is_none_or(|valid| valid[index]));
                }
            }
            self.plan.crew.check()
        };
        match asking {
            Asking::Every(rows) => rows.iter().try_for_each(|&(slot, row)| fill(slot, row, &mut (0..points.len()))),
            Asking::Own(slots) => {
                let mut dated: Vec<_> = (0..points.len()).filter_map(|point| Some((slots[point]?, point))).collect();
                dated.sort_unstable();
                let mut by_slot = dated.chunk_by(|a, b| a.0 == b.0);
                by_slot.try_for_each(|same| fill(same[0].0, 0, &mut same.iter().map(|&(_, point)| point)))
            }
        }
    }

    /// `like`, with the steps that the values and the conditions have at a slot.
    fn sampler_at(&self, slot: usize, track: &Track<'s>, like: &Sampler<'a>) -> Result<Sampler<'a>> {
        let timeline = &self.samples.timeline;
        let options = timeline.asked.options;
        let step = track.step(timeline.slots[slot].step.into())?;
        let mut conditions = Vec::new();
        for ((side, ranges), like) in timeline.sides_at(slot)?.into_iter().zip(&options.only).zip(&like.conditions) {
            let passing =
                ranges.iter().filter_map(|&range| ValueRange::keys(range, side).transpose()).collect::<Result<_>>()?;
            conditions.push(Condition { side: side.side(None), passing, reprojection: like.reprojection.clone() });
        }
        let range = options.range.keys(step)?;
        Ok(Sampler { side: step.side(options.bbox), method: like.method, range, reach: like.reach.clone(), conditions })
    }
}
