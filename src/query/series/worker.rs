//! Takes listed features through one run after another, on one thread.

use std::sync::atomic::Ordering::Relaxed;

use super::envelope::shared;
use super::lanes::{self, LaneTally, LeafCells, Sheet};
use super::leaves::Leaves;
use super::listed::Listed;
use super::{Collector, SeriesQuery};
use crate::model::error::Result;
use crate::query::zonal::crew::Crew;
use crate::query::zonal::{Row, Stat, Statistics, Values};
use crate::raster::{KeyRange, LEAF_CELLS};
use crate::series::{LANES, Numbers, Run};

/// Work is cancelled within about this many cells.
const CELLS_BETWEEN_CHECKS: usize = 1 << 16;

pub(super) struct Worker<'q> {
    query: &'q SeriesQuery<'q>,
    leaves: Leaves<'q>,
    /// Leaves with no cell in range need not be read.
    may_skip_leaves: bool,
    numbers: Box<Numbers>,
    sheet: Sheet,
    statistics: Statistics<'q>,
    keys: Vec<Option<i64>>,
    pub row: Row,
    unchecked_cells: usize,
}

impl<'q> Worker<'q> {
    pub fn new(query: &'q SeriesQuery<'q>) -> Self {
        Self::with_stats(query, query.stats)
    }

    pub fn with_stats(query: &'q SeriesQuery<'q>, stats: &'q [Stat]) -> Self {
        Self {
            query,
            leaves: Leaves::new(&query.series),
            may_skip_leaves: !stats.contains(&Stat::Nodata),
            numbers: Box::new([[0.0; LANES]; LEAF_CELLS]),
            sheet: Sheet::default(),
            statistics: Statistics::new(stats, query.listing),
            keys: Vec::new(),
            row: Row::default(),
            unchecked_cells: 0,
        }
    }

    pub fn tally(&mut self, features: &[Listed], run: &Run, crew: &Crew, collector: &mut impl Collector) -> Result<()> {
        let query = self.query;
        let values = query.values_of(run);
        if collector.is_selective() && run.present_keys().and_then(|keys| shared(keys, values.range)).is_none() {
            return Ok(());
        }
        let mut tally =
            lanes::suits(query.stats, query.listing, run).then(|| LaneTally::new(query.stats, run, values.range));
        self.sheet.first_step = run.first_step;
        self.sheet.lanes = run.lanes_of(&query.series.steps);
        for feature in features {
            self.unchecked_cells += feature.cells.len() + 1;
            if self.unchecked_cells > CELLS_BETWEEN_CHECKS {
                self.unchecked_cells = 0;
                crew.check()?;
            }
            if collector.is_selective() {
                let keys = self.extremes(feature, run, values.range)?;
                if !keys.is_some_and(|keys| {
                    collector.wants(feature.fid, [keys.low, keys.high].map(|key| run.keys.value(key)))
                }) {
                    continue;
                }
            }
            let mut has_cells = false;
            if let Some(tally) = &mut tally
                && self.tally_lanes(feature, run, values.range, tally)?
            {
                has_cells = self.sheet.cells[self.sheet.lanes.clone()].iter().any(|&cells| cells > 0.0);
                collector.sheet(feature.fid, &self.sheet);
            } else {
                for lane in self.sheet.lanes.clone() {
                    self.tally_step(feature, run, &values, lane)?;
                    has_cells |= self.row.cells > 0;
                    collector.row(feature.fid, run.first_step + lane as u64, &self.row);
                }
            }
            if has_cells && !feature.has_had_cells.load(Relaxed) {
                feature.has_had_cells.store(true, Relaxed);
            }
        }
        Ok(())
    }

    /// Encloses the keys in range that a feature has in a run.
    fn extremes(&mut self, feature: &Listed, run: &Run, range: KeyRange) -> Result<Option<KeyRange>> {
        let mut all: Option<KeyRange> = None;
        for share in &feature.leaves {
            let keys = self.leaves.reader.extremes(run, share.place, 0..run.lanes)?;
            if let Some(keys) = keys.and_then(|keys| shared(keys, range)) {
                all = Some(
                    all.map_or(keys, |all| KeyRange { low: all.low.min(keys.low), high: all.high.max(keys.high) }),
                );
            }
        }
        Ok(all)
    }

    /// Fills the sheet, and says whether it can be trusted.
    fn tally_lanes(&mut self, feature: &Listed, run: &Run, range: KeyRange, tally: &mut LaneTally) -> Result<bool> {
        tally.clear();
        for is_second_pass in [false, true].into_iter().take(1 + usize::from(tally.needs_second_pass())) {
            for share in &feature.leaves {
                if self.may_skip_leaves && range != KeyRange::ALL {
                    let keys = self.leaves.reader.extremes(run, share.place, 0..run.lanes)?;
                    if keys.and_then(|keys| shared(keys, range)).is_none() {
                        continue;
                    }
                }
                let leaf = self.leaves.get(run, share.place)?;
                leaf.numbers(&feature.numbers[share.cells.clone()], &mut self.numbers);
                let cells = LeafCells { share, feature, numbers: &self.numbers };
                if is_second_pass { tally.add_scatter(cells) } else { tally.add(cells, leaf.form.has_mask) }
            }
        }
        Ok(tally.finish(feature, run, &mut self.sheet))
    }

    /// Sets [`row`](Self::row) to a feature's at one step, with any statistics.
    pub fn tally_step(&mut self, feature: &Listed, run: &Run, values: &Values, lane: usize) -> Result<()> {
        self.keys.clear();
        for share in &feature.leaves {
            let leaf = self.leaves.get(run, share.place)?;
            self.keys.extend(feature.numbers[share.cells.clone()].iter().map(|&cell| leaf.key(cell.into(), lane)));
        }
        self.statistics.of_cells(values, &feature.cells, &self.keys, &feature.measure, &mut self.row)
    }
}
