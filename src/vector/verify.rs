//! Checks that a vector layer's R-tree, geometry and attributes agree.

use super::features::Features;
use super::rtree::{Entry, NodeId};
use crate::model::error::Result;
use crate::model::grid::{NO_BOUNDS, bounds_of};
use crate::model::monitor::Monitor;
use crate::model::shape::Shape;

const FEATURES_PER_CHECK: u32 = 4096;

impl Features<'_> {
    pub fn verify(&mut self, monitor: &Monitor) -> Result<()> {
        let layer = self.layer;
        let mut is_indexed = vec![false; layer.len as usize];
        let bounds = match layer.root() {
            Some(root) => self.verify_node(root, &mut is_indexed, monitor)?.bounds,
            None => NO_BOUNDS,
        };
        if bounds != layer.bounds {
            return Err(self.damaged_node(0, "has another box than the layer"));
        }
        // Queries that take a part of the layer go straight to its leaves.
        if self.nodes_read != u64::from(layer.leaves().end) {
            return Err(self.damaged_node(0, "does not lead to all the others"));
        }
        for (fid, is_indexed) in (0..=u32::MAX).zip(is_indexed) {
            if fid.is_multiple_of(FEATURES_PER_CHECK) {
                monitor.check()?;
            }
            self.attributes(fid)?;
            if self.has_geometry(fid)? != is_indexed {
                return Err(self.damaged_node(0, &format!("does not lead to feature {fid}")));
            }
        }
        Ok(())
    }

    /// Returns the entry that the node must have in its parent.
    fn verify_node(&mut self, id: NodeId, is_indexed: &mut [bool], monitor: &Monitor) -> Result<Entry> {
        monitor.check()?;
        let node = self.node(id)?.clone();
        let mut holds = self.layer.levels[usize::from(id.height)].contains(&id.index) && node.is_zero_past_count();
        for (index, entry) in node.entries().enumerate() {
            let found = if id.height > 0 {
                self.verify_node(node.child(index), is_indexed, monitor)?
            } else {
                holds &= !is_indexed[entry.fid as usize];
                is_indexed[entry.fid as usize] = true;
                let shape = self.shape(entry.fid)?;
                holds &= is_well_formed(shape);
                Entry { bounds: bounds_of(&shape.vertices), fid: entry.fid }
            };
            holds &= found == entry;
        }
        if !holds {
            return Err(self.damaged_node(id.index, "does not match what lies under it"));
        }
        Ok(Entry::around(node.entries()))
    }
}

fn is_well_formed(shape: &Shape) -> bool {
    shape.vertices.as_flattened().iter().all(|coordinate| coordinate.is_finite())
        && shape.paths().all(|(role, path)| !role.is_ring() || path.first() == path.last())
}
