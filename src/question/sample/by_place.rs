//! Turns a sample's column for each level into a row for each, with one column for each variable.

use std::collections::HashSet;

use crate::model::cells::CellType;
use crate::model::error::Result;
use crate::question::answer::{Answer, Heading, Rows};
use crate::question::keys::{Key, Keys};
use crate::question::table::{Column, ColumnType, Datum, Subject};
use crate::question::timeline::Timeline;

struct ByPlace<'t> {
    /// Its last columns are one for each key.
    samples: Box<dyn Answer + 't>,
    keys: &'t Keys,
    /// How many columns come before those of the axes.
    lead: usize,
    /// Each place, with the key that each variable has there.
    rows: Vec<(Vec<Datum<'t>>, Vec<Option<usize>>)>,
}

pub(super) fn rows_for_each<'t>(samples: Box<dyn Answer + 't>, timeline: &'t Timeline<'t>) -> Box<dyn Answer + 't> {
    let keys = &timeline.keys;
    if keys.axes.is_empty() {
        return samples;
    }
    let mut seen = HashSet::new();
    let mut places = Vec::from_iter(keys.all.iter().map(|key| (key, Vec::from_iter(key.place()))));
    places.retain(|(_, place)| seen.insert(format!("{place:?}")));
    // A raster that lacks an axis stands in the rows of those that have it, and needs none of its own.
    let needs_row = |(key, place): &&(&Key, Vec<Datum>)| {
        !place.contains(&Datum::Null) || !places.iter().any(|(_, other)| other != place && key.is_at(other))
    };
    let columns = keys.by_column();
    let row = |(_, place): &(_, Vec<Datum<'t>>)| {
        let key_here = |own: &Vec<usize>| own.iter().copied().find(|&key| keys.all[key].is_at(place));
        (place.clone(), columns.iter().map(key_here).collect())
    };
    let rows = places.iter().filter(needs_row).map(row).collect();
    Box::new(ByPlace { samples, keys, lead: usize::from(timeline.time_column().is_some()), rows })
}

impl Answer for ByPlace<'_> {
    fn heading(&self) -> Heading {
        let mut heading = self.samples.heading();
        let of_keys = heading.after_fid.split_off(heading.after_fid.len() - self.keys.all.len());
        heading.after_fid.splice(self.lead..self.lead, self.keys.axes.iter().cloned());
        for own in self.keys.by_column() {
            let types = own.iter().filter_map(|&key| match of_keys[key].column_type {
                ColumnType::Number(cell_type) => Some(cell_type),
                _ => None,
            });
            heading.after_fid.push(Column::new(&of_keys[own[0]].name, ColumnType::Number(CellType::holding(types))));
        }
        heading
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        self.samples.rows(&mut Spreading { by_place: self, out })
    }
}

struct Spreading<'a> {
    by_place: &'a ByPlace<'a>,
    out: &'a mut dyn Rows,
}

impl Rows for Spreading<'_> {
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()> {
        let ByPlace { keys, lead, rows, .. } = self.by_place;
        let (shared, values) = data.split_at(data.len() - keys.all.len());
        let mut row = Vec::new();
        for (place, sources) in rows {
            row.clear();
            row.extend([&shared[..*lead], place, &shared[*lead..]].into_iter().flatten().copied());
            row.extend(sources.iter().map(|key| key.map_or(Datum::Null, |key| values[key])));
            self.out.push(fid, subject, &row)?;
        }
        Ok(())
    }
}
