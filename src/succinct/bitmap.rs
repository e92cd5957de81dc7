//! A bitmap with constant-time rank, from a directory of two levels as in Jacobson's.

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::container::{Decoder, Extent, LayerDraft, Reader, SectionKind};
use crate::model::error::Result;
use crate::support::spool::{Scratch, Spool};

const BLOCK_BITS: u64 = 512;
const BLOCKS_PER_ENTRY: u64 = 4;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct RankEntry {
    ones_before: U64,
    /// For each block, the ones between the entry's first bit and the block.
    ones_within: [U16; BLOCKS_PER_ENTRY as usize],
}

/// Bits in 512-bit blocks, with a 16-byte directory entry for every four blocks: 6.25% on top.
/// A rank reads one entry and one block, so it costs two cache misses at most.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bitmap {
    pub len: u64,
    words: Extent,
    ranks: Extent,
}

impl Bitmap {
    pub fn decode(fields: &mut Decoder) -> Option<Self> {
        let bitmap = Self { len: fields.u64()?, words: fields.place()?, ranks: fields.place()? };
        (bitmap.len / 8 < bitmap.words.len).then_some(bitmap)
    }

    pub fn bytes(&self) -> u64 {
        self.words.len + self.ranks.len
    }

    /// `count` bits from `start`, 16 at most.
    #[inline(always)]
    pub fn bits(&self, reader: &mut Reader, start: u64, count: usize) -> Result<u16> {
        let word = u32::from_le_bytes(*reader.record::<[u8; 4]>(self.words, start / 8)?);
        Ok((word >> (start % 8) & ((1 << count) - 1)) as u16)
    }

    /// The number of ones before `position`, which may equal the length.
    #[inline(always)]
    pub fn rank(&self, reader: &mut Reader, position: u64) -> Result<u64> {
        let block = position / BLOCK_BITS;
        let within = (position % BLOCK_BITS) as usize;
        let entry: &RankEntry = reader.record(self.ranks, block / BLOCKS_PER_ENTRY * size_of::<RankEntry>() as u64)?;
        let before = entry.ones_before.get();
        let mut ones = u32::from(entry.ones_within[(block % BLOCKS_PER_ENTRY) as usize].get());
        let words: &[U64; 8] = reader.record(self.words, block * (BLOCK_BITS / 8))?;
        // Counting all eight words beats a loop whose length the processor cannot predict.
        let mut running = [0; 8];
        for index in 1..8 {
            running[index] = running[index - 1] + words[index - 1].get().count_ones();
        }
        ones += running[within / 64] + (words[within / 64].get() & ((1 << (within % 64)) - 1)).count_ones();
        Ok(before.wrapping_add(ones.into()))
    }

    /// Checks the directory against the bits, and returns the number of ones.
    pub fn verify(&self, reader: &mut Reader) -> Result<u64> {
        let mut ones = 0;
        for block in 0..=self.len / BLOCK_BITS {
            if self.rank(reader, block * BLOCK_BITS)? != ones {
                return Err(reader.container.damaged(self.ranks.start, "a rank entry differs from its bitmap"));
            }
            let words: &[U64; 8] = reader.record(self.words, block * (BLOCK_BITS / 8))?;
            ones += words.iter().map(|word| u64::from(word.get().count_ones())).sum::<u64>();
        }
        self.rank(reader, self.len)
    }
}

pub(crate) struct BitmapWriter {
    len: u64,
    ones: u64,
    word: u64,
    entry: RankEntry,
    words: Spool,
    ranks: Spool,
}

impl BitmapWriter {
    pub fn new(scratch: &Scratch) -> Self {
        let entry = RankEntry::new_zeroed();
        Self { len: 0, ones: 0, word: 0, entry, words: scratch.spool(), ranks: scratch.spool() }
    }

    #[inline]
    pub fn push(&mut self, bit: bool) -> Result<()> {
        self.word |= u64::from(bit) << (self.len % 64);
        self.len += 1;
        if self.len.is_multiple_of(64) { self.end_word() } else { Ok(()) }
    }

    fn end_word(&mut self) -> Result<()> {
        self.ones += u64::from(self.word.count_ones());
        self.words.write(&std::mem::take(&mut self.word).to_le_bytes())?;
        let bits = self.words.len() * 8;
        if bits.is_multiple_of(BLOCK_BITS) {
            match bits / BLOCK_BITS % BLOCKS_PER_ENTRY {
                0 => {
                    self.ranks.write(self.entry.as_bytes())?;
                    self.entry = RankEntry { ones_before: self.ones.into(), ..RankEntry::new_zeroed() };
                }
                block => self.entry.ones_within[block as usize].set((self.ones - self.entry.ones_before.get()) as u16),
            }
        }
        Ok(())
    }

    pub fn finish(mut self, draft: &mut LayerDraft, words: SectionKind, ranks: SectionKind) -> Result<()> {
        // The block of the position after the last is whole, and a word of slack follows it.
        self.words.write(&self.word.to_le_bytes())?;
        let padded = (self.len / BLOCK_BITS + 1) * (BLOCK_BITS / 8) + 8;
        self.words.write(&[0; 64][..(padded - self.words.len()) as usize])?;
        self.ranks.write(self.entry.as_bytes())?;
        draft.descriptor.u64(self.len);
        draft.place(words, &self.words)?;
        draft.place(ranks, &self.ranks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::container::with_test_layer;

    #[test]
    fn rank_and_bits_equal_naive_counting_at_every_short_length() {
        let lengths = || (0..=130).chain([511, 512, 513, 2047, 2048, 2049, 4096, 7001]);
        let bit = |len: u64, at: u64| len.is_multiple_of(4) || (at * at + len).wrapping_mul(0x9e37_79b9) >> 13 & 1 == 1;
        let container = with_test_layer(|draft| {
            for len in lengths() {
                let mut writer = BitmapWriter::new(&draft.scratch);
                (0..len).for_each(|at| writer.push(bit(len, at)).unwrap());
                writer.finish(draft, SectionKind::BITMAP, SectionKind::RANK).unwrap();
            }
        });
        let mut fields = container.directory.layers[0].decoder();
        let mut reader = container.reader();
        for len in lengths() {
            let bitmap = Bitmap::decode(&mut fields).unwrap();
            let mut ones = 0;
            for at in 0..len {
                assert_eq!(bitmap.rank(&mut reader, at).unwrap(), ones);
                let count = (len - at).min(16);
                let expected = (0..count).map(|step| u16::from(bit(len, at + step)) << step).sum::<u16>();
                assert_eq!(bitmap.bits(&mut reader, at, count as usize).unwrap(), expected);
                ones += u64::from(bit(len, at));
            }
            assert_eq!(bitmap.verify(&mut reader).unwrap(), ones);
        }
    }
}
