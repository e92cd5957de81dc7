//! Turns a long answer, with a row for each raster, step or category, into one with a row for each feature.
//!
//! The columns are known only once all the long rows are, so those wait in a spool.

use std::cmp::Ordering;
use std::collections::HashMap;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::answer::{Answer, Asked, Heading, Rows};
use super::options::{Ask, Options};
use super::table::{Column, ColumnType, Datum, Subject};
use super::timeline::Timeline;
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::support::spool::{Scratch, Spool};

/// Above a century of days, or ten years of hours.
pub(crate) const MAX_WIDE_COLUMNS: usize = 100_000;

/// The long columns that tell a feature's rows apart, and so go into the wide columns' names.
const KEY_NAMES: [&str; 7] = ["raster", "zone", "time", "value", "label", "from", "to"];

/// One number of the wide table, or with [`Entry::NO_COLUMN`] the start of a row.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Entry {
    /// The number; or the row's fid or zone.
    bits: u64,
    /// In the order of first appearance.
    column: u32,
    /// Which of [`VALUE_TYPES`] the bits are, or past their end for a missing number.
    value_type: u32,
}

const VALUE_TYPES: [CellType; 4] = [CellType::I64, CellType::U64, CellType::F32, CellType::F64];

impl Entry {
    const NO_COLUMN: u32 = u32::MAX;

    fn new(column: u32, datum: Datum) -> Self {
        let Datum::Number(value) = datum else { return Self { bits: 0, column, value_type: u32::MAX } };
        let value_type = match value {
            Value::Int(_) => 0,
            Value::UInt(_) => 1,
            Value::Float32(_) => 2,
            Value::Float64(_) => 3,
        };
        Self { bits: value.to_raw(), column, value_type }
    }

    fn datum(self) -> Datum<'static> {
        VALUE_TYPES.get(self.value_type as usize).map(|cell_type| cell_type.cell_of(self.bits)).into()
    }
}

pub(super) struct Wide {
    heading: Heading,
    entries: Spool,
    /// For each column in the order of first appearance, its place in the row.
    places: Vec<usize>,
    /// For categories, which of the columns share one raster, zone and step: a class that is absent there is 0.
    families: Vec<usize>,
}

/// What a combination of the key columns is called, and where it sorts.
struct Key {
    raster: Option<String>,
    /// What follows the statistic in the name.
    suffix: String,
    order: Vec<Value>,
    family: usize,
}

struct Gatherer<'a> {
    long: &'a Heading,
    /// Where a row has no fid, its first column is its zone.
    key_columns: Vec<usize>,
    /// The column of the classes' names, which follows that of their values.
    label: Option<usize>,
    measures: Vec<usize>,
    keys: Vec<Key>,
    /// By the text of the key columns.
    index_of_key: HashMap<String, usize>,
    index_of_family: HashMap<String, usize>,
    rasters: Vec<String>,
    entries: Spool,
    latest_row: Option<Datum<'static>>,
    /// The features that are still to come. One with no category has no long row, but has a wide one.
    pending: Box<dyn Iterator<Item = u64> + 'a>,
}

impl Wide {
    pub fn of(long: &dyn Answer, timeline: &Timeline) -> Result<Self> {
        let asked = timeline.asked;
        let heading = long.heading();
        let is_categories = matches!(asked.options.ask, Ask::Categories);
        if is_categories && asked.options.part != Options::WHOLE_LAYER {
            let cause = " has other columns for each part of a layer's categories; ask for the whole layer";
            return Err(Error::argument(message![Setting::Wide, cause]));
        }
        let mut gatherer = Gatherer::new(&heading, asked)?;
        long.rows(&mut gatherer)?;
        gatherer.start_pending_rows(u64::MAX)?;

        // With nothing to tell apart, a statistic is named after its raster.
        let has_no_key = gatherer.key_columns.is_empty();
        if has_no_key && gatherer.keys.is_empty() {
            gatherer.index_of(&[])?;
        }
        if has_no_key && matches!(asked.options.ask, Ask::Zonal(_)) {
            gatherer.keys[0].raster = match timeline.calendar {
                Some(_) => Some(timeline.values[0].stack.name.into()),
                None => timeline.values[0].step_names()?.pop(),
            };
        }
        Ok(gatherer.finish(is_categories))
    }

    fn push_row(&self, out: &mut dyn Rows, identity: Datum, data: &mut [Datum<'static>]) -> Result<()> {
        let mut has_cells = vec![false; self.families.len()];
        for (&place, &family) in self.places.iter().zip(&self.families) {
            has_cells[family] |= data[place] != Datum::Null;
        }
        for (&place, &family) in self.places.iter().zip(&self.families) {
            if has_cells[family] && data[place] == Datum::Null {
                data[place] = Datum::Number(0f64.into());
            }
        }
        match identity {
            Datum::Number(fid) if self.heading.has_fid => out.of_feature(fid.to_raw(), data),
            Datum::Number(zone) => {
                data[0] = Datum::Number(zone);
                out.push(None, Subject::Nothing, data)
            }
            _ => Ok(()),
        }
    }
}

impl Answer for Wide {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let mut identity = Datum::Null;
        let mut data = vec![Datum::Null; self.heading.after_fid.len()];
        self.entries.replay(|chunk| {
            let entries = chunk.chunks_exact(size_of::<Entry>()).filter_map(|bytes| Entry::read_from_bytes(bytes).ok());
            for entry in entries {
                if entry.column == Entry::NO_COLUMN {
                    self.push_row(out, identity, &mut data)?;
                    identity = entry.datum();
                    data.fill(Datum::Null);
                } else {
                    let slot = &mut data[self.places[entry.column as usize]];
                    *slot = match (*slot, entry.datum()) {
                        // Values that share a name are one class.
                        (Datum::Number(sum), Datum::Number(more)) => {
                            Datum::Number((sum.to_f64() + more.to_f64()).into())
                        }
                        (_, datum) => datum,
                    };
                }
            }
            Ok(())
        })?;
        self.push_row(out, identity, &mut data)
    }
}

impl std::fmt::Debug for Wide {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Wide").finish_non_exhaustive()
    }
}

impl<'a> Gatherer<'a> {
    fn new(long: &'a Heading, asked: Asked<'a>) -> Result<Self> {
        let columns = &long.after_fid;
        let first = usize::from(!long.has_fid);
        // A sample's other columns are named after rasters, which may be called anything.
        let is_key = |column: &Column| match asked.options.ask {
            Ask::Sample => matches!(column.column_type, ColumnType::Time(_)),
            _ => KEY_NAMES.contains(&&*column.name),
        };
        let (key_columns, mut measures): (Vec<_>, Vec<_>) =
            (first..columns.len()).partition(|&at| is_key(&columns[at]));
        let mut pending: Box<dyn Iterator<Item = u64>> = Box::new(std::iter::empty());
        if matches!(asked.options.ask, Ask::Categories) {
            measures.retain(|&at| columns[at].name == "frac");
            if long.has_fid {
                pending = Box::new(asked.fids(asked.layers.vector()?));
            }
        }
        Ok(Self {
            long,
            label: key_columns.iter().copied().find(|&at| columns[at].name == "label"),
            key_columns,
            measures,
            keys: Vec::new(),
            index_of_key: HashMap::new(),
            index_of_family: HashMap::new(),
            rasters: Vec::new(),
            entries: Scratch::new(&std::env::temp_dir()).spool(),
            latest_row: None,
            pending,
        })
    }

    fn start_row(&mut self, identity: Datum<'static>) -> Result<()> {
        self.latest_row = Some(identity);
        self.entries.write(Entry::new(Entry::NO_COLUMN, identity).as_bytes())
    }

    /// Gives an empty row to each feature before `fid` that had no long one.
    fn start_pending_rows(&mut self, fid: u64) -> Result<()> {
        while let Some(skipped) = self.pending.next().filter(|&pending| pending < fid) {
            self.start_row(Datum::Number(skipped.into()))?;
        }
        Ok(())
    }

    fn text_of(&self, at: usize, data: &[Datum]) -> String {
        match data[at] {
            Datum::Number(number) => number.to_string(),
            Datum::Text(text) => text.into(),
            Datum::Time(time) => self.long.after_fid[at].column_type.text_of(time),
            _ => String::new(),
        }
    }

    /// The number of a long row's key, in the order of first appearance.
    fn index_of(&mut self, data: &[Datum]) -> Result<usize> {
        let texts: Vec<_> = self.key_columns.iter().map(|&at| self.text_of(at, data)).collect();
        let has_label = self.label.is_some_and(|at| data[at] != Datum::Null);
        let mut identity = texts.clone();
        if has_label {
            // The label is the last key, and takes the place of the value before it.
            identity[texts.len() - 2].clear();
        }
        let text = identity.join("\0");
        if let Some(&index) = self.index_of_key.get(&text) {
            // A class sorts by the least of its values.
            if let (Some(label), Some(least)) = (self.label, self.keys[index].order.last_mut())
                && let Datum::Number(value) = data[label - 1]
                && value.compare(*least).is_lt()
            {
                *least = value;
            }
            return Ok(index);
        }
        if (self.keys.len() + 1) * self.measures.len() > MAX_WIDE_COLUMNS {
            return Err(Error::argument(message![
                Setting::Wide,
                format!(" would give more than {MAX_WIDE_COLUMNS} columns; leave it out, or ask for fewer with "),
                Setting::Time,
                " or ",
                Setting::Bins
            ]));
        }
        let key = self.new_key(data, texts);
        self.keys.push(key);
        self.index_of_key.insert(text, self.keys.len() - 1);
        Ok(self.keys.len() - 1)
    }

    fn new_key(&mut self, data: &[Datum], texts: Vec<String>) -> Key {
        let mut raster = None;
        let mut words = Vec::new();
        let mut order = Vec::new();
        let mut family = String::new();
        for (&at, text) in self.key_columns.iter().zip(texts) {
            let name = &*self.long.after_fid[at].name;
            if matches!(name, "raster" | "zone" | "time") {
                family += &format!("{text}\0");
            }
            match data[at] {
                Datum::Number(number) => order.push(number),
                Datum::Time(time) => order.push(time.seconds().into()),
                _ => {}
            }
            if name == "raster" {
                if !self.rasters.contains(&text) {
                    self.rasters.push(text.clone());
                }
                order
                    .extend(self.rasters.iter().position(|known| *known == text).map(|place| Value::Int(place as i64)));
                raster = Some(text);
            } else if !text.is_empty() {
                // A label takes the place of its value.
                words.truncate(words.len() - usize::from(name == "label"));
                words.push(format!("_{text}"));
            }
        }
        let families = self.index_of_family.len();
        let family = *self.index_of_family.entry(family).or_insert(families);
        Key { raster, suffix: words.concat(), order, family }
    }

    fn finish(self, is_categories: bool) -> Wide {
        let mut sorted: Vec<usize> = (0..self.keys.len()).collect();
        sorted.sort_by(|&a, &b| {
            let pairs = self.keys[a].order.iter().zip(&self.keys[b].order);
            pairs.map(|(a, b)| a.compare(*b)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        let mut columns = self.long.after_fid[..usize::from(!self.long.has_fid)].to_vec();
        let mut places = vec![0; self.keys.len() * self.measures.len()];
        for index in sorted {
            let key = &self.keys[index];
            let prefix = key.raster.as_ref().map_or(String::new(), |raster| format!("{raster}_"));
            for (measure, &at) in self.measures.iter().enumerate() {
                let Column { name, column_type } = &self.long.after_fid[at];
                places[index * self.measures.len() + measure] = columns.len();
                columns.push(Column::new(format!("{prefix}{name}{}", key.suffix), *column_type));
            }
        }
        let families = self.keys.iter().filter(|_| is_categories).map(|key| key.family).collect();
        let heading = Heading { before_fid: Vec::new(), has_fid: self.long.has_fid, after_fid: columns };
        Wide { heading, entries: self.entries, places, families }
    }
}

impl Rows for Gatherer<'_> {
    fn push(&mut self, fid: Option<u64>, _: Subject, data: &[Datum]) -> Result<()> {
        let identity = match (fid, data.first()) {
            (Some(fid), _) => Datum::Number(fid.into()),
            (None, Some(&Datum::Number(zone))) => Datum::Number(zone),
            _ => Datum::Null,
        };
        if self.latest_row != Some(identity) {
            self.start_pending_rows(fid.unwrap_or(0))?;
            self.start_row(identity)?;
        }
        let first_column = self.index_of(data)? * self.measures.len();
        for (column, &at) in (first_column..).zip(&self.measures) {
            self.entries.write(Entry::new(column as u32, data[at]).as_bytes())?;
        }
        Ok(())
    }
}
