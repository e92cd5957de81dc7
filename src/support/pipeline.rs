//! Runs jobs on several threads and hands their results back in order.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use crate::model::error::{ErrorKind, Result};

/// Enough to ride out a slow job, and few enough to bound memory.
const JOBS_IN_FLIGHT_PER_THREAD: usize = 8;
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// `threads`, or the number of cores when that is 0.
pub(crate) fn thread_count(threads: usize) -> usize {
    const MOST: usize = 1024;
    if threads == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { threads.min(MOST) }
}

/// Calls `produce`, which submits jobs; runs each through a worker; gives the results to `consume` in the
/// order of submission, so that output does not depend on `threads`.
///
/// `produce` and `consume` run on the calling thread, which is one of the `threads`: it takes jobs when it would
/// otherwise wait. Each thread makes one worker, which can keep caches. The others end with the call, which
/// keeps the library safe to use around `fork`.
pub(crate) fn run<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output>, Produced>(
    threads: usize,
    new_worker: impl Fn() -> Worker + Sync,
    consume: impl FnMut(Output) -> Result<()>,
    produce: impl FnOnce(&mut dyn FnMut(Job) -> Result<()>) -> Result<Produced>,
) -> Result<Produced> {
    run_watched(threads, || Ok(()), new_worker, consume, produce)
}

/// As [`run`], for jobs that may be long: the calling thread calls `watch` now and then while it waits.
pub(crate) fn run_watched<Job: Send, Output: Send, Worker: FnMut(Job) -> Result<Output>, Produced>(
    threads: usize,
    watch: impl Fn() -> Result<()>,
    new_worker: impl Fn() -> Worker + Sync,
    mut consume: impl FnMut(Output) -> Result<()>,
    produce: impl FnOnce(&mut dyn FnMut(Job) -> Result<()>) -> Result<Produced>,
) -> Result<Produced> {
    if threads <= 1 {
        let mut worker = new_worker();
        return produce(&mut |job| consume(worker(job)?));
    }
    let (jobs, queue) = mpsc::channel::<(Job, SyncSender<Result<Output>>)>();
    let (queue, is_abandoned) = (Mutex::new(Some(queue)), AtomicBool::new(false));
    let serve = || {
        let _closer = CloseOnPanic(&queue);
        let mut worker = new_worker();
        let next = || queue.lock().ok()?.as_ref()?.recv().ok();
        while let Some((job, reply)) = next().filter(|_| !is_abandoned.load(Ordering::Relaxed)) {
            // The receiver is gone only after an error elsewhere.
            let _ = reply.send(worker(job));
        }
    };
    std::thread::scope(|scope| {
        let jobs = jobs;
        let mut waiting: VecDeque<Receiver<Result<Output>>> = VecDeque::new();
        let mut own_worker = None;
        let mut collect = |reply: Receiver<Result<Output>>| loop {
            if let Ok(output) = reply.try_recv() {
                return consume(output?);
            }
            // A thread that holds the lock for long is waiting on an empty queue.
            if let Some((job, reply)) = queue.try_lock().ok().and_then(|queue| queue.as_ref()?.try_recv().ok()) {
                let _ = reply.send(own_worker.get_or_insert_with(&new_worker)(job));
                continue;
            }
            match reply.recv_timeout(WATCH_INTERVAL) {
                Ok(output) => return consume(output?),
                Err(RecvTimeoutError::Timeout) => watch()?,
                // Only when a worker panics, which the scope then passes on.
                Err(RecvTimeoutError::Disconnected) => return Err(ErrorKind::Cancelled.into()),
            }
        };
        let mut started = 1;
        let outcome = produce(&mut |job| {
            if started < threads {
                started += 1;
                scope.spawn(serve);
            }
            let (reply, receiver) = mpsc::sync_channel(1);
            let _ = jobs.send((job, reply));
            waiting.push_back(receiver);
            let excess = waiting.len().saturating_sub(threads * JOBS_IN_FLIGHT_PER_THREAD);
            waiting.drain(..excess).try_for_each(&mut collect)
        });
        let outcome = outcome.and_then(|produced| waiting.drain(..).try_for_each(&mut collect).map(|()| produced));
        is_abandoned.store(true, Ordering::Relaxed);
        outcome
    })
}

/// Drops the queued jobs when a worker panics, so that the caller does not wait for them for ever.
struct CloseOnPanic<'a, T>(&'a Mutex<Option<T>>);

impl<T> Drop for CloseOnPanic<'_, T> {
    fn drop(&mut self) {
        if std::thread::panicking()
            && let Ok(mut queue) = self.0.lock()
        {
            *queue = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    fn squares(threads: usize, fail_at: u64) -> (Result<()>, Vec<u64>) {
        let mut seen = Vec::new();
        let worker = || move |job: u64| if job == fail_at { Err(Error::argument("no")) } else { Ok(job * job) };
        let consume = |square| {
            seen.push(square);
            Ok(())
        };
        (run(threads, worker, consume, |submit| (0..500).try_for_each(submit)), seen)
    }

    #[test]
    fn the_caller_keeps_watch_while_a_job_runs() {
        let is_seen = AtomicBool::new(false);
        let watch = || {
            is_seen.store(true, Ordering::Relaxed);
            Err(Error::argument("stop"))
        };
        let wait_for = |flag: &AtomicBool| {
            while !flag.load(Ordering::Relaxed) {
                std::thread::yield_now();
            }
            Ok(())
        };
        let is_taken = AtomicBool::new(false);
        let endless = |()| {
            is_taken.store(true, Ordering::Relaxed);
            wait_for(&is_seen)
        };
        let outcome = run_watched(2, watch, || endless, Ok, |submit| submit(()).and_then(|()| wait_for(&is_taken)));
        assert_eq!(outcome.unwrap_err().to_string(), "stop");
    }

    #[test]
    fn results_keep_their_order_and_stop_at_the_first_error() {
        for threads in [1, 2, 7] {
            let (outcome, seen) = squares(threads, u64::MAX);
            assert!(outcome.is_ok());
            assert_eq!(seen, (0..500).map(|job| job * job).collect::<Vec<_>>());
            let (outcome, seen) = squares(threads, 123);
            assert_eq!((outcome.unwrap_err().to_string().as_str(), seen.len()), ("no", 123));
        }
    }
}
