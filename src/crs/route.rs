//! The way from one CRS to another, for whole shapes.
//!
//! Moving only the vertices turns a shape inside out where it crosses the target's seam or holds a pole. So a large
//! shape is drawn on the globe, cut to what the target maps in one piece, and drawn again from there.

use i_overlay::core::fill_rule::FillRule::EvenOdd;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::clip::FloatClip;
use i_overlay::float::simplify::SimplifyShape;
use i_overlay::float::single::SingleFloatOverlay;
use i_overlay::string::clip::ClipRule;

use super::projector::{Projector, SLACK, wrapped};
use super::reach::Reach;
use super::shift::Shift;
use crate::model::grid::bounds_of;
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex};

type Path = Vec<Vertex>;

const TURN: f64 = 360.0;
/// Enough copies of a path to fill -180..180, wherever it starts.
const COPIES: [f64; 5] = [-2.0 * TURN, -TURN, 0.0, TURN, 2.0 * TURN];
/// In degrees: an edge shorter than this stays straight, and one longer than that is always split.
const SHORT: f64 = 1.0;
const LONG: f64 = 10.0;
/// Any other is split if its middle strays by more than this share of its length.
const MOST_BEND: f64 = 0.002;
const MOST_HALVINGS: u32 = 16;

pub(super) struct Route {
    from: Projector,
    shifts: Option<[Shift; 2]>,
    to: Projector,
    reach: Reach,
}

/// Half of a route. On the globe, longitudes count from the target's central meridian.
#[derive(Clone, Copy, PartialEq)]
enum Leg {
    OntoGlobe,
    OffGlobe,
}

impl Route {
    pub fn new(from: Projector, shifts: Option<[Shift; 2]>, to: Projector) -> Self {
        Self { from, shifts, to, reach: Reach::new() }
    }

    /// The source's and the target's, unless they share a datum.
    pub fn shifts(&self) -> &[Shift] {
        self.shifts.as_ref().map_or(&[], |pair| pair)
    }

    pub fn target(&self) -> &Projector {
        &self.to
    }

    fn place(&self, point: Vertex) -> Option<Vertex> {
        let place = self.from.unproject(point)?;
        Some(self.shifts.as_ref().map_or(place, |[source, target]| target.off_wgs84(source.onto_wgs84(place))))
    }

    pub fn point(&self, point: Vertex) -> Option<Vertex> {
        self.to.project(self.place(point)?)
    }

    pub fn carry(&self, shape: &mut Shape) -> Carried {
        let has_edges = shape.paths.iter().any(|path| path.0 != Role::Points);
        let is_small = |plane: &Projector, points: &[Vertex]| !has_edges || plane.degrees_across(points) <= SHORT;
        if is_small(&self.from, &shape.vertices)
            && let Some(moved) = shape.vertices.iter().map(|&vertex| self.point(vertex)).collect::<Option<Path>>()
            && is_small(&self.to, &moved)
        {
            shape.vertices = moved;
            return Carried::Whole;
        }
        let source = std::mem::take(shape);
        let mut carried = Carried::Whole;
        shape.grouping = source.grouping;
        let paths: Vec<_> = source.paths().collect();
        for part in paths.chunk_by(|_, next| next.0 == Role::Hole) {
            let outcome = match part[0] {
                (Role::Points, points) => {
                    let before = shape.vertices.len();
                    shape.push(Role::Points, points.iter().filter_map(|&point| self.point(point)));
                    (shape.vertices.len() - before == points.len()).then_some(Carried::Whole)
                }
                _ => self.carry_part(part, shape),
            };
            carried = carried.max(outcome.unwrap_or(Carried::InPart));
        }
        if shape.paths.iter().filter(|path| path.0 != Role::Hole).count() > 1 {
            shape.grouping = shape.grouping.max(Grouping::Multi);
        }
        carried
    }

    /// A line, or a shell with its holes. `None` if a vertex has no place on the globe.
    fn carry_part(&self, part: &[(Role, &[Vertex])], out: &mut Shape) -> Option<Carried> {
        let paths: Vec<Path> = part.iter().map(|&(role, path)| self.on_globe(role, path)).collect::<Option<_>>()?;
        let is_polygon = part[0].0.is_ring();
        let is_mapped = |points: &[Vertex]| self.reach.holds(&self.to, bounds_of(points));
        let (parts, mut carried) = if paths.iter().all(|path| is_mapped(path)) {
            (vec![paths], Carried::Whole)
        } else {
            let loses_some = paths.iter().flatten().any(|&[lon, lat]| !is_mapped(&[[wrapped(lon), lat]]));
            (self.cut(&paths, is_polygon), if loses_some { Carried::InPart } else { Carried::InPieces })
        };
        for (index, path) in parts.iter().flat_map(|paths| paths.iter().enumerate()) {
            let role = if index == 0 { part[0].0 } else { Role::Hole };
            match self.follow(Leg::OffGlobe, path) {
                Some(path) => out.push(role, path),
                None => carried = Carried::InPart,
            }
        }
        Some(carried)
    }

    /// With no jump in longitude, and as near to -180..180 as it goes.
    fn on_globe(&self, role: Role, path: &[Vertex]) -> Option<Path> {
        let mut places = self.follow(Leg::OntoGlobe, &self.across_antimeridian(path))?;
        let [west, _, east, _] = bounds_of(&places);
        let shift = -TURN * (west.midpoint(east) / TURN).round();
        places = shifted(&places, shift).collect();
        let winding = places[places.len() - 1][0] - places[0][0];
        if role.is_ring() && winding.abs() > TURN / 2.0 {
            // It goes round a pole: on the globe it runs on for ever, and holds all that lies on that side.
            let mut ring: Path =
                COPIES.iter().flat_map(|copy| shifted(&places[1..], copy * winding.signum())).collect();
            let pole = self.pole_nearest(path[0]);
            ring.extend([[ring[ring.len() - 1][0], pole], [ring[0][0], pole], ring[0]]);
            return Some(ring);
        }
        Some(places)
    }

    /// A detailed outline that jumps from one end of the longitudes to the other came from a map with no seam there.
    fn across_antimeridian(&self, path: &[Vertex]) -> Path {
        const CORNERS_OF_A_BOX: usize = 5;
        let mut path = path.to_vec();
        if self.from.is_lon_lat() && path.len() > CORNERS_OF_A_BOX {
            let mut shift = 0.0;
            let mut previous = path[0];
            for vertex in &mut path {
                let jump = self.from.degrees_across(&[[previous[0], 0.0], [vertex[0], 0.0]]);
                if (300.0..TURN - SLACK).contains(&jump) {
                    shift += (previous[0] - vertex[0]) * TURN / jump;
                }
                previous = *vertex;
                vertex[0] += shift;
            }
        }
        path
    }

    fn pole_nearest(&self, point: Vertex) -> f64 {
        let meridian = self.from.unproject(point).map_or(0.0, |place| place[0]);
        let distance = |lat| self.from.project([meridian, lat]).map_or(f64::INFINITY, |pole| length([pole, point]));
        if distance(90.0) < distance(-90.0) { 90.0 } else { -90.0 }
    }

    /// The lines, or the polygons, that are left within the target's reach.
    fn cut(&self, paths: &[Path], is_polygon: bool) -> Vec<Vec<Path>> {
        let [_, south, _, north] = bounds_of(&paths.concat());
        let mapped = self.reach.rings(&self.to, south, north).simplify_shape_as::<i64>(EvenOdd);
        let mut copies: Vec<Path> = Vec::new();
        for path in paths {
            let [west, _, east, _] = bounds_of(path);
            // A ring round a pole has its copies in it already.
            let shifts = if east - west > 3.0 * TURN { &[0.0][..] } else { &COPIES };
            let shifts = shifts.iter().filter(|&shift| west + shift <= TURN / 2.0 && east + shift >= -TURN / 2.0);
            copies.extend(shifts.map(|&shift| shifted(path, shift).collect()));
        }
        if mapped.is_empty() {
            return Vec::new();
        }
        if !is_polygon {
            let lines = copies.clip_by_as::<i64>(&mapped, EvenOdd, ClipRule { invert: false, boundary_included: true });
            return lines.into_iter().map(|line| vec![line]).collect();
        }
        let mut polygons = copies.overlay_as::<i64>(&mapped, OverlayRule::Intersect, EvenOdd);
        // What rounding carries over a cut is no part of the shape.
        polygons.retain(|rings| matches!(bounds_of(&rings[0]), [x0, y0, x1, y1] if (x1 - x0).min(y1 - y0) > SLACK));
        polygons.iter_mut().flatten().for_each(|ring| ring.push(ring[0]));
        polygons
    }

    /// The path at the leg's end, with vertices added where an edge bends.
    fn follow(&self, leg: Leg, path: &[Vertex]) -> Option<Path> {
        let mut out = vec![self.step(leg, path[0], None)?];
        path.array_windows().try_for_each(|&edge| self.follow_edge(leg, edge, MOST_HALVINGS, &mut out))?;
        Some(out)
    }

    /// Appends all but the edge's start, which is the last of `out`.
    fn follow_edge(&self, leg: Leg, edge @ [a, b]: [Vertex; 2], halvings: u32, out: &mut Path) -> Option<()> {
        let start = out[out.len() - 1];
        let chord = [start, self.step(leg, b, Some(start))?];
        let (before, after) = match leg {
            Leg::OntoGlobe => (self.from.degrees_across(&edge), length(chord)),
            Leg::OffGlobe => (length(edge), self.to.degrees_across(&chord)),
        };
        let middle = [a[0].midpoint(b[0]), a[1].midpoint(b[1])];
        if halvings > 0
            && before.max(after) > SHORT
            && let Some(moved) = self.step(leg, middle, Some(start))
            && (before > LONG || distance_from(chord, moved) > MOST_BEND * length(chord))
        {
            return [[a, middle], [middle, b]]
                .into_iter()
                .try_for_each(|half| self.follow_edge(leg, half, halvings - 1, out));
        }
        out.push(chord[1]);
        Some(())
    }

    /// On the globe, the longitude is the one nearest to that of `previous`.
    fn step(&self, leg: Leg, vertex: Vertex, previous: Option<Vertex>) -> Option<Vertex> {
        if leg == Leg::OffGlobe {
            return self.to.project([vertex[0] + self.to.central_meridian, vertex[1]]);
        }
        let [lon, lat] = self.place(vertex)?;
        let lon = lon - self.to.central_meridian;
        Some([lon + previous.map_or(0.0, |previous| TURN * ((previous[0] - lon) / TURN).round()), lat])
    }
}

fn shifted(path: &[Vertex], shift: f64) -> impl Iterator<Item = Vertex> {
    path.iter().map(move |&[lon, lat]| [lon + shift, lat])
}

fn length([a, b]: [Vertex; 2]) -> f64 {
    (b[0] - a[0]).hypot(b[1] - a[1])
}

fn distance_from([a, b]: [Vertex; 2], point: Vertex) -> f64 {
    let along = [b[0] - a[0], b[1] - a[1]];
    let offset = [point[0] - a[0], point[1] - a[1]];
    let share = (offset[0] * along[0] + offset[1] * along[1]) / (along[0] * along[0] + along[1] * along[1]);
    let share = if share > 0.0 { share.min(1.0) } else { 0.0 };
    length([[share * along[0], share * along[1]], offset])
}
