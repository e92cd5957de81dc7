//! Decodes one 16-bit plane of a leaf.

use super::{Plane, classes, rows};
use crate::raster::mask::Mask;
use crate::raster::node::{LEAF_CELLS, LEAF_SIDE};
use crate::succinct::packing::{bit_length, unpack};
use crate::support::cpu::{ones, tuned};

pub(super) const LARGEST_PALETTE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    /// The offsets themselves, with a width for every eight. For noise.
    Offsets,
    /// What is left after predicting left + above - above-left, with a width for every eight. For surfaces.
    Predicted,
    /// As `Offsets`, of the valid cells only. For leaves that are mostly nodata.
    Sparse,
    /// A palette, and indices as in `Offsets`. For scattered categories.
    Palette,
    /// A palette, and runs in row order. For categories in bands.
    Runs,
    /// A palette, and the cells that differ from the one above. For categories in patches.
    Changes,
}

impl Codec {
    /// In the order of their codes.
    pub const ALL: [Self; 6] = [Self::Offsets, Self::Predicted, Self::Sparse, Self::Palette, Self::Runs, Self::Changes];

    pub fn name(self) -> &'static str {
        ["offsets", "predicted", "sparse", "palette", "runs", "changes"][self as usize]
    }
}

#[inline(always)]
pub(super) fn take_word(bytes: &mut &[u8]) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.split_off(..2)?.first_chunk()?))
}

/// Bits of `out` above `width` are undefined.
#[inline(always)]
pub(super) fn decode(bytes: &mut &[u8], width: u32, valid: &Mask, out: &mut Plane) -> Option<Codec> {
    let codec = *Codec::ALL.get(usize::from(*bytes.split_off_first()?))?;
    match codec {
        Codec::Predicted => {
            let seed = take_word(bytes)?;
            rows::unpack::<true>(bytes, LEAF_SIDE, seed, out)?;
        }
        Codec::Offsets => rows::unpack::<false>(bytes, LEAF_SIDE, 0, out)?,
        Codec::Sparse => decode_sparse(bytes, valid, out)?,
        Codec::Palette | Codec::Runs | Codec::Changes => tuned!({ decode_categories(codec, bytes, width, out) })?,
    }
    Some(codec)
}

fn decode_sparse(bytes: &mut &[u8], valid: &Mask, out: &mut Plane) -> Option<()> {
    let mut packed = [0; LEAF_CELLS];
    rows::unpack::<false>(bytes, (valid.count() as usize).div_ceil(LEAF_SIDE), 0, &mut packed)?;
    for (cell, offset) in valid.cells().zip(packed) {
        out[cell] = offset;
    }
    Some(())
}

#[inline(always)]
fn decode_categories(codec: Codec, bytes: &mut &[u8], width: u32, out: &mut Plane) -> Option<()> {
    let last = usize::from(*bytes.split_off_first()?);
    let mut palette = [0; LARGEST_PALETTE];
    for (entry, offset) in palette.get_mut(..=last)?.iter_mut().zip(take_packed(bytes, last + 1, width)?) {
        *entry = offset;
    }
    let index_width = bit_length(last as u64);
    let lookup = |index: u16| palette[usize::from(index) % LARGEST_PALETTE];
    match codec {
        Codec::Runs => {
            let inner = usize::from(*bytes.split_off_first()?);
            let ends = bytes.split_off(..inner)?.iter().map(|&end| usize::from(end)).chain([LEAF_CELLS]);
            let mut start = 0;
            // Each run is written in whole rows' worth, and the next one overwrites what went too far.
            let mut cells = [0; LEAF_CELLS + LEAF_SIDE];
            for (end, index) in ends.zip(take_packed(bytes, inner + 1, index_width)?) {
                let row = [lookup(index); LEAF_SIDE];
                let mut at = start;
                while at < end {
                    *cells[at..].first_chunk_mut()? = row;
                    at += LEAF_SIDE;
                }
                start = (end >= start).then_some(end)?;
            }
            *out = *cells.first_chunk()?;
        }
        Codec::Changes => {
            let mut changed = Mask::NONE;
            for row in ones(take_word(bytes)?) {
                changed.0[row] = take_word(bytes)?;
            }
            let count = changed.count() as usize;
            let with_slack = *bytes;
            bytes.split_off(..(count * index_width as usize).div_ceil(8))?;
            let mut new = [0; LEAF_CELLS + 8];
            // Eight indexes fill whole bytes, and no more than one word.
            for (group, entries) in new.as_chunks_mut::<8>().0[..count.div_ceil(8)].iter_mut().enumerate() {
                let mut indexes = unpack(with_slack, 8 * group * index_width as usize, 8 * index_width);
                for entry in entries {
                    *entry = lookup(indexes as u16 & ((1 << index_width) - 1));
                    indexes >>= index_width;
                }
            }
            classes::apply_changes(palette[0], changed, &new, out);
        }
        _ => {
            rows::unpack::<false>(bytes, LEAF_SIDE, 0, out)?;
            classes::look_up(&palette, out);
        }
    }
    Some(())
}

fn take_packed<'a>(bytes: &mut &'a [u8], count: usize, width: u32) -> Option<impl Iterator<Item = u16> + use<'a>> {
    let with_slack = *bytes;
    bytes.split_off(..(count * width as usize).div_ceil(8))?;
    Some((0..count).map(move |index| unpack(with_slack, index * width as usize, width) as u16))
}
