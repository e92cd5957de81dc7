//! Field names, and the types of columns that only their values reveal.

use std::collections::{HashMap, HashSet};

use crate::model::attribute::{Attribute, Field, FieldType};

/// As many columns as a spreadsheet has.
pub(super) const MAX_FIELDS: usize = 16_384;

pub(super) const SPARE_KEY_NAME: &str = "source_fid";

pub(super) fn check_field_count(count: usize) -> Result<(), String> {
    if count > MAX_FIELDS { Err(format!("there are more fields than the limit of {MAX_FIELDS}")) } else { Ok(()) }
}

/// A field whose type grows to hold the values that come, with no digit of an identifier lost.
#[derive(Clone)]
pub(super) struct GrowingField {
    pub name: String,
    /// None until a value has come, if the file declares no type.
    pub field_type: Option<FieldType>,
    /// Some integer is too long for a float.
    has_long_integer: bool,
}

impl GrowingField {
    pub fn new(name: impl Into<String>, declared: Option<FieldType>) -> Self {
        Self { name: name.into(), field_type: declared, has_long_integer: false }
    }

    /// Makes room for a value of this type.
    pub fn admit(&mut self, value: &Attribute, found: FieldType) {
        if let Attribute::Int(number) = *value {
            self.has_long_integer |= number as f64 as i128 != i128::from(number);
        }
        self.field_type = Some(match (self.field_type.unwrap_or(found), found) {
            (known, _) if known == found => found,
            (FieldType::Int, FieldType::Float) | (FieldType::Float, FieldType::Int) => FieldType::Float,
            _ => FieldType::Text,
        });
    }

    pub fn grown(&self) -> Field {
        let field_type = match self.field_type {
            Some(FieldType::Float) if self.has_long_integer => FieldType::Text,
            known => known.unwrap_or(FieldType::Text),
        };
        Field::new(&self.name, field_type)
    }
}

/// Whether a decimal number is long enough for an identifier, and would not come back from a float as it is written.
///
/// A measurement that only has surplus decimals is not.
pub(super) fn loses_digits(number: &str) -> bool {
    const LONG: usize = 13;
    let unsigned = number.trim_start_matches('-');
    let whole_digits = unsigned.bytes().take_while(u8::is_ascii_digit).count();
    if whole_digits < LONG || unsigned.contains(['e', 'E']) {
        return false;
    }
    let written = unsigned.replace(',', ".");
    let Ok(float) = written.parse::<f64>() else { return false };
    let decimals = written.len().saturating_sub(whole_digits + 1).min(400);
    float.to_string() != written && format!("{float:.decimals$}") != written
}

/// An unsigned number, as text if it is too large for an integer attribute. Widens `field_type` to match.
pub(super) fn unsigned(number: u64, field_type: &mut FieldType) -> Attribute {
    i64::try_from(number).map(Attribute::Int).unwrap_or_else(|_| {
        *field_type = FieldType::Text;
        Attribute::Text(number.to_string())
    })
}

/// What a file's own key is called as a field. Results have a `fid` of their own.
pub(super) fn key_name(own: &str) -> &str {
    if own.eq_ignore_ascii_case("fid") { SPARE_KEY_NAME } else { own }
}

/// Names each nameless field `field_N` and gives each repeated name a suffix `_2`, `_3`, ...
/// Two names are the same if `key` makes them so.
pub(super) fn with_unique_names(mut fields: Vec<Field>, key: fn(&str) -> String) -> Vec<Field> {
    let mut taken: HashSet<_> = fields.iter().map(|field| key(&field.name)).collect();
    let mut uses = HashMap::new();
    for (index, field) in fields.iter_mut().enumerate() {
        let nameless = field.name.is_empty();
        let base = if nameless { format!("field_{}", index + 1) } else { field.name.clone() };
        let count = uses.entry(key(&base)).or_insert(0);
        *count += 1;
        if *count == 1 && (!nameless || taken.insert(key(&base))) {
            field.name = base;
            continue;
        }
        *count = 2.max(*count);
        while !taken.insert(key(&format!("{base}_{count}"))) {
            *count += 1;
        }
        field.name = format!("{base}_{count}");
    }
    fields
}

/// Bytes as text, for JSON.
pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
