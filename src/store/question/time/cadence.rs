//! Which step of a series a date belongs to.

use crate::model::time::{DAY_SECONDS, Period, Time};

/// How many of a date's fields a step stands for.
const YEARLY: usize = 1;
const MONTHLY: usize = 2;
const DAILY: usize = 3;

pub(super) struct Cadence<'t> {
    /// They rise, and there is one at least.
    times: &'t [Time],
    /// `None` where a date takes the nearest step.
    fields: Option<usize>,
}

impl<'t> Cadence<'t> {
    /// The steps that lie closest together tell it, so a series may have gaps.
    pub fn of(times: &'t [Time]) -> Self {
        let least_gap = times.array_windows().map(|[earlier, later]| later.seconds() - earlier.seconds()).min();
        let fields = match least_gap.map_or(1.0, |seconds| seconds as f64 / DAY_SECONDS as f64) {
            0.9..=1.1 => Some(DAILY),
            27.0..=32.0 => Some(MONTHLY),
            359.0..=367.0 => Some(YEARLY),
            _ => None,
        };
        let are_apart = |&fields: &usize| {
            times.array_windows().all(|&[earlier, later]| Period::from(earlier).widened(fields).place_of(later).is_gt())
        };
        Self { times, fields: fields.filter(are_apart) }
    }

    /// Whether a date says enough to choose a step: a year alone does not choose a day.
    pub fn is_told_by(&self, date: Period) -> bool {
        date.written() >= self.fields.unwrap_or(DAILY) || (self.fields.is_none() && self.is_sparser_than(date))
    }

    /// Whether a whole year or month is short beside the time between steps.
    fn is_sparser_than(&self, date: Period) -> bool {
        let days = if date.written() == YEARLY { 366 } else { 31 };
        self.times.array_windows().all(|[earlier, later]| later.seconds() - earlier.seconds() > days * DAY_SECONDS)
    }

    /// The step of the same year, month or day, or else the nearest; `None` outside the series.
    pub fn step_at(&self, date: Period) -> Option<usize> {
        let date = date.in_utc();
        if let Some(fields) = self.fields {
            let period = date.widened(fields);
            let step = self.times.partition_point(|&time| period.place_of(time).is_lt());
            return self.times.get(step).filter(|&&time| period.place_of(time).is_eq()).map(|_| step);
        }
        let next = self.times.partition_point(|&time| date.place_of(time).is_lt());
        let later = *self.times.get(next)?;
        if next == 0 {
            return date.place_of(later).is_eq().then_some(0);
        }
        let seconds = date.nearest_start(later.calendar())?.seconds();
        let is_earlier_nearer = seconds - self.times[next - 1].seconds() <= later.seconds() - seconds;
        Some(if is_earlier_nearer && date.place_of(later).is_ne() { next - 1 } else { next })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time::Calendar;

    fn step(times: &[&str], date: &str) -> Option<usize> {
        let period = |text: &str| Period::parse(text).unwrap();
        let times: Vec<_> = times.iter().map(|text| period(text).start(Calendar::NoLeap).unwrap()).collect();
        let cadence = Cadence::of(&times);
        cadence.step_at(period(date)).filter(|_| cadence.is_told_by(period(date)))
    }

    #[test]
    fn a_date_takes_its_own_year_month_or_day() {
        let years = ["2001-07-02", "2002-07-02", "2004-07-02"];
        assert_eq!(
            ["2001", "2002-12-31", "2003-07-02", "2005"].map(|date| step(&years, date)),
            [Some(0), Some(1), None, None]
        );
        let months = ["2020-01-01", "2020-02-01", "2020-03-01"];
        assert_eq!(
            ["2020-01-31", "2020-02-29", "2020-03-31", "2020"].map(|date| step(&months, date)),
            [Some(0), Some(1), Some(2), None]
        );
        let days = ["2020-01-01T12", "2020-01-02T12"];
        let dates = ["2020-01-01T23:59", "2020-01-02T01:00+02:00", "2020-01-02", "2020-01-03"];
        assert_eq!(dates.map(|date| step(&days, date)), [Some(0), Some(0), Some(1), None]);
    }

    #[test]
    fn in_any_other_series_it_takes_the_nearest_step() {
        let hours = ["2020-01-01T00", "2020-01-01T06", "2020-01-01T12"];
        let dates = ["2019-12-31T23", "2020-01-01", "2020-01-01T03:00", "2020-01-01T03:01", "2020-01-01T12:00:01"];
        assert_eq!(dates.map(|date| step(&hours, date)), [None, Some(0), Some(0), Some(1), None]);
        assert_eq!(step(&["2020-02-20", "2020-02-27", "2020-03-06"], "2020-02-29"), Some(1));
        assert_eq!(step(&["2000", "2005", "2010"], "2004"), Some(1));
    }
}
