//! Some of a stack's steps as a stack of their own, such as the times of one level.
//!
//! The stacks of all the levels share one supply, so a file's chunk that holds several levels is decoded once.

use std::ops::Range;
use std::sync::Arc;

use super::{Blocks, Chunking, Need, Nodes, Plane, Run, RunReader, Stack, Supply};
use crate::model::axes::Strided;
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::raster::{KeyRange, Place, Summary};
use crate::series::{Lanes, RunLeaf};
use crate::support::crew::Crew;

impl<'s> Stack<'s> {
    pub fn picked(&self, steps: Strided) -> Self {
        self.map_grids(|own| {
            let supply = Arc::new(Picked { supply: own.supply.clone(), all_steps: own.steps, steps });
            Self { steps: steps.len, supply, ..own.clone() }
        })
    }
}

struct Picked<'s> {
    supply: Arc<dyn Supply + 's>,
    all_steps: u64,
    steps: Strided,
}

impl Picked<'_> {
    /// Its own steps among some of the supply's.
    fn within(&self, steps: Range<u64>) -> Range<u64> {
        self.steps.before(steps.start)..self.steps.before(steps.end)
    }
}

impl Supply for Picked<'_> {
    fn chunking(&self) -> Option<Chunking> {
        // The other steps of a chunk are loaded with its own.
        let chunk = self.supply.chunk_of(self.steps.first);
        let loaded = (chunk.end - chunk.start).min(self.steps.stride) as f64;
        self.supply.chunking().map(|chunking| Chunking { cell_bytes: chunking.cell_bytes * loaded, ..chunking })
    }

    fn chunk_of(&self, step: u64) -> Range<u64> {
        self.within(self.supply.chunk_of(self.steps.step(step)))
    }

    fn load<'a>(&'a self, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let steps = Vec::from_iter(need.steps.iter().map(|&step| self.steps.step(step)));
        let horizon = self.steps.step(need.horizon.min(self.steps.len)).min(self.all_steps);
        let blocks = self.supply.load(&Need { steps: &steps, horizon, ..*need }, crew)?;
        let (mut runs, mut sources) = (Vec::new(), Vec::new());
        for &source in blocks.runs() {
            let own = self.within(source.steps());
            if !own.is_empty() {
                runs.push(Run { index: runs.len(), first_step: own.start, lanes: own.count(), ..source });
                sources.push(source);
            }
        }
        Ok(Box::new(PickedBlocks { blocks, steps: self.steps, runs, sources }))
    }

    fn knows_extremes(&self) -> bool {
        self.supply.knows_extremes()
    }

    /// They are those of the steps between its own too.
    fn extremes(&self, steps: Range<u64>) -> Result<Option<[Value; 2]>> {
        if steps.is_empty() {
            return Ok(None);
        }
        self.supply.extremes(self.steps.step(steps.start)..self.steps.step(steps.end - 1) + 1)
    }
}

struct PickedBlocks<'a> {
    blocks: Box<dyn Blocks + 'a>,
    steps: Strided,
    runs: Vec<Run>,
    /// For each run, the one that has its steps.
    sources: Vec<Run>,
}

impl PickedBlocks<'_> {
    /// The lane of a run's source that has one of its own lanes.
    fn source_lane(&self, run: &Run, lane: usize) -> usize {
        (self.steps.step(run.first_step + lane as u64) - self.sources[run.index].first_step) as usize
    }
}

impl Blocks for PickedBlocks<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        Box::new(PickedReader { reader: self.blocks.reader(), picked: self })
    }

    fn plane(&self, step: u64, nodes: Nodes) -> Result<Plane<'_>> {
        self.blocks.plane(self.steps.step(step), nodes)
    }
}

struct PickedReader<'a> {
    reader: Box<dyn RunReader + 'a>,
    picked: &'a PickedBlocks<'a>,
}

impl RunReader for PickedReader<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        let source = &self.picked.sources[run.index];
        self.reader.read(source, place, out)?;
        if run.lanes < source.lanes {
            out.pick_lanes(self.picked.source_lane(run, 0), self.picked.steps.stride as usize, run.lanes);
        }
        Ok(())
    }

    fn extremes(&mut self, run: &Run, place: Place) -> Result<Option<KeyRange>> {
        self.reader.extremes(&self.picked.sources[run.index], place)
    }

    fn totals(&mut self, run: &Run, place: Place) -> Result<Option<Lanes<Summary>>> {
        let Some(all) = self.reader.totals(&self.picked.sources[run.index], place)? else { return Ok(None) };
        let own = |lane| if lane < run.lanes { all[self.picked.source_lane(run, lane)] } else { Summary::default() };
        Ok(Some(std::array::from_fn(own)))
    }
}
