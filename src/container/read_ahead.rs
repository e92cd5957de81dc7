//! Asks the disk for pages before a scan needs them, and leaves selective queries to read just their own.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::PAGE;
use super::os::{self, Access};

/// Work that has read this many pages is a scan. A top-10 stays below it.
const PAGES_BEFORE_READ_AHEAD: u64 = 192;
const CHUNK_PAGES: u64 = 64;
/// Asked for at once, when a scan runs from one chunk into the next.
const CHUNKS_AHEAD: usize = 4;

const ASKED_FOR: u8 = 1;
const REACHED: u8 = 2;

/// The state of each chunk of the file.
pub(super) struct ReadAhead(Box<[AtomicU8]>);

impl ReadAhead {
    pub fn new(pages: u64) -> io::Result<Self> {
        os::zeroed(pages.div_ceil(CHUNK_PAGES)).map(Self)
    }

    /// Called before `page` is read, with the number of pages read so far.
    pub fn note(&self, file: &File, page: u64, pages_read: u64) {
        let chunk = (page / CHUNK_PAGES) as usize;
        if pages_read < PAGES_BEFORE_READ_AHEAD || self.0[chunk].load(Relaxed) == REACHED {
            return;
        }
        let is_sequential = self.0[..chunk].last().is_some_and(|state| state.load(Relaxed) == REACHED);
        let wanted = (chunk..self.0.len()).take(if is_sequential { 1 + CHUNKS_AHEAD } else { 1 });
        for chunk in wanted.filter(|&chunk| self.0[chunk].fetch_max(ASKED_FOR, Relaxed) < ASKED_FOR) {
            let _ = os::advise(file, chunk as u64 * CHUNK_PAGES * PAGE, CHUNK_PAGES * PAGE, Access::WillNeed);
        }
        self.0[chunk].store(REACHED, Relaxed);
    }
}
