//! A temporary copy of a whole remote file, for the formats that cannot be read by ranges.

use std::fs::{self, File};
use std::io::ErrorKind::{NotFound, PermissionDenied};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use percent_encoding::percent_decode_str;

use super::errand::{self, Errand};
use super::location;
use super::object::Object;
use super::transport::Transport;
use crate::model::error::{AtPath, ErrorKind, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::support::pipeline::check_while_waiting;
use crate::support::transient::TransientFolder;

pub(crate) struct Download {
    url: String,
    transport: Transport,
    monitor: Monitor,
    folder: TransientFolder,
    path: PathBuf,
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
        let folder = TransientFolder::new()?;
        let download = Self {
            url: url.to_string_lossy().into(),
            transport: location::transport(monitor)?,
            monitor: monitor.clone(),
            path: folder.path().join(file_name(url)),
            folder,
        };
        download.fetch(url, &download.path)?;
        Ok(download)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The copies last as long as this does.
    pub fn into_folder(self) -> TransientFolder {
        self.folder
    }

    /// Fetches those of the files with these extensions that lie beside the first, under the same query string.
    ///
    /// Returns the extensions to which access was refused. S3 may say that of a file that is not there.
    pub fn fetch_sidecars(&self, extensions: &[&str]) -> Result<Vec<String>> {
        let (address, query) = self.url.split_at(self.url.find(['?', '#']).unwrap_or(self.url.len()));
        let Some((stem, own)) = address.rsplit_once('.') else { return Ok(Vec::new()) };
        let mut refused = Vec::new();
        for &extension in extensions {
            let path = self.path.with_extension(extension);
            let mut spellings = [extension.to_lowercase(), extension.to_uppercase()];
            if own == own.to_uppercase() {
                spellings.reverse();
            }
            for spelling in spellings {
                let Err(error) = self.fetch(format!("{stem}.{spelling}{query}").as_ref(), &path) else {
                    refused.retain(|other| other != extension);
                    break;
                };
                match error.kind() {
                    ErrorKind::Io { cause, .. } if cause.kind() == NotFound => {}
                    ErrorKind::Io { cause, .. } if cause.kind() == PermissionDenied => {
                        refused.push(extension.to_owned())
                    }
                    _ => return Err(error),
                }
                fs::remove_file(&path).at(&path)?;
            }
        }
        refused.dedup();
        Ok(refused)
    }

    fn fetch(&self, url: &Path, path: &Path) -> Result<()> {
        let object = Object::new(url, &self.transport)?;
        let file = File::create(path).at(path)?;
        let progress = Arc::new(Progress::default());
        let copy = {
            let path = path.to_path_buf();
            let progress = progress.clone();
            move |(), errand: &Errand| {
                object.transfer(None, None, errand, &mut |version, offset, bytes| {
                    progress.total.store(version.size, Relaxed);
                    progress.done.store(offset + bytes.len() as u64, Relaxed);
                    file.write_all_at(bytes, offset).at(&path)
                })?;
                // An earlier try may have left more.
                file.set_len(progress.done.load(Relaxed)).at(&path)
            }
        };
        let task = format!("downloading {}", file_name(url));
        let watch = || {
            let total = Some(progress.total.load(Relaxed)).filter(|&total| total > 0);
            match progress.done.load(Relaxed) {
                0 => check_while_waiting(&self.monitor),
                done => self.monitor.progress(&task, done, total),
            }
        };
        self.transport.traffic.note_round_trips(1);
        errand::run(vec![()], copy, watch, drop)?;
        let done = progress.done.load(Relaxed);
        self.monitor.progress(&task, done, Some(done))
    }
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
