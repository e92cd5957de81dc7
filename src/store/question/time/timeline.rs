//! The steps that a question is about, in the order of its rows, with what stands beside the values at each.

use std::cell::OnceCell;

use super::track::{Track, common_type};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::time::{Calendar, Time, TimeSelection};
use crate::model::time_axis::{NoStep, TimeAxis};
use crate::store::Raster;
use crate::store::question::answer::Asked;
use crate::store::question::options::Ask;
use crate::store::question::table::{Column, ColumnType, TimeStyle};

/// One step of one track.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub track: u32,
    pub step: u32,
}

/// A side's step at each slot, or why it has none.
type SideSteps = Vec<Result<u32, NoStep>>;

pub(super) struct Timeline<'s> {
    pub asked: Asked<'s>,
    /// The values.
    pub tracks: Vec<Track<'s>>,
    /// As [`Layers::sides`](crate::Layers::sides) has them. Each is one raster, or has all its times.
    pub sides: Vec<Track<'s>>,
    /// `None` where rows go by the names of their steps.
    pub calendar: Option<Calendar>,
    /// By time and then by track; or with no calendar, by track and then by step.
    pub slots: Vec<Slot>,
    /// The time of each slot.
    pub seconds: Vec<i64>,
    style: TimeStyle,
    /// Empty for a side that never changes.
    side_steps: OnceCell<Vec<SideSteps>>,
}

impl<'s> Timeline<'s> {
    /// Every step, for rows that name it as a raster.
    pub fn of_names(asked: Asked<'s>) -> Result<Self> {
        let tracks: Vec<_> = asked.layers.values()?.into_iter().map(Track::of_layer).collect();
        let steps = |(track, of): (u32, &Track)| (0..of.len() as u32).map(move |step| Slot { track, step });
        let slots = (0..).zip(&tracks).flat_map(steps).collect();
        let style = TimeStyle { has_clock: false, is_unix: false };
        let side_steps = OnceCell::new();
        Ok(Self { asked, tracks, sides: Vec::new(), calendar: None, slots, seconds: Vec::new(), style, side_steps })
    }

    pub fn of_times(asked: Asked<'s>) -> Result<Self> {
        let selection = asked.layers.time.unwrap_or_default();
        let mut sides = side_tracks(asked)?;
        let mut tracks = value_tracks(asked, sides.iter().any(|side| side.span.is_some()))?;
        for track in &mut tracks {
            track.choose(asked.layers, selection)?;
        }
        for side in &mut sides {
            side.choose(asked.layers, TimeSelection::default())?;
        }
        // Values that do not change are taken at the times of what stands beside them.
        let has_dated_values = tracks.iter().any(|track| track.span.is_some());
        let dated = || if has_dated_values { &tracks } else { &sides }.iter().filter(|track| track.span.is_some());
        let calendar = common_calendar(&Vec::from_iter(dated()))?;
        let seconds_of = |time: &Time| time.in_calendar(calendar).map(Time::seconds);
        let mut all_seconds = Vec::new();
        for track in dated() {
            let mut times = &track.times[..];
            // The values' steps have been chosen already, and a side keeps all of its own.
            if !has_dated_values && let Some((axis, _)) = track.axis(asked.layers)? {
                let chosen = axis.select(selection);
                times = &times[chosen.start as usize..chosen.end as usize];
            }
            all_seconds.extend(times.iter().filter_map(seconds_of));
        }
        all_seconds.sort();
        all_seconds.dedup();

        let mut timed = Vec::new();
        for (index, track) in (0..).zip(&tracks) {
            if track.span.is_none() {
                timed.extend(all_seconds.iter().map(|&seconds| (seconds, Slot { track: index, step: 0 })));
            }
            let slots = (track.chosen.start as u32..).map(|step| Slot { track: index, step });
            timed.extend(track.times.iter().filter_map(seconds_of).zip(slots));
        }
        timed.sort_by_key(|&(seconds, _)| seconds);
        let (seconds, slots) = timed.into_iter().unzip();
        let is_unix =
            |track: &Track| track.span.and_then(|[first, _]| first.in_calendar(calendar)).is_some_and(Time::is_unix);
        let style = TimeStyle { has_clock: dated().any(|track| track.has_clock), is_unix: dated().all(is_unix) };
        Ok(Self { asked, tracks, sides, calendar: Some(calendar), slots, seconds, style, side_steps: OnceCell::new() })
    }

    pub fn monitor(&self) -> &'s Monitor {
        &self.asked.layers.base().monitor
    }

    pub fn time_column(&self) -> Column {
        Column::new("time", ColumnType::Time(self.style))
    }

    pub fn time(&self, slot: usize) -> Option<Time> {
        Time::from_seconds(self.calendar?, self.seconds[slot])
    }

    /// The type that the values of all the tracks fit.
    pub fn value_type(&self) -> ColumnType {
        ColumnType::Number(common_type(self.tracks.iter().map(Track::value_type)))
    }

    /// For a question that takes one.
    pub fn sole_track(&self) -> Result<&Track<'s>> {
        if let [track] = &self.tracks[..] {
            return Ok(track);
        }
        let names: Vec<_> = self.tracks.iter().map(|track| track.name).collect();
        let remedy = message![format!("choose from {names:?} with "), Setting::Raster];
        Err(Error::advising(self.tracks[0].store().path(), "there are several series", remedy))
    }

    /// The places among the slots of a track's, in order.
    pub fn slots_of(&self, track: usize) -> Vec<u32> {
        (0..).zip(&self.slots).filter(|(_, slot)| slot.track as usize == track).map(|(index, _)| index).collect()
    }

    /// Whether weights, zones or conditions change from step to step.
    pub fn has_changing_sides(&self) -> bool {
        self.sides.iter().any(|side| side.span.is_some())
    }

    /// Rasters that show the grid and CRS of each side.
    pub fn any_sides(&self) -> Result<Vec<Raster<'s>>> {
        self.sides.iter().map(Track::any_step).collect()
    }

    /// What stands beside the values at a slot.
    pub fn sides_at(&self, slot: usize) -> Result<Vec<Raster<'s>>> {
        let steps = match self.side_steps.get() {
            Some(steps) => steps,
            None => {
                let steps = self.sides.iter().map(|side| self.match_steps(side)).collect::<Result<_>>()?;
                self.side_steps.get_or_init(|| steps)
            }
        };
        let step = |(side, steps): (&Track<'s>, &SideSteps)| {
            let step = steps.get(slot).copied().unwrap_or(Ok(0));
            side.step(step.map_err(|lack| self.refusal(side, slot, lack))?.into())
        };
        self.sides.iter().zip(steps).map(step).collect()
    }

    /// The axis that a track's slots follow each other on, and the place there of the first.
    pub fn axis_of_slots(&self, track: usize) -> Result<Option<(TimeAxis, usize)>> {
        let (layers, own) = (self.asked.layers, &self.tracks[track]);
        if let Some((axis, first)) = own.axis(layers)? {
            return Ok(Some((axis, (first + own.chosen.start) as usize)));
        }
        // A raster with no dates stands at the times of the series, and lasts as they do where one has them all.
        let times: Vec<Time> = self.slots_of(track).into_iter().filter_map(|slot| self.time(slot as usize)).collect();
        for other in self.tracks.iter().chain(&self.sides) {
            if let Some((axis, _)) = other.axis(layers)?
                && let Some(first) = axis.steps().iter().position(|step| Some(&step.time) == times.first())
                && axis.steps()[first..].iter().map(|step| step.time).take(times.len()).eq(times.iter().copied())
                && (layers.time.is_some() || axis.steps().len() == times.len())
            {
                return Ok(Some((axis, first)));
            }
        }
        Ok(TimeAxis::of_times(times).map(|axis| (axis, 0)))
    }

    /// Only the steps at the features' own dates need one of the side's. Otherwise all do, and a lack is refused at once.
    fn match_steps(&self, side: &Track) -> Result<SideSteps> {
        let Asked { layers, options } = self.asked;
        let Some((side_axis, _)) = side.axis(layers)? else { return Ok(Vec::new()) };
        let mut steps = vec![Err(NoStep::OutOfReach); self.slots.len()];
        for track in 0..self.tracks.len() {
            let Some((axis, first)) = self.axis_of_slots(track)? else { continue };
            let matched = side_axis.steps_for(&axis, options.lag_seconds()?);
            for (slot, step) in self.slots_of(track).into_iter().zip(&matched[first..]) {
                steps[slot as usize] = step.map(|step| step as u32);
            }
        }
        match steps.iter().enumerate().find_map(|(slot, step)| Some((slot, step.err()?))) {
            Some((slot, lack)) if options.at.is_none() => Err(self.refusal(side, slot, lack)),
            _ => Ok(steps),
        }
    }

    fn refusal(&self, side: &Track, slot: usize, lack: NoStep) -> Error {
        let time = self.time(slot).map(|time| time.to_string()).unwrap_or_default();
        let others =
            if lack == NoStep::OwnIsMissing { ", though it has one for most of the values' times" } else { "" };
        let mut remedy = message!["take its nearest within some time with ", Setting::Lag];
        if self.asked.options.at.is_none() {
            remedy = message![remedy, ", or keep to its dates with ", Setting::Time];
        }
        Error::advising(side.store().path(), format!("{}, has no step for {time}{others}", side.describe()), remedy)
    }

    /// Says whether there are no steps, after telling the user.
    pub fn warn_if_empty(&self) -> bool {
        let dated = self.tracks.iter().chain(&self.sides).find(|track| track.span.is_some());
        if let Some(track) = dated.filter(|_| self.slots.is_empty()) {
            let text = message![Setting::Time, format!(" chooses no step of {}", track.describe())];
            self.monitor().warn_of(WarningKind::Output, text);
        }
        self.slots.is_empty()
    }
}

fn side_tracks(asked: Asked<'_>) -> Result<Vec<Track<'_>>> {
    let mut sides = Vec::new();
    for layers in asked.layers.sides()? {
        let mut tracks = Track::all_of(&layers)?;
        match tracks.pop() {
            Some(mut side) if tracks.is_empty() && (side.span.is_some() || side.len() == 1) => {
                if side.len() == 1 {
                    side.forget_dates();
                }
                sides.push(side);
            }
            last => {
                let name = last.map_or("", |side| side.name);
                let cause =
                    format!("{name:?} is one of several rasters that have no dates to go with the values' steps");
                return Err(Error::argument(format!("{cause}; name one of them, as NAME.N")));
            }
        }
    }
    Ok(sides)
}

/// Where none is chosen, a store's rasters that have no dates are left out of all but a sample.
fn value_tracks(asked: Asked<'_>, has_dated_sides: bool) -> Result<Vec<Track<'_>>> {
    let Asked { layers, options } = asked;
    let mut tracks = Track::all_of(&layers.values()?)?;
    let has_series = has_dated_sides
        || tracks.iter().any(|track| track.span.is_some() && (track.len() > 1 || track.series().is_some()));
    for track in tracks.iter_mut().filter(|track| has_series && track.series().is_none() && track.len() == 1) {
        track.forget_dates();
    }
    let has_dates = tracks.iter().any(|track| track.span.is_some());
    if layers.rasters.is_empty() && has_dates {
        let is_sample = matches!(options.ask, Ask::Sample);
        tracks.retain(|track| track.span.is_some() || (is_sample && track.len() == 1));
    }
    let is_undated = |track: &&Track| track.span.is_none() && (track.len() > 1 || !(has_dates || has_dated_sides));
    if let Some(track) = tracks.iter().find(is_undated) {
        let setting = if options.at.is_some() { Setting::At } else { Setting::Time };
        let cause = format!("{:?} has no dates, so ", track.name);
        let remedy = " has no meaning for it; give a series, such as a NetCDF variable with a time axis or files \
                      with dates in their names, and of a variable with levels too choose one, as in ";
        let level = Remedy::SetTo(Setting::Variable, "u[level=850]".into());
        return Err(Error::argument(message![cause, setting, remedy, level]));
    }
    Ok(tracks)
}

/// The first of the tracks' calendars that has all their dates.
fn common_calendar(dated: &[&Track]) -> Result<Calendar> {
    let calendars = || dated.iter().filter_map(|track| track.span).map(|[first, _]| first.calendar());
    let has_all = |&calendar: &Calendar| {
        dated.iter().flat_map(|track| &track.times).all(|time| time.in_calendar(calendar).is_some())
    };
    calendars().find(has_all).ok_or_else(|| {
        let names: Vec<_> = calendars().map(Calendar::name).collect();
        let cause =
            format!("the series are in the calendars {names:?}, and none has all their dates; choose one with ");
        Error::argument(message![cause, Setting::Raster])
    })
}
