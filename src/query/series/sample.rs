//! A series' values at points, at every step or each at its own. A run's leaf is decoded once for all its points.

use std::ops::Range;

use super::SeriesSide;
use super::leaves::Leaves;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::query::sample::Stencil;
use crate::query::zonal::crew::Crew;
use crate::raster::{LEAF_SHIFT, Place};
use crate::series::{LANES, Run, RunLeaf};
use crate::support::pipeline;

const VISITS_PER_JOB: usize = 4096;

/// A point, by its index, at some steps of one run.
#[derive(Clone)]
struct Visit {
    run: usize,
    point: usize,
    lanes: Range<usize>,
}

pub(crate) struct SeriesSampler<'q> {
    pub series: &'q SeriesSide<'q>,
    /// Cells outside them are as nodata.
    pub bounds: [Option<Value>; 2],
    pub crew: &'q Crew,
}

/// Is given a point's index, a step, and the value there. It is not told where there is none.
type Keep<'a> = &'a mut dyn FnMut(usize, u64, Value);

impl SeriesSampler<'_> {
    pub fn at_every_step(&self, stencils: &[Stencil], keep: Keep) -> Result<()> {
        let points = in_leaf_order(stencils);
        let runs = self.series.runs.iter().enumerate();
        let visits = runs.flat_map(|(run, of)| {
            points.iter().map(move |&point| Visit { run, point, lanes: of.lanes_of(&self.series.steps) })
        });
        self.visit(stencils, visits, keep)
    }

    /// `steps` has each point's, if it has one.
    pub fn at_own_steps(&self, stencils: &[Stencil], steps: &[Option<u64>], keep: Keep) -> Result<()> {
        let runs = &self.series.runs;
        let visit = |point: usize| {
            let step = steps[point]?;
            let run = runs.partition_point(|run| run.steps().end <= step);
            Some(Visit { run, point, lanes: runs.get(run)?.lanes_of(&(step..step + 1)) })
        };
        let mut visits: Vec<_> = in_leaf_order(stencils).into_iter().filter_map(visit).collect();
        visits.sort_by_key(|visit| visit.run);
        self.visit(stencils, visits.into_iter(), keep)
    }

    fn visit(&self, stencils: &[Stencil], mut visits: impl Iterator<Item = Visit>, keep: Keep) -> Result<()> {
        let new_worker = || {
            let mut leaves = Leaves::new(self.series);
            move |visits: Vec<Visit>| {
                let mut found = Vec::new();
                for of_run in visits.chunk_by(|a, b| a.run == b.run) {
                    self.look_up(&self.series.runs[of_run[0].run], of_run, stencils, &mut leaves, &mut found)?;
                }
                Ok(found)
            }
        };
        let consume = |found: Vec<(usize, u64, Value)>| {
            found.into_iter().for_each(|(point, step, value)| keep(point, step, value));
            self.crew.check()
        };
        pipeline::run(self.crew.threads, new_worker, consume, |submit| {
            loop {
                match Vec::from_iter(visits.by_ref().take(VISITS_PER_JOB)) {
                    job if job.is_empty() => return Ok(()),
                    job => submit(job)?,
                }
            }
        })
    }

    fn look_up(
        &self,
        run: &Run,
        visits: &[Visit],
        stencils: &[Stencil],
        leaves: &mut Leaves,
        found: &mut Vec<(usize, u64, Value)>,
    ) -> Result<()> {
        let [min, max] = self.bounds;
        let Some(range) = run.present_keys().and_then(|present| run.keys.range(present, min, max)) else {
            return Ok(());
        };
        let mut values = [[None; Stencil::MOST_CELLS]; LANES];
        for visit in visits {
            let stencil = &stencils[visit.point];
            for (corner, &(row, col)) in stencil.cells().iter().enumerate() {
                let leaf = leaves.get(run, Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT))?;
                let cell = RunLeaf::cell_at(leaf.window, row, col);
                for lane in visit.lanes.clone() {
                    let key = leaf.key(cell, lane).filter(|&key| range.holds(key, key));
                    values[lane][corner] = key.map(|key| run.keys.value(key));
                }
            }
            for lane in visit.lanes.clone() {
                found.extend(
                    stencil.blend(&values[lane]).map(|value| (visit.point, run.first_step + lane as u64, value)),
                );
            }
        }
        Ok(())
    }
}

/// The indexes of the stencils that have cells.
fn in_leaf_order(stencils: &[Stencil]) -> Vec<usize> {
    let mut points: Vec<usize> = (0..stencils.len()).filter(|&point| !stencils[point].cells().is_empty()).collect();
    points.sort_by_cached_key(|&point| {
        let (row, col) = stencils[point].cells()[0];
        let leaf = Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT);
        (leaf.parent().tag(), leaf.index_in_parent())
    });
    points
}
