//! Gathers a table's rows into the buffers that Arrow's arrays are made of.

use k2store::frontend::table::{Column, ColumnType, Datum};
use k2store::{Attribute, CellType, FieldType, Value};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::values::push_cell;

pub struct Buffers {
    name: String,
    /// Arrow's name for the type, except that `bool` has a byte for each value.
    type_name: &'static str,
    /// `None` for text and bytes.
    cell_type: Option<CellType>,
    len: usize,
    /// A bit for each row.
    validity: Vec<u8>,
    /// Where each row's text or bytes start, and where the last end.
    offsets: Vec<u8>,
    values: Vec<u8>,
}

type Bytes<'py> = Bound<'py, PyBytes>;
pub type PythonColumn<'py> = (String, &'static str, usize, Bytes<'py>, Bytes<'py>, Bytes<'py>);

impl Buffers {
    pub fn new(column: &Column) -> Self {
        let number = |cell_type: CellType| (cell_type.name(), Some(cell_type));
        let (type_name, cell_type) = match column.column_type {
            ColumnType::Number(cell_type) => number(cell_type),
            ColumnType::Field(FieldType::Int) => number(CellType::I64),
            ColumnType::Field(FieldType::Float) => number(CellType::F64),
            ColumnType::Field(FieldType::Bool) => ("bool", Some(CellType::U8)),
            ColumnType::Field(FieldType::Bytes) => ("large_binary", None),
            ColumnType::Field(_) | ColumnType::Text => ("large_string", None),
        };
        let (name, offsets) = (column.name.clone(), 0i64.to_ne_bytes().into());
        Self { name, type_name, cell_type, len: 0, validity: Vec::new(), offsets, values: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, datum: Datum) {
        let is_valid = match self.cell_type {
            Some(cell_type) => {
                let number = number_of(datum);
                push_cell(&mut self.values, cell_type, number.unwrap_or(Value::Int(0)));
                number.is_some()
            }
            None => {
                let bytes = bytes_of(datum);
                self.values.extend(bytes.unwrap_or_default());
                self.offsets.extend((self.values.len() as i64).to_ne_bytes());
                bytes.is_some()
            }
        };
        if self.len.is_multiple_of(8) {
            self.validity.push(0);
        }
        self.validity[self.len / 8] |= u8::from(is_valid) << (self.len % 8);
        self.len += 1;
    }

    pub fn into_python(self, py: Python) -> PythonColumn {
        let [validity, offsets, values] = [self.validity, self.offsets, self.values].map(|it| PyBytes::new(py, &it));
        (self.name, self.type_name, self.len, validity, offsets, values)
    }
}

fn number_of(datum: Datum) -> Option<Value> {
    match datum {
        Datum::Number(number) => Some(number),
        Datum::Attribute(&Attribute::Bool(flag)) => Some(Value::Int(flag.into())),
        Datum::Attribute(&Attribute::Int(number)) => Some(number.into()),
        Datum::Attribute(&Attribute::Float(number)) => Some(number.into()),
        _ => None,
    }
}

fn bytes_of(datum: Datum<'_>) -> Option<&[u8]> {
    match datum {
        Datum::Text(text) => Some(text.as_bytes()),
        Datum::Attribute(Attribute::Text(text)) => Some(text.as_bytes()),
        Datum::Attribute(Attribute::Bytes(bytes)) => Some(bytes),
        _ => None,
    }
}
