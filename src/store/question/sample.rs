//! The rows of a sample: one for each point, with a column for each raster.

use super::answer::{Answer, Asked, FLOAT, Heading, Rows, float};
use super::table::{ColumnType, Datum, Subject};
use crate::model::cells::CellBlock;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::shape::Vertex;
use crate::query::VectorSide;
use crate::query::sample::{Interpolation, Points, Unsampled, batch_len, each_batch};
use crate::store::sample::{CarriedPoints, SamplePlan};
use crate::store::{Query, Raster, Sampling};

struct Samples<'s> {
    asked: Asked<'s>,
    rasters: Vec<Raster<'s>>,
    query: Query<'s>,
}

/// The rows so far.
#[derive(Default)]
pub(super) struct Tally {
    pub rows: u64,
    pub without_value: u64,
}

pub(super) fn answer<'s>(asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let rasters = asked.layers.rasters()?;
    let query = asked.query(&rasters)?;
    check_features(asked, &query.vector_side(&[])?)?;
    Ok(Box::new(Samples { asked, rasters, query }))
}

/// Refuses a layer that has geometry, but none that can be sampled.
pub(super) fn check_features(asked: Asked, vector: &VectorSide) -> Result<()> {
    let has_spacing = asked.options.every.is_some();
    if Unsampled::if_all(vector, has_spacing)?.is_none() {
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

pub(super) fn sampling(asked: Asked) -> Sampling {
    Sampling::new().method(asked.options.method.unwrap_or_default()).within(asked.options.within)
}

impl Answer for Samples<'_> {
    fn heading(&self) -> Heading {
        let options = self.asked.options;
        let mut columns = Vec::new();
        if options.every.is_some() {
            columns.extend([("distance", FLOAT), ("x", FLOAT), ("y", FLOAT)]);
        }
        for raster in &self.rasters {
            let is_blended = options.method == Some(Interpolation::Bilinear);
            columns.push((raster.name(), if is_blended { FLOAT } else { ColumnType::Number(raster.value_type()) }));
        }
        Heading::of_features(columns)
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let plan = self.query.sample_plan(&self.rasters, sampling(self.asked), self.asked.options.every)?;
        let mut tally = Tally::default();
        let unsampled =
            each_batch(&plan.vector, plan.spacing.as_ref(), batch_len(self.rasters.len()), &mut |points| {
                push_batch(&plan, points, &mut tally, out)?;
                plan.crew.progress(
                    "sampling",
                    points.fids.last().map_or(0, |&fid| u64::from(fid) + 1),
                    Some(plan.vector.layer.len),
                )
            })?;
        warn(self.asked, &plan, &tally, unsampled);
        Ok(())
    }
}

fn push_batch(plan: &SamplePlan, points: &Points, tally: &mut Tally, out: &mut dyn Rows) -> Result<()> {
    let mut carried = CarriedPoints::default();
    let mut columns: Vec<CellBlock> = Vec::new();
    // Backwards, so that the points are left in the first raster's CRS, in which they are shown.
    let mut shown: &[Vertex] = &[];
    for raster in plan.rasters.iter().rev() {
        shown = carried.on(raster, &points.positions);
        columns.push(raster.sampler.sample(shown.len() as u32, |index| shown[index as usize], &plan.crew)?);
    }
    columns.reverse();

    let mut data = Vec::new();
    for (row, &fid) in points.fids.iter().enumerate() {
        let mut subject = Subject::Feature(fid.into());
        data.clear();
        if let Some(&distance) = points.distances.get(row) {
            let is_placed = !shown[row][0].is_nan();
            data.push(float(distance));
            data.extend(shown[row].map(|coordinate| if is_placed { float(coordinate) } else { Datum::Null }));
            subject = if is_placed { Subject::Point(shown[row]) } else { Subject::Nothing };
        }
        let mut has_value = false;
        for column in &columns {
            let is_valid = column.valid.as_ref().is_none_or(|valid| valid[row]);
            data.push(column.cells.get(row).filter(|_| is_valid).into());
            has_value |= is_valid;
        }
        tally.without_value += u64::from(!has_value);
        out.push(Some(fid.into()), subject, &data)?;
    }
    tally.rows += points.fids.len() as u64;
    Ok(())
}

pub(super) fn warn(asked: Asked, plan: &SamplePlan, tally: &Tally, unsampled: Unsampled) {
    let options = asked.options;
    let monitor = &plan.crew.monitor;
    let Unsampled { count, first_fid } = unsampled;
    let mut without_value = tally.without_value;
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
            "{without_value} of {} points have no value: they are on nodata, off the raster or without \
                 coordinates; for the nearest valid cell, {} ",
            tally.rows,
            if options.within.is_some() { "raise" } else { "give" }
        );
        monitor.warn_of(WarningKind::EmptyFeatures, message![text, Setting::Within]);
    }
}
