//! Temporary stores in two steps, so that a question's features can say which of its cells to read.

use std::path::Path;

use super::{Placed, Plan, StoreBuilder, own_crs};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::source::RasterSpec;
use crate::store::inputs::OpenRaster;
use crate::store::series::SeriesChanges;
use crate::store::{OpenOptions, RasterInput, Store, VectorInput};

/// Rasters that are open, and whose cells are still to be read.
pub(crate) struct Pending<'a> {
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

    /// Rasters that were opened for `store`, and whose cells it does not have.
    pub fn of_open(rasters: Vec<OpenRaster<'a>>, store: &Store) -> Self {
        Self { rasters, crs: store.crs().map(String::from), threads: store.threads, monitor: store.monitor.clone() }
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
        plan.coming = self.places(false);
        plan.write_temporary(options)
    }

    pub fn read(self, matched: Option<&Store>, options: &OpenOptions) -> Result<Store> {
        self.into_plan(&std::env::temp_dir(), matched).write_temporary(options)
    }

    /// The store that they would be in, with none of them: it has their CRS and their counters, and is named after them.
    pub fn without_cells(self, matched: Option<&Store>, options: &OpenOptions) -> Result<Store> {
        let folder = std::env::temp_dir();
        let coming = self.places(true);
        let mut plan = Plan { coming, ..self.into_plan(&folder, matched) };
        let name = plan.origins();
        plan.rasters.clear();
        plan.write_temporary_as(&name, options)
    }

    /// Where those lie that are in the store's CRS.
    fn places(&self, is_new: bool) -> Vec<Placed<RasterSpec>> {
        let in_its_crs =
            self.rasters.iter().filter(|raster| own_crs(raster.spec.crs.as_deref(), self.crs.as_deref()).is_none());
        in_its_crs.map(|raster| Placed { name: raster.name.clone(), place: raster.spec.clone(), is_new }).collect()
    }

    fn into_plan<'p>(self, path: &'p Path, matched: Option<&'p Store>) -> Plan<'p>
    where
        'a: 'p,
    {
        let Self { rasters, crs, threads, monitor } = self;
        Plan {
            path,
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
        }
    }
}
