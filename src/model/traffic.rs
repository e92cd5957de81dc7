//! What remote files have cost.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Added up over all threads.
#[derive(Debug, Default)]
pub(crate) struct Traffic {
    pub requests: AtomicU64,
    pub round_trips: AtomicU64,
    pub bytes: AtomicU64,
}

impl Traffic {
    pub fn note_request(&self) {
        self.requests.fetch_add(1, Relaxed);
    }

    pub fn note_round_trips(&self, count: usize) {
        self.round_trips.fetch_add(count as u64, Relaxed);
    }

    pub fn note_bytes(&self, count: usize) {
        self.bytes.fetch_add(count as u64, Relaxed);
    }
}
