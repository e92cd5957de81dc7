//! Parquet's values as attributes and as GeoArrow coordinates.

use chrono::{DateTime, NaiveTime, TimeDelta};
use geo_types::Coord;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::data_type::Decimal;
use parquet::record::Field as Cell;
use parquet::schema::types::Type;
use serde_json::Value;

use super::super::fields::{hex, loses_digits, unsigned};
use super::super::geometry::Coords;
use super::schema;
use crate::model::attribute::{Attribute, FieldType};

pub(super) fn field_type(column: &Type) -> FieldType {
    let info = column.get_basic_info();
    if column.is_group() || schema::is_repeated(column) {
        return FieldType::Json;
    }
    match (info.logical_type_ref(), info.converted_type(), column.get_physical_type()) {
        (Some(LogicalType::Timestamp(_)), ..)
        | (_, ConvertedType::TIMESTAMP_MILLIS | ConvertedType::TIMESTAMP_MICROS, _)
        | (.., Physical::INT96) => FieldType::DateTime,
        (Some(LogicalType::Time(_) | LogicalType::Uuid), ..)
        | (_, ConvertedType::INTERVAL, _)
        | (_, ConvertedType::TIME_MILLIS | ConvertedType::TIME_MICROS | ConvertedType::UTF8 | ConvertedType::ENUM, _) => {
            FieldType::Text
        }
        (_, ConvertedType::DATE, _) => FieldType::Date,
        (_, ConvertedType::JSON, _) => FieldType::Json,
        (_, ConvertedType::DECIMAL, _) if column.get_scale() == 0 => FieldType::Int,
        (Some(LogicalType::Float16), ..)
        | (_, ConvertedType::DECIMAL, _)
        | (.., Physical::FLOAT | Physical::DOUBLE) => FieldType::Float,
        (.., Physical::BOOLEAN) => FieldType::Bool,
        (.., Physical::INT32 | Physical::INT64) => FieldType::Int,
        _ => FieldType::Bytes,
    }
}

/// The cell of `column` as an attribute. A number too large for an integer widens `field_type`.
pub(super) fn attribute(cell: Cell, column: Option<&Type>, field_type: &mut FieldType) -> Attribute {
    let logical = column.and_then(|column| column.get_basic_info().logical_type_ref());
    let zone =
        if matches!(logical, Some(LogicalType::Timestamp(stamp)) if stamp.is_adjusted_to_u_t_c) { "Z" } else { "" };
    let text = |text: Option<String>| text.map_or(Attribute::Null, Attribute::Text);
    let moment = |moment: Option<DateTime<_>>| text(moment.map(|at| format!("{:?}{zone}", at.naive_utc())));
    let time = |since_midnight: TimeDelta| Attribute::Text((NaiveTime::MIN + since_midnight).to_string());
    match cell {
        Cell::Null => Attribute::Null,
        Cell::Bool(flag) => Attribute::Bool(flag),
        Cell::Byte(number) => Attribute::Int(number.into()),
        Cell::Short(number) => Attribute::Int(number.into()),
        Cell::Int(number) => Attribute::Int(number.into()),
        Cell::Long(number) => match logical {
            Some(LogicalType::Timestamp(stamp)) if stamp.unit == TimeUnit::NANOS => {
                moment(Some(DateTime::from_timestamp_nanos(number)))
            }
            Some(LogicalType::Time(_)) => time(TimeDelta::nanoseconds(number)),
            _ => Attribute::Int(number),
        },
        Cell::UByte(number) => Attribute::Int(number.into()),
        Cell::UShort(number) => Attribute::Int(number.into()),
        Cell::UInt(number) => Attribute::Int(number.into()),
        Cell::ULong(number) => unsigned(number, field_type),
        Cell::Float16(number) => Attribute::Float(number.into()),
        Cell::Float(number) => Attribute::Float(number.into()),
        Cell::Double(number) => Attribute::Float(number),
        Cell::Decimal(number) => decimal(&number, field_type),
        Cell::Str(string) => Attribute::Text(string),
        Cell::Bytes(bytes) if logical == Some(&LogicalType::Uuid) => text(uuid(bytes.data())),
        Cell::Bytes(bytes) if column.is_some_and(schema::is_interval) => text(interval(bytes.data())),
        Cell::Bytes(bytes) => Attribute::Bytes(bytes.data().into()),
        Cell::Date(days) => {
            text(DateTime::from_timestamp(i64::from(days) * 86_400, 0).map(|at| at.date_naive().to_string()))
        }
        Cell::TimeMillis(count) => time(TimeDelta::milliseconds(count.into())),
        Cell::TimeMicros(count) => time(TimeDelta::microseconds(count)),
        Cell::TimestampMillis(count) => moment(DateTime::from_timestamp_millis(count)),
        Cell::TimestampMicros(count) => moment(DateTime::from_timestamp_micros(count)),
        nested @ (Cell::Group(_) | Cell::ListInternal(_) | Cell::MapInternal(_)) => {
            Attribute::Text(json(&nested, column).to_string())
        }
    }
}

fn uuid(bytes: &[u8]) -> Option<String> {
    let groups = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| bytes.get(group).map(hex));
    Some(groups.into_iter().collect::<Option<Vec<_>>>()?.join("-"))
}

/// Months, days and milliseconds as an ISO 8601 duration, such as `P1M2DT0.5S`.
fn interval(bytes: &[u8]) -> Option<String> {
    let &[months, days, milliseconds] = bytes.as_chunks().0 else { return None };
    let [months, days, milliseconds] = [months, days, milliseconds].map(u32::from_le_bytes);
    let part = |count: u32, unit: char| if count == 0 { String::new() } else { format!("{count}{unit}") };
    let date = part(months, 'M') + &part(days, 'D');
    let has_clock = milliseconds > 0 || date.is_empty();
    Some(if has_clock { format!("P{date}T{}S", f64::from(milliseconds) / 1e3) } else { format!("P{date}") })
}

fn decimal(number: &Decimal, field_type: &mut FieldType) -> Attribute {
    let bytes = number.data();
    let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
    let unscaled = bytes.iter().try_fold(sign, |sum, &byte| sum.checked_mul(256)?.checked_add(byte.into()));
    match (unscaled, number.scale()) {
        (Some(whole), 0) => i64::try_from(whole).map(Attribute::Int).unwrap_or_else(|_| {
            *field_type = FieldType::Text;
            Attribute::Text(whole.to_string())
        }),
        (Some(unscaled), scale) => {
            if let Some(exact) = with_point(unscaled, scale).filter(|exact| loses_digits(exact)) {
                *field_type = FieldType::Text;
                return Attribute::Text(exact);
            }
            format!("{unscaled}e{}", -i64::from(scale)).parse().map_or(Attribute::Null, Attribute::Float)
        }
        (None, scale) => {
            if *field_type == FieldType::Int {
                *field_type = FieldType::Float;
            }
            let unscaled = bytes.iter().fold(sign as f64, |sum, &byte| sum * 256.0 + f64::from(byte));
            Attribute::Float(unscaled / 10f64.powi(scale))
        }
    }
}

/// None for a number below 1.
fn with_point(unscaled: i128, scale: i32) -> Option<String> {
    let mut digits = unscaled.to_string();
    digits.insert(digits.len().checked_sub(scale.try_into().ok()?)?, '.');
    Some(digits)
}

fn json(cell: &Cell, column: Option<&Type>) -> Value {
    match cell {
        Cell::Group(row) => {
            let member = |index| schema::member(column?, index);
            row.get_column_iter().zip(0..).map(|((name, cell), at)| (name.clone(), json(cell, member(at)))).collect()
        }
        Cell::ListInternal(list) => {
            list.elements().iter().map(|cell| json(cell, column.and_then(schema::element))).collect()
        }
        Cell::MapInternal(map) => {
            let [key_type, value_type] = [0, 1].map(|index| schema::member(schema::member(column?, 0)?, index));
            let key = |cell| match json(cell, key_type) {
                Value::String(text) => text,
                other => other.to_string(),
            };
            map.entries().iter().map(|(name, cell)| (key(name), json(cell, value_type))).collect()
        }
        scalar => match attribute(scalar.clone(), column, &mut FieldType::Json) {
            Attribute::Null => Value::Null,
            Attribute::Bool(flag) => flag.into(),
            Attribute::Int(number) => number.into(),
            Attribute::Float(number) => number.into(),
            Attribute::Text(text) => text.into(),
            Attribute::Bytes(bytes) => hex(&bytes).into(),
        },
    }
}

/// GeoArrow's nested lists, whose positions are structs of x and y or lists of numbers.
pub(super) fn coords(cell: &Cell) -> Result<Coords, String> {
    let number = |cell: Option<&Cell>| match cell {
        Some(Cell::Double(number)) => Ok(*number),
        Some(Cell::Float(number)) => Ok(f64::from(*number)),
        Some(Cell::Null) => Ok(f64::NAN),
        _ => Err("a GeoArrow position lacks its x or y".to_string()),
    };
    let position = |x, y| Ok(Coords::Position(Coord { x: number(x)?, y: number(y)? }));
    match cell {
        Cell::Null => Ok(Coords::EMPTY),
        Cell::Group(row) => {
            let axis = |wanted: &str| row.get_column_iter().find(|(name, _)| *name == wanted).map(|(_, cell)| cell);
            position(axis("x"), axis("y"))
        }
        Cell::ListInternal(list) => match list.elements() {
            [x @ (Cell::Double(_) | Cell::Float(_)), rest @ ..] => position(Some(x), rest.first()),
            members => {
                let mut all = Coords::EMPTY;
                members.iter().try_for_each(|member| all.push(coords(member)?))?;
                Ok(all)
            }
        },
        _ => Err("its geometry is neither WKB nor GeoArrow".into()),
    }
}
