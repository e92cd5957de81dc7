//! The options that commands share.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum, ValueHint};
use k2store::{AreaUnit, Layout, Rule, Value, ValueRange};

#[derive(Args)]
#[command(group = clap::ArgGroup::new("layers").required(true).multiple(true))]
pub struct Build {
    /// The store, a .k2 file
    pub store: Option<PathBuf>,
    /// A GeoTIFF, NetCDF, ASCII grid or SRTM file, or a quoted pattern of tiles such as 'tiles/*.tif'
    #[arg(long, group = "layers", value_name = "[NAME=]FILE", value_hint = ValueHint::FilePath, num_args = 1..)]
    pub raster: Vec<OsString>,
    /// A Shapefile, GeoPackage, GeoJSON, FlatGeobuf, GeoParquet or CSV file
    #[arg(long, group = "layers", value_name = "[NAME=]FILE", value_hint = ValueHint::FilePath, num_args = 1..)]
    pub vector: Vec<OsString>,
    /// Replace an existing store (build), or layers of the same name (add)
    #[arg(long)]
    pub force: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub import: Import,
}

impl Build {
    /// A store that comes after `--raster` or `--vector` is parsed as one more of their files.
    pub fn take_store(&mut self) -> Option<PathBuf> {
        let is_store = |file: &mut OsString| Path::new(file).extension().is_some_and(|extension| extension == "k2");
        let last = |files: &mut Vec<OsString>| if files.len() > 1 { files.pop_if(is_store) } else { None };
        self.store.take().or_else(|| last(&mut self.raster).or_else(|| last(&mut self.vector)).map(PathBuf::from))
    }
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Reading files")]
pub struct Import {
    /// Take only this band, from 1 [default: all]
    #[arg(long, value_name = "N")]
    pub band: Option<usize>,
    /// The variable of a NetCDF file
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// The layer of a GeoPackage or a zip
    #[arg(long, value_name = "NAME")]
    pub layer: Option<String>,
    /// Mask this stored value as well as the file's own nodata
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub nodata: Option<Value>,
    /// Round floats to this many decimal digits (lossy)
    #[arg(long, value_name = "DIGITS")]
    pub precision: Option<u8>,
    /// Override the raster's CRS: EPSG:code, WKT or a PROJ string
    #[arg(long, value_name = "CRS")]
    pub raster_crs: Option<String>,
    /// Override the vector file's CRS; `raster` says that its coordinates are the raster's already
    #[arg(long, value_name = "CRS|raster")]
    pub vector_crs: Option<String>,
    /// The encoding of the vector file's text, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// How a raster's cells are kept [default: blocks]
    #[arg(long)]
    pub layout: Option<LayoutName>,
}

#[derive(Args, Clone, Copy)]
pub struct Range {
    /// The least value in range [default: none]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub min: Option<Value>,
    /// The greatest value in range [default: none]
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub max: Option<Value>,
}

impl From<Range> for ValueRange {
    fn from(range: Range) -> Self {
        Self::new(range.min, range.max)
    }
}

/// The layers that a command works on, and how they are read.
#[derive(Args)]
pub struct Layers {
    /// The raster, where the store has several; or a raster file
    #[arg(long, value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    pub raster: Vec<OsString>,
    /// The vector layer, where the store has several; or a vector file
    #[arg(long, value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
    pub vector: Option<OsString>,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub import: Import,
}

#[derive(Args)]
#[command(next_help_heading = "Reading the store")]
pub struct Reading {
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Map the file, or read it through an LRU page cache [default: mmap, or paged with --cache-mb]
    #[arg(long)]
    pub io: Option<Io>,
    /// The page cache's budget in MiB; fractions work [default: 64]
    #[arg(long, value_name = "N", value_parser = mebibytes)]
    pub cache_mb: Option<f64>,
    /// Evict the store from the operating system's cache first
    #[arg(long)]
    pub cold: bool,
    /// Print the time taken and the work done to standard error
    #[arg(long)]
    pub explain: bool,
}

#[derive(Args)]
pub struct Target {
    /// The store; leave it out to query the files given to --raster and --vector
    pub store: Option<PathBuf>,
    /// Take only the cells whose centre lies in this box, in the raster's CRS
    #[arg(long, value_name = "XMIN,YMIN,XMAX,YMAX", allow_hyphen_values = true, value_parser = bbox)]
    pub bbox: Option<[f64; 4]>,
    #[command(flatten)]
    pub layers: Layers,
}

#[derive(Args)]
pub struct FeatureQuery {
    /// Which cells a feature selects
    #[arg(long, default_value = "coverage")]
    pub rule: RuleName,
    /// Attributes to put after fid
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    pub include: Vec<String>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Output {
    /// Write to a file: .csv, .json, or with geometry .geojson, .gpkg, .fgb
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// The format [default: by the file's extension; else a table on a terminal, and CSV otherwise]
    #[arg(long)]
    pub format: Option<Format>,
    /// In CSV, put no ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub verbatim: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Geojson,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Io {
    Mmap,
    Paged,
}

/// Declares the command line's names for a library enum's variants.
macro_rules! names_of {
    ($type:ident as $names:ident { $($(#[$help:meta])* $name:ident => $variant:ident,)* }) => {
        #[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
        pub enum $names {
            $($(#[$help])* $name,)*
        }

        impl From<$names> for $type {
            fn from(name: $names) -> Self {
                match name { $($names::$name => Self::$variant,)* }
            }
        }
    };
}

names_of!(Rule as RuleName {
    /// Cells that it overlaps, weighted by the fraction covered or the length within
    Coverage => Coverage,
    /// The same cells, each with weight 1
    Touched => Touched,
    /// Cells whose centre is inside a polygon
    Center => Center,
});

names_of!(Layout as LayoutName {
    /// Leaves of 16 x 16 cells: the smaller and faster one
    Blocks => Blocks,
    /// A tree down to single cells, as in the k2-raster paper
    Paper => Paper,
});

names_of!(AreaUnit as Area {
    M2 => SquareMetres,
    Km2 => SquareKilometres,
});

fn bbox(text: &str) -> Result<[f64; 4], &'static str> {
    let sides: Option<Vec<f64>> = text.split(',').map(|side| side.trim().parse().ok()).collect();
    sides.and_then(|sides| sides.try_into().ok()).ok_or("give four numbers with commas between them")
}

pub fn mebibytes(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|size: &f64| size.is_finite() && *size >= 0.0).ok_or("give a number that is not negative")
}
