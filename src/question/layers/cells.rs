//! A raster or a series that a question names: one that a store holds, or one that is read where it is.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::mixed::MixedCells;
use crate::blocks::{FileCells, Stack};
use crate::model::axes::Axes;
use crate::model::cells::{CellType, Value};
use crate::model::chunks::ChunkSource;
use crate::model::error::{ErrorKind, Result};
use crate::model::grid::Grid;
use crate::model::limits::check_raster_size;
use crate::model::series::{SeriesSpec, Stretch};
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::model::time::Time;
use crate::raster::KeyMap;
use crate::raster::build::{Encoding, Wanted};
use crate::store::builder::Pending;
use crate::store::inputs::OpenRaster;
use crate::store::mixed::{Candidate, MixedLayer};
use crate::store::series::{CellLayer, OpenCells, describe_steps};
use crate::store::{Store, crs, step_number};

/// What a question has made of some files or inputs.
#[derive(Debug)]
pub(in crate::question) struct Own {
    /// It has their features or their cells; or if it has no layer, only their CRS, their observer and their counters.
    pub store: Store,
    pub files: Vec<FileLayer>,
    /// Those files' cells, once a program has asked for them as rasters of a store.
    stored: OnceLock<Store>,
    mixed: OnceLock<Vec<MixedLayer>>,
}

/// A raster or a series that is scanned, and not stored.
pub(in crate::question) struct FileLayer {
    name: String,
    origin: PathBuf,
    spec: RasterSpec,
    grid: Grid,
    is_series: bool,
    source: Arc<dyn ChunkSource>,
    encoding: Encoding,
    pub cells: Arc<FileCells<'static>>,
    step_names: OnceLock<Vec<String>>,
}

impl fmt::Debug for FileLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FileLayer").field(&self.name).finish()
    }
}

impl FileLayer {
    /// `None` if its source is one that a program has lent, which can be read only now and on this thread.
    pub fn new(raster: &OpenRaster) -> Result<Option<Self>> {
        let OpenRaster { name, origin, spec, encoding, .. } = raster;
        check_raster_size(origin, spec.rows, spec.cols)?;
        spec.check_meaning(origin)?;
        let Some((source, grid)) = raster.chunks.clone().zip(spec.grid()) else {
            return Ok(None);
        };
        let cells =
            FileCells::new(source.clone(), origin.clone(), grid, encoding.nodata.clone(), encoding.wanted.clone());
        Ok(Some(Self {
            name: name.clone(),
            origin: origin.clone(),
            spec: spec.clone(),
            grid,
            is_series: matches!(raster.source, OpenCells::Series(_)),
            source,
            encoding: encoding.clone(),
            cells: Arc::new(cells),
            step_names: OnceLock::new(),
        }))
    }

    /// Reads only these of its cells from now on.
    pub fn narrow(&mut self, wanted: Option<Arc<Wanted>>) {
        self.encoding.wanted = wanted.clone();
        let nodata = self.encoding.nodata.clone();
        self.cells = Arc::new(FileCells::new(self.source.clone(), self.origin.clone(), self.grid, nodata, wanted));
    }

    pub fn steps(&self) -> &SeriesSpec {
        self.source.spec()
    }

    pub fn reopened(&self) -> OpenRaster<'static> {
        let source = OpenCells::of_chunks(self.source.clone(), self.is_series);
        let Self { name, origin, spec, encoding, .. } = self;
        OpenRaster {
            name: name.clone(),
            origin: origin.clone(),
            spec: spec.clone(),
            encoding: encoding.clone(),
            band: None,
            source,
            chunks: None,
        }
    }
}

impl Own {
    pub fn new(store: Store, files: Vec<FileLayer>) -> Self {
        Self { store, files, stored: OnceLock::new(), mixed: OnceLock::new() }
    }

    /// Their members are counted among its files.
    pub fn mixed_layers(&self) -> &[MixedLayer] {
        let candidates = self.files.iter().map(|layer| Candidate {
            name: &layer.name,
            spec: &layer.spec,
            crs: layer.spec.crs.as_deref().or(self.store.crs()),
            steps: layer.is_series.then(|| (layer.steps().steps(), None)),
        });
        self.mixed.get_or_init(|| MixedLayer::all_of(candidates))
    }

    /// Each panel of a mixed layer is one of them.
    pub fn all_files(&self) -> impl Iterator<Item = AnyCells<'_>> {
        self.files.iter().map(|layer| AnyCells::File { own: self, layer, step: None })
    }

    /// As [`Store::cells_named`], but empty if no file has that name.
    pub fn files_named(&self, name: &str) -> Vec<AnyCells<'_>> {
        let raster = |name: &str| self.all_files().find(|cells| !cells.is_series() && cells.name() == name);
        let step = |cells| {
            let AnyCells::File { own, layer, .. } = cells else { return None };
            let number = step_number(&layer.name, name).filter(|&number| layer.is_series && number <= cells.steps())?;
            Some(AnyCells::File { own, layer, step: Some(number - 1) })
        };
        let layer = |name: &str| self.all_files().find(|cells| cells.name() == name);
        match raster(name).or_else(|| self.all_files().find_map(step)).or_else(|| layer(name)) {
            Some(cells) => vec![cells],
            None => (1..).map_while(|band| layer(&format!("{name}.{band}"))).collect(),
        }
    }

    pub fn unknown_name(&self, name: &str) -> crate::Error {
        let known = self.all_files().map(AnyCells::raster_names).collect();
        ErrorKind::UnknownName { path: self.store.path().into(), what: "raster", name: name.into(), known }.into()
    }

    fn stored_files(&self) -> Result<&Store> {
        if let Some(store) = self.stored.get() {
            return Ok(store);
        }
        let options = self.store.open_options();
        let pending = Pending::of_open(self.files.iter().map(FileLayer::reopened).collect(), &self.store);
        let store = pending.read(None, &options)?;
        Ok(self.stored.get_or_init(|| store))
    }
}

#[derive(Clone, Copy, Debug)]
pub(in crate::question) enum AnyCells<'s> {
    Stored(CellLayer<'s>),
    File {
        own: &'s Own,
        layer: &'s FileLayer,
        /// Set for one step of a series.
        step: Option<u64>,
    },
    Mixed(MixedCells<'s>),
}

impl<'s> AnyCells<'s> {
    pub fn name(self) -> &'s str {
        match self {
            Self::Stored(cells) => &cells.layer().name,
            Self::Mixed(mixed) => mixed.name,
            Self::File { layer, step: None, .. } => &layer.name,
            Self::File { layer, step: Some(step), .. } => {
                let names = || (1..=layer.steps().steps()).map(|number| format!("{}.{number}", layer.name)).collect();
                &layer.step_names.get_or_init(names)[step as usize]
            }
        }
    }

    /// Its panels, or else itself.
    pub fn grids(self) -> Vec<Self> {
        if let Self::Mixed(mixed) = self { mixed.panels().collect() } else { vec![self] }
    }

    /// Itself, or the panel that has the steps, the times and the meaning of the whole.
    pub fn first_grid(self) -> Self {
        if let Self::Mixed(mixed) = self { mixed.first() } else { self }
    }

    /// What a band or a step is named after.
    pub fn stem(self) -> &'s str {
        let name = self.name();
        name.rsplit_once('.').filter(|(_, number)| number.parse::<u64>().is_ok()).map_or(name, |(stem, _)| stem)
    }

    /// What a message calls its rasters.
    pub fn raster_names(self) -> String {
        match self {
            Self::Stored(cells) => cells.raster_names(),
            _ if self.is_series() => format!("{0}.1 to {0}.{1}", self.name(), self.steps()),
            Self::File { .. } | Self::Mixed(_) => self.name().into(),
        }
    }

    pub fn spec(self) -> &'s RasterSpec {
        match self {
            Self::Stored(cells) => cells.spec(),
            Self::File { layer, .. } => &layer.spec,
            Self::Mixed(mixed) => mixed.first().spec(),
        }
    }

    /// Its place among levels, members or bands; or for a series with no dates, the places of its steps.
    pub fn axes(self) -> Axes {
        match self.series() {
            Some(series) => {
                series.spec().axes.at(step_number(series.name(), self.name()).map_or(0, |number| number - 1))
            }
            None => self.spec().axes.clone(),
        }
    }

    /// The store that has its CRS and its counters.
    pub fn store(self) -> &'s Store {
        match self {
            Self::Stored(CellLayer::Raster(raster)) => raster.store,
            Self::Stored(CellLayer::Series(series)) => series.store,
            Self::File { own, .. } => &own.store,
            Self::Mixed(mixed) => mixed.first().store(),
        }
    }

    pub fn is_series(self) -> bool {
        match self {
            Self::Stored(cells) => cells.as_raster().is_none(),
            Self::File { layer, step, .. } => layer.is_series && step.is_none(),
            Self::Mixed(mixed) => mixed.first().is_series(),
        }
    }

    pub fn steps(self) -> u64 {
        match self {
            Self::Stored(cells) => cells.rasters(),
            Self::File { layer, step, .. } => step.map_or(layer.steps().steps(), |_| 1),
            Self::Mixed(mixed) => mixed.first().steps(),
        }
    }

    /// One step of a series.
    pub fn step(self, step: u64) -> Result<Self> {
        Ok(match self {
            Self::Stored(CellLayer::Series(series)) => Self::Stored(CellLayer::Raster(series.step(step)?)),
            Self::File { own, layer, .. } if self.is_series() => Self::File { own, layer, step: Some(step) },
            Self::Stored(CellLayer::Raster(_)) | Self::File { .. } => self,
            Self::Mixed(mixed) => Self::Mixed(mixed.step(step)?),
        })
    }

    /// The series that it is a step of.
    pub fn series(self) -> Option<Self> {
        match self {
            Self::Stored(cells) => Some(Self::Stored(CellLayer::Series(cells.as_raster()?.series()?))),
            Self::File { own, layer, step } => step.map(|_| Self::File { own, layer, step: None }),
            Self::Mixed(mixed) => mixed.series().map(Self::Mixed),
        }
    }

    pub fn is(self, other: Self) -> bool {
        std::ptr::eq(self.store(), other.store())
            && (self.name(), self.is_series()) == (other.name(), other.is_series())
    }

    /// The times of the first step and the last, if it is a series in time.
    pub fn span(self) -> Option<[Time; 2]> {
        match self {
            Self::Stored(CellLayer::Series(series)) => series.span(),
            Self::File { layer, .. } if self.is_series() => {
                Some([*layer.steps().times.first()?, *layer.steps().times.last()?])
            }
            Self::Stored(CellLayer::Raster(_)) | Self::File { .. } => None,
            Self::Mixed(mixed) => mixed.first().span(),
        }
    }

    /// `744 steps from 2019-03-01T00:00:00 to 2019-03-31T23:00:00`.
    pub fn describe(self) -> String {
        let has_clock = match self {
            Self::Stored(CellLayer::Series(series)) => series.cells().has_clock,
            Self::Stored(CellLayer::Raster(_)) => false,
            Self::File { layer, .. } => layer.steps().times.iter().any(|time| time.second_of_day() != 0),
            Self::Mixed(mixed) => return mixed.first().describe(),
        };
        describe_steps(self.steps(), self.span(), has_clock)
    }

    /// What its file calls each step, or the raster itself. A series in time has none.
    pub fn labels(self) -> Result<Vec<String>> {
        match self {
            _ if self.span().is_some() => Ok(Vec::new()),
            Self::Mixed(mixed) => mixed.first().labels(),
            Self::Stored(CellLayer::Series(series)) if series.cells().has_labels() => {
                let mut reader = series.reader();
                (0..series.steps()).map(|step| reader.label(step)).collect()
            }
            Self::File { layer, step, .. } if layer.is_series => {
                let labels = layer.steps().labels.iter().skip(step.unwrap_or(0) as usize);
                Ok(labels.take(self.steps() as usize).cloned().collect())
            }
            _ => Ok(Vec::from_iter(self.spec().label.clone())),
        }
    }

    pub fn stack(self) -> Stack<'s> {
        let (store, layer, step) = match self {
            Self::Stored(cells) => return cells.stack(),
            Self::Mixed(mixed) => return mixed.stack_of(mixed.panels().map(Self::stack)),
            Self::File { own, layer, step } => (&own.store, layer, step),
        };
        let is_foreign = |own: &&str| store.crs().is_some_and(|of_store| !crs::same(own, of_store));
        let own_crs = layer.spec.crs.as_deref().filter(is_foreign);
        let surface: Surface = own_crs.map_or(store.container.directory.surface, crs::surface);
        let value_type = |Stretch { packing, .. }: &Stretch| KeyMap::of_packing(*packing).value_type();
        let whole = Stack {
            name: self.name(),
            origin: &layer.origin,
            spec: &layer.spec,
            grid: layer.grid,
            crs: own_crs.or(store.crs()),
            surface,
            value_type: CellType::holding(layer.steps().stretches.iter().map(value_type)),
            steps: layer.steps().steps(),
            supply: layer.cells.clone().supply(&store.container),
            panels: Arc::default(),
        };
        step.map_or_else(|| whole.clone(), |step| whole.repeated(step, 1))
    }

    /// The same in a store, which is made now if it is read from a file.
    pub fn stored(self) -> Result<CellLayer<'s>> {
        match self {
            Self::Stored(cells) => Ok(cells),
            Self::Mixed(mixed) => Err(mixed.layer.refusal(self.store().path())),
            Self::File { own, .. } if self.is_series() => {
                own.stored_files()?.series(self.name()).map(CellLayer::Series)
            }
            Self::File { own, .. } => own.stored_files()?.raster(self.name()).map(CellLayer::Raster),
        }
    }

    /// A likely fill value that takes part, in these steps of a store or in what has been read of a file.
    pub fn fill(
        self,
        steps: std::ops::Range<u64>,
        takes_part: &dyn Fn(Value) -> bool,
    ) -> Result<Option<crate::model::fill::Fill>> {
        match self {
            Self::Stored(cells) => crate::store::fill::find(cells, steps, takes_part),
            Self::File { layer, .. } => Ok(layer.cells.fills().into_iter().find(|fill| takes_part(fill.value))),
            Self::Mixed(mixed) => {
                mixed.panels().find_map(|panel| panel.fill(steps.clone(), takes_part).transpose()).transpose()
            }
        }
    }
}
