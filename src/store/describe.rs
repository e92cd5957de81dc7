//! What another program's file holds. A raster is described from its header alone.

use std::path::Path;

use super::info::{axes_info, cell_size, extent, transform, vector_info, vector_summary, with_mixed, with_quantities};
use super::inputs::OpenRaster;
use super::mixed::{Candidate, MixedLayer};
use super::report::{Report, report};
use super::series::OpenCells;
use super::{Import, OpenOptions, RasterInput, StoreBuilder, VectorInput};
use crate::crs;
use crate::formats::raster::{Downloads, RasterChoice, variables};
use crate::model::error::{Error, ErrorKind, Result};

use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::quantity::Quantity;
use crate::model::series::MAX_STEPS;
use crate::model::source::RasterSpec;
use crate::model::time::Time;

/// A file's layers, as [`Store::info`](crate::Store::info) and [`Store::summary`](crate::Store::summary) give a store's.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// In full, for programs.
    pub info: Report,
    /// In brief, for people.
    pub summary: Report,
}

impl Import {
    /// Describes a raster or vector file, or a pattern of rasters, as it would be read with these options.
    ///
    /// Of a file with several variables, it describes all unless some are chosen.
    pub fn describe(&self, path: impl AsRef<Path>, options: &OpenOptions) -> Result<Description> {
        let path = path.as_ref();
        let downloads = Downloads::default();
        let input = self.apply_to_raster(RasterInput::file(path)).sharing(&downloads);
        let raster_fault = match input.open(options.threads, &options.monitor) {
            Ok(rasters) => return Ok(of_rasters(&Vec::from_iter(rasters.iter().map(Described::new)))),
            Err(fault) if self.variables.is_empty() && fault.points_to(Setting::Variable) => {
                return self.each_variable(path, downloads, options, fault);
            }
            Err(fault) => fault,
        };
        let builder = StoreBuilder::like(options).vector(self.apply_to_vector(VectorInput::file(path)));
        match builder.temporary_with(options) {
            Ok(store) => Ok(Description {
                info: report! { crs: store.crs(), vectors: store.vectors().map(vector_info).collect::<Report>() },
                summary: report! {
                    crs: store.crs().map(crs::short_name),
                    vectors: store.vectors().map(vector_summary).collect::<Report>(),
                },
            }),
            Err(vector_fault) => {
                let is_vector = raster_fault.points_to(Setting::Vector)
                    || vector_fault.points_to(Setting::Layer)
                    || vector_fault.points_to(Setting::Xy);
                Err(if is_vector { vector_fault } else { raster_fault })
            }
        }
    }

    /// Describes the variables that can be read, and warns of the others. With none, it gives `fault`.
    fn each_variable(
        &self,
        path: &Path,
        downloads: Downloads,
        options: &OpenOptions,
        fault: Error,
    ) -> Result<Description> {
        // The variables of one file mostly have the same things to be warned of.
        let monitor = options.monitor.once_for_each_kind();
        let mut rasters = Vec::new();
        let names = variables(path, &RasterChoice { downloads: downloads.clone(), ..Default::default() }, &monitor)?;
        for (index, variable) in names.iter().enumerate() {
            // Each step takes time to date, and an archive may have hundreds of variables of a million steps.
            if rasters.iter().filter_map(|raster: &Described| raster.steps).sum::<u64>() > MAX_STEPS {
                let text = format!("{:?} are left out, as the others have over {MAX_STEPS} steps", &names[index..]);
                options.monitor.warn_of(WarningKind::Input, message![text, "; choose with ", Setting::Variable]);
                break;
            }
            let input = self.apply_to_raster(RasterInput::file(path)).sharing(&downloads);
            match input.variable(variable).open(options.threads, &monitor) {
                Ok(opened) => rasters.extend(opened.iter().map(Described::new)),
                Err(error) if matches!(error.kind(), ErrorKind::Input { .. }) => {
                    let text = message![format!("{variable:?} is left out: "), error.message()];
                    options.monitor.warn_of(WarningKind::Input, text);
                }
                Err(error) => return Err(error),
            }
        }
        if rasters.is_empty() { Err(fault) } else { Ok(of_rasters(&rasters)) }
    }
}

/// What is said of a layer, which need not stay open for that.
struct Described {
    name: String,
    /// `None` unless it is a series.
    steps: Option<u64>,
    info: Report,
    summary: Report,
    spec: RasterSpec,
    labels: Vec<String>,
}

impl Described {
    fn new(layer: &OpenRaster) -> Self {
        let steps = match &layer.source {
            OpenCells::Series(series) => Some(series.source.spec().steps()),
            OpenCells::Raster(_) => None,
        };
        let facts = name_and_steps(layer);
        let (info, summary) = (info(layer, facts.clone()), summary(layer, facts));
        Self { name: layer.name.clone(), steps, info, summary, spec: layer.spec.clone(), labels: labels(layer) }
    }
}

fn of_rasters(layers: &[Described]) -> Description {
    let of_kind = |are_series| layers.iter().filter(move |layer| layer.steps.is_some() == are_series);
    let in_full = |are_series| of_kind(are_series).map(|layer| layer.info.clone()).collect::<Report>();
    let in_brief = |are_series| {
        with_quantities(of_kind(are_series).map(|layer| (layer.summary.clone(), &layer.spec, layer.labels.clone())))
    };
    let mixed = MixedLayer::all_of(layers.iter().map(|Described { name, spec, steps, .. }| Candidate {
        name,
        spec,
        crs: spec.crs.as_deref(),
        steps: steps.map(|steps| (steps, None)),
    }));
    Description {
        info: with_mixed(report! { rasters: in_full(false), series: in_full(true) }, &mixed, str::to_owned),
        summary: with_mixed(report! { rasters: in_brief(false), series: in_brief(true) }, &mixed, crs::short_name),
    }
}

fn info(layer: &OpenRaster, mut facts: Vec<(&'static str, Report)>) -> Report {
    let spec = &layer.spec;
    facts.extend([
        ("rows", spec.rows.into()),
        ("cols", spec.cols.into()),
        ("type", spec.cell_type.name().into()),
        ("crs", spec.crs.clone().into()),
        ("grid", spec.grid_kind().name().into()),
        ("transform", transform(spec).into()),
        ("bounds", bounds(layer).into()),
        ("nodata", spec.nodata.into()),
        ("scale", spec.scale.into()),
        ("offset", spec.offset.into()),
        ("axes", axes_info(&spec.axes)),
    ]);
    facts.push(match layer.source {
        OpenCells::Raster(_) => ("label", spec.label.clone().into()),
        OpenCells::Series(_) => ("labels", labels(layer).into_iter().collect()),
    });
    facts.extend(Quantity::NAMES.into_iter().zip(spec.quantity.texts().map(Report::from)));
    Report::Map(facts)
}

fn summary(layer: &OpenRaster, mut facts: Vec<(&'static str, Report)>) -> Report {
    let spec = &layer.spec;
    facts.extend([
        ("cells", format!("{} x {}", spec.rows, spec.cols).into()),
        ("cell_size", cell_size(spec).into()),
        ("type", spec.cell_type.name().into()),
        ("nodata", spec.nodata.into()),
        ("extent", bounds(layer).map(extent).into()),
        ("crs", spec.crs.as_deref().map(crs::short_name).into()),
    ]);
    Report::Map(facts)
}

/// Those of steps that are not in time, and that no axes describe.
fn labels(layer: &OpenRaster) -> Vec<String> {
    let OpenCells::Series(series) = &layer.source else { return Vec::new() };
    let spec = series.source.spec();
    if spec.times.is_empty() && layer.spec.axes.is_empty() { spec.labels.clone() } else { Vec::new() }
}

fn bounds(layer: &OpenRaster) -> Option<[f64; 4]> {
    layer.spec.grid().map(|grid| grid.bounds())
}

fn name_and_steps(layer: &OpenRaster) -> Vec<(&'static str, Report)> {
    let mut facts = vec![("name", layer.name.as_str().into())];
    if let OpenCells::Series(series) = &layer.source {
        let spec = series.source.spec();
        let has_clock = spec.times.iter().any(|time| time.second_of_day() > 0);
        let text = |time: &Time| if has_clock { format!("{time:#}") } else { time.to_string() };
        facts.push(("steps", spec.steps().into()));
        facts.push(("first", spec.times.first().map(text).into()));
        facts.push(("last", spec.times.last().map(text).into()));
        facts.push(("period", spec.time_axis().map(|axis| axis.describe_periods()).into()));
    }
    facts
}
