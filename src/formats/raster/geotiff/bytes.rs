//! Where a TIFF's bytes come from: a local file, or anything that serves ranges and is slow to ask.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use tiff_reader::TiffError;
use tiff_reader::source::TiffSource;

use crate::model::error::{AtPath, Result};
use crate::remote::Sidecar;
use crate::support::locked;
use crate::system::Positioned;

/// What is fetched for the first bytes that nobody announced. It doubles each time, as directories can be long.
const FIRST_READ_AHEAD: u64 = 64 << 10;
/// Also the longest block that is fetched whole; longer ones are streamed.
const LONGEST_READ_AHEAD: u64 = 8 << 20;
/// How much of the announced blocks is fetched in one round trip.
const BATCH_BYTES: u64 = 32 << 20;
const MOST_HELD_BYTES: u64 = 4 * BATCH_BYTES;
/// Ranges this near each other are asked for as one.
const LONGEST_GAP: u64 = 4 << 10;

/// A file for which each request costs a round trip.
pub(crate) trait ByteRanges: Send + Sync {
    fn size(&self) -> u64;

    /// The bytes of each range, all fetched side by side. The ranges lie in the file, and none is empty.
    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>>;

    /// A local path beside which lie copies of those of these sidecars that it has.
    fn with_sidecars(&self, _: &[Sidecar]) -> Result<Option<PathBuf>> {
        Ok(None)
    }
}

pub(super) enum Bytes {
    Local { file: File, size: u64 },
    Distant { source: Arc<dyn ByteRanges>, fetched: Mutex<Fetched> },
}

/// The pieces of a distant file that are at hand.
#[derive(Default)]
pub(super) struct Fetched {
    /// By where they start.
    pieces: BTreeMap<u64, Vec<u8>>,
    /// Their starts, the oldest first.
    ages: VecDeque<u64>,
    held_bytes: u64,
    /// The blocks that will be read, in that order.
    expected: VecDeque<Range<u64>>,
    read_ahead: u64,
}

impl Bytes {
    pub fn local(path: &Path) -> Result<Self> {
        let file = File::open(path).at(path)?;
        let size = file.metadata().at(path)?.len();
        Ok(Self::Local { file, size })
    }

    pub fn distant(source: Arc<dyn ByteRanges>) -> Self {
        Self::Distant { source, fetched: Mutex::new(Fetched { read_ahead: FIRST_READ_AHEAD, ..Fetched::default() }) }
    }

    /// Adds to the blocks that are fetched together with the next one that is missing.
    pub fn expect(&self, blocks: impl Iterator<Item = Range<u64>>) {
        if let Self::Distant { fetched, .. } = self {
            lock(fetched).expected.extend(blocks);
        }
    }

    /// Has these blocks at hand after one round trip at most.
    pub fn fetch(&self, blocks: impl Iterator<Item = Range<u64>>) -> Result<()> {
        let Self::Distant { source, fetched } = self else { return Ok(()) };
        let mut fetched = lock(fetched);
        let mut batch = Vec::new();
        let mut batch_bytes = 0;
        for block in blocks.filter(|block| fetched.should_fetch(block)) {
            batch_bytes += block.end - block.start;
            if batch_bytes <= MOST_HELD_BYTES {
                batch.push(block);
            }
        }
        if batch.is_empty() {
            return Ok(());
        }
        while batch_bytes < BATCH_BYTES
            && let Some(block) = fetched.expected.pop_front()
        {
            if fetched.should_fetch(&block) {
                batch_bytes += block.end - block.start;
                batch.push(block);
            }
        }
        fetched.fetch(&**source, &joined(batch))
    }

    /// As `pread`. A failure to fetch is an error that holds the crate's own.
    pub fn read_at(&self, out: &mut [u8], start: u64) -> io::Result<usize> {
        let (source, fetched) = match self {
            Self::Local { file, .. } => return file.read_at(out, start),
            Self::Distant { source, fetched } => (source, fetched),
        };
        if out.is_empty() || start >= source.size() {
            return Ok(0);
        }
        let mut fetched = lock(fetched);
        if fetched.bytes_from(start).is_empty() {
            // After a jump, the bytes before are likely to be wanted too: some writers put a directory after its values.
            let is_jump = fetched.bytes_from(start.saturating_sub(1)).is_empty();
            let first = if is_jump { start.saturating_sub(FIRST_READ_AHEAD / 2) } else { start };
            let missing = first..source.size().min(start + out.len() as u64 + fetched.read_ahead);
            fetched.read_ahead = LONGEST_READ_AHEAD.min(2 * fetched.read_ahead);
            fetched.fetch(&**source, &[missing]).map_err(io::Error::other)?;
        }
        io::Read::read(&mut fetched.bytes_from(start), out)
    }

    pub fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        if range.end > self.len() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let mut done = 0;
        while done < bytes.len() {
            match self.read_at(&mut bytes[done..], range.start + done as u64) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => done += count,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(bytes)
    }
}

impl TiffSource for Bytes {
    fn len(&self) -> u64 {
        match self {
            Self::Local { size, .. } => *size,
            Self::Distant { source, .. } => source.size(),
        }
    }

    fn read_exact_at(&self, start: u64, len: usize) -> Result<Vec<u8>, TiffError> {
        self.read(start..start.saturating_add(len as u64)).map_err(|cause| TiffError::Io(cause, String::new()))
    }
}

impl Fetched {
    /// What is at hand from `start` on, in one piece.
    fn bytes_from(&self, start: u64) -> &[u8] {
        let piece = self.pieces.range(..=start).next_back();
        piece.and_then(|(first, bytes)| bytes.get((start - first) as usize..)).unwrap_or_default()
    }

    fn should_fetch(&self, block: &Range<u64>) -> bool {
        let len = block.end - block.start;
        len <= LONGEST_READ_AHEAD && (self.bytes_from(block.start).len() as u64) < len
    }

    fn fetch(&mut self, source: &dyn ByteRanges, ranges: &[Range<u64>]) -> Result<()> {
        let coming: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        while self.held_bytes + coming > MOST_HELD_BYTES
            && let Some(oldest) = self.ages.pop_front()
        {
            self.forget(oldest);
        }
        for (range, bytes) in ranges.iter().zip(source.read_ranges(ranges)?) {
            // A piece that starts inside this one would hide the rest of it.
            let hiding = self.pieces.range(range.clone()).map(|(&start, _)| start);
            for start in hiding.collect::<Vec<_>>() {
                self.forget(start);
            }
            self.held_bytes += bytes.len() as u64;
            self.pieces.insert(range.start, bytes);
            self.ages.push_back(range.start);
        }
        Ok(())
    }

    fn forget(&mut self, start: u64) {
        self.held_bytes -= self.pieces.remove(&start).map_or(0, |bytes| bytes.len() as u64);
    }
}

fn lock(fetched: &Mutex<Fetched>) -> MutexGuard<'_, Fetched> {
    locked(fetched)
}

/// The ranges in order, with neighbours made one.
fn joined(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_by_key(|range| range.start);
    let mut joined: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(last) if range.start <= last.end + LONGEST_GAP => last.end = last.end.max(range.end),
            _ => joined.push(range),
        }
    }
    joined
}
