//! The files whose messages are read together, with few of them open at a time.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use lru::LruCache;

use super::super::RasterChoice;
use super::super::netcdf::Bytes;
use super::super::unpack::Unpacked;
use super::distant::Distant;
use super::field::Field;
use super::is_grib;
use super::messages::Lister;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::support::locked;

/// Each may be a copy that was unpacked from an archive.
const MAX_OPEN_FILES: NonZeroUsize = NonZeroUsize::new(32).unwrap();
/// The headers of most messages are shorter.
const HEADER_BYTES: u64 = 1024;

pub(super) enum File {
    /// With what keeps a temporary copy.
    Local(Bytes, Box<Unpacked>),
    Distant(Arc<Distant>),
}

impl File {
    /// `None` if it is not GRIB.
    fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Self>> {
        if let Some(distant) = Distant::open(path, &choice.downloads.gribs, monitor)? {
            return Ok(Some(Self::Distant(distant)));
        }
        let file = Unpacked::new(path, choice, monitor)?;
        is_grib(&file.path, &file.head).then(|| Self::local(file)).transpose()
    }

    pub fn local(file: Unpacked) -> Result<Self> {
        Ok(Self::Local(Bytes::new(&file.name, std::fs::File::open(&file.path).at(&file.name)?)?, file.into()))
    }

    pub fn name(&self) -> &Path {
        match self {
            Self::Local(bytes, _) => &bytes.path,
            Self::Distant(distant) => &distant.file.name,
        }
    }

    fn size(&self) -> u64 {
        match self {
            Self::Local(bytes, _) => bytes.len,
            Self::Distant(distant) => distant.file.size,
        }
    }

    /// The range is one that the listing found within the file.
    pub fn read(&self, range: Range<u64>) -> Result<Vec<u8>> {
        match self {
            _ if range.is_empty() => Ok(Vec::new()),
            Self::Local(bytes, _) => {
                let mut read = vec![0; (range.end - range.start) as usize];
                bytes.read(range.start, &mut read).map(|()| read)
            }
            Self::Distant(distant) => Ok(distant.file.read_ranges(&[range])?.swap_remove(0)),
        }
    }

    /// At least the fields of the `wanted` variable. `None` if it is a remote file that is better downloaded.
    fn list(&self, wanted: Option<&str>, monitor: &Monitor) -> Result<Option<Vec<Field>>> {
        if let Self::Distant(distant) = self {
            return distant.list(wanted, monitor);
        }
        let fetch = |start: u64, len: u64| self.read(start..self.size().min(start + len.max(HEADER_BYTES)));
        let mut lister = Lister::new(self.name(), self.size(), &fetch, monitor);
        let mut at = 0;
        while let Some(end) = lister.next(at)? {
            at = end;
        }
        Ok(Some(lister.fields))
    }
}

/// For a file that is open or being opened. The lock keeps two threads from unpacking one archive.
type Place = Arc<Mutex<Option<Arc<File>>>>;

pub(super) struct Files {
    /// With the size that each had when it was listed.
    paths: Vec<(PathBuf, u64)>,
    choice: RasterChoice,
    open: Mutex<LruCache<usize, Place>>,
    pub are_distant: bool,
    /// Some came out of archives, so it is slow to open them again.
    pub are_copies: bool,
}

impl Files {
    pub fn new(choice: &RasterChoice) -> Self {
        let open = LruCache::new(MAX_OPEN_FILES).into();
        Self { paths: Vec::new(), choice: choice.clone(), open, are_distant: false, are_copies: false }
    }

    /// Adds a file, and gives at least its fields of the `wanted` variable. `None` if it is not GRIB.
    pub fn add(&mut self, path: &Path, wanted: Option<&str>, monitor: &Monitor) -> Result<Option<Vec<Field>>> {
        match File::open(path, &self.choice, monitor)? {
            Some(file) => self.add_open(path, file, wanted, monitor),
            None => Ok(None),
        }
    }

    /// The same for the file that `path` gives.
    pub fn add_open(
        &mut self,
        path: &Path,
        file: File,
        wanted: Option<&str>,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Field>>> {
        // A remote file that declines is downloaded when it is next opened.
        let Some(mut fields) = file.list(wanted, monitor)? else { return self.add(path, wanted, monitor) };
        fields.iter_mut().for_each(|field| field.file = self.paths.len());
        match &file {
            File::Local(_, file) => self.are_copies |= file.is_copy(),
            File::Distant(_) => self.are_distant = true,
        }
        let size = file.size();
        locked(&self.open).push(self.paths.len(), Arc::new(Some(Arc::new(file)).into()));
        self.paths.push((path.into(), size));
        Ok(Some(fields))
    }

    pub fn get(&self, index: usize) -> Result<Arc<File>> {
        let place = locked(&self.open).get_or_insert(index, Arc::default).clone();
        let mut place = locked(&place);
        if let Some(file) = &*place {
            return Ok(file.clone());
        }
        let (path, size) = &self.paths[index];
        let file = File::open(path, &self.choice, &Monitor::default())?.filter(|file| file.size() == *size);
        let file = file.ok_or_else(|| Error::input(path, "the file changed while it was read", "try again"))?;
        Ok(place.insert(Arc::new(file)).clone())
    }
}
