//! What each band is: its date, and `name=value` for its place along any other dimension.

use std::ops::Range;

use super::boxes::length;
use super::clock::Clock;
use super::description::{Dimension, as_written};
use super::variable::Variable;
use crate::model::cells::Value;
use crate::model::time::Time;

pub(super) struct Labels {
    dates: Option<Dates>,
    /// The dimensions other than x and y.
    axes: Vec<Axis>,
}

/// A coordinate of times, along any number of the variable's dimensions.
struct Dates {
    /// Each of those dimensions with its length.
    dims: Vec<(usize, u64)>,
    numbers: Vec<f64>,
    clock: Clock,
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
    pub fn new(variable: Variable, dims: &[usize]) -> Self {
        Self { dates: Dates::find(variable, dims), axes: dims.iter().map(|&dim| Axis::new(variable, dim)).collect() }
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

    /// The time of the band at this place, which has an index for each dimension.
    pub fn time(&self, place: &[u64]) -> Option<Time> {
        let dates = self.dates.as_ref()?;
        dates.clock.time(dates.number(place)?)
    }

    /// Whether every label is just the band's time.
    pub fn are_plain_times(&self) -> bool {
        let Some(dates) = &self.dates else { return false };
        let first = dates.numbers.first().copied().unwrap_or(f64::NAN);
        let is_whole = dates.clock.label(first) == dates.clock.time(first).map(|time| time.to_string());
        is_whole && self.axes.iter().all(|axis| dates.dims.len() == 1 && dates.runs_along(axis.dim))
    }

    pub fn label(&self, place: &[u64]) -> Option<String> {
        let date = self.dates.as_ref().and_then(|dates| dates.clock.label(dates.number(place)?));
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

impl Dates {
    /// The time at which the values hold goes before the start of their forecast, and an axis before a lone date.
    fn find(variable: Variable, dims: &[usize]) -> Option<Self> {
        let own = dims.iter().filter_map(|&dim| variable.coordinate(dim));
        let mut found = Vec::new();
        for coordinate in own.chain(variable.listed_coordinates()) {
            let dim_of =
                |dimension: &Dimension| dims.iter().copied().find(|&dim| variable.dimensions[dim] == *dimension);
            let along = coordinate.own.dimensions.iter().map(|dimension| Some((dim_of(dimension)?, dimension.len)));
            if let (Some(along), Some(clock)) = (along.collect::<Option<Vec<_>>>(), Clock::of(coordinate)) {
                found.push((coordinate, along, clock));
            }
        }
        found.sort_by_key(|(coordinate, along, _)| {
            let varying = along.iter().filter(|(_, len)| *len > 1).count();
            (usize::MAX - varying, coordinate.word("standard_name") == "forecast_reference_time")
        });
        let (coordinate, dims, clock) = found.into_iter().next()?;
        let markers = ["_FillValue", "missing_value"].map(|name| coordinate.attributes.values(name)).concat();
        let known =
            |number: f64| if markers.iter().any(|marker| marker.to_f64() == number) { f64::NAN } else { number };
        // A coordinate that cannot be read costs its labels, and not the raster.
        let numbers = coordinate.read_all().ok()?.into_iter().map(known).collect();
        Some(Self { dims, numbers, clock })
    }

    fn runs_along(&self, dim: usize) -> bool {
        self.dims.iter().any(|&(own, _)| own == dim)
    }

    fn number(&self, place: &[u64]) -> Option<f64> {
        let mut index = 0;
        for &(dim, len) in &self.dims {
            index = index * len + place[dim];
        }
        self.numbers.get(index as usize).copied()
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
            clock: coordinate.and_then(Clock::of),
        }
    }

    fn value(&self, index: usize) -> Option<String> {
        let tidy = |number: f64| if self.is_float32 { as_written(Value::Float32(number as f32)) } else { number };
        let number = self.numbers.get(index).map(|&number| Value::Float64(tidy(number)).to_string());
        number.or_else(|| self.texts.get(index).cloned())
    }

    fn label(&self, index: usize) -> String {
        let Self { name, units, .. } = self;
        let date = self.clock.as_ref().and_then(|clock| clock.label(*self.numbers.get(index)?));
        date.unwrap_or_else(|| match self.value(index) {
            Some(value) => format!("{name}={value} {units}").trim_end().into(),
            None => format!("{name} {}", index + 1),
        })
    }
}
