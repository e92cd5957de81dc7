//! What each band is: its date, and `name=value` for its place along any other dimension.

use std::ops::Range;

use super::boxes::length;
use super::clock::Clock;
use super::dates::Dates;
use super::description::as_written;
use super::variable::Variable;
use crate::model::cells::Value;

pub(super) struct Labels {
    pub dates: Option<Dates>,
    /// The dimensions other than x and y.
    axes: Vec<Axis>,
}

struct Axis {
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
        Self { dates, axes: dims.iter().map(|&dim| Axis::new(variable, dim)).collect() }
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

impl Axis {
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

    fn label(&self, index: usize) -> String {
        let Self { name, units, .. } = self;
        let date = self.clock.as_ref().and_then(|clock| clock.label(clock.step(*self.numbers.get(index)?)?.time));
        date.unwrap_or_else(|| match self.value(index) {
            Some(value) => format!("{name}={value} {units}").trim_end().into(),
            None => format!("{name} {}", index + 1),
        })
    }
}
