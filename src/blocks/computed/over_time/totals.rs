//! The running totals of a leaf's cells, as the steps of one period after another come by.

use std::ops::Range;

use crate::blocks::{Blocks, Run, RunReader};
use crate::expression::How;
use crate::model::error::Result;
use crate::model::window::Window;
use crate::raster::{Coding, LEAF_CELLS, Place};
use crate::series::vectors::add_sums_of_lanes;
use crate::series::{LANES, Numbers, RunLeaf, first_lanes, has_lane};
use crate::support::cpu::tuned;

pub(super) struct LeafTotals {
    place: Place,
    /// Its cells on the grid, which it numbers row by row.
    window: Window,
    /// One for each function.
    totals: Vec<Totals>,
}

struct Totals {
    /// Of the period in hand: each cell's sum or extreme, and how many values it has had.
    running: [f64; LEAF_CELLS],
    counts: [u32; LEAF_CELLS],
    /// For a median, step by step.
    values: Vec<f64>,
    /// The results of the periods so far.
    finished: Vec<f64>,
}

impl LeafTotals {
    pub fn new(place: Place, functions: usize) -> Self {
        let totals = |_| Totals {
            running: [0.0; LEAF_CELLS],
            counts: [0; LEAF_CELLS],
            values: Vec::new(),
            finished: Vec::new(),
        };
        Self { place, window: place.window(), totals: (0..functions).map(totals).collect() }
    }

    /// Copies its cells in `tile` to each function's results for `window`.
    pub fn copy_to(&self, results: &mut [Vec<f64>], window: Window, tile: Window) {
        let shared = self.window.intersection(tile);
        let width = shared.width() as usize;
        for (results, totals) in results.iter_mut().zip(&self.totals) {
            let periods =
                results.chunks_mut(window.cells() as usize).zip(totals.finished.chunks(self.window.cells() as usize));
            for (results, own) in periods {
                for row in shared.rows() {
                    let [to, from] = [window, self.window].map(|window| RunLeaf::cell_at(window, row, shared.left));
                    results[to..][..width].copy_from_slice(&own[from..][..width]);
                }
            }
        }
    }
}

/// Takes leaves through the runs of one slab, on one thread.
pub(super) struct Tallier<'a> {
    operands: Vec<(&'a [Run], Box<dyn RunReader + 'a>)>,
    /// Each function's operand, and what it makes of that.
    functions: &'a [(usize, How)],
    periods: &'a [Range<u64>],
    slab: Range<u64>,
    leaf: Box<RunLeaf>,
    values: Box<Numbers>,
}

impl<'a> Tallier<'a> {
    pub fn new(
        loaded: &'a [Box<dyn Blocks + 'a>],
        functions: &'a [(usize, How)],
        periods: &'a [Range<u64>],
        slab: Range<u64>,
    ) -> Self {
        let operands = loaded.iter().map(|blocks| (blocks.runs(), blocks.reader())).collect();
        Self { operands, functions, periods, slab, leaf: Box::default(), values: Box::new([[0.0; LANES]; LEAF_CELLS]) }
    }

    pub fn add(&mut self, leaves: &mut [LeafTotals]) -> Result<()> {
        for operand in 0..self.operands.len() {
            for run in self.operands[operand].0 {
                if !run.lanes_of(&self.slab).is_empty() {
                    leaves.iter_mut().try_for_each(|totals| self.add_run(operand, run, totals))?;
                }
            }
        }
        Ok(())
    }

    fn add_run(&mut self, operand: usize, run: &Run, of_leaf: &mut LeafTotals) -> Result<()> {
        let Self { operands, leaf, values, slab, .. } = self;
        operands[operand].1.read(run, of_leaf.place, leaf)?;
        of_leaf.window = leaf.window;
        let cells = leaf.cells();
        let mut has_values = false;
        let first = self.periods.partition_point(|period| period.end <= run.first_step.max(slab.start));
        for period in self.periods[first..].iter().take_while(|period| period.start < run.steps().end.min(slab.end)) {
            let lanes = run.lanes_of(&(period.start.max(slab.start)..period.end.min(slab.end)));
            for (&(_, how), totals) in
                self.functions.iter().zip(&mut of_leaf.totals).filter(|((own, _), _)| *own == operand)
            {
                if !totals.add_without_values(how, leaf, lanes.clone()) {
                    if !std::mem::replace(&mut has_values, true) {
                        leaf.numbers(&RunLeaf::ALL_CELLS[..cells], values);
                        run.keys.turn_into_values(values[..cells].as_flattened_mut());
                    }
                    totals.add_values(how, &values[..cells], lanes.clone());
                }
                totals.count(leaf, lanes.clone());
                if run.first_step + lanes.end as u64 == period.end {
                    totals.finish(how, cells);
                }
            }
        }
        Ok(())
    }
}

fn mask_of(lanes: &Range<usize>) -> u16 {
    first_lanes(lanes.end) & !first_lanes(lanes.start)
}

/// Combines 16 numbers in pairs, which a few vector instructions do.
#[inline(always)]
fn fold_lanes(vector: [f64; LANES], combine: impl Fn(f64, f64) -> f64) -> f64 {
    let quarter: [f64; 4] = std::array::from_fn(|at| {
        combine(combine(vector[at], vector[at + 4]), combine(vector[at + 8], vector[at + 12]))
    });
    combine(combine(quarter[0], quarter[2]), combine(quarter[1], quarter[3]))
}

impl Totals {
    /// Says whether it could. Most series are of 16 bits, which add up as they are.
    fn add_without_values(&mut self, how: How, leaf: &RunLeaf, lanes: Range<usize>) -> bool {
        let is_plain =
            matches!(how, How::Sum | How::Mean) && leaf.keys.coding == Coding::Integer && !leaf.form.has_mask;
        let Some(offsets) = leaf.linear_offsets().filter(|_| is_plain) else { return how == How::Count };
        let origins: f64 = leaf.origin_numbers[lanes.clone()].iter().sum();
        let [base, each] = [leaf.keys.sum_of_values(origins, lanes.len() as f64), leaf.keys.rescale(leaf.unit as f64)];
        add_sums_of_lanes(offsets, mask_of(&lanes), [base, each], &mut self.running);
        true
    }

    fn add_values(&mut self, how: How, values: &[[f64; LANES]], lanes: Range<usize>) {
        let mask = mask_of(&lanes);
        let is_taken: [bool; LANES] = std::array::from_fn(|lane| has_lane(mask, lane));
        macro_rules! fold {
            ($neutral:expr, $combine:expr) => {
                for ((running, &count), vector) in self.running.iter_mut().zip(&self.counts).zip(values) {
                    let taken = std::array::from_fn(|lane| {
                        if is_taken[lane] & !vector[lane].is_nan() { vector[lane] } else { $neutral }
                    });
                    *running = $combine(if count == 0 { $neutral } else { *running }, fold_lanes(taken, $combine));
                }
            };
        }
        tuned!({
            match how {
                How::Sum | How::Mean => fold!(0.0, |a: f64, b: f64| a + b),
                How::Min => fold!(f64::INFINITY, |a: f64, b: f64| if a < b { a } else { b }),
                How::Max => fold!(f64::NEG_INFINITY, |a: f64, b: f64| if a > b { a } else { b }),
                How::Median => {
                    lanes.for_each(|lane| self.values.extend(values.iter().map(|vector| vector[lane % LANES])))
                }
                How::Count => {}
            }
        })
    }

    fn count(&mut self, leaf: &RunLeaf, lanes: Range<usize>) {
        let mask = mask_of(&lanes);
        tuned!({
            match leaf.form.has_mask {
                true => self
                    .counts
                    .iter_mut()
                    .zip(&leaf.valid)
                    .for_each(|(count, valid)| *count += (valid & mask).count_ones()),
                false => self.counts.iter_mut().for_each(|count| *count += lanes.len() as u32),
            }
        })
    }

    fn finish(&mut self, how: How, cells: usize) {
        let totals = self.running.iter().zip(&self.counts).take(cells);
        let finite =
            |count: u32, result: f64| if (count > 0) & (result.abs() < f64::INFINITY) { result } else { f64::NAN };
        let mut own = Vec::new();
        let median_of = |cell: usize| {
            own.clear();
            own.extend(self.values[cell..].iter().step_by(cells).filter(|value| !value.is_nan()));
            if own.is_empty() { f64::NAN } else { finite(1, median(&mut own)) }
        };
        tuned!({
            match how {
                How::Count => self.finished.extend(totals.map(|(_, &count)| f64::from(count))),
                How::Sum | How::Min | How::Max => {
                    self.finished.extend(totals.map(|(&total, &count)| finite(count, total)))
                }
                How::Mean => {
                    self.finished.extend(totals.map(|(&sum, &count)| finite(count, sum / f64::from(count as i32))))
                }
                How::Median => self.finished.extend((0..cells).map(median_of)),
            }
        });
        self.running.fill(0.0);
        self.counts.fill(0);
        self.values.clear();
    }
}

fn median(values: &mut [f64]) -> f64 {
    let len = values.len();
    let (lower, &mut upper, _) = values.select_nth_unstable_by(len / 2, f64::total_cmp);
    if len % 2 == 1 { upper } else { lower.iter().copied().fold(f64::NEG_INFINITY, f64::max).midpoint(upper) }
}
