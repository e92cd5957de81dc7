//! The conditions on other rasters: values, ranges and class names between commas.

use super::AnyRaster;
use super::given::Origin;
use crate::model::axes::in_brief;
use crate::model::cells::Value;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::store::ValueRange;

/// Such as `1..3,7` or `forest,water`.
#[derive(Clone, Debug)]
pub(crate) struct Condition(String);

impl Condition {
    /// A URL that was given with no condition was cut at its last `=`, so that `text` is a secret.
    pub fn on(raster: &AnyRaster, text: &str) -> Result<Self> {
        let condition = Self(text.into());
        let has_query = match &raster.0 {
            Origin::Text(url) | Origin::Argument(url) => url.as_encoded_bytes().contains(&b'?'),
            Origin::File(_) | Origin::Input(_) | Origin::Stored(..) => false,
        };
        let may_be_secret = raster.0.may_be_url() && (has_query || text.contains(['@', '/']));
        if condition.has_names() && !may_be_secret {
            return Ok(condition);
        }
        match condition.ranges("", &[]) {
            Err(_) if raster.0.may_be_url() => Err(Error::argument(message![
                Setting::Only,
                " has a URL with no condition after it; add = and values or ranges, as in =10,12 or =..15"
            ])),
            outcome => outcome.map(|_| condition),
        }
    }

    pub fn has_names(&self) -> bool {
        self.0.split(',').any(is_name)
    }

    /// The ranges that pass on the raster called `raster`. A name has the values of the first of `legends` that has it.
    pub fn ranges(&self, raster: &str, legends: &[&ClassNames]) -> Result<Vec<ValueRange>> {
        let terms = Vec::from_iter(self.0.split(','));
        let has_names = self.has_names();
        let most_terms = legends.iter().flat_map(|names| names.iter()).map(|(_, name)| name.split(',').count()).max();
        let mut ranges = Vec::new();
        let mut rest = &terms[..];
        while let Some(&term) = rest.first() {
            // A name may hold commas, so the longest that fits is taken.
            let named = (1..=most_terms.unwrap_or(0).min(rest.len())).rev().filter(|_| has_names).find_map(|len| {
                let name = Some(rest[..len].join(",")).filter(|_| rest[..len].iter().any(|term| is_name(term)))?;
                Some((len, legends.iter().find_map(|names| values_named(names, name.trim()))?))
            });
            let (len, own) = match (named, range_of(term)) {
                (Some((len, values)), _) => (len, values.into_iter().map(only_value).collect()),
                (None, Some(range)) => (1, range.check().map(|()| vec![range])?),
                (None, None) if is_name(term) => return Err(unknown_name(term.trim(), raster, legends)),
                (None, None) => {
                    let remedy = "give values, ranges and class names between commas, such as 10,12 or ..15 or 1..3,7";
                    return Err(Error::argument(message![
                        Setting::Only,
                        format!(" has the condition {:?}; {remedy}", self.0)
                    ]));
                }
            };
            ranges.extend(own);
            rest = &rest[len..];
        }
        Ok(ranges)
    }
}

fn is_name(term: &str) -> bool {
    term.contains(char::is_alphabetic) && range_of(term).is_none()
}

fn only_value(value: Value) -> ValueRange {
    ValueRange::new(Some(value), Some(value))
}

/// A value, or an inclusive range with either end open.
fn range_of(term: &str) -> Option<ValueRange> {
    let bound = |text: &str| if text.trim().is_empty() { Some(None) } else { text.trim().parse().ok().map(Some) };
    match term.split_once("..") {
        // `1...5` could end at 5 or at .5.
        Some((_, max)) if max.starts_with('.') => None,
        Some((min, max)) => Some(ValueRange::new(bound(min)?, bound(max)?)),
        None => bound(term)?.map(only_value),
    }
}

/// Letter case counts only where it tells two names apart.
fn values_named(names: &ClassNames, wanted: &str) -> Option<Vec<Value>> {
    let values = |fits: &dyn Fn(&str) -> bool| {
        let found = Vec::from_iter(names.iter().filter(|(_, name)| fits(name.trim())).map(|(value, _)| value));
        Some(found).filter(|found| !found.is_empty())
    };
    values(&|name| name == wanted).or_else(|| values(&|name| name.to_lowercase() == wanted.to_lowercase()))
}

fn unknown_name(name: &str, raster: &str, legends: &[&ClassNames]) -> Error {
    let known = Vec::from_iter(legends.iter().flat_map(|names| names.iter()).map(|(_, name)| format!("{name:?}")));
    let remedy = match known.is_empty() {
        true => message![
            "give its value, or a file of values and names as ",
            Remedy::SetTo(Setting::Labels, "classes.csv".into())
        ],
        false => message![format!("choose from {}", in_brief(&known))],
    };
    Error::argument(message![Setting::Only, format!(" names {name:?}, which is no class of {raster:?}; "), remedy])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranges(text: &str) -> Result<Vec<ValueRange>> {
        let names: ClassNames = [(1, "Forest"), (2, "Forest, wet"), (3, "Water"), (4, "Water"), (5, "7"), (6, "water")]
            .into_iter()
            .collect();
        Condition::on(&"cover".into(), text)?.ranges("cover", &[&names])
    }

    #[test]
    fn conditions_are_values_and_ranges() {
        let wanted = [ValueRange::from(..=15i64), (-3i64..=-1).into(), (7i64..=7).into(), (2.5..).into()];
        assert_eq!(ranges("..15, -3..-1,7,2.5..").unwrap(), wanted);
        for bad in ["", "1,,2", "grass", "5..1", "1...5", "nan"] {
            assert!(ranges(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn names_stand_for_all_their_values_and_may_hold_commas() {
        for (text, values) in [("forest, wet,7", [2i64, 7]), ("Water", [3, 4]), ("forest,water", [1, 6])] {
            assert_eq!(ranges(text).unwrap(), values.map(|value| only_value(value.into())), "{text}");
        }
    }
}
