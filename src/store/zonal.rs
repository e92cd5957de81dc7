//! Zonal statistics of a store's rasters, for programs that ask the engine directly.

use super::series::CellLayer;
use super::weighing::{Beside, Matched, Task};
use super::{Query, Raster};
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::query::partial::{Listing, Row};
use crate::query::sweep::{Request, RowSink, Subject, Track};
use crate::query::weights::Role;
use crate::query::{AreaUnit, Category, Stat};

/// What [`Query::zonal`] works out.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Zonal<'s> {
    pub(crate) stats: Vec<Stat>,
    pub(crate) with_categories: bool,
    weights: Option<Raster<'s>>,
    area: Option<AreaUnit>,
}

impl<'s> Zonal<'s> {
    /// These statistics, in this order. Only they are worked out.
    pub fn new(stats: impl IntoIterator<Item = Stat>) -> Self {
        Self { stats: stats.into_iter().collect(), ..Self::default() }
    }

    /// Also lists each feature's distinct values with their weights.
    pub fn categories(mut self, with_categories: bool) -> Self {
        self.with_categories = with_categories;
        self
    }

    /// Multiplies each cell's weight by another raster's value, and leaves out cells where it has none.
    ///
    /// It may be on any grid and in any CRS. Where its cells are the finer, weights are counted in them.
    pub fn weights(mut self, weights: Raster<'s>) -> Self {
        self.weights = Some(weights);
        self
    }

    /// Multiplies each cell's weight by its area: on the ellipsoid for lon/lat and Web Mercator grids, and in
    /// the plane for other projections.
    pub fn area(mut self, unit: AreaUnit) -> Self {
        self.area = Some(unit);
        self
    }
}

/// One feature's statistics on one raster.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Zone<'a> {
    /// The feature's position in its layer.
    pub fid: u64,
    /// The raster's name.
    pub raster: &'a str,
    /// One for each statistic that was asked for; `None` where it is missing.
    pub values: &'a [Option<Value>],
    /// The feature's distinct values in rising order, if categories were asked for.
    pub categories: &'a [Category],
}

struct Zones<'a, F> {
    rasters: &'a [Raster<'a>],
    stats: usize,
    sink: F,
}

impl<F: FnMut(Zone) -> Result<()>> RowSink for Zones<'_, F> {
    #[inline]
    fn row(&mut self, Subject { fid, .. }: Subject, slot: u32, Row { values, categories }: &Row) -> Result<()> {
        (self.sink)(Zone {
            fid: fid.into(),
            raster: self.rasters[slot as usize].name(),
            values: &values[..self.stats],
            categories,
        })
    }
}

impl<'s> Query<'s> {
    /// Streams every feature's statistics to `sink`, by fid and then by raster.
    pub fn zonal(&self, zonal: &Zonal<'s>, sink: impl FnMut(Zone) -> Result<()>) -> Result<()> {
        if self.on_boxes {
            return Err(Error::argument("zonal statistics are of geometries; leave `on_boxes` off"));
        }
        let mut stats = zonal.stats.iter().map(|stat| stat.checked()).collect::<Result<Vec<_>>>()?;
        // With a statistic, a feature that has no categories still has its row.
        stats.extend(stats.is_empty().then_some(Stat::Count));
        let rasters = self.zonal_rasters(zonal)?;
        let stack = |raster: Raster<'s>| CellLayer::Raster(raster).stack();
        let sides = Vec::from_iter(zonal.weights.map(|weights| Beside {
            stack: stack(weights),
            role: Role::Weights,
            passing: Vec::new(),
        }));
        let track = |(slot, &raster): (u32, &Raster<'s>)| Matched {
            track: Track { stack: stack(raster), first_step: 0, slots: vec![slot] },
            side_steps: vec![vec![0]; sides.len()],
            own_moments: None,
        };
        let tracks = (0..).zip(&rasters).map(track).collect();
        let request = Request::of(stats, if zonal.with_categories { Listing::Values } else { Listing::Nothing });
        let plan = self.plan(Task { area: zonal.area, ..Task::new(tracks, sides, request) })?;
        plan.rows(&mut Zones { rasters: &rasters, stats: zonal.stats.len(), sink })
    }

    /// Those that were chosen; or else all but the weights.
    fn zonal_rasters(&self, zonal: &Zonal) -> Result<Vec<Raster<'s>>> {
        let is_values = |raster: &Raster| zonal.weights.is_none_or(|weights| !std::ptr::eq(weights.tree, raster.tree));
        match self.store.rasters().len() {
            _ if !self.rasters.is_empty() => Ok(self.rasters.clone()),
            0 | 1 => Ok(vec![self.store.raster(None)?]),
            _ => Ok(self.store.rasters().filter(is_values).collect()),
        }
    }
}
