//! Decides whether several files are a series, and dates them.

use std::path::{Path, PathBuf};

use super::names::{self, DatedNames};
use super::part::{Dates, Part};
use super::source::FileSeries;
use super::timeline::Timeline;
use super::{Opening, ground, levels};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::model::quantity::Quantity;
use crate::model::step_time::StepTime;
use crate::model::url::shown;

pub(super) struct Files<'a> {
    pub paths: &'a [PathBuf],
    pub opening: &'a Opening<'a>,
    /// The user named them one by one, so they are not meant as a plain mosaic.
    pub are_listed: bool,
}

/// What several files are.
pub(super) enum Found {
    /// With the name of their variable.
    Series(Option<String>, Box<FileSeries>),
    /// Each has several bands, of which each may make a series.
    Scenes(Vec<Part>),
    NoSeries,
}

impl Files<'_> {
    pub fn find(&self) -> Result<Found> {
        let names: Vec<_> = self.paths.iter().map(|path| shown(path).to_string_lossy().into_owned()).collect();
        let names: Vec<&str> = names.iter().map(|name| &**name).collect();
        let quiet = self.opening.monitor.without_warnings();
        let first = self.probe(&self.paths[0], &quiet)?;
        let by_format = self.opening.dates_by_format(&first, &names)?;
        let are_dated = by_format.is_some() || self.opening.choice.scenes.is_some();
        let readings = if are_dated { Vec::new() } else { names::of_files(&names) };
        let undated_name = names::undated_name(&names).filter(|_| readings.is_empty());
        // Most mosaics stop here, and are opened no further.
        if matches!(first.dates, Dates::None)
            && by_format.is_none()
            && readings.is_empty()
            && undated_name.is_none()
            && !self.opening.is_appending
        {
            return Ok(Found::NoSeries);
        }
        let mut parts = vec![first];
        for path in &self.paths[1..] {
            self.opening.monitor.progress("opening files", parts.len() as u64, Some(self.paths.len() as u64))?;
            parts.push(self.probe(path, &quiet)?);
        }
        let mut grid = ground::place(&mut parts)?;
        let has_scenes = parts.iter().any(Part::is_scene);
        if has_scenes || parts.iter().any(|part| part.levels() > 1) {
            // Tiles make a mosaic of each band.
            if by_format.is_none() && ground::overlapping(&parts).is_none() {
                return Ok(Found::NoSeries);
            }
            if has_scenes {
                return Ok(Found::Scenes(parts));
            }
        }
        grid.axes = levels::shared_axes(&parts)?;
        let is_series = if let Some(steps) = by_format {
            refuse_several_bands(&parts)?;
            parts.iter_mut().zip(steps).for_each(|(part, step)| part.date(step));
            true
        } else if parts.iter().all(|part| part.times().is_some()) {
            keep_stamps_of_totals(&mut parts);
            add_periods_of_names(&mut parts, &readings);
            self.have_dates_of_their_own(&parts)?
        } else {
            self.date_by_names(&mut parts, &names, &readings, undated_name)?
        };
        if !is_series {
            return Ok(Found::NoSeries);
        }
        // Files of one series come from one writer, so the first one's warnings stand for all.
        self.probe(&self.paths[0], self.opening.monitor)?;
        self.opening.warn_if_dated_by_start(&parts);
        grid.quantity = shared_quantity(&parts)?;
        let mut timeline = Timeline::of_dates(&parts)?;
        if grid.axes.volume() > 1 {
            (timeline, grid.axes) = levels::with_every_level(&mut parts, &timeline, &grid.axes)?;
        }
        Ok(Found::Series(
            parts[0].variable.clone(),
            FileSeries::new(grid, parts, timeline, &self.opening.choice).into(),
        ))
    }

    fn probe(&self, path: &Path, monitor: &Monitor) -> Result<Part> {
        let (mut part, _) = Part::open(path, &self.opening.choice, monitor)?;
        part.keep_first_level();
        part.may_overlap = self.opening.choice.scenes.is_some();
        Ok(part)
    }

    /// Tiles of one step each may say when they were surveyed, and are still a mosaic.
    fn have_dates_of_their_own(&self, parts: &[Part]) -> Result<bool> {
        if self.are_listed || self.opening.is_appending || parts.iter().any(|part| part.bands > 1) {
            return Ok(true);
        }
        let times: Vec<StepTime> = parts.iter().filter_map(|part| part.times()?.first().copied()).collect();
        let has_several = times.iter().any(|step| step.time != times[0].time);
        if has_several && ground::are_dates(parts, &times) {
            return Ok(true);
        }
        match ground::overlapping(parts) {
            Some(pair) if has_several => Err(could_be_either(pair)),
            // The timeline will say that their date repeats.
            Some([a, b]) => Ok((a.spec.panel, a.window) == (b.spec.panel, b.window)),
            None => Ok(false),
        }
    }

    fn date_by_names(
        &self,
        parts: &mut [Part],
        names: &[&str],
        readings: &[DatedNames],
        undated_name: Option<usize>,
    ) -> Result<bool> {
        let overlap = ground::overlapping(parts);
        if overlap.is_some() {
            refuse_other_bands(parts)?;
        }
        let fits = |reading: &&DatedNames| {
            self.are_listed
                || ground::are_dates(parts, &reading.steps)
                || (reading.is_unmistakable && overlap.is_some() && ground::are_revisits(parts, &reading.steps))
        };
        let steps = match (readings.iter().find(fits), overlap) {
            _ if parts.iter().any(|part| part.bands > 1) => return Ok(false),
            (Some(reading), _) => self.opening.take(reading.clone(), names[0]),
            (None, Some(pair)) if !readings.is_empty() => return Err(could_be_either(pair)),
            (None, Some([a, b])) => {
                let undated = undated_name.or_else(|| parts.iter().position(|part| part.times().is_none()));
                let cause = format!(
                    "no date can be told for it, and {} and {} cover the same ground",
                    a.path.display(),
                    b.path.display()
                );
                let remedy =
                    message!["leave it out, put a date such as 2020-06-01 in every name, or ", names::say_where()];
                return Err(Error::advising(&parts[undated.unwrap_or(0)].path, cause, remedy));
            }
            (None, None) if self.opening.is_appending && readings.is_empty() => {
                match self.opening.date_to_append(names[0]) {
                    Some(step) => vec![step; parts.len()],
                    None => return Ok(false),
                }
            }
            (None, None) => return self.check_tiles(parts, names, readings).map(|()| false),
        };
        parts.iter_mut().zip(steps).for_each(|(part, step)| part.date(step));
        Ok(true)
    }

    /// Files on different ground are tiles, unless nothing but a date tells their names apart.
    fn check_tiles(&self, parts: &[Part], names: &[&str], readings: &[DatedNames]) -> Result<()> {
        let Some(reading) = readings.first().filter(|_| names::differ_only_in_date(names)) else {
            return Ok(());
        };
        let other = parts[1].path.display();
        if reading.is_unmistakable {
            let cause = format!(
                "it and {other} could be either tiles or dates: their names differ only by a date, but they cover different ground"
            );
            let remedy = message!["rename them if they are tiles; if they are dates, ", names::say_where()];
            return Err(Error::advising(&parts[0].path, cause, remedy));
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
    let others = "; for a mosaic join them with gdalwarp; or make layers of them with ";
    Error::advising(&a.path, cause, message!["for a series, ", names::say_where(), others, Remedy::NameLayer])
}

/// The units and names that any of the files gives. Those whose units differ are not one series.
fn shared_quantity(parts: &[Part]) -> Result<Quantity> {
    let first = parts.iter().find(|part| part.spec.quantity.units.is_some()).unwrap_or(&parts[0]);
    let mut shared = first.spec.quantity.clone();
    for part in parts {
        if let Some([own, other]) = part.spec.quantity.differing_units(&first.spec.quantity) {
            let cause = format!(
                "its units are {own:?} and those of {} are {other:?}, so they are not one series",
                first.path.display()
            );
            let remedy = message!["convert its values first, or make it a layer of its own with ", Remedy::NameLayer];
            return Err(Error::advising(&part.path, cause, remedy));
        }
        shared = shared.or(&part.spec.quantity);
    }
    Ok(shared)
}

/// Totals since the start of one forecast would share a date, so they go back to the stamps at their ends.
fn keep_stamps_of_totals(parts: &mut [Part]) {
    let redated = parts.iter().filter(|part| part.is_dated_by_start);
    let mut steps: Vec<StepTime> = redated.flat_map(|part| part.times().unwrap_or_default()).copied().collect();
    steps.sort_unstable();
    if steps.array_windows().any(|[one, other]| one.time == other.time && one != other) {
        for part in parts.iter_mut().filter(|part| part.is_dated_by_start) {
            part.dates =
                Dates::Known(part.times().unwrap_or_default().iter().map(|step| step.dated_by_end()).collect());
            part.is_dated_by_start = false;
        }
    }
}

/// Files of one step with no bounds last as long as their names say, if each name holds its own step and no other.
fn add_periods_of_names(parts: &mut [Part], readings: &[DatedNames]) {
    let lasting = |(part, named): (&Part, &StepTime)| {
        let &[own] = part.times()? else { return None };
        let named = named.in_calendar(own.time.calendar())?.moved(-part.zone_seconds);
        StepTime::within(own.time, &named.period()).filter(|step| own.is_instant() && !step.is_stamped_at_end())
    };
    let of_reading = |reading: &DatedNames| {
        let steps: Vec<StepTime> = parts.iter().zip(&reading.steps).map(lasting).collect::<Option<_>>()?;
        let mut sorted = steps.clone();
        sorted.sort_unstable();
        sorted.array_windows().all(|[one, other]| one == other || one.period() != other.period()).then_some(steps)
    };
    let Some(steps) = readings.iter().find_map(of_reading) else { return };
    for (part, step) in parts.iter_mut().zip(steps) {
        part.dates = Dates::Known(vec![step]);
    }
}

/// A name dates only one band.
fn refuse_several_bands(parts: &[Part]) -> Result<()> {
    let Some(part) = parts.iter().find(|part| part.bands > 1) else { return Ok(()) };
    let cause = format!("it has {} bands, and the date in its name is that of one step", part.bands);
    Err(Error::advising(&part.path, cause, message!["choose one with ", Setting::Band]))
}

/// A file whose bands are not all dates cannot be a step, or steps, of a series.
fn refuse_other_bands(parts: &[Part]) -> Result<()> {
    let Some(part) = parts.iter().find(|part| part.bands > 1 && part.times().is_none()) else { return Ok(()) };
    let (cause, remedy) = match &part.dates {
        Dates::Missing(band) => (format!("no date can be told for its step {band}"), message!["correct its time axis"]),
        Dates::Unread(fault) => (fault.clone(), message!["correct it with ncatted or `cdo settaxis`"]),
        Dates::Mixed(choice) => (
            "it has levels or members, and its dates do not rise along one dimension".into(),
            message!["choose one as in ", Remedy::SetTo(Setting::Variable, choice.clone())],
        ),
        _ => (
            format!("it has {} bands without dates, and a series of files takes one from each", part.bands),
            message!["choose it with ", Setting::Band],
        ),
    };
    Err(Error::advising(&part.path, cause, remedy))
}
