//! A vector layer: a packed R-tree over geometry records, with attributes on the side.
//!
//! Layers are written in the `compact` form. The `plain` form of format version 1 is only read.

pub(crate) mod antimeridian;
mod attributes;
pub(crate) mod buffer;
pub(crate) mod build;
mod clear;
mod compact;
mod features;
pub(crate) mod globe;
mod layer;
mod pack;
mod plain;
mod repair;
mod rtree;
pub(crate) mod union;
mod validity;
mod verify;

pub(crate) use features::Features;
pub(crate) use layer::VectorLayer;
pub(crate) use rtree::{FANOUT, NodeId, RtreeNode};
