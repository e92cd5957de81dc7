//! What multiplies a cell's weight: its area, and another raster's value.

use std::path::Path;

use crate::container::Container;
use crate::model::error::{Error, Result};
use crate::model::grid::{Grid, cell_of};
use crate::model::surface::Surface;
use crate::query::footprint::Part;
use crate::raster::{Cursor, LEAF_SHIFT, LEAF_SIDE, Mask, Place, Tree};

/// How far, in cells, two grids' borders may lie apart anywhere on the raster and still count as the same.
const ALIGNMENT: f64 = 1e-3;
/// The same after a turn of the globe, over which a rounded cell size adds up.
const TURN_ALIGNMENT: f64 = 0.1;

/// The unit in which cell areas multiply the weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AreaUnit {
    /// Square metres.
    SquareMetres,
    /// Square kilometres.
    SquareKilometres,
}

#[derive(Clone, Copy)]
struct WeightRaster<'s> {
    container: &'s Container,
    tree: &'s Tree,
    /// By column and by row: where its first corner lies on the values' grid, and how many cells its own span.
    origin: [i64; 2],
    multiple: [i64; 2],
    /// How many of the values' columns go round the globe, where longitudes wrap.
    turn: Option<i64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Weighting<'s> {
    grid: Grid,
    /// What is the same for every cell.
    pub(super) factor: f64,
    /// Set where a cell's area depends on its row.
    curved: Option<Surface>,
    raster: Option<WeightRaster<'s>>,
}

impl<'s> Weighting<'s> {
    pub fn none(grid: Grid) -> Self {
        Self { grid, factor: 1.0, curved: None, raster: None }
    }

    pub fn with_area(mut self, unit: AreaUnit, surface: Surface, store: &Path) -> Result<Self> {
        let [_, a, b, _, d, e] = self.grid.transform;
        self.factor = if unit == AreaUnit::SquareKilometres { 1e-6 } else { 1.0 };
        match surface {
            Surface::Plane { metres_per_unit } => self.factor *= (a * e - b * d).abs() * metres_per_unit.powi(2),
            Surface::Unknown => {
                let cause = "cell areas need a CRS whose units are known, and the store has none";
                return Err(Error::input(store, cause, "build it with --raster-crs"));
            }
            _ if self.grid.is_axis_aligned() => self.curved = Some(surface),
            _ => {
                return Err(Error::input(
                    store,
                    "cell areas are not known on a rotated lon/lat grid",
                    "warp the raster north-up",
                ));
            }
        }
        Ok(self)
    }

    /// `wraps` says whether the values' longitudes do. The error is the reason why the grids do not fit.
    pub fn with_raster(mut self, container: &'s Container, tree: &'s Tree, wraps: bool) -> Result<Self, String> {
        let on_values = |corner: [f64; 2]| self.grid.to_cell_space(tree.grid.to_coordinates(corner));
        let (origin, size) = (on_values([0.0; 2]), [tree.grid.cols as f64, tree.grid.rows as f64]);
        let ends = [on_values([size[0], 0.0]), on_values([0.0, size[1]])];
        let multiple = [0, 1].map(|axis| (ends[axis][axis] - origin[axis]) / size[axis]);
        if [0, 1]
            .iter()
            .any(|&axis| (ends[axis][1 - axis] - origin[1 - axis]).abs() > ALIGNMENT || multiple[axis] < 0.0)
        {
            return Err("its grid is turned or flipped against the values'".into());
        }
        if [0, 1].iter().any(|&axis| {
            multiple[axis] < 0.5 || (multiple[axis] - multiple[axis].round()).abs() * size[axis] > ALIGNMENT
        }) {
            let [wide, high] = multiple.map(|times| times as f32);
            return Err(format!(
                "its cells are {wide} x {high} times the size of the values', which is no whole multiple"
            ));
        }
        if origin.iter().any(|corner| (corner - corner.round()).abs() > ALIGNMENT) {
            let [cols, rows] = origin.map(|corner| (corner - corner.round()) as f32);
            return Err(format!(
                "its grid is not aligned: it is offset from the values' by {cols} columns and {rows} rows"
            ));
        }
        let [origin, multiple] = [origin, multiple].map(|pair| pair.map(|number| cell_of(number.round())));
        let turn = Some(360.0 / self.grid.transform[1].abs())
            .filter(|turn| wraps && (turn - turn.round()).abs() < TURN_ALIGNMENT);
        self.raster =
            Some(WeightRaster { container, tree, origin, multiple, turn: turn.map(|turn| cell_of(turn.round())) });
        Ok(self)
    }

    pub(super) fn is_curved(&self) -> bool {
        self.curved.is_some()
    }

    /// The area in square metres of a cell in `row`, where it depends on the row; otherwise 1.
    pub(super) fn row_area(&self, row: i64) -> f64 {
        let (width, ys) =
            (self.grid.transform[1].abs(), [row, row + 1].map(|row| self.grid.to_coordinates([0.0, row as f64])[1]));
        match (self.curved, Surface::WGS84) {
            (Some(Surface::LonLat { semi_major, flattening }), _) => {
                width.to_radians() * zone_area(semi_major, flattening, ys.map(|y| y.clamp(-90.0, 90.0).to_radians()))
            }
            (Some(Surface::WebMercator), Surface::LonLat { semi_major, flattening }) => {
                width / semi_major * zone_area(semi_major, flattening, ys.map(|y| (y / semi_major).sinh().atan()))
            }
            _ => 1.0,
        }
    }

    /// `None` where every cell has the same factor, so that the tree's totals still serve.
    pub(super) fn weigher(&self) -> Option<Weigher<'s>> {
        let weights = self.raster.map(|raster| (raster, Cursor::new(raster.container, raster.tree)));
        (weights.is_some() || self.is_curved()).then(|| Weigher {
            weighting: *self,
            weights,
            areas: Vec::new(),
            parts: Vec::new(),
        })
    }
}

/// The ellipsoid's area between two latitudes, for each radian of longitude.
fn zone_area(semi_major: f64, flattening: f64, latitudes: [f64; 2]) -> f64 {
    let eccentricity = (flattening * (2.0 - flattening)).sqrt();
    let [a, b] = latitudes.map(f64::sin).map(|sine| match eccentricity * sine {
        0.0 => 2.0 * sine,
        scaled => sine / (1.0 - scaled * scaled) + scaled.atanh() / eccentricity,
    });
    (semi_major * (1.0 - flattening)).powi(2) / 2.0 * (a - b).abs()
}

/// One thread's means of giving each cell of a leaf its own weight.
pub(super) struct Weigher<'s> {
    weighting: Weighting<'s>,
    weights: Option<(WeightRaster<'s>, Cursor<'s>)>,
    /// The row areas of recent rows of leaves, direct-mapped.
    areas: Vec<(i64, [f64; LEAF_SIDE])>,
    parts: Vec<Part>,
}

impl Weigher<'_> {
    /// Every selected cell as a part. A cell for which the weights' raster has no value is left out.
    pub fn weigh(&mut self, place: Place, full: Mask, parts: &[Part]) -> Result<&[Part]> {
        let areas = self.areas_of(place);
        self.parts.clear();
        for part in full.cells().map(|cell| Part { cell: cell as u8, weight: 1.0 }).chain(parts.iter().copied()) {
            let factor = match &mut self.weights {
                Some((raster, cursor)) => weight_at(raster, cursor, place.cell(part.cell.into()))?,
                None => Some(1.0),
            };
            let weight = part.weight * areas[usize::from(part.cell) / LEAF_SIDE];
            self.parts.extend(factor.map(|factor| Part { weight: weight * factor, ..part }));
        }
        Ok(&self.parts)
    }

    fn areas_of(&mut self, place: Place) -> [f64; LEAF_SIDE] {
        const KEPT: usize = 64;
        self.areas.resize(KEPT, (-1, [0.0; LEAF_SIDE]));
        let known = &mut self.areas[place.row as usize % KEPT];
        if known.0 != place.row {
            *known = (place.row, std::array::from_fn(|row| self.weighting.row_area(place.window().top + row as i64)));
        }
        known.1
    }
}

#[inline(always)]
fn weight_at(raster: &WeightRaster, cursor: &mut Cursor, (row, col): (i64, i64)) -> Result<Option<f64>> {
    let own = |position: i64, axis: usize| match raster.multiple[axis] {
        1 => position - raster.origin[axis],
        multiple => (position - raster.origin[axis]).div_euclid(multiple),
    };
    let (row, grid) = (own(row, 1), &raster.tree.grid);
    let on_grid = |col: i64| Some(own(col, 0)).filter(|col| (0..grid.cols).contains(col));
    let wrapped = || raster.turn.and_then(|turn| on_grid(col - turn).or(on_grid(col + turn)));
    let Some(col) = on_grid(col).or_else(wrapped).filter(|_| (0..grid.rows).contains(&row)) else { return Ok(None) };
    let leaf = cursor.leaf(Place::leaf(row >> LEAF_SHIFT, col >> LEAF_SHIFT))?;
    let (cell, keys) = (row as usize % LEAF_SIDE * LEAF_SIDE + col as usize % LEAF_SIDE, &raster.tree.keys);
    Ok(leaf.valid.has(cell).then(|| keys.sum_of_values(keys.number(leaf.key(cell)), 1.0)))
}
