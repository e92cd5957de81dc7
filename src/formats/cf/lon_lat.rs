//! A longitude and latitude for every cell: either a regular grid in disguise, or a curvilinear one.

use std::ops::Range;

use super::axes::{self, Plane, Role};
use super::description::Dimension;
use super::spacing::{Axis, nearest_turn};
use super::units::{self, Unit};
use super::variable::Variable;
use crate::model::error::Result;

/// How many cells are read at once.
const STRIP_CELLS: u64 = 1 << 20;
/// The share of a cell by which a row or column may bend.
const MAX_BEND: f64 = 0.02;

/// Takes a longitude and latitude to the coordinates of a CRS.
pub(super) type Project<'a> = &'a dyn Fn([f64; 2]) -> Option<[f64; 2]>;

pub(super) struct LonLat<'a> {
    variable: Variable<'a>,
    plane: Plane,
    lon: Variable<'a>,
    lat: Variable<'a>,
    /// The variable itself points to them.
    pub is_listed: bool,
}

/// The axes of a regular grid that has been found out.
pub(super) struct Separated {
    pub plane: Plane,
    pub x: Axis,
    pub y: Axis,
}

/// One coordinate of the cells, line by line, and the most that it changes along any line.
struct Lines {
    values: Vec<f64>,
    bend: f64,
}

/// The longitudes and latitudes of two or more dimensions that the variable could have, the listed ones first.
fn candidates(variable: Variable<'_>) -> Vec<Variable<'_>> {
    let mut found = variable.listed_coordinates();
    found.extend(
        variable.dataset.all().filter(|&other| other.dimensions.len() >= 2 && axes::calls_itself_lon_or_lat(other)),
    );
    found.retain(|&other| other.dimensions.len() >= 2 && other.numbers.is_some() && axes::lon_or_lat(other).is_some());
    found
}

/// Whether the variable's file has any.
pub(super) fn are_present(variable: Variable) -> bool {
    !candidates(variable).is_empty()
}

/// The variable's dimensions along which its longitudes run.
pub(super) fn dimensions_spanned(variable: Variable) -> Option<Vec<usize>> {
    let dim_of = |dimension: &Dimension| variable.dimensions.iter().position(|own| own == dimension);
    let spanned = |lon: Variable| lon.dimensions.iter().map(dim_of).collect();
    candidates(variable).into_iter().find_map(spanned)
}

impl<'a> LonLat<'a> {
    pub fn find(variable: Variable<'a>, plane: Plane) -> Option<Self> {
        let spans = |other: &Variable, dim: usize| other.dimensions.contains(&variable.dimensions[dim]);
        let mut found = candidates(variable);
        found.retain(|other| spans(other, plane.x_dim) && spans(other, plane.y_dim));
        let with_role = |role| found.iter().copied().find(|&other| axes::lon_or_lat(other) == Some(role));
        let lon = with_role(Role::X)?;
        let lat = with_role(Role::Y)?;
        let is_listed = variable.listed_coordinates().iter().any(|other| other.name == lon.name);
        Some(Self { variable, plane, lon, lat, is_listed })
    }

    fn len(&self, dim: usize) -> u64 {
        self.variable.dimensions[dim].len
    }

    /// The positions in some rows, row by row; `None` where they are missing. Further dimensions are at their start.
    pub fn read(&self, rows: Range<u64>) -> Result<Vec<Option<[f64; 2]>>> {
        let cols = self.len(self.plane.x_dim) as usize;
        let height = (rows.end - rows.start) as usize;
        let degrees = |coordinate: Variable| -> Result<Vec<f64>> {
            let dim_of = |dim| coordinate.dimensions.iter().position(|own| *own == self.variable.dimensions[dim]);
            let x_dim = dim_of(self.plane.x_dim).unwrap_or_default();
            let y_dim = dim_of(self.plane.y_dim).unwrap_or_default();
            let mut slab: Vec<_> = coordinate.shape().into_iter().map(|len| 0..len.min(1)).collect();
            slab[x_dim] = 0..cols as u64;
            slab[y_dim] = rows.clone();
            let values = coordinate.read_slab(&slab)?;
            let factor = match units::parse(&coordinate.word("units")) {
                Unit::Radians(each) => each.to_degrees(),
                _ => 1.0,
            };
            let stored_at = |at: usize| if x_dim < y_dim { at % cols * height + at / cols } else { at };
            Ok((0..cols * height)
                .map(|at| values.get(stored_at(at)).map_or(f64::NAN, |value| value * factor))
                .collect())
        };
        let position = |(lon, lat): (f64, f64)| (lon.abs() <= 720.0 && lat.abs() <= 90.001).then_some([lon, lat]);
        Ok(degrees(self.lon)?.into_iter().zip(degrees(self.lat)?).map(position).collect())
    }

    /// The axes, if x follows one dimension alone and y the other: as they are, or once they are projected.
    pub fn separate(&self, project: Option<Project>) -> Result<Option<Separated>> {
        let Plane { x_dim, y_dim } = self.plane;
        let rows = self.len(y_dim);
        let cols = self.len(x_dim);
        if rows > STRIP_CELLS {
            return Ok(None);
        }
        let [mut x_by_col, mut y_by_col] = [cols; 2].map(Lines::new);
        let [mut x_by_row, mut y_by_row] = [rows; 2].map(Lines::new);
        let strip_rows = (STRIP_CELLS / cols).max(1);
        for top in (0..rows).step_by(strip_rows as usize) {
            for (at, position) in (top * cols..).zip(self.read(top..rows.min(top + strip_rows))?) {
                let Some([x, y]) =
                    position.and_then(|position| project.map_or(Some(position), |project| project(position)))
                else {
                    continue;
                };
                let row = (at / cols) as usize;
                let col = (at % cols) as usize;
                x_by_col.add(col, x, project.is_none());
                x_by_row.add(row, x, project.is_none());
                y_by_col.add(col, y, false);
                y_by_row.add(row, y, false);
            }
            if x_by_col.is_bent() && x_by_row.is_bent() {
                return Ok(None);
            }
        }
        let axis = |lines: Lines| Axis { values: lines.values, bounds: Vec::new(), is_float32: self.lon.is_float32() };
        Ok(if x_by_col.are_straight() && y_by_row.are_straight() {
            Some(Separated { plane: self.plane, x: axis(x_by_col), y: axis(y_by_row) })
        } else if x_by_row.are_straight() && y_by_col.are_straight() {
            Some(Separated { plane: Plane { x_dim: y_dim, y_dim: x_dim }, x: axis(x_by_row), y: axis(y_by_col) })
        } else {
            None
        })
    }
}

impl Lines {
    fn new(count: u64) -> Self {
        Self { values: vec![f64::NAN; count as usize], bend: 0.0 }
    }

    fn add(&mut self, line: usize, value: f64, is_longitude: bool) {
        let first = &mut self.values[line];
        if first.is_nan() {
            *first = value;
        }
        let value = if is_longitude { nearest_turn(value, *first) } else { value };
        self.bend = self.bend.max((value - *first).abs());
    }

    /// Lines that have no value yet are passed over.
    fn is_bent(&self) -> bool {
        let least_step = self.values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).reduce(f64::min);
        self.bend > least_step.unwrap_or(0.0) * MAX_BEND
    }

    fn are_straight(&self) -> bool {
        self.values.iter().all(|value| value.is_finite()) && !self.is_bent()
    }
}
