//! The chunks of a NetCDF 4 variable: finding them, and undoing their filters.
//!
//! The crate's own reads walk the index again each time, and inflate and unshuffle at a fraction of this speed.

use std::cell::Cell;
use std::ops::Range;

use hdf5_reader::btree_v1::{BTreeV1Key, collect_btree_v1_leaves_storage};
use hdf5_reader::chunk_index::{self, ChunkEntry};
use hdf5_reader::filters::{FILTER_DEFLATE, FILTER_SHUFFLE};
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::ChunkIndexing;
use hdf5_reader::{FilterRegistry, extensible_array, fixed_array};

use super::super::blosc::Decompressors;
use super::super::damaged;
use super::super::shuffle::unshuffle;
use super::hdf5::Array;
use super::unreadable;
use crate::formats::cf::boxes::{self, Strides};
use crate::model::cells::Cells;
use crate::model::error::Result;
use crate::support::pipeline::{self, share_of_threads};

const FILTER_BLOSC: u16 = 32001;
const FILTER_ZSTD: u16 = 32015;
const MAX_CHUNK_BYTES: u64 = 256 << 20;
/// A thread takes at least this many decoded bytes at a time.
const JOB_BYTES: usize = 256 << 10;
/// The most decoded bytes that threads hold together.
const WAVE_BYTES: usize = 32 << 20;

/// Only decoders of chunks up to this size are kept.
const KEPT_BYTES: usize = 8 << 20;

thread_local! {
    /// Kept from one read to the next, since fresh memory is slow to touch.
    static IDLE: Cell<Option<Decoder>> = const { Cell::new(None) };
}

pub(super) struct Chunks {
    sides: Vec<u64>,
    /// How many chunks each dimension has.
    counts: Vec<u64>,
    /// The size of each once it is decoded.
    bytes: usize,
    /// Those that were written, by number.
    stored: Vec<Stored>,
    filters: Vec<FilterDescription>,
}

#[derive(Clone, Copy)]
struct Stored {
    number: u64,
    offset: u64,
    len: u64,
    /// A bit for each filter that this chunk did not pass through.
    skipped_filters: u32,
}

/// What one thread needs to decode chunks.
struct Decoder {
    decompressors: Decompressors,
    /// The filters take turns between the two.
    bytes: Buffer,
    spare: Buffer,
}

/// Bytes whose room is cleared only when it grows.
#[derive(Default)]
struct Buffer {
    room: Vec<u8>,
    len: usize,
}

impl Buffer {
    /// Makes it this long, to be written all over.
    fn room(&mut self, len: usize) -> &mut [u8] {
        if self.room.len() < len {
            self.room = vec![0; len];
        }
        self.len = len;
        &mut self.room[..len]
    }

    fn held(&self) -> &[u8] {
        &self.room[..self.len]
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(room: Vec<u8>) -> Self {
        Self { len: room.len(), room }
    }
}

impl Chunks {
    /// `address` is that of the index, if any chunk has been written.
    pub fn new(
        array: &Array,
        address: Option<u64>,
        index: Option<&ChunkIndexing>,
        filters: Vec<FilterDescription>,
    ) -> Result<Self> {
        let path = &array.file.bytes.path;
        let shape = array.dataset.shape();
        let narrow_sides = array.dataset.chunks().unwrap_or_default();
        if narrow_sides.len() != shape.len() || narrow_sides.contains(&0) || filters.len() > u32::BITS as usize {
            return Err(damaged(path, "a variable's chunks do not match its shape"));
        }
        let sides: Vec<u64> = narrow_sides.iter().map(|&side| side.into()).collect();
        let counts: Vec<u64> = shape.iter().zip(&sides).map(|(len, &side)| len.div_ceil(side)).collect();
        let bytes = boxes::product(sides.iter().copied()).saturating_mul(array.cell_type.bytes() as u64);
        if bytes > MAX_CHUNK_BYTES || boxes::product(counts.iter().copied()) == u64::MAX {
            return Err(unreadable(
                path,
                format!("resource limit: a chunk has {bytes} bytes, and may have {MAX_CHUNK_BYTES}"),
            ));
        }
        let mut chunks = Self { sides, counts, bytes: bytes as usize, stored: Vec::new(), filters };

        let Some(address) = address else { return Ok(chunks) };
        let base = array.file.hdf5.superblock().base_address;
        for entry in entries(array, address, index, &narrow_sides).map_err(|cause| unreadable(path, cause))? {
            let starts = entry.offsets.get(..shape.len()).unwrap_or_default();
            if starts.len() != shape.len() || starts.iter().zip(&chunks.sides).any(|(start, side)| start % side != 0) {
                return Err(damaged(path, "a chunk lies off its grid"));
            }
            // A variable that has shrunk leaves chunks behind.
            if starts.iter().zip(shape).all(|(start, len)| start < len) {
                let number = chunks.number(starts.iter().zip(&chunks.sides).map(|(start, side)| start / side));
                let len = if entry.size == 0 { bytes } else { entry.size };
                let offset = entry.address.saturating_add(base);
                chunks.stored.push(Stored { number, offset, len, skipped_filters: entry.filter_mask });
            }
        }
        chunks.stored.sort_unstable_by_key(|stored| stored.number);
        if chunks.stored.windows(2).any(|pair| pair[0].number == pair[1].number) {
            return Err(damaged(path, "two chunks have one place"));
        }
        Ok(chunks)
    }

    fn number(&self, place: impl Iterator<Item = u64>) -> u64 {
        place.zip(&self.counts).fold(0, |number, (index, count)| number * count + index)
    }

    /// The cells of a chunk, with any that pass the variable's end.
    fn slab_of(&self, stored: Stored) -> Vec<Range<u64>> {
        let place = boxes::place_of(stored.number, &boxes::whole(&self.counts));
        place.iter().zip(&self.sides).map(|(index, side)| index * side..(index + 1) * side).collect()
    }

    /// A slab in the file's byte order.
    pub fn read(&self, array: &Array, slab: &[Range<u64>]) -> Result<Cells> {
        let met: Vec<_> =
            slab.iter().zip(&self.sides).map(|(range, &side)| range.start / side..range.end.div_ceil(side)).collect();
        let find = |place: Vec<u64>| {
            let number = self.number(place.into_iter());
            self.stored.binary_search_by_key(&number, |stored| stored.number).ok().map(|at| self.stored[at])
        };
        let found: Vec<Stored> = boxes::places(&met).filter_map(find).collect();
        let mut cells = match found.len() as u64 == boxes::volume(&met) {
            true => Cells::zeroed(array.cell_type, boxes::volume(slab) as usize),
            false => array.filled(slab),
        };
        let strides = Strides::of(slab);
        let out = boxes::bytes_mut(&mut cells);
        let mut place = |stored: Stored, decoded: &[u8]| {
            let own = self.slab_of(stored);
            let part = boxes::intersection(&own, slab);
            boxes::copy(&part, array.cell_type.bytes(), (decoded, &Strides::of(&own)), (out, &strides));
        };

        let job_len = JOB_BYTES.div_ceil(self.bytes);
        let threads =
            if found.len() > job_len && !self.filters.is_empty() { share_of_threads(array.file.threads) } else { 1 };
        if threads == 1 {
            let mut decoder = IDLE.take().unwrap_or_else(Decoder::new);
            for &stored in &found {
                place(stored, decoder.decode(self, array, stored)?);
            }
            if self.bytes <= KEPT_BYTES {
                IDLE.set(Some(decoder));
            }
            return Ok(cells);
        }
        for wave in found.chunks((WAVE_BYTES / self.bytes).max(2)) {
            let new_worker = || {
                let mut decoder = Decoder::new();
                move |job: Range<usize>| {
                    let mut decoded = Vec::with_capacity(job.len() * self.bytes);
                    for &stored in &wave[job.clone()] {
                        decoded.extend_from_slice(decoder.decode(self, array, stored)?);
                    }
                    Ok((job, decoded))
                }
            };
            let consume = |(job, decoded): (Range<usize>, Vec<u8>)| {
                wave[job].iter().zip(decoded.chunks(self.bytes)).for_each(|(&stored, decoded)| place(stored, decoded));
                Ok(())
            };
            let jobs = (0..wave.len()).step_by(job_len).map(|start| start..wave.len().min(start + job_len));
            pipeline::run(threads, new_worker, consume, |submit| jobs.into_iter().try_for_each(submit))?;
        }
        Ok(cells)
    }
}

/// Walks the index, of whichever kind it is.
fn entries(
    array: &Array,
    address: u64,
    index: Option<&ChunkIndexing>,
    sides: &[u32],
) -> hdf5_reader::error::Result<Vec<ChunkEntry>> {
    let storage = array.file.hdf5.storage();
    let offsets = array.file.hdf5.superblock().offset_size;
    let lengths = array.file.hdf5.superblock().length_size;
    let shape = array.dataset.shape();
    let rank = shape.len() as u32;
    let limits = array.dataset.max_dims();
    // An index of fixed size has room for all that the variable may grow to.
    let room = limits.unwrap_or(shape);
    match index {
        None => {
            let leaves = collect_btree_v1_leaves_storage(storage, address, offsets, lengths, Some(rank), sides, None)?;
            let entry = |(key, address)| match key {
                BTreeV1Key::RawData { chunk_size, filter_mask, offsets } => {
                    Ok(ChunkEntry { address, size: chunk_size.into(), filter_mask, offsets })
                }
                BTreeV1Key::Group { .. } => Err(hdf5_reader::error::Error::InvalidData("a group among chunks".into())),
            };
            leaves.into_iter().map(entry).collect()
        }
        Some(&ChunkIndexing::SingleChunk { filtered_size, filters }) => {
            Ok(vec![chunk_index::single_chunk_entry(address, filtered_size, filters, shape.len())])
        }
        Some(ChunkIndexing::BTreeV2) => {
            chunk_index::collect_v2_chunk_entries_storage(storage, address, offsets, lengths, rank, sides, None)
        }
        Some(ChunkIndexing::Implicit) => chunk_index::collect_implicit_chunk_entries(
            address,
            room,
            sides,
            array.cell_type.bytes(),
            None,
            storage.len(),
        ),
        Some(ChunkIndexing::FixedArray { .. }) => fixed_array::collect_fixed_array_chunk_entries_storage(
            storage, address, offsets, lengths, room, sides, None,
        ),
        Some(ChunkIndexing::ExtensibleArray { .. }) => {
            extensible_array::collect_extensible_array_chunk_entries_storage(
                storage, address, offsets, lengths, shape, limits, sides, None,
            )
        }
    }
}

impl Decoder {
    fn new() -> Self {
        Self { decompressors: Decompressors::default(), bytes: Buffer::default(), spare: Buffer::default() }
    }

    fn decode(&mut self, chunks: &Chunks, array: &Array, stored: Stored) -> Result<&[u8]> {
        let file = &array.file.bytes;
        // Room for a checksum, or for what an earlier filter failed to shrink.
        let most = chunks.bytes + chunks.bytes / 4 + 1024;
        file.check(stored.offset, stored.len)?;
        if stored.len > 2 * most as u64 {
            return Err(damaged(&file.path, "a chunk is larger than its cells"));
        }
        file.read(stored.offset, self.bytes.room(stored.len as usize))?;
        for (index, filter) in chunks.filters.iter().enumerate().rev() {
            if stored.skipped_filters & (1 << index) == 0 {
                let undone = crate::formats::panics::contained(|| self.undo(filter, array.cell_type.bytes(), most));
                undone
                    .unwrap_or(Err("a chunk makes no sense".into()))
                    .map_err(|cause| unreadable(&file.path, cause))?;
                std::mem::swap(&mut self.bytes, &mut self.spare);
            }
        }
        if self.bytes.len != chunks.bytes {
            return Err(damaged(
                &file.path,
                format!("a chunk has {} bytes in place of {}", self.bytes.len, chunks.bytes),
            ));
        }
        Ok(self.bytes.held())
    }

    /// From `bytes` into `spare`.
    fn undo(&mut self, filter: &FilterDescription, cell_bytes: usize, most: usize) -> Result<(), String> {
        let (decompressors, bytes, spare) = (&mut self.decompressors, self.bytes.held(), &mut self.spare);
        match filter.id {
            FILTER_DEFLATE => spare.len = decompressors.zlib(bytes, spare.room(most))?,
            FILTER_SHUFFLE => unshuffle(cell_bytes, bytes, spare.room(bytes.len())),
            FILTER_BLOSC => spare.len = decompressors.blosc(bytes, spare.room(most), 0..most)?,
            FILTER_ZSTD => spare.len = decompressors.zstd(bytes, spare.room(most))?,
            _ => {
                let undone = FilterRegistry::new().apply_with_limit(filter, bytes, cell_bytes, Some(most));
                *spare = undone.map_err(|cause| cause.to_string())?.into();
            }
        }
        Ok(())
    }
}
