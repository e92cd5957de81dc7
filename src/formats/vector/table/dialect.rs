//! How a CSV file separates its cells.

use std::borrow::Cow;
use std::io::{self, Read};

use csv::{ByteRecord, Reader, ReaderBuilder, StringRecord};

use super::super::Input;
use crate::model::error::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Spaces follow each delimiter, as in `name, lon, lat`.
    pub is_padded: bool,
    /// Quotes can hide delimiters and line ends.
    pub has_quoting: bool,
}

impl Dialect {
    pub fn records<R: Read>(self, text: R) -> Reader<impl Read> {
        let text = Unpadded { text, dialect: self, in_quotes: false, at_start: true, after_quote: false };
        let mut builder = ReaderBuilder::new();
        builder.delimiter(self.delimiter).quoting(self.has_quoting).has_headers(false).flexible(true).from_reader(text)
    }

    /// Even where quotes hide nothing, a cell that is quoted as a spreadsheet would do it loses them.
    pub fn unquoted(self, cell: &str) -> Cow<'_, str> {
        match cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inside) if !self.has_quoting && !inside.replace("\"\"", "").contains('"') => {
                inside.replace("\"\"", "\"").into()
            }
            _ => cell.into(),
        }
    }

    pub fn unquote(self, row: &mut StringRecord) {
        if !self.has_quoting && row.as_slice().contains('"') {
            let position = row.position().cloned();
            *row = row.iter().map(|cell| self.unquoted(cell)).collect();
            row.set_position(position);
        }
    }
}

/// Whether the quotes in tab-separated text are only text, as databases write them, and not a spreadsheet's quoting.
///
/// They are if every line below the header that has one is a whole row of `width` cells as it stands.
pub(super) fn has_literal_quotes(text: impl Read, width: usize, input: &Input) -> Result<bool> {
    let mut lines = Dialect { delimiter: b'\t', is_padded: false, has_quoting: false }.records(text);
    let mut line = ByteRecord::new();
    let mut is_below_header = false;
    let mut has_quotes = false;
    while lines.read_byte_record(&mut line).map_err(|cause| Error::io(&input.name, cause.into()))? {
        if line.as_slice().contains(&b'"') {
            if is_below_header && line.len() != width {
                return Ok(false);
            }
            has_quotes = true;
        }
        is_below_header |= line.len() == width;
    }
    input.monitor.check()?;
    Ok(has_quotes && is_below_header)
}

/// Drops the spaces that start a cell, behind which the `csv` crate does not see an opening quote.
struct Unpadded<R> {
    text: R,
    dialect: Dialect,
    in_quotes: bool,
    at_start: bool,
    after_quote: bool,
}

impl<R: Read> Read for Unpadded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.text.read(out)?;
            if count == 0 || !self.dialect.is_padded {
                return Ok(count);
            }
            let mut kept = 0;
            for index in 0..count {
                let byte = out[index];
                if byte == b' ' && self.at_start {
                    continue;
                }
                self.after_quote = byte == b'"' && (self.in_quotes || self.at_start || self.after_quote);
                self.in_quotes ^= self.after_quote;
                self.at_start = !self.in_quotes && [self.dialect.delimiter, b'\r', b'\n'].contains(&byte);
                out[kept] = byte;
                kept += 1;
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
