//! Dates files by their names as they are opened, and tells the user of what was guessed or changed.

use super::Opening;
use super::names::{self, DatedNames};
use super::part::Part;
use crate::model::date_format::DateFormat;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::step_time::StepTime;
use crate::model::time::DAY_SECONDS;

/// Where the user says that the dates are.
#[derive(Clone)]
pub(crate) struct DatesInNames {
    pub format: DateFormat,
    /// The files stand beside the values, as weights do, and may be named in another way.
    pub is_optional: bool,
}

impl Opening<'_> {
    /// The date of each path, if the user gave a format that applies. `first` is the first path's file.
    pub(super) fn dates_by_format(&self, first: &Part, paths: &[&str]) -> Result<Option<Vec<StepTime>>> {
        let Some(DatesInNames { format, is_optional }) = &self.dates else { return Ok(None) };
        if first.bands > 1 && (first.times().is_some() || paths.len() == 1) {
            if !is_optional {
                let cause = format!("{}: it has {} steps or bands, so ", first.path.display(), first.bands);
                self.monitor.warn_of(WarningKind::Input, message![cause, Setting::Dates, " is not applied to it"]);
            }
            return Ok(None);
        }
        match names::by_format(paths, format) {
            Ok(steps) => Ok(Some(steps)),
            Err(lacking) if *is_optional && lacking.len() == paths.len() => Ok(None),
            Err(lacking) => Err(Error::advising(
                paths[lacking.first().copied().unwrap_or(0)],
                format!("no date like {:?} is in its path", format.text),
                message!["leave the file out, or correct ", Setting::Dates],
            )),
        }
    }

    /// Gives a file of one band the date in its name, and returns that.
    pub(super) fn date_lone_file(&self, part: &mut Part) -> Result<Option<StepTime>> {
        let path = part.path.to_string_lossy().into_owned();
        let step = match self.dates_by_format(part, &[&path])? {
            Some(steps) => steps.first().copied(),
            None if part.bands > 1 || part.times().is_some() => None,
            None if self.is_appending => self.date_to_append(&path),
            None if part.spec.label.is_some() => None,
            // A lone year or month may be any number, unless it is a known product's.
            None => names::of_file(&path).and_then(|reading| match reading {
                DatedNames { is_unmistakable: true, .. } if reading.steps[0].length() > DAY_SECONDS => {
                    self.take(reading, &path).pop()
                }
                _ => Some(reading.steps[0]).filter(|step| step.length() <= DAY_SECONDS),
            }),
        };
        if let Some(step) = step {
            part.date(step);
        }
        Ok(step)
    }

    /// Whether a file's path holds a date, or the user says that it does.
    pub(super) fn has_date(&self, path: &str) -> bool {
        self.dates.is_some() || names::of_file(path).or_else(|| names::of_folders(path)).is_some()
    }

    /// The date in a file's own name, or else in its folders'.
    pub(super) fn date_to_append(&self, path: &str) -> Option<StepTime> {
        self.take(names::of_file(path).or_else(|| names::of_folders(path))?, path).pop()
    }

    /// A reading's dates, after a warning of any guess in it.
    pub(super) fn take(&self, reading: DatedNames, first_path: &str) -> Vec<StepTime> {
        if let Some(doubt) = reading.doubt {
            self.monitor.warn_of(WarningKind::Input, message![format!("{first_path}: "), doubt]);
        }
        reading.steps
    }

    pub(super) fn warn_if_dated_by_start(&self, parts: &[Part]) {
        let Some(part) = parts.iter().find(|part| part.is_dated_by_start) else { return };
        let mut steps = part.times().unwrap_or_default().iter().filter(|step| !step.is_instant());
        let example = steps.next().map(|step| format!(": {} in place of {}", step.time, step.period().end));
        self.monitor.warn(format!(
            "{}: its steps are stamped at the end of their time bounds, so they are dated by their start{}",
            part.path.display(),
            example.unwrap_or_default()
        ));
    }
}
