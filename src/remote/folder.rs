//! A folder of many small files on a web server or in S3, which are fetched side by side.

use std::io::ErrorKind::{NotFound, PermissionDenied};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use lru::LruCache;
use object_store::GetRange;
use object_store::path::Path as Key;
use percent_encoding::percent_decode_str;

use super::errand::{self, Errand, MOST_AT_ONCE};
use super::fault::Fault;
use super::location::{self, Location};
use super::object::{Object, Version, sleep};
use super::patience::Patience;
use super::transport::Transport;
use super::{Ask, Part};
use crate::model::error::{AtPath, Error, ErrorKind, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::support::locked;
use crate::support::pipeline::check_while_waiting;

/// Ranges that follow each other are asked for as one, up to this length.
const MOST_JOINED_BYTES: u64 = 4 << 20;
const MOST_VERSIONS: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

#[derive(Clone)]
pub(crate) struct RemoteFolder(Arc<Folder>);

struct Folder {
    /// What messages call it. It holds no secret.
    name: PathBuf,
    location: Location,
    is_s3: bool,
    /// What the keys of its files start with.
    prefix: String,
    transport: Transport,
    /// Of the files that are read in parts, all of which must come from one version.
    versions: Mutex<LruCache<String, Version>>,
}

fn is_of_kind(error: &Error, kind: std::io::ErrorKind) -> bool {
    matches!(error.kind(), ErrorKind::Io { cause, .. } if cause.kind() == kind)
}

impl RemoteFolder {
    /// The folder that is so many `levels` above a URL, and the path from there to that URL. It sends nothing.
    pub fn above(url: &Path, levels: usize, monitor: &Monitor) -> Result<(Self, String)> {
        const ANY_FILE: &str = "file";
        let text = url.to_string_lossy();
        // In S3, all that follows the bucket is the key.
        let is_s3 = text.get(..3).is_some_and(|scheme| scheme.eq_ignore_ascii_case("s3:"));
        let (path, query) = text.split_at(text.find(['?', '#']).filter(|_| !is_s3).unwrap_or(text.len()));
        let path = path.trim_end_matches('/');
        let folder = path.rsplitn(levels + 1, '/').last().unwrap_or(path);
        let inner = path[folder.len()..].trim_start_matches('/');
        let inner = if is_s3 { inner.into() } else { percent_decode_str(inner).decode_utf8_lossy() };
        // The folder may be a whole bucket, which has no key.
        let address = if is_s3 { format!("{folder}/{ANY_FILE}") } else { format!("{folder}{query}") };
        let transport = location::transport(url, monitor)?;
        let location =
            Location::new(address.as_ref(), &transport).map_err(|error| error.renamed(address.as_ref(), url))?;
        let prefix = location.key.as_ref().strip_suffix(ANY_FILE).unwrap_or_default().into();
        let name = shown(folder.as_ref()).into();
        let versions = LruCache::sparse(MOST_VERSIONS).into();
        Ok((Self(Arc::new(Folder { name, location, is_s3, prefix, transport, versions })), inner.into()))
    }

    pub fn name(&self) -> &Path {
        &self.0.name
    }

    /// The bytes of each, or `None` where the server says that there is no such file. Any other failure is an error.
    ///
    /// A part comes short if its file ends before it does.
    pub fn fetch(&self, asks: &[Ask]) -> Result<Vec<Option<Vec<u8>>>> {
        let requests = joined(asks);
        let folder = self.0.clone();
        folder.transport.traffic.note_round_trips(requests.len().div_ceil(MOST_AT_ONCE));
        let work = move |(ask, members): (Ask, Vec<usize>), errand: &Errand| Ok((folder.get(&ask, errand)?, members));
        let mut answers = vec![None; asks.len()];
        let share_out = |(bytes, members): (Option<Vec<u8>>, Vec<usize>)| match (bytes, &members[..]) {
            (None, _) => {}
            (bytes, &[only]) => answers[only] = bytes,
            (Some(bytes), several) => {
                let mut rest = &bytes[..];
                for &member in several {
                    let len = (asks[member].part.len().unwrap_or(0) as usize).min(rest.len());
                    answers[member] = rest.split_off(..len).map(Vec::from);
                }
            }
        };
        errand::run(requests, work, || check_while_waiting(&self.0.transport.monitor), share_out)?;
        Ok(answers)
    }

    /// The names of the folders in one of its folders. `None` on the web, and in a bucket that may not be listed.
    pub fn folders_in(&self, inner: &str) -> Result<Option<Vec<String>>> {
        let folder = self.0.clone();
        let prefix = Key::parse(format!("{}{inner}", folder.prefix)).ok().filter(|_| folder.is_s3);
        let list = move |prefix: Key, errand: &Errand| folder.list(&prefix, errand);
        let mut names = None;
        let watch = || check_while_waiting(&self.0.transport.monitor);
        errand::run(Vec::from_iter(prefix), list, watch, |found| names = found)?;
        Ok(names)
    }
}

/// The requests to make, each with the asks that it answers, in the order of their bytes.
fn joined(asks: &[Ask]) -> Vec<(Ask, Vec<usize>)> {
    let mut order = Vec::from_iter(0..asks.len());
    order.sort_by_key(|&index| (&asks[index].key, asks[index].part.within(u64::MAX).start));
    let mut requests: Vec<(Ask, Vec<usize>)> = Vec::new();
    for index in order {
        let ask = &asks[index];
        match (requests.last_mut(), &ask.part) {
            (Some((Ask { key, part: Part::Range(so_far), .. }, members)), Part::Range(next))
                if *key == ask.key && so_far.end == next.start && next.end - so_far.start <= MOST_JOINED_BYTES =>
            {
                so_far.end = next.end;
                members.push(index);
            }
            _ => requests.push((ask.clone(), vec![index])),
        }
    }
    requests
}

impl Folder {
    fn get(&self, ask: &Ask, errand: &Errand) -> Result<Option<Vec<u8>>> {
        let name = PathBuf::from(format!("{}/{}", self.name.display(), ask.key));
        let key = Key::parse(format!("{}{}", self.prefix, ask.key));
        let key = key.map_err(|_| Error::input(&name, "no URL can have this path", "rename it"))?;
        let object =
            Object::at(name, Location { key, client: self.location.client.clone(), ..self.location }, &self.transport);
        let answer = match ask.part {
            Part::Whole => Self::get_whole(&object, ask, errand),
            _ => self.get_part(&object, ask, errand),
        };
        match answer {
            Err(error) if is_of_kind(&error, NotFound) => Ok(None),
            Err(error) if ask.is_guess && is_of_kind(&error, PermissionDenied) => Ok(None),
            answer => answer.map(Some),
        }
    }

    fn get_whole(object: &Object, ask: &Ask, errand: &Errand) -> Result<Vec<u8>> {
        let mut all = Vec::new();
        object.transfer(None, None, errand, &mut |version, offset, bytes| {
            ask.check_size(version.size.max(offset + bytes.len() as u64), &object.name)?;
            all.truncate(offset as usize);
            all.extend_from_slice(bytes);
            Ok(())
        })?;
        Ok(all)
    }

    fn get_part(&self, object: &Object, ask: &Ask, errand: &Errand) -> Result<Vec<u8>> {
        let of_version = |version: Version| match ask.part.within(version.size) {
            range if range.is_empty() => Ok((version, Vec::new())),
            range => object.read(range.into(), Some(&version), errand),
        };
        let known = locked(&self.versions).get(&ask.key).cloned();
        let (version, bytes) = match (known, &ask.part) {
            (Some(version), _) => of_version(version)?,
            (None, &Part::Last(len)) => match object.read(GetRange::Suffix(len), None, errand) {
                // Some servers, such as Azure's, cannot count from the end. The first byte tells the size.
                Err(error) if !is_of_kind(&error, NotFound) && !is_of_kind(&error, PermissionDenied) => {
                    errand.check()?;
                    of_version(object.read((0..1).into(), None, errand)?.0)?
                }
                answer => answer?,
            },
            (None, part) => object.read(part.within(u64::MAX).into(), None, errand)?,
        };
        locked(&self.versions).push(ask.key.clone(), version);
        Ok(bytes)
    }

    fn list(&self, prefix: &Key, errand: &Errand) -> Result<Option<Vec<String>>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().at(&self.name)?;
        let mut patience = Patience::new(self.transport.policy.timeout);
        self.transport.traffic.note_round_trips(1);
        let folders = loop {
            let fault = match runtime.block_on(self.location.client.list_with_delimiter(Some(prefix))) {
                Ok(list) => break list.common_prefixes,
                Err(error) => Fault::from(error),
            };
            if !fault.may_pass() {
                return Ok(None);
            }
            let pause = patience.pause_after(&fault);
            sleep(pause.ok_or_else(|| fault.into_error(&self.name, self.location.access))?, errand)?;
        };
        Ok(Some(folders.iter().filter_map(|key| key.filename().map(String::from)).collect()))
    }
}
