//! Writes the layer that a question names as another program's file.

use std::path::Path;

use super::{Layers, Question};
use crate::model::error::{Error, Result};
use crate::store::Output;
use crate::store::series::CellLayer;

const OF_RASTERS: [&str; 3] = ["tif", "tiff", "nc"];
const OF_VECTORS: [&str; 7] = ["gpkg", "fgb", "geojson", "json", "csv", "parquet", "geoparquet"];

impl<'a> Question<'a> {
    /// Writes the raster, the series or the vector layer that the question names, as the extension says.
    ///
    /// It replaces an existing file, but never an input, a store or a GeoPackage of several layers.
    pub fn export(self, path: impl AsRef<Path>, output: &Output) -> Result<Layers<'a>> {
        let path = path.as_ref();
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let names_raster = !self.given.rasters.is_empty();
        let names_vector = self.given.vector.is_some();
        let is_raster = OF_RASTERS.contains(&&*extension) && (names_raster || !names_vector);
        let is_vector = OF_VECTORS.contains(&&*extension) && (names_vector || !names_raster);
        if !is_raster && !is_vector {
            return Err(Error::argument(format!(
                "{}: a raster is exported as .tif, a series as .nc or .tif, and a vector layer as .gpkg, .fgb, \
                 .geojson, .parquet or .csv",
                path.display()
            )));
        }
        let layers = self.layers()?;
        layers.check_output(path)?;
        if is_vector {
            layers.vector()?.export_with(path, output)?;
        } else if let [CellLayer::Series(series)] = layers.values()?[..] {
            series.export(layers.steps_of(series)?, path)?;
        } else if extension == "nc" {
            return Err(Error::argument(format!("{}: only a series is exported as .nc; give a .tif", path.display())));
        } else {
            layers.raster()?.export(path)?;
        }
        Ok(layers)
    }
}
