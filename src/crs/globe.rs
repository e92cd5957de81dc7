//! From a CRS's coordinates to its own ellipsoid, and back.

use super::datum::Datum;
use super::projection::Kind;
use super::projector::Projector;
use super::route::Route;
use super::system::Crs;
use super::{parse, short_name};
use crate::model::shape::{Carried, Shape, Vertex};
use crate::model::surface::Surface;

/// A CRS's ellipsoid, and the way onto it.
pub(crate) struct Globe {
    /// From the ellipsoid to the CRS.
    route: Route,
    pub surface: Surface,
}

impl Globe {
    /// The error says why the CRS cannot be handled.
    pub fn new(definition: &str) -> Result<Self, String> {
        let refusal = |cause| format!("the CRS {} cannot be handled: {cause}", short_name(definition));
        let crs = parse(definition).map_err(refusal)?;
        let ellipsoid = crs.datum.ellipsoid;
        let surface = Surface::LonLat { semi_major: ellipsoid.semi_major, flattening: ellipsoid.flattening() };
        let lon_lat = Projector::new(&Crs::new(Datum::unnamed(ellipsoid), Kind::LonLat)).map_err(refusal)?;
        Ok(Self { route: Route::new(lon_lat, None, Projector::new(&crs).map_err(refusal)?), surface })
    }

    /// In degrees.
    pub fn lon_lat(&self, point: Vertex) -> Option<Vertex> {
        self.route.target().unproject(point)
    }

    pub fn point(&self, lon_lat: Vertex) -> Option<Vertex> {
        self.route.target().project(lon_lat)
    }

    /// Takes a lon/lat shape to the CRS.
    pub fn draw(&self, shape: &mut Shape) -> Carried {
        self.route.carry(shape)
    }
}
