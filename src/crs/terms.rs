//! The small terms that a CRS is made of: axes, ellipsoids, shifts, names and units.

pub(super) const UNNAMED: &str = "unknown";

/// Where a projected CRS's first and second coordinates grow. North-east counts as east-north, as files store it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Axes {
    EastNorth,
    EastSouth,
    WestNorth,
    WestSouth,
    SouthWest,
    NorthWest,
}

impl Axes {
    /// From the directions' initials, such as `ws`.
    pub fn from_initials(initials: &str) -> Option<Self> {
        Some(match initials {
            // The axes of a polar CRS both point north or both south.
            "" | "en" | "ne" | "nn" | "ss" => Self::EastNorth,
            "es" => Self::EastSouth,
            "wn" => Self::WestNorth,
            "ws" => Self::WestSouth,
            "sw" => Self::SouthWest,
            "nw" => Self::NorthWest,
            _ => return None,
        })
    }

    pub fn directions(self) -> [&'static str; 2] {
        match self {
            Self::EastNorth => ["east", "north"],
            Self::EastSouth => ["east", "south"],
            Self::WestNorth => ["west", "north"],
            Self::WestSouth => ["west", "south"],
            Self::SouthWest => ["south", "west"],
            Self::NorthWest => ["north", "west"],
        }
    }

    pub fn orient(self, [east, north]: [f64; 2]) -> [f64; 2] {
        match self {
            Self::EastNorth => [east, north],
            Self::EastSouth => [east, -north],
            Self::WestNorth => [-east, north],
            Self::WestSouth => [-east, -north],
            Self::SouthWest => [-north, -east],
            Self::NorthWest => [north, -east],
        }
    }

    pub fn east_north(self, point: [f64; 2]) -> [f64; 2] {
        // The others are their own inverses.
        if self == Self::NorthWest { [-point[1], point[0]] } else { self.orient(point) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Ellipsoid {
    pub semi_major: f64,
    /// Zero for a sphere.
    pub inverse_flattening: f64,
}

impl Ellipsoid {
    pub const WGS84: Self = Self { semi_major: 6_378_137.0, inverse_flattening: 298.257_223_563 };

    /// The ellipsoid of polar satellite products, which keep the latitudes of WGS 84.
    pub const HUGHES: Self = Self { semi_major: 6_378_273.0, inverse_flattening: 298.279_411_123_064 };

    pub fn sphere(radius: f64) -> Self {
        Self { semi_major: radius, inverse_flattening: 0.0 }
    }

    /// From whichever of the two second parameters is given; a sphere if neither is.
    pub fn new(semi_major: f64, inverse_flattening: Option<f64>, semi_minor: Option<f64>) -> Self {
        let from_axes = semi_minor.map(|semi_minor| semi_major / (semi_major - semi_minor));
        let inverse_flattening = inverse_flattening.or(from_axes).filter(|value| value.is_finite()).unwrap_or(0.0);
        Self { semi_major, inverse_flattening }
    }

    pub fn is_valid(self) -> bool {
        self.semi_major.is_finite() && self.semi_major > 0.0 && (self.is_sphere() || self.inverse_flattening > 2.0)
    }

    pub fn is_sphere(self) -> bool {
        self.inverse_flattening == 0.0
    }

    pub fn flattening(self) -> f64 {
        if self.is_sphere() { 0.0 } else { 1.0 / self.inverse_flattening }
    }

    pub fn eccentricity_squared(self) -> f64 {
        self.flattening() * (2.0 - self.flattening())
    }

    /// Whether the axes agree to a decimetre, which allows for rounding.
    pub fn matches(self, other: Self) -> bool {
        (self.semi_major - other.semi_major).abs() < 0.1
            && (self.flattening() - other.flattening()).abs() * self.semi_major < 0.1
    }
}

/// The seven terms of `+towgs84`: metres, arc-seconds (position vector) and parts per million.
pub(super) type Helmert = [f64; 7];

pub(super) fn helmert_from(terms: &[f64]) -> Option<Helmert> {
    (matches!(terms.len(), 3 | 6 | 7) && terms.iter().all(|term| term.is_finite()))
        .then(|| std::array::from_fn(|index| terms.get(index).copied().unwrap_or(0.0)))
}

/// A name without the case, spaces and punctuation in which its spellings differ.
pub(super) fn simplified(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}

/// Degrees in an angular unit, whose size is often rounded.
pub(super) fn in_degrees(radians: Option<f64>) -> f64 {
    let degrees = radians.map_or(1.0, f64::to_degrees);
    [1.0, 0.9].into_iter().find(|exact| (degrees - exact).abs() < 1e-4).unwrap_or(degrees)
}

/// Whether two sizes of a unit differ only by rounding. The closest distinct feet differ by 4 parts in 10^7.
pub(super) fn same_unit(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < 5e-8
}
