//! The list of layers and of their sections.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::PAGE;
use super::codec::{Decoder, Encoder};
use super::header::{Header, too_new};
use super::section::{Extent, Section, SectionKind};
use crate::model::error::{AtPath, Error, Result};
use crate::model::surface::Surface;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LayerKind(pub u32);

impl LayerKind {
    pub const RASTER: Self = Self(1);
    pub const VECTOR: Self = Self(2);
}

/// A descriptor refers to sections by kind, so a layer can be copied to another file untouched.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub name: String,
    pub kind: LayerKind,
    pub descriptor: Vec<u8>,
    pub sections: Vec<Section>,
}

impl Layer {
    pub fn decoder(&self) -> Decoder<'_> {
        Decoder::new(&self.descriptor, &self.sections)
    }

    /// What the layer's sections take, in whole pages.
    pub fn bytes(&self) -> u64 {
        self.sections.iter().map(|section| section.extent.len.next_multiple_of(PAGE)).sum()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Directory {
    pub crs: Option<String>,
    pub surface: Surface,
    pub layers: Vec<Layer>,
}

impl Directory {
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Encoder::default();
        out.optional_text(self.crs.as_deref());
        let (code, parameters) = match self.surface {
            Surface::Unknown => (0, [0.0; 2]),
            Surface::Plane { metres_per_unit } => (1, [metres_per_unit, 0.0]),
            Surface::LonLat { semi_major, flattening } => (2, [semi_major, flattening]),
            Surface::WebMercator => (3, [0.0; 2]),
        };
        out.u8(code);
        parameters.into_iter().for_each(|parameter| out.f64(parameter));
        out.u32(self.layers.len() as u32);
        for layer in &self.layers {
            out.text(&layer.name);
            out.u32(layer.kind.0);
            out.bytes(&layer.descriptor);
            out.u32(layer.sections.len() as u32);
            for section in &layer.sections {
                out.u32(section.kind.0);
                out.u32(section.flags);
                out.u64(section.extent.start);
                out.u64(section.extent.len);
            }
        }
        out.0
    }

    pub fn read(file: &File, path: &Path, header: &Header) -> Result<Self> {
        let Extent { start, len } = header.directory;
        let damaged = |cause| Error::damaged(path, "the directory", start / PAGE, cause);
        if start + len > file.metadata().at(path)?.len() {
            return Err(damaged("the file is truncated"));
        }
        let mut bytes = vec![0; len as usize];
        file.read_exact_at(&mut bytes, start).at(path)?;
        if crc32fast::hash(&bytes) != header.directory_checksum {
            return Err(damaged("the checksum does not match"));
        }
        Self::decode(&mut Decoder::new(&bytes, &[]), start).ok_or_else(|| damaged("its entries are malformed"))
    }

    fn decode(fields: &mut Decoder, sections_end: u64) -> Option<Self> {
        let crs = fields.optional_text()?;
        let surface = match (fields.u8()?, fields.finite()?) {
            (1, [metres_per_unit, _]) => Surface::Plane { metres_per_unit },
            (2, [semi_major, flattening]) => Surface::LonLat { semi_major, flattening },
            (3, _) => Surface::WebMercator,
            _ => Surface::Unknown,
        };
        let mut next_start = PAGE;
        let mut section = |fields: &mut Decoder| {
            let (kind, flags) = (SectionKind(fields.u32()?), fields.u32()?);
            let extent = Extent { start: fields.u64()?, len: fields.u64()? };
            let follows = extent.start == next_start;
            next_start = extent.start.checked_add(extent.len)?.checked_next_multiple_of(PAGE)?;
            (follows && next_start <= sections_end).then_some(Section { kind, flags, extent })
        };
        let layers = fields.list(|fields| {
            let (name, kind, descriptor) = (fields.text()?, LayerKind(fields.u32()?), fields.bytes()?.to_vec());
            Some(Layer { name, kind, descriptor, sections: fields.list(&mut section)? })
        })?;
        Some(Self { crs, surface, layers })
    }

    /// Refuses a store that has parts which this release neither knows nor may skip.
    pub fn check_known(&self, path: &Path) -> Result<()> {
        for layer in &self.layers {
            if ![LayerKind::RASTER, LayerKind::VECTOR].contains(&layer.kind) {
                return Err(too_new(path, format!("a newer kind of layer ({}) for {:?}", layer.kind.0, layer.name)));
            }
            let is_needed = |section: &&Section| section.flags & Section::SKIPPABLE == 0;
            let mut kinds = layer.sections.iter().filter(is_needed).map(|section| section.kind);
            if let Some(kind) = kinds.find(|kind| kind.known_name().is_none()) {
                return Err(too_new(path, format!("a newer kind of section ({}) in {:?}", kind.0, layer.name)));
            }
        }
        Ok(())
    }

    /// What the byte at `offset` belongs to, in words.
    pub fn describe(&self, header: &Header, offset: u64) -> String {
        for layer in &self.layers {
            for Section { kind, extent, .. } in &layer.sections {
                if (extent.start..extent.start + extent.len.next_multiple_of(PAGE)).contains(&offset) {
                    return format!("section {} of {:?}", kind.name(), layer.name);
                }
            }
        }
        match offset {
            ..PAGE => "the header",
            _ if offset < header.checksums_start => "the directory",
            _ => "section checksums",
        }
        .into()
    }
}
