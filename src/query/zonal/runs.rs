//! The later half of an external merge sort: sorted runs of records in a temporary file, read back as one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::model::error::Result;
use crate::support::spool::{Scratch, Spool};

/// What the buffers of all the runs take together while they are merged, unless they are very many.
const MERGING_BYTES: usize = 8 << 20;
const LEAST_BUFFER_BYTES: usize = 4096;
const MOST_BUFFER_BYTES: usize = 256 << 10;

/// Records in the order of their keys. Each starts with its key, as an `i64` in native order.
pub(super) type Run = Range<u64>;

/// Any thread may add a run.
#[derive(Default)]
pub(super) struct Runs(Mutex<Option<Spool>>);

impl Runs {
    pub fn write(&self, fill: impl FnOnce(&mut Spool) -> Result<()>) -> Result<Run> {
        let mut spool = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // The store's own folder may be read-only, or far away.
        let spool = spool.get_or_insert_with(|| Scratch::new(&std::env::temp_dir()).spool());
        let start = spool.len();
        fill(spool)?;
        Ok(start..spool.len())
    }

    /// Shows `take` each record's key, and has it read the rest. Equal keys come in the order of `runs`.
    pub fn merge(&self, runs: &[Run], mut take: impl FnMut(i64, &mut RunReader) -> Result<()>) -> Result<()> {
        let spool = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(spool) = spool.as_ref() else { return Ok(()) };
        let buffer_bytes = (MERGING_BYTES / runs.len().max(1)).clamp(LEAST_BUFFER_BYTES, MOST_BUFFER_BYTES);
        let reader = |run: &Run| RunReader { spool, rest: run.clone(), buffer: Vec::new(), used: 0, buffer_bytes };
        let mut readers: Vec<_> = runs.iter().map(reader).collect();
        let mut heads = BinaryHeap::new();
        for (index, reader) in readers.iter_mut().enumerate() {
            heads.extend(reader.next_key()?.map(|key| Reverse((key, index))));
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
}

pub(super) struct RunReader<'a> {
    spool: &'a Spool,
    /// What has not been taken yet. It starts at `used` in the buffer.
    rest: Run,
    buffer: Vec<u8>,
    used: usize,
    buffer_bytes: usize,
}

impl RunReader<'_> {
    #[inline]
    pub fn bytes(&mut self, len: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.used < len {
            let wanted = (self.rest.end - self.rest.start).min(self.buffer_bytes.max(len) as u64) as usize;
            self.buffer.clear();
            self.buffer.shrink_to(wanted);
            self.spool.read(self.rest.start, wanted, &mut self.buffer)?;
            self.used = 0;
        }
        self.rest.start += len as u64;
        self.used += len;
        Ok(&self.buffer[self.used - len..self.used])
    }

    #[inline]
    pub fn word(&mut self) -> Result<[u8; 8]> {
        Ok(self.bytes(8)?.try_into().unwrap_or_default())
    }

    #[inline]
    fn next_key(&mut self) -> Result<Option<i64>> {
        if self.rest.is_empty() { Ok(None) } else { Ok(Some(i64::from_ne_bytes(self.word()?))) }
    }
}
