//! Changing a stored series: steps appended, removed or replaced, and the names that steps share with layers.

use std::collections::BTreeSet;
use std::path::Path;

use super::input::{Bands, OpenCells, OpenSeries, by_file, into_series};
use super::redated::Redated;
use super::{Series, step_number};
use crate::container::{ContainerWriter, Layer, LayerKind};
use crate::model::axes::{Axes, BAND};
use crate::model::error::{Error, ErrorKind, Result};

use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::model::series::SeriesSource;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::Time;
use crate::raster::build::Encoding;
use crate::series::build::{NewSteps, SeriesWriter, check_spec};
use crate::store::inputs::OpenRaster;
use crate::store::mixed::fit_to_panels;
use crate::store::{Raster, Store, crs};

/// How far, in cells, the corners of appended steps may lie from the series' own.
const GRID_TOLERANCE: f64 = 1e-3;

/// The steps that a layer has so far.
#[derive(Clone, Copy)]
enum Earlier<'a> {
    Series(Series<'a>),
    /// A file of one date is built as a raster, and becomes the first step when others follow it.
    Raster(Raster<'a>),
}

struct Change<'a> {
    earlier: Earlier<'a>,
    removed: BTreeSet<u64>,
    appended: Vec<OpenRaster<'a>>,
}

impl<'a> Earlier<'a> {
    fn layer(self) -> &'a Layer {
        match self {
            Self::Series(series) => series.layer,
            Self::Raster(raster) => raster.layer,
        }
    }

    fn spec(self) -> &'a RasterSpec {
        match self {
            Self::Series(series) => series.spec(),
            Self::Raster(raster) => raster.spec(),
        }
    }

    fn last_time(self) -> Option<Time> {
        match self {
            Self::Series(series) => series.span().map(|[_, last]| last),
            Self::Raster(raster) => Bands::new(vec![Box::new(raster)]).spec().times.last().copied(),
        }
    }
}

impl Change<'_> {
    /// The layer's, with any units and names that only the appended steps give.
    fn spec(&self) -> RasterSpec {
        let spec = self.earlier.spec();
        let quantity = self.appended.iter().fold(spec.quantity.clone(), |known, new| known.or(&new.spec.quantity));
        RasterSpec { quantity, axes: self.axes(), ..spec.clone() }
    }

    /// Those that the steps run through after the change, if there are any such.
    fn axes(&self) -> Axes {
        let own = &self.earlier.spec().axes;
        let appended = || self.appended.iter().map(|new| &new.spec.axes);
        if self.earlier.last_time().is_some() {
            return if appended().all(|new| new == own) { own.clone() } else { Axes::default() };
        }
        // A step's number gives its place, so no number may be left out.
        let is_numbered_in_turn =
            matches!(self.earlier, Earlier::Series(old) if old.cells().numbers == [1, old.steps()]);
        let kept = own.volume().saturating_sub(self.removed.len() as u64);
        let leaves_gap = self.removed.first().is_some_and(|&first| first < kept || !self.appended.is_empty());
        if !is_numbered_in_turn || leaves_gap || kept == 0 {
            return Axes::default();
        }
        let new = appended().flat_map(|new| (0..new.volume()).map(|step| new.at(step)));
        Axes::through(&Vec::from_iter((0..kept).map(|step| own.at(step)).chain(new)))
    }
}

/// What an update does to the series of a store, short of dropping them.
#[derive(Default)]
pub(crate) struct SeriesChanges<'a>(Vec<Change<'a>>);

impl<'a> SeriesChanges<'a> {
    fn of(&mut self, earlier: Earlier<'a>) -> &mut Change<'a> {
        let known = self.0.iter().position(|change| std::ptr::eq(change.earlier.layer(), earlier.layer()));
        let index = known.unwrap_or_else(|| {
            self.0.push(Change { earlier, removed: BTreeSet::new(), appended: Vec::new() });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    /// Removes the layers and steps that have these names, and gives the layers that remain. A series yields
    /// to another layer of its name.
    pub fn remove(&mut self, path: &Path, old: Option<&'a Store>, names: &[String]) -> Result<Vec<&'a Layer>> {
        let existing = old.map_or(&[][..], |old| &old.container.directory.layers);
        let mut remaining: Vec<&Layer> = existing.iter().collect();
        for name in names {
            let named = existing.iter().filter(|layer| layer.name == *name);
            if let Some(removed) = named.min_by_key(|layer| layer.kind == LayerKind::SERIES) {
                remaining.retain(|layer| !std::ptr::eq(*layer, removed));
            } else if !old.map_or(Ok(false), |old| self.remove_step(old, name))? {
                let known = existing.iter().map(|layer| layer.name.clone()).collect();
                return Err(
                    ErrorKind::UnknownName { path: path.into(), what: "layer", name: name.clone(), known }.into()
                );
            }
        }
        Ok(remaining)
    }

    /// Removes the step of this name, and says whether there is one.
    fn remove_step(&mut self, old: &'a Store, name: &str) -> Result<bool> {
        for series in old.all_series() {
            if let Some(step) = series.step_named(name)? {
                self.of(Earlier::Series(series)).removed.insert(step);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether nothing is left of a layer.
    fn empties(&self, layer: &Layer) -> bool {
        self.0.iter().any(|change| match change.earlier {
            Earlier::Series(series) if std::ptr::eq(series.layer, layer) => {
                change.removed.len() as u64 == series.steps() && change.appended.is_empty()
            }
            _ => false,
        })
    }

    /// Puts the steps of each of `rasters` after those of the kept series of its name.
    pub fn append(&mut self, old: Option<&'a Store>, kept: &[&Layer], rasters: Vec<OpenRaster<'a>>) -> Result<()> {
        let Some(old) = old.filter(|_| !rasters.is_empty()) else {
            return Err(Error::argument(message![
                Remedy::TurnOn(Setting::Append),
                " adds steps to a series of a store that exists; give them with ",
                Setting::Raster,
                " to ",
                Remedy::Add
            ]));
        };
        let as_series = |mut group: Vec<OpenRaster<'a>>| match group[0].source {
            OpenCells::Series(_) => group.remove(0),
            OpenCells::Raster(_) => into_series(group),
        };
        let series = by_file(rasters).into_iter().map(as_series).collect();
        for new in fit_to_panels(old, series, |panel, new| check_grid(panel, new).is_ok())? {
            new.check_series()?;
            let earlier = find_earlier(old, kept, &new.name)?;
            check_grid(earlier.spec(), &new)?;
            let change = self.of(earlier);
            check_units(&change.spec(), &new)?;
            check_band(earlier.spec(), &new)?;
            let last = change.appended.last().map_or(earlier.last_time(), |latest| times_of(latest).last().copied());
            change.appended.push(following(last, new)?);
        }
        Ok(())
    }

    /// Whether a series keeps a step of this name.
    fn has_step(&self, series: Series, name: &str) -> Result<bool> {
        let change = self.0.iter().find(|change| std::ptr::eq(change.earlier.layer(), series.layer));
        let stored = series.step_named(name)?;
        Ok(stored.is_some_and(|step| change.is_none_or(|change| !change.removed.contains(&step))))
    }

    /// Whether a step that is appended will have this name.
    fn appends(&self, name: &str) -> bool {
        self.0.iter().any(|change| {
            let kept_numbers = match change.earlier {
                Earlier::Series(series) => series.cells().numbers[1],
                Earlier::Raster(_) => 0,
            };
            let added: u64 = change.appended.iter().filter_map(series_of).map(|new| new.steps.end).sum();
            let last = kept_numbers.max(1) + added;
            step_number(&change.earlier.layer().name, name)
                .is_some_and(|number| number > kept_numbers && number <= last)
        })
    }

    /// Refuses a layer that has the name of a step, or with `may_replace` lets a new one take that step's place.
    /// Series that are left with no step go from `kept`.
    pub fn settle_names<'n>(
        &mut self,
        old: Option<&'a Store>,
        kept: &mut Vec<&'a Layer>,
        new_rasters: &'n [OpenRaster],
        new_vectors: impl Iterator<Item = (&'n str, &'n Path)>,
        may_replace: bool,
    ) -> Result<()> {
        let is_kept = |series: &Series| kept.iter().any(|layer| std::ptr::eq(*layer, series.layer));
        let kept_series: Vec<Series> = old.into_iter().flat_map(Store::all_series).filter(is_kept).collect();
        let kept_names = kept.iter().map(|layer| &*layer.name);
        let new_names = new_rasters.iter().map(|raster| (&*raster.name, &*raster.origin)).chain(new_vectors);
        let new_series: Vec<_> = new_rasters.iter().filter(|raster| series_of(raster).is_some()).collect();
        let taken = |name: &str, origin: &Path, is_in_old_store: bool| {
            let mut remedy = message!["give this one another name with ", Remedy::NameLayer];
            if is_in_old_store {
                remedy = message![remedy, ", or replace that one with ", Remedy::TurnOn(Setting::Force)];
            }
            Error::advising(origin, format!("the store has a layer named {name:?} already"), remedy)
        };
        let new_step = |name: &str| {
            new_series.iter().find(|raster| {
                let number = step_number(&raster.name, name);
                series_of(raster).zip(number).is_some_and(|(series, number)| series.steps.contains(&(number - 1)))
            })
        };
        for name in kept_names {
            if let Some(raster) = new_step(name) {
                return Err(taken(name, &raster.origin, true));
            }
            if self.appends(name) {
                let cause = "a step that is appended would have the name of this layer";
                return Err(Error::input(name, cause, "remove the layer first, or add it again under another name"));
            }
        }
        for (name, origin) in new_names {
            if new_step(name).is_some() || self.appends(name) {
                return Err(taken(name, origin, false));
            }
            for &series in &kept_series {
                match self.has_step(series, name)? {
                    true if may_replace => drop(self.remove_step(series.store, name)?),
                    true => return Err(taken(name, origin, true)),
                    false => {}
                }
            }
        }
        kept.retain(|layer| !self.empties(layer));
        Ok(())
    }

    /// Writes a kept layer if it changes, and says whether it did. Only a run that loses a step is encoded again.
    pub fn write(
        &mut self,
        layer: &Layer,
        writer: &mut ContainerWriter,
        threads: usize,
        monitor: &Monitor,
    ) -> Result<bool> {
        let Some(change) = self.0.iter_mut().find(|change| std::ptr::eq(change.earlier.layer(), layer)) else {
            return Ok(false);
        };
        let spec = change.spec();
        if change.earlier.spec().axes.time().is_some() && spec.axes.time().is_none() {
            monitor.warn(format!(
                "the steps of {:?} no longer run through every level at every time in order, so they are bands that \
                 cannot be chosen by time; to mend that, build it again from all its files",
                layer.name
            ));
        }
        let mut out = SeriesWriter::new(&layer.name, &spec, writer)?;
        let as_stored = Encoding::default();
        let stored = |steps, first_number| NewSteps {
            origin: layer.name.as_ref(),
            steps,
            first_number,
            encoding: &as_stored,
            wanted: None,
            threads,
            monitor,
        };
        let mut next_number = 2;
        match change.earlier {
            Earlier::Raster(raster) => out.encode(&mut Bands::new(vec![Box::new(raster)]), &stored(0..1, 1))?,
            Earlier::Series(series) => {
                let mut reader = series.reader();
                let axis = reader.time_axis()?;
                let mut source = (!change.removed.is_empty()).then(|| series.source()).transpose()?;
                for run in reader.runs_of(&(0..series.steps()))? {
                    monitor.check()?;
                    let Some(source) = source.as_mut().filter(|_| change.removed.range(run.steps()).count() > 0) else {
                        out.copy_run(&mut reader, axis.as_ref(), &run)?;
                        continue;
                    };
                    let mut start = run.first_step;
                    for end in change.removed.range(run.steps()).copied().chain([run.steps().end]) {
                        if start < end {
                            out.encode(source, &stored(start..end, run.first_number + (start - run.first_step)))?;
                        }
                        start = end + 1;
                    }
                }
                next_number = series.cells().numbers[1] + 1;
            }
        }
        for OpenRaster { origin, encoding, source, .. } in &mut change.appended {
            if let OpenCells::Series(OpenSeries { source, steps }) = source {
                out.encode(&mut **source, &NewSteps { origin, encoding, ..stored(steps.clone(), next_number) })?;
                next_number += steps.end - steps.start;
            }
        }
        out.finish().map(|()| true)
    }
}

fn series_of<'r, 'a>(raster: &'r OpenRaster<'a>) -> Option<&'r OpenSeries<'a>> {
    if let OpenCells::Series(series) = &raster.source { Some(series) } else { None }
}

fn times_of<'r>(raster: &'r OpenRaster) -> &'r [Time] {
    series_of(raster).map_or(&[], |series| &series.source.spec().times)
}

fn find_earlier<'a>(old: &'a Store, kept: &[&Layer], name: &str) -> Result<Earlier<'a>> {
    let series = old.all_series().map(Earlier::Series);
    let dated = old.single_rasters().map(Earlier::Raster).filter(|raster| raster.last_time().is_some());
    let is_wanted = |layer: &Layer| layer.name == name && kept.iter().any(|kept| std::ptr::eq(*kept, layer));
    if let Some(earlier) = series.chain(dated).find(|earlier| is_wanted(earlier.layer())) {
        return Ok(earlier);
    }
    if kept.iter().any(|layer| layer.kind == LayerKind::RASTER && step_number(name, &layer.name).is_some()) {
        let cause = format!("the bands of {name:?} are separate rasters, to which no step can be appended");
        return Err(Error::input(old.path(), cause, "build the store again from all the files"));
    }
    let known: Vec<String> = old.all_series().map(|series| series.name().into()).collect();
    if known.is_empty() {
        return Err(ErrorKind::UnknownName { path: old.path().into(), what: "series", name: name.into(), known }.into());
    }
    let remedy = message![format!("name the new steps after one of {known:?} with "), Remedy::NameLayer];
    Err(Error::advising(old.path(), format!("there is no series named {name:?} to append to"), remedy))
}

fn check_grid(old: &RasterSpec, new: &OpenRaster) -> Result<()> {
    let added = &new.spec;
    let is_same_place = old.bend == added.bend
        && old.grid().zip(added.grid()).is_some_and(|(own, other)| {
            [[0.0, 0.0], [own.cols as f64, 0.0], [0.0, own.rows as f64]].into_iter().all(|corner| {
                let found = own.to_cell_space(other.to_coordinates(corner));
                (found[0] - corner[0]).abs() <= GRID_TOLERANCE && (found[1] - corner[1]).abs() <= GRID_TOLERANCE
            })
        });
    let describe = |spec: &RasterSpec| match &spec.bend {
        Some(bend) => format!(
            "{} x {} cells on their own {} grid within {:?}",
            spec.rows,
            spec.cols,
            bend.kind().name(),
            bend.bounds()
        ),
        None => format!("{} x {} cells at {:?}", spec.rows, spec.cols, spec.transform),
    };
    let cause = match (&old.crs, &added.crs) {
        (Some(own), Some(other)) if !crs::same(own, other) => {
            format!("its CRS is {}, and that of {:?} is {}", crs::short_name(other), new.name, crs::short_name(own))
        }
        _ if !is_same_place || (old.rows, old.cols) != (added.rows, added.cols) => {
            format!("it has {}, and {:?} has {}", describe(added), new.name, describe(old))
        }
        _ => return Ok(()),
    };
    Err(Error::input(&new.origin, cause, "add it under another name, or build the series again from all its files"))
}

fn check_units(old: &RasterSpec, new: &OpenRaster) -> Result<()> {
    let Some([own, other]) = old.quantity.differing_units(&new.spec.quantity) else { return Ok(()) };
    let cause = format!("its units are {other:?}, and those of {:?} are {own:?}", new.name);
    Err(Error::input(&new.origin, cause, "convert its values first, or add it under another name"))
}

/// The series of scenes' bands go by their numbers, which another scene may give to other bands.
fn check_band(old: &RasterSpec, new: &OpenRaster) -> Result<()> {
    let [own, other] =
        [old, &new.spec].map(|spec| spec.axes.keeping(|axis| axis.name == BAND && axis.places.len() == 1));
    if own.is_empty() || other.is_empty() || own == other {
        return Ok(());
    }
    let cause = format!("it has ({}) where {:?} has ({})", other.describe(), new.name, own.describe());
    Err(Error::input(
        &new.origin,
        cause,
        "put its bands in the same order, or build the series again from all its files",
    ))
}

/// New steps with their times in the calendar of `last`, which they must follow.
fn following(last: Option<Time>, mut new: OpenRaster<'_>) -> Result<OpenRaster<'_>> {
    let refusal = |cause: String, remedy: &str| Err(Error::input(&new.origin, cause, remedy));
    let name = &new.name;
    let (last, first) = match (last, times_of(&new).first()) {
        (None, None) => return Ok(new),
        (Some(last), Some(&first)) => (last, first),
        (Some(_), None) => {
            return refusal(
                format!("it has no date, and the steps of {name:?} have"),
                "put the date in the file's name",
            );
        }
        (None, Some(_)) => return refusal(format!("it has dates, and {name:?} has none"), "add it under another name"),
    };
    let calendar = last.calendar();
    // A date in a label or a file's name comes with no calendar, and so is read in the standard one.
    let may_convert = first.calendar() == calendar || (first.is_unix() && last.is_unix()) || times_of(&new).len() == 1;
    let stated = series_of(&new).into_iter().flat_map(|series| series.source.spec().step_times());
    let steps: Option<Vec<StepTime>> = stated.map(|step| step.in_calendar(calendar)).collect();
    let Some(steps) = steps.filter(|_| may_convert) else {
        let cause = format!("its calendar is {}, and that of {name:?} is {}", first.calendar().name(), calendar.name());
        return refusal(cause, "add it under another name");
    };
    if steps[0].time <= last {
        let cause = format!("it starts at {first}, and {name:?} runs to {last}");
        return refusal(cause, "append only later steps, or build the series again from all its files");
    }
    if let OpenCells::Series(OpenSeries { source, .. }) = new.source {
        let mut spec = source.spec().clone();
        spec.set_step_times(&steps);
        check_spec(&spec, &new.origin)?;
        new.source = OpenCells::series(Box::new(Redated { spec, source, first_step: 0 }));
    }
    Ok(new)
}
