//! Puts the bands of a series' files in the order of their dates.

use super::part::{Part, is_same};
use super::{ground, names};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, message};
use crate::model::series::MAX_STEPS;
use crate::model::step_time::StepTime;
use crate::model::time::Time;

/// One band of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Member {
    pub part: usize,
    pub band: u64,
}

/// Steps that come from the same files, each from the bands after those of the step before.
#[derive(Debug)]
pub(super) struct Sequence {
    pub first_step: u64,
    pub steps: u64,
    /// The tiles of its first step.
    pub members: Vec<Member>,
}

#[derive(Default)]
pub(super) struct Timeline {
    /// None for bands that are not dated.
    pub times: Vec<StepTime>,
    pub sequences: Vec<Sequence>,
}

impl Timeline {
    /// One file's bands in their own order.
    pub fn of_bands(part: &Part) -> Self {
        let mut timeline = Self::default();
        for band in 0..part.bands {
            timeline.push(std::slice::from_ref(part), &[Member { part: 0, band }]);
        }
        timeline
    }

    /// Every part must have its dates. Bands of one date are tiles, so they may not cover the same ground.
    pub fn of_dates(parts: &[Part]) -> Result<Self> {
        let calendar = parts[0].times().map(|times| times[0].time);
        let mut dated = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            for (band, &step) in (0..).zip(part.times().unwrap_or_default()) {
                let step = calendar.and_then(|first| in_calendar_of(first, step)).ok_or_else(|| {
                    let cause = format!(
                        "its calendar, {}, is not that of {}",
                        step.time.calendar().name(),
                        parts[0].path.display()
                    );
                    Error::input(&part.path, cause, "make a series of each calendar")
                })?;
                dated.push((step, Member { part: index, band }));
            }
        }
        dated.sort_unstable_by_key(|&(step, member)| (step.time, member));

        let mut timeline = Self::default();
        let mut members = Vec::new();
        for of_one_date in dated.chunk_by(|a, b| a.0.time == b.0.time) {
            members.clear();
            members.extend(of_one_date.iter().map(|&(_, member)| member));
            timeline.times.push(of_one_date[0].0);
            if timeline.push(parts, &members) {
                refuse_repeats(parts, &members, of_one_date[0].0.time)?;
            }
        }
        if timeline.times.len() as u64 > MAX_STEPS {
            let cause = format!("it starts a series of {} steps, and the limit is {MAX_STEPS}", timeline.times.len());
            return Err(Error::input(&parts[0].path, cause, "split it over several series"));
        }
        Ok(timeline)
    }

    /// Adds a step, and says whether it starts a sequence.
    pub fn push(&mut self, parts: &[Part], members: &[Member]) -> bool {
        let mut first_step = 0;
        if let Some(last) = self.sequences.last_mut() {
            let follows = |(first, next): (&Member, &Member)| {
                let part = &parts[first.part];
                *next == Member { band: first.band + last.steps, ..*first }
                    && is_same(part.packing(first.band), part.packing(next.band))
            };
            if last.members.len() == members.len() && last.members.iter().zip(members).all(follows) {
                last.steps += 1;
                return false;
            }
            first_step = last.first_step + last.steps;
        }
        self.sequences.push(Sequence { first_step, steps: 1, members: members.to_vec() });
        true
    }
}

/// The two Gregorian calendars agree on recent dates.
fn in_calendar_of(first: Time, step: StepTime) -> Option<StepTime> {
    if first.calendar() == step.time.calendar() {
        return Some(step);
    }
    step.in_calendar(first.calendar()).filter(|_| first.is_unix() && step.time.is_unix())
}

fn refuse_repeats(parts: &[Part], members: &[Member], time: Time) -> Result<()> {
    for (index, later) in members.iter().enumerate() {
        let part = &parts[later.part];
        let is_hidden = |earlier: &&Member| !part.may_overlap && ground::share_ground(&parts[earlier.part], part);
        let Some(earlier) = members[..index].iter().find(is_hidden) else {
            continue;
        };
        if earlier.part == later.part {
            let cause = format!("the date {time} repeats, in bands {} and {}", earlier.band + 1, later.band + 1);
            return Err(Error::input(&part.path, cause, "take one of them out"));
        }
        let cause = format!(
            "the date {time} repeats, as {} has it too, on the same ground",
            parts[earlier.part].path.display()
        );
        return Err(Error::advising(
            &part.path,
            cause,
            message!["leave one out, make it a layer of its own with ", Remedy::NameLayer, ", or ", names::say_where()],
        ));
    }
    Ok(())
}
