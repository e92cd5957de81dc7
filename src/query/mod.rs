//! The queries: each walks the raster's tree and the R-tree together.

mod bands;
mod bitplane;
mod boxes;
mod cells;
mod footprint;
mod join;
pub(crate) mod sample;
mod scan;
pub(crate) mod series;
mod top_k;
pub(crate) mod zonal;

use std::ops::Range;

pub use cells::CellRun;
pub(crate) use cells::search;
pub use join::{Candidate, Match};
pub(crate) use top_k::Extreme;
pub use top_k::Ranked;

use self::boxes::Boxes;
use crate::container::Container;
use crate::cover::{Frame, Rule};
use crate::model::fids::FidSet;
use crate::model::monitor::Monitor;
use crate::raster::{Cursor, Tree};
use crate::vector::{Features, NodeId, RtreeNode, VectorLayer};

/// A raster, and the cells of it that take part.
#[derive(Clone)]
pub(crate) struct RasterSide<'s> {
    pub container: &'s Container,
    pub tree: &'s Tree,
    pub frame: Frame,
}

impl<'s> RasterSide<'s> {
    pub fn cursor(&self) -> Cursor<'s> {
        Cursor::new(self.container, self.tree)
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

    /// Whether an R-tree node may have features of the part that was asked for.
    #[inline(always)]
    fn takes_part(&self, node: NodeId) -> bool {
        node.height > 0 || self.vector.leaves.contains(&node.index)
    }
}
