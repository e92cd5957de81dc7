//! How a CSV file separates its cells.

use std::io::{self, Read};

use csv::{Reader, ReaderBuilder};

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Spaces follow each delimiter, as in `name, lon, lat`.
    pub is_padded: bool,
}

impl Dialect {
    pub fn records<R: Read>(self, text: R) -> Reader<impl Read> {
        let text = Unpadded { text, dialect: self, in_quotes: false, at_start: true, after_quote: false };
        ReaderBuilder::new().delimiter(self.delimiter).has_headers(false).flexible(true).from_reader(text)
    }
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
