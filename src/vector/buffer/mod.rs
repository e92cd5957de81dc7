//! Grows shapes by a true distance on the ellipsoid, or shrinks polygons. Either starts from the ground near the outline,
//! which is then added to the polygons or taken from them.
//!
//! Where a map's scale hardly changes across the grown shape, a linear map turns it into metres. Any other shape is
//! taken in stretches, each grown in an azimuthal equidistant projection of its own and then drawn on the map again.

mod borders;
mod offset;
mod plane;

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};

use self::borders::Borders;
use self::plane::{Polygon, TOLERANCE};
use super::{antimeridian, globe};
use crate::model::grid::{bounds_of, corners};
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex, signed_area};
use crate::model::surface::Surface;

/// With a stretch's length it stays under a quarter of a meridian, so that no piece holds both poles.
pub(crate) const MAX_METRES: f64 = 9_000_000.0;
/// The share by which the scale may change across a shape that is grown by a linear map.
const MOST_SCALE_CHANGE: f64 = 1.5e-3;
/// A projection whose scale is this near 1 shrinks polygons by its own metres, so that 10 m is exactly a cell of 10 m.
const NEGLIGIBLE_SCALE_ERROR: f64 = 2e-3;
/// The scale is measured over about this many metres.
const SCALE_STEP: f64 = 10.0;
/// In metres. A stretch's own projection is then true to 0.02% along it.
const LONGEST_STRETCH: f64 = 200_000.0;
const FINEST_TOLERANCE: f64 = 1e-3;
const MOST_HALVINGS: u32 = 20;

/// How a layer's coordinates lie on an ellipsoid.
pub(crate) trait Chart: Send + Sync {
    fn lon_lat(&self, point: Vertex) -> Option<Vertex>;

    fn point(&self, lon_lat: Vertex) -> Option<Vertex>;

    /// Takes a lon/lat shape to the layer's coordinates.
    fn draw(&self, shape: &mut Shape) -> Carried;
}

/// The chart of a layer that is in longitude and latitude.
pub(crate) struct LonLat;

impl Chart for LonLat {
    fn lon_lat(&self, point: Vertex) -> Option<Vertex> {
        Some(point).filter(|[_, lat]| lat.abs() <= 90.0 + 1e-6).map(|[lon, lat]| [lon, lat.clamp(-90.0, 90.0)])
    }

    fn point(&self, lon_lat: Vertex) -> Option<Vertex> {
        Some(lon_lat)
    }

    fn draw(&self, _: &mut Shape) -> Carried {
        Carried::Whole
    }
}

/// Grows a shape by a distance in its own units, or shrinks it if that is negative.
pub(crate) fn apply_in_plane(shape: &mut Shape, distance: f64) {
    apply_linearly(shape, Metric::UNIT, distance);
}

pub(crate) struct Buffer {
    /// Never negative.
    metres: f64,
    is_inward: bool,
    chart: Box<dyn Chart>,
    ellipsoid: Geodesic,
    /// Of the layer's own coordinates.
    surface: Surface,
}

impl Buffer {
    pub fn new(metres: f64, chart: Box<dyn Chart>, [semi_major, flattening]: [f64; 2], surface: Surface) -> Self {
        Self {
            metres: metres.abs(),
            is_inward: metres < 0.0,
            chart,
            ellipsoid: Geodesic::new(semi_major, flattening),
            surface,
        }
    }

    /// A grown shape's polygons may overlap, and stand for their union.
    pub fn apply(&self, shape: &mut Shape) -> Carried {
        if shape.vertices.is_empty() {
            Carried::Whole
        } else if self.is_inward {
            self.shrink(shape)
        } else {
            self.grow(shape)
        }
    }

    fn is_lon_lat(&self) -> bool {
        matches!(self.surface, Surface::LonLat { .. })
    }

    fn grow(&self, shape: &mut Shape) -> Carried {
        if let Some(metric) = self.steady_metric(shape) {
            apply_linearly(shape, metric, self.metres);
            return if self.is_lon_lat() { antimeridian::fold(shape) } else { Carried::Whole };
        }
        let (mut grown, carried) = self.near(&outlines(shape.paths()));
        self.push_solids(shape, &mut grown);
        if grown.paths.iter().filter(|path| path.0 == Role::Shell).count() > 1 {
            grown.grouping = Grouping::Multi;
        }
        *shape = grown;
        carried
    }

    fn shrink(&self, shape: &mut Shape) -> Carried {
        let [west, _, east, _] = bounds_of(&shape.vertices);
        // Longitudes have the same scale on both sides of the seam, so a steady metric does not rule out a cut there.
        let may_be_cut = self.is_lon_lat() && east - west > 359.0;
        if let Some(metric) = self.steady_metric(shape).filter(|_| !may_be_cut) {
            let of_map = match self.surface {
                Surface::Plane { metres_per_unit: unit } => Metric { width: unit, skew: 0.0, height: unit },
                _ => metric,
            };
            let is_true_to_scale = of_map.is_like(&metric, NEGLIGIBLE_SCALE_ERROR);
            apply_linearly(shape, if is_true_to_scale { of_map } else { metric }, -self.metres);
            return Carried::Whole;
        }
        let (margin, carried) = self.near(&Borders::new(&solid_polygons(shape), &*self.chart).paths());
        let mut solids = Shape::default();
        self.push_solids(shape, &mut solids);
        shape.clear();
        push_polygons(&plane::without(&wound_polygons(&solids), &wound_polygons(&margin)), |vertex| vertex, shape);
        carried
    }

    /// The ground near some paths, as polygons that may overlap.
    fn near(&self, paths: &[Vec<Vertex>]) -> (Shape, Carried) {
        let mut ground = Shape::default();
        let mut carried = Carried::Whole;
        for path in paths {
            let Some(places) = self.onto_globe(path) else {
                carried = Carried::InPart;
                continue;
            };
            for stretch in self.stretches(&places) {
                let mut piece = self.around(stretch);
                carried = carried.max(self.chart.draw(&mut piece));
                piece.paths().for_each(|(role, ring)| ground.push(role, ring.iter().copied()));
            }
        }
        (ground, carried)
    }

    /// Adds a shape's polygons as the ground [near](Self::near) its outline is drawn: in lon/lat, within one turn.
    fn push_solids(&self, shape: &Shape, out: &mut Shape) {
        for mut rings in solid_polygons(shape) {
            if self.is_lon_lat() {
                rings.iter_mut().for_each(|ring| ring.push(ring[0]));
                globe::push_part(Role::Shell, rings, out);
            } else {
                push_polygons(&[rings], |vertex| vertex, out);
            }
        }
    }

    /// The metric at the shape's middle, if it holds all over the grown shape.
    fn steady_metric(&self, shape: &Shape) -> Option<Metric> {
        let [left, bottom, right, top] = bounds_of(&shape.vertices);
        let metric = self.metric_at([left.midpoint(right), bottom.midpoint(top)])?;
        let reach_x = self.metres * metric.skew.hypot(metric.height) / (metric.width * metric.height);
        let reach_y = self.metres / metric.height;
        let holds_at = |corner: Vertex| {
            let is_steady = self.metric_at(corner).is_some_and(|there| metric.is_like(&there, MOST_SCALE_CHANGE));
            // Past a map's seam, coordinates come back on its other side.
            let again = self.chart.lon_lat(corner).and_then(|place| self.chart.point(place));
            is_steady && again.is_some_and(|again| (again[0] - corner[0]).abs() * metric.width < SCALE_STEP)
        };
        corners([left - reach_x, bottom - reach_y, right + reach_x, top + reach_y])
            .into_iter()
            .all(holds_at)
            .then_some(metric)
    }

    fn metric_at(&self, [x, y]: Vertex) -> Option<Metric> {
        let step = match self.surface {
            Surface::Plane { metres_per_unit } => SCALE_STEP / metres_per_unit,
            Surface::WebMercator => SCALE_STEP,
            _ => (SCALE_STEP / self.ellipsoid.a).to_degrees(),
        };
        let here = self.geocentric(self.chart.lon_lat([x, y])?);
        let per_unit =
            |there| Some(difference(self.geocentric(self.chart.lon_lat(there)?), here).map(|metres| metres / step));
        let along_x = per_unit([x + step, y])?;
        let along_y = per_unit([x, y + step])?;
        let width = length(along_x);
        let skew = dot(along_x, along_y) / width;
        let height = (dot(along_y, along_y) - skew * skew).sqrt();
        (width > 0.0 && height > 0.0).then_some(Metric { width, skew, height })
    }

    fn geocentric(&self, [lon, lat]: Vertex) -> [f64; 3] {
        let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
        let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
        let eccentricity_squared = self.ellipsoid.f * (2.0 - self.ellipsoid.f);
        let normal = self.ellipsoid.a / (1.0 - eccentricity_squared * sin_lat * sin_lat).sqrt();
        [normal * cos_lat * cos_lon, normal * cos_lat * sin_lon, normal * (1.0 - eccentricity_squared) * sin_lat]
    }

    /// In metres, through the Earth.
    fn chord(&self, a: Vertex, b: Vertex) -> f64 {
        length(difference(self.geocentric(a), self.geocentric(b)))
    }

    /// The places of a path whose edges are straight in the layer's CRS, so close that great circles may join them.
    fn onto_globe(&self, path: &[Vertex]) -> Option<Vec<Vertex>> {
        let stray = |[start, middle, end]: [Vertex; 3]| {
            let [start, middle, end] = [start, middle, end].map(|place| self.geocentric(place));
            let halfway = [0, 1, 2].map(|axis| start[axis].midpoint(end[axis]));
            let to_surface = length(middle) / length(halfway);
            length(difference(halfway.map(|metres| metres * to_surface), middle))
        };
        self.follow(path, &|point| self.chart.lon_lat(point), &stray)
    }

    /// The places of a path's vertices, with no jump in longitude. Edges are halved until they are short, and their
    /// middles `stray` little from where their ends would put them.
    fn follow(
        &self,
        path: &[Vertex],
        place_of: &dyn Fn(Vertex) -> Option<Vertex>,
        stray: &dyn Fn([Vertex; 3]) -> f64,
    ) -> Option<Vec<Vertex>> {
        let tolerance = (TOLERANCE * self.metres).max(FINEST_TOLERANCE);
        // An edge this long bends by the tolerance on a map that bends it twice as much as the Earth is bent.
        let longest = (4.0 * tolerance * self.ellipsoid.a).sqrt().min(LONGEST_STRETCH / 2.0);
        let mut places = vec![place_of(path[0])?];
        for &[from, to] in path.array_windows() {
            let mut edges = vec![(from, to, MOST_HALVINGS)];
            while let Some((from, to, halvings)) = edges.pop() {
                let start = places[places.len() - 1];
                let near_start = |[lon, lat]: Vertex| [globe::nearest_turn(lon, start[0]), lat];
                let half = [from[0].midpoint(to[0]), from[1].midpoint(to[1])];
                let end = near_start(place_of(to)?);
                let is_coarse = |middle: Vertex| {
                    self.chord(start, middle) > longest / 2.0 || stray([start, near_start(middle), end]) > tolerance
                };
                if halvings > 0 && place_of(half).is_some_and(is_coarse) {
                    edges.extend([(half, to, halvings - 1), (from, half, halvings - 1)]);
                } else {
                    places.push(end);
                }
            }
        }
        Some(places)
    }

    /// Runs of places that stay near their first, each starting where the last ended.
    fn stretches<'p>(&self, places: &'p [Vertex]) -> Vec<&'p [Vertex]> {
        let mut stretches = Vec::new();
        let mut start = 0;
        for end in 2..places.len() {
            if end - 1 > start && self.chord(places[start], places[end]) > LONGEST_STRETCH {
                stretches.push(&places[start..end]);
                start = end - 1;
            }
        }
        stretches.push(&places[start..]);
        stretches
    }

    /// The ground near a stretch, in lon/lat.
    fn around(&self, stretch: &[Vertex]) -> Shape {
        let [centre_lon, centre_lat] = stretch[stretch.len() / 2];
        let flat = |&[lon, lat]: &Vertex| {
            let (metres, azimuth, _, _): (f64, f64, f64, f64) =
                self.ellipsoid.inverse(centre_lat, centre_lon, lat, lon);
            let (east, north) = azimuth.to_radians().sin_cos();
            [metres * east, metres * north]
        };
        let place_of = |[east, north]: Vertex| {
            let (lat, lon) =
                self.ellipsoid.direct(centre_lat, centre_lon, east.atan2(north).to_degrees(), east.hypot(north));
            Some([lon, lat])
        };
        let stray = |[start, middle, end]: [Vertex; 3]| {
            self.chord(middle, [start[0].midpoint(end[0]), start[1].midpoint(end[1])])
        };
        let mut piece = Shape::default();
        for polygon in plane::around(&[], &[stretch.iter().map(flat).collect()], self.metres) {
            let on_globe = |mut ring: Vec<Vertex>| {
                ring.push(ring[0]);
                Some(globe::closed_round_pole(self.follow(&ring, &place_of, &stray)?, centre_lat > 0.0))
            };
            globe::push_part(Role::Shell, polygon.into_iter().filter_map(on_globe).collect(), &mut piece);
        }
        piece
    }
}

/// A linear map from a CRS's units to metres: the Cholesky factor of its metric tensor.
#[derive(Clone, Copy)]
struct Metric {
    width: f64,
    skew: f64,
    height: f64,
}

impl Metric {
    const UNIT: Self = Self { width: 1.0, skew: 0.0, height: 1.0 };

    fn is_like(&self, other: &Self, most_change: f64) -> bool {
        let changes =
            [other.width / self.width - 1.0, (other.skew - self.skew) / self.height, other.height / self.height - 1.0];
        changes.iter().all(|change| change.abs() < most_change)
    }
}

fn apply_linearly(shape: &mut Shape, Metric { width, skew, height }: Metric, metres: f64) {
    let Some(&[x0, y0]) = shape.vertices.first() else { return };
    for [x, y] in &mut shape.vertices {
        [*x, *y] = [width * (*x - x0) + skew * (*y - y0), height * (*y - y0)];
    }
    let solids = solid_polygons(shape);
    let polygons = if metres < 0.0 {
        plane::shrunk(solids, -metres)
    } else {
        plane::around(&solids, &thin_outlines(shape), metres)
    };
    shape.clear();
    let in_units = |[east, north]: Vertex| [x0 + (east - skew * north / height) / width, y0 + north / height];
    push_polygons(&polygons, in_units, shape);
}

/// Every ring and line, and each point as a path of its own.
fn outlines<'s>(paths: impl IntoIterator<Item = (Role, &'s [Vertex])>) -> Vec<Vec<Vertex>> {
    let mut outlines = Vec::new();
    for (role, path) in paths {
        if role == Role::Points {
            outlines.extend(path.iter().map(|&point| vec![point]));
        } else {
            outlines.push(path.to_vec());
        }
    }
    outlines
}

/// For a path with its holes, if it has any.
fn is_solid(part: &[(Role, &[Vertex])]) -> bool {
    part[0].0 == Role::Shell && signed_area(part[0].1) > 0.0
}

/// The outlines of all but the [solid polygons](solid_polygons).
fn thin_outlines(shape: &Shape) -> Vec<Vec<Vertex>> {
    let paths: Vec<_> = shape.paths().collect();
    outlines(paths.chunk_by(|_, next| next.0 == Role::Hole).filter(|part| !is_solid(part)).flatten().copied())
}

/// The polygons that have any area.
fn solid_polygons(shape: &Shape) -> Vec<Polygon> {
    let paths: Vec<_> = shape.paths().collect();
    let solids = paths.chunk_by(|_, next| next.0 == Role::Hole).filter(|part| is_solid(part));
    let open = |&(_, ring): &(Role, &[Vertex])| ring[..ring.len().max(2) - 1].to_vec();
    solids.map(|part| part.iter().map(open).collect()).collect()
}

/// The polygons of a shape whose rings may run either way, as they do once a map has mirrored them.
fn wound_polygons(shape: &Shape) -> Vec<Polygon> {
    let paths: Vec<_> = shape.paths().filter(|(role, _)| role.is_ring()).collect();
    let wound = |&(role, ring): &(Role, &[Vertex])| {
        let mut open = ring[..ring.len().max(2) - 1].to_vec();
        if (signed_area(ring) > 0.0) != (role == Role::Shell) {
            open.reverse();
        }
        open
    };
    paths.chunk_by(|_, next| next.0 == Role::Hole).map(|part| part.iter().map(wound).collect()).collect()
}

fn push_polygons(polygons: &[Polygon], map: impl Fn(Vertex) -> Vertex, out: &mut Shape) {
    for (index, ring) in polygons.iter().flat_map(|rings| rings.iter().enumerate()) {
        let role = if index == 0 { Role::Shell } else { Role::Hole };
        out.push(role, ring.iter().chain(ring.first()).map(|&vertex| map(vertex)));
    }
    if polygons.len() > 1 {
        out.grouping = Grouping::Multi;
    }
}

fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn length(vector: [f64; 3]) -> f64 {
    dot(vector, vector).sqrt()
}
