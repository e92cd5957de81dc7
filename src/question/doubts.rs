//! Gathers the facts that `query::doubts` judges, once for the whole question and after its rows.

use super::answer::Asked;
use super::operand::Operand;
use super::options::Ask;
use super::timeline::Timeline;
use crate::blocks::Stack;
use crate::cover::Frame;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::fill::Fill;
use crate::model::grid::{Bounds, bounds_of};
use crate::model::message::Setting;
use crate::model::shape::Role;
use crate::model::window::Window;
use crate::query::weights::Earth;
use crate::query::{Stat, VectorSide, doubts};
use crate::store::stacks::{are_twins, extent_in, share_a_crs};
use crate::store::weighing::geocentric;

type Bounded = [Option<Value>; 2];

struct Inquiry<'t>(&'t Timeline<'t>);

pub(super) fn warn(timeline: &Timeline) -> Result<()> {
    if timeline.slots.is_empty() {
        return Ok(());
    }
    let inquiry = Inquiry(timeline);
    inquiry.warn_of_values()?;
    for sides in timeline.sides.chunk_by(|a, b| a.0 == b.0) {
        for (setting, side) in sides {
            if inquiry.warn_of_side(*setting, side)? {
                break;
            }
        }
    }
    inquiry.warn_of_areas()
}

impl Inquiry<'_> {
    /// Whether every condition on this same raster has a range for which `holds` is true.
    fn lets_pass(&self, own: &Stack, holds: impl Fn(Bounded) -> bool) -> Result<bool> {
        let extremes = |stack: &Stack| stack.supply.extremes(0..stack.steps);
        for ((setting, Operand { stack, .. }), passing) in self.0.sides.iter().zip(self.0.passing()) {
            // One array may have been given twice, under two names.
            let is_alike = || Ok::<_, crate::Error>(stack.grid == own.grid && extremes(stack)? == extremes(own)?);
            if *setting == Setting::Only && !passing.into_iter().any(&holds) && (are_twins(stack, own) || is_alike()?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn fill(&self, operand: &Operand, range: Bounded) -> Result<Option<Fill>> {
        let takes_part =
            |value| holds(range, value) && self.lets_pass(&operand.stack, |range| holds(range, value)).unwrap_or(true);
        operand.cells.map_or(Ok(None), |cells| {
            cells.fill(if operand.is_series { operand.chosen.clone() } else { 0..1 }, &takes_part)
        })
    }

    /// One warning is enough, since the bands or files of a product share their fill value.
    fn warn_of_values(&self) -> Result<()> {
        let timeline = self.0;
        let values = timeline.values.iter().map(|operand| (operand, timeline.asked.options.range.bounds()));
        for (operand, range) in values.chain(timeline.inputs.iter().map(|input| (input, [None; 2]))) {
            if let Some(fill) = self.fill(operand, range)? {
                doubts::warn_of_fill(timeline.monitor(), operand.stack.name, fill.stored);
                break;
            }
        }
        Ok(())
    }

    /// Says whether there was anything to warn of.
    fn warn_of_side(&self, setting: Setting, side: &Operand) -> Result<bool> {
        let (monitor, values, stack) = (self.0.monitor(), &self.0.values, &side.stack);
        if values.iter().all(|values| are_apart(&values.stack, stack)) {
            doubts::warn_of_apart(monitor, setting, stack.name, values[0].stack.name);
            return Ok(true);
        }
        if setting == Setting::Counts
            && self.lets_pass(stack, |[min, _]| min.is_none_or(|min| min.to_f64() < 0.0))?
            && let Some([least, _]) = stack.supply.extremes(0..stack.steps)?
            && doubts::warn_of_negative_counts(monitor, stack.name, least)
        {
            return Ok(true);
        }
        let Some(fill) = self.fill(side, [None; 2])? else { return Ok(false) };
        doubts::warn_of_fill_beside(monitor, stack.name, fill.stored, fill.value);
        Ok(true)
    }

    fn warn_of_areas(&self) -> Result<()> {
        let asked @ Asked { layers, options } = self.0.asked;
        let averages = match &options.ask {
            Ask::Zonal(stats) => stats.iter().any(|(_, stat)| stat.is_average()),
            Ask::TopK(_) => options.by.is_some_and(Stat::is_average),
            Ask::Categories => true,
            Ask::Join | Ask::Sample | Ask::Search | Ask::Value(_) | Ask::Features => false,
        };
        // Counts are totals, which already hold the size of their cells.
        if !averages || options.area.is_some() || layers.has(Setting::Counts) {
            return Ok(());
        }
        let has_zones = layers.has(Setting::Zones);
        // No layer is carried to a panel for the sake of a warning.
        let is_at_hand = |whole: &Stack, grid: &Stack| !whole.is_mixed() || share_a_crs(whole, grid);
        let wholes = self.0.values.chunk_by(|a, b| a.stack.grid == b.stack.grid).map(|same| &same[0].stack);
        for stack in wholes.flat_map(|whole| whole.grids().filter(move |grid| is_at_hand(whole, grid))) {
            let frame = stack.frame(options.bbox);
            let is_uneven = match layers.has_features(has_zones) {
                true => has_uneven_polygon(stack, &frame, &asked.query(true)?.vector_side(stack.crs)?)?,
                false => !has_zones && earth_of(stack).is_some_and(|earth| is_uneven(stack, &earth, frame.window)),
            };
            if is_uneven {
                doubts::warn_of_uneven_cells(self.0.monitor(), stack.name, stack.surface);
                break;
            }
        }
        Ok(())
    }
}

fn earth_of(stack: &Stack) -> Option<Earth> {
    Some(Earth::new(&stack.frame(None), geocentric(stack.crs, stack.surface)?.ok()?))
}

fn is_uneven(stack: &Stack, earth: &Earth, window: Window) -> bool {
    !doubts::is_evenly_mapped(&stack.grid, stack.surface, window)
        && doubts::differ_in_area(earth, stack.grid.is_bent(), window)
}

fn holds([min, max]: Bounded, value: Value) -> bool {
    min.is_none_or(|min| value.compare(min).is_ge()) && max.is_none_or(|max| value.compare(max).is_le())
}

/// Each is looked for on the other, since one CRS may have a place for little of the other raster.
fn are_apart(a: &Stack, b: &Stack) -> bool {
    let misses = |from: &Stack, to: &Stack| {
        let extent = extent_in(from, to);
        extent.vertices.is_empty() || to.frame(None).hull(bounds_of(&extent.vertices)).is_empty()
    };
    misses(a, b) && misses(b, a)
}

/// Whether the cells under any polygon differ much in area. Only the R-tree's nodes whose own cells do are opened.
fn has_uneven_polygon(stack: &Stack, frame: &Frame, vector: &VectorSide) -> Result<bool> {
    let cells_under = |[west, south, east, north]: Bounds| {
        // A polygon that ends on a border has no part in the cells beyond it.
        let hair = 1e-4 * frame.grid.cell_area().sqrt();
        frame.hull([west + hair, south + hair, east - hair, north - hair])
    };
    if vector.layer.has_only_points()
        || doubts::is_evenly_mapped(&frame.grid, stack.surface, cells_under(vector.layer.bounds))
    {
        return Ok(false);
    }
    let Some(earth) = earth_of(stack) else { return Ok(false) };
    let is_uneven = |window: Window| is_uneven(stack, &earth, window);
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
