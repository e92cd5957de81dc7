//! Rows as features: with their feature's geometry, or their own point.

use std::io::Write;
use std::path::Path;

use geo_types::Point;

use super::{Format, Output, STREAM};
use crate::formats::vector::{FieldRun, LayerSchema, ParquetType, VectorFormat};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::source::Feature;
use crate::question::answer::ColumnRun;
use crate::question::fields::Sink;
use crate::question::{Column, ColumnType, Datum, Row, Subject, Table};
use crate::store::FeatureReader;
use crate::store::feature_file::{Carrier, FeatureFile};

pub(super) fn write_file(table: &Table, path: &Path, format: Format, output: &Output) -> Result<u64> {
    let format = match format {
        Format::GeoPackage => VectorFormat::GeoPackage,
        Format::FlatGeobuf => VectorFormat::FlatGeobuf,
        Format::GeoParquet => VectorFormat::GeoParquet,
        Format::Parquet => VectorFormat::Parquet,
        _ => VectorFormat::GeoJson,
    };
    let carrier = carrier(table, output)?;
    let mut schema = LayerSchema::new(&layer_name(Some(path)), fields(table), carrier.crs());
    if is_parquet(format) {
        schema.parquet_types = parquet_types(table)?;
    }
    write(table, FeatureFile::create(path, format, &schema, &table.layers().base().monitor)?, format, carrier)
}

pub(super) fn write_geojson(
    table: &Table,
    stream: &mut dyn Write,
    path: Option<&Path>,
    output: &Output,
) -> Result<u64> {
    let carrier = carrier(table, output)?;
    let schema = LayerSchema::new(&layer_name(path), fields(table), carrier.crs());
    let file = FeatureFile::geojson(Box::new(stream), path.unwrap_or(STREAM.as_ref()), &schema)?;
    write(table, file, VectorFormat::GeoJson, carrier)
}

fn is_parquet(format: VectorFormat) -> bool {
    matches!(format, VectorFormat::Parquet | VectorFormat::GeoParquet)
}

fn layer_name(path: Option<&Path>) -> String {
    path.and_then(Path::file_stem).map_or("result".into(), |stem| stem.to_string_lossy().into())
}

fn carrier(table: &Table, output: &Output) -> Result<Carrier> {
    let own = if table.is_of_points() { table.point_crs() } else { table.feature_crs() };
    Carrier::new(own, output.crs.as_deref(), &table.layers().base().monitor)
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

fn parquet_types(table: &Table) -> Result<Vec<ParquetType>> {
    let mut fields = table.fields().iter();
    let parquet_type = |column: &Column| match column.column_type {
        ColumnType::Number(cell_type) => Ok(ParquetType::Number(cell_type)),
        ColumnType::Time(style) if style.is_unix => Ok(ParquetType::Timestamp { is_utc: false }),
        ColumnType::Time(_) | ColumnType::Text => Ok(ParquetType::Text),
        ColumnType::Field(field_type) => match table.vector().zip(fields.next()) {
            Some((vector, &field)) => vector.parquet_type(field),
            None => Ok(ParquetType::of_field(field_type)),
        },
    };
    table.columns().iter().map(parquet_type).collect()
}

/// Parquet keeps single precision and timestamps, so they need not pass through text.
fn parquet_attribute(datum: Datum, column_type: ColumnType) -> Attribute {
    match (datum, column_type) {
        (Datum::Number(Value::Float32(number)), ColumnType::Number(CellType::F32)) => Attribute::Float(number.into()),
        (Datum::Time(time), ColumnType::Time(style)) if style.is_unix => {
            Attribute::Int(time.seconds().saturating_mul(1_000_000))
        }
        _ => attribute(datum, column_type),
    }
}

fn write(table: &Table, file: FeatureFile, format: VectorFormat, carrier: Carrier) -> Result<u64> {
    let mut sink = FeatureSink {
        table,
        file,
        format,
        carrier,
        reader: table.vector().map(|vector| vector.reader()),
        feature: Feature::default(),
        latest: Subject::Nothing,
        should_warn: format != VectorFormat::Parquet && table.repeats_features_by_time(),
        rows: 0,
    };
    table.pour(&mut sink)?;
    sink.carrier.finish();
    sink.file.finish()?;
    Ok(sink.rows)
}

struct FeatureSink<'t, 'f> {
    table: &'t Table<'t>,
    file: FeatureFile<'f>,
    format: VectorFormat,
    carrier: Carrier,
    reader: Option<FeatureReader<'t>>,
    /// The latest row, whose geometry the next may share.
    feature: Feature,
    latest: Subject,
    should_warn: bool,
    rows: u64,
}

impl Sink for FeatureSink<'_, '_> {
    fn row(&mut self, row: Row) -> Result<()> {
        let Self { table, feature, .. } = self;
        if self.format != VectorFormat::Parquet && row.subject != self.latest {
            feature.geometry = match (row.subject, &mut self.reader) {
                (Subject::Feature(fid), Some(reader)) => reader.geometry(fid)?,
                (Subject::Point(point), _) => Some(Point::from(point).into()),
                _ => None,
            };
            self.carrier.carry(feature);
            self.latest = row.subject;
        } else if std::mem::take(&mut self.should_warn) {
            let remedy = message!["for one row with a column for each step, give ", Remedy::TurnOn(Setting::Wide)];
            let warning = message!["each feature's geometry is written once for each step; ", remedy];
            table.layers().base().monitor.warn_of(WarningKind::Output, warning);
        }
        let attribute = if is_parquet(self.format) { parquet_attribute } else { attribute };
        let data = row.data.iter().zip(table.columns());
        feature.attributes.clear();
        feature.attributes.extend(data.map(|(&datum, column)| attribute(datum, column.column_type)));
        self.rows += 1;
        self.file.write(feature)
    }

    fn runs(&mut self, fid: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        let runs = columns.iter().zip(self.table.columns()).map(|(&run, column)| match run {
            ColumnRun::Same(datum) => Some(FieldRun::Same(parquet_attribute(datum, column.column_type))),
            ColumnRun::Times(_, seconds) => Some(FieldRun::Seconds(seconds)),
            ColumnRun::Floats(numbers) => Some(FieldRun::Floats(numbers)),
            ColumnRun::Values(_) => None,
        });
        if let Some(runs) = runs.collect::<Option<Vec<_>>>()
            && self.file.write_runs(len, &runs)?
        {
            self.rows += len as u64;
            return Ok(());
        }
        self.each_row_of(fid, len, columns)
    }
}
