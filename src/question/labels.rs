//! Adds the name of the class beside each column of classes: categories, majorities, zones and samples.

use std::collections::HashSet;

use super::answer::{Answer, Heading, Rows};
use super::keys::Key;
use super::operand::Operand;
use super::options::{Ask, Labels, Options};
use super::table::{Column, ColumnType, Datum, Role, Subject};
use super::timeline::Timeline;
use crate::model::cells::Value;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::query::Stat;
use crate::query::sample::Interpolation;

/// The most values that a warning lists.
const MOST_LISTED: usize = 8;

#[cfg(feature = "formats")]
impl crate::store::OpenOptions {
    /// As [`ClassNames::from_csv`], and tells the observer what had to be guessed.
    pub fn class_names(&self, path: impl AsRef<std::path::Path>) -> Result<ClassNames> {
        let (names, guesses) = ClassNames::from_csv_with_guesses(path.as_ref())?;
        guesses.iter().for_each(|guess| self.monitor.warn(guess));
        Ok(names)
    }
}

/// Names that the user brought, which may be those of another raster.
pub(super) struct GivenNames {
    pub names: ClassNames,
    /// What messages call them.
    origin: String,
    /// The warnings of what was guessed.
    guesses: Vec<String>,
}

impl Options {
    pub(super) fn given_names(&self) -> Result<Option<GivenNames>> {
        Ok(match &self.labels {
            None | Some(Labels::Own) => None,
            Some(Labels::Given(names)) => {
                Some(GivenNames { names: names.clone(), origin: "the labels".into(), guesses: Vec::new() })
            }
            #[cfg(feature = "formats")]
            Some(Labels::File(path)) => {
                let (names, guesses) = ClassNames::from_csv_with_guesses(path)?;
                Some(GivenNames { names, origin: path.display().to_string(), guesses })
            }
        })
    }

    /// Whether any column holds classes of the values.
    pub(super) fn lists_classes(&self) -> bool {
        match &self.ask {
            Ask::Zonal(stats) => stats.iter().any(|&(_, stat)| is_class(stat)),
            Ask::TopK(_) => self.by.is_some_and(is_class),
            Ask::Categories => self.bins.is_none(),
            Ask::Sample => self.method != Some(Interpolation::Bilinear),
            Ask::Join | Ask::Search | Ask::Value(_) | Ask::Features => false,
        }
    }
}

fn is_class(stat: Stat) -> bool {
    matches!(stat, Stat::Majority | Stat::Minority)
}

impl<'s> Operand<'s> {
    /// The names that came with it, if any did.
    pub fn classes(&self) -> Option<&'s ClassNames> {
        self.cells.map(|cells| &cells.spec().classes).filter(|names| !names.is_empty())
    }
}

struct Labelled<'s> {
    unlabelled: Box<dyn Answer + 's>,
    timeline: &'s Timeline<'s>,
    /// From left to right.
    columns: Vec<ClassColumn<'s>>,
    given: Option<GivenNames>,
}

struct ClassColumn<'s> {
    /// Its place among the columns before any labels are added.
    at: usize,
    names: Names<'s>,
}

enum Names<'s> {
    Given,
    Own(&'s ClassNames),
    /// Its rows are of rasters whose names differ.
    ByKey(Vec<(&'s Key, Option<&'s ClassNames>)>),
}

pub(super) fn added<'s>(unlabelled: Box<dyn Answer + 's>, timeline: &'s Timeline<'s>) -> Result<Box<dyn Answer + 's>> {
    let options = timeline.asked.options;
    if options.labels.is_none() {
        return Ok(unlabelled);
    }
    let mut given = options.given_names()?;
    let mut columns = Vec::new();
    let zones = timeline.sides.iter().find(|(setting, _)| *setting == Setting::Zones).map(|(_, zones)| zones);
    if let Some(zones) = zones {
        let names = match (zones.classes(), &mut given) {
            (_, Some(_)) if !options.lists_classes() => Some(Names::Given),
            (None, Some(GivenNames { origin, guesses, .. })) => {
                let name = zones.stack.name;
                guesses.push(format!("{origin}: its names are given to the zones too, since {name:?} came with none"));
                Some(Names::Given)
            }
            (own, _) => own.map(Names::Own),
        };
        columns.extend(names.map(|names| ClassColumn { at: 0, names }));
    }
    for (at, keys) in columns_of_values(&unlabelled.heading(), timeline) {
        let with_classes = |key: usize| {
            let key = &timeline.keys.all[key];
            (key, timeline.values[key.operand].classes())
        };
        let own = Vec::from_iter(keys.into_iter().map(with_classes));
        let names = match own.iter().all(|(_, names)| *names == own[0].1) {
            _ if given.is_some() => Some(Names::Given),
            true => own[0].1.map(Names::Own),
            false => Some(Names::ByKey(own)),
        };
        columns.extend(names.map(|names| ClassColumn { at, names }));
    }
    if columns.is_empty() && !options.only.iter().any(|condition| condition.has_names()) {
        let unnamed = zones.filter(|_| !options.lists_classes()).unwrap_or(&timeline.values[0]);
        let cause = format!("{:?} came with no class names", unnamed.stack.name);
        let remedy =
            message!["give a file of values and names, as ", Remedy::SetTo(Setting::Labels, "classes.csv".into())];
        return Err(Error::advising(timeline.asked.layers.base().path(), cause, remedy));
    }
    Ok(Box::new(Labelled { unlabelled, timeline, columns, given }))
}

/// The place of each column that holds classes of the values, with the keys that its rows may have.
fn columns_of_values(heading: &Heading, timeline: &Timeline) -> Vec<(usize, Vec<usize>)> {
    let options = timeline.asked.options;
    let end = heading.after_fid.len();
    let of_all = |at: usize| (at, Vec::from_iter(0..timeline.keys.all.len()));
    match &options.ask {
        _ if !options.lists_classes() => Vec::new(),
        Ask::Zonal(stats) => (end - stats.len()..)
            .zip(stats)
            .filter(|(_, (_, stat))| is_class(*stat))
            .map(|(at, _)| of_all(at))
            .collect(),
        Ask::TopK(_) => vec![of_all(end - 1)],
        Ask::Categories => Vec::from_iter(place_of(heading, "value").map(of_all)),
        Ask::Sample => {
            let columns = timeline.keys.by_column();
            (end - columns.len()..).zip(columns).collect()
        }
        Ask::Join | Ask::Search | Ask::Value(_) | Ask::Features => Vec::new(),
    }
}

fn place_of(heading: &Heading, name: &str) -> Option<usize> {
    heading.after_fid.iter().position(|column| column.is(name))
}

impl Answer for Labelled<'_> {
    fn heading(&self) -> Heading {
        let mut heading = self.unlabelled.heading();
        let is_categories = matches!(self.timeline.asked.options.ask, Ask::Categories);
        for &ClassColumn { at, .. } in self.columns.iter().rev() {
            let classes = &heading.after_fid[at];
            let name =
                if is_categories && classes.is("value") { "label".into() } else { format!("{}_label", classes.name) };
            heading.after_fid.insert(at + 1, Column { role: Role::Label, ..Column::new(name, ColumnType::Text) });
        }
        heading
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let heading = self.unlabelled.heading();
        let is_sample = matches!(self.timeline.asked.options.ask, Ask::Sample);
        let mut labelling = Labelling {
            labelled: self,
            lead: heading.before_fid.len(),
            raster: place_of(&heading, "raster").filter(|_| !is_sample),
            first_axis: heading.after_fid.iter().position(Column::is_axis).unwrap_or(0),
            latest_key: 0,
            out,
            named: HashSet::new(),
            unnamed: Vec::new(),
        };
        self.unlabelled.rows(&mut labelling)?;
        if let Some(given) = &self.given {
            given.guesses.iter().for_each(|guess| self.timeline.monitor().warn(guess));
            labelling.warn_of_misfit(given);
        }
        Ok(())
    }
}

struct Labelling<'a> {
    labelled: &'a Labelled<'a>,
    /// How many columns come before `fid`. The places below are counted after those.
    lead: usize,
    raster: Option<usize>,
    first_axis: usize,
    /// Rows come in the order of their keys, so the search for the next starts here.
    latest_key: usize,
    out: &'a mut dyn Rows,
    /// Those of the given names that a value has had.
    named: HashSet<&'a str>,
    /// The first few values that had none of them.
    unnamed: Vec<Value>,
}

impl<'a> Labelling<'a> {
    fn label(&mut self, column: &'a ClassColumn<'a>, data: &[Datum]) -> Option<&'a str> {
        let Datum::Number(value) = data[column.at] else { return None };
        match &column.names {
            Names::Own(names) => names.get(value),
            Names::ByKey(keys) => {
                let is_its = |key: &Key| {
                    self.raster.is_none_or(|at| data[at] == Datum::Text(&key.name))
                        && key.is_at(&data[self.first_axis..])
                };
                let mut indexes = (0..keys.len()).map(|later| (self.latest_key + later) % keys.len());
                self.latest_key = indexes.find(|&index| is_its(keys[index].0))?;
                keys[self.latest_key].1?.get(value)
            }
            Names::Given => {
                let label = self.labelled.given.as_ref()?.names.get(value);
                self.named.extend(label);
                if label.is_none() && self.unnamed.len() <= MOST_LISTED && !self.unnamed.contains(&value) {
                    self.unnamed.push(value);
                }
                label
            }
        }
    }

    /// A legend often has classes that the ground lacks, and a user may name only a few. Both at once suggest that the
    /// names are those of other values.
    fn warn_of_misfit(mut self, GivenNames { names, origin, .. }: &GivenNames) {
        let unused = names.iter().filter(|(_, name)| !self.named.contains(name));
        let unused: Vec<_> = unused.map(|(value, _)| value).take(MOST_LISTED + 1).collect();
        if self.unnamed.is_empty() || unused.is_empty() {
            return;
        }
        self.unnamed.sort_by(|a, b| a.compare(*b));
        self.labelled.timeline.monitor().warn(format!(
            "{origin}: the names for {} match no value that was found, and there is none for {}; \
             check that they are this raster's",
            listed(&unused),
            listed(&self.unnamed)
        ));
    }
}

fn listed(values: &[Value]) -> String {
    let first: Vec<_> = values.iter().take(MOST_LISTED).map(Value::to_string).collect();
    first.join(", ") + if values.len() > MOST_LISTED { " and more" } else { "" }
}

impl Rows for Labelling<'_> {
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()> {
        let labelled = self.labelled;
        let mut row = Vec::with_capacity(data.len() + labelled.columns.len());
        let mut copied = 0;
        for column in &labelled.columns {
            let end = self.lead + column.at + 1;
            row.extend_from_slice(&data[copied..end]);
            row.push(self.label(column, &data[self.lead..]).map_or(Datum::Null, Datum::Text));
            copied = end;
        }
        row.extend_from_slice(&data[copied..]);
        self.out.push(fid, subject, &row)
    }
}
