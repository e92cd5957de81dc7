//! What the Python package needs of the engine beyond its public API.

use std::path::Path;
use std::sync::Arc;

use crate::formats::raster::RasterChoice;
use crate::model::error::Result;
use crate::model::grid::{NO_BOUNDS, union};
use crate::model::monitor::{Monitor, Observer};
use crate::model::source::RasterSource;
use crate::model::surface::Surface;
use crate::store::{Query, Store};
use crate::vector::NodeId;

/// Parses WKB. `None` is an empty geometry, and the error says what is wrong with it.
pub fn geometry_from_wkb(bytes: &[u8]) -> Result<Option<geo_types::Geometry>, String> {
    crate::formats::vector::geometry_from_wkb(bytes)
}

/// The same for WKT, GeoJSON and hexadecimal WKB.
pub fn geometry_from_text(text: &str) -> Result<Option<geo_types::Geometry>, String> {
    crate::formats::vector::geometry_from_text(text)
}

/// One band of a raster file, from 1. It can start reading at any row.
pub fn open_band(path: &Path, band: usize, observer: Arc<dyn Observer>) -> Result<Box<dyn RasterSource>> {
    let choice = RasterChoice { band: Some(band), ..RasterChoice::default() };
    Ok(crate::formats::raster::open(path, &choice, &Monitor::new(observer))?.remove(0).source)
}

/// Whether two definitions are of one CRS.
pub fn same_crs(a: &str, b: &str) -> bool {
    crate::crs::same(a, b)
}

/// Whether a store's x is a longitude, which wraps.
pub fn is_lon_lat(store: &Store) -> bool {
    matches!(store.container.directory.surface, Surface::LonLat { .. })
}

/// The box around the features of a query's [part](Query::part), if any has a geometry.
pub fn part_bounds(query: &Query) -> Result<Option<[f64; 4]>> {
    let side = query.vector_side(&[])?;
    let (mut features, mut bounds) = (side.features(), NO_BOUNDS);
    for index in side.leaves.clone() {
        let node = features.node(NodeId { index, height: 0 })?;
        bounds = (0..node.count()).map(|entry| node.bounds(entry)).fold(bounds, union);
    }
    Ok((!side.leaves.is_empty()).then_some(bounds))
}
