//! The kernels for leaves of a few classes, as land cover has. Each defers to AVX2 or NEON where it can.

use super::Plane;
use super::plane::LARGEST_PALETTE;
use crate::raster::mask::Mask;
use crate::raster::node::{LEAF_CELLS, LEAF_SIDE};
use crate::support::cpu::{best_form, ones};

/// With more in a leaf, going cell by cell is quicker.
pub(super) const MOST_CLASSES: usize = 20;

/// The offsets that change, in the order of their cells, with room to read a vector past the last.
pub(super) type Changes = [u16; LEAF_CELLS + 8];
/// Each as its offset above the least, with its number of cells.
pub(super) type Counts = [(u8, u16); MOST_CLASSES];

/// Replaces indexes with their entries.
#[inline(always)]
pub(super) fn look_up(palette: &[u16; LARGEST_PALETTE], plane: &mut Plane) {
    best_form!(avx2::look_up(palette, plane), neon::look_up(palette, plane), portable_look_up(palette, plane))
}

/// Makes each row the one above, but for its `changed` cells. The row above the first is all `first`.
#[inline(always)]
pub(super) fn apply_changes(first: u16, changed: Mask, new: &Changes, out: &mut Plane) {
    best_form!(
        avx2::apply_changes(first, changed, new, out),
        neon::apply_changes(first, changed, new, out),
        portable_apply_changes(first, changed, new, out)
    )
}

/// Counts the classes of `cells`, whose offsets must be less than 255 above `least`. Gives how many it has listed, and
/// the cells of any others.
#[inline(always)]
pub(super) fn count(plane: &Plane, cells: Mask, least: u16, out: &mut Counts) -> (usize, Mask) {
    best_form!(
        avx2::count(plane, cells, least, out),
        neon::count(plane, cells, least, out),
        portable_count(plane, cells, least, out)
    )
}

fn portable_look_up(palette: &[u16; LARGEST_PALETTE], plane: &mut Plane) {
    plane.iter_mut().for_each(|cell| *cell = palette[usize::from(*cell) % LARGEST_PALETTE]);
}

fn portable_apply_changes(first: u16, changed: Mask, new: &Changes, out: &mut Plane) {
    let mut new = new.iter();
    let mut current = [first; LEAF_SIDE];
    for (row, changes) in out.as_chunks_mut().0.iter_mut().zip(changed.0) {
        ones(changes).zip(&mut new).for_each(|(col, &offset)| current[col] = offset);
        *row = current;
    }
}

fn portable_count(plane: &Plane, cells: Mask, least: u16, out: &mut Counts) -> (usize, Mask) {
    count_by(plane, cells, least, out, |offset| super::rows::portable_cells_between(plane, offset, offset))
}

/// Takes the first cell that is left, and with it all that `cells_with` finds for its offset.
#[inline(always)]
fn count_by(
    plane: &Plane,
    mut cells: Mask,
    least: u16,
    out: &mut Counts,
    cells_with: impl Fn(u16) -> Mask,
) -> (usize, Mask) {
    let all = cells.count();
    for (found, class) in out.iter_mut().enumerate() {
        // Where the first few have hardly any cells, these are heights or the like and no classes.
        let is_in_vain = found == 4 && 8 * cells.count() > 7 * all;
        let Some(first) = cells.first().filter(|_| !is_in_vain) else { return (found, cells) };
        let offset = plane[first % LEAF_CELLS];
        let alike = cells_with(offset) & cells;
        *class = (offset.wrapping_sub(least) as u8, alike.count() as u16);
        cells = cells & !alike;
    }
    (MOST_CLASSES, cells)
}

/// For the changes among eight cells, the shuffle that spreads as many offsets over them. A top bit marks the others.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static SPREADS: [[u8; 16]; 256] = {
    let mut spreads = [[0x80; 16]; 256];
    let mut at = 0;
    while at < 256 * 8 {
        let (changes, col) = (at / 8, at % 8);
        if changes >> col & 1 == 1 {
            let earlier = (changes as u32 & ((1 << col) - 1)).count_ones() as u8;
            spreads[changes][2 * col] = 2 * earlier;
            spreads[changes][2 * col + 1] = 2 * earlier + 1;
        }
        at += 1;
    }
    spreads
};

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::*;

    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn look_up(palette: &[u16; LARGEST_PALETTE], plane: &mut Plane) {
        let eights: [__m128i; 4] = transmute!(*palette);
        let tables = [0, 1, 2, 3].map(|eighth| _mm256_broadcastsi128_si256(eights[eighth]));
        for row in plane.as_chunks_mut::<LEAF_SIDE>().0 {
            let indexes: __m256i = transmute!(*row);
            let within = _mm256_and_si256(indexes, _mm256_set1_epi16(7));
            let bytes =
                _mm256_add_epi16(_mm256_mullo_epi16(within, _mm256_set1_epi16(0x0202)), _mm256_set1_epi16(0x0100));
            let by_eight = _mm256_srai_epi16::<15>(_mm256_slli_epi16::<12>(indexes));
            let by_sixteen = _mm256_srai_epi16::<15>(_mm256_slli_epi16::<11>(indexes));
            let pair = |at: usize| {
                _mm256_blendv_epi8(
                    _mm256_shuffle_epi8(tables[at], bytes),
                    _mm256_shuffle_epi8(tables[at + 1], bytes),
                    by_eight,
                )
            };
            *row = transmute!(_mm256_blendv_epi8(pair(0), pair(2), by_sixteen));
        }
    }

    #[target_feature(enable = "avx2,popcnt")]
    #[inline]
    pub fn apply_changes(first: u16, changed: Mask, new: &Changes, out: &mut Plane) {
        let mut current = [_mm_set1_epi16(first as i16); 2];
        let mut taken = 0;
        for (row, changes) in out.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().zip(changed.0) {
            for (half, changes) in current.iter_mut().zip(changes.to_le_bytes()) {
                let spread: __m128i = transmute!(SPREADS[usize::from(changes)]);
                let next: __m128i =
                    transmute!(new[taken.min(LEAF_CELLS)..].first_chunk::<8>().copied().unwrap_or_default());
                *half = _mm_blendv_epi8(_mm_shuffle_epi8(next, spread), *half, spread);
                taken += changes.count_ones() as usize;
            }
            *row = transmute!(current);
        }
    }

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    #[inline]
    pub fn count(plane: &Plane, cells: Mask, least: u16, out: &mut Counts) -> (usize, Mask) {
        // Among such offsets, the low bytes tell them apart.
        let low_bytes = |row: [u16; LEAF_SIDE]| _mm256_and_si256(transmute!(row), _mm256_set1_epi16(0xff));
        let mut bytes = [_mm256_setzero_si256(); LEAF_SIDE / 2];
        for (two_rows, [upper, lower]) in bytes.iter_mut().zip(plane.as_chunks().0.as_chunks().0) {
            *two_rows =
                _mm256_permute4x64_epi64(_mm256_packus_epi16(low_bytes(*upper), low_bytes(*lower)), 0b11_01_10_00);
        }
        count_by(plane, cells, least, out, |offset| {
            let mut found = [0i32; LEAF_SIDE / 2];
            for (two_words, &two_rows) in found.iter_mut().zip(&bytes) {
                *two_words = _mm256_movemask_epi8(_mm256_cmpeq_epi8(two_rows, _mm256_set1_epi8(offset as i8)));
            }
            transmute!(found)
        })
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use zerocopy::transmute;

    use super::super::neon::{halves, low_bytes, mask_of};
    use super::*;

    #[target_feature(enable = "neon")]
    #[inline]
    pub fn look_up(palette: &[u16; LARGEST_PALETTE], plane: &mut Plane) {
        let [a, b, c, d]: [uint8x16_t; 4] = transmute!(*palette);
        for eight in plane.as_chunks_mut::<8>().0 {
            let indexes = vandq_u16(transmute!(*eight), vdupq_n_u16(LARGEST_PALETTE as u16 - 1));
            let bytes = vmlaq_n_u16(vdupq_n_u16(0x0100), indexes, 0x0202);
            *eight = transmute!(vqtbl4q_u8(uint8x16x4_t(a, b, c, d), vreinterpretq_u8_u16(bytes)));
        }
    }

    #[target_feature(enable = "neon")]
    #[inline]
    pub fn apply_changes(first: u16, changed: Mask, new: &Changes, out: &mut Plane) {
        let mut current = [vreinterpretq_u8_u16(vdupq_n_u16(first)); 2];
        let mut taken = 0;
        for (row, changes) in out.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().zip(changed.0) {
            for (half, changes) in current.iter_mut().zip(changes.to_le_bytes()) {
                let next = new[taken.min(LEAF_CELLS)..].first_chunk::<8>().copied().unwrap_or_default();
                *half = vqtbx1q_u8(*half, transmute!(next), transmute!(SPREADS[usize::from(changes)]));
                taken += changes.count_ones() as usize;
            }
            *row = transmute!(current);
        }
    }

    #[target_feature(enable = "neon")]
    #[inline]
    pub fn count(plane: &Plane, cells: Mask, least: u16, out: &mut Counts) -> (usize, Mask) {
        // Among such offsets, the low bytes tell them apart.
        let rows: [uint8x16_t; LEAF_SIDE] = std::array::from_fn(|row| low_bytes(halves(plane, row)));
        count_by(plane, cells, least, out, |offset| mask_of(|row| vceqq_u8(rows[row], vdupq_n_u8(offset as u8))))
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn every_form_of_a_kernel_gives_the_same() {
        let rng = &mut SmallRng::seed_from_u64(3);
        for classes in 1..=LARGEST_PALETTE as u16 {
            let indexes: Plane = std::array::from_fn(|_| rng.random_range(0..classes));
            let (palette, cells, new) = (rng.random(), Mask(rng.random()), std::array::from_fn(|_| rng.random()));
            let [mut own, mut plain] = [indexes; 2];
            look_up(&palette, &mut own);
            portable_look_up(&palette, &mut plain);
            assert_eq!(own, plain);
            apply_changes(7, cells, &new, &mut own);
            portable_apply_changes(7, cells, &new, &mut plain);
            assert_eq!(own, plain);

            let offsets = indexes.map(|index| 240 + 8 * index);
            let [mut own, mut plain] = [[(0, 0); MOST_CLASSES]; 2];
            let (found, left) = count(&offsets, cells, 240, &mut own);
            assert_eq!(((found, left), own), (portable_count(&offsets, cells, 240, &mut plain), plain));
            assert_eq!(own.iter().map(|&(_, count)| u64::from(count)).sum::<u64>() + left.count(), cells.count());
        }
    }
}
