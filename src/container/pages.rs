//! An open store file, and the seam through which every structure reads it.

use std::fmt::Display;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use byteorder::{ByteOrder, LittleEndian};
use memmap2::Mmap;
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::cache::{CacheCounts, Page, PageCache};
use super::codec::Decoder;
use super::directory::{Directory, Layer};
use super::header::Header;
use super::os::{self, Access};
use super::read_ahead::ReadAhead;
use super::section::Extent;
use super::{CHECKSUMS_PER_PAGE, PAGE, is_sealed};
use crate::model::error::{AtPath, Error, Result};
use crate::support::cpu;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Io {
    #[default]
    Mapped,
    Paged {
        cache_bytes: u64,
    },
}

enum Backend {
    Mapped { map: Mmap, is_checked: Box<[AtomicBool]> },
    Paged(PageCache),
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
    pub path: PathBuf,
    pub header: Header,
    pub directory: Directory,
    pub work: Work,
    file: File,
    backend: Backend,
    read_ahead: ReadAhead,
}

impl Container {
    /// Reads the header and the directory, and nothing else.
    pub fn from_file(file: File, path: &Path, io: Io) -> Result<Self> {
        let _ = os::advise(&file, 0, 0, Access::Random);
        let header = Header::read(&file, path)?;
        header.check_length(file.metadata().at(path)?.len(), path)?;
        let directory = Directory::read(&file, path, &header)?;
        Self::new(file, path, header, directory, io)
    }

    /// To be mapped, the file must be as long as its header says.
    pub fn new(file: File, path: &Path, header: Header, directory: Directory, io: Io) -> Result<Self> {
        let pages = header.file_bytes / PAGE;
        let backend = match io {
            Io::Mapped => Backend::Mapped { map: os::map(&file).at(path)?, is_checked: os::zeroed(pages).at(path)? },
            Io::Paged { cache_bytes } => Backend::Paged(PageCache::new(cache_bytes)),
        };
        let read_ahead = ReadAhead::new(pages).at(path)?;
        Ok(Self { path: path.into(), header, directory, work: Work::default(), file, backend, read_ahead })
    }

    pub fn reader(&self) -> Reader<'_> {
        let (mapped, is_checked): (&[u8], &[AtomicBool]) = match &self.backend {
            Backend::Mapped { map, is_checked } => (map, is_checked),
            Backend::Paged(_) => (&[], &[]),
        };
        Reader { container: self, mapped, is_checked, copy: Vec::new() }
    }

    /// Parses a layer's descriptor.
    pub fn decode_layer<T>(&self, layer: &Layer, decode: fn(&mut Decoder) -> Option<T>) -> Result<T> {
        let malformed = || self.damaged(self.header.directory.start, format!("layer {:?} is malformed", layer.name));
        decode(&mut layer.decoder()).ok_or_else(malformed)
    }

    pub fn cache_counts(&self) -> CacheCounts {
        match &self.backend {
            Backend::Mapped { .. } => CacheCounts::default(),
            Backend::Paged(cache) => cache.counts(),
        }
    }

    /// An error that names the section and the page of the byte at `offset`.
    #[cold]
    pub fn damaged(&self, offset: u64, cause: impl Display) -> Error {
        Error::damaged(&self.path, self.directory.describe(&self.header, offset), offset / PAGE, cause)
    }

    /// Reads a page from the file without checking it.
    pub fn raw_page(&self, number: u64) -> Result<Page> {
        let mut page: Page = Box::new([0; PAGE as usize]);
        self.file.read_exact_at(&mut page[..], number * PAGE).map_err(|cause| match cause.kind() {
            std::io::ErrorKind::UnexpectedEof => self.damaged(number * PAGE, "the file was truncated while open"),
            _ => Error::io(&self.path, cause),
        })?;
        Ok(page)
    }

    /// Checks a page as it is in the file now, whatever was seen of it before.
    pub fn verify_page(&self, number: u64) -> Result<()> {
        self.note_read(number);
        self.check(number, &self.raw_page(number)?[..])
    }

    /// Shows `visit` a page whose checksum holds.
    fn visit_page(&self, number: u64, visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        match &self.backend {
            Backend::Mapped { map, is_checked } => {
                let page = &map[(number * PAGE) as usize..][..PAGE as usize];
                if !is_checked[number as usize].load(Relaxed) {
                    self.note_read(number);
                    self.check(number, page)?;
                    is_checked[number as usize].store(true, Relaxed);
                }
                visit(page);
            }
            Backend::Paged(cache) => {
                if !cache.visit(number, visit) {
                    self.note_read(number);
                    let page = self.raw_page(number)?;
                    self.check(number, &page[..])?;
                    visit(&page[..]);
                    cache.insert(number, page);
                }
            }
        }
        Ok(())
    }

    fn check(&self, number: u64, page: &[u8]) -> Result<()> {
        let table = self.header.checksums_start / PAGE;
        let holds = if number == 0 || number >= table {
            is_sealed(page, if number == 0 { 0 } else { self.header.stamp })
        } else {
            let (table_page, entry) = ((number - 1) / CHECKSUMS_PER_PAGE, (number - 1) % CHECKSUMS_PER_PAGE);
            let mut expected = 0;
            self.visit_page(table + table_page, &mut |sums| {
                expected = LittleEndian::read_u32(&sums[entry as usize * 4..]);
            })?;
            crc32fast::hash(page) == expected
        };
        if holds { Ok(()) } else { Err(self.damaged(number * PAGE, "the checksum does not match")) }
    }

    fn note_read(&self, number: u64) {
        self.read_ahead.note(&self.file, number, self.work.pages_read.fetch_add(1, Relaxed));
    }
}

/// One thread's access to checked bytes: slices of the mapping itself, or copies out of the page cache.
pub(crate) struct Reader<'c> {
    pub container: &'c Container,
    mapped: &'c [u8],
    /// Empty in paged mode, which so always takes the slow path.
    is_checked: &'c [AtomicBool],
    copy: Vec<u8>,
}

impl Reader<'_> {
    /// `len` bytes from `offset` within `extent`.
    #[inline(always)]
    pub fn bytes(&mut self, extent: Extent, offset: u64, len: usize) -> Result<&[u8]> {
        if !extent.holds(offset, len as u64) {
            return Err(self.container.damaged(extent.start, "a position points past the end of its array"));
        }
        let start = (extent.start + offset) as usize;
        let is_checked = |at: usize| self.is_checked.get(at / PAGE as usize).is_some_and(|flag| flag.load(Relaxed));
        if len <= PAGE as usize && is_checked(start) && is_checked(start + len.saturating_sub(1)) {
            return Ok(&self.mapped[start..start + len]);
        }
        self.fetch(start as u64, len as u64)
    }

    /// Starts to bring `BYTES` of the mapping, from this offset in the file, into the processor's cache.
    #[inline(always)]
    pub fn prefetch<const BYTES: usize>(&self, start: u64) {
        if let Some(bytes) = self.mapped.get(start as usize..).and_then(<[u8]>::first_chunk::<BYTES>) {
            (0..BYTES.div_ceil(64)).for_each(|line| cpu::prefetch(&bytes[64 * line]));
        }
    }

    /// A view of the record at `offset` within `extent`.
    #[inline(always)]
    pub fn record<T: FromBytes + KnownLayout + Immutable + Unaligned>(
        &mut self,
        extent: Extent,
        offset: u64,
    ) -> Result<&T> {
        let container = self.container;
        T::ref_from_bytes(self.bytes(extent, offset, size_of::<T>())?)
            .map_err(|_| container.damaged(extent.start, "a record is cut short"))
    }

    #[inline(never)]
    fn fetch(&mut self, start: u64, len: u64) -> Result<&[u8]> {
        let (end, is_paged) = (start + len, self.mapped.is_empty());
        self.copy.clear();
        for number in start / PAGE..end.div_ceil(PAGE) {
            let wanted = start.saturating_sub(number * PAGE) as usize..(end - number * PAGE).min(PAGE) as usize;
            self.container.visit_page(number, &mut |page| {
                if is_paged {
                    self.copy.extend_from_slice(&page[wanted.clone()]);
                }
            })?;
        }
        Ok(if is_paged { &self.copy } else { &self.mapped[start as usize..end as usize] })
    }
}
