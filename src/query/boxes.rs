//! The cells of all the boxes in one R-tree node, worked out together.

use std::ops::Range;

use zerocopy::little_endian::F64;

use super::range_scan::{RangeScan, Verdict};
use crate::cover::Frame;
use crate::model::error::Result;
use crate::model::grid::{Grid, SNAP, greater, lesser};
use crate::model::window::Window;
use crate::raster::LEAF_SHIFT;
use crate::support::cpu::best_form;
use crate::vector::{FANOUT, RtreeNode};

/// Boxes that meet more leaves than this between them are better counted through the tree.
const MOST_LEAVES_MET: u32 = 1024;

/// Side by side and in 32 bits, so that every loop over them vectorises.
///
/// They are cut to the frame's window. All sides are 0 where nothing is left, or there is no entry.
pub(super) struct Boxes {
    rows: Runs,
    cols: Runs,
    /// 1 where the window cut nothing off.
    is_whole: [i32; FANOUT],
}

/// The rows or the columns of each box.
#[derive(Clone, Copy, Default)]
struct Runs {
    starts: [i32; FANOUT],
    ends: [i32; FANOUT],
}

impl Runs {
    /// Along x (0) or y (1), cut to the cells `first..end`. Clears `is_whole` where that cuts any off.
    #[inline(always)]
    fn new(node: &RtreeNode, grid: &Grid, axis: usize, [first, end]: [i32; 2], is_whole: &mut [i32; FANOUT]) -> Self {
        let (origin, per_unit) = grid.aligned_axis(axis);
        let ruler = Ruler { origin, per_unit, least: f64::from(first - 1), greatest: f64::from(end) };
        let near_sides = node.side(if per_unit > 0.0 { axis } else { axis + 2 });
        let far_sides = node.side(if per_unit > 0.0 { axis + 2 } else { axis });
        let mut starts = best_form!(ruler.avx2_cells(near_sides), ruler.portable_cells(near_sides));
        let mut ends = best_form!(ruler.avx2_cells(far_sides), ruler.portable_cells(far_sides));
        for entry in 0..FANOUT {
            ends[entry] = ends[entry].wrapping_add(1);
            is_whole[entry] &= i32::from((starts[entry] >= first) & (ends[entry] <= end));
            starts[entry] = starts[entry].max(first);
            ends[entry] = ends[entry].min(end);
        }
        Self { starts, ends }
    }

    #[inline(always)]
    fn get(&self, entry: usize) -> Range<i64> {
        self.starts[entry % FANOUT].into()..self.ends[entry % FANOUT].into()
    }

    #[inline(always)]
    fn set(&mut self, entry: usize, run: Range<i64>) {
        self.starts[entry] = run.start as i32;
        self.ends[entry] = run.end as i32;
    }

    #[inline(always)]
    fn len(&self, entry: usize) -> u64 {
        u64::from(self.ends[entry].wrapping_sub(self.starts[entry]) as u32)
    }

    /// The run around all that are not empty.
    #[inline(always)]
    fn hull(&self) -> Range<i32> {
        let mut start = i32::MAX;
        let mut end = 0;
        for entry in 0..FANOUT {
            start = start.min(self.starts[entry] | if self.ends[entry] == 0 { i32::MAX } else { 0 });
            end = end.max(self.ends[entry]);
        }
        start..end
    }
}

impl Boxes {
    /// For a plain frame, on which it gives what [`Frame::hull`] does.
    #[inline(always)]
    pub fn new(node: &RtreeNode, frame: &Frame) -> Self {
        let Window { top, bottom, left, right } = frame.window;
        let count = if frame.window.is_empty() { 0 } else { node.count() as i32 };
        let mut is_whole = [1; FANOUT];
        let mut rows = Runs::new(node, &frame.grid, 1, [top as i32, bottom as i32], &mut is_whole);
        let mut cols = Runs::new(node, &frame.grid, 0, [left as i32, right as i32], &mut is_whole);
        for entry in 0..FANOUT {
            let has_cells = (rows.starts[entry] < rows.ends[entry]) & (cols.starts[entry] < cols.ends[entry]);
            let kept = -i32::from(has_cells & ((entry as i32) < count));
            rows.starts[entry] &= kept;
            rows.ends[entry] &= kept;
            cols.starts[entry] &= kept;
            cols.ends[entry] &= kept;
        }
        Self { rows, cols, is_whole }
    }

    /// For any frame. The windows may then be larger than the boxes, so none counts as whole.
    pub fn of_hulls(node: &RtreeNode, frame: &Frame) -> Self {
        let mut boxes = Self { rows: Runs::default(), cols: Runs::default(), is_whole: [0; FANOUT] };
        for entry in 0..node.count() {
            let hull = frame.hull(node.bounds(entry));
            if !hull.is_empty() {
                boxes.rows.set(entry, hull.rows());
                boxes.cols.set(entry, hull.left..hull.right);
            }
        }
        boxes
    }

    #[inline(always)]
    pub fn window(&self, entry: usize) -> Window {
        Window::new(self.rows.get(entry), self.cols.get(entry))
    }

    #[inline(always)]
    fn cells(&self, entry: usize) -> u64 {
        self.rows.len(entry) * self.cols.len(entry)
    }

    /// The window around them all.
    #[inline(always)]
    pub fn hull(&self) -> Window {
        let rows = self.rows.hull();
        let cols = self.cols.hull();
        Window::new(rows.start.into()..rows.end.into(), cols.start.into()..cols.end.into())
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
        let is_prepared = verdict != Verdict::In && self.prepare_if_dense(scan)?;
        for (entry, count) in counts.iter_mut().enumerate() {
            *count = match verdict {
                Verdict::In => self.cells(entry),
                _ if is_prepared => scan.count_prepared(self.window(entry)),
                _ => scan.count(self.window(entry))?,
            };
        }
        Ok(counts)
    }

    /// Prepares the window around the boxes, if they lie so close that decoding all of it beats asking about each.
    #[inline(always)]
    pub fn prepare_if_dense(&self, scan: &mut RangeScan) -> Result<bool> {
        let mut leaves_met = 0;
        for entry in 0..FANOUT {
            leaves_met += leaves_along(self.rows.starts[entry]..self.rows.ends[entry])
                * leaves_along(self.cols.starts[entry]..self.cols.ends[entry]);
        }
        let hull = self.hull();
        let is_dense = (1..=MOST_LEAVES_MET).contains(&leaves_met)
            && hull.coarsened(LEAF_SHIFT).cells() <= 2 * u64::from(leaves_met);
        Ok(is_dense && scan.prepare(hull)?)
    }
}

/// How many leaves a run of cells meets, capped so that products cannot overflow.
#[inline(always)]
fn leaves_along(cells: Range<i32>) -> u32 {
    let first = cells.start >> LEAF_SHIFT;
    let last = (cells.end - 1) >> LEAF_SHIFT;
    ((last - first + 1) as u32).min(MOST_LEAVES_MET + 1)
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
