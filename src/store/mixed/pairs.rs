//! Which panel of a mixed raster goes with a grid of another, as a scene's cloud mask goes with its own bands.

use super::box_in;
use crate::blocks::Stack;
use crate::model::error::{Error, Result};
use crate::store::stacks::{share_a_crs, share_a_grid};

/// The panel that covers the same box as a grid, in the same CRS.
pub(crate) fn twin_of<'m, 's>(mixed: &'m Stack<'s>, grid: &Stack) -> Option<&'m Stack<'s>> {
    let twins = mixed.grids().filter(|panel| panel.grid.has_extent_of(&grid.grid) && share_a_crs(panel, grid));
    twins.min_by_key(|panel| !share_a_grid(panel, grid))
}

/// The panels that may share ground with a grid, in order.
pub(crate) fn overlapping<'m, 's>(mixed: &'m Stack<'s>, grid: &Stack) -> Vec<&'m Stack<'s>> {
    let place = box_in(grid.grid, grid.grid.window(), grid.crs, mixed.crs);
    mixed.panels.iter().filter(|panel| panel.place.overlaps(&place)).map(|panel| &panel.stack).collect()
}

/// What a raster of weights, zones or a condition has for one grid of the values.
pub(crate) fn side_for<'m, 's>(side: &'m Stack<'s>, values: &Stack) -> Result<&'m Stack<'s>> {
    if !side.is_mixed() {
        return Ok(side);
    }
    if let Some(twin) = twin_of(side, values) {
        return Ok(twin);
    }
    let near = overlapping(side, values);
    let in_its_crs = Vec::from_iter(near.iter().copied().filter(|panel| share_a_crs(panel, values)));
    match (&near[..], &in_its_crs[..]) {
        ([], _) => Ok(&side.panels[0].stack),
        (&[only], _) => Ok(only),
        (_, &[own]) if own.grid.holds_extent_of(&values.grid) => Ok(own),
        _ => {
            let cause = format!(
                "the tiles of {:?} lie on several grids under one grid of {:?}, so they cannot be laid over its cells",
                side.name, values.name
            );
            Err(Error::input(side.origin, cause, "take its tiles of one grid, or bring them onto one with gdalwarp"))
        }
    }
}
