//! The one path of every question that weighs cells or sets conditions on them.
//!
//! Features are taken in the R-tree's order ([`order`]). For each, [`weights`] gives every cell its weight without
//! reading a value; [`tally`] walks those cells in the values' tree; and [`statistics`] makes a row of the tallies.
//! Zonal statistics keep every row, while [`select`] and [`rank`] keep some, and pass over the features that the
//! trees already settle ([`outlook`]).

mod cells;
pub(crate) mod crew;
mod distribution;
pub(crate) mod doubts;
mod histogram;
pub(crate) mod notes;
pub(crate) mod order;
mod outlook;
mod points;
mod precise;
mod rank;
pub(crate) mod record;
mod runs;
mod select;
mod stat;
mod statistics;
mod tally;
#[cfg(test)]
mod tests;
mod totals;
mod weights;
mod worker;

pub(crate) use rank::RankedBy;
pub(crate) use select::{SHARE_ROUNDING, Selected};
pub use stat::Stat;
pub(crate) use statistics::{Listing, Row, Statistics, Values, share};
pub use weights::AreaUnit;
pub(crate) use weights::{
    CellWeight, Earth, FeatureWeights, Geocentric, Measure, OtherRaster, PointMap, Role, Weighing,
};

use self::crew::Crew;
use self::notes::Notes;
use self::record::RowLayout;
use self::worker::Worker;
use super::{RasterSide, VectorSide};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::shape::Shape;
use crate::raster::{KeyMap, KeyRange};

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
    /// The value of the raster of zones, if there is one.
    pub(crate) zone: Option<Value>,
}

/// One value under a feature.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Category {
    /// The value.
    pub value: Value,
    /// The weight of the cells that have it.
    pub count: f64,
    /// That weight's share of the feature's valid cells.
    pub fraction: f64,
}

/// A grid and CRS, on which any number of rasters share each feature's weights.
pub(crate) struct ZonalGrid<'s> {
    pub weighing: Weighing<'s>,
    /// Which of the query's layers is in its CRS.
    pub layer: usize,
    /// Around the raster of zones, which stands in for a feature where there is no layer.
    pub zones_extent: Shape,
}

pub(crate) struct ZonalRaster<'s> {
    pub name: &'s str,
    pub side: RasterSide<'s>,
    pub values: Values,
    /// Which of the query's grids it is on.
    pub grid: usize,
}

pub(crate) struct ZonalQuery<'s> {
    /// The same features in each CRS that a raster has. The first says which take part. Zones need none.
    pub layers: Vec<VectorSide<'s>>,
    pub grids: Vec<ZonalGrid<'s>>,
    pub rasters: Vec<ZonalRaster<'s>>,
    /// Those of the raster of zones, if there is one.
    pub zone_keys: Option<&'s KeyMap>,
    pub stats: &'s [Stat],
    pub listing: Listing,
    pub threads: usize,
    pub monitor: Monitor,
}

impl ZonalQuery<'_> {
    /// Whether one layer, the rule and the bbox say all about which cells take part, and with what weight.
    pub fn is_plain(&self) -> bool {
        self.layers.len() == 1
            && self.listing != Listing::Bins
            && self.grids.iter().all(|grid| grid.weighing.is_plain())
            && self.rasters.iter().all(|raster| raster.values.range == KeyRange::ALL)
    }

    fn crew(&self) -> Crew {
        Crew::new(self.threads, self.monitor.clone())
    }

    /// Gives `sink` the rows by fid, then by zone, then by raster.
    pub fn run(&self, sink: &mut dyn FnMut(Zone) -> Result<()>) -> Result<()> {
        if let Some(points) = self.layer_of_points() {
            return self.run_on_points(points, sink);
        }
        let crew = self.crew();
        let notes = Notes::default();
        let mut rasters = self.rasters.iter().cycle();
        let mut give = |fid: u32, zone: Option<Value>, row: &Row| {
            let raster = rasters.next().map_or("", |raster| raster.name);
            sink(Zone { fid: fid.into(), raster, values: &row.values, categories: &row.categories, zone })
        };
        let Some(vector) = self.layers.first() else {
            let _busy = crew.start_job();
            return Worker::new(self, &crew, &notes).rows_of_zones(None, &mut |zone, row| give(0, zone, row));
        };

        let layout = RowLayout {
            has_zone: self.zone_keys.is_some(),
            stats: self.stats.len(),
            has_categories: self.listing != Listing::Nothing,
        };
        let new_worker = || {
            let mut worker = Worker::new(self, &crew, &notes);
            move |fid: u32, record: &mut Vec<u8>| {
                worker.rows(fid, &mut |zone, row| {
                    layout.write(zone, row, record);
                    Ok(())
                })
            }
        };
        let mut row = Row::default();
        let mut features = 0;
        order::in_fid_order(vector, &crew, "zonal statistics", None, new_worker, &mut |fid, mut record| {
            features += 1;
            while !record.is_empty() {
                let zone = layout.read(&mut record, &mut row);
                give(fid, zone, &row)?;
            }
            Ok(())
        })?;
        notes.warn(&self.monitor, features, &self.weighings());
        Ok(())
    }

    fn weighings(&self) -> Vec<&Weighing<'_>> {
        self.grids.iter().map(|grid| &grid.weighing).collect()
    }
}
