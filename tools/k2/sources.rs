//! The flags that say where the layers are, and how they are read.

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, ValueEnum};
use k2store::{Error, ErrorKind, Import, Layout, Observer, OpenOptions, Question, Result, Store, Value};

use crate::console::Console;

pub const DEFAULT_CACHE_MB: f64 = 64.0;

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub struct Files {
    /// Take only this band, by its number from 1 or by its name [default: all]
    #[arg(long, value_name = "N|NAME")]
    band: Option<String>,
    /// A variable of a NetCDF file. Repeatable
    #[arg(long, value_name = "NAME")]
    variable: Vec<String>,
    /// Where the date is in each raster file's path, by %Y %m %d %j %H %M %S and * for any text: '_%m_%Y_'
    #[arg(long, value_name = "FORMAT", allow_hyphen_values = true)]
    dates: Option<String>,
    /// Mask this stored value as well as the file's own nodata. Repeatable
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    nodata: Vec<Value>,
    /// Round floats to this many decimal digits (lossy)
    #[arg(long, value_name = "DIGITS")]
    precision: Option<u8>,
    /// Override the raster's CRS: EPSG:code, WKT or a PROJ string
    #[arg(long, value_name = "CRS")]
    raster_crs: Option<String>,
    /// Override the vector file's CRS; `raster` says that its coordinates are the raster's already
    #[arg(long, value_name = "CRS|raster")]
    vector_crs: Option<String>,
    /// The layer of a GeoPackage or a zip, or the sheet of a workbook
    #[arg(long, value_name = "NAME")]
    layer: Option<String>,
    /// The columns of a table that hold x and y [default: by their names]
    #[arg(long, value_name = "XCOLUMN,YCOLUMN", value_parser = two_names, conflicts_with = "geometry")]
    xy: Option<[String; 2]>,
    /// The column of a table that holds WKT, WKB or GeoJSON
    #[arg(long, value_name = "COLUMN")]
    geometry: Option<String>,
    /// The encoding of the vector file's text, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// How a raster's cells are kept: blocks, or for comparisons the larger and slower tree of the k2-raster paper
    #[arg(long, value_name = "blocks|paper", hide = true)]
    layout: Option<Layout>,
}

impl Files {
    pub fn import(&self) -> Import {
        let mut import = Import::default();
        import.band = self.band.as_ref().and_then(|band| band.parse().ok());
        import.band_name = self.band.clone().filter(|_| import.band.is_none());
        import.variables = self.variable.clone();
        import.dates = self.dates.clone();
        import.nodata = self.nodata.clone();
        import.precision = self.precision;
        import.raster_crs = self.raster_crs.clone();
        import.vector_crs = self.vector_crs.clone();
        import.layer = self.layer.clone();
        import.xy = self.xy.clone();
        import.geometry = self.geometry.clone();
        import.encoding = self.encoding.clone();
        import.layout = self.layout;
        import
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Io {
    Mmap,
    Paged,
}

#[derive(Args)]
#[command(next_help_heading = "Running")]
pub struct Reading {
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Map the store, or read it through an LRU page cache [default: mmap, or paged with --cache-mb]
    #[arg(long, ignore_case = true)]
    pub io: Option<Io>,
    /// The page cache's budget in MiB; fractions work [default: 64]
    #[arg(long, value_name = "N", value_parser = mebibytes)]
    cache_mb: Option<f64>,
    /// Evict the store from the operating system's cache first
    #[arg(long)]
    cold: bool,
    /// Print the time taken and the work done to standard error
    #[arg(long)]
    pub explain: bool,
}

impl Reading {
    pub fn options(&self, console: &Arc<Console>) -> OpenOptions {
        let options = OpenOptions::new().threads(self.threads.unwrap_or(0)).cold(self.cold).observer(console.clone());
        if self.io == Some(Io::Mmap) && self.cache_mb.is_some() {
            console.warning("--cache-mb has no effect on a local store under `--io mmap`");
        }
        let is_paged = self.io.map_or(self.cache_mb.is_some(), |io| io == Io::Paged);
        if is_paged { options.paged(bytes_of(self.cache_mb.unwrap_or(DEFAULT_CACHE_MB))) } else { options }
    }
}

#[derive(Args)]
pub struct Sources {
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub reading: Reading,
}

/// A command's store, if it names one, and what a question about it needs.
pub struct Opened {
    pub store: Option<Store>,
    pub options: OpenOptions,
    import: Import,
}

impl Sources {
    /// `has_rasters` says whether `--raster` was given, whose second file is easily taken for the store.
    pub fn open(&self, store: Option<&PathBuf>, has_rasters: bool, console: &Arc<Console>) -> Result<Opened> {
        let options = self.reading.options(console);
        let store = store.map(|path| options.open(path)).transpose().map_err(|error| match error.kind() {
            ErrorKind::NotAStore { path, .. } if has_rasters => Error::input(
                path,
                "not a k2store file",
                "put --raster before each raster file, and quote a pattern that is to make a mosaic or a series",
            ),
            ErrorKind::NotAStore { path, .. } => Error::input(
                path,
                "not a k2store file",
                "put --raster before a raster file and --vector before a vector file, or make a store with `k2 build`",
            ),
            _ => error,
        })?;
        Ok(Opened { store, options, import: self.files.import() })
    }
}

impl Opened {
    pub fn place<'a>(&'a self, question: Question<'a>) -> Question<'a> {
        question.store(self.store.as_ref()).open_options(self.options.clone()).import(self.import.clone())
    }
}

pub fn bytes_of(mebibytes: f64) -> u64 {
    (mebibytes * f64::from(1 << 20)) as u64
}

pub fn mebibytes(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|size: &f64| size.is_finite() && *size >= 0.0).ok_or("give a number that is not negative")
}

fn two_names(text: &str) -> Result<[String; 2], &'static str> {
    let names: Vec<_> = text.split(',').map(String::from).collect();
    names.try_into().map_err(|_| "give two columns with a comma between them")
}
