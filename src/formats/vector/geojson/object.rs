//! One GeoJSON object, with its members in any order.

use std::borrow::Cow;
use std::fmt;

use geo_types::Coord;
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::super::geometry::{Coords, Kind, Parsed, assemble, collection, too_deep};

/// A feature, a geometry, or a collection without its features.
#[derive(Default)]
pub(super) struct Object<'a> {
    pub type_name: Option<Cow<'a, str>>,
    pub id: Value,
    pub crs: Value,
    pub properties: Vec<(Cow<'a, str>, Value)>,
    has_members: bool,
    has_attributes: bool,
    has_place: bool,
    /// The outer `None` is an absent member, and the inner a null.
    geometry: Option<Option<Box<Object<'a>>>>,
    geometries: Option<Vec<Option<Object<'a>>>>,
    coordinates: Option<Coords>,
}

impl<'a> Object<'a> {
    /// Parses `text`. What other writers allow and `serde_json` does not, such as Python's `NaN`, is mended in `spare`.
    pub fn parse(text: &'a [u8], spare: &'a mut Vec<u8>) -> Result<Self, String> {
        let is_rounded =
            |value: &Value| value.is_f64() && value.as_f64().is_some_and(|number| number.abs() >= i64::MAX as f64);
        match serde_json::from_slice::<Self>(text) {
            Ok(object) if !is_rounded(&object.id) && !object.properties.iter().any(|(_, value)| is_rounded(value)) => {
                Ok(object)
            }
            _ => parse_mended(text, spare),
        }
    }

    /// The other kind of JSON that this is a feature of.
    pub fn foreign_format(&self) -> Option<&'static str> {
        if self.is("Topology") {
            Some("TopoJSON")
        } else if self.has_attributes && self.type_name.is_none() && self.properties.is_empty() {
            Some("Esri JSON")
        } else if self.has_place && !matches!(self.geometry, Some(Some(_))) {
            Some("JSON-FG")
        } else {
            None
        }
    }

    /// Takes a member whose name is in lower case.
    fn set<D: Deserializer<'a>>(&mut self, name: &str, value: D) -> Result<(), D::Error> {
        match name {
            "type" => self.type_name = Some(Text::deserialize(value)?.0),
            "id" => self.id = Value::deserialize(value)?,
            "crs" => self.crs = Value::deserialize(value)?,
            "properties" => self.properties = Properties::deserialize(value)?.0,
            "geometry" => self.geometry = Some(Option::deserialize(value)?),
            "geometries" => self.geometries = Some(Vec::deserialize(value)?),
            "coordinates" => {
                self.coordinates = Some(match Nested::deserialize(value)? {
                    Nested::List(coords) => coords,
                    Nested::Number(number) if number.is_nan() => Coords::EMPTY,
                    Nested::Number(_) => return Err(de::Error::custom("the coordinates are not a list")),
                });
            }
            "place" => self.has_place = Value::deserialize(value)?.get("type").is_some(),
            _ => {
                self.has_attributes |= name == "attributes";
                IgnoredAny::deserialize(value)?;
            }
        }
        Ok(())
    }

    fn lacks(&self, name: &str) -> bool {
        match name {
            "type" => self.type_name.is_none(),
            "id" => self.id.is_null(),
            "crs" => self.crs.is_null(),
            "properties" => self.properties.is_empty(),
            "geometry" => self.geometry.is_none(),
            "geometries" => self.geometries.is_none(),
            "coordinates" => self.coordinates.is_none(),
            _ => false,
        }
    }

    pub fn is(&self, type_name: &str) -> bool {
        self.type_name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(type_name))
    }

    /// A feature's geometry, or the geometry that this is.
    pub fn into_geometry(self) -> Parsed {
        if self.is("Feature") || (self.type_name.is_none() && self.geometry.is_some()) {
            return self
                .geometry
                .flatten()
                .filter(|geometry| geometry.has_members)
                .map_or(Ok(None), |geometry| geometry.shape(0));
        }
        self.shape(0)
    }

    fn shape(self, depth: usize) -> Parsed {
        match Kind::from_name(self.type_name.as_ref().ok_or("not GeoJSON: an object has no \"type\"")?)? {
            Kind::Collection => {
                let members = self.geometries.ok_or("a GeometryCollection has no \"geometries\"")?;
                collection(depth, members.into_iter().flatten().map(|member| member.shape(depth + 1)))
            }
            kind => assemble(kind, self.coordinates.ok_or("a geometry has no \"coordinates\"")?),
        }
    }
}

/// A feature without its geometry, which is quicker to parse.
#[derive(Default)]
pub(super) struct Outline<'a> {
    pub id: Value,
    pub properties: Vec<(Cow<'a, str>, Value)>,
}

impl<'a> Outline<'a> {
    pub fn parse(text: &'a [u8], spare: &'a mut Vec<u8>) -> Result<Self, String> {
        serde_json::from_slice(text).or_else(|_| parse_mended(text, spare))
    }
}

fn parse_mended<'a, T: Deserialize<'a>>(text: &[u8], spare: &'a mut Vec<u8>) -> Result<T, String> {
    *spare = mended(text);
    serde_json::from_slice(spare).map_err(|error| {
        // The position is within this object, and would mislead.
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        if cause.starts_with("recursion limit") { too_deep() } else { format!("not valid GeoJSON: {cause}") }
    })
}

/// The text with `NaN` as null, and with infinities and very long integers as strings.
fn mended(mut text: &[u8]) -> Vec<u8> {
    let is_in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let mut mended = Vec::new();
    while let Some(&byte) = text.first() {
        if byte == b'"' {
            text = mend_string(text, &mut mended);
            continue;
        }
        let (piece, rest) = text.split_at(text.iter().take_while(is_in_word).count().max(1));
        let word = String::from_utf8_lossy(piece);
        let digits = word.strip_prefix('-').unwrap_or(&word);
        let is_integer = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        if word == "NaN" {
            mended.extend_from_slice(b"null");
        } else if word.parse().is_ok_and(f64::is_infinite) || (is_integer && word.parse::<i64>().is_err()) {
            mended.extend([b"\"", piece, b"\""].concat());
        } else {
            mended.extend_from_slice(piece);
        }
        text = rest;
    }
    mended
}

/// Copies the string with which `text` starts, and gives what follows it.
///
/// JavaScript leaves half of a surrogate pair where it cuts text inside an emoji. That becomes U+FFFD, and a bare tab
/// or line end is escaped.
fn mend_string<'t>(text: &'t [u8], mended: &mut Vec<u8>) -> &'t [u8] {
    let escaped_unit = |text: &[u8]| {
        let digits = str::from_utf8(text.strip_prefix(b"\\u")?.get(..4)?).ok()?;
        u16::from_str_radix(digits, 16).ok()
    };
    mended.push(b'"');
    let mut rest = &text[1..];
    while let Some(&byte) = rest.first() {
        let (length, replacement) = match (byte, escaped_unit(rest)) {
            (_, Some(0xd800..=0xdbff)) if matches!(escaped_unit(&rest[6..]), Some(0xdc00..=0xdfff)) => (12, None),
            (_, Some(0xd800..=0xdfff)) => (6, Some(0xfffd)),
            (b'\\', _) => (rest.len().min(2), None),
            (..b' ', _) => (1, Some(u16::from(byte))),
            _ => (1, None),
        };
        match replacement {
            Some(unit) => mended.extend(format!("\\u{unit:04x}").bytes()),
            None => mended.extend_from_slice(&rest[..length]),
        }
        rest = &rest[length..];
        if byte == b'"' {
            break;
        }
    }
    rest
}

/// Hands a member's value to [`Object::set`].
struct Member<'o, 'a> {
    object: &'o mut Object<'a>,
    name: &'o str,
}

impl<'de> DeserializeSeed<'de> for Member<'_, 'de> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<(), D::Error> {
        self.object.set(self.name, value)
    }
}

/// Implements `Deserialize` by a visitor with these methods.
macro_rules! deserialize_with {
    ($target:ty, $expected:literal, $($methods:tt)*) => {
        impl<'de> Deserialize<'de> for $target {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Methods;
                impl<'de> Visitor<'de> for Methods {
                    type Value = $target;
                    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                        f.write_str($expected)
                    }
                    $($methods)*
                }
                deserializer.deserialize_any(Methods)
            }
        }
    };
}

deserialize_with! { Object<'de>, "a GeoJSON object",
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut object = Object::default();
        let mut capitalised: Vec<(String, Value)> = Vec::new();
        while let Some(Text(name)) = map.next_key()? {
            object.has_members = true;
            if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
                capitalised.push((name.to_ascii_lowercase(), map.next_value()?));
            } else {
                map.next_value_seed(Member { object: &mut object, name: &name })?;
            }
        }
        // `Type` may be a misspelling, or a foreign member beside the true `type`.
        for (name, value) in capitalised {
            let is_geometry = matches!(&*name, "geometry" | "geometries" | "coordinates") && (value.is_object() || value.is_array());
            if object.lacks(&name) && let Err(cause) = object.set(&name, value) && is_geometry {
                return Err(de::Error::custom(cause));
            }
        }
        Ok(object)
    }
}

deserialize_with! { Outline<'de>, "a GeoJSON object",
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut outline = Outline::default();
        while let Some(Text(name)) = map.next_key()? {
            if name.eq_ignore_ascii_case("id") && outline.id.is_null() {
                outline.id = map.next_value()?;
            } else if name.eq_ignore_ascii_case("properties") && outline.properties.is_empty() {
                outline.properties = map.next_value::<Properties>()?.0;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(outline)
    }
}

/// A string that is borrowed unless it has escapes.
struct Text<'a>(Cow<'a, str>);

deserialize_with! { Text<'de>, "a string",
    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Text(text.to_owned().into()))
    }
}

struct Properties<'a>(Vec<(Cow<'a, str>, Value)>);

deserialize_with! { Properties<'de>, "an object of properties",
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut properties = Vec::new();
        while let Some((Text(key), value)) = map.next_entry()? {
            properties.push((key, value));
        }
        Ok(Properties(properties))
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Properties(Vec::new()))
    }

    // PHP and R write an empty object as `[]`.
    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        match list.next_element::<IgnoredAny>()? {
            None => Ok(Properties(Vec::new())),
            Some(_) => Err(de::Error::invalid_type(de::Unexpected::Seq, &self)),
        }
    }
}

enum Nested {
    Number(f64),
    List(Coords),
}

deserialize_with! { Nested, "a number or a list of coordinates",
    fn visit_f64<E>(self, number: f64) -> Result<Nested, E> {
        Ok(Nested::Number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Nested, E> {
        Ok(Nested::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Nested, E> {
        Ok(Nested::Number(number as f64))
    }

    fn visit_unit<E>(self) -> Result<Nested, E> {
        Ok(Nested::Number(f64::NAN))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Nested, E> {
        text.parse().map(Nested::Number).map_err(|_| E::invalid_type(de::Unexpected::Other("text"), &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Nested, A::Error> {
        let mut members = Coords::EMPTY;
        let mut next = list.next_element()?;
        if let Some(Nested::Number(x)) = next {
            let Some(Nested::Number(y)) = list.next_element()? else {
                return Err(de::Error::custom("a position needs two numbers"));
            };
            while list.next_element::<IgnoredAny>()?.is_some() {}
            return Ok(Nested::List(Coords::Position(Coord { x, y })));
        }
        while let Some(member) = next {
            let Nested::List(member) = member else { return Err(de::Error::custom("a number is among positions")) };
            members.push(member).map_err(de::Error::custom)?;
            next = list.next_element()?;
        }
        Ok(Nested::List(members))
    }
}
