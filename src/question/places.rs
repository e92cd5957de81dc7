//! A variable's levels, members or bands as operands of their own, and the names that expressions have for them.

use std::collections::HashSet;

use super::layers::Layers;
use super::operand::{Dates, Operand};
use crate::model::axes::{Axes, Axis, Coordinate, Strided};
use crate::model::error::Result;

/// Some places along axes: `u[level=850,member=3]`, or just a name on any axis, such as `nir`.
pub(super) struct Choice<'n> {
    pub variable: Option<&'n str>,
    /// Each with the name of its axis, if that is given.
    places: Vec<(Option<&'n str>, &'n str)>,
}

impl<'n> Choice<'n> {
    pub fn new(name: &'n str) -> Self {
        let Some((variable, places)) = name.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')) else {
            return Self { variable: None, places: vec![(None, name)] };
        };
        let place = |text: &'n str| {
            text.split_once('=').map_or((None, text.trim()), |(axis, place)| (Some(axis.trim()), place.trim()))
        };
        Self { variable: Some(variable), places: places.split(',').map(place).collect() }
    }

    pub fn is_among(&self, axes: &Axes) -> bool {
        self.places.iter().all(|&(named, wanted)| {
            axes.iter().any(|Axis { name, places }| {
                let is_its_axis = named.map_or(matches!(places[0], Coordinate::Name(_)), |named| named == name);
                is_its_axis && places.iter().any(|place| place.is_called(wanted))
            })
        })
    }
}

impl<'s> Operand<'s> {
    /// What an expression means by a name. It may be several, such as the levels of a variable, or none.
    pub fn called(name: &str, layers: &'s Layers<'s>) -> Result<Vec<Self>> {
        let own = layers.cells_called(name)?;
        if !own.is_empty() {
            return Self::dated(&own, layers);
        }
        let choice = Choice::new(name);
        let mut found = Vec::new();
        for cells in choice.variable.map_or_else(|| layers.all_cells(), |variable| layers.cells_called(variable))? {
            let axes = cells.axes();
            if !choice.is_among(&axes) {
                continue;
            }
            let mut parts = vec![cells];
            if axes.time().is_none() && axes.volume() > 1 {
                let steps = (0..axes.volume()).filter(|&step| choice.is_among(&axes.at(step)));
                parts = steps.map(|step| cells.step(step)).collect::<Result<_>>()?;
            }
            found.extend(Self::dated(&parts, layers)?.into_iter().filter(|operand| choice.is_among(&operand.axes)));
        }
        Ok(found)
    }

    /// A series in time for each of its levels or members, if it has those and the question is about time. Or else itself.
    pub fn by_place(self, layers: &Layers) -> Vec<Self> {
        let Some(axis) = self.axes.time_axis().filter(|_| layers.takes_levels_in_time && self.is_series) else {
            return vec![self];
        };
        let shift = axis.part_of_shift(layers.time_shift);
        let dates = Dates::moved(axis, shift);
        let of_place = |steps: Strided| Self {
            stack: self.stack.picked(steps),
            chosen: 0..steps.len,
            dates: Some(dates.clone()),
            axes: self.axes.at(steps.first).without_time(),
            ..self.clone()
        };
        self.axes.series().map(of_place).collect()
    }
}

/// Each of some places along just the axes that tell them apart. `None` if two are the same.
pub(super) fn differences(places: &[&Axes]) -> Option<Vec<Axes>> {
    let varies = |axis: &Axis| !places.iter().all(|other| other.has(axis));
    let own = Vec::from_iter(places.iter().map(|place| place.keeping(varies)));
    let distinct = HashSet::<String>::from_iter(own.iter().map(Axes::describe));
    let is_place = |place: &Axes| place.volume() == 1 && !place.is_empty() && place.time().is_none();
    (own.len() == 1 || (distinct.len() == own.len() && own.iter().all(is_place))).then_some(own)
}
