//! From a partial result to a row: the one place where each statistic gets its value.

use super::Partial;
use super::distribution::{Distribution, Weighted};
use super::formulas::among_values;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::Stat;

/// What is listed beside the statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listing {
    Nothing,
    /// Each distinct value.
    Values,
    /// Each bin that has any weight. A category's value is then the bin's index.
    Bins,
    /// Each cell, with its weight.
    Cells,
}

impl Listing {
    pub fn has_categories(self) -> bool {
        matches!(self, Self::Values | Self::Bins)
    }
}

/// One value under a feature.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Category {
    /// The value.
    pub value: Value,
    /// The weight of the cells that have it.
    pub count: f64,
    /// That weight's share of the feature's valid cells.
    pub fraction: f64,
}

/// One feature's answer on one raster.
#[derive(Clone, Debug, Default)]
pub(crate) struct Row {
    /// One for each statistic.
    pub values: Vec<Option<Value>>,
    pub categories: Vec<Category>,
}

/// One thread's means of working out a list of statistics.
pub(crate) struct Statistics<'q> {
    stats: &'q [Stat],
    listing: Listing,
    /// `None` if nothing needs the values in order.
    distribution: Option<Distribution>,
    pub row: Row,
}

impl<'q> Statistics<'q> {
    pub fn new(stats: &'q [Stat], listing: Listing) -> Self {
        let is_needed = listing.has_categories() || stats.iter().any(|stat| stat.needs_histogram());
        let distribution = is_needed.then(|| Distribution::new(stats.iter().filter_map(|stat| stat.quantile())));
        Self { stats, listing, distribution, row: Row::default() }
    }

    /// Sets [`row`](Self::row).
    #[inline]
    pub fn work_out(&mut self, partial: &mut Partial) -> Result<()> {
        if self.distribution.is_some() {
            self.ascend(partial)?;
        }
        let Partial { keys, measure, extremes, .. } = &*partial;
        let has_cells = partial.cells > 0;
        // Only where they are needed, which for a point or an extreme is a good part of the work.
        let number = |stat: Stat| partial.sums().number(stat, keys, measure);
        let distribution = self.distribution.as_ref();
        let mut quantiles = distribution.map_or(&[][..], |distribution| &distribution.quantiles).iter();
        let among = |number: f64| among_values(number, keys.value(extremes.low), keys.value(extremes.high));
        let coordinate =
            |end: usize, axis: usize| partial.extreme_cells[end].as_ref().map(|cell| Value::Float64(cell.centre[axis]));
        self.row.values.clear();
        for &stat in self.stats {
            self.row.values.push(match stat {
                Stat::Count | Stat::Sum | Stat::Nodata | Stat::Outside | Stat::Share | Stat::Stdev | Stat::Variance => {
                    number(stat).map(Value::Float64)
                }
                Stat::Mean if measure.is_signed => number(Stat::Mean).map(Value::Float64),
                Stat::Mean => number(Stat::Mean).map(among),
                Stat::Min => has_cells.then(|| keys.value(extremes.low)),
                Stat::Max => has_cells.then(|| keys.value(extremes.high)),
                Stat::MinX => coordinate(0, 0),
                Stat::MinY => coordinate(0, 1),
                Stat::MaxX => coordinate(1, 0),
                Stat::MaxY => coordinate(1, 1),
                Stat::Steps => Some(Value::Int(partial.steps.max(has_cells.into()).into())),
                Stat::Variety => distribution.map(|found| Value::Int(found.variety as i64)),
                Stat::Majority => distribution.and_then(|found| found.majority).map(|most| keys.value(most.key)),
                Stat::Minority => distribution.and_then(|found| found.minority).map(|least| keys.value(least.key)),
                Stat::Median | Stat::Percentile(_) => quantiles.next().and_then(|quantile| quantile.keys).map(|pair| {
                    let [low, high] = pair.map(|key| keys.number(key));
                    among(keys.sum_of_values(low.midpoint(high), 1.0))
                }),
            });
        }
        Ok(())
    }

    /// Goes through the histogram, for the distribution and the categories.
    fn ascend(&mut self, partial: &mut Partial) -> Result<()> {
        let Self { distribution: Some(distribution), row: Row { categories, .. }, listing, .. } = self else {
            return Ok(());
        };
        let Partial { histogram, keys, measure, .. } = partial;
        categories.clear();
        distribution.start(histogram.total());
        histogram.ascend(
            #[inline(always)]
            |key, weight| {
                distribution.take(Weighted { key, weight });
                if !listing.has_categories() {
                    return Ok(());
                }
                let value = match listing {
                    Listing::Values => Some(keys.value(key)),
                    Listing::Bins => Some(Value::Int(key)).filter(|_| weight != 0.0),
                    Listing::Nothing | Listing::Cells => None,
                };
                categories.extend(value.map(|value| Category { value, count: weight, fraction: 0.0 }));
                Ok(())
            },
        )?;
        distribution.finish();
        let total: f64 = categories.iter().map(|category| category.count).sum();
        for category in categories {
            category.fraction = category.count / total;
            category.count *= measure.factor;
        }
        Ok(())
    }
}
