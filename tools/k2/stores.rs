//! The commands that make, change, describe and check a store.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::{Args, ValueHint};
use k2store::{
    AnyRaster, Error, ErrorKind, Import, Layers, Observer, OpenOptions, Question, Result, Store, StoreBuilder,
};

use crate::choices::{Rasters, choose_vector};
use crate::console::Console;
use crate::output::{Style, counted};
use crate::shell::{print, print_report, worded};
use crate::sources::{Files, Io, Reading, Sources};
use crate::usage;

#[derive(Args)]
#[command(group = clap::ArgGroup::new("layers").required(true).multiple(true))]
pub struct Build {
    /// The store, a .k2 file
    store: Option<PathBuf>,
    /// A raster file (GeoTIFF, NetCDF, Zarr, GRIB, STAC, VRT and more), or a quoted pattern of tiles or dates such as 'tiles/*.tif'
    #[arg(long, group = "layers", value_name = "[NAME=]FILE", value_hint = ValueHint::FilePath, num_args = 1..)]
    raster: Vec<OsString>,
    /// A Shapefile, GeoPackage, GeoJSON, FlatGeobuf, Parquet, CSV or .xlsx file
    #[arg(long, group = "layers", value_name = "[NAME=]FILE", value_hint = ValueHint::FilePath, num_args = 1..)]
    vector: Vec<OsString>,
    /// Store a raster made from others in their place, such as 't = daily_mean(t2m)'; `add` can also use the store's.
    /// Repeatable
    #[arg(long, group = "layers", value_name = "NAME=EXPRESSION")]
    calc: Vec<String>,
    /// Take only these steps of each series: a date such as 2020-06, or FROM..TO with either end open
    #[arg(long, value_name = "WHEN", allow_hyphen_values = true)]
    time: Option<String>,
    /// First move every series whose steps are shorter than a day, such as by +10h for local days
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    time_shift: Option<String>,
    /// Replace an existing store (build), or layers of the same name (add)
    #[arg(long)]
    force: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    #[command(flatten)]
    files: Files,
}

impl Build {
    pub fn build(mut self, console: &Arc<Console>) -> Result<()> {
        let store = self.take_store()?;
        let computed = self.computed(None, console)?;
        self.builder(computed.as_ref(), console)?.build(&store)?;
        say_what_it_holds(&store, console);
        Ok(())
    }

    pub fn add(mut self, appends: bool, console: &Arc<Console>) -> Result<()> {
        let store = self.take_store()?;
        let old = (!self.calc.is_empty()).then(|| self.options(console).open(&store)).transpose()?;
        let computed = self.computed(old.as_ref(), console)?;
        self.builder(computed.as_ref(), console)?.append(appends).update(&store)?;
        say_what_it_holds(&store, console);
        Ok(())
    }

    /// A store that comes after `--raster` or `--vector` is parsed as one more of their files.
    fn take_store(&mut self) -> Result<PathBuf> {
        let is_store = |file: &mut OsString| Path::new(file).extension().is_some_and(|extension| extension == "k2");
        let last = |files: &mut Vec<OsString>| if files.len() > 1 { files.pop_if(is_store) } else { None };
        let store =
            self.store.take().or_else(|| last(&mut self.raster).or_else(|| last(&mut self.vector)).map(Into::into));
        store.ok_or_else(|| usage("give the STORE first, as in `s.k2 --raster dem.tif`"))
    }

    fn options(&self, console: &Arc<Console>) -> OpenOptions {
        OpenOptions::new().threads(self.threads.unwrap_or(0)).observer(console.clone())
    }

    /// The layers of the expressions, if there are any.
    fn computed<'a>(&self, store: Option<&'a Store>, console: &Arc<Console>) -> Result<Option<Layers<'a>>> {
        if self.calc.is_empty() {
            return Ok(None);
        }
        if store.is_none() && self.raster.is_empty() {
            return Err(usage("--calc has no rasters to work on; give their files with --raster"));
        }
        let mut import = self.files.import();
        // The first two are for what is stored, and the others for vector files.
        (import.precision, import.layout) = (None, None);
        (import.vector_crs, import.layer, import.encoding, import.xy, import.geometry) = Default::default();
        let question = Question::features().store(store).open_options(self.options(console)).import(import);
        let question = self.raster.iter().map(AnyRaster::argument).fold(question, Question::raster);
        let question = question.time(self.time.as_deref()).time_shift(self.time_shift.as_deref());
        self.calc.iter().try_fold(question, |question, text| question.calc(text))?.layers().map(Some)
    }

    fn builder<'a>(&self, computed: Option<&'a Layers>, console: &Arc<Console>) -> Result<StoreBuilder<'a>> {
        let import = self.files.import();
        if let Some(text) = import.idle_option(!self.raster.is_empty() || computed.is_some(), !self.vector.is_empty()) {
            console.warning(&worded(&text));
        }
        let mut builder = StoreBuilder::new().replace(self.force).threads(self.threads.unwrap_or(0));
        if let Some(layers) = computed {
            let mut keeping = Import::default();
            (keeping.precision, keeping.layout) = (import.precision, import.layout);
            for raster in layers.results()?.into_iter().chain(layers.unused_rasters()?) {
                builder = builder.raster(keeping.apply_to_raster(raster));
            }
        } else {
            builder = builder.time(self.time.as_deref()).time_shift(self.time_shift.as_deref());
            for file in &self.raster {
                builder = builder.raster(import.raster_argument(file)?);
            }
        }
        for file in &self.vector {
            builder = builder.vector(import.vector_argument(file)?);
        }
        Ok(builder.observer(console.clone()))
    }
}

pub fn remove(store: &Path, name: String, console: &Arc<Console>) -> Result<()> {
    StoreBuilder::new().observer(console.clone()).remove(name).update(store)?;
    say_what_it_holds(store, console);
    Ok(())
}

/// The store is in place by now, so nothing here may fail the command.
fn say_what_it_holds(path: &Path, console: &Console) {
    let Ok(store) = OpenOptions::new().paged(0).open(path) else { return };
    let features = store.vectors().map(|vector| vector.len()).sum();
    let steps: u64 = store.all_series().map(|series| series.steps()).sum();
    let rasters = store.rasters().len() as u64 - steps;
    let vectors = store.vectors().len() as u64;
    let kinds = [
        (steps, format!("{} series of {}", store.all_series().len(), counted(steps, "step"))),
        (rasters, counted(rasters, "raster")),
        (vectors, format!("{} of {}", counted(vectors, "vector layer"), counted(features, "feature"))),
    ];
    let held: Vec<_> = kinds.into_iter().filter(|&(count, _)| count > 0).map(|(_, words)| words).collect();
    console.wrote(path, &if held.is_empty() { "no layer".into() } else { held.join(", ") });
}

#[derive(Args)]
pub struct Export {
    /// The store; leave it out to convert the file given to --raster or --vector
    store: Option<PathBuf>,
    /// The file to write: .tif for a raster; .nc or .tif for a series; .nc for an uneven or curvilinear grid; .gpkg,
    /// .fgb, .geojson, .parquet or .csv for a vector layer
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    style: Style,
    /// The vector layer, where the store has several; or a vector file
    #[arg(long, value_name = "FILE|NAME", value_hint = ValueHint::FilePath)]
    vector: Option<OsString>,
    #[command(flatten)]
    rasters: Rasters,
    #[command(flatten)]
    sources: Sources,
}

impl Export {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let opened = self.sources.open(self.store.as_ref(), !self.rasters.raster.is_empty(), console)?;
        let started = Instant::now();
        let question = choose_vector(self.rasters.choose(Question::features())?, self.vector.as_ref());
        let layers = opened.place(question).export(&self.output, &self.style.output())?;
        console.wrote(&self.output, "the layer");
        if self.sources.reading.explain {
            console.explain(started, &layers.stores());
        }
        Ok(())
    }
}

#[derive(Args)]
pub struct Info {
    /// A store, or a raster or vector file
    file: PathBuf,
    /// Print every detail, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    files: Files,
}

impl Info {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        let options = OpenOptions::new().observer(console.clone());
        let opened = options.open(&self.file);
        if let Some(text) = self.files.import().idle_option(false, false).filter(|_| opened.is_ok()) {
            console.warning(&worded(&text));
        }
        let report = match opened {
            Ok(store) if self.json => store.info(),
            Ok(store) => store.summary(),
            Err(error) if is_no_store(&error, &self.file) => {
                let described = self.files.import().describe(&self.file, &options)?;
                if self.json { described.info } else { described.summary }
            }
            Err(error) => return Err(error),
        };
        print_report(&report, self.json)
    }
}

/// A pattern is no file. A folder, a path into an archive or a URL that has no file may be a Zarr.
fn is_no_store(error: &Error, path: &Path) -> bool {
    let text = path.to_string_lossy();
    match error.kind() {
        ErrorKind::NotAStore { .. } => true,
        ErrorKind::Io { cause, .. } if cause.kind() == std::io::ErrorKind::NotADirectory => true,
        ErrorKind::Io { .. } if text.contains("://") => !text.contains(".k2"),
        ErrorKind::Io { .. } => path.is_dir() || text.contains(['*', '?', '[']),
        _ => false,
    }
}

pub fn verify(path: &Path, mut reading: Reading, console: &Arc<Console>) -> Result<()> {
    // Paged, so that checking a huge store takes little memory.
    reading.io = reading.io.or(Some(Io::Paged));
    let started = Instant::now();
    let store = reading.options(console).open(path)?;
    store.verify()?;
    if reading.explain {
        console.explain(started, &[&store]);
    }
    print(format!("{}: ok", store.path().display()))
}

pub fn evict(path: &Path) -> Result<()> {
    Store::evict(path)?;
    print(format!("{}: evicted; no page is in memory", path.display()))
}
