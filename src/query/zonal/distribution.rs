//! Statistics that need a feature's values in order: quantiles, majority, variety and categories.
//!
//! Memory is bounded. Keys of a narrow range are counted in buckets, and others are sorted, on disk if need be. Where
//! only quantiles are asked of many cells, coarse buckets show which few stretches of keys to sort.

use super::histogram::{Bucketing, Buckets, MOST_HELD, Sorted};
use super::precise::Compensated;
use super::runs::Runs;
use super::tally::Source;
use crate::model::error::Result;
use crate::raster::KeyRange;
use crate::succinct::packing::bit_length;

const BUCKET_BITS: u32 = 16;
/// Buckets are quicker than sorting while there are no more than this many for each cell.
const MOST_BUCKETS_PER_CELL: u64 = 16;
/// Sums of fractional weights that differ by less than this share are equal.
const ROUNDING: f64 = 1e-12;
/// But a difference of more than this share of either value's own weight is no rounding, however light they are.
const ROUNDING_OF_LIGHT: f64 = 1e-3;

pub(super) struct Quantile {
    share: f64,
    /// The value is the mean of these two keys', which differ only where the weight is reached exactly.
    pub keys: Option<[i64; 2]>,
}

#[derive(Clone, Copy)]
pub(super) struct Weighted {
    pub key: i64,
    pub weight: f64,
}

#[derive(Default)]
pub(super) struct Distribution {
    pub quantiles: Vec<Quantile>,
    /// These three hold only if `needs_every_value`.
    pub majority: Option<Weighted>,
    pub minority: Option<Weighted>,
    pub variety: u64,
    /// Each key, if they are kept.
    pub categories: Option<Vec<Weighted>>,
    needs_every_value: bool,
    /// The weight of all the keys, once the first pass has found it.
    total: Option<Compensated>,
    passed: Compensated,
    /// The last key taken that had any weight.
    previous: Option<Weighted>,
    /// Keys have been passed over since.
    has_skipped: bool,
    held: Vec<(i64, f64)>,
}

impl Distribution {
    /// `None` if there is nothing to work out.
    pub fn new(shares: impl Iterator<Item = f64>, needs_every_value: bool, keeps_categories: bool) -> Option<Self> {
        let quantiles: Vec<_> = shares.map(|share| Quantile { share, keys: None }).collect();
        let needs_every_value = needs_every_value || keeps_categories;
        let categories = keeps_categories.then(Vec::new);
        let is_needed = needs_every_value || !quantiles.is_empty();
        is_needed.then(|| Self { quantiles, needs_every_value, categories, ..Self::default() })
    }

    /// Takes in the `cells` cells of a source whose keys span `extremes`.
    pub fn fill(&mut self, source: &mut impl Source, extremes: KeyRange, cells: u64) -> Result<()> {
        self.majority = None;
        self.minority = None;
        self.variety = 0;
        self.total = None;
        self.passed = Compensated::default();
        self.previous = None;
        self.has_skipped = false;
        self.quantiles.iter_mut().for_each(|quantile| quantile.keys = None);
        self.categories.iter_mut().for_each(Vec::clear);
        if cells > 0 && extremes.low <= extremes.high {
            self.ascend(source, extremes, cells)?;
        }
        let last = self.previous.map(|last| [last.key; 2]);
        self.quantiles.iter_mut().for_each(|quantile| quantile.keys = quantile.keys.or(last));
        Ok(())
    }

    /// Takes the keys of a range, or as many of them as matter.
    fn ascend(&mut self, source: &mut impl Source, range: KeyRange, cells: u64) -> Result<()> {
        let spread = range.high.abs_diff(range.low);
        let shift = bit_length(spread).saturating_sub(BUCKET_BITS);
        let is_dense = shift == 0 && spread <= cells.saturating_mul(MOST_BUCKETS_PER_CELL);
        if !is_dense && (self.needs_every_value || cells <= MOST_HELD as u64) {
            return self.sort(source, range);
        }
        let mut buckets = Buckets::new(range, Bucketing::Even(shift));
        source.tally(&mut buckets)?;
        if self.total.is_none() && !self.quantiles.is_empty() {
            let total = self.total.insert(Compensated::default());
            buckets.buckets.iter().filter(|bucket| bucket.cells > 0).for_each(|bucket| total.add(bucket.weight));
        }
        let key_at = |offset: u64| range.low.wrapping_add(offset.min(spread) as i64);
        for (index, bucket) in (0u64..).zip(buckets.buckets).filter(|(_, bucket)| bucket.cells > 0) {
            if shift == 0 {
                self.take(Weighted { key: key_at(index), weight: bucket.weight });
                continue;
            }
            let mut passed = self.passed;
            passed.add(bucket.weight);
            if self.has_quantile_up_to(passed) {
                let first = index << shift;
                let keys = KeyRange { low: key_at(first), high: key_at(first | ((1 << shift) - 1)) };
                self.ascend(source, keys, bucket.cells)?;
            } else {
                self.has_skipped |= bucket.weight > 0.0;
            }
            self.passed = passed;
        }
        Ok(())
    }

    fn sort(&mut self, source: &mut impl Source, range: KeyRange) -> Result<()> {
        let file = Runs::default();
        let mut sorted = Sorted::new(range, std::mem::take(&mut self.held), &file);
        source.tally(&mut sorted)?;
        let weight = sorted.finish()?;
        self.total.get_or_insert(weight);
        sorted.ascend(|key, weight| {
            self.take(Weighted { key, weight });
            Ok(())
        })?;
        self.held = sorted.held;
        Ok(())
    }

    /// Whether a quantile that is still open needs to see the keys that bring the weight up to `passed`.
    fn has_quantile_up_to(&self, passed: Compensated) -> bool {
        let total = self.total.unwrap_or_default();
        let is_near = |quantile: &Quantile| passed.excess_over(quantile.share, total) >= -ROUNDING * total.value();
        self.quantiles.iter().any(|quantile| quantile.keys.is_none() && is_near(quantile))
    }

    /// Takes the next distinct key.
    #[inline]
    fn take(&mut self, next: Weighted) {
        if next.weight > 0.0 && !self.quantiles.is_empty() {
            self.close_quantiles_before(next);
            self.passed.add(next.weight);
            self.previous = Some(next);
            self.has_skipped = false;
        }
        self.variety += 1;
        if self.majority.is_none_or(|most| next.weight > most.weight + ROUNDING * most.weight.abs()) {
            self.majority = Some(next);
        }
        if self.minority.is_none_or(|least| next.weight < least.weight - ROUNDING * least.weight.abs()) {
            self.minority = Some(next);
        }
        self.categories.iter_mut().for_each(|categories| categories.push(next));
    }

    /// Whether a quantile was reached exactly can be told only once the next weight is known.
    #[inline]
    fn close_quantiles_before(&mut self, next: Weighted) {
        let Some(previous) = self.previous.filter(|_| !self.has_skipped) else { return };
        let total = self.total.unwrap_or_default();
        let rounding = (ROUNDING * total.value()).min(ROUNDING_OF_LIGHT * previous.weight.min(next.weight));
        // The last quantile is the greatest value, even where its weight is lost in the total.
        for quantile in self.quantiles.iter_mut().filter(|quantile| quantile.keys.is_none() && quantile.share < 1.0) {
            let excess = self.passed.excess_over(quantile.share, total);
            if excess > rounding {
                quantile.keys = Some([previous.key; 2]);
            } else if excess >= -rounding {
                quantile.keys = Some([previous.key, next.key]);
            }
        }
    }
}
