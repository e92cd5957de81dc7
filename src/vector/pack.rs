//! Orders features so that those which share an R-tree node lie close together.

use rstar::primitives::GeomWithData;
use rstar::{ParentNode, RStarInsertionStrategy, RTree, RTreeNode, RTreeParams};

use super::rtree::FANOUT;
use crate::model::grid::{Bounds, NO_BOUNDS, union};

/// `rstar` fills its nodes only when it is given a power of their size: a quarter full is usual otherwise.
/// So it gets the features in runs of this many.
const BULK_LOAD: usize = FANOUT * FANOUT;

struct Params;

impl RTreeParams for Params {
    const MIN_SIZE: usize = FANOUT / 2 - 1;
    const MAX_SIZE: usize = FANOUT;
    const REINSERTION_COUNT: usize = 2;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

type Centre = GeomWithData<[f64; 2], u32>;

/// The fids in the order of the R-tree's leaves: every 16 make a node, every 16 nodes a parent, and so on.
///
/// `boxes` is by fid. Features with no geometry, whose boxes are empty, stay out.
pub(super) fn leaf_order(boxes: &[Bounds]) -> Vec<u32> {
    let mut centres = Vec::with_capacity(boxes.len());
    for (&[x0, y0, x1, y1], fid) in boxes.iter().zip(0..) {
        if x0 <= x1 {
            centres.push(Centre::new([x0.midpoint(x1), y0.midpoint(y1)], fid));
        }
    }
    let mut fids = Vec::with_capacity(centres.len());
    load(&mut centres, &mut fids);
    fids
}

/// Halves the centres across their longer side, between whole subtrees, until a run is left.
fn load(centres: &mut [Centre], fids: &mut Vec<u32>) {
    if centres.len() <= BULK_LOAD {
        return push_leaves(RTree::<Centre, Params>::bulk_load_with_params(centres.to_vec()).root(), fids);
    }
    let [x0, y0, x1, y1] =
        centres.iter().map(Centre::geom).fold(NO_BOUNDS, |bounds, &[x, y]| union(bounds, [x, y, x, y]));
    let axis = usize::from(y1 - y0 > x1 - x0);
    let subtree = FANOUT.pow((centres.len() - 1).ilog(FANOUT));
    let half = centres.len().div_ceil(subtree) / 2 * subtree;
    centres.select_nth_unstable_by(half, |a, b| a.geom()[axis].total_cmp(&b.geom()[axis]));
    let (first, second) = centres.split_at_mut(half);
    load(first, fids);
    load(second, fids);
}

fn push_leaves(node: &ParentNode<Centre>, fids: &mut Vec<u32>) {
    for child in node.children() {
        match child {
            RTreeNode::Leaf(centre) => fids.push(centre.data),
            RTreeNode::Parent(parent) => push_leaves(parent, fids),
        }
    }
}
