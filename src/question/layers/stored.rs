//! A question's values as a program takes them: as rasters of a store, or as inputs for one.

use super::{AnyCells, Layers};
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
            [CellLayer::Series(series)] if self.time.is_some() || !self.calcs.is_empty() => {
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
        values.into_iter().filter(|operand| operand.is_result()).map(|result| result.into_input(base)).collect()
    }

    /// The values in stores, with each series as one.
    pub(in crate::question) fn stored_values(&self) -> Result<Vec<CellLayer<'_>>> {
        if self.calcs.is_empty() {
            return self.values()?.into_iter().map(AnyCells::stored).collect();
        }
        if self.stored_results.get().is_none() {
            let options = self.base().open_options();
            let builder = self.results()?.into_iter().fold(StoreBuilder::like(&options), StoreBuilder::raster);
            drop(self.stored_results.set(builder.temporary_with(&options)?));
        }
        Ok(self.stored_results.get().map(Store::cell_layers).unwrap_or_default())
    }

    /// Whether a store is that of the results, whose steps have been moved and chosen already.
    pub(super) fn holds_results(&self, store: &Store) -> bool {
        self.stored_results.get().is_some_and(|own| std::ptr::eq(own, store))
    }
}
