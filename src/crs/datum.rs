//! Datums: those that a definition describes, and those that the tables know.

use std::sync::LazyLock;

use super::tables::{DATUMS, SHIFTS, ellipsoid, rows, rows_of};
use super::terms::{Ellipsoid, Helmert, UNNAMED, simplified};

const WGS84_DATUM: u32 = 6326;

#[derive(Clone, Debug)]
pub(super) struct Datum {
    pub name: String,
    pub known: Option<&'static KnownDatum>,
    pub ellipsoid: Ellipsoid,
    /// Degrees east of Greenwich.
    pub prime_meridian: f64,
    /// A shift that the definition states itself.
    pub to_wgs84: Option<Helmert>,
}

impl Datum {
    pub fn unnamed(ellipsoid: Ellipsoid) -> Self {
        Self { name: UNNAMED.into(), known: None, ellipsoid, prime_meridian: 0.0, to_wgs84: None }
    }

    pub fn wgs84() -> Self {
        datum(WGS84_DATUM).unwrap_or_else(|| Self::unnamed(Ellipsoid::WGS84))
    }

    pub fn is_wgs84(&self) -> bool {
        self.known.is_some_and(|known| known.code == WGS84_DATUM)
    }

    /// The datum on this ellipsoid that goes by one of these names, else an unknown one with the first name.
    pub fn named(names: &[&str], ellipsoid: Ellipsoid) -> Self {
        let known = names.iter().find_map(|name| datum_named(name, Some(ellipsoid)));
        let name = names.iter().find(|name| !name.is_empty()).unwrap_or(&UNNAMED);
        known.unwrap_or_else(|| Self { name: (*name).into(), ..Self::unnamed(ellipsoid) })
    }

    /// Whether the definition gives an ellipsoid and does not claim to be any datum in particular.
    pub fn is_anonymous(&self) -> bool {
        let name = simplified(&self.name);
        self.known.is_none()
            && ["unknown", "unnamed", "notspecified", "undefined"].iter().any(|word| name.contains(word))
    }
}

#[derive(Debug)]
pub(super) struct KnownDatum {
    pub code: u32,
    pub geographic_code: u32,
    pub prime_meridian: f64,
    ellipsoid: &'static str,
    /// The datum's name, its geographic CRS's name and their aliases, between bars.
    names: &'static str,
}

/// A shift to WGS 84 and where it holds.
#[derive(Clone, Debug)]
pub(super) struct RegionalShift {
    pub accuracy_in_metres: f64,
    /// West, south, east and north. West exceeds east across the antimeridian.
    pub bounds: [f64; 4],
    /// Degrees east and north to add first, which puts a place on the ellipsoid of WGS 84.
    pub offset: Option<[f64; 2]>,
    pub helmert: Helmert,
}

impl KnownDatum {
    fn name(&self) -> &'static str {
        self.names.split('|').next().unwrap_or("")
    }

    /// The name that a datum shares with its twin on another prime meridian, as in "Monte Mario (Rome)".
    pub fn family(&self) -> &'static str {
        let name = self.name();
        name.rsplit_once(" (").filter(|_| self.prime_meridian != 0.0).map_or(name, |(family, _)| family)
    }

    /// The preferred shift first.
    pub fn shifts(&self) -> Vec<RegionalShift> {
        let parse = |row: [&str; 15]| {
            let [_, accuracy_in_metres, west, south, east, north, helmert @ .., seconds_east, seconds_north] =
                row.map(|cell| cell.parse().unwrap_or(f64::NAN));
            let offset = seconds_east.is_finite().then(|| [seconds_east / 3600.0, seconds_north / 3600.0]);
            RegionalShift { accuracy_in_metres, bounds: [west, south, east, north], offset, helmert }
        };
        // The better shifts are published for the twin on Greenwich.
        let twin = KNOWN_DATUMS.iter().find(|twin| twin.prime_meridian == 0.0 && twin.name() == self.family());
        let of_twin: Vec<_> = rows_of(SHIFTS, twin.unwrap_or(self).code).map(parse).collect();
        if of_twin.is_empty() { rows_of(SHIFTS, self.code).map(parse).collect() } else { of_twin }
    }

    fn datum(&'static self) -> Option<Datum> {
        let unnamed = Datum::unnamed(ellipsoid(self.ellipsoid)?);
        Some(Datum { name: self.name().into(), known: Some(self), prime_meridian: self.prime_meridian, ..unnamed })
    }
}

pub(super) static KNOWN_DATUMS: LazyLock<Vec<KnownDatum>> = LazyLock::new(|| {
    let parse = |[code, geographic_code, ellipsoid, prime_meridian, names]: [&'static str; 5]| {
        Some(KnownDatum {
            code: code.parse().ok()?,
            geographic_code: geographic_code.parse().ok()?,
            prime_meridian: prime_meridian.parse().ok()?,
            ellipsoid,
            names,
        })
    };
    rows(DATUMS).filter_map(parse).collect()
});

pub(super) fn datum(code: u32) -> Option<Datum> {
    KNOWN_DATUMS.iter().find(|known| known.code == code)?.datum()
}

/// A datum by any of its names or its geographic CRS's. A name on the wrong ellipsoid means something else.
pub(super) fn datum_named(name: &str, on: Option<Ellipsoid>) -> Option<Datum> {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        let name = name.strip_prefix("D_").unwrap_or(name);
        let name = name.strip_suffix(" ensemble").unwrap_or(name);
        // CH1903+ is not CH1903.
        name.bytes()
            .filter(|letter| letter.is_ascii_alphanumeric() || *letter == b'+')
            .map(|letter| letter.to_ascii_lowercase())
    }
    let wanted: Vec<u8> = letters(name).collect();
    let among_first = |count: usize| {
        KNOWN_DATUMS
            .iter()
            .filter(|known| known.names.split('|').take(count).any(|alias| letters(alias).eq(wanted.iter().copied())))
            .filter_map(KnownDatum::datum)
            .find(|datum| on.is_none_or(|ellipsoid| ellipsoid.matches(datum.ellipsoid)))
    };
    // One datum's alias can be another's own name.
    if wanted.is_empty() { None } else { among_first(2).or_else(|| among_first(usize::MAX)) }
}
