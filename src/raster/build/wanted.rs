//! The leaves that one query can touch, for a raster that is built for that query alone.

use std::collections::BTreeMap;

use crate::model::window::Window;
use crate::raster::mask::Mask;
use crate::raster::node::{LEAF_SHIFT, LEAF_SIDE, Place, TILE_SHIFT, TILE_SIDE};

/// Windows are not joined past this width, which bounds what a very wide raster holds in memory.
const WIDEST_WINDOW: i64 = 1 << 14;

/// A mask of leaves for each tile that has any.
#[derive(Clone, Debug)]
pub(crate) struct Wanted {
    raster: Window,
    tiles: BTreeMap<Place, Mask>,
}

/// Tiles side by side that are read as one window.
pub(super) struct Stretch {
    /// Around their wanted leaves.
    pub window: Window,
    pub tiles: Vec<(Place, Mask)>,
}

impl Wanted {
    /// None of the cells of a raster that has these.
    pub fn nothing(raster: Window) -> Self {
        Self { raster, tiles: BTreeMap::new() }
    }

    /// The window may lie off the raster.
    pub fn add(&mut self, cells: Window) {
        let cells = cells.intersection(self.raster);
        if cells.is_empty() {
            return;
        }
        let leaves = cells.coarsened(LEAF_SHIFT);
        for tile in Place::covering(cells, Place::TILE_STEP) {
            let mask = self.tiles.entry(tile).or_default();
            *mask = *mask | leaves_of(tile, leaves);
        }
    }

    /// Whether every cell of the window that is on the raster is wanted.
    pub fn holds(&self, cells: Window) -> bool {
        let cells = cells.intersection(self.raster);
        let holds_tile = |tile: Place| {
            let missing = !self.tiles.get(&tile).copied().unwrap_or_default();
            (leaves_of(tile, cells.coarsened(LEAF_SHIFT)) & missing).is_empty()
        };
        cells.is_empty() || Place::covering(cells, Place::TILE_STEP).all(holds_tile)
    }

    /// Whether any cell of the window is wanted.
    pub fn meets(&self, cells: Window) -> bool {
        let cells = cells.intersection(self.raster);
        let meets_tile = |tile: Place| {
            self.tiles.get(&tile).is_some_and(|&own| !(leaves_of(tile, cells.coarsened(LEAF_SHIFT)) & own).is_empty())
        };
        !cells.is_empty() && Place::covering(cells, Place::TILE_STEP).any(meets_tile)
    }

    /// The window around the wanted cells of another.
    pub fn hull_in(&self, cells: Window) -> Window {
        let cells = cells.intersection(self.raster);
        let mut around = Window::default();
        for tile in Place::covering(cells, Place::TILE_STEP).filter(|_| !cells.is_empty()) {
            let own =
                self.tiles.get(&tile).map_or(Mask::NONE, |&own| own & leaves_of(tile, cells.coarsened(LEAF_SHIFT)));
            around = if own.is_empty() { around } else { around.hull(hull(tile, own).intersection(cells)) };
        }
        around
    }

    /// Windows that between them hold all the wanted cells.
    pub fn regions(&self) -> impl Iterator<Item = Window> {
        self.tiles.iter().map(|(&tile, &leaves)| hull(tile, leaves).intersection(self.raster))
    }

    pub fn cells(&self) -> u64 {
        self.tiles.values().map(|leaves| leaves.count() << (2 * LEAF_SHIFT)).sum()
    }

    /// In row order.
    pub(super) fn tiles(&self) -> impl Iterator<Item = Place> {
        self.tiles.keys().copied()
    }

    /// In row order. Tiles that may share a source's block, which is `block_cols` wide, are in one stretch.
    pub(super) fn stretches(&self, block_cols: u64) -> Vec<Stretch> {
        let block_cols = block_cols.min(self.raster.width() as u64) as i64;
        let mut stretches: Vec<Stretch> = Vec::new();
        for (&tile, &leaves) in &self.tiles {
            let window = hull(tile, leaves).intersection(self.raster);
            let is_joined = |last: &&mut Stretch| {
                let is_in_row = last.window.top >> TILE_SHIFT == tile.row;
                // A gap narrower than a block cannot hold one, so nothing more is decoded for it.
                let is_near = window.left - last.window.right < block_cols;
                is_in_row && is_near && window.right - last.window.left <= WIDEST_WINDOW.max(block_cols)
            };
            match stretches.last_mut().filter(is_joined) {
                Some(last) => {
                    last.window = last.window.hull(window);
                    last.tiles.push((tile, leaves));
                }
                None => stretches.push(Stretch { window, tiles: vec![(tile, leaves)] }),
            }
        }
        stretches
    }
}

impl Stretch {
    /// A whole row of a raster's tiles.
    pub fn row_of_tiles(raster: Window, top: i64) -> Self {
        let window = Window { top, bottom: top + TILE_SIDE as i64, ..raster }.intersection(raster);
        Self { window, tiles: Place::covering(window, Place::TILE_STEP).map(|tile| (tile, Mask::ALL)).collect() }
    }
}

/// Those of a tile's leaves that lie in a window of leaves. A tile has its leaves as a leaf has its cells.
fn leaves_of(tile: Place, leaves: Window) -> Mask {
    Mask::of_window(Place::leaf(tile.row, tile.col), leaves)
}

/// The cells round some of a tile's leaves.
fn hull(tile: Place, leaves: Mask) -> Window {
    let span = |bits: u16, first: i64| {
        let end = u16::BITS - bits.leading_zeros();
        first + i64::from(bits.trailing_zeros()) * LEAF_SIDE as i64..first + i64::from(end) * LEAF_SIDE as i64
    };
    let cols = leaves.0.into_iter().fold(0, |cols, row| cols | row);
    Window::new(span(leaves.rows(), tile.window().top), span(cols, tile.window().left))
}
