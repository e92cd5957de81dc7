//! Look-ups in the tables of EPSG and Esri facts that `tables/generate.py` writes.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::proj_string;
use super::system::{Axes, Crs, Datum, Ellipsoid, Helmert, Kind, LAST_EPSG_CODE, same_unit, simplified};

const COMPOUNDS: &str = include_str!("tables/compounds.tsv");
const DATUMS: &str = include_str!("tables/datums.tsv");
const ELLIPSOIDS: &str = include_str!("tables/ellipsoids.tsv");
const MERIDIANS: &str = include_str!("tables/meridians.tsv");
const PROJECTIONS: &str = include_str!("tables/projections.tsv");
const SHIFTS: &str = include_str!("tables/shifts.tsv");
const SYSTEMS: &str = include_str!("tables/systems.tsv");
const UNITS: &str = include_str!("tables/units.tsv");

fn cells<const N: usize>(line: &'static str) -> [&'static str; N] {
    let mut cells = line.split('\t');
    std::array::from_fn(|_| cells.next().unwrap_or(""))
}

fn rows<const N: usize>(table: &'static str) -> impl Iterator<Item = [&'static str; N]> {
    table.lines().filter(|line| !line.starts_with('#')).map(cells)
}

/// The rows whose first cell is `key`. Searching the text spares every run the cost of indexing it.
fn rows_of<const N: usize>(table: &'static str, key: impl std::fmt::Display) -> Vec<[&'static str; N]> {
    let start = format!("\n{key}\t");
    table.match_indices(&start).filter_map(|(at, _)| table[at + 1..].lines().next()).map(cells).collect()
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
        let parse = |row: [&str; 13]| {
            let [_, accuracy_in_metres, west, south, east, north, helmert @ ..] =
                row.map(|cell| cell.parse().unwrap_or(f64::NAN));
            RegionalShift { accuracy_in_metres, bounds: [west, south, east, north], helmert }
        };
        // The better shifts are published for the twin on Greenwich.
        let twin = KNOWN_DATUMS.iter().find(|twin| twin.prime_meridian == 0.0 && twin.name() == self.family());
        let found = [twin.unwrap_or(self), self]
            .into_iter()
            .map(|datum| rows_of(SHIFTS, datum.code))
            .find(|rows| !rows.is_empty());
        found.into_iter().flatten().map(parse).collect()
    }

    fn datum(&'static self) -> Option<Datum> {
        let unnamed = Datum::unnamed(ellipsoid(self.ellipsoid)?);
        Some(Datum { name: self.name().into(), known: Some(self), prime_meridian: self.prime_meridian, ..unnamed })
    }
}

static KNOWN_DATUMS: LazyLock<Vec<KnownDatum>> = LazyLock::new(|| {
    let parse = |[code, geographic_code, ellipsoid, prime_meridian, names]: [&'static str; 5]| {
        let (code, geographic_code) = (code.parse().ok()?, geographic_code.parse().ok()?);
        Some(KnownDatum { code, geographic_code, prime_meridian: prime_meridian.parse().ok()?, ellipsoid, names })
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

/// By EPSG code or PROJ name.
pub(super) fn ellipsoid(key: impl std::fmt::Display) -> Option<Ellipsoid> {
    let [_, semi_major, inverse_flattening] = rows_of(ELLIPSOIDS, key).pop()?;
    Some(Ellipsoid { semi_major: semi_major.parse().ok()?, inverse_flattening: inverse_flattening.parse().ok()? })
}

/// Degrees east of Greenwich, by EPSG code or name.
pub(super) fn prime_meridian(key: &str) -> Option<f64> {
    let [.., degrees] =
        rows::<3>(MERIDIANS).find(|[code, name, _]| *code == key || simplified(name) == simplified(key))?;
    degrees.parse().ok()
}

pub(super) fn prime_meridian_name(degrees: f64) -> Option<&'static str> {
    let is_there = |cell: &str| cell.parse().is_ok_and(|known: f64| (known - degrees).abs() < 1e-8);
    rows(MERIDIANS).find(|[_, _, cell]| is_there(cell)).map(|[_, name, _]| name)
}

/// Metres or degrees in a unit, by EPSG code or PROJ name.
pub(super) fn unit(key: &str) -> Option<f64> {
    let [.., size] = rows::<5>(UNITS).find(|[code, short, ..]| !key.is_empty() && (*code == key || *short == key))?;
    size.parse().ok()
}

/// The EPSG code and name of the unit of this size, where `kind` is `length` or `angle`.
pub(super) fn unit_of_size(kind: &str, size: f64) -> Option<(u16, &'static str)> {
    rows(UNITS)
        .filter(|[_, _, its_kind, _, cell]| *its_kind == kind && cell.parse().is_ok_and(|known| same_unit(known, size)))
        .filter_map(|[code, _, _, name, _]| Some((code.parse().ok()?, name)))
        .min_by_key(|(code, _)| (*code < 9000, *code))
}

/// A map projection by its own EPSG code, such as 16031 for UTM zone 31N.
pub(super) fn projection(code: impl std::fmt::Display) -> Option<Kind> {
    // Indexed, because finding a CRS's code tries hundreds.
    static INDEX: LazyLock<HashMap<&str, &str>> = LazyLock::new(|| rows::<2>(PROJECTIONS).map(Into::into).collect());
    Some(proj_string::parse(INDEX.get(code.to_string().as_str())?).ok()?.kind)
}

fn system([code, name, datum_code, unit, projection_code, axes]: [&str; 6]) -> Option<Crs> {
    let kind = if projection_code.is_empty() { Kind::LonLat } else { projection(projection_code)? };
    let crs = Crs {
        name: name.into(),
        code: code.parse().ok(),
        unit: unit.parse().ok()?,
        axes: Axes::from_initials(axes)?,
        ..Crs::new(datum(datum_code.parse().ok()?)?, kind)
    };
    Some(crs.with_web_mercator_resolved())
}

pub(super) fn crs(code: u32) -> Option<Crs> {
    // Web Mercator's unofficial codes.
    let code = if matches!(code, 900_913 | 102_100 | 102_113) { 3857 } else { code };
    rows_of(SYSTEMS, code).pop().and_then(system).or_else(|| {
        let [_, horizontal, vertical] = rows_of(COMPOUNDS, code).pop()?;
        Some(Crs { vertical_code: vertical.parse().ok(), ..system(rows_of(SYSTEMS, horizontal).pop()?)? })
    })
}

/// The CRSs that could equal `crs`: those with its datum, meridian and unit. EPSG's are first, led by its namesake.
pub(super) fn candidates(crs: &Crs) -> impl Iterator<Item = Crs> {
    let family = crs.datum.known.map(KnownDatum::family);
    let datums: Vec<String> = KNOWN_DATUMS
        .iter()
        .filter(|known| {
            Some(known.family()) == family && (known.prime_meridian - crs.datum.prime_meridian).abs() < 1e-6
        })
        .map(|known| known.code.to_string())
        .collect();
    let mut found: Vec<[&str; 6]> = rows(SYSTEMS)
        .filter(|[_, _, datum, unit, projection, _]| {
            datums.iter().any(|code| code == datum)
                && projection.is_empty() == matches!(crs.kind, Kind::LonLat)
                && unit.parse().is_ok_and(|unit| same_unit(unit, crs.unit))
        })
        .collect();
    let name = simplified(&crs.name);
    found.sort_by_cached_key(|row| {
        (row[0].parse().is_ok_and(|code: u32| code > LAST_EPSG_CODE), simplified(row[1]) != name)
    });
    found.into_iter().filter_map(system)
}

#[cfg(test)]
#[test]
fn every_row_is_a_crs() {
    let mut seen = std::collections::HashSet::new();
    for row in rows::<6>(SYSTEMS).filter(|row| seen.insert(row[2])) {
        assert!(system(row).is_some(), "{row:?}");
    }
    for [code, text] in rows(PROJECTIONS) {
        assert!(proj_string::parse(text).is_ok(), "{code}");
    }
}
