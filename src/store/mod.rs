//! The face that programs embed: build a store, open it, and ask it.

pub(crate) mod builder;
mod carried;
pub(crate) mod crs;
#[cfg(feature = "formats")]
mod describe;
#[cfg(feature = "formats")]
mod export;
#[cfg(feature = "formats")]
pub(crate) mod feature_file;
pub(crate) mod fill;
pub(crate) mod import;
#[cfg(feature = "formats")]
mod info;
pub(crate) mod inputs;
#[cfg(feature = "formats")]
mod interop;
pub(crate) mod mixed;
mod names;
mod open;

mod placing;
pub(crate) mod query;

mod raster;
#[cfg(feature = "formats")]
mod raster_files;
#[cfg(feature = "formats")]
pub(crate) mod report;
pub(crate) mod sample;
pub(crate) mod series;
pub(crate) mod stacks;
mod vector;
pub(crate) mod weighing;
mod zonal;

pub use builder::StoreBuilder;
#[cfg(feature = "formats")]
pub use describe::Description;
pub use import::Import;
pub use inputs::{RasterInput, VectorInput};
#[cfg(feature = "formats")]
pub use interop::same_crs;
pub use open::{Counters, OpenOptions, Store};

pub use query::{Query, ValueRange};
pub use raster::Raster;
#[cfg(feature = "formats")]
pub use report::Report;
pub use sample::Sampling;
pub use series::Series;
pub(crate) use series::step_number;
pub use vector::{FeatureReader, Vector};
pub use zonal::{Zonal, Zone};
