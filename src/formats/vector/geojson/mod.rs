//! GeoJSON: a collection, a lone feature or geometry, an array of them, or one to a line.

mod object;
mod split;

use std::collections::HashMap;

use serde_json::Value;

use self::object::{Object, Outline};
pub(super) use self::split::RECORD_SEPARATOR;
use self::split::{ObjectText, Splitter};
use super::fields::{GrowingField, SPARE_KEY_NAME, check_field_count, with_unique_names};
use super::geometry::Parsed;
use super::text::Charset;
use super::{Input, LON_LAT, foreign};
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
        let mut crs = None;
        let mut member_crs = None;
        Splitter::new(&input, charset.reader(input.open()?)).split(true, &mut |piece| {
            let mut spare = Vec::new();
            match piece {
                ObjectText::Member(text) if member_crs.is_none() => {
                    member_crs = Some(Object::parse(text, &mut spare).ok().and_then(|first| crs_name(&first.crs)));
                }
                ObjectText::Member(_) => {}
                ObjectText::Collection(text) | ObjectText::Lone(text) => {
                    let object = Object::parse(text, &mut spare).map_err(|cause| input.damaged(cause))?;
                    crs = crs_name(&object.crs);
                    return Ok(false);
                }
            }
            Ok(true)
        })?;
        let crs = crs.or(member_crs.flatten()).unwrap_or_else(|| LON_LAT.into());
        Ok(Self { input, charset, crs })
    }

    /// Gives the features' ids the last field, which takes a pass to learn all the others. A property `id` shares
    /// that field, unless it differs from its feature's.
    fn add_key(&self, columns: &mut Columns) -> Result<()> {
        let mut ids_differ = false;
        Splitter::new(&self.input, self.charset.reader(self.input.open()?)).split(false, &mut |piece| {
            let (ObjectText::Member(text) | ObjectText::Lone(text)) = piece else { return Ok(true) };
            let mut spare = Vec::new();
            // Faults are left for the pass that knows their fids.
            let outline = Outline::parse(text, &mut spare).unwrap_or_default();
            for (place, (name, value)) in outline.properties.iter().enumerate() {
                columns.index_of(name, place).map_err(|cause| self.input.refuse(cause, "export fewer"))?;
                let spelled = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
                ids_differ |= name == "id" && !outline.id.is_null() && spelled(value) != spelled(&outline.id);
            }
            Ok(true)
        })?;
        let shared = columns.by_name.get("id").copied().filter(|_| !ids_differ);
        columns.key = Some(shared.unwrap_or(columns.found.len()));
        if shared.is_none() {
            columns.found.push(GrowingField::new(if ids_differ { SPARE_KEY_NAME } else { "id" }, None));
        }
        Ok(())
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
            let (ObjectText::Member(text) | ObjectText::Collection(text) | ObjectText::Lone(text)) = piece;
            let refuse = |cause| self.input.bad_feature(fid, cause);
            let mut spare = Vec::new();
            let mut object = Object::parse(text, &mut spare).map_err(refuse)?;
            if let Some(format) = object.foreign_format() {
                return Err(foreign::refusal(&self.input, format));
            }
            self.check_crs(&object).map_err(refuse)?;
            let is_empty_collection = matches!(piece, ObjectText::Lone(_)) && object.is("FeatureCollection");
            if !(matches!(piece, ObjectText::Collection(_)) || is_empty_collection) {
                if !object.id.is_null() && columns.key.is_none() {
                    self.add_key(&mut columns)?;
                }
                let attributes = columns.attributes(&mut object).map_err(refuse)?;
                sink(Feature { geometry: object.into_geometry().map_err(refuse)?, attributes })?;
                fid += 1;
            }
            Ok(true)
        })?;
        let mut fields: Vec<_> = columns.found.iter().map(GrowingField::grown).collect();
        if let Some(key) = columns.key {
            fields[key].name = with_unique_names(fields.clone(), str::to_owned).swap_remove(key).name;
        }
        Ok(fields)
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
    let name = match (named, &properties["code"]) {
        (Some(name), _) if name.ends_with("CRS84") => Some(LON_LAT.into()),
        (Some(name), _) => Some(name.into()),
        (None, Value::Null) => crs.as_object().filter(|members| !members.is_empty()).map(|_| crs.to_string()),
        (None, code) => Some(format!("EPSG:{}", code.to_string().trim_matches('"'))),
    };
    name.filter(|name| !crs::is_placeholder(name))
}

/// The properties seen so far, in order of first appearance.
#[derive(Default)]
struct Columns {
    found: Vec<GrowingField>,
    by_name: HashMap<String, usize>,
    /// Which of them holds the features' ids, once one has had an id.
    key: Option<usize>,
}

impl Columns {
    fn attributes(&mut self, object: &mut Object) -> Result<Vec<Attribute>, String> {
        let mut attributes = Vec::with_capacity(self.found.len());
        for (place, (name, value)) in object.properties.drain(..).enumerate() {
            let index = self.index_of(&name, place)?;
            self.put(value, index, &mut attributes);
        }
        if let Some(key) = self.key.filter(|&key| attributes.get(key).is_none_or(|held| *held == Attribute::Null)) {
            self.put(object.id.take(), key, &mut attributes);
        }
        Ok(attributes)
    }

    fn put(&mut self, value: Value, index: usize, attributes: &mut Vec<Attribute>) {
        let Some((attribute, field_type)) = typed(value) else { return };
        self.found[index].admit(&attribute, field_type);
        if attributes.len() <= index {
            attributes.resize(index + 1, Attribute::Null);
        }
        attributes[index] = attribute;
    }

    /// `place` is the property's among those of its feature.
    fn index_of(&mut self, name: &str, place: usize) -> Result<usize, String> {
        // Features mostly repeat their keys in order, which saves the hashing.
        if self.key != Some(place) && self.found.get(place).is_some_and(|known| known.name == name) {
            return Ok(place);
        }
        if let Some(&index) = self.by_name.get(name) {
            return Ok(index);
        }
        let index = self.found.len();
        check_field_count(index + 1)?;
        self.by_name.insert(name.into(), index);
        self.found.push(GrowingField::new(name, None));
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
