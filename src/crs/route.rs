//! The way from one CRS to another, for whole shapes.
//!
//! Moving only the vertices turns a shape inside out where it crosses the target's seam or holds a pole. So a large
//! shape is drawn on the globe, cut to what the target maps in one piece, and drawn again from there.

use i_overlay::core::fill_rule::FillRule::EvenOdd;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::simplify::SimplifyShape;
use i_overlay::float::single::SingleFloatOverlay;

use super::projector::{Projector, SLACK, wrapped};
use super::reach::Reach;
use super::shift::Shift;
use crate::model::grid::bounds_of;
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex};
use crate::vector::antimeridian;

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
/// A line has no inside to even out where its edges stray, so it is followed more closely: an edge longer than this
/// many degrees is halved until it strays by less than a share of its length, or by less than about 5 cm.
const SHORT_IN_A_LINE: f64 = 0.01;
const MOST_BEND_IN_A_LINE: f64 = 5e-6;
const LEAST_STRAY: f64 = 5e-7;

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
        let mut carried = if self.from.is_in_degrees() { antimeridian::cut(shape) } else { Carried::Whole };
        self.split_bending_lines(shape);
        let has_edges = shape.paths.iter().any(|path| path.0 != Role::Points);
        let is_small = |plane: &Projector, points: &[Vertex]| !has_edges || plane.degrees_across(points) <= SHORT;
        if is_small(&self.from, &shape.vertices)
            && let Some(moved) = shape.vertices.iter().map(|&vertex| self.point(vertex)).collect::<Option<Path>>()
            && is_small(&self.to, &moved)
        {
            shape.vertices = moved;
            return carried;
        }
        let source = std::mem::take(shape);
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

    /// Adds vertices to the lines, still in the source's CRS, where their edges would bend in the target's.
    fn split_bending_lines(&self, shape: &mut Shape) {
        let has_long_edge =
            |line: &[Vertex]| line.windows(2).any(|edge| self.from.degrees_across(edge) > SHORT_IN_A_LINE);
        if !shape.paths().any(|(role, path)| role == Role::Line && has_long_edge(path)) {
            return;
        }
        let source = std::mem::replace(shape, Shape { grouping: shape.grouping, ..Shape::default() });
        for (role, path) in source.paths() {
            let mut split = vec![path[0]];
            for &edge in path.array_windows() {
                if role == Role::Line {
                    let tolerance = LEAST_STRAY.max(MOST_BEND_IN_A_LINE * self.from.degrees_across(&edge));
                    self.split_edge(edge, tolerance, MOST_HALVINGS, &mut split);
                }
                split.push(edge[1]);
            }
            shape.push(role, split);
        }
    }

    /// Appends the vertices that an edge needs between its ends to stray by at most `tolerance` degrees.
    fn split_edge(&self, edge @ [a, b]: [Vertex; 2], tolerance: f64, halvings: u32, out: &mut Path) {
        let stray = || {
            // Not at the middle, where an edge that bends both ways crosses its chord.
            let distance = distance_from([self.point(a)?, self.point(b)?], self.point(point_on(edge, 1.0 / 3.0))?);
            Some(self.to.degrees_across(&[[0.0; 2], [distance, 0.0]]))
        };
        if halvings > 0 && self.from.degrees_across(&edge) > SHORT_IN_A_LINE && stray() > Some(tolerance) {
            let middle = point_on(edge, 0.5);
            self.split_edge([a, middle], tolerance, halvings - 1, out);
            out.push(middle);
            self.split_edge([middle, b], tolerance, halvings - 1, out);
        }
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
            let pieces = if is_polygon { self.cut_polygon(&paths) } else { self.cut_line(&paths[0]) };
            (pieces, if loses_some { Carried::InPart } else { Carried::InPieces })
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
        let mut places = self.follow(Leg::OntoGlobe, path)?;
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

    fn pole_nearest(&self, point: Vertex) -> f64 {
        let meridian = self.from.unproject(point).map_or(0.0, |place| place[0]);
        let distance = |lat| self.from.project([meridian, lat]).map_or(f64::INFINITY, |pole| length([pole, point]));
        if distance(90.0) < distance(-90.0) { 90.0 } else { -90.0 }
    }

    /// The pieces of a line within the target's reach, in the line's own order and direction.
    fn cut_line(&self, line: &[Vertex]) -> Vec<Vec<Path>> {
        let mut pieces: Vec<Path> = Vec::new();
        // What brings the piece in hand onto the map, if there is such a piece.
        let mut last_shift = None;
        for &edge in line.array_windows() {
            for &[start, end] in crossings_of_degrees(edge).array_windows() {
                let [lon, lat] = point_on(edge, start.midpoint(end));
                let is_mapped = self.reach.holds(&self.to, [wrapped(lon), lat, wrapped(lon), lat]);
                let shift = is_mapped.then(|| TURN * ((wrapped(lon) - lon) / TURN).round());
                let goes_on = std::mem::replace(&mut last_shift, shift) == shift;
                let Some(shift) = shift else { continue };
                let [from, to] = [start, end].map(|share| point_on(edge, share)).map(|[lon, lat]| [lon + shift, lat]);
                match pieces.last_mut().filter(|_| goes_on) {
                    Some(piece) => {
                        // Only the line's own vertices are kept within a piece.
                        piece.truncate(piece.len() - usize::from(start > 0.0));
                        piece.push(to);
                    }
                    None => pieces.push(vec![from, to]),
                }
            }
        }
        pieces.into_iter().map(|piece| vec![piece]).collect()
    }

    /// The polygons that are left within the target's reach.
    fn cut_polygon(&self, paths: &[Path]) -> Vec<Vec<Path>> {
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

fn point_on([a, b]: [Vertex; 2], share: f64) -> Vertex {
    if share == 1.0 { b } else { [a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share] }
}

/// Where an edge starts, crosses each whole degree of longitude or latitude, and ends, as shares of its length.
fn crossings_of_degrees([a, b]: [Vertex; 2]) -> Vec<f64> {
    let mut shares = vec![0.0, 1.0];
    for (from, to) in a.into_iter().zip(b) {
        let degrees = from.min(to).floor() as i32 + 1..from.max(to).ceil() as i32;
        shares.extend(degrees.map(|degree| (f64::from(degree) - from) / (to - from)));
    }
    shares.sort_by(f64::total_cmp);
    shares.dedup();
    shares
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
