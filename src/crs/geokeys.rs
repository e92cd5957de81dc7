//! GeoTIFF's keys, in and out.

use std::collections::BTreeMap;

use super::datum::Datum;
use super::projection::Parameter::{self, *};
use super::projection::{Form, Kind, Parameters, SOUTH_ORIENTED, projected_as, unsupported};
use super::system::{Crs, LAST_EPSG_CODE};
use super::terms::{Axes, Ellipsoid, UNNAMED, helmert_from, in_degrees, same_unit};
use super::wkt_tree::WktNode;
use super::{code, compare, datum, parse, registry, tables, to_wkt, wkt_write};

const MODEL: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const CITATION: u16 = 1026;
const GEOGRAPHIC: u16 = 2048;
const GEOGRAPHIC_CITATION: u16 = 2049;
const DATUM: u16 = 2050;
const MERIDIAN: u16 = 2051;
const ANGLE_UNIT: u16 = 2054;
const ANGLE_UNIT_SIZE: u16 = 2055;
const ELLIPSOID: u16 = 2056;
const SEMI_MAJOR: u16 = 2057;
const SEMI_MINOR: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const MERIDIAN_LONGITUDE: u16 = 2061;
const TO_WGS84: u16 = 2062;
const PROJECTED: u16 = 3072;
const PROJECTED_CITATION: u16 = 3073;
const PROJECTION: u16 = 3074;
const METHOD: u16 = 3075;
const LENGTH_UNIT: u16 = 3076;
const LENGTH_UNIT_SIZE: u16 = 3077;
const VERTICAL: u16 = 4096;

const PROJECTED_MODEL: u16 = 1;
const GEOGRAPHIC_MODEL: u16 = 2;
const GEOCENTRIC_MODEL: u16 = 3;
const PIXEL_IS_AREA: u16 = 1;
const USER_DEFINED: u16 = 32767;
const DOUBLES_TAG: u16 = 34736;
const ASCII_TAG: u16 = 34737;
const PE_STRING: &str = "ESRI PE String = ";
/// The WKT extension that keeps keys which could not be converted, so that they can be written back.
const KEPT_KEYS: &str = "GEOKEYS";
/// Keys may share their values, so each is cut short to keep the sum small.
const MAX_DOUBLES_IN_KEY: usize = 7;

/// The keys under which writers put each parameter.
const PARAMETER_KEYS: [(Parameter, &[u16]); 9] = [
    (Latitude, &[3081, 3085, 3089]),
    (Longitude, &[3095, 3080, 3084, 3088]),
    (Parallel1, &[3078]),
    (Parallel2, &[3079]),
    (Scale, &[3092, 3093]),
    (Easting, &[3082, 3086, 3090]),
    (Northing, &[3083, 3087, 3091]),
    (Azimuth, &[3094]),
    (Rotation, &[3096]),
];

/// The raw TIFF tags 34735, 34736 and 34737.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct GeoKeys {
    pub directory: Vec<u16>,
    pub doubles: Vec<f64>,
    pub ascii: String,
}

#[derive(Default)]
struct Keys {
    shorts: BTreeMap<u16, u16>,
    doubles: BTreeMap<u16, Vec<f64>>,
    texts: BTreeMap<u16, String>,
}

impl Keys {
    fn unpack(raw: &GeoKeys) -> Self {
        let mut keys = Self::default();
        let count = raw.directory.get(3).map_or(0, |&count| count.into());
        for &[key, tag, length, value] in raw.directory.as_chunks().0.iter().skip(1).take(count) {
            let start = usize::from(value);
            let length = usize::from(length);
            match tag {
                0 if key != RASTER_TYPE => _ = keys.shorts.insert(key, value),
                DOUBLES_TAG => {
                    // A value that the file has lost must not pass for a default.
                    let values = raw.doubles.get(start..start + length.min(MAX_DOUBLES_IN_KEY));
                    keys.doubles.insert(key, values.unwrap_or(&[f64::NAN]).to_vec());
                }
                ASCII_TAG if matches!(key, CITATION | GEOGRAPHIC_CITATION | PROJECTED_CITATION) => {
                    let rest = raw.ascii.as_bytes().get(start..).unwrap_or_default();
                    let text = String::from_utf8_lossy(&rest[..length.min(rest.len())]);
                    keys.texts.insert(key, text.trim_end_matches(['|', '\0']).into());
                }
                _ => {}
            }
        }
        keys
    }

    fn pack(mut self) -> Option<GeoKeys> {
        self.shorts.insert(RASTER_TYPE, PIXEL_IS_AREA);
        let mut raw = GeoKeys::default();
        let mut entries: Vec<[u16; 4]> = self.shorts.iter().map(|(&key, &value)| [key, 0, 1, value]).collect();
        for (key, values) in self.doubles {
            entries.push([key, DOUBLES_TAG, values.len().try_into().ok()?, raw.doubles.len().try_into().ok()?]);
            raw.doubles.extend(values);
        }
        for (key, text) in self.texts {
            let text: String =
                text.chars().map(|letter| if letter.is_ascii() && letter != '\0' { letter } else { '?' }).collect();
            entries.push([key, ASCII_TAG, (text.len() + 1).try_into().ok()?, raw.ascii.len().try_into().ok()?]);
            raw.ascii += &(text + "|");
        }
        entries.sort_unstable();
        // GDAL heeds a vertical CRS only from GeoTIFF 1.1 on.
        raw.directory = vec![1, 1, self.shorts.contains_key(&VERTICAL).into(), entries.len().try_into().ok()?];
        raw.directory.extend(entries.as_flattened());
        Some(raw)
    }

    /// A key's value, unless that is "undefined" or "user-defined".
    fn code(&self, key: u16) -> Option<u16> {
        self.shorts.get(&key).copied().filter(|code| !matches!(*code, 0 | USER_DEFINED))
    }

    fn double(&self, key: u16) -> Option<f64> {
        self.doubles.get(&key)?.first().copied()
    }

    fn text(&self, key: u16) -> &str {
        self.texts.get(&key).map_or("", String::as_str)
    }

    /// One field of a citation such as `GCS Name = x|Datum = y`.
    fn cited(&self, field: &str) -> &str {
        self.text(GEOGRAPHIC_CITATION).split('|').find_map(|part| part.strip_prefix(field)).unwrap_or("")
    }

    fn coded_unit(&self, key: u16) -> Option<f64> {
        tables::unit(&self.code(key)?.to_string())
    }

    fn angle_unit(&self) -> Option<f64> {
        self.coded_unit(ANGLE_UNIT)
            .or(self.double(ANGLE_UNIT_SIZE).map(|radians| in_degrees(Some(radians))))
            .filter(|size| *size > 0.0)
    }

    fn length_unit(&self) -> Option<f64> {
        self.coded_unit(LENGTH_UNIT).or(self.double(LENGTH_UNIT_SIZE)).filter(|size| *size > 0.0)
    }

    /// ERDAS Imagine gives the code of a system in metres, and the true unit only in its citation.
    fn imagine_unit(&self) -> Option<f64> {
        let citations = [CITATION, PROJECTED_CITATION].map(|key| self.text(key));
        let mut lines = citations.into_iter().filter(|text| text.starts_with("IMAGINE GeoTIFF")).flat_map(str::lines);
        match lines.find_map(|line| line.strip_prefix("Units = "))?.trim().to_lowercase().as_str() {
            "feet" | "foot" | "us_survey_feet" | "us_survey_foot" => tables::unit("9003"),
            "international_feet" | "international_foot" => tables::unit("9002"),
            _ => None,
        }
    }

    /// As in GDAL, the code of a geographic system overrides the base of the projected one beside it.
    fn on_stated_datum(&self, projected: Crs) -> Crs {
        let stated = self.code(GEOGRAPHIC).and_then(|code| registry::crs(code.into()));
        match stated.filter(|base| matches!(base.kind, Kind::LonLat) && projected.projection().is_some()) {
            // The web's Mercator stands on WGS 84, whatever its writer took its sphere for.
            Some(base) if !compare::same_datum(&base.datum, &projected.datum) && projected.code != Some(3857) => {
                Crs { datum: base.datum, code: None, name: UNNAMED.into(), ..projected }
            }
            _ => projected,
        }
    }

    fn geographic(&self) -> Crs {
        let coded = self.code(GEOGRAPHIC).and_then(|code| registry::crs(code.into()));
        let mut crs = coded.filter(|crs| matches!(crs.kind, Kind::LonLat)).unwrap_or_else(|| {
            let unit = self.angle_unit().unwrap_or(1.0);
            let name = Some(self.cited("GCS Name = ")).filter(|name| !name.is_empty()).unwrap_or(UNNAMED);
            Crs { name: name.into(), unit, ..Crs::new(self.datum(unit), Kind::LonLat) }
        });
        crs.datum.to_wgs84 = self.doubles.get(&TO_WGS84).and_then(|terms| helmert_from(terms));
        crs
    }

    fn datum(&self, degrees: f64) -> Datum {
        let stated = self
            .double(SEMI_MAJOR)
            .map(|a| Ellipsoid::new(a, self.double(INVERSE_FLATTENING), self.double(SEMI_MINOR)));
        let ellipsoid = stated.or_else(|| tables::ellipsoid(self.code(ELLIPSOID)?));
        let names = [self.cited("Datum = "), self.cited("GCS Name = "), self.text(GEOGRAPHIC_CITATION)];
        let coded = self.code(DATUM).and_then(|code| datum::datum(code.into()));
        let mut datum = coded.unwrap_or_else(|| match ellipsoid {
            Some(ellipsoid) => Datum::named(&names, ellipsoid),
            None => (names.iter().find_map(|name| datum::datum_named(name, None)))
                .unwrap_or_else(|| Datum::unnamed(Ellipsoid::WGS84)),
        });
        let coded = self.code(MERIDIAN).and_then(|code| tables::prime_meridian(&code.to_string()));
        let named = tables::prime_meridian(self.cited("Primem = ")).filter(|longitude| *longitude != 0.0);
        let stated = self.double(MERIDIAN_LONGITUDE).map(|longitude| longitude * degrees);
        datum.prime_meridian = coded.or(named).or(stated).unwrap_or(datum.prime_meridian);
        datum
    }

    fn user_projected(&self) -> Crs {
        let base = self.geographic();
        let degrees = self.angle_unit().unwrap_or(base.unit);
        let mut crs = Crs::new(base.datum, Kind::LonLat);
        crs.unit = self.length_unit().unwrap_or(1.0);
        let name = [CITATION, PROJECTED_CITATION].map(|key| self.text(key)).into_iter().find(|name| !name.is_empty());
        crs.name = name.unwrap_or(UNNAMED).trim_start_matches("PCS Name = ").split('|').next().unwrap_or("").into();
        let coded = self.code(PROJECTION).and_then(registry::projection);
        crs.kind = coded.unwrap_or_else(|| match self.code(METHOD).map(|code| Form::of_geotiff(code).ok_or(code)) {
            Some(Ok(form)) => {
                if form.wkt1_name() == SOUTH_ORIENTED {
                    crs.axes = Axes::WestSouth;
                }
                projected_as(form, self.parameters(form, crs.unit, degrees))
            }
            Some(Err(code)) => unsupported(&format!("with the GeoTIFF code {code}")),
            None => Kind::UnknownPlane("its GeoKeys give no known projection".into()),
        });
        crs.with_web_mercator_resolved()
    }

    fn parameters(&self, form: &Form, metres: f64, degrees: f64) -> Parameters {
        let mut values = Parameters::default();
        for (parameter, keys) in PARAMETER_KEYS {
            let own_key = form.slots.iter().find(|slot| slot.0 == parameter).map(|slot| slot.2);
            if let Some(value) = own_key.iter().chain(keys).find_map(|&key| self.double(key)) {
                values.set(parameter, value * parameter.unit(metres, degrees));
            }
        }
        values
    }

    fn crs(&self) -> Option<Crs> {
        let model = self.code(MODEL);
        if let Some(code) =
            self.code(PROJECTED).filter(|_| model != Some(GEOGRAPHIC_MODEL) || self.code(GEOGRAPHIC).is_none())
        {
            let crs = self.on_stated_datum(code::of(code.into()));
            if !crs.is_understood() && self.code(METHOD).is_some() {
                return Some(self.user_projected());
            }
            // State plane files often pair the code of a zone in metres with a unit of feet.
            return Some(
                match self
                    .length_unit()
                    .or(self.imagine_unit())
                    .filter(|unit| crs.projection().is_some() && !same_unit(*unit, crs.unit))
                {
                    Some(unit) => Crs { unit, code: None, ..crs },
                    None => crs,
                },
            );
        }
        let has_projection = self.code(METHOD).or(self.code(PROJECTION)).is_some();
        let has_datum = [GEOGRAPHIC, DATUM, ELLIPSOID].iter().any(|&key| self.code(key).is_some())
            || self.double(SEMI_MAJOR).is_some();
        match model {
            Some(GEOCENTRIC_MODEL) => Some(Crs::unknown("its coordinates are geocentric")),
            Some(PROJECTED_MODEL) | None if has_projection => Some(self.user_projected()),
            Some(PROJECTED_MODEL) => (has_datum || !self.texts.is_empty()).then(|| self.user_projected()),
            _ if model == Some(GEOGRAPHIC_MODEL) || (has_datum && self.length_unit().is_none()) => {
                let unknown_code =
                    self.code(GEOGRAPHIC).map(|code| code::of(code.into())).filter(|crs| !crs.is_understood());
                Some(unknown_code.unwrap_or_else(|| self.geographic()))
            }
            _ => ((has_datum || !self.text(CITATION).is_empty()) && self.length_unit().is_some())
                .then(|| self.user_projected()),
        }
    }

    fn set_unit(&mut self, kind: &str, key: u16, size: f64) {
        let code = tables::unit_of_size(kind, size).map(|(code, _)| code);
        self.shorts.insert(key, code.unwrap_or(USER_DEFINED));
        if code.is_none() {
            self.doubles.insert(key + 1, vec![if kind == "angle" { size.to_radians() } else { size }]);
        }
    }

    fn set_datum(&mut self, datum: &Datum, degrees: f64) {
        let known = datum.known.filter(|known| known.prime_meridian == datum.prime_meridian);
        let geographic = known.and_then(|known| registry::crs(known.geographic_code)).filter(|crs| crs.unit == degrees);
        let geographic = geographic.and_then(|crs| short_code(crs.code));
        self.shorts.insert(GEOGRAPHIC, geographic.unwrap_or(USER_DEFINED));
        self.set_unit("angle", ANGLE_UNIT, degrees);
        self.doubles.extend(datum.to_wgs84.map(|terms| (TO_WGS84, terms.to_vec())));
        if geographic.is_some() {
            return;
        }
        let Ellipsoid { semi_major, inverse_flattening } = datum.ellipsoid;
        let meridian = tables::prime_meridian_name(datum.prime_meridian).unwrap_or(UNNAMED);
        let name = datum.name.replace('|', " ");
        let citation = format!("GCS Name = {UNNAMED}|Datum = {name}|Ellipsoid = {UNNAMED}|Primem = {meridian}|");
        self.texts.insert(GEOGRAPHIC_CITATION, citation);
        self.shorts.insert(DATUM, short_code(known.map(|known| known.code)).unwrap_or(USER_DEFINED));
        self.shorts.insert(ELLIPSOID, USER_DEFINED);
        let second = if datum.ellipsoid.is_sphere() {
            (SEMI_MINOR, semi_major)
        } else {
            (INVERSE_FLATTENING, inverse_flattening)
        };
        let numbers = [(SEMI_MAJOR, semi_major), second, (MERIDIAN_LONGITUDE, datum.prime_meridian / degrees)];
        self.doubles.extend(numbers.map(|(key, value)| (key, vec![value])));
    }

    /// `None` if GeoTIFF has no keys for this CRS.
    fn of(crs: &Crs) -> Option<Self> {
        let mut keys = Self::default();
        let is_geographic = matches!(crs.kind, Kind::LonLat);
        keys.shorts.insert(MODEL, if is_geographic { GEOGRAPHIC_MODEL } else { PROJECTED_MODEL });
        keys.shorts.extend(short_code(crs.vertical_code).map(|code| (VERTICAL, code)));
        // A code that is newer than a reader's tables would tell it nothing, so such a CRS is spelled out.
        let code = compare::identify(crs).filter(|&code| registry::crs(code).is_some() || !crs.is_understood());
        if let Some(code) = short_code(code) {
            keys.shorts.insert(if is_geographic { GEOGRAPHIC } else { PROJECTED }, code);
        } else if is_geographic && crs.axes == Axes::EastNorth {
            keys.set_datum(&crs.datum, crs.unit);
        } else {
            let projection = crs.projection()?;
            let form = projection.form(crs.axes).filter(|form| form.geotiff != 0)?;
            if crs.axes != Axes::EastNorth && form.wkt1_name() != SOUTH_ORIENTED {
                return None;
            }
            keys.set_datum(&crs.datum, 1.0);
            keys.set_unit("length", LENGTH_UNIT, crs.unit);
            keys.texts.insert(CITATION, crs.name.clone());
            keys.shorts.extend([(PROJECTED, USER_DEFINED), (PROJECTION, USER_DEFINED), (METHOD, form.geotiff)]);
            for &(parameter, _, key) in form.slots.iter().chain(&[(Easting, "", 3082), (Northing, "", 3083)]) {
                let unit = parameter.unit(crs.unit, 1.0);
                keys.doubles.insert(key, vec![projection.parameters.get(parameter) / unit]);
            }
        }
        Some(keys)
    }
}

fn short_code(code: Option<u32>) -> Option<u16> {
    code.filter(|code| *code <= LAST_EPSG_CODE)?.try_into().ok()
}

/// The CRS that a GeoTIFF's keys name, if they name one.
pub(crate) fn from_geokeys(raw: &GeoKeys) -> Option<String> {
    let keys = Keys::unpack(raw);
    let crs = keys.crs();
    // Esri's own text says more than the user-defined keys beside it, which may give only its geographic base.
    if let Some((_, wkt)) = keys.texts.values().find_map(|text| text.split_once(PE_STRING)) {
        let is_converted = crs.as_ref().is_some_and(|crs| crs.projection().is_some());
        let is_coded = is_converted && keys.code(PROJECTED).is_some();
        if !is_converted || (!is_coded && parse(wkt).is_ok_and(|crs| crs.is_understood())) {
            return Some(wkt.into());
        }
    }
    if let Some(code) = crs.as_ref().filter(|crs| crs.datum.to_wgs84.is_none()).and_then(|crs| crs.code) {
        let is_version_1_1 = raw.directory.get(2).is_some_and(|minor| *minor >= 1);
        // Heights on the ellipsoid are marked by a geographic code, and make no compound CRS.
        let vertical = keys.code(VERTICAL).filter(|code| is_version_1_1 && registry::crs((*code).into()).is_none());
        return Some(format!("EPSG:{code}{}", vertical.map(|code| format!("+{code}")).unwrap_or_default()));
    }
    let kept = serde_json::json!([keys.shorts, keys.doubles, keys.texts]).to_string();
    Some(wkt_write::write_or_describe(&crs?, (KEPT_KEYS, &kept)))
}

/// The keys of a CRS, for a raster whose cells are areas.
pub(crate) fn to_geokeys(definition: &str) -> Option<GeoKeys> {
    if let Some(kept) = WktNode::parse(definition).ok().as_ref().and_then(|node| node.extension(KEPT_KEYS)) {
        let (shorts, doubles, texts) = serde_json::from_str(kept).ok()?;
        return Keys { shorts, doubles, texts }.pack();
    }
    let as_pe_string = || {
        let texts = [(PROJECTED_CITATION, format!("{PE_STRING}{}", to_wkt(definition)?))].into();
        Some(Keys { shorts: [(MODEL, USER_DEFINED)].into(), texts, ..Keys::default() })
    };
    Keys::of(&parse(definition).ok()?).or_else(as_pe_string)?.pack()
}
