//! Writes the layer that a question names as another program's file.

use std::path::Path;

use super::{Layers, Output, Question};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;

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
        let names_raster = !self.given.rasters.is_empty() || !self.options.calcs.is_empty();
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
        let warn = |text| layers.base().monitor.warn_of(WarningKind::Output, text);
        let has_series = !layers.calcs.is_empty()
            || layers.values().is_ok_and(|values| values.iter().any(|cells| cells.is_series()));
        let of_time = layers.time.map(|_| Setting::Time).or((layers.time_shift != 0).then_some(Setting::TimeShift));
        if let Some(setting) = of_time.filter(|_| is_vector || !has_series) {
            warn(message![setting, " has no effect, since no series is exported"]);
        }
        if is_raster && names_vector {
            warn(message![Setting::Vector, " has no effect when a raster is exported: the raster is written whole"]);
        }
        if is_raster && output.crs.is_some() {
            warn(message![Setting::OutputCrs, " has no effect when a raster is exported, since no cell is resampled"]);
        }
        if is_vector && names_raster {
            warn(message![
                Setting::Raster,
                " gives exported features its CRS at most; for its values, ask for zonal statistics"
            ]);
        }
        output.warn_if_idle(extension == "csv", &layers.base().monitor);
        if is_vector {
            layers.vector()?.export_with(path, output)?;
        } else if let [CellLayer::Series(series)] = layers.stored_values()?[..] {
            layers.warn_if_shift_is_idle()?;
            series.export_moved(layers.steps_of(series)?, layers.shift_of(series)?, path)?;
        } else if extension == "nc" && layers.raster()?.spec().bend.is_none() {
            return Err(Error::argument(format!("{}: only a series is exported as .nc; give a .tif", path.display())));
        } else {
            layers.raster()?.export(path)?;
        }
        Ok(layers)
    }
}
