//! Where the cells of the values lie on another raster's grid.

use std::sync::Arc;

use super::affine::Affine;
use super::boxes::{centre, longer_side};
use crate::blocks::PointMap;
use crate::cover::Frame;
use crate::model::bend::Bend;
use crate::model::grid::{Bounds, Grid};
use crate::model::shape::Vertex;

/// How far, in cells, two grids' borders may lie apart anywhere on the raster and still count as the same.
const ALIGNMENT: f64 = 1e-3;
/// The same after a turn of the globe, over which a rounded cell size adds up.
pub(super) const TURN_ALIGNMENT: f64 = 0.1;
/// How far an affine map may stray from a reprojection, as a share of the least of a cell of either grid and the
/// box that it serves.
const MOST_STRAY: f64 = 1e-3;
/// A map that strays by this share of its box has met a seam or a pole.
const TORN: f64 = 0.05;

pub(super) struct Placement {
    values: Grid,
    other: Grid,
    reprojection: Option<PointMap>,
    /// From the values' cell space to the other's. Under a reprojection it holds only about the raster's middle.
    pub map: Affine,
    /// Under a reprojection, how many of the other's cells one of the values' spans there, if that can be told.
    cell_side: Option<f64>,
    /// How many of the other's columns go round the globe, where longitudes may have to wrap.
    pub turn: Option<f64>,
    /// The other's last border, if that is a pole. What lies on it belongs to the last row.
    pub pole_row: Option<f64>,
    /// Each cell of the values lies within one of the other's.
    pub is_nested: bool,
    /// The other's, unless the two are one grid, whose cells are then matched by row and column.
    pub bend: Option<Arc<Bend>>,
}

/// Where in the values' cell space a placement will be asked about.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    OnRaster,
    Anywhere,
}

/// An affine map that stands in for a reprojection over a box.
pub(super) enum Fit {
    Close(Affine),
    /// It strays by this many of the other's cells.
    Rough(Affine, f64),
    /// The box holds a seam, a pole or the edge of the map.
    Torn,
    /// It is torn too, and no point that was tried has a place near the other raster.
    Nowhere,
}

impl Placement {
    pub fn new(values: Grid, other: &Frame, reprojection: Option<PointMap>, scope: Scope) -> Self {
        let mut placement = Self {
            values,
            other: other.grid,
            reprojection,
            map: Affine::IDENTITY,
            cell_side: None,
            turn: other.turn(),
            pole_row: other.pole_row(),
            is_nested: false,
            bend: other.shared_bend(),
        };
        let is_bent = values.is_bent() || other.grid.is_bent();
        if is_bent && values == other.grid && !placement.is_reprojected() && scope == Scope::OnRaster {
            return Self { turn: None, is_nested: true, bend: None, ..placement };
        }
        if placement.is_reprojected() {
            let [col, row] = [values.cols as f64 / 2.0, values.rows as f64 / 2.0];
            if let Fit::Close(map) | Fit::Rough(map, _) = placement.fit([col - 0.5, row - 0.5, col + 0.5, row + 0.5]) {
                placement.map = map;
                placement.cell_side = Some(longer_side(map.bounds([0.0, 0.0, 1.0, 1.0])));
            }
        } else {
            placement.map = between(&values, &other.grid);
            if !is_bent {
                placement.align();
            }
        }
        // The pieces of bent cells may lie on any turn, and no columns go round a bent raster.
        if !other.grid.is_bent() {
            placement.settle_turn(if is_bent { Scope::Anywhere } else { scope });
        }
        placement
    }

    pub fn is_reprojected(&self) -> bool {
        self.reprojection.is_some()
    }

    /// Whether a few points of a box speak for all of it, where none has a place near the other raster.
    pub fn is_small(&self, bounds: Bounds) -> bool {
        const BOXES_ACROSS: f64 = 256.0;
        longer_side(bounds) <= (self.values.cols as f64 / BOXES_ACROSS).max(1.0)
    }

    /// Where one grid nests in the other but for rounding, takes the rounding out.
    fn align(&mut self) {
        if let Some(map) = whole_multiples(between(&self.other, &self.values), &self.other) {
            self.map = map.inverse();
            self.is_nested = true;
        } else if let Some(map) = whole_multiples(self.map, &self.values) {
            self.map = map;
        }
    }

    /// Drops a turn that can never matter, and rounds one that is nearly a whole number of the finer cells.
    fn settle_turn(&mut self, scope: Scope) {
        let Some(turn) = self.turn else { return };
        let mut finer_per_col = 1.0;
        if !self.is_reprojected() {
            let [left, _, right, _] = self.map.bounds([0.0, 0.0, self.values.cols as f64, self.values.rows as f64]);
            let cols = self.other.cols as f64;
            let wraps_east = left < 0.0 && left + turn < cols;
            let wraps_west = right > cols && right - turn > 0.0;
            if scope == Scope::OnRaster && !(wraps_east || wraps_west) {
                self.turn = None;
                return;
            }
            if self.is_nested {
                finer_per_col = self.map.per_col[0].abs().recip().round();
            }
        }
        let finer_cols = turn * finer_per_col;
        if (finer_cols - finer_cols.round()).abs() < TURN_ALIGNMENT {
            self.turn = Some(finer_cols.round() / finer_per_col);
        } else {
            self.is_nested = false;
        }
    }

    /// Where a point of the values' cell space lies in the other's, if it has a place there.
    pub fn place(&self, point: Vertex) -> Option<Vertex> {
        let Some(reprojection) = &self.reprojection else { return Some(self.map.apply(point)) };
        Some(self.other.to_cell_space(reprojection(self.values.to_coordinates(point))?))
    }

    /// Following a tear is slow, and needless where all sides of it lie far from the other raster.
    fn torn(&self, bounds: Bounds, images: &[Option<Vertex>]) -> Fit {
        const MOST_DISTORTION: f64 = 4.0;
        let reach = self.cell_side.map_or(f64::INFINITY, |side| MOST_DISTORTION * side * longer_side(bounds));
        let is_near = |&[col, row]: &Vertex| {
            let is_within = |position: f64, cells: i64| (-reach..=cells as f64 + reach).contains(&position);
            is_within(row, self.other.rows) && (self.turn.is_some() || is_within(col, self.other.cols))
        };
        if images.iter().flatten().any(is_near) { Fit::Torn } else { Fit::Nowhere }
    }

    /// Fits a map by least squares to three by three points over a box of the values' cell space.
    pub fn fit(&self, bounds: Bounds) -> Fit {
        const STEPS: [f64; 3] = [-1.0, 0.0, 1.0];
        let middle = centre(bounds);
        // A line along a row has a box with no height, in which no map could be told.
        let least_reach = longer_side(bounds).max(1e-3) / 64.0;
        let reach = [0, 1].map(|axis| (bounds[axis + 2] - middle[axis]).max(least_reach));
        let steps: [Vertex; 9] = std::array::from_fn(|index| [STEPS[index % 3], STEPS[index / 3]]);
        let points = steps.map(|step| [middle[0] + step[0] * reach[0], middle[1] + step[1] * reach[1]]);
        let placed = points.map(|point| self.place(point));
        if placed.contains(&None) {
            return self.torn(bounds, &placed);
        }
        let mut images = placed.map(Option::unwrap_or_default);
        if let Some(turn) = self.turn {
            let middle_col = images[4][0];
            for image in &mut images {
                image[0] -= turn * ((image[0] - middle_col) / turn).round();
            }
        }

        let mut map = Affine { origin: [0.0; 2], per_col: [0.0; 2], per_row: [0.0; 2] };
        for (step, image) in steps.iter().zip(&images) {
            for (axis, coordinate) in image.iter().enumerate() {
                map.origin[axis] += coordinate / 9.0;
                map.per_col[axis] += coordinate * step[0] / (6.0 * reach[0]);
                map.per_row[axis] += coordinate * step[1] / (6.0 * reach[1]);
            }
        }
        map.origin = map.apply(middle.map(|coordinate| -coordinate));

        let mut stray = 0.0f64;
        for (point, image) in points.into_iter().zip(images) {
            let [col, row] = map.apply(point);
            stray = stray.max((col - image[0]).abs()).max((row - image[1]).abs());
        }
        let cell_side = map.area_scale().sqrt();
        let box_side = 2.0 * reach[0].max(reach[1]) * cell_side;
        if !(stray < TORN * box_side && cell_side.is_normal()) {
            self.torn(bounds, &placed)
        } else if stray <= MOST_STRAY * cell_side.min(box_side).min(1.0) {
            Fit::Close(map)
        } else {
            Fit::Rough(map, stray)
        }
    }
}

/// The map from one grid's cell space to that of another in the same CRS.
fn between(from: &Grid, to: &Grid) -> Affine {
    let place = |point: Vertex| to.to_cell_space(from.to_coordinates(point));
    let origin = place([0.0, 0.0]);
    // Over the whole raster, so that far coordinates cost no precision.
    let per_cell = |end: Vertex, cells: f64| [(end[0] - origin[0]) / cells, (end[1] - origin[1]) / cells];
    let cols = from.cols as f64;
    let rows = from.rows as f64;
    Affine { origin, per_col: per_cell(place([cols, 0.0]), cols), per_row: per_cell(place([0.0, rows]), rows) }
}

/// `map` in whole numbers, if it takes every border of `coarser` to within rounding of a border.
fn whole_multiples(map: Affine, coarser: &Grid) -> Option<Affine> {
    let rounded = Affine {
        origin: map.origin.map(f64::round),
        per_col: [map.per_col[0].round(), 0.0],
        per_row: [0.0, map.per_row[1].round()],
    };
    let is_near = |found: Vertex, wanted: Vertex, cells: i64| {
        (0..2).all(|axis| (found[axis] - wanted[axis]).abs() * cells as f64 <= ALIGNMENT)
    };
    let fits = is_near(map.origin, rounded.origin, 1)
        && is_near(map.per_col, rounded.per_col, coarser.cols)
        && is_near(map.per_row, rounded.per_row, coarser.rows);
    (fits && rounded.area_scale() >= 1.0).then_some(rounded)
}
