//! Runs blocking requests side by side, while the caller stays free to give up on them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::model::error::{ErrorKind, Result};
use crate::support::pipeline::WATCH_INTERVAL;

pub(super) const MOST_AT_ONCE: usize = 16;

/// Tells a request whether anyone still waits for it.
#[derive(Clone, Default)]
pub(super) struct Errand {
    is_abandoned: Arc<AtomicBool>,
}

impl Errand {
    pub fn check(&self) -> Result<()> {
        if self.is_abandoned.load(Relaxed) { Err(ErrorKind::Cancelled.into()) } else { Ok(()) }
    }
}

/// Runs `work` on each job, and gives `arrived` the results as they come. `watch` is called while it waits.
///
/// It returns at the first error. A thread that is blocked then is left to end by itself.
pub(super) fn run<Job: Send + 'static, Output: Send + 'static>(
    jobs: Vec<Job>,
    work: impl Fn(Job, &Errand) -> Result<Output> + Send + Sync + 'static,
    watch: impl Fn() -> Result<()>,
    mut arrived: impl FnMut(Output),
) -> Result<()> {
    let errand = Errand::default();
    let threads_wanted = jobs.len().min(MOST_AT_ONCE);
    let queue = Mutex::new(jobs.into_iter());
    let do_next = Arc::new(move |errand: &Errand| -> Option<Result<Output>> {
        let job = queue.lock().ok()?.next()?;
        Some(work(job, errand))
    });
    let (sender, results) = mpsc::sync_channel::<Result<Output>>(0);
    let start_thread = |_| {
        let do_next = do_next.clone();
        let errand = errand.clone();
        let sender = sender.clone();
        let serve = move || while do_next(&errand).is_some_and(|result| sender.send(result).is_ok()) {};
        thread::Builder::new().spawn(serve).ok()
    };
    let threads: Vec<_> = (0..threads_wanted).map_while(start_thread).collect();
    drop(sender);
    let mut collect = || -> Result<()> {
        loop {
            watch()?;
            match results.recv_timeout(WATCH_INTERVAL) {
                Ok(result) => arrived(result?),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
        }
    };
    collect().inspect_err(|_| errand.is_abandoned.store(true, Relaxed))?;
    for thread in threads {
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    }
    // Jobs are left only if the system had no thread to give.
    while let Some(result) = do_next(&errand) {
        arrived(result?);
        watch()?;
    }
    Ok(())
}
