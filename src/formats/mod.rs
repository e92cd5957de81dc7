//! Other programs' files, in and out. Knows `crs`, `support` and `model`, and no tree.

pub(crate) mod archive;
mod canvas;
pub(crate) mod cf;
pub(crate) mod panics;
pub(crate) mod raster;
pub(crate) mod series;
pub(crate) mod sql;
pub(crate) mod vector;
