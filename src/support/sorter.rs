//! Puts records that are found in any order into the order of their keys, in bounded memory.

use std::ops::Range;

use super::cpu::prefetch;
use super::runs::{self, RunFile, SortedRun};
use crate::model::error::Result;

/// More than this go to a temporary file.
const MOST_HELD_BYTES: usize = if cfg!(test) { 1 << 12 } else { 40 << 20 };
const PIECE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Records {
    bytes: Vec<u8>,
    index: Vec<(u128, Range<usize>)>,
}

impl Records {
    #[inline]
    pub fn push(&mut self, key: u128, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.index.push((key, start..self.bytes.len()));
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + size_of_val(&self.index[..])
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.index.clear();
    }

    fn by_key(&mut self) -> impl Iterator<Item = (u128, &[u8])> {
        self.index.sort_unstable_by_key(|(key, range)| (*key, range.start));
        self.index.iter().enumerate().map(|(position, (key, range))| {
            // In this order records lie far apart.
            const AHEAD: usize = 16;
            if let Some((_, later)) = self.index.get(position + AHEAD) {
                self.bytes[later.clone()].iter().step_by(64).take(4).for_each(prefetch);
            }
            (*key, &self.bytes[range.clone()])
        })
    }
}

/// An external merge sort of records. Those with equal keys stay in the order in which they were taken.
#[derive(Default)]
pub(crate) struct Sorter {
    held: Records,
    file: Option<RunFile>,
    runs: Vec<SortedRun>,
}

impl Sorter {
    /// Leaves `batch` empty.
    pub fn take(&mut self, batch: &mut Records) -> Result<()> {
        if batch.size() >= MOST_HELD_BYTES {
            self.spill_held()?;
            return self.spill(&mut std::mem::take(batch));
        }
        let start = self.held.bytes.len();
        self.held.bytes.extend_from_slice(&batch.bytes);
        self.held.index.extend(batch.index.iter().map(|(key, range)| (*key, start + range.start..start + range.end)));
        batch.clear();
        if self.held.size() >= MOST_HELD_BYTES { self.spill_held() } else { Ok(()) }
    }

    fn spill_held(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        self.spill(&mut held)?;
        held.clear();
        self.held = held;
        Ok(())
    }

    fn spill(&mut self, records: &mut Records) -> Result<()> {
        self.runs.push(self.file.get_or_insert_default().write(|spool| {
            for (key, record) in records.by_key() {
                spool.write(&key.to_ne_bytes())?;
                spool.write(&record.len().to_ne_bytes())?;
                record.chunks(PIECE_BYTES).try_for_each(|piece| spool.write(piece))?;
            }
            Ok(())
        })?);
        Ok(())
    }

    pub fn finish(mut self, mut sink: impl FnMut(u128, &[u8]) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            return self.held.by_key().try_for_each(|(key, record)| sink(key, record));
        }
        self.spill_held()?;
        self.held = Records::default();
        runs::merge(&self.runs, |key, reader| {
            let len = reader.number()?;
            sink(key, reader.bytes(len)?)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_of_any_size_come_back_by_key_from_many_runs() {
        let record =
            |key: u128| vec![key as u8; 1 + (key as usize).pow(2) % if key.is_multiple_of(97) { 9000 } else { 50 }];
        let mut sorter = Sorter::default();
        for key in (0..2000).map(|index| index * 7919 % 2000) {
            let mut batch = Records::default();
            batch.push(key, |out| out.extend(record(key)));
            sorter.take(&mut batch).unwrap();
            assert!(sorter.held.size() < MOST_HELD_BYTES);
        }
        assert!(sorter.runs.len() > 10);
        let mut found = Vec::new();
        let keep = |key: u128, bytes: &[u8]| {
            found.push((key, bytes.to_vec()));
            Ok(())
        };
        sorter.finish(keep).unwrap();
        assert!(found.into_iter().eq((0..2000).map(|key| (key, record(key)))));
    }
}
