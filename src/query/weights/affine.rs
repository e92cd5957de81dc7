//! Affine maps between the cell spaces of two grids.

use crate::model::grid::{Bounds, bounds_of, corners};
use crate::model::shape::Vertex;

/// Takes `point` to `origin + point[0] * per_col + point[1] * per_row`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Affine {
    pub origin: Vertex,
    pub per_col: Vertex,
    pub per_row: Vertex,
}

impl Affine {
    pub const IDENTITY: Self = Self { origin: [0.0, 0.0], per_col: [1.0, 0.0], per_row: [0.0, 1.0] };

    #[inline]
    fn step(&self, [cols, rows]: Vertex) -> Vertex {
        [cols * self.per_col[0] + rows * self.per_row[0], cols * self.per_col[1] + rows * self.per_row[1]]
    }

    #[inline]
    pub fn apply(&self, point: Vertex) -> Vertex {
        let [cols, rows] = self.step(point);
        [self.origin[0] + cols, self.origin[1] + rows]
    }

    /// The box around the image of a box.
    #[inline]
    pub fn bounds(&self, bounds: Bounds) -> Bounds {
        bounds_of(&corners(bounds).map(|corner| self.apply(corner)))
    }

    /// This map, and then `next`.
    #[inline]
    pub fn then(&self, next: &Self) -> Self {
        Self { origin: next.apply(self.origin), per_col: next.step(self.per_col), per_row: next.step(self.per_row) }
    }

    /// The same map, for points that have been moved by `cols`.
    #[inline]
    pub fn after_shift(&self, cols: f64) -> Self {
        Self { origin: self.apply([-cols, 0.0]), ..*self }
    }

    #[inline]
    fn determinant(&self) -> f64 {
        self.per_col[0] * self.per_row[1] - self.per_col[1] * self.per_row[0]
    }

    /// The area of the image of one cell.
    #[inline]
    pub fn area_scale(&self) -> f64 {
        self.determinant().abs()
    }

    pub fn inverse(&self) -> Self {
        let determinant = self.determinant();
        let per_col = [self.per_row[1] / determinant, -self.per_col[1] / determinant];
        let per_row = [-self.per_row[0] / determinant, self.per_col[0] / determinant];
        let linear = Self { origin: [0.0, 0.0], per_col, per_row };
        Self { origin: linear.step(self.origin).map(|coordinate| -coordinate), ..linear }
    }

    /// Whether a box stays a box.
    #[inline]
    pub fn is_axis_aligned(&self) -> bool {
        self.per_col[1] == 0.0 && self.per_row[0] == 0.0
    }
}
