//! The statistics that follow from sums and extremes, for the 16 steps of a run at once.
//!
//! It works in `f64`s, and gives way to the general path wherever those could lose what that would keep.

use std::ops::Range;

use super::listed::{LeafShare, Listed};
use crate::model::cells::{CellType, Value};
use crate::model::grid::{greater, lesser};
use crate::query::zonal::{CellWeight, Listing, Row, Stat, share};
use crate::raster::{Coding, KeyMap, KeyRange};
use crate::series::{LANES, Lanes, Numbers, Run, has_lane};
use crate::support::cpu::tuned;

/// Numbers up to this can be squared and added. Integers up to the other keep their differences.
const LARGEST_FLOAT: f64 = 1e100;
const LARGEST_INTEGER: f64 = (1u64 << 32) as f64;
/// A result this many times smaller than the numbers that it came from has lost a third of its digits.
const BLURRING: f64 = (1u64 << 20) as f64;

/// Whether a run's rows can be worked out in lanes.
pub(super) fn suits(stats: &[Stat], listing: Listing, run: &Run) -> bool {
    use Stat::*;
    let is_simple =
        |stat: &Stat| matches!(stat, Count | Sum | Mean | Min | Max | Stdev | Variance | Nodata | Outside | Share);
    let largest = if run.keys.coding == Coding::Integer { LARGEST_INTEGER } else { LARGEST_FLOAT };
    let is_moderate = |keys: KeyRange| [keys.low, keys.high].iter().all(|&key| run.keys.number(key).abs() <= largest);
    listing == Listing::Nothing && stats.iter().all(is_simple) && run.present_keys().is_none_or(is_moderate)
}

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
    /// The step of lane 0.
    pub first_step: u64,
    pub lanes: Range<usize>,
    /// How many cells take part.
    pub cells: Lanes<f64>,
    /// One for each statistic.
    pub columns: Vec<SheetColumn>,
}

impl Sheet {
    /// Shows `take` each step with its row.
    pub fn each_row(&self, mut take: impl FnMut(u64, &Row)) {
        let mut row = Row::default();
        for lane in self.lanes.clone() {
            row.cells = self.cells[lane] as u64;
            row.values.clear();
            row.values.extend(self.columns.iter().map(|column| column.value(lane)));
            take(self.first_step + lane as u64, &row);
        }
    }
}

/// Of the cells that take part.
#[derive(Clone, Copy)]
struct Sums {
    cells: Lanes<f64>,
    weight: Lanes<f64>,
    ground: Lanes<f64>,
    sum: Lanes<f64>,
    scatter: Lanes<f64>,
    least: Lanes<f64>,
    greatest: Lanes<f64>,
    /// Of the cells that are not valid.
    nodata_weight: Lanes<f64>,
}

impl Sums {
    const NOTHING: Self = Self {
        cells: [0.0; LANES],
        weight: [0.0; LANES],
        ground: [0.0; LANES],
        sum: [0.0; LANES],
        scatter: [0.0; LANES],
        least: [f64::INFINITY; LANES],
        greatest: [f64::NEG_INFINITY; LANES],
        nodata_weight: [0.0; LANES],
    };
}

/// Some of a feature's cells, with their leaf's numbers.
#[derive(Clone, Copy)]
pub(super) struct LeafCells<'a> {
    pub share: &'a LeafShare,
    pub feature: &'a Listed,
    pub numbers: &'a Numbers,
}

impl<'a> LeafCells<'a> {
    #[inline(always)]
    fn iter(self) -> impl Iterator<Item = (&'a CellWeight, &'a Lanes<f64>)> {
        let Self { share, feature, numbers } = self;
        let vectors = feature.numbers[share.cells.clone()].iter().map(|&cell| &numbers[usize::from(cell)]);
        feature.cells[share.cells.clone()].iter().zip(vectors)
    }
}

/// One feature after another, in one run.
pub(super) struct LaneTally<'q> {
    stats: &'q [Stat],
    with_scatter: bool,
    with_gaps: bool,
    keys: KeyMap,
    /// The numbers that take part, unless all do.
    range: Option<[f64; 2]>,
    sums: Sums,
}

impl<'q> LaneTally<'q> {
    pub fn new(stats: &'q [Stat], run: &Run, range: KeyRange) -> Self {
        let numbers = match range {
            KeyRange::ALL => None,
            _ if range.low > range.high => Some([f64::INFINITY, f64::NEG_INFINITY]),
            _ => Some([range.low, range.high].map(|key| run.keys.number(key))),
        };
        Self {
            stats,
            with_scatter: stats.iter().any(|stat| matches!(stat, Stat::Stdev | Stat::Variance)),
            with_gaps: stats.iter().any(|stat| matches!(stat, Stat::Share | Stat::Nodata)),
            keys: run.keys,
            range: numbers,
            sums: Sums::NOTHING,
        }
    }

    pub fn clear(&mut self) {
        self.sums = Sums::NOTHING;
    }

    /// Takes cells of a leaf that may have some that are not valid.
    pub fn add(&mut self, cells: LeafCells, has_mask: bool) {
        tuned!({
            if self.stats.is_empty() {
                self.count(cells);
            } else if has_mask || self.range.is_some() {
                self.add_some(cells);
            } else {
                self.add_all(cells);
            }
        })
    }

    /// All that a join needs.
    #[inline(always)]
    fn count(&mut self, cells: LeafCells) {
        let takes_part = self.test();
        let mut counts = self.sums.cells;
        for (_, vector) in cells.iter() {
            for lane in 0..LANES {
                counts[lane] += if takes_part(vector[lane]) { 1.0 } else { 0.0 };
            }
        }
        self.sums.cells = counts;
    }

    #[inline(always)]
    fn add_all(&mut self, cells: LeafCells) {
        let sums = &mut self.sums;
        let mut sum = sums.sum;
        let mut least = sums.least;
        let mut greatest = sums.greatest;
        for (cell, vector) in cells.iter() {
            for lane in 0..LANES {
                sum[lane] += cell.weight * vector[lane];
                least[lane] = lesser(least[lane], vector[lane]);
                greatest[lane] = greater(greatest[lane], vector[lane]);
            }
        }
        sums.sum = sum;
        sums.least = least;
        sums.greatest = greatest;
        for lane in 0..LANES {
            sums.cells[lane] += cells.share.cells.len() as f64;
            sums.weight[lane] += cells.share.weight;
            sums.ground[lane] += cells.share.ground;
        }
    }

    /// Each loop keeps few enough sums for the registers.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "a lane indexes several arrays")]
    fn add_some(&mut self, cells: LeafCells) {
        let takes_part = self.test();
        let mut sums = self.sums;
        for (cell, vector) in cells.iter() {
            for lane in 0..LANES {
                let is_in = takes_part(vector[lane]);
                sums.cells[lane] += if is_in { 1.0 } else { 0.0 };
                sums.weight[lane] += if is_in { cell.weight } else { 0.0 };
                sums.sum[lane] += if is_in { cell.weight * vector[lane] } else { 0.0 };
            }
        }
        for (_, vector) in cells.iter() {
            for lane in 0..LANES {
                let is_in = takes_part(vector[lane]);
                sums.least[lane] = lesser(sums.least[lane], if is_in { vector[lane] } else { f64::INFINITY });
                sums.greatest[lane] =
                    greater(sums.greatest[lane], if is_in { vector[lane] } else { f64::NEG_INFINITY });
            }
        }
        if self.with_gaps {
            for (cell, vector) in cells.iter() {
                for lane in 0..LANES {
                    sums.ground[lane] += if takes_part(vector[lane]) { cell.ground } else { 0.0 };
                    sums.nodata_weight[lane] += if vector[lane].is_nan() { cell.weight } else { 0.0 };
                }
            }
        }
        self.sums = sums;
    }

    #[inline(always)]
    fn test(&self) -> impl Fn(f64) -> bool + use<> {
        let [low, high] = self.range.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        move |number| (number >= low) & (number <= high)
    }

    /// Whether each leaf must be shown again, to [`add_scatter`](Self::add_scatter).
    pub fn needs_second_pass(&self) -> bool {
        self.with_scatter
    }

    pub fn add_scatter(&mut self, cells: LeafCells) {
        let takes_part = self.test();
        let sums = &mut self.sums;
        tuned!({
            let means: Lanes<f64> = std::array::from_fn(|lane| sums.sum[lane] / sums.weight[lane]);
            let mut scatter = sums.scatter;
            for (cell, vector) in cells.iter() {
                for lane in 0..LANES {
                    let distance = vector[lane] - means[lane];
                    scatter[lane] += if takes_part(vector[lane]) { distance * distance * cell.weight } else { 0.0 };
                }
            }
            sums.scatter = scatter;
        })
    }

    /// Fills in the sheet's cells and columns, and says whether they can be trusted.
    pub fn finish(&self, feature: &Listed, run: &Run, sheet: &mut Sheet) -> bool {
        let sums = &self.sums;
        let keys = &self.keys;
        let measure = &feature.measure;
        let is_single = keys.cell_type == CellType::F32 && !keys.is_scaled();
        sheet.cells = sums.cells;
        sheet.columns.clear();
        tuned!({
            let least = values(run, &sums.least);
            let greatest = values(run, &sums.greatest);
            let constant = lanes_where(|lane| sums.least[lane] == sums.greatest[lane]);
            let mut doubtful = self.lanes_that_may_cancel();
            let of_cells =
                |numbers: Lanes<f64>| each_lane(|lane| if sums.cells[lane] > 0.0 { numbers[lane] } else { f64::NAN });
            let of_weight =
                |numbers: Lanes<f64>| each_lane(|lane| if sums.weight[lane] != 0.0 { numbers[lane] } else { f64::NAN });
            let variance = || {
                let spread = |lane: usize| keys.rescale(keys.rescale(sums.scatter[lane] / sums.weight[lane]));
                of_weight(each_lane(|lane| if has_lane(constant, lane) { 0.0 } else { spread(lane) }))
            };
            for stat in self.stats {
                let mut column = SheetColumn::default();
                column.numbers = match stat {
                    Stat::Count => each_lane(|lane| sums.weight[lane] * measure.factor),
                    Stat::Sum if measure.factor == 0.0 => [0.0; LANES],
                    Stat::Sum => {
                        each_lane(|lane| keys.sum_of_values(sums.sum[lane], sums.weight[lane]) * measure.factor)
                    }
                    Stat::Nodata => each_lane(|lane| sums.nodata_weight[lane] * measure.factor),
                    Stat::Outside => [measure.outside * measure.factor; LANES],
                    Stat::Share => each_lane(|lane| share(sums.ground[lane], measure.whole).unwrap_or(f64::NAN)),
                    Stat::Variance => variance(),
                    Stat::Stdev => variance().map(f64::sqrt),
                    Stat::Min | Stat::Max => {
                        column.singles = if is_single { u16::MAX } else { 0 };
                        column.is_whole = !keys.cell_type.is_float() && !keys.is_scaled();
                        of_cells(if *stat == Stat::Min { least } else { greatest })
                    }
                    _ => {
                        let means = each_lane(|lane| keys.sum_of_values(sums.sum[lane] / sums.weight[lane], 1.0));
                        // Equal cells have their own value as their mean. One that rounds to an extreme needs care.
                        let rounded = |lane: usize| if is_single { f64::from(means[lane] as f32) } else { means[lane] };
                        let at_an_end =
                            lanes_where(|lane| (rounded(lane) <= least[lane]) | (rounded(lane) >= greatest[lane]));
                        doubtful |= if measure.is_signed { 0 } else { at_an_end & !constant };
                        column.singles = if is_single { constant } else { 0 };
                        of_weight(each_lane(|lane| if has_lane(constant, lane) { least[lane] } else { means[lane] }))
                    }
                };
                sheet.columns.push(column);
            }
            !sheet.lanes.clone().any(|lane| has_lane(doubtful, lane))
        })
    }

    /// Those whose sums are far smaller than their terms, or whose scatter is lost beside their mean.
    #[inline(always)]
    fn lanes_that_may_cancel(&self) -> u16 {
        let sums = &self.sums;
        let mut doubtful = 0;
        if !self.keys.is_linear() {
            let both_signs = |lane: usize| lesser(sums.greatest[lane], -sums.least[lane]) * sums.weight[lane].abs();
            doubtful |= lanes_where(|lane| sums.sum[lane].abs() * BLURRING < both_signs(lane));
        }
        if self.with_scatter {
            doubtful |= lanes_where(|lane| {
                let least_scatter = sums.sum[lane] * sums.sum[lane] / sums.weight[lane] / (BLURRING * BLURRING);
                let is_lost = (sums.scatter[lane] < least_scatter) | (sums.scatter[lane] < 1e-200);
                is_lost & (sums.least[lane] < sums.greatest[lane])
            });
        }
        doubtful | lanes_where(|lane| !sums.sum[lane].is_finite())
    }
}

#[inline(always)]
fn each_lane(number: impl Fn(usize) -> f64) -> Lanes<f64> {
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

/// The values of cells that have these numbers, exactly as [`KeyMap::value`] gives them.
#[inline(always)]
fn values(run: &Run, numbers: &Lanes<f64>) -> Lanes<f64> {
    let packing = run.packing;
    let mut stored = if packing.scale < 0.0 { each_lane(|lane| 0.0 - numbers[lane]) } else { *numbers };
    if let Coding::Decimal(digits) = run.keys.coding {
        let divisor = 10u64.pow(digits.into()) as f64;
        stored = each_lane(|lane| stored[lane] / divisor);
        if packing.cell_type == CellType::F32 {
            stored = each_lane(|lane| f64::from(stored[lane] as f32));
        }
    }
    if run.keys.is_scaled() { each_lane(|lane| stored[lane] * packing.scale + packing.offset) } else { stored }
}
