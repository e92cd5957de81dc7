//! The AVX2 forms of the kernels in `rows`. A row of a plane is one vector.

use std::arch::x86_64::*;

use zerocopy::transmute;

use super::{GROUP, OffsetTotals, Plane, RECORD_SLACK, width_of};
use crate::raster::mask::Mask;
use crate::raster::node::LEAF_SIDE;
use crate::support::cpu::ones;

/// Up to this width, no value of a group spans more than two bytes.
const WIDEST_IN_TWO_BYTES: u8 = 10;
/// The index that makes a shuffle give a zero byte.
const ZERO: u8 = 0x80;

/// Unpacks one row in 16-bit lanes. Multiplications stand in for the shifts by lane that AVX2 lacks.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct RowPlan {
    bytes: [u8; 32],
    to_top: [u16; LEAF_SIDE],
    to_bottom: [u16; LEAF_SIDE],
}

/// For each byte of two width codes. Only plans for narrow codes are filled.
static ROW_PLANS: [RowPlan; 256] = {
    let mut plans = [RowPlan { bytes: [ZERO; 32], to_top: [0; LEAF_SIDE], to_bottom: [0; LEAF_SIDE] }; 256];
    let mut at = 0;
    while at < 256 * LEAF_SIDE {
        let codes = at / LEAF_SIDE;
        let lane = at % LEAF_SIDE;
        let width = if lane < GROUP { codes & 15 } else { codes >> 4 };
        if width > 0 && width <= WIDEST_IN_TWO_BYTES as usize {
            let bit = lane % GROUP * width;
            plans[codes].bytes[2 * lane] = (bit / 8) as u8;
            plans[codes].bytes[2 * lane + 1] = (bit / 8 + 1) as u8;
            plans[codes].to_top[lane] = 1 << (16 - width - bit % 8);
            plans[codes].to_bottom[lane] = 1 << width;
        }
        at += 1;
    }
    plans
};

/// Unpacks one group of any width in 32-bit lanes.
#[derive(Clone, Copy)]
struct GroupPlan {
    /// Those of each value.
    bytes: [u8; 32],
    to_top: [u32; GROUP],
}

/// For each width code.
static GROUP_PLANS: [GroupPlan; 16] = {
    let mut plans = [GroupPlan { bytes: [ZERO; 32], to_top: [0; GROUP] }; 16];
    let mut at = 32;
    while at < 16 * 32 {
        let code = at / 32;
        let byte = at % 32;
        let bit = byte / 4 * width_of(code as u8);
        plans[code].bytes[byte] = ((bit / 8 + byte % 4) % 16) as u8;
        plans[code].to_top[byte / 4] = (32 - width_of(code as u8) - bit % 8) as u32;
        at += 1;
    }
    plans
};

#[target_feature(enable = "avx2")]
pub(super) fn unpack<const PREDICTED: bool>(codes: &[u8], bytes: &mut &[u8], seed: u16, out: &mut Plane) -> Option<()> {
    let is_narrow = codes.first_chunk::<LEAF_SIDE>().is_some_and(|codes| {
        let codes: __m128i = transmute!(*codes);
        let nibble = _mm_set1_epi8(15);
        let wider = _mm_max_epu8(_mm_and_si128(codes, nibble), _mm_and_si128(_mm_srli_epi16(codes, 4), nibble));
        _mm_movemask_epi8(_mm_cmpgt_epi8(wider, _mm_set1_epi8(WIDEST_IN_TWO_BYTES as i8))) == 0
    });
    if is_narrow {
        unpack_rows::<PREDICTED, true>(&codes[..LEAF_SIDE], bytes, seed, out)
    } else {
        unpack_rows::<PREDICTED, false>(codes, bytes, seed, out)
    }
}

#[target_feature(enable = "avx2")]
#[inline]
fn unpack_rows<const PREDICTED: bool, const NARROW: bool>(
    codes: &[u8],
    bytes: &mut &[u8],
    seed: u16,
    out: &mut Plane,
) -> Option<()> {
    let mut above = _mm256_set1_epi16(seed as i16);
    let mut rest = *bytes;
    for (row, &code) in out.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().zip(codes) {
        let [left, right] = [code & 15, code >> 4].map(|code| if NARROW { code.into() } else { width_of(code) });
        let loaded = rest.first_chunk::<RECORD_SLACK>()?;
        let first: __m128i = transmute!(*loaded.first_chunk::<16>()?);
        let second: __m128i = transmute!(*loaded[left..].first_chunk::<16>()?);
        rest = &rest[left + right..];
        let mut values = if NARROW {
            let plan = &ROW_PLANS[usize::from(code)];
            let spread = _mm256_shuffle_epi8(_mm256_set_m128i(second, first), transmute!(plan.bytes));
            let top = _mm256_mullo_epi16(spread, transmute!(plan.to_top));
            let down = transmute!(plan.to_bottom);
            if PREDICTED { _mm256_mulhi_epi16(top, down) } else { _mm256_mulhi_epu16(top, down) }
        } else {
            let first = any_group::<PREDICTED>(first, code & 15);
            let second = any_group::<PREDICTED>(second, code >> 4);
            let mixed = if PREDICTED { _mm256_packs_epi32(first, second) } else { _mm256_packus_epi32(first, second) };
            _mm256_permute4x64_epi64(mixed, 0b11_01_10_00)
        };
        if PREDICTED {
            above = _mm256_add_epi16(above, running_sums(values));
            values = above;
        }
        *row = transmute!(values);
    }
    *bytes = rest;
    Some(())
}

#[target_feature(enable = "avx2")]
#[inline]
fn any_group<const SIGNED: bool>(bytes: __m128i, code: u8) -> __m256i {
    let GroupPlan { bytes: shuffle, to_top } = GROUP_PLANS[usize::from(code)];
    let spread = _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(bytes), transmute!(shuffle));
    let top = _mm256_sllv_epi32(spread, transmute!(to_top));
    let down = _mm256_set1_epi32(32 - width_of(code) as i32);
    if SIGNED { _mm256_srav_epi32(top, down) } else { _mm256_srlv_epi32(top, down) }
}

#[target_feature(enable = "avx2")]
#[inline]
fn running_sums(values: __m256i) -> __m256i {
    let pairs = _mm256_add_epi16(values, _mm256_slli_epi64(values, 16));
    let fours = _mm256_add_epi16(pairs, _mm256_slli_epi64(pairs, 32));
    let fourth_to_upper_four = _mm256_set_epi64x(0x0706_0706_0706_0706, -1, 0x0706_0706_0706_0706, -1);
    let eights = _mm256_add_epi16(fours, _mm256_shuffle_epi8(fours, fourth_to_upper_four));
    let last_of_half = _mm256_shuffle_epi8(eights, _mm256_set1_epi16(0x0f0e));
    _mm256_add_epi16(eights, _mm256_permute2x128_si256(last_of_half, last_of_half, 0x08))
}

#[target_feature(enable = "avx2")]
#[inline]
pub(super) fn cells_between(plane: &Plane, low: u16, high: u16) -> Mask {
    let span = _mm256_set1_epi16((high - low) as i16);
    let low = _mm256_set1_epi16(low as i16);
    let is_between = |row: [u16; LEAF_SIDE]| {
        let above_low = _mm256_sub_epi16(transmute!(row), low);
        _mm256_cmpeq_epi16(_mm256_min_epu16(above_low, span), above_low)
    };
    let mut found = [0i32; LEAF_SIDE / 2];
    for (two_words, [upper, lower]) in found.iter_mut().zip(plane.as_chunks().0.as_chunks().0) {
        let mixed = _mm256_packs_epi16(is_between(*upper), is_between(*lower));
        *two_words = _mm256_movemask_epi8(_mm256_permute4x64_epi64(mixed, 0b11_01_10_00));
    }
    transmute!(found)
}

#[target_feature(enable = "avx2")]
#[inline]
pub(super) fn totals(plane: &Plane, cells: Mask, with_squares: bool) -> OffsetTotals {
    let lane_bits: __m256i = transmute!(std::array::from_fn::<u16, LEAF_SIDE, _>(|lane| 1 << lane));
    let zero = _mm256_setzero_si256();
    let all = _mm256_set1_epi8(-1);
    let mut least = all;
    let mut greatest = zero;
    let mut sums = zero;
    let mut squares = zero;
    let empty_rows = _mm256_movemask_epi8(_mm256_cmpeq_epi16(transmute!(cells), zero)) as u32;
    for row in ones(!empty_rows & 0x5555_5555).map(|bit| bit / 2) {
        let offsets: __m256i = transmute!(plane.as_chunks::<LEAF_SIDE>().0[row]);
        let left_out = _mm256_cmpeq_epi16(_mm256_and_si256(_mm256_set1_epi16(cells.0[row] as i16), lane_bits), zero);
        let chosen = _mm256_andnot_si256(left_out, offsets);
        least = _mm256_min_epu16(least, _mm256_or_si256(offsets, left_out));
        greatest = _mm256_max_epu16(greatest, chosen);
        for half in [_mm256_unpacklo_epi16(chosen, zero), _mm256_unpackhi_epi16(chosen, zero)] {
            sums = _mm256_add_epi32(sums, half);
            if with_squares {
                for quarter in [half, _mm256_srli_epi64(half, 32)] {
                    squares = _mm256_add_epi64(squares, _mm256_mul_epu32(quarter, quarter));
                }
            }
        }
    }
    let lowest_lane = |lanes: __m256i| {
        let halves = _mm_min_epu16(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256(lanes, 1));
        _mm_cvtsi128_si32(_mm_minpos_epu16(halves)) as u16
    };
    let sums: [u32; 8] = transmute!(sums);
    let squares: [u64; 4] = transmute!(squares);
    OffsetTotals {
        least: lowest_lane(least),
        greatest: !lowest_lane(_mm256_xor_si256(greatest, all)),
        sum: sums.iter().sum::<u32>().into(),
        squares: squares.iter().sum(),
    }
}
