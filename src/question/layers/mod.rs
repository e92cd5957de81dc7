//! The one place where names, files and groups of bands become layers.

mod cells;
pub(super) mod features;
#[cfg(feature = "formats")]
mod focus;
mod margin;
mod mixed;
mod names;
mod reading;
mod resolve;
mod steps;
mod stored;
#[cfg(all(test, feature = "formats"))]
mod tests;
mod windows;

use std::path::PathBuf;
use std::sync::OnceLock;

pub(super) use self::cells::AnyCells;
use self::cells::Own;
use self::mixed::Keeper;
pub(super) use self::mixed::MixedCells;
use self::names::KeptNames;
use self::steps::SourceAxis;
use self::windows::WantedByGrid;
use crate::expression::Calc;
use crate::model::error::{Error, Result};
use crate::model::fids::FidSet;
use crate::model::message::{Message, Remedy, Setting, message};
use crate::model::time::TimeSelection;
use crate::store::series::CellLayer;
use crate::store::{Store, Vector};

/// The layers that a [`Question`](super::Question) names. It owns the files that it has opened, and any temporary stores.
#[derive(Debug, Default)]
pub struct Layers<'a> {
    /// The store that the question was asked of.
    store: Option<&'a Store>,
    own: Vec<Own>,
    /// Empty where none was chosen.
    pub(super) rasters: Vec<Pick<'a>>,
    pub(super) vector: Option<Pick<'a>>,
    /// Weights, counts, zones and then the conditions, each with its option.
    pub(super) sides: Vec<(Setting, Named<'a>)>,
    pub(super) calcs: Vec<Calc>,
    /// Those of their results that were chosen as the values, by index.
    pub(super) chosen_results: Vec<usize>,
    /// The results, once a program has asked for them as rasters of a store.
    stored_results: OnceLock<Store>,
    wanted: WantedByGrid,
    /// Those of results that have one raster for each level.
    pub(super) names: KeptNames,
    pub(super) takes_levels_in_time: bool,
    /// The features that pass the question's condition, if it has one.
    pub(super) kept: Option<FidSet>,
    pub(super) time: Option<TimeSelection>,
    /// In seconds, as is the next.
    pub(super) time_shift: i64,
    pub(super) lag: Option<i64>,
    source_axes: Vec<SourceAxis>,
    /// The files and patterns that were read.
    pub(super) files: Vec<PathBuf>,
}

/// Where a layer is.
#[derive(Clone, Copy, Debug)]
pub(super) enum Holder<'a> {
    Given(&'a Store),
    /// Among what the question has opened.
    Own(usize),
}

/// A layer or a group of bands, or with no name all that a holder has of the kind.
#[derive(Clone, Debug)]
pub(super) struct Pick<'a> {
    pub holder: Holder<'a>,
    pub name: Option<String>,
}

/// What was given for weights, zones or a condition.
#[derive(Clone, Debug)]
pub(super) enum Named<'a> {
    Layer(Pick<'a>),
    /// That of a calc, by index.
    Result(usize),
}

impl<'a> Layers<'a> {
    /// The vector layer that was chosen, or else the store's only one.
    pub fn vector(&self) -> Result<Vector<'_>> {
        match &self.vector {
            Some(pick) => self.store_of(pick.holder).vector(pick.name.as_deref()),
            None => self.base().vector(None),
        }
    }

    /// Every store that holds any of the layers, for their [`counters`](Store::counters).
    pub fn stores(&self) -> Vec<&Store> {
        let picked =
            self.rasters.iter().chain(&self.vector).chain(self.side_picks()).map(|pick| self.store_of(pick.holder));
        let mut stores: Vec<&Store> = Vec::new();
        for store in self.store.into_iter().chain(self.own.iter().map(|own| &own.store)).chain(picked) {
            if !stores.iter().any(|known| std::ptr::eq(*known, store)) {
                stores.push(store);
            }
        }
        stores
    }

    pub(super) fn store_of(&self, holder: Holder<'a>) -> &Store {
        match holder {
            Holder::Given(store) => store,
            Holder::Own(index) => &self.own[index].store,
        }
    }

    /// The store that was named, or else that of the first layer.
    fn base_holder(&self) -> Option<Holder<'a>> {
        let first = self.rasters.first().or(self.vector.as_ref());
        self.store.map(Holder::Given).or(first.map(|pick| pick.holder))
    }

    pub(super) fn base(&self) -> &Store {
        self.store_of(self.base_holder().expect("a question with no store and no layer is refused"))
    }

    pub(super) fn has(&self, side: Setting) -> bool {
        self.sides.iter().any(|(setting, _)| *setting == side)
    }

    /// Whether statistics are of features. Otherwise they are of zones, or of the whole raster.
    pub(super) fn has_features(&self, has_zones: bool) -> bool {
        let has_layers = |holder| self.store_of(holder).vectors().len() > 0;
        self.vector.is_some() || (!has_zones && self.base_holder().is_some_and(has_layers))
    }

    /// Drops what has been kept of files' cells.
    pub(super) fn release_cells(&self) {
        self.own.iter().flat_map(|own| &own.files).for_each(|file| file.cells.release());
    }

    /// The files of a holder that scans them.
    fn scanned(&self, holder: Holder) -> Option<&Own> {
        let Holder::Own(index) = holder else { return None };
        Some(&self.own[index]).filter(|own| !own.files.is_empty())
    }

    fn keeper(&self, holder: Holder<'a>) -> Keeper<'_> {
        self.scanned(holder).map_or_else(|| Keeper::Store(self.store_of(holder)), Keeper::Files)
    }

    fn has_layer_named(&self, holder: Holder<'a>, name: &str) -> bool {
        let keeper = self.keeper(holder);
        let is_on_one_grid = match keeper {
            Keeper::Store(store) => store.has_layer_named(name),
            Keeper::Files(own) => !own.files_named(name).is_empty(),
        };
        is_on_one_grid || !keeper.mixed_named(name).is_ok_and(|named| named.is_empty())
    }

    /// One raster, a series, or bands.
    pub(super) fn cells_of(&self, Pick { holder, name }: &Pick<'a>) -> Result<Vec<AnyCells<'_>>> {
        let keeper = self.keeper(*holder);
        let Some(name) = name else { return Ok(keeper.all_cells()) };
        let mixed = keeper.mixed_named(name)?;
        match keeper {
            _ if !mixed.is_empty() => Ok(mixed),
            Keeper::Files(own) => {
                Some(own.files_named(name)).filter(|named| !named.is_empty()).ok_or_else(|| own.unknown_name(name))
            }
            Keeper::Store(store) => Ok(store.cells_named(name)?.into_iter().map(AnyCells::Stored).collect()),
        }
    }

    /// Where names are looked for, in that order.
    fn holders(&self) -> impl Iterator<Item = Holder<'a>> {
        self.rasters.iter().chain(self.side_picks()).map(|pick| pick.holder).chain(self.store.map(Holder::Given))
    }

    /// Every raster and series that can be named.
    pub(super) fn all_cells(&self) -> Result<Vec<AnyCells<'_>>> {
        let mut all: Vec<AnyCells> = Vec::new();
        let mut seen: Vec<&Store> = Vec::new();
        for holder in self.holders() {
            if !seen.iter().any(|known| std::ptr::eq(*known, self.store_of(holder))) {
                seen.push(self.store_of(holder));
                all.extend(self.cells_of(&Pick { holder, name: None })?);
            }
        }
        Ok(all)
    }

    /// What an expression means by a name: a layer, a step, bands, or else any band that its file calls so.
    pub(super) fn cells_called(&self, name: &str) -> Result<Vec<AnyCells<'_>>> {
        let holders = self.holders().filter(|&holder| self.has_layer_named(holder, name));
        if let Some(named) =
            holders.filter_map(|holder| self.cells_of(&Pick { holder, name: Some(name.into()) }).ok()).next()
        {
            return Ok(named);
        }
        let mut called = Vec::new();
        for cells in self.all_cells()? {
            for (step, _) in (0..).zip(cells.labels()?).filter(|(_, label)| label == name) {
                called.push(cells.step(step)?);
            }
        }
        Ok(called)
    }

    /// The rasters and series that were chosen; or else all, but for those of weights, conditions and zones.
    pub(super) fn values(&self) -> Result<Vec<AnyCells<'_>>> {
        let mut values = Vec::new();
        for pick in &self.value_picks() {
            values.extend(if pick.name.is_some() { self.cells_of(pick)? } else { self.values_in(pick)? });
        }
        Ok(values)
    }

    /// The picks of values, with the default spelled out.
    fn value_picks(&self) -> Vec<Pick<'a>> {
        match self.base_holder() {
            Some(holder) if self.rasters.is_empty() => vec![Pick { holder, name: None }],
            _ => self.rasters.clone(),
        }
    }

    /// The layers that stand beside the values: weights, zones and conditions.
    fn side_picks(&self) -> impl Iterator<Item = &Pick<'a>> {
        self.sides.iter().filter_map(|(_, named)| if let Named::Layer(pick) = named { Some(pick) } else { None })
    }

    /// All of a holder's rasters, less those that stand beside the values. A sole raster may be both.
    fn values_in(&self, whole: &Pick<'a>) -> Result<Vec<AnyCells<'_>>> {
        let all = self.cells_of(whole)?;
        let store = self.store_of(whole.holder);
        let mut values = all.clone();
        for pick in
            self.side_picks().filter(|pick| pick.name.is_some() && std::ptr::eq(self.store_of(pick.holder), store))
        {
            for side in self.cells_of(pick)? {
                values = self.without(values, side)?;
            }
        }
        match all[..] {
            _ if !values.is_empty() => Ok(values),
            [_] => Ok(all),
            [_, _, ..] if self.scanned(whole.holder).is_some() => {
                let remedy = message!["give the values with a ", Setting::Raster, " of their own"];
                Err(Error::advising(store.path(), "all its rasters stand beside the values", remedy))
            }
            _ => Ok(vec![AnyCells::Stored(CellLayer::Raster(store.raster(None)?))]),
        }
    }

    /// A series that loses a step comes apart into the others, unless its steps are chosen by their time.
    fn without<'s>(&self, values: Vec<AnyCells<'s>>, side: AnyCells<'s>) -> Result<Vec<AnyCells<'s>>> {
        let mut others = Vec::new();
        for cells in values {
            if self.time.is_none() && side.series().is_some_and(|series| series.is(cells)) {
                (0..cells.steps()).try_for_each(|step| cells.step(step).map(|step| others.push(step)))?;
            } else {
                others.push(cells);
            }
        }
        others.retain(|cells| !cells.is(side));
        Ok(others)
    }

    /// The one raster among the values, for work that takes one and knows no times.
    pub(super) fn sole<'s>(&'s self, values: &[AnyCells<'s>]) -> Result<AnyCells<'s>> {
        let picks = self.value_picks();
        let is_of_files = picks.iter().all(|pick| matches!(pick.holder, Holder::Own(_)));
        match *values {
            [only] if only.steps() == 1 => only.step(0),
            // The names of a file's bands and steps exist only in a store, so they are no remedy here.
            [series] if is_of_files => {
                let setting = if series.span().is_some() { Setting::Time } else { Setting::Band };
                Err(Error::advising(series.store().path(), several(values), message!["choose one with ", setting]))
            }
            [first, _, ..] if is_of_files && self.rasters.len() == 1 => {
                let remedy = message!["choose a band with ", Setting::Band, ", or give one file or variable"];
                Err(Error::advising(first.store().path(), several(values), remedy))
            }
            [AnyCells::Stored(CellLayer::Series(series))] => {
                series.sole_step().map(|step| AnyCells::Stored(CellLayer::Raster(step)))
            }
            [series @ AnyCells::Mixed(_)] => {
                let remedy = message![
                    "choose dates with ",
                    Setting::Time,
                    format!(", or one of {} with ", series.raster_names())
                ];
                Err(Error::advising(series.store().path(), several(values), message![remedy, Setting::Raster]))
            }
            // The store's own refusal lists its rasters.
            _ if picks.len() == 1 && picks[0].name.is_none() => {
                self.store_of(picks[0].holder).raster(None).map(|raster| AnyCells::Stored(CellLayer::Raster(raster)))
            }
            _ => Err(Error::argument(message![
                "this takes one raster, and was given several; choose one with ",
                Setting::Raster,
                ", or a file's band with ",
                Setting::Band
            ])),
        }
    }

    /// The same for weights, zones or a condition, whose remedies must not choose among the values.
    pub(super) fn sole_side(&self, pick: &Pick<'a>) -> Result<AnyCells<'_>> {
        let store = self.store_of(pick.holder);
        let cells = self.cells_of(pick)?;
        let choice = match pick.holder {
            Holder::Own(_) => choose_in_a_store(Setting::Band),
            Holder::Given(store) => format!("name one of {:?} in its place", store.raster_names()).into(),
        };
        match cells[..] {
            [] => store.raster(None).map(|raster| AnyCells::Stored(CellLayer::Raster(raster))),
            [only] if only.steps() == 1 => only.step(0),
            [series] if series.span().is_some() => Err(Error::advising(
                store.path(),
                several(&cells),
                message!["choose dates with ", Setting::Time, ", or ", choice],
            )),
            _ => Err(Error::advising(store.path(), several(&cells), choice)),
        }
    }
}

fn several(cells: &[AnyCells]) -> String {
    match cells {
        [series] => format!("there are several rasters: {:?} has {}", series.name(), series.describe()),
        _ => format!("there are several rasters: {:?}", Vec::from_iter(cells.iter().map(|cells| cells.name()))),
    }
}

/// The remedy for a file of weights, zones or a condition that holds several rasters.
fn choose_in_a_store(setting: Setting) -> Message {
    let reason = ", and give that layer's name; in a question, that option is for the values alone";
    message!["put one in a store with ", Remedy::Build, " and ", setting, reason]
}
