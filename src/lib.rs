//! Raster-vector queries answered from one compressed file.

#[cfg(feature = "formats")]
mod formats;
mod model;

pub use geo_types;
pub use model::attribute::{Attribute, Field, FieldType};
pub use model::cells::{CellBlock, CellType, Cells, Value};
pub use model::error::{Error, ErrorKind, Result};
pub use model::monitor::Observer;
pub use model::source::{Feature, FeatureSource, RasterSource, RasterSpec};
