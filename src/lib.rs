//! Raster-vector queries answered from one compressed file.

mod container;
mod cover;
#[cfg(feature = "formats")]
mod formats;
mod model;
mod query;
mod raster;
mod succinct;
mod support;
mod vector;

pub use geo_types;
pub use model::attribute::{Attribute, Field, FieldType};
pub use model::cells::{CellBlock, CellType, Cells, Value};
pub use model::error::{Error, ErrorKind, Result};
pub use model::monitor::Observer;
pub use model::source::{Feature, FeatureSource, RasterSource, RasterSpec};

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(2020), failure_persistence: None, ..Config::default() }
}
