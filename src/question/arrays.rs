//! A whole table, column by column, in the buffers that Apache Arrow's arrays are made of.

use super::answer::ColumnRun;
use super::fields::Sink;
use super::table::{Column, ColumnType, Datum, Row};
use crate::model::attribute::{Attribute, FieldType};
use crate::model::cells::{Cell, CellType, Cells, Value, with_cells};
use crate::model::error::Result;

/// One column of a [`Table`](super::Table), laid out as Apache Arrow has it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Array {
    /// The number of rows.
    pub len: usize,
    /// Numbers in their own type, and 0 where one is missing; a byte for each flag; Unix times in seconds; or all the
    /// bytes of a column of text, of bytes, or of times in another calendar.
    pub values: Cells,
    /// For text and bytes: where each row's start in `values`, and where the last end. Otherwise it is empty.
    pub offsets: Vec<i64>,
    /// A bit for each row, from the lowest, that is 0 where it is missing. `None` if no row is.
    pub validity: Option<Vec<u8>>,
}

/// An array as it grows.
pub(super) struct Growing {
    array: Array,
    column_type: ColumnType,
    /// The validity bits of the rows up to the last missing one.
    validity: Vec<u8>,
}

impl Growing {
    pub fn new(column: &Column) -> Self {
        let cell_type = match column.column_type {
            ColumnType::Number(cell_type) => Some(cell_type),
            ColumnType::Field(FieldType::Int) => Some(CellType::I64),
            ColumnType::Field(FieldType::Float) => Some(CellType::F64),
            ColumnType::Field(FieldType::Bool) => Some(CellType::U8),
            ColumnType::Time(style) if style.is_unix => Some(CellType::I64),
            ColumnType::Field(_) | ColumnType::Text | ColumnType::Time(_) => None,
        };
        let values = Cells::zeroed(cell_type.unwrap_or(CellType::U8), 0);
        let offsets = if cell_type.is_some() { Vec::new() } else { vec![0] };
        let array = Array { len: 0, values, offsets, validity: None };
        Self { array, column_type: column.column_type, validity: Vec::new() }
    }

    pub fn finish(mut self) -> Array {
        if !self.validity.is_empty() {
            self.validity.resize(self.array.len.div_ceil(8), u8::MAX);
            self.array.validity = Some(self.validity);
        }
        self.array
    }

    #[inline]
    fn push(&mut self, datum: Datum) {
        // Nearly every datum is one of these two.
        match (&mut self.array.values, datum) {
            (Cells::F64(values), Datum::Number(Value::Float64(number))) => values.push(number),
            (Cells::I64(values), Datum::Number(Value::Int(number))) => values.push(number),
            _ => self.push_any(datum),
        }
        self.array.len += 1;
    }

    fn push_any(&mut self, datum: Datum) {
        let Array { values, offsets, len, .. } = &mut self.array;
        let is_present = match values {
            Cells::U8(bytes) if !offsets.is_empty() => {
                let is_present = put_text(bytes, datum, self.column_type);
                offsets.push(bytes.len() as i64);
                is_present
            }
            _ => {
                let number = number_of(datum);
                with_cells!(values, values => values.push(number.and_then(Cell::from_value).unwrap_or_default()));
                number.is_some()
            }
        };
        if !is_present {
            mark_missing(&mut self.validity, *len);
        }
    }

    fn extend(&mut self, len: usize, run: ColumnRun) {
        let first = self.array.len;
        match (&mut self.array.values, run) {
            (Cells::I64(values), ColumnRun::Same(Datum::Number(Value::Int(number)))) => {
                values.resize(first + len, number)
            }
            (Cells::I64(values), ColumnRun::Times(_, seconds)) => values.extend_from_slice(&seconds[..len]),
            (Cells::F64(values), ColumnRun::Floats(numbers)) => {
                values.extend_from_slice(&numbers[..len]);
                for (row, value) in values.iter_mut().enumerate().skip(first).filter(|(_, value)| value.is_nan()) {
                    *value = 0.0;
                    mark_missing(&mut self.validity, row);
                }
            }
            _ => return (0..len).for_each(|row| self.push(run.get(row))),
        }
        self.array.len += len;
    }
}

fn mark_missing(validity: &mut Vec<u8>, row: usize) {
    validity.resize(row / 8 + 1, u8::MAX);
    validity[row / 8] &= !(1 << (row % 8));
}

fn number_of(datum: Datum) -> Option<Value> {
    match datum {
        Datum::Number(number) => Some(number),
        Datum::Time(time) => Some(time.seconds().into()),
        Datum::Attribute(&Attribute::Bool(flag)) => Some(Value::Int(flag.into())),
        Datum::Attribute(&Attribute::Int(number)) => Some(number.into()),
        Datum::Attribute(&Attribute::Float(number)) => Some(number.into()),
        _ => None,
    }
}

/// Says whether there was any.
fn put_text(bytes: &mut Vec<u8>, datum: Datum, column_type: ColumnType) -> bool {
    match datum {
        Datum::Text(text) => bytes.extend(text.bytes()),
        Datum::Attribute(Attribute::Text(text)) => bytes.extend(text.bytes()),
        Datum::Attribute(Attribute::Bytes(raw)) => bytes.extend(raw),
        Datum::Time(time) => bytes.extend(column_type.text_of(time).bytes()),
        _ => return false,
    }
    true
}

pub(super) struct Arrays(pub Vec<Growing>);

impl Sink for Arrays {
    #[inline]
    fn row(&mut self, row: Row) -> Result<()> {
        for (array, &datum) in self.0.iter_mut().zip(row.data) {
            array.push(datum);
        }
        Ok(())
    }

    fn runs(&mut self, _: u64, len: usize, columns: &[ColumnRun]) -> Result<()> {
        for (array, &run) in self.0.iter_mut().zip(columns) {
            array.extend(len, run);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_and_single_rows_give_the_same_array() {
        let column = Column::new("mean", ColumnType::Number(CellType::F64));
        let numbers: Vec<_> = (0..21).map(|row| if row % 9 == 1 { f64::NAN } else { f64::from(row) }).collect();
        let mut by_runs = Growing::new(&column);
        numbers.chunks(7).for_each(|run| by_runs.extend(7, ColumnRun::Floats(run)));
        let mut by_rows = Growing::new(&column);
        (0..21).for_each(|row| by_rows.push(ColumnRun::Floats(&numbers).get(row)));

        let array = by_runs.finish();
        assert_eq!(array.validity.as_deref(), Some(&[0b1111_1101, 0b1111_1011, 0b1111_0111][..]));
        assert_eq!(array, by_rows.finish());
    }
}
