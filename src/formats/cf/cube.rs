//! A variable as bands on one grid: one for each place along its dimensions other than x and y.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use super::boxes::{self, Cuts, Strides, length};
use super::choose::Chosen;
use super::dates::Dates;
use super::grid::{CfGrid, Given};
use super::labels::Labels;
use super::missing::Meaning;
use super::slabs::{Access, Slabs};
use crate::formats::raster::RasterChoice;
use crate::model::cells::{CellBlock, Cells};
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;
use crate::model::quantity::Quantity;
use crate::model::series::MAX_STEPS;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::step_time::StepTime;

pub(crate) struct Cube {
    /// The file, or the array's name.
    pub origin: PathBuf,
    /// The variable's name, without its groups.
    pub name: String,
    /// That of every band, but for its label and its place along the axes.
    pub spec: RasterSpec,
    /// Why its time axis cannot be read, if it cannot.
    pub time_fault: Option<String>,
    /// What is taken of each dimension.
    slab: Vec<Range<u64>>,
    /// The dimensions that the bands run along, the last of them fastest, as in GDAL.
    others: Vec<usize>,
    grid: CfGrid,
    meaning: Meaning,
    labels: Labels,
    slabs: RwLock<Slabs>,
}

/// How the bands, rows or columns of a cube fall into chunks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Chunking {
    pub len: u64,
    /// How far the first chunk starts before the first band, row or column.
    pub lead: u64,
}

impl Cube {
    /// It keeps only the band that `choice` names or numbers, if any.
    pub(super) fn new(chosen: Chosen, choice: &RasterChoice, given: Given, monitor: &Monitor) -> Result<Self> {
        let Chosen { variable, mut slab } = chosen;
        let origin = variable.dataset.origin.clone();
        let Some(numbers) = variable.numbers.clone().filter(|_| slab.len() >= 2) else {
            return Err(variable.refuse("is not a grid of numbers", "give one with values along y and x"));
        };
        let grid = CfGrid::new(variable, given, monitor)?;
        let [rows, cols] = [grid.plane.y_dim, grid.plane.x_dim].map(|dim| variable.dimensions[dim].len);
        slab[grid.plane.y_dim] = 0..rows;
        slab[grid.plane.x_dim] = 0..cols;
        let others: Vec<_> =
            (0..slab.len()).filter(|&dim| dim != grid.plane.x_dim && dim != grid.plane.y_dim).collect();
        let dates = Dates::find(variable, &others, monitor);
        let time_fault = dates.as_ref().err().cloned();
        let labels = Labels::new(variable, &others, dates.unwrap_or_default());
        let named =
            labels.names().flat_map(|(dim, names)| (0..).zip(names).map(move |(index, name)| (dim, index, name)));
        let named = Vec::from_iter(named.filter(|(dim, index, _)| slab[*dim].contains(index)));
        if let Some(found) =
            choice.named_band(&origin, &Vec::from_iter(named.iter().map(|(.., name)| name.as_str())))?
        {
            let (dim, index, _) = named[found];
            slab[dim] = index..index + 1;
        }
        let bands: Vec<_> = others.iter().map(|&dim| slab[dim].clone()).collect();
        match (boxes::volume(&bands), choice.band) {
            (0, _) => {
                return Err(variable.refuse("has no steps yet", message!["choose another with ", Setting::Variable]));
            }
            (count, Some(band)) if !(1..=count).contains(&(band as u64)) => {
                let remedy = message!["give ", Setting::Band, format!(" from 1 to {count}")];
                return Err(Error::advising(&origin, format!("there is no band {band}"), remedy));
            }
            (_, Some(band)) => {
                for (&dim, index) in others.iter().zip(boxes::place_of(band as u64 - 1, &bands)) {
                    slab[dim] = index..index + 1;
                }
            }
            (count, None) if count > MAX_STEPS => {
                let cause = format!("has {count} steps, and the limit is {MAX_STEPS}");
                let remedy = match labels.further_dimension(&slab) {
                    Some(place) => {
                        let narrower = format!("{}[{place}]", variable.short_name());
                        message!["choose one level, as in ", Remedy::SetTo(Setting::Variable, narrower)]
                    }
                    None => message!["split it, or choose one with ", Setting::Band],
                };
                return Err(variable.refuse(cause, remedy));
            }
            (_, None) => {}
        }

        let meaning = Meaning::new(variable, numbers.cell_type);
        let spec = RasterSpec {
            transform: grid.transform,
            crs: grid.crs.clone(),
            nodata: meaning.nodata,
            scale: meaning.scaling.scale,
            offset: meaning.scaling.offset,
            classes: meaning.classes.clone(),
            quantity: Quantity::of(Quantity::NAMES.map(|name| variable.text(name))),
            axes: labels.axes(&slab),
            ..RasterSpec::new(rows, cols, meaning.cell_type)
        }
        .with_bend(grid.bend.clone());
        spec.check_meaning(&origin)?;
        let slabs = RwLock::new(Slabs::new(variable, numbers, slab.clone(), &grid));
        if let Some(fault) = &time_fault {
            monitor.warn(format!(
                "{} has no dates: {fault}; correct it with ncatted or `cdo settaxis`",
                variable.subject()
            ));
        }
        let name = variable.short_name().into();
        Ok(Self { origin, name, spec, time_fault, slab, others, grid, meaning, labels, slabs })
    }

    pub fn band_count(&self) -> u64 {
        boxes::product(self.others.iter().map(|&dim| length(&self.slab[dim])))
    }

    /// A band's index along each dimension.
    fn place(&self, mut band: u64) -> Vec<u64> {
        let mut place = vec![0; self.slab.len()];
        for &dim in self.others.iter().rev() {
            place[dim] = self.slab[dim].start + band % length(&self.slab[dim]);
            band /= length(&self.slab[dim]);
        }
        place
    }

    pub fn label(&self, band: u64) -> Option<String> {
        self.labels.label(&self.place(band))
    }

    /// Whether the labels say no more than the times.
    pub fn has_plain_times(&self) -> bool {
        self.labels.are_plain_times()
    }

    fn step_time(&self, band: u64) -> Option<StepTime> {
        self.labels.dates.as_ref()?.step(&self.place(band))
    }

    /// When each band is, where that can be told; `None` if the bands are not steps in time.
    pub fn step_times(&self) -> Option<Vec<Option<StepTime>>> {
        self.labels.are_dates(&self.slab).then(|| (0..self.band_count()).map(|band| self.step_time(band)).collect())
    }

    /// How far the zone of its time units is ahead of UTC.
    pub fn zone_seconds(&self) -> i64 {
        self.labels.dates.as_ref().map_or(0, |dates| dates.clock.zone_seconds())
    }

    /// Whether steps that the file stamps at the end of their bounds have been dated by their start.
    pub fn is_dated_by_start(&self) -> bool {
        self.labels.dates.as_ref().is_some_and(|dates| dates.is_dated_by_start)
    }

    /// For a variable with levels or members as well as dates: the choice that leaves one series, as `u[level=850]`.
    pub fn narrower_choice(&self) -> Option<String> {
        Some(format!("{}[{}]", self.name, self.labels.further_dimension(&self.slab)?))
    }

    fn slabs(&self) -> RwLockReadGuard<'_, Slabs> {
        self.slabs.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Threads take turns only where chunks must be kept from one read to the next.
    fn read_slab(&self, piece: &[Range<u64>; 3], access: Access) -> Result<Cells> {
        let (slab, cell_type) = (self.slab_of(piece), self.spec.cell_type);
        if let Some(cells) = self.slabs().read_directly(&slab, cell_type, access)? {
            return Ok(cells);
        }
        self.slabs.write().unwrap_or_else(PoisonError::into_inner).read_in_blocks(&slab, cell_type, access)
    }

    /// The dimension along which neighbouring bands lie.
    fn fastest(&self) -> Option<usize> {
        self.others.iter().copied().rfind(|&dim| length(&self.slab[dim]) > 1)
    }

    /// For bands, rows and columns; `None` if any box is cheap to read.
    pub fn chunking(&self) -> Option<[Chunking; 3]> {
        let slabs = self.slabs();
        let along = |dim: usize, first: u64, is_reversed: bool| {
            let end = self.slab[dim].end;
            let cuts: &Cuts = slabs.cuts(dim)?;
            let len = cuts.usual_len(end).max(1);
            let span = cuts.span(cuts.chunks_of(&(first..first + 1)).start, end);
            let taken = if is_reversed { first + 1 - span.start } else { span.end - first };
            Some(Chunking { len, lead: len.saturating_sub(taken) })
        };
        let first_row = if self.grid.is_south_up { self.spec.rows - 1 } else { 0 };
        let rows = along(self.grid.plane.y_dim, first_row, self.grid.is_south_up)?;
        let cols = along(self.grid.plane.x_dim, self.grid.first_col, false)?;
        let bands = self.fastest().and_then(|dim| along(dim, self.slab[dim].start, false));
        Some([bands.unwrap_or(Chunking { len: 1, lead: 0 }), rows, cols])
    }

    /// A box of cells: band by band, and each band row by row.
    pub fn read(&self, bands: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.read_as(Access::Sweep, [bands, rows, cols])
    }

    /// The same, for a caller that follows [`chunking`](Self::chunking) and asks for no chunk twice.
    pub fn read_once(&self, bands: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.read_as(if self.has_plain_chunks() { Access::Once } else { Access::Sweep }, [bands, rows, cols])
    }

    /// Says that a box is about to be read, which lets a distant variable fetch the chunks of several at once.
    pub fn expect(&self, bands: Range<u64>, rows: Range<u64>, cols: Range<u64>) {
        let slabs = self.slabs();
        self.pieces(&[bands, rows, cols]).iter().for_each(|piece| slabs.announce(&self.slab_of(piece)));
    }

    /// Whether `chunking` tells the whole truth: chunks of one size, and bands along one dimension.
    pub fn has_plain_chunks(&self) -> bool {
        let slabs = self.slabs();
        let long_dims = self.others.iter().filter(|&&dim| length(&self.slab[dim]) > 1).count();
        let is_even = |dim| slabs.cuts(dim).is_none_or(|cuts| matches!(cuts, Cuts::Every(_)));
        self.grid.first_col == 0 && long_dims <= 1 && (0..self.slab.len()).all(is_even)
    }

    fn read_as(&self, access: Access, whole: [Range<u64>; 3]) -> Result<CellBlock> {
        let ends = [self.band_count(), self.spec.rows, self.spec.cols];
        if whole.iter().zip(ends).any(|(range, end)| range.start > range.end || range.end > end) {
            return Err(Error::argument(format!("{}: {whole:?} is not within {ends:?}", self.origin.display())));
        }
        let cell_type = self.spec.cell_type;
        let pieces = self.pieces(&whole);
        if let [only] = &pieces[..] {
            return Ok(self.meaning.block(self.read_slab(only, access)?));
        }
        let mut cells = Cells::zeroed(cell_type, boxes::volume(&whole) as usize);
        for piece in &pieces {
            let part = self.read_slab(piece, access)?;
            let out = (boxes::bytes_mut(&mut cells), &Strides::of(&whole));
            boxes::copy(piece, cell_type.bytes(), (boxes::bytes(&part), &Strides::of(piece)), out);
        }
        Ok(self.meaning.block(cells))
    }

    /// Cuts a box where its bands or columns stop being neighbours in the variable.
    fn pieces(&self, [bands, rows, cols]: &[Range<u64>; 3]) -> Vec<[Range<u64>; 3]> {
        let seam = (self.spec.cols - self.grid.first_col).clamp(cols.start, cols.end);
        let run = self.fastest().map_or(1, |dim| length(&self.slab[dim]));
        let mut pieces = Vec::new();
        let mut start = bands.start;
        while start < bands.end {
            let end = bands.end.min((start / run + 1) * run);
            pieces.extend([cols.start..seam, seam..cols.end].map(|cols| [start..end, rows.clone(), cols]));
            start = end;
        }
        pieces.retain(|piece| boxes::volume(piece) > 0);
        pieces
    }

    fn slab_of(&self, [bands, rows, cols]: &[Range<u64>; 3]) -> Vec<Range<u64>> {
        let mut slab: Vec<_> = self.place(bands.start).into_iter().map(|index| index..index + 1).collect();
        if let Some(dim) = self.fastest() {
            slab[dim].end = slab[dim].start + length(bands);
        }
        let top = if self.grid.is_south_up { self.spec.rows - rows.end } else { rows.start };
        let left = (cols.start + self.grid.first_col) % self.spec.cols;
        slab[self.grid.plane.y_dim] = top..top + length(rows);
        slab[self.grid.plane.x_dim] = left..left + length(cols);
        slab
    }

    /// One band, from 0, as a raster of its own.
    pub fn band(self: &Arc<Self>, band: u64) -> OwnSource {
        let period = self.step_time(band).filter(|step| !step.is_instant()).map(StepTime::period);
        let spec = RasterSpec { label: self.label(band), period, axes: self.spec.axes.at(band), ..self.spec.clone() };
        Box::new(Band { cube: self.clone(), band, spec })
    }
}

struct Band {
    cube: Arc<Cube>,
    band: u64,
    spec: RasterSpec,
}

impl RasterSource for Band {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.cube.read(self.band..self.band + 1, first..first + count, 0..self.spec.cols)
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.cube.read_as(Access::Windows, [self.band..self.band + 1, rows, cols]).map(Some)
    }

    fn expect_windows(&mut self, windows: &[[Range<u64>; 2]]) {
        windows.iter().cloned().for_each(|[rows, cols]| self.cube.expect(self.band..self.band + 1, rows, cols));
    }

    fn block_shape(&self) -> [u64; 2] {
        // Without chunks, each read still has its cost: a system call for each row, or a call into Python.
        self.cube.chunking().map_or([256, 256], |[_, rows, cols]| [rows.len, cols.len])
    }
}
