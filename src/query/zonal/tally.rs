//! The one walk over a feature's cells, and the simple things that are tallied on it.

use super::weigher::Weigher;
use crate::model::error::Result;
use crate::query::footprint::{Footprint, Part};
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyMap, KeyRange, Mask, Moments, Node, Place};
use crate::succinct::RUN;
use crate::support::cpu::tuned;

pub(super) trait Tally {
    /// Nodes with no key in this range are passed over. With `None`, even those with no valid cell are seen.
    fn range(&self) -> Option<KeyRange>;

    /// Takes a node whose every cell has weight 1, or says `false` to be shown its children or cells instead.
    fn whole(&mut self, cursor: &mut Cursor, place: Place, node: &Node) -> Result<bool>;

    /// Takes cells of a leaf, valid or not: those of weight 1 as a mask, and the others as parts.
    fn leaf(&mut self, place: Place, leaf: &Leaf, full: Mask, parts: &[Part]);
}

/// One feature's cells on one raster.
pub(super) struct Selection<'a, 's> {
    pub cursor: &'a mut Cursor<'s>,
    pub weigher: Option<&'a mut Weigher<'s>>,
    pub footprint: &'a Footprint,
}

impl Selection<'_, '_> {
    pub fn tally(&mut self, tally: &mut impl Tally) -> Result<()> {
        tuned!({
            for patch in &self.footprint.patches {
                if let Some(range) = tally.range()
                    && !self.cursor.node(patch.place)?.meets(range)
                {
                    continue;
                }
                self.leaf(patch.place, patch.full, self.footprint.parts(patch), tally)?;
            }
            self.footprint.wholes.iter().try_for_each(|&place| self.whole(place, tally))
        })
    }

    fn whole(&mut self, place: Place, tally: &mut impl Tally) -> Result<()> {
        tuned!({
            let node = self.cursor.node(place)?;
            if tally.range().is_some_and(|range| !node.meets(range))
                || self.weigher.is_none() && tally.whole(self.cursor, place, &node)?
            {
                return Ok(());
            }
            match place.step {
                0 => self.leaf(place, Mask::ALL, &[], tally),
                _ => (0..RUN).try_for_each(|index| self.whole(place.child(index), tally)),
            }
        })
    }

    #[inline(always)]
    fn leaf(&mut self, place: Place, full: Mask, parts: &[Part], tally: &mut impl Tally) -> Result<()> {
        let (full, parts) = match &mut self.weigher {
            Some(weigher) => (Mask::NONE, weigher.weigh(place, full, parts)?),
            None => (full, parts),
        };
        tally.leaf(place, self.cursor.leaf(place)?, full, parts);
        Ok(())
    }
}

/// All that the tree's totals can give, so that a node inside the feature is one lookup.
pub(super) struct Totals<'k> {
    keys: &'k KeyMap,
    pub with_scatter: bool,
    pub moments: Moments,
    /// From the least key to the greatest; the wrong way round while there is no valid cell.
    pub extremes: KeyRange,
    pub valid_cells: u64,
    pub nodata_weight: f64,
    pairs: Vec<(f64, f64)>,
}

impl<'k> Totals<'k> {
    const NO_KEYS: KeyRange = KeyRange { low: i64::MAX, high: i64::MIN };

    pub fn new(keys: &'k KeyMap, with_scatter: bool) -> Self {
        let moments = Moments::default();
        Self {
            keys,
            with_scatter,
            moments,
            extremes: Self::NO_KEYS,
            valid_cells: 0,
            nodata_weight: 0.0,
            pairs: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        *self = Self { pairs: std::mem::take(&mut self.pairs), ..Self::new(self.keys, self.with_scatter) };
    }

    #[inline(always)]
    fn add(&mut self, cells: u64, min: i64, max: i64, moments: Moments) {
        if cells > 0 {
            self.valid_cells += cells;
            self.extremes = KeyRange { low: self.extremes.low.min(min), high: self.extremes.high.max(max) };
            self.moments.add(moments, self.with_scatter);
        }
    }

    /// Cell by cell, for any kind of key.
    #[inline(always)]
    fn add_cells(&mut self, leaf: &Leaf, cells: impl Iterator<Item = (usize, f64)>) {
        let (mut min, mut max) = (i64::MAX, i64::MIN);
        self.pairs.clear();
        for (cell, weight) in cells {
            if leaf.valid.has(cell) {
                let key = leaf.key(cell);
                (min, max) = (min.min(key), max.max(key));
                // Of weight 0, even an infinity adds nothing.
                self.pairs.push((if weight == 0.0 { 0.0 } else { self.keys.number(key) }, weight));
            } else {
                self.nodata_weight += weight;
            }
        }
        self.add(self.pairs.len() as u64, min, max, Moments::of_pairs(&self.pairs, self.with_scatter));
    }
}

impl Tally for Totals<'_> {
    fn range(&self) -> Option<KeyRange> {
        None
    }

    #[inline(always)]
    fn whole(&mut self, cursor: &mut Cursor, place: Place, node: &Node) -> Result<bool> {
        let summary = cursor.summary(place, node, self.with_scatter)?;
        self.add(summary.count.min(place.window().cells()), summary.min, summary.max, summary.moments(self.keys));
        self.nodata_weight += place.window().cells().saturating_sub(summary.count) as f64;
        Ok(true)
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, full: Mask, parts: &[Part]) {
        let weighted = parts.iter().map(|part| (usize::from(part.cell), part.weight));
        if !(leaf.is_narrow() && self.keys.is_linear()) {
            return self.add_cells(leaf, full.cells().map(|cell| (cell, 1.0)).chain(weighted));
        }
        let (base, valid) = (self.keys.number(leaf.base), full & leaf.valid);
        let key = |offset: u16| leaf.base.wrapping_add(offset.into());
        self.nodata_weight += (full.count() - valid.count()) as f64;
        if !valid.is_empty() {
            let totals = leaf.totals(valid, self.with_scatter);
            let moments = Moments::of_offsets(base, valid.count(), totals.sum, totals.squares);
            self.add(valid.count(), key(totals.least), key(totals.greatest), moments);
        }
        if self.with_scatter || leaf.valid != Mask::ALL {
            return self.add_cells(leaf, weighted);
        }
        let (mut least, mut greatest, mut weight, mut sum) = (u16::MAX, 0, 0.0, 0.0);
        for part in parts {
            let offset = leaf.narrow[usize::from(part.cell)];
            (least, greatest) = (least.min(offset), greatest.max(offset));
            (weight, sum) = (weight + part.weight, sum + part.weight * (base + f64::from(offset)));
        }
        self.add(parts.len() as u64, key(least), key(greatest), Moments { weight, sum, scatter: 0.0 });
    }
}

/// The first cell, by row and column, that has a given key.
pub(super) struct FirstCell {
    pub key: i64,
    pub found: Option<(i64, i64)>,
}

impl FirstCell {
    fn offer(&mut self, cell: (i64, i64)) {
        self.found = Some(self.found.map_or(cell, |found| found.min(cell)));
    }
}

impl Tally for FirstCell {
    fn range(&self) -> Option<KeyRange> {
        Some(KeyRange { low: self.key, high: self.key })
    }

    fn whole(&mut self, _: &mut Cursor, place: Place, node: &Node) -> Result<bool> {
        if !node.is_branch {
            self.offer(place.cell(0));
        }
        Ok(self.found.is_some_and(|found| found <= place.cell(0)))
    }

    fn leaf(&mut self, place: Place, leaf: &Leaf, mut selected: Mask, parts: &[Part]) {
        parts.iter().for_each(|part| selected.insert(part.cell.into()));
        if let Some(cell) = (selected & leaf.cells_in(KeyRange { low: self.key, high: self.key })).cells().next() {
            self.offer(place.cell(cell));
        }
    }
}
