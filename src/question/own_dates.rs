//! Each feature's own date, from the field that a question names, and the step that goes with it.

use std::ops::Range;
use std::sync::Arc;

use super::answer::Asked;
use super::options::Ask;
use super::timeline::Timeline;
use crate::model::attribute::Attribute;
use crate::model::date_column::{Order, OrderEvidence, WrittenDate};
use crate::model::date_format::DateFormat;
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Remedy, Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::time::Period;
use crate::model::time_axis::TimeAxis;
use crate::store::Vector;
use crate::vector::Features;

/// Of a value that a message quotes.
const MOST_LETTERS: usize = 40;

pub(super) struct OwnDates<'s> {
    timeline: &'s Timeline<'s>,
    /// What messages call the features.
    noun: &'s str,
    /// The values that change with time, each with its index and the axis of its moments.
    axes: Vec<(usize, Arc<TimeAxis>)>,
    window: Option<[i64; 2]>,
    windows_off: u64,
    vector: Vector<'s>,
    features: Features<'s>,
    field: usize,
    format: Option<DateFormat>,
    lag: Option<i64>,
    /// It takes a pass over the whole column, so it is found only when a value needs it.
    order: Option<Order>,
    readable: u64,
    unreadable: u64,
    first_unreadable: String,
    /// How the first value that took a guess was read.
    first_guess: Option<String>,
    without_step: u64,
    /// The first axis on which a date had no step.
    first_lacking: Option<usize>,
}

impl<'s> OwnDates<'s> {
    pub fn new(timeline: &'s Timeline<'s>, field: &str, noun: &'s str) -> Result<Self> {
        let Asked { layers, options } = timeline.asked;
        let vector = layers.vector()?;
        let field = vector.field_index(field)?;
        let mut axes = Vec::new();
        for (index, operand) in timeline.values.iter().enumerate() {
            // A question with own dates chooses no times, so the moments are all of the axis.
            if operand.dates.is_some() || timeline.has_changing_sides() || !matches!(options.ask, Ask::Sample) {
                axes.extend(timeline.axis_of_moments(index)?.map(|(axis, _)| (index, axis)));
            }
        }
        Ok(Self {
            timeline,
            noun,
            axes,
            window: options.window_seconds()?,
            windows_off: 0,
            vector,
            features: Features::new(&vector.store.container, vector.features),
            field,
            format: options.date_format()?,
            lag: options.lag_seconds()?,
            order: None,
            readable: 0,
            unreadable: 0,
            first_unreadable: String::new(),
            first_guess: None,
            without_step: 0,
            first_lacking: None,
        })
    }

    /// Gives `take` the index of each of the values on which a feature has any moments, and those. It counts the others.
    pub fn moments(&mut self, fid: u32, mut take: impl FnMut(usize, Range<u32>)) -> Result<()> {
        let text = self.text(fid)?;
        if text.trim().is_empty() {
            return Ok(());
        }
        let Some(date) = self.date(&text)?.filter(|&date| self.axes.iter().any(|(_, axis)| axis.is_told_by(date)))
        else {
            if self.unreadable == 0 {
                self.first_unreadable = text.chars().take(MOST_LETTERS).collect();
            }
            self.unreadable += 1;
            return Ok(());
        };
        let mut lacking = None;
        let mut runs_off = false;
        for (index, axis) in &self.axes {
            let steps = match self.window {
                Some(window) => axis.steps_around(date, window),
                None => axis.step_at(date, self.lag).map(|step| (step..step + 1, true)),
            };
            match steps.filter(|_| axis.is_told_by(date)) {
                Some((steps, is_whole)) => {
                    runs_off |= !is_whole;
                    take(*index, steps.start as u32..steps.end as u32);
                }
                None => lacking = lacking.or(Some(*index)),
            }
        }
        self.windows_off += u64::from(runs_off);
        self.readable += 1;
        self.without_step += u64::from(lacking.is_some());
        self.first_lacking = self.first_lacking.or(lacking);
        Ok(())
    }

    fn text(&mut self, fid: u32) -> Result<String> {
        Ok(match self.features.attribute(fid, self.field)? {
            Attribute::Text(text) => text,
            Attribute::Int(number) => number.to_string(),
            Attribute::Float(number) if !number.is_nan() => number.to_string(),
            Attribute::Bool(flag) => flag.to_string(),
            _ => String::new(),
        })
    }

    fn date(&mut self, text: &str) -> Result<Option<Period>> {
        let written = match &self.format {
            Some(format) => WrittenDate::read_as(text, format),
            None => WrittenDate::read(text),
        };
        let Some(written) = written else { return Ok(None) };
        let date = match written.in_any_order() {
            Some(date) => Some(date),
            None => written.in_order(self.order()?),
        };
        if self.first_guess.is_none()
            && let Some((guess, time)) = written.guess.zip(date.and_then(|date| date.start(Default::default())))
        {
            self.first_guess = Some(format!("{:?} is read as {time}, since its {guess}", text.trim()));
        }
        Ok(date)
    }

    /// Every feature has a say, whether or not the question is about it, so that all its parts read alike.
    fn order(&mut self) -> Result<Order> {
        if let Some(order) = self.order {
            return Ok(order);
        }
        let mut evidence = OrderEvidence::default();
        for fid in 0..self.vector.len() as u32 {
            evidence.add(&self.text(fid)?);
        }
        let order = evidence.order().map_err(|(cause, format)| {
            let remedy = message!["say which, as in ", Remedy::SetTo(Setting::AtFormat, format)];
            self.refusal(format!("in {:?}, {cause}", self.name()), remedy)
        })?;
        Ok(*self.order.insert(order))
    }

    fn name(&self) -> &'s str {
        &self.vector.fields()[self.field].name
    }

    fn refusal(&self, cause: String, remedy: Message) -> Error {
        Error::advising(self.vector.store.path(), cause, remedy)
    }

    /// The series that one of the values has its times from.
    fn describe(&self, operand: usize) -> String {
        let own = &self.timeline.values[operand];
        let sides = self.timeline.sides.iter().map(|(_, side)| side);
        [own].into_iter().chain(sides).find(|operand| operand.dates.is_some()).unwrap_or(own).describe()
    }

    /// Tells of guesses, and of the dates that gave no step.
    pub fn report(&self) -> Result<()> {
        let monitor = self.timeline.monitor();
        let Self { noun, unreadable, first_unreadable, without_step, .. } = self;
        if *unreadable > 0 {
            let cause = format!("{unreadable} values of {:?}, first {first_unreadable:?}, tell no step", self.name());
            let spelling = "give dates such as 2020-06-01 or 7 Jun 2020 14:30, as precise as the steps are";
            let remedy = message![spelling, ", or say how they are written with ", Setting::AtFormat];
            if self.readable == 0 {
                return Err(self.refusal(cause, remedy));
            }
            monitor.warn_of(WarningKind::Input, message![cause, format!(", and their {noun} have no value; "), remedy]);
        }
        if let Some(guess) = &self.first_guess {
            let text = format!("in {:?}, {guess}; if that is wrong, give ", self.name());
            monitor.warn_of(WarningKind::Input, message![text, Setting::AtFormat]);
        }
        if let Some(axis) = self.first_lacking {
            let count = format!("{without_step} {noun} have no value, since their dates by ");
            let cause = format!(" are at no step of {}; for the nearest within some time, give ", self.describe(axis));
            monitor.warn_of(WarningKind::EmptyFeatures, message![count, Setting::At, cause, Setting::Lag]);
        }
        if let (count @ 1.., Some(&(operand, _))) = (self.windows_off, self.axes.first()) {
            let text = format!(
                "the windows of {count} {noun} run off {}, so they pool fewer steps; the statistic `steps` says how many",
                self.describe(operand)
            );
            monitor.warn_of(WarningKind::PartlyOff, text);
        }
        Ok(())
    }
}
