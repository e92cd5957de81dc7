//! Signs that a sound calculation was given numbers that are not data, or weighs the ground unevenly.
//!
//! Each is a function of a few plain facts, such as a raster's least value. So it can be judged from a store's trees
//! before a question, or from running extremes once a file has been read.

use std::path::Path;

use super::Stat;
use super::weights::Earth;
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::grid::Grid;
use crate::model::message::{Message, Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::surface::Surface;
use crate::model::window::Window;

/// The largest cell under a feature may be this many times the smallest without a warning.
const MOST_AREA_RATIO: f64 = 1.2;
/// No projection's areas change by that much over fewer metres than this.
const EVEN_METRES: f64 = 300_000.0;

fn holds_fill(name: &str, stored: Value) -> String {
    format!("{name:?} holds {stored}, far from any other value, and it is taken as data; if it marks missing cells, ")
}

/// For a raster of values, or one that has just been stored.
pub(crate) fn warn_of_fill(monitor: &Monitor, name: &str, stored: Value) {
    let remedy = Remedy::SetTo(Setting::Nodata, stored.to_string());
    let text = message![holds_fill(name, stored), "give ", remedy, " wherever its file is read or built into a store"];
    monitor.warn_of(WarningKind::Input, text);
}

/// For a raster of weights, zones or a condition, to which the options for reading files do not apply. `value` is the
/// fill after any scale and offset.
pub(crate) fn warn_of_fill_beside(monitor: &Monitor, name: &str, stored: Value, value: Value) {
    let half = Value::Float64((value.to_f64() / 2.0).trunc());
    let condition = if value.to_f64() < 0.0 { format!("{half}..") } else { format!("..{half}") };
    monitor.warn_of(WarningKind::Input, message![holds_fill(name, stored), leave_out(name, &condition)]);
}

fn leave_out(name: &str, condition: &str) -> Message {
    message!["leave those cells out with ", Remedy::SetTo(Setting::Only, format!("{name}={condition}"))]
}

/// `least` is the least of the counts that take part. Says whether it is negative.
pub(crate) fn warn_of_negative_counts(monitor: &Monitor, name: &str, least: Value) -> bool {
    let is_negative = least.to_f64() < 0.0;
    if is_negative {
        let text = format!(
            "{name:?} has negative counts, down to {least}, which are subtracted from the others; if they mark missing \
             cells, "
        );
        monitor.warn_of(WarningKind::Input, message![text, leave_out(name, "0..")]);
    }
    is_negative
}

/// Refuses statistics that mean nothing under negative weights. `least` is the least of the weights that take part.
pub(crate) fn check_signs(path: &Path, name: &str, least: Value, stats: &[Stat]) -> Result<()> {
    let needs_positive = |stat: &Stat| stat.quantile().is_some() || matches!(stat, Stat::Stdev | Stat::Variance);
    if least.to_f64() < 0.0 && stats.iter().any(needs_positive) {
        let cause = format!(
            "{name:?} cannot be weights: it has negative values, down to {least}, under which quantiles and variance \
             mean nothing"
        );
        return Err(Error::advising(path, cause, leave_out(name, "0..")));
    }
    Ok(())
}

/// For a raster of weights, zones or a condition that lies wholly beside the values.
pub(crate) fn warn_of_apart(monitor: &Monitor, setting: Setting, name: &str, values: &str) {
    let cause = format!(", does not overlap {values:?}, so no cell takes part; check their extents and CRSs");
    monitor.warn_of(WarningKind::LayersApart, message![format!("{name:?}, given to "), setting, cause]);
}

/// Whether a window is too small for its cells to differ much in area, whatever the projection.
pub(crate) fn is_evenly_mapped(grid: &Grid, surface: Surface, window: Window) -> bool {
    let metres_per_unit = match surface {
        _ if grid.is_bent() => return window.is_empty(),
        Surface::Plane { metres_per_unit } => metres_per_unit,
        Surface::WebMercator => 1.0,
        Surface::LonLat { .. } | Surface::Unknown => return window.is_empty(),
    };
    window.is_empty() || grid.length(window.width() as f64, window.height() as f64) * metres_per_unit < EVEN_METRES
}

/// Whether the true areas of a window's cells differ much, by those at its corners, its sides and its middle.
pub(crate) fn differ_in_area(earth: &Earth, is_bent: bool, window: Window) -> bool {
    let spread = |first: i64, end: i64| [first, first.midpoint(end - 1), end - 1].map(|index| index as f64 + 0.5);
    let cols = spread(window.left, window.right);
    let centres = spread(window.top, window.bottom).into_iter().flat_map(|row| cols.map(|col| [col, row]));
    let of_bent = |[col, row]: [f64; 2]| Some(earth.cell_area(row as i64, col as i64)).filter(|area| *area > 0.0);
    are_uneven(centres.filter_map(|centre| if is_bent { of_bent(centre) } else { earth.cell_area_at(centre) }))
}

pub(crate) fn are_uneven(areas: impl Iterator<Item = f64>) -> bool {
    let (least, greatest) =
        areas.fold((f64::MAX, 0.0), |(least, greatest), area| (area.min(least), area.max(greatest)));
    greatest / MOST_AREA_RATIO > least
}

/// For a raster whose cells [differ in area](differ_in_area) under some polygon.
pub(crate) fn warn_of_uneven_cells(monitor: &Monitor, name: &str, surface: Surface) {
    let cause = format!(
        "the cells of {name:?} differ in area by more than {:.0}% under some features, and small ones count as much as \
         large ones; to weigh them by area, give ",
        100.0 * (MOST_AREA_RATIO - 1.0)
    );
    let mut text = message![cause, Remedy::SetTo(Setting::Area, "km2".into())];
    if matches!(surface, Surface::Plane { .. }) {
        text = message![text, " and ", Remedy::TurnOn(Setting::Geodesic)];
    }
    monitor.warn_of(WarningKind::Measure, text);
}
