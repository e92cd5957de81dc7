//! The AVX2 forms of the kernels. A run's vector is one register of 16-bit words, two of 32 bits or four of 64.

use std::arch::x86_64::*;

use zerocopy::{FromBytes, Immutable, IntoBytes, transmute};

use super::{LaneTotals, lane_words};
use crate::series::plane::{PlaneForm, Word};
use crate::series::{LANES, LaneMasks, Lanes};

const BYTES: usize = size_of::<__m256i>();

/// The register at `index` among those of a vector.
#[inline(always)]
fn load<R: FromBytes>(vector: &(impl IntoBytes + Immutable + ?Sized), index: usize) -> R {
    R::read_from_bytes(&vector.as_bytes()[index * BYTES..][..BYTES]).unwrap_or_else(|_| R::new_zeroed())
}

#[inline(always)]
fn store(vector: &mut (impl IntoBytes + FromBytes + ?Sized), index: usize, register: impl IntoBytes + Immutable) {
    vector.as_mut_bytes()[index * BYTES..][..BYTES].copy_from_slice(register.as_bytes());
}

/// Chooses the instruction for the width of a word.
macro_rules! by_width {
    ($word:ty, [$narrow:ident, $medium:ident, $wide:ident], $($argument:expr),*) => {
        match <$word>::BITS {
            16 => $narrow($($argument),*),
            32 => $medium($($argument),*),
            _ => $wide($($argument),*),
        }
    };
}

#[target_feature(enable = "avx2")]
pub fn unpack<W: Word>(form: PlaneForm, bytes: &[u8], vectors: &mut [Lanes<W>], widths: &[u8]) -> Option<u32> {
    // A shift by a whole word or more gives 0.
    let right = |words, bits: u32| {
        by_width!(W, [_mm256_srl_epi16, _mm256_srl_epi32, _mm256_srl_epi64], words, _mm_cvtsi32_si128(bits as i32))
    };
    let left = |words, bits: u32| {
        by_width!(W, [_mm256_sll_epi16, _mm256_sll_epi32, _mm256_sll_epi64], words, _mm_cvtsi32_si128(bits as i32))
    };
    let word_bytes = form.lanes.min(LANES) * size_of::<W>();
    let signs = _mm256_set1_epi8(-i8::from(form.is_signed));
    let mut position = 0;
    for (vector, &width) in vectors.iter_mut().zip(widths) {
        let mask = right(_mm256_set1_epi8(-1), W::BITS.wrapping_sub(width.into()));
        let bias = _mm256_and_si256(_mm256_xor_si256(mask, right(mask, 1)), signs);
        let shift = position % W::BITS;
        let start = (position / W::BITS) as usize * word_bytes;
        let (low, high) = (
            bytes.get(start..)?.get(..size_of::<Lanes<W>>())?,
            bytes.get(start + word_bytes..)?.get(..size_of::<Lanes<W>>())?,
        );
        for index in 0..size_of::<Lanes<W>>() / BYTES {
            let stored = _mm256_or_si256(right(load(low, index), shift), left(load(high, index), W::BITS - shift));
            store(
                vector,
                index,
                by_width!(
                    W,
                    [_mm256_sub_epi16, _mm256_sub_epi32, _mm256_sub_epi64],
                    _mm256_and_si256(stored, mask),
                    bias
                ),
            );
        }
        position += u32::from(width);
    }
    Some(position)
}

#[target_feature(enable = "avx2")]
pub fn transpose<W: Word>(rows: &Lanes<Lanes<W>>, out: &mut Lanes<Lanes<W>>) {
    // The words in half a register. Interleaving so many registers again and again transposes each half of them.
    let half = BYTES / 2 / size_of::<W>();
    let registers = size_of::<Lanes<W>>() / BYTES;
    for of_cells in 0..registers {
        for of_lanes in 0..registers {
            let mut groups = [[_mm256_setzero_si256(); 8]; 2];
            for (which, group) in groups.iter_mut().enumerate() {
                for lane in 0..half {
                    group[lane] = load(&rows[(2 * of_lanes + which) * half + lane], of_cells);
                }
                for _ in 0..half.ilog2() {
                    let earlier = *group;
                    for at in 0..half / 2 {
                        let (a, b) = (earlier[at], earlier[at + half / 2]);
                        group[2 * at] =
                            by_width!(W, [_mm256_unpacklo_epi16, _mm256_unpacklo_epi32, _mm256_unpacklo_epi64], a, b);
                        group[2 * at + 1] =
                            by_width!(W, [_mm256_unpackhi_epi16, _mm256_unpackhi_epi32, _mm256_unpackhi_epi64], a, b);
                    }
                }
            }
            let [first, second] = groups;
            for at in 0..half {
                store(
                    &mut out[2 * half * of_cells + at],
                    of_lanes,
                    _mm256_permute2x128_si256::<0x20>(first[at], second[at]),
                );
                store(
                    &mut out[2 * half * of_cells + half + at],
                    of_lanes,
                    _mm256_permute2x128_si256::<0x31>(first[at], second[at]),
                );
            }
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn add_lanes_between<W: Word>(
    offsets: &[Lanes<W>],
    [least, widths]: &[Lanes<W>; 2],
    cells: &[u8],
    valid: (&LaneMasks, u16),
    out: &mut LaneMasks,
) {
    // Comparisons are signed, so both sides have their top bits turned over.
    let top: __m256i = load(&[W::truncate(1 << (W::BITS - 1)); LANES], 0);
    for cell in cells.iter().map(|&cell| usize::from(cell)) {
        let mut outside = 0;
        for index in 0..size_of::<Lanes<W>>() / BYTES {
            let above = by_width!(
                W,
                [_mm256_sub_epi16, _mm256_sub_epi32, _mm256_sub_epi64],
                load(&offsets[cell], index),
                load(least, index)
            );
            let [above, widths] = [_mm256_xor_si256(above, top), _mm256_xor_si256(load(widths, index), top)];
            let beyond = by_width!(W, [_mm256_cmpgt_epi16, _mm256_cmpgt_epi32, _mm256_cmpgt_epi64], above, widths);
            outside |= match W::BITS {
                16 => _mm_movemask_epi8(_mm_packs_epi16(
                    _mm256_castsi256_si128(beyond),
                    _mm256_extracti128_si256::<1>(beyond),
                )),
                32 => _mm256_movemask_ps(_mm256_castsi256_ps(beyond)) << (8 * index),
                _ => _mm256_movemask_pd(_mm256_castsi256_pd(beyond)) << (4 * index),
            };
        }
        out[cell] |= !(outside as u16) & valid.0[cell] & valid.1;
    }
}

#[target_feature(enable = "avx2")]
pub fn add_sums_of_lanes(offsets: &[Lanes<u16>], lanes: u16, line: [f64; 2], totals: &mut [f64]) {
    let taken: __m256i = transmute!(std::array::from_fn::<u16, LANES, _>(|lane| lanes >> lane & 1));
    // Products are signed, so each offset goes in less 32768, and that is made good in the sum.
    let lift = _mm_set1_epi32((lanes.count_ones() as i32) << 15);
    let pairs =
        |vector: &Lanes<u16>| _mm256_madd_epi16(_mm256_xor_si256(load(vector, 0), _mm256_set1_epi16(i16::MIN)), taken);
    let (groups, rest) = offsets.as_chunks::<4>();
    for (totals, [a, b, c, d]) in totals.as_chunks_mut::<4>().0.iter_mut().zip(groups) {
        let halves = _mm256_hadd_epi32(_mm256_hadd_epi32(pairs(a), pairs(b)), _mm256_hadd_epi32(pairs(c), pairs(d)));
        let sums =
            _mm_add_epi32(_mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256::<1>(halves)), lift);
        let terms =
            _mm256_add_pd(_mm256_set1_pd(line[0]), _mm256_mul_pd(_mm256_set1_pd(line[1]), _mm256_cvtepi32_pd(sums)));
        store(totals, 0, _mm256_add_pd(load(totals, 0), terms));
    }
    super::portable::add_sums_of_lanes(rest, lanes, line, &mut totals[4 * groups.len()..]);
}

#[target_feature(enable = "avx2")]
pub fn offsets_of_floats(
    numbers: &[Lanes<f64>],
    lanes: u16,
    out: (&mut [Lanes<u64>], &mut [u16]),
    ends: &mut [f64; 2],
) {
    let unwanted = lane_words(!lanes);
    let [mut least, mut greatest] = [_mm256_set1_pd(ends[0]), _mm256_set1_pd(ends[1])];
    for ((offsets, valid), numbers) in out.0.iter_mut().zip(out.1).zip(numbers) {
        let mut finite = 0;
        for index in 0..4 {
            let number = _mm256_or_pd(load(numbers, index), load(&unwanted, index));
            let magnitude = _mm256_andnot_pd(_mm256_set1_pd(-0.0), number);
            let is_finite = _mm256_cmp_pd::<_CMP_LT_OQ>(magnitude, _mm256_set1_pd(f64::INFINITY));
            let sign = _mm256_cmpgt_epi64(_mm256_setzero_si256(), _mm256_castpd_si256(number));
            let key = _mm256_sub_epi64(_mm256_xor_si256(_mm256_castpd_si256(magnitude), sign), sign);
            let offset = _mm256_sub_epi64(key, _mm256_set1_epi64x(super::LEAST_FLOAT_KEY));
            store(offsets, index, _mm256_and_si256(offset, _mm256_castpd_si256(is_finite)));
            // An infinity less itself is NaN, which these two pass over.
            let number = _mm256_add_pd(number, _mm256_sub_pd(number, number));
            [least, greatest] = [_mm256_min_pd(number, least), _mm256_max_pd(number, greatest)];
            finite |= _mm256_movemask_pd(is_finite) << (4 * index);
        }
        *valid = finite as u16;
    }
    let [least, greatest]: [[f64; 4]; 2] = transmute!([least, greatest]);
    *ends = [least.into_iter().fold(ends[0], f64::min), greatest.into_iter().fold(ends[1], f64::max)];
}

#[target_feature(enable = "avx2")]
pub fn add_weighted(
    totals: &mut LaneTotals,
    numbers: &[Lanes<f64>; 256],
    cells: (&[u8], &[f64]),
    factors: Option<(&[Lanes<f64>; 256], &[u8])>,
) {
    // The totals of half the lanes fit in the registers.
    for half in [0, 2] {
        let both = |lanes: &Lanes<f64>| -> [__m256d; 2] { [load(lanes, half), load(lanes, half + 1)] };
        let (mut counts, mut weights, mut sums) = (both(&totals.cells), both(&totals.weight), both(&totals.sum));
        let (mut least, mut greatest) = (both(&totals.least), both(&totals.greatest));
        for (index, (&cell, &weight)) in cells.0.iter().zip(cells.1).enumerate() {
            let vector = both(&numbers[usize::from(cell)]);
            let mut own = [_mm256_set1_pd(weight); 2];
            if let Some((factors, places)) = factors {
                let factors = both(&factors[usize::from(places[index])]);
                own = [_mm256_mul_pd(own[0], factors[0]), _mm256_mul_pd(own[1], factors[1])];
            }
            for at in 0..2 {
                let is_in = _mm256_cmp_pd::<_CMP_ORD_Q>(vector[at], vector[at]);
                counts[at] = _mm256_add_pd(counts[at], _mm256_and_pd(is_in, _mm256_set1_pd(1.0)));
                weights[at] = _mm256_add_pd(weights[at], _mm256_and_pd(is_in, own[at]));
                sums[at] = _mm256_add_pd(sums[at], _mm256_and_pd(is_in, _mm256_mul_pd(own[at], vector[at])));
                least[at] = _mm256_min_pd(vector[at], least[at]);
                greatest[at] = _mm256_max_pd(vector[at], greatest[at]);
            }
        }
        for at in 0..2 {
            store(&mut totals.cells, half + at, counts[at]);
            store(&mut totals.weight, half + at, weights[at]);
            store(&mut totals.sum, half + at, sums[at]);
            store(&mut totals.least, half + at, least[at]);
            store(&mut totals.greatest, half + at, greatest[at]);
        }
    }
}
