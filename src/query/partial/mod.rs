//! Partial results: all that is known of some of a feature's cells, in a form that merges.
//!
//! The pieces of a feature in several windows, the tiles of a cluster and the steps of a period are all put together by
//! the one merge here. [`Statistics`] then turns a partial result into any statistic.

mod distribution;
mod formulas;
mod histogram;
mod statistics;
mod wire;

pub(crate) use self::formulas::{Sums, lies_well_between};
pub(crate) use self::histogram::{Compensated, Histogram, MOST_HELD};
pub use self::statistics::Category;
pub(crate) use self::statistics::{Listing, Row, Statistics};
use super::weights::Measure;
use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::raster::{KeyMap, KeyRange, Moments};

/// Numbers from two to the minus this up to two to this can be squared and added with room to spare.
const SAFE_EXPONENT: i32 = 400;

/// The first cell, by row and column, that has the least or the greatest value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ExtremeCell {
    pub row: i64,
    pub col: i64,
    pub centre: Vertex,
}

/// Of the cells that take part. It holds only what the statistics that were asked for need.
#[derive(Clone)]
pub(crate) struct Partial {
    /// What its keys and numbers mean.
    pub keys: KeyMap,
    pub measure: Measure,
    pub cells: u64,
    /// How many of the steps that were [pooled](Self::pool) had any cell.
    pub steps: u32,
    pub ground: f64,
    /// The weight of the cells that would take part if they were valid.
    pub nodata: f64,
    pub extremes: KeyRange,
    /// Of the numbers times `scale`.
    pub moments: Moments,
    /// What rounding has taken from their sum.
    pub lost: f64,
    /// Their sum again, with each counted from the least. It keeps a small spread precise far from zero.
    pub above_least: f64,
    /// A power of two, which is 1 unless the numbers are near the limits of a float.
    pub scale: f64,
    /// Of the least value and of the greatest.
    pub extreme_cells: [Option<Box<ExtremeCell>>; 2],
    /// The weight of each key, or of each bin.
    pub histogram: Histogram,
}

/// What to multiply numbers up to this size by, so that their squares neither overflow nor vanish.
pub(crate) fn safe_scale(largest: f64) -> f64 {
    let exponent = if largest.is_finite() && largest > 0.0 { largest.log2() as i32 } else { 0 };
    2f64.powi(exponent.clamp(-SAFE_EXPONENT, SAFE_EXPONENT) - exponent)
}

impl Partial {
    /// Of no cell.
    #[inline]
    pub fn new(keys: KeyMap, measure: Measure) -> Self {
        Self {
            keys,
            measure,
            cells: 0,
            steps: 0,
            ground: 0.0,
            nodata: 0.0,
            extremes: KeyRange::NONE,
            moments: Moments::default(),
            lost: 0.0,
            above_least: 0.0,
            scale: 1.0,
            extreme_cells: [None, None],
            histogram: Histogram::default(),
        }
    }

    /// Makes it a [new](Self::new) one, but for the memory of its histogram.
    #[inline]
    pub fn reset(&mut self, keys: KeyMap, measure: Measure) {
        // Field by field, since this is done for each point, and copying a whole new one stalls the processor.
        (self.keys, self.measure, self.cells, self.steps) = (keys, measure, 0, 0);
        (self.ground, self.nodata, self.lost, self.above_least, self.scale) = (0.0, 0.0, 0.0, 0.0, 1.0);
        (self.extremes, self.moments) = (KeyRange::NONE, Moments::default());
        self.extreme_cells = [None, None];
        self.histogram.clear();
    }

    /// Sets the extremes and the moments from plain sums.
    #[inline]
    pub fn set_moments(&mut self, extremes: KeyRange, moments: Moments) {
        self.extremes = extremes;
        self.moments = moments;
        let has_spread = extremes.low < extremes.high;
        self.above_least = if has_spread { moments.sum - self.keys.number(extremes.low) * moments.weight } else { 0.0 };
    }

    /// Takes in other ground of the same feature at the same step.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.measure.merge(&other.measure);
        self.add_cells(other)
    }

    /// Multiplies its weights by `factor`, which stands for its measure's, and its ground by its unit. It can then be
    /// merged with those of other panels. Its histogram is left to the caller.
    pub fn take_in_units(&mut self, factor: f64) {
        let Self { measure, moments: Moments { weight, sum, scatter }, lost, above_least, nodata, ground, .. } = self;
        [weight, sum, scatter, lost, above_least, nodata, &mut measure.outside]
            .into_iter()
            .for_each(|own| *own *= factor);
        [ground, &mut measure.whole, &mut measure.reach].into_iter().for_each(|own| *own *= measure.ground_unit);
        (measure.factor, measure.ground_unit) = (if measure.factor == 0.0 { 0.0 } else { 1.0 }, 1.0);
    }

    /// Makes this, which must be all of one step, ready to be pooled with others.
    pub fn end_step(&mut self) {
        self.steps = (self.cells > 0).into();
        self.measure.settle();
    }

    /// Takes in later steps. Both must have been [ended](Self::end_step).
    pub fn pool(&mut self, other: Self) -> Result<()> {
        self.steps += other.steps;
        self.measure.pool(&other.measure);
        self.add_cells(other)
    }

    fn add_cells(&mut self, mut other: Self) -> Result<()> {
        self.nodata += other.nodata;
        if other.cells == 0 {
            return Ok(());
        }
        if self.cells == 0 {
            *self = Self { measure: self.measure, steps: self.steps, nodata: self.nodata, ..other };
            return Ok(());
        }
        if self.keys != other.keys {
            let types = [self.keys, other.keys].map(|keys| keys.value_type());
            let shared = KeyMap::plain(if types[0] == types[1] { types[0] } else { CellType::F64 });
            self.recode(shared)?;
            other.recode(shared)?;
        }
        let extremes = self.extremes.hull(other.extremes);
        self.merge_extreme_cells(&mut other, extremes);
        self.merge_moments(&mut other, extremes);
        self.extremes = extremes;
        self.cells += other.cells;
        self.ground += other.ground;
        self.histogram.merge(other.histogram);
        Ok(())
    }

    fn merge_extreme_cells(&mut self, other: &mut Self, both: KeyRange) {
        let ends = |keys: KeyRange| [keys.low, keys.high];
        for end in 0..2 {
            let cell_of = |partial: &mut Self| {
                let cell = partial.extreme_cells[end].take();
                cell.filter(|_| ends(partial.extremes)[end] == ends(both)[end])
            };
            let cells = [cell_of(self), cell_of(other)];
            self.extreme_cells[end] = cells.into_iter().flatten().min_by_key(|cell| (cell.row, cell.col));
        }
    }

    /// The pairwise update of Chan, Golub and LeVeque, on numbers that are counted from the least of `both`.
    fn merge_moments(&mut self, other: &mut Self, both: KeyRange) {
        let [least, greatest] = [both.low, both.high].map(|key| self.keys.number(key).abs());
        let largest = least.max(greatest);
        let is_ordinary = self.scale == 1.0 && other.scale == 1.0 && (1e-100..1e100).contains(&largest);
        if !is_ordinary {
            self.rescale(safe_scale(largest));
            other.rescale(self.scale);
        }
        let from_least = |partial: &Self| {
            let lift = partial.keys.distance(both.low, partial.extremes.low, partial.scale);
            Moments { sum: partial.above_least + lift * partial.moments.weight, ..partial.moments }
        };
        let mut relative = from_least(self);
        relative.add(from_least(other), true);
        let mut sum = Compensated { rounded: self.moments.sum, lost: self.lost };
        sum.merge(Compensated { rounded: other.moments.sum, lost: other.lost });
        self.moments = Moments { sum: sum.rounded, ..relative };
        self.lost = if sum.rounded.is_finite() { sum.lost } else { 0.0 };
        self.above_least = relative.sum;
    }

    fn rescale(&mut self, scale: f64) {
        let ratio = scale / self.scale;
        self.moments.sum *= ratio;
        self.moments.scatter = self.moments.scatter * ratio * ratio;
        self.lost *= ratio;
        self.above_least *= ratio;
        self.scale = scale;
        // Equal numbers had no need of a scale, so their sum may have overflowed.
        if self.extremes.low == self.extremes.high && self.moments.weight != 0.0 {
            self.moments.sum = self.keys.number(self.extremes.low) * scale * self.moments.weight;
            self.moments.scatter = 0.0;
            self.lost = 0.0;
        }
    }

    /// Gives it the keys of its values, after scale and offset. `to` must be plain.
    fn recode(&mut self, to: KeyMap) -> Result<()> {
        let from = std::mem::replace(&mut self.keys, to);
        if from == to {
            return Ok(());
        }
        let key = |key: i64| to.key_of_value(from.value(key));
        self.extremes = KeyRange { low: key(self.extremes.low), high: key(self.extremes.high) };
        self.moments.sum = from.sum_of_values(self.moments.sum, self.moments.weight * self.scale);
        self.moments.scatter = from.rescale(from.rescale(self.moments.scatter));
        self.lost = from.rescale(self.lost);
        self.above_least = from.rescale(self.above_least);
        self.histogram.recode(key)
    }

    /// What the formulas need of it.
    #[inline(always)]
    fn sums(&self) -> Sums {
        Sums {
            has_cells: self.cells > 0,
            is_constant: self.extremes.low == self.extremes.high,
            weight: self.moments.weight,
            ground: self.ground,
            nodata: self.nodata,
            sum: self.moments.sum + self.lost,
            scatter: self.moments.scatter,
            scale: self.scale,
            least: self.keys.number(self.extremes.low),
            greatest: self.keys.number(self.extremes.high),
        }
    }
}
