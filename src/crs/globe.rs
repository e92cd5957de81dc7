//! From a CRS's coordinates to its own ellipsoid.

use super::projector::Projector;
use super::{parse, short_name};
use crate::model::shape::Vertex;
use crate::model::surface::Surface;

/// A CRS's ellipsoid, and the way onto it.
pub(crate) struct Globe {
    projector: Projector,
    pub surface: Surface,
}

impl Globe {
    /// The error says why the CRS cannot be handled.
    pub fn new(definition: &str) -> Result<Self, String> {
        let refusal = |cause| format!("the CRS {} cannot be handled: {cause}", short_name(definition));
        let crs = parse(definition).map_err(refusal)?;
        let ellipsoid = crs.datum.ellipsoid;
        let surface = Surface::LonLat { semi_major: ellipsoid.semi_major, flattening: ellipsoid.flattening() };
        Ok(Self { projector: Projector::new(&crs).map_err(refusal)?, surface })
    }

    /// In degrees.
    pub fn lon_lat(&self, point: Vertex) -> Option<Vertex> {
        self.projector.unproject(point)
    }
}
