//! Finds a CSV file's delimiter and its header row.

use std::io::Read;

use super::super::Input;
use super::super::fields::check_field_count;
use super::super::text::Charset;
use super::dialect::{Dialect, has_literal_quotes};
use super::header::{Header, no_geometry};
use super::place::Place;
use crate::model::error::{AtPath, Result};

pub(super) const DELIMITERS: [u8; 5] = *b",;\t| ";
/// The header is looked for in this much of the file.
pub(super) const SEARCH_ROWS: usize = 100;
const SEARCH_BYTES: u64 = 1 << 20;
/// As much of the first line as a refusal quotes.
const QUOTED_BYTES: usize = 200;

type Rows = Vec<Vec<String>>;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The records before the data, the header among them.
    pub head_rows: usize,
    pub names: Vec<String>,
    pub place: Place,
}

/// The start of a file, and the row in it that is most like a header.
pub(super) struct Opening {
    dialect: Dialect,
    rows: Rows,
    header_row: usize,
}

impl Layout {
    pub fn find(input: &Input, charset: Charset, delimiters: &[u8]) -> Result<Self> {
        let sample = sample_of(input, charset)?;
        let Some(mut opening) = Opening::find(&sample, input, delimiters) else {
            let text = String::from_utf8_lossy(sample.trim_ascii_start());
            let first_line = text.lines().next().unwrap_or_default();
            return Err(no_geometry(
                input,
                &format!("it starts {:?}", &first_line[..first_line.floor_char_boundary(QUOTED_BYTES)]),
            ));
        };
        if opening.dialect.delimiter == b'\t'
            && has_literal_quotes(charset.reader(input.open()?), opening.titles().len(), input)?
        {
            let literal = Dialect { has_quoting: false, ..opening.dialect };
            opening = Opening::in_dialect(&sample, input, literal).map_or(opening, |(_, found)| found);
        }
        let titles = opening.titles();
        check_field_count(titles.len()).map_err(|cause| input.refuse(cause, "export fewer"))?;
        let header = Header::read(titles, &opening.rows[opening.header_row + 1..], input.columns.as_ref());
        let header = header.ok_or_else(|| no_geometry(input, "none was found"))?;
        Ok(Self {
            dialect: opening.dialect,
            head_rows: opening.header_row + 1 + header.unit_rows,
            names: titles.iter().map(|title| title.trim().into()).collect(),
            place: header.choose(input)?,
        })
    }
}

pub(super) fn sample_of(input: &Input, charset: Charset) -> Result<Vec<u8>> {
    let mut sample = Vec::new();
    charset.reader(input.open()?).take(SEARCH_BYTES).read_to_end(&mut sample).at(&input.name)?;
    Ok(sample)
}

/// How like a header a row is, the least being the most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Doubt {
    is_split_at_spaces: bool,
    /// A title may mention `lon, lat` too.
    is_not_borne_out: bool,
    /// Any line above a column of geometry could be its name.
    is_narrower_than_next: bool,
    row: usize,
    width: std::cmp::Reverse<usize>,
}

impl Opening {
    pub fn find(sample: &[u8], input: &Input, delimiters: &[u8]) -> Option<Self> {
        let dialects = delimiters.iter().map(|&delimiter| Dialect { delimiter, is_padded: false, has_quoting: true });
        let found = dialects.filter_map(|dialect| Self::in_dialect(sample, input, dialect));
        found.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, opening)| opening)
    }

    fn in_dialect(sample: &[u8], input: &Input, dialect: Dialect) -> Option<(Doubt, Self)> {
        let is_split_at_spaces = dialect.delimiter == b' ';
        let [plain, unpadded] = [false, true].map(|is_padded| first_rows(sample, Dialect { is_padded, ..dialect }));
        let mut best: Option<(Doubt, bool)> = None;
        for (row, titles) in plain.iter().enumerate() {
            let is_padded =
                is_split_at_spaces || (titles.len() > 1 && titles[1..].iter().all(|title| title.starts_with(' ')));
            let rows = if is_padded { &unpadded } else { &plain };
            let Some([titles, below @ ..]) = rows.get(row..) else { break };
            let Some(header) = Header::read(titles, below, input.columns.as_ref()) else { continue };
            if is_split_at_spaces && !header.is_borne_out() {
                continue;
            }
            let doubt = Doubt {
                is_split_at_spaces,
                is_not_borne_out: !header.is_borne_out(),
                is_narrower_than_next: below.first().is_some_and(|next| filled_width(next) > titles.len()),
                row,
                width: std::cmp::Reverse(titles.len()),
            };
            let is_beyond_doubt = !doubt.is_not_borne_out && !doubt.is_narrower_than_next;
            if best.as_ref().is_none_or(|(least, _)| doubt < *least) {
                best = Some((doubt, is_padded));
            }
            if is_beyond_doubt {
                break;
            }
        }
        let (doubt, is_padded) = best?;
        let rows = if is_padded { unpadded } else { plain };
        let opening = Self { dialect: Dialect { is_padded, ..dialect }, rows, header_row: doubt.row };
        Some((doubt, opening))
    }

    fn titles(&self) -> &[String] {
        &self.rows[self.header_row]
    }
}

/// The cells up to the last that is not blank.
pub(super) fn filled_width(cells: &[String]) -> usize {
    cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
}

fn first_rows(sample: &[u8], dialect: Dialect) -> Rows {
    let records = dialect.records(sample).into_byte_records().map_while(Result::ok).take(SEARCH_ROWS);
    let text = |cell: &[u8]| dialect.unquoted(&String::from_utf8_lossy(cell)).into_owned();
    records.map(|record| record.iter().map(text).collect()).collect()
}
