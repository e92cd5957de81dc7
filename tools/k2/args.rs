//! The command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use k2store::{AreaUnit, Layout, Rule, Stat, Value, ValueRange};

const EXAMPLES: &str = "\
Examples:
  k2 zonal --raster dem.tif --vector farms.gpkg            statistics, straight from the files
  k2 build s.k2 --raster dem.tif --vector farms.gpkg       build once, then:
  k2 join s.k2 --min 200 --max 500                         the farms on cells in a range
  k2 topk s.k2 -k 10 --include name                        the ten highest";

/// Raster-vector joins, top-K and zonal statistics, answered from one compressed file.
#[derive(Parser)]
#[command(name = "k2", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Build a store from raster and vector files
    #[command(override_usage = "k2 build <STORE> --raster [NAME=]FILE... --vector [NAME=]FILE... [OPTIONS]")]
    Build(Build),
    /// Add layers to a store
    #[command(override_usage = "k2 add <STORE> (--raster|--vector) [NAME=]FILE... [OPTIONS]")]
    Add(Build),
    /// Remove a layer from a store
    Remove {
        /// The store
        store: PathBuf,
        /// The layer's name, as `k2 info` lists it
        name: String,
    },
    /// List the features that lie on cells in a range
    Join {
        #[command(flatten)]
        range: Range,
        /// Take each feature's bounding box, not its geometry, and say which are definitive
        #[arg(long)]
        filter_only: bool,
        /// List the cells themselves
        #[arg(long)]
        cells: bool,
        #[command(flatten)]
        query: FeatureQuery,
    },
    /// List the features with the highest or lowest cells
    Topk {
        /// How many features
        #[arg(short, default_value_t = 10)]
        k: usize,
        /// Rank from the lowest cell up
        #[arg(long)]
        lowest: bool,
        /// Take each feature's bounding box, not its geometry
        #[arg(long)]
        filter_only: bool,
        #[command(flatten)]
        query: FeatureQuery,
    },
    /// Work out statistics of the cells under each feature
    Zonal {
        /// From count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100,
        /// majority, minority, variety, nodata, outside
        #[arg(long, value_name = "STAT,...", value_delimiter = ',', default_value = "count,mean,min,max", value_parser = stat)]
        stats: Vec<(String, Stat)>,
        /// List each feature's distinct values with their count and fraction instead
        #[arg(long, conflicts_with = "stats")]
        categories: bool,
        /// Multiply the weights by this raster, on the same grid or a whole multiple of it
        #[arg(long, value_name = "NAME|FILE", value_hint = ValueHint::FilePath)]
        weights: Option<OsString>,
        /// Multiply the weights by each cell's area
        #[arg(long)]
        area: Option<Area>,
        #[command(flatten)]
        query: FeatureQuery,
    },
    /// Print the value of the cell at a point, or an empty line if there is none
    #[command(override_usage = "k2 value [OPTIONS] [STORE] <X> <Y>")]
    Value {
        /// The store, unless --raster is a file; then the point, in the raster's CRS
        #[arg(value_name = "[STORE] X Y", num_args = 2..=3, required = true, allow_negative_numbers = true)]
        operands: Vec<OsString>,
        #[command(flatten)]
        layers: Layers,
    },
    /// List the cells in a range, with no vector layer
    Search {
        #[command(flatten)]
        range: Range,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        output: Output,
    },
    /// Write a raster as GeoTIFF, or a vector layer with its attributes
    Export {
        /// The store; leave it out to convert the file given to --raster or --vector
        store: Option<PathBuf>,
        /// The file to write: .tif for a raster; .gpkg, .fgb, .geojson or .csv for a vector layer
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// In CSV, put no ' before text that a spreadsheet would run as a formula
        #[arg(long)]
        verbatim: bool,
        #[command(flatten)]
        layers: Layers,
    },
    /// Draw a map as a PNG, with the join's cells or the top K marked
    Render(crate::render::Render),
    /// Describe a store's layers
    Info {
        /// The store
        store: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Check every page and every structure of a store
    Verify {
        /// The store
        store: PathBuf,
        #[command(flatten)]
        reading: Reading,
    },
    /// Drop a store from the operating system's cache, and confirm it
    Evict {
        /// The store
        store: PathBuf,
    },
    /// Time a store's queries cold and warm, mapped and paged
    Bench(crate::bench::Bench),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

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

fn stat(name: &str) -> Result<(String, Stat), k2store::Error> {
    Ok((name.trim().into(), name.trim().parse()?))
}

fn bbox(text: &str) -> Result<[f64; 4], &'static str> {
    let sides: Option<Vec<f64>> = text.split(',').map(|side| side.trim().parse().ok()).collect();
    sides.and_then(|sides| sides.try_into().ok()).ok_or("give four numbers with commas between them")
}

pub fn mebibytes(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|size: &f64| size.is_finite() && *size >= 0.0).ok_or("give a number that is not negative")
}

#[test]
fn the_definition_is_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
