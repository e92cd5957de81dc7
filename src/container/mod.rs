//! The paged file: header, directory, checksums, and the three ways to read its pages.

mod cache;
mod codec;
mod directory;
mod fetcher;
mod forecast;
mod header;
pub(crate) mod os;
mod pages;
mod property;
mod read_ahead;
mod reader;
mod section;
mod source;
mod writer;

pub(crate) use codec::{Decoder, Encoder, put_varint, take_varint, unzigzag, zigzag};
pub(crate) use directory::{Directory, Layer, LayerKind, OwnCrs};
pub(crate) use header::{Header, MAGIC};
pub(crate) use pages::{Container, Io};
pub(crate) use property::PropertyKind;
pub(crate) use reader::Reader;
pub(crate) use section::{Extent, SectionKind};
pub(crate) use source::Source;
pub(crate) use writer::{ContainerWriter, LayerDraft};

pub(crate) const PAGE: u64 = 4096;
/// The flag of a section or property which a reader may ignore, if it does not know the kind.
const SKIPPABLE: u32 = 1;
/// A page of the checksum table ends with its own checksum.
const CHECKSUMS_PER_PAGE: u64 = PAGE / 4 - 1;

/// Writes the checksum of the rest of `page`, mixed with `stamp`, into its last four bytes.
fn seal(page: &mut [u8], stamp: u32) {
    let (body, checksum) = page.split_at_mut(page.len() - 4);
    checksum.copy_from_slice(&(crc32fast::hash(body) ^ stamp).to_le_bytes());
}

fn is_sealed(page: &[u8], stamp: u32) -> bool {
    let (body, checksum) = page.split_at(page.len() - 4);
    checksum == (crc32fast::hash(body) ^ stamp).to_le_bytes()
}

/// Builds a one-layer container and opens it, for tests of the structures inside.
#[cfg(test)]
pub(crate) fn with_test_layer(fill: impl FnOnce(&mut LayerDraft)) -> Container {
    let mut file = tempfile::tempfile().unwrap();
    let scratch = crate::support::spool::Scratch::new(&std::env::temp_dir());
    let mut writer = ContainerWriter::new(&mut file, "test".as_ref(), scratch).unwrap();
    let mut draft = writer.draft();
    fill(&mut draft);
    writer.finish_layer("test", LayerKind::RASTER, draft).unwrap();
    writer.finish(None, Default::default()).unwrap();
    Container::open(Source::Local { file, path: "test".into() }, Io::Mapped).unwrap()
}
