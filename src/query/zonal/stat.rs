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
}

const NAMES: [(Stat, &str); 17] = [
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
            _ => f.write_str(NAMES.iter().find(|entry| entry.0 == *self).map_or("", |entry| entry.1)),
        }
    }
}

impl FromStr for Stat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let named = NAMES.iter().find(|entry| entry.1 == name).map(|entry| entry.0);
        let stat = named.or_else(|| name.strip_prefix('q')?.parse().ok().map(Self::Percentile)).ok_or_else(|| {
            let known = NAMES.map(|entry| entry.1).join(", ");
            Error::argument(format!("there is no statistic {name:?}; choose from {known}, and q0 to q100"))
        })?;
        stat.checked()
    }
}
