//! Warnings and progress, on standard error.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use k2store::{Counters, Observer, Store, Warning};

use crate::shell::{printable, worded};

/// Work that ends sooner shows no bar.
const PATIENCE: Duration = Duration::from_millis(300);

pub struct Console {
    started: Instant,
    is_terminal: bool,
    bar: Mutex<Option<ProgressBar>>,
}

impl Console {
    pub fn new() -> Arc<Self> {
        Arc::new(Self { started: Instant::now(), is_terminal: std::io::stderr().is_terminal(), bar: Mutex::new(None) })
    }

    /// Takes the bar off the screen, until the next progress.
    pub fn clear(&self) {
        if let Some(bar) = self.bar.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }

    pub fn note(&self, line: &str) {
        self.clear();
        // As a message, it loses the secrets of any URL in it.
        let line = worded(&line.into());
        // With standard error gone there is nobody left to tell.
        let _ = writeln!(std::io::stderr(), "{}", printable(&line));
    }

    pub fn wrote(&self, path: &Path, what: &str) {
        // A device or a pipe has no size, and its reader needs no word.
        if let Some(file) = path.metadata().ok().filter(|file| file.is_file() && !path.starts_with("/dev/std")) {
            let size = match file.len() as f64 {
                bytes @ ..1e5 => format!("{:.1} kB", bytes / 1e3),
                bytes => format!("{:.1} MB", bytes / 1e6),
            };
            self.note(&format!("k2: wrote {}: {what}, {size}", path.display()));
        }
    }

    pub fn explain(&self, started: Instant, stores: &[&Store]) {
        let sum = |count: fn(Counters) -> u64| stores.iter().map(|store| count(store.counters())).sum::<u64>();
        self.note(&format!("time: {:.3} ms", started.elapsed().as_secs_f64() * 1e3));
        let raster_nodes = sum(|work| work.raster_nodes);
        self.note(&format!("nodes visited: {raster_nodes} raster, {} R-tree", sum(|work| work.rtree_nodes)));
        self.note(&format!("leaves decoded: {}", sum(|work| work.leaves_decoded)));
        self.note(&format!("geometries read: {}", sum(|work| work.geometries_read)));
        self.note(&format!("pages read: {}", sum(|work| work.pages_read)));
        self.note(&format!("bytes read: {}", sum(|work| work.bytes_read)));
        self.note(&format!("cache hits: {}", sum(|work| work.cache_hits)));
        self.note(&format!("cache misses: {}", sum(|work| work.cache_misses)));
        self.note(&format!("cache evictions: {}", sum(|work| work.cache_evictions)));
        if let requests @ 1.. = sum(|work| work.requests) {
            self.note(&format!("requests: {requests}"));
            self.note(&format!("round trips: {}", sum(|work| work.round_trips)));
            self.note(&format!("bytes fetched: {}", sum(|work| work.bytes_fetched)));
        }
    }
}

impl Observer for Console {
    fn warning(&self, text: &str) {
        self.note(&format!("k2: warning: {text}"));
    }

    fn notice(&self, warning: &Warning) {
        self.warning(&worded(&warning.message));
    }

    fn progress(&self, task: &str, done: u64, total: Option<u64>) {
        if !self.is_terminal || self.started.elapsed() < PATIENCE {
            return;
        }
        if total == Some(done) {
            return self.clear();
        }
        let mut slot = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        let task = printable(task);
        slot.take_if(|bar| bar.message() != task).inspect(ProgressBar::finish_and_clear);
        let bar = slot.get_or_insert_with(|| {
            let template =
                if total.is_some() { "{msg} {wide_bar} {percent:>3}% {eta}" } else { "{spinner} {msg} {human_pos}" };
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(total.unwrap_or(u64::MAX)).with_style(style).with_message(task).with_position(done)
        });
        bar.set_position(done);
    }
}
