//! The options that users give as text, in any letter case.

use std::str::FromStr;

use crate::cover::Rule;
use crate::model::error::{Error, Result};
use crate::model::time_axis::Per;
use crate::query::AreaUnit;
use crate::query::sample::Interpolation;
use crate::raster::Layout;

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_taken_in_any_case_and_spelling() {
        assert_eq!("Centre".parse::<Rule>().unwrap(), Rule::Center);
        assert_eq!("KM2".parse::<AreaUnit>().unwrap(), AreaUnit::SquareKilometres);
        let refusal = "all".parse::<Rule>().unwrap_err().to_string();
        assert!(refusal.ends_with("choose from coverage, touched, center"), "{refusal}");
    }
}
