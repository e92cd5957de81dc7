//! What tells apart the rows of one feature and time: the name of their raster, and its place along any axes.

use std::collections::{HashMap, HashSet};

use super::operand::Operand;
use super::options::{Ask, Options};
use super::table::{Column, ColumnType, Datum};
use crate::model::axes::{Axes, Axis, Coordinate};
use crate::model::cells::{CellType, Value};
use crate::model::error::Result;
use crate::model::time::Period;

#[derive(Default)]
pub(super) struct Keys {
    /// Whether rows have a `raster` column.
    pub shows_names: bool,
    /// One column for each axis that is shown.
    pub axes: Vec<Column>,
    /// One for each of the values; or where rows go by name, for each step.
    pub all: Vec<Key>,
}

pub(super) struct Key {
    /// Which of the values.
    pub operand: usize,
    pub name: String,
    /// One for each axis that is shown.
    place: Vec<Shown>,
}

#[derive(Clone)]
enum Shown {
    /// The raster has no such axis.
    Nothing,
    Number(Value),
    Text(String),
}

impl Key {
    pub fn place(&self) -> impl Iterator<Item = Datum<'_>> {
        self.place.iter().map(|shown| match shown {
            Shown::Nothing => Datum::Null,
            Shown::Number(number) => Datum::Number(*number),
            Shown::Text(text) => Datum::Text(text),
        })
    }

    /// Whether its raster stands at a place. One that lacks an axis stands all along it.
    pub fn is_at(&self, place: &[Datum]) -> bool {
        self.place().zip(place).all(|(own, other)| own == Datum::Null || own == *other)
    }
}

impl Keys {
    pub fn new(values: &[Operand], is_by_time: bool, options: &Options) -> Result<Self> {
        let mut all = Vec::new();
        let mut places = Vec::new();
        for (operand, own) in values.iter().enumerate() {
            let names = if is_by_time { vec![own.stack.name.into()] } else { own.step_names()? };
            if is_by_time || options.coords {
                places.extend(places_of(own, names.len(), options.coords)?);
            }
            all.extend(names.into_iter().map(|name| Key { operand, name, place: Vec::new() }));
        }
        let mut keys = Self { shows_names: all.len() > 1, axes: Vec::new(), all };
        let variables = keys.variables();
        for name in shown_axes(&variables, &places, options.coords) {
            keys.add_axis(name, &places);
        }
        // A table that goes by name keeps its `raster` column, which says what to call each band in another question.
        if !keys.axes.is_empty() && (is_by_time || options.wide || matches!(options.ask, Ask::Sample)) {
            keys.name_after(variables);
        }
        Ok(keys)
    }

    /// The name of each key's variable: `u` for `u.1`, if there are other such bands.
    fn variables(&self) -> Vec<String> {
        fn stem(name: &str) -> Option<&str> {
            name.rsplit_once('.').filter(|(_, number)| number.parse::<u64>().is_ok()).map(|(stem, _)| stem)
        }
        let mut bands: HashMap<&str, usize> = HashMap::new();
        for name in HashSet::<&str>::from_iter(self.all.iter().map(|key| &*key.name)) {
            stem(name).into_iter().for_each(|stem| *bands.entry(stem).or_default() += 1);
        }
        self.all.iter().map(|key| stem(&key.name).filter(|stem| bands[stem] > 1).unwrap_or(&key.name).into()).collect()
    }

    fn add_axis(&mut self, name: &str, places: &[Axes]) {
        let along = Vec::from_iter(places.iter().map(|place| coordinate(place, name)));
        let all_are = |holds: fn(f64) -> bool| {
            along.iter().flatten().all(|place| matches!(place, Coordinate::Number(number) if holds(*number)))
        };
        let are_numbers = all_are(|_| true);
        let are_whole = all_are(|number| number == (number as i64) as f64);
        for (key, place) in self.all.iter_mut().zip(along) {
            key.place.push(match place {
                None => Shown::Nothing,
                Some(&Coordinate::Number(number)) if are_whole => Shown::Number(Value::Int(number as i64)),
                Some(&Coordinate::Number(number)) if are_numbers => Shown::Number(number.into()),
                Some(other) => Shown::Text(other.to_string()),
            });
        }
        let number = ColumnType::Number(if are_whole { CellType::I64 } else { CellType::F64 });
        self.axes.push(Column::of_axis(name, if are_numbers { number } else { ColumnType::Text }));
    }

    /// Names the keys after their variables, where their places are enough to tell them apart.
    fn name_after(&mut self, variables: Vec<String>) {
        let mut seen = HashSet::new();
        let is_repeat =
            |(key, variable): &(&Key, &String)| !seen.insert(format!("{variable}\0{:?}", Vec::from_iter(key.place())));
        let unclear: HashSet<String> =
            self.all.iter().zip(&variables).filter(is_repeat).map(|it| it.1.clone()).collect();
        for (key, variable) in self.all.iter_mut().zip(variables).filter(|(_, variable)| !unclear.contains(variable)) {
            key.name = variable;
        }
        self.shows_names = self.all.iter().any(|key| key.name != self.all[0].name);
    }

    /// The keys of each of a sample's columns, in order: those of one variable, where places have rows of their own.
    pub fn by_column(&self) -> Vec<Vec<usize>> {
        let mut columns: Vec<Vec<usize>> = Vec::new();
        let mut column_of = HashMap::new();
        for (index, key) in self.all.iter().enumerate() {
            let known = column_of.get(&key.name).copied().filter(|_| !self.axes.is_empty());
            let is_new_place = |&column: &usize| !key.place().eq(self.all[columns[column][0]].place());
            match known.filter(is_new_place) {
                Some(column) => columns[column].push(index),
                None => {
                    column_of.insert(&key.name, columns.len());
                    columns.push(vec![index]);
                }
            }
        }
        columns
    }
}

fn coordinate<'a>(place: &'a Axes, axis: &str) -> Option<&'a Coordinate> {
    place.iter().find(|own| own.name == axis && !own.is_time()).map(|own| &own.places[0])
}

/// The places of an operand's `count` keys. With `takes_labels`, bands that have only names lie along an axis of those.
fn places_of(operand: &Operand, count: usize, takes_labels: bool) -> Result<Vec<Axes>> {
    let labels = match operand.cells.filter(|_| takes_labels && operand.axes.is_empty()) {
        Some(cells) => cells.labels()?,
        None => Vec::new(),
    };
    let place = |step: usize| match labels.get(step) {
        Some(name) if !name.is_empty() && Period::with_calendar(name).is_none() => {
            Axes::of_band(Coordinate::Name(name.clone()))
        }
        _ => operand.axes.at(step as u64),
    };
    Ok((0..count).map(place).collect())
}

/// The names of all the axes if they are asked for, or else of those along which one variable has several places.
fn shown_axes<'p>(variables: &[String], places: &'p [Axes], are_asked_for: bool) -> Vec<&'p str> {
    let mut firsts = HashMap::new();
    let mut all: Vec<(&str, bool)> = Vec::new();
    for (variable, place) in variables.iter().zip(places) {
        for Axis { name, places: own } in place.iter().filter(|axis| !axis.is_time()) {
            let is_shown = are_asked_for || *firsts.entry((variable, name)).or_insert(own) != own;
            match all.iter_mut().find(|(known, _)| known == name) {
                Some((_, was_shown)) => *was_shown |= is_shown,
                None => all.push((name, is_shown)),
            }
        }
    }
    all.into_iter().filter(|(_, is_shown)| *is_shown).map(|(name, _)| name).collect()
}
