//! A file on a web server or in S3: its transfers, tried again where that may help, all of one version.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use object_store::{GetOptions, GetRange, GetResult};

use super::answer::Shortened;
use super::errand::{self, Errand};
use super::fault::Fault;
use super::location::{self, Location};
use super::patience::Patience;
use super::transport::{ForFile, LastModified, Transport};
use super::{Ends, FetchedBytes, RemoteFile};
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::url::shown;
use crate::support::pipeline::{WATCH_INTERVAL, check_while_waiting};

/// What the server says that tells one version of a file from another.
#[derive(Clone, PartialEq)]
pub(super) struct Version {
    /// 0 if the whole file was asked for, and the server did not say.
    pub size: u64,
    tag: Option<String>,
    /// Kept only where there is no tag, since copies of one file may differ in it.
    date: Option<LastModified>,
}

impl Version {
    fn of(answer: &GetResult) -> Self {
        let tag = answer.meta.e_tag.clone();
        let date = answer.extensions.get().cloned().filter(|_| tag.is_none());
        Self { size: answer.meta.size, tag, date }
    }

    /// A weak tag never passes `If-Match`, so it is only compared with the answer's.
    fn strong_tag(&self) -> Option<String> {
        self.tag.clone().filter(|tag| !tag.starts_with("W/"))
    }
}

/// Takes the bytes of a transfer, with their offset from its start. One that starts again goes back to 0.
pub(super) type Sink<'s> = &'s mut dyn FnMut(&Version, u64, &[u8]) -> Result<()>;

/// Why a try ended early.
enum Stop {
    Fault(Fault),
    /// The server chose to send only the start of the range.
    Shortened,
    /// The sink failed, or nobody waits any more.
    Error(Error),
}

impl<T: Into<Fault>> From<T> for Stop {
    fn from(fault: T) -> Self {
        Self::Fault(fault.into())
    }
}

/// How far a transfer has come.
struct Transfer {
    /// What the next try asks for. `None` is the whole file.
    wanted: Option<GetRange>,
    version: Option<Version>,
    received: u64,
    patience: Patience,
}

pub(super) struct Object {
    pub name: PathBuf,
    location: Location,
    transport: Transport,
}

impl Object {
    pub fn new(url: &Path, transport: &Transport) -> Result<Self> {
        Ok(Self::at(shown(url).into(), Location::new(url, transport)?, transport))
    }

    pub fn at(name: PathBuf, location: Location, transport: &Transport) -> Self {
        Self { name, location, transport: transport.clone() }
    }

    /// Blocks until `sink` has had a range of the file, or with `None` all of it. `pinned` is the version to insist on.
    pub fn transfer(
        &self,
        range: Option<GetRange>,
        pinned: Option<&Version>,
        errand: &Errand,
        sink: Sink,
    ) -> Result<Version> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().at(&self.name)?;
        let patience = Patience::new(self.transport.policy.timeout);
        let mut transfer = Transfer { wanted: range.clone(), version: pinned.cloned(), received: 0, patience };
        let mut may_resume = true;
        loop {
            let asked_at = Instant::now();
            let turn = self.transport.host.throttle.wait_for_turn(errand)?;
            transfer.patience.excuse(asked_at.elapsed());
            let outcome = runtime.block_on(self.try_once(&mut transfer, errand, sink));
            turn.end(matches!(&outcome, Err(Stop::Fault(fault)) if fault.is_overload()));
            let mut fault = match outcome {
                Ok(version) => return Ok(version),
                Err(Stop::Shortened) => continue,
                Err(Stop::Error(error)) => return Err(error),
                Err(Stop::Fault(Fault::Missing(_) | Fault::RangePastEnd)) if transfer.version.is_some() => {
                    Fault::Changed
                }
                Err(Stop::Fault(fault)) => fault,
            };
            // A whole file can still be had from a server that has no ranges, by starting again.
            if range.is_none() && matches!(fault, Fault::IgnoresRanges) {
                may_resume = false;
                fault = Fault::Cut;
            }
            let Some(pause) = transfer.patience.pause_after(&fault) else {
                return Err(fault.into_error(&self.name, self.location.access));
            };
            if fault.asked_wait().is_none() {
                sleep(pause, errand)?;
            } else if self.transport.host.throttle.close_for(pause) {
                let text = format!("{}: {fault}; waiting {} s, as it asks", self.name.display(), pause.as_secs());
                self.transport.monitor.warn_of(WarningKind::System, text);
            }
            if !(may_resume && transfer.can_be_resumed()) {
                transfer = Transfer { wanted: range.clone(), version: pinned.cloned(), received: 0, ..transfer };
            }
        }
    }

    async fn try_once(&self, transfer: &mut Transfer, errand: &Errand, sink: Sink<'_>) -> Result<Version, Stop> {
        let mut options = GetOptions { range: transfer.wanted.clone(), ..GetOptions::default() };
        options.if_match = transfer.version.as_ref().and_then(Version::strong_tag);
        options.extensions.insert(ForFile);
        let answer = self.location.client.get_opts(&self.location.key, options).await?;
        let version = Version::of(&answer);
        if *transfer.version.get_or_insert_with(|| version.clone()) != version {
            return Err(Fault::Changed.into());
        }
        let is_length_known = version.size > 0;
        let is_shortened = answer.extensions.get::<Shortened>().is_some();
        let received_before = transfer.received;
        let mut left = answer.range.clone();
        let mut body = answer.into_stream();
        while let Some(bytes) = body.next().await {
            let bytes = bytes?;
            self.transport.traffic.note_bytes(bytes.len());
            left.start += bytes.len() as u64;
            if is_length_known && left.start > left.end {
                return Err(Fault::Malformed.into());
            }
            errand.check().and_then(|()| sink(&version, transfer.received, &bytes)).map_err(Stop::Error)?;
            transfer.received += bytes.len() as u64;
            transfer.wanted = Some(GetRange::Bounded(left.clone()));
            transfer.patience.note(transfer.received)?;
        }
        if left.is_empty() {
            Ok(version)
        } else if is_shortened && transfer.received > received_before {
            Err(Stop::Shortened)
        } else {
            Err(Fault::Cut.into())
        }
    }

    pub fn read(&self, range: GetRange, pinned: Option<&Version>, errand: &Errand) -> Result<(Version, Vec<u8>)> {
        let mut all = Vec::new();
        let version = self.transfer(Some(range), pinned, errand, &mut |_, offset, bytes| {
            all.truncate(offset as usize);
            all.extend_from_slice(bytes);
            Ok(())
        })?;
        Ok((version, all))
    }
}

impl Transfer {
    /// Whether there is a rest to ask for, and a way to tell that it is of the same file.
    fn can_be_resumed(&self) -> bool {
        matches!(&self.wanted, Some(GetRange::Bounded(left)) if !left.is_empty())
            && self.version.as_ref().is_some_and(|version| version.tag.is_some() || version.date.is_some())
    }
}

pub(super) fn sleep(pause: Duration, errand: &Errand) -> Result<()> {
    let end = Instant::now() + pause;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        errand.check()?;
        std::thread::sleep(left.min(WATCH_INTERVAL));
    }
    errand.check()
}

/// Asks for both ends at once. The answer about the head settles the version.
pub(super) fn open(url: &Path, ends: Ends, monitor: &Monitor) -> Result<RemoteFile> {
    let transport = location::transport(url, monitor)?;
    let object = Arc::new(Object::new(url, &transport)?);
    let mut jobs = vec![GetRange::Bounded(0..ends.head)];
    jobs.extend((ends.tail > 0).then_some(GetRange::Suffix(ends.tail)));
    let opener = object.clone();
    let read_end = move |range: GetRange, errand: &Errand| {
        let is_head = matches!(range, GetRange::Bounded(_));
        let outcome = opener.read(range, None, errand);
        // Some servers, such as Azure's, cannot count from the end. The tail then takes a second trip.
        Ok((is_head, if is_head { Some(outcome?) } else { outcome.ok() }))
    };
    let mut head = None;
    let mut tail = None;
    transport.traffic.note_round_trips(1);
    let keep = |(is_head, answer)| if is_head { head = answer } else { tail = answer };
    errand::run(jobs, read_end, || check_while_waiting(monitor), keep)?;

    let (version, bytes) = head.expect("the head is fetched, or else an error is returned");
    let size = version.size;
    let mut ends = vec![FetchedBytes { start: 0, bytes }];
    if let Some((_, bytes)) = tail.filter(|(of_tail, _)| *of_tail == version) {
        ends.push(FetchedBytes { start: size - bytes.len() as u64, bytes });
    }
    let name = object.name.clone();
    let read = move |range: Range<u64>, errand: &Errand| {
        let (_, bytes) = object.read(range.into(), Some(&version), errand)?;
        Ok(bytes)
    };
    Ok(RemoteFile { name, size, ends, traffic: transport.traffic, monitor: monitor.clone(), read: Arc::new(read) })
}
