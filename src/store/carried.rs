//! Vector layers carried to the CRS of a raster that is not in theirs.

use std::sync::OnceLock;

use super::{Store, StoreBuilder, Vector, VectorInput, crs};
use crate::model::attribute::Field;
use crate::model::error::Result;
use crate::model::fids::FidSet;
use crate::model::monitor::Monitor;
use crate::model::source::{Feature, FeatureSource};

/// The temporary copies that a store's queries have needed. The list only grows, so a copy can be borrowed for as long
/// as the store.
#[derive(Default)]
pub(super) struct CarriedLayers(OnceLock<Box<CarriedLayer>>);

struct CarriedLayer {
    name: String,
    crs: String,
    /// The features that have their geometry, if not all have.
    fids: Option<FidSet>,
    store: Store,
    rest: CarriedLayers,
}

impl<'s> Vector<'s> {
    /// The layer itself if it is in `crs` already, or if either CRS is unknown. Otherwise a temporary copy with the same
    /// fids and no attributes, which is made once and lasts as long as the store is open.
    pub fn carried_to(self, crs: Option<&str>) -> Result<Vector<'s>> {
        self.some_carried_to(crs, None, &self.store.monitor)
    }

    /// As [`carried_to`](Self::carried_to). With `fids`, the other features may be left with no geometry.
    pub(super) fn some_carried_to(
        self,
        crs: Option<&str>,
        fids: Option<&FidSet>,
        monitor: &Monitor,
    ) -> Result<Vector<'s>> {
        let (Some(from), Some(to)) = (self.store.crs(), crs) else { return Ok(self) };
        if from == to || crs::same(from, to) {
            return Ok(self);
        }
        let mut list = &self.store.carried;
        loop {
            match list.0.get() {
                Some(copy) if (&*copy.name, &*copy.crs, copy.fids.as_ref()) == (self.name(), to, fids) => {
                    return copy.store.vector(None);
                }
                Some(copy) => list = &copy.rest,
                // No lock is held while it is built, which a `fork` could leave locked. Of two threads, one wins.
                None => drop(list.0.set(Box::new(self.copy_in([from, to], fids, monitor)?))),
            }
        }
    }

    fn copy_in(self, [from, crs]: [&str; 2], fids: Option<&FidSet>, monitor: &Monitor) -> Result<CarriedLayer> {
        let input = VectorInput::source(self.name(), Geometries(self, fids)).crs(from);
        let store = StoreBuilder::in_crs(crs, self.store.threads, monitor).vector(input).temporary()?;
        Ok(CarriedLayer {
            name: self.name().into(),
            crs: crs.into(),
            fids: fids.cloned(),
            store,
            rest: CarriedLayers::default(),
        })
    }
}

/// A layer without its attributes.
struct Geometries<'s>(Vector<'s>, Option<&'s FidSet>);

impl FeatureSource for Geometries<'_> {
    fn crs(&self) -> Option<&str> {
        self.0.store.crs()
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.0.len())
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut reader = self.0.reader();
        for fid in 0..self.0.len() {
            let is_wanted = self.1.is_none_or(|fids| fids.contains(fid as u32));
            sink(Feature { geometry: if is_wanted { reader.geometry(fid)? } else { None }, attributes: Vec::new() })?;
        }
        Ok(Vec::new())
    }
}
