//! Directly addressable codes (Brisaboa, Ladra and Navarro, 2013): small numbers take few bits, and any one is read without the others.

use super::RUN;
use super::bitmap::{Bitmap, BitmapWriter};
use super::packing::{Packer, SLACK, bit_length, unpack};
use crate::container::{Decoder, Extent, LayerDraft, Reader, SectionKind};
use crate::model::error::Result;
use crate::support::cpu::ones;
use crate::support::spool::{Scratch, Spool};

const MOST_TIERS: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct DacTier {
    pub width: u32,
    chunks: Extent,
    /// Which numbers go on in the next tier. The last tier has none.
    continues: Option<Bitmap>,
}

impl DacTier {
    #[inline(always)]
    fn chunks(&self, reader: &mut Reader, start: u64, count: usize, out: &mut [u64; RUN]) -> Result<()> {
        let bit = start.saturating_mul(self.width.into());
        let width = self.width as usize;
        let skipped = (bit % 8) as usize;
        // Reading a whole run, wanted or not, makes a loop with no checks and no branches.
        const WHOLE_RUN_BYTES: usize = 64;
        if width <= 24 && count > 4 && self.chunks.holds(bit / 8, WHOLE_RUN_BYTES as u64) {
            let bytes: &[u8; WHOLE_RUN_BYTES] = reader.record(self.chunks, bit / 8)?;
            for (index, chunk) in out.iter_mut().enumerate() {
                *chunk = unpack(bytes, skipped + index * width, self.width);
            }
            return Ok(());
        }
        let bytes = reader.bytes(self.chunks, bit / 8, (skipped + count * width) / 8 + SLACK)?;
        for (index, chunk) in out[..count].iter_mut().enumerate() {
            *chunk = unpack(bytes, skipped + index * width, self.width);
        }
        Ok(())
    }
}

/// Each number is cut into chunks, lowest first, over at most three tiers. A run of neighbours costs one
/// rank for each further tier that any of them reaches.
#[derive(Clone, Debug)]
pub(crate) struct Dac {
    pub len: u64,
    pub tiers: Vec<DacTier>,
}

impl Dac {
    pub fn decode(fields: &mut Decoder) -> Option<Self> {
        let len = fields.u64()?;
        let count = usize::from(fields.u8()?);
        let tier = |index| {
            let width = fields.u8()?.into();
            let chunks = fields.place()?;
            let continues = if index + 1 < count { Some(Bitmap::decode(fields)?) } else { None };
            Some(DacTier { width, chunks, continues })
        };
        let tiers: Vec<_> = (0..count).map(tier).collect::<Option<_>>()?;
        let is_legal = (1..=MOST_TIERS).contains(&count)
            && tiers.iter().map(|tier| tier.width).sum::<u32>() <= 64
            && tiers[1..].iter().all(|tier| tier.width > 0);
        is_legal.then_some(Self { len, tiers })
    }

    pub fn bytes(&self) -> u64 {
        self.tiers.iter().map(|tier| tier.chunks.len + tier.continues.map_or(0, |bitmap| bitmap.bytes())).sum()
    }

    /// Where the array starts in the file.
    pub fn start(&self) -> u64 {
        self.tiers[0].chunks.start
    }

    #[inline(always)]
    pub fn get(&self, reader: &mut Reader, index: u64) -> Result<u64> {
        let mut out = [0; RUN];
        self.run(reader, index, 1, &mut out)?;
        Ok(out[0])
    }

    /// Reads `count` numbers from `start` into the front of `out`, whose rest is then undefined.
    #[inline(always)]
    pub fn run(&self, reader: &mut Reader, mut start: u64, mut count: usize, out: &mut [u64; RUN]) -> Result<()> {
        self.tiers[0].chunks(reader, start, count, out)?;
        let mut owners: [u8; RUN] = std::array::from_fn(|index| index as u8);
        let mut shift = 0;
        for pair in self.tiers.windows(2) {
            let Some(continues) = &pair[0].continues else { break };
            let going_on = continues.bits(reader, start, count)?;
            if going_on == 0 {
                break;
            }
            start = continues.rank(reader, start)?;
            count = going_on.count_ones() as usize;
            shift += pair[0].width;
            let mut chunks = [0; RUN];
            pair[1].chunks(reader, start, count, &mut chunks)?;
            for (index, position) in ones(going_on).enumerate() {
                let owner = owners[position % RUN];
                owners[index % RUN] = owner;
                out[usize::from(owner) % RUN] |= chunks[index % RUN] << shift;
            }
        }
        Ok(())
    }

    /// Checks that each tier has a chunk for every number that reaches it.
    pub fn verify(&self, reader: &mut Reader, expected_len: u64) -> Result<()> {
        let mut len = self.len;
        let mut holds = self.len == expected_len;
        for tier in &self.tiers {
            holds &= len.saturating_mul(tier.width.into()).div_ceil(8) + SLACK as u64 == tier.chunks.len;
            if let Some(continues) = &tier.continues {
                holds &= continues.len == len;
                len = continues.verify(reader)?;
            }
        }
        if holds { Ok(()) } else { Err(reader.container.damaged(self.start(), "a DAC has the wrong length")) }
    }
}

pub(crate) struct DacWriter {
    values: Spool,
    /// How many values have each bit length.
    lengths: [u64; 65],
}

struct TierWriter {
    width: u32,
    packer: Packer,
    chunks: Spool,
    continues: BitmapWriter,
}

impl DacWriter {
    pub fn new(scratch: &Scratch) -> Self {
        Self { values: scratch.spool(), lengths: [0; 65] }
    }

    #[inline]
    pub fn push(&mut self, value: u64) -> Result<()> {
        self.lengths[bit_length(value) as usize] += 1;
        self.values.write(&value.to_le_bytes())
    }

    pub fn replay(&self, mut sink: impl FnMut(u64) -> Result<()>) -> Result<()> {
        self.values.replay(|chunk| chunk.as_chunks().0.iter().try_for_each(|word| sink(u64::from_le_bytes(*word))))
    }

    pub fn finish(self, draft: &mut LayerDraft, kind: SectionKind) -> Result<()> {
        let widths = smallest_widths(&self.lengths);
        let scratch = &draft.scratch;
        let new_tier = |&width| TierWriter {
            width,
            packer: Packer::default(),
            chunks: scratch.spool(),
            continues: BitmapWriter::new(scratch),
        };
        let mut tiers: Vec<_> = widths.iter().map(new_tier).collect();
        self.replay(|mut value| {
            for TierWriter { width, packer, chunks, continues } in &mut tiers {
                if let Some(word) = packer.push(value, *width) {
                    chunks.write(&word)?;
                }
                value = value.checked_shr(*width).unwrap_or(0);
                continues.push(value != 0)?;
                if value == 0 {
                    break;
                }
            }
            Ok(())
        })?;
        draft.descriptor.u64(self.lengths.iter().sum());
        draft.descriptor.u8(widths.len() as u8);
        for (index, TierWriter { width, packer, mut chunks, continues }) in tiers.into_iter().enumerate() {
            chunks.write(&packer.finish())?;
            chunks.write(&[0; SLACK])?;
            draft.descriptor.u8(width as u8);
            draft.place(kind, &chunks)?;
            if index + 1 < widths.len() {
                continues.finish(draft, kind, kind)?;
            }
        }
        Ok(())
    }
}

/// The tier widths that cost least, given how many values have each bit length.
fn smallest_widths(lengths: &[u64; 65]) -> Vec<u32> {
    // Costs are in sixteenths of a bit, since a continuation bit with its rank takes 17.
    const CONTINUATION: u64 = 17;
    // A number that goes on costs a rank to read, which is worth a few bits to avoid.
    const DETOUR: u64 = 16 * 6;
    const TIER: u64 = 16 * 8 * 160;
    let longest = lengths.iter().rposition(|&count| count > 0).unwrap_or(0);
    let longer: Vec<u64> = (0..=longest).map(|bits| lengths[bits + 1..].iter().sum()).collect();
    let total: u64 = lengths.iter().sum();
    let cost = |ends: &Vec<usize>| {
        let mut cost = 0;
        let mut reaching = total;
        let mut start = 0;
        for &end in ends {
            cost += TIER + reaching * (16 * (end - start) as u64 + if end < longest { CONTINUATION } else { 0 });
            reaching = longer[end];
            start = end;
            cost += reaching * DETOUR;
        }
        cost
    };
    let two = (0..longest).map(|first| vec![first, longest]);
    let three = (0..longest).flat_map(|first| (first + 1..longest).map(move |second| vec![first, second, longest]));
    let ends = std::iter::once(vec![longest]).chain(two).chain(three).min_by_key(cost).unwrap_or_default();
    let starts = std::iter::once(&0).chain(&ends);
    ends.iter().zip(starts).map(|(end, start)| (end - start) as u32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::container::with_test_layer;

    fn skewed(len: u64, most_bits: u64) -> Vec<u64> {
        let value = |at: u64| {
            let hash = (at + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let bits = most_bits >> [0, 2, 2, 2, 4, 4, 4, 4, 4, 4, 4][(hash >> 40) as usize % 11];
            hash.checked_shr(64 - bits as u32).unwrap_or(0)
        };
        (0..len).map(value).collect()
    }

    #[test]
    fn runs_equal_the_values_written() {
        let cases = [skewed(0, 8), skewed(1, 64), skewed(40, 0), skewed(33, 9), skewed(3000, 12), skewed(3000, 64)];
        let container = with_test_layer(|draft| {
            for values in &cases {
                let mut writer = DacWriter::new(&draft.scratch);
                values.iter().for_each(|&value| writer.push(value).unwrap());
                writer.finish(draft, SectionKind::DACS).unwrap();
            }
        });
        let mut fields = container.directory.layers[0].decoder();
        let mut reader = container.reader();
        let mut deepest = 0;
        for values in &cases {
            let dac = Dac::decode(&mut fields).unwrap();
            dac.verify(&mut reader, values.len() as u64).unwrap();
            deepest = deepest.max(dac.tiers.len());
            for start in 0..values.len() {
                let count = (values.len() - start).min(start % RUN + 1);
                let mut out = [0; RUN];
                dac.run(&mut reader, start as u64, count, &mut out).unwrap();
                assert_eq!(out[..count], values[start..][..count]);
            }
        }
        assert_eq!(deepest, MOST_TIERS);
    }

    #[test]
    fn a_rare_long_value_gets_a_tier_of_its_own() {
        let mut lengths = [0; 65];
        lengths[3] = 100_000;
        lengths[40] = 10;
        assert_eq!(smallest_widths(&lengths), [3, 37]);
    }
}
