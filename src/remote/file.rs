//! One version of a remote file, read by ranges.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::RangeReader;
use super::errand::{self, Errand, MOST_AT_ONCE};
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;
use crate::model::traffic::Traffic;
use crate::support::pipeline::check_while_waiting;

/// One connection is slower than several, so longer ranges are fetched in pieces. It is a whole number of pages.
const MOST_PIECE_BYTES: u64 = 1 << 20;

/// How many bytes of each end of a file to fetch on opening it.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub head: u64,
    pub tail: u64,
}

/// Bytes of the file.
pub(crate) struct FetchedBytes {
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl FetchedBytes {
    fn get(&self, range: &Range<u64>) -> Option<&[u8]> {
        let start = range.start.checked_sub(self.start)?;
        self.bytes.get(start as usize..(range.end - self.start) as usize)
    }
}

/// Blocks until it has the bytes of a range.
pub(super) type Read = Arc<dyn Fn(Range<u64>, &Errand) -> Result<Vec<u8>> + Send + Sync>;

pub(crate) struct RemoteFile {
    /// What messages call it. It holds no secret.
    pub name: PathBuf,
    pub size: u64,
    /// What came on opening.
    pub ends: Vec<FetchedBytes>,
    pub traffic: Arc<Traffic>,
    pub monitor: Monitor,
    pub(super) read: Read,
}

impl RemoteFile {
    /// Takes one round trip.
    pub fn open(url: &Path, ends: Ends, monitor: &Monitor) -> Result<Self> {
        super::open(url, ends, monitor)
    }

    pub fn of_reader(name: &Path, reader: impl RangeReader, ends: Ends, monitor: &Monitor) -> Result<Self> {
        let size = reader.size().at(name)?;
        let traffic = monitor.traffic();
        let read = {
            let name = name.to_path_buf();
            let traffic = traffic.clone();
            move |range: Range<u64>, _: &Errand| {
                let mut bytes = vec![0; (range.end - range.start) as usize];
                traffic.note_request();
                reader.read_exact_at(&mut bytes, range.start).at(&name)?;
                traffic.note_bytes(bytes.len());
                Ok(bytes)
            }
        };
        let mut file =
            Self { name: name.into(), size, ends: Vec::new(), traffic, monitor: monitor.clone(), read: Arc::new(read) };
        let mut pieces = Vec::new();
        file.fetch(&[0..ends.head.min(size), size.saturating_sub(ends.tail)..size], |piece| pieces.push(piece))?;
        file.ends = pieces;
        Ok(file)
    }

    /// Fetches ranges of the file side by side, and gives `arrived` their pieces in any order.
    pub fn fetch(&self, ranges: &[Range<u64>], arrived: impl FnMut(FetchedBytes)) -> Result<()> {
        let mut jobs = Vec::new();
        for range in ranges {
            let starts = range.clone().step_by(MOST_PIECE_BYTES as usize);
            jobs.extend(starts.map(|start| start..range.end.min(start + MOST_PIECE_BYTES)));
        }
        self.traffic.note_round_trips(jobs.len().div_ceil(MOST_AT_ONCE));
        let read = self.read.clone();
        let work = move |range: Range<u64>, errand: &Errand| {
            Ok(FetchedBytes { start: range.start, bytes: read(range, errand)? })
        };
        errand::run(jobs, work, || check_while_waiting(&self.monitor), arrived)
    }

    /// The bytes of each range, which must lie within the file.
    pub fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        let at_hand = |range| self.ends.iter().find_map(|piece| piece.get(range));
        let mut found = Vec::new();
        let mut missing = Vec::new();
        for range in ranges {
            found.push(at_hand(range).map_or_else(|| vec![0; (range.end - range.start) as usize], Vec::from));
            missing.extend(at_hand(range).is_none().then(|| range.clone()));
        }
        self.fetch(&missing, |piece| {
            let end = piece.start + piece.bytes.len() as u64;
            for (range, bytes) in ranges.iter().zip(&mut found) {
                if range.start <= piece.start && end <= range.end {
                    bytes[(piece.start - range.start) as usize..][..piece.bytes.len()].copy_from_slice(&piece.bytes);
                }
            }
        })?;
        Ok(found)
    }
}
