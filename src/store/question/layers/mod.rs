//! The one place where names, files and groups of bands become layers.

pub(super) mod features;
mod margin;
mod moment;
mod reading;
mod resolve;
mod steps;
#[cfg(all(test, feature = "formats"))]
mod tests;
mod windows;

use std::path::PathBuf;

use self::steps::SourceAxis;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Message, Remedy, Setting, message};
use crate::model::time::TimeSelection;
use crate::store::series::CellLayer;
use crate::store::{Raster, Series, Store, Vector};

/// The layers that a [`Question`](super::Question) names. It owns the temporary stores that hold its files.
#[derive(Debug)]
pub struct Layers<'a> {
    /// The store that the question was asked of.
    store: Option<&'a Store>,
    own: Vec<Store>,
    /// Empty where none was chosen.
    pub(super) rasters: Vec<Pick<'a>>,
    pub(super) vector: Option<Pick<'a>>,
    pub(super) weights: Option<Pick<'a>>,
    pub(super) counts: Option<Pick<'a>>,
    pub(super) zones: Option<Pick<'a>>,
    pub(super) only: Vec<Pick<'a>>,
    /// The features that pass the question's condition, if it has one.
    pub(super) kept: Option<FidSet>,
    pub(super) time: Option<TimeSelection>,
    /// In seconds.
    pub(super) time_shift: i64,
    source_axes: Vec<SourceAxis>,
    /// The files and patterns that were read.
    pub(in crate::store) files: Vec<PathBuf>,
}

/// Which store holds a layer.
#[derive(Clone, Copy, Debug)]
pub(super) enum Holder<'a> {
    Given(&'a Store),
    /// One of the temporary stores.
    Own(usize),
}

/// A layer or a group of bands, or with no name all that a store has of the kind.
#[derive(Clone, Debug)]
pub(super) struct Pick<'a> {
    pub holder: Holder<'a>,
    pub name: Option<String>,
}

impl<'a> Layers<'a> {
    /// The rasters that were chosen; or else all, but for those of weights, conditions and zones.
    pub fn rasters(&self) -> Result<Vec<Raster<'_>>> {
        let mut rasters = Vec::new();
        for cells in self.values()? {
            match cells {
                CellLayer::Raster(raster) => rasters.push(raster),
                CellLayer::Series(series) => {
                    for step in self.steps_of(series)? {
                        rasters.push(series.step(step)?);
                    }
                }
            }
        }
        Ok(rasters)
    }

    /// The names of those rasters, with a series named once.
    pub fn names(&self) -> Result<Vec<&str>> {
        let name = |cells| match cells {
            CellLayer::Raster(raster) => Raster::name(&raster),
            CellLayer::Series(series) => Series::name(&series),
        };
        Ok(self.values()?.into_iter().map(name).collect())
    }

    /// The same with each series as one, and so with no step read.
    pub(in crate::store) fn values(&self) -> Result<Vec<CellLayer<'_>>> {
        let mut values = Vec::new();
        for pick in &self.value_picks() {
            let store = self.store_of(pick.holder);
            match &pick.name {
                Some(name) => values.extend(store.cells_named(name)?),
                None => values.extend(self.values_in(store)?),
            }
        }
        Ok(values)
    }

    /// The one raster, where there is just one. Of a series, that is the one step that the question's time chooses.
    pub fn raster(&self) -> Result<Raster<'_>> {
        let is_of_files = self.value_picks().iter().all(|pick| matches!(pick.holder, Holder::Own(_)));
        match self.values()?[..] {
            [CellLayer::Raster(raster)] => Ok(raster),
            // The names of a file's bands and steps exist only in a store, so they are no remedy here.
            [CellLayer::Series(series)] if is_of_files && self.time.is_none() && series.steps() > 1 => {
                let cause = format!("there are several rasters: {:?} has {}", series.name(), series.describe());
                let setting = if series.span().is_some() { Setting::Time } else { Setting::Band };
                Err(Error::advising(series.store.path(), cause, message!["choose one with ", setting]))
            }
            [_, _, ..] if is_of_files && self.rasters.len() == 1 => {
                let cause = format!("there are several rasters: {:?}", self.names()?);
                let remedy = message!["choose a band with ", Setting::Band, ", or give one file or variable"];
                Err(Error::advising(self.store_of(self.rasters[0].holder).path(), cause, remedy))
            }
            [CellLayer::Series(series)] if self.time.is_none() => series.sole_step(),
            [CellLayer::Series(series)] => match self.steps_of(series)? {
                steps if steps.end - steps.start == 1 => series.step(steps.start),
                steps => Err(Error::argument(message![
                    "this takes one step, and ",
                    Setting::Time,
                    format!(" chooses {} of {:?}, which has {}", steps.count(), series.name(), series.describe()),
                    "; give the time of one"
                ])),
            },
            // The store's own refusal lists its rasters.
            _ if self.value_picks().len() == 1 && self.value_picks()[0].name.is_none() => {
                self.store_of(self.value_picks()[0].holder).raster(None)
            }
            _ => Err(Error::argument(message![
                "this takes one raster, and was given several; choose one with ",
                Setting::Raster,
                ", or a file's band with ",
                Setting::Band
            ])),
        }
    }

    /// The vector layer that was chosen, or else the store's only one.
    pub fn vector(&self) -> Result<Vector<'_>> {
        match &self.vector {
            Some(pick) => self.store_of(pick.holder).vector(pick.name.as_deref()),
            None => self.base().vector(None),
        }
    }

    /// Every store that holds any of the layers, for their [`counters`](Store::counters).
    pub fn stores(&self) -> Vec<&Store> {
        let picks = self.rasters.iter().chain(&self.vector).chain(self.side_picks());
        let mut stores: Vec<&Store> = Vec::new();
        for store in self.store.into_iter().chain(&self.own).chain(picks.map(|pick| self.store_of(pick.holder))) {
            if !stores.iter().any(|known| std::ptr::eq(*known, store)) {
                stores.push(store);
            }
        }
        stores
    }

    pub(super) fn store_of(&self, holder: Holder<'a>) -> &Store {
        match holder {
            Holder::Given(store) => store,
            Holder::Own(index) => &self.own[index],
        }
    }

    /// The store that was named, or else that of the first layer.
    fn base_holder(&self) -> Option<Holder<'a>> {
        let first = self.rasters.first().or(self.vector.as_ref());
        self.store.map(Holder::Given).or(first.map(|pick| pick.holder))
    }

    pub(in crate::store) fn base(&self) -> &Store {
        self.store_of(self.base_holder().expect("a question with no store and no layer is refused"))
    }

    /// The rasters of values, with the default spelled out.
    pub(super) fn value_picks(&self) -> Vec<Pick<'a>> {
        match self.base_holder() {
            Some(holder) if self.rasters.is_empty() => vec![Pick { holder, name: None }],
            _ => self.rasters.clone(),
        }
    }

    /// The rasters that stand beside the values: weights, zones and conditions.
    fn side_picks(&self) -> impl Iterator<Item = &Pick<'a>> {
        self.weights.iter().chain(&self.counts).chain(&self.zones).chain(&self.only)
    }

    /// A store's rasters, less those that stand beside the values. A sole raster may be both.
    fn values_in<'s>(&'s self, store: &'s Store) -> Result<Vec<CellLayer<'s>>> {
        let mut values = store.cell_layers();
        for pick in self.side_picks().filter(|pick| std::ptr::eq(self.store_of(pick.holder), store)) {
            for side in pick.name.iter().map(|name| store.cells_named(name)) {
                for side in side? {
                    values = self.without(values, side)?;
                }
            }
        }
        match store.cell_layers()[..] {
            _ if !values.is_empty() => Ok(values),
            [only] => Ok(vec![only]),
            _ => Ok(vec![CellLayer::Raster(store.raster(None)?)]),
        }
    }

    /// A series that loses a step comes apart into the others, unless its steps are chosen by their time.
    fn without<'s>(&self, values: Vec<CellLayer<'s>>, side: CellLayer) -> Result<Vec<CellLayer<'s>>> {
        let mut others = Vec::new();
        for cells in values {
            match (cells, side) {
                (CellLayer::Series(series), CellLayer::Raster(step))
                    if self.time.is_none() && step.series().is_some_and(|of| std::ptr::eq(of.layer, series.layer)) =>
                {
                    for index in 0..series.steps() {
                        others.push(CellLayer::Raster(series.step(index)?));
                    }
                }
                _ => others.push(cells),
            }
        }
        others.retain(|cells| !std::ptr::eq(cells.layer(), side.layer()));
        Ok(others)
    }

    /// The one raster of weights, zones or a condition.
    pub(super) fn side_raster(&self, pick: &Pick<'a>) -> Result<Raster<'_>> {
        self.store_of(pick.holder).raster(pick.name.as_deref()).map_err(|error| {
            // The store's own remedies would choose among the values.
            let ErrorKind::Input { path, cause, .. } = error.kind() else { return error };
            let choice = match pick.holder {
                _ if !error.points_to(Setting::Band) => return error,
                Holder::Own(_) => choose_in_a_store(Setting::Band),
                Holder::Given(store) => format!("name one of {:?} in its place", store.raster_names()).into(),
            };
            match error.points_to(Setting::Time) {
                true => Error::advising(path, cause, message!["choose dates with ", Setting::Time, ", or ", choice]),
                false => Error::advising(path, cause, choice),
            }
        })
    }
}

/// The remedy for a file of weights, zones or a condition that holds several rasters.
fn choose_in_a_store(setting: Setting) -> Message {
    let reason = ", and give that layer's name; in a question, that option is for the values alone";
    message!["put one in a store with ", Remedy::Build, " and ", setting, reason]
}
