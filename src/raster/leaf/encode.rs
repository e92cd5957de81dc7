//! Encodes a leaf, each plane with whichever codec gives the fewest bytes.

use std::ops::RangeInclusive;

use super::plane::{Codec, LARGEST_PALETTE};
use super::{GROUP, Plane, PlaneBits, planes, width_of};
use crate::raster::mask::Mask;
use crate::raster::node::{LEAF_CELLS, LEAF_SIDE};
use crate::succinct::packing::{bit_length, pack};
use crate::support::cpu::{ones, tuned};

/// How hard to look for a short record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Tries every codec.
    Full,
    /// Takes the one for surfaces. Plainer records would cost more in writing to disk than they save.
    Least,
}

/// Appends the record of a branch leaf whose valid keys span `extremes`.
pub(crate) fn encode(
    keys: &[i64; LEAF_CELLS],
    valid: &Mask,
    extremes: RangeInclusive<i64>,
    effort: Effort,
    out: &mut Vec<u8>,
) {
    let (min, max) = extremes.into_inner();
    let spread = max.wrapping_sub(min) as u64;
    tuned!({
        if *valid != Mask::ALL {
            let above = |row: usize| row.checked_sub(1).map_or(0, |above| valid.0[above]);
            put_rows(out, valid, (0..LEAF_SIDE).map(|row| u16::from(valid.0[row] != above(row)) << row).sum());
        }
        for PlaneBits { shift, width } in planes(spread) {
            let mut plane = [0; LEAF_CELLS];
            for (part, key) in plane.iter_mut().zip(keys) {
                *part = (key.wrapping_sub(min) as u64 >> shift) as u16 & (u16::MAX >> (16 - width));
            }
            for cell in (!*valid).cells() {
                plane[cell] = 0;
            }
            // Only a plane below the first is masked to its width when it is read.
            let is_lower_plane = shift + width < bit_length(spread);
            encode_plane(&plane, width, if is_lower_plane { width } else { 16 }, valid, effort, out);
        }
    })
}

/// `modulus_bits` is how many low bits of a prediction must come out right.
#[inline(always)]
fn encode_plane(plane: &Plane, width: u32, modulus_bits: u32, valid: &Mask, effort: Effort, out: &mut Vec<u8>) {
    let (seed, residuals) = residuals(plane, modulus_bits, valid);
    let mut best_codec = Codec::Predicted;
    let mut best = Groups::new::<true>(&residuals, LEAF_SIDE);
    if effort == Effort::Least {
        return put_plane(best_codec, seed, &best, out);
    }
    let mut best_len = 3 + best.len();
    let mut packed = [0; LEAF_CELLS];
    let sparse = (*valid != Mask::ALL).then(|| {
        for (slot, cell) in packed.iter_mut().zip(valid.cells()) {
            *slot = plane[cell];
        }
        (Codec::Sparse, Groups::new::<false>(&packed, (valid.count() as usize).div_ceil(LEAF_SIDE)))
    });
    for (codec, groups) in [(Codec::Offsets, Groups::new::<false>(plane, LEAF_SIDE))].into_iter().chain(sparse) {
        if 1 + groups.len() < best_len {
            best_len = 1 + groups.len();
            best_codec = codec;
            best = groups;
        }
    }
    if let Some(record) = encode_categories(plane, width, valid).filter(|record| record.len() < best_len) {
        return out.extend(record);
    }
    put_plane(best_codec, seed, &best, out);
}

#[inline(always)]
fn put_plane(codec: Codec, seed: u16, groups: &Groups, out: &mut Vec<u8>) {
    out.push(codec as u8);
    if codec == Codec::Predicted {
        out.extend(seed.to_le_bytes());
    }
    groups.write(out);
}

/// The first valid cell, and each cell less its Lorenzo prediction (left + above - above-left).
/// A cell that is not valid takes its prediction.
#[inline(always)]
fn residuals(plane: &Plane, modulus_bits: u32, valid: &Mask) -> (u16, Plane) {
    let seed = valid.cells().next().map_or(0, |cell| plane[cell]);
    let mut above = [seed; LEAF_SIDE];
    let mut out = [0; LEAF_CELLS];
    let unused = 16 - modulus_bits;
    for ((row, residuals), valid) in
        plane.as_chunks::<LEAF_SIDE>().0.iter().zip(out.as_chunks_mut::<LEAF_SIDE>().0).zip(valid.0)
    {
        // The rise from the row above, after a 0 for the column left of the leaf.
        let mut rises = [0u16; LEAF_SIDE + 1];
        for col in 0..LEAF_SIDE {
            rises[col + 1] = row[col].wrapping_sub(above[col]);
        }
        for col in ones(!valid) {
            rises[col + 1] = rises[col];
        }
        for col in 0..LEAF_SIDE {
            residuals[col] = ((rises[col + 1].wrapping_sub(rises[col]) << unused) as i16 >> unused) as u16;
            above[col] = above[col].wrapping_add(rises[col + 1]);
        }
    }
    (seed, out)
}

/// Rows of values with the width code of each group of eight.
struct Groups<'a> {
    values: &'a [[u16; GROUP]],
    codes: [u8; 2 * LEAF_SIDE],
}

impl<'a> Groups<'a> {
    #[inline(always)]
    fn new<const SIGNED: bool>(plane: &'a Plane, rows: usize) -> Self {
        let values = &plane.as_chunks::<GROUP>().0[..2 * rows];
        let mut codes = [0; 2 * LEAF_SIDE];
        for (code, group) in codes.iter_mut().zip(values) {
            // The zigzag form of a signed value is as long as its two's complement.
            let unsigned = |value: u16| if SIGNED { value << 1 ^ (value as i16 >> 15) as u16 } else { value };
            *code = bit_length(group.iter().fold(0, |bits, &value| bits | unsigned(value)).into()).min(15) as u8;
        }
        Self { values, codes }
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.values.len() / 2 + self.codes.iter().map(|&code| width_of(code)).sum::<usize>()
    }

    #[inline(always)]
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.codes[..self.values.len()].chunks(2).map(|pair| pair[0] | pair[1] << 4));
        // Each group is stored as 16 bytes, and the next overwrites those that it did not need.
        let mut packed = [0; 2 * LEAF_CELLS + 16];
        let mut len = 0;
        for (group, &code) in self.values.iter().zip(&self.codes) {
            let width = width_of(code);
            let halves = group.as_chunks().0;
            let bits =
                u128::from(four_packed(halves[0], width)) | u128::from(four_packed(halves[1], width)) << (4 * width);
            packed[len..][..16].copy_from_slice(&bits.to_le_bytes());
            len += width;
        }
        out.extend_from_slice(&packed[..len]);
    }
}

/// The low `width` bits of each value, side by side. It joins them in pairs within one word.
#[inline(always)]
fn four_packed(values: [u16; 4], width: usize) -> u64 {
    let [a, b, c, d] = values.map(u64::from);
    let all = a | b << 16 | c << 32 | d << 48;
    let first_and_third = ((1 << width) - 1) * (1 | 1 << 32);
    let pairs = all & first_and_third | (all >> 16 & first_and_third) << width;
    pairs & u64::from(u32::MAX) | pairs >> 32 << (2 * width)
}

struct PaletteEntry {
    value: u16,
    count: u32,
}

/// The shortest of the three palette records, if the plane has few enough distinct values.
fn encode_categories(plane: &Plane, width: u32, valid: &Mask) -> Option<Vec<u8>> {
    let mut counted: Vec<PaletteEntry> = Vec::with_capacity(LARGEST_PALETTE);
    for cell in valid.cells() {
        match counted.iter().position(|entry| entry.value == plane[cell]) {
            Some(index) => counted[index].count += 1,
            None if counted.len() == LARGEST_PALETTE => return None,
            None => counted.push(PaletteEntry { value: plane[cell], count: 1 }),
        }
    }
    counted.sort_by_key(|entry| std::cmp::Reverse(entry.count));
    let mut indices = [0; LEAF_CELLS];
    for cell in valid.cells() {
        indices[cell] = counted.iter().position(|entry| entry.value == plane[cell])? as u16;
    }
    let last = counted.len().checked_sub(1)?;
    let index_width = bit_length(last as u64);
    let record = |codec: Codec| {
        let mut out = vec![codec as u8, last as u8];
        pack(&mut out, counted.iter().map(|entry| entry.value.into()), width);
        match codec {
            Codec::Runs => put_runs(&mut out, &indices, valid, index_width),
            Codec::Changes => put_changes(&mut out, &indices, valid, index_width),
            _ => Groups::new::<false>(&indices, LEAF_SIDE).write(&mut out),
        }
        out
    };
    [Codec::Palette, Codec::Runs, Codec::Changes].map(record).into_iter().min_by_key(Vec::len)
}

fn put_runs(out: &mut Vec<u8>, indices: &Plane, valid: &Mask, index_width: u32) {
    let mut starts: Vec<usize> = valid.cells().collect();
    starts.dedup_by_key(|cell| indices[*cell]);
    out.push((starts.len() - 1) as u8);
    out.extend(starts[1..].iter().map(|&start| start as u8));
    pack(out, starts.iter().map(|&start| indices[start].into()), index_width);
}

fn put_changes(out: &mut Vec<u8>, indices: &Plane, valid: &Mask, index_width: u32) {
    let mut current = [0; LEAF_SIDE];
    let mut changed = Mask::NONE;
    for cell in valid.cells() {
        let above = &mut current[cell % LEAF_SIDE];
        changed.insert_if(cell, *above != indices[cell]);
        *above = indices[cell];
    }
    put_rows(out, &changed, changed.rows());
    pack(out, changed.cells().map(|cell| indices[cell].into()), index_width);
}

/// A word of flags, then the flagged rows of `mask`.
fn put_rows(out: &mut Vec<u8>, mask: &Mask, rows: u16) {
    out.extend(rows.to_le_bytes());
    out.extend(ones(rows).flat_map(|row| mask.0[row].to_le_bytes()));
}
