//! The assets of STAC items, as the dated files of a series.

use super::{Opened, Opening};
use crate::formats::raster::{Catalogue, OpenAsset, RasterChoice};
use crate::model::error::Result;

impl Opening<'_> {
    /// An asset of several bands makes a series for each.
    pub(super) fn open_catalogue(&self, catalogue: &Catalogue) -> Result<Opened> {
        let with = |choice| Opening { choice, dates: self.dates.clone(), ..*self };
        let bands = match catalogue.open(&self.choice, self.monitor)? {
            OpenAsset::Cubes(files, variable) => {
                return with(RasterChoice { variable, ..self.choice.clone() }).open_files(&files);
            }
            OpenAsset::Scenes(bands) => bands,
        };
        let has_several = bands.len() > 1;
        let (mut series, mut rasters) = (Vec::new(), Vec::new());
        for (scenes, band) in bands.into_iter().zip(1..) {
            let choice = RasterChoice { scenes: Some(scenes.clone()), ..self.choice.for_named_files() };
            match with(choice).open_files(scenes.names())? {
                only if !has_several => return Ok(only),
                Opened::Series(own) => series.push(own),
                Opened::Scenes(own) => series.extend(own),
                Opened::Rasters(mut own, _) => {
                    own.iter_mut().for_each(|raster| raster.band = Some(band));
                    rasters.extend(own);
                }
            }
        }
        Ok(if series.is_empty() { Opened::Rasters(rasters, None) } else { Opened::Scenes(series) })
    }
}
