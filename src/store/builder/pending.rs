//! Temporary stores in two steps, so that a question's features can say which of its cells to read.

use std::path::Path;

use super::{Placed, Plan, StoreBuilder, own_crs};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::store::inputs::OpenRaster;
use crate::store::series::SeriesChanges;
use crate::store::{OpenOptions, RasterInput, Store, VectorInput};

/// Rasters that are open, and whose cells are still to be read.
pub(in crate::store) struct Pending<'a> {
    pub rasters: Vec<OpenRaster<'a>>,
    /// That of the store to come.
    pub crs: Option<String>,
    threads: usize,
    /// Counts what is fetched for them.
    monitor: Monitor,
}

impl<'a> Pending<'a> {
    /// Their store is to be queried together with `matched`.
    pub fn open(rasters: Vec<RasterInput<'a>>, matched: Option<&Store>, options: &OpenOptions) -> Result<Self> {
        let builder = StoreBuilder {
            rasters,
            fixed_crs: matched.and_then(Store::crs).map(String::from),
            monitor: options.monitor.clone().counting(),
            ..StoreBuilder::like(options)
        };
        let Plan { rasters, crs, threads, monitor, .. } = builder.plan(Path::new(""), None, false)?;
        Ok(Self { rasters, crs, threads, monitor })
    }

    /// A store of the vector layer alone, which is placed as it would be in one store with the rasters.
    pub fn store_of(&self, vector: VectorInput, matched: Option<&Store>, options: &OpenOptions) -> Result<Store> {
        let folder = std::env::temp_dir();
        let builder = StoreBuilder {
            matched,
            fixed_crs: self.crs.clone(),
            monitor: options.monitor.clone().counting(),
            ..StoreBuilder::like(options)
        };
        let mut plan = builder.vector(vector).plan(&folder, None, false)?;
        for OpenRaster { name, spec, .. } in &self.rasters {
            if own_crs(spec.crs.as_deref(), self.crs.as_deref()).is_none() {
                plan.coming.push(Placed { name: name.clone(), place: spec.clone(), is_new: false });
            }
        }
        plan.write_temporary(options)
    }

    pub fn read(self, matched: Option<&Store>, options: &OpenOptions) -> Result<Store> {
        let Self { rasters, crs, threads, monitor } = self;
        let plan = Plan {
            path: &std::env::temp_dir(),
            old: None,
            matched,
            kept: Vec::new(),
            changes: SeriesChanges::default(),
            rasters,
            vectors: Vec::new(),
            coming: Vec::new(),
            crs,
            threads,
            monitor,
        };
        plan.write_temporary(options)
    }
}
