//! Encodes one tile: its leaves, and the part of the tree above them.

use std::convert::Infallible;

use zerocopy::IntoBytes;

use super::cells::{Band, RawLeaf};
use super::nodes::{Built, Pyramid};
use crate::raster::exceptions::Exception;
use crate::raster::keys::{Coding, KeyMap};
use crate::raster::leaf;
use crate::raster::levels::TILE_SHIFT;
use crate::raster::mask::Mask;
use crate::raster::moments::Summary;
use crate::raster::node::{LEAF_CELLS, LEAF_SHIFT, LEAF_SIDE, Place};
use crate::support::cpu::tuned;

pub(super) const TILE_SIDE: usize = 1 << TILE_SHIFT;

#[derive(Default)]
pub(super) struct EncodedTile {
    pub summary: Summary,
    pub nodes: Vec<u8>,
    pub leaves: Vec<u8>,
    pub exceptions: Vec<u8>,
}

pub(super) struct TileEncoder<'a> {
    keys: KeyMap,
    shifts: &'a [u32],
    raw: RawLeaf,
    leaf_keys: [i64; LEAF_CELLS],
}

impl<'a> TileEncoder<'a> {
    pub fn new(keys: KeyMap, shifts: &'a [u32]) -> Self {
        let raw = RawLeaf { raws: [0; LEAF_CELLS], valid: Mask::NONE, exceptions: Vec::new() };
        Self { keys, shifts, raw, leaf_keys: [0; LEAF_CELLS] }
    }

    /// Fails with the coding that the tile needs, if the present one would lose a bit.
    pub fn encode(&mut self, band: &Band, tile_col: u64) -> Result<EncodedTile, Coding> {
        let leaves = band.window.coarsened(LEAF_SHIFT);
        let first = Place::leaf(leaves.top, (tile_col << (TILE_SHIFT - LEAF_SHIFT)) as i64);
        let size = [leaves.height() as usize, (leaves.right - first.col) as usize];
        let (mut tile, mut upper_nodes, keys) = (EncodedTile::default(), Vec::new(), self.keys);
        let pyramid = Pyramid { shifts: self.shifts, bottom_shift: LEAF_SHIFT, size, keys: &keys };
        let (summary, _) = pyramid.summarise(TILE_SHIFT, [0, 0], &mut upper_nodes, &mut |[row, col], _| {
            self.encode_leaf(band, Place::leaf(first.row + row as i64, first.col + col as i64), &mut tile)
        })?;
        tile.nodes.extend(upper_nodes);
        Ok(EncodedTile { summary, ..tile })
    }

    fn encode_leaf(&mut self, band: &Band, place: Place, tile: &mut EncodedTile) -> Result<Built, Coding> {
        let summary = tuned!({
            band.leaf(place, &mut self.raw);
            let mut keys = self.keys;
            while !keys.keys(&self.raw.raws, &mut self.leaf_keys) {
                keys = keys.with_coding(keys.coding.wider());
            }
            if keys.coding != self.keys.coding {
                return Err(keys.coding);
            }
            let present: Vec<i64>;
            let cells = if self.raw.valid == Mask::ALL {
                &self.leaf_keys[..]
            } else {
                present = self.raw.valid.cells().map(|cell| self.leaf_keys[cell]).collect();
                &present
            };
            Ok(Summary::of_keys(cells, &keys))
        })?;
        for &(raw, cells) in &self.raw.exceptions {
            tile.exceptions.extend(Exception::new(place, raw, cells).as_bytes());
        }
        let start = tile.leaves.len();
        if summary.is_branch(LEAF_SHIFT) {
            match self.shifts.last() {
                Some(0) => self.list_cells(&mut tile.nodes),
                _ => leaf::encode(&self.leaf_keys, &self.raw.valid, summary.min, summary.max, &mut tile.leaves),
            }
        }
        Ok((summary, tile.leaves.len() - start))
    }

    /// The paper layout's levels below a leaf.
    fn list_cells(&self, out: &mut Vec<u8>) {
        let pyramid = Pyramid { shifts: self.shifts, bottom_shift: 0, size: [LEAF_SIDE; 2], keys: &self.keys };
        let Ok(_) = pyramid.summarise(LEAF_SHIFT, [0, 0], out, &mut |[row, col], _| {
            let (key, is_valid) = (self.leaf_keys[row * LEAF_SIDE + col], self.raw.valid.has(row * LEAF_SIDE + col));
            let cell = Summary { count: 1, min: key, max: key, totals: [0; 2] };
            Ok::<_, Infallible>((if is_valid { cell } else { Summary::default() }, 0))
        });
    }
}
