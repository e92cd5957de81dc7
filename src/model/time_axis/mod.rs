//! The time axis of a series as plain data: how long each step lasts, and which step goes with a date.
//!
//! A source's `SeriesSpec` and a stored series both give one, so every question follows the same rules.

mod cadence;
mod periods;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::cadence::Cadence;
pub use self::periods::Per;
use super::duration;
use super::step_time::StepTime;
use super::time::{Calendar, DAY_SECONDS, Period, Time, TimeSelection};

/// A day that a change of the clocks has shortened is still a day.
const SHORTEST_DAY: i64 = DAY_SECONDS * 9 / 10;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TimeAxis {
    /// They rise, in one calendar, and there is one at least.
    steps: Vec<StepTime>,
    /// How far the days of its files are ahead of UTC. Times themselves are always in UTC.
    zone_seconds: i64,
    /// How far from a step's time a date may be by default; `None` where periods follow each other end to end.
    reach: Option<i64>,
    /// The seconds that one step stands for: the usual period, or the least interval where that is longer.
    resolution: i64,
    is_subdaily: bool,
    /// Whether it starts, and whether it ends, where it does because it was made of some chosen steps of another.
    is_cut: [bool; 2],
}

/// Why a step of the values has none in another series.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoStep {
    OutOfReach,
    /// Most of the others have a step of their very own, as each scene has its mask.
    OwnIsMissing,
}

impl TimeAxis {
    /// In a yearly, monthly or daily series, the steps that come as instants last their year, month or day.
    ///
    /// The steps must rise, in one calendar. `None` if there are none.
    pub fn new(mut steps: Vec<StepTime>, zone_seconds: i64) -> Option<Self> {
        steps.first()?;
        let mut intervals: Vec<i64> =
            steps.array_windows().map(|[earlier, later]| later.time.seconds() - earlier.time.seconds()).collect();
        intervals.sort_unstable();
        if steps.iter().any(|step| step.is_instant())
            && let Some(cadence) = Cadence::of(&steps, &intervals, zone_seconds)
        {
            for step in steps.iter_mut().filter(|step| step.is_instant()) {
                *step = cadence.around(step.time, zone_seconds);
            }
        }

        let mut lengths: Vec<i64> = steps.iter().map(|step| step.length()).collect();
        let usual_length = *lengths.select_nth_unstable(steps.len() / 2).1;
        let median_interval =
            intervals.get(intervals.len() / 2).map(|&upper| upper.midpoint(intervals[(intervals.len() - 1) / 2]));
        let joints = steps.array_windows().filter(|[earlier, later]| earlier.reaches(*later)).count();
        // Files stamp longer steps at midnight or at noon. Any other instant is one of a day's many, as a scene is.
        let is_nominal = |step: &StepTime| (step.time.seconds() + zone_seconds) % (DAY_SECONDS / 2) == 0;
        let is_subdaily = match usual_length {
            0 => median_interval.is_some_and(|interval| interval < SHORTEST_DAY) || !steps.iter().all(is_nominal),
            length => length < SHORTEST_DAY,
        };
        Some(Self {
            reach: median_interval.filter(|_| 2 * joints < intervals.len()),
            resolution: usual_length.max(intervals.first().copied().unwrap_or(0)),
            is_subdaily,
            is_cut: [false; 2],
            steps,
            zone_seconds,
        })
    }

    /// One whose steps state no periods, in UTC.
    pub fn of_times(times: impl IntoIterator<Item = Time>) -> Option<Self> {
        Self::new(times.into_iter().map(StepTime::instant).collect(), 0)
    }

    /// Stands in for the axis of steps that have no dates.
    pub fn of_one_instant() -> Self {
        let steps = Vec::from_iter(Time::from_seconds(Calendar::Standard, 0).map(StepTime::instant));
        Self { steps, zone_seconds: 0, reach: None, resolution: 0, is_subdaily: false, is_cut: [false; 2] }
    }

    pub fn steps(&self) -> &[StepTime] {
        &self.steps
    }

    pub fn zone_seconds(&self) -> i64 {
        self.zone_seconds
    }

    fn calendar(&self) -> Calendar {
        self.steps[0].time.calendar()
    }

    /// Whether its times alone give its periods, so that those need not be stored.
    pub fn has_implied_periods(&self) -> bool {
        let instants = self.steps.iter().map(|step| StepTime::instant(step.time)).collect();
        Self::new(instants, self.zone_seconds).is_some_and(|implied| implied.steps == self.steps)
    }

    /// How long its steps last, for people: `instant`, `month`, `6h` or `8d to 11d`.
    pub fn describe_periods(&self) -> String {
        let fits =
            |cadence: &Cadence| self.steps.iter().all(|step| cadence.around(step.time, self.zone_seconds) == *step);
        if let Some(cadence) = Cadence::ALL.into_iter().find(fits) {
            return cadence.name().into();
        }
        let lengths = || self.steps.iter().map(|step| step.length());
        let [shortest, longest] = [lengths().min(), lengths().max()].map(|length| match length {
            None | Some(0) => "instant".into(),
            Some(seconds) => duration::text(seconds),
        });
        if shortest == longest { shortest } else { format!("{shortest} to {longest}") }
    }
}

/// Shifting and choosing.
impl TimeAxis {
    /// The seconds by which a question's time shift moves it: all of them if its steps are shorter than a day.
    pub fn part_of_shift(&self, seconds: i64) -> i64 {
        if self.is_subdaily { seconds } else { 0 }
    }

    /// The axis after a question's time shift.
    #[must_use]
    pub fn shifted(self, seconds: i64) -> Self {
        let part = self.part_of_shift(seconds);
        self.moved(part)
    }

    /// Moves every step, however long they are.
    #[must_use]
    pub fn moved(mut self, seconds: i64) -> Self {
        for step in self.steps.iter_mut().filter(|_| seconds != 0) {
            *step = step.moved(seconds);
        }
        self
    }

    /// The zone in which a date with no time of day is meant. Steps shorter than a day belong to no local day.
    fn zone_of_days(&self) -> i64 {
        if self.is_subdaily { 0 } else { self.zone_seconds }
    }

    /// The steps whose times lie in a selection.
    pub fn select(&self, selection: TimeSelection) -> Range<u64> {
        let time_of = |step: u64| Ok(self.steps[step as usize].time);
        selection.with_days_in_zone(self.zone_of_days()).steps(self.steps.len() as u64, time_of).unwrap_or(0..0)
    }
}

/// Which step goes with a date. `lag` is the reach in seconds, where the user sets one.
impl TimeAxis {
    /// Whether a date says enough to choose a step: a year alone does not choose a day.
    pub fn is_told_by(&self, date: Period) -> bool {
        match date.written() {
            1 => self.resolution >= Cadence::Year.shortest_interval(),
            2 => self.resolution >= Cadence::Month.shortest_interval(),
            _ => true,
        }
    }

    /// The step whose period holds the date, or else the one with the nearest time if that is within reach.
    ///
    /// A date with no time of day is a whole day, month or year. It takes the step that holds most of it, or where
    /// the steps are shorter, the first that lies in it.
    pub fn step_at(&self, date: Period, lag: Option<i64>) -> Option<usize> {
        let zone = if date.has_clock() { 0 } else { self.zone_of_days() };
        let date = self.in_own_calendar(date.in_utc(), lag)?.moved(-zone);
        let start = date.time.seconds();
        let is_as_long = |&step: &usize| 10 * self.steps[step].length() >= 9 * date.length();
        let first_within = || {
            let next = self.steps.partition_point(|step| step.time.seconds() < start);
            self.steps.get(next).filter(|step| date.holds(step.time.seconds())).map(|_| next)
        };
        let by_middle = self.holding(start + (date.length() - 1) / 2).filter(is_as_long);
        by_middle.or_else(|| self.holding(start)).or_else(first_within).or_else(|| self.within_reach(start, lag))
    }

    /// The steps whose times lie from one number of seconds after a date to another, both included, and whether the series
    /// has all that time. Whole days from a date with no time of day reach to the end of the last.
    pub fn steps_around(&self, date: Period, [from, to]: [i64; 2]) -> Option<(Range<usize>, bool)> {
        let zone = if date.has_clock() { 0 } else { self.zone_of_days() };
        let own = date.in_utc().step_or_earlier(self.calendar())?.moved(-zone);
        let is_in_days = !date.has_clock() && from % DAY_SECONDS == 0 && to % DAY_SECONDS == 0;
        let last_day = if is_in_days { DAY_SECONDS } else { 1 };
        Some(self.within(own.time.seconds() + from..own.time.seconds() + to + last_day))
    }

    /// Its step for each step of `values`, by the rule of [`step_at`](Self::step_at).
    ///
    /// Give all the values' steps, and not just those that a question chooses: whether most have a step of their own
    /// must not depend on that choice.
    pub fn steps_for(&self, values: &Self, lag: Option<i64>) -> Vec<Result<usize, NoStep>> {
        // The local days of two series go together, wherever their midnights are.
        let zone = if self.is_subdaily || values.is_subdaily { 0 } else { values.zone_seconds - self.zone_seconds };
        let own: Vec<_> = values.steps.iter().map(|&value| self.own_step(value, zone)).collect();
        let mut distinct: Vec<usize> = own.iter().flatten().copied().collect();
        distinct.dedup();
        let are_scenes = lag.is_none() && 2 * distinct.len() > own.len();
        let other_step = |value: &StepTime| {
            let date = self.in_own_calendar(value.time.plus(zone).into(), lag).ok_or(NoStep::OutOfReach)?;
            match self.holding(date.time.seconds()) {
                Some(step) => Ok(step),
                None if are_scenes => Err(NoStep::OwnIsMissing),
                None => self.within_reach(date.time.seconds(), lag).ok_or(NoStep::OutOfReach),
            }
        };
        own.into_iter().zip(&values.steps).map(|(own, value)| own.map_or_else(|| other_step(value), Ok)).collect()
    }

    /// The step at the same time as one of the values; or on the same day, where either is dated by its day alone.
    fn own_step(&self, value: StepTime, zone: i64) -> Option<usize> {
        let value = value.in_calendar(self.calendar())?;
        let second = value.time.seconds();
        let is_short = |step: StepTime| step.length() <= DAY_SECONDS;
        let holder = self.holding(second + zone);
        let lies_in_value = |&step: &usize| is_short(value) && value.holds(self.steps[step].time.seconds());
        let same = self.beside(second).find(|&step| self.steps[step].time == value.time);
        same.or(holder.filter(|&step| is_short(self.steps[step])))
            .or_else(|| self.beside(second).find(lies_in_value).filter(|_| holder.is_none()))
    }

    /// A day that the calendar lacks, such as 29 February, stands for the last before it. Where the steps are days or
    /// less that is another day's step, which takes a lag.
    fn in_own_calendar(&self, date: Period, lag: Option<i64>) -> Option<StepTime> {
        let may_move = lag.is_some() || self.resolution > DAY_SECONDS;
        date.step(self.calendar()).or_else(|| date.step_or_earlier(self.calendar()).filter(|_| may_move))
    }

    /// The steps whose times are on either side of a second: the nearer first, or of two as near, the earlier.
    fn beside(&self, second: i64) -> impl Iterator<Item = usize> + use<> {
        let next = self.steps.partition_point(|step| step.time.seconds() <= second);
        let mut sides = [next.checked_sub(1), Some(next).filter(|&next| next < self.steps.len())];
        sides.sort_by_key(|side| side.map(|step| self.steps[step].time.seconds().abs_diff(second)));
        sides.into_iter().flatten()
    }

    /// Each step's time lies in its period, so if any step holds a second, one beside it does.
    fn holding(&self, second: i64) -> Option<usize> {
        match self.steps[..] {
            // One step has no cadence. Most files of one step are a day's.
            [only] if only.is_instant() => Cadence::Day.around(only.time, self.zone_seconds).holds(second).then_some(0),
            _ => self.beside(second).find(|&step| self.steps[step].holds(second)),
        }
    }

    fn within_reach(&self, second: i64, lag: Option<i64>) -> Option<usize> {
        let time_of = |step: usize| self.steps[step].time.seconds();
        let is_between = (time_of(0)..=time_of(self.steps.len() - 1)).contains(&second);
        let reach = lag.or(self.reach.filter(|_| is_between))?;
        self.beside(second).next().filter(|&step| (time_of(step) - second).abs() <= reach)
    }
}
