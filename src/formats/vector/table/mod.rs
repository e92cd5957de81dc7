//! Tables with coordinate or geometry columns: CSV, and workbooks by way of it.
//!
//! A first pass settles what each column means, and a second reads it.

mod angles;
mod dialect;
mod header;
mod layout;
mod names;
mod numbers;
mod place;
mod rows;
mod workbook;

pub(super) use self::header::{Header, no_geometry, position_of};
use self::layout::{DELIMITERS, Layout, Opening, sample_of};
use self::numbers::Conversion;
pub(super) use self::numbers::Mark;
pub(super) use self::place::{Cell, Place};
use self::rows::Rows;
use super::fields::with_unique_names;
use super::text::Charset;
use super::{Input, LON_LAT};
use crate::model::attribute::Field;
use crate::model::error::Result;
use crate::model::source::{Feature, FeatureSource};

pub(super) struct DelimitedText {
    rows: Rows,
    crs: Option<String>,
    len: u64,
    coordinate_mark: Mark,
    /// The columns that become attributes.
    columns: Vec<(usize, Conversion)>,
}

/// Whether a text file has a header that names geometry.
pub(super) fn has_geometry(input: &Input) -> Result<bool> {
    let charset = Charset::from_head(&input.head(4)?).unwrap_or(Charset::UTF_8);
    Ok(Opening::find(&sample_of(input, charset)?, input, &DELIMITERS).is_some())
}

impl DelimitedText {
    pub fn from_text(input: Input) -> Result<Self> {
        let charset = Charset::of_file(&input)?;
        let layout = Layout::find(&input, charset, &DELIMITERS)?;
        let prj = input.prj()?;
        Self::new(Rows { input, charset, layout, is_sheet: false }, prj)
    }

    pub fn from_workbook(input: Input) -> Result<Self> {
        let prj = input.prj()?;
        let input = workbook::sheet_as_text(input)?;
        let layout = Layout::find(&input, Charset::UTF_8, &[workbook::DELIMITER])?;
        Self::new(Rows { input, charset: Charset::UTF_8, layout, is_sheet: true }, prj)
    }

    fn new(rows: Rows, prj: Option<String>) -> Result<Self> {
        let survey = rows.survey()?;
        let Layout { place, names, .. } = &rows.layout;
        let is_shown = |mark: &Mark| survey.columns.iter().any(|column| column.sure_mark() == Some(*mark));
        let of_sheet = rows.is_sheet.then_some(Mark::Point);
        let usual =
            survey.coordinates.sure_mark().or(of_sheet).or([Mark::Point, Mark::Comma].into_iter().find(is_shown));
        let coordinate_mark = rows.coordinate_mark(&survey.coordinates, usual)?;
        let has_marks = survey.coordinates.has_point || survey.coordinates.has_comma;
        let usual = of_sheet.or(has_marks.then_some(coordinate_mark)).or(usual);

        let mut columns = Vec::new();
        for (column, evidence) in survey.columns.iter().enumerate() {
            // Spreadsheets pad rows with empty, nameless columns.
            let is_padding = names[column].is_empty() && evidence.is_empty;
            if !is_padding && !matches!(place, Place::Geometry(at) if *at == column) {
                columns.push((column, evidence.reading(usual)));
            }
        }
        let stated = survey.srid.map(|srid| format!("EPSG:{srid}")).or(prj);
        let crs = stated.or_else(|| place.is_lon_lat().then(|| LON_LAT.into()));
        Ok(Self { rows, crs, len: survey.rows, coordinate_mark, columns })
    }
}

impl FeatureSource for DelimitedText {
    fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        Some(self.len)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let Layout { place, names, .. } = &self.rows.layout;
        let mut unplaced = 0;
        self.rows.each(|row| {
            let geometry = place.read(|column| Cell::of_text(row.get(column)), self.coordinate_mark);
            let geometry = geometry.map_err(|cause| self.rows.bad_row(row, cause))?;
            unplaced += u64::from(geometry.is_none());
            let cells =
                self.columns.iter().map(|&(column, reading)| reading.attribute(row.get(column).unwrap_or_default()));
            sink(Feature { geometry, attributes: cells.collect() })
        })?;
        warn_of_unplaced(&self.rows.input, unplaced, self.len);
        let fields = self.columns.iter().map(|&(column, reading)| Field::new(&names[column], reading.field_type()));
        Ok(with_unique_names(fields.collect(), str::to_owned))
    }
}

pub(super) fn warn_of_unplaced(input: &Input, unplaced: u64, rows: u64) {
    if unplaced > 0 {
        input.warn(format!("{unplaced} of {rows} rows have no coordinates, and select no cell"));
    }
}
