//! What a store needs to know of CRSs, with or without the `formats` feature.

use std::path::Path;

#[cfg(feature = "formats")]
pub(crate) use crate::crs::{Globe, Reprojection, is_recognised, same, short_name, surface};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Carried, Shape, Vertex};
use crate::model::surface::Surface;
use crate::vector::buffer::Chart;
#[cfg(not(feature = "formats"))]
pub(crate) use by_text::*;

/// The engine alone knows a CRS only by its text.
#[cfg(not(feature = "formats"))]
mod by_text {
    use super::Monitor;
    use crate::model::shape::{Carried, Shape, Vertex};
    use crate::model::surface::Surface;

    pub enum Reprojection {}

    impl Reprojection {
        pub fn new(from: &str, to: &str, _: &Monitor) -> Result<Self, String> {
            Err(format!("reprojecting from {from} to {to} needs the `formats` feature"))
        }

        pub fn carry(&self, _: &mut Shape) -> Carried {
            match *self {}
        }

        pub fn point(&self, _: Vertex) -> Option<Vertex> {
            match *self {}
        }
    }

    pub struct Globe {
        pub surface: Surface,
    }

    impl Globe {
        pub fn new(definition: &str) -> Result<Self, String> {
            Err(format!("measuring on the ellipsoid of {definition} needs the `formats` feature"))
        }

        pub fn lon_lat(&self, _: Vertex) -> Option<Vertex> {
            None
        }

        pub fn point(&self, _: Vertex) -> Option<Vertex> {
            None
        }

        pub fn draw(&self, _: &mut Shape) -> Carried {
            Carried::InPart
        }
    }

    pub fn is_recognised(_: &str) -> bool {
        true
    }

    pub fn is_rotated(_: &str) -> bool {
        false
    }

    pub fn same(a: &str, b: &str) -> bool {
        a.eq_ignore_ascii_case(b)
    }

    pub fn short_name(definition: &str) -> String {
        definition.into()
    }

    pub fn surface(definition: &str) -> Surface {
        if same(definition, "EPSG:4326") { Surface::WGS84 } else { Surface::Unknown }
    }
}

#[cfg(feature = "formats")]
fn is_rotated(definition: &str) -> bool {
    crate::crs::coordinates_of(definition) == Some(crate::crs::Coordinates::Rotated)
}

/// Whether its coordinates are degrees about a rotated pole, on an Earth that is no sphere. They then wrap as longitudes
/// and latitudes do, but do not measure the ground as those do.
pub(crate) fn is_tilted(definition: Option<&str>, surface: Surface) -> bool {
    matches!(surface, Surface::LonLat { flattening, .. } if flattening != 0.0) && definition.is_some_and(is_rotated)
}

/// Refuses a CRS that the user typed and that is no CRS.
pub(crate) fn checked(definition: Option<String>, setting: Setting) -> Result<Option<String>> {
    match definition {
        Some(text) if !is_recognised(&text) => {
            let cause = format!("{text:?} is not a CRS that is known; give ");
            Err(Error::argument(message![cause, setting, " an EPSG:code, WKT or a PROJ string"]))
        }
        definition => Ok(definition),
    }
}

/// Warns of a raster with no CRS in a store that has one.
pub(crate) fn check_raster(origin: &Path, own: Option<&str>, of_store: Option<&str>, monitor: &Monitor) {
    if own.is_none() && of_store.is_some() {
        warn_taken_as_matching(origin, "has no CRS", of_store, Setting::RasterCrs, monitor);
    }
}

pub(crate) fn warn_taken_as_matching(
    origin: &Path,
    why: &str,
    of_store: Option<&str>,
    remedy: Setting,
    monitor: &Monitor,
) {
    let target = of_store.map_or("the raster's".into(), |crs| format!("in {}", short_name(crs)));
    let guess = format!("{}: {why}, so its coordinates are taken to be {target} already", origin.display());
    monitor.warn_of(WarningKind::Crs, message![guess, "; if they are not, give ", remedy]);
}

impl Chart for Globe {
    fn lon_lat(&self, point: Vertex) -> Option<Vertex> {
        Globe::lon_lat(self, point)
    }

    fn point(&self, lon_lat: Vertex) -> Option<Vertex> {
        Globe::point(self, lon_lat)
    }

    fn draw(&self, shape: &mut Shape) -> Carried {
        Globe::draw(self, shape)
    }
}
