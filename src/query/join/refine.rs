//! The join's refinement step: counts a feature's cells in range from its geometry.

use super::Hit;
use crate::cover::{Cover, Coverer, Rule};
use crate::model::error::Result;
use crate::query::Pair;
use crate::query::bands::Located;
use crate::query::footprint::Footprint;
use crate::query::range_scan::{RangeScan, Verdict};
use crate::support::cpu::tuned;
use crate::vector::Features;

pub(super) struct Refiner<'p> {
    rule: Rule,
    features: Features<'p>,
    coverer: Coverer<'p>,
    footprint: Footprint,
}

impl<'p> Refiner<'p> {
    pub fn new(pair: &'p Pair<'p>) -> Self {
        Self {
            rule: pair.vector.rule.unweighted(),
            features: pair.vector.features(),
            coverer: Coverer::new(&pair.raster.frame),
            footprint: Footprint::default(),
        }
    }

    /// `verdict` is that on the feature's box.
    pub fn count(&mut self, fid: u32, verdict: Verdict, scan: &mut RangeScan) -> Result<u64> {
        let cover = self.coverer.cover_quickly(self.features.shape(fid)?, self.rule);
        tuned!({
            match (cover, verdict) {
                (Cover::Silhouette(silhouette), Verdict::In) => Ok(silhouette.count()),
                (Cover::Silhouette(silhouette), _) => scan.count_silhouette(silhouette),
                (cover, _) => {
                    self.footprint.set_cover(cover);
                    scan.count_footprint(&self.footprint)
                }
            }
        })
    }

    /// Only in the rows of the band, which stay the limit for later calls.
    pub fn count_band(&mut self, band: Located, scan: &mut RangeScan) -> Result<u64> {
        self.coverer.keep_rows(band.window.rows());
        match scan.judge(band.window)? {
            Verdict::Out => Ok(0),
            verdict => self.count(band.fid, verdict, scan),
        }
    }

    /// The same for its bounding box, on a frame where that does not follow from the R-tree.
    pub fn count_box(&mut self, fid: u32, scan: &mut RangeScan) -> Result<Hit> {
        let (spans, cells_of_box) = self.coverer.cover_box(self.features.shape(fid)?);
        self.footprint.set(spans);
        let cells = tuned!({ scan.count_footprint(&self.footprint) })?;
        Ok(Hit { fid, cells, is_definitive: cells == cells_of_box })
    }
}
