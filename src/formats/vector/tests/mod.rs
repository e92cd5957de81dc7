//! The readers and writers, through files that the tests make.

mod archives;
mod binary;
mod columns;
mod csv;
mod curves;
mod damage;
mod geojson;
mod geoparquet;
mod shapefile;
mod written;

use std::fs;
use std::path::Path;
use std::sync::Arc;

use geo_types::Geometry;

use super::{LayerSchema, VectorChoice, VectorFormat, create, open};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::Result;
use crate::model::monitor::{Monitor, Warnings};
use crate::model::source::Feature;

/// All that a file was read as.
#[derive(Debug)]
struct Layer {
    stem: String,
    crs: Option<String>,
    fields: Vec<Field>,
    features: Vec<Feature>,
    warnings: String,
}

impl Layer {
    fn geometries(&self) -> Vec<Option<Geometry>> {
        self.features.iter().map(|feature| feature.geometry.clone()).collect()
    }

    fn names(&self) -> Vec<&str> {
        self.fields.iter().map(|field| field.name.as_str()).collect()
    }

    /// A field's values, as its type has them.
    fn column(&self, name: &str) -> Vec<Attribute> {
        let index =
            self.names().iter().position(|&known| known == name).unwrap_or_else(|| panic!("no {name}: {self:?}"));
        let values = self.features.iter().map(|feature| feature.attributes.get(index).cloned().unwrap_or_default());
        values.map(|value| value.conform(self.fields[index].field_type)).collect()
    }
}

/// What a written file was read as, without the key that a GeoPackage adds.
fn read_back(bytes: Vec<u8>) -> Layer {
    let mut layer = read(bytes.as_slice()).unwrap();
    if bytes.starts_with(b"SQLite") {
        layer.fields.pop();
        layer.features.iter_mut().for_each(|feature| drop(feature.attributes.pop()));
    }
    layer
}

/// Writes the files to a folder of their own, and reads the first.
fn read_files(files: &[(&str, &[u8])], choice: &VectorChoice) -> Result<Layer> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let warnings = Arc::new(Warnings::default());
    let mut vector = open(&folder.path().join(files[0].0), choice, &Monitor::new(warnings.clone()))?;
    let crs = vector.source.crs().map(String::from);
    let mut features = Vec::new();
    let fields = vector.source.read(&mut |feature| {
        features.push(feature);
        Ok(())
    })?;
    let warnings = warnings.0.lock().unwrap().join("\n");
    Ok(Layer { stem: vector.stem, crs, fields, features, warnings })
}

/// The file's name says nothing of its format.
fn read<B: AsRef<[u8]>>(bytes: B) -> Result<Layer> {
    read_files(&[("sample.dat", bytes.as_ref())], &VectorChoice::default())
}

#[track_caller]
fn assert_refused(outcome: Result<Layer>, cause: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(cause) && message.contains("sample."), "{message}");
}

fn layer_named(name: &str) -> VectorChoice {
    VectorChoice { layer: Some(name.into()), ..VectorChoice::default() }
}

fn shape(wkt: &str) -> Option<Geometry> {
    use wkt::TryFromWkt;
    Some(Geometry::try_from_wkt_str(wkt).unwrap())
}

fn text(value: &str) -> Attribute {
    Attribute::Text(value.into())
}

/// The bytes of a written file, after `edit` has had its path.
fn write(
    format: VectorFormat,
    fields: &[(&str, FieldType)],
    features: &[Feature],
    edit: impl FnOnce(&Path),
) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let fields = fields.iter().map(|&(name, field_type)| Field::new(name, field_type)).collect();
    let schema = LayerSchema::new("sites", fields, Some("EPSG:27700"));
    let mut writer = create(file.path(), format, &schema).unwrap();
    features.iter().for_each(|feature| writer.write(feature).unwrap());
    writer.finish().unwrap();
    edit(file.path());
    fs::read(file.path()).unwrap()
}

const FORMATS: [VectorFormat; 4] =
    [VectorFormat::GeoJson, VectorFormat::GeoPackage, VectorFormat::FlatGeobuf, VectorFormat::GeoParquet];

const EVERY_SHAPE: [&str; 7] = [
    "POINT(0.1 -1e-300)",
    "LINESTRING(0 0,1 2)",
    "POLYGON((0 0,9 0,9 9,0 0),(5 1,6 2,6 1,5 1))",
    "MULTIPOINT((1 2),(3 4))",
    "MULTILINESTRING((0 0,1 1),(2 2,3 3,4 5))",
    "MULTIPOLYGON(((0 0,9 0,9 9,0 0),(5 1,6 2,6 1,5 1)),((20 0,21 0,21 1,20 0)))",
    "GEOMETRYCOLLECTION(POINT(1 2),GEOMETRYCOLLECTION(LINESTRING(0 0,1 1)))",
];

/// A feature of each type, with its WKT as its one attribute.
fn every_shape() -> [Feature; 7] {
    EVERY_SHAPE.map(|wkt| Feature { geometry: shape(wkt), attributes: vec![text(wkt)] })
}
