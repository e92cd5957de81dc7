//! A variable's time coordinate with its bounds: when each of its steps is.

use std::ops::Range;

use super::clock::Clock;
use super::description::Dimension;
use super::variable::Variable;
use crate::model::monitor::Monitor;
use crate::model::step_time::StepTime;
use crate::model::time::{DAY_SECONDS, Time};

/// A coordinate of times, along any number of the variable's dimensions.
pub(super) struct Dates {
    /// Each of those dimensions with its length.
    pub dims: Vec<(usize, u64)>,
    pub clock: Clock,
    /// `None` for a fill value.
    pub steps: Vec<Option<StepTime>>,
    /// Some steps were stamped at the end of their bounds, and have been dated by their start.
    pub is_dated_by_start: bool,
}

impl Dates {
    /// The time at which the values hold goes before the start of their forecast, and an axis before a lone date.
    ///
    /// An error says why a coordinate that is meant as time cannot be read. That costs the dates, and not the raster.
    pub fn find(variable: Variable, dims: &[usize], monitor: &Monitor) -> Result<Option<Self>, String> {
        let own = dims.iter().filter_map(|&dim| variable.coordinate(dim));
        let mut found = Vec::new();
        for coordinate in own.chain(variable.listed_coordinates()) {
            let dim_of =
                |dimension: &Dimension| dims.iter().copied().find(|&dim| variable.dimensions[dim] == *dimension);
            let along = coordinate.own.dimensions.iter().map(|dimension| Some((dim_of(dimension)?, dimension.len)));
            let Some(along) = along.collect::<Option<Vec<_>>>() else { continue };
            let varying = along.iter().filter(|(_, len)| *len > 1).count();
            let clock = Clock::of(coordinate);
            if clock.is_ok() || is_meant_as_time(coordinate, varying > 0) {
                let is_start = coordinate.word("standard_name") == "forecast_reference_time";
                found.push(((usize::MAX - varying, clock.is_err(), is_start), coordinate, along, clock));
            }
        }
        let Some((_, coordinate, dims, clock)) = found.into_iter().min_by_key(|(rank, ..)| *rank) else {
            return Ok(None);
        };
        let unread = |cause: String| format!("its time axis {:?} cannot be read, as {cause}", coordinate.name);
        let clock = clock.map_err(unread)?;
        let steps = read_numbers(coordinate).map_err(unread)?.into_iter().map(|number| clock.step(number)).collect();
        let mut dates = Self { dims, clock, steps, is_dated_by_start: false };
        if let Err(cause) = dates.add_bounds(coordinate) {
            monitor.warn(format!("{} has time bounds that are left out, as {cause}", variable.subject()));
        }
        if !dates.date_by_start() {
            monitor.warn(format!(
                "{} has steps that are stamped at the end of their time bounds; they keep those stamps, since some \
                 start at the same time",
                variable.subject()
            ));
        }
        Ok(Some(dates))
    }

    pub fn runs_along(&self, dim: usize) -> bool {
        self.dims.iter().any(|&(own, _)| own == dim)
    }

    /// The step at this place, which has an index for each of the variable's dimensions.
    pub fn step(&self, place: &[u64]) -> Option<StepTime> {
        let index = self.dims.iter().fold(0, |index, &(dim, len)| index * len + place[dim]);
        *self.steps.get(index as usize)?
    }

    /// Tools that take a variable out of a file often leave its bounds behind, so their lack is no fault.
    fn add_bounds(&mut self, coordinate: Variable) -> Result<(), String> {
        let Some(bounds) = coordinate.text("bounds").and_then(|name| coordinate.neighbour(name)) else { return Ok(()) };
        if bounds.shape() != [coordinate.shape(), vec![2]].concat() {
            return Err(format!("{:?} does not hold two for each step", bounds.name));
        }
        let clock = self.clock.of_bounds(bounds);
        let period = |ends: &[f64; 2]| {
            let [one, other] = [clock.step(ends[0])?.time, clock.step(ends[1])?.time];
            Some(one.min(other)..one.max(other))
        };
        let periods: Vec<_> = read_numbers(bounds)?.as_chunks().0.iter().map(period).collect();
        let last_part = inclusive_end(periods.iter().flatten());
        let mut bounded = self.steps.clone();
        for (step, period) in bounded.iter_mut().zip(periods) {
            let (Some(step), Some(Range { start, end })) = (step, period) else { continue };
            // A stamp on the last day or second is one at the end.
            let time = if step.time == end { end.plus(last_part) } else { step.time };
            *step = StepTime::within(time, &(start..end.plus(last_part)))
                .ok_or_else(|| format!("the step at {time} lies outside its own, {start} to {end}"))?;
        }
        self.steps = bounded;
        Ok(())
    }

    /// Dates the steps that are stamped at their end by their start, unless two would then share a time or change
    /// places. Totals since the start of a forecast would.
    fn date_by_start(&mut self) -> bool {
        if !self.steps.iter().flatten().any(|step| step.is_stamped_at_end()) {
            return true;
        }
        let redated = |step: StepTime| if step.is_stamped_at_end() { step.dated_by_start() } else { step };
        let mut in_order: Vec<StepTime> = self.steps.iter().flatten().copied().collect();
        in_order.sort_unstable();
        in_order.dedup_by_key(|step| step.time);
        self.is_dated_by_start = in_order.is_sorted_by(|&earlier, &later| redated(earlier).time < redated(later).time);
        for step in self.steps.iter_mut().flatten().filter(|_| self.is_dated_by_start) {
            *step = redated(*step);
        }
        self.is_dated_by_start
    }
}

/// A name alone is enough only for an axis of several steps, where something is lost.
fn is_meant_as_time(coordinate: Variable, has_several: bool) -> bool {
    let is_named = coordinate.word("axis") == "t"
        || coordinate.word("standard_name") == "time"
        || coordinate.short_name().eq_ignore_ascii_case("time");
    coordinate.word("units").contains(" since") || (is_named && has_several)
}

/// With NaN for those that are missing.
fn read_numbers(coordinate: Variable) -> Result<Vec<f64>, String> {
    let markers = ["_FillValue", "missing_value"].map(|name| coordinate.attributes.values(name)).concat();
    let known = |number: f64| if markers.iter().any(|marker| marker.to_f64() == number) { f64::NAN } else { number };
    let numbers = coordinate.read_all().map_err(|error| format!("its values cannot ({error})"))?;
    Ok(numbers.into_iter().map(known).collect())
}

/// The seconds that periods lack, where all end with their last second (23:59:59) or their month's last day.
fn inclusive_end<'a>(periods: impl Iterator<Item = &'a Range<Time>> + Clone) -> i64 {
    let starts_a_minute = |time: Time| time.second_of_day().is_multiple_of(60);
    let starts_a_month = |time: Time| time.second_of_day() == 0 && time.date().2 == 1;
    let lack = |seconds: i64, is_round: &dyn Fn(Time) -> bool| {
        periods.clone().all(|period| is_round(period.start) && is_round(period.end.plus(seconds))).then_some(seconds)
    };
    lack(1, &starts_a_minute).or_else(|| lack(DAY_SECONDS, &starts_a_month)).unwrap_or(0)
}
