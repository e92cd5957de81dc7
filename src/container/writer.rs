//! Writes a store file from front to back.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use super::codec::Encoder;
use super::directory::{Directory, Layer, LayerKind, OwnCrs};
use super::header::{Header, checksum_table_bytes};
use super::pages::Container;
use super::property::{Property, PropertyKind};
use super::section::{Extent, Section, SectionKind};
use super::{CHECKSUMS_PER_PAGE, PAGE, seal};
use crate::model::error::{AtPath, Result};
use crate::model::surface::Surface;
use crate::support::spool::{Scratch, Spool};
use crate::system::Positioned;

const BUFFER_BYTES: usize = 1 << 20;

/// A layer in the making: its descriptor, and the sections that are put together from many arrays.
pub(crate) struct LayerDraft {
    pub descriptor: Encoder,
    pub scratch: Scratch,
    sections: BTreeMap<SectionKind, Spool>,
    properties: BTreeMap<PropertyKind, Encoder>,
}

impl LayerDraft {
    pub fn section(&mut self, kind: SectionKind) -> &mut Spool {
        self.sections.entry(kind).or_insert_with(|| self.scratch.spool())
    }

    /// Gives the layer a property, whose fields are then written to the result.
    pub fn property(&mut self, kind: PropertyKind) -> &mut Encoder {
        self.properties.entry(kind).or_default()
    }

    /// Appends `array` to a section, on an 8-byte boundary, and its place to the descriptor.
    pub fn place(&mut self, kind: SectionKind, array: &Spool) -> Result<()> {
        let section = self.section(kind);
        let padding = section.len().next_multiple_of(8) - section.len();
        section.write(&[0; 8][..padding as usize])?;
        let offset = section.len();
        array.replay(|chunk| section.write(chunk))?;
        self.descriptor.u32(kind.0);
        self.descriptor.u64(offset);
        self.descriptor.u64(array.len());
        Ok(())
    }
}

pub(crate) struct ContainerWriter<'f> {
    file: &'f mut File,
    path: &'f Path,
    scratch: Scratch,
    buffer: Vec<u8>,
    position: u64,
    checksums: Spool,
    /// Of those checksums.
    stamp: crc32fast::Hasher,
    layers: Vec<Layer>,
    /// Those of the layer that is being written. The last one is still growing.
    sections: Vec<Section>,
}

impl<'f> ContainerWriter<'f> {
    pub fn new(file: &'f mut File, path: &'f Path, scratch: Scratch) -> Result<Self> {
        // The header comes last, so an unfinished file is never taken for a store.
        file.write_all(&[0; PAGE as usize]).at(path)?;
        Ok(Self {
            file,
            path,
            buffer: Vec::new(),
            position: PAGE,
            checksums: scratch.spool(),
            scratch,
            stamp: crc32fast::Hasher::new(),
            layers: Vec::new(),
            sections: Vec::new(),
        })
    }

    pub fn draft(&self) -> LayerDraft {
        let (descriptor, sections, properties) = Default::default();
        LayerDraft { descriptor, scratch: self.scratch.clone(), sections, properties }
    }

    /// Starts a section that [`write`](Self::write) then fills: for those too large to spool first.
    pub fn start_section(&mut self, kind: SectionKind) {
        self.start_section_with_flags(kind, 0);
    }

    fn start_section_with_flags(&mut self, kind: SectionKind, flags: u32) {
        self.pad_to_page();
        self.sections.push(Section { kind, flags, extent: Extent { start: self.position, len: 0 } });
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        self.position += bytes.len() as u64;
        if let Some(section) = self.sections.last_mut() {
            section.extent.len += bytes.len() as u64;
        }
        if self.buffer.len() >= BUFFER_BYTES { self.flush_whole_pages() } else { Ok(()) }
    }

    pub fn finish_layer(&mut self, name: &str, kind: LayerKind, draft: LayerDraft) -> Result<()> {
        for (section_kind, spool) in draft.sections {
            self.start_section(section_kind);
            spool.replay(|chunk| self.write(chunk))?;
        }
        let sections = std::mem::take(&mut self.sections);
        let property = |(kind, fields): (_, Encoder)| Property { kind, flags: 0, value: fields.0 };
        let properties = draft.properties.into_iter().map(property).collect();
        let descriptor = draft.descriptor.0;
        self.layers.push(Layer { name: name.into(), kind, descriptor, sections, own_crs: None, properties });
        Ok(())
    }

    /// Copies a layer as it is. Its checksums are checked on the way, so damage never gets new ones.
    pub fn copy_layer(&mut self, source: &Container, layer: &Layer) -> Result<()> {
        let mut reader = source.reader();
        for Section { kind, flags, extent } in &layer.sections {
            self.start_section_with_flags(*kind, *flags);
            for offset in (0..extent.len).step_by(BUFFER_BYTES) {
                self.write(reader.bytes(*extent, offset, (extent.len - offset).min(BUFFER_BYTES as u64) as usize)?)?;
            }
        }
        self.layers.push(Layer { sections: std::mem::take(&mut self.sections), ..layer.clone() });
        Ok(())
    }

    /// Says which CRS the layer that was finished or copied last is in. `None` is the store's.
    pub fn set_own_crs(&mut self, own_crs: Option<OwnCrs>) {
        if let Some(layer) = self.layers.last_mut() {
            layer.own_crs = own_crs;
        }
    }

    pub fn finish(mut self, crs: Option<String>, surface: Surface) -> Result<()> {
        let contents = Directory { crs, surface, layers: std::mem::take(&mut self.layers) };
        let listing = contents.encode();
        self.pad_to_page();
        let directory = Extent { start: self.position, len: listing.len() as u64 };
        self.write(&listing)?;
        self.pad_to_page();
        self.flush_whole_pages()?;

        let entry_bytes = CHECKSUMS_PER_PAGE * 4;
        let stamp = self.stamp.finalize();
        let mut page = Vec::new();
        for offset in (0..self.checksums.len()).step_by(entry_bytes as usize) {
            self.checksums.read(offset, (self.checksums.len() - offset).min(entry_bytes) as usize, &mut page)?;
            page.resize(PAGE as usize, 0);
            seal(&mut page, stamp);
            self.file.write_all(&page).at(self.path)?;
        }
        let header = Header {
            version: contents.version(),
            file_bytes: self.position + checksum_table_bytes(self.position),
            directory,
            directory_checksum: crc32fast::hash(&listing),
            checksums_start: self.position,
            stamp,
        };
        self.file.write_all_at(&header.encode(), 0).at(self.path)
    }

    fn pad_to_page(&mut self) {
        self.position = self.position.next_multiple_of(PAGE);
        self.buffer.resize(self.buffer.len().next_multiple_of(PAGE as usize), 0);
    }

    fn flush_whole_pages(&mut self) -> Result<()> {
        let whole = self.buffer.len() - self.buffer.len() % PAGE as usize;
        for page in self.buffer[..whole].chunks_exact(PAGE as usize) {
            let checksum = crc32fast::hash(page).to_le_bytes();
            self.stamp.update(&checksum);
            self.checksums.write(&checksum)?;
        }
        self.file.write_all(&self.buffer[..whole]).at(self.path)?;
        self.buffer.drain(..whole);
        Ok(())
    }
}
