//! Writes a FeatureCollection, a feature to a line.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use geo_types::{Coord, Geometry};
use serde::Serialize;
use serde_json::json;

use super::super::fields::with_unique_names;
use super::super::geometry::Kind;
use super::shape::{Nesting, kind_of, rings, with_shape};
use super::{FeatureWriter, LayerSchema, values};
use crate::crs;
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{AtPath, Result};
use crate::model::shape::{Vertex, signed_area};
use crate::model::source::Feature;

pub(super) struct GeoJsonWriter<'a> {
    out: BufWriter<Box<dyn Write + 'a>>,
    path: PathBuf,
    fields: Vec<Field>,
    separator: &'static str,
}

impl<'a> GeoJsonWriter<'a> {
    pub fn begin(out: Box<dyn Write + 'a>, path: &Path, schema: &LayerSchema) -> io::Result<Self> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        write!(out, r#"{{"type":"FeatureCollection","name":{},"#, json!(schema.name))?;
        if let Some(name) = schema.crs.as_deref().and_then(crs_name) {
            write!(out, r#""crs":{},"#, json!({"type": "name", "properties": {"name": name}}))?;
        }
        out.write_all(br#""features":["#)?;
        Ok(Self {
            out,
            path: path.into(),
            fields: with_unique_names(schema.fields.clone(), str::to_owned),
            separator: "",
        })
    }

    fn feature(&mut self, feature: &Feature) -> io::Result<()> {
        let out = &mut self.out;
        write!(out, "{}\n{{\"type\":\"Feature\",\"properties\":", self.separator)?;
        self.separator = ",";
        list(out, b"{}", self.fields.iter().zip(values(feature, &self.fields)), |out, (field, value)| {
            scalar(out, &field.name)?;
            out.write_all(b":")?;
            attribute(out, &value, field.field_type)
        })?;
        out.write_all(br#","geometry":"#)?;
        match &feature.geometry {
            Some(present) => geometry(out, present)?,
            None => out.write_all(b"null")?,
        }
        out.write_all(b"}")
    }
}

impl FeatureWriter for GeoJsonWriter<'_> {
    fn write(&mut self, feature: &Feature) -> Result<()> {
        self.feature(feature).at(&self.path)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.out.write_all(b"\n]}\n").and_then(|()| self.out.flush()).at(&self.path)
    }
}

/// None for WGS 84, which GeoJSON means when it names nothing.
fn crs_name(definition: &str) -> Option<String> {
    match crs::epsg_code(definition) {
        Some(4326) => None,
        Some(code) => Some(format!("urn:ogc:def:crs:EPSG::{code}")),
        None => Some(crs::to_wkt(definition).unwrap_or_else(|| definition.into())),
    }
}

fn scalar(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    Ok(serde_json::to_writer(out, value)?)
}

fn list<W: Write, T>(
    out: &mut W,
    brackets: &[u8; 2],
    items: impl IntoIterator<Item = T>,
    write_item: impl Fn(&mut W, T) -> io::Result<()>,
) -> io::Result<()> {
    out.write_all(&brackets[..1])?;
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.write_all(b",")?;
        }
        write_item(out, item)?;
    }
    out.write_all(&brackets[1..])
}

fn attribute(out: &mut impl Write, value: &Attribute, field_type: FieldType) -> io::Result<()> {
    match value {
        Attribute::Null => out.write_all(b"null"),
        Attribute::Bool(flag) => scalar(out, flag),
        Attribute::Int(number) => scalar(out, number),
        // JSON has no NaN or infinity, so these become null.
        Attribute::Float(number) => scalar(out, number),
        Attribute::Text(text)
            if field_type == FieldType::Json && serde_json::from_str::<serde_json::Value>(text).is_ok() =>
        {
            out.write_all(text.as_bytes())
        }
        Attribute::Text(text) => scalar(out, text),
        Attribute::Bytes(bytes) => scalar(out, &super::super::fields::hex(bytes)),
    }
}

fn geometry<W: Write>(out: &mut W, geometry: &Geometry) -> io::Result<()> {
    let member = if matches!(geometry, Geometry::GeometryCollection(_)) { "geometries" } else { "coordinates" };
    write!(out, r#"{{"type":"{}","{member}":"#, kind_of(geometry).name())?;
    let is_polygon = kind_of(geometry) == Kind::Polygon;
    with_shape(geometry, |shape| if is_polygon { wound(out, shape) } else { content(out, shape) })?;
    out.write_all(b"}")
}

/// A polygon as RFC 7946 asks: its shell anticlockwise, and its holes clockwise.
fn wound<W: Write>(out: &mut W, polygon: Nesting) -> io::Result<()> {
    let Nesting::Runs(rings) = polygon else { return content(out, polygon) };
    list(out, b"[]", rings.into_iter().enumerate(), |out, (index, ring)| {
        let mut vertices: Vec<Vertex> = ring.iter().map(|&position| position.into()).collect();
        let area = signed_area(&vertices);
        if area != 0.0 && (area > 0.0) != (index == 0) {
            vertices.reverse();
        }
        scalar(out, &vertices)
    })
}

fn content<W: Write>(out: &mut W, shape: Nesting) -> io::Result<()> {
    match shape {
        Nesting::Position(Coord { x, y }) => scalar(out, &[x, y]),
        Nesting::Run(run) => list(out, b"[]", run, |out, position| content(out, Nesting::Position(*position))),
        Nesting::Runs(runs) => list(out, b"[]", runs, |out, run| content(out, Nesting::Run(run))),
        Nesting::Polygons(polygons) => list(out, b"[]", polygons, |out, polygon| wound(out, rings(polygon))),
        Nesting::Members(members) => list(out, b"[]", members, geometry),
    }
}
