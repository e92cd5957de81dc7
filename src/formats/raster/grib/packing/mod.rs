//! How a field's values are packed, and the unpacking of a run of them.
//!
//! All but IEEE packing store whole numbers, and a value is `(reference + number * 2^E) / 10^D`.

mod bits;
mod ccsds;
mod complex;
mod image;

use std::ops::Range;

use self::bits::{Bits, MOST_BITS};
pub(super) use self::ccsds::Ccsds;
pub(super) use self::complex::Groups;
use super::field::{Unread, Way};
use crate::support::cpu::tuned;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Packing {
    method: Method,
    /// Of each number, or in complex packing of each group's least.
    pub bits: u32,
    scale: Scale,
    /// It is a constant whose decimal scale was left out, as most programs do, though the standard applies it.
    pub is_doubtful: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Simple,
    Ieee,
    Complex(Groups),
    Ccsds(Ccsds),
    Png,
    Jpeg2000,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Scale {
    reference: f64,
    binary: f64,
    decimal: f64,
}

/// The type of the cells.
pub(super) trait Float: Copy + Default + Send + Into<f64> {
    const NAN: Self;
    fn nearest(value: f64) -> Self;
}

impl Float for f32 {
    const NAN: Self = Self::NAN;
    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value as Self
    }
}

impl Float for f64 {
    const NAN: Self = Self::NAN;
    #[inline(always)]
    fn nearest(value: f64) -> Self {
        value
    }
}

impl Scale {
    #[inline(always)]
    fn value<T: Float>(self, number: f64) -> T {
        T::nearest((self.reference + number * self.binary) * self.decimal)
    }
}

impl Packing {
    pub fn new(
        method: Method,
        bits: u8,
        reference: f64,
        binary_scale: i64,
        decimal_places: i64,
    ) -> Result<Self, Unread> {
        let is_constant = if let Method::Complex(groups) = method { groups.is_empty() } else { bits == 0 };
        let scale =
            Scale { reference, binary: 2f64.powi(binary_scale as i32), decimal: 10f64.powi(-decimal_places as i32) };
        if is_constant {
            return Ok(Self { is_doubtful: decimal_places != 0 && reference != 0.0, ..Self::constant(reference) });
        }
        if !scale.value::<f64>(1.0).is_finite() {
            return Err(Unread::damaged("the values have no finite scale"));
        }
        if u32::from(bits) > if method == Method::Simple { MOST_BITS } else { u32::BITS } {
            return Err(Unread::new(format!("packed numbers of {bits} bits"), Way::Repack));
        }
        Ok(Self { method, bits: bits.into(), scale, is_doubtful: false })
    }

    pub fn constant(value: f64) -> Self {
        let scale = Scale { reference: value, binary: 1.0, decimal: 1.0 };
        Self { method: Method::Simple, bits: 0, scale, is_doubtful: false }
    }

    /// `precision` is by table 5.7.
    pub fn ieee(precision: u8) -> Result<Self, Unread> {
        match precision {
            1 | 2 => Ok(Self { method: Method::Ieee, bits: 32 * u32::from(precision), ..Self::constant(0.0) }),
            _ => Err(Unread::new("floats of neither 32 nor 64 bits", Way::Repack)),
        }
    }

    /// Whether any value can be found without those before it.
    pub fn has_fixed_width(&self) -> bool {
        matches!(self.method, Method::Simple | Method::Ieee)
    }

    /// Whether `f32` would lose bits that the message has.
    pub fn needs_double(&self) -> bool {
        self.bits > if self.method == Method::Ieee { u32::BITS } else { f32::MANTISSA_DIGITS }
    }

    /// The part of a field's `len` bytes of data that the `wanted` ones of its `count` values need.
    pub fn bytes_for(&self, len: u64, count: usize, wanted: &Range<usize>) -> Result<Range<u64>, Unread> {
        let bit = |index: usize| index as u64 * u64::from(self.bits);
        match self.has_fixed_width() {
            true if bit(count) > 8 * len => Err(too_few()),
            _ if wanted.is_empty() => Ok(0..0),
            true => Ok(bit(wanted.start) / 8..bit(wanted.end).div_ceil(8)),
            false => Ok(0..len),
        }
    }

    /// `bytes` are those that [`bytes_for`](Self::bytes_for) names.
    pub fn unpack<T: Float>(self, bytes: Vec<u8>, count: usize, wanted: Range<usize>) -> Result<Values<T>, Unread> {
        let first = wanted.start;
        let values = match self.method {
            Method::Simple | Method::Ieee => return Ok(Values::Packed { packing: self, bytes, first }),
            _ if wanted.is_empty() => Vec::new(),
            Method::Complex(groups) => groups.unpack(&bytes, self.bits, self.scale, count, wanted)?,
            Method::Ccsds(coding) => coding.unpack(&bytes, self.bits, self.scale, wanted)?,
            Method::Png => image::png(&bytes, self.scale, count, wanted)?,
            Method::Jpeg2000 => image::jpeg_2000(&bytes, self.scale, count, wanted)?,
        };
        Ok(Values::Unpacked { values, first })
    }
}

fn too_few() -> Unread {
    Unread::damaged("the data end before the last value")
}

/// A run of a field's values, which starts with its value `first`.
pub(super) enum Values<T> {
    /// Values of fixed width are unpacked as they are asked for, which spares the columns that nobody wants.
    Packed {
        packing: Packing,
        bytes: Vec<u8>,
        first: usize,
    },
    Unpacked {
        values: Vec<T>,
        first: usize,
    },
}

impl<T: Float> Values<T> {
    /// Fills `out` with the field's values from `start` on.
    pub fn copy(&self, start: usize, out: &mut [T]) {
        match self {
            Self::Unpacked { values, first } => out.copy_from_slice(&values[start - first..][..out.len()]),
            Self::Packed { packing, bytes, first } => {
                let bit = |index: usize| index as u64 * u64::from(packing.bits);
                unpack_fixed(packing, bytes, bit(start) - bit(*first) / 8 * 8, out);
            }
        }
    }
}

fn unpack_fixed<T: Float>(&Packing { method, bits, scale, .. }: &Packing, bytes: &[u8], first_bit: u64, out: &mut [T]) {
    #[inline(always)]
    fn each<T, const SIZE: usize>(bytes: &[u8], out: &mut [T], value: impl Fn([u8; SIZE]) -> T) {
        for (cell, &word) in out.iter_mut().zip(bytes.as_chunks().0) {
            *cell = value(word);
        }
    }
    let whole = &bytes[(first_bit / 8) as usize..];
    tuned!({
        match (method, bits) {
            (Method::Ieee, 32) => each(whole, out, |word| T::nearest(f32::from_be_bytes(word).into())),
            (Method::Ieee, _) => each(whole, out, |word| T::nearest(f64::from_be_bytes(word))),
            (_, 0) => out.fill(scale.value(0.0)),
            (_, 8) => each(whole, out, |[byte]| scale.value(byte.into())),
            (_, 16) => each(whole, out, |word| scale.value(u16::from_be_bytes(word).into())),
            _ => {
                let mut stream = Bits::new(bytes, first_bit);
                for cell in out {
                    *cell = scale.value(stream.take(bits) as i64 as f64);
                }
            }
        }
    });
}
