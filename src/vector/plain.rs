//! Reads the vector layers of format version 1, whose nodes and coordinates lie in the file as they do in memory.

use zerocopy::FromBytes;
use zerocopy::little_endian::{F64, U32, U64};

use super::attributes::Tagged;
use super::layer::{Form, VectorLayer, decode_bounds, decode_fields, number_levels};
use super::rtree::{NodeId, RtreeNode};
use crate::container::{Decoder, Extent, PAGE, Reader, SectionKind};
use crate::model::attribute::{Attribute, Field};
use crate::model::error::Result;
use crate::model::limits::MAX_FEATURES;
use crate::model::shape::{Grouping, Role, Shape};

const NODE_BYTES: usize = size_of::<RtreeNode>();
const NODES_PER_PAGE: u64 = PAGE / NODE_BYTES as u64;
const MOST_LEVELS: usize = 32;
/// The geometry offset of a feature that has none.
const NO_GEOMETRY: u64 = u64::MAX;

pub(super) struct Sections {
    rtree: Extent,
    /// Each feature's geometry offset, then each one's attribute offset, then the end of the last.
    index: Extent,
    geometry: Extent,
    attributes: Extent,
}

pub(super) fn decode(descriptor: &mut Decoder) -> Option<VectorLayer> {
    let len = descriptor.u64()?;
    let bounds = decode_bounds(descriptor)?;
    let levels = number_levels(descriptor.list(Decoder::u32)?)?;
    let fields = decode_fields(descriptor)?;
    let sections = Sections {
        rtree: descriptor.section(SectionKind::RTREE)?,
        index: descriptor.section(SectionKind::FEATURE_INDEX)?,
        geometry: descriptor.section(SectionKind::GEOMETRY)?,
        attributes: descriptor.section(SectionKind::ATTRIBUTES)?,
    };
    let nodes = levels.first().map_or(0, |leaves| leaves.end);
    let is_consistent = len <= MAX_FEATURES
        && sections.index.len == 16 * len + 8
        && levels.len() <= MOST_LEVELS
        && levels.last().is_none_or(|root| *root == (0..1))
        && sections.rtree.len == node_offset(nodes);
    is_consistent.then_some(VectorLayer { len, bounds, fields, levels, form: Form::Plain(sections) })
}

#[inline]
fn node_offset(index: u32) -> u64 {
    let index = u64::from(index);
    index / NODES_PER_PAGE * PAGE + index % NODES_PER_PAGE * NODE_BYTES as u64
}

impl Sections {
    #[inline]
    pub fn node<'r>(&self, reader: &'r mut Reader, id: NodeId) -> Result<&'r RtreeNode> {
        reader.record(self.rtree, node_offset(id.index))
    }

    /// Where in the file a node is, or else the first.
    pub fn node_start(&self, index: u32) -> u64 {
        let offset = node_offset(index);
        self.rtree.start + if offset < self.rtree.len { offset } else { 0 }
    }

    #[inline]
    pub fn prefetch(&self, reader: &Reader, id: NodeId) {
        reader.prefetch::<{ NODE_BYTES + 63 }>(self.rtree.start + node_offset(id.index));
    }

    #[inline]
    fn geometry_offset(&self, reader: &mut Reader, fid: u32) -> Result<u64> {
        Ok(reader.record::<U64>(self.index, 8 * u64::from(fid))?.get())
    }

    pub fn has_geometry(&self, reader: &mut Reader, fid: u32) -> Result<bool> {
        Ok(self.geometry_offset(reader, fid)? != NO_GEOMETRY)
    }

    pub fn read_shape(&self, reader: &mut Reader, fid: u32, shape: &mut Shape) -> Result<()> {
        shape.clear();
        let offset = self.geometry_offset(reader, fid)?;
        if offset == NO_GEOMETRY {
            return Ok(());
        }
        let [head, vertices] = reader.record::<[U32; 2]>(self.geometry, offset)?.map(|word| word.get() as usize);
        let body = reader.bytes(self.geometry, offset + 8, head / 4 * 4 + vertices * 16)?;
        decode_shape(head, body, shape)
            .ok_or_else(|| reader.container.damaged(self.geometry.start + offset, "a geometry does not decode"))
    }

    pub fn attributes(&self, reader: &mut Reader, layer: &VectorLayer, fid: u32) -> Result<Vec<Attribute>> {
        let [start, end] = reader.record::<[U64; 2]>(self.index, 8 * (layer.len + u64::from(fid)))?.map(U64::get);
        let record = reader.bytes(self.attributes, start, end.wrapping_sub(start) as usize)?;
        decode_attributes(record, &layer.fields)
            .ok_or_else(|| reader.container.damaged(self.attributes.start + start, "attributes do not decode"))
    }
}

/// `head` is four times the number of paths, plus the grouping.
fn decode_shape(head: usize, body: &[u8], shape: &mut Shape) -> Option<()> {
    shape.grouping = *[Grouping::Single, Grouping::Multi, Grouping::Collection].get(head % 4)?;
    let (paths, vertices) = <[U32]>::ref_from_prefix_with_elems(body, head / 4).ok()?;
    let mut total = 0;
    for path in paths {
        let role = Role::ALL[path.get() as usize % 4];
        let len = Some(path.get() as usize / 4).filter(|&len| len > 0)?;
        shape.paths.push((role, len));
        total += len;
    }
    let vertices = <[[F64; 2]]>::ref_from_bytes(vertices).ok()?;
    shape.vertices.extend(vertices.iter().map(|[x, y]| [x.get(), y.get()]));
    (total == vertices.len()).then_some(())
}

fn decode_attributes(mut record: &[u8], fields: &[Field]) -> Option<Vec<Attribute>> {
    fields.iter().map(|field| Some(Tagged::take(&mut record)?.attribute()?.conform(field.field_type))).collect()
}
