//! The options that users give as text, in any letter case.

use std::str::FromStr;

use super::AnyRaster;
use crate::cover::Rule;
use crate::model::cells::Value;
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::time_axis::Per;
use crate::query::AreaUnit;
use crate::query::sample::Interpolation;
use crate::raster::Layout;
use crate::store::ValueRange;

/// The meaning of `word`. A meaning's first word is the one that a refusal lists.
fn meaning<T: Copy + PartialEq>(what: &str, word: &str, words: &[(&str, T)]) -> Result<T> {
    if let Some(&(_, found)) = words.iter().find(|(known, _)| known.eq_ignore_ascii_case(word.trim())) {
        return Ok(found);
    }
    let listed: Vec<_> = words.chunk_by(|a, b| a.1 == b.1).map(|synonyms| synonyms[0].0).collect();
    Err(Error::argument(format!("there is no {what} {word:?}; choose from {}", listed.join(", "))))
}

impl FromStr for Rule {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        let words = [
            ("coverage", Self::Coverage),
            ("touched", Self::Touched),
            ("center", Self::Center),
            ("centre", Self::Center),
        ];
        meaning("rule", word, &words)
    }
}

impl FromStr for AreaUnit {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        meaning("area", word, &[("m2", Self::SquareMetres), ("km2", Self::SquareKilometres)])
    }
}

impl FromStr for Interpolation {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        meaning("method", word, &[("nearest", Self::Nearest), ("bilinear", Self::Bilinear)])
    }
}

impl FromStr for Per {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        meaning("period", word, &Self::WORDS)
    }
}

impl FromStr for Layout {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        meaning("layout", word, &[Self::Blocks, Self::Paper].map(|layout| (layout.name(), layout)))
    }
}

/// The condition on a raster. A URL that was given with none was cut at its last `=`, so that `text` is a secret.
pub(super) fn condition_on(raster: &AnyRaster, text: &str) -> Result<Vec<ValueRange>> {
    condition(text).map_err(|refusal| match raster.0.may_be_url() {
        true => Error::argument(message![
            Setting::Only,
            " has a URL with no condition after it; add = and values or ranges, as in =10,12 or =..15"
        ]),
        false => refusal,
    })
}

/// Values and inclusive ranges between commas, such as `1..3,7`.
fn condition(text: &str) -> Result<Vec<ValueRange>> {
    let refusal = || {
        let remedy = "give values and ranges between commas, such as 10,12 or ..15 or 1..3,7";
        Error::argument(message![Setting::Only, format!(" has the condition {text:?}; {remedy}")])
    };
    let bound = |text: &str| match text.trim() {
        "" => Ok(None),
        number => number.parse::<Value>().map(Some).map_err(|_| refusal()),
    };
    let mut ranges = Vec::new();
    for term in text.split(',') {
        let range = match term.split_once("..") {
            // `1...5` could end at 5 or at .5.
            Some((_, max)) if max.starts_with('.') => return Err(refusal()),
            Some((min, max)) => ValueRange::new(bound(min)?, bound(max)?),
            None => {
                let value = bound(term)?.ok_or_else(refusal)?;
                ValueRange::new(Some(value), Some(value))
            }
        };
        range.check()?;
        ranges.push(range);
    }
    Ok(ranges)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conditions_are_values_and_ranges() {
        let ranges = [ValueRange::from(..=15i64), (-3i64..=-1).into(), (7i64..=7).into(), (2.5..).into()];
        assert_eq!(condition("..15, -3..-1,7,2.5..").unwrap(), ranges);
        for bad in ["", "1,,2", "forest", "5..1", "1...5", "nan"] {
            assert!(condition(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn words_are_taken_in_any_case_and_spelling() {
        assert_eq!("Centre".parse::<Rule>().unwrap(), Rule::Center);
        assert_eq!("KM2".parse::<AreaUnit>().unwrap(), AreaUnit::SquareKilometres);
        let refusal = "all".parse::<Rule>().unwrap_err().to_string();
        assert!(refusal.ends_with("choose from coverage, touched, center"), "{refusal}");
    }
}
