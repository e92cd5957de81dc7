//! What the engine needs to know of a CRS.

/// How a CRS's coordinates measure the ground: enough for cell areas and for longitudes that wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Surface {
    #[default]
    Unknown,
    /// A projection whose unit is this many metres.
    Plane { metres_per_unit: f64 },
    /// Longitude and latitude in degrees.
    LonLat { semi_major: f64, flattening: f64 },
    /// EPSG:3857, whose plane areas are far from the true ones.
    WebMercator,
}

impl Surface {
    pub const WGS84: Self = Self::LonLat { semi_major: 6_378_137.0, flattening: 1.0 / 298.257_223_563 };
}
