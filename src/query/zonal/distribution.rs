//! Statistics that need a feature's values in order: quantiles, majority, variety and categories.
//!
//! Memory is bounded. When there are too many values to hold, a coarse histogram cuts their range into
//! stretches that are then taken one at a time, and a quantile visits only the stretch that it lies in.

use super::tally::{Selection, Tally};
use crate::model::error::Result;
use crate::query::footprint::Part;
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyRange, Mask, Node, Place};
use crate::succinct::packing::bit_length;

const BUCKET_BITS: u32 = 16;
const MOST_HELD: u64 = if cfg!(test) { 1 << 8 } else { 1 << 20 };
/// Sums of fractional weights that differ by less than this share are equal.
const ROUNDING: f64 = 1e-12;

/// Shows `take` the key and weight of each valid cell in `range`. A uniform node counts as one heavy cell.
struct EachKey<F> {
    range: KeyRange,
    take: F,
}

impl<F: FnMut(i64, f64)> Tally for EachKey<F> {
    fn range(&self) -> Option<KeyRange> {
        Some(self.range)
    }

    fn whole(&mut self, _: &mut Cursor, place: Place, node: &Node) -> Result<bool> {
        if !node.is_branch {
            (self.take)(node.min, place.window().cells() as f64);
        }
        Ok(!node.is_branch)
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, full: Mask, parts: &[Part]) {
        let wanted = leaf.cells_in(self.range);
        (full & wanted).cells().for_each(|cell| (self.take)(leaf.key(cell), 1.0));
        for part in parts.iter().filter(|part| wanted.has(part.cell.into())) {
            (self.take)(leaf.key(part.cell.into()), part.weight);
        }
    }
}

pub(super) struct Quantile {
    pub share: f64,
    /// The value is the mean of these two keys', which differ only where the weight is reached exactly.
    pub keys: Option<[i64; 2]>,
    awaits_next: bool,
}

#[derive(Default)]
pub(super) struct Distribution {
    pub quantiles: Vec<Quantile>,
    /// These three hold only if `needs_every_value`.
    pub majority: Option<(i64, f64)>,
    pub minority: Option<(i64, f64)>,
    pub variety: u64,
    /// Each key with its weight, if they are kept.
    pub categories: Option<Vec<(i64, f64)>>,
    needs_every_value: bool,
    total: f64,
    passed: f64,
    held: Vec<(i64, f64)>,
}

impl Distribution {
    /// `None` if there is nothing to work out.
    pub fn new(shares: impl Iterator<Item = f64>, needs_every_value: bool, keeps_categories: bool) -> Option<Self> {
        let quantiles: Vec<_> = shares.map(|share| Quantile { share, keys: None, awaits_next: false }).collect();
        let (needs_every_value, categories) = (needs_every_value || keeps_categories, keeps_categories.then(Vec::new));
        (needs_every_value || !quantiles.is_empty()).then(|| Self {
            quantiles,
            needs_every_value,
            categories,
            ..Self::default()
        })
    }

    /// Takes in a selection of `cells` valid cells, whose keys span `extremes` and whose weights sum to `total`.
    pub fn fill(&mut self, selection: &mut Selection, extremes: KeyRange, cells: u64, total: f64) -> Result<()> {
        (self.majority, self.minority, self.variety, self.total, self.passed) = (None, None, 0, total, 0.0);
        self.quantiles.iter_mut().for_each(|quantile| (quantile.keys, quantile.awaits_next) = (None, false));
        self.categories.iter_mut().for_each(Vec::clear);
        if cells > 0 && extremes.low <= extremes.high {
            self.ascend(selection, extremes, cells)?;
            // Rounding may leave the last sum a hair short.
            self.quantiles.iter_mut().for_each(|quantile| quantile.keys = quantile.keys.or(Some([extremes.high; 2])));
        }
        Ok(())
    }

    fn ascend(&mut self, selection: &mut Selection, range: KeyRange, cells: u64) -> Result<()> {
        let spread = range.high.wrapping_sub(range.low) as u64;
        let shift = bit_length(spread).saturating_sub(BUCKET_BITS);
        if cells <= MOST_HELD && (shift > 0 || spread > 16 * cells) {
            return self.sort(selection, range);
        }
        let mut buckets = vec![(0u64, 0.0); (spread >> shift) as usize + 1];
        let take = |key: i64, weight: f64| {
            if let Some(bucket) = buckets.get_mut((key.wrapping_sub(range.low) as u64 >> shift) as usize) {
                *bucket = (bucket.0 + 1, bucket.1 + weight);
            }
        };
        selection.tally(&mut EachKey { range, take })?;
        let key_at = |offset: u64| range.low.wrapping_add(offset.min(spread) as i64);
        let mut filled = (0u64..).zip(buckets).filter(|(_, bucket)| bucket.0 > 0).peekable();
        while let Some((first, (mut cells, weight))) = filled.next() {
            if shift == 0 {
                self.take(key_at(first), weight);
            } else if self.needs_every_value || self.quantiles.iter().any(|quantile| self.lies_within(quantile, weight))
            {
                let mut last = first;
                while let Some(next) = filled.next_if(|next| self.needs_every_value && cells + next.1.0 <= MOST_HELD) {
                    (last, cells) = (next.0, cells + next.1.0);
                }
                self.ascend(
                    selection,
                    KeyRange { low: key_at(first << shift), high: key_at(last << shift | ((1 << shift) - 1)) },
                    cells,
                )?;
            } else {
                self.passed += weight;
            }
        }
        Ok(())
    }

    fn sort(&mut self, selection: &mut Selection, range: KeyRange) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        held.clear();
        selection.tally(&mut EachKey { range, take: |key, weight| held.push((key, weight)) })?;
        held.sort_unstable_by_key(|cell| cell.0);
        for same in held.chunk_by(|a, b| a.0 == b.0) {
            self.take(same[0].0, same.iter().map(|cell| cell.1).sum());
        }
        self.held = held;
        Ok(())
    }

    /// Whether a quantile needs to see the values that make up the next `weight`.
    fn lies_within(&self, quantile: &Quantile, weight: f64) -> bool {
        quantile.awaits_next
            || quantile.keys.is_none() && self.passed + weight >= quantile.share * self.total * (1.0 - ROUNDING)
    }

    /// Takes the next distinct key.
    fn take(&mut self, key: i64, weight: f64) {
        self.passed += weight;
        self.variety += 1;
        for quantile in &mut self.quantiles {
            let target = quantile.share * self.total;
            match &mut quantile.keys {
                Some(keys) if quantile.awaits_next && weight > 0.0 => (keys[1], quantile.awaits_next) = (key, false),
                None if self.passed >= target * (1.0 - ROUNDING) && self.passed > 0.0 => {
                    (quantile.keys, quantile.awaits_next) = (Some([key; 2]), self.passed <= target * (1.0 + ROUNDING));
                }
                _ => {}
            }
        }
        if self.majority.is_none_or(|(_, most)| weight > most * (1.0 + ROUNDING)) {
            self.majority = Some((key, weight));
        }
        if self.minority.is_none_or(|(_, least)| weight < least * (1.0 - ROUNDING)) {
            self.minority = Some((key, weight));
        }
        self.categories.iter_mut().for_each(|categories| categories.push((key, weight)));
    }
}
