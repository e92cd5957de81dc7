//! An open store, and how its pages are read and checked.

use std::fmt::Display;
use std::io::ErrorKind::UnexpectedEof;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use byteorder::{ByteOrder, LittleEndian};
use memmap2::Mmap;

use super::cache::{CacheCounts, Page, PageCache};
use super::codec::Decoder;
use super::directory::{Directory, Layer};
use super::fetcher::Fetcher;
use super::header::Header;
use super::os;
use super::read_ahead::ReadAhead;
use super::reader::Reader;
use super::source::Source;
use super::{CHECKSUMS_PER_PAGE, PAGE, is_sealed};
use crate::model::error::{AtPath, Error, Result};
use crate::model::traffic::Traffic;
use crate::system::{self, Access, Positioned};

/// The cache of a remote store that was to be mapped.
const REMOTE_CACHE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Io {
    #[default]
    Mapped,
    Paged {
        cache_bytes: u64,
    },
}

enum Backend {
    Mapped { map: Mmap, is_checked: Box<[AtomicBool]>, read_ahead: ReadAhead },
    Paged { cache: PageCache, read_ahead: ReadAhead },
    Remote { cache: PageCache, fetcher: Fetcher },
}

/// What queries have done, added up over all threads.
#[derive(Default)]
pub(crate) struct Work {
    pub pages_read: AtomicU64,
    pub raster_nodes: AtomicU64,
    pub rtree_nodes: AtomicU64,
    pub leaves_decoded: AtomicU64,
    pub geometries_read: AtomicU64,
}

pub(crate) struct Container {
    /// What messages call it.
    pub path: PathBuf,
    pub header: Header,
    pub directory: Directory,
    pub work: Work,
    pub traffic: Arc<Traffic>,
    source: Source,
    backend: Backend,
}

impl Container {
    /// Reads the header and the directory, and nothing else.
    pub fn open(source: Source, io: Io) -> Result<Self> {
        if let Source::Local { file, .. } = &source {
            system::advise(file, 0, 0, Access::Random);
        }
        let header = Header::read(&source)?;
        header.check_length(source.size()?, source.name())?;
        let directory = Directory::read(&source, &header)?;
        Self::new(source, header, directory, io)
    }

    /// To be mapped, the file must be as long as its header says.
    pub fn new(mut source: Source, header: Header, directory: Directory, io: Io) -> Result<Self> {
        let pages = header.file_bytes / PAGE;
        let mut traffic = Arc::default();
        let backend = match (&mut source, io) {
            (Source::Local { file, path }, Io::Mapped) => Backend::Mapped {
                map: system::map(file).at(path)?,
                is_checked: os::zeroed(pages).at(path)?,
                read_ahead: ReadAhead::new(pages).at(path)?,
            },
            (Source::Local { path, .. }, Io::Paged { cache_bytes }) => {
                Backend::Paged { cache: PageCache::new(cache_bytes), read_ahead: ReadAhead::new(pages).at(path)? }
            }
            (Source::Remote(file), io) => {
                let cache = PageCache::new(match io {
                    Io::Mapped => REMOTE_CACHE_BYTES,
                    Io::Paged { cache_bytes } => cache_bytes,
                });
                traffic = file.traffic.clone();
                Backend::Remote { fetcher: Fetcher::new(file, header, &directory, &cache), cache }
            }
        };
        Ok(Self { path: source.name().into(), header, directory, work: Work::default(), traffic, source, backend })
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.source, Source::Remote(_))
    }

    pub fn reader(&self) -> Reader<'_> {
        match &self.backend {
            Backend::Mapped { map, is_checked, .. } => Reader::new(self, map, is_checked),
            Backend::Paged { .. } | Backend::Remote { .. } => Reader::new(self, &[], &[]),
        }
    }

    /// Parses a layer's descriptor.
    pub fn decode_layer<T>(&self, layer: &Layer, decode: fn(&mut Decoder) -> Option<T>) -> Result<T> {
        let malformed = || self.damaged(self.header.directory.start, format!("layer {:?} is malformed", layer.name));
        decode(&mut layer.decoder()).ok_or_else(malformed)
    }

    pub fn cache_counts(&self) -> CacheCounts {
        match &self.backend {
            Backend::Mapped { .. } => CacheCounts::default(),
            Backend::Paged { cache, .. } | Backend::Remote { cache, .. } => cache.counts(),
        }
    }

    /// The pages that the disk has read ahead, and that nothing has needed so far.
    pub fn pages_read_ahead(&self) -> u64 {
        match &self.backend {
            _ if !system::TAKES_ADVICE => 0,
            Backend::Mapped { read_ahead, .. } | Backend::Paged { read_ahead, .. } => read_ahead.unused_pages(),
            Backend::Remote { .. } => 0,
        }
    }

    /// An error that names the section and the page of the byte at `offset`.
    #[cold]
    pub fn damaged(&self, offset: u64, cause: impl Display) -> Error {
        Error::damaged(&self.path, self.directory.describe(&self.header, offset), offset / PAGE, cause)
    }

    /// The error for a page that is not as it should be: damage, unless another store has been written over this one.
    #[cold]
    fn unsound(&self, number: u64, cause: &str) -> Error {
        let is_emptied = self.source.size().is_ok_and(|size| size == 0);
        if is_emptied || Header::read(&self.source).is_ok_and(|header| header != self.header) {
            return Error::changed(&self.path);
        }
        self.damaged(number * PAGE, cause)
    }

    /// Reads a page from the file without checking it.
    pub fn raw_page(&self, number: u64) -> Result<Page> {
        let page = match (&self.source, &self.backend) {
            (Source::Remote(file), Backend::Remote { cache, fetcher }) => fetcher.page(file, cache, number)?,
            (Source::Remote(_), _) => unreachable!("a remote source has the remote backend"),
            (Source::Local { file, path }, _) => {
                let mut page: Page = Box::new([0; PAGE as usize]);
                match file.read_exact_at(&mut page[..], number * PAGE) {
                    Err(cause) if cause.kind() == UnexpectedEof => None,
                    outcome => outcome.map(|()| Some(page)).at(path)?,
                }
            }
        };
        page.ok_or_else(|| self.unsound(number, "the file was truncated while open"))
    }

    /// Checks a page as it is in the file now, whatever was seen of it before.
    pub fn verify_page(&self, number: u64) -> Result<()> {
        self.read_checked(number).map(drop)
    }

    /// Shows `visit` a page whose checksum holds.
    pub(super) fn visit_page(&self, number: u64, visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        match &self.backend {
            Backend::Mapped { map, is_checked, .. } => {
                let page = &map[(number * PAGE) as usize..][..PAGE as usize];
                if !is_checked[number as usize].load(Relaxed) {
                    self.note_read(number);
                    self.check(number, page)?;
                    is_checked[number as usize].store(true, Relaxed);
                }
                visit(page);
            }
            Backend::Paged { cache, .. } | Backend::Remote { cache, .. } => {
                if !cache.visit(number, visit) {
                    let page = self.read_checked(number)?;
                    visit(&page[..]);
                    cache.insert(number, page);
                }
            }
        }
        Ok(())
    }

    fn read_checked(&self, number: u64) -> Result<Page> {
        self.note_read(number);
        let page = self.raw_page(number)?;
        self.check(number, &page[..])?;
        Ok(page)
    }

    fn check(&self, number: u64, page: &[u8]) -> Result<()> {
        let table = self.header.checksums_start / PAGE;
        let holds = if number == 0 {
            is_sealed(page, 0)
        } else if number >= table {
            is_sealed(page, self.header.stamp)
        } else {
            let table_page = table + (number - 1) / CHECKSUMS_PER_PAGE;
            let entry = ((number - 1) % CHECKSUMS_PER_PAGE) as usize;
            let mut expected = 0;
            self.visit_page(table_page, &mut |sums| expected = LittleEndian::read_u32(&sums[4 * entry..]))?;
            crc32fast::hash(page) == expected
        };
        if holds {
            return Ok(());
        }
        // It may have been spoilt on its way, and come right the next time.
        if let Backend::Remote { cache, .. } = &self.backend {
            cache.remove(number);
        }
        Err(self.unsound(number, "the checksum does not match"))
    }

    fn note_read(&self, number: u64) {
        self.work.pages_read.fetch_add(1, Relaxed);
        if let Source::Local { file, .. } = &self.source
            && let Backend::Mapped { read_ahead, .. } | Backend::Paged { read_ahead, .. } = &self.backend
        {
            read_ahead.note(file, number);
        }
    }
}
