//! A raster or a series as a question reads it: its cells, wherever they come from, and the times of its steps.

use std::ops::Range;
use std::sync::Arc;

use super::layers::{AnyCells, Layers, MixedCells};
use crate::blocks::{Stack, StackSource};
use crate::model::axes::Axes;
use crate::model::cells::CellType;
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Setting, message};
use crate::model::panels::panel_name;
use crate::model::series::SeriesSpec;
use crate::model::source::RasterSpec;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, Time, TimeSelection};
use crate::model::time_axis::{NoStep, TimeAxis};
use crate::store::series::{CellLayer, step_times_of};
use crate::store::stacks::{share_a_grid, stack_of};
use crate::store::{Raster, RasterInput, Series, Store};

#[derive(Clone)]
pub(super) struct Operand<'s> {
    pub stack: Stack<'s>,
    /// The layer that it is, or the first of its bands. A result has none.
    pub cells: Option<AnyCells<'s>>,
    /// Otherwise it is one raster, or separate ones whose labels are dates.
    pub is_series: bool,
    /// The steps that the question is about.
    pub chosen: Range<u64>,
    /// `None` where it has none, or they do not count.
    pub dates: Option<Dates<'s>>,
    /// Its place among levels, members or bands; or if it has no dates, the places of its steps.
    pub axes: Axes,
}

/// When the steps are, after the question's time shift.
#[derive(Clone)]
pub(super) struct Dates<'s> {
    /// Of the first step and the last, chosen or not.
    pub span: [Time; 2],
    pub has_clock: bool,
    axis: Steps<'s>,
}

#[derive(Clone)]
enum Steps<'s> {
    Known(Arc<TimeAxis>),
    /// A stored series' times are read only where they are needed.
    Stored(Series<'s>, &'s Layers<'s>),
}

impl Dates<'_> {
    pub fn of_axis(axis: Arc<TimeAxis>) -> Self {
        let steps = axis.steps();
        let has_clock = steps.iter().any(|step| step.time.second_of_day() != 0);
        Self { span: [steps[0].time, steps[steps.len() - 1].time], has_clock, axis: Steps::Known(axis) }
    }

    pub fn moved(axis: TimeAxis, shift: i64) -> Self {
        let dates = Self::of_axis(Arc::new(axis.moved(shift)));
        Self { has_clock: dates.has_clock || shift != 0, ..dates }
    }
}

impl<'s> Operand<'s> {
    /// With no regard to time.
    pub fn undated(cells: AnyCells<'s>) -> Self {
        Self {
            stack: cells.stack(),
            cells: Some(cells),
            is_series: cells.is_series(),
            chosen: 0..cells.steps(),
            dates: None,
            axes: cells.axes(),
        }
    }

    /// Each with any dates that it has. A file's bands that a store keeps apart are joined where their labels are dates.
    pub fn dated(all: &[AnyCells<'s>], layers: &'s Layers<'s>) -> Result<Vec<Self>> {
        let raster = |cells: &AnyCells<'s>| if let AnyCells::Stored(cells) = *cells { cells.as_raster() } else { None };
        let stem = |cells: &AnyCells<'s>| {
            let (stem, number) = raster(cells)?.name().rsplit_once('.')?;
            number.parse::<u32>().ok().map(|_| (std::ptr::from_ref(cells.store()), stem))
        };
        let mut operands = Vec::new();
        for group in
            all.chunk_by(|a, b| stem(a).is_some() && stem(a) == stem(b) && share_a_grid(&a.stack(), &b.stack()))
        {
            if let [AnyCells::Mixed(mixed)] = *group {
                operands.extend(Self::dated_panels(mixed, layers)?);
                continue;
            }
            let rasters: Vec<Raster> = group.iter().filter_map(raster).collect();
            let Some(axis) = axis_of(&rasters)? else {
                for &cells in group {
                    operands.extend(Self { dates: dates_of(cells, layers)?, ..Self::undated(cells) }.by_place(layers));
                }
                continue;
            };
            let own = Ok(axis.part_of_shift(layers.time_shift));
            let shift = rasters[0].series().map_or(own, |series| layers.shift_of(series))?;
            let name = stem(&group[0]).filter(|_| group.len() > 1).map_or(rasters[0].name(), |(_, stem)| stem);
            let (stack, dates) = (stack_of(name, &rasters), Some(Dates::moved(axis, shift)));
            let (cells, axes) = (Some(group[0]), group[0].axes());
            operands.push(Self { chosen: 0..stack.steps, stack, cells, is_series: false, dates, axes });
        }
        Ok(operands)
    }

    /// The same for a mixed layer, whose panels all have the same dates and levels.
    fn dated_panels(mixed: MixedCells<'s>, layers: &'s Layers<'s>) -> Result<Vec<Self>> {
        let of_panels = mixed.panels().map(|panel| Self::dated(&[panel], layers)).collect::<Result<Vec<_>>>()?;
        let whole = |(index, first): (usize, &Self)| {
            let stack = mixed.stack_of(of_panels.iter().map(|own| own[index].stack.clone()));
            Self { stack, cells: Some(AnyCells::Mixed(mixed)), ..first.clone() }
        };
        Ok(of_panels[0].iter().enumerate().map(whole).collect())
    }

    pub fn is_result(&self) -> bool {
        self.cells.is_none()
    }

    /// It, if it is one raster of a store, on which the paper's algorithms work.
    pub fn stored_raster(&self) -> Option<Raster<'s>> {
        let AnyCells::Stored(cells) = self.cells.filter(|_| self.stack.steps == 1)? else { return None };
        cells.as_raster()
    }

    /// Whether it has dates, and is more than one raster that has a date for a label.
    pub fn changes(&self) -> bool {
        self.dates.is_some() && (self.is_series || self.stack.steps > 1)
    }

    pub fn choose(&mut self, selection: TimeSelection) -> Result<()> {
        match self.dates.as_ref().map(|dates| &dates.axis) {
            Some(Steps::Known(axis)) => self.chosen = axis.select(selection),
            Some(Steps::Stored(series, layers)) => self.chosen = layers.select(*series, selection)?,
            None => {}
        }
        Ok(())
    }

    /// Of the chosen steps. There are none if it has no dates.
    pub fn times(&self) -> Result<Vec<Time>> {
        match self.dates.as_ref().map(|dates| &dates.axis) {
            Some(Steps::Known(axis)) => Ok(self.chosen.clone().map(|step| axis.steps()[step as usize].time).collect()),
            Some(Steps::Stored(series, layers)) => {
                let shift = layers.shift_of(*series)?;
                Ok(series.times(self.chosen.clone())?.into_iter().map(|time| time.plus(shift)).collect())
            }
            None => Ok(Vec::new()),
        }
    }

    /// Its whole axis, and the places on that of the chosen steps.
    pub fn axis(&self) -> Result<Option<(Arc<TimeAxis>, Range<usize>)>> {
        let (axis, first) = match self.dates.as_ref().map(|dates| &dates.axis) {
            Some(Steps::Known(axis)) => (Some(axis.clone()), 0),
            Some(Steps::Stored(series, layers)) => {
                layers.axis_of(*series)?.map_or((None, 0), |(axis, first)| (Some(axis.into()), first))
            }
            None => (None, 0),
        };
        Ok(axis.map(|axis| (axis, (first + self.chosen.start) as usize..(first + self.chosen.end) as usize)))
    }

    /// What rows call each of its steps.
    pub fn step_names(&self) -> Result<Vec<String>> {
        let name = |number: u64| format!("{}.{number}", self.stack.name);
        match self.cells.map(AnyCells::first_grid) {
            _ if !self.is_series => Ok(vec![self.stack.name.into()]),
            Some(AnyCells::Stored(CellLayer::Series(series))) => {
                let runs = series.reader().runs_of(&(0..series.steps()))?;
                Ok(runs.iter().flat_map(|run| (run.first_number..).take(run.lanes)).map(name).collect())
            }
            _ => Ok((1..=self.stack.steps).map(name).collect()),
        }
    }

    /// `"t2m", which runs from 2019-03-01 to 2019-03-31`.
    pub fn describe(&self) -> String {
        let name = self.stack.name;
        let Some(Dates { span, has_clock, .. }) = self.dates else { return format!("{name:?}") };
        let [first, last] = span.map(|time| if has_clock { format!("{time:#}") } else { time.to_string() });
        format!("{name:?}, which runs from {first} to {last}")
    }

    /// The error for a time of the values at which it has no step. `may_choose` says that times can be left out.
    pub fn lack(&self, time: Time, lack: NoStep, may_choose: bool) -> Error {
        let others =
            if lack == NoStep::OwnIsMissing { ", though it has one for most of the values' times" } else { "" };
        let choice =
            if may_choose { message![", or keep to its dates with ", Setting::Time] } else { Message::default() };
        let remedy = message!["take its nearest within some time with ", Setting::Lag, choice];
        Error::advising(self.stack.origin, format!("{}, has no step for {time}{others}", self.describe()), remedy)
    }

    /// A result's chosen steps for a builder, as one input or one for each panel. `base` gives the threads and the observer.
    pub fn inputs(&self, base: &Store) -> Result<Vec<RasterInput<'s>>> {
        if self.chosen.is_empty() {
            return Err(Error::argument(message![Setting::Time, format!(" chooses no step of {}", self.describe())]));
        }
        let numbers = (1..).map(|number| self.stack.is_mixed().then_some(number));
        self.stack.grids().zip(numbers).map(|(stack, panel)| self.input(stack, panel, base)).collect()
    }

    fn input(&self, stack: &Stack<'s>, panel: Option<u32>, base: &Store) -> Result<RasterInput<'s>> {
        let Stack { grid, crs, .. } = *stack;
        let name = panel.map_or(self.stack.name.into(), |number| panel_name(self.stack.name, number));
        let mut raster = RasterSpec::new(grid.rows as u64, grid.cols as u64, CellType::F64)
            .with_transform(grid.transform)
            .with_bend(self.stack.spec.bend.clone());
        raster.crs = stack.spec.crs.as_ref().and(crs).map(String::from);
        raster.panel = panel;
        raster.axes = self.axes.clone();
        let mut spec = SeriesSpec::new(raster, self.chosen.end - self.chosen.start);
        if let Some((axis, chosen)) = self.axis()? {
            spec.raster.label = (!self.is_series).then(|| axis.steps()[chosen.start].time.label());
            spec.set_step_times(&axis.steps()[chosen]);
            spec.zone_seconds = axis.zone_seconds();
        }
        let source = StackSource::new(stack.clone(), self.chosen.start, spec, base.threads, base.monitor.clone());
        Ok(if self.is_series { RasterInput::series(name, source) } else { RasterInput::source(name, source) })
    }
}

fn dates_of<'s>(cells: AnyCells<'s>, layers: &'s Layers<'s>) -> Result<Option<Dates<'s>>> {
    let (layer, step) = match cells {
        AnyCells::Stored(CellLayer::Series(series)) => {
            let Some(span) = series.span() else { return Ok(None) };
            let shift = layers.shift_of(series)?;
            let has_clock = series.cells().has_clock || shift != 0;
            return Ok(Some(Dates {
                span: span.map(|time| time.plus(shift)),
                has_clock,
                axis: Steps::Stored(series, layers),
            }));
        }
        AnyCells::Stored(CellLayer::Raster(_)) => return Ok(None),
        AnyCells::File { layer, step, .. } => (layer, step),
        AnyCells::Mixed(mixed) => return dates_of(mixed.first(), layers),
    };
    let whole = layer.steps().time_axis();
    let shift = whole.as_ref().map(|axis| axis.part_of_shift(layers.time_shift));
    let axis = match (whole, step) {
        (Some(_), Some(step)) => TimeAxis::new(Vec::from_iter(layer.steps().step_times().nth(step as usize)), 0),
        (None, None) if !cells.is_series() => axis_of_labels([cells.spec()].into_iter()),
        (whole, _) => whole,
    };
    Ok(axis.map(|axis| {
        let shift = shift.unwrap_or(axis.part_of_shift(layers.time_shift));
        Dates::moved(axis, shift)
    }))
}

/// A label does not say its calendar, but a date that the usual one lacks does.
fn axis_of_labels<'s>(specs: impl Iterator<Item = &'s RasterSpec> + Clone) -> Option<TimeAxis> {
    let calendars = [Calendar::Standard, Calendar::AllLeap, Calendar::Day360];
    TimeAxis::new(calendars.into_iter().find_map(|calendar| step_times_of(specs.clone(), calendar))?, 0)
}

/// `None` unless there are rasters, and all have dates that rise.
fn axis_of(rasters: &[Raster]) -> Result<Option<TimeAxis>> {
    let mut of_steps: Vec<StepTime> = Vec::new();
    for raster in rasters {
        if let Some(series) = raster.series()
            && let Some(step) = series.step_named(raster.name())?
        {
            of_steps.extend(series.reader().step_time(step)?);
        }
    }
    Ok(match of_steps.len() == rasters.len() {
        true if of_steps.is_sorted_by(|earlier, later| earlier.time < later.time) => TimeAxis::new(of_steps, 0),
        true => None,
        false => axis_of_labels(rasters.iter().map(|raster| raster.spec())),
    })
}
