//! CSV with coordinate or geometry columns. A first pass settles what each column means, and a second reads it.

mod dialect;
mod layout;
mod numbers;

use std::io::Read;

use csv::StringRecord;
use geo_types::Point;

use self::layout::{Layout, Place};
use self::numbers::{Evidence, Mark, Reading, is_missing};
use super::fields::with_unique_names;
use super::geometry::{Parsed, excerpt};
use super::text::Charset;
use super::wkt::{geometry_from_text, srid};
use super::{Input, LON_LAT};
use crate::model::attribute::Field;
use crate::model::error::{Error, Result};
use crate::model::source::{Feature, FeatureSource};

/// Appended to the text. If it does not come back as a row of its own, an open quote has swallowed it.
const END_ROW: &str = "\n\u{3}\u{4}\n";

pub(super) struct Csv {
    table: Table,
    crs: Option<String>,
    rows: u64,
    coordinate_mark: Mark,
    /// The columns that become attributes.
    columns: Vec<(usize, Reading)>,
}

struct Table {
    input: Input,
    charset: Charset,
    layout: Layout,
}

/// What the first pass learns.
struct Survey {
    rows: u64,
    columns: Vec<Evidence>,
    /// Of x and y together, without their missing values.
    coordinates: Evidence,
    srid: Option<u32>,
}

impl Csv {
    pub fn open(input: Input) -> Result<Self> {
        let charset = Charset::of_file(&input)?;
        let layout = Layout::find(charset.reader(input.open()?), &input)?;
        let table = Table { input, charset, layout };
        let survey = table.survey()?;
        let Layout { place, names, .. } = &table.layout;
        let shown_by_others = |mark| survey.columns.iter().any(|column| column.sure_mark() == Some(mark));
        let usual = survey
            .coordinates
            .sure_mark()
            .or([Mark::Point, Mark::Comma].into_iter().find(|&mark| shown_by_others(mark)));
        let coordinate_mark = table.coordinate_mark(&survey.coordinates, usual)?;
        let has_marks = survey.coordinates.has_point || survey.coordinates.has_comma;
        let usual = if has_marks { Some(coordinate_mark) } else { usual };
        // Spreadsheets pad rows with empty, nameless columns.
        let is_attribute = |&column: &usize| {
            *place != Place::Text(column) && !(names[column].is_empty() && survey.columns[column].is_empty)
        };
        let columns = (0..names.len())
            .filter(is_attribute)
            .map(|column| (column, survey.columns[column].reading(usual)))
            .collect();
        let crs = match place {
            Place::Pair { is_lon_lat: true, .. } => Some(table.input.prj()?.unwrap_or_else(|| LON_LAT.into())),
            _ => survey.srid.map(|srid| format!("EPSG:{srid}")).or(table.input.prj()?),
        };
        Ok(Self { table, crs, rows: survey.rows, coordinate_mark, columns })
    }

    fn geometry(&self, row: &StringRecord) -> Parsed {
        match self.table.layout.place {
            Place::Text(column) => present(row, column).map_or(Ok(None), geometry_from_text),
            Place::Pair { columns, .. } => {
                let number = |cell: &str| {
                    let number = numbers::parse(cell.trim_end_matches('°'), self.coordinate_mark);
                    number.ok_or_else(|| {
                        format!("the coordinate {:?} is not a decimal number like the others", excerpt(cell))
                    })
                };
                let [x, y] = columns.map(|column| present(row, column).map(number).transpose());
                Ok(x?.zip(y?).map(|position| Point::from(position).into()))
            }
        }
    }
}

impl FeatureSource for Csv {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let mut unplaced = 0;
        self.table.each_row(|row| {
            let geometry = self.geometry(row).map_err(|cause| self.table.bad_row(row, cause))?;
            unplaced += u64::from(geometry.is_none());
            let cells =
                self.columns.iter().map(|&(column, reading)| reading.attribute(row.get(column).unwrap_or_default()));
            sink(Feature { geometry, attributes: cells.collect() })
        })?;
        if unplaced > 0 {
            self.table.input.warn(format!("{unplaced} of {} rows have no coordinates, and select no cell", self.rows));
        }
        let names = &self.table.layout.names;
        let fields = self.columns.iter().map(|&(column, reading)| Field::new(&names[column], reading.field_type()));
        Ok(with_unique_names(fields.collect(), str::to_owned))
    }
}

impl Table {
    /// Visits the rows below the header that are not blank.
    fn each_row(&self, mut visit: impl FnMut(&StringRecord) -> Result<()>) -> Result<()> {
        let text = self.charset.reader(self.input.open()?).chain(END_ROW.as_bytes());
        let mut reader = self.layout.dialect.records(text);
        let (mut row, mut seen) = (StringRecord::new(), 0);
        let is_blank = |cell: &str| cell.trim().trim_matches('\u{1a}').is_empty();
        while reader.read_record(&mut row).map_err(|cause| Error::io(&self.input.name, cause.into()))? {
            seen += 1;
            if row.as_slice().ends_with(END_ROW) {
                return Err(self.bad_row(&row, "a quote is never closed"));
            } else if seen <= self.layout.head_rows || row.as_slice() == END_ROW.trim() || row.iter().all(is_blank) {
                continue;
            } else if !row.iter().skip(self.layout.names.len()).all(is_blank) {
                let cause = format!(
                    "it has {} cells and the header has {}, as when a value with a delimiter in it is not quoted",
                    row.len(),
                    self.layout.names.len()
                );
                return Err(self.bad_row(&row, cause));
            }
            if seen.is_multiple_of(4096) {
                self.input.monitor.check()?;
            }
            visit(&row)?;
        }
        Ok(())
    }

    fn survey(&self) -> Result<Survey> {
        let columns = vec![Evidence::default(); self.layout.names.len()];
        let mut survey = Survey { rows: 0, columns, coordinates: Evidence::default(), srid: None };
        let mut ends_in_total = false;
        self.each_row(|row| {
            survey.rows += 1;
            row.iter().zip(&mut survey.columns).for_each(|(cell, evidence)| evidence.add(cell.trim()));
            let label = row.iter().map(str::trim).find(|cell| !cell.is_empty()).unwrap_or_default();
            ends_in_total =
                ["total", "totals", "grand total", "sum"].iter().any(|word| label.eq_ignore_ascii_case(word));
            match self.layout.place {
                Place::Pair { columns, .. } => {
                    for cell in columns.into_iter().filter_map(|column| present(row, column)) {
                        survey.coordinates.add(cell.trim_end_matches('°'));
                        if !(survey.coordinates.by_point || survey.coordinates.by_comma) {
                            let cause = format!(
                                "the coordinate {:?} is not a decimal number, or has another decimal mark than the rest",
                                excerpt(cell)
                            );
                            return Err(self.bad_row(row, cause));
                        }
                    }
                }
                Place::Text(column) => match present(row, column).and_then(srid) {
                    Some(srid) if *survey.srid.get_or_insert(srid) != srid => {
                        return Err(self.bad_row(row, format!("its SRID {srid} is not that of the rows above it")));
                    }
                    _ => {}
                },
            }
            Ok(())
        })?;
        if ends_in_total {
            self.input.warn("its last row looks like a total, and was read as a feature; remove it if it is not one");
        }
        Ok(survey)
    }

    /// Decides whether `12,345` is twelve or twelve thousand. `usual` is the mark that other columns show.
    fn coordinate_mark(&self, coordinates: &Evidence, usual: Option<Mark>) -> Result<Mark> {
        let is_lon_lat = matches!(self.layout.place, Place::Pair { is_lon_lat: true, .. });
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

    fn bad_row(&self, row: &StringRecord, cause: impl std::fmt::Display) -> Error {
        let line = row.position().map_or(0, csv::Position::line);
        self.input.refuse(format!("line {line}: {cause}"), "mend or remove that row")
    }
}

fn present(row: &StringRecord, column: usize) -> Option<&str> {
    row.get(column).map(str::trim).filter(|cell| !is_missing(cell))
}
