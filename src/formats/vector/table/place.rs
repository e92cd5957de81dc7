//! Where a table's rows have their geometry, and how to read it from there.

use std::cell::Cell as Flag;

use geo_types::Point;

use super::super::geometry::{Parsed, excerpt};
use super::super::wkt::geometry_from_text;
use super::angles;
use super::names::Direction;
use super::numbers::{self, Mark, is_missing};

/// One value of a row.
#[derive(Clone, Copy)]
pub(in super::super) enum Cell<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
}

impl<'a> Cell<'a> {
    pub fn of_text(text: Option<&'a str>) -> Self {
        text.map(str::trim).filter(|text| !is_missing(text)).map_or(Self::Missing, Self::Text)
    }
}

#[derive(Clone)]
pub(in super::super) enum Place {
    Geometry(usize),
    Pair { coordinates: [Coordinate; 2], is_lon_lat: bool },
}

impl Place {
    /// `cell` gives the row's value in a column.
    pub fn read<'a>(&self, cell: impl Fn(usize) -> Cell<'a>, mark: Mark) -> Parsed {
        match self {
            Self::Geometry(column) => match cell(*column) {
                Cell::Missing => Ok(None),
                Cell::Number(number) => Err(format!("{number} is not a geometry")),
                Cell::Text(text) => geometry_from_text(text),
            },
            Self::Pair { coordinates: [x, y], .. } => {
                let position = x.read(&cell, mark)?.zip(y.read(&cell, mark)?);
                Ok(position.map(|position| Point::from(position).into()))
            }
        }
    }

    /// The geometry's column, or those of x and y.
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Geometry(column) => vec![*column],
            Self::Pair { coordinates, .. } => coordinates.iter().map(|coordinate| coordinate.column).collect(),
        }
    }

    pub fn is_lon_lat(&self) -> bool {
        matches!(self, Self::Pair { is_lon_lat: true, .. })
    }
}

/// The columns that together give one coordinate.
#[derive(Clone)]
pub(in super::super) struct Coordinate {
    pub(super) axis: Direction,
    pub(super) column: usize,
    pub(super) minutes: Option<usize>,
    pub(super) seconds: Option<usize>,
    pub(super) hemisphere: Option<usize>,
    /// The header says that its degrees are west or south.
    pub(super) is_reversed: bool,
    pub(super) is_in_radians: bool,
    /// Whether the reversed values so far have a minus.
    has_minus: Flag<Option<bool>>,
}

impl Coordinate {
    pub(super) fn new(axis: Direction, column: usize) -> Self {
        let has_minus = Flag::new(None);
        Self {
            axis,
            column,
            minutes: None,
            seconds: None,
            hemisphere: None,
            is_reversed: false,
            is_in_radians: false,
            has_minus,
        }
    }

    fn read<'a>(&self, cell: &impl Fn(usize) -> Cell<'a>, mark: Mark) -> Result<Option<f64>, String> {
        let mut value = match cell(self.column) {
            Cell::Missing => return Ok(None),
            Cell::Number(number) if number.is_nan() => return Ok(None),
            Cell::Number(number) if number.is_infinite() => {
                return Err(format!("the coordinate {number} is not finite"));
            }
            Cell::Number(number) => number,
            Cell::Text(text) => {
                let number =
                    numbers::parse(text.trim_end_matches('°'), mark).or_else(|| angles::parse(text, self.axis));
                number.ok_or_else(|| unreadable(text))?
            }
        };
        if self.minutes.is_some() {
            let minutes = sixtieths(self.minutes.map(cell))?;
            let seconds = sixtieths(self.seconds.map(cell))?;
            let sum = angles::sexagesimal(value, minutes, seconds);
            value =
                sum.ok_or_else(|| format!("{value} degrees, {minutes} minutes and {seconds} seconds are no angle"))?;
        }
        if self.is_in_radians {
            value = value.to_degrees();
        }
        match self.hemisphere.map(cell) {
            Some(Cell::Text(side)) => {
                let sign = angles::hemisphere(side, self.axis);
                let sign = sign.ok_or_else(|| format!("{:?} is not a hemisphere of its coordinate", excerpt(side)))?;
                if !angles::is_on_earth(value, self.axis) {
                    return Err(format!("{value} {side} is not in degrees"));
                }
                Ok(Some(angles::in_hemisphere(value, sign)))
            }
            Some(_) if value > 0.0 => Err(format!("the coordinate {value} lacks its hemisphere")),
            _ if self.is_reversed => self.reversed(value).map(Some),
            _ => Ok(Some(value)),
        }
    }

    /// Under `°W`, people write both 105 and -105 for the same place. A column that has both may mean anything.
    fn reversed(&self, degrees: f64) -> Result<f64, String> {
        let has_minus = degrees < 0.0;
        if degrees != 0.0 && self.has_minus.replace(Some(has_minus)) == Some(!has_minus) {
            return Err("the header says degrees west or south, and the column has values of both signs".into());
        }
        Ok(angles::in_hemisphere(degrees, -1.0))
    }
}

pub(super) fn unreadable(coordinate: &str) -> String {
    format!("the coordinate {:?} is neither a decimal number like the others nor an angle", excerpt(coordinate))
}

fn sixtieths(cell: Option<Cell>) -> Result<f64, String> {
    match cell {
        None | Some(Cell::Missing) => Ok(0.0),
        Some(Cell::Number(number)) => Ok(number),
        Some(Cell::Text(text)) => {
            let digits = text.trim_end_matches(['\'', '′', '"', '″']).replace(',', ".");
            digits.parse().map_err(|_| format!("{:?} is not a number of minutes or seconds", excerpt(text)))
        }
    }
}
