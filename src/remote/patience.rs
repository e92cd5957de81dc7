//! How long a request is waited for, and when it is tried again.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use super::fault::Fault;
use crate::model::error::{Error, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_TIMEOUT_SECONDS: f64 = 86_400.0;
/// A transfer that makes no headway is given up after this many time-outs' time, or this many tries.
const MOST_TIMEOUTS: u32 = 3;
const MOST_TRIES: u32 = 8;
const HEADWAY_BYTES: u64 = 16 << 10;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// How long a transfer waits in all because the server asks it to, unless it makes headway in between.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// How long a server may be silent.
pub(super) fn timeout() -> Result<Duration> {
    let Some(text) = std::env::var_os("K2_REMOTE_TIMEOUT").filter(|text| !text.is_empty()) else {
        return Ok(DEFAULT_TIMEOUT);
    };
    match text.to_string_lossy().trim().parse() {
        Ok(seconds @ 0.001..=MOST_TIMEOUT_SECONDS) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(Error::argument(format!(
            "K2_REMOTE_TIMEOUT is {text:?}; give seconds, from 0.001 to {MOST_TIMEOUT_SECONDS}"
        ))),
    }
}

/// One transfer's record since it last made headway.
pub(super) struct Patience {
    limit: Duration,
    since: Instant,
    furthest: u64,
    failures: u32,
    /// At the server's own request.
    waited: Duration,
}

impl Patience {
    pub fn new(timeout: Duration) -> Self {
        Self { limit: timeout * MOST_TIMEOUTS, since: Instant::now(), furthest: 0, failures: 0, waited: Duration::ZERO }
    }

    /// Leaves out of the record a time in which the transfer was held back.
    pub fn excuse(&mut self, held_back: Duration) {
        self.since += held_back;
    }

    /// Notes how many bytes the transfer has now. A mere trickle counts as silence.
    pub fn note(&mut self, received: u64) -> Result<(), Fault> {
        if received >= self.furthest + HEADWAY_BYTES {
            *self = Self { since: Instant::now(), furthest: received, failures: 0, waited: Duration::ZERO, ..*self };
        }
        if self.since.elapsed() > self.limit { Err(Fault::Silent) } else { Ok(()) }
    }

    /// How long to wait before the next try, if there is to be one: as the server asks, or else by exponential back-off
    /// with jitter.
    pub fn pause_after(&mut self, fault: &Fault) -> Option<Duration> {
        if let Some(asked) = fault.asked_wait() {
            self.waited = self.waited.saturating_add(asked);
            return (self.waited <= LONGEST_WAIT).then_some(asked);
        }
        let jitter = (RandomState::new().hash_one(()) % 512) as f64 / 1024.0;
        let pause = (FIRST_PAUSE * (1 << self.failures)).mul_f64(0.75 + jitter);
        self.failures += 1;
        let has_time = pause < self.limit.saturating_sub(self.since.elapsed());
        (fault.may_pass() && self.failures < MOST_TRIES && has_time).then_some(pause)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pauses(patience: &mut Patience, fault: &Fault) -> Vec<Duration> {
        std::iter::from_fn(|| patience.pause_after(fault)).collect()
    }

    #[test]
    fn pauses_grow_and_end_unless_there_is_headway() {
        let mut patience = Patience::new(Duration::from_secs(1000));
        let first = pauses(&mut patience, &Fault::Cut);
        assert!(first.len() == MOST_TRIES as usize - 1 && first.is_sorted());
        patience.note(HEADWAY_BYTES).unwrap();
        assert_eq!(pauses(&mut patience, &Fault::Silent).len(), first.len());
    }

    #[test]
    fn a_server_may_ask_for_a_longer_pause_within_the_limit() {
        let busy = |seconds| Fault::Busy { status: 429, retry_after: Some(Duration::from_secs(seconds)) };
        let mut patience = Patience::new(Duration::from_secs(1000));
        assert_eq!(patience.pause_after(&busy(7)), Some(Duration::from_secs(7)));
        assert_eq!(pauses(&mut patience, &busy(10)).len(), 29);
        assert_eq!(patience.pause_after(&busy(u64::MAX)), None);
        assert_eq!(patience.pause_after(&Fault::Forbidden(403)), None);
    }
}
