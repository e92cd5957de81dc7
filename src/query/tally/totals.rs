//! What a tree's totals can give, so that a node inside the feature is one lookup; and where the extremes lie.

use super::{CellList, Tally};
use crate::model::error::Result;
use crate::query::footprint::Part;
use crate::query::weights::{LeafCells, NodeWeight, Weighed};
use crate::raster::leaf::Leaf;
use crate::raster::{Cursor, KeyMap, KeyRange, LEAF_SIDE, Mask, Moments, Node, Place};
use crate::support::cpu::tuned;

/// How much is asked of the values. Each takes in those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Depth {
    /// Only whether they are valid and in range.
    Presence,
    Extremes,
    Sums,
    Scatter,
}

/// Of some valid cells in range.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub cells: u64,
    pub ground: f64,
    /// From the least key to the greatest.
    pub extremes: KeyRange,
    pub moments: Moments,
}

impl Found {
    const NOTHING: Self = Self {
        cells: 0,
        ground: 0.0,
        extremes: KeyRange::NONE,
        moments: Moments { weight: 0.0, sum: 0.0, scatter: 0.0 },
    };

    /// Cell by cell, for any kind of key.
    #[inline(always)]
    fn of_cells(
        cells: LeafCells,
        wanted: Mask,
        with_scatter: bool,
        key_of: impl Fn(usize) -> i64,
        number_of: impl Fn(i64, f64) -> f64,
    ) -> Self {
        let mut found = Self::NOTHING;
        cells.for_each(
            wanted,
            #[inline(always)]
            |cell, weight, ground| {
                let key = key_of(cell);
                found.cells += 1;
                found.ground += ground;
                found.extremes.low = found.extremes.low.min(key);
                found.extremes.high = found.extremes.high.max(key);
                found.moments.weight += weight;
                found.moments.sum += weight * number_of(key, weight);
            },
        );
        if with_scatter && found.moments.weight != 0.0 {
            let mean = found.moments.sum / found.moments.weight;
            cells.for_each(wanted, |cell, weight, _| {
                let distance = number_of(key_of(cell), weight) - mean;
                found.moments.scatter += distance * distance * weight;
            });
        }
        found
    }

    /// Of the parts of a narrow leaf, all of which take part. Most of the time of small polygons that is not spent in
    /// covering them is spent here. Its keys are offsets.
    #[inline(always)]
    fn of_parts(leaf: &Leaf, base: f64, parts: &[Part]) -> Self {
        let mut least = u16::MAX;
        let mut greatest = 0;
        let mut moments = Moments::default();
        for part in parts {
            let offset = leaf.narrow[usize::from(part.cell)];
            least = least.min(offset);
            greatest = greatest.max(offset);
            moments.weight += part.weight;
            moments.sum += part.weight * (base + f64::from(offset));
        }
        let extremes = KeyRange { low: least.into(), high: greatest.into() };
        Self { cells: parts.len() as u64, ground: moments.weight, extremes, moments }
    }

    /// Of a narrow leaf that is weighed throughout, a row at a time, which vectorises. Its keys are offsets.
    #[inline(always)]
    fn of_all_weighed(leaf: &Leaf, base: f64, weighed: &Weighed) -> Self {
        let mut weights = [0.0; LEAF_SIDE];
        let mut sums = [0.0; LEAF_SIDE];
        let mut grounds = [0.0; LEAF_SIDE];
        for first in (0..LEAF_SIDE).map(|row| row * LEAF_SIDE) {
            for col in 0..LEAF_SIDE {
                weights[col] += weighed.weights[first + col];
                sums[col] += weighed.weights[first + col] * (base + f64::from(leaf.narrow[first + col]));
                grounds[col] += weighed.grounds[first + col];
            }
        }
        let totals = leaf.totals(Mask::ALL, false);
        Self {
            cells: Mask::ALL.count(),
            ground: grounds.iter().sum(),
            extremes: KeyRange { low: totals.least.into(), high: totals.greatest.into() },
            moments: Moments { weight: weights.iter().sum(), sum: sums.iter().sum(), scatter: 0.0 },
        }
    }

    #[inline(always)]
    fn of_list(cells: &CellList, keys: &KeyMap, depth: Depth) -> Self {
        let mut found = Self { cells: cells.keys().len() as u64, ground: cells.ground, ..Self::NOTHING };
        for &key in cells.keys() {
            found.extremes = found.extremes.hull(KeyRange { low: key, high: key });
        }
        // Several sums at once, so that none waits for the last addition.
        let (groups, rest) = cells.weights().as_chunks::<8>();
        let sums = groups.iter().fold([0.0; 8], |sums, group| std::array::from_fn(|at| sums[at] + group[at]));
        found.moments.weight = sums.iter().chain(rest).sum();
        // Of weight 0, even an infinity adds nothing.
        let weighed =
            || cells.iter().filter(|&(_, weight)| weight != 0.0).map(|(key, weight)| (keys.number(key), weight));
        if depth >= Depth::Sums {
            found.moments.sum = weighed().fold(0.0, |sum, (number, weight)| sum + number * weight);
        }
        if depth == Depth::Scatter {
            let mean = found.moments.sum / found.moments.weight;
            found.moments.scatter = weighed().fold(0.0, |sum, (number, weight)| sum + (number - mean).powi(2) * weight);
        }
        found
    }

    /// With keys in place of offsets from `base`.
    #[inline(always)]
    fn rebased(self, base: i64) -> Self {
        let KeyRange { low, high } = self.extremes;
        Self { extremes: KeyRange { low: base.wrapping_add(low), high: base.wrapping_add(high) }, ..self }
    }
}

pub(super) struct Totals<'k> {
    keys: &'k KeyMap,
    range: KeyRange,
    depth: Depth,
    pub found: Found,
    /// `None` unless it is asked for.
    pub nodata_weight: Option<f64>,
}

impl<'k> Totals<'k> {
    #[inline]
    pub fn new(keys: &'k KeyMap, range: KeyRange, depth: Depth, wants_nodata: bool) -> Self {
        Self { keys, range, depth, found: Found::NOTHING, nodata_weight: wants_nodata.then_some(0.0) }
    }

    #[inline(always)]
    fn add(&mut self, more: Found) {
        if more.cells > 0 {
            let found = &mut self.found;
            found.cells += more.cells;
            found.ground += more.ground;
            found.extremes.low = found.extremes.low.min(more.extremes.low);
            found.extremes.high = found.extremes.high.max(more.extremes.high);
            found.moments.add(more.moments, self.depth == Depth::Scatter);
        }
    }

    #[inline(always)]
    fn add_present(&mut self, cells: LeafCells, wanted: Mask) {
        let full = (cells.full & wanted).count();
        let moments = Moments { weight: full as f64, ..Moments::default() };
        self.add(Found { cells: full, ground: full as f64, extremes: KeyRange::NONE, moments });
        self.add(Found::of_cells(LeafCells { full: Mask::NONE, ..cells }, wanted, false, |_| 0, |_, _| 0.0));
    }

    /// Takes cells of weight 1 in a narrow leaf, in SIMD lanes.
    #[inline(always)]
    fn add_full(&mut self, leaf: &Leaf, base: f64, full: Mask) {
        if full.is_empty() {
            return;
        }
        let cells = full.count();
        let totals = leaf.totals(full, self.depth == Depth::Scatter);
        let extremes = KeyRange { low: totals.least.into(), high: totals.greatest.into() };
        let moments = match self.depth {
            Depth::Scatter => Moments::of_offsets(base, cells, totals.sum, totals.squares),
            _ => Moments { weight: cells as f64, sum: base * cells as f64 + totals.sum as f64, scatter: 0.0 },
        };
        self.add(Found { cells, ground: cells as f64, extremes, moments }.rebased(leaf.base));
    }
}

impl Tally for Totals<'_> {
    #[inline]
    fn range(&self) -> Option<KeyRange> {
        self.nodata_weight.is_none().then_some(self.range)
    }

    fn takes_nodes(&self) -> bool {
        self.range == KeyRange::ALL
    }

    #[inline(always)]
    fn node(&mut self, cursor: &mut Cursor, place: Place, node: &Node, weight: NodeWeight) -> Result<bool> {
        let is_in_range = node.meets(self.range);
        if is_in_range && !self.range.holds(node.min, node.max) {
            return Ok(false);
        }
        // Where rows weigh differently, it matters where in the node a value or a gap lies.
        let needs_places = node.is_partial || is_in_range && node.is_branch && self.depth >= Depth::Sums;
        if weight.each.is_none() && needs_places {
            return Ok(false);
        }
        let all_cells = place.window().cells();
        let each = weight.each.unwrap_or(weight.total / all_cells as f64);
        let mut cells = if node.is_present { all_cells } else { 0 };
        let mut moments = Moments { weight: cells as f64, ..Moments::default() };
        if node.is_partial || self.depth >= Depth::Sums {
            let summary = cursor.summary(place, node, self.depth == Depth::Scatter)?;
            cells = summary.count.min(all_cells);
            moments = summary.moments(self.keys);
        }
        if let Some(nodata_weight) = &mut self.nodata_weight {
            *nodata_weight += (all_cells - cells) as f64 * each;
        }
        if is_in_range {
            let extremes = KeyRange { low: node.min, high: node.max };
            self.add(Found { cells, ground: cells as f64, extremes, moments: moments.weighed(each) });
        }
        Ok(true)
    }

    #[inline(always)]
    fn unread_leaf(&mut self, cursor: &mut Cursor, place: Place, cells: LeafCells) -> Result<bool> {
        if self.depth != Depth::Presence {
            return Ok(false);
        }
        let node = cursor.node(place)?;
        let all_take_part = node.is_present && !node.is_partial && self.range.holds(node.min, node.max);
        if all_take_part {
            self.add_present(cells, Mask::ALL);
        }
        Ok(all_take_part)
    }

    #[inline(always)]
    fn leaf(&mut self, _: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        if let Some(nodata_weight) = &mut self.nodata_weight {
            cells.for_each(!leaf.valid, |_, weight, _| *nodata_weight += weight);
        }
        let wanted = if self.range == KeyRange::ALL { leaf.valid } else { leaf.cells_in(self.range) };
        let with_scatter = self.depth == Depth::Scatter;
        let rest = LeafCells { full: Mask::NONE, ..cells };
        let keys = self.keys;
        if self.depth == Depth::Presence {
            self.add_present(cells, wanted);
        } else if leaf.is_narrow() && keys.is_linear() {
            let base = keys.number(leaf.base);
            self.add_full(leaf, base, cells.full & wanted);
            let found = match cells.weighed {
                None if !with_scatter && wanted == Mask::ALL => Found::of_parts(leaf, base, cells.parts),
                Some(weighed) if !with_scatter && weighed.cells & wanted == Mask::ALL => {
                    Found::of_all_weighed(leaf, base, weighed)
                }
                _ => {
                    let offset_of = |cell: usize| i64::from(leaf.narrow[cell % (LEAF_SIDE * LEAF_SIDE)]);
                    Found::of_cells(rest, wanted, with_scatter, offset_of, |offset, _| base + offset as f64)
                }
            };
            self.add(found.rebased(leaf.base));
        } else {
            // Of weight 0, even an infinity adds nothing.
            let number_of = |key: i64, weight: f64| if weight == 0.0 { 0.0 } else { keys.number(key) };
            self.add(Found::of_cells(cells, wanted, with_scatter, |cell| leaf.key(cell), number_of));
        }
        Ok(())
    }

    #[inline]
    fn list(&mut self, cells: &CellList) -> Result<()> {
        self.nodata_weight = self.nodata_weight.map(|weight| weight + cells.nodata);
        self.add(tuned!({ Found::of_list(cells, self.keys, self.depth) }));
        Ok(())
    }

    fn fresh(&self) -> Self {
        Self::new(self.keys, self.range, self.depth, self.nodata_weight.is_some())
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        self.add(slice.found);
        self.nodata_weight = self.nodata_weight.zip(slice.nodata_weight).map(|(own, more)| own + more);
        Ok(())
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

    fn takes_nodes(&self) -> bool {
        true
    }

    fn node(&mut self, _: &mut Cursor, place: Place, node: &Node, _: NodeWeight) -> Result<bool> {
        if !node.is_branch {
            self.offer(place.cell(0));
        }
        Ok(self.found.is_some_and(|found| found <= place.cell(0)))
    }

    fn leaf(&mut self, place: Place, leaf: &Leaf, cells: LeafCells) -> Result<()> {
        let with_key = leaf.cells_in(KeyRange { low: self.key, high: self.key });
        if let Some(cell) = (cells.mask() & with_key).cells().next() {
            self.offer(place.cell(cell));
        }
        Ok(())
    }

    fn list(&mut self, cells: &CellList) -> Result<()> {
        let key = self.key;
        for (_, &(row, col)) in cells.keys().iter().zip(&cells.places).filter(|&(&own, _)| own == key) {
            self.offer((row.into(), col.into()));
        }
        Ok(())
    }

    fn fresh(&self) -> Self {
        Self { key: self.key, found: None }
    }

    fn merge(&mut self, slice: Self) -> Result<()> {
        slice.found.into_iter().for_each(|cell| self.offer(cell));
        Ok(())
    }
}
