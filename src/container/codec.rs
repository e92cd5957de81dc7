//! The little-endian fields of the header, the directory and layer descriptors.

use byteorder::{ByteOrder, LittleEndian};

use super::property::{Property, PropertyKind};
use super::section::{Extent, Section, SectionKind};

#[derive(Default)]
pub(crate) struct Encoder(pub Vec<u8>);

impl Encoder {
    pub fn u8(&mut self, value: u8) {
        self.0.push(value);
    }

    pub fn u32(&mut self, value: u32) {
        self.0.extend(value.to_le_bytes());
    }

    pub fn u64(&mut self, value: u64) {
        self.0.extend(value.to_le_bytes());
    }

    pub fn f64(&mut self, value: f64) {
        self.u64(value.to_bits());
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.u64(bytes.len() as u64);
        self.0.extend(bytes);
    }

    pub fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }

    pub fn optional_text(&mut self, text: Option<&str>) {
        self.text(text.unwrap_or_default());
    }
}

/// Every method gives `None` where the bytes run out or hold no legal value.
pub(crate) struct Decoder<'a> {
    bytes: &'a [u8],
    sections: &'a [Section],
    properties: &'a [Property],
}

impl<'a> Decoder<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self::of_layer(bytes, &[], &[])
    }

    pub(super) fn of_layer(bytes: &'a [u8], sections: &'a [Section], properties: &'a [Property]) -> Self {
        Self { bytes, sections, properties }
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.bytes.split_off_first().copied()
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.bytes.split_off(..4).map(LittleEndian::read_u32)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.bytes.split_off(..8).map(LittleEndian::read_u64)
    }

    pub fn f64(&mut self) -> Option<f64> {
        self.u64().map(f64::from_bits)
    }

    pub fn finite<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = self.f64().filter(|value| value.is_finite())?;
        }
        Some(values)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.u64()?).ok()?;
        self.bytes.split_off(..len)
    }

    pub fn text(&mut self) -> Option<String> {
        str::from_utf8(self.bytes()?).ok().map(String::from)
    }

    pub fn optional_text(&mut self) -> Option<Option<String>> {
        self.text().map(|text| Some(text).filter(|text| !text.is_empty()))
    }

    /// A count, then that many items. Nothing is reserved, so a false count costs nothing.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }

    /// The whole of the layer's section of this kind.
    pub fn section(&self, kind: SectionKind) -> Option<Extent> {
        self.sections.iter().find(|section| section.kind == kind).map(|section| section.extent)
    }

    /// The fields of the layer's property of this kind, if it has one.
    pub fn property(&self, kind: PropertyKind) -> Option<Self> {
        let property = self.properties.iter().find(|property| property.kind == kind)?;
        Some(Self { bytes: &property.value, ..*self })
    }

    /// A place in one of the layer's sections, as [`LayerDraft::place`](super::LayerDraft::place) wrote it.
    pub fn place(&mut self) -> Option<Extent> {
        let kind = SectionKind(self.u32()?);
        let offset = self.u64()?;
        let len = self.u64()?;
        let section = self.section(kind)?;
        section.holds(offset, len).then(|| Extent { start: section.start + offset, len })
    }
}

/// LEB128: seven bits a byte, lowest first.
#[inline]
pub(crate) fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub(crate) fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// Interleaves the signs, so that numbers near 0 make short varints.
#[inline]
pub(crate) fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

#[inline]
pub(crate) fn unzigzag(code: u64) -> i64 {
    (code >> 1) as i64 ^ -(code as i64 & 1)
}
