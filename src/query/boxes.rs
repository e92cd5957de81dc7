//! The cells of all the boxes in one R-tree node, worked out together.

use zerocopy::little_endian::F64;

use super::scan::{RangeScan, Verdict};
use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::grid::{SNAP, greater, lesser};
use crate::model::window::Window;
use crate::raster::LEAF_SHIFT;
use crate::support::cpu::best_form;
use crate::vector::{FANOUT, RtreeNode};

/// Boxes that meet more leaves than this between them are better counted through the tree.
const MOST_LEAVES_MET: u32 = 1024;

/// Side by side and in 32 bits, so that every loop over them vectorises.
pub(super) struct Boxes {
    /// Top, bottom, left and right, cut to the frame's window. All 0 where nothing is left, or there is no entry.
    sides: [[i32; FANOUT]; 4],
    /// 1 where the window cut nothing off.
    is_whole: [i32; FANOUT],
}

impl Boxes {
    /// For a plain frame, on which it gives what [`Frame::hull`] does.
    #[inline(always)]
    pub fn new(node: &RtreeNode, frame: &Frame) -> Self {
        let (mut sides, mut is_whole, mut is_left) = ([[0; FANOUT]; 4], [1; FANOUT], [0; FANOUT]);
        let Window { top, bottom, left, right } = frame.window;
        for (entry, is_left) in is_left.iter_mut().enumerate() {
            *is_left = -i32::from((entry as i32) < node.count() as i32 && !frame.window.is_empty());
        }
        for (axis, [first, end], [lows, highs]) in [(1, [top, bottom], [0, 1]), (0, [left, right], [2, 3])] {
            let (origin, per_unit) = frame.grid.aligned_axis(axis);
            let ruler = Ruler { origin, per_unit, least: (first - 1) as f64, greatest: end as f64 };
            let stored = if per_unit > 0.0 { [axis, axis + 2] } else { [axis + 2, axis] };
            for (side, stored) in [lows, highs].into_iter().zip(stored) {
                sides[side] = best_form!(ruler.avx2_cells(node.side(stored)), ruler.portable_cells(node.side(stored)));
            }
            for entry in 0..FANOUT {
                let (low, high) = (sides[lows][entry], sides[highs][entry].wrapping_add(1));
                (sides[lows][entry], sides[highs][entry]) = (low.max(first as i32), high.min(end as i32));
                is_whole[entry] &= i32::from((low >= first as i32) & (high <= end as i32));
                is_left[entry] &= -i32::from(sides[lows][entry] < sides[highs][entry]);
            }
        }
        for side in &mut sides {
            side.iter_mut().zip(is_left).for_each(|(cell, is_left)| *cell &= is_left);
        }
        Self { sides, is_whole }
    }

    /// For any frame. The windows may then be larger than the boxes, so none counts as whole.
    pub fn of_hulls(node: &RtreeNode, frame: &Frame) -> Self {
        let mut boxes = Self { sides: [[0; FANOUT]; 4], is_whole: [0; FANOUT] };
        for (entry, hull) in
            (0..node.count()).map(|entry| (entry, frame.hull(node.bounds(entry)))).filter(|hull| !hull.1.is_empty())
        {
            boxes
                .sides
                .iter_mut()
                .zip([hull.top, hull.bottom, hull.left, hull.right])
                .for_each(|(side, cell)| side[entry] = cell as i32);
        }
        boxes
    }

    #[inline(always)]
    pub fn window(&self, entry: usize) -> Window {
        let side = |side: usize| i64::from(self.sides[side][entry % FANOUT]);
        Window::new(side(0)..side(1), side(2)..side(3))
    }

    #[inline(always)]
    fn cells(&self, entry: usize) -> u64 {
        let length = |low: usize| u64::from(self.sides[low + 1][entry].wrapping_sub(self.sides[low][entry]) as u32);
        length(0) * length(2)
    }

    /// Whether `count` is every cell that the entry's box has, on the raster or off it.
    #[inline(always)]
    pub fn is_all_of(&self, entry: usize, count: u64) -> bool {
        (self.is_whole[entry] != 0) & (count == self.cells(entry))
    }

    /// The cells in range of each box. `verdict` is that on the whole node.
    #[inline(always)]
    pub fn counts(&self, verdict: Verdict, scan: &mut RangeScan) -> Result<[u64; FANOUT]> {
        let mut counts = [0; FANOUT];
        let is_prepared = verdict != Verdict::In
            && self.dense_hull().map_or(
                Ok(false),
                #[inline(always)]
                |hull| scan.prepare(hull),
            )?;
        for (entry, count) in counts.iter_mut().enumerate() {
            *count = match verdict {
                Verdict::In => self.cells(entry),
                _ if is_prepared => scan.count_prepared(self.window(entry)),
                _ => scan.count(self.window(entry))?,
            };
        }
        Ok(counts)
    }

    /// The window around the boxes, if they lie so close that decoding all of it beats asking about each.
    #[inline(always)]
    fn dense_hull(&self) -> Option<Window> {
        let [tops, bottoms, lefts, rights] = &self.sides;
        let (mut top, mut bottom, mut left, mut right, mut leaves_met) = (i32::MAX, 0, i32::MAX, 0, 0);
        let leaves = |low: i32, high: i32| {
            ((((high - 1) >> LEAF_SHIFT) - (low >> LEAF_SHIFT) + 1) as u32).min(MOST_LEAVES_MET + 1)
        };
        for entry in 0..FANOUT {
            let unless_empty = if bottoms[entry] == 0 { i32::MAX } else { 0 };
            (top, left) = (top.min(tops[entry] | unless_empty), left.min(lefts[entry] | unless_empty));
            (bottom, right) = (bottom.max(bottoms[entry]), right.max(rights[entry]));
            leaves_met += leaves(tops[entry], bottoms[entry]) * leaves(lefts[entry], rights[entry]);
        }
        let is_dense =
            (1..=MOST_LEAVES_MET).contains(&leaves_met) && leaves(top, bottom) * leaves(left, right) <= 2 * leaves_met;
        is_dense.then(|| Window::new(top.into()..bottom.into(), left.into()..right.into()))
    }
}

/// Turns coordinates along one axis into the cells that hold them, kept between two bounds.
#[derive(Clone, Copy)]
struct Ruler {
    origin: f64,
    per_unit: f64,
    least: f64,
    greatest: f64,
}

impl Ruler {
    #[inline(never)]
    fn portable_cells(self, coordinates: &[F64; FANOUT]) -> [i32; FANOUT] {
        coordinates.map(|coordinate| {
            let position = (coordinate.get() - self.origin) * self.per_unit + SNAP;
            lesser(greater(position, self.least), self.greatest).floor() as i32
        })
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    #[inline]
    fn avx2_cells(self, coordinates: &[F64; FANOUT]) -> [i32; FANOUT] {
        use std::arch::x86_64::*;

        use zerocopy::transmute;

        let four = |coordinates: [F64; 4]| {
            let offset = _mm256_sub_pd(transmute!(coordinates), _mm256_set1_pd(self.origin));
            let position = _mm256_add_pd(_mm256_mul_pd(offset, _mm256_set1_pd(self.per_unit)), _mm256_set1_pd(SNAP));
            let kept =
                _mm256_min_pd(_mm256_max_pd(position, _mm256_set1_pd(self.least)), _mm256_set1_pd(self.greatest));
            _mm256_cvttpd_epi32(_mm256_floor_pd(kept))
        };
        // Stored in whole vectors, as they are loaded next: a load from two stores would stall.
        let [a, b, c, d]: [[F64; 4]; 4] = transmute!(*coordinates);
        transmute!([_mm256_set_m128i(four(b), four(a)), _mm256_set_m128i(four(d), four(c))])
    }
}

#[cfg(test)]
#[test]
fn both_forms_of_the_ruler_snap_and_clamp() {
    let ruler = Ruler { origin: 100.0, per_unit: -0.5, least: -1.0, greatest: 40.0 };
    let cases =
        [(100.0, 0), (100.1, -1), (98.000_001, 1), (98.001, 0), (21.0, 39), (-1e99, 40), (1e99, -1), (f64::NAN, -1)];
    let coordinates = std::array::from_fn(|entry| F64::new(cases[entry % 8].0));
    let cells = std::array::from_fn(|entry| cases[entry % 8].1);
    assert_eq!(ruler.portable_cells(&coordinates), cells);
    assert_eq!(best_form!(ruler.avx2_cells(&coordinates), cells), cells);
}
