//! A question takes the panels of a mixed raster or series as one layer, under the name of the whole.

#[cfg(all(test, feature = "formats"))]
mod tests;

use super::cells::{AnyCells, Own};
use crate::blocks::Stack;
use crate::model::error::Result;
use crate::store::mixed::MixedLayer;
use crate::store::series::CellLayer;
use crate::store::{Store, step_number};

/// What has the panels.
#[derive(Clone, Copy, Debug)]
pub(in crate::question) enum Keeper<'s> {
    Store(&'s Store),
    Files(&'s Own),
}

#[derive(Clone, Copy, Debug)]
pub(in crate::question) struct MixedCells<'s> {
    keeper: Keeper<'s>,
    pub layer: &'s MixedLayer,
    pub name: &'s str,
    /// Set for one step of a series.
    step: Option<u64>,
}

impl<'s> Keeper<'s> {
    fn layers(self) -> Vec<AnyCells<'s>> {
        match self {
            Self::Store(store) => store.cell_layers().into_iter().map(AnyCells::Stored).collect(),
            Self::Files(own) => own.all_files().collect(),
        }
    }

    fn mixed(self) -> impl Iterator<Item = MixedCells<'s>> {
        let all = match self {
            Self::Store(store) => store.mixed_layers(),
            Self::Files(own) => own.mixed_layers(),
        };
        all.iter().map(move |layer| MixedCells { keeper: self, layer, name: &layer.name, step: None })
    }

    /// All its rasters and series. A mixed one stands where its first panel does.
    pub fn all_cells(self) -> Vec<AnyCells<'s>> {
        let mut all = Vec::from_iter(self.layers().into_iter().map(Some));
        for mixed in self.mixed() {
            mixed.layer.members.iter().for_each(|member| all[member.index] = None);
            all[mixed.layer.members[0].index] = Some(AnyCells::Mixed(mixed));
        }
        all.into_iter().flatten().collect()
    }

    /// The mixed raster, series, step or bands of this name, if it has any.
    pub fn mixed_named(self, name: &str) -> Result<Vec<AnyCells<'s>>> {
        let named = |name: &str| self.mixed().find(|mixed| mixed.name == name);
        if let Some(whole) = named(name) {
            return Ok(vec![AnyCells::Mixed(whole)]);
        }
        for mixed in self.mixed() {
            let Some(number) = step_number(mixed.name, name) else { continue };
            let step = match mixed.first() {
                AnyCells::Stored(CellLayer::Series(series)) => series.reader().step_numbered(number)?,
                first => Some(number - 1).filter(|&step| first.is_series() && step < first.steps()),
            };
            if let Some(step) = step {
                return Ok(vec![AnyCells::Mixed(mixed.step(step)?)]);
            }
        }
        Ok((1..).map_while(|band| named(&format!("{name}.{band}"))).map(AnyCells::Mixed).collect())
    }
}

impl<'s> MixedCells<'s> {
    /// In the order in which they supply the ground.
    pub fn panels(self) -> impl Iterator<Item = AnyCells<'s>> {
        let layers = self.keeper.layers();
        self.layer.members.iter().map(move |member| match (layers[member.index], self.step) {
            (AnyCells::Stored(CellLayer::Series(series)), Some(step)) => {
                AnyCells::Stored(CellLayer::Raster(series.listed_step(step)))
            }
            (AnyCells::File { own, layer, .. }, step) => AnyCells::File { own, layer, step },
            (cells, _) => cells,
        })
    }

    /// It has the steps, the times and the meaning of the whole.
    pub fn first(self) -> AnyCells<'s> {
        self.panels().next().expect("a mixed layer has a panel")
    }

    pub fn step(self, step: u64) -> Result<Self> {
        let first = self.first();
        if !first.is_series() {
            return Ok(self);
        }
        let name = self.layer.step_name(step, first.steps(), first.step(step)?.name());
        Ok(Self { name, step: Some(step), ..self })
    }

    pub fn series(self) -> Option<Self> {
        self.step.map(|_| Self { name: &self.layer.name, step: None, ..self })
    }

    /// The whole, from a stack for each panel.
    pub fn stack_of(self, panels: impl Iterator<Item = Stack<'s>>) -> Stack<'s> {
        self.layer.stack(self.name, panels)
    }
}
