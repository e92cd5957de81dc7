//! Rows as features: with their feature's geometry, or their own point.

use std::io::Write;
use std::path::Path;

use geo_types::Point;

use super::{Format, Output, STREAM};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::source::Feature;
use crate::store::export::FeatureFile;
use crate::store::{ColumnType, Datum, Subject, Table};

pub(super) fn write_file(table: &Table, path: &Path, format: Format, output: &Output) -> Result<u64> {
    if matches!(format, Format::Parquet | Format::GeoParquet) || output.crs.is_some() {
        return Err(Error::argument("Parquet and the output's CRS are unbuilt"));
    }
    write(table, FeatureFile::create(path, &layer_name(Some(path)), fields(table), crs(table))?)
}

pub(super) fn write_geojson(
    table: &Table,
    stream: &mut dyn Write,
    path: Option<&Path>,
    output: &Output,
) -> Result<u64> {
    if output.crs.is_some() {
        return Err(Error::argument("the output's CRS is unbuilt"));
    }
    let target = path.unwrap_or(STREAM.as_ref());
    write(table, FeatureFile::geojson(Box::new(stream), target, &layer_name(path), fields(table), crs(table))?)
}

fn layer_name(path: Option<&Path>) -> String {
    path.and_then(Path::file_stem).map_or("result".into(), |stem| stem.to_string_lossy().into())
}

/// The CRS that the rows' geometry is in.
fn crs<'t>(table: &'t Table) -> Option<&'t str> {
    if table.is_of_points() { table.point_crs() } else { table.feature_crs() }
}

fn fields(table: &Table) -> Vec<Field> {
    table.columns().iter().map(|column| Field::new(&column.name, field_type(column.column_type))).collect()
}

fn field_type(column_type: ColumnType) -> FieldType {
    match column_type {
        ColumnType::Number(CellType::F32 | CellType::F64) => FieldType::Float,
        // These formats have no integer that holds every `u64`, and a float would round it.
        ColumnType::Number(CellType::U64) | ColumnType::Text => FieldType::Text,
        ColumnType::Number(_) => FieldType::Int,
        ColumnType::Field(field_type) => field_type,
        ColumnType::Time(style) if !style.is_unix => FieldType::Text,
        ColumnType::Time(style) if style.has_clock => FieldType::DateTime,
        ColumnType::Time(_) => FieldType::Date,
    }
}

fn attribute(datum: Datum, column_type: ColumnType) -> Attribute {
    match (datum, field_type(column_type)) {
        (Datum::Null, _) => Attribute::Null,
        (Datum::Text(text), _) => Attribute::Text(text.into()),
        (Datum::Time(time), _) => Attribute::Text(column_type.text_of(time)),
        (Datum::Attribute(attribute), _) => attribute.clone(),
        (Datum::Number(Value::Int(number)), FieldType::Int) => Attribute::Int(number),
        (Datum::Number(number), FieldType::Text) => Attribute::Text(number.to_string()),
        // By way of its shortest form, so that 123.2 does not become 123.19999694824219.
        (Datum::Number(Value::Float32(number)), _) => {
            Attribute::Float(number.to_string().parse().unwrap_or(number.into()))
        }
        (Datum::Number(number), _) => Attribute::Float(number.to_f64()),
    }
}

fn write(table: &Table, mut file: FeatureFile) -> Result<u64> {
    let mut reader = table.vector().map(|vector| vector.reader());
    let mut feature = Feature::default();
    let mut latest = Subject::Nothing;
    let mut should_warn = table.repeats_features_by_time();
    let mut rows = 0;
    table.rows(|row| {
        if row.subject != latest {
            feature.geometry = match (row.subject, &mut reader) {
                (Subject::Feature(fid), Some(reader)) => reader.geometry(fid)?,
                (Subject::Point(point), _) => Some(Point::from(point).into()),
                _ => None,
            };
            latest = row.subject;
        } else if std::mem::take(&mut should_warn) {
            let remedy = message!["for one row with a column for each step, give ", Remedy::TurnOn(Setting::Wide)];
            let warning = message!["each feature's geometry is written once for each step; ", remedy];
            table.layers().base().monitor.warn_of(WarningKind::Output, warning);
        }
        let data = row.data.iter().zip(table.columns());
        feature.attributes = data.map(|(&datum, column)| attribute(datum, column.column_type)).collect();
        rows += 1;
        file.write(&feature)
    })?;
    file.finish()?;
    Ok(rows)
}
