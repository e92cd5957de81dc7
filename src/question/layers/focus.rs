//! Tells a STAC file where and when the question looks, so that it opens no scene that lies elsewhere.

use std::sync::Arc;

use super::Layers;
use super::reading::Opener;
use crate::formats::raster::Focus;
use crate::model::error::Result;
use crate::question::options::Ask;
use crate::store::inputs::Survey;
use crate::store::{RasterInput, VectorInput};

impl Opener<'_> {
    /// `vector` is the layer that is still to be read, if there is one. Only values are chosen by their time.
    pub(super) fn focused<'a>(
        &self,
        layers: &Layers,
        mut rasters: Vec<RasterInput<'a>>,
        vector: Option<&mut VectorInput>,
        are_values: bool,
    ) -> Result<Vec<RasterInput<'a>>> {
        let Some(options) = self.options.filter(|_| rasters.iter().any(RasterInput::may_be_catalogue)) else {
            return Ok(rasters);
        };
        let stored = || layers.base_holder().and_then(|_| layers.vector().ok());
        let survey = match vector {
            // Zones, and the box around a feature in another CRS, reach beyond the features.
            _ if self.has_zones || options.on_boxes || matches!(options.ask, Ask::Search | Ask::Value(_)) => None,
            // Where the two have changed places, the raster's refusal says so.
            Some(vector) if vector.is_raster_file() => None,
            Some(vector) => vector.survey(&self.open_options.monitor)?,
            None => match stored() {
                Some(mut vector) => Survey::of(&mut vector, None, drop)?.map(|(survey, _)| survey),
                None => None,
            },
        };
        let metres = options.buffer.unwrap_or(0.0).max(0.0) + options.within.unwrap_or(0.0);
        let mut focus =
            survey.map_or_else(Focus::default, |survey| Focus::on_boxes(&survey.boxes, &survey.crs, metres));
        focus.time = layers.time.filter(|_| are_values).map(|time| (time, layers.time_shift));
        let focus = Arc::new(focus);
        rasters.iter_mut().for_each(|raster| raster.options.focus = Some(focus.clone()));
        Ok(rasters)
    }
}
