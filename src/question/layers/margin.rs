//! How many cells of one grid a distance takes: in metres, or in the cells of another grid.

use std::sync::Arc;

use crate::cover::Frame;
use crate::model::bend::Bend;
use crate::model::grid::{Bounds, Grid, cells_of};
use crate::model::limits::{MAX_COLS, MAX_ROWS, check_raster_size};
use crate::model::source::RasterSpec;
use crate::model::surface::Surface;
use crate::model::window::Window;
use crate::store::crs::{self, Globe};

const EARTH_RADIUS: f64 = 6_371_000.0;
/// Cells are measured on a sphere, and at a few places only.
const SAFETY: f64 = 1.5;
const PLACES_ACROSS: i64 = 9;

/// Rows and columns to add on every side.
#[derive(Clone, Copy)]
pub(super) struct Margin {
    pub rows: i64,
    pub cols: i64,
}

impl Margin {
    pub const NONE: Self = Self { rows: 0, cols: 0 };
    /// For coordinates that are snapped to a border, and samples that blend with their neighbours.
    pub const LEAST: Self = Self { rows: 2, cols: 2 };

    fn at_least(rows: f64, cols: f64) -> Self {
        // `min` takes NaN for too many.
        Self { rows: rows.min(MAX_ROWS as f64).ceil() as i64, cols: cols.min(MAX_COLS as f64).ceil() as i64 }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, cols: self.cols + other.cols }
    }

    pub fn max(self, other: Self) -> Self {
        Self { rows: self.rows.max(other.rows), cols: self.cols.max(other.cols) }
    }

    pub fn around(self, window: Window) -> Window {
        Window::new(
            window.top - self.rows..window.bottom + self.rows,
            window.left - self.cols..window.right + self.cols,
        )
    }
}

/// Where a raster's cells lie.
#[derive(Clone, PartialEq)]
pub(super) struct Placement {
    pub grid: Grid,
    pub bend: Option<Arc<Bend>>,
    pub crs: Option<String>,
    pub is_panel: bool,
}

/// One cell on the ground, in metres.
struct CellSize {
    width: f64,
    height: f64,
    area: f64,
}

impl Placement {
    /// A raster that claims no CRS is taken to be in its store's.
    pub fn of(spec: &RasterSpec, of_store: Option<&str>) -> Option<Self> {
        check_raster_size("".as_ref(), spec.rows, spec.cols).ok()?;
        Some(Self {
            grid: spec.grid()?,
            bend: spec.bend.clone(),
            crs: spec.crs.as_deref().or(of_store).map(String::from),
            is_panel: spec.panel.is_some(),
        })
    }

    pub fn surface(&self) -> Surface {
        self.crs.as_deref().map(crs::surface).unwrap_or_default()
    }

    pub fn frame(&self, bbox: Option<Bounds>) -> Frame {
        Frame::of(self.grid, self.bend.as_ref(), self.surface(), bbox)
    }

    pub fn shares_crs_with(&self, other: &Self) -> bool {
        self.crs == other.crs || self.crs.as_ref().zip(other.crs.as_ref()).is_some_and(|(a, b)| crs::same(a, b))
    }

    /// The width and height, in the CRS, of the box round `count` x `count` cells.
    pub fn cell_box(&self, count: f64) -> [f64; 2] {
        if let Some([width, height, _]) = self.bend.as_deref().map(Bend::largest_cell) {
            return [count * width, count * height];
        }
        let t = self.grid.transform.map(f64::abs);
        [count * (t[1] + t[2]), count * (t[4] + t[5])]
    }

    /// The cells that a box of this width and height spans. On a bent grid, all margins are in its cell space.
    pub fn cells_across(&self, [width, height]: [f64; 2]) -> Margin {
        let t = self.grid.transform.map(f64::abs);
        let area = self.grid.cell_area();
        Margin::at_least((width * t[4] + height * t[1]) / area, (width * t[5] + height * t[2]) / area)
    }

    /// No two points of a cell are further apart than this. `None` if cells cannot be measured.
    pub fn widest_cell_metres(&self) -> Option<f64> {
        let sizes = self.cell_sizes(self.grid.window())?;
        let t = self.grid.transform.map(f64::abs);
        let [across, down] = self
            .bend
            .as_deref()
            .map(Bend::largest_cell)
            .map_or([1.0; 2], |[_, height, width]| [width / t[1], height / t[5]]);
        // Near a pole, a width in degrees of the equator is more than the same in degrees of longitude.
        let width = |size: &CellSize| {
            if self.bend.as_deref().is_some_and(Bend::is_lon_lat) { size.height * t[1] / t[5] } else { size.width }
        };
        Some(SAFETY * sizes.iter().map(|size| across * width(size) + down * size.height).fold(0.0, f64::max))
    }

    /// The cells that lie within a distance of anything in `bounds`.
    pub fn cells_within(&self, metres: f64, bounds: Bounds) -> Option<Margin> {
        let mut region = cells_of(self.grid.cell_space_bounds(bounds));
        if matches!(self.surface(), Surface::LonLat { .. }) {
            // Longitudes may be a turn off the raster's.
            region = Window { top: region.top, bottom: region.bottom, ..self.grid.window() };
        }
        let mut margin = Margin::NONE;
        // Cells may be smaller out in the margin than under the features.
        for _ in 0..3 {
            let reached = margin.around(region).intersection(self.grid.window());
            for size in self.cell_sizes(if reached.is_empty() { self.grid.window() } else { reached })? {
                let per_area = SAFETY * metres / size.area;
                margin = margin.max(Margin::at_least(per_area * size.width, per_area * size.height));
            }
        }
        Some(margin)
    }

    /// Of cells spread over a window, its corners among them. `None` if any is off the Earth.
    fn cell_sizes(&self, window: Window) -> Option<Vec<CellSize>> {
        let globe = Globe::new(self.crs.as_ref()?).ok()?;
        let on_sphere = |col: f64, row: f64| {
            let [longitude, latitude] = globe.lon_lat(self.grid.to_coordinates([col, row]))?.map(f64::to_radians);
            let unit = [latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin()];
            Some(unit.map(|part| part * EARTH_RADIUS))
        };
        let spread = |first: i64, len: i64| {
            (0..PLACES_ACROSS).map(move |place| (first + (len - 1) * place / (PLACES_ACROSS - 1)) as f64 + 0.5)
        };
        // A short step, so that it stays straight in a cell of many degrees.
        const STEP: f64 = 1.0 / 16.0;
        let mut sizes = Vec::new();
        for row in spread(window.top, window.height()) {
            for col in spread(window.left, window.width()) {
                let centre = on_sphere(col, row)?;
                let per_cell = |point: [f64; 3]| [0, 1, 2].map(|axis| (point[axis] - centre[axis]) / STEP);
                let across = per_cell(on_sphere(col + STEP, row)?);
                let down = per_cell(on_sphere(col, row + STEP).or(on_sphere(col, row - STEP))?);
                let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                let area = (dot(across, across) * dot(down, down) - dot(across, down).powi(2)).sqrt();
                sizes.push(CellSize { width: dot(across, across).sqrt(), height: dot(down, down).sqrt(), area });
            }
        }
        Some(sizes)
    }
}
