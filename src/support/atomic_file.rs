//! Replacing a file so that a kill or a full disk leaves the old one whole.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::model::error::{AtPath, Error, Result};

const PREFIX: &str = ".k2-";
const SUFFIX: &str = ".partial";

/// A temporary file beside its target, locked for as long as its writer lives.
pub(crate) struct AtomicFile {
    target: PathBuf,
    temporary: NamedTempFile,
}

impl AtomicFile {
    /// Also removes the temporary files that killed writers left in the folder.
    pub fn create(target: &Path) -> Result<Self> {
        // Renaming over a link would cut it off from the file that it names.
        let target = fs::canonicalize(target).unwrap_or_else(|_| target.into());
        let existing = fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Err(Error::input(&target, "this is not a regular file", "name a file to write"));
        }
        let folder = folder_of(&target);
        folder.metadata().at(folder)?;
        remove_strays(folder);
        // Some writers choose their behaviour by the extension.
        let mut suffix = OsString::from(SUFFIX);
        suffix.extend(target.extension().iter().flat_map(|&extension| [OsStr::new("."), extension]));
        loop {
            let mut builder = tempfile::Builder::new();
            builder.prefix(PREFIX).suffix(&suffix).permissions(Permissions::from_mode(0o666));
            // The crate's own message would name the temporary file.
            let temporary = builder.tempfile_in(folder).map_err(|error| io::Error::from(error.kind())).at(&target)?;
            temporary.as_file().lock().at(&target)?;
            // Another writer may have taken it for a stray before it was locked.
            if !temporary.path().exists() {
                continue;
            }
            if let Some(existing) = &existing {
                temporary.as_file().set_permissions(existing.permissions()).at(&target)?;
            }
            return Ok(Self { target, temporary });
        }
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
        let Self { target, temporary } = self;
        temporary.as_file().sync_all().at(&target)?;
        let renamed = if replace { temporary.persist(&target) } else { temporary.persist_noclobber(&target) };
        renamed.map_err(|failure| failure.error).at(&target)?;
        File::open(folder_of(&target)).and_then(|folder| folder.sync_all()).at(&target)
    }
}

/// Opens `path` and waits until no other writer holds it. The lock lasts as long as the returned file.
pub(crate) fn lock_for_writing(path: &Path) -> Result<File> {
    loop {
        // NFS locks only what is open for writing.
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path)).at(path)?;
        file.lock().at(path)?;
        // The writer before us may have put a new file in its place.
        let (locked, current) = (file.metadata().at(path)?, fs::metadata(path).at(path)?);
        if (locked.dev(), locked.ino()) == (current.dev(), current.ino()) {
            return Ok(file);
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn remove_strays(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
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
