//! Adds what edges give into tiles of 16 x 16 cells, and sweeps along each band of them, sixteen rows at a time.
//!
//! It visits every cell of the tiles on the outline, but with SIMD and no branches, which is several times faster than
//! sorting spans.

use std::ops::Range;

use super::cut::{ROOM, Stretch};
use super::edges::{Additions, Areas, Thresholds, Weights};
use super::paths::Paths;
use super::quad::{LANES, Quad, each_lane};
use crate::model::window::Window;
use crate::support::cpu::{best_form, tuned};

pub(super) const TILE_SHIFT: u32 = 4;
pub(super) const TILE_SIDE: usize = 1 << TILE_SHIFT;
/// For 4096 x 4096 cells.
const MOST_TILES: i64 = 1 << 16;
/// Up to this many, every tile of a window has its amounts. Beyond, only those that the outline meets do.
const MOST_DENSE_TILES: usize = 64;
/// Passing over this many empty tiles costs about as much as listing and sorting one piece of an outline.
const TILES_PER_PIECE: f64 = 8.0;

/// A number for each of the 16 rows of a band.
type Column = [f64; TILE_SIDE];

/// What has been added to a tile. For rings, each cell has its difference from the one before, and the last column
/// is for the next tile's first.
type Amounts = [Column; TILE_SIDE + 1];
const AMOUNTS_LEN: usize = size_of::<Amounts>() / size_of::<f64>();
const NO_AMOUNTS: Amounts = [[0.0; TILE_SIDE]; _];

/// The selected cells in a square of 16 x 16 that is aligned on the grid.
pub(crate) struct Tile<'a> {
    /// Counted in tiles.
    pub row: i64,
    pub col: i64,
    /// For each row, the cells of weight 1 and those of any other weight. The lowest bit is the first column.
    pub full: [u16; TILE_SIDE],
    pub partial: [u16; TILE_SIDE],
    /// By column and then row. Only those of partial cells mean anything.
    pub weights: &'a [Column; TILE_SIDE],
}

#[derive(Default)]
pub(crate) struct TileSweep {
    window: Window,
    weights: Weights,
    /// The window in tiles, which are numbered row by row.
    tiles: Window,
    /// For each tile, the index of its amounts; or 0, where they stay all 0. Empty if tile `n` has index `n + 1`.
    slots: Vec<u32>,
    /// All 0 between shapes.
    amounts: Vec<Amounts>,
    slots_taken: usize,
    scratch: Option<Box<Scratch>>,
}

struct Scratch {
    /// For each piece of a stretch: its tile, its place among that tile's amounts, and what it adds there and to the
    /// next column.
    tiles: [i64; ROOM],
    cells: [i64; ROOM],
    here: [f64; ROOM],
    next: [f64; ROOM],
    /// The weights of the tile in hand.
    weights: [Column; TILE_SIDE],
}

/// For lines and points, which carry nothing onward.
impl Additions for TileSweep {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, here: f64, _: f64) {
        let tile = ((row >> TILE_SHIFT) - self.tiles.top) * self.tiles.width() + (col >> TILE_SHIFT) - self.tiles.left;
        let slot = self.take_slot(tile as usize);
        self.amounts[slot][col as usize % TILE_SIDE][row as usize % TILE_SIDE] += here;
    }
}

impl TileSweep {
    /// Whether `window` is small enough, and not so empty that listing the outline would be quicker.
    pub(super) fn suits(window: Window, paths: &Paths) -> bool {
        let tiles = window.coarsened(TILE_SHIFT);
        let count = tiles.height().saturating_mul(tiles.width());
        count <= MOST_TILES && paths.has_pieces(count as f64 / TILES_PER_PIECE)
    }

    /// `window` must suit, and not be empty.
    pub(super) fn start(&mut self, window: Window, weights: Weights) {
        self.window = window;
        self.weights = weights;
        self.tiles = window.coarsened(TILE_SHIFT);
        self.slots.clear();
        self.slots_taken = 0;
        match self.tiles.cells() as usize {
            count @ ..=MOST_DENSE_TILES => self.slots_taken = count,
            count => self.slots.resize(count, 0),
        }
        self.make_room();
    }

    fn make_room(&mut self) {
        if self.amounts.len() <= self.slots_taken {
            self.amounts.resize(self.slots_taken + 1, NO_AMOUNTS);
        }
    }

    #[inline(always)]
    fn take_slot(&mut self, tile: usize) -> usize {
        if self.slots.get(tile) == Some(&0) {
            self.slots_taken += 1;
            self.slots[tile] = self.slots_taken as u32;
            self.make_room();
        }
        self.slot(tile)
    }

    #[inline(always)]
    fn slot(&self, tile: usize) -> usize {
        self.slots.get(tile).map_or(tile + 1, |&slot| slot as usize)
    }

    fn take_scratch(&mut self) -> Box<Scratch> {
        self.scratch.take().unwrap_or_else(|| {
            let weights = Default::default();
            Box::new(Scratch { tiles: [0; _], cells: [0; _], here: [0.0; _], next: [0.0; _], weights })
        })
    }

    /// Adds the signed areas of a stretch of a ring that is cut into cells.
    pub(super) fn add_areas(&mut self, stretch: &Stretch) {
        let mut scratch = self.take_scratch();
        tuned!({ self.locate(stretch, &mut scratch) });
        if !self.slots.is_empty() {
            for index in 0..stretch.len() {
                let tile = scratch.tiles[index];
                scratch.cells[index] += (self.take_slot(tile as usize) as i64 - (tile + 1)) * AMOUNTS_LEN as i64;
            }
        }
        let amounts = self.amounts.as_flattened_mut().as_flattened_mut();
        for index in 0..stretch.len() {
            let cell = scratch.cells[index] as u32 as usize;
            amounts[cell + TILE_SIDE] += scratch.next[index];
            amounts[cell] += scratch.here[index];
        }
        self.scratch = Some(scratch);
    }

    /// Fills in the scratch arrays, as if every tile had its amounts.
    #[inline(always)]
    fn locate(&self, stretch: &Stretch, scratch: &mut Scratch) {
        let Self { window, tiles, .. } = *self;
        let side = Quad::all(TILE_SIDE as f64);
        for first in stretch.quads() {
            let Areas { row, col, here, onward } = Areas::new(stretch.pieces(first), window);
            let tile_row = (row / side).floor() - Quad::all(tiles.top as f64);
            let tile_col = (col / side).floor() - Quad::all(tiles.left as f64);
            let tile = tile_row * Quad::all(tiles.width() as f64) + tile_col;
            let start = ((tile + Quad::all(1.0)) * Quad::all(AMOUNTS_LEN as f64)).to_integers();
            let row = row.to_integers();
            let col = col.to_integers();
            let within = |position: i64| position & (TILE_SIDE as i64 - 1);
            let cells = each_lane!(|lane| start[lane] + within(col[lane]) * TILE_SIDE as i64 + within(row[lane]));
            scratch.tiles[first..][..LANES].copy_from_slice(&tile.to_integers());
            scratch.cells[first..][..LANES].copy_from_slice(&cells);
            here.store(&mut scratch.here, first);
            (onward - here).store(&mut scratch.next, first);
        }
    }

    /// Shows `sink` the tiles that have any weight, row by row, and forgets them.
    #[inline(always)]
    pub fn sweep(&mut self, mut sink: impl FnMut(Tile)) {
        const NONE: [u16; TILE_SIDE] = [0; TILE_SIDE];
        let Self { window, tiles, .. } = *self;
        let mut scratch = self.take_scratch();
        let weights = &mut scratch.weights;
        let mut tile = 0;
        for row in tiles.rows() {
            let mut pass = Pass::new(self.weights);
            // What the last tile had, if that was empty and of full width. The next such tile has the same.
            let mut repeated = None;
            for col in tiles.left..tiles.right {
                let first = (window.left - (col << TILE_SHIFT)).max(0) as usize;
                let end = ((window.right - (col << TILE_SHIFT)) as usize).min(TILE_SIDE);
                let slot = self.slot(tile);
                let is_blank = slot == 0 && end - first == TILE_SIDE;
                let [full, partial] = match repeated {
                    Some(cells) if is_blank => cells,
                    _ => pass.over(&mut self.amounts[slot], first..end, weights),
                };
                repeated = is_blank.then_some([full, partial]);
                if full != NONE || partial != NONE {
                    sink(Tile { row, col, full, partial, weights });
                }
                tile += 1;
            }
        }
        self.scratch = Some(scratch);
    }
}

/// The sweep along one band. Both of its forms take the columns of one tile from `first`, leave them 0, fill
/// in their weights, and return the tile's full and partial cells.
#[derive(Clone, Debug, PartialEq)]
struct Pass {
    carried: Column,
    thresholds: Thresholds,
    holds_differences: bool,
}

impl Pass {
    #[inline(always)]
    fn new(weights: Weights) -> Self {
        let holds_differences = weights == Weights::Fractions;
        Self { carried: [0.0; TILE_SIDE], thresholds: weights.thresholds(), holds_differences }
    }

    #[inline(always)]
    fn over(&mut self, amounts: &mut Amounts, cols: Range<usize>, weights: &mut [Column; 16]) -> [[u16; 16]; 2] {
        let columns = &mut amounts[cols.clone()];
        let cells = best_form!(self.avx2(columns, cols.start, weights), self.portable(columns, cols.start, weights));
        for (carried, difference) in self.carried.iter_mut().zip(std::mem::take(&mut amounts[cols.end])) {
            *carried += difference;
        }
        cells
    }

    #[inline(never)]
    fn portable(&mut self, columns: &mut [Column], first: usize, weights: &mut [Column; 16]) -> [[u16; 16]; 2] {
        let mut full = [0; TILE_SIDE];
        let mut partial = [0; TILE_SIDE];
        for (column, col) in columns.iter_mut().map(std::mem::take).zip(first..TILE_SIDE) {
            for row in 0..TILE_SIDE {
                self.carried[row] = if self.holds_differences { self.carried[row] } else { 0.0 } + column[row];
                let weight = self.carried[row].abs();
                weights[col][row] = weight;
                full[row] |= u16::from(weight >= self.thresholds.full) << col;
                partial[row] |= u16::from((weight > self.thresholds.nothing) & (weight < self.thresholds.full)) << col;
            }
        }
        [full, partial]
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn avx2(&mut self, columns: &mut [Column], first: usize, weights: &mut [Column; 16]) -> [[u16; 16]; 2] {
        use std::arch::x86_64::*;

        use zerocopy::transmute;

        let nothing = _mm256_set1_pd(self.thresholds.nothing);
        let least_full = _mm256_set1_pd(self.thresholds.full);
        let kept = _mm256_castsi256_pd(_mm256_set1_epi64x(-i64::from(self.holds_differences)));
        // Packing leaves pairs of rows out of order, which is put right once at the end.
        let narrow = |flags: [__m256d; 4]| {
            let [a, b, c, d]: [__m256i; 4] = transmute!(flags);
            _mm256_packs_epi32(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d))
        };
        let mut carried: [__m256d; 4] = transmute!(self.carried);
        let mut any = _mm256_setzero_si256();
        let mut full = _mm256_setzero_si256();
        let mut bit = _mm256_set1_epi16(1 << first);
        for (column, weights) in columns.iter_mut().zip(&mut weights[first..]) {
            let mut amounts: [__m256d; 4] = transmute!(std::mem::take(column));
            for (carried, amount) in carried.iter_mut().zip(&mut amounts) {
                *carried = _mm256_add_pd(_mm256_and_pd(*carried, kept), *amount);
                *amount = _mm256_andnot_pd(_mm256_set1_pd(-0.0), *carried);
            }
            *weights = transmute!(amounts);
            let mut is_any = amounts;
            let mut is_full = amounts;
            for quarter in 0..4 {
                is_any[quarter] = _mm256_cmp_pd(amounts[quarter], nothing, _CMP_GT_OQ);
                is_full[quarter] = _mm256_cmp_pd(amounts[quarter], least_full, _CMP_GE_OQ);
            }
            any = _mm256_or_si256(any, _mm256_and_si256(narrow(is_any), bit));
            full = _mm256_or_si256(full, _mm256_and_si256(narrow(is_full), bit));
            bit = _mm256_add_epi16(bit, bit);
        }
        self.carried = transmute!(carried);
        let in_order = |rows| _mm256_permutevar8x32_epi32(rows, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
        transmute!([in_order(full), in_order(_mm256_andnot_si256(full, any))])
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::seeded())]
    #[test]
    fn both_forms_of_a_pass_agree(quarters: [[i8; TILE_SIDE]; 5], first in 0..12usize, holds_differences: bool) {
        let run = |is_portable: bool| {
            let mut columns = quarters.map(|column| column.map(|quarter| f64::from(quarter % 3) / 4.0));
            let mut pass = Pass { carried: [0.5; TILE_SIDE], holds_differences, ..Pass::new(Weights::Fractions) };
            let mut weights = [[0.0; TILE_SIDE]; TILE_SIDE];
            let cells = match is_portable {
                true => pass.portable(&mut columns, first, &mut weights),
                false => best_form!(
                    pass.avx2(&mut columns, first, &mut weights),
                    pass.portable(&mut columns, first, &mut weights)
                ),
            };
            (cells, pass, columns, weights)
        };
        assert_eq!(run(true), run(false));
    }
}
