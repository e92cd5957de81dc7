//! The rows of a sample over time: every point at every step, or each at its own date.

use super::own_dates::OwnDates;
use super::rows::{key, new_sorter, read_row, split_key, write_row};
use super::timeline::Timeline;
use super::track::Track;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::model::time::Time;
use crate::model::time_axis::TimeAxis;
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
    Own(&'a [Option<u32>]),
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
        let mut sampling = Sampling::new(self, &plan, rows_per_point)?;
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
        let describe = |axis: usize| {
            let own = &timeline.tracks[sampling.changing[axis]];
            [own].into_iter().chain(&timeline.sides).find(|track| track.span.is_some()).unwrap_or(own).describe()
        };
        sampling.own_dates.as_ref().map_or(Ok(()), |dates| dates.report(timeline.monitor(), describe))
    }
}

impl Samples<'_> {
    fn time_of_row(&self, row: usize) -> Datum<'static> {
        self.timeline
            .calendar
            .and_then(|calendar| Time::from_seconds(calendar, self.seconds[row]))
            .map_or(Datum::Null, Datum::Time)
    }
}

/// One sample as it goes through the batches of points.
struct Sampling<'a, 's> {
    samples: &'a Samples<'s>,
    plan: &'a SamplePlan<'a>,
    /// Each track's slots, with their rows among a point's.
    slots: Vec<Vec<(u32, usize)>>,
    own_dates: Option<OwnDates<'s>>,
    /// The tracks whose value depends on a point's own date, and the axis of each one's slots.
    changing: Vec<usize>,
    axes: Vec<TimeAxis>,
    rows_per_point: usize,
    /// A line's points come by distance, and their rows must go by time first.
    along_lines: Sorter,
    tally: Tally,
}

/// A feature that is no point, or has no geometry, has a row but no place.
fn is_point(points: &Points, index: usize) -> bool {
    !points.positions[index][0].is_nan()
}

impl<'a, 's> Sampling<'a, 's> {
    fn new(samples: &'a Samples<'s>, plan: &'a SamplePlan<'a>, rows_per_point: usize) -> Result<Self> {
        let timeline = &samples.timeline;
        let Asked { layers, options } = timeline.asked;
        let row = |slot: u32| samples.seconds.partition_point(|&seconds| seconds < timeline.seconds[slot as usize]);
        let of_track = |track: usize| timeline.slots_of(track).into_iter().map(|slot| (slot, row(slot))).collect();
        let own_dates = samples.date_field.map(|field| OwnDates::new(layers.vector()?, field, options)).transpose()?;
        let (mut changing, mut axes) = (Vec::new(), Vec::new());
        for (index, track) in timeline.tracks.iter().enumerate().filter(|_| own_dates.is_some()) {
            // A question with own dates chooses no times, so the slots are all of the axis.
            if (track.span.is_some() || timeline.has_changing_sides())
                && let Some((axis, _)) = timeline.axis_of_slots(index)?
            {
                changing.push(index);
                axes.push(axis);
            }
        }
        Ok(Self {
            samples,
            plan,
            slots: (0..timeline.tracks.len()).map(of_track).collect(),
            own_dates,
            changing,
            axes,
            rows_per_point,
            along_lines: new_sorter(),
            tally: Tally::default(),
        })
    }

    fn push_batch(&mut self, points: &Points, out: &mut dyn Rows) -> Result<()> {
        let timeline = &self.samples.timeline;
        let own_slots = self.own_slots(points)?;
        let mut carried = CarriedPoints::default();
        let mut columns = Vec::new();
        for (index, slots) in self.slots.iter().enumerate() {
            // What never changes has a value on any date.
            let own = self.changing.iter().position(|&track| track == index);
            let asking = own.map_or(Asking::Every(slots), |axis| Asking::Own(&own_slots[axis]));
            columns.push(self.values(index, carried.on(&self.plan.rasters[index], &points.positions), &asking)?);
        }

        let shown = carried.on(&self.plan.rasters[0], &points.positions);
        let mut records = Records::default();
        for (point, &fid) in points.fids.iter().enumerate() {
            let fid = u64::from(fid);
            let rows = point * self.rows_per_point..(point + 1) * self.rows_per_point;
            let own_slot = own_slots.first().map(|slots| slots[point]);
            let has_value = columns.iter().any(|values| values[rows.clone()].iter().any(Option::is_some));
            self.tally.rows += 1;
            // A point whose date has no step is counted with the dates.
            let is_misdated = own_slot == Some(None) && is_point(points, point);
            self.tally.without_value += u64::from(!has_value && !is_misdated);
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

    /// For each track that changes, each point's slot by its own date.
    fn own_slots(&mut self, points: &Points) -> Result<Vec<Vec<Option<u32>>>> {
        let Some(dates) = &mut self.own_dates else { return Ok(Vec::new()) };
        let mut own = vec![vec![None; points.fids.len()]; self.axes.len()];
        for (point, &fid) in points.fids.iter().enumerate() {
            dates.steps(fid, &self.axes, |axis, step| {
                own[axis][point] = Some(self.slots[self.changing[axis]][step].0)
            })?;
        }
        Ok(own)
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
