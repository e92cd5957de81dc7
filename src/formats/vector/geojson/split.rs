//! Cuts a JSON stream into its features, so that one at a time is in memory and is parsed from a slice.

use std::io::Read;

use super::super::Input;
use super::super::geometry::too_deep;
use crate::model::error::{AtPath, Error, Result};

/// The depth at which `serde_json` stops too.
const MAX_DEPTH: usize = 127;
const MAX_VALUE_BYTES: usize = 1 << 30;
const CHUNK_BYTES: u64 = 1 << 16;
/// Starts each text of a GeoJSON sequence (RFC 8142).
pub(in super::super) const RECORD_SEPARATOR: u8 = 0x1e;

/// The JSON text of an object.
pub(super) enum ObjectText<'a> {
    /// An element of a collection's `features`.
    Member(&'a [u8]),
    /// A collection without its `features`. It comes after them.
    Collection(&'a [u8]),
    /// A feature or geometry outside any collection.
    Lone(&'a [u8]),
}

/// Takes a piece, and says whether more are wanted.
type Visit<'a> = dyn FnMut(ObjectText) -> Result<bool> + 'a;

pub(super) struct Splitter<'a> {
    input: &'a Input,
    text: Box<dyn Read>,
    buffer: Vec<u8>,
    /// The first byte of `buffer` that is not consumed.
    at: usize,
    /// Bytes dropped from the front of `buffer`.
    dropped: u64,
}

impl<'a> Splitter<'a> {
    pub fn new(input: &'a Input, text: Box<dyn Read>) -> Self {
        Self { input, text, buffer: Vec::new(), at: 0, dropped: 0 }
    }

    /// Visits any number of top-level objects, or arrays of them. With `stop_at_crs`, a collection ends as soon
    /// as its `crs` is known.
    pub fn split(mut self, stop_at_crs: bool, visit: &mut Visit) -> Result<()> {
        while let Some(byte) = self.peek()? {
            let more = match byte {
                b'[' => self.list(b'[', b']', |this| this.object(stop_at_crs, visit))?,
                // Lines cut from a collection keep their commas.
                b',' => self.expect(b',').map(|()| true)?,
                _ => self.object(stop_at_crs, visit)?,
            };
            if !more {
                break;
            }
        }
        Ok(())
    }

    fn object(&mut self, stop_at_crs: bool, visit: &mut Visit) -> Result<bool> {
        let mut rest = vec![b'{'];
        let mut is_collection = false;
        let mut has_crs = false;
        let mut stopped = false;
        self.list(b'{', b'}', |this| {
            let key = this.value()?.to_vec();
            this.expect(b':')?;
            if key.eq_ignore_ascii_case(b"\"features\"") && this.peek()? == Some(b'[') {
                is_collection = true;
                if stop_at_crs && has_crs {
                    return Ok(false);
                }
                stopped = !this.list(b'[', b']', |this| visit(ObjectText::Member(this.value()?)))?;
                return Ok(!stopped);
            }
            has_crs |= key == b"\"crs\"";
            if rest.len() > MAX_VALUE_BYTES {
                return Err(this.too_large());
            } else if rest.len() > 1 {
                rest.push(b',');
            }
            rest.extend_from_slice(&key);
            rest.push(b':');
            rest.extend_from_slice(this.value()?);
            Ok(true)
        })?;
        rest.push(b'}');
        Ok(!stopped && visit(if is_collection { ObjectText::Collection(&rest) } else { ObjectText::Lone(&rest) })?)
    }

    /// Calls `item` at each item between the brackets, for as long as it returns true.
    fn list(&mut self, open: u8, close: u8, mut item: impl FnMut(&mut Self) -> Result<bool>) -> Result<bool> {
        self.expect(open)?;
        while self.peek()? != Some(close) {
            if !item(self)? {
                return Ok(false);
            }
            if self.peek()? != Some(close) {
                self.expect(b',')?;
            }
        }
        self.at += 1;
        Ok(true)
    }

    /// The text of the next value. Only its brackets and quotes are looked at.
    fn value(&mut self) -> Result<&[u8]> {
        let is_word = !matches!(self.peek()?, Some(b'{' | b'[' | b'"'));
        let mut length = 0;
        let mut depth = 0;
        let mut in_string = false;
        loop {
            let unseen = self.buffer.get(self.at + length..).unwrap_or_default();
            let found = match (is_word, in_string) {
                (true, _) => unseen.iter().position(|byte| !(byte.is_ascii_alphanumeric() || b"+-.".contains(byte))),
                (_, true) => unseen.iter().position(|byte| matches!(byte, b'"' | b'\\')),
                _ => unseen.iter().position(|byte| matches!(byte | 0x20, b'{' | b'}') || *byte == b'"'),
            };
            let Some(offset) = found else {
                length += unseen.len();
                if length > MAX_VALUE_BYTES {
                    return Err(self.too_large());
                } else if !self.fill()? {
                    return Err(self.cut_short());
                }
                continue;
            };
            length += offset + usize::from(!is_word);
            match unseen[offset] {
                _ if is_word && length == 0 => return Err(self.unexpected("a value")),
                _ if is_word => break,
                b'\\' => length += 1,
                b'"' => in_string = !in_string,
                b'{' | b'[' if depth == MAX_DEPTH => return Err(self.input.refuse(too_deep(), "flatten it")),
                b'{' | b'[' => depth += 1,
                _ => depth -= 1,
            }
            if depth == 0 && !in_string {
                break;
            }
        }
        self.at += length;
        Ok(&self.buffer[self.at - length..self.at])
    }

    /// The next byte that is not blank.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.buffer.get(self.at).copied() {
                // 0x1a ends a DOS text file.
                Some(b' ' | b'\t' | b'\r' | b'\n' | 0x1a | RECORD_SEPARATOR) => self.at += 1,
                Some(byte) => return Ok(Some(byte)),
                None if self.fill()? => {}
                None => return Ok(None),
            }
        }
    }

    fn expect(&mut self, wanted: u8) -> Result<()> {
        match self.peek()? {
            Some(byte) if byte == wanted => self.at += 1,
            Some(_) => return Err(self.unexpected(&format!("`{}`", char::from(wanted)))),
            None => return Err(self.cut_short()),
        }
        Ok(())
    }

    fn fill(&mut self) -> Result<bool> {
        self.input.monitor.check()?;
        self.buffer.drain(..self.at);
        self.dropped += std::mem::take(&mut self.at) as u64;
        Ok(self.text.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.buffer).at(&self.input.name)? > 0)
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let cause = format!("not valid GeoJSON: {wanted} should be at byte {}", self.dropped + self.at as u64);
        self.input.refuse(cause, "mend the text there, or export the file again")
    }

    fn cut_short(&self) -> Error {
        self.input.damaged("the GeoJSON is cut short")
    }

    fn too_large(&self) -> Error {
        self.input.refuse("a feature's text passes the limit of 1 GiB", "split the feature")
    }
}
