//! A question's values as a program takes them: as rasters of a store, or as inputs for one.

use super::{AnyCells, Layers, Named, Own};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::question::calc::Calculated;
use crate::store::series::CellLayer;
use crate::store::{Raster, RasterInput, Store, StoreBuilder};

impl Layers<'_> {
    /// The rasters that were chosen; or else all, but for those of weights, conditions and zones.
    ///
    /// Files that a question scans, and the results of [`calc`](crate::Question::calc), are first put in a temporary store.
    pub fn rasters(&self) -> Result<Vec<Raster<'_>>> {
        let mut rasters = Vec::new();
        for cells in self.stored_values()? {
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
        if self.calcs.is_empty() {
            return Ok(self.values()?.into_iter().map(AnyCells::name).collect());
        }
        Ok(Calculated::new(self, None, &Monitor::default())?
            .values()?
            .iter()
            .map(|operand| operand.stack.name)
            .collect())
    }

    /// The one raster, where there is just one. Of a series, that is the one step that the question's time chooses.
    pub fn raster(&self) -> Result<Raster<'_>> {
        let values = self.stored_values()?;
        match values[..] {
            [CellLayer::Raster(raster)] => Ok(raster),
            [series] if self.time.is_some() || !self.calcs.is_empty() => self.chosen_step(series),
            _ if !self.calcs.is_empty() => {
                let cause =
                    format!("this takes one raster, and there are several: {:?}; choose one with ", self.names()?);
                Err(Error::argument(message![cause, Setting::Raster]))
            }
            _ => match self.sole(&Vec::from_iter(values.into_iter().map(AnyCells::Stored)))?.stored()? {
                CellLayer::Raster(raster) => Ok(raster),
                CellLayer::Series(series) => series.sole_step(),
            },
        }
    }

    /// The raster that gives weights, zones or a condition under this name, if it is a result of
    /// [`calc`](crate::Question::calc) or is in a file that expressions read. Other questions can take it in place of the name.
    pub fn side(&self, name: &str) -> Result<Option<Raster<'_>>> {
        for (_, named) in &self.sides {
            match named {
                Named::Result(index) if self.calcs[*index].name == name => {
                    if let [result] = self.stored_result(name)?[..] {
                        return self.chosen_step(result).map(Some);
                    }
                }
                Named::Layer(pick) if pick.name.as_deref() == Some(name) && self.scanned(pick.holder).is_some() => {
                    if let [cells] = self.cells_of(pick)?[..] {
                        return self.chosen_step(cells.stored()?).map(Some);
                    }
                }
                Named::Result(_) | Named::Layer(_) => {}
            }
        }
        Ok(None)
    }

    fn chosen_step<'s>(&self, cells: CellLayer<'s>) -> Result<Raster<'s>> {
        let series = match cells {
            CellLayer::Raster(raster) => return Ok(raster),
            CellLayer::Series(series) => series,
        };
        match self.steps_of(series)? {
            steps if steps.end - steps.start == 1 => series.step(steps.start),
            steps => Err(Error::argument(message![
                "this takes one step, and ",
                Setting::Time,
                format!(" chooses {} of {:?}, which has {}", steps.count(), series.name(), series.describe()),
                "; give the time of one"
            ])),
        }
    }

    /// The results of [`calc`](crate::Question::calc) that are the question's values, for a [`StoreBuilder`]. They are
    /// worked out as it reads them.
    ///
    /// ```
    /// # use k2store::*;
    /// let kelvin = RasterInput::array("t", RasterSpec::new(1, 2, CellType::I16), vec![273i16, 283]);
    /// let layers = Question::features().raster(kelvin).calc("celsius = t - 273")?.layers()?;
    /// let store = layers.results()?.into_iter().fold(StoreBuilder::new(), StoreBuilder::raster).temporary()?;
    /// assert_eq!(store.raster("celsius")?.mean(), Some(5.0));
    /// # Ok::<(), Error>(())
    /// ```
    pub fn results(&self) -> Result<Vec<RasterInput<'_>>> {
        let base = self.base();
        let values = Calculated::new(self, None, &base.monitor)?.values()?;
        let mut inputs = Vec::new();
        for result in values.iter().filter(|operand| operand.is_result()) {
            inputs.extend(result.inputs(base)?);
        }
        Ok(inputs)
    }

    /// The files and arrays of a question with [`calc`](crate::Question::calc) that no expression uses, for the same
    /// builder as its [`results`](Self::results). A series has the steps that the question's time chooses, after its shift.
    pub fn unused_rasters(&self) -> Result<Vec<RasterInput<'_>>> {
        self.warn_if_shift_is_idle()?;
        let calculated = Calculated::new(self, None, &Monitor::default())?;
        let used: Vec<AnyCells> =
            calculated.inputs().filter_map(|input| input.cells).flat_map(AnyCells::grids).collect();
        // A result takes the place of all the bands of a file, whether or not they are kept as one series.
        let is_used = |cells: AnyCells| {
            used.iter().any(|used| std::ptr::eq(used.store(), cells.store()) && used.stem() == cells.stem())
        };
        let mut inputs = Vec::new();
        for cells in self.own.iter().flat_map(Own::all_files).filter(|&cells| !is_used(cells)) {
            if let AnyCells::File { layer, .. } = cells {
                inputs.push(layer.reopened().keep_times(self.time.unwrap_or_default(), self.time_shift)?.into());
            }
        }
        Ok(inputs)
    }

    /// The values in stores, with each series as one.
    pub(in crate::question) fn stored_values(&self) -> Result<Vec<CellLayer<'_>>> {
        if self.calcs.is_empty() {
            return self.values()?.into_iter().map(AnyCells::stored).collect();
        }
        let calculated = Calculated::new(self, None, &Monitor::default())?;
        match &calculated.asked_results()?[..] {
            [] => calculated.asked_layers()?.into_iter().map(AnyCells::stored).collect(),
            results => {
                let stored = results.iter().map(|&index| self.stored_result(&self.calcs[index].name));
                Ok(stored.collect::<Result<Vec<_>>>()?.concat())
            }
        }
    }

    /// The first call stores all the results that are asked about or stand beside the values.
    fn stored_result(&self, name: &str) -> Result<Vec<CellLayer<'_>>> {
        let store = match self.stored_results.get() {
            Some(store) => store,
            None => {
                let (base, options) = (self.base(), self.base().open_options());
                let calculated = Calculated::new(self, None, &base.monitor)?;
                calculated.values()?;
                let asked = calculated.asked_results()?;
                let mut builder = StoreBuilder::like(&options);
                for index in
                    (0..self.calcs.len()).filter(|&index| asked.contains(&index) || calculated.is_beside(index))
                {
                    for result in calculated.result(index) {
                        builder = result.inputs(base)?.into_iter().fold(builder, StoreBuilder::raster);
                    }
                }
                let store = builder.temporary_with(&options)?;
                self.stored_results.get_or_init(|| store)
            }
        };
        store.cells_named(name)
    }

    /// Whether a store is that of the results, whose steps have been moved and chosen already.
    pub(super) fn holds_results(&self, store: &Store) -> bool {
        self.stored_results.get().is_some_and(|own| std::ptr::eq(own, store))
    }
}
