//! The rows of a CSV file, and what a pass over them shows.

use std::fmt::Display;
use std::io::Read;

use csv::StringRecord;

use super::super::Input;
use super::super::text::Charset;
use super::super::wkt::srid;
use super::angles;
use super::layout::{Layout, filled_width};
use super::numbers::{self, Evidence, Mark};
use super::place::{Cell, Place, unreadable};
use crate::model::error::{Error, Result};

/// Appended to the text. If it does not come back as a row of its own, an open quote has swallowed it.
const END_ROW: &str = "\n\u{3}\u{4}\n";
const ROWS_PER_CHECK: usize = 4096;

pub(super) struct Rows {
    pub input: Input,
    pub charset: Charset,
    pub layout: Layout,
    /// The text was made from a sheet, whose rows are numbered and may end early.
    pub is_sheet: bool,
}

/// What the first pass learns.
pub(super) struct Survey {
    pub rows: u64,
    pub columns: Vec<Evidence>,
    /// Of x and y together, without their missing values and their angles.
    pub coordinates: Evidence,
    pub srid: Option<u32>,
}

impl Rows {
    /// Visits the rows below the header that are not blank.
    pub fn each(&self, mut visit: impl FnMut(&StringRecord) -> Result<()>) -> Result<()> {
        let Layout { dialect, head_rows, names, .. } = &self.layout;
        let mut reader = dialect.records(self.charset.reader(self.input.open()?).chain(END_ROW.as_bytes()));
        let mut row = StringRecord::new();
        let mut seen = 0;
        let is_blank = |cell: &str| cell.trim().trim_matches('\u{1a}').is_empty();
        while reader.read_record(&mut row).map_err(|cause| Error::io(&self.input.name, cause.into()))? {
            seen += 1;
            if row.as_slice().ends_with(END_ROW) {
                return Err(self.bad_row(&row, "a quote is never closed"));
            }
            if seen <= *head_rows || row.as_slice() == END_ROW.trim() || row.iter().all(is_blank) {
                continue;
            }
            if !row.iter().skip(names.len()).all(is_blank) {
                let cause = format!("{}, as when a value with a delimiter in it is not quoted", self.widths(&row));
                return Err(self.bad_row(&row, cause));
            }
            if seen.is_multiple_of(ROWS_PER_CHECK) {
                self.input.monitor.check()?;
            }
            dialect.unquote(&mut row);
            visit(&row)?;
        }
        Ok(())
    }

    pub fn survey(&self) -> Result<Survey> {
        let columns = vec![Evidence::default(); self.layout.names.len()];
        let mut survey = Survey { rows: 0, columns, coordinates: Evidence::default(), srid: None };
        let is_short = self.short_row_test();
        let mut has_short_rows = false;
        let mut ends_in_total = false;
        let mut first_swallower = None;
        self.each(|row| {
            survey.rows += 1;
            for (cell, evidence) in row.iter().zip(&mut survey.columns) {
                evidence.add(cell.trim());
            }
            has_short_rows |= is_short(row);
            if first_swallower.is_none() && self.may_hold_rows(row) {
                first_swallower = Some(self.label(row));
            }
            let label = row.iter().map(str::trim).find(|cell| !cell.is_empty()).unwrap_or_default();
            ends_in_total =
                ["total", "totals", "grand total", "sum"].iter().any(|word| label.eq_ignore_ascii_case(word));
            self.survey_place(row, &mut survey).map_err(|cause| self.bad_row(row, cause))
        })?;
        if has_short_rows {
            self.check_short_rows()?;
        }
        if let Some(label) = first_swallower {
            self.input.warn(format!(
                "{label}: a quoted cell holds lines that look like rows; if they are, remove the stray quote"
            ));
        }
        if ends_in_total {
            self.input.warn("its last row looks like a total, and was read as a feature; remove it if it is not one");
        }
        Ok(survey)
    }

    fn survey_place(&self, row: &StringRecord, survey: &mut Survey) -> Result<(), String> {
        match &self.layout.place {
            Place::Pair { coordinates, .. } => {
                for coordinate in coordinates {
                    let Cell::Text(text) = Cell::of_text(row.get(coordinate.column)) else { continue };
                    let number = text.trim_end_matches('°');
                    if !numbers::is_number(number) && angles::parse(text, coordinate.axis).is_some() {
                        continue;
                    }
                    survey.coordinates.add_marks(number);
                    if !(survey.coordinates.by_point || survey.coordinates.by_comma) {
                        return Err(unreadable(text));
                    }
                }
            }
            Place::Geometry(column) => {
                if let Some(srid) = row.get(*column).map(str::trim).and_then(srid)
                    && *survey.srid.get_or_insert(srid) != srid
                {
                    return Err(format!("its SRID {srid} is not that of the rows above it"));
                }
            }
        }
        Ok(())
    }

    /// Whether a row has coordinates and too few cells. Some programs leave off the empty cells at the end, but a cell
    /// that is missing earlier moves other numbers under the coordinates' names.
    fn short_row_test(&self) -> impl Fn(&StringRecord) -> bool {
        let last_needed = self.layout.place.columns().into_iter().max().unwrap_or(0);
        let is_at_risk = !self.is_sheet && matches!(self.layout.place, Place::Pair { .. });
        let short_widths = last_needed + 1..if is_at_risk { filled_width(&self.layout.names) } else { 0 };
        move |row| short_widths.contains(&row.len())
    }

    /// Refuses a short row that has a number where full rows have only text, and warns of the others.
    fn check_short_rows(&self) -> Result<()> {
        #[derive(Clone, Default)]
        struct Column {
            has_number: bool,
            has_text: bool,
            first_short_number: Option<StringRecord>,
        }
        let is_short = self.short_row_test();
        let mut columns = vec![Column::default(); self.layout.place.columns().into_iter().max().unwrap_or(0)];
        let mut count = 0;
        let mut first = None;
        self.each(|row| {
            if is_short(row) {
                count += 1;
                first.get_or_insert_with(|| self.label(row));
            }
            for (index, column) in columns.iter_mut().enumerate() {
                let Cell::Text(text) = Cell::of_text(row.get(index)) else { continue };
                match (is_short(row), numbers::is_number(text)) {
                    (false, true) => column.has_number = true,
                    (_, false) => column.has_text = true,
                    (true, true) => drop(column.first_short_number.get_or_insert_with(|| row.clone())),
                }
            }
            Ok(())
        })?;
        let of_text = columns.iter().filter(|column| column.has_text && !column.has_number);
        if let Some(row) = of_text.filter_map(|column| column.first_short_number.as_ref()).next() {
            return Err(self.bad_row(row, format!("{}, and its values seem to have moved left", self.widths(row))));
        }
        self.input.warn(format!(
            "{count} of the rows, first {}, have fewer cells than the header, and are taken to lack their last ones; if \
             they lack others, their coordinates are wrong",
            first.unwrap_or_default()
        ));
        Ok(())
    }

    /// Whether a cell has a line of its own with as many delimiters as a row has.
    fn may_hold_rows(&self, row: &StringRecord) -> bool {
        if self.is_sheet || !row.as_slice().contains('\n') {
            return false;
        }
        let Layout { dialect, names, place, .. } = &self.layout;
        let delimiters = |text: &str| text.bytes().filter(|&byte| byte == dialect.delimiter).count();
        let mut cells =
            row.iter().enumerate().filter(|&(column, _)| !matches!(place, Place::Geometry(at) if *at == column));
        cells.any(|(_, cell)| {
            let breaks = cell.matches('\n').count();
            breaks > 0 && delimiters(cell) >= breaks * (names.len() - 1)
        })
    }

    /// Decides whether `12,345` is twelve or twelve thousand. `usual` is the mark that other columns show.
    pub fn coordinate_mark(&self, coordinates: &Evidence, usual: Option<Mark>) -> Result<Mark> {
        let is_lon_lat = self.layout.place.is_lon_lat();
        match (coordinates.sure_mark(), coordinates.has_comma, coordinates.has_point) {
            (Some(mark), ..) => Ok(mark),
            (_, false, false) => Ok(Mark::Point),
            // Degrees have no thousands.
            (_, false, true) if is_lon_lat || usual != Some(Mark::Comma) => Ok(Mark::Point),
            (_, true, false) if is_lon_lat || usual == Some(Mark::Comma) => Ok(Mark::Comma),
            _ => Err(self.input.refuse(
                "its coordinates have three digits after every comma or point, which may mark decimals or thousands",
                "save them with a decimal point and no thousands separator",
            )),
        }
    }

    fn widths(&self, row: &StringRecord) -> String {
        format!("it has {} cells and the header has {}", row.len(), self.layout.names.len())
    }

    fn label(&self, row: &StringRecord) -> String {
        match row.position() {
            Some(position) if self.is_sheet => format!("row {}", position.record() + 1),
            position => format!("line {}", position.map_or(0, csv::Position::line)),
        }
    }

    pub fn bad_row(&self, row: &StringRecord, cause: impl Display) -> Error {
        self.input.refuse(format!("{}: {cause}", self.label(row)), "mend or remove that row")
    }
}
