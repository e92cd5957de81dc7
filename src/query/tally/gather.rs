//! From a feature's weighted cells to its partial result: which tallies the statistics need.

use std::sync::Arc;

use super::Source;
use super::histogram::{self, Thinning};
use super::precise::Precise;
use super::totals::{Depth, FirstCell, Totals};
use crate::blocks::Stack;
use crate::model::bend::Bend;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::query::Stat;
use crate::query::partial::{ExtremeCell, Listing, Partial};
use crate::query::weights::Measure;
use crate::raster::{KeyMap, KeyRange};

/// Classes whose keys span no more than this are counted with no first pass for their extremes.
const NARROW_SPREAD: u64 = 255;

/// What some cells' keys mean, and which of them take part.
#[derive(Clone)]
pub(crate) struct Values {
    pub keys: KeyMap,
    pub grid: Grid,
    bend: Option<Arc<Bend>>,
    /// Encloses the keys of the valid cells.
    present: Option<KeyRange>,
    pub range: KeyRange,
    /// The first key of each bin, up to the last bin that has any.
    bin_starts: Vec<i64>,
}

impl Values {
    /// `bounds` are the least and greatest value to take part, and `edges` those of any bins, in rising order.
    pub fn new(
        keys: KeyMap,
        stack: &Stack,
        present: Option<KeyRange>,
        bounds: [Option<Value>; 2],
        edges: &[Value],
    ) -> Self {
        let narrowed = |range: Option<KeyRange>, min: Option<Value>, max: Option<Value>| match (min, max) {
            (None, None) => range,
            _ => range.and_then(|range| keys.range(range, min, max)),
        };
        let range = narrowed(narrowed(present, bounds[0], bounds[1]), edges.first().copied(), edges.last().copied());
        let lower_edges = &edges[..edges.len().saturating_sub(1)];
        let bin_starts = lower_edges.iter().map_while(|&edge| Some(narrowed(range, Some(edge), None)?.low)).collect();
        let range = if range == present { KeyRange::ALL } else { range.unwrap_or(KeyRange::NONE) };
        Self { keys, grid: stack.grid, bend: stack.spec.bend.clone(), present, range, bin_starts }
    }

    /// Encloses the keys that can take part, if any can.
    pub fn in_play(&self) -> Option<KeyRange> {
        self.present?.shared_with(self.range)
    }
}

/// How much of the values' distribution is needed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Detail {
    Nothing,
    Quantiles,
    EveryValue,
    Bins,
}

/// Whether more cells may be merged into a partial result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Extent {
    Whole,
    Piece,
}

pub(crate) struct Gatherer {
    depth: Depth,
    pub wants_nodata: bool,
    /// Where the least value lies, and where the greatest does.
    pub wants_cells: [bool; 2],
    detail: Detail,
    /// The histogram tells all that is needed.
    needs_only_histogram: bool,
    quantiles: Vec<f64>,
}

impl Gatherer {
    pub fn new(stats: &[Stat], listing: Listing) -> Self {
        let depth_of = |stat: &Stat| match stat {
            Stat::Count | Stat::Share | Stat::Nodata | Stat::Outside | Stat::Steps => Depth::Presence,
            Stat::Min | Stat::Max | Stat::MinX | Stat::MinY | Stat::MaxX | Stat::MaxY => Depth::Extremes,
            Stat::Median | Stat::Percentile(_) | Stat::Majority | Stat::Minority | Stat::Variety => Depth::Extremes,
            Stat::Sum | Stat::Mean => Depth::Sums,
            Stat::Stdev | Stat::Variance => Depth::Scatter,
        };
        let least_depth = if listing == Listing::Values { Depth::Extremes } else { Depth::Presence };
        let quantiles: Vec<f64> = stats.iter().filter_map(|stat| stat.quantile()).collect();
        let detail = match listing {
            Listing::Bins => Detail::Bins,
            Listing::Values => Detail::EveryValue,
            _ if stats.iter().any(|stat| stat.needs_every_value()) => Detail::EveryValue,
            _ if quantiles.is_empty() => Detail::Nothing,
            _ => Detail::Quantiles,
        };
        let has_any = |wanted: [Stat; 2]| stats.iter().any(|stat| wanted.contains(stat));
        Self {
            depth: stats.iter().map(depth_of).fold(least_depth, Depth::max),
            wants_nodata: stats.contains(&Stat::Nodata),
            wants_cells: [has_any([Stat::MinX, Stat::MinY]), has_any([Stat::MaxX, Stat::MaxY])],
            detail,
            needs_only_histogram: detail == Detail::EveryValue && stats.iter().all(|stat| stat.needs_histogram()),
            quantiles,
        }
    }

    /// Whether sums and extremes tell all that is needed.
    pub fn needs_only_sums(&self) -> bool {
        self.detail == Detail::Nothing && self.wants_cells == [false; 2]
    }

    pub fn needs_scatter(&self) -> bool {
        self.depth == Depth::Scatter
    }

    /// Replaces `out` with the partial result of a source's cells.
    #[inline]
    pub fn gather(
        &self,
        values: &Values,
        source: &mut impl Source,
        measure: Measure,
        extent: Extent,
        out: &mut Partial,
    ) -> Result<()> {
        out.reset(values.keys, measure);
        out.histogram.is_of_bins = self.detail == Detail::Bins;
        if self.needs_only_histogram
            && let Some(range) = values.in_play().filter(|keys| keys.high.abs_diff(keys.low) <= NARROW_SPREAD)
        {
            return count_classes(source, range, out);
        }
        let mut totals = Totals::new(&values.keys, values.range, self.depth, self.wants_nodata);
        source.tally(&mut totals)?;
        let found = totals.found;
        out.nodata = totals.nodata_weight.unwrap_or(0.0);
        if found.cells == 0 {
            return Ok(());
        }
        out.cells = found.cells;
        out.ground = found.ground;
        out.set_moments(found.extremes, found.moments);
        if self.depth >= Depth::Sums
            && let Some(mut precise) = Precise::if_needed(&values.keys, &found, self.needs_scatter())
        {
            source.tally(&mut precise)?;
            precise.correct(out);
        }
        for (end, key) in [found.extremes.low, found.extremes.high].into_iter().enumerate() {
            if self.wants_cells[end] {
                let mut first = FirstCell { key, found: None };
                source.tally(&mut first)?;
                let centre = |row, col| values.grid.stated_centre(values.bend.as_deref(), row, col);
                let placed = |(row, col)| Box::new(ExtremeCell { row, col, centre: centre(row, col) });
                out.extreme_cells[end] = first.found.map(placed);
            }
        }
        match self.detail {
            Detail::Nothing => Ok(()),
            Detail::Bins => histogram::fill_bins(source, values.range, &values.bin_starts, &mut out.histogram),
            // A damaged store may have no extremes for its cells.
            _ if found.extremes.low > found.extremes.high => Ok(()),
            Detail::Quantiles if extent == Extent::Whole => {
                let thinning = Thinning { shares: &self.quantiles, total: found.moments.weight };
                thinning.fill(source, found.extremes, found.cells, 0.0, &mut out.histogram)
            }
            Detail::Quantiles | Detail::EveryValue => {
                histogram::fill(source, found.extremes, found.cells, &mut out.histogram)
            }
        }
    }
}

fn count_classes(source: &mut impl Source, range: KeyRange, out: &mut Partial) -> Result<()> {
    out.cells = histogram::count(source, range, &mut out.histogram)?;
    if let Some((least, greatest)) = out.histogram.held.first().zip(out.histogram.held.last()) {
        out.extremes = KeyRange { low: least.0, high: greatest.0 };
    }
    Ok(())
}
