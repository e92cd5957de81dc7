//! PROJ strings, in and out.

use std::fmt::Write;

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Kind, Parameters, Projection, ROTATED_POLE, projected};
use super::system::Crs;
use super::terms::{Axes, Ellipsoid, helmert_from};
use super::{datum, tables};

#[rustfmt::skip]
const PARAMETERS: &[(&str, Parameter)] = &[
    ("lat_0", Latitude), ("lon_0", Longitude), ("lat_1", Parallel1), ("lat_2", Parallel2), ("k_0", Scale),
    ("x_0", Easting), ("y_0", Northing), ("alpha", Azimuth), ("gamma", Rotation), ("h", Height),
    ("lonc", Longitude), ("lat_ts", Parallel1), ("k", Scale), ("h_0", Height),
    ("o_lat_p", Parallel1), ("o_lon_p", Rotation),
];

#[rustfmt::skip]
const DATUMS: &[(&str, u32)] = &[
    ("WGS84", 6326), ("NAD83", 6269), ("NAD27", 6267), ("GGRS87", 6121), ("potsdam", 6314), ("carthage", 6223),
    ("hermannskogel", 6312), ("ire65", 6299), ("nzgd49", 6272), ("OSGB36", 6277),
];

/// Keys that do not move a point on the map.
const HARMLESS: &[&str] = &[
    "no_defs",
    "type",
    "wktext",
    "over",
    "lon_wrap",
    "vunits",
    "vto_meter",
    "geoidgrids",
    "geoid_crs",
    "title",
    "approx",
    "algo",
];

/// The keys not yet used, so that none is passed over in silence.
struct Keys<'a>(Vec<(&'a str, &'a str)>);

impl<'a> Keys<'a> {
    fn take(&mut self, key: &str) -> Option<&'a str> {
        let value = self.0.iter().find(|pair| pair.0 == key)?.1;
        self.0.retain(|pair| pair.0 != key);
        Some(value)
    }

    fn parsed<T>(&mut self, key: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>, String> {
        self.take(key).map(|value| parse(value).ok_or_else(|| format!("+{key}={value} is not understood"))).transpose()
    }

    fn number(&mut self, key: &str) -> Result<Option<f64>, String> {
        self.parsed(key, number)
    }
}

/// A plain number, a fraction, or an angle such as `17d40'W` or `0.5r`.
fn number(text: &str) -> Option<f64> {
    let value = if let Ok(value) = text.parse() {
        value
    } else if let Some((above, below)) = text.split_once('/') {
        above.parse::<f64>().ok()? / below.parse::<f64>().ok()?
    } else if let Some(radians) = text.strip_suffix(['r', 'R']) {
        radians.parse::<f64>().ok()?.to_degrees()
    } else {
        let is_negative = text.starts_with('-') != text.ends_with(['W', 'w', 'S', 's']);
        let digits = text.trim_start_matches('-').trim_end_matches(|letter| "NSEWnsew".contains(letter));
        let mut parts = digits.split_terminator(['d', 'D', '°', '\'', '"']).map(|part| part.parse::<f64>().ok());
        let degrees = parts.next()?? + parts.next().unwrap_or(Some(0.0))? / 60.0;
        (degrees + parts.next().unwrap_or(Some(0.0))? / 3600.0) * if is_negative { -1.0 } else { 1.0 }
    };
    Some(value).filter(|value: &f64| value.is_finite())
}

/// `coded` looks up what `+init` names.
pub(super) fn parse(text: &str, coded: fn(&str) -> Option<Crs>) -> Result<Crs, String> {
    let text = text.split('=').map(str::trim).collect::<Vec<_>>().join("=");
    let words = text.split_whitespace().map(|word| word.trim_start_matches('+'));
    let mut keys = Keys(words.map(|word| word.split_once('=').unwrap_or((word, ""))).collect());
    keys.0.retain(|(key, _)| !key.is_empty() && !HARMLESS.contains(key));
    let mut crs = if let Some(crs) = keys.parsed("init", coded)? {
        with_overrides(crs, &mut keys)?
    } else {
        let method = keys.take("proj").filter(|method| !method.is_empty()).ok_or("it has no +proj")?;
        let mut crs = Crs::new(datum(&mut keys)?, kind(method, &mut keys)?);
        let unit = unit(&mut keys)?;
        if !matches!(crs.kind, Kind::LonLat) && method != "ob_tran" {
            crs.unit = unit.unwrap_or(1.0);
        }
        crs
    };
    if let Some(axes) = keys.parsed("axis", |axis| Axes::from_initials(axis.get(..2)?))? {
        crs.axes = axes;
    }
    if keys.take("czech").is_some() {
        crs.axes = Axes::WestSouth;
    }
    if let Some((key, _)) = keys.0.first().filter(|_| crs.is_understood()) {
        crs = Crs::unknown(format!("+{key} is not supported there"));
    }
    Ok(crs.with_web_mercator_resolved())
}

/// What commonly follows `+init=epsg:n`: the code's own definition spelled out, or another unit or shift.
fn with_overrides(coded: Crs, keys: &mut Keys) -> Result<Crs, String> {
    let mut crs = coded.clone();
    if let Some(method) = keys.take("proj") {
        crs.kind = kind(method, keys)?;
    }
    let stated = datum(keys)?;
    if stated.known.is_some() {
        crs.datum = stated;
    } else {
        crs.datum.to_wgs84 = stated.to_wgs84;
    }
    if let Some(unit) = unit(keys)?.filter(|_| !matches!(crs.kind, Kind::LonLat)) {
        crs.unit = unit;
    }
    Ok(crs)
}

fn unit(keys: &mut Keys) -> Result<Option<f64>, String> {
    let named = keys.parsed("units", |name| match name {
        "degree" | "degrees" | "meter" | "meters" | "metre" | "metres" => Some(1.0),
        _ => tables::unit(name),
    })?;
    Ok(keys.parsed("to_meter", |size| number(size).filter(|size| *size > 0.0))?.or(named))
}

fn datum(keys: &mut Keys) -> Result<Datum, String> {
    let by_name = |name: &str| datum::datum(DATUMS.iter().find(|known| known.0.eq_ignore_ascii_case(name))?.1);
    let named = keys.parsed("datum", by_name)?;
    let base = keys.parsed("ellps", |name| tables::ellipsoid(name))?.or(named.as_ref().map(|datum| datum.ellipsoid));
    let radius = keys.number("R")?;
    let semi_major = keys.number("a")?;
    let semi_minor = keys.number("b")?;
    let mut flattening = keys.number("es")?.map(|squared| 1.0 - (1.0 - squared).sqrt());
    // `+f=0` after an ellipsoid picks the orthographic projection's spherical formulas: see `kind`.
    if semi_major.is_some() {
        flattening = keys.number("f")?.or(flattening);
    }
    let inverse_flattening = keys.number("rf")?.or(flattening.map(f64::recip));
    let ellipsoid = match (radius, semi_major.or(base.map(|base| base.semi_major))) {
        (Some(radius), _) => Ellipsoid::sphere(radius),
        (None, Some(semi_major)) => {
            let inherited = base.filter(|_| semi_minor.is_none()).map(|base| base.inverse_flattening);
            Ellipsoid::new(semi_major, inverse_flattening.or(inherited), semi_minor)
        }
        (None, None) => Ellipsoid::WGS84,
    };
    let mut datum = named.filter(|named| named.ellipsoid.matches(ellipsoid)).unwrap_or(Datum::unnamed(ellipsoid));
    datum.prime_meridian = keys.parsed("pm", |pm| number(pm).or_else(|| tables::prime_meridian(pm)))?.unwrap_or(0.0);
    let terms = |list: &str| helmert_from(&list.split(',').map(number).collect::<Option<Vec<_>>>()?);
    datum.to_wgs84 = keys.parsed("towgs84", terms)?;
    if let Some(grids) = keys.take("nadgrids").filter(|grids| *grids != "@null" && datum.known.is_none()) {
        datum.name = format!("of the grid {grids}");
    }
    Ok(datum)
}

fn kind(name: &str, keys: &mut Keys) -> Result<Kind, String> {
    let is_lon_lat = |name: &str| matches!(name, "longlat" | "latlong" | "lonlat" | "latlon");
    let mut values = Parameters::default();
    for &(key, parameter) in PARAMETERS {
        // `lat_ts` and `lat_1` share a place, and each method heeds only one of them.
        let is_idle = matches!(key, "lat_ts" | "lat_1") && (key == "lat_ts") != has_true_scale(name);
        if let Some(value) = keys.number(key)?.filter(|_| !is_idle) {
            values.set(parameter, value);
        }
    }
    let is_south = keys.take("south").is_some();
    let mut method = match name {
        _ if is_lon_lat(name) && values.get(Longitude) == 0.0 => return Ok(Kind::LonLat),
        "geocent" | "cart" | "pipeline" => return Ok(Kind::Unknown(format!("+proj={name} is not a map's CRS"))),
        "ob_tran" if keys.take("o_proj").is_some_and(is_lon_lat) => ROTATED_POLE,
        "utm" => {
            let zone = keys.parsed("zone", |zone| zone.parse().ok().filter(|zone| (1..=60).contains(zone)))?;
            return Ok(utm(zone.ok_or("+proj=utm needs a +zone")?, is_south));
        }
        "ups" => {
            values.set(Latitude, if is_south { -90.0 } else { 90.0 });
            values.set(Scale, 0.994);
            values.set(Easting, 2e6);
            values.set(Northing, 2e6);
            "stere"
        }
        "nzmg" if values.given(Latitude).is_none() => {
            for (parameter, value) in
                [(Latitude, -41.0), (Longitude, 173.0), (Easting, 2.51e6), (Northing, 6_023_150.0)]
            {
                values.set(parameter, value);
            }
            name
        }
        "lcc" => {
            values.set(Latitude, values.get(Latitude));
            name
        }
        "etmerc" => "tmerc",
        _ => name,
    }
    .to_string();
    if keys.take("no_off").or(keys.take("no_uoff")).is_some() {
        method += " +no_uoff";
    }
    for flag in ["R_A", "guam", "hyperbolic"] {
        if keys.take(flag).is_some() {
            let _ = write!(method, " +{flag}");
        }
    }
    for (key, usual) in [("sweep", "y"), ("f", "")] {
        if let Some(value) = keys.take(key).filter(|value| *value != usual) {
            let _ = write!(method, " +{key}={value}");
        }
    }
    Ok(projected(&method, values))
}

pub(super) fn utm(zone: u32, is_south: bool) -> Kind {
    let mut values = Parameters::default();
    values.set(Longitude, f64::from(zone) * 6.0 - 183.0);
    values.set(Scale, 0.9996);
    values.set(Easting, 500_000.0);
    values.set(Northing, if is_south { 1e7 } else { 0.0 });
    projected("tmerc", values)
}

fn has_true_scale(family: &str) -> bool {
    matches!(family, "merc" | "webmerc" | "stere" | "polar" | "cea" | "eqc")
}

/// `+proj` and the parameters of a projection.
pub(super) fn write_projection(projection: &Projection) -> String {
    let family = projection.family();
    let values = &projection.parameters;
    let is_swiss = projection.method() == "omerc" && values.get(Azimuth) == 90.0 && values.get(Rotation) == 90.0;
    let mut text = match family {
        "polar" => format!("+proj=stere +lat_0={}", 90f64.copysign(values.get(Parallel1))),
        "lcc" if values.given(Parallel1).is_none() => format!("+proj=lcc +lat_1={}", values.get(Latitude)),
        _ if is_swiss => "+proj=somerc".into(),
        _ => format!("+proj={}", projection.method()),
    };
    for &(usual, parameter) in &PARAMETERS[..Parameter::ALL.len()] {
        let key = match (parameter, family) {
            (Parallel1, _) if has_true_scale(family) => "lat_ts",
            (Longitude, "omerc") if !is_swiss => "lonc",
            (Height, "col_urban") => "h_0",
            _ => usual,
        };
        if let Some(value) = values.given(parameter) {
            let _ = write!(text, " +{key}={value}");
        }
    }
    text
}

pub(super) fn write_ellipsoid(ellipsoid: Ellipsoid) -> String {
    let Ellipsoid { semi_major, inverse_flattening } = ellipsoid;
    if ellipsoid.is_sphere() { format!("+R={semi_major}") } else { format!("+a={semi_major} +rf={inverse_flattening}") }
}
