//! Groups an axis's steps into days, weeks, months, seasons or years.

use std::ops::Range;

use super::TimeAxis;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS, Time};

/// The periods into which steps are pooled, in the series' own calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Per {
    /// From midnight.
    Day,
    /// From Monday.
    Week,
    /// From its first day.
    Month,
    /// Three months from December, March, June or September.
    Season,
    /// From 1 January.
    Year,
    /// All the steps that are chosen.
    All,
}

impl Per {
    pub(crate) const WORDS: [(&str, Self); 6] = [
        ("day", Self::Day),
        ("week", Self::Week),
        ("month", Self::Month),
        ("season", Self::Season),
        ("year", Self::Year),
        ("all", Self::All),
    ];

    /// Its word, such as `month`.
    pub fn name(self) -> &'static str {
        Self::WORDS.iter().find(|(_, per)| *per == self).map_or("", |(word, _)| word)
    }

    /// The period that holds a time. `None` for one with no ends.
    pub(crate) fn around(self, time: Time) -> Option<StepTime> {
        let midnight = time.plus(-i64::from(time.second_of_day()));
        let months = |back: u8, count: i64| {
            let start = time.month_start(-i64::from(back))?;
            Some(StepTime::lasting(start, start.month_start(count)?.seconds() - start.seconds()))
        };
        match self {
            Self::Day => Some(StepTime::lasting(midnight, DAY_SECONDS)),
            Self::Week => {
                // That of 1 January 1970, from 0 for Monday. The calendars of models have the weekdays that cftime gives them.
                let first_weekday = match time.calendar() {
                    Calendar::Standard | Calendar::ProlepticGregorian | Calendar::NoLeap => 3,
                    Calendar::Julian | Calendar::Day360 => 2,
                    Calendar::AllLeap => 6,
                };
                let weekday = (time.seconds().div_euclid(DAY_SECONDS) + first_weekday).rem_euclid(7);
                Some(StepTime::lasting(midnight.plus(-weekday * DAY_SECONDS), 7 * DAY_SECONDS))
            }
            Self::Month => months(0, 1),
            Self::Season => months(time.date().1 % 3, 3),
            Self::Year => months(time.date().1 - 1, 12),
            Self::All => None,
        }
    }
}

impl TimeAxis {
    /// A step's time as the calendar on the wall shows it where the series has its days.
    pub fn local_time(&self, step: usize) -> Time {
        self.steps[step].time.plus(self.zone_of_days())
    }

    /// The periods that have any of these steps, each with its own.
    pub fn periods(&self, steps: Range<usize>, per: Per) -> Vec<(StepTime, Range<usize>)> {
        let mut periods = Vec::new();
        let mut start = steps.start;
        while start < steps.end {
            let period = per.around(self.local_time(start));
            let is_later = |&step: &usize| period.is_some_and(|own| !own.holds(self.local_time(step).seconds()));
            let end = (start + 1..steps.end).find(is_later).unwrap_or(steps.end);
            periods.push((period.unwrap_or(self.steps[start]), start..end));
            start = end;
        }
        periods
    }

    /// The axis with a step for each of some of its [periods](Self::periods). `None` if there are none.
    pub fn of_periods(&self, periods: &[(StepTime, Range<usize>)]) -> Option<Self> {
        let ((_, first), (_, last)) = periods.first().zip(periods.last())?;
        let is_cut = [self.is_cut[0] || first.start > 0, self.is_cut[1] || last.end < self.steps.len()];
        Some(Self { is_cut, ..Self::new(periods.iter().map(|(period, _)| *period).collect(), 0)? })
    }

    /// Those of `periods` in which the series lacks a step. What a choice of times has left out is not lacking.
    pub fn incomplete(&self, periods: &[(StepTime, Range<usize>)]) -> Vec<StepTime> {
        let second = |step: usize| self.steps[step].time.seconds();
        let mut intervals: Vec<i64> = (1..self.steps.len()).map(|step| second(step) - second(step - 1)).collect();
        intervals.sort_unstable();
        let usual = intervals.get(intervals.len().saturating_sub(1) / 2).copied().unwrap_or(self.steps[0].length());
        let is_gap = |interval: i64| 2 * interval > 3 * usual;
        // Scenes come when they come, so a long wait for one is no gap.
        let is_regular = 4 * intervals.iter().filter(|&&interval| is_gap(interval)).count() <= intervals.len();
        let has_gap_after = |step: usize| match self.steps.get(step + 1) {
            Some(next) => is_regular && is_gap(next.time.seconds() - second(step)),
            None => !self.is_cut[1],
        };
        // When the step before and the step after would be.
        let neighbours = |step: usize| {
            let own = self.steps[step];
            let Range { start, end } = own.period();
            let is_spaced = own.is_stamped_at_end() || 10 * own.length() < 9 * usual;
            let seconds = if is_spaced {
                [second(step) - usual, second(step) + usual]
            } else {
                [start.seconds() - 1, end.seconds()]
            };
            seconds.map(|second| second + self.zone_of_days())
        };
        let lacks_part = |(period, steps): &&(StepTime, Range<usize>)| {
            let has_gap_before = steps.start.checked_sub(1).map_or(!self.is_cut[0], has_gap_after);
            (has_gap_before && period.holds(neighbours(steps.start)[0]))
                || steps.clone().any(|step| has_gap_after(step) && period.holds(neighbours(step)[1]))
        };
        periods.iter().filter(|_| usual > 0).filter(lacks_part).map(|(period, _)| *period).collect()
    }

    /// The steps whose times lie in some seconds of its own calendar, and whether the series has all of those.
    pub(super) fn within(&self, seconds: Range<i64>) -> (Range<usize>, bool) {
        let [start, end] =
            [seconds.start, seconds.end].map(|end| self.steps.partition_point(|step| step.time.seconds() < end));
        let [first, last] = [0, self.steps.len() - 1].map(|step| self.steps[step].time.seconds());
        let step = self.resolution.max(1);
        (start..end, seconds.start > first - step && seconds.end <= last + step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(calendar: Calendar, year: i64, month: u8, day: u8) -> Time {
        Time::new(calendar, year, month, day, 0).unwrap()
    }

    #[test]
    fn periods_start_where_people_expect() {
        let start = |per: Per, time: Time| per.around(time.plus(3600)).unwrap().time.to_string();
        let sunday = day(Calendar::Standard, 2021, 2, 28);
        let starts = [Per::Day, Per::Week, Per::Month, Per::Season, Per::Year].map(|per| start(per, sunday));
        assert_eq!(starts, ["2021-02-28", "2021-02-22", "2021-02-01", "2020-12-01", "2021-01-01"]);
        assert_eq!(start(Per::Week, day(Calendar::Julian, 2021, 2, 15)), "2021-02-09");
        assert_eq!(Per::Month.around(day(Calendar::Day360, 2001, 2, 30)).unwrap().length(), 30 * DAY_SECONDS);
    }

    #[test]
    fn a_period_is_incomplete_where_the_series_starts_late_ends_early_or_has_a_gap() {
        let first = day(Calendar::Standard, 2020, 1, 2);
        let days = (0..140).filter(|&day| day != 70).map(|day| first.plus(day * DAY_SECONDS + 43_200));
        let axis = TimeAxis::of_times(days).unwrap();
        let months = |axis: &TimeAxis| {
            let incomplete = axis.incomplete(&axis.periods(0..axis.steps.len(), Per::Month));
            Vec::from_iter(incomplete.iter().map(|month| month.time.date().1))
        };
        let days_of = |steps| axis.of_periods(&axis.periods(steps, Per::Day)).unwrap();
        assert_eq!(
            [months(&axis), months(&days_of(5..139)), months(&days_of(5..130))],
            [&[1, 3, 5][..], &[3, 5], &[3]]
        );

        let whole = TimeAxis::of_times((0..24).filter_map(|month| first.month_start(month))).unwrap();
        assert_eq!(whole.incomplete(&whole.periods(0..24, Per::Year)), []);
    }
}
