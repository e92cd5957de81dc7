//! What a name stands for: a layer, or all the bands `NAME.1`, `NAME.2` and so on.

use std::collections::HashSet;

use super::{Raster, Store};
use crate::model::error::Result;

impl Store {
    /// `name` itself; or, where no layer has it, its bands if there are any.
    pub(super) fn layers_named(&self, name: &str) -> Vec<String> {
        if self.is_layer(name) {
            return vec![name.into()];
        }
        let names: HashSet<_> = self.rasters().map(|raster| raster.name()).collect();
        let bands = (1..).map(|band| format!("{name}.{band}"));
        let bands: Vec<_> = bands.take_while(|band| names.contains(&**band)).collect();
        if bands.is_empty() { vec![name.into()] } else { bands }
    }

    pub(super) fn has_layer_named(&self, name: &str) -> bool {
        self.is_layer(name) || self.is_layer(&format!("{name}.1"))
    }

    pub(super) fn rasters_named(&self, name: &str) -> Result<Vec<Raster<'_>>> {
        self.layers_named(name).iter().map(|name| self.raster(&**name)).collect()
    }

    fn is_layer(&self, name: &str) -> bool {
        self.rasters().any(|raster| raster.name() == name) || self.vectors().any(|vector| vector.name() == name)
    }
}
