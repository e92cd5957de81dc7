//! Tallies of the weight that each key has, or each stretch of keys, and the choice between them.
//!
//! Keys of a narrow range are counted in buckets, and others are sorted. Where only quantiles are asked of a whole
//! feature, coarse buckets show which few stretches of keys to sort, and each other stretch counts as one key.

use super::{CellList, Source, Tally};
use crate::model::error::Result;
use crate::query::partial::{Histogram, MOST_HELD};
use crate::query::weights::{LeafCells, NodeWeight};
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyRange, LEAF_CELLS, Mask, Node, Place};
use crate::succinct::packing::bit_length;
use crate::support::runs::RunFile;

const MOST_BUCKET_BITS: u32 = 16;
/// Buckets are quicker than sorting while there are no more than this many for each cell.
const MOST_BUCKETS_PER_CELL: u64 = 16;
/// A slice that has more keys hands them on in the file.
const MOST_HANDED_ON: usize = MOST_HELD / 16;
/// A stretch is looked into if it comes within this share of the whole weight of a quantile.
const NEAR_A_QUANTILE: f64 = 1e-9;

/// Adds every key of a source to `out`. It has at most `cells` cells, whose keys lie in `range`, and this counts them.
pub(super) fn fill(source: &mut impl Source, range: KeyRange, cells: u64, out: &mut Histogram) -> Result<()> {
    let spread = range.high.abs_diff(range.low);
    if spread >> MOST_BUCKET_BITS > 0 || spread > cells.saturating_mul(MOST_BUCKETS_PER_CELL) {
        return sort(source, range, out);
    }
    count(source, range, out).map(drop)
}

/// The same for a narrow range, in buckets. It returns the number of cells.
pub(super) fn count(source: &mut impl Source, range: KeyRange, out: &mut Histogram) -> Result<u64> {
    let mut buckets = Buckets::new(range, Bucketing::Even(0));
    source.tally(&mut buckets)?;
    // With no branch on whether a bucket is empty, which follows no pattern.
    let mut len = out.held.len();
    out.held.resize(len + buckets.buckets.len(), (0, 0.0));
    let mut cells = 0;
    for (offset, bucket) in (0..).zip(&buckets.buckets) {
        out.held[len] = (range.low.wrapping_add(offset), bucket.weight);
        len += usize::from(bucket.cells > 0);
        cells += bucket.cells;
    }
    out.held.truncate(len);
    Ok(cells)
}

/// Adds the weight of each bin, by its index. `starts` has the first key of each.
pub(super) fn fill_bins(source: &mut impl Source, range: KeyRange, starts: &[i64], out: &mut Histogram) -> Result<()> {
    let mut bins = Buckets::new(range, Bucketing::From(starts));
    source.tally(&mut bins)?;
    out.held.extend((0..).zip(bins.buckets).filter(|(_, bin)| bin.cells > 0).map(|(index, bin)| (index, bin.weight)));
    Ok(())
}

fn sort(source: &mut impl Source, range: KeyRange, out: &mut Histogram) -> Result<()> {
    let file = std::sync::OnceLock::new();
    let mut sorted = Sorted { range, histogram: std::mem::take(out), file: &file };
    source.tally(&mut sorted)?;
    *out = sorted.histogram;
    Ok(())
}

/// Makes a histogram that gives the same quantiles as the full one, and nothing else.
pub(super) struct Thinning<'a> {
    /// The quantiles, as shares of the weight.
    pub shares: &'a [f64],
    pub total: f64,
}

impl Thinning<'_> {
    /// `before` is the weight of the keys below `range`.
    pub fn fill<S: Source>(
        &self,
        source: &mut S,
        range: KeyRange,
        cells: u64,
        before: f64,
        out: &mut Histogram,
    ) -> Result<()> {
        if cells <= S::MOST_SORTED {
            return fill(source, range, cells, out);
        }
        let spread = range.high.abs_diff(range.low);
        let shift = bit_length(spread).saturating_sub(bit_length(cells / 8).clamp(4, MOST_BUCKET_BITS));
        let mut buckets = Buckets::new(range, Bucketing::Even(shift));
        source.tally(&mut buckets)?;
        let key_at = |offset: u64| range.low.wrapping_add_unsigned(offset.min(spread));
        let near = NEAR_A_QUANTILE * self.total;
        // The least weight at which a quantile may lie that has not been passed.
        let next_after = |passed: f64| {
            let weights = self.shares.iter().map(|share| share * self.total);
            weights.filter(|&weight| weight + near >= passed).fold(f64::INFINITY, f64::min) - near
        };
        let mut passed = before;
        let mut next = next_after(passed);
        let mut lump = (range.low, 0.0);
        for (index, bucket) in (0u64..).zip(&buckets.buckets) {
            if passed + bucket.weight < next || bucket.cells == 0 {
                lump.1 += bucket.weight;
                passed += bucket.weight;
                continue;
            }
            out.held.extend(Some(lump).filter(|lump| lump.1 > 0.0));
            let first = index << shift;
            let keys = KeyRange { low: key_at(first), high: key_at(first | ((1 << shift) - 1)) };
            match shift {
                0 => out.held.push((keys.low, bucket.weight)),
                _ => self.fill(source, keys, bucket.cells, passed, out)?,
            }
            passed += bucket.weight;
            next = next_after(passed);
            lump = (keys.high.saturating_add(1), 0.0);
        }
        out.held.extend(Some(lump).filter(|lump| lump.1 > 0.0));
        Ok(())
    }
}

/// How the keys of a range fall into buckets.
#[derive(Clone, Copy)]
enum Bucketing<'a> {
    /// Two to this power in each.
    Even(u32),
    /// The first key of each, in rising order.
    From(&'a [i64]),
}

#[derive(Clone, Copy, Default)]
struct Bucket {
    cells: u64,
    weight: f64,
}

struct Buckets<'a> {
    range: KeyRange,
    bucketing: Bucketing<'a>,
    buckets: Vec<Bucket>,
}

impl<'a> Buckets<'a> {
    fn new(range: KeyRange, bucketing: Bucketing<'a>) -> Self {
        let len = match bucketing {
            Bucketing::Even(shift) => (range.high.abs_diff(range.low) >> shift) as usize + 1,
            Bucketing::From(starts) => starts.len(),
        };
        Self { range, bucketing, buckets: vec![Bucket::default(); len] }
    }

    #[inline(always)]
    fn index_of(&self, key: i64) -> usize {
        match self.bucketing {
            Bucketing::Even(shift) => (key.wrapping_sub(self.range.low) as u64 >> shift) as usize,
            Bucketing::From(starts) => starts.partition_point(|&start| start <= key).wrapping_sub(1),
        }
    }

    #[inline(always)]
    fn add(&mut self, index: usize, cells: u64, weight: f64) {
        // A damaged store may have keys beyond its own extremes.
        if let Some(bucket) = self.buckets.get_mut(index) {
            bucket.cells += cells;
            bucket.weight += weight;
        }
    }

    /// The keys that fall into the same bucket as this one.
    #[inline(always)]
    fn keys_beside(&self, key: i64) -> KeyRange {
        let index = self.index_of(key);
        match self.bucketing {
            Bucketing::Even(shift) => {
                let low = self.range.low.wrapping_add_unsigned((index as u64) << shift);
                KeyRange { low, high: low.saturating_add_unsigned((1 << shift) - 1) }
            }
            Bucketing::From(starts) => KeyRange {
                low: starts.get(index).copied().unwrap_or(key),
                high: starts.get(index.wrapping_add(1)).map_or(i64::MAX, |next| next - 1),
            },
        }
    }

    /// Counts cells of weight 1 a bucket at a time, by comparing the whole leaf at once. That beats going cell by cell
    /// while each bucket takes several of them, as classes do. It returns the cells that are left.
    #[inline(always)]
    fn peel(&mut self, leaf: &Leaf, mut cells: Mask) -> Mask {
        /// One comparison of a leaf costs as much as this many cells.
        const CELLS_PER_ROUND: i64 = 8;
        let mut saved = CELLS_PER_ROUND;
        while saved > 0
            && cells.count() as i64 > CELLS_PER_ROUND
            && let Some(first) = cells.first()
        {
            let key = leaf.key(first);
            let mut alike = leaf.cells_in(self.keys_beside(key)) & cells;
            alike.insert(first);
            let count = alike.count();
            if saved == CELLS_PER_ROUND && (count as i64) < CELLS_PER_ROUND && cells.count() == LEAF_CELLS as u64 {
                break;
            }
            self.add(self.index_of(key), count, count as f64);
            cells = cells & !alike;
            saved += count as i64 - CELLS_PER_ROUND;
        }
        cells
    }
}

impl Tally for Buckets<'_> {
    fn range(&self) -> Option<KeyRange> {
        Some(self.range)
    }

    fn node(&mut self, cursor: &mut Cursor, place: Place, node: &Node, weight: NodeWeight) -> Result<bool> {
        let index = self.index_of(node.min);
        if !self.range.holds(node.min, node.max) || index != self.index_of(node.max) {
            return Ok(false);
        }
        if !node.is_partial {
            self.add(index, place.window().cells(), weight.total);
        } else if let Some(each) = weight.each {
            let cells = cursor.summary(place, node, false)?.count.min(place.window().cells());
            self.add(index, cells, each * cells as f64);
        }
        Ok(!node.is_partial || weight.each.is_some())
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, mut cells: LeafCells) -> Result<()> {
        let wanted = leaf.cells_in(self.range);
        if leaf.is_narrow() && self.buckets.len() < 256 && matches!(self.bucketing, Bucketing::Even(0)) {
            let least = self.range.low.wrapping_sub(leaf.base) as u16;
            cells.full =
                leaf.count_classes(cells.full & wanted, least, |index, count| self.add(index, count, count as f64));
        } else if leaf.is_narrow() {
            cells.full = self.peel(leaf, cells.full & wanted);
        }
        if let (Bucketing::Even(shift), Some(offsets)) =
            (self.bucketing, leaf.narrow_offsets().filter(|_| (cells.full & wanted) == Mask::ALL))
        {
            let lift = leaf.base.wrapping_sub(self.range.low) as u64;
            offsets.iter().for_each(|&offset| self.add((lift.wrapping_add(offset.into()) >> shift) as usize, 1, 1.0));
            return Ok(());
        }
        cells.for_each(
            wanted,
            #[inline(always)]
            |cell, weight, _| self.add(self.index_of(leaf.key(cell)), 1, weight),
        );
        Ok(())
    }

    #[inline]
    fn list(&mut self, cells: &CellList) -> Result<()> {
        let (range, bucketing) = (self.range, self.bucketing);
        let buckets = &mut self.buckets[..];
        let mut add = |index: usize, weight: f64| {
            if let Some(bucket) = buckets.get_mut(index) {
                bucket.cells += 1;
                bucket.weight += weight;
            }
        };
        match bucketing {
            Bucketing::Even(shift) => {
                cells.each_in(range, |key, weight| add((key.wrapping_sub(range.low) as u64 >> shift) as usize, weight))
            }
            Bucketing::From(starts) => cells.each_in(range, |key, weight| {
                add(starts.partition_point(|&start| start <= key).wrapping_sub(1), weight)
            }),
        }
        Ok(())
    }

    fn fresh(&self) -> Self {
        Self::new(self.range, self.bucketing)
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        for (index, bucket) in slice.buckets.into_iter().enumerate() {
            self.add(index, bucket.cells, bucket.weight);
        }
        Ok(())
    }
}

/// Every key of a range with its weight, in one pass.
struct Sorted<'a> {
    range: KeyRange,
    histogram: Histogram,
    /// The slices share it.
    file: &'a std::sync::OnceLock<RunFile>,
}

impl Sorted<'_> {
    fn keep_at_most(&mut self, most: usize) -> Result<()> {
        self.histogram.keep_at_most(most, || self.file.get_or_init(RunFile::default).clone())
    }

    #[inline(always)]
    fn make_room(&mut self) -> Result<()> {
        if self.histogram.held.len() > MOST_HELD { self.keep_at_most(MOST_HELD / 2) } else { Ok(()) }
    }
}

impl Tally for Sorted<'_> {
    fn range(&self) -> Option<KeyRange> {
        Some(self.range)
    }

    fn node(&mut self, _: &mut Cursor, _: Place, node: &Node, weight: NodeWeight) -> Result<bool> {
        if !node.is_branch {
            self.histogram.held.push((node.min, weight.total));
            self.make_room()?;
        }
        Ok(!node.is_branch)
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        cells.for_each(
            leaf.cells_in(self.range),
            #[inline(always)]
            |cell, weight, _| self.histogram.held.push((leaf.key(cell), weight)),
        );
        self.make_room()
    }

    #[inline]
    fn list(&mut self, cells: &CellList) -> Result<()> {
        cells.each_in(self.range, |key, weight| self.histogram.held.push((key, weight)));
        self.make_room()
    }

    fn fresh(&self) -> Self {
        Self { histogram: Histogram::default(), ..*self }
    }

    fn end_slice(&mut self) -> Result<()> {
        self.keep_at_most(MOST_HANDED_ON)?;
        self.histogram.held.shrink_to_fit();
        Ok(())
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        self.histogram.merge(slice.histogram);
        self.make_room()
    }
}
