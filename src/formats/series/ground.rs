//! The ground that a series' files cover: the grids that they lie on, and whether their dates share it.

use std::collections::BTreeMap;

use super::part::Part;
use crate::crs::{self, Globe};
use crate::formats::raster::{have_one_extent, sort_onto_grids};
use crate::model::error::{Error, Result};
use crate::model::grid::{Bounds, Grid, NO_BOUNDS, union};
use crate::model::limits::check_raster_size;
use crate::model::message::{Remedy, message};
use crate::model::panels::GridBox;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::Time;
use crate::model::window::Window;

/// Tiles may overlap by up to this share of the smaller, and dates share more than that.
const TILE_OVERLAP: f64 = 0.2;
const DATE_OVERLAP: f64 = 0.5;

/// Gives each part its window, and if they lie on several grids, its panel. Returns the spec of the first grid.
pub(super) fn place(parts: &mut [Part]) -> Result<RasterSpec> {
    if let Some(part) = parts.iter().find(|part| part.variable != parts[0].variable) {
        let cause = format!("it cannot join {} in a series, as they differ in variable", parts[0].path.display());
        return Err(Error::advising(
            &part.path,
            cause,
            message!["make it a layer of its own with ", Remedy::NameLayer],
        ));
    }
    let grids = sort_onto_grids(&Vec::from_iter(parts.iter().map(|part| &part.spec))).map_err(|misfit| {
        let (index, cause, remedy) = misfit.explained(parts[0].path.display());
        Error::input(&parts[index].path, cause, remedy)
    })?;
    for (grid, number) in grids.iter().zip(1..) {
        let hull = grid.iter().map(|&(_, window)| window).fold(Window::default(), Window::hull);
        check_raster_size(&parts[grid[0].0].path, hull.height() as u64, hull.width() as u64)?;
        for &(index, window) in grid {
            parts[index].window = moved(window, hull);
            parts[index].spec.panel = (grids.len() > 1).then_some(number);
        }
    }
    let classes = parts.iter().flat_map(|part| part.spec.classes.iter()).collect();
    let meaning = RasterSpec { classes, label: None, ..parts[0].spec.clone() };
    Ok(on_grid_of(grids[0].iter().map(|&(index, _)| &parts[index]), meaning))
}

/// A spec with the grid around some parts, which have been placed on one.
pub(super) fn on_grid_of<'p>(parts: impl Iterator<Item = &'p Part> + Clone, meaning: RasterSpec) -> RasterSpec {
    let hull = parts.clone().map(|part| part.window).fold(Window::default(), Window::hull);
    let Some(Part { spec, window, .. }) = parts.into_iter().next() else { return meaning };
    let mut transform = spec.transform;
    for origin in [0, 3] {
        transform[origin] -= window.left as f64 * transform[origin + 1] + window.top as f64 * transform[origin + 2];
    }
    let (rows, cols) = (hull.height() as u64, hull.width() as u64);
    RasterSpec { rows, cols, transform, crs: spec.crs.clone(), panel: spec.panel, ..meaning }
}

/// Each part's window; or if they lie on several grids, its box on one fine grid of longitudes or of their one CRS.
fn grounds(parts: &[Part]) -> Vec<Window> {
    const CELLS_ACROSS: f64 = (1 << 28) as f64;
    if parts[0].spec.panel.is_none() {
        return parts.iter().map(|part| part.window).collect();
    }
    let crs_of = |part: &'_ Part| part.spec.crs.clone().unwrap_or_default();
    let has_one_crs = parts.iter().all(|part| crs::same(&crs_of(part), &crs_of(&parts[0])));
    let box_of = |part: &Part| {
        let grid = Grid::new(part.spec.rows, part.spec.cols, part.spec.transform)?;
        if has_one_crs {
            return Some(grid.bounds());
        }
        let globe = Globe::new(&crs_of(part)).ok()?;
        let found = GridBox::carried(grid, grid.window(), |point| globe.lon_lat(point), true);
        (found != GridBox::EVERYWHERE).then_some(found.bounds)
    };
    let boxes = Vec::from_iter(parts.iter().map(box_of));
    let all @ [west, south, east, north] = boxes.iter().flatten().copied().fold(NO_BOUNDS, union);
    let cell = |offset: f64| (offset * CELLS_ACROSS / (east - west).max(north - south)) as i64;
    let window =
        |own: Bounds| Window::new(cell(own[1] - south)..cell(own[3] - south), cell(own[0] - west)..cell(own[2] - west));
    boxes.into_iter().map(|own| window(own.unwrap_or(all))).collect()
}

/// The same cells, counted from the corner of `outer`.
pub(super) fn moved(window: Window, outer: Window) -> Window {
    Window::new(window.top - outer.top..window.bottom - outer.top, window.left - outer.left..window.right - outer.left)
}

/// The share of the smaller of two sets of windows that the other covers.
fn overlap(a: &[Window], b: &[Window]) -> f64 {
    let cells = |windows: &[Window]| windows.iter().map(|window| window.cells() as f64).sum::<f64>();
    let shared: f64 = a.iter().flat_map(|a| b.iter().map(|b| a.intersection(*b).cells() as f64)).sum();
    shared / cells(a).min(cells(b))
}

/// Whether one would hide much of the other in a mosaic. On different grids that is usual, as where two UTM zones meet.
pub(super) fn share_ground(a: &Part, b: &Part) -> bool {
    if a.spec.panel != b.spec.panel {
        return have_one_extent(&a.spec, &b.spec);
    }
    overlap(&[a.window], &[b.window]) > DATE_OVERLAP
}

/// The ground of each date in order, given the date of each file.
fn by_date(parts: &[Part], steps: &[StepTime]) -> Vec<Vec<Window>> {
    let mut by_date: BTreeMap<Time, Vec<Window>> = BTreeMap::new();
    for (ground, step) in grounds(parts).into_iter().zip(steps) {
        by_date.entry(step.time).or_default().push(ground);
    }
    by_date.into_values().collect()
}

fn is_same_ground(a: &[Window], b: &[Window]) -> bool {
    a == b || overlap(a, b) > DATE_OVERLAP
}

/// Whether the files of each date cover the ground of the date before, given the date of each file.
pub(super) fn are_dates(parts: &[Part], steps: &[StepTime]) -> bool {
    by_date(parts, steps).array_windows().all(|[a, b]| is_same_ground(a, b))
}

/// Whether most dates cover the ground of some other, as those of a satellite's neighbouring paths do.
pub(super) fn are_revisits(parts: &[Part], steps: &[StepTime]) -> bool {
    let grounds = by_date(parts, steps);
    let recurs =
        |&own: &usize| (0..grounds.len()).any(|other| other != own && is_same_ground(&grounds[own], &grounds[other]));
    2 * (0..grounds.len()).filter(recurs).count() > grounds.len()
}

/// Two files that overlap more than tiles do.
pub(super) fn overlapping(parts: &[Part]) -> Option<[&Part; 2]> {
    let mut from_top = Vec::from_iter(grounds(parts).into_iter().zip(parts));
    from_top.sort_by_key(|(ground, _)| ground.top);
    for (index, &(ground, a)) in from_top.iter().enumerate() {
        let mut below = from_top[index + 1..].iter().take_while(|(other, _)| other.top < ground.bottom);
        if let Some((_, b)) = below.find(|&&(other, _)| overlap(&[ground], &[other]) > TILE_OVERLAP) {
            return Some([a, b]);
        }
    }
    None
}
