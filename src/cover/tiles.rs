//! Adds what edges give into an array, and sweeps it into tiles, sixteen rows at a time.
//!
//! It visits every cell of the window, but with SIMD and no branches: for the small features that make up
//! most layers, that is several times faster than sorting spans.

use super::edges::{Additions, Thresholds, Weights};
use crate::model::window::Window;
use crate::support::cpu::best_form;

pub(super) const TILE_SHIFT: u32 = 4;
pub(super) const TILE_SIDE: usize = 1 << TILE_SHIFT;
/// Half a megabyte, which stays in the processor's cache.
const MOST_COLUMNS: i64 = 4096;

/// A number for each of the 16 rows of a band.
type Column = [f64; TILE_SIDE];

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
    /// For each band of 16 rows, its columns and a spare. All 0 between shapes.
    columns: Vec<Column>,
    /// The weights of the tile in hand.
    tile: Box<[Column; TILE_SIDE]>,
}

/// A [`TileSweep`] while edges add to it, in a form that stays in registers.
pub(super) struct TileCells<'a> {
    cells: &'a mut [f64],
    band_len: i64,
    /// Where the cell at row 0 and column 0 would be.
    origin: i64,
    /// Whether a cell holds its difference from the one before, or its own amount.
    holds_differences: bool,
}

impl Additions for TileCells<'_> {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, here: f64, onward: f64) {
        let band = row >> TILE_SHIFT;
        let row_in_band = row & (TILE_SIDE as i64 - 1);
        let cell = (self.origin + band * self.band_len + (col << TILE_SHIFT) + row_in_band) as usize;
        self.cells[cell] += here;
        if self.holds_differences {
            self.cells[cell + TILE_SIDE] += onward - here;
        }
    }
}

impl TileSweep {
    pub(super) fn fits(window: Window) -> bool {
        Self::columns_for(window) <= MOST_COLUMNS
    }

    fn columns_for(window: Window) -> i64 {
        window.coarsened(TILE_SHIFT).height() * (window.width() + 1)
    }

    /// `window` must fit, and not be empty.
    #[inline(always)]
    pub(super) fn start(&mut self, window: Window, weights: Weights) -> TileCells<'_> {
        self.window = window;
        self.weights = weights;
        let columns = Self::columns_for(window) as usize;
        if self.columns.len() < columns {
            self.columns.resize(columns, [0.0; TILE_SIDE]);
        }
        let band_len = (window.width() + 1) << TILE_SHIFT;
        TileCells {
            cells: self.columns.as_flattened_mut(),
            band_len,
            origin: -(window.top >> TILE_SHIFT) * band_len - (window.left << TILE_SHIFT),
            // Only rings carry anything onward.
            holds_differences: weights == Weights::Fractions,
        }
    }

    /// Shows `sink` the tiles that have any weight, row by row, and forgets them.
    #[inline(always)]
    pub fn sweep(&mut self, mut sink: impl FnMut(Tile)) {
        let window = self.window;
        let tiles = window.coarsened(TILE_SHIFT);
        let width = window.width() as usize;
        let weights = &mut *self.tile;
        for (row, band) in tiles.rows().zip(self.columns.chunks_mut(width + 1)) {
            let mut pass = Pass::new(self.weights);
            for col in tiles.left..tiles.right {
                let left = (col << TILE_SHIFT).max(window.left);
                let right = ((col + 1) << TILE_SHIFT).min(window.right);
                let columns = &mut band[(left - window.left) as usize..(right - window.left) as usize];
                let first = left as usize % TILE_SIDE;
                let [full, partial] =
                    best_form!(pass.avx2(columns, first, weights), pass.portable(columns, first, weights));
                if [full, partial] != [[0; TILE_SIDE]; 2] {
                    sink(Tile { row, col, full, partial, weights });
                }
            }
            band[width] = [0.0; TILE_SIDE];
        }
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
