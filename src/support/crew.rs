//! The threads of one query: features are shared out among them, and a large feature borrows those that are idle.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, ThreadId};

use super::pipeline;
use crate::model::error::{ErrorKind, Result};
use crate::model::monitor::Monitor;

pub(crate) struct Crew {
    pub threads: usize,
    pub monitor: Monitor,
    busy: AtomicUsize,
    /// The observer may be asked on this thread only, so the others learn of a cancellation through the flag.
    caller: ThreadId,
    is_cancelled: AtomicBool,
}

/// Some threads count as busy until this is dropped.
pub(crate) struct Busy<'c> {
    crew: &'c Crew,
    pub threads: usize,
}

impl Crew {
    pub fn new(threads: usize, monitor: Monitor) -> Self {
        let caller = thread::current().id();
        Self { threads, monitor, busy: AtomicUsize::new(0), caller, is_cancelled: AtomicBool::new(false) }
    }

    /// An error if the work is to stop. Any thread may ask.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled.load(Relaxed) {
            return Err(ErrorKind::Cancelled.into());
        }
        if thread::current().id() == self.caller { self.noting(self.monitor.check()) } else { Ok(()) }
    }

    /// [`pipeline::run`] on its threads, but on no more than there are `jobs`. The calling thread keeps watch as it waits.
    pub fn run<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output>>(
        &self,
        jobs: usize,
        new_worker: impl Fn() -> Worker + Sync,
        consume: impl FnMut(Output) -> Result<()>,
        produce: impl FnOnce(&mut dyn FnMut(Job) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        pipeline::run_watched(self.threads.min(jobs), || self.check(), new_worker, consume, produce)
    }

    /// For the calling thread.
    pub fn progress(&self, task: &str, done: u64, total: Option<u64>) -> Result<()> {
        self.noting(self.monitor.progress(task, done, total))
    }

    fn noting(&self, outcome: Result<()>) -> Result<()> {
        outcome.inspect_err(|_| self.is_cancelled.store(true, Relaxed))
    }

    /// Counts this thread as busy.
    pub(crate) fn start_job(&self) -> Busy<'_> {
        self.busy.fetch_add(1, Relaxed);
        Busy { crew: self, threads: 1 }
    }

    /// Takes all the idle threads, of which there may be none.
    pub(crate) fn borrow_idle(&self) -> Busy<'_> {
        Busy { crew: self, threads: self.threads.saturating_sub(self.busy.fetch_max(self.threads, Relaxed)) }
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.crew.busy.fetch_sub(self.threads, Relaxed);
    }
}
