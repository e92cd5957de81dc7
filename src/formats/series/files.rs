//! Decides whether several files are a series, and dates them.

use std::path::{Path, PathBuf};

use super::names::{self, Reading};
use super::part::{Dates, Part, Reader};
use super::source::FileSeries;
use super::timeline::Timeline;
use super::{Opening, ground};
use crate::formats::raster::open_file;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::model::time::{Calendar, Time};
use crate::model::url::shown;

const EITHER: &str =
    "narrow the pattern; for a series crop them to one extent, and for a mosaic join them with gdalwarp";

pub(super) struct Files<'a> {
    pub paths: &'a [PathBuf],
    pub opening: &'a Opening<'a>,
    /// The user named them one by one, so they are not meant as a plain mosaic.
    pub are_listed: bool,
}

impl Files<'_> {
    /// With the name of their variable; `None` if they are no series.
    pub fn series(&self) -> Result<Option<(Option<String>, FileSeries)>> {
        let names: Vec<_> = self.paths.iter().map(|path| shown(path).to_string_lossy().into_owned()).collect();
        let names: Vec<&str> = names.iter().map(|name| &**name).collect();
        let readings = names::readings(names.iter().copied(), Calendar::Standard);
        let undated_name = undated_name(&names).filter(|_| readings.is_empty());
        let quiet = self.opening.monitor.without_warnings();
        let first = self.probe(&self.paths[0], &quiet)?;
        // Most mosaics stop here, and are opened no further.
        if matches!(first.dates, Dates::None)
            && readings.is_empty()
            && undated_name.is_none()
            && !self.opening.is_appending
        {
            return Ok(None);
        }
        let mut parts = vec![first];
        for path in &self.paths[1..] {
            self.opening.monitor.progress("opening files", parts.len() as u64, Some(self.paths.len() as u64))?;
            parts.push(self.probe(path, &quiet)?);
        }
        let grid = ground::place(&mut parts)?;
        let is_series = match parts.iter().all(|part| part.times().is_some()) {
            true => self.have_dates_of_their_own(&parts)?,
            false => self.date_by_names(&mut parts, &names, &readings, undated_name)?,
        };
        if !is_series {
            return Ok(None);
        }
        // Files of one series come from one writer, so the first one's warnings stand for all.
        self.probe(&self.paths[0], self.opening.monitor)?;
        let timeline = Timeline::of_dates(&parts)?;
        Ok(Some((parts[0].variable.clone(), FileSeries::new(grid, parts, timeline, &self.opening.choice))))
    }

    fn probe(&self, path: &Path, monitor: &Monitor) -> Result<Part> {
        Ok(Part::new(path, &Reader::from(open_file(path, &self.opening.choice, monitor)?)))
    }

    /// Tiles of one step each may say when they were surveyed, and are still a mosaic.
    fn have_dates_of_their_own(&self, parts: &[Part]) -> Result<bool> {
        if self.are_listed || self.opening.is_appending || parts.iter().any(|part| part.bands > 1) {
            return Ok(true);
        }
        let times: Vec<Time> = parts.iter().filter_map(|part| part.times()?.first().copied()).collect();
        let has_several = times.iter().any(|&time| time != times[0]);
        if has_several && ground::are_dates(parts, &times) {
            return Ok(true);
        }
        match ground::overlapping(parts) {
            Some(pair) if has_several => Err(could_be_either(pair)),
            // The timeline will say that their date repeats.
            Some([a, b]) => Ok(a.window == b.window),
            None => Ok(false),
        }
    }

    fn date_by_names(
        &self,
        parts: &mut [Part],
        names: &[&str],
        readings: &[Reading],
        undated_name: Option<usize>,
    ) -> Result<bool> {
        let overlap = ground::overlapping(parts);
        if overlap.is_some() {
            refuse_other_bands(parts)?;
        }
        let fitting: Vec<_> =
            readings.iter().filter(|reading| self.are_listed || ground::are_dates(parts, &reading.times)).collect();
        let times = match (fitting.first(), overlap) {
            _ if parts.iter().any(|part| part.bands > 1) => return Ok(false),
            (Some(reading), _) => {
                if fitting.get(1).is_some_and(|other| other.precision == reading.precision) {
                    let text = format!("{}: its name has several dates, and {} is taken", names[0], reading.times[0]);
                    self.opening.monitor.warn(text);
                }
                reading.times.clone()
            }
            (None, Some(pair)) if !readings.is_empty() => return Err(could_be_either(pair)),
            (None, Some([a, b])) => {
                let undated = undated_name.or_else(|| parts.iter().position(|part| part.times().is_none()));
                let cause = format!(
                    "no date can be told for it, and {} and {} cover the same ground",
                    a.path.display(),
                    b.path.display()
                );
                let remedy = "leave it out, or put a date such as 2020-06-01 in the same place in every name";
                return Err(Error::input(&parts[undated.unwrap_or(0)].path, cause, remedy));
            }
            (None, None) if self.opening.is_appending && readings.is_empty() => {
                match super::date_in_name(&parts[0].path) {
                    Some(time) => vec![time; parts.len()],
                    None => return Ok(false),
                }
            }
            (None, None) => return self.check_tiles(parts, names, readings).map(|()| false),
        };
        for (part, time) in parts.iter_mut().zip(times) {
            part.dates = Dates::Known(vec![time]);
            part.labels.clear();
        }
        Ok(true)
    }

    /// Files on different ground are tiles, unless nothing but a date tells their names apart.
    fn check_tiles(&self, parts: &[Part], names: &[&str], readings: &[Reading]) -> Result<()> {
        let Some(reading) = readings.first().filter(|_| names::differ_only_in_date(names, Calendar::Standard)) else {
            return Ok(());
        };
        let other = parts[1].path.display();
        if names::is_unmistakable(names[0], reading) {
            let cause = format!(
                "it and {other} could be either tiles or dates: their names differ only by a date, but they cover different ground"
            );
            return Err(Error::input(
                &parts[0].path,
                cause,
                "rename them if they are tiles, or give them one extent if they are dates",
            ));
        }
        let first = parts[0].path.display();
        self.opening.monitor.warn(format!(
            "{first}: it and {other} are taken as tiles and not as dates, since they cover different ground"
        ));
        Ok(())
    }
}

fn could_be_either([a, b]: [&Part; 2]) -> Error {
    let other = b.path.display();
    let cause = format!(
        "it overlaps {other}, but not all the dates cover the same ground, so the files could be either tiles or dates"
    );
    Error::input(&a.path, cause, EITHER)
}

/// Where most names have dates that differ, one that has none, or a less exact one.
fn undated_name(names: &[&str]) -> Option<usize> {
    let dates: Vec<_> =
        names.iter().map(|name| names::dates(name.rsplit('/').next().unwrap_or(name), Calendar::Standard)).collect();
    let finest = dates.iter().filter_map(|dates| dates.keys().next()).min()?;
    let dated = dates.iter().filter(|dates| dates.contains_key(finest)).count();
    dates.iter().position(|dates| !dates.contains_key(finest)).filter(|_| 2 * dated >= names.len())
}

/// A file whose bands are not all dates cannot be a step, or steps, of a series.
fn refuse_other_bands(parts: &[Part]) -> Result<()> {
    let Some(part) = parts.iter().find(|part| part.bands > 1 && part.times().is_none()) else { return Ok(()) };
    let (cause, remedy) = match &part.dates {
        Dates::Missing(band) => (format!("no date can be told for its step {band}"), message!["correct its time axis"]),
        Dates::Mixed(choice) => (
            "it has levels or members as well as dates, and a series of files takes one of them".into(),
            message!["choose it as in ", Remedy::SetTo(Setting::Variable, choice.clone())],
        ),
        _ => (
            format!("it has {} bands without dates, and a series of files takes one from each", part.bands),
            message!["choose it with ", Setting::Band],
        ),
    };
    Err(Error::advising(&part.path, cause, remedy))
}
