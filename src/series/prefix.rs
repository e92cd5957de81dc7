//! Prefix sums along the lanes of vectors, which undo prediction in time. The compiler does not vectorise them.

use super::Lanes;
use super::plane::Word;
use crate::support::cpu::best_form;

pub(super) fn sum_narrow(vectors: &mut [Lanes<u16>], lifts: &[u16]) {
    best_form!(avx2::sum_narrow(vectors, lifts), neon::sum_narrow(vectors, lifts), sum_portably(vectors, lifts))
}

pub(super) fn sum_medium(vectors: &mut [Lanes<u32>], lifts: &[u32]) {
    best_form!(avx2::sum_medium(vectors, lifts), neon::sum_medium(vectors, lifts), sum_portably(vectors, lifts))
}

pub(super) fn sum_portably<W: Word>(vectors: &mut [Lanes<W>], lifts: &[W]) {
    for (vector, &lift) in vectors.iter_mut().zip(lifts) {
        let mut sum = lift;
        for lane in vector {
            sum = sum.plus(*lane);
            *lane = sum;
        }
    }
}

/// Hillis and Steele's scan within each half of a register, and then a carry from one half to the next.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::Lanes;

    /// Selects zeros for the lower half and the lower half for the upper.
    const LOWER_HALF_UP: i32 = 0x08;

    #[target_feature(enable = "avx2")]
    pub fn sum_narrow(vectors: &mut [Lanes<u16>], lifts: &[u16]) {
        let last_lane_bytes = _mm256_set1_epi16(0x0f0e);
        for (vector, &lift) in vectors.iter_mut().zip(lifts) {
            let mut sums: __m256i = transmute!(*vector);
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<2>(sums));
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<4>(sums));
            sums = _mm256_add_epi16(sums, _mm256_slli_si256::<8>(sums));
            let totals = _mm256_shuffle_epi8(sums, last_lane_bytes);
            sums = _mm256_add_epi16(sums, _mm256_permute2x128_si256::<LOWER_HALF_UP>(totals, totals));
            *vector = transmute!(_mm256_add_epi16(sums, _mm256_set1_epi16(lift as i16)));
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn sum_medium(vectors: &mut [Lanes<u32>], lifts: &[u32]) {
        for (vector, &lift) in vectors.iter_mut().zip(lifts) {
            let mut registers: [__m256i; 2] = transmute!(*vector);
            let mut carry = _mm256_set1_epi32(lift as i32);
            for sums in &mut registers {
                *sums = _mm256_add_epi32(*sums, _mm256_slli_si256::<4>(*sums));
                *sums = _mm256_add_epi32(*sums, _mm256_slli_si256::<8>(*sums));
                let totals = _mm256_shuffle_epi32::<0xff>(*sums);
                *sums = _mm256_add_epi32(*sums, _mm256_permute2x128_si256::<LOWER_HALF_UP>(totals, totals));
                *sums = _mm256_add_epi32(*sums, carry);
                carry = _mm256_permutevar8x32_epi32(*sums, _mm256_set1_epi32(7));
            }
            *vector = transmute!(registers);
        }
    }
}

/// The same scan within each register, and a carry from one to the next.
#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use zerocopy::transmute;

    use super::Lanes;

    #[target_feature(enable = "neon")]
    pub fn sum_narrow(vectors: &mut [Lanes<u16>], lifts: &[u16]) {
        let zero = vdupq_n_u16(0);
        for (vector, &lift) in vectors.iter_mut().zip(lifts) {
            let mut carry = vdupq_n_u16(lift);
            for eight in vector.as_chunks_mut::<8>().0 {
                let mut sums: uint16x8_t = transmute!(*eight);
                sums = vaddq_u16(sums, vextq_u16::<7>(zero, sums));
                sums = vaddq_u16(sums, vextq_u16::<6>(zero, sums));
                sums = vaddq_u16(vaddq_u16(sums, vextq_u16::<4>(zero, sums)), carry);
                carry = vdupq_laneq_u16::<7>(sums);
                *eight = transmute!(sums);
            }
        }
    }

    #[target_feature(enable = "neon")]
    pub fn sum_medium(vectors: &mut [Lanes<u32>], lifts: &[u32]) {
        let zero = vdupq_n_u32(0);
        for (vector, &lift) in vectors.iter_mut().zip(lifts) {
            let mut carry = vdupq_n_u32(lift);
            for four in vector.as_chunks_mut::<4>().0 {
                let mut sums: uint32x4_t = transmute!(*four);
                sums = vaddq_u32(sums, vextq_u32::<3>(zero, sums));
                sums = vaddq_u32(vaddq_u32(sums, vextq_u32::<2>(zero, sums)), carry);
                carry = vdupq_laneq_u32::<3>(sums);
                *four = transmute!(sums);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn agree<W: Word + std::fmt::Debug>(vector: Lanes<W>, lift: W) {
        let mut sums = [[vector]; 2];
        W::sum_along_lanes(&mut sums[0], &[lift]);
        sum_portably(&mut sums[1], &[lift]);
        assert_eq!(sums[0], sums[1]);
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn both_forms_agree(vector: Lanes<u32>, lift: u32) {
            agree(vector, lift);
            agree(vector.map(|lane| lane as u16), lift as u16);
        }
    }
}
