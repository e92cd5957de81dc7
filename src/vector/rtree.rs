//! The R-tree's nodes as they lie in the file.

use zerocopy::little_endian::{F64, U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::container::PAGE;
use crate::model::grid::{Bounds, NO_BOUNDS, union};

/// Small enough to keep pruning fine, while a page still holds 112 boxes.
pub(crate) const FANOUT: usize = 16;
pub(crate) const NODES_PER_PAGE: u64 = PAGE / size_of::<RtreeNode>() as u64;

/// Nodes are numbered level by level from the root, so siblings are neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NodeId {
    pub index: u32,
    /// 0 for a node whose entries are features.
    pub height: u16,
}

impl NodeId {
    #[inline(always)]
    pub fn offset(self) -> u64 {
        let index = u64::from(self.index);
        index / NODES_PER_PAGE * PAGE + index % NODES_PER_PAGE * size_of::<RtreeNode>() as u64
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

    /// The box and the fid that the node has in its parent.
    pub(super) fn as_entry(&self) -> (Bounds, u32) {
        let entries = (0..self.count()).map(|entry| (self.bounds(entry), self.fid(entry)));
        entries.fold((NO_BOUNDS, u32::MAX), |all, (bounds, fid)| (union(all.0, bounds), all.1.min(fid)))
    }
}
