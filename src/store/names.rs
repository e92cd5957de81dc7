//! What a name stands for: a layer, a step, or all the bands `NAME.1`, `NAME.2` and so on.

use std::collections::HashSet;

use super::series::CellLayer;
use super::{Store, step_number};
use crate::model::error::Result;

impl Store {
    /// `name` itself; or, where no layer has it, its panels, or its bands if they are separate layers.
    pub(crate) fn layers_named(&self, name: &str) -> Vec<String> {
        if self.is_layer(name) {
            return vec![name.into()];
        }
        // All the panels of a series have the same steps, so a step of one stands for that of the whole.
        let of_whole = self.mixed_layers().iter().find_map(|mixed| {
            let number = mixed.members.iter().find_map(|member| step_number(&member.name, name))?;
            Some(format!("{}.{number}", mixed.name))
        });
        let panels = self.grids_of(of_whole.as_deref().unwrap_or(name));
        if !panels.is_empty() {
            return panels;
        }
        let bands = self.bands_named(name);
        if bands.is_empty() { vec![name.into()] } else { bands }
    }

    pub(crate) fn has_layer_named(&self, name: &str) -> bool {
        // A step that cannot be read is still no file.
        let is_step = || self.all_series().any(|series| !matches!(series.step_named(name), Ok(None)));
        self.is_layer(name) || self.is_layer(&format!("{name}.1")) || is_step()
    }

    /// A raster, a series, a step, or separate bands. No step of a series is read unless it is named.
    pub(crate) fn cells_named(&self, name: &str) -> Result<Vec<CellLayer<'_>>> {
        if let Some(raster) = self.find_raster(name)? {
            return Ok(vec![CellLayer::Raster(raster)]);
        }
        if let Some(series) = self.all_series().find(|series| series.name() == name) {
            return Ok(vec![CellLayer::Series(series)]);
        }
        let bands = Some(self.bands_named(name)).filter(|bands| !bands.is_empty());
        match bands {
            Some(bands) => Ok(bands.iter().map(|band| self.cells_named(band)).collect::<Result<Vec<_>>>()?.concat()),
            None => Ok(vec![CellLayer::Raster(self.raster(name)?)]),
        }
    }

    fn bands_named(&self, name: &str) -> Vec<String> {
        let names: HashSet<_> = self.cell_layers().into_iter().map(|cells| &*cells.layer().name).collect();
        (1..).map(|band| format!("{name}.{band}")).take_while(|band| names.contains(&**band)).collect()
    }

    fn is_layer(&self, name: &str) -> bool {
        self.container.directory.layers.iter().any(|layer| layer.name == name)
    }
}
