//! The adaptive Rice coding of CCSDS 121.0-B: template 5.42.
//!
//! Numbers come in intervals of blocks. An interval starts with a whole number, and the others are mapped differences.
//! Each block names the option that codes it.

use std::ops::Range;

use super::super::field::{Unread, Way};
use super::super::octets::Octets;
use super::bits::Bits;
use super::{Float, Scale, too_few};
use crate::support::cpu::tuned;

/// The flags are those of the library libaec. The others are about its output, and not about the stream.
const IS_SIGNED: u8 = 1;
const HAS_DIFFERENCES: u8 = 8;
const HAS_FEWER_OPTIONS: u8 = 16;
const PADS_INTERVALS: u8 = 32;
const MAX_INTERVAL_BLOCKS: usize = 4096;
/// A run of zeros ends with its segment of this many blocks.
const SEGMENT_BLOCKS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in super::super) struct Ccsds {
    flags: u8,
    block_len: u8,
    interval_blocks: u16,
}

fn nonsense() -> Unread {
    Unread::damaged("the CCSDS stream makes no sense")
}

impl Ccsds {
    pub fn new(section: Octets) -> Result<Self, Unread> {
        if section.byte(22) & IS_SIGNED != 0 {
            return Err(Unread::new("CCSDS packing of signed numbers", Way::Repack));
        }
        Ok(Self {
            flags: section.byte(22),
            block_len: section.byte(23),
            interval_blocks: section.unsigned(24, 2) as u16,
        })
    }

    /// Stops after the last value that is wanted. Intervals before the first are only stepped through.
    pub(super) fn unpack<T: Float>(
        self,
        bytes: &[u8],
        bits: u32,
        scale: Scale,
        wanted: Range<usize>,
    ) -> Result<Vec<T>, Unread> {
        let (block_len, blocks) = (usize::from(self.block_len), usize::from(self.interval_blocks));
        if block_len == 0 || block_len % 2 == 1 || !(1..=MAX_INTERVAL_BLOCKS).contains(&blocks) {
            return Err(nonsense());
        }
        let mut stream = Bits::new(bytes, 0);
        let mut interval = vec![0; block_len * blocks];
        let mut values = Vec::with_capacity(wanted.len());
        tuned!({
            for start in (0..wanted.end).step_by(interval.len()) {
                let len = interval.len().min(wanted.end - start);
                let skipped = wanted.start.saturating_sub(start);
                let mut block = 0;
                while block * block_len < len {
                    block += self.read_blocks(&mut stream, bits, &mut interval, block, skipped < len)?;
                }
                if stream.is_overrun() {
                    return Err(too_few());
                }
                if self.flags & PADS_INTERVALS != 0 {
                    stream.align();
                }
                if skipped < len {
                    if self.flags & HAS_DIFFERENCES != 0 {
                        add_up(&mut interval[..len], u32::MAX >> (u32::BITS - bits));
                    }
                    values.extend(interval[skipped..len].iter().map(|&number| scale.value::<T>(number.into())));
                }
            }
            Ok(values)
        })
    }

    /// Reads one block of an interval, or a run of blocks of zeros, and says how many.
    #[inline(always)]
    fn read_blocks(
        self,
        stream: &mut Bits,
        bits: u32,
        interval: &mut [u32],
        block: usize,
        is_wanted: bool,
    ) -> Result<usize, Unread> {
        let option_bits = match bits {
            ..=2 if self.flags & HAS_FEWER_OPTIONS != 0 => 1,
            ..=4 if self.flags & HAS_FEWER_OPTIONS != 0 => 2,
            ..=8 => 3,
            9..=16 => 4,
            _ => 5,
        };
        let block_len = usize::from(self.block_len);
        let rest = &mut interval[block * block_len..];
        let option = stream.take(option_bits) as u32;
        if option == (1 << option_bits) - 1 {
            rest[..block_len].fill_with(|| stream.take(bits) as u32);
            return Ok(1);
        }
        let has_pairs = option == 0 && stream.take(1) == 1;
        let first = usize::from(block == 0 && self.flags & HAS_DIFFERENCES != 0);
        rest[..first].fill_with(|| stream.take(bits) as u32);
        if let Some(low_bits) = option.checked_sub(1) {
            // The high parts of all the numbers come first, and then their low bits.
            let numbers = &mut rest[first..block_len];
            stream.take_unary(numbers);
            if is_wanted {
                for number in numbers {
                    *number = *number << low_bits | stream.take(low_bits) as u32;
                }
            } else {
                stream.skip(numbers.len() as u64 * u64::from(low_bits));
            }
            return Ok(1);
        }
        if has_pairs {
            read_pairs(stream, &mut rest[..block_len], first);
            return Ok(1);
        }
        let mut code = [0];
        stream.take_unary(&mut code);
        let count = match code[0] as usize {
            short @ ..4 => short + 1,
            4 => (rest.len() / block_len).min(SEGMENT_BLOCKS - block % SEGMENT_BLOCKS),
            long => long,
        };
        rest.get_mut(first..count.saturating_mul(block_len)).ok_or_else(nonsense)?.fill(0);
        Ok(count)
    }
}

/// The "second extension" gives two numbers one code: with `sum` as theirs, `sum * (sum + 1) / 2` plus the second.
///
/// The places before `first` are taken already.
fn read_pairs(stream: &mut Bits, block: &mut [u32], first: usize) {
    for start in (0..block.len()).step_by(2) {
        let mut code = [0];
        stream.take_unary(&mut code);
        let (mut second, mut sum) = (code[0], 0);
        while second > sum {
            sum += 1;
            second -= sum;
        }
        if start >= first {
            block[start] = sum - second;
        }
        block[start + 1] = second;
    }
}

/// Mapped differences run 0, -1, 1, -2 and so on while both signs keep a number in `0..=most`, and then in one direction.
#[inline(always)]
fn add_up(numbers: &mut [u32], most: u32) {
    let mut last = numbers[0];
    for number in &mut numbers[1..] {
        let mapped = *number;
        let above = most.wrapping_sub(last);
        last = if mapped.div_ceil(2) <= last.min(above) {
            last.wrapping_add((mapped >> 1) ^ (mapped & 1).wrapping_neg())
        } else if last <= above {
            mapped
        } else {
            most.wrapping_sub(mapped)
        };
        *number = last;
    }
}
