//! Samples a stack stage by stage, so that a file is read once, and a run's leaf is decoded once for all its points.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Condition, Interpolation, Reach, Sampler, Stencil, cell_in_play, look_up, sorting_cell};
use crate::blocks::{Aligned, Blocks, Chunking, Leaves, Need, Nodes, Resampling, Run, Schedule, Stack};
use crate::cover::Frame;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::Result;
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::query::RasterSide;
use crate::raster::{KeyMap, KeyRange, Place};
use crate::series::{LANES, RunLeaf, has_lane};
use crate::support::crew::Crew;

const POINTS_PER_JOB: usize = 4096;

/// Another stack, which must be valid and pass wherever a value is taken.
pub(crate) struct StackCondition<'s> {
    pub stack: Stack<'s>,
    pub frame: Frame,
    pub passing: Vec<[Option<Value>; 2]>,
    pub resampling: Resampling,
    /// Its step at each moment, or one step for all.
    pub steps: Vec<u32>,
}

impl StackCondition<'_> {
    fn step_at(&self, moment: u32) -> u64 {
        self.steps[(moment as usize).min(self.steps.len() - 1)].into()
    }
}

/// A stack, and how it is sampled. Its *moments* are its steps from `steps.start` on.
pub(crate) struct StackSampler<'s> {
    pub stack: Stack<'s>,
    pub steps: Range<u64>,
    pub frame: Frame,
    pub method: Interpolation,
    /// Cells outside them are as nodata.
    pub bounds: [Option<Value>; 2],
    pub reach: Option<Reach>,
    pub conditions: Vec<StackCondition<'s>>,
}

/// The values and the conditions under one window.
struct LoadedWindow<'a> {
    values: Box<dyn Blocks + 'a>,
    conditions: Vec<Box<dyn Blocks + 'a>>,
}

/// Is given a point's index, a moment, and the values from that moment on. It is not told where there are none.
pub(crate) type Keep<'a> = &'a mut dyn FnMut(u32, u32, &[Option<Value>]) -> Result<()>;

/// What one job found: for each point that has any value, its index and its values' moments.
#[derive(Default)]
struct JobSamples {
    points: Vec<(u32, Range<u32>)>,
    values: Vec<Option<Value>>,
}

impl StackSampler<'_> {
    pub fn value_type(&self) -> CellType {
        if self.method == Interpolation::Bilinear { CellType::F64 } else { self.stack.value_type }
    }

    fn schedule(&self) -> Schedule {
        let of_conditions =
            self.conditions.iter().map(|own| Some(own.resampling.chunking(own.stack.supply.chunking()?)));
        let chunking = Chunking::together([self.stack.supply.chunking()].into_iter().chain(of_conditions));
        let schedule = Schedule::new(chunking, self.stack.grid.window(), false);
        // The nearest valid cell may lie in any window, and so may a neighbour across the seam of a bent grid.
        let crosses_seams = self.method == Interpolation::Bilinear && self.frame.grid.is_bent();
        if self.reach.is_some() || crosses_seams { schedule.in_one_window() } else { schedule }
    }

    /// The indexes of the points that may have a value, window by window.
    fn by_window(&self, schedule: &Schedule, len: u32, point: impl Fn(u32) -> Vertex) -> Vec<(Window, Vec<u32>)> {
        let mut windows: BTreeMap<(i64, i64), (Window, Vec<u32>)> = BTreeMap::new();
        for index in 0..len {
            let Some((row, col)) = sorting_cell(&self.frame, self.method, self.reach.is_some(), point(index)) else {
                continue;
            };
            let window = schedule.window_at(row, col);
            windows.entry((window.top, window.left)).or_insert((window, Vec::new())).1.push(index);
        }
        windows.into_values().collect()
    }

    fn load(&self, moments: &[u32], window: Window, crew: &Crew) -> Result<LoadedWindow<'_>> {
        let mut windows = vec![window];
        if self.method == Interpolation::Bilinear {
            // A sample blends with its neighbours, which may lie at the other end of a raster that goes round.
            let turns = self.frame.turn().into_iter().flat_map(|turn| [turn as i64, -turn as i64]);
            let around = |cols: i64| {
                Window::new(window.top - 1..window.bottom + 1, window.left + cols - 2..window.right + cols + 2)
            };
            windows = [0].into_iter().chain(turns).map(around).collect();
        }
        let steps: Vec<u64> = moments.iter().map(|&moment| self.steps.start + u64::from(moment)).collect();
        let will_return = self.method == Interpolation::Bilinear;
        let values = self
            .stack
            .supply
            .load(&Need { steps: &steps, horizon: self.steps.end, windows: &windows, will_return }, crew)?;
        let mut conditions = Vec::new();
        for condition in &self.conditions {
            let mut steps: Vec<u64> = moments.iter().map(|&moment| condition.step_at(moment)).collect();
            steps.dedup();
            // A point may lie a little off the cells that it takes.
            let around = Window::new(window.top - 1..window.bottom + 1, window.left - 1..window.right + 1);
            let windows = condition.resampling.windows(around);
            let need =
                Need { steps: &steps, horizon: condition.step_at(u32::MAX) + 1, windows: &windows, will_return: true };
            conditions.push(condition.stack.supply.load(&need, crew)?);
        }
        Ok(LoadedWindow { values, conditions })
    }

    /// Samples one moment as a raster.
    fn sample_plane(
        &self,
        loaded: &LoadedWindow,
        moment: u32,
        len: u32,
        point: impl Fn(u32) -> Vertex + Sync,
        crew: &Crew,
    ) -> Result<CellBlock> {
        let nodes = if self.reach.is_some() { Nodes::Totals } else { Nodes::Bounds };
        let plane = loaded.values.plane(self.steps.start + u64::from(moment), nodes)?;
        let planes = self
            .conditions
            .iter()
            .zip(&loaded.conditions)
            .map(|(own, blocks)| blocks.plane(own.step_at(moment), Nodes::Bounds));
        let planes = planes.collect::<Result<Vec<_>>>()?;
        let mut conditions = Vec::new();
        for (condition, tree) in self.conditions.iter().zip(planes.iter().map(|plane| plane.tree())) {
            conditions.push(Condition {
                side: RasterSide { tree, frame: condition.frame.clone() },
                passing: tree.keys.ranges(tree.present_keys(), &condition.passing),
                reprojection: condition.resampling.reprojection.clone(),
            });
        }
        let tree = plane.tree();
        let range = tree.keys.ranges(tree.present_keys(), &[self.bounds]).pop();
        let side = RasterSide { tree, frame: self.frame.clone() };
        Sampler { side, method: self.method, range, reach: self.reach.clone(), conditions }.sample(len, point, crew)
    }

    /// A value for each of `len` points at the first moment, with a mask. Where there is none it is 0.
    pub fn at_one_moment(&self, len: u32, point: impl Fn(u32) -> Vertex + Sync, crew: &Crew) -> Result<CellBlock> {
        let schedule = self.schedule();
        if schedule.has_one_window() {
            return self.sample_plane(&self.load(&[0], self.stack.grid.window(), crew)?, 0, len, point, crew);
        }
        let mut cells = Cells::zeroed(self.value_type(), len as usize);
        let mut valid = vec![false; len as usize];
        for (window, indexes) in self.by_window(&schedule, len, &point) {
            let loaded = self.load(&[0], window, crew)?;
            let found =
                self.sample_plane(&loaded, 0, indexes.len() as u32, |own| point(indexes[own as usize]), crew)?;
            for (own, &index) in indexes.iter().enumerate() {
                let Some(value) = found.value(own) else { continue };
                with_cells!(&mut cells, cells => cells[index as usize] = Cell::from_value(value).unwrap_or_default());
                valid[index as usize] = true;
            }
        }
        Ok(CellBlock::new(cells).with_valid(valid))
    }

    /// Finds the keys of the valid cells that hold some points at the first moment, whatever the method, the bounds and the
    /// conditions. `keep` is given what some keys mean, and each of those with its point's index.
    pub fn keys_at(
        &self,
        points: &[Vertex],
        crew: &Crew,
        mut keep: impl FnMut(KeyMap, &mut dyn Iterator<Item = (u32, i64)>),
    ) -> Result<()> {
        let schedule = self.schedule();
        let windows = match schedule.has_one_window() {
            true => vec![(self.stack.grid.window(), Vec::new())],
            false => self.by_window(&schedule, points.len() as u32, |index| points[index as usize]),
        };
        for (window, indexes) in windows {
            let index = |own: u32| indexes.get(own as usize).copied().unwrap_or(own);
            let len = if indexes.is_empty() { points.len() } else { indexes.len() };
            let loaded = self.load(&[0], window, crew)?;
            let plane = loaded.values.plane(self.steps.start, Nodes::Bounds)?;
            let side = RasterSide { tree: plane.tree(), frame: self.frame.clone() };
            let keep =
                |found: &[(u32, i64)]| keep(side.tree.keys, &mut found.iter().map(|&(own, key)| (index(own), key)));
            look_up(&side, len as u32, |own| points[index(own) as usize], crew, Some, keep)?;
        }
        Ok(())
    }

    /// Samples each point at every moment, or with `own_moments` at those that it has there.
    pub fn over_time(
        &self,
        points: &[Vertex],
        own_moments: Option<&[Range<u32>]>,
        crew: &Crew,
        keep: Keep,
    ) -> Result<()> {
        let schedule = self.schedule();
        let mut windows = self.by_window(&schedule, points.len() as u32, |index| points[index as usize]);
        let leaf_of = |&index: &u32| {
            let (row, col) = sorting_cell(&self.frame, self.method, self.reach.is_some(), points[index as usize])?;
            Some((Place::leaf_of(row, col).parent().tag(), Place::leaf_of(row, col).index_in_parent() as u8))
        };
        windows.iter_mut().for_each(|(_, indexes)| indexes.sort_by_cached_key(leaf_of));
        let mut end = self.steps.start;
        while end < self.steps.end {
            let start = end;
            end = schedule.slab_end(start..self.steps.end, &*self.stack.supply);
            let slab = (start - self.steps.start) as u32..(end - self.steps.start) as u32;
            let moments_of = |index: u32| {
                own_moments.map_or(slab.clone(), |own| {
                    own[index as usize].start.max(slab.start)..own[index as usize].end.min(slab.end)
                })
            };
            for (window, indexes) in &windows {
                let indexes: Vec<u32> =
                    indexes.iter().copied().filter(|&index| !moments_of(index).is_empty()).collect();
                let mut moments: Vec<u32> = match own_moments {
                    Some(_) => indexes.iter().flat_map(|&index| moments_of(index)).collect(),
                    None => slab.clone().collect(),
                };
                moments.sort_unstable();
                moments.dedup();
                if !moments.is_empty() {
                    let loaded = self.load(&moments, *window, crew)?;
                    self.sample_runs(&loaded, (points, &indexes), &moments_of, crew, keep)?;
                }
            }
        }
        Ok(())
    }

    fn sample_runs(
        &self,
        loaded: &LoadedWindow,
        (points, indexes): (&[Vertex], &[u32]),
        moments_of: &(impl Fn(u32) -> Range<u32> + Sync),
        crew: &Crew,
        keep: Keep,
    ) -> Result<()> {
        let runs = loaded.values.runs();
        let new_worker = || {
            let conditions = self.conditions.iter().zip(&loaded.conditions);
            let gates = conditions.map(|(condition, blocks)| Aligned::new(&**blocks, &condition.resampling)).collect();
            let mut probe = RunProbe { sampler: self, leaves: Leaves::new(&*loaded.values), gates, gated: None };
            move |(run, indexes): (&Run, Vec<u32>)| {
                let mut found = JobSamples::default();
                for index in indexes {
                    probe.sample(run, index, points[index as usize], moments_of(index), &mut found)?;
                }
                Ok(found)
            }
        };
        let mut lacking: Vec<(u32, u32)> = Vec::new();
        let consume = |found: JobSamples| {
            let mut values = &found.values[..];
            for (index, moments) in found.points {
                let own = values.split_off(..moments.len()).unwrap_or_default();
                if own.iter().any(Option::is_some) {
                    keep(index, moments.start, own)?;
                }
                let missing = moments.zip(own).filter(|(_, value)| self.reach.is_some() && value.is_none());
                lacking.extend(missing.map(|(moment, _)| (moment, index)));
            }
            crew.check()
        };
        let mut by_run = vec![Vec::new(); runs.len()];
        crew.run(crew.threads, new_worker, consume, |submit| {
            for &index in indexes {
                let [first, end] =
                    [moments_of(index).start, moments_of(index).end].map(|moment| self.steps.start + u64::from(moment));
                for run in runs[loaded.values.run_of(first).index..].iter().take_while(|run| run.first_step < end) {
                    by_run[run.index].push(index);
                    if by_run[run.index].len() == POINTS_PER_JOB {
                        submit((run, std::mem::take(&mut by_run[run.index])))?;
                    }
                }
            }
            runs.iter().zip(by_run).filter(|(_, indexes)| !indexes.is_empty()).try_for_each(submit)
        })?;
        // Only a step's own tree leads to its nearest valid cell.
        lacking.sort_unstable();
        for same in lacking.chunk_by(|a, b| a.0 == b.0) {
            let point = |own: u32| points[same[own as usize].1 as usize];
            let found = self.sample_plane(loaded, same[0].0, same.len() as u32, point, crew)?;
            for (own, &(moment, index)) in same.iter().enumerate() {
                found.value(own).map_or(Ok(()), |value| keep(index, moment, &[Some(value)]))?;
            }
        }
        Ok(())
    }
}

/// One thread's readers of runs.
struct RunProbe<'a> {
    sampler: &'a StackSampler<'a>,
    leaves: Leaves<'a>,
    gates: Vec<Aligned<'a>>,
    /// The run and the lanes that the gates are set for, with the keys in range there.
    gated: Option<(usize, Range<usize>, Option<KeyRange>)>,
}

impl RunProbe<'_> {
    fn sample(
        &mut self,
        run: &Run,
        index: u32,
        point: Vertex,
        moments: Range<u32>,
        found: &mut JobSamples,
    ) -> Result<()> {
        let StackSampler { steps, frame, method, bounds, conditions, .. } = self.sampler;
        let lanes = run.lanes_of(&(steps.start + u64::from(moments.start)..steps.start + u64::from(moments.end)));
        let moment = |lane: usize| (run.first_step + lane as u64 - steps.start) as u32;
        let range = match &self.gated {
            Some((known, own, range)) if (*known, own) == (run.index, &lanes) => *range,
            _ => {
                for (gate, condition) in self.gates.iter_mut().zip(conditions) {
                    gate.set_steps(lanes.clone().map(|lane| (lane, condition.step_at(moment(lane)))));
                    gate.add_test(&condition.passing);
                }
                self.gated.insert((run.index, lanes.clone(), run.keys.ranges(run.present, &[*bounds]).pop())).2
            }
        };
        let mut passing = u16::MAX;
        for (gate, condition) in self.gates.iter_mut().zip(conditions) {
            let moved = condition.resampling.reprojection.as_ref().map_or(Some(point), |reproject| reproject(point));
            passing &= moved
                .and_then(|point| cell_in_play(&condition.frame, point))
                .map_or(Ok(0), |cell| gate.passing_at(cell))?;
        }
        let stencil = Stencil::new(frame, *method, point);
        let mut values = [[None; Stencil::MOST_CELLS]; LANES];
        for (corner, &(row, col)) in stencil.cells().iter().enumerate() {
            let Some(range) = range.filter(|_| passing != 0) else { break };
            let leaf = self.leaves.get(run, Place::leaf_of(row, col))?;
            let cell = RunLeaf::cell_at(leaf.window, row, col);
            for lane in lanes.clone().filter(|&lane| has_lane(passing, lane)) {
                values[lane][corner] =
                    leaf.key(cell, lane).filter(|&key| range.holds(key, key)).map(|key| run.keys.value(key));
            }
        }
        found.points.push((index, moment(lanes.start)..moment(lanes.end)));
        found.values.extend(lanes.map(|lane| stencil.blend(&values[lane])));
        Ok(())
    }
}
