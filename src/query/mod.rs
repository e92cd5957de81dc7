//! How the cells under features are found and added up.
//!
//! [`sweep`] is the one engine, which takes any stack and any option. Beside it stand the paper's join and top-K on one
//! stored raster, which walk its tree and the R-tree together and need no weights.

mod bands;
mod best_first;
mod bitplane;
mod boxes;
mod cells;
pub(crate) mod doubts;
mod footprint;
mod join;
pub(crate) mod partial;
mod range_scan;
pub(crate) mod sample;
mod stat;
pub(crate) mod sweep;
mod tally;
mod top_k;
pub(crate) mod weights;

use std::ops::Range;

pub use cells::CellRun;
pub(crate) use cells::search;
pub use join::{Candidate, Match};
pub use partial::Category;
pub use stat::Stat;
pub(crate) use top_k::Extreme;
pub use top_k::Ranked;
pub use weights::AreaUnit;

use self::boxes::Boxes;
use crate::container::Container;
use crate::cover::{Frame, Rule};
use crate::model::fids::FidSet;
use crate::model::monitor::Monitor;
use crate::raster::{Cursor, TreeRef};
use crate::vector::{Features, NodeId, RtreeNode, VectorLayer};

/// A raster, and the cells of it that take part.
#[derive(Clone)]
pub(crate) struct RasterSide<'s> {
    pub tree: TreeRef<'s>,
    pub frame: Frame,
}

impl<'s> RasterSide<'s> {
    pub fn cursor(&self) -> Cursor<'s> {
        self.tree.cursor()
    }
}

/// A vector layer, the features of it that take part, and how to work through them.
pub(crate) struct VectorSide<'s> {
    pub container: &'s Container,
    pub layer: &'s VectorLayer,
    /// The R-tree's leaves that take part. Features with no geometry go with the first part.
    pub leaves: Range<u32>,
    pub is_first_part: bool,
    /// The features that pass a condition on their attributes. `None` keeps all.
    pub kept: Option<&'s FidSet>,
    pub rule: Rule,
    pub threads: usize,
    pub monitor: Monitor,
}

impl<'s> VectorSide<'s> {
    pub fn features(&self) -> Features<'s> {
        Features::new(self.container, self.layer)
    }

    /// The same with only these features.
    pub fn keeping<'k>(&'k self, kept: &'k FidSet) -> VectorSide<'k> {
        VectorSide { kept: Some(kept), leaves: self.leaves.clone(), monitor: self.monitor.clone(), ..*self }
    }

    /// Whether an R-tree node may have features of the part that was asked for.
    #[inline(always)]
    pub fn has_node(&self, node: NodeId) -> bool {
        node.height > 0 || self.leaves.contains(&node.index)
    }

    /// About how many features take part.
    pub fn expected_len(&self) -> u64 {
        let kept = self.kept.map_or(self.layer.len, FidSet::count);
        let all_leaves = self.layer.leaves().len() as u64;
        if self.leaves.len() as u64 == all_leaves { kept } else { kept * self.leaves.len() as u64 / all_leaves }
    }

    #[inline(always)]
    pub fn keeps(&self, fid: u32) -> bool {
        self.kept.is_none_or(|kept| kept.contains(fid))
    }
}

/// The two sides of a join or a top-K.
pub(crate) struct Pair<'s> {
    raster: RasterSide<'s>,
    vector: VectorSide<'s>,
    /// A feature's cells follow from its box in the R-tree, with no rotation, wrapping or ragged clip.
    is_plain: bool,
}

impl<'s> Pair<'s> {
    pub fn new(raster: RasterSide<'s>, vector: VectorSide<'s>) -> Self {
        Self { is_plain: raster.frame.is_plain_for(vector.layer.bounds), raster, vector }
    }

    /// For each entry of an R-tree node, a window around the cells in play that anything under it can select.
    #[inline(always)]
    fn windows(&self, node: &RtreeNode) -> Boxes {
        let frame = &self.raster.frame;
        if self.is_plain { Boxes::new(node, frame) } else { Boxes::of_hulls(node, frame) }
    }
}
