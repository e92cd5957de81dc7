//! The later half of an external merge sort: sorted runs of records in temporary files, read back as one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use zerocopy::{FromBytes, IntoBytes};

use super::locked;
use super::spool::{Scratch, Spool};
use crate::model::error::Result;

/// What the buffers of all the runs take together while they are merged, unless they are very many.
const MERGING_BYTES: usize = 8 << 20;
const LEAST_BUFFER_BYTES: usize = 4096;
const MOST_BUFFER_BYTES: usize = 256 << 10;

/// A temporary file to which any thread may add a run. It goes when the last of its runs does.
#[derive(Clone)]
pub(crate) struct RunFile(Arc<Mutex<Spool>>);

/// Records in the order of their keys. Each starts with its key, in native byte order.
#[derive(Clone)]
pub(crate) struct SortedRun {
    file: RunFile,
    bytes: Range<u64>,
}

impl Default for RunFile {
    /// The store's own folder may be read-only, or far away.
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Scratch::new(&std::env::temp_dir()).spool())))
    }
}

impl RunFile {
    fn spool(&self) -> MutexGuard<'_, Spool> {
        locked(&self.0)
    }

    pub fn write(&self, fill: impl FnOnce(&mut Spool) -> Result<()>) -> Result<SortedRun> {
        let mut spool = self.spool();
        let start = spool.len();
        fill(&mut spool)?;
        Ok(SortedRun { file: self.clone(), bytes: start..spool.len() })
    }
}

/// Shows `take` each record's key, and has it read the rest. Equal keys come in the order of `runs`.
pub(crate) fn merge<Key: Copy + Ord + FromBytes + IntoBytes>(
    runs: &[SortedRun],
    mut take: impl FnMut(Key, &mut RunReader) -> Result<()>,
) -> Result<()> {
    let buffer_bytes = (MERGING_BYTES / runs.len().max(1)).clamp(LEAST_BUFFER_BYTES, MOST_BUFFER_BYTES);
    let reader = |run: &SortedRun| RunReader { rest: run.clone(), buffer: Vec::new(), used: 0, buffer_bytes };
    let mut readers: Vec<_> = runs.iter().map(reader).collect();
    let mut heads = BinaryHeap::new();
    for (index, reader) in readers.iter_mut().enumerate() {
        heads.extend(reader.next_key()?.map(|key: Key| Reverse((key, index))));
    }
    while let Some(mut head) = heads.peek_mut() {
        let Reverse((key, index)) = *head;
        take(key, &mut readers[index])?;
        match readers[index].next_key()? {
            Some(key) => *head = Reverse((key, index)),
            None => drop(PeekMut::pop(head)),
        }
    }
    Ok(())
}

pub(crate) struct RunReader {
    /// What has not been taken yet. It starts at `used` in the buffer.
    rest: SortedRun,
    buffer: Vec<u8>,
    used: usize,
    buffer_bytes: usize,
}

impl RunReader {
    #[inline]
    pub fn bytes(&mut self, len: usize) -> Result<&[u8]> {
        let SortedRun { file, bytes: rest } = &mut self.rest;
        if self.buffer.len() - self.used < len {
            let wanted = (rest.end - rest.start).min(self.buffer_bytes.max(len) as u64) as usize;
            self.buffer.clear();
            self.buffer.shrink_to(wanted);
            file.spool().read(rest.start, wanted, &mut self.buffer)?;
            self.used = 0;
        }
        rest.start += len as u64;
        self.used += len;
        Ok(&self.buffer[self.used - len..self.used])
    }

    #[inline]
    pub fn number<T: FromBytes + IntoBytes>(&mut self) -> Result<T> {
        let mut number = T::new_zeroed();
        number.as_mut_bytes().copy_from_slice(self.bytes(size_of::<T>())?);
        Ok(number)
    }

    #[inline]
    fn next_key<Key: FromBytes + IntoBytes>(&mut self) -> Result<Option<Key>> {
        if self.rest.bytes.is_empty() { Ok(None) } else { self.number().map(Some) }
    }
}
