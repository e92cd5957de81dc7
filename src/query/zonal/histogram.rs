//! Tallies of the weight that each key has, or each stretch of keys.

use super::precise::Compensated;
use super::runs::{Run, Runs};
use super::tally::Tally;
use super::weights::{LeafCells, NodeWeight};
use crate::model::error::Result;
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyRange, Node, Place};

/// The most keys that one thread holds, each with its weight.
pub(super) const MOST_HELD: usize = if cfg!(test) { 1 << 9 } else { 1 << 20 };
/// A slice that has more hands them on in the file.
const MOST_HANDED_ON: usize = MOST_HELD / 16;

/// How the keys of a range fall into buckets.
#[derive(Clone, Copy)]
pub(super) enum Bucketing<'a> {
    /// Two to this power in each.
    Even(u32),
    /// The first key of each, in rising order.
    From(&'a [i64]),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Bucket {
    pub cells: u64,
    pub weight: f64,
}

pub(super) struct Buckets<'a> {
    range: KeyRange,
    bucketing: Bucketing<'a>,
    pub buckets: Vec<Bucket>,
}

impl<'a> Buckets<'a> {
    pub fn new(range: KeyRange, bucketing: Bucketing<'a>) -> Self {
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
    fn leaf(&mut self, _: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        cells.for_each(
            leaf.cells_in(self.range),
            #[inline(always)]
            |cell, weight, _| self.add(self.index_of(leaf.key(cell)), 1, weight),
        );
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

/// Every key of a range with its weight, in one pass. What memory cannot hold goes to a file in sorted runs.
pub(super) struct Sorted<'a> {
    range: KeyRange,
    pub held: Vec<(i64, f64)>,
    file: &'a Runs,
    runs: Vec<Run>,
    weight_in_file: Compensated,
}

impl<'a> Sorted<'a> {
    /// `held` is only lent for its capacity.
    pub fn new(range: KeyRange, mut held: Vec<(i64, f64)>, file: &'a Runs) -> Self {
        held.clear();
        Self { range, held, file, runs: Vec::new(), weight_in_file: Compensated::default() }
    }

    /// Sorts what is held, and joins equal keys.
    fn compact(&mut self) {
        self.held.sort_unstable_by_key(|&(key, _)| key);
        let mut kept = 0;
        for index in 0..self.held.len() {
            let (key, weight) = self.held[index];
            if kept > 0 && self.held[kept - 1].0 == key {
                self.held[kept - 1].1 += weight;
            } else {
                self.held[kept] = (key, weight);
                kept += 1;
            }
        }
        self.held.truncate(kept);
    }

    fn keep_at_most(&mut self, most: usize) -> Result<()> {
        self.compact();
        if self.held.len() <= most {
            return Ok(());
        }
        self.runs.push(self.file.write(|spool| {
            for &(key, weight) in &self.held {
                self.weight_in_file.add(weight);
                spool.write([key.to_ne_bytes(), weight.to_ne_bytes()].as_flattened())?;
            }
            Ok(())
        })?);
        self.held.clear();
        Ok(())
    }

    #[inline(always)]
    fn make_room(&mut self) -> Result<()> {
        if self.held.len() > MOST_HELD { self.keep_at_most(MOST_HELD / 2) } else { Ok(()) }
    }

    /// Ends the tally, and gives the weight of all the keys.
    pub fn finish(&mut self) -> Result<Compensated> {
        self.keep_at_most(if self.runs.is_empty() { usize::MAX } else { 0 })?;
        let mut total = self.weight_in_file;
        self.held.iter().for_each(|&(_, weight)| total.add(weight));
        Ok(total)
    }

    /// After [`finish`](Self::finish), shows `take` each distinct key in rising order.
    pub fn ascend(&self, mut take: impl FnMut(i64, f64) -> Result<()>) -> Result<()> {
        if self.runs.is_empty() {
            return self.held.iter().try_for_each(|&(key, weight)| take(key, weight));
        }
        let mut pending: Option<(i64, f64)> = None;
        self.file.merge(&self.runs, |key, reader| {
            let weight = f64::from_ne_bytes(reader.word()?);
            match &mut pending {
                Some((same, sum)) if *same == key => *sum += weight,
                _ => pending.replace((key, weight)).map_or(Ok(()), |(key, weight)| take(key, weight))?,
            }
            Ok(())
        })?;
        pending.map_or(Ok(()), |(key, weight)| take(key, weight))
    }
}

impl Tally for Sorted<'_> {
    fn range(&self) -> Option<KeyRange> {
        Some(self.range)
    }

    fn node(&mut self, _: &mut Cursor, _: Place, node: &Node, weight: NodeWeight) -> Result<bool> {
        if !node.is_branch {
            self.held.push((node.min, weight.total));
            self.make_room()?;
        }
        Ok(!node.is_branch)
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        cells.for_each(
            leaf.cells_in(self.range),
            #[inline(always)]
            |cell, weight, _| self.held.push((leaf.key(cell), weight)),
        );
        self.make_room()
    }

    fn fresh(&self) -> Self {
        Self::new(self.range, Vec::new(), self.file)
    }

    fn end_slice(&mut self) -> Result<()> {
        self.keep_at_most(MOST_HANDED_ON)?;
        self.held.shrink_to_fit();
        Ok(())
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        self.runs.extend(slice.runs);
        self.weight_in_file.merge(slice.weight_in_file);
        self.held.extend(slice.held);
        self.make_room()
    }
}
