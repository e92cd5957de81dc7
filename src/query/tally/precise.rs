//! A second, slower look at the few features whose plain sums cannot be trusted: values far from zero beside their
//! spread, near the limits of an `f64`, or large and cancelling each other.

use super::totals::Found;
use super::{CellList, Tally};
use crate::model::error::Result;
use crate::query::partial::{Compensated, Partial, safe_scale};
use crate::query::weights::{LeafCells, NodeWeight};
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyMap, KeyRange, Moments, Node, Place};

/// A result this many times smaller than the numbers that it came from has lost a third of its digits.
pub(super) const BLURRING: f64 = (1u64 << 20) as f64;
/// Numbers are scaled by a power of two, and for the scatter they are counted from the least.
pub(super) struct Precise<'k> {
    keys: &'k KeyMap,
    extremes: KeyRange,
    scale: f64,
    sum: Compensated,
    relative: Moments,
    pairs: Vec<(f64, f64)>,
}

impl<'k> Precise<'k> {
    /// `None` if the plain moments will do.
    #[inline]
    pub fn if_needed(keys: &'k KeyMap, found: &Found, with_scatter: bool) -> Option<Self> {
        let Found { extremes, moments: Moments { weight, sum, scatter }, .. } = *found;
        if extremes.low >= extremes.high || weight == 0.0 {
            return None;
        }
        let least = keys.number(extremes.low);
        let greatest = keys.number(extremes.high);
        let largest = least.abs().max(greatest.abs());
        let mean = sum / weight;
        // Whole numbers add up exactly, as long as they are small.
        let may_cancel = !keys.is_linear() || largest * weight.abs() > (1u64 << 53) as f64;
        let cancels = may_cancel && mean.abs() * BLURRING < greatest.min(-least);
        let is_blurred =
            with_scatter && !(scatter.is_normal() && mean * mean < scatter / weight * (BLURRING * BLURRING));
        if (sum.is_finite() && !cancels && !is_blurred) || largest.is_infinite() {
            return None;
        }
        let scale = safe_scale(largest);
        Some(Self {
            keys,
            extremes,
            scale,
            sum: Compensated::default(),
            relative: Moments::default(),
            pairs: Vec::new(),
        })
    }

    fn relative(&self, key: i64) -> f64 {
        self.keys.distance(self.extremes.low, key, self.scale)
    }

    #[inline]
    fn add_cell(&mut self, key: i64, weight: f64) {
        self.sum.add(self.keys.number(key) * self.scale * weight);
        self.pairs.push((self.relative(key), weight));
    }

    fn end_cells(&mut self) {
        self.relative.add(Moments::of_pairs(&self.pairs, true), true);
        self.pairs.clear();
    }

    /// Replaces a partial result's plain sums.
    pub fn correct(&self, partial: &mut Partial) {
        partial.moments.sum = self.sum.rounded;
        partial.moments.scatter = self.relative.scatter;
        partial.lost = self.sum.lost;
        partial.above_least = self.relative.sum;
        partial.scale = self.scale;
    }
}

impl Tally for Precise<'_> {
    fn range(&self) -> Option<KeyRange> {
        Some(self.extremes)
    }

    fn node(&mut self, cursor: &mut Cursor, place: Place, node: &Node, weight: NodeWeight) -> Result<bool> {
        let Some(each) = weight.each.filter(|_| self.extremes.holds(node.min, node.max)) else { return Ok(false) };
        let summary = cursor.summary(place, node, true)?;
        // Exact totals are of whole numbers, which need no scale, or of one number.
        let Some(above_least) = summary.exact_moments(self.keys, 0.0) else { return Ok(false) };
        let above_least = above_least.weighed(each);
        self.sum.add(self.keys.number(node.min) * self.scale * above_least.weight);
        self.sum.add(above_least.sum);
        let sum = self.relative(node.min) * above_least.weight + above_least.sum;
        self.relative.add(Moments { sum, ..above_least }, true);
        Ok(true)
    }

    fn leaf(&mut self, _: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        cells.for_each(leaf.cells_in(self.extremes), |cell, weight, _| self.add_cell(leaf.key(cell), weight));
        self.end_cells();
        Ok(())
    }

    fn list(&mut self, cells: &CellList) -> Result<()> {
        cells.iter().for_each(|(key, weight)| self.add_cell(key, weight));
        self.end_cells();
        Ok(())
    }

    fn fresh(&self) -> Self {
        Self { sum: Compensated::default(), relative: Moments::default(), pairs: Vec::new(), ..*self }
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        self.sum.merge(slice.sum);
        self.relative.add(slice.relative, true);
        Ok(())
    }
}
