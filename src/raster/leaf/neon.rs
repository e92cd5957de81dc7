//! The NEON forms of the kernels in `rows`. A row of a plane is two vectors, one for each group.

use std::arch::aarch64::*;

use zerocopy::transmute;

use super::{GROUP, OffsetTotals, Plane, RECORD_SLACK, width_of};
use crate::raster::mask::Mask;
use crate::raster::node::LEAF_SIDE;
use crate::support::cpu::ones;

/// The index that makes a table lookup give a zero byte.
const ZERO: u8 = 0x80;

/// Unpacks one group in 16-bit lanes. A value may span three bytes.
#[derive(Clone, Copy)]
struct GroupPlan {
    first_two_bytes: [u8; 16],
    third_byte: [u8; 16],
    /// The shift of the first two bytes that puts the value at the top of its lane. A negative one is to the right.
    to_top: [i16; GROUP],
    to_bottom: [i16; GROUP],
}

/// For each width code.
static GROUP_PLANS: [GroupPlan; 16] = {
    let zeros = [ZERO; 16];
    let mut plans =
        [GroupPlan { first_two_bytes: zeros, third_byte: zeros, to_top: [0; GROUP], to_bottom: [0; GROUP] }; 16];
    let mut at = GROUP;
    while at < 16 * GROUP {
        let (code, lane) = (at / GROUP, at % GROUP);
        let width = width_of(code as u8);
        let bit = lane * width;
        plans[code].first_two_bytes[2 * lane] = (bit / 8) as u8;
        plans[code].first_two_bytes[2 * lane + 1] = (bit / 8 + 1) as u8;
        plans[code].third_byte[2 * lane] = (bit / 8 + 2) as u8;
        plans[code].to_top[lane] = 16 - (width + bit % 8) as i16;
        plans[code].to_bottom[lane] = width as i16 - 16;
        at += 1;
    }
    plans
};

#[inline(always)]
pub(super) fn halves(plane: &Plane, row: usize) -> [uint16x8_t; 2] {
    transmute!(plane.as_chunks::<LEAF_SIDE>().0[row])
}

#[target_feature(enable = "neon")]
pub(super) fn unpack<const PREDICTED: bool>(codes: &[u8], bytes: &mut &[u8], seed: u16, out: &mut Plane) -> Option<()> {
    let mut above = [vdupq_n_u16(seed); 2];
    let mut rest = *bytes;
    for (row, &code) in out.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().zip(codes) {
        let [left, right] = [width_of(code & 15), width_of(code >> 4)];
        let loaded = rest.first_chunk::<RECORD_SLACK>()?;
        let mut values = [
            group::<PREDICTED>(*loaded.first_chunk()?, code & 15),
            group::<PREDICTED>(*loaded[left..].first_chunk()?, code >> 4),
        ];
        rest = &rest[left + right..];
        if PREDICTED {
            let first = running_sums(values[0]);
            let second = vaddq_u16(running_sums(values[1]), vdupq_laneq_u16::<7>(first));
            above = [vaddq_u16(above[0], first), vaddq_u16(above[1], second)];
            values = above;
        }
        *row = transmute!(values);
    }
    *bytes = rest;
    Some(())
}

#[target_feature(enable = "neon")]
#[inline]
fn group<const SIGNED: bool>(bytes: [u8; 16], code: u8) -> uint16x8_t {
    let plan = &GROUP_PLANS[usize::from(code)];
    let spread = |indexes: [u8; 16]| vreinterpretq_u16_u8(vqtbl1q_u8(transmute!(bytes), transmute!(indexes)));
    let [to_top, to_bottom]: [int16x8_t; 2] = transmute!([plan.to_top, plan.to_bottom]);
    // A shift by a whole lane or more gives 0.
    let third = vshlq_u16(spread(plan.third_byte), vaddq_s16(to_top, vdupq_n_s16(16)));
    let top = vorrq_u16(vshlq_u16(spread(plan.first_two_bytes), to_top), third);
    if SIGNED {
        vreinterpretq_u16_s16(vshlq_s16(vreinterpretq_s16_u16(top), to_bottom))
    } else {
        vshlq_u16(top, to_bottom)
    }
}

#[target_feature(enable = "neon")]
#[inline]
fn running_sums(values: uint16x8_t) -> uint16x8_t {
    let zero = vdupq_n_u16(0);
    let pairs = vaddq_u16(values, vextq_u16::<7>(zero, values));
    let fours = vaddq_u16(pairs, vextq_u16::<6>(zero, pairs));
    vaddq_u16(fours, vextq_u16::<4>(zero, fours))
}

/// The low byte of each lane.
#[target_feature(enable = "neon")]
#[inline]
pub(super) fn low_bytes([left, right]: [uint16x8_t; 2]) -> uint8x16_t {
    vuzp1q_u8(vreinterpretq_u8_u16(left), vreinterpretq_u8_u16(right))
}

/// The cells whose bytes in `flags_of` their row are all ones. Each keeps its own bit, and neighbours are added three times.
#[target_feature(enable = "neon")]
#[inline]
pub(super) fn mask_of(flags_of: impl Fn(usize) -> uint8x16_t) -> Mask {
    let own_bits: uint8x16_t = transmute!([[1u8, 2, 4, 8, 16, 32, 64, 128]; 2]);
    let two = |row: usize| vpaddq_u8(vandq_u8(flags_of(row), own_bits), vandq_u8(flags_of(row + 1), own_bits));
    let four = |row: usize| vpaddq_u8(two(row), two(row + 2));
    transmute!([vpaddq_u8(four(0), four(4)), vpaddq_u8(four(8), four(12))])
}

#[target_feature(enable = "neon")]
#[inline]
pub(super) fn cells_between(plane: &Plane, low: u16, high: u16) -> Mask {
    let is_between = |half| vcleq_u16(vsubq_u16(half, vdupq_n_u16(low)), vdupq_n_u16(high - low));
    mask_of(|row| low_bytes(halves(plane, row).map(is_between)))
}

#[target_feature(enable = "neon")]
#[inline]
pub(super) fn totals(plane: &Plane, cells: Mask, with_squares: bool) -> OffsetTotals {
    let lane_bits: [uint16x8_t; 2] = transmute!(std::array::from_fn::<u16, LEAF_SIDE, _>(|lane| 1 << lane));
    let (mut least, mut greatest) = (vdupq_n_u16(u16::MAX), vdupq_n_u16(0));
    let (mut sums, mut squares) = (vdupq_n_u32(0), vdupq_n_u64(0));
    for row in ones(cells.rows()) {
        for (offsets, bits) in halves(plane, row).into_iter().zip(lane_bits) {
            let is_chosen = vtstq_u16(vdupq_n_u16(cells.0[row]), bits);
            let chosen = vandq_u16(offsets, is_chosen);
            least = vminq_u16(least, vornq_u16(offsets, is_chosen));
            greatest = vmaxq_u16(greatest, chosen);
            sums = vpadalq_u16(sums, chosen);
            if with_squares {
                squares = vpadalq_u32(squares, vmull_u16(vget_low_u16(chosen), vget_low_u16(chosen)));
                squares = vpadalq_u32(squares, vmull_high_u16(chosen, chosen));
            }
        }
    }
    OffsetTotals {
        least: vminvq_u16(least),
        greatest: vmaxvq_u16(greatest),
        sum: vaddvq_u32(sums).into(),
        squares: vaddvq_u64(squares),
    }
}
