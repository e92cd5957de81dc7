//! The face that programs embed: build a store, open it, and ask it.

mod builder;
mod carried;
mod crs;
#[cfg(feature = "formats")]
mod describe;
#[cfg(feature = "formats")]
mod export;
#[cfg(feature = "formats")]
mod feature_file;
mod fill;
mod import;
#[cfg(feature = "formats")]
mod info;
mod inputs;
#[cfg(feature = "formats")]
mod interop;
mod names;
mod open;
#[cfg(feature = "formats")]
mod output;
mod placing;
mod query;
mod question;
mod raster;
#[cfg(feature = "formats")]
mod raster_files;
#[cfg(feature = "formats")]
pub(crate) mod report;
mod sample;
mod series;
mod vector;
pub(crate) mod weighing;

pub use builder::StoreBuilder;
#[cfg(feature = "formats")]
pub use describe::Description;
pub use import::Import;
pub use inputs::{RasterInput, VectorInput};
#[cfg(feature = "formats")]
pub use interop::same_crs;
pub use open::{Counters, OpenOptions, Store};
#[cfg(feature = "formats")]
pub use output::{Format, Output};
pub use query::{Query, ValueRange, Zonal};
pub use question::{
    AnyRaster, AnyVector, Array, Column, ColumnType, Datum, Layers, Question, Row, Subject, Table, TimeStyle,
};
pub use raster::Raster;
#[cfg(feature = "formats")]
pub use report::Report;
pub use sample::Sampling;
pub use series::Series;
pub(crate) use series::step_number;
pub use vector::{FeatureReader, Vector};
