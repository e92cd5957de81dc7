//! Encodes one tile: its leaves, and the part of the tree above them.

use std::collections::BTreeMap;
use std::convert::Infallible;

use super::cells::{Band, RawLeaf};
use super::nodes::{Built, Pyramid};
use crate::raster::exceptions::Exception;
use crate::raster::keys::KeyMap;
use crate::raster::leaf::{self, Effort};
use crate::raster::mask::Mask;
use crate::raster::moments::Summary;
use crate::raster::node::{LEAF_CELLS, LEAF_SHIFT, LEAF_SIDE, Place, TILE_SHIFT};
use crate::raster::patched::OddCell;
use crate::support::cpu::tuned;

/// Fewer leaves than this keep an exception each, which readers of format version 1 know.
const LEAST_LEAVES_OF_GAPS: u64 = 8;

#[derive(Default)]
pub(super) struct EncodedTile {
    pub summary: Summary,
    pub nodes: Vec<u8>,
    pub leaves: Vec<u8>,
    pub exceptions: Vec<Exception>,
    pub gaps: Vec<Exception>,
    /// The cells that the coding does not fit. The leaves have them as missing.
    pub odd_cells: Vec<OddCell>,
}

pub(super) struct TileEncoder<'a> {
    keys: KeyMap,
    shifts: &'a [u32],
    effort: Effort,
    raw: RawLeaf,
    leaf_keys: [i64; LEAF_CELLS],
    /// The tile's leaves whose missing cells are all one exception, by its raw cell.
    gaps: BTreeMap<u64, Mask>,
}

impl<'a> TileEncoder<'a> {
    pub fn new(keys: KeyMap, shifts: &'a [u32], effort: Effort) -> Self {
        Self { keys, shifts, effort, raw: RawLeaf::default(), leaf_keys: [0; LEAF_CELLS], gaps: BTreeMap::new() }
    }

    /// Only the `wanted` leaves get their cells.
    pub fn encode(&mut self, band: &Band, place: Place, wanted: Mask) -> EncodedTile {
        let mut tile = EncodedTile::default();
        let mut upper_nodes = Vec::new();
        let keys = self.keys;
        let read = band.window.coarsened(LEAF_SHIFT);
        let first = place.leaf_of_tile(0);
        let size = [(read.bottom - first.row) as usize, (read.right - first.col) as usize];
        let pyramid = Pyramid { shifts: self.shifts, bottom_shift: LEAF_SHIFT, size, keys: &keys };
        let Ok(root) = pyramid.summarise(TILE_SHIFT, [0, 0], &mut upper_nodes, &mut |[row, col], _| {
            let index = row * LEAF_SIDE + col;
            let built = wanted.has(index).then(|| self.encode_leaf(band, place.leaf_of_tile(index), &mut tile));
            Ok::<_, Infallible>(built.unwrap_or_default())
        });
        tile.nodes.extend(upper_nodes);
        self.gather_gaps(first, &mut tile);
        EncodedTile { summary: root.summary, ..tile }
    }

    fn encode_leaf(&mut self, band: &Band, place: Place, tile: &mut EncodedTile) -> Built {
        let all_fit = tuned!({
            band.leaf(place, &mut self.raw);
            self.keys.keys(&self.raw.raws, &mut self.leaf_keys)
        });
        for &(raw, cells) in &self.raw.exceptions {
            tile.exceptions.push(Exception::new(place, raw, cells));
            if cells == Mask::of_window(place, band.window) & !self.raw.valid {
                self.gaps.entry(raw).or_default().insert(place.index_in_tile());
            }
        }
        if !all_fit {
            self.take_out_odd_cells(place, &mut tile.odd_cells);
        }
        let summary = tuned!({
            if self.raw.valid == Mask::ALL {
                return Summary::of_keys(&self.leaf_keys, &self.keys);
            }
            let present: Vec<i64> = self.raw.valid.cells().map(|cell| self.leaf_keys[cell]).collect();
            Summary::of_keys(&present, &self.keys)
        });
        let start = tile.leaves.len();
        if summary.is_branch(LEAF_SHIFT) {
            let keys = summary.min..=summary.max;
            match self.shifts.last() {
                Some(0) => self.list_cells(&mut tile.nodes),
                _ => leaf::encode(&self.leaf_keys, &self.raw.valid, keys, self.effort, &mut tile.leaves),
            }
        }
        Built { summary, record_len: tile.leaves.len() - start }
    }

    #[cold]
    fn take_out_odd_cells(&mut self, place: Place, odd_cells: &mut Vec<OddCell>) {
        let mut odd = Mask::NONE;
        for cell in self.raw.valid.cells() {
            let raw = self.raw.raws[cell];
            if self.keys.key(raw).is_none() {
                let (row, col) = place.cell(cell);
                odd_cells.push(OddCell { row: row as u32, col: col as u32, raw });
                odd.insert(cell);
            }
        }
        self.raw.valid = self.raw.valid & !odd;
    }

    /// Puts one record for the tile in place of the exceptions of many of its leaves.
    fn gather_gaps(&mut self, first_leaf: Place, tile: &mut EncodedTile) {
        for (raw, leaves) in std::mem::take(&mut self.gaps) {
            if leaves.count() >= LEAST_LEAVES_OF_GAPS {
                tile.gaps.push(Exception::new(first_leaf, raw, leaves));
                tile.exceptions.retain(|own| own.raw != raw || !leaves.has(own.leaf().index_in_tile()));
            }
        }
    }

    /// The paper layout's levels below a leaf.
    fn list_cells(&self, out: &mut Vec<u8>) {
        let pyramid = Pyramid { shifts: self.shifts, bottom_shift: 0, size: [LEAF_SIDE; 2], keys: &self.keys };
        let Ok(_) = pyramid.summarise(LEAF_SHIFT, [0, 0], out, &mut |[row, col], _| {
            let cell = row * LEAF_SIDE + col;
            let key = self.leaf_keys[cell];
            let summary = Summary { count: 1, min: key, max: key, totals: [0; 2] };
            Ok::<_, Infallible>(if self.raw.valid.has(cell) {
                Built::without_record(summary)
            } else {
                Built::default()
            })
        });
    }
}
