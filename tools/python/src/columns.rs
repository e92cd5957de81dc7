//! A table's columns, whose memory Arrow's arrays share.

use k2store::{Array, ColumnType, FieldType};
use pyo3::prelude::*;

use crate::values::memory_of;

/// The address and the size in bytes.
pub type Memory = (usize, usize);

pub fn memory<T>(items: &[T]) -> Option<Memory> {
    (!items.is_empty()).then(|| (items.as_ptr().expose_provenance(), size_of_val(items)))
}

#[pyclass(frozen, module = "k2store._native")]
pub struct Column {
    #[pyo3(get)]
    name: String,
    /// Arrow's name for the type, except that `bool` has a byte for each value.
    #[pyo3(get)]
    type_name: &'static str,
    /// `field`, `time`, `axis` or `own`. A name cannot tell them apart, since fields and axes may have any.
    #[pyo3(get)]
    role: &'static str,
    array: Array,
}

impl Column {
    pub fn new(column: &k2store::Column, array: Array) -> Self {
        let type_name = match column.column_type {
            ColumnType::Field(FieldType::Bool) => "bool",
            ColumnType::Field(FieldType::Bytes) => "large_binary",
            _ if !array.offsets.is_empty() => "large_string",
            ColumnType::Time(_) => "timestamp[s]",
            _ => array.values.cell_type().name(),
        };
        let role = match column.column_type {
            _ if column.is_axis() => "axis",
            ColumnType::Field(_) => "field",
            ColumnType::Time(_) => "time",
            _ => "own",
        };
        Self { name: column.name.clone(), type_name, role, array }
    }
}

#[pymethods]
impl Column {
    #[getter]
    fn len(&self) -> usize {
        self.array.len
    }

    /// The validity bits, the offsets and the values, where there are any. They last as long as the column.
    fn buffers(&self) -> [Option<Memory>; 3] {
        let Array { validity, offsets, values, .. } = &self.array;
        [validity.as_deref().and_then(memory), memory(offsets), memory_of(values)]
    }
}
