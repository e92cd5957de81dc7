//! Adds what edges give into an array, and sweeps it into tiles, sixteen rows at a time.
//!
//! It visits every cell of the window, but with SIMD and no branches: for the small features that make up
//! most layers, that is several times faster than sorting spans.

use super::edges::{Additions, Weights};
use crate::model::window::Window;
use crate::support::cpu::best_form;

const SHIFT: u32 = 4;
const SIDE: usize = 1 << SHIFT;
/// Half a megabyte, which stays in the processor's cache.
const MOST_COLUMNS: i64 = 4096;

/// The selected cells in a square of 16 x 16 that is aligned on the grid.
pub(crate) struct Tile<'a> {
    /// Counted in tiles.
    pub row: i64,
    pub col: i64,
    /// For each row, the cells of weight 1 and those of any other weight. The lowest bit is the first column.
    pub full: [u16; SIDE],
    pub partial: [u16; SIDE],
    /// By column and then row. Only those of partial cells mean anything.
    pub weights: &'a [[f64; SIDE]; SIDE],
}

#[derive(Default)]
pub(super) struct TileSweep {
    window: Window,
    /// For each band of 16 rows, each column's step from the one before, and a spare. All 0 between shapes.
    columns: Vec<[f64; SIDE]>,
    weights: Box<[[f64; SIDE]; SIDE]>,
}

/// A [`TileSweep`] while edges add to it, in a form that stays in registers.
pub(super) struct TileCells<'a> {
    cells: &'a mut [f64],
    band_len: i64,
    /// Where the cell at row 0 and column 0 would be.
    origin: i64,
    /// Whether a cell holds its step from the one before, or its own amount.
    is_stepwise: bool,
}

impl Additions for TileCells<'_> {
    #[inline(always)]
    fn add(&mut self, row: i64, col: i64, here: f64, onward: f64) {
        let at = (self.origin + (row >> SHIFT) * self.band_len + (col << SHIFT) + (row & (SIDE as i64 - 1))) as usize;
        self.cells[at] += here;
        if self.is_stepwise {
            self.cells[at + SIDE] += onward - here;
        }
    }
}

impl TileSweep {
    #[inline(always)]
    pub fn fits(window: Window) -> bool {
        window.coarsened(SHIFT).height() * (window.width() + 1) <= MOST_COLUMNS
    }

    /// `window` must fit, and not be empty. Only rings carry anything onward.
    #[inline(always)]
    pub fn start(&mut self, window: Window, is_for_rings: bool) -> TileCells<'_> {
        let (bands, band_len) = (window.coarsened(SHIFT), (window.width() + 1) << SHIFT);
        self.window = window;
        self.columns.resize(self.columns.len().max((bands.height() * (window.width() + 1)) as usize), [0.0; SIDE]);
        let origin = -bands.top * band_len - (window.left << SHIFT);
        TileCells { cells: self.columns.as_flattened_mut(), band_len, origin, is_stepwise: is_for_rings }
    }

    /// Shows `sink` the tiles that have any weight, and forgets them.
    #[inline(always)]
    pub fn sweep(&mut self, weights: Weights, is_for_rings: bool, mut sink: impl FnMut(Tile)) {
        let (window, tiles) = (self.window, self.window.coarsened(SHIFT));
        for (row, band) in (tiles.top..tiles.bottom).zip(self.columns.chunks_mut(window.width() as usize + 1)) {
            let mut pass = Pass { carried: [0.0; SIDE], thresholds: weights.thresholds(), is_stepwise: is_for_rings };
            for col in tiles.left..tiles.right {
                let (left, right) = ((col << SHIFT).max(window.left), ((col + 1) << SHIFT).min(window.right));
                let (steps, first) =
                    (&mut band[(left - window.left) as usize..(right - window.left) as usize], left as usize % SIDE);
                let [full, partial] = best_form!(
                    pass.avx2(steps, first, &mut self.weights),
                    pass.portable(steps, first, &mut self.weights)
                );
                if [full, partial] != [[0; SIDE]; 2] {
                    sink(Tile { row, col, full, partial, weights: &self.weights });
                }
            }
            band[window.width() as usize] = [0.0; SIDE];
        }
    }
}

/// The sweep along one band. Both of its forms take the columns of one tile from `first`, leave them 0, fill
/// in their weights, and return the tile's full and partial cells.
#[derive(Clone, Debug, PartialEq)]
struct Pass {
    carried: [f64; SIDE],
    thresholds: (f64, f64),
    is_stepwise: bool,
}

impl Pass {
    #[inline(never)]
    fn portable(
        &mut self,
        steps: &mut [[f64; SIDE]],
        first: usize,
        weights: &mut [[f64; SIDE]; SIDE],
    ) -> [[u16; SIDE]; 2] {
        let ([mut full, mut partial], (least, whole)) = ([[0; SIDE]; 2], self.thresholds);
        for (steps, col) in steps.iter_mut().map(std::mem::take).zip(first..SIDE) {
            for row in 0..SIDE {
                self.carried[row] = if self.is_stepwise { self.carried[row] } else { 0.0 } + steps[row];
                let weight = self.carried[row].abs();
                weights[col][row] = weight;
                full[row] |= u16::from(weight >= whole) << col;
                partial[row] |= u16::from((weight > least) & (weight < whole)) << col;
            }
        }
        [full, partial]
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn avx2(&mut self, steps: &mut [[f64; SIDE]], first: usize, weights: &mut [[f64; SIDE]; SIDE]) -> [[u16; SIDE]; 2] {
        use std::arch::x86_64::*;

        use zerocopy::transmute;

        let (least, whole) = (_mm256_set1_pd(self.thresholds.0), _mm256_set1_pd(self.thresholds.1));
        let kept = _mm256_castsi256_pd(_mm256_set1_epi64x(-i64::from(self.is_stepwise)));
        // Packing leaves pairs of rows out of order, which is put right once at the end.
        let narrow = |flags: [__m256d; 4]| {
            let [a, b, c, d]: [__m256i; 4] = transmute!(flags);
            _mm256_packs_epi32(_mm256_packs_epi32(a, b), _mm256_packs_epi32(c, d))
        };
        let mut carried: [__m256d; 4] = transmute!(self.carried);
        let (mut any, mut full, mut bit) =
            (_mm256_setzero_si256(), _mm256_setzero_si256(), _mm256_set1_epi16(1 << first));
        for (steps, weights) in steps.iter_mut().zip(&mut weights[first..]) {
            let steps: [__m256d; 4] = transmute!(std::mem::take(steps));
            let (mut amounts, mut is_any, mut is_full) = (steps, steps, steps);
            for quarter in 0..4 {
                carried[quarter] = _mm256_add_pd(_mm256_and_pd(carried[quarter], kept), steps[quarter]);
                amounts[quarter] = _mm256_andnot_pd(_mm256_set1_pd(-0.0), carried[quarter]);
                is_any[quarter] = _mm256_cmp_pd(amounts[quarter], least, _CMP_GT_OQ);
                is_full[quarter] = _mm256_cmp_pd(amounts[quarter], whole, _CMP_GE_OQ);
            }
            *weights = transmute!(amounts);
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
    fn both_forms_of_a_pass_agree(quarters: [[i8; SIDE]; 5], first in 0..12usize, is_stepwise: bool) {
        let steps = quarters.map(|column| column.map(|quarter| f64::from(quarter % 3) / 4.0));
        let pass = Pass { carried: [0.5; SIDE], thresholds: Weights::Fractions.thresholds(), is_stepwise };
        let (mut best, mut portable) = ((pass.clone(), steps, [[0.0; SIDE]; SIDE]), (pass, steps, [[0.0; SIDE]; SIDE]));
        let cells = best_form!(best.0.avx2(&mut best.1, first, &mut best.2), best.0.portable(&mut best.1, first, &mut best.2));
        assert_eq!(cells, portable.0.portable(&mut portable.1, first, &mut portable.2));
        assert_eq!(best, portable);
    }
}
