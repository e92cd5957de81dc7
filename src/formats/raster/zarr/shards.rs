//! A shard is one file with many chunks, and an index of where each of them lies.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::codecs::{Codecs, Elements};
use super::data_type::{DataType, Number};
use super::decoder::{Decoder, room};
use super::json::{Fault, Json, whole_numbers};
use crate::formats::cf::boxes::{self, Strides};
use crate::model::cells::CellType;
use crate::remote::Part;

pub(super) const SHARDING: &str = "sharding_indexed";
/// The index of so many takes 64 MiB.
const MAX_CHUNKS: u64 = 1 << 22;
/// Shards within shards.
const MAX_DEPTH: usize = 3;

pub(super) struct Sharding {
    /// How many chunks a shard has along each dimension.
    pub counts: Vec<u64>,
    pub chunks: Codecs,
    index: Codecs,
    is_index_first: bool,
    fill: Vec<u8>,
}

/// The offset and the length of each chunk of a shard.
pub(super) struct Index(Vec<[u64; 2]>);

impl Sharding {
    /// For shards with these `sides`, which lie within `depth` others.
    pub fn new(sides: &[u64], elements: &Elements, configuration: &Json, depth: usize) -> Result<Self, Fault> {
        if depth >= MAX_DEPTH {
            return Err(Fault::Unread(format!("sharding more than {MAX_DEPTH} deep")));
        }
        let divides = |inner: &Vec<u64>| {
            inner.len() == sides.len() && inner.iter().zip(sides).all(|(&inner, side)| side.is_multiple_of(inner))
        };
        let inner = whole_numbers(&configuration["chunk_shape"]).filter(divides);
        let inner = inner.ok_or(Fault::Malformed("chunk_shape"))?;
        let counts = Vec::from_iter(sides.iter().zip(&inner).map(|(side, inner)| side / inner));
        let count = boxes::product(counts.iter().copied());
        if count > MAX_CHUNKS {
            return Err(Fault::TooLarge(format!("a shard has {count} chunks, and the limit is {MAX_CHUNKS}")));
        }
        let entries = Elements { data_type: DataType::Number(Number::Cell(CellType::U64)), fill: Vec::new() };
        let index_sides = [&counts[..], &[2]].concat();
        let index = Codecs::of_version_3(index_sides, &entries, &configuration["index_codecs"], MAX_DEPTH)?;
        if !index.has_fixed_size || !index.order.is_sorted() {
            return Err(Fault::Unread("a shard's index that is compressed or transposed".into()));
        }
        let is_index_first = match configuration["index_location"].as_str() {
            Some("start") => true,
            Some("end") | None => false,
            Some(_) => return Err(Fault::Malformed("index_location")),
        };
        let chunks = Codecs::of_version_3(inner, elements, &configuration["codecs"], depth + 1)?;
        Ok(Self { counts, chunks, index, is_index_first, fill: elements.fill.clone() })
    }

    /// The size of a decoded index.
    pub fn index_bytes(&self) -> usize {
        self.index.bytes
    }

    /// The most bytes that a shard needs.
    pub fn most_stored(&self) -> u64 {
        boxes::product(self.counts.iter().copied()) * self.chunks.most_stored as u64 + self.index.most_stored as u64
    }

    /// Where in a shard its index is.
    pub fn index_part(&self) -> Part {
        let len = self.index.most_stored as u64;
        if self.is_index_first { Part::Range(0..len) } else { Part::Last(len) }
    }

    pub fn decode_index(&self, stored: &[u8]) -> Result<Index, String> {
        let mut entries = vec![[0u64; 2]; self.index.bytes / size_of::<[u64; 2]>()];
        let decoded = Decoder::default().fill(&self.index, stored, entries.as_mut_bytes(), 0..self.index.bytes);
        decoded.map(|()| Index(entries)).map_err(|cause| format!("in the shard's index, {cause}"))
    }

    /// The bytes of a shard that hold the chunk at this place in its array. `None` if the chunk is absent.
    pub fn find(&self, index: &Index, place: &[u64]) -> Result<Option<Range<u64>>, String> {
        let number = place.iter().zip(&self.counts).fold(0, |number, (index, count)| number * count + index % count);
        let [offset, len] = index.0[number as usize];
        match offset.checked_add(len) {
            _ if [offset, len] == [u64::MAX; 2] => Ok(None),
            Some(end) if (1..=self.chunks.most_stored as u64).contains(&len) => Ok(Some(offset..end)),
            _ => Err(format!("the shard's index gives a chunk {len} bytes from {offset}")),
        }
    }

    /// For a shard that other codecs wrap, so that no chunk of it can be read alone.
    pub fn decode_whole(&self, shard: &[u8], out: &mut [u8]) -> Result<(), String> {
        let bytes_at = |range: Range<u64>| shard.get(range.start as usize..range.end as usize);
        let cut_short = || "the shard is cut short".to_owned();
        let index = self.decode_index(bytes_at(self.index_part().within(shard.len() as u64)).ok_or_else(cut_short)?)?;
        let sides = Vec::from_iter(self.counts.iter().zip(&self.chunks.sides).map(|(count, side)| count * side));
        let strides = Strides::of(&boxes::whole(&sides));
        let (mut decoder, mut buffer) = (Decoder::default(), Vec::new());
        let chunk = room(&mut buffer, self.chunks.bytes);
        for place in boxes::places(&boxes::whole(&self.counts)) {
            match self.find(&index, &place)? {
                Some(range) => {
                    decoder.fill(&self.chunks, bytes_at(range).ok_or_else(cut_short)?, chunk, 0..self.chunks.bytes)?
                }
                None => chunk.chunks_exact_mut(self.fill.len()).for_each(|cell| cell.copy_from_slice(&self.fill)),
            }
            let (own, own_strides) = self.chunks.slab_at(&place);
            boxes::copy(&own, self.fill.len(), (chunk, &own_strides), (out, &strides));
        }
        Ok(())
    }
}
