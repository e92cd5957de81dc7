//! Rasters that follow each other in time, however the store keeps them.

use std::ops::Range;

use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::model::step_time::StepTime;
use crate::model::time::{Calendar, Time, TimeSelection};
use crate::model::time_axis::TimeAxis;
use crate::query::series::SeriesSide;
use crate::store::question::layers::Layers;
use crate::store::series::{CellLayer, step_times_of};
use crate::store::{Raster, Series, Store};

pub(super) enum Steps<'s> {
    Series(Series<'s>),
    /// Separate rasters whose labels are dates, such as a time axis is in version 1; or one with no date.
    Rasters(Vec<Raster<'s>>),
}

pub(super) struct Track<'s> {
    pub name: &'s str,
    pub steps: Steps<'s>,
    /// Those that the question is about.
    pub chosen: Range<u64>,
    /// Of the chosen steps. Empty if the steps have no dates, or if they have not been [read](Self::choose).
    pub times: Vec<Time>,
    /// Of the first step and the last, chosen or not.
    pub span: Option<[Time; 2]>,
    pub has_clock: bool,
    /// That of separate rasters. A series' own is read only where it is needed.
    axis_of_rasters: Option<TimeAxis>,
}

impl<'s> Track<'s> {
    /// Each layer by itself, with all its steps.
    pub fn of_layer(cells: CellLayer<'s>) -> Self {
        let (name, steps, len) = match cells {
            CellLayer::Series(series) => (series.name(), Steps::Series(series), series.steps()),
            CellLayer::Raster(raster) => (raster.name(), Steps::Rasters(vec![raster]), 1),
        };
        let mut track = Self {
            name,
            steps,
            chosen: 0..len,
            times: Vec::new(),
            span: None,
            has_clock: false,
            axis_of_rasters: None,
        };
        if let CellLayer::Series(series) = cells {
            track.span = series.span();
            track.has_clock = series.cells().has_clock;
        }
        track
    }

    /// Joins the bands of a file where their labels are dates.
    pub fn all_of(layers: &[CellLayer<'s>]) -> Result<Vec<Self>> {
        let stem = |cells: &CellLayer<'s>| match *cells {
            CellLayer::Raster(raster) => {
                let (stem, number) = raster.name().rsplit_once('.')?;
                number.parse::<u32>().ok().map(|_| (std::ptr::from_ref(raster.store), stem))
            }
            CellLayer::Series(_) => None,
        };
        let mut tracks = Vec::new();
        for group in layers.chunk_by(|a, b| stem(a).is_some() && stem(a) == stem(b)) {
            let rasters: Vec<Raster> = group.iter().filter_map(|cells| cells.as_raster()).collect();
            match axis_of(&rasters)? {
                Some(axis) => tracks.push(Self {
                    name: stem(&group[0]).filter(|_| group.len() > 1).map_or(rasters[0].name(), |(_, stem)| stem),
                    chosen: 0..rasters.len() as u64,
                    times: Vec::new(),
                    span: Some([0, rasters.len() - 1].map(|step| axis.steps()[step].time)),
                    has_clock: axis.steps().iter().any(|step| step.time.second_of_day() != 0),
                    steps: Steps::Rasters(rasters),
                    axis_of_rasters: Some(axis),
                }),
                None => tracks.extend(group.iter().copied().map(Self::of_layer)),
            }
        }
        Ok(tracks)
    }

    /// The number of its steps, chosen or not.
    pub fn len(&self) -> u64 {
        match &self.steps {
            Steps::Series(series) => series.steps(),
            Steps::Rasters(rasters) => rasters.len() as u64,
        }
    }

    /// Moves its steps by the question's time shift, keeps those of a selection, and reads their times.
    pub fn choose(&mut self, layers: &Layers, selection: TimeSelection) -> Result<()> {
        let shift = match (&self.steps, self.axis_of_rasters.take()) {
            (Steps::Series(series), _) if self.span.is_some() => {
                let shift = layers.shift_of(*series)?;
                self.chosen = layers.select(*series, selection)?;
                self.times = series.times(self.chosen.clone())?.into_iter().map(|time| time.plus(shift)).collect();
                shift
            }
            (Steps::Rasters(rasters), Some(axis)) => {
                let own = Ok(axis.part_of_shift(layers.time_shift));
                let shift = rasters[0].series().map_or(own, |series| layers.shift_of(series))?;
                let axis = self.axis_of_rasters.insert(axis.moved(shift));
                self.chosen = axis.select(selection);
                self.times = self.chosen.clone().map(|step| axis.steps()[step as usize].time).collect();
                shift
            }
            _ => 0,
        };
        self.span = self.span.map(|ends| ends.map(|time| time.plus(shift)));
        self.has_clock |= shift != 0;
        Ok(())
    }

    /// Its whole axis after the time shift, and the place on that of its first step. `None` if it has no dates.
    pub fn axis(&self, layers: &Layers) -> Result<Option<(TimeAxis, u64)>> {
        match self.series().filter(|_| self.span.is_some()) {
            Some(series) => layers.axis_of(series),
            None => Ok(self.axis_of_rasters.clone().map(|axis| (axis, 0))),
        }
    }

    /// Makes one raster stand at every time, whatever its own.
    pub fn forget_dates(&mut self) {
        self.span = None;
        self.times.clear();
        self.axis_of_rasters = None;
        self.has_clock = false;
    }

    pub fn step(&self, step: u64) -> Result<Raster<'s>> {
        match &self.steps {
            Steps::Series(series) => series.step(step),
            Steps::Rasters(rasters) => Ok(rasters[step as usize]),
        }
    }

    /// A step that shows the grid and the CRS of all.
    pub fn any_step(&self) -> Result<Raster<'s>> {
        self.step(self.chosen.start.min(self.len() - 1))
    }

    pub fn series(&self) -> Option<Series<'s>> {
        if let Steps::Series(series) = self.steps { Some(series) } else { None }
    }

    /// Its chosen steps for the engine, if it is a series.
    pub fn side(&self) -> Result<Option<SeriesSide<'s>>> {
        let side = |series: Series<'s>| SeriesSide::new(&series.store.container, series.cells(), self.chosen.clone());
        self.series().map(side).transpose()
    }

    pub fn store(&self) -> &'s Store {
        match &self.steps {
            Steps::Series(series) => series.store,
            Steps::Rasters(rasters) => rasters[0].store,
        }
    }

    /// What holds the value of any step.
    pub fn value_type(&self) -> CellType {
        match &self.steps {
            Steps::Series(series) => series.value_type(),
            Steps::Rasters(rasters) => common_type(rasters.iter().map(Raster::value_type)),
        }
    }

    /// `"t2m", which runs from 2019-03-01 to 2019-03-31`.
    pub fn describe(&self) -> String {
        let print = |time: Time| if self.has_clock { format!("{time:#}") } else { time.to_string() };
        match self.span {
            Some([first, last]) => format!("{:?}, which runs from {} to {}", self.name, print(first), print(last)),
            None => format!("{:?}", self.name),
        }
    }
}

pub(super) fn common_type(types: impl Iterator<Item = CellType>) -> CellType {
    types.reduce(|common, next| if common == next { common } else { CellType::F64 }).unwrap_or(CellType::F64)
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
    // A label does not say its calendar, but a date that the usual one lacks does.
    let of_labels = |calendar: Calendar| step_times_of(rasters.iter().map(|raster| raster.spec()), calendar);
    let steps = match of_steps.len() == rasters.len() {
        true => Some(of_steps).filter(|steps| steps.is_sorted_by(|earlier, later| earlier.time < later.time)),
        false => [Calendar::Standard, Calendar::AllLeap, Calendar::Day360].into_iter().find_map(of_labels),
    };
    Ok(steps.and_then(|steps| TimeAxis::new(steps, 0)))
}
