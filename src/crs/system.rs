//! What every spelling of a CRS is parsed into.

use super::datum::Datum;
use super::projection::{Kind, Projection};
use super::terms::{Axes, Ellipsoid, UNNAMED, simplified};

/// Esri's codes lie above EPSG's, so a number alone tells which is meant.
pub(super) const LAST_EPSG_CODE: u32 = 32766;

/// The horizontal part of a CRS.
#[derive(Clone, Debug)]
pub(super) struct Crs {
    pub name: String,
    pub code: Option<u32>,
    /// The EPSG code of a compound CRS's heights, carried only to be written back.
    pub vertical_code: Option<u32>,
    pub datum: Datum,
    pub kind: Kind,
    /// Degrees or metres in one unit of the coordinates.
    pub unit: f64,
    pub axes: Axes,
}

impl Crs {
    pub fn new(datum: Datum, kind: Kind) -> Self {
        Self { name: UNNAMED.into(), code: None, vertical_code: None, datum, kind, unit: 1.0, axes: Axes::EastNorth }
    }

    pub fn unknown(cause: impl Into<String>) -> Self {
        Self::new(Datum::unnamed(Ellipsoid::WGS84), Kind::Unknown(cause.into()))
    }

    pub fn projection(&self) -> Option<&Projection> {
        if let Kind::Projected(projection) = &self.kind { Some(projection) } else { None }
    }

    pub fn is_understood(&self) -> bool {
        matches!(self.kind, Kind::LonLat | Kind::Projected(_))
    }

    /// Turns the many imitations of Web Mercator into the real one.
    pub fn with_web_mercator_resolved(mut self) -> Self {
        const NAMES: [&str; 4] = ["pseudomercator", "webmercator", "google", "popularvisualisation"];
        let Ellipsoid { semi_major, inverse_flattening } = self.datum.ellipsoid;
        let name = simplified(&self.name);
        if let Kind::Projected(projection) = &mut self.kind
            && matches!(projection.method(), "merc" | "webmerc")
            && semi_major == Ellipsoid::WGS84.semi_major
            && (inverse_flattening == 0.0 || NAMES.iter().any(|known| name.contains(known)))
            && projection.become_web_mercator()
            && (inverse_flattening == 0.0 || self.datum.known.is_none())
        {
            self.datum = Datum::wgs84();
        }
        self
    }
}

pub(super) fn authority_of(code: u32) -> &'static str {
    if code <= LAST_EPSG_CODE { "EPSG" } else { "ESRI" }
}
