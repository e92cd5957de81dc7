//! The kernels that work on whole rows of a plane, in their portable form. Each defers to AVX2 or NEON where it can.

#[cfg(target_arch = "x86_64")]
use super::avx2;
#[cfg(target_arch = "aarch64")]
use super::neon;
use super::{GROUP, OffsetTotals, Plane, RECORD_SLACK, width_of};
use crate::raster::mask::Mask;
use crate::raster::node::LEAF_SIDE;
use crate::support::cpu::{best_form, ones};

/// Takes a byte of two width codes for each of `rows` rows, then the groups. With `PREDICTED` the values
/// are signed residuals, summed along the row and then added to the row above, which starts as `seed`.
#[inline(always)]
pub(super) fn unpack<const PREDICTED: bool>(bytes: &mut &[u8], rows: usize, seed: u16, out: &mut Plane) -> Option<()> {
    let codes = bytes.split_off(..rows)?;
    best_form!(
        avx2::unpack::<PREDICTED>(codes, bytes, seed, out),
        neon::unpack::<PREDICTED>(codes, bytes, seed, out),
        portable_unpack::<PREDICTED>(codes, bytes, seed, out)
    )
}

#[inline(always)]
pub(super) fn cells_between(plane: &Plane, low: u16, high: u16) -> Mask {
    best_form!(
        avx2::cells_between(plane, low, high),
        neon::cells_between(plane, low, high),
        portable_cells_between(plane, low, high)
    )
}

#[inline(always)]
pub(super) fn totals(plane: &Plane, cells: Mask, with_squares: bool) -> OffsetTotals {
    best_form!(
        avx2::totals(plane, cells, with_squares),
        neon::totals(plane, cells, with_squares),
        portable_totals(plane, cells, with_squares)
    )
}

#[inline(never)]
pub(super) fn portable_unpack<const PREDICTED: bool>(
    codes: &[u8],
    bytes: &mut &[u8],
    seed: u16,
    out: &mut Plane,
) -> Option<()> {
    let mut above = [seed; LEAF_SIDE];
    for (row, code) in out.as_chunks_mut::<LEAF_SIDE>().0.iter_mut().zip(codes) {
        bytes.first_chunk::<RECORD_SLACK>()?;
        for (group, width) in row.as_chunks_mut::<GROUP>().0.iter_mut().zip([code & 15, code >> 4].map(width_of)) {
            let mut bits = u128::from_le_bytes(*bytes.first_chunk()?);
            let sign = (1u32 << width >> 1) as u16;
            for cell in group {
                let value = bits as u16 & ((1u32 << width) - 1) as u16;
                *cell = if PREDICTED { (value ^ sign).wrapping_sub(sign) } else { value };
                bits >>= width;
            }
            *bytes = &bytes[width..];
        }
        if PREDICTED {
            let mut running = 0u16;
            for (cell, above) in row.iter_mut().zip(&mut above) {
                running = running.wrapping_add(*cell);
                *above = above.wrapping_add(running);
                *cell = *above;
            }
        }
    }
    Some(())
}

#[inline(never)]
pub(super) fn portable_cells_between(plane: &Plane, low: u16, high: u16) -> Mask {
    let mut found = Mask::NONE;
    for (word, row) in found.0.iter_mut().zip(plane.as_chunks::<LEAF_SIDE>().0) {
        *word = (0..LEAF_SIDE).fold(0, |word, col| word | u16::from(row[col].wrapping_sub(low) <= high - low) << col);
    }
    found
}

#[inline(never)]
pub(super) fn portable_totals(plane: &Plane, cells: Mask, with_squares: bool) -> OffsetTotals {
    let mut totals = OffsetTotals { least: u16::MAX, ..OffsetTotals::default() };
    for row in ones(cells.rows()) {
        for (col, &offset) in plane[row * LEAF_SIDE..][..LEAF_SIDE].iter().enumerate() {
            let chosen = if cells.0[row] & 1 << col != 0 { u16::MAX } else { 0 };
            totals.least = totals.least.min(offset | !chosen);
            totals.greatest = totals.greatest.max(offset & chosen);
            totals.sum += u64::from(offset & chosen);
            totals.squares += if with_squares { u64::from(offset & chosen).pow(2) } else { 0 };
        }
    }
    totals
}
