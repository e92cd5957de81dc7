//! Runs jobs on several threads and hands their results back in order.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use crate::model::error::{ErrorKind, Result};
use crate::model::monitor::Monitor;

/// Enough to ride out a slow job, and few enough to bound memory.
const JOBS_IN_FLIGHT_PER_THREAD: usize = 8;
/// How often a thread that waits asks whether to go on.
pub(crate) const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// `threads`, or the number of cores when that is 0.
pub(crate) fn thread_count(threads: usize) -> usize {
    const MOST: usize = 1024;
    if threads == 0 { thread::available_parallelism().map_or(1, usize::from) } else { threads.min(MOST) }
}

/// This thread's share of [`thread_count`], for work within a job whose fellows may start threads too.
pub(crate) fn share_of_threads(threads: usize) -> usize {
    (thread_count(threads) / FELLOWS.get()).max(1)
}

/// Runs a job as one of this many that run at once.
fn among<T>(fellows: usize, job: impl FnOnce() -> T) -> T {
    let before = FELLOWS.replace(fellows);
    let output = job();
    FELLOWS.set(before);
    output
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
    let queue = Mutex::new(Some(queue));
    let team = Arc::new(Team::default());
    let fellows = FELLOWS.get().saturating_mul(threads);
    let serve = || {
        let _closer = CloseOnPanic(&queue);
        TEAM.set(Some(team.clone()));
        let mut worker = new_worker();
        let next_job = || queue.lock().ok()?.as_ref()?.recv().ok();
        while let Some((job, reply)) = next_job()
            && !team.is_abandoned.load(Relaxed)
        {
            // The receiver is gone only after an error elsewhere.
            let _ = reply.send(among(fellows, || worker(job)));
        }
    };
    // A thread that holds the lock for long is waiting on an empty queue.
    let spare_job = || queue.try_lock().ok()?.as_ref()?.try_recv().ok();
    thread::scope(|scope| {
        // Moved in, so that the queue closes before the scope waits for its threads.
        let jobs = jobs;
        let mut own_worker = None;
        let mut collect = |reply: Receiver<Result<Output>>| loop {
            if let Ok(output) = reply.try_recv() {
                return consume(output?);
            }
            if let Some((job, reply)) = spare_job() {
                let worker = own_worker.get_or_insert_with(&new_worker);
                let output = among(fellows, || worker(job));
                // The observer may say so only once, and an earlier job may be waiting still.
                if output.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Cancelled)) {
                    return output.map(drop);
                }
                let _ = reply.send(output);
                continue;
            }
            match reply.recv_timeout(WATCH_INTERVAL) {
                Ok(output) => return consume(output?),
                Err(RecvTimeoutError::Timeout) => {
                    watch()?;
                    team.check_for_helpers()?;
                }
                // Only when a worker panics, which the scope then passes on.
                Err(RecvTimeoutError::Disconnected) => return Err(ErrorKind::Cancelled.into()),
            }
        };
        let mut helpers_wanted = threads - 1;
        let mut waiting = VecDeque::new();
        let outcome = produce(&mut |job| {
            if helpers_wanted > 0 {
                // Where the system has no thread to give, those that run take all the jobs.
                let has_started = thread::Builder::new().spawn_scoped(scope, serve).is_ok();
                helpers_wanted = if has_started { helpers_wanted - 1 } else { 0 };
            }
            let (reply, receiver) = mpsc::sync_channel(1);
            let _ = jobs.send((job, reply));
            waiting.push_back(receiver);
            let excess = waiting.len().saturating_sub(threads * JOBS_IN_FLIGHT_PER_THREAD);
            waiting.drain(..excess).try_for_each(&mut collect)
        });
        let outcome = outcome.and_then(|produced| waiting.drain(..).try_for_each(&mut collect).map(|()| produced));
        team.is_abandoned.store(true, Relaxed);
        outcome
    })
}

/// What the threads of one run share.
#[derive(Default)]
struct Team {
    is_abandoned: AtomicBool,
    /// What a helper that had to wait would have asked, had it been the thread that started the work.
    monitor: OnceLock<Monitor>,
}

thread_local! {
    /// The run that this thread was started for.
    static TEAM: RefCell<Option<Arc<Team>>> = const { RefCell::new(None) };
    /// How many jobs run at once, with the one that this thread is in.
    static FELLOWS: Cell<usize> = const { Cell::new(1) };
}

impl Team {
    fn check_for_helpers(&self) -> Result<()> {
        self.monitor.get().map_or(Ok(()), check_while_waiting)
    }
}

/// Whether the work is cancelled, for any thread to ask while it waits on something slow, such as a server.
///
/// Only the thread that started the work may ask the observer, so a helper has that thread ask for it.
pub(crate) fn check_while_waiting(monitor: &Monitor) -> Result<()> {
    let Some(team) = TEAM.with_borrow(Clone::clone) else { return monitor.check() };
    team.monitor.get_or_init(|| monitor.clone());
    if team.is_abandoned.load(Relaxed) { Err(ErrorKind::Cancelled.into()) } else { Ok(()) }
}

/// Drops the queued jobs when a worker panics, so that the caller does not wait for them for ever.
struct CloseOnPanic<'a, T>(&'a Mutex<Option<T>>);

impl<T> Drop for CloseOnPanic<'_, T> {
    fn drop(&mut self) {
        if thread::panicking()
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
            is_seen.store(true, Relaxed);
            Err(Error::argument("stop"))
        };
        let wait_for = |flag: &AtomicBool| {
            while !flag.load(Relaxed) {
                thread::yield_now();
            }
            Ok(())
        };
        let is_taken = AtomicBool::new(false);
        let endless = |()| {
            is_taken.store(true, Relaxed);
            wait_for(&is_seen)
        };
        let outcome = run_watched(2, watch, || endless, Ok, |submit| submit(()).and_then(|()| wait_for(&is_taken)));
        assert_eq!(outcome.unwrap_err().to_string(), "stop");
    }

    #[test]
    fn a_helper_that_waits_is_cancelled_through_the_caller() {
        struct Impatient(thread::ThreadId);
        impl crate::Observer for Impatient {
            fn is_cancelled(&self) -> bool {
                assert_eq!(thread::current().id(), self.0);
                true
            }
        }
        let monitor = Monitor::new(Arc::new(Impatient(thread::current().id())));
        let is_taken = AtomicBool::new(false);
        let endless = |()| -> Result<()> {
            is_taken.store(true, Relaxed);
            loop {
                check_while_waiting(&monitor)?;
                thread::yield_now();
            }
        };
        let produce = |submit: &mut dyn FnMut(()) -> Result<()>| {
            submit(())?;
            while !is_taken.load(Relaxed) {
                thread::yield_now();
            }
            Ok(())
        };
        assert!(matches!(run(2, || endless, Ok, produce).unwrap_err().kind(), ErrorKind::Cancelled));
    }

    #[test]
    fn jobs_share_the_threads_that_they_may_start() {
        let mut shares = Vec::new();
        let consume = |share| {
            shares.push(share);
            Ok(())
        };
        run(3, || |()| Ok(share_of_threads(12)), consume, |submit| (0..50).try_for_each(|_| submit(()))).unwrap();
        assert_eq!((shares, share_of_threads(12)), (vec![4; 50], 12));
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
