//! The files of a Zarr, by their *keys*: paths within it, with `/` between their parts. No key leads out of it.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};

use super::super::damaged;
use super::zipped::Zipped;
use crate::model::error::{AtPath, Error, Result};
use crate::remote::{Ask, Part, RemoteFolder};

pub(super) struct Store {
    /// What messages call its root.
    pub name: PathBuf,
    pub kind: Kind,
}

pub(super) enum Kind {
    /// With its path, which holds no links.
    Folder(PathBuf),
    Zip(Zipped),
    Remote(RemoteFolder),
}

/// Either part may be empty.
pub(super) fn joined(folder: &str, name: &str) -> String {
    [folder, name].join(if folder.is_empty() || name.is_empty() { "" } else { "/" })
}

/// The folder that holds a key; `None` for the root.
pub(super) fn parent(key: &str) -> Option<&str> {
    (!key.is_empty()).then(|| key.rsplit_once('/').map_or("", |(folder, _)| folder))
}

/// The rest of a key that lies in `folder`, or is that folder.
pub(super) fn within<'k>(key: &'k str, folder: &str) -> Option<&'k str> {
    let rest = key.strip_prefix(folder)?;
    if folder.is_empty() || rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
}

/// Whether each part of a key names something inside the one before, on any system.
pub(super) fn is_sound(key: &str) -> bool {
    let is_name = |part: &str| matches!(Path::new(part).components().next(), Some(Component::Normal(_)));
    key.split('/').all(is_name) && !key.contains(|letter: char| letter == '\\' || letter.is_control())
}

impl Store {
    pub fn is_remote(&self) -> bool {
        matches!(self.kind, Kind::Remote(_))
    }

    pub fn name_of(&self, key: &str) -> PathBuf {
        if key.is_empty() { self.name.clone() } else { format!("{}/{key}", self.name.display()).into() }
    }

    pub fn leading_out(&self, key: &str) -> Error {
        let cause = format!("{key:?} leads out of the Zarr, and no such path or link is followed");
        Error::input(&self.name, cause, "put the file itself there, as `cp -rL` does")
    }

    /// The bytes of each, or `None` for a file that is not there. Those of a server come side by side.
    pub fn read_all(&self, asks: &[Ask]) -> Result<Vec<Option<Vec<u8>>>> {
        if let Some(ask) = asks.iter().find(|ask| !is_sound(&ask.key)) {
            return Err(self.leading_out(&ask.key));
        }
        let answers = match &self.kind {
            Kind::Folder(root) => asks.iter().map(|ask| self.read_file(root, ask)).collect::<Result<_>>()?,
            Kind::Zip(zip) => asks.iter().map(|ask| zip.read(ask, &self.name_of(&ask.key))).collect::<Result<_>>()?,
            Kind::Remote(folder) => folder.fetch(asks)?,
        };
        for (ask, answer) in asks.iter().zip(&answers) {
            if let Some((bytes, wanted)) = answer.as_ref().zip(ask.part.len())
                && bytes.len() as u64 != wanted
            {
                return Err(damaged(&self.name_of(&ask.key), "the shard ends too early"));
            }
        }
        Ok(answers)
    }

    /// The names of the folders in a folder; `None` where a server does not tell.
    pub fn folders_in(&self, folder: &str) -> Result<Option<Vec<String>>> {
        let mut names = match &self.kind {
            Kind::Folder(root) => {
                let Some(path) = self.resolve(root, folder)? else { return Ok(Some(Vec::new())) };
                let entries = path.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
                let folders = entries.at(&self.name_of(folder))?.into_iter().filter(|entry| entry.path().is_dir());
                folders.filter_map(|entry| entry.file_name().into_string().ok()).collect()
            }
            Kind::Zip(zip) => zip.folders_in(folder),
            Kind::Remote(remote) => match remote.folders_in(folder)? {
                Some(names) => names,
                None => return Ok(None),
            },
        };
        names.retain(|name| is_sound(name));
        Ok(Some(names))
    }

    /// The path of a key, with links followed as long as they stay inside. `None` if nothing is there.
    fn resolve(&self, root: &Path, key: &str) -> Result<Option<PathBuf>> {
        let mut path = root.to_path_buf();
        for part in key.split_terminator('/') {
            path.push(part);
            match fs::symlink_metadata(&path) {
                Ok(found) if found.is_symlink() => path = path.canonicalize().at(&self.name_of(key))?,
                Ok(_) => continue,
                Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
                Err(cause) => return Err(Error::io(self.name_of(key), cause)),
            }
            if !path.starts_with(root) {
                return Err(self.leading_out(key));
            }
        }
        Ok(Some(path))
    }

    fn read_file(&self, root: &Path, ask: &Ask) -> Result<Option<Vec<u8>>> {
        let Some(path) = self.resolve(root, &ask.key)? else { return Ok(None) };
        let name = self.name_of(&ask.key);
        let found = path.metadata().at(&name)?;
        // Opening a pipe would wait for ever.
        if !found.is_file() {
            return Err(damaged(&name, "it is no plain file"));
        }
        ask.check_size(found.len(), &name)?;
        File::open(&path).and_then(|file| read_part(file, found.len(), &ask.part)).map(Some).at(&name)
    }
}

/// What a file of this size has of a part.
pub(super) fn read_part(mut file: impl Read + Seek, size: u64, part: &Part) -> io::Result<Vec<u8>> {
    let range = part.within(size);
    let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
    file.seek(SeekFrom::Start(range.start))?;
    file.take(range.end - range.start).read_to_end(&mut bytes)?;
    Ok(bytes)
}
