//! Which cell of another grid holds each centre of this one.

use std::sync::Arc;

use super::{Chunking, Tiling};
use crate::cover::Frame;
use crate::model::bend::Bend;
use crate::model::grid::{Grid, SNAP, bounds_of, cell_of, cells_of};
use crate::model::shape::Vertex;
use crate::model::window::Window;
use crate::raster::LEAF_SIDE;

const TURN: f64 = 360.0;
/// A window is carried to another CRS as a lattice of this many steps each way.
const LATTICE_STEPS: usize = 16;

/// Moves a point from one CRS to another, if it has a place there.
pub(crate) type PointMap = Arc<dyn Fn(Vertex) -> Option<Vertex> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Resampling {
    from: Grid,
    bend: Option<Arc<Bend>>,
    to: Frame,
    /// `None` if the two share a CRS.
    pub reprojection: Option<PointMap>,
}

impl Resampling {
    pub fn new(from: &Frame, to: Frame, reprojection: Option<PointMap>) -> Self {
        Self { from: from.grid, bend: from.shared_bend(), to, reprojection }
    }

    pub fn is_identity(&self) -> bool {
        self.reprojection.is_none() && self.from == self.to.grid
    }

    /// Whether rows stay rows, and columns stay columns.
    pub(super) fn is_aligned(&self) -> bool {
        self.reprojection.is_none() && self.from.is_axis_aligned() && self.to.grid.is_axis_aligned()
    }

    /// A point of this grid's cell space, in the other's coordinates.
    fn carry(&self, point: Vertex) -> Option<Vertex> {
        self.reprojected(self.from.to_coordinates(point))
    }

    fn reprojected(&self, point: Vertex) -> Option<Vertex> {
        self.reprojection.as_ref().map_or(Some(point), |reproject| reproject(point))
    }

    /// About how many of the other's cells lie under one of this grid's.
    pub fn cells_per_cell(&self) -> f64 {
        let [col, row] = [self.from.cols as f64 / 2.0, self.from.rows as f64 / 2.0];
        let place = |point: Vertex| self.carry(point).map(|point| self.to.grid.to_cell_space(point));
        match [[col, row], [col + 0.01, row], [col, row + 0.01]].map(place) {
            [Some(a), Some(b), Some(c)] => ((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])).abs() * 1e4,
            _ => self.to.grid.window().cells() as f64 / self.from.window().cells() as f64,
        }
    }

    /// The other's chunking, as this grid sees it.
    pub fn chunking(&self, other: Chunking) -> Chunking {
        const LIKELY: Tiling = Tiling::of_squares(if cfg!(test) { 24 } else { 1024 });
        let cell_bytes = other.cell_bytes * self.cells_per_cell();
        if !(self.is_aligned() || self.is_identity()) {
            return Chunking { tiling: LIKELY, cell_bytes };
        }
        let first = other.tiling.cells(Window::of_cell(0, 0));
        let corners = [[first.left, first.top], [first.right, first.bottom]];
        let place = |corner: [i64; 2]| self.from.to_cell_space(self.to.grid.to_coordinates(corner.map(|at| at as f64)));
        let [left, top, right, bottom] = bounds_of(&corners.map(place));
        let most = Window::FARTHEST as f64;
        let shape = [bottom - top, right - left].map(|side| side.round().clamp(LEAF_SIDE as f64, most) as i64);
        let lead = [0, 1].map(|axis| (-[top, left][axis].round() as i64).rem_euclid(shape[axis]));
        Chunking { tiling: Tiling { shape, lead }, cell_bytes }
    }

    /// Windows of the other grid that between them hold all the ground of a window of this one.
    pub fn windows(&self, window: Window) -> Vec<Window> {
        let raster = self.to.grid.window();
        if window.is_empty() || self.is_identity() {
            return vec![window];
        }
        let Some(([west, south, east, north], margin)) = self.bounds_there(window) else { return vec![raster] };
        if let Some(bend) = self.to.bend() {
            let [across, up] =
                [margin[0] * self.to.grid.transform[1].abs(), margin[1] * self.to.grid.transform[5].abs()];
            return Vec::from_iter(
                Some(bend.hull([west - across, south - up, east + across, north + up])).filter(|hull| !hull.is_empty()),
            );
        }
        let shifts: &[f64] = if self.to.is_lon_lat() { &[0.0, -TURN, TURN] } else { &[0.0] };
        let copy = |shift: &f64| {
            let [left, top, right, bottom] = self.to.grid.cell_space_bounds([west + shift, south, east + shift, north]);
            cells_of([left - margin[0], top - margin[1], right + margin[0], bottom + margin[1]]).intersection(raster)
        };
        shifts.iter().map(copy).filter(|window| !window.is_empty()).collect()
    }

    /// The box of a window in the other's coordinates, and the columns and rows by which the window may pass it. `None`
    /// if some of the window has no place there.
    fn bounds_there(&self, window: Window) -> Option<([f64; 4], [f64; 2])> {
        // Grids that nest but for rounding are taken to nest, and need no neighbouring chunk.
        const ROUNDING: f64 = 2e-3;
        let steps = if self.reprojection.is_some() { LATTICE_STEPS } else { 1 };
        let [left, top, right, bottom] = match &self.bend {
            Some(bend) => {
                self.from.cell_space_bounds(Some(bend.bounds_of(window)).filter(|bounds| bounds[0] <= bounds[2])?)
            }
            None => [window.left, window.top, window.right, window.bottom].map(|side| side as f64),
        };
        let along = |first: f64, last: f64, index: usize| first + (last - first) * index as f64 / steps as f64;
        let mut lattice = Vec::new();
        for row in 0..=steps {
            for col in 0..=steps {
                let point = [along(left, right, col), along(top, bottom, row)];
                lattice.push(self.carry(point)?);
            }
        }
        let bounds = bounds_of(&lattice);
        if self.reprojection.is_none() {
            let cells = self.to.grid.cell_space_bounds(bounds);
            let is_border = |side: &f64| (side - side.round()).abs() < SNAP;
            let is_exact = self.is_aligned() && cells.iter().all(is_border);
            return Some((bounds, [if is_exact { -ROUNDING } else { 1.0 }; 2]));
        }
        // Between the lattice's points, the ground strays by less than the longest step from one to the next.
        let cells: Vec<Vertex> = lattice.iter().map(|&point| self.to.grid.to_cell_space(point)).collect();
        let across = cells.chunks(steps + 1).flat_map(|row| row.iter().zip(&row[1..]));
        let mut margin = [2.0f64; 2];
        for (one, next) in across.chain(cells.iter().zip(&cells[steps + 1..])) {
            margin = [0, 1].map(|axis| margin[axis].max((one[axis] - next[axis]).abs() + 2.0));
        }
        Some((bounds, margin))
    }

    pub(super) fn own_window(&self) -> Window {
        self.from.window()
    }

    pub(super) fn cell_there(&self, (row, col): (i64, i64)) -> Option<(i64, i64)> {
        let centre =
            Some(self.from.stated_centre(self.bend.as_deref(), row, col)).filter(|centre| !centre[0].is_nan())?;
        if self.is_identity() { Some((row, col)) } else { self.to.cell_at(self.reprojected(centre)?) }
    }

    /// Of aligned grids.
    pub(super) fn row_there(&self, row: i64) -> Option<i64> {
        let [_, there] = self.to.grid.to_cell_space(self.from.centre(row, 0));
        Some(cell_of(there)).filter(|row| (0..self.to.grid.rows).contains(row))
    }

    /// Of aligned grids.
    pub(super) fn col_there(&self, col: i64) -> Option<i64> {
        let [x, _] = self.from.centre(0, col);
        let [_, y] = self.to.grid.centre(0, 0);
        self.to.cell_at([x, y]).map(|(_, col)| col)
    }
}
