//! What `k2`, `k2dump` and the Python package share. It is not part of the stable API.

mod info;
pub mod inspect;
mod process;
#[cfg(feature = "cli")]
pub mod render;
mod report;
pub mod table;

use std::fs::File;
use std::path::Path;

pub use info::info;
pub use process::{STANDARD_OUTPUT, exit_code, peak_memory_bytes, print};
pub use report::{Report, printable, write_json_text};

pub use crate::formats::panics::silence_contained_panics;
use crate::model::error::{AtPath, Result};
pub use crate::store::FeatureFile;
use crate::support::atomic_file::AtomicFile;

/// Has `write` fill a file that takes the place of `path` only if all goes well.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let mut output = AtomicFile::create(path)?;
    write(output.file())?;
    output.commit(true)
}

/// Parses WKB. `None` is an empty geometry, and the error says what is wrong with it.
pub fn geometry_from_wkb(bytes: &[u8]) -> Result<Option<geo_types::Geometry>, String> {
    crate::formats::vector::geometry_from_wkb(bytes)
}

/// Drops any file from the operating system's page cache, and fails unless that is confirmed.
pub fn evict_file(path: &Path) -> Result<()> {
    crate::container::os::evict(&File::open(path).at(path)?, path)
}
