//! The record of one feature's attributes: a tag and a value for each field.

use crate::container::{put_varint, take_varint};
use crate::model::attribute::{Attribute, Field, FieldType};

/// In the order of their codes.
pub(super) const FIELD_TYPES: [FieldType; 8] = {
    use FieldType::*;
    [Bool, Int, Float, Text, Date, DateTime, Json, Bytes]
};

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const FLOAT: u8 = 4;
const TEXT: u8 = 5;
const BYTES: u8 = 6;

pub(super) fn encode(attributes: &[Attribute], out: &mut Vec<u8>) {
    fn put_bytes(out: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
        out.push(tag);
        put_varint(out, bytes.len() as u64);
        out.extend(bytes);
    }
    for attribute in attributes {
        match attribute {
            Attribute::Null => out.push(NULL),
            Attribute::Bool(flag) => out.push(if *flag { TRUE } else { FALSE }),
            Attribute::Int(number) => {
                out.push(INT);
                put_varint(out, (number << 1 ^ number >> 63) as u64);
            }
            Attribute::Float(number) => out.extend([FLOAT].into_iter().chain(number.to_le_bytes())),
            Attribute::Text(text) => put_bytes(out, TEXT, text.as_bytes()),
            Attribute::Bytes(bytes) => put_bytes(out, BYTES, bytes),
        }
    }
}

/// One attribute for each field. Those that the record leaves off its end are null.
pub(super) fn decode(mut record: &[u8], fields: &[Field]) -> Option<Vec<Attribute>> {
    fn take_bytes(record: &mut &[u8]) -> Option<Vec<u8>> {
        let len = usize::try_from(take_varint(record)?).ok()?;
        record.split_off(..len).map(Vec::from)
    }
    let mut next = || {
        Some(match record.split_off_first().copied().unwrap_or(NULL) {
            NULL => Attribute::Null,
            tag @ (FALSE | TRUE) => Attribute::Bool(tag == TRUE),
            INT => {
                take_varint(&mut record).map(|zigzag| Attribute::Int((zigzag >> 1) as i64 ^ -(zigzag as i64 & 1)))?
            }
            FLOAT => Attribute::Float(f64::from_le_bytes(*record.split_off(..8)?.first_chunk()?)),
            TEXT => Attribute::Text(String::from_utf8(take_bytes(&mut record)?).ok()?),
            BYTES => Attribute::Bytes(take_bytes(&mut record)?),
            _ => return None,
        })
    };
    fields.iter().map(|field| Some(next()?.conform(field.field_type))).collect()
}
