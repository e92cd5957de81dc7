//! One vector layer of an open store.

use std::fmt;

use geo_types::Geometry;

use super::Store;
use crate::container::Layer;
use crate::model::attribute::{Attribute, Field};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::grid::{NO_BOUNDS, union};
use crate::model::source::{Feature, FeatureSource};
use crate::vector::{Features, NodeId, VectorLayer};

/// A vector layer in a [`Store`]. It is also a [`FeatureSource`], so it can be built into another store.
#[derive(Clone, Copy)]
pub struct Vector<'s> {
    pub(crate) store: &'s Store,
    pub(crate) layer: &'s Layer,
    pub(crate) features: &'s VectorLayer,
}

impl<'s> Vector<'s> {
    /// Its name in the store.
    pub fn name(&self) -> &'s str {
        &self.layer.name
    }

    /// The number of features. Fids run from 0 up to it.
    pub fn len(&self) -> u64 {
        self.features.len
    }

    /// Whether there are no features.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// `[xmin, ymin, xmax, ymax]` in the store's CRS, if any feature has a geometry.
    pub fn bounds(&self) -> Option<[f64; 4]> {
        self.features.root().map(|_| self.features.bounds)
    }

    /// The CRS of its coordinates, which is the store's.
    pub fn crs(&self) -> Option<&'s str> {
        self.store.crs()
    }

    /// Whether its x is a longitude, which wraps.
    pub fn is_lon_lat(&self) -> bool {
        matches!(self.store.container.directory.surface, crate::model::surface::Surface::LonLat { .. })
    }

    /// The box around the features of one [part](crate::Query::part) of it, if any has a geometry.
    pub fn part_bounds(&self, index: u32, count: u32) -> Result<Option<[f64; 4]>> {
        let side = self.store.query().vector(*self).part(index, count).vector_side(None)?;
        let mut features = side.features();
        let mut bounds = NO_BOUNDS;
        for index in side.leaves.clone() {
            let node = features.node(NodeId { index, height: 0 })?;
            bounds = (0..node.count()).map(|entry| node.bounds(entry)).fold(bounds, union);
        }
        Ok((!side.leaves.is_empty()).then_some(bounds))
    }

    /// The attribute columns.
    pub fn fields(&self) -> &'s [Field] {
        &self.features.fields
    }

    /// The position of a field among [`fields`](Self::fields). Letter case matters only where it tells fields apart.
    pub fn field_index(&self, name: &str) -> Result<usize> {
        let fields = self.fields();
        let lowercase = name.to_lowercase();
        let mut alike = (0..fields.len()).filter(|&index| fields[index].name.to_lowercase() == lowercase);
        let sole_alike = alike.next().filter(|_| alike.next().is_none());
        fields.iter().position(|field| field.name == name).or(sole_alike).ok_or_else(|| {
            let known = self.fields().iter().map(|field| field.name.clone()).collect();
            ErrorKind::UnknownName { path: self.store.path().into(), what: "field", name: name.into(), known }.into()
        })
    }

    /// What its sections take in the file.
    pub fn bytes(&self) -> u64 {
        self.layer.bytes()
    }

    /// A reader of features by fid.
    pub fn reader(&self) -> FeatureReader<'s> {
        FeatureReader { features: Features::new(&self.store.container, self.features) }
    }
}

/// Reads features by fid, reusing its buffers.
pub struct FeatureReader<'s> {
    pub(crate) features: Features<'s>,
}

// It only reads, and what it reaches of the store is never left half changed.
impl std::panic::UnwindSafe for FeatureReader<'_> {}
impl std::panic::RefUnwindSafe for FeatureReader<'_> {}

impl FeatureReader<'_> {
    /// A feature's geometry as stored: in the store's CRS, repaired, and with shells anticlockwise.
    pub fn geometry(&mut self, fid: u64) -> Result<Option<Geometry>> {
        Ok(self.features.shape(self.checked(fid)?)?.to_geometry())
    }

    /// A feature's attributes, one for each field.
    pub fn attributes(&mut self, fid: u64) -> Result<Vec<Attribute>> {
        self.features.attributes(self.checked(fid)?)
    }

    fn checked(&self, fid: u64) -> Result<u32> {
        let len = self.features.layer.len;
        if fid < len {
            Ok(fid as u32)
        } else {
            Err(Error::argument(format!("there is no fid {fid} among {len} features")))
        }
    }
}

impl FeatureSource for Vector<'_> {
    fn crs(&self) -> Option<&str> {
        self.store.crs()
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.len())
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut reader = self.reader();
        for fid in 0..self.len() {
            sink(Feature { geometry: reader.geometry(fid)?, attributes: reader.attributes(fid)? })?;
        }
        Ok(self.fields().to_vec())
    }
}

impl fmt::Debug for Vector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Vector").field(&self.name()).finish()
    }
}

impl fmt::Debug for FeatureReader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FeatureReader").finish_non_exhaustive()
    }
}
