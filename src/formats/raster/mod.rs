//! Raster files.
