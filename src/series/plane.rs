//! Vectors of small numbers, packed with a width in bits for each vector.
//!
//! The layout is vertical, as in Lemire and Boytsov's SIMD-BP128: each lane is a bit stream of its own, and the
//! streams' words are interleaved. All lanes unpack with the same two loads and shifts, and a run of few steps
//! has just as few streams.

use std::ops::{BitAnd, BitOr, BitXor, Shl, Shr};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{LANES, Lanes};
use crate::raster::LEAF_CELLS;
use crate::succinct::packing::bit_length;

/// Bytes that must follow a plane, since two whole vectors are loaded wherever one is unpacked.
pub(super) const SLACK_BYTES: usize = 2 * size_of::<Lanes<u64>>();
/// A four-bit code stands for a width of 0, or for one of this many that follow each other.
const CODED_WIDTHS: u8 = 15;

/// The unsigned type of a lane. Its arithmetic wraps.
pub(crate) trait Word:
    Copy
    + Default
    + Ord
    + Into<u64>
    + FromBytes
    + IntoBytes
    + Immutable
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    const BITS: u32;
    const ZERO: Self;
    const MAX: Self;

    fn truncate(wide: u64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// Shifts right as a signed number would.
    fn shift_signed(self, bits: u32) -> Self;
    /// To or from the byte order of the file.
    fn little_endian(self) -> Self;
    fn to_f64(self) -> f64;
    /// Replaces each lane by the sum of its vector's `lift` and of the lanes up to it.
    fn sum_along_lanes(vectors: &mut [Lanes<Self>], lifts: &[Self]);
}

macro_rules! words {
    ($($word:ident $signed:ident $sum_along_lanes:expr;)*) => {$(
        impl Word for $word {
            const BITS: u32 = $word::BITS;
            const ZERO: Self = 0;
            const MAX: Self = $word::MAX;

            #[inline(always)]
            fn truncate(wide: u64) -> Self {
                wide as Self
            }

            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }

            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }

            #[inline(always)]
            fn shift_signed(self, bits: u32) -> Self {
                (self as $signed >> bits) as Self
            }

            #[inline(always)]
            fn little_endian(self) -> Self {
                self.to_le()
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }

            fn sum_along_lanes(vectors: &mut [Lanes<Self>], lifts: &[Self]) {
                $sum_along_lanes(vectors, lifts)
            }
        }
    )*};
}

words! {
    u16 i16 super::prefix::sum_narrow;
    u32 i32 super::prefix::sum_medium;
    u64 i64 super::prefix::sum_portably;
}

/// Applies `operation` lane by lane.
#[inline(always)]
pub(super) fn each<W: Word>(mut left: Lanes<W>, right: &Lanes<W>, operation: impl Fn(W, W) -> W) -> Lanes<W> {
    for lane in 0..LANES {
        left[lane] = operation(left[lane], right[lane]);
    }
    left
}

/// What a plane's reader knows before it reads it.
#[derive(Clone, Copy)]
pub(super) struct PlaneForm {
    pub lanes: usize,
    /// Signed numbers are stored plus half the range of their width.
    pub is_signed: bool,
}

impl PlaneForm {
    /// The base-2 logarithm of the vectors that share a width: enough of them to hold over eight numbers.
    fn group_shift(self) -> u32 {
        (LANES / self.lanes.next_power_of_two()).min(8).ilog2()
    }

    /// The bits that the lanes of `vector` under `counted` need.
    #[inline(always)]
    pub fn width<W: Word>(self, vector: &Lanes<W>, counted: &Lanes<W>) -> u8 {
        let sign_bits = if self.is_signed { W::MAX } else { W::ZERO };
        let mut all = W::ZERO;
        for lane in 0..LANES {
            let number = vector[lane] & counted[lane];
            let zigzag = (number << 1) ^ number.shift_signed(W::BITS - 1);
            all = all | (zigzag & sign_bits) | (number & (sign_bits ^ W::MAX));
        }
        bit_length(all.into()) as u8
    }

    /// The mask of a width's bits, and what is added to a number that is stored in them.
    #[inline(always)]
    pub fn mask_and_bias<W: Word>(self, width: u8) -> (W, W) {
        let mask = W::truncate(((1u128 << (width & 127)) - 1) as u64);
        (mask, if self.is_signed { mask ^ (mask >> 1) } else { W::ZERO })
    }

    /// Raises `widths` to those that a plane can have.
    pub fn settle(self, widths: &mut [u8]) {
        let least = least_width(widths);
        if self.group_shift() > 0 {
            for group in widths.chunks_mut(1 << self.group_shift()) {
                group.fill(group.iter().copied().max().unwrap_or(0));
            }
        }
        for width in widths {
            *width = if *width == 0 { 0 } else { least.max(*width) };
        }
    }

    /// Appends the low bits of `vectors`, whose `widths` have been [settled](Self::settle).
    #[inline(always)]
    pub fn pack<W: Word>(self, vectors: &[Lanes<W>], widths: &[u8], words: &mut Vec<Lanes<W>>, out: &mut Vec<u8>) {
        let least = least_width(widths);
        out.push(least);
        if least == 0 {
            return;
        }
        let code = |index: usize| widths.get(index).map_or(0, |&width| (width + 1).saturating_sub(least));
        let group = 1 << self.group_shift();
        out.extend((0..widths.len()).step_by(2 * group).map(|index| code(index) | code(index + group) << 4));

        words.resize(LEAF_CELLS + 2, [W::ZERO; LANES]);
        words[0] = [W::ZERO; LANES];
        let mut position = 0;
        for (vector, &width) in vectors.iter().zip(widths) {
            let (mask, bias) = self.mask_and_bias::<W>(width);
            let word = (position / W::BITS) as usize;
            let shift = position % W::BITS;
            let stored = each(*vector, vector, |number, _| number.plus(bias) & mask);
            words[word] = each(words[word], &stored, |bits, stored| bits | stored << shift);
            words[word + 1] = each(stored, &stored, |stored, _| stored >> 1 >> (W::BITS - 1 - shift));
            position += u32::from(width);
        }
        let used = &mut words[..position.div_ceil(W::BITS) as usize];
        for word in used.as_flattened_mut() {
            *word = word.little_endian();
        }
        if self.lanes == LANES {
            return out.extend_from_slice(used.as_bytes());
        }
        for word in used {
            out.extend_from_slice(word[..self.lanes].as_bytes());
        }
    }

    /// Fills `vectors` and their `widths` from the front of `bytes`, which must run on for [`SLACK_BYTES`].
    #[inline(always)]
    pub fn unpack<W: Word>(self, bytes: &mut &[u8], vectors: &mut [Lanes<W>], widths: &mut [u8]) -> Option<()> {
        self.read_widths(bytes, widths, W::BITS as u8)?;
        let word_bytes = self.lanes * size_of::<W>();
        let position = super::vectors::unpack(self, bytes, vectors, widths)?;
        bytes.split_off(..position.div_ceil(W::BITS) as usize * word_bytes).map(drop)
    }

    #[inline(always)]
    fn read_widths(self, bytes: &mut &[u8], widths: &mut [u8], most: u8) -> Option<()> {
        let least = *bytes.split_off_first().filter(|&&least| least <= most)?;
        if least == 0 {
            widths.fill(0);
            return Some(());
        }
        let shift = self.group_shift();
        let codes = bytes.split_off(..widths.len().div_ceil(2 << shift))?;
        let width_of = |code: u8| if code == 0 { 0 } else { least - 1 + code };
        let mut of_groups = [[0; 2]; LEAF_CELLS / 2];
        for (pair, &codes) in of_groups.iter_mut().zip(codes) {
            *pair = [width_of(codes & 15), width_of(codes >> 4)];
        }
        let of_groups = of_groups.as_flattened();
        if shift == 0 {
            widths.copy_from_slice(&of_groups[..widths.len()]);
        } else {
            for (group, &width) in widths.chunks_mut(1 << shift).zip(of_groups) {
                group.fill(width);
            }
        }
        (of_groups.iter().fold(0, |greatest, &width| width.max(greatest)) <= most).then_some(())
    }
}

/// The width that code 1 stands for; 0 if every width is.
#[inline(always)]
fn least_width(widths: &[u8]) -> u8 {
    let greatest = widths.iter().fold(0, |greatest, &width| width.max(greatest));
    greatest.saturating_sub(CODED_WIDTHS - 1).max(greatest.min(1))
}
