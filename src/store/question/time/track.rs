//! Rasters that follow each other in time, however the store keeps them.

use std::ops::Range;

use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::model::time::{Calendar, Period, Time, TimeSelection};
use crate::query::series::SeriesSide;
use crate::store::series::CellLayer;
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
}

impl<'s> Track<'s> {
    /// Each layer by itself, with all its steps.
    pub fn of_layer(cells: CellLayer<'s>) -> Self {
        let (name, steps, len) = match cells {
            CellLayer::Series(series) => (series.name(), Steps::Series(series), series.steps()),
            CellLayer::Raster(raster) => (raster.name(), Steps::Rasters(vec![raster]), 1),
        };
        let mut track = Self { name, steps, chosen: 0..len, times: Vec::new(), span: None, has_clock: false };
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
            match times_of(&rasters)? {
                Some(times) => tracks.push(Self {
                    name: stem(&group[0]).filter(|_| group.len() > 1).map_or(rasters[0].name(), |(_, stem)| stem),
                    chosen: 0..times.len() as u64,
                    span: Some([times[0], times[times.len() - 1]]),
                    has_clock: times.iter().any(|time| time.second_of_day() != 0),
                    steps: Steps::Rasters(rasters),
                    times,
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

    /// Keeps the steps of a selection, and reads their times.
    pub fn choose(&mut self, selection: TimeSelection) -> Result<()> {
        match self.steps {
            _ if self.span.is_none() => {}
            Steps::Series(series) => {
                self.chosen = series.select(selection)?;
                self.times = series.times(self.chosen.clone())?;
            }
            Steps::Rasters(_) => {
                self.chosen = selection.steps(self.len(), |step| Ok(self.times[step as usize]))?;
                self.times = self.times[self.chosen.start as usize..self.chosen.end as usize].to_vec();
            }
        }
        Ok(())
    }

    /// Makes one raster stand at every time, whatever its own.
    pub fn forget_dates(&mut self) {
        self.span = None;
        self.times.clear();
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
fn times_of(rasters: &[Raster]) -> Result<Option<Vec<Time>>> {
    let mut of_steps = Vec::new();
    for raster in rasters {
        if let Some(series) = raster.series()
            && let Some(step) = series.step_named(raster.name())?
        {
            of_steps.extend(series.times(step..step + 1)?);
        }
    }
    // A label does not say its calendar, but a date that the usual one lacks does.
    let of_labels = |calendar: Calendar| -> Option<Vec<Time>> {
        rasters.iter().map(|raster| Period::of_label(raster.spec().label.as_deref()?)?.start(calendar)).collect()
    };
    let times = match of_steps.len() == rasters.len() {
        true => Some(of_steps),
        false => [Calendar::Standard, Calendar::AllLeap, Calendar::Day360].into_iter().find_map(of_labels),
    };
    Ok(times.filter(|times| !times.is_empty() && times.is_sorted_by(|earlier, later| earlier < later)))
}
