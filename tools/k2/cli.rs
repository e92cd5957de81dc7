//! The commands.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueHint};
use k2store::Stat;

use crate::args::{Area, Build, FeatureQuery, Layers, Output, Range, Reading, Target};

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
        /// The layer's name, as `k2 info` lists it; NAME also stands for all the bands NAME.1, NAME.2, ...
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
    ///
    /// X and Y are in the raster's CRS. Leave STORE out if --raster is a file.
    #[command(override_usage = "k2 value [OPTIONS] [STORE] <X> <Y>")]
    Value {
        #[arg(hide = true, value_name = "[STORE] X Y", num_args = 2..=3, required = true, allow_negative_numbers = true)]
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

fn stat(name: &str) -> Result<(String, Stat), k2store::Error> {
    Ok((name.trim().into(), name.trim().parse()?))
}

#[test]
fn the_definition_is_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
