//! Tells yearly, monthly and daily series by their times.

use std::ops::RangeInclusive;

use crate::model::step_time::StepTime;
use crate::model::time::{DAY_SECONDS, Period, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cadence {
    Year,
    Month,
    Day,
}

impl Cadence {
    pub const ALL: [Self; 3] = [Self::Year, Self::Month, Self::Day];

    /// The steps that lie closest together tell it, so a series may have gaps. `intervals` are sorted.
    pub fn of(steps: &[StepTime], intervals: &[i64], zone_seconds: i64) -> Option<Self> {
        let least = intervals.first()?;
        let cadence = Self::ALL.into_iter().find(|cadence| cadence.intervals().contains(least))?;
        let periods: Vec<_> = steps.iter().map(|step| cadence.around(step.time, zone_seconds)).collect();
        let are_apart = periods.array_windows().all(|[earlier, later]| !earlier.holds(later.time.seconds()));
        // Two scenes may be a month apart by chance. In a monthly series most are, or all are on one day of the month.
        let is_usual = cadence.intervals().contains(&intervals[(intervals.len() - 1) / 2]);
        let offset = |step: &StepTime| step.time.seconds() - step.period().start.seconds();
        let are_in_step = || periods.iter().all(|step| (offset(step) - offset(&periods[0])).abs() <= 2 * DAY_SECONDS);
        (are_apart && (is_usual || are_in_step())).then_some(cadence)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Year => "year",
            Self::Month => "month",
            Self::Day => "day",
        }
    }

    /// The seconds from one step to the next, in any calendar and with stamps that wander a little.
    fn intervals(self) -> RangeInclusive<i64> {
        match self {
            Self::Year => 359 * DAY_SECONDS..=367 * DAY_SECONDS,
            Self::Month => 27 * DAY_SECONDS..=32 * DAY_SECONDS,
            Self::Day => DAY_SECONDS * 9 / 10..=DAY_SECONDS * 11 / 10,
        }
    }

    pub fn shortest_interval(self) -> i64 {
        *self.intervals().start()
    }

    /// A step at `time` that lasts the year, month or day which that is in, in a zone.
    pub fn around(self, time: Time, zone_seconds: i64) -> StepTime {
        let local = time.plus(zone_seconds);
        let whole = match self {
            Self::Year => Period::from(local).widened(1).step(time.calendar()),
            Self::Month => Period::from(local).widened(2).step(time.calendar()),
            Self::Day => Some(StepTime::lasting(local.plus(-i64::from(local.second_of_day())), DAY_SECONDS)),
        };
        let step = whole.and_then(|whole| StepTime::within(time, &whole.moved(-zone_seconds).period()));
        step.unwrap_or(StepTime::instant(time))
    }
}
