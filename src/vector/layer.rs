//! What a vector layer's descriptor says, in either form.

use std::ops::Range;

use super::attributes::FIELD_TYPES;
use super::rtree::NodeId;
use super::{compact, plain};
use crate::container::{Container, Decoder, Encoder, Layer, LayerKind};
use crate::model::attribute::Field;
use crate::model::error::Result;
use crate::model::grid::Bounds;

pub(crate) struct VectorLayer {
    pub len: u64,
    /// Empty if no feature has a geometry.
    pub bounds: Bounds,
    pub fields: Vec<Field>,
    /// The node numbers of each height, from the leaves up.
    pub levels: Vec<Range<u32>>,
    pub(super) form: Form,
}

pub(super) enum Form {
    Plain(plain::Sections),
    Compact(compact::Sections),
}

impl VectorLayer {
    pub fn open(container: &Container, layer: &Layer) -> Result<Self> {
        container.decode_layer(layer, if layer.kind == LayerKind::VECTOR { plain::decode } else { compact::decode })
    }

    pub fn root(&self) -> Option<NodeId> {
        self.levels.len().checked_sub(1).map(|height| NodeId { index: 0, height: height as u16 })
    }

    /// The numbers of the nodes whose entries are features. Neighbours in it are near each other on the ground.
    pub fn leaves(&self) -> Range<u32> {
        self.levels.first().cloned().unwrap_or_default()
    }

    /// Whether every geometry is known to be a single point, so that the R-tree's leaves say all there is.
    pub fn has_only_points(&self) -> bool {
        matches!(&self.form, Form::Compact(sections) if sections.has_only_points())
    }

    /// `plain` or `compact`.
    pub fn form_name(&self) -> &'static str {
        match self.form {
            Form::Plain(_) => "plain",
            Form::Compact(_) => "compact",
        }
    }
}

/// Numbers the nodes of levels whose sizes run from the root down, and lists them from the leaves up.
pub(super) fn number_levels(sizes: impl IntoIterator<Item = u32>) -> Option<Vec<Range<u32>>> {
    let mut levels = Vec::new();
    let mut start = 0u32;
    for size in sizes {
        let end = start.checked_add(size)?;
        levels.push(start..end);
        start = end;
    }
    levels.reverse();
    Some(levels)
}

pub(super) fn decode_bounds(descriptor: &mut Decoder) -> Option<Bounds> {
    Some([descriptor.f64()?, descriptor.f64()?, descriptor.f64()?, descriptor.f64()?])
}

pub(super) fn encode_fields(descriptor: &mut Encoder, fields: &[Field]) {
    descriptor.u32(fields.len() as u32);
    for field in fields {
        descriptor.text(&field.name);
        descriptor.u8(field.field_type as u8);
    }
}

pub(super) fn decode_fields(descriptor: &mut Decoder) -> Option<Vec<Field>> {
    descriptor.list(|descriptor| {
        let name = descriptor.text()?;
        let field_type = FIELD_TYPES.get(usize::from(descriptor.u8()?))?;
        Some(Field::new(name, *field_type))
    })
}
