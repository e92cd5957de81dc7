//! Making a store, and changing one.

mod pending;
mod write;

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use self::pending::Pending;
use super::crs;
use super::fill::NewLayers;
use super::inputs::{OpenRaster, OpenVector};
use super::mixed::MixedLayer;
use super::series::{OpenCells, SeriesChanges, step_number};
use super::{OpenOptions, RasterInput, Store, VectorInput};
use crate::container::{Layer, LayerKind, MAGIC, OwnCrs};
use crate::model::duration;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, Observer, WarningKind};
use crate::model::source::RasterSpec;
use crate::model::time::TimeSelection;
use crate::support::atomic_file::{AtomicFile, lock_for_writing};
use crate::support::pipeline::thread_count;
use crate::support::spool::Scratch;

/// Builds a store, or changes one. Whatever goes wrong, an existing store stays as it was.
///
/// ```
/// # use k2store::*;
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("weather.k2");
/// let spec = RasterSpec::new(2, 2, CellType::F32).with_transform([10.0, 0.5, 0.0, 50.0, 0.0, -0.5]).with_crs("EPSG:4326");
/// StoreBuilder::new().raster(RasterInput::array("may", spec.clone(), vec![1.5f32, 0.0, 2.5, f32::NAN])).build(&path)?;
/// StoreBuilder::new().raster(RasterInput::array("june", spec, vec![0.5f32; 4])).remove("may").update(&path)?;
///
/// assert_eq!(Store::open(&path)?.raster("june")?.value_at(10.2, 49.9)?, Some(Value::Float32(0.5)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
#[must_use]
pub struct StoreBuilder<'a> {
    rasters: Vec<RasterInput<'a>>,
    vectors: Vec<VectorInput<'a>>,
    removed: Vec<String>,
    matched: Option<&'a Store>,
    /// The store's CRS, whatever its layers' are.
    fixed_crs: Option<String>,
    may_replace: bool,
    appends: bool,
    time: Option<String>,
    time_shift: Option<String>,
    threads: usize,
    monitor: Monitor,
}

impl<'a> StoreBuilder<'a> {
    /// No layers yet, on all cores.
    pub fn new() -> Self {
        Self::default()
    }

    /// With the threads and the observer of `options`.
    pub(crate) fn like(options: &OpenOptions) -> Self {
        Self { threads: options.threads, monitor: options.monitor.clone(), ..Self::default() }
    }

    /// Adds a raster. The first one sets the store's CRS, and the others keep their own.
    pub fn raster(mut self, raster: RasterInput<'a>) -> Self {
        self.rasters.push(raster);
        self
    }

    /// Adds a vector layer.
    pub fn vector(mut self, vector: VectorInput<'a>) -> Self {
        self.vectors.push(vector);
        self
    }

    /// Makes [`update`](Self::update) remove the layer or the step of this name; or else all the bands `name.N`.
    pub fn remove(mut self, name: impl Into<String>) -> Self {
        self.removed.push(name.into());
        self
    }

    /// Builds in the CRS of `store`, so that the new layers can be queried together with its own.
    pub fn matching(mut self, store: &'a Store) -> Self {
        self.matched = Some(store);
        self
    }

    pub(crate) fn in_crs(crs: &str, threads: usize, monitor: &Monitor) -> Self {
        Self { fixed_crs: Some(crs.into()), threads, monitor: monitor.clone(), ..Self::default() }
    }

    /// Builds in this CRS, whatever the layers have.
    pub(crate) fn fixed_crs(mut self, crs: Option<&str>) -> Self {
        self.fixed_crs = crs.map(String::from);
        self
    }

    /// Lets [`build`](Self::build) replace a store, and [`update`](Self::update) layers of the same name.
    pub fn replace(mut self, may_replace: bool) -> Self {
        self.may_replace = may_replace;
        self
    }

    /// Makes [`update`](Self::update) put each raster's steps after those of the [`Series`](crate::Series) of its
    /// name, which are copied as they are.
    pub fn append(mut self, appends: bool) -> Self {
        self.appends = appends;
        self
    }

    /// Takes only some steps of each new series in time. They are chosen as [`Question::time`](crate::Question::time)
    /// chooses them.
    pub fn time<'t>(mut self, time: impl Into<Option<&'t str>>) -> Self {
        self.time = time.into().map(String::from);
        self
    }

    /// First moves each new series whose steps are shorter than a day by a duration, such as `+10h`.
    pub fn time_shift<'t>(mut self, duration: impl Into<Option<&'t str>>) -> Self {
        self.time_shift = duration.into().map(String::from);
        self
    }

    /// The threads to use; 0 means one for each core. The store's bytes do not depend on it.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Receives warnings and progress, and can cancel the work.
    pub fn observer(mut self, observer: Arc<dyn Observer>) -> Self {
        self.monitor = Monitor::new(observer);
        self
    }

    /// Writes a new store.
    pub fn build(self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let mut output = AtomicFile::create(path)?.warning(&self.monitor);
        let lock = path.exists().then(|| self.claim(path)).transpose()?;
        let scratch = Scratch::new(output.folder());
        let plan = self.plan(path, None, true)?;
        let new_layers = plan.new_layers();
        plan.write(output.file(), scratch)?;
        output.commit(lock.is_some())?;
        new_layers.warn_of_fills(path);
        Ok(())
    }

    /// Adds and removes layers of an existing store, in one atomic step. The others are copied as they are.
    ///
    /// It waits for any other writer of the store, and open readers keep seeing the store as it was.
    pub fn update(mut self, path: impl AsRef<Path>) -> Result<()> {
        const COPYING_CACHE_BYTES: u64 = 1 << 20;
        let path = path.as_ref();
        let lock = lock_for_writing(path)?;
        let old = OpenOptions::new().paged(COPYING_CACHE_BYTES).open_file(lock.try_clone().at(path)?, path)?;
        let mut output = AtomicFile::create(path)?.warning(&self.monitor);
        let scratch = Scratch::new(output.folder());
        self.removed = self.removed.iter().flat_map(|name| old.layers_named(name)).collect();
        let plan = self.plan(path, Some(&old), true)?;
        let new_layers = plan.new_layers();
        plan.write(output.file(), scratch)?;
        output.commit_over(&lock)?;
        new_layers.warn_of_fills(path);
        Ok(())
    }

    /// Builds a store in a file with no name, which goes when the store is dropped, and opens it.
    pub fn temporary(self) -> Result<Store> {
        let mut options = OpenOptions::new().threads(self.threads);
        options.monitor = self.monitor.clone();
        self.temporary_with(&options)
    }

    /// As [`temporary`](Self::temporary), opened with these options.
    pub fn temporary_with(mut self, options: &OpenOptions) -> Result<Store> {
        self.monitor = self.monitor.counting();
        self.plan(&std::env::temp_dir(), None, false)?.write_temporary(options)
    }

    /// Locks a file that is to be replaced. A slip of the hand must not cost a file that is no store.
    fn claim(&self, path: &Path) -> Result<File> {
        let file = lock_for_writing(path)?;
        let mut start = Vec::new();
        (&file).take(MAGIC.len() as u64).read_to_end(&mut start).at(path)?;
        if !MAGIC.starts_with(&start) {
            return Err(Error::input(
                path,
                "the file exists and is not a store",
                "choose another name for the store, or delete the file",
            ));
        }
        if !self.may_replace {
            let remedy =
                message!["replace it with ", Remedy::TurnOn(Setting::Force), ", or add to it with ", Remedy::Add];
            return Err(Error::advising(path, "the store exists", remedy));
        }
        Ok(file)
    }

    /// Opens every input and settles names and the CRS, so that most faults show before any long work.
    fn plan<'p>(self, path: &'p Path, old: Option<&'p Store>, has_shared_names: bool) -> Result<Plan<'p>>
    where
        'a: 'p,
    {
        let monitor = self.monitor;
        let time = self.time.as_deref().map(TimeSelection::parse).transpose()?;
        let shift = self.time_shift.as_deref().map_or(Ok(0), |text| duration::parse(text, Setting::TimeShift))?;
        let mut rasters = Vec::new();
        let inputs = self.rasters;
        #[cfg(feature = "formats")]
        let inputs = RasterInput::join_files(inputs, self.appends, &monitor);
        for input in inputs {
            rasters.extend(input.open(self.threads, &monitor)?);
        }
        if time.is_some() || shift != 0 {
            rasters = keep_times(rasters, time, shift, &monitor)?;
        }
        let vectors = self.vectors.into_iter().map(|input| input.open(&monitor)).collect::<Result<_>>()?;
        let mut changes = SeriesChanges::default();
        let remaining = changes.remove(path, old, &self.removed)?;
        if self.appends {
            changes.append(old, &remaining, std::mem::take(&mut rasters))?;
        }
        let mut plan = Plan {
            path,
            old,
            matched: self.matched,
            kept: Vec::new(),
            changes,
            rasters,
            vectors,
            coming: Vec::new(),
            crs: self.fixed_crs,
            threads: thread_count(self.threads),
            monitor,
        };
        let replaced = if self.may_replace { plan.replaced_names(&remaining) } else { HashSet::new() };
        plan.kept = remaining;
        plan.kept.retain(|layer| !replaced.contains(&(layer.name.clone(), layer.kind == LayerKind::SERIES)));
        plan.check_whole_names()?;
        plan.check_names(has_shared_names)?;
        let vectors = plan.vectors.iter().filter(|_| has_shared_names).map(|vector| (&*vector.name, &*vector.origin));
        plan.changes.settle_names(old, &mut plan.kept, &plan.rasters, vectors, self.may_replace)?;
        plan.settle_crs()?;
        Ok(plan)
    }
}

/// Moves the series and chooses their steps, with a warning if either changes none.
fn keep_times<'a>(
    rasters: Vec<OpenRaster<'a>>,
    time: Option<TimeSelection>,
    shift: i64,
    monitor: &Monitor,
) -> Result<Vec<OpenRaster<'a>>> {
    let axes = Vec::from_iter(rasters.iter().filter_map(|raster| match &raster.source {
        OpenCells::Series(series) => series.source.spec().time_axis(),
        OpenCells::Raster(_) => None,
    }));
    if time.is_some() && axes.is_empty() {
        monitor.warn_of(WarningKind::Output, message![Setting::Time, " has no effect, since no series has dates"]);
    }
    if shift != 0 && axes.iter().all(|axis| axis.part_of_shift(shift) == 0) {
        let text = message![Setting::TimeShift, " has no effect, since no series has steps shorter than a day"];
        monitor.warn_of(WarningKind::Output, text);
    }
    rasters.into_iter().map(|raster| raster.keep_times(time.unwrap_or_default(), shift)).collect()
}

struct Plan<'a> {
    path: &'a Path,
    old: Option<&'a Store>,
    matched: Option<&'a Store>,
    kept: Vec<&'a Layer>,
    changes: SeriesChanges<'a>,
    rasters: Vec<OpenRaster<'a>>,
    vectors: Vec<OpenVector<'a>>,
    /// Rasters that will be queried with these layers from a store of their own.
    coming: Vec<Placed<RasterSpec>>,
    crs: Option<String>,
    threads: usize,
    monitor: Monitor,
}

/// Where a layer lies, for the warning about layers that do not overlap.
struct Placed<T> {
    name: String,
    place: T,
    is_new: bool,
}

impl<'a> Plan<'a> {
    fn new_layers(&self) -> NewLayers {
        NewLayers {
            names: self.rasters.iter().map(|raster| raster.name.clone()).collect(),
            monitor: self.monitor.clone(),
        }
    }

    /// The name, origin and kind of each new layer.
    fn layers(&self) -> impl Iterator<Item = (&str, &PathBuf, LayerKind)> {
        let rasters = self.rasters.iter().map(|raster| (&*raster.name, &raster.origin, raster.source.kind()));
        rasters.chain(self.vectors.iter().map(|vector| (&*vector.name, &vector.origin, LayerKind::VECTOR)))
    }

    /// The names that the new layers replace, each with whether it is a series'. A file's bands replace all
    /// those that it had before, whichever way they were kept.
    fn replaced_names(&self, existing: &[&Layer]) -> HashSet<(String, bool)> {
        let rasters = existing.iter().filter(|layer| layer.kind == LayerKind::RASTER);
        let names: HashSet<_> = rasters.map(|layer| &layer.name).collect();
        let mut replaced: HashSet<_> =
            self.layers().map(|(name, _, kind)| (name.to_owned(), kind == LayerKind::SERIES)).collect();
        let wholes = self.whole_names();
        let is_replaced = |name: &str| wholes.iter().any(|(whole, _)| whole == name);
        let old_panels = self.old.iter().flat_map(|old| old.mixed_layers()).filter(|mixed| is_replaced(&mixed.name));
        let old_panels = old_panels.flat_map(|mixed| &mixed.members).map(|member| &member.name);
        let now_mixed = wholes.iter().filter(|(_, raster)| raster.spec.panel.is_some()).map(|(whole, _)| whole);
        replaced.extend(
            old_panels.chain(now_mixed).flat_map(|name| [false, true].map(|is_series| (name.clone(), is_series))),
        );
        let last_bands: HashMap<_, _> = self.rasters.iter().filter_map(OpenRaster::last_band).collect();
        for (stem, last) in last_bands {
            replaced.insert((stem.into(), true));
            let is_band = |name: &&&String| step_number(stem, name).is_some_and(|number| number <= last);
            replaced.extend(names.iter().filter(is_band).map(|&name| (name.clone(), false)));
            let later = (last + 1..).map(|number| format!("{stem}.{number}"));
            replaced.extend(later.take_while(|name| names.contains(name)).map(|name| (name, false)));
        }
        replaced
    }

    /// Each new raster or series with its name. A mixed one has that of the whole, with its first panel.
    fn whole_names(&self) -> Vec<(String, &OpenRaster<'a>)> {
        let firsts = self.rasters.iter().filter(|raster| raster.spec.panel.is_none_or(|number| number == 1));
        firsts.map(|raster| (raster.whole_name(), raster)).collect()
    }

    /// A mixed layer goes by the name of the whole too, which no other raster or series may have.
    fn check_whole_names(&self) -> Result<()> {
        let kept = self.kept.iter().filter(|layer| !layer.kind.is_vector()).map(|layer| &layer.name);
        let is_kept =
            |mixed: &&MixedLayer| mixed.members.iter().any(|member| kept.clone().any(|name| *name == member.name));
        let kept_mixed = self.old.iter().flat_map(|old| old.mixed_layers()).filter(is_kept);
        let mut is_mixed: HashMap<String, bool> = kept.clone().map(|name| (name.clone(), false)).collect();
        is_mixed.extend(kept_mixed.map(|mixed| (mixed.name.clone(), true)));
        for (name, raster) in self.whole_names() {
            let own = raster.spec.panel.is_some();
            if is_mixed.insert(name.clone(), own).is_some_and(|other| own || other) {
                let mut remedy = message!["give this one another name with ", Remedy::NameLayer];
                if self.old.is_some() {
                    remedy = message![remedy, ", or replace that one with ", Remedy::TurnOn(Setting::Force)];
                    remedy = message![remedy, ", or add later steps to it with ", Remedy::TurnOn(Setting::Append)];
                }
                let cause = format!("the store has a layer named {name:?} already");
                return Err(Error::advising(&raster.origin, cause, remedy));
            }
        }
        Ok(())
    }

    /// Rasters and vector layers share their names, except where no layer will ever be removed by name.
    /// A series goes by the names of its steps, so its own need differ only from those of other series.
    fn check_names(&self, has_shared_names: bool) -> Result<()> {
        let names_of = |kind: LayerKind| if has_shared_names && kind != LayerKind::SERIES { 0 } else { kind.0 };
        let mut taken: HashSet<_> = self.kept.iter().map(|layer| (&*layer.name, names_of(layer.kind))).collect();
        for (name, origin, kind) in self.layers() {
            if name.is_empty() {
                return Err(Error::argument(message!["a layer's name is empty; name it with ", Remedy::NameLayer]));
            }
            if !taken.insert((name, names_of(kind))) {
                let mut remedy = message!["give this one another name with ", Remedy::NameLayer];
                if self.kept.iter().any(|layer| layer.name == name) {
                    remedy = message![remedy, ", or replace that one with ", Remedy::TurnOn(Setting::Force)];
                    if kind == LayerKind::SERIES {
                        remedy = message![remedy, ", or add later steps to it with ", Remedy::TurnOn(Setting::Append)];
                    }
                }
                return Err(Error::advising(origin, format!("the store has a layer named {name:?} already"), remedy));
            }
        }
        Ok(())
    }

    fn is_kept(&self, layer: &Layer) -> bool {
        self.kept.iter().any(|kept| std::ptr::eq(*kept, layer))
    }

    fn settle_crs(&mut self) -> Result<()> {
        let of_old = self.old.filter(|_| !self.kept.is_empty()).and_then(Store::crs);
        let mixed = MixedLayer::all_of(self.rasters.iter().map(OpenRaster::candidate));
        let of_new = self.rasters.iter().find(|raster| raster.spec.crs.is_some()).and_then(|first| {
            let whole = mixed.iter().find(|mixed| mixed.members[0].name == first.name);
            whole.map_or(&first.spec.crs, |whole| &whole.crs).as_deref()
        });
        let mut old_panels = self.old.iter().flat_map(|old| old.mixed_layers()).flat_map(|mixed| &mixed.members);
        let first_cells = self.kept.iter().find(|layer| !layer.kind.is_vector());
        let chosen = match first_cells {
            None => of_new.or(of_old),
            Some(_) if self.kept.iter().any(|layer| layer.own_crs.is_none()) => of_old.or(of_new),
            // Its own CRS may have no place for the other panels.
            Some(first) if old_panels.any(|member| member.name == first.name) => of_old,
            // Nothing is left in the old CRS.
            Some(first) => first.own_crs.as_ref().map(|own| own.definition.as_str()),
        };
        if self.crs.is_none() {
            self.crs = self.matched.and_then(Store::crs).or(chosen).map(String::from);
        }
        for raster in &self.rasters {
            crs::check_raster(&raster.origin, raster.spec.crs.as_deref(), self.crs.as_deref(), &self.monitor);
        }
        // A store's first raster sets its CRS, even when it comes after the vector layers.
        if let Some(old) = self.old
            && of_old.is_some_and(|from| is_foreign(from, self.crs.as_deref()))
        {
            let moved = old.vectors().filter(|vector| self.is_kept(vector.layer));
            let moved = moved
                .map(|vector| VectorInput::source(vector.name(), vector).open(&self.monitor))
                .map(|opened| opened.map(|vector| OpenVector { is_stored: true, ..vector }))
                .collect::<Result<Vec<_>>>()?;
            self.vectors.splice(..0, moved);
            self.kept.retain(|layer| !layer.kind.is_vector());
        }
        Ok(())
    }

    /// Writes to a file with no name in the folder that is the plan's path, and opens it.
    fn write_temporary(self, options: &OpenOptions) -> Result<Store> {
        let name = self.origins();
        self.write_temporary_as(&name, options)
    }

    /// What messages call a temporary store.
    fn origins(&self) -> String {
        let mut origins: Vec<_> = self.layers().map(|(_, origin, _)| origin.display().to_string()).collect();
        origins.dedup();
        origins.join(" and ")
    }

    fn write_temporary_as(self, name: &str, options: &OpenOptions) -> Result<Store> {
        let folder = self.path;
        let traffic = self.monitor.traffic();
        let mut file = tempfile::tempfile_in(folder).at(folder)?;
        self.write(&mut file, Scratch::new(folder))?;
        let mut store = options.open_file(file, name.as_ref())?;
        store.container.traffic = traffic;
        Ok(store)
    }
}

/// What the directory must say of a layer of cells whose source claims this CRS.
fn own_crs(claimed: Option<&str>, of_store: Option<&str>) -> Option<OwnCrs> {
    let definition = claimed.filter(|claimed| is_foreign(claimed, of_store))?;
    Some(OwnCrs { definition: definition.into(), surface: crs::surface(definition) })
}

fn is_foreign(definition: &str, of_store: Option<&str>) -> bool {
    of_store.is_some_and(|of_store| !crs::same(definition, of_store))
}
