//! Opens a NetCDF file without mapping it, with a chunk cache just large enough.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::{DEFAULT_MAX_CHUNK_BYTES, FileStorage, FilterRegistry, Hdf5File};
use netcdf_reader::{NcFile, NcMetadataMode, NcOpenOptions};

use super::super::damaged;
use super::grid::Grid;
use super::variable::Variable;
use crate::model::cells::CellType;
use crate::model::error::{AtPath, Error, Result};

const ZSTD_FILTER: u16 = 32015;
const MAX_CACHE_BYTES: u64 = DEFAULT_MAX_CHUNK_BYTES as u64;
const CACHE_SLOTS: usize = 8192;

pub(super) fn open(path: &Path, chunk_cache_bytes: usize) -> Result<NcFile> {
    let strict = open_as(path, chunk_cache_bytes, NcMetadataMode::Strict)?;
    // Latin-1 in an attribute, as in "°C", is common. The lenient mode drops it, but would also hide damage.
    let is_exotic = |cause: &str| cause.contains("utf-8") || cause.contains("unsupported");
    match strict.root_group().map(drop) {
        Ok(()) => Ok(strict),
        Err(cause) if is_exotic(&cause.to_string()) => open_as(path, chunk_cache_bytes, NcMetadataMode::Lossy),
        Err(cause) => Err(error(path, cause)),
    }
}

fn open_as(path: &Path, chunk_cache_bytes: usize, metadata_mode: NcMetadataMode) -> Result<NcFile> {
    let mut filters = FilterRegistry::new();
    filters.register(
        ZSTD_FILTER,
        Box::new(|_, packed, _| {
            let mut chunk = Vec::new();
            zstd::Decoder::with_buffer(packed)?.take(MAX_CACHE_BYTES + 1).read_to_end(&mut chunk)?;
            Ok(chunk)
        }),
    );
    let options = NcOpenOptions {
        chunk_cache_bytes,
        chunk_cache_slots: CACHE_SLOTS,
        metadata_mode,
        filter_registry: Some(filters),
        ..NcOpenOptions::default()
    };
    NcFile::from_storage_with_options(storage(path)?, options).map_err(|cause| error(path, cause))
}

fn storage(path: &Path) -> Result<Arc<FileStorage>> {
    FileStorage::from_file(std::fs::File::open(path).at(path)?).map(Arc::new).map_err(|cause| damaged(path, cause))
}

pub(super) fn error(path: &Path, cause: netcdf_reader::Error) -> Error {
    let text = cause.to_string();
    if ["unsupported", "resource limit"].iter().any(|word| text.contains(word)) {
        return Error::input(path, format!("it cannot be read ({text})"), "rewrite it with `nccopy -d 1 -c /`");
    }
    damaged(path, text)
}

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
