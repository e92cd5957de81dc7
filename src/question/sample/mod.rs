//! The rows of a sample: one for each point and time, with a column for each raster or series.

mod by_place;
mod rows;

use std::ops::Range;

use zerocopy::IntoBytes;

use self::rows::PointRows;
use super::answer::{Answer, Asked, FLOAT, Heading, Rows};
use super::own_dates::OwnDates;
use super::table::{Column, ColumnType};
use super::timeline::Timeline;
use crate::blocks::PointMap;
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::query::sample::{AnySampler, Interpolation, Points, StackCondition, Unsampled, batch_len, each_batch};
use crate::query::sweep::{Track, read, read_value, write_value};
use crate::store::Sampling;
use crate::store::mixed::side_for;
use crate::store::sample::{CarriedPoints, SamplePlanner};
use crate::store::stacks::resampling;
use crate::support::crew::Crew;
use crate::support::sorter::{Records, Sorter};

/// On a store, a batch of points has about this many values over time, which wait in memory.
const VALUES_PER_BATCH: usize = if cfg!(test) { 1 << 8 } else { 1 << 21 };

struct Samples<'t> {
    timeline: &'t Timeline<'t>,
    columns: Vec<Column>,
}

pub(super) fn answer<'t>(timeline: &'t Timeline<'t>) -> Result<Box<dyn Answer + 't>> {
    let Asked { layers, options } = timeline.asked;
    options.at.as_deref().map(|name| layers.vector()?.field_index(name)).transpose()?;
    check_features(timeline.asked)?;
    let mut columns = Vec::new();
    for key in &timeline.keys.all {
        let operand = &timeline.values[key.operand];
        let is_blended = options.method == Some(Interpolation::Bilinear);
        let column_type = if is_blended { FLOAT } else { ColumnType::Number(operand.stack.value_type) };
        columns.push(Column::new(&key.name, column_type));
    }
    Ok(by_place::rows_for_each(Box::new(Samples { timeline, columns }), timeline))
}

/// Refuses a layer that has geometry, but none that can be sampled.
fn check_features(asked: Asked) -> Result<()> {
    let has_spacing = asked.options.every.is_some();
    if Unsampled::if_all(&asked.query(true)?.vector_side(None)?, has_spacing)?.is_none() {
        return Ok(());
    }
    let name = asked.layers.vector()?.name();
    Err(Error::argument(if has_spacing {
        message![format!("{name:?} has no lines or points to sample; for polygons, ask for zonal statistics")]
    } else {
        let cause = format!("{name:?} has no points to sample; sample lines with ");
        message![cause, Setting::Every, ", or ask for zonal statistics"]
    }))
}

/// One of the values, ready to be sampled.
struct Sampled<'s> {
    sampler: AnySampler<'s>,
    /// From the layer's CRS, if that is another.
    reprojection: Option<PointMap>,
    /// Otherwise its one value stands in all of a point's rows.
    changes: bool,
}

impl Answer for Samples<'_> {
    fn heading(&self) -> Heading {
        let place = [("distance", FLOAT), ("x", FLOAT), ("y", FLOAT)];
        let mut heading = Heading::of_features(
            self.timeline.time_column(),
            place.into_iter().filter(|_| self.timeline.asked.options.every.is_some()),
        );
        heading.after_fid.extend(self.columns.iter().cloned());
        heading
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let timeline = self.timeline;
        let options = timeline.asked.options;
        if timeline.warn_if_empty() {
            return Ok(());
        }
        let query = timeline.asked.query(true)?;
        let mut planner = SamplePlanner::new(&query);
        let all = (0..timeline.values.len())
            .map(|operand| self.sampled(operand, &mut planner))
            .collect::<Result<Vec<_>>>()?;
        let spacing = options.every.map(|metres| planner.spacing(metres)).transpose()?;
        let (vector, crew) = (query.vector_side(None)?, query.crew());
        let mut dates = options.at.as_deref().map(|field| OwnDates::new(timeline, field, "points")).transpose()?;
        let mut rows = PointRows::new(timeline, self.columns.len(), out);

        let mut len = batch_len(all.len());
        // A file is read again for each batch, so its values wait for their turn in a temporary file if they must.
        if all.iter().any(|own| own.changes) && timeline.values.iter().all(|own| own.stack.is_at_hand()) {
            len = len.min((VALUES_PER_BATCH / rows.values_per_point()).max(1) as u32);
        }
        let unsampled = each_batch(&vector, spacing.as_ref(), len, &mut |points| {
            self.sample_batch(points, &all, dates.as_mut(), &crew, &mut rows)?;
            crew.progress("sampling", points.fids.last().map_or(0, |&fid| u64::from(fid) + 1), Some(vector.layer.len))
        })?;
        let (count, without_value) = rows.finish()?;
        self.warn(count, without_value, unsampled);
        dates.map_or(Ok(()), |dates| dates.report())
    }
}

impl<'t> Samples<'t> {
    fn sampled(&self, operand: usize, planner: &mut SamplePlanner<'_, 't>) -> Result<Sampled<'t>> {
        let timeline = self.timeline;
        let options = timeline.asked.options;
        let own = &timeline.values[operand];
        let changes = own.dates.is_some() || own.stack.steps > 1 || timeline.has_changing_sides();
        let Track { stack, first_step, slots } = timeline.track(operand);
        let sampling = Sampling::new().method(options.method.unwrap_or_default()).within(options.within);
        // Points' own dates say which steps are needed, batch by batch.
        let side_steps = timeline.side_steps(operand, options.at.as_ref().map(|_| &[][..]))?;
        let monitor =
            if stack.is_mixed() { timeline.monitor().once_for_each_kind() } else { timeline.monitor().clone() };
        let sampler =
            planner.any_sampler(stack, (first_step..first_step + slots.len() as u64, sampling), |sampler| {
                sampler.bounds = options.range.bounds();
                for (((_, side), passing), steps) in
                    timeline.sides.iter().zip(timeline.passing()).zip(side_steps.clone())
                {
                    let stack = side_for(&side.stack, &sampler.stack)?.clone();
                    let resampling = resampling(&sampler.stack, &stack, &monitor)?;
                    sampler.conditions.push(StackCondition {
                        frame: stack.frame(None),
                        stack,
                        passing,
                        resampling,
                        steps,
                    });
                }
                Ok(())
            })?;
        Ok(Sampled { reprojection: planner.reprojection(&own.stack)?, sampler, changes })
    }

    fn sample_batch(
        &self,
        points: &Points,
        all: &[Sampled],
        dates: Option<&mut OwnDates>,
        crew: &Crew,
        rows: &mut PointRows,
    ) -> Result<()> {
        let mut own: Vec<Vec<Range<u32>>> = Vec::new();
        if let Some(dates) = dates {
            own.resize(all.len(), vec![0..0; points.fids.len()]);
            for (point, &fid) in
                points.fids.iter().enumerate().filter(|&(point, _)| !points.positions[point][0].is_nan())
            {
                dates.moments(fid, |operand, moments| own[operand][point] = moments)?;
            }
        }
        let mut carried = CarriedPoints::default();
        let mut constant = Vec::new();
        let mut sorter = Sorter::default();
        let mut records = Records::default();
        // Backwards, so that the points are left in the first raster's CRS, in which they are shown.
        for (operand, Sampled { sampler, reprojection, changes }) in all.iter().enumerate().rev() {
            let positions = carried.by(reprojection, &points.positions);
            if !changes {
                constant.push((operand, sampler.at_one_moment(positions, crew)?));
                continue;
            }
            let own = own.get(operand).map(Vec::as_slice);
            if own.is_some() && self.timeline.has_changing_sides() {
                self.timeline.side_steps(operand, own)?;
            }
            sampler.over_time(positions, own, crew, &mut |point, moment, values| {
                records.push(point.into(), |out| {
                    out.extend_from_slice([operand as u32, moment].as_bytes());
                    values.iter().for_each(|&value| write_value(value, out));
                });
                sorter.take(&mut records)
            })?;
        }
        let lead = all.iter().position(|own| own.changes).unwrap_or(0);
        let batch = rows::Batch {
            points,
            shown: carried.by(&all[0].reprojection, &points.positions),
            constant,
            own: own.get(lead).map(|own| (lead, &own[..])),
        };
        let mut next = 0;
        sorter.finish(|point, mut record| {
            (std::mem::replace(&mut next, point as usize)..point as usize)
                .try_for_each(|point| rows.give(&batch, point))?;
            let [operand, moment]: [u32; 2] = read(&mut record);
            let values =
                std::iter::from_fn(|| (!record.is_empty()).then(|| -> Option<Value> { read_value(&mut record) }));
            rows.set(operand as usize, moment, values);
            Ok(())
        })?;
        (next..points.fids.len()).try_for_each(|point| rows.give(&batch, point))
    }

    fn warn(&self, points: u64, mut without_value: u64, Unsampled { count, first_fid }: Unsampled) {
        let options = self.timeline.asked.options;
        let monitor = self.timeline.monitor();
        if count > 0 && options.every.is_some() {
            let text = format!("{count} of the features, first fid {first_fid}, are polygons and have no rows");
            monitor.warn_of(WarningKind::EmptyFeatures, text);
        } else if count > 0 {
            let text = format!(
                "{count} of the features, first fid {first_fid}, are not points and have no value; sample lines with "
            );
            monitor.warn_of(WarningKind::EmptyFeatures, message![text, Setting::Every]);
            without_value -= count;
        }
        let has_conditions = !options.only.is_empty() || options.range != Default::default() || options.bbox.is_some();
        if without_value > 0 && !has_conditions {
            let text = format!(
                "{without_value} of {points} points have no value: they are on nodata, off the raster or without \
                 coordinates; for the nearest valid cell, {} ",
                if options.within.is_some() { "raise" } else { "give" }
            );
            monitor.warn_of(WarningKind::EmptyFeatures, message![text, Setting::Within]);
        }
    }
}
