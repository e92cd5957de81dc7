//! The corners of a curvilinear grid's cells.

use super::centres::{Cell, Centres, moved};
use crate::formats::cf::lon_lat::Sheet;
use crate::model::bend::{Chart, Corners, Mesh, NO_PLACE, mean_on_sphere, nearest_turn};
use crate::model::shape::Vertex;

/// Over fewer degrees of longitude than this, a mean in the plane is that on the sphere to a two thousandth of a cell.
const FLAT_SPAN: f64 = 0.25;
/// Two cells' corners that differ by less than this share of a step are one.
const SAME_CORNER: f64 = 1e-4;
/// Bounds with a corner more steps than this from their centre are not that cell's.
const FARTHEST_CORNER: f64 = 4.0;
/// A cell with less than this of the area between its steps has no inside and no way round.
const NO_AREA: f64 = 1e-6;
/// Where each corner lies from the centre, by the signs of its columns and rows.
const QUADRANTS: Corners = [[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]];

fn cross(a: Vertex, b: Vertex) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// The mesh, and the cells of it that run the other way round than most.
pub(super) fn mesh(centres: Centres, bounds: Option<&[Sheet; 2]>) -> (Mesh, Vec<Cell>) {
    let [rows, cols] = [centres.rows as usize, centres.cols as usize];
    let corners = vec![NO_PLACE; (rows + 1) * (cols + 1)];
    let mut mesh = Mesh { rows, cols, centres: Vec::new(), corners, own_corners: Vec::new() };
    let mut without_corners = Vec::new();
    // For each cell, 1 or -1 for the way round that both its corners and its neighbours run, and 0 if they differ.
    let mut windings: Vec<Option<i8>> = vec![None; rows * cols];
    let mut order = [0, 1, 2, 3];
    for (index, cell) in centres.cells().enumerate() {
        let Some(centre) = centres.known(cell) else { continue };
        let around = Around::new(&centres, cell, centre);
        let stated = bounds.and_then(|bounds| {
            let corner = |vertex: usize| [0, 1].map(|axis| bounds[axis].at(cell.0 as usize, cell.1 as usize, vertex));
            around.ordered([0, 1, 2, 3].map(corner), &mut order)
        });
        let shared = mesh.corner_indexes(cell.0 as usize, cell.1 as usize);
        let midway = || {
            let corner = |corner: usize| {
                let first = moved(cell, [(-1, -1), (-1, 0), (0, 0), (0, -1)][corner]);
                Some(mesh.corners[shared[corner]])
                    .filter(|known| !known[0].is_nan())
                    .or_else(|| middle(&centres, first))
            };
            Some([corner(0)?, corner(1)?, corner(2)?, corner(3)?])
        };
        let Some(corners) = stated.or_else(midway) else {
            without_corners.push(index);
            continue;
        };
        windings[index] = around.winding(corners);
        let mut are_shared = true;
        for (at, corner) in shared.into_iter().zip(corners) {
            let known = &mut mesh.corners[at];
            if known[0].is_nan() {
                *known = corner;
            }
            are_shared &= *known == corner || around.are_same(*known, corner);
        }
        if !are_shared {
            mesh.own_corners.push((index, corners));
        }
    }
    let usual = if windings.iter().flatten().map(|&winding| i64::from(winding)).sum::<i64>() < 0 { -1 } else { 1 };
    let turned = centres.cells().zip(windings).filter(|(_, winding)| winding.is_some_and(|winding| winding != usual));
    let turned = turned.map(|(cell, _)| cell).collect();
    mesh.centres = centres.known;
    without_corners.into_iter().for_each(|index| mesh.centres[index] = NO_PLACE);
    (mesh, turned)
}

/// The point between four centres, of which `first` is in the first row and column.
fn middle(centres: &Centres, first: Cell) -> Option<Vertex> {
    let at = |step: Cell| centres.at(moved(first, step));
    let points = [at((0, 0))?, at((0, 1))?, at((1, 0))?, at((1, 1))?];
    let east = points.map(|[lon, _]| nearest_turn(lon, points[0][0]) - points[0][0]);
    if east.iter().any(|east| east.abs() > FLAT_SPAN) {
        return Some(mean_on_sphere(points));
    }
    Some([points[0][0] + east.iter().sum::<f64>() / 4.0, points.iter().map(|point| point[1]).sum::<f64>() / 4.0])
}

/// A cell's neighbourhood, on a chart about its centre.
struct Around {
    chart: Chart,
    /// The centres of the next and the last cell in its row, and then in its column.
    neighbours: Option<[Vertex; 4]>,
}

impl Around {
    #[inline]
    fn new(centres: &Centres, cell: Cell, centre: Vertex) -> Self {
        let chart = Chart::on_sphere(centre);
        let at = |step: Cell| Some(chart.offset(centres.at(moved(cell, step))?));
        let neighbours = (|| Some([at((0, 1))?, at((0, -1))?, at((1, 0))?, at((-1, 0))?]))();
        Self { chart, neighbours }
    }

    /// One step along the row, and one down the column.
    fn steps(&self) -> Option<[Vertex; 2]> {
        let [next, last, below, above] = self.neighbours?;
        let half = |to: Vertex, from: Vertex| [(to[0] - from[0]) / 2.0, (to[1] - from[1]) / 2.0];
        Some([half(next, last), half(below, above)]).filter(|&[across, down]| cross(across, down).is_normal())
    }

    /// Puts corners that are stated in any order into that of [`Corners`]. `None` if they are missing, or make no cell here.
    ///
    /// `order` is the last cell's, which is tried first.
    fn ordered(&self, stated: Corners, order: &mut [usize; 4]) -> Option<Corners> {
        if !stated.iter().all(|[lon, lat]| lon.abs() <= 720.0 && lat.abs() <= 90.001) {
            return None;
        }
        let stated = stated.map(|[lon, lat]| [lon, lat.clamp(-90.0, 90.0)]);
        let steps = self.steps();
        let [across, down] = steps.unwrap_or([[1.0, 0.0], [0.0, -1.0]]);
        let in_steps =
            |offset: Vertex| [cross(offset, down), cross(across, offset)].map(|area| area / cross(across, down));
        let places = stated.map(|corner| in_steps(self.chart.offset(corner)));
        if steps.is_some() && places.as_flattened().iter().any(|steps| steps.abs() > FARTHEST_CORNER) {
            return None;
        }
        let middle = [0, 1].map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / 4.0);
        let leaning = |order: [usize; 4], corner: usize, axis: usize| {
            (places[order[corner]][axis] - middle[axis]) * QUADRANTS[corner][axis]
        };
        if !(0..8).all(|at| leaning(*order, at / 2, at % 2) > 0.0) {
            let fit = |order: &[usize; 4]| (0..8).map(|at| leaning(*order, at / 2, at % 2)).sum::<f64>();
            let all = (0..256usize).map(|digits| [0, 1, 2, 3].map(|place| digits >> (2 * place) & 3));
            *order = all
                .filter(|order| (0..4).all(|vertex| order.contains(&vertex)))
                .max_by(|a, b| fit(a).total_cmp(&fit(b)))?;
        }
        (area(order.map(|vertex| places[vertex])) > if steps.is_some() { NO_AREA } else { 0.0 })
            .then(|| order.map(|vertex| stated[vertex]))
    }

    /// `None` where it cannot be told.
    fn winding(&self, corners: Corners) -> Option<i8> {
        let ([across, down], [next, _, below, _]) = self.steps().zip(self.neighbours)?;
        let least = NO_AREA * cross(across, down).abs();
        let sign = |area: f64| (area.abs() > least).then(|| area.signum() as i8);
        match [sign(area(corners.map(|corner| self.chart.offset(corner)))), sign(cross(next, below))] {
            [Some(own), Some(of_neighbours)] if own != of_neighbours => Some(0),
            [own, of_neighbours] => own.or(of_neighbours),
        }
    }

    fn are_same(&self, one: Vertex, other: Vertex) -> bool {
        let [one, other] = [one, other].map(|corner| self.chart.offset(corner));
        let apart = [one[0] - other[0], one[1] - other[1]];
        let is_near = |[across, down]: [Vertex; 2]| {
            cross(apart, down).abs().max(cross(across, apart).abs()) <= SAME_CORNER * cross(across, down).abs()
        };
        self.steps().is_some_and(is_near)
    }
}

/// Signed.
fn area([a, b, c, d]: Corners) -> f64 {
    cross([c[0] - a[0], c[1] - a[1]], [d[0] - b[0], d[1] - b[1]]) / 2.0
}
