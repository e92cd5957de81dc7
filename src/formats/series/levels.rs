//! Files of one variable that has levels or members, and that follow each other in time.
//!
//! They are dated as if each had only its first level. The series then has a step for each level at each time, as one
//! file of all the times would have.

use super::part::{Dates, Part};
use super::timeline::{Member, Timeline};
use crate::model::axes::{Axes, Axis, Coordinate};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::series::MAX_STEPS;

impl Part {
    /// How many levels or members it has at each time.
    pub fn levels(&self) -> u64 {
        self.spec.axes.volume() / self.spec.axes.time().map_or(1, |time| time.places.len() as u64)
    }

    /// Leaves it one band for each time, if it has levels and its times can be told.
    pub fn keep_first_level(&mut self) {
        if let Some(time) = self.spec.axes.time() {
            self.bands = time.places.len() as u64;
            self.dates = Dates::Known(time.times().collect());
        } else if self.levels() > 1 && matches!(self.dates, Dates::None) {
            self.bands = 1;
        }
    }
}

/// The axes other than time, where all the files have the same. Several levels that differ are refused.
pub(super) fn shared_axes(parts: &[Part]) -> Result<Axes> {
    let first = parts[0].spec.axes.without_time();
    let Some(other) = parts.iter().find(|part| part.spec.axes.without_time() != first) else { return Ok(first) };
    if parts.iter().all(|part| part.levels() == 1) {
        return Ok(Axes::default());
    }
    let own = other.spec.axes.without_time().describe();
    let cause = format!("its axes are ({own}), and those of {} are ({})", parts[0].path.display(), first.describe());
    let example = Remedy::SetTo(Setting::Variable, "u[level=850]".into());
    Err(Error::advising(&other.path, cause, message!["choose a place that all the files have, as in ", example]))
}

/// Gives the parts all their bands again. Returns the timeline of those and its axes, given that of the first level.
pub(super) fn with_every_level(parts: &mut [Part], first: &Timeline, levels: &Axes) -> Result<(Timeline, Axes)> {
    let steps = levels.volume().saturating_mul(first.times.len() as u64);
    if steps > MAX_STEPS {
        let cause = format!("it starts a series of {steps} levels and times, and the limit is {MAX_STEPS}");
        return Err(Error::input(&parts[0].path, cause, "split it over several series"));
    }
    parts.iter_mut().for_each(|part| part.bands = part.spec.axes.volume());
    let by_level = Vec::from_iter(parts.iter().map(|part| Vec::from_iter(part.spec.axes.series())));
    let mut timeline = Timeline::default();
    for sequence in &first.sequences {
        for later in 0..sequence.steps {
            for level in 0..levels.volume() {
                let member =
                    |&Member { part, band }| Member { part, band: by_level[part][level as usize].step(band + later) };
                timeline.push(parts, &Vec::from_iter(sequence.members.iter().map(member)));
            }
        }
    }
    let zone_seconds = parts.iter().map(|part| part.zone_seconds).max().unwrap_or(0);
    let places = first.times.iter().map(|&step| Coordinate::Time(step, zone_seconds)).collect();
    let axes = [Axis { name: "time".into(), places }].into_iter().chain(levels.iter().cloned());
    Ok((timeline, Axes::new(axes.collect()).unwrap_or_default()))
}
