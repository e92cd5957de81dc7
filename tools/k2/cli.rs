//! The commands, each a thin call into the library.

use std::path::PathBuf;
use std::sync::Arc;

use clap::{CommandFactory, Parser, Subcommand};
use k2store::Result;

use crate::console::Console;
use crate::sources::Reading;
use crate::{bench, queries, render, shell, stores};

const EXAMPLES: &str = "\
Straight from files:
  k2 zonal --raster dem.tif --vector farms.gpkg --stats mean,max
  k2 zonal --raster 'era5_*.nc' --time 2020-06..2020-08 --counts people.tif --vector districts.gpkg --stats mean
  k2 zonal --raster cover.tif --vector districts.gpkg --categories --labels --wide -o shares.gpkg
  k2 sample --raster dem.tif --raster rain.tif --vector plots.csv --method bilinear

To ask many times, build a store once:
  k2 build s.k2 --raster dem.tif --raster cover.tif --vector farms.gpkg
  k2 join s.k2 --raster dem --min 200 --max 500 --only cover=10,12 --min-share 0.8
  k2 topk s.k2 --raster dem --by mean -k 10 --include name";

/// What lies under each feature: statistics, samples, joins and rankings of rasters by polygons, lines and points.
#[derive(Parser)]
#[command(name = "k2", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Work out statistics of the cells under each feature
    Zonal(queries::Zonal),
    /// Take the rasters' values at points, or along lines
    Sample(queries::Sample),
    /// List the features that lie on cells in a range
    Join(queries::Join),
    /// List the features with the highest or lowest cells, or statistic
    Topk(queries::TopK),
    /// List the cells in a range, with no vector layer
    Search(queries::Search),
    /// Print the value of the cell at a point, or an empty line if there is none
    ///
    /// X and Y are in the raster's CRS. Leave STORE out if --raster is a file.
    #[command(override_usage = "k2 value [OPTIONS] [STORE] <X> <Y>")]
    Value(queries::CellValue),
    /// Draw a map as a PNG
    Render(render::Render),
    /// Build a store from raster and vector files
    #[command(override_usage = "k2 build <STORE> --raster [NAME=]FILE... --vector [NAME=]FILE... [OPTIONS]")]
    #[command(mut_arg("layout", |layout| layout.hide(false)))]
    Build(stores::Build),
    /// Add layers to a store, or steps to a series
    #[command(override_usage = "k2 add <STORE> (--raster|--vector) [NAME=]FILE... [OPTIONS]")]
    #[command(mut_arg("layout", |layout| layout.hide(false)))]
    Add {
        /// Add the rasters as later steps of the series of their name
        #[arg(long, conflicts_with = "force")]
        append: bool,
        #[command(flatten)]
        layers: stores::Build,
    },
    /// Remove a layer from a store
    Remove {
        /// The store
        store: PathBuf,
        /// The layer's name, as `k2 info` lists it; NAME also stands for all the bands NAME.1, NAME.2, ...
        name: String,
    },
    /// Describe a store, or a raster or vector file
    Info(stores::Info),
    /// Write a raster, a series or a vector layer as another program's file
    Export(stores::Export),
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
    Bench(bench::Bench),
    /// Print a shell's completion script
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub fn run(self, console: &Arc<Console>) -> Result<()> {
        match self {
            Self::Zonal(zonal) => zonal.run(console),
            Self::Sample(sample) => sample.run(console),
            Self::Join(join) => join.run(console),
            Self::Topk(top_k) => top_k.run(console),
            Self::Search(search) => search.run(console),
            Self::Value(value) => value.run(console),
            Self::Render(render) => render.run(console),
            Self::Build(layers) => layers.build(console),
            Self::Add { append, layers } => layers.add(append, console),
            Self::Remove { store, name } => stores::remove(&store, name, console),
            Self::Info(info) => info.run(console),
            Self::Export(export) => export.run(console),
            Self::Verify { store, reading } => stores::verify(&store, reading, console),
            Self::Evict { store } => stores::evict(&store),
            Self::Bench(bench) => bench.run(console),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "k2", &mut script);
                shell::print(String::from_utf8_lossy(&script).trim_end())
            }
        }
    }
}

#[test]
fn the_definition_is_consistent() {
    Cli::command().debug_assert();
}
