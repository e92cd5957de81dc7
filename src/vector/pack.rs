//! Groups boxes with `rstar`'s bulk loader, and writes the groups as pages of nodes.

use rstar::primitives::GeomWithData;
use rstar::{ParentNode, RStarInsertionStrategy, RTree, RTreeNode, RTreeParams};
use zerocopy::{FromZeros, IntoBytes};

use super::rtree::{FANOUT, NODES_PER_PAGE, RtreeNode};
use crate::container::{ContainerWriter, PAGE, SectionKind};
use crate::model::error::Result;
use crate::model::grid::Bounds;

struct Params;

impl RTreeParams for Params {
    const MIN_SIZE: usize = FANOUT / 2 - 1;
    const MAX_SIZE: usize = FANOUT;
    const REINSERTION_COUNT: usize = 2;
    type DefaultInsertionStrategy = RStarInsertionStrategy;
}

/// Only the grouping comes from `rstar`, so a rough centre is enough and saves memory.
type Centre = GeomWithData<[f32; 2], u32>;

/// The shape of an R-tree.
#[derive(Default)]
pub(super) struct Grouped {
    /// In the order of the leaves.
    pub fids: Vec<u32>,
    /// For each height from the leaves up, how many entries each node has.
    pub levels: Vec<Vec<u8>>,
}

impl Grouped {
    /// `boxes` is by fid. Features with no geometry, whose boxes are empty, stay out.
    pub fn new(boxes: &[Bounds]) -> Self {
        let present = || boxes.iter().zip(0..).filter(|(bounds, _)| bounds[0] <= bounds[2]);
        let Some((&origin, _)) = present().next() else { return Self::default() };
        let centre = |bounds: &Bounds, axis: usize| {
            ((bounds[axis] / 2.0 + bounds[axis + 2] / 2.0 - origin[axis]) as f32).clamp(-1e18, 1e18)
        };
        let centres = present().map(|(bounds, fid)| Centre::new([centre(bounds, 0), centre(bounds, 1)], fid)).collect();
        let tree = RTree::<Centre, Params>::bulk_load_with_params(centres);
        let mut grouped = Self::default();
        let (mut height, mut nodes) = grouped.add_subtree(tree.root());
        while nodes > 1 {
            height += 1;
            nodes = grouped.add_nodes(height, nodes);
        }
        grouped
    }

    /// Returns the node's height, and how many nodes it became.
    fn add_subtree(&mut self, node: &ParentNode<Centre>) -> (usize, usize) {
        let (mut height, mut entries) = (0, 0);
        for child in node.children() {
            match child {
                RTreeNode::Leaf(centre) => {
                    self.fids.push(centre.data);
                    entries += 1;
                }
                RTreeNode::Parent(parent) => {
                    let (below, nodes) = self.add_subtree(parent);
                    (height, entries) = (below + 1, entries + nodes);
                }
            }
        }
        (height, self.add_nodes(height, entries))
    }

    /// `rstar` lets a node overflow to keep its leaves level; such a one is split evenly.
    fn add_nodes(&mut self, height: usize, entries: usize) -> usize {
        self.levels.resize(self.levels.len().max(height + 1), Vec::new());
        let nodes = entries.div_ceil(FANOUT);
        self.levels[height].extend((0..nodes).map(|node| ((entries + node) / nodes) as u8));
        nodes
    }

    pub fn write(&self, boxes: &[Bounds], writer: &mut ContainerWriter) -> Result<()> {
        // What each level's nodes are to their parents, found bottom-up before writing top-down.
        let mut as_entries: Vec<Vec<(Bounds, u32)>> = Vec::new();
        for height in 0..self.levels.len() {
            as_entries.push(self.nodes(height, boxes, &as_entries).map(|node| node.as_entry()).collect());
        }
        writer.start_section(SectionKind::RTREE);
        let nodes = (0..self.levels.len()).rev().flat_map(|height| self.nodes(height, boxes, &as_entries));
        for (node, written) in nodes.zip(1u64..) {
            writer.write(node.as_bytes())?;
            if written.is_multiple_of(NODES_PER_PAGE) {
                writer.write(&[0; PAGE as usize % size_of::<RtreeNode>()])?;
            }
        }
        Ok(())
    }

    fn nodes(
        &self,
        height: usize,
        boxes: &[Bounds],
        as_entries: &[Vec<(Bounds, u32)>],
    ) -> impl Iterator<Item = RtreeNode> {
        let level_below: usize = self.levels[height..].iter().map(Vec::len).sum();
        self.levels[height].iter().scan(0, move |next, &count| {
            let mut node = RtreeNode::new_zeroed();
            let first_child = if height == 0 { 0 } else { (level_below + *next) as u32 };
            (node.first_child, node.count, node.height) =
                (first_child.into(), u16::from(count).into(), (height as u16).into());
            for entry in 0..usize::from(count) {
                let (bounds, fid) = match height.checked_sub(1) {
                    Some(below) => as_entries[below][*next],
                    None => (boxes[self.fids[*next] as usize], self.fids[*next]),
                };
                node.sides.iter_mut().zip(bounds).for_each(|(side, coordinate)| side[entry].set(coordinate));
                node.fids[entry].set(fid);
                *next += 1;
            }
            Some(node)
        })
    }
}
