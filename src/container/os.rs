//! What a store asks of the operating system's memory and page cache.

use std::fs::File;
use std::io;
use std::path::Path;

use zerocopy::FromZeros;

use crate::model::error::{AtPath, Error, Result};
use crate::system::{self, Residency};

/// Zeroed memory costs nothing until it is touched, so a flag for every page keeps opening quick at any size.
pub(super) fn zeroed<T: FromZeros>(count: u64) -> io::Result<Box<[T]>> {
    <[T]>::new_box_zeroed_with_elems(count as usize).map_err(|_| io::ErrorKind::OutOfMemory.into())
}

/// Drops the file from the page cache, and fails unless the system confirms that all of it is gone.
pub(crate) fn evict(file: &File, path: &Path) -> Result<()> {
    let mut left = Residency::default();
    // Pages that read-ahead is still filling are not dropped.
    for pause_ms in [0, 2, 10, 50] {
        std::thread::sleep(std::time::Duration::from_millis(pause_ms));
        left = system::drop_from_cache(file).at(path)?.ok_or_else(|| {
            let cause = "this system has no way to drop a file from its cache and confirm that it is gone";
            Error::input(path, cause, "measure cold starts on Linux")
        })?;
        if left.in_memory == 0 {
            return Ok(());
        }
    }
    Err(Error::input(
        path,
        format!("eviction did not work: {} of {} pages are still reported in memory", left.in_memory, left.all),
        "close programs that have the store mapped, keep it on a disk rather than tmpfs, and run as a user who may write it",
    ))
}
