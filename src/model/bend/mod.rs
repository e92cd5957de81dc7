//! A grid that no affine transform describes: one on uneven axes, or a curvilinear one with corners for every cell.
//!
//! A [`Bend`] says where each cell lies, and which cells lie in a place. A tree of boxes over blocks of cells answers the
//! second question. No cell depends on its neighbours, so seams, folds and cells that are left out need no special care.

mod blend;
mod blocks;
mod cell;
mod chart;
mod locate;

use std::fmt;

pub(crate) use self::blocks::Block;
use self::blocks::Levels;
pub(crate) use self::cell::{CellShape, Part};
pub(crate) use self::chart::{Chart, TURN, mean_on_sphere, nearest_turn};
use super::grid::{Bounds, NO_BOUNDS};
use super::shape::Vertex;
use super::window::Window;

/// The coordinates of a cell that has no place.
pub(crate) const NO_PLACE: Vertex = [f64::NAN; 2];

/// A cell's corners: at the start and the end of its first row border, then at the end and the start of its last.
pub(crate) type Corners = [Vertex; 4];

/// How a raster's cells are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GridKind {
    /// An affine transform places them.
    Regular,
    /// Each row has its own height, and each column its own width.
    Uneven,
    /// Each cell has its own four corners, in longitude and latitude.
    Curvilinear,
}

impl GridKind {
    /// `regular`, `uneven` or `curvilinear`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Regular => "regular",
            Self::Uneven => "uneven",
            Self::Curvilinear => "curvilinear",
        }
    }
}

/// A row or a column on its axis. One with no width has no place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub start: f64,
    /// As it is stated, so a longitude may be a turn away from its borders.
    pub centre: f64,
    pub end: f64,
}

/// The cells of a curvilinear grid, in longitude and latitude.
pub(crate) struct Mesh {
    pub rows: usize,
    pub cols: usize,
    /// Row by row. A cell that is left out has [`NO_PLACE`].
    pub centres: Vec<Vertex>,
    /// Those that neighbours share, row by row. There is one more row and column of them.
    pub corners: Vec<Vertex>,
    /// The cells whose corners are not the shared ones, in the order of their indexes.
    pub own_corners: Vec<(usize, Corners)>,
}

impl Mesh {
    /// Where a cell's corners are among the shared ones.
    pub fn corner_indexes(&self, row: usize, col: usize) -> [usize; 4] {
        let first = row * (self.cols + 1) + col;
        [first, first + 1, first + self.cols + 2, first + self.cols + 1]
    }

    #[inline]
    fn own_corners_of(&self, row: usize, col: usize) -> Option<Corners> {
        let found = self.own_corners.binary_search_by_key(&(row * self.cols + col), |own| own.0);
        Some(self.own_corners[found.ok()?].1)
    }

    #[inline]
    fn corners_of(&self, row: usize, col: usize) -> Corners {
        self.own_corners_of(row, col).unwrap_or_else(|| self.corner_indexes(row, col).map(|index| self.corners[index]))
    }

    fn is_sound(&self) -> bool {
        let is_on_earth = |&[lon, lat]: &Vertex| lon.abs() <= 3.0 * TURN && lat.abs() <= 90.0;
        let is_sound_cell = |(index, centre): (usize, &Vertex)| {
            centre[0].is_nan()
                || is_on_earth(centre) && self.corners_of(index / self.cols, index % self.cols).iter().all(is_on_earth)
        };
        self.centres.len() == self.rows * self.cols
            && self.corners.len() == (self.rows + 1) * (self.cols + 1)
            && self.own_corners.is_sorted_by(|a, b| a.0 < b.0)
            && self.centres.iter().enumerate().all(is_sound_cell)
    }
}

pub(crate) enum Lattice {
    Axes {
        cols: Vec<Interval>,
        rows: Vec<Interval>,
        /// x is a longitude, which wraps.
        is_lon_lat: bool,
    },
    Mesh(Mesh),
}

/// Whether the borders are finite, and all run one way.
fn is_sound_axis(axis: &[Interval]) -> bool {
    let borders = || axis.iter().flat_map(|interval| [interval.start, interval.end]);
    let is_finite =
        |interval: &Interval| [interval.start, interval.centre, interval.end].iter().all(|at| at.abs() < 1e30);
    !axis.is_empty() && axis.iter().all(is_finite) && (borders().is_sorted() || borders().rev().is_sorted())
}

pub(crate) struct Bend {
    lattice: Lattice,
    levels: Levels,
    /// Stands for all of the lattice, so that two grids are compared at no cost.
    fingerprint: u64,
}

impl Bend {
    /// `None` if the lattice is malformed, or no cell of it has a place.
    pub fn new(lattice: Lattice) -> Option<Self> {
        let is_sound = match &lattice {
            Lattice::Axes { cols, rows, .. } => is_sound_axis(cols) && is_sound_axis(rows),
            Lattice::Mesh(mesh) => mesh.rows > 0 && mesh.cols > 0 && mesh.is_sound(),
        };
        if !is_sound {
            return None;
        }
        let mut bend = Self { lattice, levels: Levels::default(), fingerprint: 0 };
        bend.levels = Levels::of(&bend);
        bend.finished()
    }

    /// The same mesh with some more cells left out; `None` if that leaves none.
    pub fn without(mut self, cells: &[(i64, i64)]) -> Option<Self> {
        if cells.is_empty() {
            return Some(self);
        }
        if let Lattice::Mesh(mesh) = &mut self.lattice {
            cells.iter().for_each(|&(row, col)| mesh.centres[row as usize * mesh.cols + col as usize] = NO_PLACE);
        }
        self.levels = std::mem::take(&mut self.levels).renewed(&self, cells);
        self.finished()
    }

    fn finished(mut self) -> Option<Self> {
        let sizes = [self.window().bottom as f64, self.window().right as f64, f64::from(self.is_lon_lat())];
        self.fingerprint = match &self.lattice {
            Lattice::Axes { cols, rows, .. } => {
                fingerprint(cols.iter().chain(rows).flat_map(|own| [own.start, own.centre, own.end]).chain(sizes))
            }
            Lattice::Mesh(mesh) => {
                let own = mesh.own_corners.iter().flat_map(|own| &own.1);
                fingerprint(mesh.centres.iter().chain(&mesh.corners).chain(own).flatten().copied().chain(sizes))
            }
        };
        let [west, south, east, north] = self.bounds();
        (west < east && south < north).then_some(self)
    }

    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    pub fn lattice(&self) -> &Lattice {
        &self.lattice
    }

    pub fn kind(&self) -> GridKind {
        match self.lattice {
            Lattice::Axes { .. } => GridKind::Uneven,
            Lattice::Mesh(_) => GridKind::Curvilinear,
        }
    }

    pub fn is_lon_lat(&self) -> bool {
        !matches!(self.lattice, Lattice::Axes { is_lon_lat: false, .. })
    }

    pub fn window(&self) -> Window {
        let [rows, cols] = match &self.lattice {
            Lattice::Axes { cols, rows, .. } => [rows.len(), cols.len()],
            Lattice::Mesh(mesh) => [mesh.rows, mesh.cols],
        };
        Window::new(0..rows as i64, 0..cols as i64)
    }

    /// The box around all the cells.
    pub fn bounds(&self) -> Bounds {
        self.extent(self.root()).bounds
    }

    /// That of a regular grid whose centres lie within a tenth of a cell of its own, as one's do of a Gaussian grid's.
    pub fn near_transform(&self) -> Option<[f64; 6]> {
        let Lattice::Axes { cols, rows, is_lon_lat } = &self.lattice else { return None };
        let even = |axis: &[Interval], wraps: bool| {
            let centre = |own: &Interval| if wraps { nearest_turn(own.centre, own.start) } else { own.centre };
            let first = centre(&axis[0]);
            let step = (centre(&axis[axis.len() - 1]) - first) / (axis.len() - 1) as f64;
            let is_near = |(index, own): (u32, &Interval)| {
                (first + step * f64::from(index) - centre(own)).abs() < step.abs() / 10.0
            };
            (0..).zip(axis).all(is_near).then_some([first - step / 2.0, step])
        };
        let ([west, width], [north, height]) = even(cols, *is_lon_lat).zip(even(rows, false))?;
        Some([west, width, 0.0, north, 0.0, height])
    }

    /// That of a regular grid with as many rows and columns, in GDAL's order: a near one, or else one over the same box.
    pub fn even_transform(&self) -> [f64; 6] {
        if let Some(near) = self.near_transform() {
            return near;
        }
        let [west, south, east, north] = self.bounds();
        let window = self.window();
        [west, (east - west) / window.width() as f64, 0.0, north, 0.0, (south - north) / window.height() as f64]
    }

    /// Whether every cell has a place.
    pub fn is_complete(&self) -> bool {
        self.extent(self.root()).is_complete
    }

    /// A cell's stated coordinates. `None` if it is off the raster or has no place.
    #[inline]
    pub fn centre(&self, row: i64, col: i64) -> Option<Vertex> {
        if !self.window().holds(row, col) {
            return None;
        }
        match &self.lattice {
            Lattice::Axes { cols, rows, .. } => {
                let [x, y] = [cols[col as usize], rows[row as usize]];
                (x.start != x.end && y.start != y.end).then_some([x.centre, y.centre])
            }
            Lattice::Mesh(mesh) => {
                Some(mesh.centres[row as usize * mesh.cols + col as usize]).filter(|centre| !centre[0].is_nan())
            }
        }
    }

    /// A cell's corners as they are stated. `None` if it is off the raster or has no place.
    #[inline]
    pub fn corners(&self, row: i64, col: i64) -> Option<Corners> {
        self.centre(row, col)?;
        Some(match &self.lattice {
            Lattice::Axes { cols, rows, .. } => {
                let [x, y] = [cols[col as usize], rows[row as usize]];
                [[x.start, y.start], [x.end, y.start], [x.end, y.end], [x.start, y.end]]
            }
            Lattice::Mesh(mesh) => mesh.corners_of(row as usize, col as usize),
        })
    }

    /// Whether a cell's stated coordinates lie in a box, or on its sides to within `reach`.
    pub fn has_centre_in(&self, (row, col): (i64, i64), bounds: Bounds, reach: Vertex) -> bool {
        let around = |[x, y]: Vertex| [x - reach[0], y - reach[1], x + reach[0], y + reach[1]];
        self.meet(self.centre(row, col).map_or(NO_BOUNDS, around), bounds)
    }
}

/// A quick hash of many numbers. Each step loses nothing, so two lists that differ in one number never share it.
pub(crate) fn fingerprint(numbers: impl Iterator<Item = f64>) -> u64 {
    numbers.fold(1, |hash: u64, number| (hash ^ number.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29))
}

impl PartialEq for Bend {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl fmt::Debug for Bend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bend").field(&self.kind()).field(&self.bounds()).finish()
    }
}
