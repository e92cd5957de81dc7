//! `.prj` files: WKT in any encoding, or ArcInfo's older keywords.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Kind, Parameters, projected, unsupported};
use super::system::Crs;
use super::terms::Ellipsoid;
use super::{datum, proj_string, registry, tables, wkt_write};

const US_FOOT: f64 = 1200.0 / 3937.0;

#[rustfmt::skip]
const SPHEROIDS: &[(&str, &str)] = &[
    ("WGS84", "WGS84"), ("WGS72", "WGS72"), ("GRS80", "GRS80"), ("GRS1980", "GRS80"), ("CLARKE1866", "clrk66"),
    ("CLARKE1880", "clrk80"), ("AIRY", "airy"), ("BESSEL", "bessel"), ("INT1909", "intl"),
    ("INTERNATIONAL1909", "intl"), ("KRASOVSKY", "krass"), ("AUSTRALIAN", "aust_SA"), ("SPHERE", "sphere"),
];

/// The definition in a `.prj` file, unless the file is blank.
pub(crate) fn from_prj(bytes: &[u8]) -> Option<String> {
    let encoding: &Encoding = match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    // A byte-order mark overrides the guess.
    let (text, ..) = encoding.decode(bytes);
    let text = text.trim_matches(|letter: char| letter.is_whitespace() || letter.is_control());
    // ArcGIS writes this identifier for "unknown coordinate system".
    if text.is_empty() || text.starts_with("{B286C06B-0879-11D2-AACA-00C04FA33C20}") {
        return None;
    }
    let upper = text.to_ascii_uppercase();
    let keywords = Keywords(&upper);
    match keywords.value("PROJECTION").filter(|_| !text.contains('[')) {
        Some("UNKNOWN") => None,
        Some(projection) => Some(wkt_write::write_or_describe(&keywords.crs(projection), ("ARCINFO", text))),
        None => Some(text.into()),
    }
}

/// Lines such as `ZONE 10`, then `PARAMETERS` and a number or an angle a line.
struct Keywords<'a>(&'a str);

impl Keywords<'_> {
    fn lines(&self) -> impl Iterator<Item = Vec<&str>> {
        let lines = self.0.split(['\n', '\r']).map(|line| line.split("/*").next().unwrap_or(""));
        lines.map(|line| line.split_whitespace().collect::<Vec<_>>()).filter(|words| !words.is_empty())
    }

    fn value(&self, keyword: &str) -> Option<&str> {
        self.lines().find(|words| words[0] == keyword)?.get(1).copied()
    }

    fn number(&self, keyword: &str) -> Option<f64> {
        self.value(keyword)?.parse().ok()
    }

    fn parameters(&self) -> Option<Vec<f64>> {
        let angle = |words: Vec<&str>| {
            let parts = words
                .iter()
                .zip([1.0, 60.0, 3600.0])
                .map(|(word, per_degree)| Some(word.parse::<f64>().ok()?.abs() / per_degree));
            Some(parts.sum::<Option<f64>>()? * if words[0].starts_with('-') { -1.0 } else { 1.0 })
        };
        self.lines().skip_while(|words| words[0] != "PARAMETERS").skip(1).map(angle).collect()
    }

    fn datum(&self) -> Option<Datum> {
        let name = self.value("DATUM").unwrap_or("");
        // Names such as EUR_M add a region to the military's code for the datum.
        let known = match name.split('_').next() {
            Some("NAR") => datum::datum(6269),
            Some("NAS") => datum::datum(6267),
            Some("EUR") => datum::datum(6230),
            Some("OGB") => datum::datum(6277),
            _ => datum::datum_named(name, None),
        };
        known.or_else(|| {
            let spheroid = self.value("SPHEROID").unwrap_or("CLARKE1866");
            let axes = self.lines().find(|words| words[0] == "PARAMETERS").and_then(|words| {
                Some(Ellipsoid::new(words.get(1)?.parse().ok()?, None, Some(words.get(2)?.parse().ok()?)))
            });
            let ellipsoid =
                axes.or_else(|| tables::ellipsoid(SPHEROIDS.iter().find(|known| known.0 == spheroid)?.1))?;
            Some(Datum::named(&[name], ellipsoid))
        })
    }

    fn crs(&self, projection: &str) -> Crs {
        let unit = match (projection, self.value("UNITS").unwrap_or("")) {
            ("GEOGRAPHIC", "DD" | "DEGREES" | "") | (_, "METERS" | "METER" | "") => Some(1.0),
            ("GEOGRAPHIC", "DS") => Some(1.0 / 3600.0),
            ("GEOGRAPHIC", _) => None,
            (_, "FEET") => Some(US_FOOT),
            _ => self.number("UNITS").filter(|per_metre| *per_metre > 0.0).map(f64::recip),
        };
        let crs = self.datum().zip(unit).and_then(|(mut datum, unit)| {
            let mut kind = self.kind(projection, &mut datum)?;
            if let Kind::Projected(projection) = &mut kind {
                for (keyword, parameter) in [("XSHIFT", Easting), ("YSHIFT", Northing)] {
                    let shift = self.number(keyword).unwrap_or(0.0) * unit;
                    projection.parameters.set(parameter, projection.parameters.get(parameter) + shift);
                }
            }
            Some(Crs { unit, ..Crs::new(datum, kind) })
        });
        let crs = crs.unwrap_or_else(|| Crs::unknown("its ArcInfo keywords are not understood"));
        Crs { name: format!("ArcInfo {projection}"), ..crs }
    }

    fn kind(&self, projection: &str, datum: &mut Datum) -> Option<Kind> {
        const CONIC: &[Parameter] = &[Parallel1, Parallel2, Longitude, Latitude, Easting, Northing];
        const CENTRED: &[Parameter] = &[Longitude, Latitude, Easting, Northing];
        const TRUE_SCALE: &[Parameter] = &[Longitude, Parallel1, Easting, Northing];
        let mut numbers = self.parameters()?;
        let (method, order) = match projection {
            "GEOGRAPHIC" => return Some(Kind::LonLat),
            "UTM" => {
                let zone = self.number("ZONE").filter(|zone| (1.0..=60.0).contains(&zone.abs()))?;
                return Some(proj_string::utm(zone.abs() as u32, zone < 0.0));
            }
            "STATEPLANE" | "STATE" => return state_plane(datum.known?.code, self.value("FIPSZONE")?.parse().ok()?),
            "ALBERS" => ("aea", CONIC),
            "LAMBERT" => ("lcc", CONIC),
            "TRANSVERSE" => ("tmerc", &[Scale, Longitude, Latitude, Easting, Northing][..]),
            "POLAR" => ("polar", TRUE_SCALE),
            "MERCATOR" => ("merc", TRUE_SCALE),
            "POLYCONIC" => ("poly", CENTRED),
            "LAMBERT_AZIMUTHAL" => {
                if numbers.len() > CENTRED.len() {
                    let radius = Some(numbers.remove(0)).filter(|radius| *radius > 0.0);
                    *datum = Datum::unnamed(Ellipsoid::sphere(radius.unwrap_or(6_370_997.0)));
                }
                ("laea", CENTRED)
            }
            _ => return Some(unsupported(projection)),
        };
        let mut values = Parameters::default();
        order.iter().zip(&numbers).for_each(|(&parameter, &value)| values.set(parameter, value));
        (numbers.len() == order.len()).then(|| projected(method, values))
    }
}

/// EPSG numbers a zone's projection after its FIPS code, except where it has since corrected the zone.
fn state_plane(datum: u32, zone: u32) -> Option<Kind> {
    const NAD27: u32 = 6267;
    const NAD83: u32 = 6269;
    const NAD83_HARN: u32 = 6152;
    let corrected = match (datum, zone) {
        (NAD27, 407) => 26799,
        (NAD27, 2111) => 6966,
        (NAD27, 2112) => 6201,
        (NAD27, 2113) => 6202,
        (NAD27, 3104) => 4456,
        (NAD27, 3702) => 4455,
        (NAD27, 4100) => 2204,
        (NAD83 | NAD83_HARN, 1601) => 2205,
        (NAD27, ..5100) => return registry::projection(10_000 + zone),
        (NAD83 | NAD83_HARN, ..=5200) => return registry::projection(10_030 + zone),
        _ => return None,
    };
    Some(registry::crs(corrected)?.kind)
}
