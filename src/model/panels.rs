//! A raster or series whose tiles lie on several grids is *mixed*. It is kept as one ordinary layer for each grid, which
//! is called a *panel*. All the panels of a series have all its steps, and are missing where they have no tile.

use super::grid::{Bounds, Grid, bounds_of};
use super::shape::Vertex;
use super::window::Window;

const TURN: f64 = 360.0;
/// A grid is carried to another CRS as a lattice of this many steps each way.
const LATTICE_STEPS: u32 = 16;
/// Between the lattice's points, a side bends by less than this share of the whole box.
const MOST_BEND: f64 = 1.0 / 256.0;
/// A box that lies this many cells from a grid may still be snapped onto it.
const NEAR: f64 = 1e-5;

/// `dem@2` for the second panel of `dem`.
pub(crate) fn panel_name(whole: &str, number: u32) -> String {
    format!("{whole}@{number}")
}

/// `dem` for `dem@2`, and `scene.4` for the band or step `scene@2.4`. `None` if the name lacks that number.
pub(crate) fn whole_name(panel: &str, number: u32) -> Option<String> {
    let (stem, rest) = panel.rsplit_once('@')?;
    let rest = rest.strip_prefix(&number.to_string())?;
    (rest.is_empty() || rest.starts_with('.')).then(|| format!("{stem}{rest}"))
}

/// A box around some cells, in a CRS that need not be their own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct GridBox {
    pub bounds: Bounds,
    /// A box that ends this near to it counts as touching it.
    margin: f64,
    /// Its x is a longitude, and may pass 180.
    wraps: bool,
}

impl GridBox {
    /// For cells of which some have no place in the CRS.
    pub const EVERYWHERE: Self = Self { bounds: [-1e100, -1e100, 1e100, 1e100], margin: 0.0, wraps: false };

    /// In the grid's own CRS.
    pub fn of(grid: Grid, wraps: bool) -> Self {
        Self { bounds: grid.bounds(), margin: NEAR * grid.cell_area().sqrt(), wraps }
    }

    /// In the CRS to which `carry` leads. `wraps` says whether that has longitudes.
    pub fn carried(grid: Grid, cells: Window, carry: impl Fn(Vertex) -> Option<Vertex>, wraps: bool) -> Self {
        let along =
            |first: i64, len: i64, step: u32| first as f64 + len as f64 * f64::from(step) / f64::from(LATTICE_STEPS);
        let mut points = Vec::new();
        for (across, down) in (0..=LATTICE_STEPS).flat_map(|across| (0..=LATTICE_STEPS).map(move |down| (across, down)))
        {
            let own = [along(cells.left, cells.width(), across), along(cells.top, cells.height(), down)];
            let Some(point) = carry(grid.to_coordinates(own)) else { return Self::EVERYWHERE };
            points.push(point);
        }
        let [middle, _] = points[points.len() / 2];
        for [x, _] in points.iter_mut().filter(|_| wraps) {
            *x -= TURN * ((*x - middle) / TURN).round();
        }
        let [west, south, east, north] = bounds_of(&points);
        if wraps && east - west > TURN / 2.0 {
            // It may hold a pole, of which the points fall short.
            let bounds =
                [-180.0, if south < 0.0 { -90.0 } else { south }, 180.0, if north > 0.0 { 90.0 } else { north }];
            return Self { bounds, margin: 0.0, wraps };
        }
        let bend = MOST_BEND * (east - west).max(north - south);
        Self { bounds: [west - bend, south - bend, east + bend, north + bend], margin: 0.0, wraps }
    }

    /// Whether anything within `other` may select one of its cells.
    pub fn is_near(&self, other: Bounds) -> bool {
        self.reaches(other, self.margin)
    }

    /// Whether the two may share ground, and not just a border.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.reaches(other.bounds, -self.margin.min(other.margin))
    }

    fn reaches(&self, [west, south, east, north]: Bounds, margin: f64) -> bool {
        let [left, bottom, right, top] = self.bounds;
        let shifts: &[f64] = if self.wraps { &[0.0, -TURN, TURN] } else { &[0.0] };
        let is_level = south <= top + margin && north >= bottom - margin;
        is_level && shifts.iter().any(|shift| west + shift <= right + margin && east + shift >= left - margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_lead_back_to_the_whole() {
        assert_eq!(whole_name(&panel_name("a@b.2", 12), 12).as_deref(), Some("a@b.2"));
        assert_eq!(whole_name("scene@2.4", 2).as_deref(), Some("scene.4"));
        assert_eq!([whole_name("dem@12", 1), whole_name("dem", 1)], [None, None]);
    }

    #[test]
    fn a_box_across_the_antimeridian_is_near_both_its_sides_and_nothing_between() {
        let grid = Grid::new(10, 10, [179.0, 0.2, 0.0, 10.0, 0.0, -0.2]).unwrap();
        let wrapped = |[x, y]: Vertex| Some([(x + 180.0).rem_euclid(TURN) - 180.0, y]);
        let found = GridBox::carried(grid, grid.window(), wrapped, true);
        assert_eq!([179.5, -179.5, 0.0].map(|x| found.is_near([x, 9.0, x, 9.0])), [true, true, false]);
    }
}
