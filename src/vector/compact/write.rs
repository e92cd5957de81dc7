//! Gathers a layer's encoded features, and writes its sections. Each feature's box and place stay in memory.

use super::columns::ColumnWriter;
use super::{Location, SLACK, level_sizes, node};
use crate::container::{ContainerWriter, LayerKind, SectionKind};
use crate::model::attribute::Field;
use crate::model::error::Result;
use crate::model::grid::{Bounds, NO_BOUNDS};
use crate::model::monitor::Monitor;
use crate::succinct::packing::{bit_length, pack};
use crate::support::spool::{Scratch, Spool};
use crate::vector::layer::encode_fields;
use crate::vector::pack::leaf_order;
use crate::vector::rtree::{Entry, FANOUT};

/// Geometry is read back in another order, which costs a system call for each record beyond these.
const RECORD_BYTES_IN_MEMORY: usize = 32 << 20;
const FEATURES_PER_REPORT: usize = 4096;

pub(in crate::vector) struct LayerWriter {
    boxes: Vec<Bounds>,
    records: RecordSpool,
    columns: ColumnWriter,
}

/// Geometry records by fid.
struct RecordSpool {
    /// One more than there are features.
    starts: Vec<u64>,
    first: Vec<u8>,
    later: Spool,
}

impl RecordSpool {
    fn push(&mut self, record: &[u8]) -> Result<()> {
        if self.later.len() == 0 && self.first.len() + record.len() <= RECORD_BYTES_IN_MEMORY {
            self.first.extend(record);
        } else {
            self.later.write(record)?;
        }
        self.starts.push(self.first.len() as u64 + self.later.len());
        Ok(())
    }

    fn get<'a>(&'a self, fid: u32, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        // A layer of points is spared a cache miss for each.
        if self.first.is_empty() && self.later.len() == 0 {
            return Ok(&[]);
        }
        let start = self.starts[fid as usize];
        let end = self.starts[fid as usize + 1];
        if end <= self.first.len() as u64 {
            return Ok(&self.first[start as usize..end as usize]);
        }
        self.later.read(start - self.first.len() as u64, (end - start) as usize, buffer)?;
        Ok(buffer)
    }
}

impl LayerWriter {
    pub fn new(scratch: &Scratch) -> Self {
        let records = RecordSpool { starts: vec![0], first: Vec::new(), later: scratch.spool() };
        Self { boxes: Vec::new(), records, columns: ColumnWriter::new(scratch.spool()) }
    }

    /// The number of features so far.
    pub fn len(&self) -> usize {
        self.boxes.len()
    }

    /// Takes the next feature: its box, which is empty if it has no geometry, its shape's record and its attributes.
    pub fn push(&mut self, bounds: Bounds, record: &[u8], row: &[u8]) -> Result<()> {
        self.boxes.push(bounds);
        self.records.push(record)?;
        self.columns.push(row)
    }

    /// Returns the layer's box.
    pub fn finish(
        self,
        name: &str,
        fields: &[Field],
        writer: &mut ContainerWriter,
        monitor: &Monitor,
    ) -> Result<Bounds> {
        let Self { mut boxes, mut records, columns } = self;
        boxes.shrink_to_fit();
        records.starts.shrink_to_fit();
        writer.start_section(SectionKind::COLUMNS);
        columns.finish(fields.len())?.replay(|chunk| writer.write(chunk))?;

        let fids = leaf_order(&boxes);
        let task = format!("indexing {name}");
        let progress = |done: usize| monitor.progress(&task, done as u64, Some(fids.len() as u64));
        let locations = write_shapes(records, &fids, writer, progress)?;
        let location_bits = write_locations(locations, writer)?;
        let bounds = write_nodes(&fids, &boxes, writer)?;

        let mut draft = writer.draft();
        draft.descriptor.u64(boxes.len() as u64);
        for side in bounds {
            draft.descriptor.f64(side);
        }
        draft.descriptor.u64(fids.len() as u64);
        draft.descriptor.u8(location_bits as u8);
        encode_fields(&mut draft.descriptor, fields);
        writer.finish_layer(name, LayerKind::COMPACT_VECTOR, draft)?;
        Ok(bounds)
    }
}

/// Copies the records in the order of the R-tree's leaves, and returns the code of each feature's location.
fn write_shapes(
    records: RecordSpool,
    fids: &[u32],
    writer: &mut ContainerWriter,
    progress: impl Fn(usize) -> Result<()>,
) -> Result<Vec<u64>> {
    writer.start_section(SectionKind::SHAPES);
    let entries = fids.len() as u64;
    let mut locations = vec![Location::Nowhere.code(entries); records.starts.len() - 1];
    let mut buffer = Vec::new();
    let mut written = 0;
    for (position, &fid) in fids.iter().enumerate() {
        let record = records.get(fid, &mut buffer)?;
        let location = if record.is_empty() { Location::Entry(position as u64) } else { Location::Record(written) };
        locations[fid as usize] = location.code(entries);
        writer.write(record)?;
        written += record.len() as u64;
        let done = position + 1;
        if done.is_multiple_of(FEATURES_PER_REPORT) || done == fids.len() {
            progress(done)?;
        }
    }
    if written > 0 {
        writer.write(&[0; SLACK])?;
    }
    Ok(locations)
}

/// Returns the bits that each takes.
fn write_locations(locations: Vec<u64>, writer: &mut ContainerWriter) -> Result<u32> {
    /// A multiple of 8, so that each chunk packs to whole bytes.
    const CHUNK: usize = 4096;
    writer.start_section(SectionKind::LOCATIONS);
    let bits = bit_length(locations.iter().copied().fold(1, u64::max));
    let mut packed = Vec::new();
    for chunk in locations.chunks(CHUNK) {
        packed.clear();
        pack(&mut packed, chunk.iter().copied(), bits);
        writer.write(&packed)?;
    }
    writer.write(&[0; SLACK])?;
    Ok(bits)
}

/// Writes the R-tree from the leaves up, and returns its box.
fn write_nodes(fids: &[u32], boxes: &[Bounds], writer: &mut ContainerWriter) -> Result<Bounds> {
    writer.start_section(SectionKind::NODES);
    let mut starts = vec![0u64];
    let mut record = Vec::new();
    let mut write_node = |entries: &[Entry]| {
        record.clear();
        node::encode(entries, &mut record);
        starts.push(starts[starts.len() - 1] + record.len() as u64);
        writer.write(&record).map(|()| Entry::around(entries.iter().copied()))
    };

    let mut level = Vec::new();
    let mut entries = Vec::new();
    for leaf in fids.chunks(FANOUT) {
        entries.clear();
        entries.extend(leaf.iter().map(|&fid| Entry { bounds: boxes[fid as usize], fid }));
        level.push(write_node(&entries)?);
    }
    for _ in 1..level_sizes(fids.len() as u64).len() {
        level = level.chunks(FANOUT).map(&mut write_node).collect::<Result<_>>()?;
    }
    for start in starts {
        writer.write(&start.to_le_bytes())?;
    }
    Ok(level.first().map_or(NO_BOUNDS, |root| root.bounds))
}
