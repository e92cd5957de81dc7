//! What bindings to other languages need of the file formats and CRSs, apart from a store.

use super::inputs::OpenRaster;
use super::series::OpenCells;
use super::{OpenOptions, RasterInput, VectorInput};
use crate::formats::vector::{geometry_from_text, geometry_from_wkb};
use crate::model::chunks::InTurn;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::source::{Feature, FeatureSource, RasterSource};

/// Whether two definitions, each `EPSG:n`, WKT or a PROJ string, are of one CRS.
pub fn same_crs(one: &str, other: &str) -> bool {
    crate::crs::same(one, other)
}

impl Feature {
    /// A feature with no attributes, from WKB. An empty geometry becomes none, and an error says what is wrong.
    pub fn from_wkb(bytes: &[u8]) -> Result<Self> {
        Ok(Self { geometry: geometry_from_wkb(bytes).map_err(Error::argument)?, attributes: Vec::new() })
    }

    /// The same from WKT, GeoJSON or hexadecimal WKB.
    pub fn from_text(text: &str) -> Result<Self> {
        Ok(Self { geometry: geometry_from_text(text.trim()).map_err(Error::argument)?, attributes: Vec::new() })
    }
}

impl<'a> RasterInput<'a> {
    /// Opens one band as its file has it, to be wrapped in a source of your own. It can start reading at any row.
    ///
    /// `options` gives the threads and the observer.
    pub fn into_source(self, options: &OpenOptions) -> Result<Box<dyn RasterSource + 'a>> {
        let mut bands = self.open(options.threads, &options.monitor)?;
        match bands.pop().map(|band| band.source) {
            Some(OpenCells::Raster(source)) if bands.is_empty() => Ok(source),
            _ => Err(not_one_band()),
        }
    }

    /// As [`into_source`](Self::into_source), for [`owned_source`](Self::owned_source). The input must be a file or be owned.
    #[doc(hidden)]
    pub fn into_owned_source(self, options: &OpenOptions) -> Result<Box<dyn RasterSource + Send>> {
        match &self.open(options.threads, &options.monitor)?[..] {
            [OpenRaster { source: OpenCells::Raster(_), chunks: Some(chunks), .. }] => {
                Ok(Box::new(InTurn(chunks.clone())))
            }
            _ => Err(not_one_band()),
        }
    }
}

fn not_one_band() -> Error {
    Error::argument(message!["a source is one band; choose it with ", Setting::Band])
}

impl<'a> VectorInput<'a> {
    /// Opens the features as their file has them: in its CRS, and not repaired. `options` gives the observer.
    pub fn into_source(self, options: &OpenOptions) -> Result<Box<dyn FeatureSource + 'a>> {
        Ok(self.open(&options.monitor)?.source)
    }
}
