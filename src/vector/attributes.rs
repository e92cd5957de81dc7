//! Attributes as a tag and a payload. A *row* has one for each field, and those left off its end are null.

use crate::container::{put_varint, take_varint, unzigzag, zigzag};
use crate::model::attribute::{Attribute, FieldType};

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

/// Appends a row.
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
                put_varint(out, zigzag(*number));
            }
            Attribute::Float(number) => {
                out.push(FLOAT);
                out.extend(number.to_le_bytes());
            }
            Attribute::Text(text) => put_bytes(out, TEXT, text.as_bytes()),
            Attribute::Bytes(bytes) => put_bytes(out, BYTES, bytes),
        }
    }
}

/// One encoded attribute.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tagged<'a> {
    pub tag: u8,
    /// Without the length that text and bytes have in a row.
    pub payload: &'a [u8],
}

impl<'a> Tagged<'a> {
    /// Takes the next attribute of a row.
    pub fn take(row: &mut &'a [u8]) -> Option<Self> {
        let tag = row.split_off_first().copied().unwrap_or(NULL);
        let len = match tag {
            INT => row.iter().position(|&byte| byte < 0x80)? + 1,
            FLOAT => size_of::<f64>(),
            TEXT | BYTES => usize::try_from(take_varint(row)?).ok()?,
            _ => 0,
        };
        Some(Self { tag, payload: row.split_off(..len)? })
    }

    pub fn is_null(self) -> bool {
        self.tag == NULL
    }

    pub fn int(mut self) -> Option<i64> {
        if self.tag == INT { take_varint(&mut self.payload).map(unzigzag) } else { None }
    }

    pub fn float(self) -> Option<f64> {
        if self.tag == FLOAT { self.payload.try_into().ok().map(f64::from_le_bytes) } else { None }
    }

    pub fn attribute(self) -> Option<Attribute> {
        match self.tag {
            NULL => Some(Attribute::Null),
            FALSE | TRUE => Some(Attribute::Bool(self.tag == TRUE)),
            INT => self.int().map(Attribute::Int),
            FLOAT => self.float().map(Attribute::Float),
            TEXT => str::from_utf8(self.payload).ok().map(|text| Attribute::Text(text.into())),
            BYTES => Some(Attribute::Bytes(self.payload.into())),
            _ => None,
        }
    }
}
