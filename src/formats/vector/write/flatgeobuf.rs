//! Writes FlatGeobuf without an index, which would reorder the features and cannot hold null geometries.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use flatbuffers::{FlatBufferBuilder, WIPOffset};
use flatgeobuf::{self as fgb, ColumnType};
use geo_types::{Coord, Geometry};

use super::super::fields::{check_field_count, with_unique_names};
use super::super::flatgeobuf::MAGIC;
use super::super::geometry::Kind;
use super::shape::{Nesting, Summary, bounds, kind_of, rings, with_shape};
use super::{FeatureWriter, LayerSchema, RecordedCrs, values};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::Feature;

type Builder = FlatBufferBuilder<'static>;

pub(super) struct FlatGeobufWriter {
    out: BufWriter<File>,
    path: PathBuf,
    name: String,
    fields: Vec<Field>,
    crs: Option<RecordedCrs>,
    builder: Builder,
    properties: Vec<u8>,
    summary: Summary,
    count: u64,
}

impl FlatGeobufWriter {
    pub fn create(path: &Path, schema: &LayerSchema) -> Result<Self> {
        check_field_count(schema.fields.len()).map_err(|cause| Error::input(path, cause, "write fewer"))?;
        let mut writer = Self {
            out: BufWriter::with_capacity(1 << 16, File::create(path).at(path)?),
            path: path.into(),
            name: schema.name.clone(),
            fields: with_unique_names(schema.fields.clone(), str::to_owned),
            crs: RecordedCrs::of(schema, path)?,
            builder: Builder::new(),
            properties: Vec::new(),
            summary: Summary::default(),
            count: 0,
        };
        writer.write_header()?;
        Ok(writer)
    }

    /// The header has the same length whatever it counts, so the last one can overwrite the first.
    fn write_header(&mut self) -> Result<()> {
        let builder = &mut Builder::new();
        builder.force_defaults(true);
        let mut columns = Vec::new();
        for field in &self.fields {
            let name = Some(builder.create_string(&field.name));
            let column = fgb::ColumnArgs { name, type_: column_type(field.field_type), ..Default::default() };
            columns.push(fgb::Column::create(builder, &column));
        }
        let crs = self.crs.as_ref().map(|crs| {
            let org = crs.epsg.map(|_| builder.create_string("EPSG"));
            let wkt = crs.wkt.as_ref().map(|wkt| builder.create_string(wkt));
            fgb::Crs::create(builder, &fgb::CrsArgs { org, code: crs.epsg.unwrap_or(0), wkt, ..Default::default() })
        });
        let header = fgb::HeaderArgs {
            name: Some(builder.create_string(&self.name)),
            envelope: Some(builder.create_vector(&self.summary.bounds.unwrap_or_default())),
            geometry_type: fgb::GeometryType(self.summary.kind().map_or(0, |kind| kind as u8)),
            columns: Some(builder.create_vector(&columns)),
            features_count: self.count,
            index_node_size: 0,
            crs,
            ..Default::default()
        };
        let header = fgb::Header::create(builder, &header);
        builder.finish_size_prefixed(header, None);
        self.out.rewind().at(&self.path)?;
        self.out.write_all(&[&MAGIC, builder.finished_data()].concat()).at(&self.path)
    }

    fn encode_properties(&mut self, feature: &Feature) -> Result<()> {
        let out = &mut self.properties;
        out.clear();
        for (index, (field, value)) in self.fields.iter().zip(values(feature, &self.fields)).enumerate() {
            if *value == Attribute::Null {
                continue;
            }
            out.extend((index as u16).to_le_bytes());
            let mut sized = |bytes: &[u8]| out.extend((bytes.len() as u32).to_le_bytes().iter().chain(bytes));
            match (&*value, column_type(field.field_type)) {
                (Attribute::Text(text), ColumnType::String | ColumnType::Json | ColumnType::DateTime) => {
                    sized(text.as_bytes())
                }
                (Attribute::Bytes(bytes), ColumnType::Binary) => sized(bytes),
                (Attribute::Bool(flag), ColumnType::Bool) => out.push((*flag).into()),
                (Attribute::Int(number), ColumnType::Long) => out.extend(number.to_le_bytes()),
                (Attribute::Float(number), ColumnType::Double) => out.extend(number.to_le_bytes()),
                _ => {
                    let cause =
                        format!("the {} field {:?} holds another kind of value", field.field_type.name(), field.name);
                    return Err(Error::input(&self.path, cause, "write GeoPackage or GeoJSON, which allow that"));
                }
            }
        }
        Ok(())
    }
}

impl FeatureWriter for FlatGeobufWriter {
    fn write(&mut self, feature: &Feature) -> Result<()> {
        self.encode_properties(feature)?;
        let builder = &mut self.builder;
        builder.reset();
        let present = feature.geometry.as_ref().filter(|geometry| self.summary.add(geometry).is_some());
        let geometry = present.map(|present| geometry(builder, present));
        let properties = (!self.properties.is_empty()).then(|| builder.create_vector(&self.properties));
        let table = fgb::Feature::create(builder, &fgb::FeatureArgs { geometry, properties, columns: None });
        builder.finish_size_prefixed(table, None);
        self.count += 1;
        self.out.write_all(builder.finished_data()).at(&self.path)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.write_header()?;
        self.out.flush().at(&self.path)
    }
}

fn column_type(field_type: FieldType) -> ColumnType {
    match field_type {
        FieldType::Bool => ColumnType::Bool,
        FieldType::Int => ColumnType::Long,
        FieldType::Float => ColumnType::Double,
        FieldType::Text => ColumnType::String,
        FieldType::Date | FieldType::DateTime => ColumnType::DateTime,
        FieldType::Json => ColumnType::Json,
        FieldType::Bytes => ColumnType::Binary,
    }
}

fn geometry(builder: &mut Builder, geometry: &Geometry) -> WIPOffset<fgb::Geometry<'static>> {
    with_shape(geometry, |shape| table(builder, kind_of(geometry), shape))
}

/// Empty parts are left out, because GDAL takes them for damage.
fn table(builder: &mut Builder, kind: Kind, shape: Nesting) -> WIPOffset<fgb::Geometry<'static>> {
    let mut args = fgb::GeometryArgs { type_: fgb::GeometryType(kind as u8), ..Default::default() };
    let mut xy = |runs: &[&[Coord]]| {
        let numbers: Vec<_> = runs.iter().copied().flatten().flat_map(|position| [position.x, position.y]).collect();
        Some(builder.create_vector(&numbers))
    };
    let mut parts = Vec::new();
    match shape {
        Nesting::Position(position) => args.xy = xy(&[&[position]]),
        Nesting::Run(run) => args.xy = xy(&[run]),
        Nesting::Runs(runs) => {
            args.xy = xy(&runs);
            if runs.len() > 1 {
                let mut ends = Vec::new();
                let mut end = 0;
                for run in runs {
                    end += run.len() as u32;
                    ends.push(end);
                }
                args.ends = Some(builder.create_vector(&ends));
            }
        }
        Nesting::Polygons(polygons) => {
            let present = polygons.iter().filter(|polygon| !polygon.exterior().0.is_empty());
            parts.extend(present.map(|polygon| table(builder, Kind::Polygon, rings(polygon))));
        }
        Nesting::Members(members) => {
            let present = members.iter().filter(|member| with_shape(member, bounds).is_some());
            parts.extend(present.map(|member| geometry(builder, member)));
        }
    }
    args.parts = (!parts.is_empty()).then(|| builder.create_vector(&parts));
    fgb::Geometry::create(builder, &args)
}
