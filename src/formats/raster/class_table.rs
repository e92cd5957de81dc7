//! The names of classes, out of GDAL's attribute tables, Esri's `.vat.dbf`, or a user's CSV file.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use roxmltree::Node;

use super::{sidecar, xml};
use crate::formats::vector::read_dbf;
use crate::model::cells::Value;
use crate::model::classes::ClassNames;
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;

/// The titles that columns go by, the likeliest first, in lower case and with letters alone.
const VALUE_TITLES: [&str; 9] =
    ["value", "pixelvalue", "gridcode", "code", "classcode", "classvalue", "classid", "class", "id"];
const NAME_TITLES: [&str; 9] =
    ["classname", "classnames", "label", "name", "class", "category", "landcover", "legend", "description"];
/// Text that names no class.
const OTHER_TITLES: [&str; 5] = ["color", "colour", "hex", "rgb", "rgba"];
/// What pandas, R and GIS programs call the column that numbers a table's rows.
const INDEX_TITLES: [&str; 11] = ["", "unnamed", "index", "level", "x", "row", "rowid", "no", "oid", "objectid", "fid"];
/// Numbers that describe a class, and are not its value.
const MEASURE_TITLES: [&str; 14] =
    ["count", "histogram", "pixels", "cells", "area", "red", "green", "blue", "alpha", "opacity", "r", "g", "b", "a"];

/// A table whose cells are all text.
struct TextTable {
    titles: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl TextTable {
    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.get(column).map_or("", |cell| cell.trim()))
    }

    /// By most of its cells, so that one slip among the values is found and does not hide their column.
    fn holds_text(&self, column: usize) -> bool {
        let filled = || self.cells(column).filter(|cell| !cell.is_empty());
        2 * filled().filter(|cell| sidecar::parse_number(cell).is_none()).count() > filled().count()
    }

    fn has_title(&self, column: usize, title: &str) -> bool {
        self.titles[column].to_lowercase().replace(|c: char| !c.is_alphabetic(), "") == title
    }

    /// The first of `columns` to have the likeliest title.
    fn titled(&self, columns: &[usize], titles: &[&str]) -> Option<usize> {
        titles.iter().find_map(|title| columns.iter().copied().find(|&column| self.has_title(column, title)))
    }

    /// Whether its cells count up from 0 or 1.
    fn counts_rows(&self, column: usize) -> bool {
        [0, 1].into_iter().any(|first| self.cells(column).zip(first..).all(|(cell, row)| cell.parse() == Ok(row)))
    }

    /// The columns of `numbers` that could hold the values, where no title says which does. The likeliest is first.
    fn likely_values(&self, numbers: &[usize]) -> Vec<usize> {
        let could_be_values = |&column: &usize| {
            let mut seen = HashSet::new();
            let is_new_code =
                |cell| sidecar::parse_number(cell).is_some_and(|code| code.fract() == 0.0) && seen.insert(cell);
            // One that comes before the names is taken on trust, so that a slip in it is reported.
            let leads = numbers.get(column) == Some(&column);
            self.titled(&[column], &MEASURE_TITLES).is_none() && (leads || self.cells(column).all(is_new_code))
        };
        let has_header = self.titles.iter().any(|title| !title.is_empty());
        let is_index = |&column: &usize| match has_header {
            true => self.titled(&[column], &INDEX_TITLES).is_some(),
            // Further numbers would be a colour.
            false => numbers == [0, 1] && column == 0 && self.cells(0).next() == Some("0") && self.counts_rows(0),
        };
        let (indices, mut likely): (Vec<_>, Vec<_>) = numbers.iter().copied().partition(is_index);
        likely.retain(could_be_values);
        // An index that has a header and only counts the rows is no rival.
        likely.extend(indices.into_iter().filter(|&column| !(has_header && self.counts_rows(column))));
        if !has_header && numbers.len() > 2 {
            likely.truncate(1);
        }
        likely
    }

    /// What to tell the user, if the column of `values` was one of several that could be it.
    fn doubt(&self, values: usize) -> Option<String> {
        let numbers: Vec<_> = (0..self.titles.len()).filter(|&column| !self.holds_text(column)).collect();
        // Two columns of numbers are the values and their names.
        if self.titles.len() == 2
            || self.titled(&[values], &VALUE_TITLES).is_some_and(|_| !self.has_title(values, "id"))
        {
            return None;
        }
        let rival = self.likely_values(&numbers).into_iter().find(|&column| column != values)?;
        let [taken, other] = [values, rival].map(|column| match self.titles[column].trim() {
            "" => format!("column {}", column + 1),
            title => format!("the column {title:?}"),
        });
        Some(format!("its values were taken from {taken}; if they are in {other}, give that the title `value`"))
    }

    /// The columns of the values and of their names.
    fn columns(&self) -> Option<[usize; 2]> {
        let (texts, numbers): (Vec<_>, Vec<_>) = (0..self.titles.len()).partition(|&column| self.holds_text(column));
        let untitled = || match self.titles.len() {
            2 => numbers.first().copied(),
            _ => self.likely_values(&numbers).first().or(numbers.first()).copied(),
        };
        let values = self.titled(&numbers, &VALUE_TITLES).or_else(untitled)?;
        let may_name = |&column: &usize| {
            self.titled(&[column], &OTHER_TITLES).is_none() && !self.cells(column).all(|cell| cell.starts_with('#'))
        };
        let names = self.titled(&texts, &NAME_TITLES).or_else(|| texts.iter().copied().find(may_name));
        // Names such as years look like numbers.
        let others: Vec<_> = numbers.iter().copied().filter(|&column| column != values).collect();
        let other_of_two = || match others[..] {
            [other] | [0, other] if texts.is_empty() && (others.len() == 1 || self.counts_rows(0)) => Some(other),
            _ => None,
        };
        let is_count = |&column: &usize| self.has_title(column, "count") || self.has_title(column, "histogram");
        Some([values, names.or(other_of_two().filter(|column| !is_count(column)))?])
    }

    fn pairs(&self, [values, names]: [usize; 2]) -> impl Iterator<Item = (Value, &str)> {
        let pairs = self.cells(values).zip(self.cells(names));
        pairs.filter_map(|(value, name)| Some((sidecar::parse_value(value)?, name)))
    }

    fn names(&self) -> ClassNames {
        self.columns().map(|columns| self.pairs(columns).collect()).unwrap_or_default()
    }
}

/// The names in the attribute table, or else the list of categories, that is a child of `parent`.
pub(super) fn in_gdal_xml(parent: Node) -> ClassNames {
    let table = xml::children(parent, "GDALRasterAttributeTable").next().map(attribute_table);
    table.filter(|names| !names.is_empty()).unwrap_or_else(|| {
        let categories = xml::children(parent, "CategoryNames").flat_map(|list| xml::children(list, "Category"));
        (0i64..).zip(categories.map(|category| category.text().unwrap_or_default().trim())).collect()
    })
}

fn attribute_table(node: Node) -> ClassNames {
    let cells = |row: Node| xml::children(row, "F").map(|cell| cell.text().unwrap_or_default().to_owned()).collect();
    let fields: Vec<_> = xml::children(node, "FieldDefn").collect();
    let mut table = TextTable {
        titles: fields.iter().map(|&field| xml::child_text(field, "Name").unwrap_or_default().to_owned()).collect(),
        rows: xml::children(node, "Row").map(cells).collect(),
    };
    let used_as = |usage| fields.iter().position(|&field| xml::child_text(field, "Usage") == Some(usage));
    let [name, least, greatest, value] = ["2", "3", "4", "5"].map(used_as);
    if let (Some(least), Some(greatest), None) = (least, greatest, value) {
        // A range of values is not a class.
        table.rows.retain(|row| row.get(least) == row.get(greatest));
    }
    let (texts, numbers): (Vec<_>, Vec<_>) = (0..fields.len()).partition(|&column| table.holds_text(column));
    let Some(names) = name.or(table.titled(&texts, &NAME_TITLES)).or(texts.first().copied()) else {
        return ClassNames::default();
    };
    if let Some(values) = value.or(least).or(table.titled(&numbers, &VALUE_TITLES)) {
        return table.pairs([values, names]).collect();
    }
    // With no column of values, the rows stand for evenly spaced ones.
    let number = |name| node.attribute(name).and_then(sidecar::parse_number);
    let first = number("Row0Min").unwrap_or(0.0);
    let step = number("BinSize").unwrap_or(1.0);
    table.cells(names).enumerate().map(|(row, name)| (first + row as f64 * step, name)).collect()
}

/// The names in Esri's `.vat.dbf` beside a raster. The raster can do without them, so a fault is only a warning.
pub(super) fn beside(raster: &Path, monitor: &Monitor) -> Option<ClassNames> {
    let path = sidecar::find(raster, "vat.dbf")?;
    match sidecar::check_size(&path).and_then(|()| read_dbf(&path, monitor)) {
        Ok((titles, rows)) => Some(TextTable { titles, rows }.names()).filter(|names| !names.is_empty()),
        Err(cause) => {
            monitor.warn(format_args!("the raster's classes have no names, because of {cause}"));
            None
        }
    }
}

impl ClassNames {
    /// Reads a CSV file with a column of values and one of names, and with or without a header.
    ///
    /// Among more columns, those with titles such as `value` and `name` are taken, or else the first that holds
    /// numbers and the first that holds text. A column that numbers the rows, as pandas and R write, is passed over.
    ///
    /// [`OpenOptions::class_names`](crate::OpenOptions::class_names) also warns of what had to be guessed.
    pub fn from_csv(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::from_csv_with_guesses(path.as_ref())?.0)
    }

    /// The names, and a warning for each thing that had to be guessed.
    pub(crate) fn from_csv_with_guesses(path: &Path) -> Result<(Self, Vec<String>)> {
        let refuse =
            |cause: String| Error::input(path, cause, "give a value and its name on each line, as in 10,Forest");
        let (text, encoding) = sidecar::read_guessing(path)?;
        let tables = [b'\t', b';', b'|', b','].map(|delimiter| delimited(&text, delimiter));
        let Some((table, columns)) =
            tables.iter().find_map(|table| Some((table, table.columns().filter(|_| !table.names().is_empty())?)))
        else {
            return Err(refuse("it has no column of values beside one of names".into()));
        };
        let is_value = |cell: &str| sidecar::parse_number(cell).is_some_and(|number| !number.is_nan());
        if let Some(cell) = table.cells(columns[0]).find(|cell| !is_value(cell)) {
            return Err(refuse(format!("it gives {cell:?} as a value, which is no number")));
        }
        let mut seen = HashMap::new();
        for (value, name) in table.pairs(columns).filter(|(_, name)| !name.is_empty()) {
            if let Some(other) = seen.insert(value.to_string(), name).filter(|&other| other != name) {
                return Err(refuse(format!("it names the value {value} both {other:?} and {name:?}")));
            }
        }
        let encoding = encoding.map(|guess| guess + "; if the names look wrong, save the file as UTF-8");
        let guesses = encoding.into_iter().chain(table.doubt(columns[0]));
        Ok((table.names(), guesses.map(|guess| format!("{}: {guess}", path.display())).collect()))
    }
}

/// The table that `text` is, if this is its delimiter. Its first row is a header unless it holds a number.
fn delimited(text: &str, delimiter: u8) -> TextTable {
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true);
    // Spaces after the delimiter would hide the quotes that follow them.
    let spaced_quote = format!("{} \"", char::from(delimiter));
    let text = text.replace(&spaced_quote, &spaced_quote.replace(' ', ""));
    let mut rows: Vec<Vec<String>> = Vec::new();
    for record in reader.from_reader(text.as_bytes()).records().flatten() {
        let is_comment = record.iter().next().is_some_and(|first| first.starts_with("# "));
        // A lone cell is a title, a note or a value with no name.
        if !is_comment && record.iter().filter(|cell| !cell.trim().is_empty()).count() > 1 {
            rows.push(record.iter().map(String::from).collect());
        }
    }
    let has_number = |row: &Vec<String>| row.iter().any(|cell| sidecar::parse_number(cell).is_some());
    // pandas numbers the columns that have no names: `,0,1`.
    let is_numbered =
        |row: &Vec<String>| row[0].is_empty() && row[1..].iter().zip(0..).all(|(cell, at)| cell.parse() == Ok(at));
    let mut titles = match rows.first() {
        Some(first) if is_numbered(first) => rows
            .remove(0)
            .iter()
            .map(|cell| if cell.is_empty() { String::new() } else { format!("column {cell}") })
            .collect(),
        Some(first) if !has_number(first) => rows.remove(0),
        _ => Vec::new(),
    };
    titles.resize(rows.first().map_or(0, Vec::len).max(titles.len()), String::new());
    // A name in the last column may hold the delimiter without quotes.
    for row in rows.iter_mut().filter(|row| row.len() > titles.len()) {
        let last = row.split_off(titles.len() - 1).join(&char::from(delimiter).to_string());
        row.push(last);
    }
    TextTable { titles, rows }
}
