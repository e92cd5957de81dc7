//! How large a chunk cache a variable needs.

use hdf5_reader::Hdf5File;

use super::file::{MAX_CACHE_BYTES, storage};
use super::grid::Grid;
use super::variable::Variable;
use crate::model::cells::CellType;

/// Room for the chunks that are needed again: one row of them, or all rows if they also hold the next bands.
pub(super) fn cache_bytes(variable: &Variable, grid: &Grid, stored_type: CellType, bands: usize) -> usize {
    let chunk_shape =
        || Hdf5File::from_storage(storage(variable.path).ok()?).ok()?.dataset(&variable.name).ok()?.chunks();
    let shape = variable.meta.shape();
    let Some(chunk) = chunk_shape().filter(|chunk| chunk.len() == shape.len() && !chunk.contains(&0)) else { return 0 };
    let chunk_cells = chunk.iter().fold(1u64, |cells, &side| cells.saturating_mul(side.into()));
    let along = |dim: usize| shape[dim].div_ceil(chunk[dim].into());
    let row = chunk_cells.saturating_mul(stored_type.bytes() as u64 * along(grid.x_dim));
    let all_rows = row.saturating_mul(along(grid.y_dim));
    let spans_bands = bands > 1 && chunk_cells > u64::from(chunk[grid.x_dim]) * u64::from(chunk[grid.y_dim]);
    // A south-up read ends at the far side of the chunks that the next one shares with it.
    let rows_kept = if grid.is_south_up { 256u64.div_ceil(chunk[grid.y_dim].into()) * 2 + 1 } else { 1 };
    let wanted = if spans_bands && all_rows <= MAX_CACHE_BYTES { all_rows } else { row.saturating_mul(rows_kept) };
    wanted.min(all_rows).min(MAX_CACHE_BYTES) as usize
}
