//! A longitude and latitude for every cell: either a regular grid in disguise, or a curvilinear one.

use std::ops::Range;

use super::axes::{self, PlaneDims, Role};
use super::boxes;
use super::description::Dimension;
use super::spacing::{HUGE, SpacedAxis};
use super::units::{self, Unit};
use super::variable::Variable;
use crate::model::bend::{NO_PLACE, nearest_turn};
use crate::model::error::Result;
use crate::model::monitor::Monitor;

/// How many cells are read at once.
const STRIP_CELLS: u64 = 1 << 20;
const FIRST_ROWS: u64 = 16;
/// The share of a cell by which a row or column may bend.
const MAX_BEND: f64 = 0.02;
/// The same, for rows and columns that are straight but for rounding.
const NO_BEND: f64 = 1e-4;

/// Takes a longitude and latitude to the coordinates of a CRS.
pub(super) type Project<'a> = &'a dyn Fn([f64; 2]) -> Option<[f64; 2]>;

pub(super) struct LonLat<'a> {
    variable: Variable<'a>,
    plane: PlaneDims,
    lon: Variable<'a>,
    lat: Variable<'a>,
    /// The variable itself points to them.
    pub is_listed: bool,
}

/// The axes of a regular grid that has been found out.
pub(super) struct Separated {
    pub plane: PlaneDims,
    pub x: SpacedAxis,
    pub y: SpacedAxis,
    /// No row or column bends at all.
    pub is_exact: bool,
}

/// Some rows of a variable on the grid, in whatever order its dimensions come.
pub(super) struct Sheet {
    values: Vec<f64>,
    height: usize,
    /// From one row to the next, one column, and one vertex.
    strides: [usize; 3],
}

impl Sheet {
    /// Rows count from the last.
    #[inline]
    pub fn at(&self, row: usize, col: usize, vertex: usize) -> f64 {
        let index = (self.height - 1 - row) * self.strides[0] + col * self.strides[1] + vertex * self.strides[2];
        self.values.get(index).copied().unwrap_or(f64::NAN)
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

fn degrees_per_unit(coordinate: Variable) -> f64 {
    match units::parse(&coordinate.word("units")) {
        Unit::Radians(each) => each.to_degrees(),
        _ => 1.0,
    }
}

/// What a variable's missing values are read as.
fn fill_of(variable: Variable) -> Option<f64> {
    let marker = ["_FillValue", "missing_value"].into_iter().find_map(|name| variable.attributes.values(name).pop())?;
    Some(variable.scaling().unpack(marker.to_f64()))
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
    pub fn find(variable: Variable<'a>, plane: PlaneDims) -> Option<Self> {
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

    /// Its rows and columns.
    pub fn shape(&self) -> [u64; 2] {
        [self.len(self.plane.y_dim), self.len(self.plane.x_dim)]
    }

    /// Some rows of a variable on the grid, times `factor`. It takes all of the dimension `vertices`, and of any other
    /// its first place, or with `takes_last` its last.
    fn sheet(
        &self,
        of: Variable,
        (rows, takes_last): (Range<u64>, bool),
        vertices: Option<usize>,
        factor: f64,
    ) -> Result<Sheet> {
        let dim_of =
            |dim| of.dimensions.iter().position(|own| *own == self.variable.dimensions[dim]).unwrap_or_default();
        let [y_dim, x_dim] = [self.plane.y_dim, self.plane.x_dim].map(dim_of);
        let shape = of.shape();
        let one_place = |&len: &u64| if takes_last { len.saturating_sub(1)..len } else { 0..len.min(1) };
        let mut slab: Vec<_> = shape.iter().map(one_place).collect();
        vertices.into_iter().chain([x_dim]).for_each(|dim| slab[dim] = 0..shape[dim]);
        let height = boxes::length(&rows) as usize;
        slab[y_dim] = rows;
        let mut values = of.read_slab(&slab)?;
        values.iter_mut().for_each(|value| *value *= factor);
        let stride = |dim: usize| boxes::volume(&slab[dim + 1..]) as usize;
        Ok(Sheet { values, height, strides: [stride(y_dim), stride(x_dim), vertices.map_or(0, stride)] })
    }

    fn coordinates(&self, rows: Range<u64>, takes_last: bool) -> Result<[Sheet; 2]> {
        let read = |coordinate| self.sheet(coordinate, (rows.clone(), takes_last), None, degrees_per_unit(coordinate));
        Ok([read(self.lon)?, read(self.lat)?])
    }

    /// The positions in some rows, row by row; `None` where they are missing. Further dimensions are at their start.
    pub fn read(&self, rows: Range<u64>) -> Result<Vec<Option<[f64; 2]>>> {
        let sheets = self.coordinates(rows, false)?;
        Ok(self.positions(&sheets, (0..sheets[0].height).rev()).collect())
    }

    fn positions(
        &self,
        [lon, lat]: &[Sheet; 2],
        rows: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = Option<[f64; 2]>> {
        let cols = self.len(self.plane.x_dim) as usize;
        let position = move |row, col| {
            Some([lon.at(row, col, 0), lat.at(row, col, 0)])
                .filter(|[lon, lat]| lon.abs() <= 720.0 && lat.abs() <= 90.001)
        };
        rows.flat_map(move |row| (0..cols).map(move |col| position(row, col)))
    }

    /// Every cell's position, from the last row to the first.
    pub fn all_centres(&self) -> Result<Vec<[f64; 2]>> {
        let [rows, cols] = self.shape();
        let fill = [self.lon, self.lat].map(|coordinate| fill_of(coordinate).unwrap_or(f64::NAN));
        let mut centres = Vec::with_capacity((rows * cols) as usize);
        let sheets = self.coordinates(0..rows, false)?;
        let centre = |position: Option<[f64; 2]>| {
            position.filter(|own| *own != fill).map_or(NO_PLACE, |[lon, lat]| [lon, lat.clamp(-90.0, 90.0)])
        };
        centres.extend(self.positions(&sheets, 0..rows as usize).map(centre));
        Ok(centres)
    }

    /// Whether the cells lie elsewhere at the end of a further dimension, such as time, than at its start.
    pub fn moves(&self) -> Result<bool> {
        const STILL: f64 = 1e-4;
        let middle = self.len(self.plane.y_dim) / 2;
        let [first, last] = [self.coordinates(middle..middle + 1, false)?, self.coordinates(middle..middle + 1, true)?];
        let has_moved = |(first, last): (Option<[f64; 2]>, Option<[f64; 2]>)| {
            first.zip(last).is_some_and(|(first, last)| {
                (nearest_turn(last[0], first[0]) - first[0]).abs().max((last[1] - first[1]).abs()) > STILL
            })
        };
        Ok(self.positions(&first, 0..1).zip(self.positions(&last, 0..1)).any(has_moved))
    }

    fn bounds_of(coordinate: Variable<'a>) -> Option<Variable<'a>> {
        coordinate.neighbour(coordinate.text("bounds")?).filter(|bounds| bounds.numbers.is_some())
    }

    pub fn has_bounds(&self) -> bool {
        Self::bounds_of(self.lon).is_some() && Self::bounds_of(self.lat).is_some()
    }

    /// The longitudes and the latitudes of each cell's four corners, where the file has those.
    pub fn bounds(&self, monitor: &Monitor) -> Result<Option<[Sheet; 2]>> {
        let mut sheets = Vec::new();
        for coordinate in [self.lon, self.lat] {
            let Some(bounds) = Self::bounds_of(coordinate) else { return Ok(None) };
            let spans = |dim: usize| bounds.dimensions.contains(&self.variable.dimensions[dim]);
            let vertices =
                bounds.dimensions.iter().rposition(|own| own.len == 4 && !coordinate.dimensions.contains(own));
            if vertices.is_none() || !spans(self.plane.x_dim) || !spans(self.plane.y_dim) {
                monitor.warn(format!(
                    "{} does not give four corners for each cell, so they are put midway between the centres",
                    bounds.subject()
                ));
                return Ok(None);
            }
            sheets.push(self.sheet(
                bounds,
                (0..self.len(self.plane.y_dim), false),
                vertices,
                degrees_per_unit(coordinate),
            )?);
        }
        Ok(sheets.try_into().ok())
    }

    /// Says whether the variable has a value in a cell at its first step. Rows count from the last.
    pub fn first_values(&self) -> Result<impl Fn((i64, i64)) -> bool + use<>> {
        let values = self.sheet(self.variable, (0..self.len(self.plane.y_dim), false), None, 1.0)?;
        let fill = fill_of(self.variable);
        Ok(move |(row, col): (i64, i64)| {
            Some(values.at(row as usize, col as usize, 0))
                .is_some_and(|value| value.abs() < HUGE && Some(value) != fill)
        })
    }

    /// The axes, if x follows one dimension alone and y the other: as they are, or once they are projected.
    pub fn separate(&self, project: Option<Project>) -> Result<Option<Separated>> {
        let PlaneDims { x_dim, y_dim } = self.plane;
        let rows = self.len(y_dim);
        let cols = self.len(x_dim);
        if rows > STRIP_CELLS {
            return Ok(None);
        }
        let [mut x_by_col, mut y_by_col] = [cols; 2].map(Lines::new);
        let [mut x_by_row, mut y_by_row] = [rows; 2].map(Lines::new);
        let strip_rows = (STRIP_CELLS / cols).max(1);
        // A few rows show most curvilinear grids for what they are.
        let mut strip = 0..rows.min(strip_rows).min(FIRST_ROWS);
        while !strip.is_empty() {
            for (at, position) in (strip.start * cols..).zip(self.read(strip.clone())?) {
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
            strip = strip.end..rows.min(strip.end + strip_rows);
        }
        let axis =
            |lines: Lines| SpacedAxis { values: lines.values, bounds: Vec::new(), is_float32: self.lon.is_float32() };
        let separated = |plane, x: Lines, y: Lines| {
            let is_exact = !x.bends_by(NO_BEND) && !y.bends_by(NO_BEND);
            Separated { plane, x: axis(x), y: axis(y), is_exact }
        };
        Ok(if x_by_col.are_straight() && y_by_row.are_straight() {
            Some(separated(self.plane, x_by_col, y_by_row))
        } else if x_by_row.are_straight() && y_by_col.are_straight() {
            Some(separated(PlaneDims { x_dim: y_dim, y_dim: x_dim }, x_by_row, y_by_col))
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

    fn is_bent(&self) -> bool {
        self.bends_by(MAX_BEND)
    }

    /// By more than a share of a step. Lines that have no value yet are passed over.
    fn bends_by(&self, share: f64) -> bool {
        let least_step = self.values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).reduce(f64::min);
        self.bend > least_step.unwrap_or(0.0) * share
    }

    fn are_straight(&self) -> bool {
        self.values.iter().all(|value| value.is_finite()) && !self.is_bent()
    }
}
