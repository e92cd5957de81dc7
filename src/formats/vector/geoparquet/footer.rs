//! Checks the depth of a Parquet schema before the `parquet` crate recurses through it and overflows the stack.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

/// A list takes two levels, and so this allows 32 lists inside each other.
pub(super) const MAX_SCHEMA_DEPTH: usize = 66;

// Types of Thrift's compact protocol.
const LIST: u8 = 9;
const STRUCT: u8 = 12;
const SCHEMA_FIELD: u64 = 2;
const CHILD_COUNT_FIELD: u64 = 5;

pub(super) fn is_too_deep(mut file: File) -> io::Result<bool> {
    let mut length = [0; 4];
    file.seek(SeekFrom::End(-8))?;
    file.read_exact(&mut length)?;
    file.seek(SeekFrom::End(-8 - i64::from(u32::from_le_bytes(length))))?;
    let mut thrift = Thrift(BufReader::new(file));
    let mut id = 0;
    while let Some(value_type) = thrift.field(&mut id)? {
        if (id, value_type) == (SCHEMA_FIELD, LIST) {
            return thrift.schema_is_too_deep();
        }
        thrift.skip(value_type, 0)?;
    }
    Err(io::ErrorKind::InvalidData.into())
}

struct Thrift(BufReader<File>);

impl Thrift {
    /// The schema is a tree in preorder, in which each element counts its children.
    fn schema_is_too_deep(&mut self) -> io::Result<bool> {
        let mut children_left: Vec<u64> = Vec::new();
        for _ in 0..self.list()?.0 {
            let mut id = 0;
            let mut children = 0;
            while let Some(value_type) = self.field(&mut id)? {
                if id == CHILD_COUNT_FIELD { children = self.varint()? / 2 } else { self.skip(value_type, 0)? }
            }
            while children_left.pop_if(|left| *left == 0).is_some() {}
            if let Some(left) = children_left.last_mut() {
                *left -= 1;
            }
            children_left.push(children);
            if children_left.len() > MAX_SCHEMA_DEPTH {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn byte(&mut self) -> io::Result<u8> {
        byteorder::ReadBytesExt::read_u8(&mut self.0)
    }

    fn varint(&mut self) -> io::Result<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(io::ErrorKind::InvalidData.into())
    }

    /// The type of a struct's next field, whose id goes in `id`. None at the struct's end.
    fn field(&mut self, id: &mut u64) -> io::Result<Option<u8>> {
        let header = self.byte()?;
        if header & 15 == 0 {
            return Ok(None);
        }
        *id = if header >> 4 == 0 { self.varint()? / 2 } else { id.wrapping_add((header >> 4).into()) };
        Ok(Some(header & 15))
    }

    /// A list's length and its elements' type.
    fn list(&mut self) -> io::Result<(u64, u8)> {
        let header = self.byte()?;
        Ok((if header >> 4 == 15 { self.varint()? } else { (header >> 4).into() }, header & 15))
    }

    fn skip(&mut self, value_type: u8, depth: usize) -> io::Result<()> {
        match value_type {
            _ if depth > MAX_SCHEMA_DEPTH => Err(io::ErrorKind::InvalidData.into()),
            // A field's flag is in its type.
            1 | 2 => Ok(()),
            3 => self.byte().map(drop),
            4..=6 => self.varint().map(drop),
            7 => self.0.read_exact(&mut [0; 8]),
            8 => self.varint().and_then(|length| self.0.seek_relative((length as u32).into())),
            LIST => {
                // A list's flags take a byte each.
                let (length, element_type) = self.list()?;
                (0..length as u32).try_for_each(|_| self.skip(element_type.max(3), depth + 1))
            }
            STRUCT => {
                while let Some(value_type) = self.field(&mut 0)? {
                    self.skip(value_type, depth + 1)?;
                }
                Ok(())
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
