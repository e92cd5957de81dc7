//! Looks at where a layer's features lie before the layer is read, for a catalogue to choose its files by.

use super::{Origin, VectorInput};
use crate::formats;
use crate::model::attribute::Field;
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::monitor::Monitor;
use crate::model::source::{Feature, FeatureSource};
use crate::store::placing::bounds_of;

/// The box of each feature, in a CRS.
pub(crate) struct Survey {
    pub boxes: Vec<Bounds>,
    pub crs: String,
}

/// The features of a source that could be read only once.
struct Replayed {
    crs: Option<String>,
    fields: Vec<Field>,
    features: Vec<Feature>,
}

impl Survey {
    /// `None` if there is no CRS. Each feature goes on to `keep`.
    pub fn of(
        source: &mut dyn FeatureSource,
        crs: Option<String>,
        mut keep: impl FnMut(Feature),
    ) -> Result<Option<(Self, Vec<Field>)>> {
        let Some(crs) = crs.or_else(|| source.crs().map(String::from)) else { return Ok(None) };
        let mut boxes = Vec::new();
        let fields = source.read(&mut |feature| {
            boxes.extend(feature.geometry.as_ref().map(|geometry| bounds_of(geometry, 0)));
            keep(feature);
            Ok(())
        })?;
        Ok(Some((Self { boxes, crs }, fields)))
    }
}

impl VectorInput<'_> {
    /// Going by its name.
    pub(crate) fn is_raster_file(&self) -> bool {
        matches!(&self.origin, Origin::File(path) if formats::raster::is_named_as_raster(path))
    }

    /// `None` if its CRS is to be the raster's. It can still be read afterwards.
    pub(crate) fn survey(&mut self, monitor: &Monitor) -> Result<Option<Survey>> {
        match &mut self.origin {
            _ if self.is_in_store_crs => Ok(None),
            Origin::File(path) => {
                let mut file = formats::vector::open(path, &self.choice, &monitor.without_warnings())?;
                Ok(Survey::of(&mut *file.source, self.crs.clone(), drop)?.map(|(survey, _)| survey))
            }
            Origin::Memory(source) => {
                let mut features = Vec::new();
                let found = Survey::of(&mut **source, self.crs.clone(), |feature| features.push(feature))?;
                let Some((survey, fields)) = found else { return Ok(None) };
                *source = Box::new(Replayed { crs: source.crs().map(String::from), fields, features });
                Ok(Some(survey))
            }
        }
    }
}

impl FeatureSource for Replayed {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.features.len() as u64)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        self.features.drain(..).try_for_each(sink)?;
        Ok(self.fields.clone())
    }
}
