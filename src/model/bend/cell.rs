//! The ground of one cell, as convex parts in the plane of its coordinates.
//!
//! Most cells are one part, the quadrilateral of their corners. Near a pole, the edges of a curvilinear grid follow great
//! circles, which curve in longitude and latitude. Such a cell is cut into slices along meridians, as is one that is not convex.

use super::chart::{POLAR, TURN, mean_on_sphere, nearest_turn};
use super::{Bend, Corners, Lattice};
use crate::model::grid::{Bounds, NO_BOUNDS, SNAP, bounds_of, corners, union};
use crate::model::shape::{Vertex, signed_area};

/// A great circle is followed in steps of at most this many degrees of longitude.
const LONGEST_STEP: f64 = 1.0;
/// An edge through a pole would be halved for ever.
const MOST_HALVINGS: u32 = 16;
/// A corner this near a pole, in degrees, has no longitude.
const AT_POLE: f64 = 90.0 - 1e-9;

/// A convex quadrilateral, whose second and third sides are its *last borders*. Two corners may be the same.
#[derive(Clone, Copy)]
pub(crate) struct Part(pub Corners);

/// The line along one side of a part.
#[derive(Clone, Copy)]
pub(crate) struct Side {
    origin: Vertex,
    inward: Vertex,
    pub is_last_border: bool,
}

impl Side {
    /// How far inside a point lies, in units of about the part's own breadth. It is negative outside.
    #[inline]
    pub fn depth(&self, [x, y]: Vertex) -> f64 {
        (x - self.origin[0]) * self.inward[0] + (y - self.origin[1]) * self.inward[1]
    }

    /// The same, but 0 within the snapping distance.
    #[inline]
    pub fn snapped_depth(&self, point: Vertex) -> f64 {
        Some(self.depth(point)).filter(|depth| depth.abs() > SNAP).unwrap_or(0.0)
    }
}

impl Part {
    pub fn of_box(bounds: Bounds) -> Self {
        Self(corners(bounds))
    }

    #[inline]
    fn signed_area(&self) -> f64 {
        let [a, b, c, d] = self.0;
        ((c[0] - a[0]) * (d[1] - b[1]) - (c[1] - a[1]) * (d[0] - b[0])) / 2.0
    }

    pub fn area(&self) -> f64 {
        self.signed_area().abs()
    }

    #[inline]
    pub fn bounds(&self) -> Bounds {
        bounds_of(&self.0)
    }

    /// Those that have a length.
    #[inline]
    pub fn sides(&self) -> impl Iterator<Item = Side> + Clone + use<> {
        let (corners, per_area) = (self.0, self.signed_area().recip());
        (0..4).filter_map(move |index| {
            let [from, to] = [corners[index], corners[(index + 1) % 4]];
            let inward = [(from[1] - to[1]) * per_area, (to[0] - from[0]) * per_area];
            (from != to).then_some(Side { origin: from, inward, is_last_border: index == 1 || index == 2 })
        })
    }

    fn is_convex(&self) -> bool {
        self.signed_area() != 0.0 && self.sides().all(|side| self.0.iter().all(|&corner| side.depth(corner) >= -1e-12))
    }

    /// The point at shares of the way along its first side and along its last.
    pub fn point(&self, along: f64, down: f64) -> Vertex {
        let [a, b, c, d] = self.0;
        let between = |from: f64, to: f64, share: f64| from + (to - from) * share;
        [0, 1].map(|axis| between(between(a[axis], b[axis], along), between(d[axis], c[axis], along), down))
    }

    /// The same part, a whole number of turns nearer to longitude 0.
    fn on_first_turn(self) -> Self {
        let shift = nearest_turn(self.0[0][0], 0.0) - self.0[0][0];
        Self(self.0.map(|[lon, lat]| [lon + shift, lat]))
    }
}

/// It can be filled again for one cell after another.
#[derive(Default)]
pub(crate) struct CellShape {
    /// None for a cell with no place.
    pub parts: Vec<Part>,
    /// Shares of it are taken on the sphere.
    is_polar: bool,
}

impl CellShape {
    /// The signed size of a closed ring in the cell, by the measure in which shares of the cell are taken.
    pub fn size_of(&self, ring: &[Vertex]) -> f64 {
        if !self.is_polar {
            return signed_area(ring);
        }
        // By Green's theorem, from the mean sine of the latitude along each edge.
        let under = |[from, to]: &[Vertex; 2]| {
            let half = (to[1] - from[1]).to_radians() / 2.0;
            let mean_sine =
                from[1].midpoint(to[1]).to_radians().sin() * if half == 0.0 { 1.0 } else { half.sin() / half };
            (from[0] - to[0]) * mean_sine
        };
        ring.array_windows().map(under).sum()
    }

    pub fn size_of_part(&self, &Part([a, b, c, d]): &Part) -> f64 {
        self.size_of(&[a, b, c, d, a]).abs()
    }

    pub fn size(&self) -> f64 {
        self.parts.iter().map(|part| self.size_of_part(part)).sum()
    }

    /// Cuts a closed ring into trapezoids, at the longitude of each vertex.
    fn add_slices(&mut self, ring: &[Vertex]) {
        let mut cuts: Vec<f64> = ring.iter().map(|vertex| vertex[0]).collect();
        cuts.sort_unstable_by(f64::total_cmp);
        cuts.dedup();
        // For each slice that an edge crosses, the latitudes at which it enters and leaves.
        let mut crossings: Vec<(usize, [f64; 2])> = Vec::new();
        for &[from, to] in ring.array_windows() {
            let [west, east] = if from[0] < to[0] { [from, to] } else { [to, from] };
            let latitude = |lon: f64| west[1] + (east[1] - west[1]) * ((lon - west[0]) / (east[0] - west[0]));
            let slices = cuts.partition_point(|&cut| cut < west[0])..cuts.partition_point(|&cut| cut < east[0]);
            crossings.extend(slices.map(|slice| (slice, [latitude(cuts[slice]), latitude(cuts[slice + 1])])));
        }
        crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then((a.1[0] + a.1[1]).total_cmp(&(b.1[0] + b.1[1]))));
        for &[(slice, low), (_, high)] in crossings.as_chunks().0 {
            let [west, east] = [cuts[slice], cuts[slice + 1]];
            let part = Part([[west, high[0].max(low[0])], [east, high[1].max(low[1])], [east, low[1]], [west, low[0]]]);
            // Two corners on one meridian differ by their rounding.
            if east - west > 1e-12 && part.area() > 0.0 {
                self.parts.push(part.on_first_turn());
            }
        }
    }
}

/// The corners with their longitudes running on across any seam.
#[inline]
fn unwrapped(mut corners: Corners) -> Corners {
    for index in 1..4 {
        corners[index][0] = nearest_turn(corners[index][0], corners[0][0]);
    }
    corners
}

/// Whether an edge follows a great circle, and not a straight line in longitude and latitude.
#[inline]
fn is_arc(from: Vertex, to: Vertex) -> bool {
    let latitude = from[1].abs().min(to[1].abs());
    latitude > POLAR || latitude > 45.0 && (nearest_turn(to[0], from[0]) - from[0]).abs() > 30.0
}

/// Whether a cell lies between two meridians and two parallels, as those of a regular grid do.
fn is_rectangle([a, b, c, d]: Corners) -> bool {
    let follows = |axis: usize, [a, b, c, d]: Corners| {
        (a[axis] - b[axis]).abs().max((c[axis] - d[axis]).abs()) < 1e-3 * (a[axis] - d[axis]).abs()
    };
    [0, 1].into_iter().any(|axis| follows(axis, [a, b, c, d]) && follows(1 - axis, [a, d, c, b]))
}

#[inline]
fn is_polar(corners: Corners) -> bool {
    let is_near_pole =
        |index: usize| corners[index][1].abs() >= AT_POLE || is_arc(corners[index], corners[(index + 1) % 4]);
    (0..4).any(is_near_pole) && !is_rectangle(corners)
}

/// Whether a polar cell is so small beside its distance from the pole that its edges are straight all the same.
#[inline]
fn has_straight_edges(corners: &Corners) -> bool {
    let [west, south, east, north] = bounds_of(corners);
    east - west <= LONGEST_STEP && north.max(-south) < AT_POLE
}

/// The closed outline of a polar cell. Where the cell holds the pole, or has a corner on it, the outline runs along it.
fn polar_ring(corners: Corners) -> Vec<Vertex> {
    let is_pole = |corner: Vertex| corner[1].abs() >= AT_POLE;
    let mut ring: Vec<Vertex> = Vec::new();
    for (from, to) in (0..4).map(|index| (corners[index], corners[(index + 1) % 4])) {
        match (is_pole(from), is_pole(to)) {
            (true, true) => {}
            (true, false) => ring.push([to[0], from[1]]),
            (false, true) => ring.extend([from, [from[0], to[1]]]),
            (false, false) => push_edge(from, to, if is_arc(from, to) { MOST_HALVINGS } else { 0 }, &mut ring),
        }
    }
    let Some(&first) = ring.first() else { return ring };
    ring.push(first);
    for index in 1..ring.len() {
        ring[index][0] = nearest_turn(ring[index][0], ring[index - 1][0]);
    }
    match ring.pop() {
        Some(last) if (last[0] - first[0]).abs() > TURN / 2.0 => {
            let pole = 90f64.copysign(first[1]);
            ring.extend([last, [last[0], pole], [first[0], pole], first]);
        }
        _ => ring.push(first),
    }
    ring
}

/// Adds an edge's start and the points along it. They are the same for the cell on its other side.
fn push_edge(from: Vertex, to: Vertex, halvings: u32, ring: &mut Vec<Vertex>) {
    if halvings == 0 || (nearest_turn(to[0], from[0]) - from[0]).abs() <= LONGEST_STEP {
        return ring.push(from);
    }
    let middle = mean_on_sphere([from, to]);
    push_edge(from, middle, halvings - 1, ring);
    push_edge(middle, to, halvings - 1, ring);
}

impl Bend {
    /// Sets `shape` to the ground of a cell.
    pub fn shape_of(&self, row: i64, col: i64, shape: &mut CellShape) {
        shape.parts.clear();
        shape.is_polar = false;
        let Some(corners) = self.corners(row, col) else { return };
        if let Lattice::Axes { is_lon_lat, .. } = self.lattice {
            return shape.parts.push(if is_lon_lat { Part(corners).on_first_turn() } else { Part(corners) });
        }
        let corners @ [a, b, c, d] = unwrapped(corners);
        shape.is_polar = is_polar(corners);
        if shape.is_polar && !has_straight_edges(&corners) {
            shape.add_slices(&polar_ring(corners));
        } else if Part(corners).is_convex() {
            shape.parts.push(Part(corners).on_first_turn());
        } else {
            shape.add_slices(&[a, b, c, d, a]);
        }
    }

    /// A cell's area in the plane of its coordinates.
    pub fn plane_area(&self, row: i64, col: i64) -> f64 {
        let mut shape = CellShape::default();
        self.shape_of(row, col, &mut shape);
        shape.parts.iter().map(Part::area).sum()
    }

    /// The box around a cell's ground and its centre.
    #[inline]
    pub(super) fn cell_bounds(&self, row: i64, col: i64) -> Bounds {
        let Some((corners, [x, y])) = self.corners(row, col).zip(self.centre(row, col)) else { return NO_BOUNDS };
        let bounds = match self.lattice {
            Lattice::Axes { .. } => bounds_of(&corners),
            Lattice::Mesh(_) => match unwrapped(corners) {
                corners if !has_straight_edges(&corners) && is_polar(corners) => bounds_of(&polar_ring(corners)),
                corners => bounds_of(&corners),
            },
        };
        let x = if self.is_lon_lat() { nearest_turn(x, bounds[0].midpoint(bounds[2])) } else { x };
        union(bounds, [x, y, x, y])
    }
}
