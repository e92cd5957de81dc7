//! Which cells a sample reads, and what each weighs. It knows no values, so it serves every raster and step on a grid.

use crate::cover::{Frame, Span};
use crate::model::cells::Value;
use crate::model::grid::{SNAP, snap};
use crate::model::shape::Vertex;

/// How a sample is taken between the cells' centres.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Interpolation {
    /// The cell that holds the point.
    #[default]
    Nearest,
    /// Between the four nearest centres, over those that are valid.
    Bilinear,
}

impl Interpolation {
    /// One cell's value in the type that this method gives.
    pub(crate) fn typed(self, value: Value) -> Value {
        match self {
            Self::Nearest => value,
            Self::Bilinear => Value::Float64(value.to_f64()),
        }
    }
}

/// The row and column of the cell that holds a point, if it is on the raster and in the bbox.
#[inline]
pub(crate) fn cell_in_play(frame: &Frame, point: Vertex) -> Option<(i64, i64)> {
    let [col, row] = frame.grid.to_cell_space(point).map(|position| position + SNAP);
    let window = frame.window;
    let is_in_window = (row >= window.top as f64)
        & (row < window.bottom as f64)
        & (col >= window.left as f64)
        & (col < window.right as f64);
    if is_in_window && frame.is_rectangular() && !frame.grid.is_bent() {
        // Neither is negative, so the cast rounds down.
        return Some((row as i64, col as i64));
    }
    cell_at_margins(frame, point)
}

/// Where longitudes may wrap, the bbox is no window, or the grid is bent.
#[inline(never)]
fn cell_at_margins(frame: &Frame, point: Vertex) -> Option<(i64, i64)> {
    cell_on_raster(frame, point).filter(|&cell| is_in_play(frame, cell))
}

fn cell_on_raster(frame: &Frame, point: Vertex) -> Option<(i64, i64)> {
    point.iter().all(|coordinate| coordinate.is_finite()).then(|| frame.cell_at(point))?
}

pub(super) fn is_in_play(frame: &Frame, (row, col): (i64, i64)) -> bool {
    let window = frame.window;
    if !(window.top..window.bottom).contains(&row) || !(window.left..window.right).contains(&col) {
        return false;
    }
    frame.is_rectangular() || {
        let mut spans = vec![Span { row, left: col, right: col + 1, weight: 1.0 }];
        frame.trim(&mut spans);
        !spans.is_empty()
    }
}

/// The cells of one sample that take part and have weight. There are none for a point off the raster.
#[derive(Clone, Copy)]
pub(crate) struct Stencil {
    method: Interpolation,
    len: usize,
    cells: [(i64, i64); Self::MOST_CELLS],
    weights: [f64; Self::MOST_CELLS],
}

impl Stencil {
    pub const MOST_CELLS: usize = 4;

    pub fn new(frame: &Frame, method: Interpolation, point: Vertex) -> Self {
        let mut stencil = Self { method, len: 0, cells: [(0, 0); Self::MOST_CELLS], weights: [0.0; Self::MOST_CELLS] };
        let own = cell_in_play(frame, point);
        if method == Interpolation::Nearest {
            own.into_iter().for_each(|cell| stencil.push(cell, 1.0));
            return stencil;
        }
        // A cell outside the bbox is as nodata, so its neighbours may still give a value.
        let Some((row, col)) = own.or_else(|| cell_on_raster(frame, point)) else { return stencil };
        if let Some(bend) = frame.bend() {
            let cells = bend.blend((row, col), point).filter(|&(cell, _)| is_in_play(frame, cell));
            cells.for_each(|(cell, weight)| stencil.push(cell, weight));
            return stencil;
        }
        let [across, down] = offset_from_centre(frame, point, (row, col));
        for (row, row_weight) in [(row, 1.0 - down.abs()), (row + down.signum() as i64, down.abs())] {
            for (col, col_weight) in [(col, 1.0 - across.abs()), (col + across.signum() as i64, across.abs())] {
                let weight = row_weight * col_weight;
                if weight > 0.0
                    && let Some(cell) = neighbour(frame, row, col)
                {
                    stencil.push(cell, weight);
                }
            }
        }
        stencil
    }

    fn push(&mut self, cell: (i64, i64), weight: f64) {
        self.cells[self.len] = cell;
        self.weights[self.len] = weight;
        self.len += 1;
    }

    /// Each one's row and column.
    pub fn cells(&self) -> &[(i64, i64)] {
        &self.cells[..self.len]
    }

    /// The sample, from the value of each of [`cells`](Self::cells) that has one.
    pub fn blend(&self, values: &[Option<Value>]) -> Option<Value> {
        if self.method == Interpolation::Nearest {
            return values[..self.len].first().copied().flatten();
        }
        let mut sum = 0.0;
        let mut total_weight = 0.0;
        let mut least = f64::INFINITY;
        let mut greatest = f64::NEG_INFINITY;
        for (value, weight) in values.iter().zip(&self.weights[..self.len]) {
            let Some(value) = value.map(Value::to_f64) else { continue };
            sum += value * weight;
            total_weight += weight;
            least = least.min(value);
            greatest = greatest.max(value);
        }
        // It is NaN with no value, and between opposite infinities. Rounding must not carry it past its cells.
        let mean = sum / total_weight;
        (!mean.is_nan()).then(|| Value::Float64(mean.clamp(least, greatest)))
    }
}

/// The columns and rows from the centre of the cell that holds a point to the point, each from -0.5 to 0.5.
fn offset_from_centre(frame: &Frame, [mut x, y]: Vertex, (row, col): (i64, i64)) -> [f64; 2] {
    if frame.is_lon_lat() {
        let [centre, _] = frame.grid.centre(row, col);
        x += 360.0 * ((centre - x) / 360.0).round();
    }
    let [across, down] = frame.grid.to_cell_space([x, y]).map(snap);
    [across - (col as f64 + 0.5), down - (row as f64 + 0.5)].map(|offset| offset.clamp(-0.5, 0.5))
}

/// A cell beside another, which on a raster that goes round the Earth may be at its other end.
fn neighbour(frame: &Frame, row: i64, col: i64) -> Option<(i64, i64)> {
    if is_in_play(frame, (row, col)) {
        return Some((row, col));
    }
    let is_past_an_end = frame.is_lon_lat() && !(0..frame.grid.cols).contains(&col);
    let wrapped = is_past_an_end.then(|| cell_in_play(frame, frame.grid.centre(row, col)))?;
    wrapped.filter(|cell| cell.0 == row)
}
