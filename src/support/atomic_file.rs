//! Replacing a file so that a kill or a full disk leaves the old one whole.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::transient::{Listed, listed, uninterrupted};
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::url::refuse_url;
use crate::system;

const PREFIX: &str = ".k2-";
const SUFFIX: &str = ".partial";

/// A temporary file beside its target, locked for as long as its writer lives.
pub(crate) struct AtomicFile {
    target: PathBuf,
    temporary: NamedTempFile,
    /// What the file could not take over from the one that it replaces.
    lost: Option<&'static str>,
    monitor: Monitor,
    _listed: Listed,
}

impl AtomicFile {
    /// Also removes the temporary files that killed writers left in the folder.
    pub fn create(target: &Path) -> Result<Self> {
        refuse_url(target)?;
        // Renaming over a link would cut it off from the file that it names.
        let target = system::real_path(target).unwrap_or_else(|_| target.into());
        let existing = fs::metadata(&target).ok();
        if system::is_device_name(&target) || existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Err(Error::input(&target, "this is not a regular file", "name a file to write"));
        }
        let folder = folder_of(&target);
        folder.metadata().at(folder)?;
        remove_strays(folder);
        let (temporary, _listed) = create_beside(&target).at(&target)?;
        let lost = if existing.is_some() { system::inherit_access(&temporary, &target).at(&target)? } else { None };
        Ok(Self { target, temporary, lost, monitor: Monitor::default(), _listed })
    }

    /// Sets who hears of what the system refused, though the file was written.
    pub fn warning(mut self, monitor: &Monitor) -> Self {
        self.monitor = monitor.clone();
        self
    }

    pub fn file(&mut self) -> &mut File {
        self.temporary.as_file_mut()
    }

    #[cfg(feature = "formats")]
    pub fn temporary_path(&self) -> &Path {
        self.temporary.path()
    }

    pub fn folder(&self) -> &Path {
        folder_of(&self.target)
    }

    /// Makes the file durable under the target's name. Without `replace`, an existing target is an error.
    pub fn commit(self, replace: bool) -> Result<()> {
        self.temporary.as_file().sync_all().at(&self.target)?;
        self.rename(replace)
    }

    /// Takes the place of `old`, from which it was made. Where there are no locks, another writer may have been first.
    pub fn commit_over(self, old: &File) -> Result<()> {
        self.temporary.as_file().sync_all().at(&self.target)?;
        if !system::is_same_file(old, &self.target).at(&self.target)? {
            return Err(Error::changed(&self.target));
        }
        self.rename(true)
    }

    fn rename(self, replace: bool) -> Result<()> {
        let Self { target, temporary, lost, monitor, _listed } = self;
        let file = uninterrupted(|| system::put_in_place(temporary, &target, replace)).at(&target)?;
        // The new file is in place, so nothing that follows is an error.
        let warn = |text: String| monitor.warn_of(WarningKind::System, format!("{}: {text}", target.display()));
        if let Some(lost) = lost {
            warn(format!("the file is written, but you may not give it its old {lost}; check who can read it"));
        }
        if let Err(cause) = system::flush_name(&file, folder_of(&target)) {
            warn(format!(
                "the file is written, but its folder could not be flushed ({cause}), so a power cut may yet undo that"
            ));
        }
        Ok(())
    }
}

fn create_beside(target: &Path) -> io::Result<(NamedTempFile, Listed)> {
    // Some writers choose their behaviour by the extension.
    let mut suffix = OsString::from(SUFFIX);
    if let Some(extension) = target.extension() {
        suffix.push(".");
        suffix.push(extension);
    }
    let mut builder = tempfile::Builder::new();
    builder.prefix(PREFIX).suffix(&suffix);
    // The crate's own files are for their owner alone, and Windows is told that they need not reach the disk.
    let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
    loop {
        // The crate's own message would name the temporary file.
        let (temporary, listed) =
            listed(|| builder.make_in(folder_of(target), create)).map_err(|error| error.kind())?;
        lock_if_possible(temporary.as_file());
        // Another writer may have taken it for a stray before it was locked.
        if temporary.path().exists() {
            return Ok((temporary, listed));
        }
    }
}

/// Opens `path` and waits until no other writer holds it. The lock lasts as long as the returned file.
pub(crate) fn lock_for_writing(path: &Path) -> Result<File> {
    refuse_url(path)?;
    loop {
        // NFS locks only what is open for writing.
        let open = |write| system::open_replaceable(path, File::options().read(true).write(write));
        let file = open(true).or_else(|_| open(false)).at(path)?;
        lock_if_possible(&file);
        // The writer before us may have put a new file in its place.
        if system::is_same_file(&file, path).at(path)? {
            return Ok(file);
        }
    }
}

/// Many network and cluster file systems have no `flock`, and each has an error code of its own for that.
fn lock_if_possible(file: &File) {
    while system::lock(file).is_err_and(|cause| cause.kind() == io::ErrorKind::Interrupted) {}
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn remove_strays(folder: &Path) {
    let Ok(entries) = fs::read_dir(folder) else { return };
    for entry in entries.flatten() {
        let is_ours = entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && name.contains(SUFFIX));
        if is_ours
            && entry.file_type().is_ok_and(|kind| kind.is_file())
            && let Ok(file) = File::open(entry.path())
            && system::try_lock(&file)
        {
            system::remove(&entry.path());
        }
    }
}
