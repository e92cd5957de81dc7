//! Checks a series against itself: its index and totals are made again from its leaves.

use super::layer::StoredRun;
use super::leaf::{Numbers, RunLeaf};
use super::levels::{LeafEntry, Pyramid, add_steps};
use super::plane::SLACK_BYTES;
use super::reader::SeriesReader;
use super::totals::StepTotals;
use super::{LANES, Lanes};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::raster::{Coding, LEAF_CELLS, Place};
use crate::support::spool::Scratch;

impl SeriesReader<'_> {
    pub fn verify(&mut self, monitor: &Monitor) -> Result<()> {
        let layer = self.layer;
        let mut next_step = 0;
        let mut next_number = layer.numbers[0];
        let mut leaves_end = 0;
        let mut nodes_end = 0;
        for index in 0..layer.runs {
            monitor.progress("verifying a series", next_step, Some(layer.steps))?;
            let run = self.run(index)?;
            let follows = (run.first_step, run.leaves_start, run.nodes_start) == (next_step, leaves_end, nodes_end)
                && if index == 0 { run.first_number == next_number } else { run.first_number >= next_number };
            if !follows || ![run.value_type(), CellType::F64].contains(&layer.value_type) {
                return Err(self.damaged_run(index, "a run does not follow the one before"));
            }
            let whole = self.verify_tree(&run, monitor)?;
            if (whole.min.get(), whole.max.get()) != (run.extremes.low, run.extremes.high) {
                return Err(self.damaged_run(index, "a run's extremes are not those of its leaves"));
            }
            next_step = run.steps().end;
            next_number = run.first_number + run.lanes as u64;
            leaves_end += whole.end.get();
            nodes_end += layer.levels.bytes(run.lanes);
        }
        let found = [next_step, next_number - 1, leaves_end + SLACK_BYTES as u64, nodes_end];
        if found != [layer.steps, layer.numbers[1], layer.sections.leaves.len, layer.sections.nodes.len] {
            return Err(self.damaged_run(0, "the runs do not add up to the series"));
        }
        self.verify_steps()
    }

    fn verify_steps(&mut self) -> Result<()> {
        let layer = self.layer;
        let mut latest = None;
        let mut has_clock = false;
        for step in 0..layer.steps {
            self.label(step)?;
            let time = self.step_time(step)?.map(|step| step.time);
            if time.is_some() && time <= latest {
                return Err(self.damaged(layer.sections.times, 8 * step, "the times do not rise"));
            }
            has_clock |= time.is_some_and(|time| time.second_of_day() != 0);
            latest = time;
        }
        if self.time(0)?.zip(latest).map(<[_; 2]>::from) != layer.times || (has_clock && !layer.has_clock) {
            return Err(self.damaged(layer.sections.times, 0, "the times are not those that the directory gives"));
        }
        Ok(())
    }

    /// Gives the extremes and the end of all the run's leaves.
    fn verify_tree(&mut self, run: &StoredRun, monitor: &Monitor) -> Result<LeafEntry> {
        let layer = self.layer;
        let is_integer = !run.packing.cell_type.is_float();
        let mut pyramid = Pyramid::new(layer.levels, run.lanes, is_integer, &Scratch::new(&std::env::temp_dir()));
        let mut leaf = RunLeaf::default();
        let mut numbers: Numbers = [[0.0; LANES]; LEAF_CELLS];
        for node in Place::covering(layer.grid.window(), 1) {
            monitor.check()?;
            let mut node_totals = Lanes::<StepTotals>::default();
            for place in layer.levels.leaves_of(node) {
                let record = self.record_of(run, place)?;
                self.leaf_as_stored(run, place, &mut leaf)?;
                let totals = leaf.totals(&mut numbers);
                self.recode(run, &mut leaf)?;
                if !are_cells(&leaf, run) {
                    return Err(self.damaged(layer.sections.leaves, record.start, "a leaf has a key that is no cell"));
                }
                pyramid.push_leaf(LeafEntry::new(record.end - record.start, &totals))?;
                add_steps(&mut node_totals, &totals, is_integer);
            }
            pyramid.push_node(node, &node_totals)?;
        }
        let mut offset = run.nodes_start;
        pyramid.replay(|made| {
            let stored = self.reader.bytes(layer.sections.nodes, offset, made.len())?;
            if let Some(at) = stored.iter().zip(made).position(|(stored, made)| stored != made) {
                return Err(self.damaged(layer.sections.nodes, offset + at as u64, "a node disagrees with its leaves"));
            }
            offset += made.len() as u64;
            Ok(())
        })?;
        Ok(pyramid.whole)
    }
}

/// Whether the keys rise with the offsets, and each is that of some cell of the run's type.
fn are_cells(leaf: &RunLeaf, run: &StoredRun) -> bool {
    let mut ends = [i64::MAX, i64::MIN];
    for lane in 0..leaf.lanes {
        for key in (0..leaf.cells()).filter_map(|cell| leaf.key(cell, lane)) {
            if key < leaf.origins[lane] {
                return false;
            }
            ends = [ends[0].min(key), ends[1].max(key)];
        }
    }
    let is_cell = |key: i64| {
        let cell: Value = run.packing.cell_type.cell_of(run.keys.raw(key));
        let mut back = [0];
        let fits = run.keys.keys(&[cell.to_raw()], &mut back);
        let is_same = back[0] == key && (run.keys.coding != Coding::Integer || cell == run.keys.stored(key));
        fits && is_same && !cell.to_f64().is_nan()
    };
    ends[0] > ends[1] || ends.into_iter().all(is_cell)
}
