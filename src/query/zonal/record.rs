//! Rows as bytes, in which form they wait to be put in order. They never leave the process.

use super::Category;
use super::statistics::Row;
use crate::model::cells::Value;

const VALUE_BYTES: usize = 9;

#[inline]
pub(crate) fn write_value(value: Option<Value>, out: &mut Vec<u8>) {
    let kind = match value {
        None => 0,
        Some(Value::Int(_)) => 1,
        Some(Value::UInt(_)) => 2,
        Some(Value::Float32(_)) => 3,
        Some(Value::Float64(_)) => 4,
    };
    let mut bytes = [kind; VALUE_BYTES];
    bytes[1..].copy_from_slice(&value.map_or(0, Value::to_raw).to_ne_bytes());
    out.extend_from_slice(&bytes);
}

#[inline]
pub(crate) fn read<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
    let (first, rest) = bytes.split_first_chunk().unwrap_or((&[0; N], &[]));
    *bytes = rest;
    *first
}

#[inline]
pub(crate) fn read_value(bytes: &mut &[u8]) -> Option<Value> {
    let [kind] = read(bytes);
    let raw = u64::from_ne_bytes(read(bytes));
    match kind {
        1 => Some(Value::Int(raw as i64)),
        2 => Some(Value::UInt(raw)),
        3 => Some(Value::Float32(f32::from_bits(raw as u32))),
        4 => Some(Value::Float64(f64::from_bits(raw))),
        _ => None,
    }
}

/// What the rows of a query have.
#[derive(Clone, Copy)]
pub(super) struct RowLayout {
    pub has_zone: bool,
    pub stats: usize,
    pub has_categories: bool,
}

impl RowLayout {
    #[inline]
    pub fn write(self, zone: Option<Value>, row: &Row, out: &mut Vec<u8>) {
        if self.has_zone {
            write_value(zone, out);
        }
        row.values.iter().for_each(|&value| write_value(value, out));
        // A row must take some bytes, or it would be lost.
        if self.has_categories || self.stats == 0 {
            out.extend_from_slice(&row.categories.len().to_ne_bytes());
        }
        for category in &row.categories {
            write_value(Some(category.value), out);
            out.extend_from_slice(&category.count.to_ne_bytes());
            out.extend_from_slice(&category.fraction.to_ne_bytes());
        }
    }

    /// Takes a row from the front of `bytes`, and gives its zone.
    #[inline]
    pub fn read(self, bytes: &mut &[u8], row: &mut Row) -> Option<Value> {
        let zone = if self.has_zone { read_value(bytes) } else { None };
        row.values.clear();
        row.values.extend((0..self.stats).map(|_| read_value(bytes)));
        row.categories.clear();
        if self.has_categories || self.stats == 0 {
            row.categories.extend((0..usize::from_ne_bytes(read(bytes))).map(|_| Category {
                value: read_value(bytes).unwrap_or(Value::Int(0)),
                count: f64::from_ne_bytes(read(bytes)),
                fraction: f64::from_ne_bytes(read(bytes)),
            }));
        }
        zone
    }
}
