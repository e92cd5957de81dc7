//! An embedder's own reader, and through it what any remote store costs.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, RwLock};

use k2store::{CellType, ErrorKind, Observer, OpenOptions, RangeReader, RasterInput, RasterSpec, Store, StoreBuilder};

use crate::{ANSWERS, STORE, answers, bytes_of, local, store_of};

#[derive(Clone)]
struct Shelf {
    bytes: Arc<RwLock<Vec<u8>>>,
    /// Reads wait while it is held.
    gate: Arc<Mutex<()>>,
    is_read: Arc<AtomicBool>,
}

impl Shelf {
    fn new(bytes: &[u8]) -> Self {
        Self { bytes: Arc::new(RwLock::new(bytes.into())), gate: Arc::default(), is_read: Arc::default() }
    }

    fn open(&self, options: OpenOptions) -> Store {
        options.open_reader("shelf", self.clone()).unwrap()
    }
}

impl RangeReader for Shelf {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.read().unwrap().len() as u64)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.is_read.store(true, Relaxed);
        drop(self.gate.lock());
        let bytes = self.bytes.read().unwrap();
        let wanted = bytes.get(offset as usize..offset as usize + buffer.len());
        buffer.copy_from_slice(wanted.ok_or_else(|| io::Error::other("the shelf is short"))?);
        Ok(())
    }
}

#[test]
fn answers_are_the_same_in_any_cache_and_on_any_threads() {
    for (pages, threads) in [(0, 1), (40, 5), (300, 3), (9000, 0)] {
        let store = Shelf::new(&STORE).open(OpenOptions::new().paged(pages * 4096).threads(threads));
        assert!(answers(&store).unwrap() == *ANSWERS, "{pages} pages, {threads} threads");
        assert_eq!(store.counters().cache_evictions > 0, pages * 4096 < STORE.len() as u64);
    }
}

#[test]
fn the_frozen_stores_of_every_version_read_the_same() {
    let versions =
        std::fs::read_dir("tests/frozen").unwrap().flatten().filter_map(|entry| entry.path().read_dir().ok());
    let paths: Vec<_> = versions.flatten().flatten().map(|entry| entry.path()).collect();
    for path in
        paths.iter().filter(|path| path.extension().is_some_and(|end| end == "k2") && !path.ends_with("huge.k2"))
    {
        let bytes = std::fs::read(path).unwrap();
        let store = Shelf::new(&bytes).open(OpenOptions::new().paged(16 * 4096));
        store.verify().unwrap();
        assert_eq!(format!("{:?}", answers(&store).ok()), format!("{:?}", answers(&local(&bytes)).ok()), "{path:?}");
    }
}

#[test]
fn one_value_takes_few_trips_and_few_bytes() {
    let store = Shelf::new(&STORE).open(OpenOptions::new());
    assert_eq!(store.counters().round_trips, 1);
    let value = |store: &Store| store.raster(None).unwrap().value_at(300.5, 200.5).unwrap().unwrap();
    assert_eq!(value(&store), value(&local(&STORE)));
    let counters = store.counters();
    assert!(counters.round_trips <= 3 && counters.bytes_fetched < STORE.len() as u64 / 5, "{counters:?}");
}

#[test]
fn a_scan_takes_few_trips_and_fetches_nothing_twice() {
    for threads in [1, 6] {
        let store = Shelf::new(&STORE).open(OpenOptions::new().threads(threads));
        answers(&store).unwrap();
        let counters = store.counters();
        assert!(counters.round_trips <= 10 && counters.bytes_fetched < STORE.len() as u64 * 11 / 10, "{counters:?}");
    }
}

#[test]
fn many_small_layers_do_not_take_a_trip_each() {
    let band = |number: u8| {
        let cells: Vec<u8> = (0..=255).map(|cell: u8| cell.wrapping_mul(number)).collect();
        RasterInput::array(format!("band{number}"), RasterSpec::new(16, 16, CellType::U8), cells)
    };
    let bytes = bytes_of((1..200).map(band).fold(StoreBuilder::new(), StoreBuilder::raster));
    let store = Shelf::new(&bytes).open(OpenOptions::new());
    for raster in store.rasters() {
        raster.read(0..16, 0..16).unwrap();
    }
    assert!(store.counters().round_trips <= 8, "{:?}", store.counters());
}

#[test]
fn damage_stops_only_what_needs_the_page() {
    let mut bytes = STORE.clone();
    bytes[40 * 4096 + 7] ^= 4;
    let store = Shelf::new(&bytes).open(OpenOptions::new());
    store.raster(None).unwrap().value_at(0.5, 0.5).unwrap();
    assert!(matches!(store.verify().unwrap_err().kind(), ErrorKind::Damaged { page: 40, .. }));
}

#[test]
fn other_bytes_are_a_change_and_a_failure_is_the_readers_own() {
    let shelf = Shelf::new(&STORE);
    let store = shelf.open(OpenOptions::new());
    let mut other = store_of(2, 40);
    assert_ne!(local(&other).stamp(), store.stamp());
    assert_eq!(local(&STORE).stamp(), store.stamp());
    other.resize(STORE.len(), 0);
    *shelf.bytes.write().unwrap() = other;
    assert!(matches!(answers(&store).unwrap_err().kind(), ErrorKind::Changed { .. }));
    shelf.bytes.write().unwrap().clear();
    assert_eq!(answers(&store).unwrap_err().to_string(), "shelf: the shelf is short");
}

#[test]
fn waiting_can_be_cancelled_and_the_store_used_again() {
    struct OnceRead(Arc<AtomicBool>, std::thread::ThreadId);
    impl Observer for OnceRead {
        fn is_cancelled(&self) -> bool {
            assert_eq!(std::thread::current().id(), self.1);
            self.0.load(Relaxed) && IS_ARMED.load(Relaxed)
        }
    }
    static IS_ARMED: AtomicBool = AtomicBool::new(false);
    let shelf = Shelf::new(&STORE);
    let observer = OnceRead(shelf.is_read.clone(), std::thread::current().id());
    let store = shelf.open(OpenOptions::new().threads(4).observer(Arc::new(observer)));
    let gate = shelf.gate.lock();
    shelf.is_read.store(false, Relaxed);
    IS_ARMED.store(true, Relaxed);
    assert!(matches!(store.query().join(0..).unwrap_err().kind(), ErrorKind::Cancelled));
    IS_ARMED.store(false, Relaxed);
    drop(gate);
    assert!(answers(&store).unwrap() == *ANSWERS);
}
