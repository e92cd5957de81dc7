//! What a question reads, and the order of a feature's rows.
//!
//! Each of the values has *moments*: its chosen steps, or if it never changes, the times of what does. Each moment has a
//! *slot*, which is the place of its row. Moments that are pooled share one.

use std::ops::Range;
use std::sync::Arc;

use super::answer::Asked;
use super::calc::Calculated;
use super::keys::Keys;
use super::layers::Named;
use super::operand::Operand;
use super::options::Ask;
use super::table::{Column, ColumnType, Datum, TimeStyle};
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::time::{Calendar, Time};
use crate::model::time_axis::{Per, TimeAxis};
use crate::query::Stat;
use crate::query::sweep::Track;
use crate::store::ValueRange;

/// What one of a feature's rows is of.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot {
    /// Its time; or where rows go by name, its place among all the steps.
    pub seconds: i64,
    /// Which of the values.
    pub operand: u32,
}

#[derive(Default)]
pub(super) struct Moments {
    /// Empty where rows go by name.
    pub seconds: Vec<i64>,
    pub slots: Vec<u32>,
}

pub(super) struct Timeline<'s> {
    pub asked: Asked<'s>,
    pub values: Vec<Operand<'s>>,
    /// As [`Layers::sides`](super::Layers::sides) has them. Each is one raster, or has all its times.
    pub sides: Vec<(Setting, Operand<'s>)>,
    /// The layers that expressions read.
    pub inputs: Vec<Operand<'s>>,
    /// `None` where rows go by the names of their steps.
    pub calendar: Option<Calendar>,
    pub slots: Vec<Slot>,
    /// One for each of the values.
    pub moments: Vec<Moments>,
    pub keys: Keys,
    /// For each side that is a condition, the ranges that pass.
    pub conditions: Vec<Vec<ValueRange>>,
    style: TimeStyle,
}

impl<'s> Timeline<'s> {
    /// It is made once for the columns and again for the rows, so only one of the two should have a `monitor` that tells.
    pub fn new(asked: Asked<'s>, monitor: &Monitor) -> Result<Self> {
        let Asked { layers, options } = asked;
        let (values, sides, inputs, slots, moments, keys, conditions) = Default::default();
        let style = TimeStyle { has_clock: false, is_unix: false };
        let mut timeline =
            Self { asked, values, sides, inputs, calendar: None, slots, moments, keys, conditions, style };
        if matches!(options.ask, Ask::Features) {
            return Ok(timeline);
        }
        let calculated = Calculated::new(layers, Some(options), monitor)?;
        timeline.inputs.extend(calculated.inputs().cloned());
        if timeline.find_dated(&calculated)? {
            timeline.order_by_time(monitor)?;
        } else {
            timeline.order_by_name(&calculated)?;
        }
        timeline.keys = Keys::new(&timeline.values, timeline.calendar.is_some(), options)?;
        timeline.conditions = timeline.ranges_of_conditions()?;
        Ok(timeline)
    }

    fn ranges_of_conditions(&self) -> Result<Vec<Vec<ValueRange>>> {
        let options = self.asked.options;
        let given =
            if options.only.iter().any(|condition| condition.has_names()) { options.given_names()? } else { None };
        let mut all = Vec::new();
        for ((_, side), condition) in
            self.sides.iter().filter(|(setting, _)| *setting == Setting::Only).zip(&options.only)
        {
            let legends = Vec::from_iter(side.classes().into_iter().chain(given.as_ref().map(|given| &given.names)));
            all.push(condition.ranges(side.stack.name, &legends)?);
        }
        Ok(all)
    }

    /// Says whether rows go by time. If they do, it finds the values and the sides with their dates.
    fn find_dated(&mut self, calculated: &Calculated<'s>) -> Result<bool> {
        let Asked { layers, options } = self.asked;
        let has_calcs = !layers.calcs.is_empty();
        // The times of what is summed over all of them are chosen too.
        let has_time = options.time.is_some() && !self.inputs.iter().any(Operand::changes);
        let is_asked = has_time || options.at.is_some() || options.per.is_some();
        if !is_asked && !has_calcs && !matches!(options.ask, Ask::Sample) {
            return Ok(false);
        }
        let mut sides = Vec::new();
        for (setting, named) in &layers.sides {
            sides.push((
                *setting,
                match named {
                    Named::Layer(pick) => Operand::dated(&layers.cells_of(pick)?, layers)?,
                    Named::Result(index) => calculated.result(*index),
                },
            ));
        }
        let mut values = if has_calcs { calculated.values()? } else { Operand::dated(&layers.values()?, layers)? };
        let is_in_time = |operand: &Operand| operand.changes() && (operand.is_series || has_calcs);
        // One step stands at every time, but a result for one period is of that period alone.
        let is_fixed = |side: &Operand| side.stack.steps == 1 && !(side.is_result() && side.changes());
        let changing_sides = sides.iter().flat_map(|(_, operands)| operands).filter(|side| !is_fixed(side));
        if !is_asked && !values.iter().chain(changing_sides).any(is_in_time) {
            return Ok(false);
        }
        for (setting, mut operands) in sides {
            refuse_levels(setting, &operands)?;
            let side =
                operands.pop().filter(|side| operands.is_empty() && (side.dates.is_some() || side.stack.steps == 1));
            let Some(mut side) = side else {
                let name = operands.first().map_or(setting.name(), |side| side.stack.name);
                let cause =
                    format!("{name:?} is one of several rasters that have no dates to go with the values' steps");
                return Err(Error::argument(format!("{cause}; name one of them, as NAME.N")));
            };
            if is_fixed(&side) {
                side.dates = None;
            }
            self.sides.push((setting, side));
        }
        self.keep_dated(&mut values)?;
        for operand in values.iter_mut().filter(|operand| !(operand.is_result() && operand.changes())) {
            operand.choose(layers.time.unwrap_or_default())?;
        }
        self.values = values;
        Ok(true)
    }

    /// Where none is chosen, a store's rasters that have no dates are left out of all but a sample.
    fn keep_dated(&self, values: &mut Vec<Operand>) -> Result<()> {
        let Asked { layers, options } = self.asked;
        let has_series = self.has_changing_sides() || values.iter().any(Operand::changes);
        for operand in values.iter_mut().filter(|operand| has_series && !operand.changes()) {
            operand.dates = None;
        }
        let has_dates = values.iter().any(|operand| operand.dates.is_some());
        if layers.rasters.is_empty() && has_dates {
            let is_sample = matches!(options.ask, Ask::Sample);
            values.retain(|operand| {
                operand.dates.is_some() || operand.is_result() || (is_sample && operand.stack.steps == 1)
            });
        }
        let stands_still = has_dates || self.has_changing_sides();
        let Some(undated) =
            values.iter().find(|operand| operand.dates.is_none() && (operand.stack.steps > 1 || !stands_still))
        else {
            return Ok(());
        };
        let setting =
            options.at.as_ref().map(|_| Setting::At).or(options.per.map(|_| Setting::Per)).unwrap_or(Setting::Time);
        let cause = format!("{:?} has no dates, so ", undated.stack.name);
        let remedy = " has no meaning for it; give a series, such as a NetCDF variable with a time axis or files with dates \
                      in their names";
        Err(Error::argument(message![cause, setting, remedy]))
    }

    fn order_by_name(&mut self, calculated: &Calculated<'s>) -> Result<()> {
        let Asked { layers, options } = self.asked;
        let takes_several = matches!(options.ask, Ask::Zonal(_) | Ask::Categories | Ask::Sample);
        self.values = match layers.calcs.is_empty() {
            true if takes_several => layers.values()?.into_iter().map(Operand::undated).collect(),
            true => vec![Operand::undated(layers.sole(&layers.values()?)?)],
            false => calculated
                .values()?
                .into_iter()
                .map(|operand| Operand { dates: None, chosen: 0..operand.stack.steps, ..operand })
                .collect(),
        };
        for (setting, named) in &layers.sides {
            let side = match named {
                Named::Layer(pick) => Operand::undated(layers.sole_side(pick)?),
                Named::Result(index) => {
                    let mut operands = calculated.result(*index);
                    refuse_levels(*setting, &operands)?;
                    Operand { dates: None, ..operands.remove(0) }
                }
            };
            self.sides.push((*setting, side));
        }
        let taken_singly = self.sides.iter().map(|(_, side)| side).chain(self.values.iter().filter(|_| !takes_several));
        if let Some(Operand { stack, .. }) = taken_singly.into_iter().find(|operand| operand.stack.steps > 1) {
            let cause = format!("{:?} has {} steps with no dates, where one raster is wanted", stack.name, stack.steps);
            return Err(Error::argument(format!("{cause}; make it of one step of each series, as \"NAME.N\"")));
        }
        for (operand, values) in (0..).zip(&self.values) {
            let slots = self.slots.len() as u32..(self.slots.len() as u64 + values.stack.steps) as u32;
            self.slots.extend(slots.clone().map(|slot| Slot { seconds: slot.into(), operand }));
            self.moments.push(Moments { seconds: Vec::new(), slots: slots.collect() });
        }
        Ok(())
    }

    fn order_by_time(&mut self, monitor: &Monitor) -> Result<()> {
        let Asked { layers, options } = self.asked;
        // Values that do not change are taken at the times of what stands beside them.
        let mut dated: Vec<Operand> = self.values.iter().filter(|operand| operand.dates.is_some()).cloned().collect();
        if dated.is_empty() {
            dated.extend(self.sides.iter().map(|(_, side)| side).filter(|side| side.dates.is_some()).cloned());
            dated
                .iter_mut()
                .filter(|side| !side.is_result())
                .try_for_each(|side| side.choose(layers.time.unwrap_or_default()))?;
        }
        let times = dated.iter().map(Operand::times).collect::<Result<Vec<_>>>()?;
        let firsts = Vec::from_iter(dated.iter().filter_map(|operand| Some(operand.dates.as_ref()?.span[0])));
        let calendar = common_calendar(&firsts, &times)?;
        let seconds_of = |times: &Vec<Time>| {
            Vec::from_iter(times.iter().filter_map(|time| Some(time.in_calendar(calendar)?.seconds())))
        };
        let mut of_dated = times.iter().map(seconds_of);
        for operand in &self.values {
            let seconds = if operand.dates.is_some() {
                of_dated.next().unwrap_or_default()
            } else {
                in_order(times.iter().flat_map(seconds_of))
            };
            self.moments.push(Moments { seconds, slots: Vec::new() });
        }
        self.calendar = Some(calendar);
        let has_clock = dated.iter().any(|operand| operand.dates.as_ref().is_some_and(|dates| dates.has_clock));
        let is_unix = firsts.iter().all(|first| first.in_calendar(calendar).is_some_and(Time::is_unix));
        self.style = TimeStyle { has_clock: has_clock && options.per.is_none(), is_unix };

        let mut wanted = Vec::new();
        let mut has_warned = false;
        for operand in 0..self.values.len() {
            let seconds = self.times_of_rows(operand, monitor, &mut has_warned)?;
            wanted.push(Vec::from_iter(seconds.into_iter().map(|seconds| Slot { seconds, operand: operand as u32 })));
        }
        self.slots = in_order(wanted.iter().flatten().copied());
        for (moments, own) in self.moments.iter_mut().zip(wanted) {
            let mut slot = 0;
            let place = |wanted: &Slot| {
                slot += self.slots[slot..].iter().position(|known| known == wanted).unwrap_or(0);
                slot as u32
            };
            moments.slots = own.iter().map(place).collect();
        }
        Ok(())
    }

    /// For each of an operand's moments, the time of its row.
    fn times_of_rows(&self, operand: usize, monitor: &Monitor, has_warned: &mut bool) -> Result<Vec<i64>> {
        let options = self.asked.options;
        let own = &self.moments[operand].seconds;
        if options.per == Some(Per::All) || options.at.is_some() {
            return Ok(vec![0; own.len()]);
        }
        let Some(per) = options.per else { return Ok(own.clone()) };
        let Some((axis, moments)) = self.axis_of_moments(operand)? else { return Ok(Vec::new()) };
        let periods = axis.periods(moments, per);
        if !*has_warned && matches!(&options.ask, Ask::Zonal(stats) if stats.iter().any(|(_, stat)| *stat == Stat::Sum))
        {
            let name = self.values[operand].stack.name;
            *has_warned = super::calc::warn_of_incomplete(monitor, name, per, &axis.incomplete(&periods));
        }
        let start =
            |time: Time| self.calendar.and_then(|calendar| time.in_calendar(calendar)).unwrap_or(time).seconds();
        Ok(periods
            .into_iter()
            .flat_map(|(period, steps)| std::iter::repeat_n(start(period.time), steps.len()))
            .collect())
    }

    pub fn monitor(&self) -> &'s Monitor {
        &self.asked.layers.base().monitor
    }

    /// `None` where rows have no time of their own.
    pub fn time_column(&self) -> Option<Column> {
        let options = self.asked.options;
        let has_times = self.calendar.is_some() && options.per != Some(Per::All) && options.window.is_none();
        has_times.then(|| Column::new("time", ColumnType::Time(self.style)))
    }

    pub fn time(&self, seconds: i64) -> Datum<'static> {
        self.calendar.and_then(|calendar| Time::from_seconds(calendar, seconds)).map_or(Datum::Null, Datum::Time)
    }

    /// The type that all the values fit.
    pub fn value_type(&self) -> ColumnType {
        ColumnType::Number(CellType::holding(self.values.iter().map(|operand| operand.stack.value_type)))
    }

    /// The values of a question that takes one raster or series. That may have several levels, of which this is the first.
    pub fn sole(&self) -> Result<&Operand<'s>> {
        if self.values.len() == 1 || !self.keys.shows_names {
            return Ok(&self.values[0]);
        }
        let mut names: Vec<_> = self.keys.all.iter().map(|key| &key.name).collect();
        names.dedup();
        let remedy = message![format!("choose from {names:?} with "), Setting::Raster];
        let cause = if self.calendar.is_some() { "there are several series" } else { "there are several rasters" };
        Err(Error::advising(self.values[0].stack.origin, cause, remedy))
    }

    /// Whether weights, zones or conditions change from step to step.
    pub fn has_changing_sides(&self) -> bool {
        self.sides.iter().any(|(_, side)| side.dates.is_some())
    }

    /// One of the values, with a step for each of its moments.
    pub fn track(&self, operand: usize) -> Track<'s> {
        let Operand { stack, chosen, dates, .. } = &self.values[operand];
        let slots = self.moments[operand].slots.clone();
        let stands_still = self.calendar.is_some() && dates.is_none();
        let stack = if stands_still { stack.repeated(0, slots.len() as u64) } else { stack.clone() };
        Track { stack, first_step: chosen.start, slots }
    }

    /// The axis that an operand's moments follow each other on, and their places there.
    pub fn axis_of_moments(&self, operand: usize) -> Result<Option<(Arc<TimeAxis>, Range<usize>)>> {
        if let Some(own) = self.values[operand].axis()? {
            return Ok(Some(own));
        }
        // A raster with no dates stands at the times of the series, and lasts as they do where one has them all.
        let time = |&seconds: &i64| Time::from_seconds(self.calendar?, seconds);
        let times: Vec<Time> = self.moments[operand].seconds.iter().filter_map(time).collect();
        for other in self.values.iter().chain(self.sides.iter().map(|(_, side)| side)) {
            if let Some((axis, _)) = other.axis()?
                && let Some(first) = axis.steps().iter().position(|step| Some(&step.time) == times.first())
                && axis.steps()[first..].iter().map(|step| step.time).take(times.len()).eq(times.iter().copied())
                && (self.asked.layers.time.is_some() || axis.steps().len() == times.len())
            {
                return Ok(Some((axis, first..first + times.len())));
            }
        }
        let len = times.len();
        Ok(TimeAxis::of_times(times).map(|axis| (Arc::new(axis), 0..len)))
    }

    /// For each side, its step at each of an operand's moments, or one step for all. With `own_moments`, only those that
    /// some feature has need one.
    pub fn side_steps(&self, operand: usize, own_moments: Option<&[Range<u32>]>) -> Result<Vec<Vec<u32>>> {
        let of_values = self.has_changing_sides().then(|| self.axis_of_moments(operand)).transpose()?.flatten();
        let mut all = Vec::new();
        for (_, side) in &self.sides {
            let Some(((side_axis, _), (axis, moments))) = side.axis()?.zip(of_values.as_ref()) else {
                all.push(vec![0]);
                continue;
            };
            let matched = &side_axis.steps_for(axis, self.asked.layers.lag)[moments.clone()];
            let every = 0..matched.len() as u32;
            let mut needed = own_moments.unwrap_or(std::slice::from_ref(&every)).iter().cloned().flatten();
            if let Some((moment, lack)) =
                needed.find_map(|moment| Some((moment as usize, matched[moment as usize].err()?)))
            {
                return Err(side.lack(axis.steps()[moments.start + moment].time, lack, own_moments.is_none()));
            }
            // Any step will do where none is needed, and the latest keeps them in order.
            let mut latest = matched.iter().find_map(|step| step.ok()).unwrap_or(0);
            let step = |step: &Result<usize, _>| {
                latest = step.unwrap_or(latest);
                latest as u32
            };
            all.push(matched.iter().map(step).collect());
        }
        Ok(all)
    }

    /// Says whether there are no steps, after telling the user.
    pub fn warn_if_empty(&self) -> bool {
        let dated =
            self.values.iter().chain(self.sides.iter().map(|(_, side)| side)).find(|operand| operand.dates.is_some());
        if let Some(operand) = dated.filter(|_| self.slots.is_empty()) {
            let text = message![Setting::Time, format!(" chooses no step of {}", operand.describe())];
            self.monitor().warn_of(WarningKind::Output, text);
        }
        self.slots.is_empty()
    }
}

/// Weights, zones and conditions are the same for every level of the values.
fn refuse_levels(setting: Setting, sides: &[Operand]) -> Result<()> {
    let [first, _, ..] = sides else { return Ok(()) };
    let Some(axis) = first.axes.iter().find(|axis| !axis.is_time() && !sides[1].axes.has(axis)) else { return Ok(()) };
    let name = first.stack.name.strip_suffix(".1").unwrap_or(first.stack.name);
    let cause =
        format!(" takes one raster or series, and {name:?} has one for each {}; give it a result of ", axis.name);
    let example = format!(", such as 'one = \"{name}[{}={}]\"'", axis.name, axis.places[0]);
    Err(Error::argument(message![setting, cause, Setting::Calc, example]))
}

/// Each once.
fn in_order<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort();
    items.dedup();
    items
}

/// The first of the series' calendars that has all their dates.
fn common_calendar(firsts: &[Time], times: &[Vec<Time>]) -> Result<Calendar> {
    let calendars = || firsts.iter().map(|first| first.calendar());
    let has_all = |&calendar: &Calendar| times.iter().flatten().all(|time| time.in_calendar(calendar).is_some());
    calendars().find(has_all).ok_or_else(|| {
        let names: Vec<_> = calendars().map(Calendar::name).collect();
        let cause =
            format!("the series are in the calendars {names:?}, and none has all their dates; choose one with ");
        Error::argument(message![cause, Setting::Raster])
    })
}
