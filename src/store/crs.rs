//! Brings a store's layers into its one CRS.

use std::path::Path;

#[cfg(feature = "formats")]
pub(super) use crate::crs::{Reprojection, is_recognised, same, short_name, surface};
use crate::model::error::{Error, Result};
use crate::model::grid::Bounds;
use crate::model::monitor::Monitor;
use crate::model::surface::Surface;
use crate::vector::build::Projection;
#[cfg(not(feature = "formats"))]
pub(super) use by_text::*;

/// The engine alone knows a CRS only by its text.
#[cfg(not(feature = "formats"))]
mod by_text {
    use super::{Monitor, Surface};
    use crate::model::shape::{Carried, Shape};

    pub enum Reprojection {}

    impl Reprojection {
        pub fn new(from: &str, to: &str, _: &Monitor) -> Result<Self, String> {
            Err(format!("reprojecting from {from} to {to} needs the `formats` feature"))
        }

        pub fn carry(&self, _: &mut Shape) -> Carried {
            match *self {}
        }
    }

    pub fn is_recognised(_: &str) -> bool {
        true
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

/// Refuses a CRS that the user typed and that is no CRS.
pub(super) fn checked(definition: Option<String>, flag: &str) -> Result<Option<String>> {
    match definition {
        Some(text) if !is_recognised(&text) => Err(Error::argument(format!(
            "{text:?} is not a CRS that is known; give {flag} an EPSG:code, WKT or a PROJ string"
        ))),
        definition => Ok(definition),
    }
}

/// Warns of a raster with no CRS in a store that has one.
pub(super) fn check_raster(origin: &Path, own: Option<&str>, of_store: Option<&str>, monitor: &Monitor) {
    if own.is_none() && of_store.is_some() {
        monitor.warn(taken_as_matching(origin, "has no CRS", of_store, "--raster-crs"));
    }
}

fn taken_as_matching(origin: &Path, why: &str, of_store: Option<&str>, flag: &str) -> String {
    let target = of_store.map_or("the raster's".into(), |crs| format!("in {}", short_name(crs)));
    format!(
        "{}: {why}, so its coordinates are taken to be {target} already; if they are not, give {flag}",
        origin.display()
    )
}

/// What a vector layer is to be brought to.
pub(super) struct Target<'a> {
    pub crs: Option<&'a str>,
    /// Whether there is a raster to match, with or without a CRS.
    pub has_raster: bool,
    pub monitor: &'a Monitor,
}

impl Target<'_> {
    /// `own`, unless it says lon/lat and `first`, the box of the layer's first features, cannot be.
    pub fn credible(own: Option<&str>, [west, south, east, north]: Bounds) -> Option<&str> {
        // Longitudes may run on for a turn, and polar features overshoot a little.
        let is_on_earth = west >= -540.0 && east <= 540.0 && south >= -91.0 && north <= 91.0;
        own.filter(|own| is_on_earth || !matches!(surface(own), Surface::LonLat { .. }))
    }

    pub fn projection(&self, origin: &Path, own: Option<&str>, first: Bounds) -> Result<Option<Projection>> {
        let assume = |why: &str, flag: &str| self.monitor.warn(taken_as_matching(origin, why, self.crs, flag));
        match (Self::credible(own, first), self.crs) {
            (Some(from), Some(to)) if !same(from, to) => {
                let remedy =
                    "give the layer's CRS with --vector-crs, or `--vector-crs raster` if its coordinates already match";
                let reprojection =
                    Reprojection::new(from, to, self.monitor).map_err(|cause| Error::input(origin, cause, remedy))?;
                return Ok(Some(Box::new(move |shape| reprojection.carry(shape))));
            }
            (None, _) if own.is_some() => {
                assume("is said to be in lon/lat, but its coordinates cannot be", "--vector-crs")
            }
            (None, _) if self.crs.is_some() || self.has_raster => assume("has no CRS", "--vector-crs"),
            (Some(_), None) if self.has_raster => assume("the raster has no CRS", "--raster-crs"),
            _ => {}
        }
        Ok(None)
    }
}
