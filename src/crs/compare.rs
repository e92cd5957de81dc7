//! Whether two CRSs are one. Projections are compared by where they put points, which no spelling can disguise.

use super::datum::Datum;
use super::projection::Kind;
use super::projection::Parameter::*;
use super::projector::Projector;
use super::registry;
use super::shift::Shift;
use super::system::{Crs, LAST_EPSG_CODE};
use super::terms::{same_unit, simplified};

/// In metres. It allows for parameters rounded to six decimals of a degree.
const TOLERANCE: f64 = 0.1;

pub(super) fn same(a: &Crs, b: &Crs) -> bool {
    if !a.is_understood() || !b.is_understood() {
        return a.code.is_some() && a.code == b.code;
    }
    // A bare ellipsoid under the same projection is a PROJ string's spelling of a CRS.
    let may_be = |bare: &Datum, other: &Datum| {
        bare.is_anonymous() && bare.to_wgs84.is_none() && (a.projection().is_some() || Shift::of(other).is_slight())
    };
    a.datum.ellipsoid.matches(b.datum.ellipsoid)
        && (same_datum(&a.datum, &b.datum) || may_be(&a.datum, &b.datum) || may_be(&b.datum, &a.datum))
        && same_coordinates(a, b)
}

/// Apart from the prime meridian.
pub(super) fn same_datum(a: &Datum, b: &Datum) -> bool {
    let name = |datum: &Datum| simplified(datum.name.strip_prefix("D_").unwrap_or(&datum.name));
    a.ellipsoid.matches(b.ellipsoid)
        && match (a.known.zip(b.known), a.to_wgs84, b.to_wgs84) {
            (Some((a, b)), ..) => a.family() == b.family(),
            (None, Some(helmert), _) if Shift::of(b).includes(helmert) => true,
            (None, _, Some(helmert)) if Shift::of(a).includes(helmert) => true,
            (None, Some(_), Some(_)) => false,
            (None, None, None) if a.is_anonymous() && b.is_anonymous() => true,
            _ => !a.is_anonymous() && name(a) == name(b),
        }
}

fn same_coordinates(a: &Crs, b: &Crs) -> bool {
    if !same_unit(a.unit, b.unit) || a.axes != b.axes {
        return false;
    }
    let projection = match (&a.kind, &b.kind) {
        (Kind::LonLat, Kind::LonLat) => return (a.datum.prime_meridian - b.datum.prime_meridian).abs() < 1e-6,
        (Kind::Projected(projection), Kind::Projected(_)) => projection,
        _ => return false,
    };
    let (Ok(first), Ok(second)) = (Projector::new(a), Projector::new(b)) else { return false };
    let values = &projection.parameters;
    let lon = values.get(Longitude) + a.datum.prime_meridian;
    let lat = values.get(if values.get(Latitude) == 0.0 { Parallel1 } else { Latitude }).clamp(-80.0, 80.0);
    let metres = if projection.family() == "ob_tran" { a.datum.ellipsoid.semi_major.to_radians() } else { a.unit };
    let mut compared = 0;
    for place in
        [[0.1, 0.1], [-3.0, 2.0], [2.0, -4.0], [5.0, 7.0], [25.0, -9.0], [-61.0, 47.0]].map(|[x, y]| [lon + x, lat + y])
    {
        match (first.project(place), second.project(place)) {
            (None, None) => {}
            (Some(p), Some(q))
                if (p[0] - q[0]).hypot(p[1] - q[1]) * metres < TOLERANCE * (1.0 + (place[0] - lon).abs() / 5.0) =>
            {
                compared += 1
            }
            _ => return false,
        }
    }
    compared > 0
}

/// The code that a CRS claims, unless its text says otherwise, or else its equal's. EPSG's is preferred to Esri's.
pub(super) fn identify(crs: &Crs) -> Option<u32> {
    let holds = |code: &u32| registry::crs(*code).is_none_or(|coded| same(crs, &coded));
    let search = || registry::candidates(crs).find(|candidate| same(crs, candidate))?.code;
    let claimed = crs.code.filter(holds);
    let found = || (crs.is_understood() && crs.datum.known.is_some()).then(search)?;
    claimed.filter(|code| *code <= LAST_EPSG_CODE).or_else(found).or(claimed)
}
