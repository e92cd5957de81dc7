//! The R-tree's nodes, as queries see them and as the plain form stores them.

use zerocopy::little_endian::{F64, U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::model::grid::{Bounds, NO_BOUNDS, union};

/// Small enough to keep pruning fine, and a whole number of SIMD vectors.
pub(crate) const FANOUT: usize = 16;

/// Nodes are numbered level by level from the root, so siblings are neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeId {
    pub index: u32,
    /// 0 for a node whose entries are features.
    pub height: u16,
}

/// A feature's box and fid; or those of a subtree, which has the lowest fid under it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry {
    pub bounds: Bounds,
    pub fid: u32,
}

impl Entry {
    /// The entry that a node with these entries has in its parent.
    pub fn around(entries: impl Iterator<Item = Self>) -> Self {
        let mut all = Self { bounds: NO_BOUNDS, fid: u32::MAX };
        for entry in entries {
            all.bounds = union(all.bounds, entry.bounds);
            all.fid = all.fid.min(entry.fid);
        }
        all
    }
}

#[derive(Clone, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(crate) struct RtreeNode {
    /// Every entry's xmin, then ymin, xmax and ymax. Exact, so that the filter step reads no geometry.
    pub(super) sides: [[F64; FANOUT]; 4],
    /// The feature's fid, or the lowest one in the child's subtree.
    pub(super) fids: [U32; FANOUT],
    pub(super) first_child: U32,
    pub(super) count: U16,
    pub(super) height: U16,
}

impl RtreeNode {
    #[inline(always)]
    pub fn count(&self) -> usize {
        usize::from(self.count.get()).min(FANOUT)
    }

    #[inline(always)]
    pub fn bounds(&self, entry: usize) -> Bounds {
        let side = |side: usize| self.sides[side][entry % FANOUT].get();
        [side(0), side(1), side(2), side(3)]
    }

    /// Every entry's xmin, ymin, xmax or ymax.
    #[inline(always)]
    pub fn side(&self, side: usize) -> &[F64; FANOUT] {
        &self.sides[side]
    }

    #[inline(always)]
    pub fn fid(&self, entry: usize) -> u32 {
        self.fids[entry % FANOUT].get()
    }

    #[inline(always)]
    pub fn child(&self, entry: usize) -> NodeId {
        NodeId { index: self.first_child.get().wrapping_add(entry as u32), height: self.height.get().wrapping_sub(1) }
    }

    pub(super) fn is_zero_past_count(&self) -> bool {
        (self.count()..FANOUT).all(|entry| self.fid(entry) == 0 && self.bounds(entry) == [0.0; 4])
    }

    #[inline]
    pub(super) fn highest_fid(&self) -> u32 {
        self.fids.iter().fold(0, |highest, fid| fid.get().max(highest))
    }

    /// Also zeroes the slots beyond.
    #[inline]
    pub(super) fn set_count(&mut self, count: usize) {
        self.count = (count as u16).into();
        for entry in count..FANOUT {
            self.fids[entry].set(0);
            for side in &mut self.sides {
                side[entry].set(0.0);
            }
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> {
        (0..self.count()).map(|entry| Entry { bounds: self.bounds(entry), fid: self.fid(entry) })
    }
}
