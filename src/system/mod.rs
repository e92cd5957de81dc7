//! Every call to the operating system that the standard library does not make portable.
//!
//! `unix` and `windows` define the same names.

mod maths;
#[cfg(test)]
mod tests;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::File;
use std::io;

use memmap2::Mmap;

#[cfg(unix)]
pub use self::unix::*;
#[cfg(windows)]
pub use self::windows::*;

/// What the page cache is told about a range of a file.
#[derive(Clone, Copy)]
pub enum Access {
    Random,
    WillNeed,
}

/// A count of a file's pages, of the size that the system uses.
#[derive(Default)]
pub struct Residency {
    pub in_memory: usize,
    pub all: usize,
}

/// Maps a store.
pub fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: a store is never changed in place: writers rename a new file over it. What truncation from
    // outside does is stated in docs/storage.md.
    let map = unsafe { Mmap::map(file) }?;
    // The kernel may otherwise read megabytes around each fault. Scans ask for their own read-ahead.
    #[cfg(unix)]
    let _ = map.advise(memmap2::Advice::Random);
    Ok(map)
}
