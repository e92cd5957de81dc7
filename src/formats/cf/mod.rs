//! The CF conventions: from a variable and its neighbours to a grid, a CRS, missing values and dates.
//!
//! A NetCDF file and an array in memory both describe themselves as a [`Dataset`], so they get the same answers.

mod axes;
mod bent;
pub(crate) mod boxes;
mod choose;
mod clock;
mod cube;
mod dates;
mod description;
mod grid;
mod labels;
mod lon_lat;
mod mapping;
mod missing;
mod slabs;
mod spacing;
#[cfg(test)]
mod tests;
mod units;
mod variable;

use self::choose::Chosen;
pub(crate) use self::cube::{Chunking, Cube};
pub(crate) use self::description::{Attributes, Storage};
pub use self::description::{CfArray, CfVariable};
use self::grid::Given;
pub(crate) use self::missing::default_fill;
pub(crate) use self::variable::Dataset;
use self::variable::Variable;
use super::raster::RasterChoice;
use crate::model::error::Result;
use crate::model::monitor::Monitor;

const REGRID: &str = "put it on a regular grid with `cdo remapbil` or `gdalwarp -geoloc`";

impl Dataset {
    /// The chosen variable, or the only one that is a grid.
    pub fn open(&self, choice: &RasterChoice, monitor: &Monitor) -> Result<Cube> {
        let given = Given { crs: choice.crs.as_deref(), ..Given::default() };
        Cube::new(choose::choose(self, choice.variable.as_deref())?, choice, given, monitor)
    }
}

impl CfArray {
    pub(crate) fn open(self, choice: &RasterChoice, monitor: &Monitor) -> Result<Cube> {
        let origin = self.variables[0].name.clone().into();
        let dataset = Dataset { origin, attributes: Attributes::default(), variables: self.variables };
        let chosen = Chosen::whole(Variable { dataset: &dataset, own: &dataset.variables[0] });
        let given = Given { crs: choice.crs.as_deref(), transform: self.transform, needs_place: true };
        Cube::new(chosen, choice, given, monitor)
    }
}
