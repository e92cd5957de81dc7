//! Where the cells of uneven and curvilinear grids lie: by their bounds, or else midway between their centres.

mod centres;
mod corners;
mod folds;
mod uneven;

use std::sync::{Arc, Mutex, Weak};

use self::centres::Centres;
pub(super) use self::uneven::{intervals, is_gaussian};
use super::REGRID;
use super::lon_lat::LonLat;
use super::variable::Variable;
use crate::model::bend::{Bend, Lattice, fingerprint};
use crate::model::error::Result;
use crate::model::limits::MAX_CURVILINEAR_CELLS;
use crate::model::monitor::Monitor;

/// The meshes in use, each by a fingerprint of the coordinates that it was made from. The files of a series, and the
/// variables of a file, then share one. It is never waited for, so a `fork` cannot leave it in the way.
static IN_USE: Mutex<Vec<(u64, Weak<Bend>)>> = Mutex::new(Vec::new());

/// The mesh of a variable that has a longitude and latitude for each cell. Its first row is the variable's last.
pub(super) fn mesh(variable: Variable, lon_lat: &LonLat, monitor: &Monitor) -> Result<Arc<Bend>> {
    let [rows, cols] = lon_lat.shape();
    if rows * cols > MAX_CURVILINEAR_CELLS {
        let cause =
            format!("has {rows} x {cols} cells on a curvilinear grid, and the limit is {MAX_CURVILINEAR_CELLS}");
        return Err(variable.refuse(cause, "split it into regions"));
    }
    if lon_lat.moves()? {
        let cause = "is on a grid that moves from step to step, as a moving nest does";
        return Err(variable.refuse(cause, "write each step to a file of its own with `ncks -d`"));
    }
    let centres = lon_lat.all_centres()?;
    let bounds = lon_lat.bounds(monitor)?;
    let of_bounds = bounds.iter().flatten().flat_map(|plane| plane.values()).copied();
    let key = fingerprint(centres.as_flattened().iter().copied().chain(of_bounds).chain([cols as f64]));
    let in_use =
        |known: &[(u64, Weak<Bend>)]| known.iter().filter(|known| known.0 == key).find_map(|known| known.1.upgrade());
    if let Some(bend) = IN_USE.try_lock().ok().and_then(|known| in_use(&known)) {
        return Ok(bend);
    }
    monitor.check()?;
    let centres = Centres::new(centres, [rows as i64, cols as i64]);
    let (mesh, turned) = corners::mesh(centres, bounds.as_ref());
    drop(bounds);
    let no_cells = || {
        let cause = "has longitudes and latitudes from which no cell's corners can be told";
        variable.refuse(cause, "give them bounds, or correct them")
    };
    let bend = Bend::new(Lattice::Mesh(mesh)).ok_or_else(no_cells)?;
    let found = folds::find(&bend, turned);
    match found.judge(&bend, || lon_lat.first_values())? {
        folds::Folding::Sound => {}
        folds::Folding::Flawed(count) => monitor.warn(format!(
            "{} has cells with data that are turned over or lie on top of others; those are left out, {count} in all",
            variable.subject()
        )),
        folds::Folding::Folded((row, col)) => {
            let row = rows as i64 - 1 - row;
            let cause = format!(
                "is on a grid that folds over itself, as at index {row}, {col}, so some ground lies in two cells"
            );
            return Err(variable.refuse(cause, format!("correct its coordinates, or {REGRID}")));
        }
    }
    let bend = Arc::new(bend.without(&found.left_out()).ok_or_else(no_cells)?);
    if let Ok(mut known) = IN_USE.try_lock() {
        known.retain(|known| known.1.strong_count() > 0);
        known.push((key, Arc::downgrade(&bend)));
    }
    Ok(bend)
}
