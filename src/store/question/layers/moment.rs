//! The layers of a question as they are at one moment, when each series has given way to one of its steps.

use super::{Holder, Layers, Pick};
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::store::series::CellLayer;
use crate::store::{Raster, Store};

fn pick_of(raster: Raster<'_>) -> Pick<'_> {
    Pick { holder: Holder::Given(raster.store), name: Some(raster.name().into()) }
}

impl Layers<'_> {
    /// What stands beside the values: weights, counts, zones and conditions, in this order. Each is one raster,
    /// a series, or bands.
    pub(in crate::store::question) fn sides(&self) -> Result<Vec<Vec<CellLayer<'_>>>> {
        let mut sides = Vec::new();
        for pick in self.side_picks() {
            let store = self.store_of(pick.holder);
            sides.push(pick.name.as_ref().map_or(Ok(store.cell_layers()), |name| store.cells_named(name))?);
        }
        Ok(sides)
    }

    /// The same features, or those of them in `kept`, with no raster chosen yet. `base` gives queries their
    /// threads and their observer.
    pub(in crate::store::question) fn for_moments<'s>(&'s self, base: &'s Store, kept: Option<FidSet>) -> Layers<'s> {
        let given =
            |pick: &Pick<'s>| Pick { holder: Holder::Given(self.store_of(pick.holder)), name: pick.name.clone() };
        let sole_vector = Pick { holder: Holder::Given(self.base()), name: None };
        Layers {
            store: Some(base),
            own: Vec::new(),
            rasters: Vec::new(),
            // Zones go with no layer unless one is chosen.
            vector: self.vector.as_ref().map(given).or(self.zones.is_none().then_some(sole_vector)),
            weights: self.weights.as_ref().map(given),
            counts: self.counts.as_ref().map(given),
            zones: self.zones.as_ref().map(given),
            only: self.only.iter().map(given).collect(),
            kept: kept.or_else(|| self.kept.clone()),
            time: None,
            time_shift: 0,
            source_axes: Vec::new(),
            files: Vec::new(),
        }
    }
}

impl<'s> Layers<'s> {
    /// `sides` has one raster for each of [`sides`](Self::sides).
    pub(in crate::store::question) fn set_moment(&mut self, values: &[Raster<'s>], sides: &[Raster<'s>]) {
        self.rasters = values.iter().copied().map(pick_of).collect();
        let picks = self.weights.iter_mut().chain(&mut self.counts).chain(&mut self.zones).chain(&mut self.only);
        for (pick, &side) in picks.zip(sides) {
            *pick = pick_of(side);
        }
    }
}
