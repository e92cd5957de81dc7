//! The CRS of an ENVI header that has no WKT, from the names in its `map info` and the numbers in its `projection info`.

use super::super::sidecar::parse_number;
use super::Fields;
use super::envi::map_setting;
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};

/// ENVI's names, and PROJ's.
const DATUMS: [(&str, &str); 4] = [
    ("WGS-84", "WGS84"),
    ("North America 1983", "NAD83"),
    ("North America 1927", "NAD27"),
    ("Ordnance Survey of Great Britain '36", "OSGB36"),
];
/// ENVI's number for each, PROJ's name, and the parameters that follow the ellipsoid's axes.
const PROJECTIONS: [(&str, &str, &[&str]); 6] = [
    ("3", "tmerc", &["lat_0", "lon_0", "x_0", "y_0", "k"]),
    ("4", "lcc", &["lat_0", "lon_0", "x_0", "y_0", "lat_1", "lat_2"]),
    ("9", "aea", &["lat_0", "lon_0", "x_0", "y_0", "lat_1", "lat_2"]),
    ("11", "laea", &["lat_0", "lon_0", "x_0", "y_0"]),
    ("12", "aeqd", &["lat_0", "lon_0", "x_0", "y_0"]),
    ("31", "stere", &["lat_ts", "lon_0", "x_0", "y_0"]),
];

/// Warns if it names one that is not known.
pub(super) fn of_map_info(fields: &Fields, monitor: &Monitor) -> Option<String> {
    let info = fields.list("map info");
    let name = info.first().filter(|name| !name.eq_ignore_ascii_case("arbitrary"))?;
    let crs = definition(fields, &info);
    if crs.is_none() {
        let cause = format!("{}: its map info in {name:?} gives no known CRS; give one with ", fields.path.display());
        monitor.warn_of(WarningKind::Crs, message![cause, Setting::RasterCrs]);
    }
    crs
}

fn definition(fields: &Fields, info: &[&str]) -> Option<String> {
    let parameters = fields.list("projection info");
    let is_named = |name: &str| info.iter().chain(&parameters).any(|item| item.eq_ignore_ascii_case(name));
    let datum = DATUMS.iter().find(|(name, _)| is_named(name)).map(|(_, datum)| format!("+datum={datum}"));
    let name = info[0].to_lowercase();
    if name.starts_with("geographic") {
        return Some(format!("+proj=longlat {}", datum?));
    }
    let unit = match &*map_setting(fields, "units").unwrap_or("meters").to_lowercase() {
        "meters" => "m",
        "km" => "km",
        _ => return None,
    };
    if name == "utm" {
        let zone = info.get(7)?.parse::<u8>().ok().filter(|zone| (1..=60).contains(zone))?;
        let south = if info.get(8)?.eq_ignore_ascii_case("south") { " +south" } else { "" };
        return Some(format!("+proj=utm +zone={zone}{south} {} +units={unit}", datum?));
    }
    let (_, method, keys) = PROJECTIONS.iter().find(|(code, ..)| parameters.first() == Some(code))?;
    let numbers: Vec<f64> =
        parameters.get(1..3 + keys.len())?.iter().map(|text| parse_number(text)).collect::<Option<_>>()?;
    let earth = datum.unwrap_or_else(|| format!("+a={} +b={}", numbers[0], numbers[1]));
    let pole = if *method == "stere" { format!(" +lat_0={}", 90f64.copysign(numbers[2])) } else { String::new() };
    let terms: String = keys.iter().zip(&numbers[2..]).map(|(key, value)| format!(" +{key}={value}")).collect();
    Some(format!("+proj={method}{pole}{terms} {earth} +units={unit}"))
}
