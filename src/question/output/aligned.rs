//! Rows for people: columns that line up, and numbers rounded to what the eye can use.

use unicode_width::UnicodeWidthStr;

use crate::model::attribute::FieldType;
use crate::question::{Column, ColumnType};
use crate::support::rounding::{USUAL_DIGITS, decimals_for, rounded};

/// Enough to tell cells of a metre apart.
const COORDINATE_DIGITS: i32 = 8;

pub(super) enum TableCell {
    Text(String),
    /// Rounded together with the others of its column.
    Float(f64),
}

/// Rows that wait to be measured. Columns never narrow from one batch to the next.
pub(super) struct Aligned {
    pub rows: Vec<Vec<TableCell>>,
    widths: Vec<usize>,
}

impl Aligned {
    pub fn new(columns: usize) -> Self {
        Self { rows: Vec::new(), widths: vec![0; columns] }
    }

    pub fn flush(&mut self, columns: &[Column], out: &mut Vec<u8>) {
        let decimals: Vec<_> = columns.iter().enumerate().map(|(at, column)| self.decimals_of(at, column)).collect();
        let mut rows = Vec::new();
        for row in self.rows.drain(..) {
            let texts = row.into_iter().zip(&decimals).map(|(entry, &decimals)| match entry {
                TableCell::Text(text) => text,
                TableCell::Float(number) => rounded(number, decimals),
            });
            rows.push(texts.collect::<Vec<_>>());
        }
        for row in &rows {
            for (width, text) in self.widths.iter_mut().zip(row) {
                *width = text.width().max(*width);
            }
        }
        for row in rows {
            let mut line = String::new();
            for ((text, width), column) in row.iter().zip(&self.widths).zip(columns) {
                let padding = " ".repeat(width - text.width());
                line += &if is_numeric(column) { format!("{padding}{text}  ") } else { format!("{text}{padding}  ") };
            }
            out.extend(line.trim_end().bytes());
            out.push(b'\n');
        }
    }

    fn decimals_of(&self, at: usize, column: &Column) -> usize {
        let floats = self.rows.iter().filter_map(|row| match row[at] {
            TableCell::Float(number) => Some(number),
            TableCell::Text(_) => None,
        });
        let is_coordinate = matches!(column.name.rsplit('_').next(), Some("x" | "y"));
        decimals_for(floats.collect(), if is_coordinate { COORDINATE_DIGITS } else { USUAL_DIGITS })
    }
}

fn is_numeric(column: &Column) -> bool {
    matches!(column.column_type, ColumnType::Number(_) | ColumnType::Field(FieldType::Int | FieldType::Float))
}
