//! The statistics that can be asked for, and their names.

use std::fmt;
use std::str::FromStr;

use crate::model::error::{Error, Result};

/// A statistic of the valid cells that a feature selects, each with its weight.
///
/// It parses from, and prints as, the name that `k2 zonal --stats` takes:
///
/// ```
/// use k2store::Stat;
///
/// assert_eq!("q90".parse::<Stat>()?, Stat::Percentile(90.0));
/// assert_eq!(Stat::MaxX.to_string(), "max_x");
/// # Ok::<(), k2store::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stat {
    /// The sum of the weights.
    Count,
    /// The weighted sum.
    Sum,
    /// The weighted mean.
    Mean,
    /// The least value.
    Min,
    /// The greatest value.
    Max,
    /// The x of the centre of the first cell, by row and column, that has the least value.
    MinX,
    /// The y of that cell.
    MinY,
    /// The x of the centre of the first cell that has the greatest value.
    MaxX,
    /// The y of that cell.
    MaxY,
    /// The population's standard deviation.
    Stdev,
    /// The population's variance.
    Variance,
    /// The 50th percentile.
    Median,
    /// The least value whose cumulative weight reaches this percentage, from 0 to 100, of the total; where it
    /// reaches it exactly, the mean of that value and the next.
    Percentile(f64),
    /// The value with the most weight. Ties go to the smaller value.
    Majority,
    /// The value with the least weight. Ties go to the smaller value.
    Minority,
    /// The number of distinct values.
    Variety,
    /// The weight that lies on nodata cells.
    Nodata,
    /// The weight that lies off the raster.
    Outside,
    /// The part of the feature, from 0 to 1, that lies on cells that take part: by area for a polygon, length for a
    /// line, or cells under [`Rule::Touched`](crate::Rule::Touched) and [`Rule::Center`](crate::Rule::Center).
    Share,
    /// The number of steps at which any cell takes part, where steps are pooled. Otherwise it is 1 or 0.
    Steps,
}

const NAMES: [(Stat, &str); 19] = [
    (Stat::Count, "count"),
    (Stat::Sum, "sum"),
    (Stat::Mean, "mean"),
    (Stat::Min, "min"),
    (Stat::Max, "max"),
    (Stat::MinX, "min_x"),
    (Stat::MinY, "min_y"),
    (Stat::MaxX, "max_x"),
    (Stat::MaxY, "max_y"),
    (Stat::Stdev, "stdev"),
    (Stat::Variance, "variance"),
    (Stat::Median, "median"),
    (Stat::Majority, "majority"),
    (Stat::Minority, "minority"),
    (Stat::Variety, "variety"),
    (Stat::Nodata, "nodata"),
    (Stat::Outside, "outside"),
    (Stat::Share, "share"),
    (Stat::Steps, "steps"),
];

/// What other programs call them.
const OTHER_NAMES: [(Stat, &str); 7] = [
    (Stat::Mean, "avg"),
    (Stat::Mean, "average"),
    (Stat::Stdev, "std"),
    (Stat::Stdev, "stddev"),
    (Stat::Variance, "var"),
    (Stat::Majority, "mode"),
    (Stat::Variety, "unique"),
];

impl Stat {
    /// The share of the weight that a median or percentile reaches.
    pub(crate) fn quantile(self) -> Option<f64> {
        match self {
            Self::Median => Some(0.5),
            Self::Percentile(percent) => Some(percent / 100.0),
            _ => None,
        }
    }

    pub(crate) fn needs_every_value(self) -> bool {
        matches!(self, Self::Majority | Self::Minority | Self::Variety)
    }

    pub(crate) fn needs_histogram(self) -> bool {
        self.needs_every_value() || self.quantile().is_some()
    }

    /// Whether it lies between the least and the greatest value, as long as no weight is negative.
    pub(crate) fn is_among_values(self) -> bool {
        matches!(self, Self::Mean | Self::Min | Self::Max | Self::Majority | Self::Minority)
            || self.quantile().is_some()
    }

    /// Whether it describes the ground as a whole, so that large cells should count for more than small ones.
    pub(crate) fn is_average(self) -> bool {
        let is_moment = matches!(self, Self::Mean | Self::Stdev | Self::Variance);
        is_moment || self.quantile().is_some() || matches!(self, Self::Majority | Self::Minority)
    }

    /// Whether it would differ under other weights.
    pub(crate) fn uses_weights(self) -> bool {
        !matches!(self, Self::Min | Self::Max | Self::MinX | Self::MinY | Self::MaxX | Self::MaxY | Self::Variety)
    }

    pub(crate) fn checked(self) -> Result<Self> {
        match self.quantile() {
            Some(share) if !(0.0..=1.0).contains(&share) => {
                Err(Error::argument(format!("there is no statistic {self}; percentiles run from q0 to q100")))
            }
            _ => Ok(self),
        }
    }
}

impl fmt::Display for Stat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Percentile(percent) => write!(f, "q{percent}"),
            _ => f.write_str(NAMES.iter().find(|(stat, _)| stat == self).map_or("", |(_, name)| name)),
        }
    }
}

impl FromStr for Stat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let lower = name.to_ascii_lowercase();
        if let Some(&(stat, _)) = NAMES.iter().chain(&OTHER_NAMES).find(|(_, known)| *known == lower) {
            return Ok(stat);
        }
        let percent = lower.strip_prefix('q').or_else(|| lower.strip_prefix("percentile_"));
        if let Some(percent) = percent.and_then(|percent| percent.parse().ok()) {
            return Self::Percentile(percent).checked();
        }
        let known = NAMES.map(|(_, name)| name).join(", ");
        Err(Error::argument(format!("there is no statistic {name:?}; choose from {known}, and q0 to q100")))
    }
}
