//! One file of a series: what it holds, and its cells while it is open.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::names;
use crate::formats::cf::boxes;
use crate::formats::cf::{Chunking, Cube};
use crate::formats::raster::{Bands, RasterChoice, open_file};
use crate::model::cells::{CellBlock, Cells};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::series::Packing;
use crate::model::source::{OwnSource, RasterSpec, read_window};
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, DAY_SECONDS};
use crate::model::url::shown;
use crate::model::window::Window;
use crate::support::locked;

pub(super) struct Part {
    /// As messages have it.
    pub path: PathBuf,
    /// To open it by. A URL may be signed.
    pub location: PathBuf,
    /// That of its first band.
    pub spec: RasterSpec,
    pub variable: Option<String>,
    pub bands: u64,
    /// For each band, where they differ.
    packings: Vec<Packing>,
    pub dates: Dates,
    /// How far the zone of its time units is ahead of UTC.
    pub zone_seconds: i64,
    /// Steps that it stamps at the end of their bounds have been dated by their start.
    pub is_dated_by_start: bool,
    /// For each band, where they say more than the dates.
    pub labels: Vec<String>,
    /// Of its bands, rows and columns; `None` if it is best read in whole rows.
    pub chunking: Option<[Chunking; 3]>,
    /// Threads can read its bands at once.
    pub has_plain_chunks: bool,
    /// The rows and columns that are decoded together.
    pub block_shape: [u64; 2],
    /// It may lie on another file of its date, as the scenes of one pass do.
    pub may_overlap: bool,
    /// Its cells among the series'.
    pub window: Window,
}

/// What a file says of its bands' dates.
pub(super) enum Dates {
    None,
    /// One for each band, in any order.
    Known(Vec<StepTime>),
    /// Its time axis cannot be read, for this reason.
    Unread(String),
    /// This band, from 1, lacks one.
    Missing(usize),
    /// It has levels or members too, and this choice of variable would leave them out.
    Mixed(String),
}

pub(super) enum Reader {
    Cube(Arc<Cube>),
    Bands(Mutex<Vec<OwnSource>>),
}

impl From<Bands> for Reader {
    fn from(bands: Bands) -> Self {
        bands.cube.map_or(Self::Bands(bands.sources.into()), Self::Cube)
    }
}

impl Part {
    pub fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<(Self, Reader)> {
        let bands = open_file(path, choice, monitor)?;
        let variable = bands.variable.clone();
        let reader = Reader::from(bands);
        Ok((Self { variable, ..Self::new(path, &reader) }, reader))
    }

    pub fn new(path: &Path, reader: &Reader) -> Self {
        let spec = reader.spec();
        let mut part = Self {
            path: shown(path).into(),
            location: path.into(),
            window: Window::of_ranges(0..spec.rows, 0..spec.cols),
            spec,
            variable: None,
            bands: reader.bands(),
            packings: Vec::new(),
            dates: Dates::None,
            zone_seconds: 0,
            is_dated_by_start: false,
            labels: Vec::new(),
            chunking: None,
            has_plain_chunks: false,
            block_shape: [1; 2],
            may_overlap: false,
        };
        match reader {
            Reader::Cube(cube) => part.describe_cube(cube),
            Reader::Bands(sources) => part.describe_bands(&locked(sources)),
        }
        part
    }

    fn describe_cube(&mut self, cube: &Cube) {
        self.variable = Some(cube.name.clone());
        self.chunking = cube.chunking();
        self.has_plain_chunks = cube.has_plain_chunks();
        self.zone_seconds = cube.zone_seconds();
        self.is_dated_by_start = cube.is_dated_by_start();
        self.dates = match cube.step_times() {
            None => {
                let unread = cube.time_fault.clone().map(Dates::Unread);
                unread.or_else(|| cube.narrower_choice().map(Dates::Mixed)).unwrap_or(Dates::None)
            }
            Some(times) => match times.iter().position(Option::is_none) {
                Some(band) => Dates::Missing(band + 1),
                None => Dates::Known(times.into_iter().flatten().collect()),
            },
        };
        if !cube.has_plain_times() || self.times().is_none() {
            self.labels = (0..self.bands).map(|band| cube.label(band).unwrap_or_default()).collect();
        }
    }

    fn describe_bands(&mut self, sources: &[OwnSource]) {
        self.block_shape = sources[0].block_shape();
        let packings: Vec<_> = sources.iter().map(|source| Packing::of(source.spec())).collect();
        if packings.iter().any(|&packing| !is_same(packing, packings[0])) {
            self.packings = packings;
        }
        let labels: Vec<_> = sources.iter().map(|source| source.spec().label.clone().unwrap_or_default()).collect();
        for source in sources {
            self.spec.quantity = self.spec.quantity.shared_with(&source.spec().quantity);
        }
        if let Some(times) = sources.iter().map(|source| source.spec().step_time(Calendar::Standard)).collect() {
            self.dates = Dates::Known(times);
        } else {
            self.dates = dates_within(&labels).map_or(Dates::None, Dates::Known);
            self.labels = labels;
        }
    }

    pub fn times(&self) -> Option<&[StepTime]> {
        if let Dates::Known(times) = &self.dates { Some(times) } else { None }
    }

    /// Whether it has several bands that are neither dates nor a variable's levels, as a satellite's scene has.
    pub fn is_scene(&self) -> bool {
        self.variable.is_none() && self.bands > 1 && self.times().is_none()
    }

    /// For a file of one band, in place of any date of its own.
    pub fn date(&mut self, step: StepTime) {
        self.dates = Dates::Known(vec![step]);
        self.zone_seconds = 0;
        self.is_dated_by_start = false;
        self.labels.clear();
    }

    pub fn packing(&self, band: u64) -> Packing {
        self.packings.get(band as usize).copied().unwrap_or(Packing::of(&self.spec))
    }
}

/// Whether cells are stored alike, where a nodata of NaN equals itself.
pub(super) fn is_same(a: Packing, b: Packing) -> bool {
    let plain =
        |packing: Packing| Packing { nodata: packing.nodata.filter(|nodata| !nodata.to_f64().is_nan()), ..packing };
    plain(a) == plain(b)
}

/// The dates in labels such as `ndvi_2020_06`, if they alone tell the bands apart and run in order.
fn dates_within(labels: &[String]) -> Option<Vec<StepTime>> {
    /// Wavelengths in nanometres pass for years too.
    const LIKELY_YEARS: Range<i64> = 1850..2101;
    let labels: Vec<&str> = labels.iter().map(String::as_str).collect();
    let steps = names::readings(&labels).into_iter().next().filter(|_| labels.len() > 1)?.steps;
    let is_likely = |step: &StepTime| step.length() <= 31 * DAY_SECONDS || LIKELY_YEARS.contains(&step.time.date().0);
    (steps.iter().all(is_likely) && steps.is_sorted_by(|earlier, later| earlier.time < later.time)).then_some(steps)
}

impl Reader {
    pub fn spec(&self) -> RasterSpec {
        match self {
            Self::Cube(cube) => cube.spec.clone(),
            Self::Bands(sources) => locked(sources)[0].spec().clone(),
        }
    }

    pub fn bands(&self) -> u64 {
        match self {
            Self::Cube(cube) => cube.band_count(),
            Self::Bands(sources) => locked(sources).len() as u64,
        }
    }

    /// `is_whole_chunks` says that no other read will need the chunks that this one meets.
    pub fn read(&self, bands: Range<u64>, window: Window, is_whole_chunks: bool) -> Result<CellBlock> {
        let [rows, cols] = window.ranges();
        let mut sources = match self {
            Self::Cube(cube) if is_whole_chunks => return cube.read_once(bands, rows, cols),
            Self::Cube(cube) => return cube.read(bands, rows, cols),
            Self::Bands(sources) => locked(sources),
        };
        let sources = &mut sources[bands.start as usize..bands.end as usize];
        if let [only] = sources {
            return read_window(&mut **only, window);
        }
        let band_cells = window.cells() as usize;
        let mut all = CellBlock::new(Cells::zeroed(sources[0].spec().cell_type, band_cells * sources.len()));
        for (index, source) in sources.iter_mut().enumerate() {
            let block = read_window(&mut **source, window)?;
            let bytes = boxes::bytes(&block.cells);
            boxes::bytes_mut(&mut all.cells)[index * bytes.len()..][..bytes.len()].copy_from_slice(bytes);
            if let Some(valid) = block.valid {
                let flags = all.valid.get_or_insert_with(|| vec![true; all.cells.len()]);
                flags[index * band_cells..][..band_cells].copy_from_slice(&valid);
            }
        }
        Ok(all)
    }
}
