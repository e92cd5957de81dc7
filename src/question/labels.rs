//! Adds the name of each category's class.

use std::collections::{HashMap, HashSet};

use super::answer::{Answer, Heading, Rows};
use super::options::Labels;
use super::table::{Column, ColumnType, Datum, Subject};
use super::timeline::Timeline;
use crate::model::cells::Value;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::Monitor;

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

struct Labelled<'s> {
    categories: Box<dyn Answer + 's>,
    /// Those of the only raster, or of a file.
    shared: ClassNames,
    by_raster: HashMap<&'s str, &'s ClassNames>,
    /// `None` for a raster's own names.
    given: Option<GivenNames>,
    monitor: &'s Monitor,
}

/// Names that the user brought, which may be those of another raster.
struct GivenNames {
    /// What messages call them.
    origin: String,
    /// The warnings from reading their file.
    guesses: Vec<String>,
}

pub(super) fn added<'s>(categories: Box<dyn Answer + 's>, timeline: &'s Timeline<'s>) -> Result<Box<dyn Answer + 's>> {
    let asked = timeline.asked;
    let mut by_raster = HashMap::new();
    let (shared, given) = match &asked.options.labels {
        None => return Ok(categories),
        Some(Labels::Given(names)) => {
            (names.clone(), Some(GivenNames { origin: "the labels".into(), guesses: Vec::new() }))
        }
        #[cfg(feature = "formats")]
        Some(Labels::File(path)) => {
            let (names, guesses) = ClassNames::from_csv_with_guesses(path)?;
            (names, Some(GivenNames { origin: path.display().to_string(), guesses }))
        }
        Some(Labels::Own) => {
            let layers = Vec::from_iter(timeline.values.iter().filter_map(|operand| operand.cells));
            if layers.iter().all(|cells| cells.spec().classes.is_empty()) {
                let cause = format!("{:?} came with no class names", timeline.values[0].stack.name);
                let remedy = message![
                    "give a file of values and names, as ",
                    Remedy::SetTo(Setting::Labels, "classes.csv".into())
                ];
                return Err(Error::advising(asked.layers.base().path(), cause, remedy));
            }
            by_raster.extend(layers.iter().map(|cells| (cells.name(), &cells.spec().classes)));
            (layers[0].spec().classes.clone(), None)
        }
    };
    Ok(Box::new(Labelled { categories, shared, by_raster, given, monitor: &asked.layers.base().monitor }))
}

fn place_of(heading: &Heading, name: &str) -> Option<usize> {
    heading.after_fid.iter().position(|column| column.name == name)
}

impl Answer for Labelled<'_> {
    fn heading(&self) -> Heading {
        let mut heading = self.categories.heading();
        let after_value = place_of(&heading, "value").map_or(0, |value| value + 1);
        heading.after_fid.insert(after_value, Column::new("label", ColumnType::Text));
        heading
    }

    fn rows(&self, out: &mut dyn Rows) -> Result<()> {
        let heading = self.categories.heading();
        let value = place_of(&heading, "value").unwrap_or(0);
        let raster = place_of(&heading, "raster");
        let mut labelling =
            Labelling { labelled: self, raster, value, out, named: HashSet::new(), unnamed: Vec::new() };
        self.categories.rows(&mut labelling)?;
        if let Some(given) = &self.given {
            given.guesses.iter().for_each(|guess| self.monitor.warn(guess));
            labelling.warn_of_misfit(&given.origin);
        }
        Ok(())
    }
}

struct Labelling<'a> {
    labelled: &'a Labelled<'a>,
    /// The places of those columns.
    raster: Option<usize>,
    value: usize,
    out: &'a mut dyn Rows,
    /// The names that were given to a value.
    named: HashSet<&'a str>,
    /// The first few values that had no name.
    unnamed: Vec<Value>,
}

impl Labelling<'_> {
    /// A legend often has classes that the ground lacks, and a user may name only a few. Both at once suggest that the
    /// names are those of other values.
    fn warn_of_misfit(mut self, origin: &str) {
        let unused = self.labelled.shared.iter().filter(|(_, name)| !self.named.contains(name));
        let unused: Vec<_> = unused.map(|(value, _)| value).take(MOST_LISTED + 1).collect();
        if self.unnamed.is_empty() || unused.is_empty() {
            return;
        }
        self.unnamed.sort_by(|a, b| a.compare(*b));
        self.labelled.monitor.warn(format!(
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
        let of = |name: &str| labelled.by_raster.get(name).copied();
        let own = match self.raster.map(|at| data[at]) {
            // A step has the classes of its series.
            Some(Datum::Text(raster)) => of(raster).or_else(|| of(raster.rsplit_once('.')?.0)),
            _ => None,
        };
        let label = match data[self.value] {
            Datum::Number(value) => own.unwrap_or(&labelled.shared).get(value),
            _ => None,
        };
        match (label, data[self.value]) {
            (Some(name), _) => drop(self.named.insert(name)),
            (None, Datum::Number(value)) if self.unnamed.len() <= MOST_LISTED && !self.unnamed.contains(&value) => {
                self.unnamed.push(value);
            }
            (None, _) => {}
        }
        let mut data = data.to_vec();
        data.insert(self.value + 1, label.map_or(Datum::Null, Datum::Text));
        self.out.push(fid, subject, &data)
    }
}
