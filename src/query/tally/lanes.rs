//! Sums and extremes for the 16 steps of a run at once: one multiply-add for each cell.
//!
//! It works in `f64`s, and says where those may have lost what a [list](super::CellList) would keep.

use std::ops::Range;

use super::precise::BLURRING;
use super::shares::ShareCells;
use crate::model::cells::{CellType, Value};
use crate::model::grid::{greater, lesser};
use crate::query::Stat;
use crate::query::partial::{Partial, Sums, lies_well_between};
use crate::query::weights::{LeafShare, Measure};
use crate::raster::{KeyMap, KeyRange, Moments, Summary};
use crate::series::vectors::{LaneTotals, add_weighted};
use crate::series::{LANES, Lanes, Numbers, RunLeaf, has_lane};
use crate::support::cpu::tuned;

/// Numbers up to this can be squared and added.
const LARGEST_NUMBER: f64 = 1e100;

/// One statistic at each step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SheetColumn {
    /// NaN where it is missing.
    pub numbers: Lanes<f64>,
    /// The lanes that are [`Value::Float32`].
    pub singles: u16,
    /// All are [`Value::Int`].
    pub is_whole: bool,
}

impl SheetColumn {
    pub fn value(&self, lane: usize) -> Option<Value> {
        typed(self.numbers[lane], has_lane(self.singles, lane), self.is_whole)
    }
}

/// A number of a [`SheetColumn`] as the value that it stands for.
pub(crate) fn typed(number: f64, is_single: bool, is_whole: bool) -> Option<Value> {
    match number {
        _ if number.is_nan() => None,
        _ if is_whole => Some(Value::Int(number as i64)),
        _ if is_single => Some(Value::Float32(number as f32)),
        _ => Some(Value::Float64(number)),
    }
}

/// A feature's statistics at some steps of a run.
#[derive(Default)]
pub(crate) struct Sheet {
    pub lanes: Range<usize>,
    /// How many cells take part.
    pub cells: Lanes<f64>,
    /// One for each statistic.
    pub columns: Vec<SheetColumn>,
}

/// Of the numbers of the cells that take part.
#[derive(Clone, Copy)]
pub(super) struct LaneSums {
    pub cells: Lanes<f64>,
    weight: Lanes<f64>,
    ground: Lanes<f64>,
    nodata: Lanes<f64>,
    sum: Lanes<f64>,
    scatter: Lanes<f64>,
    least: Lanes<f64>,
    greatest: Lanes<f64>,
}

/// Of the 16-bit offsets of some cells of one leaf.
struct OffsetSums {
    cells: Lanes<u16>,
    least: Lanes<u16>,
    greatest: Lanes<u16>,
    weight: Lanes<f64>,
    sum: Lanes<f64>,
}

impl LaneSums {
    pub const NOTHING: Self = Self {
        cells: [0.0; LANES],
        weight: [0.0; LANES],
        ground: [0.0; LANES],
        nodata: [0.0; LANES],
        sum: [0.0; LANES],
        scatter: [0.0; LANES],
        least: [f64::INFINITY; LANES],
        greatest: [f64::NEG_INFINITY; LANES],
    };

    /// Takes a share of a leaf straight from its 16-bit offsets. `taking` gives a cell's lanes, from its number 16 to a
    /// row and its own, and is not asked unless `HAS_GAPS`. It keeps no ground and no weight on nodata.
    #[inline(always)]
    pub fn add_offsets<const HAS_GAPS: bool>(
        &mut self,
        leaf: &RunLeaf,
        offsets: &[Lanes<u16>],
        share: &LeafShare,
        taking: impl Fn(usize, usize) -> u16,
    ) {
        let mut cells = [0u16; LANES];
        let mut least = [u16::MAX; LANES];
        let mut greatest = [0; LANES];
        // The offsets with 0 where a cell takes no part, and 1 where it does.
        let mut take = std::convert::identity(
            #[inline(always)]
            |cell: usize| {
                let own = leaf.own_number(cell);
                let mut vector = offsets[own];
                let mut counted = [1; LANES];
                let lanes = if HAS_GAPS { taking(cell, own) } else { u16::MAX };
                for lane in 0..LANES {
                    let mask = if !HAS_GAPS || has_lane(lanes, lane) { u16::MAX } else { 0 };
                    least[lane] = least[lane].min(vector[lane] | !mask);
                    vector[lane] &= mask;
                    greatest[lane] = greatest[lane].max(vector[lane]);
                    counted[lane] &= mask;
                    cells[lane] = cells[lane].wrapping_add(counted[lane]);
                }
                (vector, counted)
            },
        );
        let mut total = [0i32; LANES];
        let mut full = [0u16; LANES];
        for cell in share.full.cells() {
            let (vector, counted) = take(cell);
            for lane in 0..LANES {
                total[lane] += i32::from(vector[lane]);
                full[lane] += counted[lane];
            }
        }
        let mut sum = each_lane(|lane| f64::from(total[lane]) * share.each);
        let mut weight = each_lane(|lane| f64::from(full[lane]) * share.each);
        let mut weight_of_parts = 0.0;
        for part in share.parts {
            let (vector, counted) = take(part.cell.into());
            weight_of_parts += part.weight;
            for lane in 0..LANES {
                sum[lane] += part.weight * f64::from(vector[lane]);
                if HAS_GAPS {
                    weight[lane] += part.weight * f64::from(counted[lane]);
                }
            }
        }
        if !HAS_GAPS {
            weight = each_lane(|lane| weight[lane] + weight_of_parts);
        }
        self.add_offset_sums(leaf, OffsetSums { cells, least, greatest, weight, sum });
    }

    #[inline(always)]
    fn add_offset_sums(&mut self, leaf: &RunLeaf, found: OffsetSums) {
        let unit = leaf.unit as f64;
        for lane in 0..LANES {
            let base = leaf.origin_numbers[lane];
            let number = |offset: u16| base + f64::from(offset) * unit;
            let cells = f64::from(found.cells[lane]);
            self.cells[lane] += cells;
            self.weight[lane] += found.weight[lane];
            self.sum[lane] += base * found.weight[lane] + unit * found.sum[lane];
            let least = if cells > 0.0 { number(found.least[lane]) } else { f64::INFINITY };
            let greatest = if cells > 0.0 { number(found.greatest[lane]) } else { f64::NEG_INFINITY };
            self.least[lane] = lesser(self.least[lane], least);
            self.greatest[lane] = greater(self.greatest[lane], greatest);
        }
    }

    /// Takes any cells, whose numbers are NaN where they take no part. `factors` multiply their weights.
    #[inline(always)]
    pub fn add_numbers(&mut self, cells: &ShareCells, numbers: &Numbers, factors: Option<&Numbers>) {
        let Self { cells: counts, weight, sum, least, greatest, .. } = *self;
        let mut totals = LaneTotals { cells: counts, weight, sum, least, greatest };
        add_weighted(
            &mut totals,
            numbers,
            (&cells.own[..cells.len], &cells.weights),
            factors.map(|factors| (factors, &cells.numbers[..])),
        );
        let LaneTotals { cells, weight, sum, least, greatest } = totals;
        *self = Self { cells, weight, sum, least, greatest, ..*self };
    }

    /// Adds the ground of the cells that take part, and the weight of those that are not valid.
    #[inline(always)]
    pub fn add_gaps(&mut self, cells: &ShareCells, weights: impl Fn(usize) -> Lanes<f64>) {
        for index in 0..cells.len {
            let own = weights(index);
            for (lane, weight) in own.into_iter().enumerate() {
                self.ground[lane] += if has_lane(cells.taking[index], lane) { cells.grounds[index] } else { 0.0 };
                self.nodata[lane] += if has_lane(cells.missing[index], lane) { weight } else { 0.0 };
            }
        }
    }

    /// The second pass, once the sums are complete.
    #[inline(always)]
    pub fn add_scatter(&mut self, cells: &ShareCells, numbers: &Numbers, weights: impl Fn(usize) -> Lanes<f64>) {
        let means = each_lane(|lane| self.sum[lane] / self.weight[lane]);
        let mut scatter = self.scatter;
        for index in 0..cells.len {
            let (vector, own) = (&numbers[usize::from(cells.own[index])], weights(index));
            for lane in 0..LANES {
                let distance = vector[lane] - means[lane];
                scatter[lane] += if distance.is_nan() { 0.0 } else { distance * distance * own[lane] };
            }
        }
        self.scatter = scatter;
    }

    /// Takes a whole node of `cells` cells from its totals.
    pub fn add_node(&mut self, totals: &Lanes<Summary>, keys: &KeyMap, cells: u64, each: f64) {
        for (lane, summary) in totals.iter().enumerate() {
            self.nodata[lane] += cells.saturating_sub(summary.count) as f64 * each;
            if summary.count > 0 {
                let moments = summary.moments(keys).weighed(each);
                self.cells[lane] += summary.count as f64;
                self.ground[lane] += summary.count as f64;
                self.weight[lane] += moments.weight;
                self.sum[lane] += moments.sum;
                self.least[lane] = self.least[lane].min(keys.number(summary.min));
                self.greatest[lane] = self.greatest[lane].max(keys.number(summary.max));
            }
        }
    }

    /// The second pass over such a node.
    pub fn add_scatter_of_node(&mut self, totals: &Lanes<Summary>, keys: &KeyMap, each: f64) {
        for (lane, summary) in totals.iter().enumerate() {
            let Moments { weight, sum, scatter } = summary.moments(keys).weighed(each);
            if weight != 0.0 {
                self.scatter[lane] += scatter + (sum / weight - self.sum[lane] / self.weight[lane]).powi(2) * weight;
            }
        }
    }

    /// The lanes whose numbers are huge, whose sums are far smaller than their terms, or whose scatter is lost beside
    /// their mean.
    #[inline(always)]
    pub fn doubtful_lanes(&self, keys: &KeyMap, with_scatter: bool) -> u16 {
        let is_huge = |lane: usize| greater(self.greatest[lane], -self.least[lane]) > LARGEST_NUMBER;
        let mut doubtful = lanes_where(|lane| is_huge(lane) | !self.sum[lane].is_finite());
        if !keys.is_linear() {
            let both_signs = |lane: usize| lesser(self.greatest[lane], -self.least[lane]) * self.weight[lane].abs();
            doubtful |= lanes_where(|lane| self.sum[lane].abs() * BLURRING < both_signs(lane));
        }
        if with_scatter {
            doubtful |= lanes_where(|lane| {
                let least_scatter = self.sum[lane] * self.sum[lane] / self.weight[lane] / (BLURRING * BLURRING);
                let is_lost = (self.scatter[lane] < least_scatter) | (self.scatter[lane] < 1e-200);
                is_lost & (self.least[lane] < self.greatest[lane])
            });
        }
        doubtful
    }

    /// Replaces `out` with one lane's partial result.
    #[inline]
    pub fn partial(&self, lane: usize, keys: KeyMap, measure: Measure, out: &mut Partial) {
        out.reset(keys, measure);
        out.nodata = self.nodata[lane];
        out.cells = self.cells[lane] as u64;
        if out.cells > 0 {
            out.ground = self.ground[lane];
            let [low, high] = [self.least[lane], self.greatest[lane]].map(|number| keys.key_of_number(number));
            let moments = Moments { weight: self.weight[lane], sum: self.sum[lane], scatter: self.scatter[lane] };
            out.set_moments(KeyRange { low, high }, moments);
        }
    }

    #[inline(always)]
    fn of_lane(&self, lane: usize) -> Sums {
        Sums {
            has_cells: self.cells[lane] > 0.0,
            is_constant: self.least[lane] == self.greatest[lane],
            weight: self.weight[lane],
            ground: self.ground[lane],
            nodata: self.nodata[lane],
            sum: self.sum[lane],
            scatter: self.scatter[lane],
            scale: 1.0,
            least: self.least[lane],
            greatest: self.greatest[lane],
        }
    }

    /// Fills in a sheet's cells and columns, by the formulas of a partial result but for all lanes at once. It says
    /// `false` where only a partial result can tell: a mean lies within rounding of an extreme.
    pub fn fill(&self, stats: &[Stat], keys: &KeyMap, measure: &Measure, sheet: &mut Sheet) -> bool {
        let is_single = keys.value_type() == CellType::F32;
        sheet.cells = self.cells;
        sheet.columns.clear();
        tuned!({
            let [mut least, mut greatest] = [self.least, self.greatest];
            keys.turn_into_values_inline(&mut least);
            keys.turn_into_values_inline(&mut greatest);
            let mut doubtful = 0;
            for &stat in stats {
                // Each arm has its own loop, in which the formula's choice of statistic folds away.
                macro_rules! by_formula {
                    ($stat:expr) => {
                        each_lane(|lane| self.of_lane(lane).number($stat, keys, measure).unwrap_or(f64::NAN))
                    };
                }
                let mut column = SheetColumn::default();
                column.numbers = match stat {
                    Stat::Min | Stat::Max => {
                        column.singles = if is_single { u16::MAX } else { 0 };
                        column.is_whole = !keys.value_type().is_float();
                        let values = if stat == Stat::Min { least } else { greatest };
                        each_lane(|lane| if self.cells[lane] > 0.0 { values[lane] } else { f64::NAN })
                    }
                    Stat::Mean if !measure.is_signed => {
                        let means = by_formula!(Stat::Mean);
                        let constant = lanes_where(|lane| self.least[lane] == self.greatest[lane]);
                        let is_clear = |lane: usize| {
                            means[lane].is_nan()
                                | lies_well_between(means[lane], [least[lane], greatest[lane]], is_single)
                        };
                        doubtful |= !lanes_where(is_clear) & !constant;
                        column.singles = if is_single { constant } else { 0 };
                        each_lane(|lane| {
                            if has_lane(constant, lane) & !means[lane].is_nan() { least[lane] } else { means[lane] }
                        })
                    }
                    Stat::Steps => {
                        column.is_whole = true;
                        each_lane(|lane| self.cells[lane].min(1.0))
                    }
                    Stat::Count => by_formula!(Stat::Count),
                    Stat::Sum => by_formula!(Stat::Sum),
                    other => by_formula!(other),
                };
                sheet.columns.push(column);
            }
            !sheet.lanes.clone().any(|lane| has_lane(doubtful, lane))
        })
    }
}

#[inline(always)]
pub(super) fn each_lane(number: impl Fn(usize) -> f64) -> Lanes<f64> {
    let mut numbers = [0.0; LANES];
    for (lane, slot) in numbers.iter_mut().enumerate() {
        *slot = number(lane);
    }
    numbers
}

#[inline(always)]
fn lanes_where(holds: impl Fn(usize) -> bool) -> u16 {
    let mut lanes = 0;
    for lane in 0..LANES {
        lanes |= u16::from(holds(lane)) << lane;
    }
    lanes
}
