//! Files that are not stores.

use std::fs::File;
use std::path::Path;

use crate::model::error::{AtPath, Result};
use crate::support::atomic_file::AtomicFile;

/// Has `write` fill a file that takes the place of `path` only if all goes well.
pub fn write_atomically(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let mut output = AtomicFile::create(path)?;
    write(output.file())?;
    output.commit(true)
}

/// Drops any file from the operating system's page cache, and fails unless that is confirmed.
pub fn evict_file(path: &Path) -> Result<()> {
    crate::container::os::evict(&File::open(path).at(path)?, path)
}
