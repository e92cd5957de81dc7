//! Integers of a fixed number of bits, lowest bit first.

/// Bytes that must follow packed data, so that any value can be read with one wide load.
pub(crate) const SLACK: usize = 16;

#[inline(always)]
pub(crate) fn bit_length(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

#[inline(always)]
pub(crate) fn low_bits(width: u32) -> u64 {
    u64::MAX.checked_shr(u64::BITS - width).unwrap_or(0)
}

/// The `width` bits at `bit`, or 0 if `bytes` lacks them or the slack after them.
#[inline(always)]
pub(crate) fn unpack(bytes: &[u8], bit: usize, width: u32) -> u64 {
    let rest = bytes.get(bit / 8..).unwrap_or_default();
    if width <= 56 {
        rest.first_chunk().map_or(0, |word| u64::from_le_bytes(*word) >> (bit % 8) & ((1 << width) - 1))
    } else {
        rest.first_chunk().map_or(0, |word| (u128::from_le_bytes(*word) >> (bit % 8)) as u64 & low_bits(width))
    }
}

/// Gathers values into 64-bit words.
#[derive(Default)]
pub(crate) struct Packer {
    pending: u128,
    bits: u32,
}

impl Packer {
    /// Adds the low `width` bits of `value`, and returns a word whenever one is full.
    #[inline]
    pub fn push(&mut self, value: u64, width: u32) -> Option<[u8; 8]> {
        self.pending |= u128::from(value & low_bits(width)) << self.bits;
        self.bits += width;
        (self.bits >= 64).then(|| {
            let word = (self.pending as u64).to_le_bytes();
            self.pending >>= 64;
            self.bits -= 64;
            word
        })
    }

    /// The bytes of the last, unfinished word.
    pub fn finish(self) -> Vec<u8> {
        self.pending.to_le_bytes()[..self.bits.div_ceil(8) as usize].to_vec()
    }
}

/// Appends `values`, padded to a whole byte.
pub(crate) fn pack(out: &mut Vec<u8>, values: impl IntoIterator<Item = u64>, width: u32) {
    let mut packer = Packer::default();
    out.extend(values.into_iter().filter_map(|value| packer.push(value, width)).flatten());
    out.extend(packer.finish());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_round_trips_with_garbage_in_the_slack() {
        for width in 0..=64 {
            let values: Vec<u64> =
                (1..40u64).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15) & low_bits(width)).collect();
            let mut bytes = Vec::new();
            pack(&mut bytes, values.iter().copied(), width);
            assert_eq!(bytes.len(), (values.len() * width as usize).div_ceil(8));
            bytes.extend([0xff; SLACK]);
            let read: Vec<u64> = (0..values.len()).map(|at| unpack(&bytes, at * width as usize, width)).collect();
            assert_eq!(read, values, "width {width}");
        }
    }
}
