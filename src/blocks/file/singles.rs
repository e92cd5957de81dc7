//! Turns `f32`s into words with no wider arithmetic. Most files' floats go this way.

use crate::raster::{Coding, KeyMap};
use crate::support::cpu::best_form;

/// Floats are turned into keys this many at a time.
pub(super) const GROUP: usize = 256;
/// Adding it leaves a small number's nearest whole number in the low bits.
const ROUNDER: f32 = 12_582_912.0;
/// Up to here, one float stands for one decimal at most.
const LARGEST: f32 = 4_000_000.0;
const SIGN: u32 = 1 << 31;

type Group = [u32; GROUP];

/// Says whether it could. If not, the group is as it was.
pub(super) fn turn_into_words(group: &mut Group, keys: &KeyMap, nodata: f32) -> bool {
    let divisor = match keys.coding {
        _ if keys.is_scaled() => return false,
        Coding::Decimal(digits @ ..=10) => Some(10u64.pow(digits.into()) as f32),
        Coding::Float32 => None,
        _ => return false,
    };
    best_form!(
        avx2::to_words(group, divisor, nodata),
        neon::to_words(group, divisor, nodata),
        portable_to_words(group, divisor, nodata)
    )
}

/// The keys are decimals if there is a `divisor`.
fn portable_to_words(group: &mut Group, divisor: Option<f32>, nodata: f32) -> bool {
    let mut words = [0; GROUP];
    for (word, cell) in words.iter_mut().zip(group.map(f32::from_bits)) {
        *word = match divisor {
            _ if cell.is_nan() || cell == nodata => continue,
            None if cell < 0.0 => cell.abs().to_bits().wrapping_neg(),
            None => cell.abs().to_bits(),
            Some(divisor) => {
                let lifted = cell * divisor + ROUNDER;
                if (lifted - ROUNDER) / divisor != cell || (lifted - ROUNDER).abs() > LARGEST {
                    return false;
                }
                lifted.to_bits().wrapping_sub(ROUNDER.to_bits())
            }
        } ^ SIGN;
    }
    *group = words;
    true
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::*;

    #[target_feature(enable = "avx2")]
    pub fn to_words(group: &mut Group, divisor: Option<f32>, nodata: f32) -> bool {
        let (nodata, sign, rounder) = (_mm256_set1_ps(nodata), _mm256_set1_ps(-0.0), _mm256_set1_ps(ROUNDER));
        let valid = |cells: __m256| {
            _mm256_and_ps(_mm256_cmp_ps::<_CMP_ORD_Q>(cells, cells), _mm256_cmp_ps::<_CMP_NEQ_UQ>(cells, nodata))
        };
        let words = |keys: __m256i, cells: __m256| -> [u32; 8] {
            transmute!(_mm256_and_ps(_mm256_xor_ps(_mm256_castsi256_ps(keys), sign), valid(cells)))
        };
        let eights = group.as_chunks_mut::<8>().0;
        let Some(divisor) = divisor else {
            for eight in eights {
                let cells: __m256 = transmute!(*eight);
                let size = _mm256_castps_si256(_mm256_andnot_ps(sign, cells));
                *eight = words(_mm256_sign_epi32(size, _mm256_castps_si256(cells)), cells);
            }
            return true;
        };
        let divisor = _mm256_set1_ps(divisor);
        let lifted = |cells: __m256| _mm256_add_ps(_mm256_mul_ps(cells, divisor), rounder);
        let mut misfits = _mm256_setzero_ps();
        for eight in &*eights {
            let cells: __m256 = transmute!(*eight);
            let whole = _mm256_sub_ps(lifted(cells), rounder);
            let is_exact = _mm256_cmp_ps::<_CMP_EQ_OQ>(_mm256_div_ps(whole, divisor), cells);
            let is_small = _mm256_cmp_ps::<_CMP_LE_OQ>(_mm256_andnot_ps(sign, whole), _mm256_set1_ps(LARGEST));
            misfits = _mm256_or_ps(misfits, _mm256_andnot_ps(_mm256_and_ps(is_exact, is_small), valid(cells)));
        }
        if _mm256_movemask_ps(misfits) != 0 {
            return false;
        }
        for eight in eights {
            let cells: __m256 = transmute!(*eight);
            *eight = words(_mm256_sub_epi32(_mm256_castps_si256(lifted(cells)), _mm256_castps_si256(rounder)), cells);
        }
        true
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use zerocopy::transmute;

    use super::*;

    #[target_feature(enable = "neon")]
    pub fn to_words(group: &mut Group, divisor: Option<f32>, nodata: f32) -> bool {
        let rounder = vdupq_n_f32(ROUNDER);
        let valid = |cells| vbicq_u32(vceqq_f32(cells, cells), vceqq_f32(cells, vdupq_n_f32(nodata)));
        let words = |keys, cells| -> [u32; 4] {
            transmute!(vandq_u32(veorq_u32(vreinterpretq_u32_s32(keys), vdupq_n_u32(SIGN)), valid(cells)))
        };
        let fours = group.as_chunks_mut::<4>().0;
        let Some(divisor) = divisor else {
            for four in fours {
                let cells: float32x4_t = transmute!(*four);
                let size = vreinterpretq_s32_f32(vabsq_f32(cells));
                *four = words(vbslq_s32(vcltzq_f32(cells), vnegq_s32(size), size), cells);
            }
            return true;
        };
        let lifted = |cells| vaddq_f32(vmulq_n_f32(cells, divisor), rounder);
        let mut misfits = vdupq_n_u32(0);
        for four in &*fours {
            let cells: float32x4_t = transmute!(*four);
            let whole = vsubq_f32(lifted(cells), rounder);
            let is_exact = vceqq_f32(vdivq_f32(whole, vdupq_n_f32(divisor)), cells);
            let is_small = vcaleq_f32(whole, vdupq_n_f32(LARGEST));
            misfits = vorrq_u32(misfits, vbicq_u32(valid(cells), vandq_u32(is_exact, is_small)));
        }
        if vmaxvq_u32(misfits) != 0 {
            return false;
        }
        for four in fours {
            let cells: float32x4_t = transmute!(*four);
            *four = words(vsubq_s32(vreinterpretq_s32_f32(lifted(cells)), vreinterpretq_s32_f32(rounder)), cells);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn both_forms_give_the_same() {
        let rng = &mut SmallRng::seed_from_u64(5);
        let odd = [f32::NAN, -9999.0, -0.0, 0.0, 1.0 / 3.0, f32::INFINITY, 5e6];
        for case in 0..100 {
            let mut group: Group = std::array::from_fn(|_| (rng.random_range(-9999..9999) as f32 / 10.0).to_bits());
            for odd in &odd[..case % (odd.len() + 1)] {
                group[rng.random_range(0..GROUP)] = odd.to_bits();
            }
            for (divisor, nodata) in [(None, -9999.0), (Some(10.0), -9999.0), (Some(10.0), f32::NAN), (Some(1.0), 0.0)]
            {
                let [mut own, mut plain] = [group; 2];
                let fits = best_form!(
                    avx2::to_words(&mut own, divisor, nodata),
                    neon::to_words(&mut own, divisor, nodata),
                    portable_to_words(&mut own, divisor, nodata)
                );
                assert_eq!((fits, own), (portable_to_words(&mut plain, divisor, nodata), plain));
            }
        }
    }
}
