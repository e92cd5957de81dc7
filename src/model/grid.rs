//! The affine map between coordinates and cell space.

use super::bend::{Bend, NO_PLACE};
use super::window::Window;

/// A coordinate this near a cell border or centre line, in cells, is on it.
pub(crate) const SNAP: f64 = 1e-6;

/// `[xmin, ymin, xmax, ymax]`.
pub(crate) type Bounds = [f64; 4];
pub(crate) const NO_BOUNDS: Bounds = [f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY];

/// `f64::min` without its care for NaN, which costs several instructions.
#[inline(always)]
pub(crate) fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(crate) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn union(a: Bounds, b: Bounds) -> Bounds {
    [lesser(a[0], b[0]), lesser(a[1], b[1]), greater(a[2], b[2]), greater(a[3], b[3])]
}

#[inline(always)]
pub(crate) fn bounds_of(points: &[[f64; 2]]) -> Bounds {
    // Two passes of one operation each, which compile to one instruction a point.
    let mut low = [f64::INFINITY; 2];
    for point in points {
        low = [lesser(low[0], point[0]), lesser(low[1], point[1])];
    }
    let mut high = [f64::NEG_INFINITY; 2];
    for point in points {
        high = [greater(high[0], point[0]), greater(high[1], point[1])];
    }
    [low[0], low[1], high[0], high[1]]
}

#[inline]
pub(crate) fn holds(outer: Bounds, inner: Bounds) -> bool {
    outer[0] <= inner[0] && outer[1] <= inner[1] && outer[2] >= inner[2] && outer[3] >= inner[3]
}

/// How far a few roundings can move a coordinate within `bounds`.
pub(crate) fn rounding_within(bounds: Bounds) -> f64 {
    8.0 * f64::EPSILON * bounds.into_iter().map(f64::abs).fold(0.0, f64::max)
}

pub(crate) fn corners([x0, y0, x1, y1]: Bounds) -> [[f64; 2]; 4] {
    [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
}

/// NaN becomes the lowest coordinate.
#[inline(always)]
fn clamped(coordinate: f64) -> f64 {
    lesser(greater(coordinate, -Window::FARTHEST as f64), Window::FARTHEST as f64)
}

/// A whole number within [`Window::FARTHEST`] as an integer. Unlike `as`, this vectorises.
#[inline(always)]
pub(crate) fn whole(number: f64) -> i64 {
    const UNITS_IN_LAST_BIT: f64 = (3u64 << 51) as f64;
    ((number + UNITS_IN_LAST_BIT).to_bits() as i64).wrapping_sub(UNITS_IN_LAST_BIT.to_bits() as i64)
}

/// Moves a cell-space coordinate onto the border or centre line that it nearly lies on.
#[inline(always)]
pub(crate) fn snap(coordinate: f64) -> f64 {
    let coordinate = clamped(coordinate);
    let line = ((coordinate + SNAP) * 2.0).floor() * 0.5;
    if coordinate - line <= SNAP { line } else { coordinate }
}

/// The row or column that holds a cell-space coordinate. Always equals `snap(coordinate).floor()`.
#[inline(always)]
pub(crate) fn cell_of(coordinate: f64) -> i64 {
    whole((clamped(coordinate) + SNAP).floor())
}

/// The cells from the one that holds a cell-space box's first corner to the one that holds its last.
#[inline(always)]
pub(crate) fn cells_of([x0, y0, x1, y1]: Bounds) -> Window {
    Window::new(cell_of(y0)..cell_of(y1) + 1, cell_of(x0)..cell_of(x1) + 1)
}

/// The size of a raster, and its *cell space*.
///
/// On a regular grid, cell (row, col) is the unit square at `[col, row]` of cell space. The cell space of a bent grid is
/// that of an even one over about the same box. It serves to measure and to map, but only the [`Bend`] says where cells lie.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    pub rows: i64,
    pub cols: i64,
    /// In GDAL's order.
    pub transform: [f64; 6],
    /// Column by x, column by y, row by x, row by y.
    inverse: [f64; 4],
    /// That of its bend, so that grids are equal only if their cells are.
    fingerprint: Option<u64>,
}

impl Grid {
    /// `None` if the transform cannot be inverted.
    pub fn new(rows: u64, cols: u64, transform: [f64; 6]) -> Option<Self> {
        let [_, a, b, _, d, e] = transform;
        let inverse = [e, -b, -d, a].map(|entry| entry / (a * e - b * d));
        let is_usable = transform.iter().chain(&inverse).all(|entry| entry.is_finite()) && inverse != [0.0; 4];
        is_usable.then_some(Self { rows: rows as i64, cols: cols as i64, transform, inverse, fingerprint: None })
    }

    /// `None` if the bend's box is too small or too large to be divided.
    pub fn of_bend(bend: &Bend) -> Option<Self> {
        let [rows, cols] = bend.window().ranges().map(|range| range.end);
        Some(Self { fingerprint: Some(bend.fingerprint()), ..Self::new(rows, cols, bend.even_transform())? })
    }

    pub fn is_bent(&self) -> bool {
        self.fingerprint.is_some()
    }

    pub fn window(&self) -> Window {
        Window::new(0..self.rows, 0..self.cols)
    }

    /// Whether columns follow x and rows follow y, in even steps.
    pub fn is_axis_aligned(&self) -> bool {
        self.transform[2] == 0.0 && self.transform[4] == 0.0 && !self.is_bent()
    }

    /// `[column, row]`, not snapped.
    #[inline(always)]
    pub fn to_cell_space(self, [x, y]: [f64; 2]) -> [f64; 2] {
        let x = x - self.transform[0];
        let y = y - self.transform[3];
        [x * self.inverse[0] + y * self.inverse[1], x * self.inverse[2] + y * self.inverse[3]]
    }

    pub fn to_coordinates(self, [col, row]: [f64; 2]) -> [f64; 2] {
        let t = &self.transform;
        [t[0] + col * t[1] + row * t[2], t[3] + col * t[4] + row * t[5]]
    }

    /// Of a regular grid.
    pub fn centre(&self, row: i64, col: i64) -> [f64; 2] {
        debug_assert!(!self.is_bent(), "only its bend knows the centres of a bent grid");
        self.to_coordinates([col as f64 + 0.5, row as f64 + 0.5])
    }

    /// Of any grid, given its bend if it has one. It is NaN for a cell that has no place.
    #[inline]
    pub fn stated_centre(&self, bend: Option<&Bend>, row: i64, col: i64) -> [f64; 2] {
        bend.map_or_else(|| self.centre(row, col), |bend| bend.centre(row, col).unwrap_or(NO_PLACE))
    }

    /// On a grid that is axis-aligned, the origin of x (0) or y (1), and the cells to one unit of it.
    #[inline(always)]
    pub fn aligned_axis(&self, axis: usize) -> (f64, f64) {
        (self.transform[3 * axis], self.inverse[3 * axis])
    }

    /// The cell-space box around a box of coordinates.
    pub fn cell_space_bounds(&self, bounds: Bounds) -> Bounds {
        bounds_of(&corners(bounds).map(|corner| self.to_cell_space(corner)))
    }

    /// The box of coordinates around a box of cell space.
    pub fn coordinate_bounds(&self, bounds: Bounds) -> Bounds {
        bounds_of(&corners(bounds).map(|corner| self.to_coordinates(corner)))
    }

    pub fn bounds(&self) -> Bounds {
        self.coordinate_bounds([0.0, 0.0, self.cols as f64, self.rows as f64])
    }

    /// Whether its box holds that of another grid in its CRS, give or take half of the larger cell.
    pub fn holds_extent_of(&self, other: &Self) -> bool {
        let slack = self.cell_area().max(other.cell_area()).sqrt() / 2.0;
        let [own, inner] = [self.bounds(), other.bounds()];
        (0..2).all(|axis| own[axis] - slack <= inner[axis] && inner[axis + 2] <= own[axis + 2] + slack)
    }

    pub fn has_extent_of(&self, other: &Self) -> bool {
        self.holds_extent_of(other) && other.holds_extent_of(self)
    }

    /// The length in CRS units of a step in cell space.
    #[inline(always)]
    pub fn length(&self, cols: f64, rows: f64) -> f64 {
        let t = &self.transform;
        let x = cols * t[1] + rows * t[2];
        let y = cols * t[4] + rows * t[5];
        (x * x + y * y).sqrt()
    }

    /// In square CRS units.
    pub fn cell_area(&self) -> f64 {
        let t = &self.transform;
        (t[1] * t[5] - t[2] * t[4]).abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn the_cell_of_a_coordinate_is_that_of_its_snapped_form(line in -2000..2000, off in -3e-6..3e-6f64) {
            let coordinate = f64::from(line) / 2.0 + off;
            assert_eq!(cell_of(coordinate) as f64, snap(coordinate).floor());
            assert_eq!(snap(coordinate) == f64::from(line) / 2.0, off.abs() <= SNAP);
        }
    }
}
