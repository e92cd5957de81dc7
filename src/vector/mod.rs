//! A vector layer: a packed R-tree over geometry records, with attributes on the side.

mod attributes;
pub(crate) mod build;
mod geometry;
mod layer;
mod pack;
mod repair;
mod rtree;
mod validity;
mod verify;

pub(crate) use layer::{Features, VectorLayer};
pub(crate) use rtree::{FANOUT, NODES_PER_PAGE, NodeId, RtreeNode};
