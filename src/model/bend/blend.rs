//! The four centres around a point, and what each weighs in a bilinear sample.

use super::{Bend, Chart, Lattice, Part};
use crate::model::grid::SNAP;
use crate::model::shape::Vertex;

/// A neighbour that is not the next by its index is looked for this share of a cell beyond the border.
const PROBE: f64 = 0.01;
const NEWTON_STEPS: usize = 8;

/// A centre on the chart of the point's own cell, with its cell if there is one.
type Neighbour = (Option<Cell>, Vertex);
/// A row and a column.
type Cell = (i64, i64);

impl Bend {
    /// For a point in the cell `own`. Cells that do not exist, or have no weight, are left out.
    pub fn blend(&self, own: (i64, i64), point: Vertex) -> impl Iterator<Item = ((i64, i64), f64)> + use<> {
        let (cells, [across, down]) = self.centres_around(own, point).unwrap_or(([Some(own); 4], [0.0; 2]));
        let weights = [(1.0 - across) * (1.0 - down), across * (1.0 - down), (1.0 - across) * down, across * down];
        cells.into_iter().zip(weights).filter_map(|(cell, weight)| Some((cell.filter(|_| weight > 0.0)?, weight)))
    }

    /// The own cell, the next in its row, the next in its column and the one between those; and the point's shares of the
    /// way to the second and the third.
    fn centres_around(&self, own: (i64, i64), point: Vertex) -> Option<([Option<Cell>; 4], Vertex)> {
        let (row, col) = own;
        let centre = self.centre(row, col)?;
        let chart = match self.lattice {
            Lattice::Mesh(_) => Chart::on_sphere(centre),
            Lattice::Axes { is_lon_lat: true, .. } => Chart::LonLat(centre),
            Lattice::Axes { is_lon_lat: false, .. } => Chart::Plane(centre),
        };
        let ground = Part(self.corners(row, col)?.map(|corner| chart.offset(corner)));
        // A point so many cells' widths from the middle, towards a neighbour.
        let towards =
            |down: i64, across: i64, far: f64| ground.point(0.5 + across as f64 * far, 0.5 + down as f64 * far);
        let neighbour = |down: i64, across: i64, otherwise: Vertex| -> Neighbour {
            let next = Some((row + down, col + across)).filter(|&(row, col)| self.centre(row, col).is_some());
            let beyond = || self.cell_at(chart.point(towards(down, across, 0.5 + PROBE))).filter(|&cell| cell != own);
            let cell = next.or_else(beyond);
            (cell, cell.and_then(|(row, col)| self.centre(row, col)).map_or(otherwise, |centre| chart.offset(centre)))
        };
        let beside = [-1, 1].map(|across| (across, neighbour(0, across, towards(0, across, 1.0))));
        let mut best = None;
        let mut least_stray = f64::INFINITY;
        for down in [-1, 1] {
            let in_col = neighbour(down, 0, towards(down, 0, 1.0));
            for (across, in_row) in beside {
                let between = neighbour(down, across, [0, 1].map(|axis| in_row.1[axis] + in_col.1[axis]));
                let shares = inverse_bilinear([in_row.1, in_col.1, between.1], chart.offset(point));
                let kept = shares.map(|share| if share > SNAP { share.min(1.0) } else { 0.0 });
                let stray = (kept[0] - shares[0]).abs() + (kept[1] - shares[1]).abs();
                if stray < least_stray {
                    least_stray = stray;
                    best = Some(([Some(own), in_row.0, in_col.0, between.0], kept));
                }
            }
        }
        best
    }
}

/// The `[u, v]` for which `u * first + v * second + u * v * (far - first - second)` is the point, by Newton's method.
fn inverse_bilinear([first, second, far]: [Vertex; 3], point: Vertex) -> Vertex {
    let twist = [0, 1].map(|axis| far[axis] - first[axis] - second[axis]);
    let cross = |a: Vertex, b: Vertex| a[0] * b[1] - a[1] * b[0];
    let [mut u, mut v] = [0.0; 2];
    for _ in 0..NEWTON_STEPS {
        let miss = [0, 1].map(|axis| point[axis] - u * first[axis] - v * second[axis] - u * v * twist[axis]);
        let by_u = [0, 1].map(|axis| first[axis] + v * twist[axis]);
        let by_v = [0, 1].map(|axis| second[axis] + u * twist[axis]);
        u += cross(miss, by_v) / cross(by_u, by_v);
        v += cross(by_u, miss) / cross(by_u, by_v);
    }
    [u, v]
}
