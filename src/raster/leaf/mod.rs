//! Leaves of 16 x 16 cells and their codecs.
//!
//! A leaf stores each key's offset from its least key, cut into *planes* of 16 bits from the top, so that
//! every cell type decodes in the same 16-bit SIMD lanes. Nearly all leaves of real rasters have one plane.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod classes;
mod encode;
#[cfg(target_arch = "aarch64")]
mod neon;
mod plane;
mod rows;

pub(crate) use encode::{Effort, encode};
pub(crate) use plane::Codec;

use super::keys::KeyRange;
use super::mask::Mask;
use super::node::{LEAF_CELLS, LEAF_SIDE, Node};
use crate::succinct::packing::bit_length;
use crate::support::cpu::{ones, tuned};

/// Bytes that must follow a record, since the kernels load whole vectors.
pub(crate) const RECORD_SLACK: usize = 32;

pub(crate) type Plane = [u16; LEAF_CELLS];

/// Cells that share a width. Eight of `w` bits take just `w` bytes.
const GROUP: usize = 8;

/// The width that a four-bit code stands for.
const fn width_of(code: u8) -> usize {
    if code == 15 { 16 } else { code as usize }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OffsetTotals {
    pub least: u16,
    pub greatest: u16,
    pub sum: u64,
    pub squares: u64,
}

/// Which bits of the offsets a plane holds.
struct PlaneBits {
    shift: u32,
    width: u32,
}

/// The planes of offsets up to `spread`, from the top.
#[inline(always)]
fn planes(spread: u64) -> impl Iterator<Item = PlaneBits> {
    let bits = bit_length(spread);
    let tops = (0..bits.div_ceil(16)).map(move |index| bits - 16 * index);
    tops.map(|top| PlaneBits { shift: top.saturating_sub(16), width: top.min(16) })
}

/// A decoded leaf. The offsets of cells that are not valid mean nothing.
#[derive(Clone)]
pub(crate) struct Leaf {
    pub valid: Mask,
    /// The offsets, unless the leaf is wide.
    pub narrow: Plane,
    /// The offsets of a leaf whose keys spread over more than 16 bits; otherwise empty.
    wide: Vec<u64>,
    pub base: i64,
}

impl Default for Leaf {
    fn default() -> Self {
        Self { valid: Mask::NONE, narrow: [0; LEAF_CELLS], wide: Vec::new(), base: 0 }
    }
}

impl Leaf {
    #[inline]
    pub fn is_narrow(&self) -> bool {
        self.wide.is_empty()
    }

    #[inline]
    pub fn key(&self, cell: usize) -> i64 {
        let offset = self.wide.get(cell).copied().unwrap_or_else(|| self.narrow[cell % LEAF_CELLS].into());
        self.base.wrapping_add(offset as i64)
    }

    /// Makes this the leaf of `node` with every offset 0, which is all there is to a node that is no branch.
    pub fn reset(&mut self, node: &Node) {
        self.base = node.min;
        self.valid = if node.is_present { Mask::ALL } else { Mask::NONE };
        self.narrow.fill(0);
        self.wide.clear();
        if node.spread() > u16::MAX.into() {
            self.wide.resize(LEAF_CELLS, 0);
        }
    }

    /// Makes this a leaf with no valid cell, whose [offsets](Self::offsets_mut) are to be filled in.
    #[inline]
    pub fn start(&mut self, base: i64, is_wide: bool) {
        self.base = base;
        self.valid = Mask::NONE;
        self.wide.resize(if is_wide { LEAF_CELLS } else { 0 }, 0);
    }

    #[inline(always)]
    pub fn narrow_offsets(&self) -> Option<&Plane> {
        self.is_narrow().then_some(&self.narrow)
    }

    /// The narrow ones, and the wide ones if it has those.
    #[inline]
    pub fn offsets_mut(&mut self) -> (&mut Plane, &mut [u64]) {
        (&mut self.narrow, &mut self.wide)
    }

    /// Of a narrow leaf whose `cells` have offsets less than 255 above `least`: shows `take` how far above each class is,
    /// and how many cells it has. It gives up where there are many classes, and returns the cells that are left.
    #[inline(always)]
    pub fn count_classes(&self, cells: Mask, least: u16, mut take: impl FnMut(usize, u64)) -> Mask {
        let mut counts = [(0, 0); classes::MOST_CLASSES];
        let (found, left) = classes::count(&self.narrow, cells, least, &mut counts);
        counts[..found].iter().for_each(|&(class, count)| take(class.into(), count.into()));
        left
    }

    /// Makes a wide leaf narrow, which is far quicker to tally, if its valid keys lie close enough.
    pub fn narrow_if_it_fits(&mut self) {
        let Some(first) = self.valid.first() else { return self.wide.clear() };
        tuned!({
            let stand_in = self.wide[first];
            for cell in (!self.valid).cells() {
                self.wide[cell] = stand_in;
            }
            let mut least = stand_in;
            let mut greatest = stand_in;
            for &offset in &self.wide {
                least = least.min(offset);
                greatest = greatest.max(offset);
            }
            if greatest - least <= u16::MAX.into() {
                self.narrow.iter_mut().zip(&self.wide).for_each(|(narrow, wide)| *narrow = (wide - least) as u16);
                self.base = self.base.wrapping_add_unsigned(least);
                self.wide.clear();
            }
        })
    }

    pub fn set_key(&mut self, cell: usize, key: i64) {
        let offset = key.wrapping_sub(self.base) as u64;
        match self.wide.get_mut(cell) {
            Some(wide) => *wide = offset,
            None => self.narrow[cell] = offset as u16,
        }
    }

    /// Decodes the record at the front of `bytes`, showing `note` each plane's codec, and returns its length.
    #[inline(always)]
    pub fn decode(&mut self, node: &Node, bytes: &[u8], mut note: impl FnMut(Codec)) -> Option<usize> {
        let mut rest = bytes;
        let spread = node.spread();
        let is_one_plane = (1..=u16::MAX.into()).contains(&spread);
        if is_one_plane {
            self.base = node.min;
            self.wide.clear();
        } else {
            self.reset(node);
        }
        self.valid = if node.is_partial { decode_mask(&mut rest)? } else { Mask::ALL };
        for PlaneBits { shift, width } in planes(spread) {
            note(plane::decode(&mut rest, width, &self.valid, &mut self.narrow)?);
            for (offset, &part) in self.wide.iter_mut().zip(&self.narrow) {
                *offset |= u64::from(part & (u16::MAX >> (16 - width))) << shift;
            }
        }
        Some(bytes.len() - rest.len())
    }

    /// The valid cells whose keys lie in `range`.
    #[inline(always)]
    pub fn cells_in(&self, range: KeyRange) -> Mask {
        if range.high < self.base {
            return Mask::NONE;
        }
        let offset = |key: i64| key.max(self.base).wrapping_sub(self.base) as u64;
        let low = offset(range.low);
        let high = offset(range.high);
        let mut found = Mask::NONE;
        if !self.is_narrow() {
            for (word, row) in found.0.iter_mut().zip(self.wide.as_chunks::<LEAF_SIDE>().0) {
                *word = (0..LEAF_SIDE).fold(0, |word, col| word | u16::from((low..=high).contains(&row[col])) << col);
            }
        } else if let Ok(low) = u16::try_from(low) {
            found = rows::cells_between(&self.narrow, low, high.min(u16::MAX.into()) as u16);
        }
        found & self.valid
    }

    /// The least and the greatest key of `cells`, which must be valid.
    #[inline(always)]
    pub fn extremes(&self, cells: Mask) -> Option<(i64, i64)> {
        if !self.is_narrow() || cells.is_empty() {
            let keys = || cells.cells().map(|cell| self.key(cell));
            return keys().min().zip(keys().max());
        }
        let totals = self.totals(cells, false);
        Some((self.base.wrapping_add(totals.least.into()), self.base.wrapping_add(totals.greatest.into())))
    }

    /// The least, greatest, sum and, if asked, sum of squares of a narrow leaf's offsets under `cells`.
    #[inline(always)]
    pub fn totals(&self, cells: Mask, with_squares: bool) -> OffsetTotals {
        rows::totals(&self.narrow, cells, with_squares)
    }
}

/// A word that flags the rows which differ from the row above, then those rows.
fn decode_mask(bytes: &mut &[u8]) -> Option<Mask> {
    let mut mask = Mask::NONE;
    for row in ones(plane::take_word(bytes)?) {
        mask.0[row..].fill(plane::take_word(bytes)?);
    }
    Some(mask)
}

#[cfg(test)]
mod tests;
