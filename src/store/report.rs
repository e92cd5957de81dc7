//! A tree of facts that prints as JSON for programs, and as text for people.

use std::borrow::Cow;
use std::fmt::{self, Write};

use unicode_width::UnicodeWidthStr;

use crate::model::cells::Value;

/// A tree of facts, such as [`Store::info`](crate::Store::info) gives. It displays as indented text, in which
/// whatever a terminal would act on is spelled out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Report {
    /// Nothing.
    Null,
    /// A flag.
    Bool(bool),
    /// A number.
    Number(Value),
    /// Text.
    Text(String),
    /// Items in order.
    List(Vec<Report>),
    /// Named items in order.
    Map(Vec<(&'static str, Report)>),
}

/// Makes a [`Report::Map`] of `name: value` pairs.
macro_rules! report {
    ($($name:ident: $value:expr),* $(,)?) => {
        $crate::Report::Map(vec![$((stringify!($name), $crate::Report::from($value))),*])
    };
}
pub(crate) use report;

macro_rules! conversions {
    ($($type:ty => $convert:expr,)*) => {$(
        impl From<$type> for Report {
            fn from(value: $type) -> Self {
                $convert(value)
            }
        }
    )*};
}

conversions! {
    bool => Self::Bool,
    Value => Self::Number,
    String => Self::Text,
    &str => |text: &str| Self::Text(text.into()),
    u32 => |number: u32| Self::Number(number.into()),
    u64 => |number: u64| Self::Number(number.into()),
    usize => |number| Self::Number((number as u64).into()),
    i64 => |number: i64| Self::Number(number.into()),
    f64 => |number: f64| Self::Number(number.into()),
}

impl<T: Into<Report>> From<Option<T>> for Report {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, T::into)
    }
}

impl<T: Into<Report>, const N: usize> From<[T; N]> for Report {
    fn from(items: [T; N]) -> Self {
        items.into_iter().collect()
    }
}

impl<T: Into<Report>> FromIterator<T> for Report {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(T::into).collect())
    }
}

/// Appends a JSON string.
pub(crate) fn write_json_text(out: &mut Vec<u8>, text: &str) {
    // Writing text to memory cannot fail.
    let _ = serde_json::to_writer(out, text);
}

/// Text with whatever a terminal would act on spelled out.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_active = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_active) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_active(c) { c.escape_default().to_string() } else { c.into() })
        .collect::<String>()
        .into()
}

/// JSON's stand-in for a number that is not finite: NaN is null, and 1e999 reads back as infinity.
pub(crate) fn json_for_non_finite(number: f64) -> Option<&'static str> {
    match number {
        f64::INFINITY => Some("1e999"),
        f64::NEG_INFINITY => Some("-1e999"),
        _ => number.is_nan().then_some("null"),
    }
}

/// Lists of like items become tables.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write_text(&mut text, "");
        f.write_str(text.strip_suffix('\n').unwrap_or(&text))
    }
}

impl Report {
    /// Indented JSON.
    pub fn to_json(&self) -> String {
        let mut out = Vec::new();
        self.write_json(&mut out, 0);
        String::from_utf8_lossy(&out).into_owned() + "\n"
    }

    fn write_json(&self, out: &mut Vec<u8>, depth: usize) {
        let (brackets, items): (_, Vec<_>) = match self {
            Self::Text(text) => return write_json_text(out, text),
            Self::List(items) => (b"[]", items.iter().map(|item| (None, item)).collect()),
            Self::Map(items) => (b"{}", items.iter().map(|(name, item)| (Some(*name), item)).collect()),
            Self::Null => return out.extend(b"null"),
            Self::Bool(flag) => return out.extend(flag.to_string().bytes()),
            Self::Number(number) => {
                return out
                    .extend(json_for_non_finite(number.to_f64()).map_or(number.to_string(), String::from).bytes());
            }
        };
        let is_inline = self.inline().is_some();
        let new_line = |depth: usize| if is_inline { String::new() } else { format!("\n{}", "  ".repeat(depth)) };
        let comma = if is_inline { ", " } else { "," };
        out.push(brackets[0]);
        for (index, (name, item)) in items.into_iter().enumerate() {
            if index > 0 {
                out.extend(comma.bytes());
            }
            out.extend(new_line(depth + 1).bytes());
            if let Some(name) = name {
                write_json_text(out, name);
                out.extend(b": ");
            }
            item.write_json(out, depth + 1);
        }
        out.extend(new_line(depth).bytes());
        out.push(brackets[1]);
    }

    /// The report on one line, if it is a single value or a list of them.
    fn inline(&self) -> Option<String> {
        match self {
            Self::Null => Some("-".into()),
            Self::Bool(flag) => Some(flag.to_string()),
            Self::Number(number) => Some(number.to_string()),
            Self::Text(text) => Some(printable(text).into()),
            Self::List(items) if items.iter().any(|item| matches!(item, Self::List(_))) => None,
            Self::List(items) => {
                items.iter().map(Self::inline).collect::<Option<Vec<_>>>().map(|items| items.join(", "))
            }
            Self::Map(_) => None,
        }
    }

    fn write_text(&self, out: &mut String, indent: &str) {
        match self {
            Self::Map(items) => {
                let width = items.iter().map(|item| item.0.len()).max().unwrap_or(0);
                for (name, item) in items {
                    match item.inline() {
                        Some(line) if line.is_empty() => {}
                        Some(line) => drop(writeln!(out, "{indent}{name:width$}  {line}")),
                        None => {
                            let _ = writeln!(out, "{indent}{name}:");
                            item.write_text(out, &format!("{indent}  "));
                        }
                    }
                }
            }
            Self::List(items) if self.inline().is_none() => match Self::table(items) {
                Some(rows) => write_table(out, indent, &rows),
                None => {
                    for (index, item) in items.iter().enumerate() {
                        out.push_str(if index > 0 { "\n" } else { "" });
                        item.write_text(out, indent);
                    }
                }
            },
            _ => drop(writeln!(out, "{indent}{}", self.inline().unwrap_or_default())),
        }
    }

    /// The items as rows of text, under a row of names if they have any, where they are flat and narrow enough.
    fn table(items: &[Self]) -> Option<Vec<Vec<String>>> {
        const MOST_NAMED_COLUMNS: usize = 14;
        let mut rows = Vec::new();
        for item in items {
            match item {
                Self::Map(fields) if fields.len() <= MOST_NAMED_COLUMNS => {
                    if rows.is_empty() {
                        rows.push(fields.iter().map(|field| field.0.into()).collect());
                    }
                    rows.push(fields.iter().map(|field| field.1.inline()).collect::<Option<_>>()?);
                }
                Self::List(cells) => rows.push(cells.iter().map(Self::inline).collect::<Option<_>>()?),
                _ => return None,
            }
        }
        Some(rows)
    }
}

fn write_table(out: &mut String, indent: &str, rows: &[Vec<String>]) {
    let width =
        |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    for row in rows {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{cell}{:1$}  ", "", width - cell.width()));
        let _ = writeln!(out, "{indent}{}", cells.collect::<String>().trim_end());
    }
}
