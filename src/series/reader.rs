//! One thread's way into a series: its runs, times, labels, nodes and leaves.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use zerocopy::IntoBytes;
use zerocopy::little_endian::{I64, U64};

use super::layer::{RunRecord, SeriesLayer, StoredRun};
use super::leaf::RunLeaf;
use super::levels::LeafEntry;
use super::plane::SLACK_BYTES;
use super::totals::StepTotals;
use super::{Lanes, has_lane};
use crate::container::{Container, Extent, Reader};
use crate::model::cells::{Cell, CellBlock, Cells, with_cells};
use crate::model::error::{Error, Result};
use crate::model::step_time::StepTime;
use crate::model::time::Time;
use crate::model::time_axis::TimeAxis;
use crate::model::window::Window;
use crate::raster::{KeyRange, Place, Summary};
use crate::support::cpu::prefetch_all;

const ENTRY_BYTES: u64 = size_of::<LeafEntry>() as u64;

pub(crate) struct SeriesReader<'s> {
    pub layer: &'s SeriesLayer,
    pub(super) reader: Reader<'s>,
    nodes_read: u64,
    leaves_decoded: u64,
}

impl<'s> SeriesReader<'s> {
    pub fn new(container: &'s Container, layer: &'s SeriesLayer) -> Self {
        Self { layer, reader: container.reader(), nodes_read: 0, leaves_decoded: 0 }
    }

    #[cold]
    pub(super) fn damaged(&self, section: Extent, offset: u64, cause: &str) -> Error {
        self.reader.container.damaged(section.start + offset.min(section.len), cause)
    }

    fn run_record(&mut self, index: u64) -> Result<RunRecord> {
        self.reader.record(self.layer.sections.runs, index * size_of::<RunRecord>() as u64).copied()
    }

    pub fn run(&mut self, index: u64) -> Result<StoredRun> {
        let run = StoredRun::from_record(&self.run_record(index)?).filter(|run| run.steps().end <= self.layer.steps);
        run.ok_or_else(|| self.damaged_run(index, "a run is malformed"))
    }

    pub(super) fn damaged_run(&self, index: u64, cause: &str) -> Error {
        self.damaged(self.layer.sections.runs, index * size_of::<RunRecord>() as u64, cause)
    }

    /// The last run for which `has_begun` holds, or else the first.
    fn find_run(&mut self, has_begun: impl Fn(&RunRecord) -> bool) -> Result<u64> {
        let mut range = 0..self.layer.runs;
        while range.end - range.start > 1 {
            let middle = range.start.midpoint(range.end);
            range = if has_begun(&self.run_record(middle)?) { middle..range.end } else { range.start..middle };
        }
        Ok(range.start)
    }

    /// The run that has a step, and its index.
    pub fn run_of(&mut self, step: u64) -> Result<(u64, StoredRun)> {
        let index = self.find_run(|run| u64::from(run.first_step) <= step)?;
        let run = self.run(index)?;
        if run.steps().contains(&step) { Ok((index, run)) } else { Err(self.damaged_run(index, "a step has no run")) }
    }

    /// The runs that have any of `steps`, which they are checked to hold once each.
    pub fn runs_of(&mut self, steps: &Range<u64>) -> Result<Vec<StoredRun>> {
        if steps.is_empty() {
            return Ok(Vec::new());
        }
        let (mut index, mut run) = self.run_of(steps.start)?;
        let mut runs = vec![run];
        while run.steps().end < steps.end {
            index += 1;
            let next = self.run(index)?;
            if next.first_step != run.steps().end {
                return Err(self.damaged_run(index, "a run does not follow the one before"));
            }
            run = next;
            runs.push(run);
        }
        Ok(runs)
    }

    /// The step that is named `NAME.number`, if there is one.
    pub fn step_numbered(&mut self, number: u64) -> Result<Option<u64>> {
        let index = self.find_run(|run| u64::from(run.first_number) <= number)?;
        let run = self.run(index)?;
        Ok(number
            .checked_sub(run.first_number)
            .filter(|&lane| lane < run.lanes as u64)
            .map(|lane| run.first_step + lane))
    }

    /// `None` in a series with no times.
    pub fn time(&mut self, step: u64) -> Result<Option<Time>> {
        let Some(calendar) = self.layer.calendar() else { return Ok(None) };
        let section = self.layer.sections.times;
        let seconds = self.reader.record::<I64>(section, 8 * step)?.get();
        let time = Time::from_seconds(calendar, seconds);
        time.map(Some).ok_or_else(|| self.damaged(section, 8 * step, "a time is out of range"))
    }

    /// A step's time, with its period if the series stores those.
    pub fn step_time(&mut self, step: u64) -> Result<Option<StepTime>> {
        let Some(time) = self.time(step)? else { return Ok(None) };
        let Some(section) = self.layer.sections.periods else { return Ok(Some(StepTime::instant(time))) };
        let ends = self.reader.record::<[I64; 2]>(section, 16 * step)?;
        let [start, end] = ends.map(|seconds| Time::from_seconds(time.calendar(), seconds.get()));
        let stated = start.zip(end).and_then(|(start, end)| StepTime::within(time, &(start..end)));
        stated.map(Some).ok_or_else(|| self.damaged(section, 16 * step, "a period does not hold its step's time"))
    }

    /// Reads the time of every step. `None` in a series with no times.
    pub fn time_axis(&mut self) -> Result<Option<TimeAxis>> {
        let steps = (0..self.layer.steps).map_while(|step| self.step_time(step).transpose()).collect::<Result<_>>()?;
        Ok(TimeAxis::new(steps, self.layer.zone_seconds))
    }

    /// Empty where a step has none but its time.
    pub fn label(&mut self, step: u64) -> Result<String> {
        let section = self.layer.sections.labels;
        if !self.layer.has_labels() {
            return Ok(String::new());
        }
        let start = if step == 0 { 0 } else { self.reader.record::<U64>(section, 8 * (step - 1))?.get() };
        let len = self.reader.record::<U64>(section, 8 * step)?.get().wrapping_sub(start);
        let bytes = self.reader.bytes(section, start.saturating_add(8 * self.layer.steps), len as usize)?;
        String::from_utf8(bytes.to_vec()).map_err(|_| self.damaged(section, 8 * step, "a label is not UTF-8"))
    }

    pub(super) fn entry(&mut self, run: &StoredRun, index: u64) -> Result<LeafEntry> {
        self.reader.record(self.layer.sections.nodes, run.nodes_start.saturating_add(index * ENTRY_BYTES)).copied()
    }

    /// The totals of a node on the grid, of a level that has them.
    pub fn totals(&mut self, run: &StoredRun, node: Place) -> Result<Lanes<StepTotals>> {
        self.nodes_read += 1;
        let start = run.nodes_start.saturating_add(self.layer.levels.node_start(node, run.lanes));
        let mut totals = Lanes::<StepTotals>::default();
        let stored = totals[..run.lanes].as_mut_bytes();
        stored.copy_from_slice(self.reader.bytes(self.layer.sections.nodes, start, stored.len())?);
        Ok(totals)
    }

    /// The same as a raster would have them, for any place on the grid. `None` where the run keeps none.
    pub fn summaries(&mut self, run: &StoredRun, node: Place) -> Result<Option<Lanes<Summary>>> {
        if !(1..=self.layer.levels.top).contains(&node.step) {
            return Ok(None);
        }
        Ok(Some(self.totals(run, node)?.map(|totals| totals.summary(&run.keys))))
    }

    /// Keys that enclose those of a place on the grid, at the steps of these lanes; `None` if none is valid.
    pub fn extremes(&mut self, run: &StoredRun, place: Place, lanes: Range<usize>) -> Result<Option<KeyRange>> {
        let entry = match place.step {
            0 => {
                self.nodes_read += 1;
                self.entry(run, self.layer.levels.leaf_index(place))?
            }
            level if level <= self.layer.levels.top => LeafEntry::new(0, &self.totals(run, place)?[lanes]),
            _ => return Ok(run.present_keys()),
        };
        Ok(run.own_keys(entry.min.get(), entry.max.get()))
    }

    /// Where a leaf's record lies in its section.
    pub fn record_of(&mut self, run: &StoredRun, leaf: Place) -> Result<Range<u64>> {
        let index = self.layer.levels.leaf_index(leaf);
        let start = if index == 0 { 0 } else { self.entry(run, index - 1)?.end.get() };
        let end = self.entry(run, index)?.end.get();
        let record = run.leaves_start.saturating_add(start)..run.leaves_start.saturating_add(end);
        if start > end || !self.layer.sections.leaves.holds(record.end, SLACK_BYTES as u64) {
            let at = run.nodes_start + index * ENTRY_BYTES;
            return Err(self.damaged(self.layer.sections.nodes, at, "a leaf lies outside its section"));
        }
        Ok(record)
    }

    /// Decodes a leaf on the grid, in its own coding.
    pub fn leaf_as_stored(&mut self, run: &StoredRun, place: Place, out: &mut RunLeaf) -> Result<()> {
        out.clear(self.layer.levels.window(place), run.lanes, run.plain_keys());
        let record = self.record_of(run, place)?;
        if record.is_empty() {
            out.zero_offsets();
            return Ok(());
        }
        self.leaves_decoded += 1;
        let section = self.layer.sections.leaves;
        let mut bytes = self.reader.bytes(section, record.start, (record.end - record.start) as usize + SLACK_BYTES)?;
        // Neighbouring leaves' records lie far apart, so the processor cannot foresee this one.
        prefetch_all(bytes);
        if out.decode(&mut bytes).is_none() || bytes.len() != SLACK_BYTES {
            return Err(self.damaged(section, record.start, "a leaf does not decode"));
        }
        Ok(())
    }

    pub(super) fn recode(&self, run: &StoredRun, leaf: &mut RunLeaf) -> Result<()> {
        let misfit =
            || self.damaged(self.layer.sections.leaves, run.leaves_start, "a leaf does not fit its run's coding");
        leaf.recode(run.keys).ok_or_else(misfit)
    }

    /// Decodes a leaf on the grid, in its run's coding.
    pub fn leaf(&mut self, run: &StoredRun, place: Place, out: &mut RunLeaf) -> Result<()> {
        self.leaf_as_stored(run, place, out)?;
        self.recode(run, out)
    }

    /// A box of cells, bit for bit. It must lie on the grid, and `runs` must have its steps and one cell type.
    pub fn read(&mut self, runs: &[StoredRun], steps: &Range<u64>, window: Window) -> Result<CellBlock> {
        let step_cells = window.cells() as usize;
        let mut valid = vec![false; (steps.end - steps.start) as usize * step_cells];
        let cell_type = runs.first().map_or(self.layer.spec.cell_type, |run| run.packing.cell_type);
        let mut cells = Cells::zeroed(cell_type, valid.len());
        let mut leaf = RunLeaf::default();
        for run in runs.iter().filter(|_| step_cells > 0) {
            for place in Place::covering(window, 0) {
                self.leaf_as_stored(run, place, &mut leaf)?;
                for lane in run.lanes_of(steps) {
                    let start = (run.first_step + lane as u64 - steps.start) as usize * step_cells;
                    with_cells!(&mut cells, cells => {
                        copy_lane(&leaf, lane, run.fill, window, &mut cells[start..], &mut valid[start..]);
                    });
                }
            }
        }
        Ok(CellBlock::new(cells).with_valid(valid))
    }
}

/// Copies one step of a leaf to its place among the cells of `window`.
fn copy_lane<T: Cell>(leaf: &RunLeaf, lane: usize, fill: u64, window: Window, cells: &mut [T], valid: &mut [bool]) {
    let shared = leaf.window.intersection(window);
    for row in shared.top..shared.bottom {
        for col in shared.left..shared.right {
            let cell = RunLeaf::cell_at(leaf.window, row, col);
            let key = leaf.key(cell, lane);
            let exception = leaf.exceptions.iter().find(|(_, masks)| has_lane(masks[cell], lane));
            let raw = exception.map(|&(raw, _)| raw).or(key.map(|key| leaf.keys.raw(key)));
            let target = RunLeaf::cell_at(window, row, col);
            cells[target] = T::from_raw(raw.unwrap_or(fill));
            valid[target] = key.is_some();
        }
    }
}

impl Drop for SeriesReader<'_> {
    fn drop(&mut self) {
        let work = &self.reader.container.work;
        work.raster_nodes.fetch_add(self.nodes_read, Relaxed);
        work.leaves_decoded.fetch_add(self.leaves_decoded, Relaxed);
    }
}
