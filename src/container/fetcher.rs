//! The page source of a remote store. It fills the cache with runs of pages, which are checked when they are used.

use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use super::cache::{Page, PageCache};
use super::directory::Directory;
use super::forecast::Forecast;
use super::header::Header;
use super::{CHECKSUMS_PER_PAGE, PAGE};
use crate::model::error::Result;
use crate::remote::{FetchedBytes, RemoteFile};
use crate::support::locked;
use crate::support::pipeline::{WATCH_INTERVAL, check_while_waiting};

/// Fetching this many pages again costs less than another request.
const MOST_GAP_PAGES: u64 = 8;

/// The runs of pages that one thread is waiting for, in order.
struct Flight {
    runs: Vec<Range<u64>>,
    /// The thread is not there in the child of a fork.
    process: u32,
}

struct State {
    forecast: Forecast,
    flights: Vec<Arc<Flight>>,
}

impl State {
    fn flight_with(&self, page: u64) -> Option<&Arc<Flight>> {
        self.flights.iter().find(|flight| flight.runs.iter().any(|run| run.contains(&page)))
    }
}

pub(super) struct Fetcher {
    header: Header,
    state: Mutex<State>,
    arrival: Condvar,
}

impl Fetcher {
    /// Moves the pages that came on opening into the cache.
    pub fn new(file: &mut RemoteFile, header: Header, directory: &Directory, cache: &PageCache) -> Self {
        for piece in std::mem::take(&mut file.ends) {
            for (number, page) in pages_in(&piece) {
                cache.offer(number, page);
            }
        }
        let forecast = Forecast::new(&header, directory, cache.capacity());
        Self { header, state: Mutex::new(State { forecast, flights: Vec::new() }), arrival: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        locked(&self.state)
    }

    /// A page, not checked; or `None` past the end of the file.
    pub fn page(&self, file: &RemoteFile, cache: &PageCache, number: u64) -> Result<Option<Page>> {
        let whole_pages = file.size.min(self.header.file_bytes) / PAGE;
        if number >= whole_pages {
            return Ok(None);
        }
        let mut state = self.state();
        state.forecast.note_use(number);
        if let Some(page) = cache.copy(number) {
            return Ok(Some(page));
        }
        let process = std::process::id();
        state.flights.retain(|flight| flight.process == process);
        // Only one flight is waited for, so that threads do not sit through each other's failures in turn.
        if let Some(awaited) = state.flight_with(number).cloned() {
            while state.flights.iter().any(|flight| Arc::ptr_eq(flight, &awaited)) {
                drop(self.arrival.wait_timeout(state, WATCH_INTERVAL));
                check_while_waiting(&file.monitor)?;
                state = self.state();
                if let Some(page) = cache.copy(number) {
                    return Ok(Some(page));
                }
            }
        }
        let wanted = self.with_checksums(state.forecast.note_miss(number));
        let is_missing = |page| page == number || !(cache.has(page) || state.flight_with(page).is_some());
        let missing = wanted.into_iter().flatten().filter(|&page| page < whole_pages && is_missing(page));
        let flight = Arc::new(Flight { runs: runs_of(missing.collect()), process });
        state.flights.push(flight.clone());
        drop(state);
        self.fly(file, cache, &flight, number)
    }

    /// Adds the pages of the checksum table that the others will need.
    fn with_checksums(&self, mut runs: Vec<Range<u64>>) -> Vec<Range<u64>> {
        let table = self.header.checksums_start / PAGE;
        let table_page = |page: u64| table + page.saturating_sub(1) / CHECKSUMS_PER_PAGE;
        let checked = runs.iter().filter(|run| !run.is_empty() && run.end <= table);
        let checksums: Vec<_> = checked.map(|run| table_page(run.start)..table_page(run.end - 1) + 1).collect();
        runs.extend(checksums);
        runs
    }

    /// The page that is needed is handed over directly, since a small cache may not keep it.
    fn fly(&self, file: &RemoteFile, cache: &PageCache, flight: &Arc<Flight>, needed: u64) -> Result<Option<Page>> {
        let _landing = Landing { fetcher: self, flight };
        let ranges: Vec<_> = flight.runs.iter().map(|run| run.start * PAGE..run.end * PAGE).collect();
        let mut found = None;
        file.fetch(&ranges, |piece| {
            for (number, page) in pages_in(&piece) {
                if number == needed {
                    found = Some(page.clone());
                }
                cache.offer(number, page);
            }
            self.arrival.notify_all();
        })?;
        Ok(found)
    }
}

/// Ends a flight, even if an embedder's reader panics.
struct Landing<'f> {
    fetcher: &'f Fetcher,
    flight: &'f Arc<Flight>,
}

impl Drop for Landing<'_> {
    fn drop(&mut self) {
        self.fetcher.state().flights.retain(|flight| !Arc::ptr_eq(flight, self.flight));
        self.fetcher.arrival.notify_all();
    }
}

/// The whole pages of a piece, with their numbers.
fn pages_in(piece: &FetchedBytes) -> impl Iterator<Item = (u64, Page)> {
    let first = piece.start.div_ceil(PAGE);
    let aligned = piece.bytes.get((first * PAGE - piece.start) as usize..).unwrap_or_default();
    (first..).zip(aligned.as_chunks().0.iter().map(|page| Box::new(*page)))
}

fn runs_of(mut pages: Vec<u64>) -> Vec<Range<u64>> {
    pages.sort_unstable();
    let mut runs: Vec<Range<u64>> = Vec::new();
    for page in pages {
        match runs.last_mut() {
            Some(run) if page <= run.end + MOST_GAP_PAGES => run.end = page + 1,
            _ => runs.push(page..page + 1),
        }
    }
    runs
}
