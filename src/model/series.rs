//! The trait through which a raster with many steps reaches the builder.

use std::ops::Range;

use super::cells::{CellBlock, CellType, Value};
use super::error::Result;
use super::source::RasterSpec;
use super::step_time::StepTime;
use super::time::Time;
use super::time_axis::TimeAxis;

pub(crate) const MAX_STEPS: u64 = 1 << 24;

/// The shape and meaning of rasters on one grid, which are *steps* in time or along any other axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SeriesSpec {
    /// The grid, CRS and palette of every step, and the cell type, nodata, scale and offset of the first.
    pub raster: RasterSpec,
    /// One for each step, rising and in one calendar; or none, for levels, members or spectral bands.
    pub times: Vec<Time>,
    /// How long each step lasts, from its start up to but not including its end; or none. Each holds its step's time,
    /// or ends at it.
    ///
    /// A step with no period or an empty one lasts its year, month or day if the series is yearly, monthly or daily.
    /// Otherwise it is an instant.
    pub periods: Vec<Range<Time>>,
    /// How far the days of its files are ahead of UTC.
    pub(crate) zone_seconds: i64,
    /// What each step is; or none, which labels steps by their times.
    pub labels: Vec<String>,
    /// All the steps, in order.
    pub(crate) stretches: Vec<Stretch>,
}

/// Steps that follow each other and are stored alike, such as those of one file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stretch {
    pub steps: u64,
    pub packing: Packing,
    /// The steps, rows and columns that the source decodes together. They may pass its own.
    pub chunk: [u64; 3],
    /// How far the first chunk starts before the stretch's first step, row and column: where rows are
    /// turned over, for instance, or where only later steps are taken.
    pub chunk_lead: [u64; 3],
}

/// How stored cells stand for values. The fields are those of [`RasterSpec`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Packing {
    pub cell_type: CellType,
    pub nodata: Option<Value>,
    pub scale: f64,
    pub offset: f64,
}

impl Packing {
    pub fn of(spec: &RasterSpec) -> Self {
        Self { cell_type: spec.cell_type, nodata: spec.nodata, scale: spec.scale, offset: spec.offset }
    }
}

impl Stretch {
    /// Steps packed as `raster` is, of which any row can be read alone.
    pub fn new(raster: &RasterSpec, steps: u64) -> Self {
        Self { steps, packing: Packing::of(raster), chunk: [1, 1, raster.cols], chunk_lead: [0; 3] }
    }
}

impl SeriesSpec {
    /// `steps` rasters like `raster`, with no times or labels.
    pub fn new(raster: RasterSpec, steps: u64) -> Self {
        let stretches = vec![Stretch::new(&raster, steps)];
        Self { raster, times: Vec::new(), periods: Vec::new(), zone_seconds: 0, labels: Vec::new(), stretches }
    }

    /// Gives each step its time.
    #[must_use]
    pub fn with_times(mut self, times: impl IntoIterator<Item = Time>) -> Self {
        self.times = times.into_iter().collect();
        self
    }

    /// Gives each step its period.
    #[must_use]
    pub fn with_periods(mut self, periods: impl IntoIterator<Item = Range<Time>>) -> Self {
        self.periods = periods.into_iter().collect();
        self
    }

    pub(crate) fn set_step_times(&mut self, steps: &[StepTime]) {
        self.times = steps.iter().map(|step| step.time).collect();
        self.periods.clear();
        if steps.iter().any(|step| !step.is_instant()) {
            self.periods.extend(steps.iter().map(|step| step.period()));
        }
    }

    /// Each step's time, with the period that is stated for it.
    pub(crate) fn step_times(&self) -> impl Iterator<Item = StepTime> {
        let stated = |step: usize, time: Time| StepTime::within(time, self.periods.get(step)?);
        self.times.iter().enumerate().map(move |(step, &time)| stated(step, time).unwrap_or(StepTime::instant(time)))
    }

    /// `None` if its steps are not in time.
    pub(crate) fn time_axis(&self) -> Option<TimeAxis> {
        TimeAxis::new(self.step_times().collect(), self.zone_seconds)
    }

    /// Gives each step its label.
    #[must_use]
    pub fn with_labels(mut self, labels: impl IntoIterator<Item = String>) -> Self {
        self.labels = labels.into_iter().collect();
        self
    }

    /// Says that the source decodes its cells in chunks of this shape, so that each is asked for once.
    #[must_use]
    pub fn with_chunks(mut self, steps: u64, rows: u64, cols: u64) -> Self {
        for stretch in &mut self.stretches {
            stretch.chunk = [steps, rows, cols];
        }
        self
    }

    /// The number of steps.
    pub fn steps(&self) -> u64 {
        self.stretches.iter().fold(0, |steps, stretch| steps.saturating_add(stretch.steps))
    }
}

/// A series that can be read a box of cells at a time, so that it never has to fit in memory.
pub trait SeriesSource {
    /// What the series is.
    fn spec(&self) -> &SeriesSpec;

    /// Reads a box: step by step, and each step row by row. Cells that are nodata or NaN need no mask.
    ///
    /// No chunk is asked for twice. A box has whole chunks, but where only some steps or cells are wanted,
    /// and takes a few megabytes unless one chunk takes more. The rows of any one step are asked for from
    /// the top down.
    // A box lies in one stretch, and has its cell type. At most 16 stretches are being read at a time.
    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock>;
}
