//! The NEON forms of the kernels. A run's vector is two registers of 16-bit words, four of 32 bits or eight of 64.

use std::arch::aarch64::*;

use zerocopy::{FromBytes, Immutable, IntoBytes, transmute};

use super::{LEAST_FLOAT_KEY, LaneTotals, lane_words};
use crate::series::plane::{PlaneForm, Word, each};
use crate::series::{LANES, LaneMasks, Lanes};

const BYTES: usize = size_of::<uint8x16_t>();

/// The register at `index` among those of a vector.
#[inline(always)]
fn load<R: FromBytes>(vector: &(impl IntoBytes + Immutable + ?Sized), index: usize) -> R {
    R::read_from_bytes(&vector.as_bytes()[index * BYTES..][..BYTES]).unwrap_or_else(|_| R::new_zeroed())
}

#[inline(always)]
fn store(vector: &mut (impl IntoBytes + FromBytes), index: usize, register: impl IntoBytes + Immutable) {
    vector.as_mut_bytes()[index * BYTES..][..BYTES].copy_from_slice(register.as_bytes());
}

/// Shifts each word left, or right if `bits` is negative. A shift by a whole word or more gives 0.
#[target_feature(enable = "neon")]
#[inline]
fn shifted<W: Word>(words: uint8x16_t, bits: i32) -> uint8x16_t {
    match W::BITS {
        16 => transmute!(vshlq_u16(transmute!(words), vdupq_n_s16(bits as i16))),
        32 => transmute!(vshlq_u32(transmute!(words), vdupq_n_s32(bits))),
        _ => transmute!(vshlq_u64(transmute!(words), vdupq_n_s64(bits.into()))),
    }
}

#[target_feature(enable = "neon")]
#[inline]
fn difference<W: Word>(a: uint8x16_t, b: uint8x16_t) -> uint8x16_t {
    match W::BITS {
        16 => transmute!(vsubq_u16(transmute!(a), transmute!(b))),
        32 => transmute!(vsubq_u32(transmute!(a), transmute!(b))),
        _ => transmute!(vsubq_u64(transmute!(a), transmute!(b))),
    }
}

#[target_feature(enable = "neon")]
pub fn unpack<W: Word>(form: PlaneForm, bytes: &[u8], vectors: &mut [Lanes<W>], widths: &[u8]) -> Option<u32> {
    let word_bytes = form.lanes.min(LANES) * size_of::<W>();
    let mut position = 0;
    for (vector, &width) in vectors.iter_mut().zip(widths) {
        let (mask, bias) = form.mask_and_bias::<W>(width);
        let [mask, bias]: [uint8x16_t; 2] = [load(&[mask; LANES], 0), load(&[bias; LANES], 0)];
        let shift = (position % W::BITS) as i32;
        let start = (position / W::BITS) as usize * word_bytes;
        let low = bytes.get(start..)?.get(..size_of::<Lanes<W>>())?;
        let high = bytes.get(start + word_bytes..)?.get(..size_of::<Lanes<W>>())?;
        for index in 0..size_of::<Lanes<W>>() / BYTES {
            let stored = vorrq_u8(
                shifted::<W>(load(low, index), -shift),
                shifted::<W>(load(high, index), W::BITS as i32 - shift),
            );
            store(vector, index, difference::<W>(vandq_u8(stored, mask), bias));
        }
        position += u32::from(width);
    }
    Some(position)
}

/// The words of two registers in turn.
#[target_feature(enable = "neon")]
#[inline]
fn interleave<W: Word>(a: uint8x16_t, b: uint8x16_t) -> [uint8x16_t; 2] {
    macro_rules! with {
        ($cast:ident, $lower:ident, $upper:ident) => {
            transmute!([$lower($cast(a), $cast(b)), $upper($cast(a), $cast(b))])
        };
    }
    match W::BITS {
        16 => with!(vreinterpretq_u16_u8, vzip1q_u16, vzip2q_u16),
        32 => with!(vreinterpretq_u32_u8, vzip1q_u32, vzip2q_u32),
        _ => with!(vreinterpretq_u64_u8, vzip1q_u64, vzip2q_u64),
    }
}

#[target_feature(enable = "neon")]
pub fn transpose<W: Word>(rows: &Lanes<Lanes<W>>, out: &mut Lanes<Lanes<W>>) {
    // The words in a register. Interleaving so many registers again and again transposes them.
    let side = BYTES / size_of::<W>();
    for of_cells in 0..LANES / side {
        for of_lanes in 0..LANES / side {
            let mut square = [vdupq_n_u8(0); 8];
            for lane in 0..side {
                square[lane] = load(&rows[of_lanes * side + lane], of_cells);
            }
            for _ in 0..side.ilog2() {
                let earlier = square;
                for at in 0..side / 2 {
                    [square[2 * at], square[2 * at + 1]] = interleave::<W>(earlier[at], earlier[at + side / 2]);
                }
            }
            for cell in 0..side {
                store(&mut out[of_cells * side + cell], of_lanes, square[cell]);
            }
        }
    }
}

/// A bit for each lane that is all ones.
#[target_feature(enable = "neon")]
#[inline]
fn lanes_with_ones<W: Word>(flags: &Lanes<W>) -> u16 {
    let bytes: [u8; LANES] = std::array::from_fn(|lane| flags[lane].into() as u8);
    let bits = vandq_u8(transmute!(bytes), transmute!([[1u8, 2, 4, 8, 16, 32, 64, 128]; 2]));
    vaddvq_u16(vreinterpretq_u16_u8(vzip1q_u8(bits, vextq_u8::<8>(bits, bits))))
}

#[target_feature(enable = "neon")]
pub fn add_lanes_between<W: Word>(
    offsets: &[Lanes<W>],
    [least, widths]: &[Lanes<W>; 2],
    cells: &[u8],
    valid: (&LaneMasks, u16),
    out: &mut LaneMasks,
) {
    for cell in cells.iter().map(|&cell| usize::from(cell)) {
        let above = each(offsets[cell], least, W::minus);
        let is_in = each(above, widths, |above, width| if above <= width { W::MAX } else { W::ZERO });
        out[cell] |= lanes_with_ones(&is_in) & valid.0[cell] & valid.1;
    }
}

#[target_feature(enable = "neon")]
pub fn add_sums_of_lanes(offsets: &[Lanes<u16>], lanes: u16, line: [f64; 2], totals: &mut [f64]) {
    let [first, second]: [uint16x8_t; 2] = transmute!(lane_words(lanes).map(|word| word as u16));
    for (total, vector) in totals.iter_mut().zip(offsets) {
        let pairs = vpaddlq_u16(vandq_u16(load(vector, 0), first));
        let sum = vaddvq_u32(vpadalq_u16(pairs, vandq_u16(load(vector, 1), second)));
        *total += line[0] + line[1] * f64::from(sum);
    }
}

#[target_feature(enable = "neon")]
pub fn offsets_of_floats(
    numbers: &[Lanes<f64>],
    lanes: u16,
    out: (&mut [Lanes<u64>], &mut [u16]),
    ends: &mut [f64; 2],
) {
    let wanted = lane_words(lanes);
    let [mut least, mut greatest] = [vdupq_n_f64(ends[0]), vdupq_n_f64(ends[1])];
    for ((offsets, valid), numbers) in out.0.iter_mut().zip(out.1).zip(numbers) {
        let mut finite = [0u64; LANES];
        for index in 0..LANES / 2 {
            let number: float64x2_t = load(numbers, index);
            let is_finite = vandq_u64(vcaltq_f64(number, vdupq_n_f64(f64::INFINITY)), load(&wanted, index));
            let magnitude = vreinterpretq_s64_f64(vabsq_f64(number));
            let key = vbslq_s64(vcltzq_f64(number), vnegq_s64(magnitude), magnitude);
            let offset = vreinterpretq_u64_s64(vsubq_s64(key, vdupq_n_s64(LEAST_FLOAT_KEY)));
            store(offsets, index, vandq_u64(offset, is_finite));
            store(&mut finite, index, is_finite);
            // The others become NaN, which these two pass over.
            let number = vbslq_f64(is_finite, number, vdupq_n_f64(f64::NAN));
            [least, greatest] = [vminnmq_f64(number, least), vmaxnmq_f64(number, greatest)];
        }
        *valid = lanes_with_ones(&finite);
    }
    *ends = [vminnmvq_f64(least), vmaxnmvq_f64(greatest)];
}

#[target_feature(enable = "neon")]
pub fn add_weighted(
    totals: &mut LaneTotals,
    numbers: &[Lanes<f64>; 256],
    cells: (&[u8], &[f64]),
    factors: Option<(&[Lanes<f64>; 256], &[u8])>,
) {
    let (zero, one) = (vdupq_n_f64(0.0), vdupq_n_f64(1.0));
    // The totals of half the lanes fit in the registers.
    for half in [0, 4] {
        let four = |lanes: &Lanes<f64>| -> [float64x2_t; 4] { std::array::from_fn(|at| load(lanes, half + at)) };
        let (mut counts, mut weights, mut sums) = (four(&totals.cells), four(&totals.weight), four(&totals.sum));
        let (mut least, mut greatest) = (four(&totals.least), four(&totals.greatest));
        for (index, (&cell, &weight)) in cells.0.iter().zip(cells.1).enumerate() {
            let vector = four(&numbers[usize::from(cell)]);
            let mut own = [vdupq_n_f64(weight); 4];
            if let Some((factors, places)) = factors {
                own = four(&factors[usize::from(places[index])]).map(|factor| vmulq_n_f64(factor, weight));
            }
            for at in 0..4 {
                let is_in = vceqq_f64(vector[at], vector[at]);
                counts[at] = vaddq_f64(counts[at], vbslq_f64(is_in, one, zero));
                weights[at] = vaddq_f64(weights[at], vbslq_f64(is_in, own[at], zero));
                sums[at] = vaddq_f64(sums[at], vbslq_f64(is_in, vmulq_f64(own[at], vector[at]), zero));
                // NEON's own minimum would choose between 0 and -0 otherwise than the other forms do.
                least[at] = vbslq_f64(vcltq_f64(vector[at], least[at]), vector[at], least[at]);
                greatest[at] = vbslq_f64(vcgtq_f64(vector[at], greatest[at]), vector[at], greatest[at]);
            }
        }
        for at in 0..4 {
            store(&mut totals.cells, half + at, counts[at]);
            store(&mut totals.weight, half + at, weights[at]);
            store(&mut totals.sum, half + at, sums[at]);
            store(&mut totals.least, half + at, least[at]);
            store(&mut totals.greatest, half + at, greatest[at]);
        }
    }
}
