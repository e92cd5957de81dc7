//! Cuts lon/lat outlines that cross the antimeridian, as RFC 7946 asks their writers to.
//!
//! An outline of more than four edges that jumps by over 300 degrees came from a map with no seam there. Drawn as it
//! stands, it would go the long way round and select most of its latitudes.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::single::SingleFloatOverlay;

use super::validity::{Contact, ContactFinder};
use crate::model::grid::{Bounds, NO_BOUNDS, bounds_of, corners, union};
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex, signed_area};

type Path = Vec<Vertex>;

const TURN: f64 = 360.0;
const LEAST_JUMP: f64 = 300.0;
/// A box may be as wide as it likes.
const VERTICES_OF_A_BOX: usize = 5;
/// How far rounding may carry a coordinate past a pole or the seam, in degrees.
const ROUNDING: f64 = 1e-6;
/// The share of its area by which a clipped coast may dip across the edge that closes it.
const MOST_OVERHANG: f64 = 0.01;
/// Enough copies of a path to fill the map, wherever it starts.
const COPIES: [f64; 5] = [-2.0 * TURN, -TURN, 0.0, TURN, 2.0 * TURN];

/// Replaces each part that jumps across the seam with its pieces on either side, and then [folds](fold) the shape.
pub(crate) fn cut(shape: &mut Shape) -> Carried {
    let bounds @ [west, _, east, _] = bounds_of(&shape.vertices);
    if east - west <= LEAST_JUMP || !can_be_lon_lat(bounds) {
        return Carried::Whole;
    }
    let may_jump = west >= -TURN && east <= TURN + ROUNDING;
    let carried = if may_jump { cut_at_jumps(shape, map_west(bounds)) } else { Carried::Whole };
    carried.max(fold(shape))
}

fn can_be_lon_lat([west, south, east, north]: Bounds) -> bool {
    west.min(-east) >= -2.0 * TURN && south.min(-north) >= -91.0
}

/// The seam is at 180, or at 0 for a shape whose longitudes run from 0 to 360.
fn map_west([west, _, east, _]: Bounds) -> f64 {
    if east > TURN / 2.0 + ROUNDING && west >= -ROUNDING { 0.0 } else { -TURN / 2.0 }
}

/// Brings polygons that span more than a turn onto one map. Ground that they covered under two longitudes, such as
/// 181 and -179, then lies in parts that overlap, which the builder unites.
pub(crate) fn fold(shape: &mut Shape) -> Carried {
    let rings = shape.paths().filter(|path| path.0.is_ring());
    let bounds = rings.map(|path| bounds_of(path.1)).fold(NO_BOUNDS, union);
    if bounds[2] - bounds[0] <= TURN + ROUNDING || !can_be_lon_lat(bounds) {
        return Carried::Whole;
    }
    let map_west = map_west(bounds);
    let mut out = Shape { grouping: shape.grouping, ..Shape::default() };
    let paths: Vec<_> = shape.paths().collect();
    for part in paths.chunk_by(|_, next| next.0 == Role::Hole) {
        let [west, _, east, _] = bounds_of(part[0].1);
        let before = out.paths.len();
        if part[0].0.is_ring() && (west < map_west || east > map_west + TURN) {
            for shift in COPIES.into_iter().filter(|shift| west + shift < map_west + TURN && east + shift > map_west) {
                push_on_map(part.iter().map(|path| shifted(path.1, shift).collect()).collect(), map_west, &mut out);
            }
        }
        if out.paths.len() == before {
            part.iter().for_each(|&(role, path)| out.push(role, path.iter().copied()));
        }
    }
    replace_with_pieces(shape, out);
    Carried::InPieces
}

fn replace_with_pieces(shape: &mut Shape, pieces: Shape) {
    *shape = pieces;
    if shape.paths.iter().filter(|path| path.0 != Role::Hole).count() > 1 {
        shape.grouping = shape.grouping.max(Grouping::Multi);
    }
}

/// Cutting and uniting merge the edges along a parallel. This splits those that would then be taken for a jump.
pub(super) fn split_long_edges(shape: &mut Shape) {
    let bounds = bounds_of(&shape.vertices);
    if bounds[2] - bounds[0] <= LEAST_JUMP || !can_be_lon_lat(bounds) {
        return;
    }
    let mut out = Shape { grouping: shape.grouping, ..Shape::default() };
    for (role, path) in shape.paths() {
        let mut split = vec![path[0]];
        for &[from, to] in path.array_windows() {
            if role != Role::Points && (to[0] - from[0]).abs() > LEAST_JUMP {
                split.push([from[0].midpoint(to[0]), from[1].midpoint(to[1])]);
            }
            split.push(to);
        }
        out.push(role, split);
    }
    *shape = out;
}

fn cut_at_jumps(shape: &mut Shape, map_west: f64) -> Carried {
    let mut out = Shape { grouping: shape.grouping, ..Shape::default() };
    let mut carried = Carried::Whole;
    let paths: Vec<_> = shape.paths().collect();
    for part in paths.chunk_by(|_, next| next.0 == Role::Hole) {
        let unwrapped: Vec<Path> = part.iter().map(|&(role, path)| unwrapped(role, path)).collect();
        if part.iter().zip(&unwrapped).all(|(path, unwrapped)| path.1 == unwrapped) {
            for &(role, path) in part {
                out.push(role, path.iter().copied());
            }
            continue;
        }
        carried = Carried::InPieces;
        match part[0].0 {
            Role::Line => push_line(&unwrapped[0], map_west, &mut out),
            _ => push_polygon(&unwrapped, map_west, &mut out),
        }
    }
    if carried == Carried::InPieces {
        replace_with_pieces(shape, out);
    }
    carried
}

/// The path with its longitudes running on past the seam.
fn unwrapped(role: Role, path: &[Vertex]) -> Path {
    if role == Role::Points || path.len() <= VERTICES_OF_A_BOX {
        return path.to_vec();
    }
    let (followed, jumps) = follow(path);
    match jumps[..] {
        [jump] if role.is_ring() && (is_valid(path) || is_clipped_coast(path, jump)) => path.to_vec(),
        _ => followed,
    }
}

fn is_valid(ring: &[Vertex]) -> bool {
    let mut shape = Shape::default();
    shape.push(Role::Shell, ring.iter().copied());
    ContactFinder::default().find(&shape) <= Contact::Doubtful
}

/// Whether a ring is like Antarctica in maps that leave out the pole: an edge from the seam closes it, it holds most of
/// its polar cap as it is drawn, and only slivers of its coast dip across that edge.
fn is_clipped_coast(ring: &[Vertex], [from, to]: [Vertex; 2]) -> bool {
    let starts_on_seam = [from, to].iter().any(|end| (end[0].abs() - TURN / 2.0).abs() <= ROUNDING);
    let latitude = from[1].midpoint(to[1]);
    let depth = |vertex: &Vertex| ((vertex[1] - latitude) * latitude.signum()).max(0.0);
    let coast = ring.array_windows().filter(|&&edge| edge != [from, to]);
    let overhang: f64 = coast.map(|[a, b]| (b[0] - a[0]) * depth(a).midpoint(depth(b))).sum();
    let area = signed_area(ring).abs();
    starts_on_seam && overhang.abs() < MOST_OVERHANG * area && area > TURN * (90.0 - latitude.abs())
}

/// The path as it runs on past the seam, and the edges that jump.
fn follow(path: &[Vertex]) -> (Path, Vec<[Vertex; 2]>) {
    let is_closed = path.first() == path.last();
    let edges = path.len() - 1;
    let runs_along_seam = |edge: usize| (path[edge][0] - path[edge + 1][0]).abs() <= ROUNDING;
    let mut out = vec![path[0]];
    let mut jumps = Vec::new();
    let mut shift = 0.0;
    for (edge, [from, to]) in path.array_windows().enumerate() {
        let jump = (to[0] - from[0]).abs();
        let is_at_pole = from[1].abs().min(to[1].abs()) >= 90.0 - ROUNDING;
        let is_side_of_band = || {
            let has_neighbours = is_closed || (edge > 0 && edge + 1 < edges);
            !has_neighbours || runs_along_seam((edge + edges - 1) % edges) || runs_along_seam((edge + 1) % edges)
        };
        // An edge from 180 to -180 is no step at all on the way across, but it also closes a band round the Earth.
        let crosses =
            if jump < TURN - ROUNDING { jump > LEAST_JUMP } else { jump <= TURN + ROUNDING && !is_side_of_band() };
        if crosses && !is_at_pole {
            shift += TURN.copysign(from[0] - to[0]);
            jumps.push([*from, *to]);
        }
        out.push([to[0] + shift, to[1]]);
    }
    (out, jumps)
}

fn goes_round_a_pole(ring: &[Vertex]) -> bool {
    (ring[ring.len() - 1][0] - ring[0][0]).abs() > TURN / 2.0
}

fn shifted(path: &[Vertex], shift: f64) -> impl Iterator<Item = Vertex> {
    path.iter().map(move |&[lon, lat]| [lon + shift, lat])
}

pub(super) fn push_line(line: &[Vertex], map_west: f64, out: &mut Shape) {
    // How far a longitude lies from its own copy on the map.
    let offset_of = |lon: f64| TURN * ((lon - map_west) / TURN).floor();
    let mut offset = offset_of(line[0][0]);
    let mut piece = vec![line[0]];
    let mut push_piece = |piece: &[Vertex], offset: f64| {
        if piece.iter().any(|vertex| *vertex != piece[0]) {
            out.push(Role::Line, shifted(piece, -offset));
        }
    };
    for &[from, to] in line.array_windows() {
        while offset != offset_of(to[0]) {
            let next_offset = offset + TURN.copysign(to[0] - from[0]);
            let seam = map_west + offset.max(next_offset);
            let crossing = [seam, from[1] + (to[1] - from[1]) * (seam - from[0]) / (to[0] - from[0])];
            piece.push(crossing);
            push_piece(&piece, offset);
            piece = vec![crossing];
            offset = next_offset;
        }
        piece.push(to);
    }
    push_piece(&piece, offset);
}

pub(super) fn push_polygon(rings: &[Path], map_west: f64, out: &mut Shape) {
    let mut copies: Vec<Path> = Vec::new();
    for ring in rings {
        if goes_round_a_pole(ring) {
            copies.push(polar_cap(ring));
        } else {
            copies.extend(COPIES.iter().map(|&shift| shifted(ring, shift).collect()));
        }
    }
    let before = out.paths.len();
    push_on_map(copies, map_west, out);
    if out.paths.len() == before {
        // It has no area, and stands for its outline.
        out.push(Role::Shell, rings[0].iter().chain(rings[0].iter().rev().skip(1)).copied());
    }
}

/// Adds what the rings fill of the map.
fn push_on_map(rings: Vec<Path>, map_west: f64, out: &mut Shape) {
    let map = corners([map_west, -91.0, map_west + TURN, 91.0]).to_vec();
    let polygons = rings.overlay_as::<i64>(&map, OverlayRule::Intersect, FillRule::EvenOdd);
    for (index, ring) in polygons.iter().flat_map(|rings| rings.iter().enumerate()) {
        out.push(if index == 0 { Role::Shell } else { Role::Hole }, ring.iter().chain(ring.first()).copied());
    }
}

/// A ring that goes round the Earth holds all between itself and the nearer pole.
fn polar_cap(ring: &[Vertex]) -> Path {
    let eastward = (ring[ring.len() - 1][0] - ring[0][0]).signum();
    let [_, south, _, north] = bounds_of(ring);
    let pole = 90f64.copysign(south + north);
    let mut cap: Path = COPIES.iter().flat_map(|copy| shifted(&ring[1..], copy * eastward)).collect();
    cap.extend([[cap[cap.len() - 1][0], pole], [cap[0][0], pole]]);
    cap
}
