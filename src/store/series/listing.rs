//! A store's rasters, with the steps of its series among them.

use super::Series;
use crate::container::Layer;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::message::{Setting, message};
use crate::model::source::RasterSpec;
use crate::store::{Raster, Store};

/// A layer of cells.
#[derive(Clone, Copy, Debug)]
pub(crate) enum CellLayer<'s> {
    Raster(Raster<'s>),
    Series(Series<'s>),
}

impl<'s> CellLayer<'s> {
    pub fn layer(self) -> &'s Layer {
        match self {
            Self::Raster(raster) => raster.layer,
            Self::Series(series) => series.layer,
        }
    }

    pub fn as_raster(self) -> Option<Raster<'s>> {
        if let Self::Raster(raster) = self { Some(raster) } else { None }
    }

    pub fn spec(self) -> &'s RasterSpec {
        match self {
            Self::Raster(raster) => raster.spec(),
            Self::Series(series) => series.spec(),
        }
    }

    pub fn rasters(self) -> u64 {
        match self {
            Self::Raster(_) => 1,
            Self::Series(series) => series.steps(),
        }
    }

    /// What a message calls its rasters.
    pub fn raster_names(self) -> String {
        match self {
            Self::Raster(raster) => raster.name().into(),
            Self::Series(series) => series.step_names(),
        }
    }
}

/// Reads no step until it is reached.
#[derive(Clone)]
pub(crate) struct Rasters<'s> {
    layers: std::vec::IntoIter<CellLayer<'s>>,
    /// Within the first of the layers.
    step: u64,
    len: usize,
}

impl<'s> Rasters<'s> {
    pub fn new(store: &'s Store) -> Self {
        let layers = store.cell_layers();
        let len = layers.iter().map(|layer| layer.rasters() as usize).sum();
        Self { layers: layers.into_iter(), step: 0, len }
    }
}

impl<'s> Iterator for Rasters<'s> {
    type Item = Raster<'s>;

    fn next(&mut self) -> Option<Raster<'s>> {
        let layer = *self.layers.as_slice().first()?;
        let raster = match layer {
            CellLayer::Raster(raster) => raster,
            CellLayer::Series(series) => series.listed_step(self.step),
        };
        self.len -= 1;
        self.step += 1;
        if self.step == layer.rasters() {
            self.step = 0;
            self.layers.next();
        }
        Some(raster)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl ExactSizeIterator for Rasters<'_> {}

impl Store {
    /// The series, in the order in which they were added.
    pub fn all_series(&self) -> impl ExactSizeIterator<Item = Series<'_>> + Clone {
        let layers = &self.container.directory.layers;
        self.series.iter().map(|stored| Series { store: self, layer: &layers[stored.index], stored })
    }

    /// The series of this name; or with `None`, the only one.
    pub fn series<'n>(&self, name: impl Into<Option<&'n str>>) -> Result<Series<'_>> {
        let name = name.into();
        let chosen = self.choose(self.all_series(), Series::name, name, "series", Setting::Raster);
        chosen.map_err(|unknown| name.and_then(|name| self.refusal_of_mixed(name)).unwrap_or(unknown))
    }

    /// The single rasters and the series, in the order in which they were added.
    pub(crate) fn cell_layers(&self) -> Vec<CellLayer<'_>> {
        let rasters = self.rasters.iter().map(|(index, _)| *index).zip(self.single_rasters().map(CellLayer::Raster));
        let series = self.all_series().map(|series| (series.stored.index, CellLayer::Series(series)));
        let mut layers: Vec<_> = rasters.chain(series).collect();
        layers.sort_by_key(|&(index, _)| index);
        layers.into_iter().map(|(_, layer)| layer).collect()
    }

    /// The single raster or the step that has this name, if any has.
    pub(crate) fn find_raster(&self, name: &str) -> Result<Option<Raster<'_>>> {
        if let Some(raster) = self.single_rasters().find(|raster| raster.name() == name) {
            return Ok(Some(raster));
        }
        for series in self.all_series() {
            if let Some(step) = series.step_named(name)? {
                return series.step(step).map(Some);
            }
        }
        Ok(None)
    }

    /// The names of the rasters, with those of a series' steps as one.
    pub(crate) fn raster_names(&self) -> Vec<String> {
        self.cell_layers().into_iter().map(CellLayer::raster_names).collect()
    }

    pub(crate) fn choose_raster(&self, name: Option<&str>) -> Result<Raster<'_>> {
        let Some(name) = name else {
            return match self.cell_layers()[..] {
                [] => {
                    Err(Error::advising(self.path(), "there is no raster", message!["give one with ", Setting::Raster]))
                }
                [CellLayer::Raster(raster)] => Ok(raster),
                [CellLayer::Series(series)] => series.sole_step(),
                _ => {
                    let choice = message![format!("choose from {:?} with ", self.raster_names()), Setting::Raster];
                    let remedy = message![choice, ", or a file's band with ", Setting::Band];
                    Err(Error::advising(self.path(), "there are several rasters", remedy))
                }
            };
        };
        if let Some(raster) = self.find_raster(name)? {
            return Ok(raster);
        }
        if let Some(series) = self.all_series().find(|series| series.name() == name) {
            return series.sole_step();
        }
        let known = self.raster_names();
        let unknown =
            || ErrorKind::UnknownName { path: self.path().into(), what: "raster", name: name.into(), known }.into();
        Err(self.refusal_of_mixed(name).unwrap_or_else(unknown))
    }
}

impl<'s> Series<'s> {
    /// For work that takes one raster.
    pub(crate) fn sole_step(&self) -> Result<Raster<'s>> {
        if self.steps() == 1 {
            return self.step(0);
        }
        let cause = format!("there are several rasters: {:?} has {}", self.name(), self.describe());
        let mut remedy = message![format!("choose from {} with ", self.step_names()), Setting::Raster];
        if self.span().is_some() {
            remedy = message![remedy, ", or dates with ", Setting::Time];
        }
        Err(Error::advising(self.store.path(), cause, message![remedy, ", or a file's band with ", Setting::Band]))
    }
}
