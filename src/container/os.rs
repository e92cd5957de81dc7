//! The mapping, and the system calls that steer the operating system's page cache.

use std::fs::File;
use std::io;
use std::path::Path;

use memmap2::{Advice, Mmap};
use zerocopy::FromZeros;

use crate::model::error::{AtPath, Error, Result};

pub(super) fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: a store is never changed in place: writers rename a new file over it. What truncation from
    // outside does is stated in docs/storage.md.
    let map = unsafe { Mmap::map(file) }?;
    // The kernel may otherwise read megabytes around each fault. Scans ask for their own read-ahead.
    let _ = map.advise(Advice::Random);
    Ok(map)
}

/// Zeroed memory costs nothing until it is touched, so a flag for every page keeps opening quick at any size.
pub(super) fn zeroed<T: FromZeros>(count: u64) -> io::Result<Box<[T]>> {
    <[T]>::new_box_zeroed_with_elems(count as usize).map_err(|_| io::ErrorKind::OutOfMemory.into())
}

#[derive(Clone, Copy)]
pub(super) enum Access {
    Random,
    WillNeed,
    DontNeed,
}

/// A `len` of 0 means the rest of the file.
#[cfg(any(target_os = "linux", target_os = "android", target_os = "freebsd"))]
pub(super) fn advise(file: &File, offset: u64, len: u64, access: Access) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    let advice = match access {
        Access::Random => libc::POSIX_FADV_RANDOM,
        Access::WillNeed => libc::POSIX_FADV_WILLNEED,
        Access::DontNeed => libc::POSIX_FADV_DONTNEED,
    };
    // SAFETY: the descriptor is open, and the call touches no memory of ours.
    match unsafe { libc::posix_fadvise(file.as_raw_fd(), offset as libc::off_t, len as libc::off_t, advice) } {
        0 => Ok(()),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_os = "freebsd")))]
pub(super) fn advise(_file: &File, _offset: u64, _len: u64, _access: Access) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "this system has no posix_fadvise"))
}

/// A count of a file's pages, of the size that the system uses.
#[derive(Default)]
struct Residency {
    in_memory: usize,
    all: usize,
}

fn residency(file: &File) -> io::Result<Residency> {
    let map = map(file)?;
    // SAFETY: sysconf has no preconditions.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let mut flags = vec![0u8; map.len().div_ceil(page)];
    // SAFETY: the range is our own mapping, and `flags` has a byte for each of its pages.
    if unsafe { libc::mincore(map.as_ptr() as *mut libc::c_void, map.len(), flags.as_mut_ptr().cast()) } != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(Residency { in_memory: flags.iter().filter(|&&flag| flag & 1 == 1).count(), all: flags.len() })
}

/// Drops the file from the page cache, and fails unless `mincore` confirms that all of it is gone.
pub(crate) fn evict(file: &File, path: &Path) -> Result<()> {
    // Dirty pages are not dropped.
    file.sync_all().at(path)?;
    let mut left = Residency::default();
    // Nor are pages that read-ahead is still filling.
    for pause_ms in [0, 2, 10, 50] {
        std::thread::sleep(std::time::Duration::from_millis(pause_ms));
        advise(file, 0, 0, Access::DontNeed).at(path)?;
        left = residency(file).at(path)?;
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
