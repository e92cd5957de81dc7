//! Opens a NetCDF file without mapping it.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::{DEFAULT_MAX_CHUNK_BYTES, FileStorage, FilterRegistry};
use netcdf_reader::{NcFile, NcMetadataMode, NcOpenOptions};

use super::super::damaged;
use crate::model::error::{AtPath, Error, Result};

const ZSTD_FILTER: u16 = 32015;
pub(super) const MAX_CACHE_BYTES: u64 = DEFAULT_MAX_CHUNK_BYTES as u64;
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

pub(super) fn storage(path: &Path) -> Result<Arc<FileStorage>> {
    FileStorage::from_file(std::fs::File::open(path).at(path)?).map(Arc::new).map_err(|cause| damaged(path, cause))
}

pub(super) fn error(path: &Path, cause: netcdf_reader::Error) -> Error {
    let text = cause.to_string();
    if ["unsupported", "resource limit"].iter().any(|word| text.contains(word)) {
        return Error::input(path, format!("it cannot be read ({text})"), "rewrite it with `nccopy -d 1 -c /`");
    }
    damaged(path, text)
}
