//! The numbers in a section, by the places that the WMO's tables give them. Those count from 1.

use super::field::Unread;

/// The start of a section. Octets past its end are 0, so a reader checks [`reaches`](Self::reaches) first.
#[derive(Clone, Copy)]
pub(super) struct Octets<'a>(pub &'a [u8]);

impl Octets<'_> {
    pub fn reaches(self, last: usize) -> Result<(), Unread> {
        if self.0.len() < last { Err(Unread::damaged("a section is too short for its template")) } else { Ok(()) }
    }

    /// The section without so many octets at its start, for a template that has a common part further on.
    pub fn skipping(self, count: usize) -> Self {
        Self(self.0.get(count..).unwrap_or_default())
    }

    pub fn byte(self, at: usize) -> u8 {
        self.0.get(at - 1).copied().unwrap_or(0)
    }

    pub fn unsigned(self, at: usize, count: usize) -> u64 {
        (at..at + count).fold(0, |number, at| number << 8 | u64::from(self.byte(at)))
    }

    /// The first bit is the sign, and the others are the size.
    pub fn signed(self, at: usize, count: usize) -> i64 {
        let sign = 1 << (8 * count - 1);
        let number = self.unsigned(at, count) as i64;
        if number & sign == 0 { number } else { sign - number }
    }

    pub fn is_missing(self, at: usize, count: usize) -> bool {
        (at..at + count).all(|at| self.byte(at) == u8::MAX)
    }

    /// A count of decimal places, and then four octets of digits.
    pub fn scaled(self, at: usize) -> Option<f64> {
        let places = if self.is_missing(at, 1) { 0 } else { self.signed(at, 1) as i32 };
        (!self.is_missing(at + 1, 4)).then(|| self.signed(at + 1, 4) as f64 / 10f64.powi(places))
    }

    pub fn ieee(self, at: usize) -> f64 {
        f32::from_bits(self.unsigned(at, 4) as u32).into()
    }

    /// IBM's float has a sign, a power of 16 that is stored 64 too high, and a fraction of 24 bits.
    pub fn ibm(self, at: usize) -> f64 {
        let power = i32::from(self.byte(at) & 0x7f) - 64;
        let size = self.unsigned(at + 1, 3) as f64 * 16f64.powi(power - 6);
        if self.byte(at) & 0x80 == 0 { size } else { -size }
    }
}
