//! The formula of each statistic that follows from sums. One step at a time and 16 side by side both use these.

use std::cmp::Ordering;

use crate::model::cells::Value;
use crate::query::Stat;
use crate::query::weights::Measure;
use crate::raster::KeyMap;

/// A share this near to 1 is the whole, but for rounding.
const WHOLE: f64 = 1.0 - 1e-11;

/// Of the numbers of the cells that take part. See [`Partial`](super::Partial) for the fields.
#[derive(Clone, Copy)]
pub(crate) struct Sums {
    pub has_cells: bool,
    pub is_constant: bool,
    pub weight: f64,
    pub ground: f64,
    pub nodata: f64,
    pub sum: f64,
    pub scatter: f64,
    pub scale: f64,
    pub least: f64,
    pub greatest: f64,
}

impl Sums {
    /// `None` where the statistic is missing, or does not follow from sums.
    #[inline(always)]
    pub fn number(&self, stat: Stat, keys: &KeyMap, measure: &Measure) -> Option<f64> {
        let is_weighed = self.has_cells & (self.weight != 0.0);
        match stat {
            Stat::Count => Some(self.weight * measure.factor),
            Stat::Sum if measure.factor == 0.0 => Some(0.0),
            Stat::Sum => Some(keys.sum_of_values(self.scaled_sum() / self.scale, self.weight) * measure.factor),
            Stat::Nodata => Some(self.nodata * measure.factor),
            Stat::Outside => Some(measure.outside * measure.factor),
            Stat::Share => share(self.ground, measure.all_ground()),
            Stat::Mean => is_weighed.then_some(keys.sum_of_values(self.mean(), 1.0)),
            Stat::Variance => is_weighed.then_some(self.variance(keys)),
            Stat::Stdev => is_weighed.then_some(self.stdev(keys)),
            Stat::Min | Stat::Max | Stat::MinX | Stat::MinY | Stat::MaxX | Stat::MaxY => None,
            Stat::Median | Stat::Percentile(_) | Stat::Majority | Stat::Minority | Stat::Variety | Stat::Steps => None,
        }
    }

    /// Finite numbers that overflow must not cancel an infinite one.
    #[inline(always)]
    fn scaled_sum(&self) -> f64 {
        if self.sum.is_nan() { self.least + self.greatest } else { self.sum }
    }

    /// Equal cells have their own value as their mean, whatever the rounding of the sums.
    #[inline(always)]
    fn mean(&self) -> f64 {
        if self.is_constant { self.least } else { self.scaled_sum() / self.weight / self.scale }
    }

    #[inline(always)]
    fn variance(&self, keys: &KeyMap) -> f64 {
        let of_numbers = self.scatter / self.weight / self.scale / self.scale;
        if self.is_constant { 0.0 } else { keys.rescale(keys.rescale(of_numbers)) }
    }

    /// A variance may overflow or vanish where its root does not.
    #[inline(always)]
    fn stdev(&self, keys: &KeyMap) -> f64 {
        let variance = self.variance(keys);
        if self.is_constant || variance.is_normal() {
            return variance.sqrt();
        }
        keys.rescale((self.scatter / self.weight).sqrt() / self.scale)
    }
}

/// `None` for a feature that has no ground at all.
#[inline(always)]
fn share(ground: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then_some(if ground >= WHOLE * whole { 1.0 } else { ground / whole })
}

/// A mean or quantile, or the least or greatest value itself where rounding has taken it past that.
#[inline]
pub(super) fn among_values(number: f64, least: Value, greatest: Value) -> Value {
    if lies_beyond(number, least, Ordering::Less) {
        least
    } else if lies_beyond(number, greatest, Ordering::Greater) {
        greatest
    } else {
        Value::Float64(number)
    }
}

/// Whether [`among_values`] is sure to leave a number as it is. `is_single` says that the values print as `f32`s.
#[inline(always)]
pub(crate) fn lies_well_between(number: f64, [least, greatest]: [f64; 2], is_single: bool) -> bool {
    let rounded = if is_single { f64::from(number as f32) } else { number };
    (rounded > least) & (rounded < greatest)
}

/// Whether a number lies on one side of a value, either as that is or as it prints.
#[inline]
fn lies_beyond(number: f64, end: Value, side: Ordering) -> bool {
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
