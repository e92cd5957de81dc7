//! The words of a text grid, whatever its encoding and line ends, and the numbers that they are.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::sidecar;
use crate::model::cells::Value;
use crate::model::error::{AtPath, Error, Result};

/// Room for the largest double written out in full.
const MAX_WORD_BYTES: usize = 512;
const BUFFER_BYTES: usize = 64 << 10;
/// An `f64` holds any whole number of this many digits.
const MOST_PLAIN_DIGITS: usize = 15;
const POWERS_OF_TEN: [f64; MOST_PLAIN_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

pub(super) fn is_separator(byte: u8) -> bool {
    byte <= b' ' || byte == b';'
}

pub(super) struct Words {
    pub path: PathBuf,
    text: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    /// Where the last word lies in the buffer.
    word: Range<usize>,
    is_drained: bool,
    /// The line ends in the text that has left the buffer.
    lines_dropped: usize,
    /// The word that stands for a missing cell.
    missing: Vec<u8>,
}

/// A number, and whether an `f32` keeps all of its digits.
pub(super) struct Number {
    pub value: Value,
    pub fits_f32: bool,
}

/// A number as nearly all grids write it: a few digits, with or without a point.
struct Plain {
    digits: u64,
    /// How many follow the point, if there is one.
    decimals: Option<usize>,
    is_negative: bool,
}

impl Words {
    pub fn open(path: &Path) -> Result<Self> {
        let mut bytes = BufReader::new(File::open(path).at(path)?);
        let head = bytes.fill_buf().at(path)?.to_vec();
        let text = Box::new(sidecar::as_utf8(bytes, &head));
        // GRASS writes `*`, whatever its header says.
        let missing = b"*".into();
        Ok(Self {
            path: path.into(),
            text,
            buffer: Vec::new(),
            word: 0..0,
            is_drained: false,
            lines_dropped: 0,
            missing,
        })
    }

    /// From here on, the last word is read as NaN.
    pub fn take_as_missing(&mut self) {
        self.missing = self.word().into();
    }

    /// Moves on to the next word, and tells whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        let mut start = self.word.end;
        loop {
            while self.buffer.get(start).is_some_and(|&byte| is_separator(byte)) {
                start += 1;
            }
            if start + MAX_WORD_BYTES < self.buffer.len() || self.is_drained {
                break;
            }
            start = self.refill(start)?;
        }
        let mut end = start;
        while self.buffer.get(end).is_some_and(|&byte| !is_separator(byte)) {
            end += 1;
        }
        self.word = start..end;
        if end - start > MAX_WORD_BYTES {
            return Err(self.not_a_number());
        }
        Ok(end > start)
    }

    /// Reads more text, and returns where the byte at `start` has moved to. The byte before it is kept too.
    #[cold]
    fn refill(&mut self, start: usize) -> Result<usize> {
        let dropped = start.saturating_sub(1);
        self.lines_dropped += line_ends(&self.buffer[..dropped]);
        self.buffer.drain(..dropped);
        self.buffer.reserve(BUFFER_BYTES);
        let count = self.text.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer).at(&self.path)?;
        self.is_drained = count < BUFFER_BYTES;
        Ok(start - dropped)
    }

    pub fn word(&self) -> &[u8] {
        &self.buffer[self.word.clone()]
    }

    /// Makes the last word the next one too.
    pub fn put_back(&mut self) {
        self.word.end = self.word.start;
    }

    pub fn starts_line(&self) -> bool {
        let before = self.buffer[..self.word.start].iter().rev();
        before.take_while(|&&byte| is_separator(byte)).any(|&byte| byte == b'\n' || byte == b'\r')
    }

    /// The last word as a number.
    #[inline]
    pub fn value(&self) -> Result<Value> {
        match Plain::parse(self.word()) {
            Some(plain) => Ok(plain.value()),
            None if self.word() == self.missing => Ok(Value::Float64(f64::NAN)),
            None => str::from_utf8(self.word()).ok().and_then(sidecar::parse_value).ok_or_else(|| self.not_a_number()),
        }
    }

    #[inline]
    pub fn number(&self) -> Result<Number> {
        if let Some(plain) = Plain::parse(self.word()) {
            let value = plain.value();
            return Ok(Number {
                value,
                fits_f32: plain.fits_f32(value.to_f64()) || fits_f32(value.to_f64(), self.word()),
            });
        }
        let value = self.value()?;
        Ok(Number { value, fits_f32: fits_f32(value.to_f64(), self.word()) })
    }

    #[cold]
    pub fn not_a_number(&self) -> Error {
        let word = String::from_utf8_lossy(&self.word()[..self.word.len().min(40)]);
        let line = 1 + self.lines_dropped + line_ends(&self.buffer[..self.word.start]);
        let cause = format!("line {line}: {word:?} is not a number");
        Error::input(&self.path, cause, "write plain numbers with spaces between them")
    }
}

fn line_ends(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte == b'\n').count()
}

impl Plain {
    #[inline]
    fn parse(word: &[u8]) -> Option<Self> {
        let unsigned = word.strip_prefix(b"-").unwrap_or(word);
        if unsigned.len() > MOST_PLAIN_DIGITS || !unsigned.first()?.is_ascii_digit() {
            return None;
        }
        let mut plain = Self { digits: 0, decimals: None, is_negative: unsigned.len() < word.len() };
        for (at, &byte) in unsigned.iter().enumerate() {
            match byte {
                b'0'..=b'9' => plain.digits = plain.digits * 10 + u64::from(byte - b'0'),
                b'.' if plain.decimals.is_none() => plain.decimals = Some(unsigned.len() - 1 - at),
                _ => return None,
            }
        }
        Some(plain)
    }

    /// One division of two exact numbers rounds as a parser does (Clinger's fast path).
    #[inline]
    fn value(&self) -> Value {
        let sign = if self.is_negative { -1 } else { 1 };
        match self.decimals {
            None => Value::Int(sign * self.digits as i64),
            Some(decimals) => Value::Float64(sign as f64 * (self.digits as i64 as f64 / POWERS_OF_TEN[decimals])),
        }
    }

    /// Whether the nearest `f32` is plainly nearer to these digits than to any others.
    #[inline]
    fn fits_f32(&self, value: f64) -> bool {
        let miss = (f64::from(value as f32) - value).abs();
        miss * POWERS_OF_TEN[self.decimals.unwrap_or(0)] < 0.49
    }
}

/// Whether the nearest `f32`, printed with as many digits as `word` has, gives `word` again.
fn fits_f32(value: f64, word: &[u8]) -> bool {
    let narrow = value as f32;
    if !value.is_finite() || f64::from(narrow) == value {
        return true;
    }
    let mantissa = word.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    let digits = mantissa.filter(|byte| byte.is_ascii_digit()).skip_while(|&&digit| digit == b'0').count();
    let prints_alike = |text: String| text.parse() == Ok(value);
    narrow.is_normal()
        && (digits <= f32::DIGITS as usize
            || prints_alike(format!("{narrow:.*e}", digits - 1))
            || prints_alike(narrow.to_string()))
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn plain_numbers_are_read_as_any_other(word in "-?[0-9]{1,9}(\\.[0-9]{0,5})?") {
        let plain = Plain::parse(word.as_bytes()).unwrap();
        let value = sidecar::parse_value(&word).unwrap();
        assert_eq!(plain.value().to_raw(), value.to_raw());
        assert!(!plain.fits_f32(value.to_f64()) || fits_f32(value.to_f64(), word.as_bytes()));
    }
}
