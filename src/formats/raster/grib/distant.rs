//! Lists the messages of a remote file in few round trips.
//!
//! Only a message's header says where the next one starts. So there are three ways to go:
//!
//! 1. NOAA and ECMWF publish an index beside each file, which says where the messages of a variable are.
//! 2. Where messages have equal lengths, as ERA5's do, many of the next headers are fetched at once.
//! 3. Where messages are short, a request for each would take longer than the whole file, so that is downloaded.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::super::sidecar;
use super::super::unpack::has_extension;
use super::field::Field;
use super::messages::Lister;
use super::{is_grib, is_named_as_grib, names};
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;
use crate::model::url::{is_url, shown};
use crate::remote::{Download, Ends, RemoteFile, Sidecar};
use crate::support::locked;

/// What is fetched of each message. Its headers are shorter, unless they hold a bitmap.
const PIECE_BYTES: u64 = 4096;
/// One request takes about as long as downloading this much. One of many that are made at once takes a quarter of that.
const REQUEST_BYTES: u64 = 1 << 20;
/// The length of messages is judged after so many.
const SAMPLED_MESSAGES: u64 = 8;
const MOST_GUESSES: u64 = 256;

/// The remote files that have been opened, by URL. `None` stands for one that is downloaded.
#[derive(Clone, Default)]
pub(in super::super) struct DistantGribs(Arc<Mutex<HashMap<PathBuf, Option<Arc<Distant>>>>>);

pub(super) struct Distant {
    pub file: RemoteFile,
    /// Where each message starts, with its line in the index. It is empty if there is none.
    index: Vec<(u64, String)>,
    /// By the variable that was wanted. A question opens a file several times.
    listings: Mutex<HashMap<Option<String>, Vec<Field>>>,
    is_better_downloaded: AtomicBool,
}

/// The bytes that have come of a file, by where they start.
struct Pieces<'a> {
    file: &'a RemoteFile,
    held: RefCell<BTreeMap<u64, Vec<u8>>>,
    /// The length that the latest messages share.
    stride: Cell<Option<u64>>,
    guesses: Cell<u64>,
}

impl Distant {
    /// `None` if it is no URL of a GRIB file that is worth reading by ranges.
    pub fn open(url: &Path, known: &DistantGribs, monitor: &Monitor) -> Result<Option<Arc<Self>>> {
        let name = shown(url);
        if !is_url(url) || !is_named_as_grib(&name) || has_extension(&name, &["gz", "bz2", "zip", "tar", "tgz"]) {
            return Ok(None);
        }
        let mut known = locked(&known.0);
        if !known.contains_key(url) {
            known.insert(url.into(), Self::connect(url, monitor)?.map(Arc::new));
        }
        Ok(known[url].clone().filter(|distant| !distant.is_better_downloaded.load(Relaxed)))
    }

    fn connect(url: &Path, monitor: &Monitor) -> Result<Option<Self>> {
        let file = match RemoteFile::open(url, Ends { head: PIECE_BYTES, tail: 0 }, monitor) {
            Err(error) if error.to_string().contains("`Range`") => return Ok(None),
            file => file?,
        };
        if file.size <= 2 * REQUEST_BYTES || !is_grib(&file.name, &file.ends[0].bytes) {
            return Ok(None);
        }
        let index = fetch_index(url, &file)?;
        Ok(Some(Self { file, index, listings: Mutex::default(), is_better_downloaded: false.into() }))
    }

    /// At least the fields of the `wanted` variable. `None` if the file is better downloaded.
    pub fn list(&self, wanted: Option<&str>, monitor: &Monitor) -> Result<Option<Vec<Field>>> {
        let mut listings = locked(&self.listings);
        let key = wanted.map(String::from);
        if let Some(fields) = listings.get(&None).or(listings.get(&key)) {
            return Ok(Some(fields.clone()));
        }
        if let Some(name) = wanted {
            let marks = names::marks_in_index(name);
            let fields = self.by_index(|line| marks.iter().any(|mark| line.contains(mark)), monitor)?;
            if let Some(fields) = fields.filter(|fields| fields.iter().any(|field| field.product.name == name)) {
                return Ok(Some(listings.entry(key).or_insert(fields).clone()));
            }
        }
        let fields =
            self.by_index(|_| true, monitor)?.map_or_else(|| self.one_by_one(monitor), |fields| Ok(Some(fields)))?;
        self.is_better_downloaded.store(fields.is_none(), Relaxed);
        Ok(fields.map(|fields| listings.entry(None).or_insert(fields).clone()))
    }

    /// `None` if no line is wanted, if too many are, or if the index is not that of the file.
    fn by_index(&self, is_wanted: impl Fn(&str) -> bool, monitor: &Monitor) -> Result<Option<Vec<Field>>> {
        let lines = self.index.iter();
        let mut starts = Vec::from_iter(lines.filter(|(_, line)| is_wanted(line)).map(|&(start, _)| start));
        if starts.is_empty() || starts.len() as u64 * REQUEST_BYTES / 4 > self.file.size {
            return Ok(None);
        }
        // The last message shows that the file is neither cut short nor longer than its index knows.
        starts.extend(self.index.last().map(|&(start, _)| start));
        starts.dedup();
        let pieces = Pieces::new(&self.file);
        pieces.fetch(starts.iter().map(|&start| start..start + PIECE_BYTES))?;
        let fetch = |start, len| pieces.get(start, len);
        let mut lister = Lister::new(&self.file.name, self.file.size, &fetch, monitor);
        for start in starts {
            let later = self.index.partition_point(|&(own, _)| own <= start);
            let next = self.index.get(later).map_or(self.file.size, |&(next, _)| next);
            // An error that is the file's own comes again when it is listed without the index.
            if !lister.list(start).is_ok_and(|end| (end..end + 256).contains(&next)) {
                return Ok(None);
            }
        }
        Ok(Some(lister.fields))
    }

    /// `None` if the messages are short.
    fn one_by_one(&self, monitor: &Monitor) -> Result<Option<Vec<Field>>> {
        let pieces = Pieces::new(&self.file);
        let fetch = |start, len| pieces.get(start, len);
        let mut lister = Lister::new(&self.file.name, self.file.size, &fetch, monitor);
        let (mut at, mut count, mut last_len, mut repeats) = (0, 0, 0, 0);
        while let Some(end) = lister.next(at)? {
            let is_repeat = end - at == last_len;
            pieces.stride.set(is_repeat.then_some(last_len));
            (at, count, last_len, repeats) = (end, count + 1, end - at, repeats + u64::from(is_repeat));
            let requests_worth = (count - repeats) * REQUEST_BYTES + repeats * REQUEST_BYTES / 4;
            if count >= SAMPLED_MESSAGES && requests_worth > at + 2 * REQUEST_BYTES {
                return Ok(None);
            }
        }
        Ok(Some(lister.fields))
    }
}

/// NOAA's lines are as `3:1024:d=2024010100:TMP:...`, and ECMWF's are JSON with an `_offset`.
fn fetch_index(url: &Path, file: &RemoteFile) -> Result<Vec<(u64, String)>> {
    let download = Download::beside(url, file)?;
    download.fetch_sidecars(&[Sidecar::Appending("idx"), Sidecar::Replacing("index")])?;
    let Some(path) = ["idx", "index"].into_iter().find_map(|ending| sidecar::find(download.path(), ending)) else {
        return Ok(Vec::new());
    };
    if sidecar::check_size(&path).is_err() {
        return Ok(Vec::new());
    }
    let text = String::from_utf8(std::fs::read(&path).at(&path)?).unwrap_or_default();
    let entry = |line: &str| {
        let start = match serde_json::from_str::<serde_json::Value>(line) {
            Ok(object) => object["_offset"].as_u64()?,
            Err(_) => line.split(':').nth(1)?.parse().ok()?,
        };
        (start < file.size).then(|| (start, line.to_owned()))
    };
    let entries: Option<Vec<_>> = text.lines().filter(|line| !line.trim().is_empty()).map(entry).collect();
    let is_sound = |entries: &Vec<(u64, String)>| {
        entries.first().is_some_and(|&(start, _)| start < 256) && entries.is_sorted_by_key(|&(start, _)| start)
    };
    Ok(entries.filter(is_sound).unwrap_or_default())
}

impl<'a> Pieces<'a> {
    fn new(file: &'a RemoteFile) -> Self {
        Self { file, held: RefCell::default(), stride: None.into(), guesses: 0.into() }
    }

    fn fetch(&self, ranges: impl Iterator<Item = Range<u64>>) -> Result<()> {
        let within = ranges.map(|range| range.start..range.end.min(self.file.size));
        let ranges = Vec::from_iter(within.filter(|range| !range.is_empty()));
        let pieces = self.file.read_ranges(&ranges)?;
        self.held.borrow_mut().extend(ranges.iter().map(|range| range.start).zip(pieces));
        Ok(())
    }

    fn at_hand(&self, start: u64, len: u64) -> Option<Vec<u8>> {
        let held = self.held.borrow();
        let (first, piece) = held.range(..=start).next_back()?;
        piece.get((start - first) as usize..).filter(|rest| rest.len() as u64 >= len).map(Vec::from)
    }

    /// A piece that is missing comes with the same piece of the next messages, and with more of them each time.
    fn get(&self, start: u64, len: u64) -> Result<Vec<u8>> {
        if let Some(bytes) = self.at_hand(start, len) {
            return Ok(bytes);
        }
        self.held.borrow_mut().retain(|&first, _| first > start);
        let stride = self.stride.get().filter(|&stride| stride >= REQUEST_BYTES / 4);
        self.guesses.set(stride.map_or(0, |_| (4 * self.guesses.get()).clamp(15, MOST_GUESSES)));
        let guessed = (1..=self.guesses.get()).map(|nth| start + nth * stride.unwrap_or(0));
        let own = start..start + len.max(PIECE_BYTES);
        self.fetch([own].into_iter().chain(guessed.map(|start| start..start + PIECE_BYTES)))?;
        Ok(self.held.borrow()[&start].clone())
    }
}
