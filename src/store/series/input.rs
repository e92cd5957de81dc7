//! What goes into a series: a source of steps, an array, or the bands of a file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::container::{ContainerWriter, LayerKind};
use crate::model::axes::Axes;
use crate::model::cells::{CellBlock, Cells, with_cells};
use crate::model::chunks::{BandChunks, ChunkSource, InTurn, RasterChunks};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::series::{SeriesSource, SeriesSpec, Stretch};
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, TimeSelection};
use crate::model::time_axis::TimeAxis;
use crate::model::window::Window;
use crate::raster::Layout;
use crate::raster::build::Encoding;
use crate::series::build::{NewSteps, SeriesWriter, Wanted, check_spec};
use crate::store::RasterInput;
use crate::store::inputs::OpenRaster;

/// Where the cells of a new layer come from.
pub(crate) enum OpenCells<'a> {
    Raster(Box<dyn RasterSource + 'a>),
    Series(OpenSeries<'a>),
}

pub(crate) struct OpenSeries<'a> {
    pub source: Box<dyn SeriesSource + 'a>,
    /// Those that are to be stored. They keep the numbers that they have among all the source's.
    pub steps: Range<u64>,
}

impl<'a> OpenCells<'a> {
    pub fn series(source: Box<dyn SeriesSource + 'a>) -> Self {
        Self::Series(OpenSeries { steps: 0..source.spec().steps(), source })
    }

    /// A raster that both a builder and a question can read.
    pub fn shared(source: OwnSource) -> (Self, Arc<dyn ChunkSource>) {
        let chunks = Arc::new(RasterChunks::new(source));
        (Self::Raster(Box::new(chunks.clone())), chunks)
    }

    pub fn of_chunks(chunks: Arc<dyn ChunkSource>, is_series: bool) -> Self {
        if is_series { Self::series(Box::new(InTurn(chunks))) } else { Self::Raster(Box::new(InTurn(chunks))) }
    }

    /// Keeps the steps of a series that a question is about, after its time shift. Gives the axis of all the steps.
    pub fn keep_steps(&mut self, selection: TimeSelection, time_shift: i64) -> Option<TimeAxis> {
        let Self::Series(series) = self else { return None };
        let axis = series.source.spec().time_axis()?;
        series.steps = axis.clone().shifted(time_shift).select(selection);
        Some(axis)
    }

    pub fn kind(&self) -> LayerKind {
        if let Self::Series(_) = self { LayerKind::SERIES } else { LayerKind::RASTER }
    }

    pub fn spec(&self) -> &RasterSpec {
        match self {
            Self::Raster(source) => source.spec(),
            Self::Series(series) => &series.source.spec().raster,
        }
    }
}

/// All that writing a series takes but its source.
pub(crate) struct SeriesBuild<'a> {
    pub name: &'a str,
    pub origin: &'a Path,
    pub spec: &'a RasterSpec,
    pub encoding: &'a Encoding,
    pub wanted: Option<Wanted<'a>>,
    pub threads: usize,
    pub monitor: &'a Monitor,
}

impl SeriesBuild<'_> {
    pub fn write(&self, series: &mut OpenSeries, writer: &mut ContainerWriter) -> Result<()> {
        let Self { name, origin, spec, encoding, mut wanted, threads, monitor } = *self;
        let mut steps = series.steps.clone();
        // A question about none of the steps needs their times, to say so, and none of their cells.
        if steps.is_empty() {
            steps = 0..series.source.spec().steps();
            wanted = Some(&|_| false);
        }
        let new = NewSteps { origin, first_number: steps.start + 1, steps, encoding, wanted, threads, monitor };
        let mut layer = SeriesWriter::new(name, spec, writer)?;
        layer.encode(&mut *series.source, &new)?;
        layer.finish()
    }
}

impl OpenRaster<'_> {
    /// What its steps, or it as one of several bands, are named after, and the last number that it takes.
    pub(crate) fn last_band(&self) -> Option<(&str, u64)> {
        match &self.source {
            OpenCells::Series(series) => Some((&self.name, series.steps.end)),
            OpenCells::Raster(_) => self.band.as_ref().map(|(stem, number)| (&**stem, *number as u64)),
        }
    }

    /// A spec that a program took from another layer may have that layer's axes.
    fn with_fitting_axes(mut self) -> Self {
        let fits = match &self.source {
            OpenCells::Raster(_) => self.spec.axes.fit(1, false),
            OpenCells::Series(OpenSeries { source, .. }) => {
                self.spec.axes.fit(source.spec().steps(), !source.spec().times.is_empty())
            }
        };
        if !fits {
            self.spec.axes = Axes::default();
        }
        self
    }

    /// Refuses a series that cannot be stored, before any long work.
    pub(crate) fn check_series(&self) -> Result<()> {
        let OpenCells::Series(series) = &self.source else { return Ok(()) };
        if self.encoding.layout != Layout::Blocks {
            let name = &self.name;
            return Err(Error::argument(format!(
                "{name:?} is a series, which has only the layout `blocks`; leave that"
            )));
        }
        check_spec(series.source.spec(), &self.origin)
    }
}

/// Whether bands with no dates are better kept as separate rasters. Each then costs some 25 kB, which a few
/// bands or large ones can bear, and a query on one decodes no other.
pub(crate) fn stay_apart(bands: u64, spec: &RasterSpec) -> bool {
    // The panels of one raster must all be kept the same way, whatever their sizes.
    bands <= 4 || (bands <= 64 && (spec.panel.is_some() || spec.rows.saturating_mul(spec.cols) >= 1 << 18))
}

/// Groups the bands of each file or variable.
pub(crate) fn by_file(rasters: Vec<OpenRaster<'_>>) -> Vec<Vec<OpenRaster<'_>>> {
    let mut groups: Vec<Vec<OpenRaster>> = Vec::new();
    for raster in rasters {
        match (groups.last_mut(), &raster.band) {
            (Some(group), Some((_, 2..))) => group.push(raster),
            _ => groups.push(vec![raster]),
        }
    }
    groups
}

/// Makes a series of the bands of each file or variable, where they have dates or are many.
pub(crate) fn join_bands(rasters: Vec<OpenRaster<'_>>) -> Vec<OpenRaster<'_>> {
    let is_joined = |bands: &[OpenRaster]| {
        let first = &bands[0].spec;
        let is_alike = |spec: &RasterSpec| {
            spec.grid() == first.grid() && (&spec.palette, &spec.classes) == (&first.palette, &first.classes)
        };
        bands.len() > 1
            && bands[0].encoding.layout == Layout::Blocks
            && bands.iter().all(|band| is_alike(&band.spec))
            && (!stay_apart(bands.len() as u64, first)
                || first.axes.time().is_some()
                || step_times_of(bands.iter().map(|band| &band.spec), Calendar::Standard).is_some())
    };
    by_file(rasters)
        .into_iter()
        .flat_map(|bands| if is_joined(&bands) { vec![into_series(bands)] } else { bands })
        .map(OpenRaster::with_fitting_axes)
        .collect()
}

/// One series of rasters on one grid, of which there must be one at least.
pub(crate) fn into_series(rasters: Vec<OpenRaster<'_>>) -> OpenRaster<'_> {
    let OpenRaster { name, origin, spec, encoding, band, .. } = &rasters[0];
    let name = band.as_ref().map_or(name, |(stem, _)| stem).clone();
    let origin = origin.clone();
    let quantity = rasters.iter().fold(spec.quantity.clone(), |shared, band| shared.shared_with(&band.spec.quantity));
    let places = Vec::from_iter(rasters.iter().map(|band| band.spec.axes.clone()));
    // Steps in time share their one place.
    let axes = if places.iter().all(|place| *place == places[0]) { places[0].clone() } else { Axes::through(&places) };
    let spec = RasterSpec { quantity, axes, ..spec.clone() };
    let encoding = encoding.clone();
    let chunks: Option<Vec<_>> = rasters.iter().map(|raster| raster.chunks.clone()).collect();
    let sources = rasters.into_iter().filter_map(|raster| match raster.source {
        OpenCells::Raster(source) => Some(source),
        OpenCells::Series(_) => None,
    });
    let bands = Bands::new(sources.collect());
    let chunks = chunks.map(|chunks| Arc::new(BandChunks::new(bands.spec.clone(), chunks)) as Arc<dyn ChunkSource>);
    OpenRaster { name, origin, spec, encoding, band: None, source: OpenCells::series(Box::new(bands)), chunks }
}

/// When each raster is, if all their labels are dates that rise. `calendar` is that of labels which name none.
pub(crate) fn step_times_of<'s>(
    specs: impl Iterator<Item = &'s RasterSpec>,
    calendar: Calendar,
) -> Option<Vec<StepTime>> {
    let steps: Vec<StepTime> = specs.map(|spec| spec.step_time(calendar)).collect::<Option<_>>()?;
    let follow = |earlier: &StepTime, later: &StepTime| {
        earlier.time < later.time && earlier.time.calendar() == later.time.calendar()
    };
    steps.is_sorted_by(follow).then_some(steps)
}

/// Rasters that can start reading at any row, as the steps of a series.
pub(crate) struct Bands<'a> {
    spec: SeriesSpec,
    /// Each is dropped after its last row, with whatever it keeps.
    sources: Vec<Option<Box<dyn RasterSource + 'a>>>,
}

impl<'a> Bands<'a> {
    pub fn new(sources: Vec<Box<dyn RasterSource + 'a>>) -> Self {
        let specs = sources.iter().map(|source| source.spec());
        let mut spec = SeriesSpec::new(sources[0].spec().clone(), 0);
        spec.set_step_times(&step_times_of(specs.clone(), Calendar::Standard).unwrap_or_default());
        spec.labels = specs.map(|spec| spec.label.clone().unwrap_or_default()).collect();
        spec.stretches.clear();
        for source in &sources {
            let [block_rows, _] = source.block_shape();
            spec.stretches.push(Stretch { chunk: [1, block_rows, spec.raster.cols], ..Stretch::new(source.spec(), 1) });
        }
        Self { spec, sources: sources.into_iter().map(Some).collect() }
    }
}

impl SeriesSource for Bands<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    /// Each band is a stretch of whole rows, so a box has one step and every column.
    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, _: Range<u64>) -> Result<CellBlock> {
        let slot = &mut self.sources[steps.start as usize];
        let source = slot.as_mut().ok_or_else(|| Error::argument("a band was read past its last row"))?;
        let block = source.read_rows(rows.start, rows.end - rows.start);
        if rows.end == self.spec.raster.rows {
            *slot = None;
        }
        block
    }
}

impl<'a> RasterInput<'a> {
    /// A [`Series`](crate::Series) in memory, step by step and row by row: a `Vec` of any cell type, or a
    /// [`CellBlock`] with a mask.
    pub fn series_array(name: impl Into<String>, spec: SeriesSpec, cells: impl Into<CellBlock>) -> Self {
        let name = name.into();
        let chunks = Arc::new(SeriesArray { name: name.clone(), spec, block: cells.into() });
        Self::of_chunks((OpenCells::of_chunks(chunks.clone(), true), chunks)).name(name)
    }
}

struct SeriesArray {
    name: String,
    spec: SeriesSpec,
    block: CellBlock,
}

impl ChunkSource for SeriesArray {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&self, steps: Range<u64>, window: Window) -> Result<CellBlock> {
        let [rows, cols] = window.ranges();
        let CellBlock { cells, valid } = &self.block;
        let shape = [self.spec.steps(), self.spec.raster.rows, self.spec.raster.cols];
        for len in [Some(cells.len()), valid.as_ref().map(Vec::len)].into_iter().flatten() {
            if len as u64 != shape.iter().product::<u64>() {
                let cause = format!("{len} cells or flags do not make {} x {} x {}", shape[0], shape[1], shape[2]);
                return Err(Error::input(&self.name, cause, "give one for each cell"));
            }
        }
        let row_starts = steps.flat_map(|step| rows.clone().map(move |row| (step * shape[1] + row) * shape[2]));
        let stripes: Vec<_> =
            row_starts.map(|start| (start + cols.start) as usize..(start + cols.end) as usize).collect();
        let cells: Cells = with_cells!(cells, cells => copied(cells, &stripes).into());
        Ok(CellBlock { cells, valid: valid.as_ref().map(|valid| copied(valid, &stripes)) })
    }
}

fn copied<T: Copy>(all: &[T], stripes: &[Range<usize>]) -> Vec<T> {
    stripes.iter().map(|stripe| &all[stripe.clone()]).collect::<Vec<_>>().concat()
}
