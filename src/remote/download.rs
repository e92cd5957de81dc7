//! Temporary copies of whole remote files: the formats that cannot be read by ranges, and the small files beside any.

use std::fs::{self, File};
use std::io::ErrorKind::{InvalidInput, NotFound, PermissionDenied};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use percent_encoding::percent_decode_str;
use url::Url;

use super::errand::{self, Errand};
use super::object::Object;
use super::transport::Transport;
use super::{RemoteFile, Sidecar, location};
use crate::model::error::{AtPath, Error, ErrorKind, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::support::pipeline::check_while_waiting;
use crate::support::transient::TransientFolder;
use crate::system::Positioned;

/// Enough of a file's start to tell it from its sidecars.
const START_BYTES: usize = 100;

pub(crate) struct Download {
    url: PathBuf,
    transport: Transport,
    folder: TransientFolder,
    path: PathBuf,
    likeness: Likeness,
}

/// What a file is known by, on a server that sends it under any name.
#[derive(Clone, Default)]
struct Likeness {
    size: u64,
    start: Vec<u8>,
}

#[derive(Default)]
struct Progress {
    done: AtomicU64,
    /// 0 while it is not known.
    total: AtomicU64,
}

impl Download {
    /// The copy has the file's own name, which some readers go by.
    pub fn new(url: &Path, monitor: &Monitor) -> Result<Self> {
        let mut download = Self::without_copy(url, monitor)?;
        let path = &download.path;
        download.likeness.size = download.fetch()?;
        let mut start = File::open(path).at(path)?.take(START_BYTES as u64);
        start.read_to_end(&mut download.likeness.start).at(path)?;
        Ok(download)
    }

    /// For the sidecars of a `file` that is itself read by ranges. Nothing is at its [`path`](Self::path).
    pub fn beside(url: &Path, file: &RemoteFile) -> Result<Self> {
        let start = file.ends[0].bytes.iter().take(START_BYTES).copied().collect();
        Ok(Self { likeness: Likeness { size: file.size, start }, ..Self::without_copy(url, &file.monitor)? })
    }

    fn without_copy(url: &Path, monitor: &Monitor) -> Result<Self> {
        let folder = TransientFolder::new()?;
        let path = folder.path_for(&file_name(url));
        Ok(Self {
            url: url.into(),
            transport: location::transport(url, monitor)?,
            folder,
            path,
            likeness: Likeness::default(),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The copies last as long as this does.
    pub fn into_folder(self) -> TransientFolder {
        self.folder
    }

    /// Fetches, side by side, those of these sidecars that exist, under the file's own query string.
    ///
    /// Returns the ones of which the server would not say. S3 may refuse access to a file that is not there.
    pub fn fetch_sidecars(&self, sidecars: &[Sidecar]) -> Result<Vec<Sidecar>> {
        let mut jobs = Vec::new();
        for &sidecar in sidecars {
            let urls = sidecar_urls(&self.url, sidecar);
            let objects =
                urls.iter().map(|url| Object::new(url.as_ref(), &self.transport)).collect::<Result<Vec<_>>>()?;
            let path = match sidecar {
                Sidecar::Replacing(ending) => self.path.with_extension(ending),
                Sidecar::Appending(ending) => self.path.with_added_extension(ending),
            };
            jobs.extend((path != self.path).then_some((sidecar, objects, path)));
        }
        let likeness = self.likeness.clone();
        let fetch = move |(sidecar, spellings, path): (Sidecar, Vec<Object>, PathBuf), errand: &Errand| {
            let mut is_refused = false;
            for object in spellings {
                match fetch_sidecar(&object, &path, &likeness, errand)? {
                    Presence::Yes => return Ok(None),
                    Presence::No => {}
                    Presence::Refused => is_refused = true,
                }
                fs::remove_file(&path).at(&path)?;
            }
            Ok(is_refused.then_some(sidecar))
        };
        let mut refused = Vec::new();
        self.transport.traffic.note_round_trips(jobs.len().min(1));
        errand::run(jobs, fetch, || check_while_waiting(&self.transport.monitor), |sidecar| refused.extend(sidecar))?;
        Ok(sidecars.iter().copied().filter(|sidecar| refused.contains(sidecar)).collect())
    }

    /// Copies the file itself, and gives its size.
    fn fetch(&self) -> Result<u64> {
        let monitor = &self.transport.monitor;
        let object = Object::new(&self.url, &self.transport)?;
        let progress = Arc::new(Progress::default());
        let work = {
            let path = self.path.clone();
            let progress = progress.clone();
            move |(), errand: &Errand| copy(&object, &path, &progress, errand, |_, _| Ok(()))
        };
        let task = format!("downloading {}", file_name(&self.url));
        let watch = || {
            let total = Some(progress.total.load(Relaxed)).filter(|&total| total > 0);
            match progress.done.load(Relaxed) {
                0 => check_while_waiting(monitor),
                done => monitor.progress(&task, done, total),
            }
        };
        self.transport.traffic.note_round_trips(1);
        errand::run(vec![()], work, watch, drop)?;
        let done = progress.done.load(Relaxed);
        monitor.progress(&task, done, Some(done)).map(|()| done)
    }
}

/// Copies an object to `path`, unless `check_start` refuses its size and its first bytes.
fn copy(
    object: &Object,
    path: &Path,
    progress: &Progress,
    errand: &Errand,
    check_start: impl Fn(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let file = File::create(path).at(path)?;
    object.transfer(None, None, errand, &mut |version, offset, bytes| {
        if offset == 0 {
            check_start(version.size, bytes)?;
        }
        progress.total.store(version.size, Relaxed);
        progress.done.store(offset + bytes.len() as u64, Relaxed);
        file.write_all_at(bytes, offset).at(path)
    })?;
    // An earlier try may have left more.
    file.set_len(progress.done.load(Relaxed)).at(path)
}

enum Presence {
    Yes,
    No,
    Refused,
}

/// For a name that it does not have, a server may send its home page, or the `main` file again.
fn fetch_sidecar(object: &Object, path: &Path, main: &Likeness, errand: &Errand) -> Result<Presence> {
    let check_start = |size: u64, start: &[u8]| {
        let text = String::from_utf8_lossy(&start[..start.len().min(1024)]).to_lowercase();
        let is_page = ["<!doctype html", "<html"].iter().any(|mark| text.contains(mark))
            || (text.trim_start().starts_with('<') && path.extension().is_none_or(|end| end != "xml"));
        let is_main = (size == main.size || size == 0) && start.iter().zip(&main.start).all(|(a, b)| a == b);
        if is_page || is_main { Err(Error::io(&object.name, NotFound.into())) } else { Ok(()) }
    };
    let Err(error) = copy(object, path, &Progress::default(), errand, check_start) else { return Ok(Presence::Yes) };
    match error.kind() {
        ErrorKind::Io { path, cause } if *path == object.name && cause.kind() == NotFound => Ok(Presence::No),
        ErrorKind::Io { cause, .. } if matches!(cause.kind(), PermissionDenied | InvalidInput) => Ok(Presence::Refused),
        _ => Err(error),
    }
}

/// The URLs that a sidecar may have, the likeliest first. Only the last part of the path changes, and so never the host.
fn sidecar_urls(url: &Path, sidecar: Sidecar) -> Vec<String> {
    let text = url.to_string_lossy();
    let on_web = Url::parse(&text).ok().filter(|url| url.scheme() != "s3");
    let path = on_web.as_ref().map_or(&*text, Url::path);
    let Some((folder, name)) = path.rsplit_once('/').filter(|(_, name)| !name.is_empty()) else { return Vec::new() };
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    let names = match sidecar {
        Sidecar::Appending(ending) => vec![format!("{name}.{ending}")],
        Sidecar::Replacing(ending) => {
            let mut names = [ending.into(), ending.to_uppercase()].map(|ending| format!("{stem}.{ending}"));
            if extension.contains(char::is_uppercase) {
                names.reverse();
            }
            names.into()
        }
    };
    let with_name = |name: String| match on_web.clone() {
        Some(mut url) => {
            url.set_path(&format!("{folder}/{name}"));
            url.into()
        }
        None => format!("{folder}/{name}"),
    };
    names.into_iter().map(with_name).collect()
}

/// The last part of the URL's path, made fit to name a file in a folder.
pub(crate) fn file_name(url: &Path) -> String {
    const MOST_BYTES: usize = 200;
    let url = shown(url);
    let name = url.file_name().unwrap_or_default().to_string_lossy();
    let name = percent_decode_str(&name).decode_utf8_lossy().replace(|c: char| c == '/' || c.is_control(), "_");
    let name = &name[name.ceil_char_boundary(name.len().saturating_sub(MOST_BYTES))..];
    if name.trim_matches('.').is_empty() { "download".into() } else { name.into() }
}

#[cfg(test)]
#[test]
fn a_sidecar_differs_only_in_the_last_part_of_the_path() {
    let urls = |url: &str, sidecar| sidecar_urls(url.as_ref(), sidecar).join(" ");
    let prj = Sidecar::Replacing("prj");
    let aux = Sidecar::Appending("aux.xml");
    assert_eq!(
        urls("https://a.example/v1.2/dem?k=a.b", prj),
        "https://a.example/v1.2/dem.prj?k=a.b https://a.example/v1.2/dem.PRJ?k=a.b"
    );
    assert_eq!(urls("s3://b/DEM.ASC", prj), "s3://b/DEM.PRJ s3://b/DEM.prj");
    assert_eq!(urls("https://a.example/my%20dem.tif", aux), "https://a.example/my%20dem.tif.aux.xml");
    assert_eq!(urls("https://a.example?file=dem.tif", aux), "");
}
