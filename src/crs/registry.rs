//! The CRSs and projections that have a code.

use super::datum::{KNOWN_DATUMS, KnownDatum, datum};
use super::proj_string;
use super::projection::Kind;
use super::system::{Crs, LAST_EPSG_CODE};
use super::tables::{COMPOUNDS, PROJECTIONS, SYSTEMS, rows, rows_of};
use super::terms::{Axes, same_unit, simplified};

/// A map projection by its own EPSG code, such as 16031 for UTM zone 31N.
pub(super) fn projection(code: impl std::fmt::Display) -> Option<Kind> {
    let [_, text] = rows_of(PROJECTIONS, code).next()?;
    Some(proj_string::parse(text, |_| None).ok()?.kind)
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
    rows_of(SYSTEMS, code).next().and_then(system).or_else(|| {
        let [_, horizontal, vertical] = rows_of(COMPOUNDS, code).next()?;
        Some(Crs { vertical_code: vertical.parse().ok(), ..system(rows_of(SYSTEMS, horizontal).next()?)? })
    })
}

/// The initials of the directions of a CRS's axes, in the registry's own order.
pub(super) fn axis_initials(code: u32) -> Option<&'static str> {
    rows_of::<6>(SYSTEMS, code).next().map(|[.., axes]| axes)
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
        assert!(proj_string::parse(text, |_| None).is_ok(), "{code}");
    }
}
