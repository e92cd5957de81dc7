//! A vector layer's descriptor, and one thread's reader of it.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use zerocopy::little_endian::U64;

use super::attributes::{self, FIELD_TYPES};
use super::geometry::{self, Head};
use super::rtree::{FANOUT, NodeId, RtreeNode};
use crate::container::{Container, Decoder, Encoder, Extent, Reader, SectionKind};
use crate::model::attribute::{Attribute, Field};
use crate::model::error::Result;
use crate::model::grid::Bounds;
use crate::model::limits::MAX_FEATURES;
use crate::model::shape::Shape;

/// The geometry offset of a feature that has none.
pub(super) const NO_GEOMETRY: u64 = u64::MAX;
const TALLEST: usize = 32;

pub(crate) struct VectorLayer {
    pub len: u64,
    /// Empty if no feature has a geometry.
    pub bounds: Bounds,
    pub fields: Vec<Field>,
    /// The node numbers of each height, from the leaves up.
    pub levels: Vec<Range<u32>>,
    pub(super) rtree: Extent,
    /// Each feature's geometry offset, then each one's attribute offset, then the end of the last.
    pub(super) index: Extent,
    pub(super) geometry: Extent,
    attributes: Extent,
}

/// `level_sizes` runs from the root down.
pub(super) fn encode_descriptor(out: &mut Encoder, len: u64, bounds: Bounds, level_sizes: &[u32], fields: &[Field]) {
    out.u64(len);
    bounds.into_iter().for_each(|side| out.f64(side));
    out.u32(level_sizes.len() as u32);
    level_sizes.iter().for_each(|&size| out.u32(size));
    out.u32(fields.len() as u32);
    for field in fields {
        out.text(&field.name);
        out.u8(field.field_type as u8);
    }
}

impl VectorLayer {
    pub fn decode(fields: &mut Decoder) -> Option<Self> {
        let (len, bounds) = (fields.u64()?, [fields.f64()?, fields.f64()?, fields.f64()?, fields.f64()?]);
        let mut end = 0u32;
        let mut levels = fields.list(|fields| {
            let start = end;
            end = start.checked_add(fields.u32()?)?;
            Some(start..end)
        })?;
        levels.reverse();
        let layer = Self {
            len,
            bounds,
            levels,
            fields: fields
                .list(|fields| Some(Field::new(fields.text()?, *FIELD_TYPES.get(usize::from(fields.u8()?))?)))?,
            rtree: fields.section(SectionKind::RTREE)?,
            index: fields.section(SectionKind::FEATURE_INDEX)?,
            geometry: fields.section(SectionKind::GEOMETRY)?,
            attributes: fields.section(SectionKind::ATTRIBUTES)?,
        };
        let is_consistent = len <= MAX_FEATURES
            && layer.index.len == 16 * len + 8
            && layer.levels.len() <= TALLEST
            && layer.levels.last().is_none_or(|root| *root == (0..1))
            && layer.rtree.len == NodeId { index: end, height: 0 }.offset();
        is_consistent.then_some(layer)
    }

    pub fn root(&self) -> Option<NodeId> {
        self.levels.len().checked_sub(1).map(|height| NodeId { index: 0, height: height as u16 })
    }

    /// The numbers of the nodes whose entries are features. Neighbours in it are near each other on the ground.
    pub fn leaves(&self) -> Range<u32> {
        self.levels.first().cloned().unwrap_or_default()
    }
}

pub(crate) struct Features<'s> {
    pub layer: &'s VectorLayer,
    pub(super) reader: Reader<'s>,
    shape: Shape,
    pub(super) nodes_read: u64,
    geometries_read: u64,
}

impl<'s> Features<'s> {
    pub fn new(container: &'s Container, layer: &'s VectorLayer) -> Self {
        Self { layer, reader: container.reader(), shape: Shape::default(), nodes_read: 0, geometries_read: 0 }
    }

    /// A reader serves one walk, which meets no node twice. That bounds the work on a damaged tree.
    #[inline(always)]
    pub fn node(&mut self, id: NodeId) -> Result<&RtreeNode> {
        let (container, layer) = (self.reader.container, self.layer);
        self.nodes_read += 1;
        let node: &RtreeNode = self.reader.record(layer.rtree, id.offset())?;
        let is_sound = self.nodes_read <= layer.leaves().end.into()
            && node.height.get() == id.height
            && (1..=FANOUT).contains(&node.count.get().into())
            && u64::from(node.fids.iter().fold(0, |highest, fid| fid.get().max(highest))) < layer.len;
        if is_sound {
            Ok(node)
        } else {
            Err(container.damaged(layer.rtree.start + id.offset(), "an R-tree node is malformed"))
        }
    }

    /// A hint that a node will be read soon.
    #[inline(always)]
    pub fn prefetch(&self, id: NodeId) {
        self.reader.prefetch::<{ size_of::<RtreeNode>() + 63 }>(self.layer.rtree.start + id.offset());
    }

    #[inline(always)]
    fn geometry_offset(&mut self, fid: u32) -> Result<u64> {
        Ok(self.reader.record::<U64>(self.layer.index, 8 * u64::from(fid))?.get())
    }

    pub fn has_geometry(&mut self, fid: u32) -> Result<bool> {
        Ok(self.geometry_offset(fid)? != NO_GEOMETRY)
    }

    /// Empty for a feature with no geometry.
    #[inline(always)]
    pub fn shape(&mut self, fid: u32) -> Result<&Shape> {
        let (section, offset) = (self.layer.geometry, self.geometry_offset(fid)?);
        if offset == NO_GEOMETRY {
            self.shape.clear();
            return Ok(&self.shape);
        }
        self.geometries_read += 1;
        let head = *self.reader.record::<Head>(section, offset)?;
        let body = self.reader.bytes(section, offset + size_of::<Head>() as u64, geometry::body_len(head))?;
        match geometry::decode(head, body, &mut self.shape) {
            Some(()) => Ok(&self.shape),
            None => Err(self.reader.container.damaged(section.start + offset, "a geometry does not decode")),
        }
    }

    pub fn attributes(&mut self, fid: u32) -> Result<Vec<Attribute>> {
        let VectorLayer { len, index, attributes: section, ref fields, .. } = *self.layer;
        let [start, end] = self.reader.record::<[U64; 2]>(index, 8 * (len + u64::from(fid)))?.map(U64::get);
        let decoded = attributes::decode(self.reader.bytes(section, start, end.wrapping_sub(start) as usize)?, fields);
        decoded.ok_or_else(|| self.reader.container.damaged(section.start + start, "attributes do not decode"))
    }
}

impl Drop for Features<'_> {
    fn drop(&mut self) {
        let work = &self.reader.container.work;
        work.rtree_nodes.fetch_add(self.nodes_read, Relaxed);
        work.geometries_read.fetch_add(self.geometries_read, Relaxed);
    }
}
