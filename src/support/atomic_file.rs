//! Replacing a file so that a kill or a full disk leaves the old one whole.

use std::ffi::OsString;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::transient::{Listed, listed};
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::url::refuse_url;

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
        let target = fs::canonicalize(target).unwrap_or_else(|_| target.into());
        let existing = fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Err(Error::input(&target, "this is not a regular file", "name a file to write"));
        }
        let folder = folder_of(&target);
        folder.metadata().at(folder)?;
        remove_strays(folder);
        let (temporary, _listed) = create_beside(&target).at(&target)?;
        let mut lost = None;
        if let Some(existing) = &existing {
            // The owner first, since a change of owner clears some permission bits.
            lost = take_ownership(temporary.as_file(), existing);
            temporary.as_file().set_permissions(existing.permissions()).at(&target)?;
        }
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
        if !is_at(old, &self.target).at(&self.target)? {
            return Err(Error::changed(&self.target));
        }
        self.rename(true)
    }

    fn rename(self, replace: bool) -> Result<()> {
        let Self { target, temporary, lost, monitor, _listed } = self;
        let renamed = if replace { temporary.persist(&target) } else { temporary.persist_noclobber(&target) };
        renamed.map_err(|failure| failure.error).at(&target)?;
        // The new file is in place, so nothing that follows is an error.
        let warn = |text: String| monitor.warn_of(WarningKind::System, format!("{}: {text}", target.display()));
        if let Some(lost) = lost {
            warn(format!("the file is written, but you may not give it its old {lost}; check who can read it"));
        }
        if let Err(cause) = flush_folder(folder_of(&target)) {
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
    builder.prefix(PREFIX).suffix(&suffix).permissions(Permissions::from_mode(0o666));
    loop {
        // The crate's own message would name the temporary file.
        let (temporary, listed) = listed(|| builder.tempfile_in(folder_of(target))).map_err(|error| error.kind())?;
        lock_if_possible(temporary.as_file());
        // Another writer may have taken it for a stray before it was locked.
        if temporary.path().exists() {
            return Ok((temporary, listed));
        }
    }
}

/// Gives `file` the owner and group of `old`, and names what it could not. Only root may give a file away.
fn take_ownership(file: &File, old: &Metadata) -> Option<&'static str> {
    let new = file.metadata().ok()?;
    let has_group = new.gid() == old.gid() || fchown(file, None, Some(old.gid())).is_ok();
    let has_owner = new.uid() == old.uid() || fchown(file, Some(old.uid()), None).is_ok();
    match (has_owner, has_group) {
        (true, true) => None,
        (true, false) => Some("group"),
        (false, true) => Some("owner"),
        (false, false) => Some("owner and group"),
    }
}

fn flush_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        // Some file systems have no such thing.
        Err(cause) if matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

/// Opens `path` and waits until no other writer holds it. The lock lasts as long as the returned file.
pub(crate) fn lock_for_writing(path: &Path) -> Result<File> {
    refuse_url(path)?;
    loop {
        // NFS locks only what is open for writing.
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path)).at(path)?;
        lock_if_possible(&file);
        // The writer before us may have put a new file in its place.
        if is_at(&file, path).at(path)? {
            return Ok(file);
        }
    }
}

/// Many network and cluster file systems have no `flock`, and each has an error code of its own for that.
fn lock_if_possible(file: &File) {
    while file.lock().is_err_and(|cause| cause.kind() == io::ErrorKind::Interrupted) {}
}

fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    let open = file.metadata()?;
    let named = fs::metadata(path)?;
    Ok(open.dev() == named.dev() && open.ino() == named.ino())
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
            && file.try_lock().is_ok()
        {
            // Tidying up is no reason to fail the write.
            let _ = fs::remove_file(entry.path());
        }
    }
}
