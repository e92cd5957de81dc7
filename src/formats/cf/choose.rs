//! Which of a file's variables is the raster, and which of its levels or members.

use std::collections::HashSet;
use std::ops::Range;

use super::axes::{self, Role};
use super::clock::Clock;
use super::variable::{Dataset, Variable};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::support::pipeline;

/// The most values that a message lists.
const LISTED: usize = 40;

/// A variable, with the range that is taken of each dimension.
pub(super) struct Chosen<'a> {
    pub variable: Variable<'a>,
    pub slab: Vec<Range<u64>>,
}

impl<'a> Chosen<'a> {
    pub fn whole(variable: Variable<'a>) -> Self {
        Self { variable, slab: super::boxes::whole(&variable.shape()) }
    }

    /// Keeps one place along a dimension, given as `level=850`.
    fn narrow(&mut self, condition: &str) -> Result<()> {
        let variable = self.variable;
        let (name, wanted) = condition.split_once('=').unwrap_or((condition, ""));
        let wanted = wanted.trim();
        let is_further = |&dim: &usize| !matches!(axes::role(variable, dim), Some(Role::X | Role::Y));
        let further: Vec<usize> = (0..self.slab.len()).filter(is_further).collect();
        let Some(&dim) = further.iter().find(|&&dim| variable.dimensions[dim].name == name.trim()) else {
            let names: Vec<_> = further.iter().map(|&dim| &variable.dimensions[dim].name).collect();
            return Err(
                variable.refuse(format!("has no dimension {name:?} to choose along"), format!("name one of {names:?}"))
            );
        };
        let places: Vec<String> = match variable.coordinate(dim) {
            Some(names) if !names.texts.is_empty() => names.texts.clone(),
            Some(numbers) => numbers.read_all()?.into_iter().map(|number| numbers.tidy(number).to_string()).collect(),
            None => (1..=variable.dimensions[dim].len.min(u16::MAX.into())).map(|number| number.to_string()).collect(),
        };
        let as_number = wanted.parse::<f64>().map(|number| number.to_string()).ok();
        let Some(index) = places.iter().position(|place| place == wanted || Some(place) == as_number.as_ref()) else {
            let more = if places.len() > LISTED { " and so on" } else { "" };
            let remedy = format!("choose from {}{more}", places[..places.len().min(LISTED)].join(", "));
            return Err(variable.refuse(format!("has no {name} of {wanted:?}"), remedy));
        };
        self.slab[dim] = index as u64..index as u64 + 1;
        Ok(())
    }
}

/// The variable that is asked for, as `wind` or `wind[level=850]`; or else the only one that is a grid.
pub(super) fn choose<'a>(dataset: &'a Dataset, wanted: Option<&str>) -> Result<Chosen<'a>> {
    let is_name = |text: &str| dataset.all().any(|variable| variable.name == text);
    let narrowed = wanted.filter(|text| !is_name(text)).and_then(|text| text.strip_suffix(']')?.rsplit_once('['));
    let Some((name, conditions)) = narrowed else {
        return grid_named(dataset, wanted).map(Chosen::whole);
    };
    let mut chosen = Chosen::whole(grid_named(dataset, Some(name))?);
    for condition in conditions.split(',') {
        chosen.narrow(condition)?;
    }
    Ok(chosen)
}

fn numeric_grids(dataset: &Dataset) -> Vec<Variable<'_>> {
    dataset.all().filter(|grid| grid.dimensions.len() >= 2 && grid.numbers.is_some()).collect()
}

/// The grids that a user would choose from, which leaves out coordinates and their bounds.
fn likely_grids(dataset: &Dataset) -> Vec<Variable<'_>> {
    let mut auxiliary = HashSet::new();
    for variable in dataset.all() {
        for text in ["bounds", "climatology", "coordinates"].into_iter().filter_map(|role| variable.text(role)) {
            auxiliary.extend(text.split_whitespace().filter_map(|path| path.rsplit('/').next()));
        }
    }
    let mut grids = numeric_grids(dataset);
    grids.retain(|grid| !auxiliary.contains(grid.short_name()));
    keep_if_any(&mut grids, |grid| axes::lon_or_lat(grid).is_none());
    keep_if_any(&mut grids, axes::is_map);
    grids
}

impl Dataset {
    /// The names of the variables that a user would choose from.
    pub fn grid_names(&self) -> Vec<String> {
        likely_grids(self).iter().map(|grid| grid.name.clone()).collect()
    }

    /// Reads the first value of each axis of the chosen variable, and of its bounds, on up to so many threads.
    ///
    /// It is for readers that then keep the whole axis. A server's round trips overlap, and its failure is an error.
    /// Later on, an axis that cannot be read would only cost the raster its dates or its labels.
    pub fn touch_axes(&self, wanted: Option<&str>, threads: usize) -> Result<()> {
        let variable = choose(self, wanted)?.variable;
        let is_axis = |other: &Variable| match other.dimensions.len() {
            1 => variable.dimensions.contains(&other.dimensions[0]) && axes::lon_or_lat(*other).is_none(),
            _ => Clock::of(*other).is_ok(),
        };
        let mut all = Vec::from_iter((0..variable.dimensions.len()).filter_map(|dim| variable.coordinate(dim)));
        all.extend(variable.listed_coordinates().into_iter().filter(is_axis));
        all.extend(Vec::from_iter(all.iter().filter_map(|axis| axis.neighbour(axis.text("bounds")?))));
        all.retain(|axis| axis.numbers.is_some());
        let touch = |axis: Variable| {
            axis.read_slab(&Vec::from_iter(axis.shape().into_iter().map(|len| 0..len.min(1)))).map(drop)
        };
        pipeline::run(threads.min(all.len()), || touch, Ok, |submit| all.iter().copied().try_for_each(submit))
    }
}

fn grid_named<'a>(dataset: &'a Dataset, wanted: Option<&str>) -> Result<Variable<'a>> {
    if let Some(wanted) = wanted.map(|name| name.trim_start_matches('/')) {
        let grids = numeric_grids(dataset);
        if let Some(&found) = grids.iter().find(|grid| grid.name == wanted) {
            return Ok(found);
        }
        if let [&only] = grids.iter().filter(|grid| grid.short_name() == wanted).collect::<Vec<_>>()[..] {
            return Ok(only);
        }
    }
    let choices = || message![format!("choose from {:?} with ", dataset.grid_names()), Setting::Variable];
    let origin = &dataset.origin;
    match (wanted, &likely_grids(dataset)[..]) {
        (_, []) => Err(Error::input(origin, "no variable is a grid of numbers", "give a file that holds a raster")),
        (None, &[only]) => Ok(only),
        (None, _) => Err(Error::advising(origin, "it has several variables", choices())),
        (Some(wanted), _) => Err(Error::advising(origin, format!("it has no one grid named {wanted:?}"), choices())),
    }
}

fn keep_if_any<'a>(grids: &mut Vec<Variable<'a>>, is_better: impl Fn(Variable<'a>) -> bool) {
    let better: Vec<_> = grids.iter().copied().filter(|&grid| is_better(grid)).collect();
    if !better.is_empty() {
        *grids = better;
    }
}
