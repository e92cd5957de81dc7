//! A .dbf with no shapes, such as a raster's attribute table.

use std::path::Path;

use super::super::Input;
use super::dbf::Dbf;
use crate::model::attribute::{Attribute, FieldType};
use crate::model::error::Result;
use crate::model::monitor::Monitor;

/// The names of its fields, and its rows as text. It has no rows to give if no field holds text.
pub(crate) fn read_dbf(path: &Path, monitor: &Monitor) -> Result<(Vec<String>, Vec<Vec<String>>)> {
    let input = Input {
        path: path.into(),
        name: path.into(),
        layer: None,
        encoding: None,
        columns: None,
        monitor: monitor.without_warnings(),
        _scratch: None,
    };
    let mut table = Dbf::open(path, &input)?;
    let as_text = |cell: Attribute| match cell.conform(FieldType::Text) {
        Attribute::Text(text) => text,
        _ => String::new(),
    };
    let mut rows = Vec::new();
    if table.fields.iter().any(|field| field.grown().field_type == FieldType::Text) {
        for _ in 0..table.rows {
            rows.extend(table.next_row(&input)?.map(|row| row.into_iter().map(as_text).collect()));
        }
    }
    Ok((table.fields.into_iter().map(|field| field.name).collect(), rows))
}
