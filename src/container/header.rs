//! Page 0.

use std::path::Path;

use super::codec::{Decoder, Encoder};
use super::section::Extent;
use super::source::Source;
use super::{CHECKSUMS_PER_PAGE, PAGE, is_sealed, seal};
use crate::model::error::{Error, ErrorKind, Result};

pub(crate) const MAGIC: [u8; 8] = *b"K2STORE\0";
/// The newest that is read. A store says the oldest version that has all it uses.
const FORMAT_VERSION: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub version: u32,
    pub file_bytes: u64,
    pub directory: Extent,
    pub directory_checksum: u32,
    /// The table runs from here to the end of the file.
    pub checksums_start: u64,
    /// In the seal of each table page, so that the pages of a store that was copied over this one do not pass.
    pub stamp: u32,
}

impl Header {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Encoder(MAGIC.to_vec());
        out.u32(self.version);
        out.u32(PAGE as u32);
        for field in [self.file_bytes, self.directory.start, self.directory.len, self.checksums_start] {
            out.u64(field);
        }
        out.u32(self.directory_checksum);
        out.u32(self.stamp);
        out.0.resize(PAGE as usize, 0);
        seal(&mut out.0, 0);
        out.0
    }

    /// Reads and checks the header, though not that the file is as long as it says.
    pub fn read(source: &Source) -> Result<Self> {
        let path = source.name();
        let page = source.read(0, PAGE)?;
        let Some(fields) = page.strip_prefix(&MAGIC) else {
            return Err(ErrorKind::NotAStore { path: path.into() }.into());
        };
        let mut fields = Decoder::new(fields);
        let damaged = |cause: &str| Error::damaged(path, "the header", 0, cause);
        let version = fields.u32().unwrap_or_default();
        let is_whole = page.len() == PAGE as usize;
        if version > FORMAT_VERSION {
            let doubt = if is_whole && is_sealed(&page, 0) { "" } else { " (or its header is damaged)" };
            return Err(too_new(path, format!("the newer format version {version}{doubt}")));
        }
        if !is_whole {
            return Err(damaged("the file is truncated"));
        }
        if !is_sealed(&page, 0) {
            return Err(damaged("the checksum does not match"));
        }
        Self::decode(version, &mut fields).ok_or_else(|| damaged("its fields contradict each other"))
    }

    /// The fields of a header that fails its checksum, if they still agree with each other.
    pub fn read_unchecked(source: &Source) -> Option<Self> {
        let page = source.read(0, PAGE).ok()?;
        let mut fields = Decoder::new(page.get(MAGIC.len()..)?);
        Self::decode(fields.u32()?, &mut fields)
    }

    pub fn check_length(&self, found: u64, path: &Path) -> Result<()> {
        let expected = self.file_bytes;
        let fault = if found < expected { "is truncated" } else { "has grown" };
        let cause = || format!("the file {fault}: it has {found} bytes, and should have {expected}");
        if found == expected {
            Ok(())
        } else {
            Err(Error::damaged(path, "the end of the file", found.min(expected) / PAGE, cause()))
        }
    }

    fn decode(version: u32, fields: &mut Decoder) -> Option<Self> {
        let page_bytes = fields.u32()?;
        let file_bytes = fields.u64()?;
        let directory = Extent { start: fields.u64()?, len: fields.u64()? };
        let checksums_start = fields.u64()?;
        let directory_checksum = fields.u32()?;
        let stamp = fields.u32()?;
        let is_consistent = version > 0
            && u64::from(page_bytes) == PAGE
            && directory.start >= PAGE
            && directory.start.is_multiple_of(PAGE)
            && directory.start.checked_add(directory.len)?.checked_next_multiple_of(PAGE)? == checksums_start
            && checksums_start.checked_add(checksum_table_bytes(checksums_start))? == file_bytes;
        is_consistent.then_some(Self { version, file_bytes, directory, directory_checksum, checksums_start, stamp })
    }
}

/// The table has an entry for each page before it but the header.
pub(super) fn checksum_table_bytes(checksums_start: u64) -> u64 {
    (checksums_start / PAGE - 1).div_ceil(CHECKSUMS_PER_PAGE) * PAGE
}

pub(super) fn too_new(path: &Path, found: String) -> Error {
    ErrorKind::TooNew { path: path.into(), found, supported: FORMAT_VERSION }.into()
}
