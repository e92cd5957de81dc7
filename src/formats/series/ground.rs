//! The ground that a series' files cover: one grid for all, and whether their dates share it.

use std::collections::BTreeMap;

use super::part::Part;
use crate::formats::raster::place_on_grid;
use crate::model::error::{Error, Result};
use crate::model::limits::check_raster_size;
use crate::model::message::{Remedy, message};
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::Time;
use crate::model::window::Window;

/// Tiles may overlap by up to this share of the smaller, and dates share more than that.
const TILE_OVERLAP: f64 = 0.2;
const DATE_OVERLAP: f64 = 0.5;

/// Gives each part its window, and returns the grid that holds them all.
pub(super) fn place(parts: &mut [Part]) -> Result<RasterSpec> {
    let first = parts[0].spec.clone();
    for index in 1..parts.len() {
        let part = &parts[index];
        let place =
            if part.variable == parts[0].variable { place_on_grid(&first, &part.spec) } else { Err("variable".into()) };
        let (top, left) = place.map_err(|what| {
            let cause = format!("it cannot join {} in a series, as they differ in {what}", parts[0].path.display());
            let remedy =
                message!["bring the files onto one grid, or make it a layer of its own with ", Remedy::NameLayer];
            Error::advising(&part.path, cause, remedy)
        })?;
        parts[index].window = Window::new(top..top + part.spec.rows as i64, left..left + part.spec.cols as i64);
    }
    let hull = parts.iter().map(|part| part.window).fold(Window::default(), Window::hull);
    check_raster_size(&parts[0].path, hull.height() as u64, hull.width() as u64)?;
    for part in parts.iter_mut() {
        part.window = moved(part.window, hull);
    }
    let mut transform = first.transform;
    for origin in [0, 3] {
        transform[origin] += hull.left as f64 * transform[origin + 1] + hull.top as f64 * transform[origin + 2];
    }
    let classes = parts.iter().flat_map(|part| part.spec.classes.iter()).collect();
    Ok(RasterSpec { rows: hull.height() as u64, cols: hull.width() as u64, transform, classes, label: None, ..first })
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

/// Whether one would hide much of the other in a mosaic.
pub(super) fn share_ground(a: &Part, b: &Part) -> bool {
    overlap(&[a.window], &[b.window]) > DATE_OVERLAP
}

/// The ground of each date in order, given the date of each file.
fn by_date(parts: &[Part], steps: &[StepTime]) -> Vec<Vec<Window>> {
    let mut by_date: BTreeMap<Time, Vec<Window>> = BTreeMap::new();
    for (part, step) in parts.iter().zip(steps) {
        by_date.entry(step.time).or_default().push(part.window);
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
    let mut from_top: Vec<&Part> = parts.iter().collect();
    from_top.sort_by_key(|part| part.window.top);
    for (index, a) in from_top.iter().enumerate() {
        let mut below = from_top[index + 1..].iter().take_while(|b| b.window.top < a.window.bottom);
        if let Some(b) = below.find(|b| overlap(&[a.window], &[b.window]) > TILE_OVERLAP) {
            return Some([a, b]);
        }
    }
    None
}
