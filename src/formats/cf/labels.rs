//! What each band is: its date, and `name=value` for its place along any other dimension.

use std::collections::HashMap;
use std::ops::Range;

use super::boxes::length;
use super::clock::Clock;
use super::dates::Dates;
use super::description::as_written;
use super::variable::Variable;
use crate::model::axes::{self, Axes, Coordinate};
use crate::model::cells::Value;

pub(super) struct Labels {
    pub dates: Option<Dates>,
    /// The dimensions other than x and y.
    axes: Vec<LabelledDim>,
}

struct LabelledDim {
    dim: usize,
    name: String,
    numbers: Vec<f64>,
    is_float32: bool,
    units: String,
    texts: Vec<String>,
    clock: Option<Clock>,
}

impl Labels {
    pub fn new(variable: Variable, dims: &[usize], dates: Option<Dates>) -> Self {
        Self { dates, axes: dims.iter().map(|&dim| LabelledDim::new(variable, dim)).collect() }
    }

    /// Whether dates alone tell the bands of this slab apart.
    pub fn are_dates(&self, slab: &[Range<u64>]) -> bool {
        let Some(dates) = &self.dates else { return false };
        self.axes.iter().all(|axis| length(&slab[axis.dim]) == 1 || dates.runs_along(axis.dim))
    }

    /// A dimension other than time along which the slab has several bands, with the first of its values.
    pub fn further_dimension(&self, slab: &[Range<u64>]) -> Option<String> {
        let dates = self.dates.as_ref()?;
        let axis = self.axes.iter().find(|axis| length(&slab[axis.dim]) > 1 && !dates.runs_along(axis.dim))?;
        Some(format!("{}={}", axis.name, axis.value(0).unwrap_or("1".into())))
    }

    /// The axes that the bands of a slab run along. Time is among them only if other axes tell the bands apart too.
    pub fn axes(&self, slab: &[Range<u64>]) -> Axes {
        let is_dated = |axis: &LabelledDim| self.dates.as_ref().is_some_and(|dates| dates.runs_along(axis.dim));
        let are_dates = self.are_dates(slab);
        let time = self.time_axis(slab).filter(|_| !are_dates);
        let mut all = Vec::from_iter(time.clone().filter(|time| time.places.len() == 1));
        for axis in &self.axes {
            match &time {
                _ if !is_dated(axis) || (time.is_none() && !are_dates) => all.push(axis.places(&slab[axis.dim])),
                Some(time) if length(&slab[axis.dim]) > 1 => all.push(time.clone()),
                _ => {}
            }
        }
        Axes::new(all).unwrap_or_default()
    }

    /// `None` unless the dates run along one dimension at most, and rise.
    fn time_axis(&self, slab: &[Range<u64>]) -> Option<axes::Axis> {
        let dates = self.dates.as_ref()?;
        let mut long = self.axes.iter().filter(|axis| dates.runs_along(axis.dim) && length(&slab[axis.dim]) > 1);
        let (along, None) = (long.next(), long.next()) else { return None };
        let mut place = Vec::from_iter(slab.iter().map(|range| range.start));
        let mut places = Vec::new();
        for _ in 0..along.map_or(1, |axis| length(&slab[axis.dim])) {
            places.push(Coordinate::Time(dates.step(&place)?, dates.clock.zone_seconds()));
            along.iter().for_each(|axis| place[axis.dim] += 1);
        }
        Some(axes::Axis { name: "time".into(), places }).filter(axes::Axis::is_sound)
    }

    /// For each dimension whose places have names, those.
    pub fn names(&self) -> impl Iterator<Item = (usize, &[String])> {
        self.axes.iter().map(|axis| (axis.dim, &axis.texts[..]))
    }

    /// Whether every label is just the band's time.
    pub fn are_plain_times(&self) -> bool {
        let Some(dates) = &self.dates else { return false };
        let first = dates.steps.first().copied().flatten();
        let is_whole = first.is_none_or(|step| dates.clock.label(step.time) == Some(step.time.to_string()));
        is_whole && self.axes.iter().all(|axis| dates.dims.len() == 1 && dates.runs_along(axis.dim))
    }

    pub fn label(&self, place: &[u64]) -> Option<String> {
        let date = self.dates.as_ref().and_then(|dates| dates.clock.label(dates.step(place)?.time));
        let dated_dim = self.dates.as_ref().filter(|_| date.is_some()).and_then(|dates| dates.dims.first());
        let mut parts = Vec::new();
        if dated_dim.is_none() {
            parts.extend(date.clone());
        }
        for axis in &self.axes {
            match dated_dim {
                Some(&(dim, _)) if dim == axis.dim => parts.extend(date.clone()),
                _ => parts.push(axis.label(place[axis.dim] as usize)),
            }
        }
        (!parts.is_empty()).then(|| parts.join(", "))
    }
}

impl LabelledDim {
    fn new(variable: Variable, dim: usize) -> Self {
        let listed = || variable.listed_coordinates().into_iter().find(|other| other.runs_along(variable, dim));
        let coordinate = variable.coordinate(dim).or_else(listed);
        let units = coordinate.and_then(|coordinate| coordinate.text("units")).filter(|&units| units != "1");
        Self {
            dim,
            name: variable.dimensions[dim].name.clone(),
            numbers: coordinate.and_then(|coordinate| coordinate.read_all().ok()).unwrap_or_default(),
            is_float32: coordinate.is_some_and(Variable::is_float32),
            units: units.unwrap_or_default().into(),
            texts: coordinate.map(|coordinate| coordinate.texts.clone()).unwrap_or_default(),
            clock: coordinate.and_then(|coordinate| Clock::of(coordinate).ok()),
        }
    }

    fn value(&self, index: usize) -> Option<String> {
        let tidy = |number: f64| if self.is_float32 { as_written(Value::Float32(number as f32)) } else { number };
        let number = self.numbers.get(index).map(|&number| Value::Float64(tidy(number)).to_string());
        number.or_else(|| self.texts.get(index).cloned())
    }

    fn date(&self, index: usize) -> Option<String> {
        let clock = self.clock.as_ref()?;
        clock.label(clock.step(*self.numbers.get(index)?)?.time)
    }

    /// With no coordinate, they are numbered from 1.
    fn places(&self, indexes: &Range<u64>) -> axes::Axis {
        let place = |index: usize| match (self.date(index), self.value(index)) {
            (Some(date), _) => Coordinate::Name(date),
            (None, Some(name)) if self.numbers.is_empty() => Coordinate::Name(name),
            (None, Some(number)) => number.parse().map_or(Coordinate::Name(number), Coordinate::Number),
            (None, None) => Coordinate::Number((index + 1) as f64),
        };
        let places = (indexes.start as usize..indexes.end as usize).map(place).collect();
        let mut axis = axes::Axis { name: self.name.clone(), places };
        if !axis.is_sound() {
            // Rows are told apart by their places, so one that repeats is numbered as a column's name would be.
            let mut counts = HashMap::new();
            for place in &mut axis.places {
                let count = *counts.entry(place.to_string()).and_modify(|count| *count += 1).or_insert(1);
                *place = Coordinate::Name(if count == 1 { place.to_string() } else { format!("{place}_{count}") });
            }
        }
        axis
    }

    fn label(&self, index: usize) -> String {
        let Self { name, units, .. } = self;
        self.date(index).unwrap_or_else(|| match self.value(index) {
            Some(value) => format!("{name}={value} {units}").trim_end().into(),
            None => format!("{name} {}", index + 1),
        })
    }
}
