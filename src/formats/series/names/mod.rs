//! The dates in the names of files or bands.
//!
//! A format that the user gives comes first, then the names of well-known products, and then the rule for any name.

mod any;
mod products;
#[cfg(test)]
mod tests;

use std::path::is_separator;

pub(super) use self::any::{differ_only_in_date, readings, undated_name};
use crate::model::date_format::{DateFormat, Search};
use crate::model::message::{Message, Setting, message};
use crate::model::step_time::StepTime;
use crate::model::time::Calendar;

/// One way to give every name a date.
#[derive(Clone, Debug)]
pub(super) struct DatedNames {
    /// Each lasts as long as its date says: `2020` is that year.
    pub steps: Vec<StepTime>,
    /// No tile's row and column would be written so.
    pub is_unmistakable: bool,
    /// What the user is to be told of a guess, if this reading is taken.
    pub doubt: Option<Message>,
}

impl DatedNames {
    fn changes(&self) -> bool {
        self.steps.iter().any(|step| step.time != self.steps[0].time)
    }

    fn lies_within(&self, outer: &Self) -> bool {
        self.steps.iter().zip(&outer.steps).all(|(step, &outer)| step.lies_within(outer))
    }
}

fn file_name(path: &str) -> &str {
    path.rsplit(is_separator).next().unwrap_or(path)
}

/// The ways in which all the paths have a date and not all the same one, the likeliest first.
pub(super) fn of_files(paths: &[&str]) -> Vec<DatedNames> {
    let names: Vec<&str> = paths.iter().map(|path| file_name(path)).collect();
    // A product's folder dates the files in it, unless their own names do.
    let of_folders = || readings(&names).is_empty().then(|| products::reading(paths, paths)).flatten();
    match products::reading(&names, paths).or_else(of_folders) {
        Some(reading) => Vec::from_iter(Some(reading).filter(DatedNames::changes)),
        None => readings(paths),
    }
}

/// The date in a lone file's own name.
pub(super) fn of_file(path: &str) -> Option<DatedNames> {
    let name = [file_name(path)];
    products::reading(&name, &[path]).or_else(|| readings(&name).into_iter().next())
}

/// The date in a lone file's folders. Those further up may have any year in their names, so it is the most exact.
pub(super) fn of_folders(path: &str) -> Option<DatedNames> {
    let most_exact = || readings(&[path]).into_iter().min_by_key(|reading| reading.steps[0].length());
    products::reading(&[path], &[path]).or_else(most_exact)
}

/// The date where a format says that it is, in each path; or else the indexes of those that do not have it.
///
/// All are searched alike, and as little of them as gives dates that differ: the files' names, and then one more
/// folder at a time. So a year in the name of a folder above them all does no harm.
pub(super) fn by_format(paths: &[&str], format: &DateFormat) -> Result<Vec<StepTime>, Vec<usize>> {
    const SEARCHES: [Search; 3] = [Search::Strict, Search::AnyYear, Search::WithinNumbers];
    let find = |path: &str, folders: usize, search: Search| {
        let start = path.rmatch_indices(is_separator).nth(folders).map_or(0, |(at, _)| at);
        format.find(&path[start..], search)?.0.step(Calendar::Standard)
    };
    let deepest = paths.iter().map(|path| path.matches(is_separator).count()).max().unwrap_or(0);
    let mut unchanging = None;
    for (search, folders) in SEARCHES.into_iter().flat_map(|search| (0..=deepest).map(move |folders| (search, folders)))
    {
        match paths.iter().map(|path| find(path, folders, search)).collect::<Option<Vec<_>>>() {
            Some(steps) if steps.iter().any(|step| *step != steps[0]) => return Ok(steps),
            Some(steps) => _ = unchanging.get_or_insert(steps),
            None => {}
        }
    }
    unchanging.ok_or_else(|| {
        let lacking =
            |search| Vec::from_iter((0..paths.len()).filter(|&at| find(paths[at], deepest, search).is_none()));
        SEARCHES.into_iter().map(lacking).min_by_key(Vec::len).unwrap_or_default()
    })
}

/// The remedy for a date that was not found, or may be the wrong one.
pub(super) fn say_where() -> Message {
    message!["say where the date is in the names with ", Setting::Dates]
}
