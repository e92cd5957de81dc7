//! A series of an open store, and its steps as rasters.

mod change;
#[cfg(feature = "formats")]
mod export;
mod input;
mod listing;
mod redated;

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use self::change::SeriesChanges;
#[cfg(feature = "formats")]
pub(crate) use self::input::stay_apart;
pub(crate) use self::input::{OpenCells, OpenSeries, SeriesBuild, join_bands, step_times_of};
pub(crate) use self::listing::{CellLayer, Rasters};
use super::{Raster, Store};
use crate::container::{Container, Layer, LayerKind};
use crate::model::cells::{CellBlock, CellType, Value, with_cells};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::WarningKind;
use crate::model::series::{SeriesSource, SeriesSpec, Stretch};
use crate::model::source::RasterSpec;
use crate::model::time::{Time, TimeSelection};
use crate::model::time_axis::TimeAxis;
use crate::model::window::Window;
use crate::raster::StoredBends;
use crate::raster::{LEAF_SIDE, Tree};
use crate::series::{SeriesLayer, SeriesReader, SharedLeaves, StoredRun, step_tree, unreadable_tree};

/// Steps are listed in pages of this many, each made when one of its steps is first asked for.
const STEPS_PER_PAGE: u64 = 1 << 12;

/// What a [`Raster`] borrows, for a step.
struct OpenStep {
    layer: Layer,
    tree: Tree,
}

type Table<T> = OnceLock<Box<[OnceLock<T>]>>;

fn slot<T>(table: &Table<T>, len: u64, index: u64) -> &OnceLock<T> {
    &table.get_or_init(|| (0..len).map(|_| OnceLock::new()).collect())[index as usize]
}

pub(crate) struct StoredSeries {
    /// In the directory.
    pub index: usize,
    pub(super) layer: Arc<SeriesLayer>,
    pub(super) shared: SharedLeaves,
    steps: Table<Table<Box<OpenStep>>>,
}

impl StoredSeries {
    pub fn open_all(container: &Container, bends: &mut StoredBends) -> Result<Vec<Self>> {
        let layers = container.directory.layers.iter().enumerate();
        let open = |(index, layer)| {
            let mut cells = container.decode_layer(layer, SeriesLayer::decode)?;
            bends.attach(container, layer, &mut cells.spec, &mut cells.grid)?;
            Ok(Self { index, layer: Arc::new(cells), shared: SharedLeaves::default(), steps: Table::new() })
        };
        layers.filter(|(_, layer)| layer.kind == LayerKind::SERIES).map(open).collect()
    }
}

/// Rasters on one grid that a [`Store`] keeps as one layer: the steps of a time axis, or a file's many bands.
///
/// Each step is also a [`Raster`] named `NAME.1`, `NAME.2` and so on. Methods count steps from 0.
///
/// ```
/// # use k2store::*;
/// let days = (1..=3).filter_map(|day| Time::new(Calendar::Standard, 2020, 6, day, 0));
/// let spec = SeriesSpec::new(RasterSpec::new(1, 2, CellType::I16), 3).with_times(days);
/// let rain = RasterInput::series_array("rain", spec, vec![0i16, 1, 10, 11, 20, 21]);
/// let store = StoreBuilder::new().raster(rain).temporary()?;
///
/// let rain = store.series("rain")?;
/// assert_eq!(rain.steps_in("2020-06-02..")?, 1..3);
/// assert_eq!(rain.read(1..3, 0..1, 1..2)?.cells, Cells::I16(vec![11, 21]));
/// assert_eq!(store.raster("rain.3")?.mean(), Some(20.5));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Series<'s> {
    pub(crate) store: &'s Store,
    pub(crate) layer: &'s Layer,
    pub(crate) stored: &'s StoredSeries,
}

impl<'s> Series<'s> {
    /// Its name in the store.
    pub fn name(&self) -> &'s str {
        &self.layer.name
    }

    /// The grid of every step, with the cell type, nodata, scale and offset of the first.
    pub fn spec(&self) -> &'s RasterSpec {
        &self.cells().spec
    }

    /// The CRS that its transform is in.
    pub fn crs(&self) -> Option<&'s str> {
        self.store.container.directory.crs_of(self.layer)
    }

    /// The number of steps.
    pub fn steps(&self) -> u64 {
        self.cells().steps
    }

    /// What its sections take in the file.
    pub fn bytes(&self) -> u64 {
        self.layer.bytes()
    }

    /// The type that holds the values of all its steps. See [`Raster::value_type`].
    pub fn value_type(&self) -> CellType {
        self.cells().value_type
    }

    /// The times of the first step and the last; `None` if its steps are not in time.
    pub fn span(&self) -> Option<[Time; 2]> {
        self.cells().times
    }

    /// The times of some steps; none if its steps are not in time.
    pub fn times(&self, steps: Range<u64>) -> Result<Vec<Time>> {
        self.check_steps(&steps)?;
        let mut reader = self.reader();
        steps.map_while(|step| reader.time(step).transpose()).collect()
    }

    /// How long some steps last, from their start up to but not including their end; none if its steps are not in
    /// time. That of an instant is empty.
    pub fn periods(&self, steps: Range<u64>) -> Result<Vec<Range<Time>>> {
        self.check_steps(&steps)?;
        let axis = self.time_axis()?;
        let chosen = axis.iter().flat_map(|axis| &axis.steps()[steps.start as usize..steps.end as usize]);
        Ok(chosen.map(|step| step.period()).collect())
    }

    /// The steps in `all`, a date such as `2020` or `2020-06-01T12`, or a range such as `2020-06..2020-08`.
    pub fn steps_in(&self, time: &str) -> Result<Range<u64>> {
        self.select(TimeSelection::parse(time)?)
    }

    /// One step, as a raster that any query takes.
    pub fn step(&self, step: u64) -> Result<Raster<'s>> {
        self.check_steps(&(step..step.saturating_add(1)))?;
        let slot = self.slot(step);
        if slot.get().is_none_or(|known| !known.tree.is_readable()) {
            let (tree, number) = step_tree(&self.store.container, &self.stored.layer, &self.stored.shared, step)?;
            slot.get_or_init(|| self.named(tree, number));
        }
        Ok(self.listed_step(step))
    }

    /// A box of cells, step by step and row by row, as [`Raster::read`] gives them.
    ///
    /// Where the steps differ in cell type, scale or offset, it gives their `F64` values, and NaN where there is none.
    pub fn read(&self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.check_steps(&steps)?;
        let spec = self.spec();
        if rows.start > rows.end || rows.end > spec.rows || cols.start > cols.end || cols.end > spec.cols {
            return Err(Error::argument(format!(
                "rows {rows:?} and columns {cols:?} are no window of {:?}, which has {} rows and {} columns",
                self.name(),
                spec.rows,
                spec.cols
            )));
        }
        let window = Window::new(rows.start as i64..rows.end as i64, cols.start as i64..cols.end as i64);
        let mut reader = self.reader();
        let runs = reader.runs_of(&steps)?;
        let meaning = |run: &StoredRun| (run.packing.cell_type, run.packing.scale, run.packing.offset);
        if runs.iter().all(|run| meaning(run) == meaning(&runs[0])) {
            return reader.read(&runs, &steps, window);
        }
        let mut values = Vec::new();
        let mut valid = Vec::new();
        for run in &runs {
            let own_steps = steps.start.max(run.first_step)..steps.end.min(run.steps().end);
            let block = reader.read(&[*run], &own_steps, window)?;
            for (index, is_valid) in block.valid.into_iter().flatten().enumerate() {
                let cell = block.cells.get(index).filter(|_| is_valid);
                values.push(cell.map_or(f64::NAN, |cell| run.keys.scaled(cell).to_f64()));
                valid.push(is_valid);
            }
        }
        Ok(CellBlock::new(values).with_valid(valid))
    }

    /// The series as a source, with which it can be built into another store.
    pub fn source(&self) -> Result<impl SeriesSource + use<'s>> {
        let mut reader = self.reader();
        let mut spec = SeriesSpec::new(self.spec().clone(), self.steps());
        if let Some(axis) = reader.time_axis()? {
            spec.set_step_times(axis.steps());
            spec.zone_seconds = axis.zone_seconds();
        }
        spec.stretches.clear();
        for run in reader.runs_of(&(0..self.steps()))? {
            let steps = run.lanes as u64;
            let chunk = [steps, LEAF_SIDE as u64, LEAF_SIDE as u64];
            spec.stretches.push(Stretch { steps, packing: run.packing, chunk, chunk_lead: [0; 3] });
        }
        if self.cells().has_labels() {
            spec.labels = (0..self.steps()).map(|step| reader.label(step)).collect::<Result<_>>()?;
        }
        Ok(StoredSource { series: *self, spec })
    }

    pub(crate) fn cells(&self) -> &'s SeriesLayer {
        &self.stored.layer
    }

    pub(crate) fn reader(&self) -> SeriesReader<'s> {
        SeriesReader::new(&self.store.container, self.cells())
    }

    /// Reads the time of every step. `None` if they are not in time.
    pub(crate) fn time_axis(&self) -> Result<Option<TimeAxis>> {
        self.reader().time_axis()
    }

    /// It reads only a few of the times, unless the series has local days.
    pub(crate) fn select(&self, selection: TimeSelection) -> Result<Range<u64>> {
        if self.cells().zone_seconds != 0
            && let Some(axis) = self.time_axis()?
        {
            return Ok(axis.select(selection));
        }
        let mut reader = self.reader();
        let undated = || {
            let axes = &self.spec().axes;
            if let Some(axis) = axes.iter().find(|axis| axes.time().is_some() && !axis.is_time()) {
                let cause = format!("{:?} is a series for each {}, where one is wanted", self.name(), axis.name);
                let example = format!(", as in 'one = \"{}[{}={}]\"'", self.name(), axis.name, axis.places[0]);
                return Error::advising(self.store.path(), cause, message!["choose it with ", Setting::Calc, example]);
            }
            let remedy = message!["take all its steps, or one as ", Setting::Raster, format!(" {}", self.step_names())];
            Error::advising(self.store.path(), format!("the steps of {:?} have no dates", self.name()), remedy)
        };
        selection.steps(self.steps(), |step| reader.time(step)?.ok_or_else(undated))
    }

    /// A time as results give it: with the time of day, unless every step is at midnight.
    pub(crate) fn print(&self, time: Time) -> String {
        if self.cells().has_clock { format!("{time:#}") } else { time.to_string() }
    }

    /// `t2m.1 to t2m.744`.
    pub(crate) fn step_names(&self) -> String {
        match self.cells().numbers {
            [first, last] if first == last => format!("{}.{first}", self.name()),
            [first, last] => format!("{0}.{first} to {0}.{last}", self.name()),
        }
    }

    /// `744 steps from 2019-03-01T00:00:00 to 2019-03-31T23:00:00`.
    pub(crate) fn describe(&self) -> String {
        describe_steps(self.steps(), self.span(), self.cells().has_clock)
    }

    /// The step that has this name, if any has.
    pub(crate) fn step_named(&self, name: &str) -> Result<Option<u64>> {
        step_number(self.name(), name).map_or(Ok(None), |number| self.reader().step_numbered(number))
    }

    /// As [`step`](Self::step), for a list that has no room for errors: a step that cannot be read fails when it is used.
    pub(crate) fn listed_step(&self, step: u64) -> Raster<'s> {
        let StoredSeries { layer, shared, .. } = self.stored;
        let known = self.slot(step).get_or_init(|| match step_tree(&self.store.container, layer, shared, step) {
            Ok((tree, number)) => self.named(tree, number),
            Err(error) => {
                self.store.monitor.warn_of(WarningKind::Input, error.message());
                self.named(unreadable_tree(layer, shared, step), layer.numbers[0] + step)
            }
        });
        Raster { store: self.store, layer: &known.layer, tree: &known.tree }
    }

    fn slot(&self, step: u64) -> &'s OnceLock<Box<OpenStep>> {
        let page = slot(&self.stored.steps, self.steps().div_ceil(STEPS_PER_PAGE), step / STEPS_PER_PAGE);
        slot(page.get_or_init(Table::new), self.steps().min(STEPS_PER_PAGE), step % STEPS_PER_PAGE)
    }

    fn named(&self, tree: Tree, number: u64) -> Box<OpenStep> {
        let layer = Layer {
            name: format!("{}.{number}", self.name()),
            kind: LayerKind::SERIES,
            descriptor: Vec::new(),
            sections: Vec::new(),
            own_crs: self.layer.own_crs.clone(),
            properties: Vec::new(),
        };
        Box::new(OpenStep { layer, tree })
    }

    fn check_steps(&self, steps: &Range<u64>) -> Result<()> {
        if steps.start > steps.end || steps.end > self.steps() {
            return Err(Error::argument(format!("{:?} has steps 0..{}, and not {steps:?}", self.name(), self.steps())));
        }
        Ok(())
    }
}

/// `744 steps from 2019-03-01T00:00:00 to 2019-03-31T23:00:00`.
pub(crate) fn describe_steps(steps: u64, span: Option<[Time; 2]>, has_clock: bool) -> String {
    match (steps, span.map(|ends| ends.map(|time| if has_clock { format!("{time:#}") } else { time.to_string() }))) {
        (1, None) => "1 step".into(),
        (1, Some([only, _])) => format!("1 step, at {only}"),
        (steps, None) => format!("{steps} steps"),
        (steps, Some([first, last])) => format!("{steps} steps from {first} to {last}"),
    }
}

/// The N of `name`, if that is `stem.N`.
pub(crate) fn step_number(stem: &str, name: &str) -> Option<u64> {
    let digits = name.strip_prefix(stem)?.strip_prefix('.')?;
    digits.parse().ok().filter(|_| !digits.starts_with(['0', '+']))
}

impl<'s> Raster<'s> {
    /// The series that it is a step of, if any.
    pub fn series(&self) -> Option<Series<'s>> {
        let (stem, _) = self.name().rsplit_once('.').filter(|_| self.layer.kind == LayerKind::SERIES)?;
        self.store.all_series().find(|series| series.name() == stem)
    }
}

struct StoredSource<'s> {
    series: Series<'s>,
    spec: SeriesSpec,
}

impl SeriesSource for StoredSource<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.spec
    }

    fn read(&mut self, steps: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        let mut block = self.series.read(steps, rows, cols)?;
        // A NaN needs no mask, and without one it keeps its bits.
        with_cells!(&block.cells, cells => {
            for (is_valid, &cell) in block.valid.iter_mut().flatten().zip(cells) {
                *is_valid |= Value::from(cell).to_f64().is_nan();
            }
        });
        Ok(block)
    }
}

impl fmt::Debug for Series<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Series").field(&self.name()).finish()
    }
}
