//! What features call for a warning. It is noted on any thread, once for each feature whatever its windows and steps,
//! and told once at the end. So a question has the same warnings from a file as from a store.

use std::ops::BitOr;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::Plan;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::WarningKind;
use crate::query::weights::Role;

/// Facts about a feature, which hold if they do on any grid, in any window or at any step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Note(u8);

impl Note {
    pub const SEEN: Self = Self(1);
    pub const HAS_GEOMETRY: Self = Self(1 << 1);
    /// It would select a cell under the rule `touched`.
    pub const TOUCHES: Self = Self(1 << 2);
    /// It selects a cell, valid or not.
    pub const COVERED: Self = Self(1 << 3);
    pub const HAS_CELLS: Self = Self(1 << 4);
    pub const PARTLY_OFF: Self = Self(1 << 5);
    pub const ESTIMATED: Self = Self(1 << 6);
    pub const IN_DEGREES: Self = Self(1 << 7);

    #[inline]
    pub fn when(self, applies: bool) -> Self {
        Self(self.0 * u8::from(applies))
    }

    #[inline]
    fn has(self, facts: Self) -> bool {
        self.0 & facts.0 == facts.0
    }
}

impl BitOr for Note {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// By fid.
pub(super) struct Notes(Vec<AtomicU8>);

/// Which warnings a question has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Told {
    /// Every feature has a row, so the user is told of those that are empty or partly off the raster.
    OfEveryFeature,
    OfMeasures,
}

impl Notes {
    pub fn new(features: u64) -> Self {
        Self((0..features).map(|_| AtomicU8::new(0)).collect())
    }

    #[inline]
    pub fn add(&self, fid: u32, facts: Note) {
        if let Some(known) = self.0.get(fid as usize).filter(|known| !Note(known.load(Relaxed)).has(facts)) {
            known.fetch_or(facts.0, Relaxed);
        }
    }

    /// For a feature of which no other thread knows.
    #[inline]
    pub fn set(&self, fid: u32, facts: Note) {
        self.0.get(fid as usize).inspect(|known| known.store(facts.0, Relaxed));
    }

    pub fn warn(&self, plan: &Plan, told: Told) {
        let mut by_note = [0u64; 1 << u8::BITS];
        self.0.iter().for_each(|note| by_note[usize::from(note.load(Relaxed))] += 1);
        let count = |holds: &dyn Fn(Note) -> bool| -> u64 {
            (0..=u8::MAX).zip(by_note).filter(|&(note, _)| holds(Note(note))).map(|(_, count)| count).sum()
        };
        let monitor = &plan.monitor;
        let total = count(&|note| note.has(Note::SEEN));
        if told == Told::OfEveryFeature {
            let reasons = Reasons::of(plan);
            let counted = reasons.texts().into_iter().enumerate();
            let counted = counted.map(|(index, text)| (count(&|note| reasons.why_empty(note) == Some(index)), text));
            let counted: Vec<_> = counted.filter(|(count, _)| *count > 0).collect();
            if !counted.is_empty() {
                let empty: u64 = counted.iter().map(|(count, _)| count).sum();
                let why: Vec<String> = counted.iter().map(|(count, reason)| format!("{count} {reason}")).collect();
                let text = format!("{empty} of {total} features select no valid cell: {}", why.join(", "));
                monitor.warn_of(WarningKind::EmptyFeatures, text);
            }
            if let count @ 1.. = count(&|note| note.has(Note::PARTLY_OFF | Note::COVERED)) {
                let text = format!(
                    "{count} of {total} features lie more than 1% off the raster, so their statistics are of the part on \
                     it; the statistic `share` says how much that is"
                );
                monitor.warn_of(WarningKind::PartlyOff, text);
            }
        }
        if let count @ 1.. = count(&|note| note.has(Note::ESTIMATED)) {
            let text = format!(
                "what lies off the raster is estimated from area and length for {count} features, whose outlines cross \
                 millions of cells"
            );
            monitor.warn_of(WarningKind::Measure, text);
        }
        if count(&|note| note.has(Note::IN_DEGREES)) > 0 {
            let text = "lines are measured in degrees, which are shorter from west to east than from south to north; \
                        for metres, give ";
            monitor.warn_of(WarningKind::Measure, message![text, Remedy::TurnOn(Setting::Geodesic)]);
        }
    }
}

/// What a question's options make of a feature with no cell.
struct Reasons {
    has_bbox: bool,
    has_weights: bool,
    has_least_coverage: bool,
    /// The user expects some features to be left with no cell.
    has_conditions: bool,
}

impl Reasons {
    fn of(plan: &Plan) -> Self {
        let weighings = || plan.all_groups().map(|group| &group.weighing);
        let roles = || {
            plan.all_groups().flat_map(|group| &group.sides).map(|side| side.role).filter(|role| !role.is_of_panel())
        };
        let has_least_coverage = weighings().any(|weighing| weighing.min_coverage > 0.0);
        Self {
            has_bbox: weighings().any(|weighing| weighing.frame.window != weighing.frame.grid.window()),
            has_weights: roles().any(Role::weighs),
            has_least_coverage,
            has_conditions: has_least_coverage || plan.request.has_range() || roles().any(|role| !role.weighs()),
        }
    }

    fn texts(&self) -> [&'static str; 4] {
        [
            "with no geometry",
            if self.has_bbox { "off the raster or outside the bbox" } else { "off the raster" },
            "too small for the rule `center` (try `coverage` or `touched`)",
            if self.has_weights { "on only nodata or ground with no valid weight" } else { "on only nodata" },
        ]
    }

    /// Which of the [texts](Self::texts) is to be said of a feature, if any.
    fn why_empty(&self, note: Note) -> Option<usize> {
        if !note.has(Note::SEEN) || note.has(Note::HAS_CELLS) {
            None
        } else if note.has(Note::COVERED) {
            (!self.has_conditions).then_some(3)
        } else if note.has(Note::TOUCHES) {
            (!self.has_least_coverage).then_some(2)
        } else {
            Some(note.has(Note::HAS_GEOMETRY).into())
        }
    }
}
