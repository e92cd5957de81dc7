//! Asks the disk for pages before a scan needs them, and leaves selective queries to read just their own.
//!
//! The evidence is local, so no number of scattered reads makes a scan. A chunk is read whole once a quarter of its
//! pages, or a run of them, have been touched. A reader that comes to it from such chunks has as many again read ahead.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{PAGE, os};
use crate::system::{self, Access};

/// Work on fewer pages is over too soon to gain. A top-10 stays below it.
const PAGES_BEFORE_READ_AHEAD: u64 = 192;
const CHUNK_PAGES: u64 = 32;
const MOST_CHUNKS_AHEAD: usize = 8;

/// A bit for each page that has been touched, and one above them for having been asked for.
#[derive(Clone, Copy)]
struct Chunk(u64);

impl Chunk {
    const ASKED_FOR: u64 = 1 << CHUNK_PAGES;

    fn is_asked_for(self) -> bool {
        self.0 & Self::ASKED_FOR != 0
    }

    fn touched(self) -> u32 {
        self.0 as u32
    }

    fn is_dense(self) -> bool {
        let touched = self.touched();
        let runs_of_two = touched & (touched >> 1);
        let runs_of_four = runs_of_two & (runs_of_two >> 2);
        runs_of_four != 0 || u64::from(touched.count_ones()) >= CHUNK_PAGES / 4
    }
}

pub(super) struct ReadAhead {
    chunks: Box<[AtomicU64]>,
    pages: u64,
    pages_touched: AtomicU64,
    /// Pages that were asked for before they were touched, and how many of them have been touched since.
    pages_ahead: AtomicU64,
    pages_ahead_used: AtomicU64,
}

impl ReadAhead {
    pub fn new(pages: u64) -> io::Result<Self> {
        Ok(Self {
            chunks: os::zeroed(pages.div_ceil(CHUNK_PAGES))?,
            pages,
            pages_touched: AtomicU64::new(0),
            pages_ahead: AtomicU64::new(0),
            pages_ahead_used: AtomicU64::new(0),
        })
    }

    /// The pages that the disk was asked for, and that nothing has needed so far.
    pub fn unused_pages(&self) -> u64 {
        self.pages_ahead.load(Relaxed).saturating_sub(self.pages_ahead_used.load(Relaxed))
    }

    /// Called before `page` is read.
    pub fn note(&self, file: &File, page: u64) {
        let index = (page / CHUNK_PAGES) as usize;
        let bit = 1 << (page % CHUNK_PAGES);
        let before = Chunk(self.chunks[index].fetch_or(bit, Relaxed));
        if before.0 & bit != 0 {
            return;
        }
        if before.is_asked_for() {
            self.pages_ahead_used.fetch_add(1, Relaxed);
        }
        if self.pages_touched.fetch_add(1, Relaxed) < PAGES_BEFORE_READ_AHEAD {
            return;
        }
        let is_dense = Chunk(before.0 | bit).is_dense();
        let has_news = before.touched() == 0 || (is_dense && !(before.is_dense() && before.is_asked_for()));
        if !has_news {
            return;
        }
        let behind = self.chunks[..index].iter().rev().take(MOST_CHUNKS_AHEAD);
        let dense_behind = behind.take_while(|chunk| Chunk(chunk.load(Relaxed)).is_dense()).count();
        let wanted = dense_behind + usize::from(is_dense);
        for index in index..self.chunks.len().min(index + wanted) {
            self.ask_for(file, index);
        }
    }

    fn ask_for(&self, file: &File, index: usize) {
        let before = Chunk(self.chunks[index].fetch_or(Chunk::ASKED_FOR, Relaxed));
        if before.is_asked_for() {
            return;
        }
        let first = index as u64 * CHUNK_PAGES;
        let pages = CHUNK_PAGES.min(self.pages - first);
        self.pages_ahead.fetch_add(pages - u64::from(before.touched().count_ones()), Relaxed);
        system::advise(file, first * PAGE, pages * PAGE, Access::WillNeed);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const PAGES: u64 = 6_600;

    /// How many of the reads had to wait for the disk, and how many pages were read for nothing.
    fn waits_and_waste(pages: impl IntoIterator<Item = u64>) -> (u64, u64) {
        let file = tempfile::tempfile().unwrap();
        let read_ahead = ReadAhead::new(PAGES).unwrap();
        pages.into_iter().for_each(|page| read_ahead.note(&file, page));
        let waits = read_ahead.pages_touched.load(Relaxed) - read_ahead.pages_ahead_used.load(Relaxed);
        (waits, read_ahead.unused_pages())
    }

    #[test]
    fn scattered_reads_bring_little_else_however_often_they_come() {
        let mut random = StdRng::seed_from_u64(1);
        let points: Vec<u64> = (0..400).map(|_| random.random_range(0..PAGES)).collect();
        let (_, waste) = waits_and_waste(points.repeat(20));
        assert!(waste < 200, "{waste}");
    }

    #[test]
    fn scans_wait_only_at_their_start() {
        let (waits, waste) = waits_and_waste(0..PAGES);
        assert_eq!((waits, waste), (PAGES_BEFORE_READ_AHEAD + 1, 0));
        let three_at_once = (0..PAGES).map(|step| step % 3 * (PAGES / 3) + step / 3);
        assert!(waits_and_waste(three_at_once).0 < 220);
        assert!(waits_and_waste((0..PAGES).step_by(3)).0 < 220);
    }

    #[test]
    fn a_scan_in_no_order_waits_for_a_quarter_at_most() {
        let mut pages: Vec<u64> = (0..PAGES).collect();
        pages.shuffle(&mut StdRng::seed_from_u64(2));
        assert!(waits_and_waste(pages).0 <= PAGES / 4);
    }
}
