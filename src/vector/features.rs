//! One thread's reader of a vector layer.

use std::sync::atomic::Ordering::Relaxed;

use zerocopy::FromZeros;

use super::layer::{Form, VectorLayer};
use super::rtree::{FANOUT, NodeId, RtreeNode};
use crate::container::{Container, Reader};
use crate::model::attribute::Attribute;
use crate::model::error::{Error, Result};
use crate::model::shape::Shape;

/// On a cache line's border, so that no vector of it lies across two.
#[repr(align(64))]
struct DecodedNode(RtreeNode);

pub(crate) struct Features<'s> {
    pub layer: &'s VectorLayer,
    reader: Reader<'s>,
    node: DecodedNode,
    shape: Shape,
    pub(super) nodes_read: u64,
    geometries_read: u64,
}

impl<'s> Features<'s> {
    pub fn new(container: &'s Container, layer: &'s VectorLayer) -> Self {
        Self {
            layer,
            reader: container.reader(),
            node: DecodedNode(RtreeNode::new_zeroed()),
            shape: Shape::default(),
            nodes_read: 0,
            geometries_read: 0,
        }
    }

    /// A reader serves one walk, which meets no node twice. That bounds the work on a damaged tree.
    #[inline(always)]
    pub fn node(&mut self, id: NodeId) -> Result<&RtreeNode> {
        let container = self.reader.container;
        let layer = self.layer;
        self.nodes_read += 1;
        let node = match &layer.form {
            Form::Plain(sections) => sections.node(&mut self.reader, id)?,
            Form::Compact(sections) => {
                sections.read_node(&mut self.reader, &layer.levels, id, &mut self.node.0)?;
                &self.node.0
            }
        };
        let is_sound = self.nodes_read <= layer.leaves().end.into()
            && node.height.get() == id.height
            && (1..=FANOUT).contains(&node.count.get().into())
            && u64::from(node.highest_fid()) < layer.len;
        if is_sound { Ok(node) } else { Err(damaged_tree(container, layer, id.index, "is malformed")) }
    }

    /// A hint that a node will be read soon. Compact nodes are too small to gain from it.
    #[inline(always)]
    pub fn prefetch(&self, id: NodeId) {
        if let Form::Plain(sections) = &self.layer.form {
            sections.prefetch(&self.reader, id);
        }
    }

    pub fn has_geometry(&mut self, fid: u32) -> Result<bool> {
        match &self.layer.form {
            Form::Plain(sections) => sections.has_geometry(&mut self.reader, fid),
            Form::Compact(sections) => sections.has_geometry(&mut self.reader, fid),
        }
    }

    /// Empty for a feature with no geometry.
    pub fn shape(&mut self, fid: u32) -> Result<&Shape> {
        match &self.layer.form {
            Form::Plain(sections) => sections.read_shape(&mut self.reader, fid, &mut self.shape)?,
            Form::Compact(sections) => sections.read_shape(&mut self.reader, fid, &mut self.shape)?,
        }
        self.geometries_read += u64::from(!self.shape.paths.is_empty());
        Ok(&self.shape)
    }

    /// One for each field.
    pub fn attributes(&mut self, fid: u32) -> Result<Vec<Attribute>> {
        let layer = self.layer;
        match &layer.form {
            Form::Plain(sections) => sections.attributes(&mut self.reader, layer, fid),
            Form::Compact(_) => (0..layer.fields.len()).map(|field| self.attribute(fid, field)).collect(),
        }
    }

    /// The value in one of the layer's fields. In the compact form, no other field is read.
    pub fn attribute(&mut self, fid: u32, field: usize) -> Result<Attribute> {
        let layer = self.layer;
        match &layer.form {
            Form::Plain(sections) => Ok(sections.attributes(&mut self.reader, layer, fid)?.swap_remove(field)),
            Form::Compact(sections) => {
                let stored = sections.columns.read(&mut self.reader, fid, field)?;
                Ok(stored.conform(layer.fields[field].field_type))
            }
        }
    }

    pub(super) fn damaged_node(&self, index: u32, fault: &str) -> Error {
        damaged_tree(self.reader.container, self.layer, index, fault)
    }
}

#[cold]
fn damaged_tree(container: &Container, layer: &VectorLayer, index: u32, fault: &str) -> Error {
    let offset = match &layer.form {
        Form::Plain(sections) => sections.node_start(index),
        Form::Compact(sections) => sections.nodes.start,
    };
    container.damaged(offset, format!("R-tree node {index} {fault}"))
}

impl Drop for Features<'_> {
    fn drop(&mut self) {
        let work = &self.reader.container.work;
        work.rtree_nodes.fetch_add(self.nodes_read, Relaxed);
        work.geometries_read.fetch_add(self.geometries_read, Relaxed);
    }
}
