//! Adds the name of each category's class.

use std::collections::HashMap;

use super::answer::{Answer, Asked, Heading, Rows};
use super::options::Labels;
use super::table::{Column, ColumnType, Datum, Subject};
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};

struct Labelled<'s> {
    categories: Box<dyn Answer + 's>,
    /// Those of the only raster, or of a file.
    shared: ClassNames,
    by_raster: HashMap<&'s str, &'s ClassNames>,
}

pub(super) fn added<'s>(categories: Box<dyn Answer + 's>, asked: Asked<'s>) -> Result<Box<dyn Answer + 's>> {
    let mut by_raster = HashMap::new();
    let shared = match &asked.options.labels {
        None => return Ok(categories),
        Some(Labels::Given(names)) => names.clone(),
        #[cfg(feature = "formats")]
        Some(Labels::File(path)) => ClassNames::from_csv(path)?,
        Some(Labels::Own) => {
            let layers = asked.layers.values()?;
            if layers.iter().all(|cells| cells.spec().classes.is_empty()) {
                let cause = format!("{:?} came with no class names", layers[0].layer().name);
                let remedy = message![
                    "give a file of values and names, as ",
                    Remedy::SetTo(Setting::Labels, "classes.csv".into())
                ];
                return Err(Error::advising(asked.layers.base().path(), cause, remedy));
            }
            by_raster.extend(layers.iter().map(|cells| (&*cells.layer().name, &cells.spec().classes)));
            layers[0].spec().classes.clone()
        }
    };
    Ok(Box::new(Labelled { categories, shared, by_raster }))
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
        self.categories.rows(&mut Labelling { labelled: self, raster: place_of(&heading, "raster"), value, out })
    }
}

struct Labelling<'a> {
    labelled: &'a Labelled<'a>,
    /// The places of those columns.
    raster: Option<usize>,
    value: usize,
    out: &'a mut dyn Rows,
}

impl Rows for Labelling<'_> {
    fn push(&mut self, fid: Option<u64>, subject: Subject, data: &[Datum]) -> Result<()> {
        let of = |name: &str| self.labelled.by_raster.get(name).copied();
        let own = match self.raster.map(|at| data[at]) {
            // A step has the classes of its series.
            Some(Datum::Text(raster)) => of(raster).or_else(|| of(raster.rsplit_once('.')?.0)),
            _ => None,
        };
        let label = match data[self.value] {
            Datum::Number(value) => own.unwrap_or(&self.labelled.shared).get(value),
            _ => None,
        };
        let mut data = data.to_vec();
        data.insert(self.value + 1, label.map_or(Datum::Null, Datum::Text));
        self.out.push(fid, subject, &data)
    }
}
