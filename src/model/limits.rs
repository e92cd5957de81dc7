//! Stated limits on what is imported. `docs/formats.md` lists them for users.

use std::path::Path;

use super::error::{Error, Result};

pub(crate) const MAX_ROWS: u64 = 1 << 30;
/// The builder holds a few hundred full rows at a time.
pub(crate) const MAX_COLS: u64 = 1 << 21;
/// Above the whole Earth at one arc-second.
pub(crate) const MAX_CELLS: u64 = 900_000_000_000;
/// Each has its coordinates in memory. It is five times those of a global ocean at a twelfth of a degree.
pub(crate) const MAX_CURVILINEAR_CELLS: u64 = 1 << 26;
/// That the tiles of one raster or series lie on.
#[cfg(feature = "formats")]
pub(crate) const MAX_GRIDS: usize = 1000;
/// Of one raster. They are all read when a store is opened.
pub(crate) const MAX_CLASS_NAMES: usize = 1 << 18;
pub(crate) const MAX_FEATURES: u64 = u32::MAX as u64;
/// In one feature. It leaves room for what a repair adds.
pub(crate) const MAX_VERTICES: usize = 1 << 28;
/// Leaves room to multiply two coordinates.
pub(crate) const FARTHEST_COORDINATE: f64 = 1e100;
/// Geometry collections inside geometry collections.
pub(crate) const MAX_NESTING: usize = 32;

/// Refuses a raster's claimed size before anything is allocated for it.
pub(crate) fn check_raster_size(path: &Path, rows: u64, cols: u64) -> Result<()> {
    if rows == 0 || cols == 0 {
        return Err(Error::input(
            path,
            format!("the raster has {rows} x {cols} cells"),
            "give one with at least a cell",
        ));
    }
    if rows > MAX_ROWS || cols > MAX_COLS || rows * cols > MAX_CELLS {
        let cause = format!(
            "the raster claims {rows} x {cols} cells, and the limit is {MAX_ROWS} rows, {MAX_COLS} columns and {MAX_CELLS} cells"
        );
        return Err(Error::input(path, cause, "if its header is right, split it over several stores"));
    }
    Ok(())
}
