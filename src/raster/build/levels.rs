//! Turns lists of nodes into the arrays of each level.

use zerocopy::{FromZeros, IntoBytes};

use super::nodes::{BRANCH, PARTIAL, PRESENT};
use super::vocabulary;
use crate::container::{LayerDraft, SectionKind, take_varint};
use crate::model::error::Result;
use crate::raster::levels::has_totals;
use crate::raster::tree::LeafGroup;
use crate::succinct::{BitmapWriter, DacWriter, RUN};
use crate::support::spool::{Scratch, Spool};

struct LevelWriter {
    shift: u32,
    fanout: usize,
    branch: BitmapWriter,
    present: BitmapWriter,
    partial: BitmapWriter,
    max: DacWriter,
    min: DacWriter,
    counts: DacWriter,
    totals: [DacWriter; 2],
}

pub(super) struct TreeWriter {
    levels: Vec<LevelWriter>,
    leaf_index: LeafIndexWriter,
}

impl TreeWriter {
    pub fn new(shifts: &[u32], scratch: &Scratch) -> Self {
        let bitmap = || BitmapWriter::new(scratch);
        let dac = || DacWriter::new(scratch);
        let level = |pair: &[u32]| LevelWriter {
            shift: pair[1],
            fanout: 1 << (2 * (pair[0] - pair[1])),
            branch: bitmap(),
            present: bitmap(),
            partial: bitmap(),
            max: dac(),
            min: dac(),
            counts: dac(),
            totals: [dac(), dac()],
        };
        let leaf_index = LeafIndexWriter { groups: scratch.spool(), group: LeafGroup::new_zeroed(), filled: 0, end: 0 };
        Self { levels: shifts.windows(2).map(level).collect(), leaf_index }
    }

    /// Takes what [`Pyramid::summarise`](super::nodes::Pyramid::summarise) listed.
    pub fn push_nodes(&mut self, mut list: &[u8]) -> Result<()> {
        while let Some(level) = take_varint(&mut list) {
            let mut next = || take_varint(&mut list).unwrap_or_default();
            let level = &mut self.levels[level as usize];
            let is_parent_partial = next() != 0;
            for _ in 0..level.fanout {
                let flags = next();
                level.max.push(next())?;
                if is_parent_partial {
                    level.present.push(flags & PRESENT != 0)?;
                }
                if level.shift == 0 {
                    continue;
                }
                level.branch.push(flags & BRANCH != 0)?;
                if is_parent_partial {
                    level.partial.push(flags & PARTIAL != 0)?;
                }
                if flags & BRANCH == 0 {
                    continue;
                }
                level.min.push(next())?;
                if has_totals(level.shift) {
                    let count = next();
                    if flags & PARTIAL != 0 {
                        level.counts.push(count)?;
                    }
                    level.totals.iter_mut().try_for_each(|words| words.push(next()))?;
                    match next() {
                        0 => {}
                        record_len => self.leaf_index.push(record_len as u16)?,
                    }
                }
            }
        }
        Ok(())
    }

    pub fn finish(self, draft: &mut LayerDraft) -> Result<()> {
        for mut level in self.levels {
            let vocabulary =
                (level.shift == 0).then(|| vocabulary::extract(&mut level.max, &draft.scratch)).transpose()?;
            for bitmap in [level.branch, level.present, level.partial] {
                bitmap.finish(draft, SectionKind::BITMAP, SectionKind::RANK)?;
            }
            level.max.finish(draft, SectionKind::DACS)?;
            level.min.finish(draft, SectionKind::DACS)?;
            if has_totals(level.shift) {
                level.counts.finish(draft, SectionKind::TOTALS)?;
                level.totals.into_iter().try_for_each(|words| words.finish(draft, SectionKind::TOTALS))?;
            }
            if let Some(vocabulary) = vocabulary {
                vocabulary.finish(draft)?;
            }
        }
        *draft.section(SectionKind::LEAF_INDEX) = self.leaf_index.finish()?;
        Ok(())
    }
}

struct LeafIndexWriter {
    groups: Spool,
    group: LeafGroup,
    filled: usize,
    /// Sixteen of the longest records still fit in a `u16`.
    end: u16,
}

impl LeafIndexWriter {
    fn push(&mut self, record_len: u16) -> Result<()> {
        self.end += record_len;
        self.group.ends[self.filled].set(self.end);
        self.filled += 1;
        if self.filled == RUN {
            self.groups.write(self.group.as_bytes())?;
            self.group.start += u64::from(self.end);
            self.filled = 0;
            self.end = 0;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Spool> {
        while self.filled > 0 {
            self.push(0)?;
        }
        Ok(self.groups)
    }
}
