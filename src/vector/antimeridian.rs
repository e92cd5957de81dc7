//! Cuts lon/lat outlines that cross the antimeridian, as RFC 7946 asks their writers to.
//!
//! An outline of more than four edges that jumps by over 300 degrees came from a map with no seam there. Drawn as it
//! stands, it would go the long way round and select most of its latitudes.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::float::single::SingleFloatOverlay;

use crate::model::grid::{bounds_of, corners};
use crate::model::shape::{Carried, Grouping, Role, Shape, Vertex};

type Path = Vec<Vertex>;

const TURN: f64 = 360.0;
const LEAST_JUMP: f64 = 300.0;
/// A box may be as wide as it likes.
const VERTICES_OF_A_BOX: usize = 5;
/// How far rounding may carry a coordinate past a pole or the seam, in degrees.
const ROUNDING: f64 = 1e-6;
/// Enough copies of a path to fill the map, wherever it starts.
const COPIES: [f64; 5] = [-2.0 * TURN, -TURN, 0.0, TURN, 2.0 * TURN];

/// Replaces each part that crosses the seam with its pieces on either side. The seam is at 180, or at 0 for a shape
/// whose longitudes run from 0 to 360.
pub(crate) fn cut(shape: &mut Shape) -> Carried {
    let [west, south, east, north] = bounds_of(&shape.vertices);
    let is_lon_lat = west >= -TURN && east <= TURN + ROUNDING && south >= -91.0 && north <= 91.0;
    if east - west <= LEAST_JUMP || !is_lon_lat {
        return Carried::Whole;
    }
    let map_west = if east > TURN / 2.0 + ROUNDING && west >= -ROUNDING { 0.0 } else { -TURN / 2.0 };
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
        if out.paths.iter().filter(|path| path.0 != Role::Hole).count() > 1 {
            out.grouping = out.grouping.max(Grouping::Multi);
        }
        *shape = out;
    }
    carried
}

/// The path with its longitudes running on past the seam.
fn unwrapped(role: Role, path: &[Vertex]) -> Path {
    if role == Role::Points || path.len() <= VERTICES_OF_A_BOX {
        return path.to_vec();
    }
    // An edge from 180 to -180 is no step at all on the way across, but it also closes a band round the Earth.
    let across_whole_turns = follow(path, true);
    if role.is_ring() && goes_round_a_pole(&across_whole_turns) { follow(path, false) } else { across_whole_turns }
}

fn follow(path: &[Vertex], whole_turns_cross: bool) -> Path {
    let is_closed = path.first() == path.last();
    let edges = path.len() - 1;
    let runs_along_seam = |edge: usize| (path[edge][0] - path[edge + 1][0]).abs() <= ROUNDING;
    let mut out = vec![path[0]];
    let mut shift = 0.0;
    for (edge, [from, to]) in path.array_windows().enumerate() {
        let jump = (to[0] - from[0]).abs();
        let is_at_pole = from[1].abs().min(to[1].abs()) >= 90.0 - ROUNDING;
        let is_side_of_band = || {
            let has_neighbours = is_closed || (edge > 0 && edge + 1 < edges);
            !has_neighbours || runs_along_seam((edge + edges - 1) % edges) || runs_along_seam((edge + 1) % edges)
        };
        let crosses = if jump < TURN - ROUNDING {
            jump > LEAST_JUMP
        } else {
            whole_turns_cross && jump <= TURN + ROUNDING && !is_side_of_band()
        };
        if crosses && !is_at_pole {
            shift += TURN.copysign(from[0] - to[0]);
        }
        out.push([to[0] + shift, to[1]]);
    }
    out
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
    let map = corners([map_west, -91.0, map_west + TURN, 91.0]).to_vec();
    let polygons = copies.overlay_as::<i64>(&map, OverlayRule::Intersect, FillRule::EvenOdd);
    if polygons.is_empty() {
        // It has no area, and stands for its outline.
        out.push(Role::Shell, rings[0].iter().chain(rings[0].iter().rev().skip(1)).copied());
    }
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
