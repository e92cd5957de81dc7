//! Cells whose bits their keys do not give: -0.0, and a NaN beside another nodata value.
//!
//! No query can tell them from 0.0 and nodata, so only reads of the cells themselves look here.

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::mask::Mask;
use super::node::{LEAF_SIDE, Place, z_position};
use crate::container::{Extent, Reader};
use crate::model::error::Result;

/// The section is an array of these, sorted by `leaf`.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct Exception {
    pub leaf: U64,
    pub raw: U64,
    cells: [U16; LEAF_SIDE],
}

const BYTES: u64 = size_of::<Exception>() as u64;

/// Sorts leaves as the builder meets them: tile by tile in row order, and in Z order within a tile.
fn order_of(leaf: Place) -> u64 {
    let tile = leaf.parent().parent();
    (tile.row << 32 | tile.col << 8) as u64 | (leaf.parent().index_in_parent() << 4 | leaf.index_in_parent()) as u64
}

impl Exception {
    pub fn new(leaf: Place, raw: u64, cells: Mask) -> Self {
        Self { leaf: order_of(leaf).into(), raw: raw.into(), cells: cells.0.map(U16::new) }
    }

    pub fn place(&self) -> Place {
        let order = self.leaf.get();
        let (row, col) = z_position(order as usize % 256);
        Place::leaf((order >> 32 << 4) as i64 + row as i64, i64::from(order as u32 >> 8 << 4) + col as i64)
    }

    pub fn cells(&self) -> Mask {
        Mask(self.cells.map(U16::get))
    }
}

pub(super) fn all(section: Extent) -> impl Iterator<Item = u64> {
    (0..section.len).step_by(BYTES as usize)
}

/// Shows `visit` the exceptions of one leaf.
pub(super) fn of_leaf(
    reader: &mut Reader,
    section: Extent,
    leaf: Place,
    mut visit: impl FnMut(&Exception),
) -> Result<()> {
    let (wanted, mut low, mut high) = (order_of(leaf), 0, section.len / BYTES);
    while low < high {
        let middle = low.midpoint(high);
        if reader.record::<Exception>(section, middle * BYTES)?.leaf.get() < wanted {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    for index in low..section.len / BYTES {
        match reader.record::<Exception>(section, index * BYTES)? {
            exception if exception.leaf.get() == wanted => visit(exception),
            _ => break,
        }
    }
    Ok(())
}
