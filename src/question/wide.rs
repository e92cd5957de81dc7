//! Turns a long answer, with a row for each raster, step, level or category, into one with a row for each feature.
//!
//! The columns are known only once all the long rows are, so those wait in a spool.

use std::cmp::Ordering;
use std::collections::HashMap;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::answer::{Answer, Asked, Heading, Rows, float};
use super::options::{Ask, Options};
use super::table::{Column, ColumnType, Datum, Role, Subject};
use super::timeline::Timeline;
use crate::model::cells::{CellType, Value};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::support::spool::{Scratch, Spool};

/// Above a century of days, or ten years of hours.
pub(crate) const MAX_WIDE_COLUMNS: usize = 100_000;

/// With those of axes, the long columns that tell a feature's rows apart, and so go into the wide columns' names.
const KEY_NAMES: [&str; 6] = ["raster", "zone", "time", "value", "from", "to"];

/// One datum of the wide table, or with [`Entry::NO_COLUMN`] the start of a row.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct WideValue {
    /// The number, the index of the text, or the row's fid.
    bits: u64,
    /// In the order of first appearance.
    column: u32,
    /// Which of [`VALUE_TYPES`] the bits are; or [`Entry::TEXT`], or past that for a missing datum.
    value_type: u32,
}

const VALUE_TYPES: [CellType; 4] = [CellType::I64, CellType::U64, CellType::F32, CellType::F64];

impl WideValue {
    const NO_COLUMN: u32 = u32::MAX;
    const TEXT: u32 = VALUE_TYPES.len() as u32;

    fn new(column: u32, datum: Datum, texts: &mut Numbered) -> Self {
        let (bits, value_type) = match datum {
            Datum::Number(value @ Value::Int(_)) => (value.to_raw(), 0),
            Datum::Number(value @ Value::UInt(_)) => (value.to_raw(), 1),
            Datum::Number(value @ Value::Float32(_)) => (value.to_raw(), 2),
            Datum::Number(value @ Value::Float64(_)) => (value.to_raw(), 3),
            Datum::Text(text) => (texts.number_of(text) as u64, Self::TEXT),
            Datum::Null | Datum::Attribute(_) | Datum::Time(_) => (0, u32::MAX),
        };
        Self { bits, column, value_type }
    }

    fn datum(self, texts: &[String]) -> Datum<'_> {
        match self.value_type {
            Self::TEXT => Datum::Text(&texts[self.bits as usize]),
            other => VALUE_TYPES.get(other as usize).map(|cell_type| cell_type.cell_of(self.bits)).into(),
        }
    }
}

/// Texts in the order of their first appearance.
#[derive(Default)]
struct Numbered {
    texts: Vec<String>,
    numbers: HashMap<String, usize>,
}

impl Numbered {
    fn number_of(&mut self, text: &str) -> usize {
        self.numbers.get(text).copied().unwrap_or_else(|| {
            self.numbers.insert(text.into(), self.texts.len());
            self.texts.push(text.into());
            self.texts.len() - 1
        })
    }
}

pub(super) struct Wide {
    heading: Heading,
    entries: Spool,
    /// The class names that entries refer to.
    texts: Vec<String>,
    /// For each column in the order of first appearance, its place in the row.
    places: Vec<usize>,
    /// The places of categories' counts, which are 0 where a class is absent.
    counts: Vec<usize>,
    /// The places of the fractions of each raster, zone and step. An absent class has 0 there, if any class is present.
    fractions: Vec<Vec<usize>>,
}

/// What a combination of the key columns is called, and where it sorts.
struct ColumnTitle {
    raster: Option<String>,
    /// What follows the statistic in the name.
    suffix: String,
    order: Vec<Value>,
    /// The same for all the classes of one raster, zone and step.
    family: usize,
}

struct Gatherer<'a> {
    long: &'a Heading,
    /// How many columns stay as they are: where a row has no fid, any zone and its label.
    lead: usize,
    key_columns: Vec<usize>,
    /// The column of the categories' names, which follows that of their values.
    label: Option<usize>,
    measures: Vec<usize>,
    keys: Vec<ColumnTitle>,
    /// By the text of the key columns.
    index_of_key: HashMap<String, usize>,
    families: Numbered,
    /// Rasters and places along axes keep the order in which they come.
    arrivals: Numbered,
    texts: Numbered,
    entries: Spool,
    /// Its fid or its zone; or `Null` for the whole raster.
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
            gatherer.keys[0].raster = timeline.keys.all.first().map(|key| key.name.clone());
        }
        Ok(gatherer.finish(is_categories))
    }

    fn push_row(&self, out: &mut dyn Rows, fid: u64, data: &mut [Datum]) -> Result<()> {
        let has_cells = |places: &&Vec<usize>| places.iter().any(|&place| data[place] != Datum::Null);
        for place in Vec::from_iter(self.fractions.iter().filter(has_cells).flatten().chain(&self.counts).copied()) {
            if data[place] == Datum::Null {
                data[place] = float(0.0);
            }
        }
        if self.heading.has_fid { out.of_feature(fid, data) } else { out.push(None, Subject::Nothing, data) }
    }
}

impl Answer for Wide {
    fn heading(&self) -> Heading {
        self.heading.clone()
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let mut latest = None;
        let mut data = vec![Datum::Null; self.heading.after_fid.len()];
        self.entries.replay(|chunk| {
            let entries =
                chunk.chunks_exact(size_of::<WideValue>()).filter_map(|bytes| WideValue::read_from_bytes(bytes).ok());
            for entry in entries {
                if entry.column == WideValue::NO_COLUMN {
                    latest.replace(entry.bits).map_or(Ok(()), |fid| self.push_row(out, fid, &mut data))?;
                    data.fill(Datum::Null);
                } else {
                    let slot = &mut data[self.places[entry.column as usize]];
                    *slot = match (*slot, entry.datum(&self.texts)) {
                        // Values that share a name are one class.
                        (Datum::Number(sum), Datum::Number(more)) => float(sum.to_f64() + more.to_f64()),
                        (_, datum) => datum,
                    };
                }
            }
            Ok(())
        })?;
        latest.map_or(Ok(()), |fid| self.push_row(out, fid, &mut data))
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
        // A label goes wherever the column of its classes does.
        let owner = |at: usize| &columns[at - usize::from(columns[at].role == Role::Label)];
        let lead = (0..columns.len()).take_while(|&at| !long.has_fid && owner(at).is("zone")).count();
        // A sample's other columns are named after rasters, which may be called anything.
        let is_key = |column: &Column| match asked.options.ask {
            _ if column.is_axis() => true,
            Ask::Sample => matches!(column.column_type, ColumnType::Time(_)),
            _ => KEY_NAMES.contains(&&*column.name),
        };
        let (mut key_columns, mut measures): (Vec<_>, Vec<_>) =
            (lead..columns.len()).partition(|&at| is_key(owner(at)));
        let mut pending: Box<dyn Iterator<Item = u64>> = Box::new(std::iter::empty());
        if matches!(asked.options.ask, Ask::Categories) {
            let stats = Some(&asked.options.category_stats[..]).filter(|stats| !stats.is_empty()).unwrap_or(&["frac"]);
            measures = stats.iter().filter_map(|stat| columns.iter().position(|column| column.is(stat))).collect();
            // Beside the names of categories, zones keep their numbers.
            key_columns.retain(|&at| columns[at].role != Role::Label || !owner(at).is("zone"));
            if long.has_fid {
                pending = Box::new(asked.fids(asked.layers.vector()?));
            }
        }
        Ok(Self {
            long,
            lead,
            label: key_columns.iter().copied().find(|&at| columns[at].role == Role::Label && owner(at).is("value")),
            key_columns,
            measures,
            keys: Vec::new(),
            index_of_key: HashMap::new(),
            families: Numbered::default(),
            arrivals: Numbered::default(),
            texts: Numbered::default(),
            entries: Scratch::new(&std::env::temp_dir()).spool(),
            latest_row: None,
            pending,
        })
    }

    fn write(&mut self, column: u32, datum: Datum) -> Result<()> {
        self.entries.write(WideValue::new(column, datum, &mut self.texts).as_bytes())
    }

    fn start_row(&mut self, identity: Datum<'static>) -> Result<()> {
        self.latest_row = Some(identity);
        self.write(WideValue::NO_COLUMN, identity)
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

    fn new_key(&mut self, data: &[Datum], texts: Vec<String>) -> ColumnTitle {
        let mut raster = None;
        let mut words = Vec::new();
        let mut order = Vec::new();
        let mut family = String::new();
        for (&at, text) in self.key_columns.iter().zip(texts) {
            let column = &self.long.after_fid[at];
            if column.is_axis() || ["raster", "zone", "time"].iter().any(|name| column.is(name)) {
                family += &format!("{text}\0");
            }
            match data[at] {
                _ if column.is_axis() || column.is("raster") => {
                    order.push(Value::Int(self.arrivals.number_of(&format!("{at} {text}")) as i64));
                }
                Datum::Number(number) => order.push(number),
                Datum::Time(time) => order.push(time.seconds().into()),
                _ => {}
            }
            if column.is("raster") {
                raster = Some(text);
            } else if !text.is_empty() {
                // A label takes the place of its value.
                words.truncate(words.len() - usize::from(column.role == Role::Label));
                words.push(format!("_{text}"));
            }
        }
        ColumnTitle { raster, suffix: words.concat(), order, family: self.families.number_of(&family) }
    }

    fn finish(self, is_categories: bool) -> Wide {
        let mut sorted: Vec<usize> = (0..self.keys.len()).collect();
        sorted.sort_by(|&a, &b| {
            let pairs = self.keys[a].order.iter().zip(&self.keys[b].order);
            pairs.map(|(a, b)| a.compare(*b)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        });
        let mut columns = self.long.after_fid[..self.lead].to_vec();
        let mut places = Vec::from_iter(0..self.lead + self.keys.len() * self.measures.len());
        let mut counts = Vec::new();
        let mut fractions = vec![Vec::new(); if is_categories { self.families.texts.len() } else { 0 }];
        for index in sorted {
            let key = &self.keys[index];
            let prefix = key.raster.as_ref().map_or(String::new(), |raster| format!("{raster}_"));
            for (measure, &at) in self.measures.iter().enumerate() {
                let long = &self.long.after_fid[at];
                places[self.lead + index * self.measures.len() + measure] = columns.len();
                if is_categories {
                    if long.is("count") { &mut counts } else { &mut fractions[key.family] }.push(columns.len());
                }
                let name = match columns.last().filter(|_| long.role == Role::Label) {
                    Some(classes) => format!("{}_label", classes.name),
                    None => format!("{prefix}{}{}", long.name, key.suffix),
                };
                columns.push(Column { name, ..long.clone() });
            }
        }
        let heading = Heading { before_fid: Vec::new(), has_fid: self.long.has_fid, after_fid: columns };
        Wide { heading, entries: self.entries, texts: self.texts.texts, places, counts, fractions }
    }
}

impl Rows for Gatherer<'_> {
    fn push(&mut self, fid: Option<u64>, _: Subject, data: &[Datum]) -> Result<()> {
        let identity = match (fid, data[..self.lead].first()) {
            (Some(fid), _) => Datum::Number(fid.into()),
            (None, Some(&Datum::Number(zone))) => Datum::Number(zone),
            _ => Datum::Null,
        };
        if self.latest_row != Some(identity) {
            self.start_pending_rows(fid.unwrap_or(0))?;
            self.start_row(identity)?;
            (0..).zip(&data[..self.lead]).try_for_each(|(column, &datum)| self.write(column, datum))?;
        }
        let first_column = self.lead + self.index_of(data)? * self.measures.len();
        for measure in 0..self.measures.len() {
            self.write((first_column + measure) as u32, data[self.measures[measure]])?;
        }
        Ok(())
    }
}
