//! The projections of the USGS's General Cartographic Transformation Package, by which HDF-EOS gives a grid's CRS.

use super::odl::Group;

/// The parameters of a projection that are angles, by their place among its thirteen.
type Angles = &'static [(&'static str, usize)];

const CONIC: Angles = &[("lat_1", 2), ("lat_2", 3), ("lon_0", 4), ("lat_0", 5)];
const CENTRED: Angles = &[("lon_0", 4), ("lat_0", 5)];
const TRUE_SCALE: Angles = &[("lon_0", 4), ("lat_ts", 5)];
const MERIDIAN: Angles = &[("lon_0", 4)];
/// GCTP's name, PROJ's, and the angles.
const PROJECTIONS: [(&str, &str, Angles); 12] = [
    ("GCTP_SNSOID", "sinu", MERIDIAN),
    ("GCTP_PS", "stere", TRUE_SCALE),
    ("GCTP_LAMAZ", "laea", CENTRED),
    ("GCTP_CEA", "cea", TRUE_SCALE),
    ("GCTP_ALBERS", "aea", CONIC),
    ("GCTP_LAMCC", "lcc", CONIC),
    ("GCTP_MERCAT", "merc", TRUE_SCALE),
    ("GCTP_TM", "tmerc", CENTRED),
    ("GCTP_POLYC", "poly", CENTRED),
    ("GCTP_EQRECT", "eqc", TRUE_SCALE),
    ("GCTP_MOLL", "moll", MERIDIAN),
    ("GCTP_GOOD", "igh", &[]),
];
/// With no figure of the Earth given, these are on GCTP's sphere, and the others on Clarke's ellipsoid of 1866.
const SPHERICAL: [&str; 5] = ["sinu", "laea", "eqc", "moll", "igh"];
const WGS84: &str = "+datum=WGS84";

/// `None` for a projection or an ellipsoid that is not known.
pub(super) fn crs(projection: &str, grid: &Group) -> Option<String> {
    let parameters = grid.numbers("ProjParams");
    let parameter = |index: usize| parameters.get(index).copied().unwrap_or(0.0);
    let code = |key: &str| grid.text(key).and_then(|text| text.parse::<i32>().ok());
    if projection == "GCTP_GEO" {
        return Some("EPSG:4326".into());
    }
    if projection == "GCTP_UTM" {
        let zone = code("ZoneCode").filter(|zone| (1..=60).contains(&zone.unsigned_abs()))?;
        let south = if zone < 0 { " +south" } else { "" };
        return Some(format!("+proj=utm +zone={}{south} {}", zone.abs(), spheroid(code("SphereCode").unwrap_or(0))?));
    }
    let &(_, method, angles) = PROJECTIONS.iter().find(|(name, ..)| *name == projection)?;
    let earth = match (parameter(0).abs(), parameter(1).abs(), code("SphereCode").unwrap_or(0)) {
        (0.0, _, ..=0) if SPHERICAL.contains(&method) => spheroid(19)?.into(),
        (0.0, _, code) => spheroid(code)?.into(),
        (radius, 0.0, _) => format!("+R={radius}"),
        (major, minor @ 1.0.., _) => format!("+a={major} +b={minor}"),
        (major, eccentricity_squared, _) => format!("+a={major} +es={eccentricity_squared}"),
    };
    let mut terms: String = angles.iter().map(|&(key, at)| format!(" +{key}={}", unpacked(parameter(at)))).collect();
    match method {
        "stere" => terms += &format!(" +lat_0={}", 90f64.copysign(parameter(5))),
        "tmerc" => terms += &format!(" +k={}", parameter(2)),
        _ => {}
    }
    Some(format!("+proj={method}{terms} +x_0={} +y_0={} {earth}", parameter(6), parameter(7)))
}

fn spheroid(code: i32) -> Option<&'static str> {
    Some(match code {
        ..=0 => "+ellps=clrk66",
        1 => "+ellps=clrk80",
        2 => "+ellps=bessel",
        4 => "+ellps=intl",
        5 => "+ellps=WGS72",
        8 => "+ellps=GRS80",
        9 => "+ellps=airy",
        12 => WGS84,
        15 => "+ellps=krass",
        19 => "+R=6370997",
        20 => "+R=6371228",
        21 => "+R=6371007.181",
        _ => return None,
    })
}

/// The degrees, minutes and seconds of an angle that is written as DDDMMMSSS.SS.
fn parts(packed: f64) -> [f64; 3] {
    [(packed.abs() / 1e6).floor(), (packed.abs() % 1e6 / 1e3).floor(), packed.abs() % 1e3]
}

fn unpacked(packed: f64) -> f64 {
    let [degrees, minutes, seconds] = parts(packed);
    (degrees + minutes / 60.0 + seconds / 3600.0).copysign(packed)
}

/// The corners of a lon/lat grid should be packed angles. Some products write degrees, or millionths of one.
pub(super) fn corners_in_degrees(corners: [f64; 4]) -> [f64; 4] {
    if corners.iter().all(|corner| corner.abs() <= 360.0) {
        corners
    } else if corners.iter().any(|&corner| parts(corner)[1..].iter().any(|&sixtieths| sixtieths > 60.0)) {
        corners.map(|corner| corner / 1e6)
    } else {
        corners.map(unpacked)
    }
}
