//! When one step of a series is: its time, and the period that it lasts.

use std::ops::Range;

use super::time::{Calendar, DAY_SECONDS, Time};

/// A step lasts from its start up to, but not including, its end. One that ends as it starts is an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StepTime {
    /// The time that rows give. It lies in the period, or at its end.
    pub time: Time,
    /// In the seconds of the time's calendar.
    start: i64,
    end: i64,
}

impl StepTime {
    pub fn instant(time: Time) -> Self {
        Self { time, start: time.seconds(), end: time.seconds() }
    }

    /// One that is dated by its start.
    pub fn lasting(start: Time, seconds: i64) -> Self {
        Self { end: start.plus(seconds.max(0)).seconds(), ..Self::instant(start) }
    }

    /// `None` unless the period is in the time's calendar, and the time lies in it or at its end.
    pub fn within(time: Time, period: &Range<Time>) -> Option<Self> {
        // Times sort by their calendar first.
        (period.start..=period.end).contains(&time).then_some(())?;
        let step = Self { time, start: period.start.seconds(), end: period.end.seconds() };
        (period.start.calendar() == period.end.calendar()).then_some(step)
    }

    /// For an instant, an empty range at its time.
    pub fn period(self) -> Range<Time> {
        let at = |seconds: i64| self.time.plus(seconds - self.time.seconds());
        at(self.start)..at(self.end)
    }

    /// The seconds that it lasts.
    pub fn length(self) -> i64 {
        self.end - self.start
    }

    pub fn is_instant(self) -> bool {
        self.length() == 0
    }

    /// Whether its period holds a second of its own calendar.
    pub fn holds(self, second: i64) -> bool {
        (self.start..self.end).contains(&second)
    }

    /// Whether all of its period lies in that of `outer`.
    pub fn lies_within(self, outer: Self) -> bool {
        outer.start <= self.start && self.end <= outer.end
    }

    /// Whether `next` starts by the time that it ends.
    pub fn reaches(self, next: Self) -> bool {
        !self.is_instant() && self.end >= next.start
    }

    pub fn is_stamped_at_end(self) -> bool {
        !self.is_instant() && self.time.seconds() == self.end
    }

    pub fn dated_by_start(self) -> Self {
        Self { time: self.period().start, ..self }
    }

    pub fn dated_by_end(self) -> Self {
        Self { time: self.period().end, ..self }
    }

    pub fn moved(self, seconds: i64) -> Self {
        let Range { start, end } = self.period();
        Self { time: self.time.plus(seconds), start: start.plus(seconds).seconds(), end: end.plus(seconds).seconds() }
    }

    /// The same dates in another calendar, if that has its time.
    pub fn in_calendar(self, calendar: Calendar) -> Option<Self> {
        let time = self.time.in_calendar(calendar)?;
        let Range { start, end } = self.period();
        let by_length = Self { time, ..self.moved(time.seconds() - self.time.seconds()) };
        // A month stays that month, whatever its length there. A day stays one day, whichever date follows it.
        let by_dates = || Self::within(time, &(start.in_calendar(calendar)?..end.in_calendar(calendar)?));
        Some((self.length() > DAY_SECONDS).then(by_dates).flatten().unwrap_or(by_length))
    }
}
