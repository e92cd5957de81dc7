//! Checks that a vector layer's R-tree, geometry and attributes agree.

use super::layer::Features;
use super::rtree::NodeId;
use crate::model::error::Result;
use crate::model::grid::{Bounds, NO_BOUNDS, bounds_of};
use crate::model::monitor::Monitor;
use crate::model::shape::Shape;

impl Features<'_> {
    pub fn verify(&mut self, monitor: &Monitor) -> Result<()> {
        let layer = self.layer;
        let mut is_indexed = vec![false; layer.len as usize];
        let bounds = match layer.root() {
            Some(root) => self.verify_node(root, &mut is_indexed, monitor)?.0,
            None => NO_BOUNDS,
        };
        if bounds != layer.bounds {
            return Err(self.reader.container.damaged(layer.rtree.start, "the root's box is not the layer's"));
        }
        // Queries that take a part of the layer go straight to its leaves.
        if self.nodes_read != u64::from(layer.leaves().end) {
            return Err(self.reader.container.damaged(layer.rtree.start, "an R-tree node has no parent"));
        }
        for (fid, is_indexed) in (0..=u32::MAX).zip(is_indexed) {
            self.attributes(fid)?;
            if self.has_geometry(fid)? != is_indexed {
                let cause = format!("feature {fid} is missing from the R-tree");
                return Err(self.reader.container.damaged(layer.index.start + 8 * u64::from(fid), cause));
            }
        }
        Ok(())
    }

    /// Returns the box and the lowest fid of all that lies under a node.
    fn verify_node(&mut self, id: NodeId, is_indexed: &mut [bool], monitor: &Monitor) -> Result<(Bounds, u32)> {
        monitor.check()?;
        let node = self.node(id)?.clone();
        let mut holds = self.layer.levels[usize::from(id.height)].contains(&id.index) && node.is_zero_past_count();
        for entry in 0..node.count() {
            let fid = node.fid(entry);
            let found = if id.height > 0 {
                self.verify_node(node.child(entry), is_indexed, monitor)?
            } else {
                let shape = self.shape(fid)?;
                holds &= is_well_formed(shape) && !std::mem::replace(&mut is_indexed[fid as usize], true);
                (bounds_of(&shape.vertices), fid)
            };
            holds &= found == (node.bounds(entry), fid);
        }
        if !holds {
            let cause = format!("R-tree node {} does not match what lies under it", id.index);
            return Err(self.reader.container.damaged(self.layer.rtree.start + id.offset(), cause));
        }
        Ok(node.as_entry())
    }
}

fn is_well_formed(shape: &Shape) -> bool {
    shape.vertices.as_flattened().iter().all(|coordinate| coordinate.is_finite())
        && shape.paths().all(|(role, path)| !role.is_ring() || path.first() == path.last())
}
