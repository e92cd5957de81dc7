//! Field names, and the types of columns that only their values reveal.

use std::collections::{HashMap, HashSet};

use crate::model::attribute::{Attribute, Field, FieldType};

/// As many columns as a spreadsheet has.
pub(super) const MAX_FIELDS: usize = 16_384;

pub(super) fn check_field_count(count: usize) -> Result<(), String> {
    if count > MAX_FIELDS { Err(format!("there are more fields than the limit of {MAX_FIELDS}")) } else { Ok(()) }
}

/// The narrowest type that holds the values of both.
pub(super) fn widen(a: FieldType, b: FieldType) -> FieldType {
    match (a, b) {
        _ if a == b => a,
        (FieldType::Int, FieldType::Float) | (FieldType::Float, FieldType::Int) => FieldType::Float,
        _ => FieldType::Text,
    }
}

/// An unsigned number, as text if it is too large for an integer attribute. Widens `field_type` to match.
pub(super) fn unsigned(number: u64, field_type: &mut FieldType) -> Attribute {
    i64::try_from(number).map(Attribute::Int).unwrap_or_else(|_| {
        *field_type = FieldType::Text;
        Attribute::Text(number.to_string())
    })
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
