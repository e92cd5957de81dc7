//! Finds a table's geometry from its columns' names and its first rows.

use geo_types::Geometry;

use super::super::geometry::excerpt;
use super::super::wkt::{geometry_from_text, starts_as_geometry};
use super::super::{Columns, Input};
use super::angles;
use super::names::{Claim, Direction, Name, words_of};
use super::numbers::{self, Mark};
use super::place::{Cell, Coordinate, Place};
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Setting, message};

const UNIT_WORDS: [&str; 21] = [
    "deg", "degree", "degrees", "dd", "dms", "rad", "radians", "m", "meter", "meters", "metre", "metres", "ft", "feet",
    "wgs", "utm", "float", "double", "number", "numeric", "geo",
];
const MOST_UNIT_ROWS: usize = 3;
/// Two positions that differ by less than this are one position written twice.
const SAME_POSITION: f64 = 1e-3;
/// A name such as `x_1` may be repeated for thousands of columns, of which no message need list more.
const MOST_CANDIDATES: usize = 16;

/// How good a claim to the geometry is, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    NamedGeometry,
    LonLat,
    Xy,
    QualifiedLonLat,
    QualifiedXy,
    OtherGeometry,
}

struct Candidate {
    place: Place,
    standing: Standing,
    /// The rows below look the part.
    is_borne_out: bool,
}

/// A row taken as a table's header, with the places that it offers.
pub(in super::super) struct Header<'a> {
    titles: &'a [String],
    names: Vec<Name>,
    rows: &'a [Vec<String>],
    /// The rows of units between the header and the data.
    pub unit_rows: usize,
    /// The best first.
    candidates: Vec<Candidate>,
}

impl<'a> Header<'a> {
    /// None if it names no geometry, or not the columns that the user chose.
    pub fn read(titles: &'a [String], below: &'a [Vec<String>], chosen: Option<&Columns>) -> Option<Self> {
        let header = Self::with_unit_rows(titles, below, 0, chosen)?;
        let Place::Pair { coordinates, .. } = &header.candidates[0].place else { return Some(header) };
        let gives_units = |row: &&Vec<String>| {
            let is_mark =
                |cell: &String| matches!(cell.trim().as_bytes(), [] | [b'-'] | [b'(', .., b')'] | [b'[', .., b']']);
            let has_only_marks = row.iter().all(is_mark) && row.iter().any(|cell| !cell.trim().is_empty());
            let has_numbers =
                coordinates.iter().any(|at| row.get(at.column).is_some_and(|cell| cell.contains(char::is_numeric)));
            (has_only_marks && !has_numbers)
                || coordinates.iter().all(|at| row.get(at.column).is_some_and(|cell| is_unit(cell)))
        };
        match below.iter().take(MOST_UNIT_ROWS).take_while(gives_units).count() {
            0 => Some(header),
            unit_rows => Self::with_unit_rows(titles, below, unit_rows, chosen),
        }
    }

    fn with_unit_rows(
        titles: &'a [String],
        below: &'a [Vec<String>],
        unit_rows: usize,
        chosen: Option<&Columns>,
    ) -> Option<Self> {
        let (units, rows) = below.split_at(unit_rows);
        let name = |(column, title): (usize, &String)| {
            let units: Vec<_> = units.iter().filter_map(|row| row.get(column)).map(String::as_str).collect();
            Name::new(title, &units.join(" "))
        };
        let names = titles.iter().enumerate().map(name).collect();
        let mut header = Self { titles, names, rows, unit_rows, candidates: Vec::new() };
        header.candidates = match chosen {
            Some(columns) => vec![header.chosen(columns)?],
            None => header.geometries().into_iter().chain(header.pairs(true)).chain(header.pairs(false)).collect(),
        };
        header.candidates.sort_by_key(|candidate| (!candidate.is_borne_out, candidate.standing));
        header.candidates.truncate(MOST_CANDIDATES);
        (!header.candidates.is_empty()).then_some(header)
    }

    pub fn is_borne_out(&self) -> bool {
        self.candidates[0].is_borne_out
    }

    /// The best place. Where another gives other positions, that is a warning, or an error if neither is better.
    pub fn choose(&self, input: &Input) -> Result<Place> {
        let best = &self.candidates[0];
        let is_rival =
            |other: &&Candidate| other.is_borne_out == best.is_borne_out && !self.agree(&best.place, &other.place);
        let rivals: Vec<_> = self.candidates[1..].iter().filter(is_rival).collect();
        let Some(second) = rivals.first() else { return Ok(best.place.clone()) };
        let others: Vec<_> = rivals.iter().map(|rival| self.titles_of(&rival.place)).collect();
        let first = self.titles_of(&best.place);
        let others = others.join(", or ");
        if second.standing == best.standing && best.standing > Standing::Xy {
            return Err(
                input.refuse(format!("its geometry may be in {first}, or {others}"), name_the_columns("choose with "))
            );
        }
        input.warn(name_the_columns(&format!("its geometry was read from {first}; to read {others}, give ")));
        Ok(best.place.clone())
    }

    fn titles_of(&self, place: &Place) -> String {
        let titles: Vec<_> =
            place.columns().iter().map(|&column| format!("{:?}", excerpt(self.titles[column].trim()))).collect();
        titles.join(" and ")
    }

    /// Whether two places give the same points in the first rows.
    fn agree(&self, a: &Place, b: &Place) -> bool {
        self.rows.iter().all(|row| {
            let read = |place: &Place| {
                let with_mark = |mark| place.clone().read(|column| cell(row, column), mark);
                with_mark(Mark::Point).or_else(|_| with_mark(Mark::Comma)).ok().flatten()
            };
            match (read(a), read(b)) {
                (Some(Geometry::Point(a)), Some(Geometry::Point(b))) => {
                    (a.x() - b.x()).hypot(a.y() - b.y()) < SAME_POSITION
                }
                (_, None) => true,
                (a, b) => a == b,
            }
        })
    }

    fn chosen(&self, columns: &Columns) -> Option<Candidate> {
        let place = match columns {
            Columns::Geometry(title) => Place::Geometry(position_of(self.titles, title)?),
            Columns::Xy([x, y]) => {
                let columns = [position_of(self.titles, x)?, position_of(self.titles, y)?];
                let is_angle = |column: usize| self.names[column].claim.as_ref().is_some_and(|claim| claim.is_lon_lat);
                self.pair(columns, columns.into_iter().all(is_angle))
            }
        };
        Some(Candidate { is_borne_out: self.is_shown(&place), place, standing: Standing::NamedGeometry })
    }

    fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().filter_map(move |row| match cell(row, column) {
            Cell::Text(text) => Some(text),
            _ => None,
        })
    }

    fn holds_coordinates(&self, column: usize, axis: Direction) -> bool {
        let is_number = |text| [Mark::Point, Mark::Comma].into_iter().any(|mark| numbers::parse(text, mark).is_some());
        self.values(column).any(|text| is_number(text) || angles::parse(text, axis).is_some())
    }

    fn is_shown(&self, place: &Place) -> bool {
        match place {
            // The sample may end inside a long geometry, so its beginning has to do.
            Place::Geometry(column) => self
                .values(*column)
                .next()
                .is_some_and(|text| starts_as_geometry(text) || (text.len() > 16 && geometry_from_text(text).is_ok())),
            Place::Pair { coordinates, .. } => coordinates.iter().all(|at| self.holds_coordinates(at.column, at.axis)),
        }
    }

    fn geometries(&self) -> Vec<Candidate> {
        let mut found = Vec::new();
        for (column, name) in self.names.iter().enumerate() {
            let place = Place::Geometry(column);
            let is_borne_out = self.is_shown(&place);
            // A table with no header must not lose its first row.
            let is_title = !starts_as_geometry(&self.titles[column])
                && geometry_from_text(&self.titles[column]).ok().flatten().is_none();
            if name.is_geometry() || (is_borne_out && is_title) {
                let standing = if name.may_be_geometry() { Standing::NamedGeometry } else { Standing::OtherGeometry };
                found.push(Candidate { place, standing, is_borne_out });
            }
        }
        found
    }

    /// The columns that claim to be this coordinate, apart from the minutes and seconds of others.
    fn claimants(&self, axis: Direction, is_lon_lat: bool) -> Vec<(usize, &Claim)> {
        let claims = self.names.iter().enumerate().filter_map(|(column, name)| Some((column, name.claim.as_ref()?)));
        let mut found: Vec<_> = claims
            .filter(|(_, claim)| claim.axis == axis && claim.is_lon_lat == is_lon_lat && !claim.is_aside)
            .filter(|&(column, claim)| {
                claim.qualifier.is_empty()
                    || self.holds_coordinates(column, axis)
                    || self.values(column).next().is_none()
            })
            .collect();
        found.sort_by_key(|(_, claim)| !claim.qualifier.is_empty());
        found.truncate(MOST_CANDIDATES);
        if is_lon_lat {
            let angles: Vec<_> = found.iter().map(|&(column, _)| self.angle(axis, column)).collect();
            found.retain(|&(column, _)| {
                angles.iter().all(|angle| ![angle.minutes, angle.seconds].contains(&Some(column)))
            });
        }
        found
    }

    /// Pairs x with y by their qualifiers, and what is left over if it is one of each.
    fn pairs(&self, is_lon_lat: bool) -> Vec<Candidate> {
        let mut ys = self.claimants(Direction::Y, is_lon_lat);
        let mut lone_xs = Vec::new();
        let mut pairs = Vec::new();
        for x in self.claimants(Direction::X, is_lon_lat) {
            match ys.iter().position(|y| y.1.qualifier == x.1.qualifier) {
                Some(index) => pairs.push([x, ys.remove(index)]),
                None => lone_xs.push(x),
            }
        }
        // Beside a true pair, leftovers are such as `long_term_mean`.
        if pairs.is_empty() {
            pairs.extend(lone_xs.iter().flat_map(|&x| ys.iter().map(move |&y| [x, y])));
        }
        let candidate = |[x, y]: [(usize, &Claim); 2]| {
            let standing = match (x.1.qualifier.is_empty() && y.1.qualifier.is_empty(), is_lon_lat) {
                (true, true) => Standing::LonLat,
                (true, false) => Standing::Xy,
                (false, true) => Standing::QualifiedLonLat,
                (false, false) => Standing::QualifiedXy,
            };
            let place = self.pair([x.0, y.0], is_lon_lat);
            Candidate { is_borne_out: self.is_shown(&place), place, standing }
        };
        pairs.into_iter().map(candidate).collect()
    }

    fn pair(&self, [x, y]: [usize; 2], is_lon_lat: bool) -> Place {
        let coordinate =
            |axis, column| if is_lon_lat { self.angle(axis, column) } else { Coordinate::new(axis, column) };
        Place::Pair { coordinates: [coordinate(Direction::X, x), coordinate(Direction::Y, y)], is_lon_lat }
    }

    /// A column of degrees, with the columns of its minutes, seconds and hemisphere.
    fn angle(&self, axis: Direction, column: usize) -> Coordinate {
        let name = &self.names[column];
        let subject = name.claim.as_ref().map(Claim::subject);
        let is_related = |other: &usize| {
            let claim = self.names[*other].claim.as_ref().filter(|claim| claim.is_lon_lat && claim.axis == axis);
            *other != column && claim.is_some_and(|claim| Some(claim.subject()) == subject)
        };
        let related: Vec<usize> = (0..self.names.len()).filter(is_related).collect();
        let mut angle = Coordinate::new(axis, column);

        let is_whole = |text: &str| {
            numbers::parse(text.trim_end_matches('°'), Mark::Point).is_some_and(|degrees| degrees.fract() == 0.0)
        };
        // `lat_min` beside `lat_max` is a minimum.
        let has_maximum = self.names.iter().any(|name| name.claim.is_some() && name.is_maximum());
        if !name.may_be_minutes() && !has_maximum && self.values(column).all(is_whole) {
            let part = |is_named: fn(&Name) -> bool| {
                related
                    .iter()
                    .copied()
                    .find(|&other| is_named(&self.names[other]) && self.holds_coordinates(other, Direction::X))
            };
            angle.minutes = part(Name::may_be_minutes).filter(|&minutes| minutes > column);
            angle.seconds = angle.minutes.and(part(Name::may_be_seconds));
        }

        let next = angle.seconds.or(angle.minutes).unwrap_or(column) + 1;
        let holds_sides =
            |other: &usize| self.values(*other).next().is_some_and(|first| angles::hemisphere(first, axis).is_some());
        let is_its_own =
            |name: &Name| name.is_blank() || name.is_hemisphere() || name.is_direction() || name.claim.is_some();
        let adjacent = self.names.get(next).is_some_and(is_its_own).then_some(next);
        let anywhere = (0..self.names.len()).filter(|&other| self.names[other].is_hemisphere());
        angle.hemisphere = related.iter().copied().chain(adjacent).chain(anywhere).find(holds_sides);
        angle.is_reversed = name.is_reversed(axis);
        angle.is_in_radians = name.is_in_radians();
        angle
    }
}

fn cell(row: &[String], column: usize) -> Cell<'_> {
    Cell::of_text(row.get(column).map(String::as_str))
}

fn is_unit(text: &str) -> bool {
    let is_wording = !text.trim_start_matches(['-', '+', ' ']).starts_with(|letter: char| letter.is_ascii_digit())
        && [Direction::X, Direction::Y].into_iter().all(|axis| angles::parse(text.trim(), axis).is_none());
    is_wording && (text.contains('°') || words_of(text).iter().any(|word| UNIT_WORDS.contains(&word.as_str())))
}

/// Letter case matters only where it tells columns apart.
pub(in super::super) fn position_of(titles: &[String], wanted: &str) -> Option<usize> {
    let wanted = wanted.trim();
    let exact = titles.iter().position(|title| title.trim() == wanted);
    exact.or_else(|| titles.iter().position(|title| title.trim().to_lowercase() == wanted.to_lowercase()))
}

fn name_the_columns(lead: &str) -> Message {
    message![lead, Setting::Xy, " or ", Setting::Geometry]
}

/// The refusal of a table in which no geometry was found. `columns` describes those that it has.
pub(in super::super) fn no_geometry(input: &Input, columns: &str) -> Error {
    let cause = match &input.columns {
        Some(Columns::Xy([x, y])) => format!("it has no header with the columns {x:?} and {y:?} ({columns})"),
        Some(Columns::Geometry(column)) => format!("it has no header with the column {column:?} ({columns})"),
        None => format!("it has no header with geometry columns such as lon and lat, x and y, or wkt ({columns})"),
    };
    input.refuse(cause, name_the_columns("name those that it has with "))
}
