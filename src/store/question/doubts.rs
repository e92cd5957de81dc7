//! Gathers from a question's stores the facts that `query::zonal::doubts` judges, once for the whole question.

use std::ops::Range;

use super::answer::Asked;
use super::options::Ask;
use crate::cover::Frame;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::{Bounds, bounds_of};
use crate::model::message::Setting;
use crate::model::monitor::Monitor;
use crate::model::shape::Role;
use crate::model::window::Window;
use crate::query::VectorSide;
use crate::query::zonal::{Earth, Stat, doubts};
use crate::store::series::CellLayer;
use crate::store::weighing::{are_twins, extent_in, geocentric};
use crate::store::{Raster, ValueRange, fill};

/// A raster, or some steps of a series.
struct Cells<'s> {
    layer: CellLayer<'s>,
    steps: Range<u64>,
    /// It shows their grid and CRS.
    first: Raster<'s>,
}

impl<'s> Cells<'s> {
    /// `None` if there are no steps.
    fn new(layer: CellLayer<'s>, steps: Range<u64>) -> Result<Option<Self>> {
        let first = match layer {
            _ if steps.is_empty() => return Ok(None),
            CellLayer::Raster(raster) => raster,
            CellLayer::Series(series) => series.step(steps.start)?,
        };
        Ok(Some(Self { layer, steps, first }))
    }

    fn name(&self) -> &'s str {
        &self.layer.layer().name
    }

    fn least(&self) -> Result<Option<Value>> {
        let CellLayer::Series(series) = self.layer else { return Ok(self.first.min()) };
        let runs = series.reader().runs_of(&self.steps)?;
        let of_runs = runs.iter().filter_map(|run| Some(run.keys.value(run.present_keys()?.low)));
        Ok(of_runs.min_by(|a, b| a.compare(*b)))
    }
}

struct Inquiry<'s> {
    asked: Asked<'s>,
    monitor: &'s Monitor,
    values: Vec<Cells<'s>>,
    /// Weights, counts, zones and conditions, each with its option. The conditions come last.
    sides: Vec<(Setting, Cells<'s>)>,
    conditions: Vec<(Raster<'s>, &'s [ValueRange])>,
}

pub(super) fn warn(asked: Asked) -> Result<()> {
    if matches!(asked.options.ask, Ask::Features) {
        return Ok(());
    }
    let inquiry = Inquiry::new(asked)?;
    inquiry.warn_of_values()?;
    inquiry.warn_of_sides()?;
    inquiry.warn_of_areas()
}

impl<'s> Inquiry<'s> {
    fn new(asked: Asked<'s>) -> Result<Self> {
        let Asked { layers, options } = asked;
        let mut values = Vec::new();
        for layer in layers.values()? {
            let steps = if let CellLayer::Series(series) = layer { layers.steps_of(series)? } else { 0..1 };
            values.extend(Cells::new(layer, steps)?);
        }
        let picks =
            [(Setting::Weights, &layers.weights), (Setting::Counts, &layers.counts), (Setting::Zones, &layers.zones)];
        let settings = picks.into_iter().filter(|(_, pick)| pick.is_some()).map(|(setting, _)| (setting, None));
        let settings = settings.chain(options.only.iter().map(|ranges| (Setting::Only, Some(&ranges[..]))));
        let mut sides = Vec::new();
        let mut conditions = Vec::new();
        for ((setting, ranges), side) in settings.zip(layers.sides()?) {
            for layer in side {
                let Some(cells) = Cells::new(layer, 0..layer.rasters())? else { continue };
                conditions.extend(ranges.map(|ranges| (cells.first, ranges)));
                sides.push((setting, cells));
            }
        }
        Ok(Self { asked, monitor: &layers.base().monitor, values, sides, conditions })
    }

    /// Whether every condition on this same raster has a range for which `holds` is true.
    fn lets_pass(&self, cells: &Cells, holds: impl Fn(ValueRange) -> bool) -> bool {
        let mut own = self.conditions.iter().filter(|(raster, _)| are_twins(*raster, cells.first));
        own.all(|(_, ranges)| ranges.iter().copied().any(&holds))
    }

    /// One warning is enough, since the bands or files of a product share their fill value.
    fn warn_of_values(&self) -> Result<()> {
        for cells in &self.values {
            let takes_part =
                |value| holds(self.asked.options.range, value) && self.lets_pass(cells, |range| holds(range, value));
            if let Some(fill) = fill::find(cells.layer, cells.steps.clone(), takes_part)? {
                doubts::warn_of_fill(self.monitor, cells.name(), fill.stored);
                break;
            }
        }
        Ok(())
    }

    fn warn_of_sides(&self) -> Result<()> {
        for sides in self.sides.chunk_by(|a, b| a.0 == b.0) {
            for (setting, cells) in sides {
                if self.warn_of_side(*setting, cells)? {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Says whether there was anything to warn of.
    fn warn_of_side(&self, setting: Setting, cells: &Cells) -> Result<bool> {
        if let Some(values) = self.values.first()
            && self.values.iter().all(|values| are_apart(values.first, cells.first))
        {
            doubts::warn_of_apart(self.monitor, setting, cells.name(), values.name());
            return Ok(true);
        }
        let has_negatives = |range: ValueRange| range.bounds()[0].is_none_or(|min| min.to_f64() < 0.0);
        if setting == Setting::Counts
            && self.lets_pass(cells, has_negatives)
            && let Some(least) = cells.least()?
            && doubts::warn_of_negative_counts(self.monitor, cells.name(), least)
        {
            return Ok(true);
        }
        let takes_part = |value| self.lets_pass(cells, |range| holds(range, value));
        let Some(fill) = fill::find(cells.layer, cells.steps.clone(), takes_part)? else { return Ok(false) };
        doubts::warn_of_fill_beside(self.monitor, cells.name(), fill.stored, fill.value);
        Ok(true)
    }

    fn warn_of_areas(&self) -> Result<()> {
        let Asked { layers, options } = self.asked;
        let averages = match &options.ask {
            Ask::Zonal(stats) => stats.iter().any(|(_, stat)| stat.is_average()),
            Ask::TopK(_) => options.by.is_some_and(Stat::is_average),
            Ask::Categories => true,
            Ask::Join | Ask::Sample | Ask::Search | Ask::Value(_) | Ask::Features => false,
        };
        let has_features = layers.zones.is_none() || layers.vector.is_some();
        // Counts are totals, which already hold the size of their cells.
        if !averages || !has_features || options.area.is_some() || layers.counts.is_some() {
            return Ok(());
        }
        let mut query = layers.base().query().vector(layers.vector()?);
        query.kept = layers.kept.as_ref();
        for on_one_grid in self.values.chunk_by(|a, b| a.first.tree.grid == b.first.tree.grid) {
            let raster = on_one_grid[0].first;
            if has_uneven_polygon(raster, &raster.side(options.bbox).frame, &query.vector_side(&[raster])?)? {
                doubts::warn_of_uneven_cells(self.monitor, on_one_grid[0].name(), raster.surface());
                break;
            }
        }
        Ok(())
    }
}

fn holds(range: ValueRange, value: Value) -> bool {
    let [min, max] = range.bounds();
    min.is_none_or(|min| value.compare(min).is_ge()) && max.is_none_or(|max| value.compare(max).is_le())
}

/// Each is looked for on the other, since one CRS may have a place for little of the other raster.
fn are_apart(a: Raster, b: Raster) -> bool {
    let misses = |from: Raster, to: Raster| {
        let extent = extent_in(from, to);
        extent.vertices.is_empty() || to.side(None).frame.hull(bounds_of(&extent.vertices)).is_empty()
    };
    misses(a, b) && misses(b, a)
}

/// Whether the cells under any polygon differ much in area. Only the R-tree's nodes whose own cells do are opened.
fn has_uneven_polygon(raster: Raster, frame: &Frame, vector: &VectorSide) -> Result<bool> {
    let cells_under = |[west, south, east, north]: Bounds| {
        // A polygon that ends on a border has no part in the cells beyond it.
        let hair = 1e-4 * frame.grid.cell_area().sqrt();
        frame.hull([west + hair, south + hair, east - hair, north - hair])
    };
    let is_even = |window: Window| doubts::is_evenly_mapped(&frame.grid, raster.surface(), window);
    if vector.layer.has_only_points() || is_even(cells_under(vector.layer.bounds)) {
        return Ok(false);
    }
    let Some(Ok(geocentric)) = geocentric(raster) else { return Ok(false) };
    let earth = Earth { grid: frame.grid, geocentric };
    let is_uneven = |window: Window| !is_even(window) && doubts::differ_in_area(&earth, window);
    let mut features = vector.features();
    let mut nodes = Vec::from_iter(vector.layer.root());
    while let Some(id) = nodes.pop() {
        vector.monitor.check()?;
        let node = features.node(id)?;
        let entries = (0..node.count()).filter(|&entry| is_uneven(cells_under(node.bounds(entry))));
        if id.height > 0 {
            nodes.extend(entries.map(|entry| node.child(entry)));
            continue;
        }
        for fid in Vec::from_iter(entries.map(|entry| node.fid(entry)).filter(|&fid| vector.keeps(fid))) {
            let shells = features.shape(fid)?.paths().filter(|(role, _)| *role == Role::Shell);
            if is_uneven(shells.map(|(_, shell)| cells_under(bounds_of(shell))).fold(Window::default(), Window::hull)) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
