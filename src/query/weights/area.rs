//! The true size of cells and lines.

use std::sync::Arc;

use crate::cover::Frame;
use crate::model::bend::{Bend, CellShape, Part};
use crate::model::grid::Grid;
use crate::model::shape::Vertex;
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::raster::{LEAF_SIDE, Place};

/// Over this many metres a chord is shorter than its arc by a hundred thousandth, and a map's scale bends as little.
const FLAT_METRES: f64 = 100_000.0;
const MOST_CHORDS: f64 = 1000.0;
/// How far the two points of Gauss and Legendre's rule lie from the middle of an interval of length 1: the root of a twelfth.
const GAUSS_POINT: f64 = 0.288_675_134_594_812_9;

/// The unit in which cell areas multiply the weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AreaUnit {
    /// Square metres.
    SquareMetres,
    /// Square kilometres.
    SquareKilometres,
}

impl AreaUnit {
    pub(super) fn per_square_metre(self) -> f64 {
        match self {
            Self::SquareMetres => 1.0,
            Self::SquareKilometres => 1e-6,
        }
    }
}

/// Takes a point of a CRS to metres from the centre of its ellipsoid, where there is no seam and no pole.
pub(crate) type Geocentric = Arc<dyn Fn(Vertex) -> Option<[f64; 3]> + Send + Sync>;

/// A grid as it lies on the ellipsoid.
#[derive(Clone)]
pub(crate) struct Earth {
    grid: Grid,
    bend: Option<Arc<Bend>>,
    geocentric: Geocentric,
}

impl Earth {
    pub fn new(frame: &Frame, geocentric: Geocentric) -> Self {
        Self { grid: frame.grid, bend: frame.shared_bend(), geocentric }
    }

    /// The straight step between two points of cell space.
    fn chord(&self, from: Vertex, to: Vertex) -> Option<[f64; 3]> {
        self.step(self.grid.to_coordinates(from), self.grid.to_coordinates(to))
    }

    /// The same between two points of the CRS.
    fn step(&self, from: Vertex, to: Vertex) -> Option<[f64; 3]> {
        let from = (self.geocentric)(from)?;
        let to = (self.geocentric)(to)?;
        Some([to[0] - from[0], to[1] - from[1], to[2] - from[2]])
    }

    /// The metres along an edge that is straight in cell space. What is off the map has none.
    pub(super) fn length(&self, from: Vertex, to: Vertex) -> f64 {
        let chord_length = |from, to| self.chord(from, to).map_or(0.0, norm);
        let at = |share: f64| [from[0] + (to[0] - from[0]) * share, from[1] + (to[1] - from[1]) * share];
        // By halves, since an edge that goes round the globe ends where it began.
        let rough = chord_length(from, at(0.5)) + chord_length(at(0.5), to);
        if rough <= FLAT_METRES {
            return rough;
        }
        let chords = (2.0 * rough / FLAT_METRES).ceil().min(MOST_CHORDS);
        (0..chords as u32)
            .map(f64::from)
            .map(|index| chord_length(at(index / chords), at((index + 1.0) / chords)))
            .sum()
    }

    /// The square metres of a cell, at the scale that the map has at one point of cell space.
    pub fn cell_area_at(&self, [col, row]: Vertex) -> Option<f64> {
        const REACH: f64 = 1.0 / 16.0;
        let a = self.chord([col - REACH, row], [col + REACH, row])?;
        let b = self.chord([col, row - REACH], [col, row + REACH])?;
        Some(spanned(a, b) / (4.0 * REACH * REACH))
    }

    /// The square metres of a part of a bent grid's cell, by Gauss and Legendre's rule of two points.
    fn part_area(&self, part: &Part) -> f64 {
        const REACH: f64 = 1.0 / 512.0;
        let at = |along: f64, down: f64| {
            let a = self.step(part.point(along - REACH, down), part.point(along + REACH, down))?;
            let b = self.step(part.point(along, down - REACH), part.point(along, down + REACH))?;
            Some(spanned(a, b) / (4.0 * REACH * REACH))
        };
        let [first, second] = [0.5 - GAUSS_POINT, 0.5 + GAUSS_POINT];
        [at(first, first), at(second, first), at(first, second), at(second, second)].into_iter().flatten().sum::<f64>()
            / 4.0
    }

    /// The square metres of a cell. What is off the map has none.
    pub fn cell_area(&self, row: i64, col: i64) -> f64 {
        if let Some(bend) = &self.bend {
            let mut shape = CellShape::default();
            bend.shape_of(row, col, &mut shape);
            return shape.parts.iter().map(|part| self.part_area(part)).sum();
        }
        let at = |across: f64, down: f64| self.cell_area_at([col as f64 + 0.5 + across, row as f64 + 0.5 + down]);
        match at(0.0, 0.0) {
            Some(area) if area <= FLAT_METRES * FLAT_METRES => area,
            _ => {
                // Gauss and Legendre's rule of two points.
                let offset = GAUSS_POINT;
                let points = [at(-offset, -offset), at(offset, -offset), at(-offset, offset), at(offset, offset)];
                points.into_iter().flatten().sum::<f64>() / 4.0
            }
        }
    }

    /// The areas of a leaf's first and last cells, by row and column, if those between follow from them.
    pub(super) fn corner_areas(&self, leaf: Place) -> Option<[[f64; 2]; 2]> {
        if self.bend.is_some() {
            return None;
        }
        let Window { top, bottom, left, right } = leaf.window();
        let at = |row: i64, col: i64| self.cell_area_at([col as f64 + 0.5, row as f64 + 0.5]);
        let corners = [[at(top, left)?, at(top, right - 1)?], [at(bottom - 1, left)?, at(bottom - 1, right - 1)?]];
        let is_flat = |area: &f64| area.sqrt() * LEAF_SIDE as f64 <= FLAT_METRES;
        corners.as_flattened().iter().all(is_flat).then_some(corners)
    }
}

/// The area of the parallelogram of two steps.
fn spanned(a: [f64; 3], b: [f64; 3]) -> f64 {
    norm([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
}

fn norm([x, y, z]: [f64; 3]) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

/// The cell areas of an unrotated grid in lon/lat or Web Mercator, which depend only on the row.
#[derive(Clone, Copy)]
pub(super) struct RowAreas {
    grid: Grid,
    is_mercator: bool,
    semi_major: f64,
    flattening: f64,
}

impl RowAreas {
    pub fn new(grid: Grid, surface: Surface) -> Option<Self> {
        let is_mercator = surface == Surface::WebMercator;
        match if is_mercator { Surface::WGS84 } else { surface } {
            Surface::LonLat { semi_major, flattening } if grid.is_axis_aligned() => {
                Some(Self { grid, is_mercator, semi_major, flattening })
            }
            _ => None,
        }
    }

    /// The square metres of one column of the rows `top..bottom`.
    pub fn of_rows(&self, top: i64, bottom: i64) -> f64 {
        let width = self.grid.transform[1].abs();
        let radians = if self.is_mercator { width / self.semi_major } else { width.to_radians() };
        radians * self.zone_area([self.latitude(top), self.latitude(bottom)])
    }

    pub fn of_row(&self, row: i64) -> f64 {
        self.of_rows(row, row + 1)
    }

    /// That of a row's first border, in radians.
    fn latitude(&self, row: i64) -> f64 {
        let [_, y] = self.grid.to_coordinates([0.0, row as f64]);
        if self.is_mercator { (y / self.semi_major).sinh().atan() } else { y.clamp(-90.0, 90.0).to_radians() }
    }

    /// The ellipsoid's area between two latitudes, for each radian of longitude.
    fn zone_area(&self, latitudes: [f64; 2]) -> f64 {
        let eccentricity = (self.flattening * (2.0 - self.flattening)).sqrt();
        let [first, second] = latitudes.map(f64::sin).map(|sine| match eccentricity * sine {
            0.0 => 2.0 * sine,
            scaled => sine / (1.0 - scaled * scaled) + scaled.atanh() / eccentricity,
        });
        let semi_minor = self.semi_major * (1.0 - self.flattening);
        semi_minor.powi(2) / 2.0 * (first - second).abs()
    }
}

/// One thread's memory of the row areas of recent rows of leaves.
#[derive(Default)]
pub(super) struct RecentRows(Vec<(i64, [f64; LEAF_SIDE])>);

impl RecentRows {
    pub fn of_leaf(&mut self, areas: &RowAreas, leaf: Place) -> &[f64; LEAF_SIDE] {
        const KEPT: usize = 256;
        self.0.resize(KEPT, (-1, [0.0; LEAF_SIDE]));
        let (leaf_row, known) = &mut self.0[leaf.row as usize % KEPT];
        if *leaf_row != leaf.row {
            *leaf_row = leaf.row;
            *known = std::array::from_fn(|row| areas.of_row(leaf.window().top + row as i64));
        }
        known
    }
}
