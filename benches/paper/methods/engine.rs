//! `k2store`, `k2store-paged` and `k2-paper`: the library, through its public API.

use std::path::Path;

use k2store::{OpenOptions, Query, Store};

use super::Opened;
use super::answer::{Answer, Listing};
use crate::Result;
use crate::grid::{KeyRange, Keys};

const RASTER_CACHE_BYTES: u64 = 16 << 20;
const LAYER_CACHE_BYTES: u64 = 4 << 20;

/// The raster and the layer are in a store each, so that the experiments can pair them freely.
pub struct Engine {
    raster: Store,
    layer: Store,
    keys: Keys,
}

impl Engine {
    pub fn mapped(raster: &Path, layer: &Path, keys: Keys) -> Result<Self> {
        Ok(Self { raster: Store::open(raster)?, layer: Store::open(layer)?, keys })
    }

    pub fn paged(raster: &Path, layer: &Path, keys: Keys) -> Result<Self> {
        let open = |path, cache_bytes| OpenOptions::new().paged(cache_bytes).open(path);
        Ok(Self { raster: open(raster, RASTER_CACHE_BYTES)?, layer: open(layer, LAYER_CACHE_BYTES)?, keys })
    }

    fn query(&self) -> Result<Query<'_>> {
        Ok(self.raster.query().vector(self.layer.vector(None)?).threads(1))
    }
}

impl Opened for Engine {
    fn join(&self, range: KeyRange) -> Result<Answer> {
        Ok(Answer::Candidates(self.query()?.filter(self.keys.value(range.low)..=self.keys.value(range.high))?))
    }

    fn list(&self, range: KeyRange) -> Result<Answer> {
        let mut listing = Listing::new();
        self.query()?.on_boxes(true).join_cells(
            self.keys.value(range.low)..=self.keys.value(range.high),
            |fid, run| {
                listing.add_row(
                    fid as u32,
                    run.row() as usize,
                    run.cols().start as usize..run.cols().end as usize,
                    |_| true,
                );
                Ok(())
            },
        )?;
        Ok(listing.finish())
    }

    fn top(&self, k: usize) -> Result<Answer> {
        Ok(Answer::Ranked(self.query()?.on_boxes(true).highest(k)?))
    }
}
