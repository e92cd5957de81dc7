//! Attributes, in blocks of 64 features with a *column* for each field. One value is read without its neighbours.
//!
//! A column of numbers holds their offsets from the least. Any other holds its distinct values, less the bytes that they
//! all start with.

use zerocopy::little_endian::{I64, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::coding::Coding;
use super::{Records, SLACK};
use crate::container::{Extent, Reader};
use crate::model::attribute::Attribute;
use crate::model::error::Result;
use crate::succinct::packing::{bit_length, pack, unpack};
use crate::support::spool::Spool;
use crate::vector::attributes::Tagged;

const BLOCK_ROWS: usize = 64;
/// More than a column takes, but for the endings of its distinct values.
const LONGEST_FRONT: u64 = 1024;

const DISTINCT: u8 = 0;
const INTS: u8 = 1;
const FLOATS: u8 = 2;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct ColumnHead {
    form: u8,
    /// A bit for each row.
    nulls: U64,
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct NumbersHead {
    coding: u8,
    offset_bits: u8,
    base: I64,
}

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct DistinctHead {
    values: u8,
    end_bits: u8,
    prefix_bytes: u8,
}

/// Takes rows in the order of their fids.
pub(in crate::vector) struct ColumnWriter {
    columns: Spool,
    /// For each block, where its columns end. Those that are null throughout may be left off.
    ends: Vec<Vec<u64>>,
    rows: Vec<u8>,
    row_ends: Vec<usize>,
}

impl ColumnWriter {
    pub fn new(columns: Spool) -> Self {
        Self { columns, ends: Vec::new(), rows: Vec::new(), row_ends: Vec::new() }
    }

    pub fn push(&mut self, row: &[u8]) -> Result<()> {
        self.rows.extend(row);
        self.row_ends.push(self.rows.len());
        if self.row_ends.len() == BLOCK_ROWS { self.write_block() } else { Ok(()) }
    }

    fn write_block(&mut self) -> Result<()> {
        let starts = [0].iter().chain(&self.row_ends);
        let mut rows: Vec<&[u8]> = starts.zip(&self.row_ends).map(|(&start, &end)| &self.rows[start..end]).collect();
        let mut ends = Vec::new();
        let mut column = Vec::new();
        while rows.iter().any(|row| !row.is_empty()) {
            let values: Vec<Tagged> = rows.iter_mut().map(|row| Tagged::take(row).unwrap_or_default()).collect();
            column.clear();
            encode_column(&values, &mut column);
            self.columns.write(&column)?;
            ends.push(self.columns.len());
        }
        self.ends.push(ends);
        self.rows.clear();
        self.row_ends.clear();
        Ok(())
    }

    /// The whole section. Only now is the number of fields known.
    pub fn finish(mut self, fields: usize) -> Result<Spool> {
        if !self.row_ends.is_empty() {
            self.write_block()?;
        }
        let mut end = 0u64;
        self.columns.write(&end.to_le_bytes())?;
        for ends in &self.ends {
            for field in 0..fields {
                end = ends.get(field).copied().unwrap_or(end);
                self.columns.write(&end.to_le_bytes())?;
            }
        }
        Ok(self.columns)
    }
}

fn encode_column(values: &[Tagged], out: &mut Vec<u8>) {
    let Some(&stand_in) = values.iter().find(|value| !value.is_null()) else { return };
    let mut nulls = 0u64;
    for (row, value) in values.iter().enumerate() {
        nulls |= u64::from(value.is_null()) << row;
    }
    let mut put_head = |form| out.extend(ColumnHead { form, nulls: nulls.into() }.as_bytes());
    // A null repeats another value, which costs no width.
    let values = values.iter().map(|&value| if value.is_null() { stand_in } else { value });
    if let Some(ints) = values.clone().map(Tagged::int).collect::<Option<Vec<_>>>() {
        put_head(INTS);
        encode_numbers(&ints, 0, out);
    } else if let Some(floats) = values.clone().map(Tagged::float).collect::<Option<Vec<_>>>() {
        put_head(FLOATS);
        let coding = Coding::best_for(floats.iter().copied());
        let keys: Vec<i64> = floats.iter().map(|&number| coding.key(number)).collect();
        encode_numbers(&keys, coding.code(), out);
    } else {
        put_head(DISTINCT);
        encode_distinct(values, out);
    }
}

fn encode_numbers(keys: &[i64], coding: u8, out: &mut Vec<u8>) {
    let base = keys.iter().copied().min().unwrap_or_default();
    let offsets = keys.iter().map(|key| key.wrapping_sub(base) as u64);
    let offset_bits = bit_length(offsets.clone().max().unwrap_or_default());
    out.extend(NumbersHead { coding, offset_bits: offset_bits as u8, base: base.into() }.as_bytes());
    pack(out, offsets, offset_bits);
}

fn encode_distinct<'a>(values: impl Iterator<Item = Tagged<'a>>, out: &mut Vec<u8>) {
    let (distinct, codes) = find_distinct(values);
    let prefix_bytes = shared_bytes(&distinct).min(u8::MAX.into());
    let mut ends = Vec::with_capacity(distinct.len());
    let mut end = 0;
    for value in &distinct {
        end += (1 + value.payload.len() - prefix_bytes) as u64;
        ends.push(end);
    }
    let end_bits = bit_length(end);
    let head =
        DistinctHead { values: distinct.len() as u8, end_bits: end_bits as u8, prefix_bytes: prefix_bytes as u8 };
    out.extend(head.as_bytes());
    pack(out, codes.iter().copied(), code_bits(distinct.len(), codes.len()));
    pack(out, ends, end_bits);
    match prefix_bytes.checked_sub(1) {
        Some(shared) => {
            out.push(distinct[0].tag);
            out.extend(&distinct[0].payload[..shared]);
            distinct.iter().for_each(|value| out.extend(&value.payload[shared..]));
        }
        None => {
            for value in distinct {
                out.push(value.tag);
                out.extend(value.payload);
            }
        }
    }
}

/// The distinct values as they first appear, and each row's position among them.
fn find_distinct<'a>(values: impl Iterator<Item = Tagged<'a>>) -> (Vec<Tagged<'a>>, Vec<u64>) {
    const SLOTS: usize = 4 * BLOCK_ROWS;
    const VACANT: u8 = u8::MAX;
    let mut slots = [VACANT; SLOTS];
    let mut distinct: Vec<Tagged> = Vec::with_capacity(BLOCK_ROWS);
    let mut codes = Vec::with_capacity(BLOCK_ROWS);
    for value in values {
        // Keys differ mostly at their ends.
        let ending = value.payload.iter().rev().take(8);
        let mut slot =
            ending.fold(value.payload.len(), |hash, &byte| hash.wrapping_mul(37) ^ usize::from(byte)) % SLOTS;
        while slots[slot] != VACANT && distinct[usize::from(slots[slot])] != value {
            slot = (slot + 1) % SLOTS;
        }
        if slots[slot] == VACANT {
            slots[slot] = distinct.len() as u8;
            distinct.push(value);
        }
        codes.push(slots[slot].into());
    }
    (distinct, codes)
}

/// How many bytes all the values start with, the tag included.
fn shared_bytes(values: &[Tagged]) -> usize {
    let mut shared = values[0].payload;
    for value in values {
        if value.tag != values[0].tag {
            return 0;
        }
        shared = &shared[..shared.iter().zip(value.payload).take_while(|(a, b)| a == b).count()];
    }
    1 + shared.len()
}

/// Where every row has a value of its own, there are no codes.
fn code_bits(values: usize, rows: usize) -> u32 {
    if values == rows { 0 } else { bit_length(values.saturating_sub(1) as u64) }
}

/// The section, as it is read.
pub(in crate::vector) struct Columns {
    records: Records,
    rows: u64,
    fields: u64,
}

/// What the front of a column says of one row.
enum RowEntry {
    Value(Attribute),
    /// The start of its tag and payload, and where in the column the rest is.
    Split {
        prefix: Vec<u8>,
        ending: Extent,
    },
}

impl Columns {
    pub(super) fn new(section: Extent, rows: u64, fields: usize) -> Option<Self> {
        let fields = fields as u64;
        Some(Self { records: Records::new(section, rows.div_ceil(BLOCK_ROWS as u64) * fields)?, rows, fields })
    }

    /// The value as it was given, whatever its field's type.
    pub fn read(&self, reader: &mut Reader, fid: u32, field: usize) -> Result<Attribute> {
        let block = u64::from(fid) / BLOCK_ROWS as u64;
        let rows = self.rows.saturating_sub(block * BLOCK_ROWS as u64).min(BLOCK_ROWS as u64) as usize;
        let column = self.records.locate(reader, block * self.fields + field as u64)?;
        if column.len == 0 {
            return Ok(Attribute::Null);
        }
        let container = reader.container;
        let damaged = || container.damaged(column.start, "attributes do not decode");
        let padded = Extent { len: column.len + SLACK as u64, ..column };
        let front = reader.bytes(padded, 0, column.len.min(LONGEST_FRONT) as usize + SLACK)?;
        match find(front, fid as usize % BLOCK_ROWS, rows).ok_or_else(damaged)? {
            RowEntry::Value(value) => Ok(value),
            RowEntry::Split { prefix: mut bytes, ending } => {
                bytes.extend(reader.bytes(column, ending.start, ending.len as usize)?);
                let (&tag, payload) = bytes.split_first().ok_or_else(damaged)?;
                Tagged { tag, payload }.attribute().ok_or_else(damaged)
            }
        }
    }
}

fn find(front: &[u8], row: usize, rows: usize) -> Option<RowEntry> {
    let (head, body) = ColumnHead::ref_from_prefix(front).ok()?;
    if head.nulls.get() >> row & 1 == 1 {
        return Some(RowEntry::Value(Attribute::Null));
    }
    if head.form == DISTINCT {
        return find_distinct_value(body, row, rows);
    }
    let (numbers, offsets) = NumbersHead::ref_from_prefix(body).ok()?;
    let key = numbers.base.get().wrapping_add_unsigned(packed_number(offsets, row, numbers.offset_bits.into())?);
    match head.form {
        INTS => Some(RowEntry::Value(Attribute::Int(key))),
        FLOATS => Some(RowEntry::Value(Attribute::Float(Coding::from_code(numbers.coding)?.number(key)))),
        _ => None,
    }
}

fn find_distinct_value(body: &[u8], row: usize, rows: usize) -> Option<RowEntry> {
    let (head, codes) = DistinctHead::ref_from_prefix(body).ok()?;
    let values = usize::from(head.values);
    let code_bits = code_bits(values, rows);
    let end_bits = u32::from(head.end_bits);
    let ends = codes.get((rows * code_bits as usize).div_ceil(8)..)?;
    let after_ends = ends.get((values * end_bits as usize).div_ceil(8)..)?;
    let (prefix, endings) = after_ends.split_at_checked(head.prefix_bytes.into())?;
    let endings_start = (size_of::<ColumnHead>() + body.len() - endings.len()) as u64;

    let code = if values == rows { row } else { packed_number(codes, row, code_bits)? as usize };
    let start = if code == 0 { 0 } else { packed_number(ends, code - 1, end_bits)? };
    let end = packed_number(ends, code, end_bits)?;
    let ending = Extent { start: endings_start.checked_add(start)?, len: end.checked_sub(start)? };
    (code < values).then(|| RowEntry::Split { prefix: prefix.into(), ending })
}

fn packed_number(bytes: &[u8], index: usize, bits: u32) -> Option<u64> {
    let bit = index * bits as usize;
    (bits <= u64::BITS && bit / 8 + SLACK <= bytes.len()).then(|| unpack(bytes, bit, bits))
}
