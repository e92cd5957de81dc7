//! The paper's heuristic: frequent 2 x 2 blocks of the last level are stored once and referred to by a code.

use std::collections::HashMap;

use crate::container::{LayerDraft, SectionKind};
use crate::model::error::Result;
use crate::succinct::packing::bit_length;
use crate::succinct::{BitmapWriter, DacWriter};
use crate::support::spool::Scratch;

/// Bounds memory. Blocks first seen after this many others count as unique, and stay out of the vocabulary.
const MOST_TRACKED: usize = 900_000;

type Block = [u64; 4];

pub(super) struct VocabularyWriter {
    is_coded: BitmapWriter,
    codes: DacWriter,
    words: DacWriter,
}

impl VocabularyWriter {
    pub fn finish(self, draft: &mut LayerDraft) -> Result<()> {
        self.is_coded.finish(draft, SectionKind::BITMAP, SectionKind::RANK)?;
        self.codes.finish(draft, SectionKind::DACS)?;
        self.words.finish(draft, SectionKind::DACS)
    }
}

/// Takes the blocks that pay for their word out of `values`, the last level's Lmax.
pub(super) fn extract(values: &mut DacWriter, scratch: &Scratch) -> Result<VocabularyWriter> {
    let words = choose_words(values)?;
    let mut out = VocabularyWriter {
        is_coded: BitmapWriter::new(scratch),
        codes: DacWriter::new(scratch),
        words: DacWriter::new(scratch),
    };
    words.as_flattened().iter().try_for_each(|&value| out.words.push(value))?;
    let codes: HashMap<Block, u64> = words.into_iter().zip(0..).collect();
    let all = std::mem::replace(values, DacWriter::new(scratch));
    each_block(&all, |block| {
        let code = codes.get(&block);
        out.is_coded.push(code.is_some())?;
        match code {
            Some(&code) => out.codes.push(code),
            None => block.into_iter().try_for_each(|value| values.push(value)),
        }
    })?;
    Ok(out)
}

/// A block of n cells seen f times is a word when `f * Hs + n * w < f * n * Hv`, where Hs and Hv are the
/// entropies of blocks and of values, and w is a value's width. The most frequent get the shortest codes.
fn choose_words(values: &DacWriter) -> Result<Vec<Block>> {
    let mut blocks = Frequencies::default();
    let mut singles = Frequencies::default();
    let mut all_bits = 0;
    each_block(values, |block| {
        blocks.add(block);
        for value in block {
            singles.add(value);
            all_bits |= value;
        }
        Ok(())
    })?;
    let saving = 4.0 * singles.entropy() - blocks.entropy();
    let word_bits = 4.0 * f64::from(bit_length(all_bits));
    let mut words: Vec<_> = blocks.counts.into_iter().filter(|&(_, seen)| word_bits < seen as f64 * saving).collect();
    words.sort_unstable_by_key(|&(block, seen)| (std::cmp::Reverse(seen), block));
    Ok(words.into_iter().map(|(block, _)| block).collect())
}

fn each_block(values: &DacWriter, mut visit: impl FnMut(Block) -> Result<()>) -> Result<()> {
    let mut block = [0; 4];
    let mut filled = 0;
    values.replay(|value| {
        block[filled] = value;
        filled = (filled + 1) % 4;
        if filled == 0 { visit(block) } else { Ok(()) }
    })
}

#[derive(Default)]
struct Frequencies<T> {
    counts: HashMap<T, u64>,
    total: u64,
}

impl<T: std::hash::Hash + Eq> Frequencies<T> {
    fn add(&mut self, item: T) {
        self.total += 1;
        if let Some(count) = self.counts.get_mut(&item) {
            *count += 1;
        } else if self.counts.len() < MOST_TRACKED {
            self.counts.insert(item, 1);
        }
    }

    /// In bits an item.
    fn entropy(&self) -> f64 {
        // Sorted, so that the sum's rounding does not depend on the map's order.
        let mut counts: Vec<u64> = self.counts.values().copied().collect();
        counts.sort_unstable();
        let total = self.total.max(1) as f64;
        total.log2() - counts.iter().map(|&count| count as f64 * (count as f64).log2()).sum::<f64>() / total
    }
}
