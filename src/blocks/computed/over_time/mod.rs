//! Functions over time: each cell's sum, mean or the like over the steps of each period.
//!
//! To the engine their results are chunks of a file, which are "decoded" by going through the operand's steps. Only a
//! slab of those is in memory at a time, beside a running total for each cell.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use self::totals::{LeafTotals, Tallier};
use crate::blocks::schedule::STAGE_BYTES;
use crate::blocks::{Chunking, FileCells, Need, Schedule, Stack, Supply, Tiling};
use crate::container::Container;
use crate::expression::How;
use crate::model::cells::{CellBlock, CellType};
use crate::model::chunks::ChunkSource;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::series::SeriesSpec;
use crate::model::source::RasterSpec;
use crate::model::window::Window;
use crate::raster::build::Wanted;
use crate::raster::{LEAF_CELLS, Place};
use crate::series::LANES;
use crate::support::crew::Crew;
use crate::support::locked;

mod totals;

/// The values that medians wait for, and the results that wait to be asked for, may each take this much.
const MOST_WAITING_BYTES: u64 = 4 * STAGE_BYTES;
const JOBS_PER_THREAD: usize = 8;
const TILE_AT_HAND: Tiling = Tiling::of_squares(if cfg!(test) { 16 } else { 256 });

/// One way through the steps, which serves every function that has the same periods, steps and grid.
pub(crate) struct Pass<'s> {
    /// The operands' steps in each. They follow each other.
    periods: Vec<Range<u64>>,
    wanted: Option<Arc<Wanted>>,
    threads: usize,
    monitor: Monitor,
    functions: Mutex<Vec<(Stack<'s>, How)>>,
    waiting: Mutex<VecDeque<Waiting>>,
}

/// What was worked out for one function when another was asked for.
struct Waiting {
    function: usize,
    periods: Range<u64>,
    window: Window,
    cells: Vec<f64>,
}

impl<'s> Pass<'s> {
    /// There must be a period. With no `wanted`, every cell is.
    pub fn new(periods: Vec<Range<u64>>, wanted: Option<Arc<Wanted>>, threads: usize, monitor: Monitor) -> Self {
        Self { periods, wanted, threads, monitor, functions: Mutex::default(), waiting: Mutex::default() }
    }

    /// The supply of one more function, with a step for each period.
    pub fn add(self: &Arc<Self>, operand: Stack<'s>, how: How, container: &'s Container) -> Arc<dyn Supply + 's> {
        let Stack { grid, origin, .. } = operand;
        let chunking = operand.supply.chunking();
        let Tiling { shape, lead } = chunking.map_or(TILE_AT_HAND, |chunking| chunking.tiling);
        // The periods of one of the operand's chunks are worked out together, so that it is decoded about once.
        let first = self.periods[0].start;
        let of_chunk = operand.supply.chunk_of(first);
        let depth = self.periods.partition_point(|period| period.start < first + (of_chunk.end - of_chunk.start));
        let depth = if chunking.is_some() { depth } else { LANES };
        let raster = RasterSpec::new(grid.rows as u64, grid.cols as u64, CellType::F64);
        let mut spec = SeriesSpec::new(raster, self.periods.len() as u64).with_chunks(
            depth as u64,
            shape[0] as u64,
            shape[1] as u64,
        );
        spec.stretches[0].chunk_lead = [0, lead[0] as u64, lead[1] as u64];

        let mut functions = locked(&self.functions);
        functions.push((operand, how));
        let results = Arc::new(Results { pass: self.clone(), function: functions.len() - 1, spec });
        Arc::new(FileCells::new(results, origin.into(), grid, Vec::new(), self.wanted.clone())).supply(container)
    }

    /// For each function, period by period and row by row.
    fn work_out(&self, periods: Range<u64>, window: Window) -> Result<Vec<Vec<f64>>> {
        let functions = locked(&self.functions).clone();
        let crew = Crew::new(self.threads, self.monitor.clone());
        let periods = &self.periods[periods.start as usize..periods.end as usize];
        let mut operands: Vec<&Stack> = Vec::new();
        let mut tasks = Vec::new();
        for (stack, how) in &functions {
            let known = operands.iter().position(|known| Arc::ptr_eq(&known.supply, &stack.supply));
            tasks.push((known.unwrap_or(operands.len()), *how));
            operands.extend(known.is_none().then_some(stack));
        }
        let schedule =
            Schedule::new(Chunking::together(operands.iter().map(|stack| stack.supply.chunking())), window, false)
                .with_small_slabs(window);
        // A median needs all of a period's values, so long periods go a few leaves at a time.
        let longest = periods.iter().map(|period| period.end - period.start).max().unwrap_or(1);
        let medians = tasks.iter().filter(|(_, how)| *how == How::Median).count() as u64;
        let most_leaves = (MOST_WAITING_BYTES / (medians * longest * 8 * LEAF_CELLS as u64).max(1)).max(1) as usize;

        let mut results = vec![vec![f64::NAN; periods.len() * window.cells() as usize]; functions.len()];
        for tile in schedule.windows() {
            let is_wanted = |place: &Place| {
                self.wanted.as_ref().is_none_or(|wanted| wanted.meets(place.window().intersection(tile)))
            };
            let places: Vec<Place> = Place::covering(tile, 0).filter(is_wanted).collect();
            for batch in places.chunks(most_leaves) {
                let mut leaves: Vec<_> = batch.iter().map(|&place| LeafTotals::new(place, tasks.len())).collect();
                let hull = batch.iter().fold(Window::default(), |hull, place| hull.hull(place.window()));
                let windows = [if batch.len() == places.len() { tile } else { hull.intersection(tile) }];
                let mut slab = periods[0].start..periods[0].start;
                let end = periods[periods.len() - 1].end;
                while slab.end < end {
                    slab = slab.end..schedule.slab_end(slab.end..end, &*operands[0].supply);
                    let horizon = self.periods[self.periods.len() - 1].end;
                    let need =
                        Need { steps: &Vec::from_iter(slab.clone()), horizon, windows: &windows, will_return: false };
                    let loaded =
                        operands.iter().map(|stack| stack.supply.load(&need, &crew)).collect::<Result<Vec<_>>>()?;
                    let new_worker = || {
                        let mut tallier = Tallier::new(&loaded, &tasks, periods, slab.clone());
                        move |leaves: &mut [LeafTotals]| tallier.add(leaves)
                    };
                    let mut jobs = leaves.chunks_mut(batch.len().div_ceil(crew.threads * JOBS_PER_THREAD));
                    crew.run(jobs.len(), new_worker, |()| crew.check(), |submit| jobs.try_for_each(submit))?;
                }
                leaves.iter().for_each(|leaf| leaf.copy_to(&mut results, window, tile));
            }
        }
        Ok(results)
    }
}

/// Those of one function.
struct Results<'s> {
    pass: Arc<Pass<'s>>,
    function: usize,
    spec: SeriesSpec,
}

impl ChunkSource for Results<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&self, periods: Range<u64>, window: Window) -> Result<CellBlock> {
        let mut waiting = locked(&self.pass.waiting);
        let is_it =
            |known: &Waiting| (known.function, &known.periods, known.window) == (self.function, &periods, window);
        if let Some(known) = waiting.iter().position(is_it).and_then(|index| waiting.remove(index)) {
            return Ok(CellBlock::new(known.cells));
        }
        let mut results = self.pass.work_out(periods.clone(), window)?;
        let own = std::mem::take(&mut results[self.function]);
        let others = results.into_iter().enumerate().filter(|(function, _)| *function != self.function);
        waiting.extend(others.map(|(function, cells)| Waiting { function, periods: periods.clone(), window, cells }));
        while waiting.iter().map(|known| size_of_val(&known.cells[..]) as u64).sum::<u64>() > MOST_WAITING_BYTES {
            waiting.pop_front();
        }
        Ok(CellBlock::new(own))
    }
}
