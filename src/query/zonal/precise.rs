//! A second, slower look at the few features whose plain sums cannot be trusted: values far from zero beside their
//! spread, near the limits of an `f64`, or large and cancelling each other.

use super::tally::Tally;
use super::totals::Found;
use super::weights::{LeafCells, NodeWeight};
use crate::model::error::Result;
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyMap, KeyRange, Moments, Node, Place};

/// A result this many times smaller than the numbers that it came from has lost a third of its digits.
const BLURRING: f64 = (1u64 << 20) as f64;
/// Numbers from two to the minus this up to two to this can be squared and added with room to spare.
const SAFE_EXPONENT: i32 = 400;

/// A sum that keeps what rounding takes from it, by Neumaier's method.
#[derive(Clone, Copy, Default)]
pub(super) struct Compensated {
    rounded: f64,
    lost: f64,
}

impl Compensated {
    #[inline]
    pub fn add(&mut self, term: f64) {
        let sum = self.rounded + term;
        let [larger, smaller] =
            if self.rounded.abs() >= term.abs() { [self.rounded, term] } else { [term, self.rounded] };
        self.lost += (larger - sum) + smaller;
        self.rounded = sum;
    }

    pub fn merge(&mut self, other: Self) {
        self.add(other.rounded);
        self.lost += other.lost;
    }

    #[inline]
    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }

    /// How far this lies above a share of `whole`.
    #[inline]
    pub fn excess_over(self, share: f64, whole: Self) -> f64 {
        (self.rounded - share * whole.rounded) + (self.lost - share * whole.lost)
    }
}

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
        let exponent = largest.log2() as i32;
        let scale = 2f64.powi(exponent.clamp(-SAFE_EXPONENT, SAFE_EXPONENT) - exponent);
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
        if self.keys.is_linear() {
            key.abs_diff(self.extremes.low) as f64 * self.scale
        } else {
            self.keys.number(key) * self.scale - self.keys.number(self.extremes.low) * self.scale
        }
    }

    pub fn sum(&self) -> f64 {
        self.sum.value() / self.scale
    }

    pub fn mean(&self) -> f64 {
        self.sum.value() / self.relative.weight / self.scale
    }

    pub fn variance(&self) -> f64 {
        self.relative.scatter / self.relative.weight / self.scale / self.scale
    }

    pub fn stdev(&self) -> f64 {
        (self.relative.scatter / self.relative.weight).sqrt() / self.scale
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
        self.pairs.clear();
        cells.for_each(leaf.cells_in(self.extremes), |cell, weight, _| {
            let key = leaf.key(cell);
            self.sum.add(self.keys.number(key) * self.scale * weight);
            self.pairs.push((self.relative(key), weight));
        });
        self.relative.add(Moments::of_pairs(&self.pairs, true), true);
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
