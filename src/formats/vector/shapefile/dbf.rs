//! The .dbf table of a Shapefile.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::super::Input;
use super::super::fields::{GrowingField, loses_digits, with_unique_names};
use super::super::geometry::excerpt;
use super::super::text::{Charset, SAMPLE_BYTES};
use crate::model::attribute::{Attribute, Field, FieldType};
use crate::model::error::{AtPath, Result};

const DESCRIPTOR_BYTES: usize = 32;
/// The language driver that means only "this computer's code page".
const ANSI_DRIVER: u8 = 0x57;

pub(super) struct Dbf {
    file: BufReader<File>,
    pub rows: u64,
    record: Vec<u8>,
    columns: Vec<Column>,
    pub fields: Vec<GrowingField>,
    charset: Charset,
    /// Whether any text was not valid in `charset`.
    pub replaced_text: bool,
}

struct Column {
    /// The letter of its dBASE type.
    code: u8,
    bytes: Range<usize>,
}

impl Dbf {
    pub fn open(path: &Path, input: &Input) -> Result<Self> {
        let damaged = || input.damaged("its .dbf is damaged or cut short");
        let mut file = BufReader::with_capacity(1 << 16, File::open(path).at(path)?);
        let mut header = [0; DESCRIPTOR_BYTES];
        file.read_exact(&mut header).map_err(|_| damaged())?;
        let rows = u64::from(u32::from_le_bytes(header.as_chunks().0[1]));
        let [header_bytes, record_bytes] = [4, 5].map(|at| usize::from(u16::from_le_bytes(header.as_chunks().0[at])));
        let mut descriptors = vec![0; header_bytes.checked_sub(DESCRIPTOR_BYTES).ok_or_else(damaged)?];
        file.read_exact(&mut descriptors).map_err(|_| damaged())?;
        let descriptors: Vec<_> = descriptors.as_chunks().0.iter().take_while(|bytes| bytes[0] != b'\r').collect();
        let columns = columns(&descriptors, record_bytes).ok_or_else(damaged)?;
        if header_bytes as u64 + rows * record_bytes as u64 > file.get_ref().metadata().at(path)?.len() {
            return Err(damaged());
        }
        let record = vec![0; record_bytes];
        let mut table =
            Self { file, rows, record, columns, fields: Vec::new(), charset: Charset::UTF_8, replaced_text: false };
        let names: Vec<_> = descriptors.iter().map(|bytes| until_nul(&bytes[..11]).trim_ascii()).collect();
        table.charset = table.find_charset(header[29], &names, input)?;
        table.file.seek(SeekFrom::Start(header_bytes as u64)).at(path)?;
        let fields = names
            .iter()
            .zip(&descriptors)
            .map(|(name, bytes)| Field::new(table.charset.decode(name).0, field_type(bytes)));
        let fields = with_unique_names(fields.collect(), str::to_owned);
        table.fields = fields.into_iter().map(|field| GrowingField::new(field.name, Some(field.field_type))).collect();
        Ok(table)
    }

    /// By the user's choice, else the .cpg, else the header's language driver, else the text itself.
    fn find_charset(&mut self, driver: u8, names: &[&[u8]], input: &Input) -> Result<Charset> {
        if let Some(chosen) = input.encoding {
            return Ok(chosen);
        }
        if let Some(bytes) = input.small_sidecar("cpg")? {
            let label = String::from_utf8_lossy(&bytes);
            match Charset::from_label(&label) {
                Some(declared) => return Ok(declared),
                None => input.warn(format!("its .cpg names no known encoding: {:?}", excerpt(label.trim()))),
            }
        }
        if let Some(declared) = code_page(driver).and_then(Charset::from_code_page) {
            return Ok(declared);
        }
        let mut sample = Sample { text: Vec::new(), is_utf8: true, has_utf8: false };
        names.iter().for_each(|name| sample.add(name, name.len() >= 10));
        for _ in 0..self.rows {
            if sample.text.len() >= SAMPLE_BYTES {
                break;
            }
            self.file.read_exact(&mut self.record).at(&input.name)?;
            if !self.record.is_ascii() {
                for column in self.columns.iter().filter(|column| column.code == b'C') {
                    let cell = until_nul(&self.record[column.bytes.clone()]).trim_ascii_end();
                    sample.add(cell, cell.len() == column.bytes.len());
                }
            }
        }
        let is_utf8 = sample.text.is_empty() || (sample.is_utf8 && sample.has_utf8);
        Ok(if is_utf8 {
            Charset::UTF_8
        } else {
            Charset::guess(&sample.text, matches!(driver, 0 | ANSI_DRIVER), input)
        })
    }

    /// The next row, or none if it is marked as deleted.
    pub fn next_row(&mut self, input: &Input) -> Result<Option<Vec<Attribute>>> {
        self.file.read_exact(&mut self.record).at(&input.name)?;
        if self.record[0] == b'*' {
            return Ok(None);
        }
        let attributes = self.columns.iter().zip(&mut self.fields).map(|(column, field)| {
            let cell = &self.record[column.bytes.clone()];
            let (attribute, found) = typed(column.code, cell).unwrap_or_else(|| {
                let (text, replaced) = self.charset.decode(until_nul(cell).trim_ascii());
                self.replaced_text |= replaced;
                (if text.is_empty() { Attribute::Null } else { Attribute::Text(text.into()) }, FieldType::Text)
            });
            if attribute != Attribute::Null {
                field.admit(&attribute, found);
            }
            attribute
        });
        Ok(Some(attributes.collect()))
    }
}

/// The cells that are not ASCII.
struct Sample {
    text: Vec<u8>,
    is_utf8: bool,
    has_utf8: bool,
}

impl Sample {
    /// A cell that fills its column may end in half a character.
    fn add(&mut self, cell: &[u8], is_full: bool) {
        if !cell.is_ascii() {
            let error = std::str::from_utf8(cell).err();
            self.is_utf8 &= error.is_none_or(|error| is_full && error.error_len().is_none());
            self.has_utf8 |= !cell[..error.map_or(cell.len(), |error| error.valid_up_to())].is_ascii();
            self.text.extend(cell.iter().chain(b"\n"));
        }
    }
}

fn columns(descriptors: &[&[u8; DESCRIPTOR_BYTES]], record_bytes: usize) -> Option<Vec<Column>> {
    let lay_out = |wide_text: bool| {
        let mut end = 1;
        let columns = descriptors.iter().map(|bytes| {
            let code = bytes[11].to_ascii_uppercase();
            let start = end;
            end += usize::from(bytes[16]) + if wide_text && code == b'C' { usize::from(bytes[17]) << 8 } else { 0 };
            Column { code, bytes: start..end }
        });
        Some(columns.collect()).filter(|_| end <= record_bytes)
    };
    // Clipper keeps the high byte of a long text's width where numbers keep their decimals.
    lay_out(true).or_else(|| lay_out(false))
}

fn field_type(descriptor: &[u8; DESCRIPTOR_BYTES]) -> FieldType {
    match (descriptor[11].to_ascii_uppercase(), descriptor[16], descriptor[17]) {
        (b'N' | b'F', _, 0) | (b'I', 4, _) => FieldType::Int,
        (b'N' | b'F', ..) | (b'B' | b'Y', 8, _) => FieldType::Float,
        (b'L', ..) => FieldType::Bool,
        (b'D', ..) => FieldType::Date,
        _ => FieldType::Text,
    }
}

/// A cell's value and type. None for text, and for anything that is not what its column declares.
fn typed(code: u8, cell: &[u8]) -> Option<(Attribute, FieldType)> {
    let int = |number| (Attribute::Int(number), FieldType::Int);
    let float = |number| (Attribute::Float(number), FieldType::Float);
    if code == b'C' {
        return None;
    }
    Some(match (code, until_nul(cell).trim_ascii()) {
        (b'I', _) => int(i32::from_le_bytes(cell.try_into().ok()?).into()),
        (b'B', _) => float(f64::from_le_bytes(cell.try_into().ok()?)),
        (b'Y', _) => float(i64::from_le_bytes(cell.try_into().ok()?) as f64 / 1e4),
        (b'N' | b'F', [b'*', ..]) | (b'L', b"?") | (b'D', b"00000000" | b"0") => (Attribute::Null, FieldType::Text),
        (b'N' | b'F', digits) => {
            let digits = std::str::from_utf8(digits).ok()?;
            let fraction = || digits.parse().or_else(|_| digits.replace(',', ".").parse());
            match digits.parse() {
                Ok(whole) => int(whole),
                Err(_) if loses_digits(digits) => return None,
                Err(_) => float(fraction().ok()?),
            }
        }
        (b'L', [b'T' | b't' | b'Y' | b'y' | b'1']) => (Attribute::Bool(true), FieldType::Bool),
        (b'L', [b'F' | b'f' | b'N' | b'n' | b'0']) => (Attribute::Bool(false), FieldType::Bool),
        (b'D', digits) if digits.len() == 8 && digits.iter().all(u8::is_ascii_digit) => {
            let digits = std::str::from_utf8(digits).ok()?;
            (Attribute::Text(format!("{}-{}-{}", &digits[..4], &digits[4..6], &digits[6..])), FieldType::Date)
        }
        _ => return None,
    })
}

fn until_nul(bytes: &[u8]) -> &[u8] {
    if bytes.contains(&0) { bytes.split(|&byte| byte == 0).next().unwrap_or(bytes) } else { bytes }
}

/// The code page of a language driver.
fn code_page(driver: u8) -> Option<u16> {
    Some(match driver {
        1 | 11 | 13 | 15 | 17 | 21 | 24 | 25 | 27 => 437,
        2 | 10 | 14 | 16 | 18 | 20 | 22 | 26 | 29 | 37 | 55 => 850,
        3 | 88 | 89 => 1252,
        4 => 10000,
        8 | 23 | 102 => 865,
        19 | 123 => 932,
        28 | 108 => 863,
        31 | 34 | 35 | 64 | 100 | 135 => 852,
        36 => 860,
        38 | 101 => 866,
        77 | 122 => 936,
        78 | 121 => 949,
        79 | 120 => 950,
        80 | 124 => 874,
        103 => 861,
        106 | 134 => 737,
        107 | 136 => 857,
        125 => 1255,
        126 => 1256,
        150 => 10007,
        200 => 1250,
        201 => 1251,
        202 => 1254,
        203 => 1253,
        204 => 1257,
        _ => return None,
    })
}
