//! Other programs' files and CRSs, in and out. Knows `model` and nothing else of the crate.

pub(crate) mod archive;
pub(crate) mod crs;
pub(crate) mod panics;
pub(crate) mod raster;
pub(crate) mod vector;
