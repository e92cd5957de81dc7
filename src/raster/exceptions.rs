//! Cells whose bits their keys do not give: -0.0, and a NaN beside another nodata value.
//!
//! No query can tell them from 0.0 and nodata, so only reads of the cells themselves look here. Two sections hold
//! records of one form. In `exceptions` a record replaces some cells of a leaf. In `gaps` it replaces all the missing
//! cells in some leaves of a tile, so that wide areas of NaN cost next to nothing.

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::mask::Mask;
use super::node::{LEAF_SIDE, Place, z_position};
use crate::container::{Extent, Reader};
use crate::model::error::Result;

/// A section is an array of these, sorted by `order`.
#[derive(Clone, Copy, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub(super) struct Exception {
    pub order: U64,
    pub raw: U64,
    mask: [U16; LEAF_SIDE],
}

const BYTES: u64 = size_of::<Exception>() as u64;

/// Sorts leaves as the builder meets them: tile by tile in row order, and in Z order within a tile.
struct Order {
    tile_row: u32,
    /// Of 24 bits.
    tile_col: u32,
    leaf_in_tile: u8,
}

impl Order {
    const ROW_SHIFT: u32 = 32;
    const COL_SHIFT: u32 = 8;

    fn of(leaf: Place) -> Self {
        let tile = leaf.tile();
        let leaf_in_tile = leaf.parent().index_in_parent() * 16 + leaf.index_in_parent();
        Self { tile_row: tile.row as u32, tile_col: tile.col as u32, leaf_in_tile: leaf_in_tile as u8 }
    }

    fn packed(self) -> u64 {
        let tile = u64::from(self.tile_row) << Self::ROW_SHIFT | u64::from(self.tile_col) << Self::COL_SHIFT;
        tile | u64::from(self.leaf_in_tile)
    }

    fn unpacked(bits: u64) -> Self {
        let tile_row = (bits >> Self::ROW_SHIFT) as u32;
        Self { tile_row, tile_col: bits as u32 >> Self::COL_SHIFT, leaf_in_tile: bits as u8 }
    }

    fn leaf(self) -> Place {
        let (row, col) = z_position(self.leaf_in_tile.into());
        Place::tile_at(self.tile_row.into(), self.tile_col.into()).leaf_of_tile(row * LEAF_SIDE + col)
    }
}

impl Exception {
    /// For gaps, `leaf` is the tile's first and `mask` is of its leaves.
    pub fn new(leaf: Place, raw: u64, mask: Mask) -> Self {
        Self { order: Order::of(leaf).packed().into(), raw: raw.into(), mask: mask.0.map(U16::new) }
    }

    pub fn leaf(&self) -> Place {
        Order::unpacked(self.order.get()).leaf()
    }

    pub fn mask(&self) -> Mask {
        Mask(self.mask.map(U16::get))
    }
}

/// The offset of each record.
pub(super) fn all(section: Extent) -> impl Iterator<Item = u64> {
    (0..section.len).step_by(BYTES as usize)
}

/// Shows `visit` the records of one leaf.
pub(super) fn of_leaf(
    reader: &mut Reader,
    section: Extent,
    leaf: Place,
    mut visit: impl FnMut(&Exception),
) -> Result<()> {
    let wanted = Order::of(leaf).packed();
    let mut low = 0;
    let mut high = section.len / BYTES;
    while low < high {
        let middle = low.midpoint(high);
        if reader.record::<Exception>(section, middle * BYTES)?.order.get() < wanted {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    for index in low..section.len / BYTES {
        match reader.record::<Exception>(section, index * BYTES)? {
            exception if exception.order.get() == wanted => visit(exception),
            _ => break,
        }
    }
    Ok(())
}
