//! Finds a CSV file's delimiter, its header row and the columns that hold its geometry.

use std::io::Read;

use super::super::fields::check_field_count;
use super::super::geometry::excerpt;
use super::super::wkt::geometry_from_text;
use super::super::{Columns, Input};
use super::dialect::Dialect;
use super::numbers::is_missing;
use crate::model::error::{AtPath, Result};

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// The header is looked for in this much of the file.
const SEARCH_ROWS: usize = 100;
const SEARCH_BYTES: u64 = 1 << 20;

const GEOMETRY_NAMES: [&str; 10] =
    ["geometry", "wkt", "geom", "thegeom", "wktgeom", "geomwkt", "geometrywkt", "wkbgeometry", "geo", "shape"];
const LONGITUDES: [&str; 7] = ["longitude", "lon", "lng", "long", "decimallongitude", "longitud", "laenge"];
const LATITUDES: [&str; 5] = ["latitude", "lat", "decimallatitude", "latitud", "breite"];
const EASTINGS: [&str; 8] = ["x", "easting", "eastings", "xcoord", "xcoordinate", "coordx", "pointx", "east"];
const NORTHINGS: [&str; 8] = ["y", "northing", "northings", "ycoord", "ycoordinate", "coordy", "pointy", "north"];

/// Where a row's geometry is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Text(usize),
    Pair { columns: [usize; 2], is_lon_lat: bool },
}

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The records before the data, the header among them.
    pub head_rows: usize,
    pub names: Vec<String>,
    pub place: Place,
}

impl Layout {
    pub fn find(text: impl Read, input: &Input) -> Result<Self> {
        let mut sample = Vec::new();
        text.take(SEARCH_BYTES).read_to_end(&mut sample).at(&input.name)?;
        let rows_in = |dialect: Dialect| -> Vec<Vec<String>> {
            let rows = dialect.records(&sample[..]).into_byte_records().map_while(Result::ok).take(SEARCH_ROWS);
            rows.map(|row| row.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect()).collect()
        };
        let mut candidates = Vec::new();
        for delimiter in DELIMITERS {
            let [plain, unpadded] = [false, true].map(|is_padded| rows_in(Dialect { delimiter, is_padded }));
            for (row, header) in plain.iter().enumerate() {
                let is_padded =
                    delimiter == b' ' || (header.len() > 1 && header[1..].iter().all(|name| name.starts_with(' ')));
                let rows = if is_padded { &unpadded } else { &plain };
                let Some([header, below @ ..]) = rows.get(row..) else { break };
                let Some((place, is_borne_out)) = place(header, below, input.columns.as_ref()) else { continue };
                let names: Vec<String> = header.iter().map(|name| name.trim().into()).collect();
                // A title may mention `lon, lat` too, so a header that the rows below bear out comes first.
                let rank = (delimiter == b' ', !is_borne_out, row, usize::MAX - names.len());
                if is_borne_out || delimiter != b' ' {
                    candidates.push((
                        rank,
                        Self { dialect: Dialect { delimiter, is_padded }, head_rows: row + 1, names, place },
                    ));
                }
            }
        }
        let Some((_, layout)) = candidates.into_iter().min_by_key(|(rank, _)| *rank) else {
            let first_line = String::from_utf8_lossy(sample.trim_ascii_start());
            let first_line = excerpt(first_line.lines().next().unwrap_or_default());
            let cause = format!("read as CSV, it has no header with geometry columns (it starts {first_line:?})");
            return Err(input.refuse(cause, "name them lon and lat, x and y, or wkt"));
        };
        check_field_count(layout.names.len()).map_err(|cause| input.refuse(cause, "export fewer"))?;
        Ok(layout)
    }
}

/// The geometry columns that a header names, and whether the rows below look the part.
fn place(header: &[String], below: &[Vec<String>], chosen: Option<&Columns>) -> Option<(Place, bool)> {
    let find = |name: &String| header.iter().position(|cell| cell.trim() == name);
    match chosen {
        Some(Columns::Geometry(name)) => return Some((Place::Text(find(name)?), true)),
        Some(Columns::Xy([x, y])) => {
            return Some((Place::Pair { columns: [find(x)?, find(y)?], is_lon_lat: false }, true));
        }
        None => {}
    }
    let words: Vec<_> = header.iter().map(|name| words(name)).collect();
    let keys: Vec<_> = words.iter().map(|words| words.concat()).collect();
    let named = |names: &[&str]| names.iter().find_map(|name| keys.iter().position(|key| key == name));
    // `site_lon` or `lon_dd`, unless there are several such, as for the two ends of a trip.
    let mentioned = |names: &[&str]| {
        let mut found =
            (0..words.len()).filter(|&column| words[column].iter().any(|word| names.contains(&word.as_str())));
        found.next().filter(|_| found.next().is_none())
    };
    let first_cell = |column: usize| {
        below.iter().find_map(|row| row.get(column).map(|cell| cell.trim()).filter(|cell| !is_missing(cell)))
    };
    let holds_geometry = |column: &usize| {
        // The sample may end inside a long geometry, so its beginning has to do.
        first_cell(*column).is_some_and(|cell| geometry_from_text(cell).is_ok() || cell.contains("(("))
    };
    let texts = || GEOMETRY_NAMES.iter().filter_map(|name| named(&[name]));
    if let Some(column) = texts().find(holds_geometry) {
        return Some((Place::Text(column), true));
    }
    let pairs = [
        (named(&LONGITUDES).zip(named(&LATITUDES)), true),
        (named(&EASTINGS).zip(named(&NORTHINGS)), false),
        (mentioned(&LONGITUDES).zip(mentioned(&LATITUDES)), true),
        (mentioned(&EASTINGS[..2]).zip(mentioned(&NORTHINGS[..2])), false),
    ];
    let pair = pairs.into_iter().find_map(|(pair, is_lon_lat)| Some((pair.filter(|(x, y)| x != y)?, is_lon_lat)));
    let Some(((x, y), is_lon_lat)) = pair else {
        return texts()
            .find(|&column| keys[column] != "shape" && keys[column] != "geo")
            .map(|column| (Place::Text(column), false));
    };
    let has_digits = |column| {
        first_cell(column)
            .is_some_and(|cell| cell.trim_start_matches(['-', '+', '.']).starts_with(|c: char| c.is_ascii_digit()))
    };
    Some((Place::Pair { columns: [x, y], is_lon_lat }, has_digits(x) && has_digits(y)))
}

/// A column's name as lower-case words, without a unit in brackets.
fn words(name: &str) -> Vec<String> {
    let name = name.split(['(', '[']).next().unwrap_or(name).to_lowercase().replace('ä', "ae");
    name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(String::from).collect()
}
