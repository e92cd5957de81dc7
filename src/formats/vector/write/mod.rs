//! Writers of features, which keep their order and hold one at a time, or for Parquet a row group.

mod flatgeobuf;
mod geojson;
mod geopackage;
mod parquet;
mod shape;

use std::borrow::Cow;
use std::fs::File;
use std::io::Write;
use std::path::Path;

pub(crate) use self::parquet::ParquetType;
use crate::crs;
use crate::model::attribute::{Attribute, Field};
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::Feature;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum VectorFormat {
    GeoJson,
    GeoPackage,
    FlatGeobuf,
    GeoParquet,
    /// The attributes alone.
    Parquet,
}

/// What a layer is, apart from its features.
#[derive(Clone, Debug)]
pub(crate) struct LayerSchema {
    pub name: String,
    pub fields: Vec<Field>,
    pub crs: Option<String>,
    /// For each field, or none: Parquet has more types than fields have.
    pub parquet_types: Vec<ParquetType>,
}

impl LayerSchema {
    pub fn new(name: &str, fields: Vec<Field>, crs: Option<&str>) -> Self {
        Self { name: name.into(), fields, crs: crs.map(String::from), parquet_types: Vec::new() }
    }
}

/// One field's values in several rows.
pub(crate) enum FieldRun<'a> {
    Same(Attribute),
    /// Since 1970.
    Seconds(&'a [i64]),
    /// NaN is missing.
    Floats(&'a [f64]),
}

pub(crate) trait FeatureWriter {
    fn write(&mut self, feature: &Feature) -> Result<()>;

    /// Writes `len` rows with no geometry, and says whether it could. Only a format of columns can.
    fn write_runs(&mut self, _len: usize, _runs: &[FieldRun]) -> Result<bool> {
        Ok(false)
    }

    /// Completes the file, which is not valid until then.
    fn finish(self: Box<Self>) -> Result<()>;
}

/// A writer to `path`, which must be empty if it exists.
pub(crate) fn create(path: &Path, format: VectorFormat, schema: &LayerSchema) -> Result<Box<dyn FeatureWriter>> {
    Ok(match format {
        VectorFormat::GeoJson => geojson_writer(Box::new(File::create(path).at(path)?), path, schema)?,
        VectorFormat::GeoPackage => Box::new(geopackage::GeoPackageWriter::create(path, schema)?),
        VectorFormat::FlatGeobuf => Box::new(flatgeobuf::FlatGeobufWriter::create(path, schema)?),
        VectorFormat::GeoParquet => Box::new(parquet::ParquetWriter::create(path, schema, true)?),
        VectorFormat::Parquet => Box::new(parquet::ParquetWriter::create(path, schema, false)?),
    })
}

/// A writer of GeoJSON to any stream.
pub(crate) fn geojson_writer<'a>(
    out: Box<dyn Write + 'a>,
    name_for_errors: &Path,
    schema: &LayerSchema,
) -> Result<Box<dyn FeatureWriter + 'a>> {
    Ok(Box::new(geojson::GeoJsonWriter::begin(out, name_for_errors, schema).at(name_for_errors)?))
}

/// A feature's value in each field, as the field's type has it.
fn values<'a>(feature: &'a Feature, fields: &'a [Field]) -> impl Iterator<Item = Cow<'a, Attribute>> {
    use crate::model::attribute::FieldType::{Float, Int};
    fields.iter().enumerate().map(|(index, field)| match feature.attributes.get(index) {
        None => Cow::Owned(Attribute::Null),
        Some(value @ (Attribute::Text(_) | Attribute::Bytes(_))) if !matches!(field.field_type, Int | Float) => {
            Cow::Borrowed(value)
        }
        Some(value) => Cow::Owned(value.clone().conform(field.field_type)),
    })
}

/// A CRS as the binary formats record it. At least one of the two is present.
struct RecordedCrs {
    epsg: Option<i32>,
    wkt: Option<String>,
}

impl RecordedCrs {
    fn of(schema: &LayerSchema, path: &Path) -> Result<Option<Self>> {
        let Some(definition) = &schema.crs else { return Ok(None) };
        let epsg = crs::epsg_code(definition).and_then(|code| code.try_into().ok());
        match crs::to_wkt(definition) {
            None if epsg.is_none() => {
                let cause = format!("the CRS {definition:?} cannot be written as WKT");
                Err(Error::input(path, cause, "write GeoJSON, or build the store with an EPSG code or WKT"))
            }
            wkt => Ok(Some(Self { epsg, wkt })),
        }
    }
}
