//! Writes Parquet a row group at a time, and GeoParquet 1.1 on top of that.

use std::fs::File;
use std::iter::repeat_n;
use std::path::{Path, PathBuf};

use chrono::{DateTime, NaiveDate, NaiveDateTime};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use serde_json::json;

use super::super::fields::with_unique_names;
use super::shape::{Summary, kind_of};
use super::{FeatureWriter, FieldRun, LayerSchema, values};
use crate::crs;
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::cells::CellType;
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::Feature;

/// A row group ends at whichever comes first.
const GROUP_ROWS: usize = 1 << 18;
const GROUP_BYTES: usize = 32 << 20;

/// What a column holds. Dates and times are given as ISO 8601 text, or as days and microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParquetType {
    Number(CellType),
    Bool,
    Text,
    Json,
    Bytes,
    Date,
    /// A time with no zone, or one in UTC.
    Timestamp {
        is_utc: bool,
    },
}

impl ParquetType {
    /// Dates stay text unless a pass over the column has shown that [`Self::of_dates`] can type them.
    pub fn of_field(field_type: FieldType) -> Self {
        match field_type {
            FieldType::Bool => Self::Bool,
            FieldType::Int => Self::Number(CellType::I64),
            FieldType::Float => Self::Number(CellType::F64),
            FieldType::Text | FieldType::Date | FieldType::DateTime => Self::Text,
            FieldType::Json => Self::Json,
            FieldType::Bytes => Self::Bytes,
        }
    }

    /// The type that holds this text as well as those for which `so_far` was found.
    pub fn of_dates(so_far: Option<Self>, text: &str) -> Self {
        let found = moment(text).map_or(Self::Text, |(kind, _)| kind);
        if so_far.is_none_or(|known| known == found) { found } else { Self::Text }
    }

    fn stored_as(self) -> (Physical, Option<LogicalType>) {
        let integer = |bits, is_signed| {
            (if bits == 64 { Physical::INT64 } else { Physical::INT32 }, Some(LogicalType::integer(bits, is_signed)))
        };
        match self {
            Self::Number(CellType::F32) => (Physical::FLOAT, None),
            Self::Number(CellType::F64) => (Physical::DOUBLE, None),
            Self::Number(CellType::I8) => integer(8, true),
            Self::Number(CellType::U8) => integer(8, false),
            Self::Number(CellType::I16) => integer(16, true),
            Self::Number(CellType::U16) => integer(16, false),
            Self::Number(CellType::I32) => integer(32, true),
            Self::Number(CellType::U32) => integer(32, false),
            Self::Number(CellType::I64) => integer(64, true),
            Self::Number(CellType::U64) => integer(64, false),
            Self::Bool => (Physical::BOOLEAN, None),
            Self::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
            Self::Json => (Physical::BYTE_ARRAY, Some(LogicalType::Json)),
            Self::Bytes => (Physical::BYTE_ARRAY, None),
            Self::Date => (Physical::INT32, Some(LogicalType::Date)),
            Self::Timestamp { is_utc } => (Physical::INT64, Some(LogicalType::timestamp(is_utc, TimeUnit::MICROS))),
        }
    }
}

/// ISO 8601 text as a type and a number, if that loses nothing but its zone's offset.
fn moment(text: &str) -> Option<(ParquetType, i64)> {
    if let Ok(date) = text.parse::<NaiveDate>() {
        return Some((ParquetType::Date, (date - DateTime::UNIX_EPOCH.date_naive()).num_days()));
    }
    let local = text.parse::<NaiveDateTime>().ok().map(|time| (false, time.and_utc()));
    let (is_utc, time) = local.or_else(|| Some((true, DateTime::parse_from_rfc3339(text).ok()?.to_utc())))?;
    time.timestamp_subsec_nanos()
        .is_multiple_of(1000)
        .then(|| (ParquetType::Timestamp { is_utc }, time.timestamp_micros()))
}

/// The values of one column of a row group.
struct Column {
    name: String,
    kind: ParquetType,
    /// 1 for each row that has a value, and 0 for a null.
    levels: Vec<i16>,
    integers: Vec<i64>,
    floats: Vec<f64>,
    bytes: Vec<ByteArray>,
}

impl Column {
    /// Returns about how many bytes it took, or none if the value is not of the column's type.
    fn push(&mut self, value: &Attribute) -> Option<usize> {
        use ParquetType as T;
        let is_float = matches!(self.kind, T::Number(CellType::F32 | CellType::F64));
        self.levels.push((!matches!(value, Attribute::Null)).into());
        match (value, self.kind) {
            (Attribute::Null, _) => {}
            (Attribute::Bool(flag), T::Bool) => self.integers.push((*flag).into()),
            (Attribute::Int(number), T::Number(_)) if is_float => self.floats.push(*number as f64),
            (Attribute::Int(number), T::Number(_) | T::Date | T::Timestamp { .. }) => self.integers.push(*number),
            (Attribute::Float(number), _) if is_float => self.floats.push(*number),
            (Attribute::Text(text), T::Number(CellType::U64)) => {
                self.integers.push(text.parse::<u64>().ok()?.cast_signed())
            }
            (Attribute::Text(text), T::Date | T::Timestamp { .. }) => self.integers.push(moment(text)?.1),
            (Attribute::Text(text), T::Text | T::Json | T::Bytes) => {
                return Some(self.push_bytes(text.as_bytes().into()));
            }
            (Attribute::Bytes(bytes), T::Bytes) => return Some(self.push_bytes(bytes.clone())),
            _ => return None,
        }
        Some(size_of::<i64>())
    }

    fn takes(&self, run: &FieldRun) -> bool {
        match run {
            FieldRun::Same(_) => true,
            FieldRun::Seconds(_) => matches!(self.kind, ParquetType::Timestamp { .. }),
            FieldRun::Floats(_) => self.kind == ParquetType::Number(CellType::F64),
        }
    }

    /// As [`push`](Self::push), for a run that it [takes](Self::takes).
    fn extend(&mut self, len: usize, run: &FieldRun, field_type: FieldType) -> Option<usize> {
        match *run {
            FieldRun::Same(Attribute::Int(number)) if self.kind == ParquetType::Number(CellType::I64) => {
                self.integers.extend(repeat_n(number, len));
                self.levels.extend(repeat_n(1, len));
            }
            FieldRun::Same(ref value) => {
                let value = value.clone().conform(field_type);
                return (0..len).map(|_| self.push(&value)).sum();
            }
            FieldRun::Seconds(seconds) => {
                self.integers.extend(seconds[..len].iter().map(|seconds| seconds.saturating_mul(1_000_000)));
                self.levels.extend(repeat_n(1, len));
            }
            FieldRun::Floats(numbers) => {
                self.floats.extend(numbers[..len].iter().filter(|number| !number.is_nan()));
                self.levels.extend(numbers[..len].iter().map(|number| i16::from(!number.is_nan())));
            }
        }
        Some(len * size_of::<i64>())
    }

    fn mixed_kinds(&self, path: &Path) -> Error {
        let cause = format!("the field {:?} holds values of different kinds", self.name);
        Error::input(path, cause, "write GeoPackage or GeoJSON, which allow that")
    }

    fn push_bytes(&mut self, bytes: Vec<u8>) -> usize {
        let size = bytes.len() + size_of::<ByteArray>();
        self.bytes.push(bytes.into());
        size
    }

    fn drain_into(&mut self, writer: &mut ColumnWriter) -> Result<(), ParquetError> {
        fn narrowed<T: Copy, U>(values: &[T], narrow: fn(T) -> U) -> Vec<U> {
            values.iter().copied().map(narrow).collect()
        }
        let levels = Some(&self.levels[..]);
        match writer {
            ColumnWriter::BoolColumnWriter(out) => {
                out.write_batch(&narrowed(&self.integers, |flag| flag != 0), levels, None)
            }
            ColumnWriter::Int32ColumnWriter(out) => {
                out.write_batch(&narrowed(&self.integers, |wide| wide as i32), levels, None)
            }
            ColumnWriter::Int64ColumnWriter(out) => out.write_batch(&self.integers, levels, None),
            ColumnWriter::FloatColumnWriter(out) => {
                out.write_batch(&narrowed(&self.floats, |wide| wide as f32), levels, None)
            }
            ColumnWriter::DoubleColumnWriter(out) => out.write_batch(&self.floats, levels, None),
            ColumnWriter::ByteArrayColumnWriter(out) => out.write_batch(&self.bytes, levels, None),
            _ => Err(ParquetError::General("a column has a type that is never asked for".into())),
        }?;
        self.levels.clear();
        self.integers.clear();
        self.floats.clear();
        self.bytes.clear();
        Ok(())
    }
}

pub(super) struct ParquetWriter {
    file: SerializedFileWriter<File>,
    path: PathBuf,
    fields: Vec<Field>,
    /// One for each field, and then any geometry.
    columns: Vec<Column>,
    geometry: Option<GeometrySummary>,
    held_rows: usize,
    held_bytes: usize,
}

struct GeometrySummary {
    crs: serde_json::Value,
    summary: Summary,
    kinds: Vec<&'static str>,
}

impl ParquetWriter {
    pub fn create(path: &Path, schema: &LayerSchema, has_geometry: bool) -> Result<Self> {
        let own = has_geometry.then(|| Field::new("geometry", FieldType::Bytes));
        let named = with_unique_names(schema.fields.iter().cloned().chain(own).collect(), str::to_owned);
        let mut columns = Vec::new();
        let mut types = Vec::new();
        for (index, Field { name, field_type }) in named.into_iter().enumerate() {
            let kind = schema.parquet_types.get(index).copied().unwrap_or(ParquetType::of_field(field_type));
            let (physical, logical) = kind.stored_as();
            let column = Type::primitive_type_builder(&name, physical).with_logical_type(logical);
            types.push(
                column.with_repetition(Repetition::OPTIONAL).build().map_err(|cause| failure(path, cause))?.into(),
            );
            columns.push(Column {
                name,
                kind,
                levels: Vec::new(),
                integers: Vec::new(),
                floats: Vec::new(),
                bytes: Vec::new(),
            });
        }
        let geometry = has_geometry.then(|| GeometrySummary::new(schema, path)).transpose()?;
        let root =
            Type::group_type_builder("schema").with_fields(types).build().map_err(|cause| failure(path, cause))?;
        let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
        // Means seldom repeat, and looking each up in a dictionary takes longer than all the rest of writing it.
        for column in columns.iter().filter(|column| column.kind == ParquetType::Number(CellType::F64)) {
            properties = properties.set_column_dictionary_enabled(column.name.as_str().into(), false);
        }
        let file = SerializedFileWriter::new(File::create(path).at(path)?, root.into(), properties.build().into());
        let file = file.map_err(|cause| failure(path, cause))?;
        Ok(Self {
            file,
            path: path.into(),
            fields: schema.fields.clone(),
            columns,
            geometry,
            held_rows: 0,
            held_bytes: 0,
        })
    }

    fn end_rows(&mut self, count: usize) -> Result<()> {
        self.held_rows += count;
        if self.held_rows >= GROUP_ROWS || self.held_bytes >= GROUP_BYTES {
            self.write_group().map_err(|cause| failure(&self.path, cause))?;
        }
        Ok(())
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let mut group = self.file.next_row_group()?;
        for column in &mut self.columns {
            let Some(mut writer) = group.next_column()? else { break };
            column.drain_into(writer.untyped())?;
            writer.close()?;
        }
        self.held_rows = 0;
        self.held_bytes = 0;
        group.close().map(drop)
    }
}

impl FeatureWriter for ParquetWriter {
    fn write(&mut self, feature: &Feature) -> Result<()> {
        let wkb = match (&mut self.geometry, &feature.geometry) {
            (Some(summary), Some(geometry)) => {
                Attribute::Bytes(summary.encode(geometry).map_err(|cause| failure(&self.path, cause))?)
            }
            _ => Attribute::Null,
        };
        let row = values(feature, &self.fields).chain([std::borrow::Cow::Owned(wkb)]);
        for (column, value) in self.columns.iter_mut().zip(row) {
            self.held_bytes += column.push(&value).ok_or_else(|| column.mixed_kinds(&self.path))?;
        }
        self.end_rows(1)
    }

    fn write_runs(&mut self, len: usize, runs: &[FieldRun]) -> Result<bool> {
        if self.geometry.is_some() || !self.columns.iter().zip(runs).all(|(column, run)| column.takes(run)) {
            return Ok(false);
        }
        for ((column, run), field) in self.columns.iter_mut().zip(runs).zip(&self.fields) {
            let bytes = column.extend(len, run, field.field_type);
            self.held_bytes += bytes.ok_or_else(|| column.mixed_kinds(&self.path))?;
        }
        self.end_rows(len).map(|()| true)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.held_rows > 0 {
            self.write_group().map_err(|cause| failure(&self.path, cause))?;
        }
        if let (Some(geometry), Some(column)) = (&self.geometry, self.columns.last()) {
            self.file.append_key_value_metadata(KeyValue::new("geo".into(), geometry.metadata(&column.name)));
        }
        self.file.finish().map(drop).map_err(|cause| failure(&self.path, cause))
    }
}

impl GeometrySummary {
    fn new(schema: &LayerSchema, path: &Path) -> Result<Self> {
        let described = |definition: &String| {
            let cause = || format!("the CRS {} cannot be written as PROJJSON", crs::short_name(definition));
            crs::to_projjson(definition)
                .ok_or_else(|| Error::input(path, cause(), "write GeoPackage, or choose another CRS"))
        };
        let crs = schema.crs.as_ref().map(described).transpose()?.unwrap_or_default();
        Ok(Self { crs, summary: Summary::default(), kinds: Vec::new() })
    }

    fn encode(&mut self, geometry: &geo_types::Geometry) -> Result<Vec<u8>, ParquetError> {
        self.summary.add(geometry);
        let kind = kind_of(geometry).name();
        if !self.kinds.contains(&kind) {
            self.kinds.push(kind);
        }
        let mut bytes = Vec::new();
        wkb::writer::write_geometry(&mut bytes, geometry, &Default::default())
            .map_err(|cause| ParquetError::External(cause.into()))?;
        Ok(bytes)
    }

    fn metadata(&self, name: &str) -> String {
        let mut column = json!({"encoding": "WKB", "geometry_types": self.kinds, "crs": self.crs});
        if let Some(bounds) = self.summary.bounds {
            column["bbox"] = json!(bounds);
        }
        json!({"version": "1.1.0", "primary_column": name, "columns": {name: column}}).to_string()
    }
}

fn failure(path: &Path, cause: ParquetError) -> Error {
    let cause = match cause {
        ParquetError::External(inner) => {
            inner.downcast::<std::io::Error>().map_or_else(std::io::Error::other, |io| *io)
        }
        other => std::io::Error::other(other),
    };
    Error::io(path, cause)
}
