//! Numbers as spreadsheets write them, and what a whole column of them must mean.

use std::collections::HashSet;

use super::super::fields::loses_digits;
use crate::model::attribute::{Attribute, FieldType};

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Mark {
    Point,
    Comma,
}

/// A number with this decimal mark, whose thousands may be grouped by the other mark, a space or an apostrophe.
pub(super) fn parse(text: &str, mark: Mark) -> Option<f64> {
    let plain = if mark == Mark::Point || !text.contains('.') { text.parse::<f64>().ok() } else { None };
    plain.or_else(|| plain_form(text, mark)?.parse().ok()).filter(|number| number.is_finite())
}

pub(super) fn is_number(text: &str) -> bool {
    parse(text, Mark::Point).is_some() || parse(text, Mark::Comma).is_some()
}

fn plain_form(text: &str, mark: Mark) -> Option<String> {
    let (decimal, grouping) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let unsigned = text.strip_prefix(['-', '\u{2212}', '+']).unwrap_or(text);
    let sign = if text.starts_with(['-', '\u{2212}']) { "-" } else { "" };
    let (whole, fraction) = unsigned.split_once(decimal).unwrap_or((unsigned, ""));
    let groups: Vec<_> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}']).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let is_digits = groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    (is_digits && (groups.len() == 1 || is_grouped)).then(|| format!("{sign}{}.{fraction}", groups.concat()))
}

/// What the cells of a column have allowed so far.
#[derive(Clone)]
pub(super) struct Evidence {
    /// Every cell is a number under this mark.
    pub by_point: bool,
    pub by_comma: bool,
    /// Some cell has this character.
    pub has_point: bool,
    pub has_comma: bool,
    /// Every cell reads back as it was written, unlike `00123`, `+352` or `12E3`.
    is_quantity: bool,
    is_whole: bool,
    /// Some cell has more whole digits than a float keeps.
    has_long_number: bool,
    is_flag: bool,
    pub is_empty: bool,
    sections: Sections,
}

/// Tells numbered sections, among which `1.10` follows `1.9` and is not `1.1`, from fractions.
#[derive(Clone, Default)]
struct Sections {
    /// Some cell, such as `1.05`, is no section's number.
    is_ruled_out: bool,
    /// The cells so far that end in one digit after the point, or in that and a zero.
    seen: HashSet<String>,
    has_twins: bool,
}

impl Sections {
    const MOST_SEEN: usize = 4096;

    fn add(&mut self, cell: &str) {
        if self.is_ruled_out {
            return;
        }
        let Some((whole, fraction)) = cell.split_once('.') else { return };
        let twin = match fraction.as_bytes() {
            [b'0', _, ..] | [_, _, _, ..] => None,
            _ if whole.starts_with('-') => None,
            [b'1'..=b'9'] => Some(format!("{cell}0")),
            [b'1'..=b'9', b'0'] => Some(cell[..cell.len() - 1].into()),
            _ => return,
        };
        match twin {
            Some(twin) if self.seen.len() < Self::MOST_SEEN => {
                self.has_twins |= self.seen.contains(&twin);
                self.seen.insert(cell.into());
            }
            _ => *self = Self { is_ruled_out: true, ..Self::default() },
        }
    }
}

impl Default for Evidence {
    fn default() -> Self {
        Self {
            by_point: true,
            by_comma: true,
            has_point: false,
            has_comma: false,
            is_quantity: true,
            is_whole: true,
            has_long_number: false,
            is_flag: true,
            is_empty: true,
            sections: Sections::default(),
        }
    }
}

impl Evidence {
    /// Takes in a trimmed cell.
    pub fn add(&mut self, cell: &str) {
        if is_missing(cell) {
            return;
        }
        self.is_empty = false;
        self.is_flag = self.is_flag && flag(cell).is_some();
        self.add_marks(cell);
        if !(self.by_point || self.by_comma) {
            return;
        }
        let is_whole = cell.parse::<i64>().is_ok();
        self.is_whole &= is_whole;
        self.has_long_number |= loses_digits(cell);
        self.is_quantity &= match cell.trim_start_matches('-').as_bytes() {
            [b'+', ..] | [b'0', b'0'..=b'9', ..] => false,
            _ => is_whole || cell.contains(['.', ',', '+']) || cell.to_ascii_lowercase().contains("e-"),
        };
        self.sections.add(cell);
    }

    /// Takes in only what a cell shows of the decimal mark.
    pub fn add_marks(&mut self, cell: &str) {
        self.by_point = self.by_point && parse(cell, Mark::Point).is_some();
        self.by_comma = self.by_comma && parse(cell, Mark::Comma).is_some();
        if self.by_point || self.by_comma {
            self.has_point |= cell.contains('.');
            self.has_comma |= cell.contains(',');
        }
    }

    /// The mark, if only one fits.
    pub fn sure_mark(&self) -> Option<Mark> {
        match (self.by_point, self.by_comma) {
            (true, false) => Some(Mark::Point),
            (false, true) => Some(Mark::Comma),
            _ => None,
        }
    }

    /// How to read the column as attributes. `usual` is the mark that the rest of the file shows.
    pub fn reading(&self, usual: Option<Mark>) -> Conversion {
        let is_number = !self.is_empty && self.is_quantity && (self.by_point || self.by_comma);
        // With nothing else to go by, `1.234` is a fraction and `1,234` stays text.
        let mark = self.sure_mark().or(usual).or((!self.has_comma).then_some(Mark::Point));
        match mark {
            _ if self.is_flag && !self.is_empty => Conversion::Flag,
            _ if is_number && self.is_whole => Conversion::Whole,
            _ if self.has_long_number || self.sections.has_twins => Conversion::Text,
            // Beside decimal commas, `1.234` may be a code, a thousand or a fraction.
            Some(Mark::Comma) if self.by_point && self.has_point => Conversion::Text,
            Some(Mark::Point) if self.by_comma && self.has_comma => Conversion::Text,
            // Lists such as `1,2` are as likely as fractions in a file of decimal points.
            Some(Mark::Comma) if usual == Some(Mark::Point) => Conversion::Text,
            Some(mark) if is_number => Conversion::Fraction(mark),
            _ => Conversion::Text,
        }
    }
}

/// How a column's cells become attributes.
#[derive(Clone, Copy)]
pub(super) enum Conversion {
    Flag,
    Whole,
    Fraction(Mark),
    Text,
}

impl Conversion {
    pub fn field_type(self) -> FieldType {
        match self {
            Self::Flag => FieldType::Bool,
            Self::Whole => FieldType::Int,
            Self::Fraction(_) => FieldType::Float,
            Self::Text => FieldType::Text,
        }
    }

    pub fn attribute(self, cell: &str) -> Attribute {
        let value = match self {
            Self::Flag => flag(cell.trim()).map(Attribute::Bool),
            Self::Whole => cell.trim().parse().ok().map(Attribute::Int),
            Self::Fraction(mark) => parse(cell.trim(), mark).map(Attribute::Float),
            Self::Text => (!cell.is_empty()).then(|| Attribute::Text(cell.into())),
        };
        value.unwrap_or_default()
    }
}

fn flag(cell: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find(|(word, _)| cell.eq_ignore_ascii_case(word))
        .map(|(_, flag)| flag)
}

/// How programs spell a missing number.
pub(super) fn is_missing(cell: &str) -> bool {
    ["", "-", "NA", "N/A", "#N/A", "NaN", "null", "None", "\\N"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}
