//! The record of an R-tree node: exact boxes, as small offsets from the node's own corner.
//!
//! After its head come five arrays of 16 numbers, each of whole bytes, so that one shuffle unpacks four of them. The
//! widths and heights of points take no bytes at all.

use zerocopy::little_endian::I64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::coding::Coding;
use crate::model::shape::Vertex;
use crate::succinct::packing::{bit_length, low_bits};
use crate::support::cpu::best_form;
use crate::vector::rtree::{Entry, FANOUT, RtreeNode};

type Lanes = [u64; FANOUT];

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Head {
    axes: [CodedAxis; 2],
    fid_bytes: u8,
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, Unaligned)]
#[repr(C)]
struct CodedAxis {
    /// The least key.
    base: I64,
    coding: u8,
    /// Of each low side's key less the base.
    offset_bytes: u8,
    /// Of each high side's key less its low side's.
    length_bytes: u8,
}

pub(super) fn encode(entries: &[Entry], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_of::<Head>(), 0);
    let axes = [0, 1].map(|axis| encode_axis(entries, axis, out));
    let fid_bytes = put_lanes(entries.iter().map(|entry| entry.fid.into()), out);
    out[start..][..size_of::<Head>()].copy_from_slice(Head { axes, fid_bytes }.as_bytes());
}

fn encode_axis(entries: &[Entry], axis: usize, out: &mut Vec<u8>) -> CodedAxis {
    let coding = Coding::best_for(entries.iter().flat_map(|entry| [entry.bounds[axis], entry.bounds[axis + 2]]));
    let low = |entry: &Entry| coding.key(entry.bounds[axis]);
    let high = |entry: &Entry| coding.key(entry.bounds[axis + 2]);
    let base = entries.iter().map(low).min().unwrap_or_default();
    CodedAxis {
        base: base.into(),
        coding: coding.code(),
        offset_bytes: put_lanes(entries.iter().map(|entry| low(entry).wrapping_sub(base) as u64), out),
        length_bytes: put_lanes(entries.iter().map(|entry| high(entry).wrapping_sub(low(entry)) as u64), out),
    }
}

/// Appends 16 numbers, with zeros for those that are missing, and returns the bytes that each takes.
fn put_lanes(numbers: impl Iterator<Item = u64>, out: &mut Vec<u8>) -> u8 {
    let mut lanes = [0; FANOUT];
    let mut used_bits = 0;
    for (lane, number) in lanes.iter_mut().zip(numbers) {
        *lane = number;
        used_bits |= number;
    }
    let width = bit_length(used_bits).div_ceil(8) as usize;
    for lane in lanes {
        out.extend(lane.to_le_bytes());
        out.truncate(out.len() - 8 + width);
    }
    width as u8
}

/// Fills in the node's boxes and fids. `record` has its slack at the end.
pub(super) fn decode(record: &[u8], node: &mut RtreeNode) -> Option<()> {
    best_form!(avx2::decode(record, node), neon::decode(record, node), decode_with(record, node, portable_lanes))
}

#[inline(always)]
fn decode_with(record: &[u8], node: &mut RtreeNode, lanes: impl Fn(&[u8], usize) -> Option<Lanes>) -> Option<()> {
    let (head, mut rest) = Head::ref_from_prefix(record).ok()?;
    for (index, axis) in head.axes.iter().enumerate() {
        let coding = Coding::from_code(axis.coding)?;
        let mut keys = [axis.base.get(); FANOUT];
        for (side, width) in [(index, axis.offset_bytes), (index + 2, axis.length_bytes)] {
            let steps = lanes(rest, width.into())?;
            rest = rest.get(FANOUT * usize::from(width)..)?;
            for entry in 0..FANOUT {
                keys[entry] = keys[entry].wrapping_add_unsigned(steps[entry]);
            }
            // Matching outside the loops lets each vectorise.
            let side = &mut node.sides[side];
            match coding {
                Coding::Bits { .. } => (0..FANOUT).for_each(|entry| side[entry].set(coding.number(keys[entry]))),
                Coding::Decimal { .. } => (0..FANOUT).for_each(|entry| side[entry].set(coding.number(keys[entry]))),
            }
        }
    }
    let fids = lanes(rest, head.fid_bytes.into())?;
    for (fid, lane) in node.fids.iter_mut().zip(fids) {
        fid.set(lane as u32);
    }
    Some(())
}

/// The low corner of one entry's box.
pub(super) fn decode_corner(record: &[u8], entry: usize) -> Option<Vertex> {
    let (head, mut rest) = Head::ref_from_prefix(record).ok()?;
    let mut corner = [0.0; 2];
    for (coordinate, axis) in corner.iter_mut().zip(&head.axes) {
        let offset = lane(rest, axis.offset_bytes.into(), entry)?;
        *coordinate = Coding::from_code(axis.coding)?.number(axis.base.get().wrapping_add_unsigned(offset));
        rest = rest.get(FANOUT * (usize::from(axis.offset_bytes) + usize::from(axis.length_bytes))..)?;
    }
    Some(corner)
}

#[inline]
fn lane(bytes: &[u8], width: usize, index: usize) -> Option<u64> {
    let word = bytes.get(index * width..)?.first_chunk()?;
    (width <= 8).then(|| u64::from_le_bytes(*word) & low_bits(8 * width as u32))
}

fn portable_lanes(bytes: &[u8], width: usize) -> Option<Lanes> {
    let mut lanes = [0; FANOUT];
    for (index, number) in lanes.iter_mut().enumerate() {
        *number = lane(bytes, width, index)?;
    }
    Some(lanes)
}

/// For each width, the shuffle that spreads two numbers over 16 bytes.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
const SPREADS: [[u8; 16]; 9] = {
    const ZERO: u8 = 0x80;
    let mut spreads = [[ZERO; 16]; 9];
    let mut width = 1;
    while width <= 8 {
        let mut byte = 0;
        while byte < width {
            spreads[width][byte] = byte as u8;
            spreads[width][8 + byte] = (width + byte) as u8;
            byte += 1;
        }
        width += 1;
    }
    spreads
};

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use zerocopy::transmute;

    use super::{FANOUT, Lanes, RtreeNode, SPREADS, decode_with};

    #[target_feature(enable = "avx2")]
    pub fn decode(record: &[u8], node: &mut RtreeNode) -> Option<()> {
        decode_with(record, node, |bytes, width| lanes(bytes, width))
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    fn lanes(bytes: &[u8], width: usize) -> Option<Lanes> {
        let spread = _mm256_broadcastsi128_si256(transmute!(*SPREADS.get(width)?));
        let pair =
            |first: usize| -> Option<__m128i> { Some(transmute!(*bytes.get(first * width..)?.first_chunk::<16>()?)) };
        let mut quads = [_mm256_setzero_si256(); FANOUT / 4];
        for (index, quad) in quads.iter_mut().enumerate() {
            *quad = _mm256_shuffle_epi8(_mm256_set_m128i(pair(4 * index + 2)?, pair(4 * index)?), spread);
        }
        Some(transmute!(quads))
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use zerocopy::transmute;

    use super::{FANOUT, RtreeNode, SPREADS, decode_with};

    #[target_feature(enable = "neon")]
    pub fn decode(record: &[u8], node: &mut RtreeNode) -> Option<()> {
        decode_with(record, node, |bytes, width| {
            let spread: uint8x16_t = transmute!(*SPREADS.get(width)?);
            let mut pairs = [vdupq_n_u8(0); FANOUT / 2];
            for (index, pair) in pairs.iter_mut().enumerate() {
                *pair = vqtbl1q_u8(transmute!(*bytes.get(2 * index * width..)?.first_chunk::<16>()?), spread);
            }
            Some(transmute!(pairs))
        })
    }
}

#[cfg(test)]
pub(super) fn decode_portably(record: &[u8], node: &mut RtreeNode) -> Option<()> {
    decode_with(record, node, portable_lanes)
}
