//! A computed stack as the builders read it.

use std::ops::Range;

use crate::blocks::{Blocks, Need, Nodes, Stack};
use crate::model::cells::CellBlock;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::series::{SeriesSource, SeriesSpec};
use crate::model::source::{RasterSource, RasterSpec};
use crate::model::window::Window;
use crate::raster::{LEAF_SIDE, Place};
use crate::series::{LANES, RunLeaf};
use crate::support::crew::Crew;

/// Some steps of a stack whose values are `f64`.
pub(crate) struct StackSource<'s> {
    stack: Stack<'s>,
    first_step: u64,
    spec: SeriesSpec,
    threads: usize,
    monitor: Monitor,
}

impl<'s> StackSource<'s> {
    /// `spec` describes the steps from `first_step` on.
    pub fn new(stack: Stack<'s>, first_step: u64, mut spec: SeriesSpec, threads: usize, monitor: Monitor) -> Self {
        if let Some(chunking) = stack.supply.chunking() {
            let chunk = stack.supply.chunk_of(first_step);
            let [rows, cols] = chunking.tiling.shape.map(|side| side as u64);
            spec = spec.with_chunks(chunk.end - chunk.start, rows, cols);
        } else {
            spec = spec.with_chunks(LANES as u64, LEAF_SIDE as u64, LEAF_SIDE as u64);
        }
        Self { stack, first_step, spec, threads, monitor }
    }

    fn read_box(&self, steps: Range<u64>, window: Window) -> Result<CellBlock> {
        let crew = Crew::new(self.threads, self.monitor.clone());
        let steps = self.first_step + steps.start..self.first_step + steps.end;
        let horizon = self.first_step + self.spec.steps();
        let need = Need { steps: &Vec::from_iter(steps.clone()), horizon, windows: &[window], will_return: false };
        let blocks = self.stack.supply.load(&need, &crew)?;
        let side = LEAF_SIDE as i64;
        let band = |top: i64| Window { top, bottom: top + side, ..window }.intersection(window);
        let mut bands = (window.top / side * side..window.bottom).step_by(LEAF_SIDE).map(band);
        let mut cells = vec![f64::NAN; need.steps.len() * window.cells() as usize];
        let read = |band: Window| Ok((band, read_band(&*blocks, &steps, band)?));
        let keep = |(band, own): (Window, Vec<f64>)| {
            for (all, own) in cells.chunks_mut(window.cells() as usize).zip(own.chunks(band.cells() as usize)) {
                all[RunLeaf::cell_at(window, band.top, band.left)..][..own.len()].copy_from_slice(own);
            }
            crew.check()
        };
        crew.run(window.height() as usize / LEAF_SIDE + 1, || read, keep, |submit| bands.try_for_each(submit))?;
        Ok(CellBlock::new(cells))
    }
}

/// Step by step and row by row.
fn read_band(blocks: &dyn Blocks, steps: &Range<u64>, band: Window) -> Result<Vec<f64>> {
    let mut cells = vec![f64::NAN; (steps.end - steps.start) as usize * band.cells() as usize];
    let places = |place: Place| {
        let shared = place.window().intersection(band);
        shared.rows().flat_map(move |row| (shared.left..shared.right).map(move |col| (row, col)))
    };
    let mut reader = blocks.reader();
    let mut leaf = Box::<RunLeaf>::default();
    for run in blocks.runs() {
        let plane = (run.lanes == 1).then(|| blocks.plane(run.first_step, Nodes::Bounds)).transpose()?;
        let mut cursor = plane.as_ref().map(|plane| plane.tree().cursor());
        let mut set = |lane: usize, (row, col): (i64, i64), key: Option<i64>| {
            let start = (run.first_step + lane as u64 - steps.start) * band.cells();
            cells[start as usize + RunLeaf::cell_at(band, row, col)] =
                key.map_or(f64::NAN, |key| run.keys.value(key).to_f64());
        };
        for place in Place::covering(band, 0) {
            if let Some(cursor) = &mut cursor {
                let leaf = cursor.leaf(place)?;
                for (row, col) in places(place) {
                    let cell = RunLeaf::cell_at(place.window(), row, col);
                    set(0, (row, col), leaf.valid.has(cell).then(|| leaf.key(cell)));
                }
                continue;
            }
            reader.read(run, place, &mut leaf)?;
            for lane in run.lanes_of(steps) {
                places(place).for_each(|(row, col)| {
                    set(lane, (row, col), leaf.key(RunLeaf::cell_at(leaf.window, row, col), lane))
                });
            }
        }
    }
    Ok(cells)
}

impl SeriesSource for StackSource<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.read_box(steps, Window::of_ranges(rows, cols))
    }
}

impl RasterSource for StackSource<'_> {
    fn spec(&self) -> &RasterSpec {
        &self.spec.raster
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.read_box(0..1, Window::of_ranges(first..first + count, 0..self.spec.raster.cols))
    }
}
