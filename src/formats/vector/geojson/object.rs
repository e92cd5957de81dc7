//! One GeoJSON object, with its members in any order.

use std::borrow::Cow;
use std::fmt;

use geo_types::Coord;
use serde::de::{self, Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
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
    /// The outer `None` is an absent member, and the inner a null.
    geometry: Option<Option<Box<Object<'a>>>>,
    geometries: Option<Vec<Option<Object<'a>>>>,
    coordinates: Option<Coords>,
}

impl<'a> Object<'a> {
    /// Parses `text`. Python's `NaN` and `Infinity` are mended in `spare` if need be.
    pub fn parse(text: &'a [u8], spare: &'a mut Vec<u8>) -> Result<Self, String> {
        let parsed = serde_json::from_slice(text).or_else(|_| {
            *spare = without_bare_words(text);
            serde_json::from_slice(spare)
        });
        parsed.map_err(|error| {
            // The position is within this object, and would mislead.
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
            if cause.starts_with("recursion limit") { too_deep() } else { format!("not valid GeoJSON: {cause}") }
        })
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

/// The text with `NaN` as null and `Infinity` as a string.
fn without_bare_words(mut text: &[u8]) -> Vec<u8> {
    const WORDS: [(&str, &str); 3] = [("NaN", "null"), ("Infinity", "\"Infinity\""), ("-Infinity", "\"-Infinity\"")];
    let (mut mended, mut in_string) = (Vec::new(), false);
    while let Some(&byte) = text.first() {
        if let Some((word, json)) = WORDS.iter().find(|(word, _)| !in_string && text.starts_with(word.as_bytes())) {
            mended.extend_from_slice(json.as_bytes());
            text = &text[word.len()..];
            continue;
        }
        in_string ^= byte == b'"';
        let (copied, rest) = text.split_at(text.len().min(1 + usize::from(byte == b'\\')));
        mended.extend_from_slice(copied);
        text = rest;
    }
    mended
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
        while let Some(Text(mut key)) = map.next_key()? {
            object.has_members = true;
            if key.bytes().any(|byte| byte.is_ascii_uppercase()) {
                key.to_mut().make_ascii_lowercase();
            }
            match &*key {
                "type" => object.type_name = Some(map.next_value::<Text>()?.0),
                "id" => object.id = map.next_value()?,
                "crs" => object.crs = map.next_value()?,
                "properties" => object.properties = map.next_value::<Properties>()?.0,
                "geometry" => object.geometry = Some(map.next_value()?),
                "geometries" => object.geometries = Some(map.next_value()?),
                "coordinates" => object.coordinates = Some(match map.next_value()? {
                    Nested::List(coords) => coords,
                    Nested::Number(number) if number.is_nan() => Coords::EMPTY,
                    Nested::Number(_) => return Err(de::Error::custom("the coordinates are not a list")),
                }),
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(object)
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
