//! Holds back the requests to a host while it asks for patience.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::errand::Errand;
use crate::model::error::Result;
use crate::support::locked;
use crate::support::pipeline::WATCH_INTERVAL;

/// However many files and threads want more.
const MOST_UNDER_WAY: usize = 64;
/// After this many requests that were not turned away, one more may be under way at once.
const SUCCESSES_PER_STEP: u32 = 8;
/// A wait is announced only if it ends this long after the last one that was.
const ANNOUNCEMENT_GAP: Duration = Duration::from_secs(10);

/// Halves the requests under way when the server turns one away, and lets them grow again slowly, as TCP does.
#[derive(Default)]
pub(super) struct Throttle {
    state: Mutex<State>,
    turn_ended: Condvar,
}

#[derive(Default)]
struct State {
    /// The child of a fork has none of its parent's requests under way.
    process: u32,
    under_way: usize,
    /// `None` until the server has turned a request away.
    most_under_way: Option<usize>,
    successes: u32,
    closed_until: Option<Instant>,
    announced_until: Option<Instant>,
}

impl State {
    fn is_open(&self) -> bool {
        self.under_way < self.most_under_way.map_or(MOST_UNDER_WAY, |most| most.min(MOST_UNDER_WAY))
            && self.closed_until.is_none_or(|end| end <= Instant::now())
    }
}

/// The right to have one request under way.
pub(super) struct Turn<'t>(&'t Throttle);

impl Throttle {
    fn state(&self) -> MutexGuard<'_, State> {
        locked(&self.state)
    }

    pub fn wait_for_turn(&self, errand: &Errand) -> Result<Turn<'_>> {
        let mut state = self.state();
        if state.process != std::process::id() {
            *state = State { process: std::process::id(), under_way: 0, ..*state };
        }
        while !state.is_open() {
            errand.check()?;
            state = self.turn_ended.wait_timeout(state, WATCH_INTERVAL).unwrap_or_else(PoisonError::into_inner).0;
        }
        state.under_way += 1;
        Ok(Turn(self))
    }

    /// Lets no request start for this long. Says whether that is news to the user.
    pub fn close_for(&self, pause: Duration) -> bool {
        let end = Instant::now() + pause;
        let mut state = self.state();
        state.closed_until = state.closed_until.max(Some(end));
        let is_news = state.announced_until.is_none_or(|announced| end > announced + ANNOUNCEMENT_GAP);
        if is_news {
            state.announced_until = Some(end);
        }
        is_news
    }
}

impl Turn<'_> {
    pub fn end(self, was_turned_away: bool) {
        let mut state = self.0.state();
        if was_turned_away {
            let most = state.most_under_way.map_or(state.under_way, |most| most.min(state.under_way));
            state.most_under_way = Some((most / 2).max(1));
            state.successes = 0;
        } else if let Some(most) = state.most_under_way {
            state.successes = (state.successes + 1) % SUCCESSES_PER_STEP;
            state.most_under_way = Some(most + usize::from(state.successes == 0));
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.state().under_way -= 1;
        self.0.turn_ended.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As many turns as can be had without waiting.
    fn all_turns(throttle: &Throttle) -> Vec<Turn<'_>> {
        let turn = || throttle.state().is_open().then_some(());
        std::iter::from_fn(turn).take(16).map(|()| throttle.wait_for_turn(&Errand::default()).unwrap()).collect()
    }

    #[test]
    fn requests_at_once_halve_when_one_is_turned_away_and_then_grow() {
        let throttle = Throttle::default();
        let mut turns = all_turns(&throttle);
        assert_eq!(turns.len(), 16);
        turns.pop().unwrap().end(true);
        drop(turns);
        let turns = all_turns(&throttle);
        assert_eq!(turns.len(), 8);
        turns.into_iter().for_each(|turn| turn.end(false));
        assert_eq!(all_turns(&throttle).len(), 9);
    }

    #[test]
    fn a_wait_holds_every_request_and_is_announced_once() {
        let throttle = Throttle::default();
        let hour = Duration::from_secs(3600);
        assert!(throttle.close_for(hour) && !throttle.close_for(hour) && throttle.close_for(2 * hour));
        assert!(all_turns(&throttle).is_empty());
    }
}
