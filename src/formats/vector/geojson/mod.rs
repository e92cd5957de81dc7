//! GeoJSON: a collection, a lone feature or geometry, an array of them, or one to a line.

mod object;
mod split;

use std::collections::HashMap;

use serde_json::Value;

use self::object::Object;
pub(super) use self::split::RECORD_SEPARATOR;
use self::split::{Piece, Splitter};
use super::fields::{check_field_count, widen};
use super::geometry::Parsed;
use super::text::Charset;
use super::{Input, LON_LAT};
use crate::crs;
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::Result;
use crate::model::source::{Feature, FeatureSource};

pub(super) struct GeoJson {
    input: Input,
    charset: Charset,
    crs: String,
}

impl GeoJson {
    pub fn open(input: Input) -> Result<Self> {
        let charset = Charset::of_file(&input)?;
        // The `crs` may follow the features, so this pass may have to skim them all.
        let (mut crs, mut member_crs) = (None, None);
        Splitter::new(&input, charset.reader(input.open()?)).split(true, &mut |piece| {
            let mut spare = Vec::new();
            match piece {
                Piece::Member(text) if member_crs.is_none() => {
                    member_crs = Some(Object::parse(text, &mut spare).ok().and_then(|first| crs_name(&first.crs)));
                }
                Piece::Member(_) => {}
                Piece::Collection(text) | Piece::Lone(text) => {
                    let object = Object::parse(text, &mut spare).map_err(|cause| input.damaged(cause))?;
                    if object.is("Topology") {
                        return Err(input.refuse("it is TopoJSON", "convert it to GeoJSON"));
                    }
                    crs = crs_name(&object.crs);
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        let crs = crs.or(member_crs.flatten()).unwrap_or_else(|| LON_LAT.into());
        Ok(Self { input, charset, crs })
    }

    fn check_crs(&self, object: &Object) -> Result<(), String> {
        match crs_name(&object.crs) {
            Some(name) if name != self.crs && !crs::same(&name, &self.crs) => {
                Err(format!("its CRS is {name}, but the file began in {}", self.crs))
            }
            _ => Ok(()),
        }
    }
}

impl FeatureSource for GeoJson {
    fn crs(&self) -> Option<&str> {
        Some(&self.crs)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut columns = Columns::default();
        let mut fid = 0;
        Splitter::new(&self.input, self.charset.reader(self.input.open()?)).split(false, &mut |piece| {
            let (Piece::Member(text) | Piece::Collection(text) | Piece::Lone(text)) = piece;
            let refuse = |cause| self.input.bad_feature(fid, cause);
            let mut spare = Vec::new();
            let mut object = Object::parse(text, &mut spare).map_err(refuse)?;
            self.check_crs(&object).map_err(refuse)?;
            let is_empty_collection = matches!(piece, Piece::Lone(_)) && object.is("FeatureCollection");
            if !(matches!(piece, Piece::Collection(_)) || is_empty_collection) {
                let attributes = columns.attributes(&mut object).map_err(refuse)?;
                sink(Feature { geometry: object.into_geometry().map_err(refuse)?, attributes })?;
                fid += 1;
            }
            Ok(true)
        })?;
        Ok(columns.found.into_iter().map(|(name, found)| Field::new(name, found.unwrap_or(FieldType::Text))).collect())
    }
}

/// A geometry that a table holds as GeoJSON text.
pub(super) fn geometry_from_json(text: &str) -> Parsed {
    Object::parse(text.as_bytes(), &mut Vec::new())?.into_geometry()
}

/// What a `crs` member of the 2008 specification names. One that is not understood is passed on as it is, to be
/// refused by name if it is needed.
fn crs_name(crs: &Value) -> Option<String> {
    let properties = &crs["properties"];
    let named = [crs, &properties["name"], &properties["urn"], &properties["href"]].into_iter().find_map(Value::as_str);
    match (named, &properties["code"]) {
        (Some(name), _) if name.ends_with("CRS84") => Some(LON_LAT.into()),
        (Some(name), _) => Some(name.into()),
        (None, Value::Null) => crs.as_object().filter(|members| !members.is_empty()).map(|_| crs.to_string()),
        (None, code) => Some(format!("EPSG:{}", code.to_string().trim_matches('"'))),
    }
}

/// The properties seen so far, in order of first appearance.
#[derive(Default)]
struct Columns {
    found: Vec<(String, Option<FieldType>)>,
    by_name: HashMap<String, usize>,
}

impl Columns {
    fn attributes(&mut self, object: &mut Object) -> Result<Vec<Attribute>, String> {
        let has_own_id = !object.id.is_null() && !object.properties.iter().any(|(name, _)| name == "id");
        let id = has_own_id.then(|| ("id".into(), object.id.take()));
        let mut attributes = Vec::with_capacity(self.found.len());
        for (place, (name, value)) in id.into_iter().chain(object.properties.drain(..)).enumerate() {
            // Features mostly repeat their keys in order, which saves the hashing.
            let in_order = self.found.get(place).is_some_and(|(known, _)| *known == name);
            let index = if in_order { place } else { self.index_of(&name)? };
            let Some((attribute, field_type)) = typed(value) else { continue };
            let found = &mut self.found[index].1;
            *found = Some(found.map_or(field_type, |known| widen(known, field_type)));
            if attributes.len() <= index {
                attributes.resize(index + 1, Attribute::Null);
            }
            attributes[index] = attribute;
        }
        Ok(attributes)
    }

    fn index_of(&mut self, name: &str) -> Result<usize, String> {
        if let Some(&index) = self.by_name.get(name) {
            return Ok(index);
        }
        let index = self.found.len();
        check_field_count(index + 1)?;
        self.by_name.insert(name.into(), index);
        self.found.push((name.into(), None));
        Ok(index)
    }
}

fn typed(value: Value) -> Option<(Attribute, FieldType)> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(flag) => (Attribute::Bool(flag), FieldType::Bool),
        Value::Number(number) => match (number.as_i64(), number.as_f64()) {
            (Some(whole), _) => (Attribute::Int(whole), FieldType::Int),
            (_, Some(float)) if number.is_f64() => (Attribute::Float(float), FieldType::Float),
            _ => (Attribute::Text(number.to_string()), FieldType::Text),
        },
        Value::String(text) => (Attribute::Text(text), FieldType::Text),
        nested => (Attribute::Text(nested.to_string()), FieldType::Json),
    })
}
