//! Sorts a Shapefile's loose rings into polygons by where they lie, since writers get order and winding wrong.

use geo_types::Coord;
use rstar::primitives::{GeomWithData, Line, Rectangle};
use rstar::{AABB, Envelope, RTree};

use super::super::geometry::Coords;

/// Vertices tried to place a ring that is wound as a hole.
const SAMPLES: usize = 7;
/// A ring is indexed once this many points have been tested against it.
const TESTS_BEFORE_INDEX: usize = 64;
/// Pairs of rings compared, for each ring, before giving up.
const PAIRS_PER_RING: usize = 256;

struct Ring<'a> {
    positions: &'a [Coord],
    bounds: AABB<[f64; 2]>,
    /// Twice the signed area.
    area: f64,
    tests: usize,
    edges: Option<RTree<Line<[f64; 2]>>>,
}

/// The rings as the coordinates of polygons, in the order of their shells.
pub(super) fn into_polygons(mut rings: Vec<Vec<Coord>>) -> Vec<Coords> {
    rings.retain(|ring| !ring.is_empty());
    // Absurd coordinates would overflow in the R-tree. In one polygon the rings still fill even-odd.
    let is_sane = |position: &Coord| position.x.abs() < 1e100 && position.y.abs() < 1e100;
    let shells = if rings.len() > 1 && rings.iter().flatten().all(is_sane) { shell_of_each(&rings) } else { None };
    let Some(shells) = shells else { return vec![Coords::Groups(rings.into_iter().map(Coords::Run).collect())] };
    let mut polygons: Vec<Vec<Coords>> = rings.iter().map(|_| Vec::new()).collect();
    for (index, (ring, shell)) in rings.into_iter().zip(shells).enumerate() {
        let place = if shell == index { 0 } else { polygons[shell].len() };
        polygons[shell].insert(place, Coords::Run(ring));
    }
    polygons.into_iter().filter(|rings| !rings.is_empty()).map(Coords::Groups).collect()
}

/// The index of each ring's shell, which is its own unless it is a hole. None if that is too much work.
fn shell_of_each(rings: &[Vec<Coord>]) -> Option<Vec<usize>> {
    let mut rings: Vec<_> = rings.iter().map(|positions| Ring::new(positions)).collect();
    let mut by_size: Vec<_> = (0..rings.len()).collect();
    by_size.sort_by(|&a, &b| rings[b].area.abs().total_cmp(&rings[a].area.abs()));
    let boxes = by_size
        .iter()
        .enumerate()
        .map(|(rank, &ring)| GeomWithData::new(Rectangle::from_aabb(rings[ring].bounds), rank));
    let boxes = RTree::bulk_load(boxes.collect());
    let mut shells: Vec<_> = (0..rings.len()).collect();
    let mut pairs_left = PAIRS_PER_RING * rings.len();
    for (rank, &inner) in by_size.iter().enumerate() {
        let mut near: Vec<_> =
            boxes.locate_in_envelope_intersecting(rings[inner].bounds).map(|found| found.data).collect();
        pairs_left = pairs_left.checked_sub(near.len())?;
        near.retain(|&other| other < rank);
        near.sort_unstable();
        let parent = near
            .into_iter()
            .rev()
            .map(|other| by_size[other])
            .find(|&outer| rings.get_disjoint_mut([outer, inner]).is_ok_and(|[outer, inner]| outer.holds(inner)));
        // A ring inside a hole is an island, and stays a shell.
        shells[inner] = parent.filter(|&parent| shells[parent] == parent).unwrap_or(inner);
    }
    Some(shells)
}

fn edges(positions: &[Coord]) -> impl Iterator<Item = Line<[f64; 2]>> {
    positions.iter().zip(positions.iter().cycle().skip(1)).map(|(&from, &to)| Line::new(from.into(), to.into()))
}

/// Positive if `point` is left of the edge.
fn side(edge: &Line<[f64; 2]>, point: Coord) -> f64 {
    (edge.to[0] - edge.from[0]) * (point.y - edge.from[1]) - (edge.to[1] - edge.from[1]) * (point.x - edge.from[0])
}

impl<'a> Ring<'a> {
    fn new(positions: &'a [Coord]) -> Self {
        let corners = positions.iter().map(|&position| AABB::from_point(position.into()));
        let bounds = corners.fold(AABB::new_empty(), |bounds, corner| bounds.merged(&corner));
        Self {
            positions,
            bounds,
            area: edges(positions).map(|edge| side(&edge, positions[0])).sum(),
            tests: 0,
            edges: None,
        }
    }

    fn holds(&mut self, inner: &Ring) -> bool {
        if (self.area < 0.0) == (inner.area < 0.0) {
            // Wound alike, they may be two shells that overlap, so all of it must be inside.
            let is_boxed = self.bounds.contains_envelope(&inner.bounds);
            let mut places = inner.positions.iter().filter_map(|&position| self.contains(position));
            return is_boxed && places.next() == Some(true) && places.all(|inside| inside);
        }
        // Wound as a hole, it may stray a little over the edge.
        let samples = inner.positions.iter().step_by(inner.positions.len().div_ceil(SAMPLES));
        samples.filter_map(|&position| self.contains(position)).map(|inside| if inside { 1 } else { -1 }).sum::<i32>()
            >= 0
    }

    /// None if the point is on the ring.
    fn contains(&mut self, point: Coord) -> Option<bool> {
        if !self.bounds.contains_point(&point.into()) {
            return Some(false);
        }
        self.tests += 1;
        if self.tests == TESTS_BEFORE_INDEX {
            self.edges = Some(RTree::bulk_load(edges(self.positions).collect()));
        }
        let cross = |inside: bool, edge: Line<[f64; 2]>| {
            let from_above = edge.from[1] > point.y;
            let to_above = edge.to[1] > point.y;
            let side = side(&edge, point);
            let is_on_edge = side == 0.0 && AABB::from_corners(edge.from, edge.to).contains_point(&point.into());
            (!is_on_edge).then_some(inside ^ (from_above != to_above && (side > 0.0) == to_above))
        };
        let ray = AABB::from_corners(point.into(), [self.bounds.upper()[0], point.y]);
        match &self.edges {
            Some(index) => index.locate_in_envelope_intersecting(ray).copied().try_fold(false, cross),
            None => edges(self.positions).try_fold(false, cross),
        }
    }
}
