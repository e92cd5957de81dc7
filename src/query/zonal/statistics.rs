//! From a feature's weighted cells to its row: which tallies the statistics need, and how each follows from them.

use super::distribution::{Distribution, Weighted};
use super::histogram::{Bucketing, Buckets, MOST_HELD};
use super::precise::Precise;
use super::tally::{Listed, Source, SpareLeaf};
use super::totals::{Depth, FirstCell, Found, NO_KEYS, Totals};
use super::weights::{CellWeight, Measure};
use super::{Category, Stat};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::grid::Grid;
use crate::raster::{KeyMap, KeyRange};

/// A share this near to 1 is the whole, but for rounding.
const WHOLE: f64 = 1.0 - 1e-11;

/// What is listed beside the statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    Nothing,
    /// Each distinct value.
    Values,
    /// Each bin that has any weight. A category's value is then the bin's index.
    Bins,
}

/// What a raster's keys mean, and which of them take part.
#[derive(Clone)]
pub(crate) struct Values {
    pub keys: KeyMap,
    pub grid: Grid,
    pub range: KeyRange,
    /// The first key of each bin, up to the last bin that has any.
    bin_starts: Vec<i64>,
}

impl Values {
    /// `present` spans the raster's keys. `bounds` are the least and greatest value to take part, and `edges` those of
    /// any bins, in rising order.
    pub fn new(
        keys: KeyMap,
        grid: Grid,
        present: Option<KeyRange>,
        bounds: [Option<Value>; 2],
        edges: &[Value],
    ) -> Self {
        let narrowed = |range: Option<KeyRange>, min, max| range.and_then(|range| keys.range(range, min, max));
        let range = narrowed(narrowed(present, bounds[0], bounds[1]), edges.first().copied(), edges.last().copied());
        let lower_edges = &edges[..edges.len().saturating_sub(1)];
        let bin_starts = lower_edges.iter().map_while(|&edge| Some(narrowed(range, Some(edge), None)?.low)).collect();
        Self { keys, grid, range: if range == present { KeyRange::ALL } else { range.unwrap_or(NO_KEYS) }, bin_starts }
    }
}

/// One feature's answer on one raster.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    /// One for each statistic.
    pub values: Vec<Option<Value>>,
    pub categories: Vec<Category>,
    /// How many cells take part.
    pub cells: u64,
    /// The row and column of the first with the least value and of the first with the greatest, if they were asked for.
    pub extreme_cells: [Option<(i64, i64)>; 2],
}

/// One thread's means of working out a list of statistics.
pub(crate) struct Statistics<'q> {
    stats: &'q [Stat],
    listing: Listing,
    depth: Depth,
    wants_nodata: bool,
    distribution: Option<Distribution>,
    spare: Option<Box<SpareLeaf>>,
}

impl<'q> Statistics<'q> {
    pub fn new(stats: &'q [Stat], listing: Listing) -> Self {
        let depth_of = |stat: &Stat| match stat {
            Stat::Count | Stat::Share | Stat::Nodata | Stat::Outside => Depth::Presence,
            Stat::Sum | Stat::Mean => Depth::Sums,
            Stat::Stdev | Stat::Variance => Depth::Scatter,
            _ => Depth::Extremes,
        };
        let least_depth = if listing == Listing::Values { Depth::Extremes } else { Depth::Presence };
        let shares = stats.iter().filter_map(|stat| stat.quantile());
        let needs_every_value = stats.iter().any(|stat| stat.needs_every_value());
        Self {
            stats,
            listing,
            depth: stats.iter().map(depth_of).fold(least_depth, Depth::max),
            wants_nodata: stats.contains(&Stat::Nodata),
            distribution: Distribution::new(shares, needs_every_value, listing == Listing::Values),
            spare: None,
        }
    }

    /// Replaces `row` with that of a list of cells, each with its key or with none.
    pub fn of_cells(
        &mut self,
        values: &Values,
        cells: &[CellWeight],
        keys: &[Option<i64>],
        measure: &Measure,
        row: &mut Row,
    ) -> Result<()> {
        let mut spare = self.spare.take().unwrap_or_default();
        let outcome = self.of_source(values, &mut Listed { cells, keys, spare: &mut spare }, measure, row);
        self.spare = Some(spare);
        outcome
    }

    #[inline]
    pub(super) fn of_source(
        &mut self,
        values: &Values,
        source: &mut impl Source,
        measure: &Measure,
        row: &mut Row,
    ) -> Result<()> {
        let keys = &values.keys;
        let mut totals = Totals::new(keys, values.range, self.depth, self.wants_nodata);
        source.tally(&mut totals)?;
        let found = &totals.found;
        let mut precise = None;
        if self.depth >= Depth::Sums {
            precise = Precise::if_needed(keys, found, self.depth == Depth::Scatter);
            precise.iter_mut().try_for_each(|precise| source.tally(precise))?;
        }
        if let Some(distribution) = &mut self.distribution {
            distribution.fill(source, found.extremes, found.cells)?;
        }

        let sums = Sums { keys, found, precise: precise.as_ref() };
        let distribution = self.distribution.as_ref();
        let mut quantiles = distribution.map_or(&[][..], |distribution| &distribution.quantiles).iter();
        let float = |number: f64| Some(Value::Float64(number));
        row.cells = found.cells;
        row.extreme_cells = [None; 2];
        row.values.clear();
        for stat in self.stats {
            let value = match stat {
                Stat::Count => float(found.moments.weight * measure.factor),
                Stat::Sum => float(if measure.factor == 0.0 { 0.0 } else { sums.sum() * measure.factor }),
                Stat::Nodata => totals.nodata_weight.and_then(|weight| float(weight * measure.factor)),
                Stat::Outside => float(measure.outside * measure.factor),
                Stat::Share => share(found.ground, measure.whole).and_then(float),
                Stat::Variety => distribution.map(|distribution| Value::Int(distribution.variety as i64)),
                _ if found.cells == 0 => None,
                Stat::Min => Some(keys.value(found.extremes.low)),
                Stat::Max => Some(keys.value(found.extremes.high)),
                Stat::MinX | Stat::MinY | Stat::MaxX | Stat::MaxY => {
                    let is_max = matches!(stat, Stat::MaxX | Stat::MaxY);
                    let cell = &mut row.extreme_cells[usize::from(is_max)];
                    if cell.is_none() {
                        let key = if is_max { found.extremes.high } else { found.extremes.low };
                        let mut first = FirstCell { key, found: None };
                        source.tally(&mut first)?;
                        *cell = first.found;
                    }
                    let axis = usize::from(matches!(stat, Stat::MinY | Stat::MaxY));
                    cell.and_then(|(row, col)| float(values.grid.centre(row, col)[axis]))
                }
                Stat::Majority => distribution.and_then(|found| found.majority).map(|most| keys.value(most.key)),
                Stat::Minority => distribution.and_then(|found| found.minority).map(|least| keys.value(least.key)),
                _ if found.moments.weight == 0.0 => None,
                Stat::Mean if measure.is_signed => float(sums.mean()),
                Stat::Mean => Some(sums.among_values(sums.mean())),
                Stat::Variance => float(sums.variance()),
                Stat::Stdev => float(sums.stdev()),
                Stat::Median | Stat::Percentile(_) => quantiles.next().and_then(|quantile| quantile.keys).map(|pair| {
                    let [low, high] = pair.map(|key| keys.number(key));
                    sums.among_values(keys.sum_of_values(low.midpoint(high), 1.0))
                }),
            };
            row.values.push(value);
        }
        row.categories.clear();
        if self.listing != Listing::Nothing && found.cells > 0 {
            self.list(values, source, measure, &mut row.categories)?;
        }
        Ok(())
    }

    fn list(
        &mut self,
        values: &Values,
        source: &mut impl Source,
        measure: &Measure,
        out: &mut Vec<Category>,
    ) -> Result<()> {
        let category = |value: Value, count: f64| Category { value, count, fraction: 0.0 };
        if let Some(listed) = self.distribution.as_mut().and_then(|distribution| distribution.categories.as_mut()) {
            out.extend(listed.drain(..).map(|Weighted { key, weight }| category(values.keys.value(key), weight)));
            listed.shrink_to(MOST_HELD);
        } else {
            let mut bins = Buckets::new(values.range, Bucketing::From(&values.bin_starts));
            source.tally(&mut bins)?;
            let filled = (0..).zip(bins.buckets).filter(|(_, bin)| bin.weight != 0.0);
            out.extend(filled.map(|(index, bin)| category(Value::Int(index), bin.weight)));
        }
        let total: f64 = out.iter().map(|category| category.count).sum();
        for category in out {
            category.fraction = category.count / total;
            category.count *= measure.factor;
        }
        Ok(())
    }
}

/// `None` for a feature that has no ground at all.
pub(crate) fn share(ground: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| if ground >= WHOLE * whole { 1.0 } else { ground / whole })
}

/// The statistics that follow from moments, as values.
struct Sums<'a> {
    keys: &'a KeyMap,
    found: &'a Found,
    precise: Option<&'a Precise<'a>>,
}

impl Sums<'_> {
    #[inline]
    fn is_constant(&self) -> bool {
        self.found.extremes.low == self.found.extremes.high
    }

    #[inline]
    fn sum_of_numbers(&self) -> f64 {
        let sum = self.precise.map_or(self.found.moments.sum, Precise::sum);
        if !sum.is_nan() {
            return sum;
        }
        // Finite values that overflow must not cancel an infinite one.
        self.keys.number(self.found.extremes.low) + self.keys.number(self.found.extremes.high)
    }

    #[inline]
    fn sum(&self) -> f64 {
        self.keys.sum_of_values(self.sum_of_numbers(), self.found.moments.weight)
    }

    #[inline]
    fn mean(&self) -> f64 {
        let number = match self.precise {
            Some(precise) => precise.mean(),
            // Equal cells have their own value as their mean, whatever the rounding of the sums.
            None if self.is_constant() => self.keys.number(self.found.extremes.low),
            None => self.sum_of_numbers() / self.found.moments.weight,
        };
        self.keys.sum_of_values(number, 1.0)
    }

    fn variance(&self) -> f64 {
        if self.is_constant() {
            return 0.0;
        }
        let plain = self.found.moments.scatter / self.found.moments.weight;
        self.keys.rescale(self.keys.rescale(self.precise.map_or(plain, Precise::variance)))
    }

    fn stdev(&self) -> f64 {
        match self.precise {
            Some(precise) if !self.variance().is_normal() => self.keys.rescale(precise.stdev()),
            _ => self.variance().sqrt(),
        }
    }

    /// A mean or quantile, or the least or greatest value itself where rounding has taken it past that.
    #[inline]
    fn among_values(&self, number: f64) -> Value {
        among_values(number, self.keys.value(self.found.extremes.low), self.keys.value(self.found.extremes.high))
    }
}

#[inline]
pub(super) fn among_values(number: f64, least: Value, greatest: Value) -> Value {
    if lies_beyond(number, least, std::cmp::Ordering::Less) {
        least
    } else if lies_beyond(number, greatest, std::cmp::Ordering::Greater) {
        greatest
    } else {
        Value::Float64(number)
    }
}

/// Whether a number lies on one side of a value, either as that is or as it prints.
#[inline]
fn lies_beyond(number: f64, end: Value, side: std::cmp::Ordering) -> bool {
    match end {
        Value::Float32(single) if number as f32 == single => {
            let printed = || single.to_string().parse().unwrap_or(number);
            let is_short = single.fract() == 0.0 && single.abs() < (1 << 24) as f32;
            number.partial_cmp(&single.into()) == Some(side)
                || !is_short && number.partial_cmp(&printed()) == Some(side)
        }
        _ if number == end.to_f64() => Value::Float64(number).compare(end) == side,
        _ => number.partial_cmp(&end.to_f64()) == Some(side),
    }
}
