//! The face that programs embed: build a store, open it, and ask it.

mod builder;
mod carried;
mod crs;
#[cfg(feature = "formats")]
mod export;
mod inputs;
mod open;
mod placing;
mod query;
mod raster;
mod vector;

pub use builder::StoreBuilder;
#[cfg(feature = "formats")]
pub use export::FeatureFile;
pub use inputs::{RasterInput, VectorInput};
pub use open::{Counters, OpenOptions, Store};
pub use query::{Query, ValueRange, Zonal};
pub use raster::Raster;
pub use vector::{FeatureReader, Vector};
