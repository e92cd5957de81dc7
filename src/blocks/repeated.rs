//! One raster that stands at every step, as values do when only their weights or conditions change with time.

use std::ops::Range;
use std::sync::Arc;

use super::{Blocks, Chunking, Need, Nodes, Plane, Run, RunReader, Stack, Supply};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::raster::{KeyRange, Place};
use crate::series::{LANES, RunLeaf};
use crate::support::crew::Crew;

impl<'s> Stack<'s> {
    /// One of its steps, so many times over.
    pub fn repeated(&self, step: u64, steps: u64) -> Self {
        self.map_grids(|own| Self {
            steps,
            supply: Arc::new(Repeated { supply: own.supply.clone(), step, steps }),
            ..own.clone()
        })
    }
}

struct Repeated<'s> {
    supply: Arc<dyn Supply + 's>,
    step: u64,
    steps: u64,
}

impl Supply for Repeated<'_> {
    fn chunking(&self) -> Option<Chunking> {
        // More steps take no more room.
        self.supply.chunking().map(|chunking| Chunking { cell_bytes: 0.0, ..chunking })
    }

    fn load<'a>(&'a self, need: &Need, crew: &Crew) -> Result<Box<dyn Blocks + 'a>> {
        let will_return = need.will_return || need.steps.last().is_some_and(|last| last + 1 < self.steps);
        let own = Need { steps: &[self.step], horizon: self.step + 1, windows: need.windows, will_return };
        let blocks = self.supply.load(&own, crew)?;
        let source = *blocks.run_of(self.step);
        let stretches = need.steps.chunk_by(|step, next| step + 1 == *next).flat_map(|steps| steps.chunks(LANES));
        let run = |(index, steps): (usize, &[u64])| Run { index, first_step: steps[0], lanes: steps.len(), ..source };
        let runs = stretches.enumerate().map(run).collect();
        Ok(Box::new(RepeatedBlocks { blocks, step: self.step, source, runs }))
    }

    fn knows_extremes(&self) -> bool {
        self.supply.knows_extremes()
    }

    fn extremes(&self, _: Range<u64>) -> Result<Option<[Value; 2]>> {
        self.supply.extremes(self.step..self.step + 1)
    }
}

struct RepeatedBlocks<'a> {
    blocks: Box<dyn Blocks + 'a>,
    step: u64,
    /// The run that has that step.
    source: Run,
    runs: Vec<Run>,
}

impl Blocks for RepeatedBlocks<'_> {
    fn runs(&self) -> &[Run] {
        &self.runs
    }

    fn reader(&self) -> Box<dyn RunReader + '_> {
        let lane = (self.step - self.source.first_step) as usize;
        Box::new(RepeatedReader { reader: self.blocks.reader(), source: self.source, lane })
    }

    fn plane(&self, _: u64, nodes: Nodes) -> Result<Plane<'_>> {
        self.blocks.plane(self.step, nodes)
    }
}

struct RepeatedReader<'a> {
    reader: Box<dyn RunReader + 'a>,
    source: Run,
    lane: usize,
}

impl RunReader for RepeatedReader<'_> {
    fn read(&mut self, run: &Run, place: Place, out: &mut RunLeaf) -> Result<()> {
        self.reader.read(&self.source, place, out)?;
        out.repeat_lane(self.lane, run.lanes);
        Ok(())
    }

    fn extremes(&mut self, _: &Run, place: Place) -> Result<Option<KeyRange>> {
        self.reader.extremes(&self.source, place)
    }
}
