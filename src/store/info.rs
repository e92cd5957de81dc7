//! What a store holds: in full for programs, and in brief for people.

use super::mixed::MixedLayer;
use super::report::{Report, report};
use super::{Counters, Raster, Series, Store, Vector};
use crate::crs;
use crate::model::axes::{Axes, Axis, Coordinate, in_brief};
use crate::model::cells::Value;
use crate::model::quantity::Quantity;
use crate::model::source::RasterSpec;
use crate::model::time::{Calendar, Period, Time};
use crate::model::time_axis::TimeAxis;
use crate::support::rounding::rounded_alone;

impl Store {
    /// The CRS and every layer, as `k2 info --json` prints them.
    pub fn info(&self) -> Report {
        let layers = report! {
            format_version: self.format_version(),
            crs: self.crs(),
            bytes: self.bytes(),
            rasters: self.rasters().map(raster_info).collect::<Report>(),
            series: self.all_series().map(series_info).collect::<Report>(),
            vectors: self.vectors().map(vector_info).collect::<Report>(),
        };
        with_mixed(layers, self.mixed_layers(), str::to_owned)
    }

    /// The same in brief, with a line for each layer, as `k2 info` prints it.
    pub fn summary(&self) -> Report {
        let layers = report! {
            size: megabytes(self.bytes()),
            format: self.format_version(),
            crs: self.crs().map(crs::short_name),
            rasters: with_quantities(self.single_rasters().map(|raster| (raster_summary(raster), raster.spec(), Vec::new()))),
            series: with_quantities(self.all_series().map(|series| (series_summary(series), series.spec(), labels(series)))),
            vectors: self.vectors().map(vector_summary).collect::<Report>(),
        };
        with_mixed(layers, self.mixed_layers(), crs::short_name)
    }
}

/// Adds a list of the rasters and series whose tiles lie on several grids, if there are any. `spell` gives their CRSs.
pub(super) fn with_mixed(mut report: Report, all: &[MixedLayer], spell: fn(&str) -> String) -> Report {
    let entry = |MixedLayer { name, members, crs, .. }: &MixedLayer| {
        let grids = members.iter().map(|member| &*member.name).collect::<Report>();
        report! { name: &**name, crs: crs.as_deref().map(spell), grids: grids }
    };
    if let (Report::Map(facts), [_, ..]) = (&mut report, all) {
        facts.push(("mixed", all.iter().map(entry).collect()));
    }
    report
}

/// A list of layers with columns for their bands, units and names, if any of them has those. Each layer comes with the
/// labels of any steps that are not in time.
pub(super) fn with_quantities<'s>(layers: impl Iterator<Item = (Report, &'s RasterSpec, Vec<String>)>) -> Report {
    let texts = |spec: &RasterSpec, mut labels: Vec<String>| {
        labels.extend(spec.label.clone().filter(|_| labels.is_empty()));
        labels.retain(|label| !label.is_empty() && Period::with_calendar(label).is_none());
        let bands = if spec.axes.is_empty() { in_brief(&labels) } else { spec.axes.describe() };
        let Quantity { units, long_name, standard_name } = spec.quantity.clone();
        [Some(bands).filter(|bands| !bands.is_empty()), units, long_name.or(standard_name)]
    };
    let (mut rows, texts): (Vec<_>, Vec<_>) = layers.map(|(row, spec, labels)| (row, texts(spec, labels))).unzip();
    for (column, name) in ["bands", "units", "long_name"].into_iter().enumerate() {
        let is_shown = texts.iter().any(|texts| texts[column].is_some());
        for (row, texts) in rows.iter_mut().zip(&texts).filter(|_| is_shown) {
            if let Report::Map(facts) = row {
                facts.push((name, texts[column].clone().into()));
            }
        }
    }
    Report::List(rows)
}

/// How long its steps last. Times that cannot be read fail the questions that need them, and not a description.
fn period(series: Series) -> Option<String> {
    series.time_axis().ok()?.as_ref().map(TimeAxis::describe_periods)
}

/// Those of steps that are not in time, and that no axes describe.
fn labels(series: Series) -> Vec<String> {
    let are_bands = series.span().is_none() && series.spec().axes.is_empty();
    let mut reader = series.reader();
    (0..series.steps()).take_while(|_| are_bands).map_while(|step| reader.label(step).ok()).collect()
}

pub(super) fn axes_info(axes: &Axes) -> Report {
    let value = |place: &Coordinate| match place {
        Coordinate::Number(number) => Report::from(*number),
        Coordinate::Name(_) | Coordinate::Time(..) => place.to_string().into(),
    };
    let axis =
        |Axis { name, places }: &Axis| report! { name: &**name, values: places.iter().map(value).collect::<Report>() };
    axes.iter().map(axis).collect()
}

fn raster_info(raster: Raster) -> Report {
    let spec = raster.spec();
    report! {
            name: raster.name(),
            label: spec.label.clone(),
            axes: axes_info(&spec.axes),
            units: spec.quantity.units.clone(),
            long_name: spec.quantity.long_name.clone(),
            standard_name: spec.quantity.standard_name.clone(),
            rows: spec.rows,
            cols: spec.cols,
            type: spec.cell_type.name(),
            crs: raster.crs(),
            grid: spec.grid_kind().name(),
    transform: transform(spec),
    bounds: raster.bounds(),
            nodata: spec.nodata,
            scale: spec.scale,
            offset: spec.offset,
            valid_cells: raster.valid_cells(),
            min: raster.min(),
            max: raster.max(),
            mean: raster.mean(),
            layout: raster.layout().name(),
            bytes: raster.bytes(),
        }
}

fn series_info(series: Series) -> Report {
    let spec = series.spec();
    report! {
            name: series.name(),
            steps: series.steps(),
            first: series.span().map(|[first, _]| series.print(first)),
            last: series.span().map(|[_, last]| series.print(last)),
            calendar: series.span().map(|[first, _]| first.calendar().name()),
            period: period(series),
            axes: axes_info(&spec.axes),
            units: spec.quantity.units.clone(),
            long_name: spec.quantity.long_name.clone(),
            standard_name: spec.quantity.standard_name.clone(),
            rows: spec.rows,
            cols: spec.cols,
            type: spec.cell_type.name(),
            crs: series.crs(),
            grid: spec.grid_kind().name(),
    transform: transform(spec),
    bytes: series.bytes(),
        }
}

pub(super) fn vector_info(vector: Vector) -> Report {
    let fields = vector.fields().iter().map(|field| report! { name: &*field.name, type: field.field_type.name() });
    report! {
        name: vector.name(),
        features: vector.len(),
        bounds: vector.bounds(),
        bytes: vector.bytes(),
        fields: fields.collect::<Report>(),
    }
}

fn raster_summary(raster: Raster) -> Report {
    let spec = raster.spec();
    let valid_share = raster.valid_cells() as f64 / (spec.rows as f64 * spec.cols as f64);
    report! {
        name: raster.name(),
        cells: format!("{} x {}", spec.rows, spec.cols),
        cell_size: cell_size(spec),
        type: spec.cell_type.name(),
        valid: format!("{}%", (valid_share * 1000.0).floor() / 10.0),
        min: raster.min().map(brief),
        max: raster.max().map(brief),
        mean: raster.mean().map(rounded_alone),
        extent: extent(raster.bounds()),
        crs: raster.crs().map(crs::short_name),
        size: megabytes(raster.bytes()),
    }
}

fn series_summary(series: Series) -> Report {
    let spec = series.spec();
    let calendar = series.span().map(|[first, _]| first).filter(|first| !first.is_unix()).map(Time::calendar);
    report! {
        name: series.name(),
        steps: series.steps(),
        first: series.span().map(|[first, _]| series.print(first)),
        last: series.span().map(|[_, last]| series.print(last)),
        period: period(series),
        calendar: calendar.map(Calendar::name),
        cells: format!("{} x {}", spec.rows, spec.cols),
        cell_size: cell_size(spec),
        type: spec.cell_type.name(),
        extent: extent(series.cells().grid.bounds()),
        crs: series.crs().map(crs::short_name),
        size: megabytes(series.bytes()),
    }
}

pub(super) fn vector_summary(vector: Vector) -> Report {
    report! {
        name: vector.name(),
        features: vector.len(),
        extent: vector.bounds().map(extent),
        size: megabytes(vector.bytes()),
        fields: vector.fields().iter().map(|field| &*field.name).collect::<Report>(),
    }
}

fn brief(value: Value) -> String {
    match value {
        Value::Float64(number) => rounded_alone(number),
        exact => exact.to_string(),
    }
}

/// Most bent grids have none.
pub(super) fn transform(spec: &RasterSpec) -> Option<[f64; 6]> {
    spec.has_transform().then_some(spec.transform)
}

pub(super) fn cell_size(spec: &RasterSpec) -> String {
    if let Some(bend) = &spec.bend {
        return bend.kind().name().into();
    }
    let [_, x_by_col, x_by_row, _, y_by_col, y_by_row] = spec.transform;
    let width = rounded_alone(x_by_col.hypot(y_by_col));
    let height = rounded_alone(x_by_row.hypot(y_by_row));
    if width == height { width } else { format!("{width} x {height}") }
}

/// As a bbox is given.
pub(super) fn extent(bounds: [f64; 4]) -> String {
    bounds.map(rounded_alone).join(",")
}

fn megabytes(bytes: u64) -> String {
    let megabytes = bytes as f64 / 1e6;
    format!("{megabytes:.*} MB", if megabytes < 10.0 { 2 } else { 1 })
}

impl From<Counters> for Report {
    fn from(work: Counters) -> Self {
        report! {
            raster_nodes: work.raster_nodes,
            rtree_nodes: work.rtree_nodes,
            leaves_decoded: work.leaves_decoded,
            geometries_read: work.geometries_read,
            pages_read: work.pages_read,
            bytes_read: work.bytes_read,
            cache_hits: work.cache_hits,
            cache_misses: work.cache_misses,
            cache_evictions: work.cache_evictions,
            requests: work.requests,
            round_trips: work.round_trips,
            bytes_fetched: work.bytes_fetched,
        }
    }
}
