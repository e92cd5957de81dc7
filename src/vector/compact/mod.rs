//! The compact form of a vector layer, which loses no bit and is read in place.
//!
//! The R-tree is full but for the last node of each level, so its shape follows from the number of features. A single
//! point is kept only as its box in a leaf.

mod coding;
mod columns;
mod node;
mod shape;
#[cfg(test)]
mod tests;
mod write;

use std::ops::Range;

use zerocopy::little_endian::U64;

use self::columns::Columns;
pub(super) use self::shape::encode as encode_shape;
pub(super) use self::write::LayerWriter;
use super::layer::{Form, VectorLayer, decode_bounds, decode_fields, number_levels};
use super::rtree::{FANOUT, NodeId, RtreeNode};
use crate::container::{Decoder, Extent, Reader, SectionKind, take_varint};
use crate::model::error::Result;
use crate::model::limits::MAX_FEATURES;
use crate::model::shape::{Role, Shape};
use crate::succinct::packing::{SLACK, unpack};

pub(super) struct Sections {
    /// The features that have a geometry, which are the entries of the R-tree's leaves.
    entries: u64,
    /// The leaves come first and the root last, so that what every query needs lies next to the directory.
    pub nodes: Extent,
    node_records: Records,
    /// For each fid, a [`Location`].
    locations: Extent,
    location_bits: u32,
    shapes: Extent,
    pub columns: Columns,
}

/// Where a feature's geometry is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Location {
    Nowhere,
    /// A single point, at this position among the entries of all the leaves.
    Entry(u64),
    /// At this offset among the shapes.
    Record(u64),
}

impl Location {
    fn code(self, entries: u64) -> u64 {
        match self {
            Self::Nowhere => 0,
            Self::Entry(position) => 1 + position,
            Self::Record(offset) => 1 + entries + offset,
        }
    }

    #[inline]
    fn from_code(code: u64, entries: u64) -> Self {
        match code.checked_sub(1) {
            None => Self::Nowhere,
            Some(position) if position < entries => Self::Entry(position),
            Some(beyond) => Self::Record(beyond - entries),
        }
    }
}

/// A section of records, then a table of where each starts and the last ends. The table is also the records' slack.
struct Records {
    records: Extent,
    table: Extent,
}

impl Records {
    fn new(section: Extent, count: u64) -> Option<Self> {
        let table_bytes = (count + 1).checked_mul(8)?;
        let records = Extent { start: section.start, len: section.len.checked_sub(table_bytes)? };
        Some(Self { records, table: Extent { start: records.start + records.len, len: table_bytes } })
    }

    #[inline]
    fn locate(&self, reader: &mut Reader, index: u64) -> Result<Extent> {
        let [start, end] = reader.record::<[U64; 2]>(self.table, index.saturating_mul(8))?.map(U64::get);
        if start > end || end > self.records.len {
            return Err(reader.container.damaged(self.table.start + 8 * index, "a record lies outside its section"));
        }
        Ok(Extent { start: self.records.start + start, len: end - start })
    }
}

/// The number of nodes on each level, from the leaves up.
fn level_sizes(entries: u64) -> Vec<u32> {
    let mut sizes = Vec::new();
    let mut below = entries;
    while below > 1 || (below == 1 && sizes.is_empty()) {
        below = below.div_ceil(FANOUT as u64);
        sizes.push(below as u32);
    }
    sizes
}

pub(super) fn decode(descriptor: &mut Decoder) -> Option<VectorLayer> {
    let len = descriptor.u64().filter(|&len| len <= MAX_FEATURES)?;
    let bounds = decode_bounds(descriptor)?;
    let entries = descriptor.u64().filter(|&entries| entries <= len)?;
    let location_bits = descriptor.u8().map(u32::from).filter(|bits| (1..=u64::BITS).contains(bits))?;
    let fields = decode_fields(descriptor)?;
    let levels = number_levels(level_sizes(entries).into_iter().rev())?;
    let nodes = descriptor.section(SectionKind::NODES)?;
    let sections = Sections {
        entries,
        nodes,
        node_records: Records::new(nodes, levels.first().map_or(0, |leaves| leaves.end.into()))?,
        locations: descriptor.section(SectionKind::LOCATIONS)?,
        location_bits,
        shapes: descriptor.section(SectionKind::SHAPES)?,
        columns: Columns::new(descriptor.section(SectionKind::COLUMNS)?, len, fields.len())?,
    };
    let is_consistent = sections.locations.len == (len * u64::from(location_bits)).div_ceil(8) + SLACK as u64;
    is_consistent.then_some(VectorLayer { len, bounds, fields, levels, form: Form::Compact(sections) })
}

impl Sections {
    pub fn has_only_points(&self) -> bool {
        self.shapes.len == 0
    }

    /// `levels` are the layer's.
    pub fn read_node(&self, reader: &mut Reader, levels: &[Range<u32>], id: NodeId, out: &mut RtreeNode) -> Result<()> {
        let container = reader.container;
        let height = usize::from(id.height);
        let Some(level) = levels.get(height).filter(|level| level.contains(&id.index)) else {
            return Err(container.damaged(self.nodes.start, "an R-tree node is not on its level"));
        };
        let within_level = id.index - level.start;
        let nodes_below = levels[0].end - level.end;
        let record = self.node_records.locate(reader, (nodes_below + within_level).into())?;
        node::decode(with_slack(reader, record)?, out)
            .ok_or_else(|| container.damaged(record.start, "an R-tree node does not decode"))?;

        let first = u64::from(within_level) * FANOUT as u64;
        let (first_child, level_entries) = match height.checked_sub(1).map(|below| &levels[below]) {
            Some(children) => (children.start + first as u32, children.len() as u64),
            None => (0, self.entries),
        };
        out.first_child = first_child.into();
        out.height = id.height.into();
        out.set_count((level_entries - first).min(FANOUT as u64) as usize);
        Ok(())
    }

    #[inline]
    fn location(&self, reader: &mut Reader, fid: u32) -> Result<Location> {
        let bit = u64::from(fid) * u64::from(self.location_bits);
        let code = unpack(reader.bytes(self.locations, bit / 8, SLACK)?, (bit % 8) as usize, self.location_bits);
        Ok(Location::from_code(code, self.entries))
    }

    pub fn has_geometry(&self, reader: &mut Reader, fid: u32) -> Result<bool> {
        Ok(self.location(reader, fid)? != Location::Nowhere)
    }

    pub fn read_shape(&self, reader: &mut Reader, fid: u32, out: &mut Shape) -> Result<()> {
        let container = reader.container;
        let damaged = |start| container.damaged(start, "a geometry does not decode");
        match self.location(reader, fid)? {
            Location::Nowhere => out.clear(),
            Location::Entry(position) => {
                let leaf = self.node_records.locate(reader, position / FANOUT as u64)?;
                let point = node::decode_corner(with_slack(reader, leaf)?, position as usize % FANOUT);
                out.clear();
                out.push(Role::Points, [point.ok_or_else(|| damaged(leaf.start))?]);
            }
            Location::Record(offset) => {
                let mut front = reader.bytes(self.shapes, offset, SLACK)?;
                let start = self.shapes.start + offset;
                let len = take_varint(&mut front).filter(|&len| len < self.shapes.len).ok_or_else(|| damaged(start))?;
                let length_bytes = (SLACK - front.len()) as u64;
                let record = reader.bytes(self.shapes, offset + length_bytes, len as usize + SLACK)?;
                shape::decode(record, SLACK, out).ok_or_else(|| damaged(start))?;
            }
        }
        Ok(())
    }
}

/// One of [`Records`], and the bytes after it that wide loads may touch.
#[inline]
fn with_slack<'r>(reader: &'r mut Reader, record: Extent) -> Result<&'r [u8]> {
    let padded = Extent { len: record.len + SLACK as u64, ..record };
    reader.bytes(padded, 0, padded.len as usize)
}
