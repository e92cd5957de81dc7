//! Where a store's bytes are: in a local file, or far away.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::PAGE;
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;
use crate::model::url::is_url;
use crate::remote::{Ends, RangeReader, RemoteFile};
use crate::system::{self, Positioned};

/// The header; and the directory with the checksums, of a store of up to some 100 MB.
const ENDS: Ends = Ends { head: PAGE, tail: 32 * PAGE };

pub(crate) enum Source {
    Local { file: File, path: PathBuf },
    Remote(RemoteFile),
}

impl Source {
    /// Opens a path or a URL.
    pub fn open(path: &Path, monitor: &Monitor) -> Result<Self> {
        if is_url(path) {
            return RemoteFile::open(path, ENDS, monitor).map(Self::Remote);
        }
        let file = system::open_replaceable(path, File::options().read(true)).at(path)?;
        Ok(Self::Local { file, path: path.into() })
    }

    pub fn of_reader(name: &Path, reader: impl RangeReader, monitor: &Monitor) -> Result<Self> {
        RemoteFile::of_reader(name, reader, ENDS, monitor).map(Self::Remote)
    }

    /// What messages call it.
    pub fn name(&self) -> &Path {
        match self {
            Self::Local { path, .. } => path,
            Self::Remote(file) => &file.name,
        }
    }

    pub fn size(&self) -> Result<u64> {
        match self {
            Self::Local { file, path } => Ok(file.metadata().at(path)?.len()),
            Self::Remote(file) => Ok(file.size),
        }
    }

    /// `len` bytes from `start`, or those of them that the file has.
    pub fn read(&self, start: u64, len: u64) -> Result<Vec<u8>> {
        let len = len.min(self.size()?.saturating_sub(start));
        match self {
            Self::Local { file, path } => {
                let mut bytes = vec![0; len as usize];
                file.read_exact_at(&mut bytes, start).at(path)?;
                Ok(bytes)
            }
            Self::Remote(file) => Ok(file.read_ranges(std::slice::from_ref(&(start..start + len)))?.remove(0)),
        }
    }
}
