//! Raster-vector joins, top-K and zonal statistics, answered from one compressed, paged file.
//!
//! A [`Question`] takes files, arrays or a store, and gives a [`Table`]: it does all that `k2`'s queries do.
//!
//! Under it, a [`StoreBuilder`] puts rasters and vector layers into a store. A [`Store`] opens it without reading it,
//! and its [`Query`] answers from the compressed bytes.
//!
//! ```
//! # #[cfg(feature = "formats")] {
//! use k2store::{RasterInput, Store, StoreBuilder, VectorInput};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("europe.k2");
//! StoreBuilder::new()
//!     .raster(RasterInput::file("data/sample/relief.tif"))
//!     .vector(VectorInput::file("data/sample/countries.geojson"))
//!     .build(&path)?;
//!
//! let store = Store::open(&path)?;
//! let highest = store.query().highest(3)?;
//! assert_eq!(highest[0].value.to_f64(), 3902.0);
//! let alpine = store.query().join(3000..)?;
//! assert!(alpine.iter().any(|country| country.fid == highest[0].fid));
//! # }
//! # Ok::<(), k2store::Error>(())
//! ```
//!
//! # Features
//!
//! | feature | what it adds |
//! |---|---|
//! | none | The engine: building from arrays, geo-types and your own sources, and every query. |
//! | `formats` | Other programs' files in and out, and reprojection. |
//! | `remote` (default) | `formats`, and stores and files by URL. |
//! | `cli` (default) | `formats`, and the programs `k2` and `k2dump`. |

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]
// The engine alone leaves unused what only the file formats and the inspector call.
#![cfg_attr(not(feature = "formats"), allow(dead_code, unused_imports))]

#[cfg(test)]
extern crate self as k2store;

mod blocks;
mod container;
mod cover;
#[cfg(feature = "formats")]
mod crs;
mod expression;
#[cfg(feature = "formats")]
mod formats;
mod model;
mod query;
mod question;
mod raster;
pub mod raw;
mod remote;
mod series;
mod store;
mod succinct;
mod support;
mod system;
mod vector;

pub use cover::Rule;
#[cfg(feature = "formats")]
pub use formats::cf::{CfArray, CfVariable};
#[cfg(feature = "formats")]
pub use formats::panics::silence_parser_panics;
pub use geo_types;
pub use model::attribute::{Attribute, Field, FieldType};
pub use model::bend::GridKind;
pub use model::cells::{CellBlock, CellType, Cells, Value};
pub use model::classes::ClassNames;
pub use model::error::{Error, ErrorKind, Result};
pub use model::message::{Message, Remedy, Setting};
pub use model::monitor::{Observer, Warning, WarningKind};
pub use model::quantity::Quantity;
pub use model::series::{SeriesSource, SeriesSpec};
pub use model::source::{Feature, FeatureSource, RasterSource, RasterSpec};
pub use model::time::{Calendar, Time};
pub use query::sample::Interpolation;

pub use model::time_axis::Per;
pub use query::{AreaUnit, Candidate, Category, CellRun, Match, Ranked, Stat};
pub use question::{
    AnyRaster, AnyVector, Array, Column, ColumnType, Datum, Layers, Question, Row, Subject, Table, TimeStyle,
};
#[cfg(feature = "formats")]
pub use question::{Format, Output};
pub use raster::Layout;
pub use remote::RangeReader;
pub use store::{
    Counters, FeatureReader, Import, OpenOptions, Query, Raster, RasterInput, Sampling, Series, Store, StoreBuilder,
    ValueRange, Vector, VectorInput, Zonal, Zone,
};
#[cfg(feature = "formats")]
pub use store::{Description, Report, same_crs};
pub use support::transient::tidy_up_on_signals;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(2020), failure_persistence: None, ..Config::default() }
}

#[cfg(all(doctest, feature = "formats"))]
#[doc = include_str!("../docs/embedding.md")]
struct EmbeddingGuide;
