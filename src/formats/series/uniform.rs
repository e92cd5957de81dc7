//! A series with one packing and one value for missing cells, as a NetCDF variable or a GeoTIFF must have.

use std::ops::Range;
use std::path::Path;

use super::part::is_same;
use super::source::{UNPACKED, repacked};
use crate::formats::cf::boxes::length;
use crate::formats::cf::default_fill;
use crate::model::cells::{Cell, CellBlock, CellType, Cells, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::series::{Packing, SeriesSource};
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::Time;
use crate::model::window::Window;

/// A box starts at a multiple of this many rows and columns, and has at most so many rows.
pub(crate) const BOX_SIDE: u64 = 256;
const BOX_COLS: u64 = 4 * BOX_SIDE;
/// A store keeps this many steps together.
const BOX_STEPS: u64 = 16;

/// Is given the steps, counted from the first that is taken, the window and the cells of each box.
type Sink<'a> = &'a mut dyn FnMut(Range<u64>, Window, Cells) -> Result<()>;

pub(crate) struct Uniform<'a> {
    source: &'a mut dyn SeriesSource,
    steps: Range<u64>,
    /// With the packing of every step. It has a nodata if any cell is missing.
    pub spec: RasterSpec,
    /// With their periods. None for steps without dates.
    pub times: Vec<StepTime>,
    /// How far the series' days are ahead of UTC.
    pub zone_seconds: i64,
    monitor: &'a Monitor,
}

impl<'a> Uniform<'a> {
    /// Steps that differ in packing become their values, as `f64`. Integers without a nodata are read once more, to
    /// find one that they do not use.
    pub fn new(source: &'a mut dyn SeriesSource, steps: Range<u64>, path: &Path, monitor: &'a Monitor) -> Result<Self> {
        let all = source.spec();
        let times =
            all.time_axis().map_or(Vec::new(), |axis| axis.steps()[steps.start as usize..steps.end as usize].into());
        let mut uniform =
            Self { spec: all.raster.clone(), times, zone_seconds: all.zone_seconds, source, steps, monitor };
        let packings: Vec<_> = uniform.stretches().into_iter().map(|(_, packing)| packing).collect();
        let without_nodata = |packing: Packing| Packing { nodata: None, ..packing };
        let mut packing = packings[0];
        if packings.iter().any(|&own| !is_same(own, packing)) {
            let is_alike = packings.iter().all(|&own| without_nodata(own) == without_nodata(packing));
            packing = if is_alike { without_nodata(packing) } else { UNPACKED };
        }
        if packing.nodata.is_none() && !packing.cell_type.is_float() {
            packing = uniform.with_free_nodata(packing, path)?;
        }
        let not_a_number = match packing.cell_type {
            CellType::F32 => Some(f32::NAN.into()),
            CellType::F64 => Some(f64::NAN.into()),
            _ => None,
        };
        let Packing { cell_type, nodata, scale, offset } = packing;
        uniform.spec = RasterSpec { cell_type, nodata: nodata.or(not_a_number), scale, offset, ..uniform.spec };
        Ok(uniform)
    }

    fn with_free_nodata(&mut self, packing: Packing, path: &Path) -> Result<Packing> {
        let cell_type = packing.cell_type;
        let sign_bit = 1u64 << (8 * cell_type.bytes() - 1);
        let is_signed = cell_type.cell_of(sign_bit).to_f64() < 0.0;
        let unlikely = if is_signed { [sign_bit, sign_bit - 1, sign_bit + 3] } else { [u64::MAX, 0, sign_bit + 3] };
        let mut free: Vec<Value> =
            default_fill(cell_type).into_iter().chain(unlikely.map(|raw| cell_type.cell_of(raw))).collect();
        let mut has_gaps = false;
        self.each_block(packing, "looking for missing cells", &mut |_, _, block| {
            has_gaps |= block.valid.as_ref().is_some_and(|valid| valid.contains(&false));
            let is_valid = |at: usize| block.valid.as_ref().is_none_or(|valid| valid[at]);
            with_cells!(&block.cells, cells => free.retain(|&value| {
                !cells.iter().enumerate().any(|(at, &cell)| Value::from(cell) == value && is_valid(at))
            }));
            Ok(())
        })?;
        // NetCDF's readers take the default fill value for missing, unless another is named.
        let uses_default = default_fill(cell_type).is_some_and(|fill| !free.contains(&fill));
        match free.first() {
            _ if !has_gaps && !uses_default => Ok(packing),
            Some(&nodata) => Ok(Packing { nodata: Some(nodata), ..packing }),
            None if cell_type.bytes() < 8 => Ok(UNPACKED),
            None => {
                Err(Error::input(path, "the cells leave no value to mark missing ones with", "export single steps"))
            }
        }
    }

    pub fn len(&self) -> u64 {
        length(&self.steps)
    }

    pub fn move_times(&mut self, seconds: i64) {
        self.times.iter_mut().for_each(|step| *step = step.moved(seconds));
    }

    /// Each step's date, or else its label; and its period, if it has one.
    pub fn descriptions(&self) -> Vec<(String, Option<Range<Time>>)> {
        let labels = &self.source.spec().labels;
        let describe = |(index, step): (usize, u64)| match self.times.get(index) {
            Some(step) => (step.time.label(), (!step.is_instant()).then(|| step.period())),
            None => (labels.get(step as usize).cloned().unwrap_or_default(), None),
        };
        self.steps.clone().enumerate().map(describe).collect()
    }

    /// The steps that are taken of each stretch, with their packing.
    fn stretches(&self) -> Vec<(Range<u64>, Packing)> {
        let mut taken = Vec::new();
        let mut start = 0;
        for stretch in &self.source.spec().stretches {
            taken.push((start.max(self.steps.start)..self.steps.end.min(start + stretch.steps), stretch.packing));
            start += stretch.steps;
        }
        taken.retain(|(steps, _)| !steps.is_empty());
        taken
    }

    fn each_block(
        &mut self,
        packing: Packing,
        task: &str,
        sink: &mut dyn FnMut(Range<u64>, Window, CellBlock) -> Result<()>,
    ) -> Result<()> {
        let RasterSpec { rows, cols, .. } = self.spec;
        let first = self.steps.start;
        for (all, own) in self.stretches() {
            for start in all.clone().step_by(BOX_STEPS as usize) {
                let steps = start..all.end.min(start + BOX_STEPS);
                for top in (0..rows).step_by(BOX_SIDE as usize) {
                    for left in (0..cols).step_by(BOX_COLS as usize) {
                        self.monitor.progress(task, start - first, Some(self.len()))?;
                        let window = Window::of_ranges(top..rows.min(top + BOX_SIDE), left..cols.min(left + BOX_COLS));
                        let [rows, cols] = window.ranges();
                        let block = repacked(self.source.read(steps.clone(), rows, cols)?, own, packing);
                        sink(steps.start - first..steps.end - first, window, block)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Hands over all the cells, a box at a time, with the nodata in those that are missing.
    pub fn each_box(&mut self, sink: Sink) -> Result<()> {
        let packing = Packing::of(&self.spec);
        self.each_block(packing, "writing steps", &mut |steps, window, CellBlock { mut cells, valid }| {
            with_cells!(&mut cells, cells => {
                if let Some((valid, nodata)) = valid.as_ref().zip(packing.nodata.and_then(Cell::from_value)) {
                    cells.iter_mut().zip(valid).filter(|(_, valid)| !**valid).for_each(|(cell, _)| *cell = nodata);
                }
            });
            sink(steps, window, cells)
        })
    }
}
