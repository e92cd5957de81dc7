//! The list of layers and of their sections.

use std::path::Path;

use super::PAGE;
use super::codec::{Decoder, Encoder};
use super::header::{Header, too_new};
use super::property::{Property, PropertyKind};
use super::section::{Extent, Section, SectionKind};
use super::source::Source;
use crate::model::error::{Error, Result};
use crate::model::surface::Surface;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LayerKind(pub u32);

impl LayerKind {
    pub const RASTER: Self = Self(1);
    pub const VECTOR: Self = Self(2);
    pub const COMPACT_VECTOR: Self = Self(3);
    pub const SERIES: Self = Self(4);

    fn is_known(self) -> bool {
        matches!(self, Self::RASTER | Self::VECTOR | Self::COMPACT_VECTOR | Self::SERIES)
    }

    /// The version of the format that brought it.
    fn version(self) -> u32 {
        if matches!(self, Self::RASTER | Self::VECTOR) { 1 } else { 2 }
    }

    pub fn is_vector(self) -> bool {
        matches!(self, Self::VECTOR | Self::COMPACT_VECTOR)
    }
}

/// The CRS of a layer of cells that is not in the store's.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OwnCrs {
    pub definition: String,
    pub surface: Surface,
}

/// A descriptor refers to sections by kind, so a layer can be copied to another file untouched.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub name: String,
    pub kind: LayerKind,
    pub descriptor: Vec<u8>,
    pub sections: Vec<Section>,
    pub own_crs: Option<OwnCrs>,
    pub properties: Vec<Property>,
}

impl Layer {
    pub fn decoder(&self) -> Decoder<'_> {
        Decoder::of_layer(&self.descriptor, &self.sections, &self.properties)
    }

    /// What the layer's sections take, in whole pages.
    pub fn bytes(&self) -> u64 {
        self.sections.iter().map(|section| section.extent.len.next_multiple_of(PAGE)).sum()
    }

    /// The kinds of the sections that a reader may not skip.
    fn needed_sections(&self) -> impl Iterator<Item = SectionKind> {
        self.sections.iter().filter(|section| section.is_needed()).map(|section| section.kind)
    }

    /// The oldest version of the format that has all that it uses.
    fn version(&self) -> u32 {
        let of_parts = [self.own_crs.as_ref().map(|_| 2), self.properties.first().map(|_| 3)].into_iter().flatten();
        self.needed_sections().map(SectionKind::version).chain(of_parts).fold(self.kind.version(), u32::max)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Directory {
    pub crs: Option<String>,
    pub surface: Surface,
    pub layers: Vec<Layer>,
}

impl Directory {
    /// The oldest version of the format that has all that the layers use.
    pub(super) fn version(&self) -> u32 {
        self.layers.iter().map(Layer::version).fold(1, u32::max)
    }

    /// The CRS of a layer: its own, or else the store's.
    pub fn crs_of<'d>(&'d self, layer: &'d Layer) -> Option<&'d str> {
        layer.own_crs.as_ref().map(|own| own.definition.as_str()).or(self.crs.as_deref())
    }

    pub fn surface_of(&self, layer: &Layer) -> Surface {
        layer.own_crs.as_ref().map_or(self.surface, |own| own.surface)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Encoder::default();
        out.optional_text(self.crs.as_deref());
        encode_surface(&mut out, self.surface);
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
        if self.version() >= 2 {
            self.encode_own_crss(&mut out);
        }
        if self.version() >= 3 {
            self.encode_properties(&mut out);
        }
        out.0
    }

    fn encode_properties(&self, out: &mut Encoder) {
        for layer in &self.layers {
            out.u32(layer.properties.len() as u32);
            for property in &layer.properties {
                out.u32(property.kind.0);
                out.u32(property.flags);
                out.bytes(&property.value);
            }
        }
    }

    fn encode_own_crss(&self, out: &mut Encoder) {
        out.u32(self.layers.iter().filter(|layer| layer.own_crs.is_some()).count() as u32);
        for (index, layer) in self.layers.iter().enumerate() {
            if let Some(own) = &layer.own_crs {
                out.u32(index as u32);
                out.text(&own.definition);
                encode_surface(out, own.surface);
            }
        }
    }

    pub fn read(source: &Source, header: &Header) -> Result<Self> {
        let Extent { start, len } = header.directory;
        let damaged = |cause| Error::damaged(source.name(), "the directory", start / PAGE, cause);
        if start + len > source.size()? {
            return Err(damaged("the file is truncated"));
        }
        let bytes = source.read(start, len)?;
        if crc32fast::hash(&bytes) != header.directory_checksum {
            return Err(damaged("the checksum does not match"));
        }
        Self::decode(&mut Decoder::new(&bytes), header).ok_or_else(|| damaged("its entries are malformed"))
    }

    fn decode(fields: &mut Decoder, header: &Header) -> Option<Self> {
        let crs = fields.optional_text()?;
        let surface = decode_surface(fields)?;
        let mut next_start = PAGE;
        let mut section = |fields: &mut Decoder| {
            let kind = SectionKind(fields.u32()?);
            let flags = fields.u32()?;
            let extent = Extent { start: fields.u64()?, len: fields.u64()? };
            let follows = extent.start == next_start;
            next_start = extent.start.checked_add(extent.len)?.checked_next_multiple_of(PAGE)?;
            (follows && next_start <= header.directory.start).then_some(Section { kind, flags, extent })
        };
        let mut layers = fields.list(|fields| {
            Some(Layer {
                name: fields.text()?,
                kind: LayerKind(fields.u32()?),
                descriptor: fields.bytes()?.to_vec(),
                sections: fields.list(&mut section)?,
                own_crs: None,
                properties: Vec::new(),
            })
        })?;
        if header.version >= 2 {
            for _ in 0..fields.u32()? {
                let layer = layers.get_mut(fields.u32()? as usize).filter(|layer| !layer.kind.is_vector())?;
                layer.own_crs = Some(OwnCrs { definition: fields.text()?, surface: decode_surface(fields)? });
            }
        }
        for layer in layers.iter_mut().filter(|_| header.version >= 3) {
            layer.properties = fields.list(|fields| {
                Some(Property {
                    kind: PropertyKind(fields.u32()?),
                    flags: fields.u32()?,
                    value: fields.bytes()?.into(),
                })
            })?;
        }
        Some(Self { crs, surface, layers })
    }

    /// Refuses a store that has parts which this release neither knows nor may skip.
    pub fn check_known(&self, path: &Path) -> Result<()> {
        for layer in &self.layers {
            if !layer.kind.is_known() {
                return Err(too_new(path, format!("a newer kind of layer ({}) for {:?}", layer.kind.0, layer.name)));
            }
            if let Some(kind) = layer.needed_sections().find(|kind| kind.known_name().is_none()) {
                return Err(too_new(path, format!("a newer kind of section ({}) in {:?}", kind.0, layer.name)));
            }
            if let Some(Property { kind, .. }) =
                layer.properties.iter().find(|it| it.is_needed() && !it.kind.is_known())
            {
                return Err(too_new(path, format!("a newer kind of property ({}) of {:?}", kind.0, layer.name)));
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

fn encode_surface(out: &mut Encoder, surface: Surface) {
    let (code, parameters) = match surface {
        Surface::Unknown => (0, [0.0; 2]),
        Surface::Plane { metres_per_unit } => (1, [metres_per_unit, 0.0]),
        Surface::LonLat { semi_major, flattening } => (2, [semi_major, flattening]),
        Surface::WebMercator => (3, [0.0; 2]),
    };
    out.u8(code);
    for parameter in parameters {
        out.f64(parameter);
    }
}

fn decode_surface(fields: &mut Decoder) -> Option<Surface> {
    Some(match (fields.u8()?, fields.finite()?) {
        (1, [metres_per_unit, _]) => Surface::Plane { metres_per_unit },
        (2, [semi_major, flattening]) => Surface::LonLat { semi_major, flattening },
        (3, _) => Surface::WebMercator,
        _ => Surface::Unknown,
    })
}
