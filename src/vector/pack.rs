//! Bulk-loads boxes into an R-tree of full nodes, and writes it as pages.

use rstar::primitives::GeomWithData;
use rstar::{ParentNode, RStarInsertionStrategy, RTree, RTreeNode, RTreeParams};
use zerocopy::{FromZeros, IntoBytes};

use super::rtree::{FANOUT, NODES_PER_PAGE, RtreeNode};
use crate::container::{ContainerWriter, PAGE, SectionKind};
use crate::model::error::Result;
use crate::model::grid::{Bounds, NO_BOUNDS, union};

/// `rstar` fills its nodes only when it is given a power of their size: a quarter full is usual otherwise.
/// So it gets the features in runs of this many.
const RUN: usize = FANOUT * FANOUT;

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
    let present = boxes.iter().zip(0..).filter(|(bounds, _)| bounds[0] <= bounds[2]);
    let mut centres: Vec<_> =
        present.map(|(&[x0, y0, x1, y1], fid)| Centre::new([x0.midpoint(x1), y0.midpoint(y1)], fid)).collect();
    let mut fids = Vec::with_capacity(centres.len());
    load(&mut centres, &mut fids);
    fids
}

/// Halves the centres across their longer side, between whole subtrees, until a run is left.
fn load(centres: &mut [Centre], fids: &mut Vec<u32>) {
    if centres.len() <= RUN {
        return push_leaves(RTree::<Centre, Params>::bulk_load_with_params(centres.to_vec()).root(), fids);
    }
    let [x0, y0, x1, y1] =
        centres.iter().map(Centre::geom).fold(NO_BOUNDS, |bounds, &[x, y]| union(bounds, [x, y, x, y]));
    let (axis, subtree) = (usize::from(y1 - y0 > x1 - x0), FANOUT.pow((centres.len() - 1).ilog(FANOUT)));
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

/// Writes the R-tree's section, and returns how many nodes each level has, from the root down.
pub(super) fn write(fids: &[u32], boxes: &[Bounds], writer: &mut ContainerWriter) -> Result<Vec<u32>> {
    let features = |fids: &[u32]| new_node(fids.iter().map(|&fid| (boxes[fid as usize], fid)), 0, 0);
    // For each height, what its nodes are to their parents.
    let mut levels: Vec<Vec<(Bounds, u32)>> = vec![fids.chunks(FANOUT).map(|fids| features(fids).as_entry()).collect()];
    while let Some(below) = levels.last().filter(|level| level.len() > 1) {
        levels.push(below.chunks(FANOUT).map(|entries| new_node(entries.iter().copied(), 0, 0).as_entry()).collect());
    }
    let parents = (1..levels.len()).rev().flat_map(|height| {
        let firsts = (levels[height..].iter().map(Vec::len).sum::<usize>()..).step_by(FANOUT);
        levels[height - 1]
            .chunks(FANOUT)
            .zip(firsts)
            .map(move |(entries, first)| new_node(entries.iter().copied(), height, first))
    });
    writer.start_section(SectionKind::RTREE);
    for (node, written) in parents.chain(fids.chunks(FANOUT).map(features)).zip(1u64..) {
        writer.write(node.as_bytes())?;
        if written.is_multiple_of(NODES_PER_PAGE) {
            writer.write(&[0; PAGE as usize % size_of::<RtreeNode>()])?;
        }
    }
    Ok(levels.iter().rev().map(|level| level.len() as u32).filter(|&nodes| nodes > 0).collect())
}

fn new_node(entries: impl Iterator<Item = (Bounds, u32)>, height: usize, first_child: usize) -> RtreeNode {
    let mut node = RtreeNode {
        first_child: (first_child as u32).into(),
        height: (height as u16).into(),
        ..RtreeNode::new_zeroed()
    };
    for (entry, (bounds, fid)) in entries.enumerate() {
        node.sides.iter_mut().zip(bounds).for_each(|(side, coordinate)| side[entry].set(coordinate));
        node.fids[entry].set(fid);
        node.count += 1;
    }
    node
}
