//! Finds a file's messages and reads their headers. No value is unpacked, and a message's data are stepped over.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use memchr::memmem;

use super::super::damaged;
use super::field::{Field, Unread};
use super::grid::{GribGrid, Scan, Stated};
use super::octets::Octets;
use super::{edition1, edition2};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::series::MAX_STEPS;
use crate::support::pipeline::check_while_waiting;

/// No template that is read is longer. Lists of coefficients may follow.
const TEMPLATE_BYTES: u64 = 128;
/// Padding and the headings of bulletins are far shorter. A download that was not finished leaves long runs of zeros.
const MAX_GAP_BYTES: u64 = 1 << 20;
const START: &[u8] = b"GRIB";
const END: &[u8] = b"7777";

/// Gives at least so many bytes from a place. It is never asked for any past the file's end.
pub(super) type Fetch<'a> = &'a dyn Fn(u64, u64) -> Result<Vec<u8>>;
type Placed = Result<(Arc<GribGrid>, Scan), Unread>;

pub(super) struct Lister<'a> {
    name: &'a Path,
    size: u64,
    fetch: Fetch<'a>,
    monitor: &'a Monitor,
    held_start: u64,
    held: Vec<u8>,
    /// By the section that states them. Most files have one.
    grids: HashMap<Vec<u8>, Placed>,
    pub fields: Vec<Field>,
}

/// Where the first message starts among some bytes.
pub(super) fn first_in(bytes: &[u8]) -> Option<usize> {
    memmem::find_iter(bytes, START).find(|&at| matches!(bytes.get(at + 7), Some(1 | 2)))
}

impl<'a> Lister<'a> {
    pub fn new(name: &'a Path, size: u64, fetch: Fetch<'a>, monitor: &'a Monitor) -> Self {
        Self { name, size, fetch, monitor, held_start: 0, held: Vec::new(), grids: HashMap::new(), fields: Vec::new() }
    }

    /// Lists the first message from a place on, and gives its end. `None` if there is no other.
    pub fn next(&mut self, from: u64) -> Result<Option<u64>> {
        let Some(start) = self.find(from)? else {
            return if from == 0 { Err(damaged(self.name, "it holds no message of GRIB 1 or 2")) } else { Ok(None) };
        };
        check_while_waiting(self.monitor)?;
        let end = self.list(start)?;
        if self.bytes(end - 4, 4)? != END {
            return Err(self.damaged(start, "does not end where it says"));
        }
        Ok(Some(end))
    }

    /// Lists the message that starts at a place, and gives its end.
    pub fn list(&mut self, start: u64) -> Result<u64> {
        let end = match self.bytes(start, 8)? {
            [b'G', b'R', b'I', b'B', .., 1] => edition1::list(self, start)?,
            [b'G', b'R', b'I', b'B', .., 2] => edition2::list(self, start)?,
            _ => return Err(self.damaged(start, "is not there")),
        };
        if self.fields.len() as u64 > MAX_STEPS {
            return Err(Error::input(self.name, format!("it has over {MAX_STEPS} fields"), "split it with grib_copy"));
        }
        self.check_within(start, end).map(|()| end)
    }

    fn find(&mut self, from: u64) -> Result<Option<u64>> {
        let left = self.size - from;
        let mut len = 256;
        loop {
            let bytes = self.bytes(from, len.min(left))?;
            let found = first_in(bytes);
            if found.is_some() || len >= left {
                let gap = &bytes[..found.unwrap_or(bytes.len())];
                let (is_cut, holds_end) = (found.is_none() && ends_with_start(gap), holds_end(gap));
                // A file that was written over a longer one keeps that one's end.
                let is_leftover = found.is_none() && !gap.starts_with(START) && !matches!(gap.get(7), Some(1 | 2));
                if is_cut || (holds_end && !is_leftover) {
                    return Err(self.damaged(from, "has no sound start"));
                }
                if holds_end {
                    let name = self.name.display();
                    self.monitor
                        .warn(format!("{name}: its last {left} bytes are the end of a message, and are left out"));
                }
                return Ok(found.map(|at| from + at as u64));
            }
            if len >= MAX_GAP_BYTES {
                return Err(damaged(self.name, format!("the {MAX_GAP_BYTES} bytes from {from} hold no message")));
            }
            len = MAX_GAP_BYTES.min(8 * len);
        }
    }

    pub fn bytes(&mut self, start: u64, len: u64) -> Result<&[u8]> {
        if start.saturating_add(len) > self.size {
            return Err(damaged(self.name, format!("it ends within a message, after {} bytes", self.size)));
        }
        if len == 0 {
            return Ok(&[]);
        }
        if start < self.held_start || start + len > self.held_start + self.held.len() as u64 {
            (self.held_start, self.held) = (start, (self.fetch)(start, len)?);
        }
        Ok(&self.held[(start - self.held_start) as usize..][..len as usize])
    }

    /// As much of a section as its template may take.
    pub fn start_of_section(&mut self, start: u64, len: u64) -> Result<Vec<u8>> {
        self.bytes(start, len.min(TEMPLATE_BYTES)).map(Vec::from)
    }

    pub fn check_within(&self, start: u64, end: u64) -> Result<()> {
        if end > self.size { Err(self.damaged(start, "runs past the file's end")) } else { Ok(()) }
    }

    /// `fault` completes "the message".
    pub fn damaged(&self, start: u64, fault: &str) -> Error {
        damaged(self.name, format!("the message at byte {start} {fault}"))
    }

    pub fn grid(&mut self, section: &[u8], read: fn(Octets) -> Result<Stated, Unread>) -> Placed {
        if let Some(placed) = self.grids.get(section) {
            return placed.clone();
        }
        let placed = read(Octets(section)).and_then(|stated| {
            let scan = stated.scan;
            Ok((Arc::new(stated.grid()?), scan))
        });
        self.grids.insert(section.into(), placed.clone());
        placed
    }
}

/// Whether a file's last bytes are the first few of a message.
fn ends_with_start(bytes: &[u8]) -> bool {
    (1..8)
        .filter_map(|len| bytes.get(bytes.len().checked_sub(len)?..))
        .any(|end| end.iter().zip(START).all(|(a, b)| a == b))
}

/// Whether bytes between messages hold the end of one. Passing over them would lose a step in silence.
fn holds_end(gap: &[u8]) -> bool {
    /// No message is shorter, and the numbers in a bulletin's heading come sooner.
    const LEAST_BYTES: usize = 64;
    memmem::find(gap.get(LEAST_BYTES..).unwrap_or_default(), END).is_some() && memmem::find(gap, b"BUFR").is_none()
}
