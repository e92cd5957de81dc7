//! Rows as CSV, JSON or an aligned table.

use std::borrow::Cow;
use std::io::{self, Write};

use super::aligned::{Aligned, TableCell};
use crate::model::attribute::Attribute;
use crate::model::cells::Value;
use crate::question::{Column, ColumnType, Datum};
use crate::store::report::{json_for_non_finite, printable, write_json_text};

const BUFFER_BYTES: usize = 64 << 10;
/// A table's columns are as wide as this many rows need; the rest stream.
const ROWS_MEASURED: usize = 2000;

#[derive(Clone, Copy)]
pub(super) enum Style {
    Csv { verbatim: bool },
    Json,
    Table,
}

/// A field, whatever kind of column it came from.
enum Scalar<'a> {
    Null,
    Bool(bool),
    Number(Value),
    Text(Cow<'a, str>),
    /// Text of our own, which is no formula even where a year is negative.
    Time(String),
}

impl<'a> Scalar<'a> {
    #[inline]
    fn new(datum: Datum<'a>, column: &Column) -> Self {
        match datum {
            Datum::Number(number) => Self::Number(number),
            Datum::Text(text) => Self::Text(text.into()),
            Datum::Time(time) => Self::Time(column.column_type.text_of(time)),
            Datum::Attribute(&Attribute::Bool(flag)) => Self::Bool(flag),
            Datum::Attribute(&Attribute::Int(number)) => Self::Number(number.into()),
            Datum::Attribute(&Attribute::Float(number)) => Self::Number(number.into()),
            Datum::Attribute(Attribute::Text(text)) => Self::Text(text.into()),
            Datum::Attribute(Attribute::Bytes(bytes)) => {
                Self::Text(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
            }
            Datum::Null | Datum::Attribute(_) => Self::Null,
        }
    }
}

/// Writes nothing until its buffer fills, so a query that fails at once leaves no header behind.
pub(super) struct TextWriter<'a> {
    out: &'a mut dyn Write,
    columns: &'a [Column],
    style: Style,
    buffer: Vec<u8>,
    rows: u64,
    aligned: Aligned,
}

impl<'a> TextWriter<'a> {
    pub fn new(out: &'a mut dyn Write, columns: &'a [Column], style: Style) -> Self {
        let mut writer =
            Self { out, columns, style, buffer: Vec::new(), rows: 0, aligned: Aligned::new(columns.len()) };
        match style {
            Style::Json => writer.buffer.push(b'['),
            _ => writer.format(&columns.iter().map(|column| Datum::Text(&column.name)).collect::<Vec<_>>()),
        }
        writer
    }

    pub fn row(&mut self, row: &[Datum]) -> io::Result<()> {
        self.format(row);
        self.rows += 1;
        if self.aligned.rows.len() >= ROWS_MEASURED {
            self.aligned.flush(self.columns, &mut self.buffer);
        }
        if self.buffer.len() >= BUFFER_BYTES {
            self.out.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// Says how many rows there were.
    pub fn finish(mut self) -> io::Result<u64> {
        self.aligned.flush(self.columns, &mut self.buffer);
        if let Style::Json = self.style {
            self.buffer.extend(if self.rows == 0 { &b"]\n"[..] } else { b"\n]\n" });
        }
        self.out.write_all(&self.buffer)?;
        self.out.flush()?;
        Ok(self.rows)
    }

    fn format(&mut self, row: &[Datum]) {
        let out = &mut self.buffer;
        let scalars = row.iter().zip(self.columns).map(|(&datum, column)| Scalar::new(datum, column));
        match self.style {
            Style::Csv { verbatim } => {
                let start = out.len();
                for scalar in scalars {
                    put_csv(out, scalar, verbatim);
                    out.push(b',');
                }
                out.pop();
                // A blank line would be no row at all.
                out.extend(if out.len() == start { &b"\"\"\n"[..] } else { b"\n" });
            }
            Style::Json => {
                out.extend(if self.rows == 0 { &b"\n{"[..] } else { b",\n{" });
                for (scalar, column) in scalars.zip(self.columns) {
                    write_json_text(out, &column.name);
                    out.push(b':');
                    put_json(out, scalar);
                    out.push(b',');
                }
                out.pop();
                out.push(b'}');
            }
            Style::Table => self.aligned.rows.push(scalars.zip(self.columns).map(for_table).collect()),
        }
    }
}

/// As [`Value`] prints, but several times faster.
#[inline]
fn put_number(out: &mut Vec<u8>, number: Value) {
    let mut put_float = |text: &str| match text.contains(['e', 'n']) {
        true => out.extend(number.to_string().bytes()),
        false => out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes()),
    };
    match number {
        Value::Float32(number) => put_float(zmij::Buffer::new().format(number)),
        Value::Float64(number) => put_float(zmij::Buffer::new().format(number)),
        Value::Int(number) => out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()),
        _ => out.extend(number.to_string().bytes()),
    }
}

#[inline]
fn put_csv(out: &mut Vec<u8>, scalar: Scalar, verbatim: bool) {
    match scalar {
        Scalar::Null => {}
        Scalar::Bool(flag) => out.extend(flag.to_string().bytes()),
        Scalar::Number(number) => put_number(out, number),
        Scalar::Time(text) => out.extend(text.bytes()),
        Scalar::Text(text) => {
            let is_formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
            let text = if is_formula && !verbatim { format!("'{text}").into() } else { text };
            // Some spreadsheets split on semicolons and tabs, which would start a cell in the middle of the text.
            match text.contains([',', '"', '\n', '\r', ';', '\t']) {
                true => out.extend(format!("\"{}\"", text.replace('"', "\"\"")).bytes()),
                false => out.extend_from_slice(text.as_bytes()),
            }
        }
    }
}

fn put_json(out: &mut Vec<u8>, scalar: Scalar) {
    match scalar {
        Scalar::Null => out.extend(b"null"),
        Scalar::Bool(flag) => out.extend(flag.to_string().bytes()),
        Scalar::Text(text) => write_json_text(out, &text),
        Scalar::Time(text) => write_json_text(out, &text),
        Scalar::Number(number) => match json_for_non_finite(number.to_f64()) {
            Some(stand_in) => out.extend(stand_in.bytes()),
            None => put_number(out, number),
        },
    }
}

/// Results are rounded, and the user's own attributes are not.
fn for_table((scalar, column): (Scalar, &Column)) -> TableCell {
    let is_result = matches!(column.column_type, ColumnType::Number(_));
    TableCell::Text(match scalar {
        Scalar::Number(Value::Float64(number)) if is_result => return TableCell::Float(number),
        // By way of its shortest form, which has no digits that the cell has not.
        Scalar::Number(Value::Float32(number)) => {
            return TableCell::Float(number.to_string().parse().unwrap_or(f64::NAN));
        }
        Scalar::Number(number) => number.to_string(),
        Scalar::Null => String::new(),
        Scalar::Bool(flag) => flag.to_string(),
        Scalar::Text(text) => printable(&text).into(),
        Scalar::Time(text) => text,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(style: Style, texts: &[&str]) -> String {
        let columns =
            [Column::new("n", ColumnType::Number(crate::CellType::F32)), Column::new("name", ColumnType::Text)];
        let mut out = Vec::new();
        let mut writer = TextWriter::new(&mut out, &columns, style);
        texts.iter().for_each(|text| writer.row(&[Datum::Number((-123.2f32).into()), Datum::Text(text)]).unwrap());
        writer.finish().unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn text_stays_text_in_every_style() {
        let texts = ["=1+1", "a,\"b\"", "\u{1b}[2J"];
        assert_eq!(
            written(Style::Csv { verbatim: false }, &texts),
            "n,name\n-123.2,'=1+1\n-123.2,\"a,\"\"b\"\"\"\n-123.2,\u{1b}[2J\n"
        );
        assert_eq!(written(Style::Csv { verbatim: true }, &texts[..1]), "n,name\n-123.2,=1+1\n");
        assert_eq!(written(Style::Table, &texts[2..]), "     n  name\n-123.2  \\u{1b}[2J\n");
        assert_eq!(written(Style::Json, &texts[2..]), "[\n{\"n\":-123.2,\"name\":\"\\u001b[2J\"}\n]\n");
        assert_eq!(written(Style::Json, &[]), "[]\n");
    }

    #[test]
    fn numbers_print_as_values_do() {
        for number in [0.0, -0.0, 75.0, 0.1, 1e-5, 3e-6, 1e-7, 1e15, 1e16, 1.5e300, f64::INFINITY, f64::NAN] {
            for value in [Value::Float64(number), Value::Float32(number as f32)] {
                let mut out = Vec::new();
                put_number(&mut out, value);
                let parsed = |text: &str| text.parse::<f64>().unwrap().to_bits();
                assert_eq!(parsed(str::from_utf8(&out).unwrap()), parsed(&value.to_string()));
                assert!(!out.ends_with(b".0"));
            }
        }
    }
}
