//! Makes curves straight: circular arcs in the plane, and edges that follow great circles.

use std::f64::consts::TAU;

use geo_types::{Coord, Geometry, LineString};

use super::geometry::Parsed;
use crate::model::shape::{Role, Shape, Vertex};
use crate::vector::globe;

/// A degree of arc for each edge, which keeps a circle's area within 0.006%.
const ARC_STEP: f64 = TAU / 360.0;
/// A great circle is halved until it strays from its chord by less than this many degrees, about a metre.
const MOST_STRAY: f64 = 1e-5;
const MOST_HALVINGS: u32 = 12;

/// A circular string, in which every three positions give an arc.
pub(super) fn straight_arcs(positions: &[Coord]) -> Result<Vec<Coord>, String> {
    if !positions.is_empty() && positions.len().is_multiple_of(2) {
        return Err("a CircularString has an even number of positions".into());
    }
    let mut line: Vec<Coord> = positions.first().copied().into_iter().collect();
    for arc in positions.windows(3).step_by(2) {
        // Neighbours run along a shared arc in opposite ways, and must get the same vertices.
        if (arc[0].x, arc[0].y) <= (arc[2].x, arc[2].y) {
            line.extend(inside_arc(arc[0], arc[1], arc[2]));
        } else {
            line.extend(inside_arc(arc[2], arc[1], arc[0]).into_iter().rev());
        }
        line.push(arc[2]);
    }
    Ok(line)
}

/// The vertices between an arc's ends.
fn inside_arc(start: Coord, middle: Coord, end: Coord) -> Vec<Coord> {
    let cross = |a: Coord, b: Coord| a.x * b.y - a.y * b.x;
    let dot = |a: Coord, b: Coord| a.x * b.x + a.y * b.y;
    let to_middle = middle - start;
    let to_end = end - start;
    let turn = cross(to_middle, to_end);
    let (to_centre, sweep) = if start == end {
        (to_middle / 2.0, TAU)
    } else if turn.abs() > 1e-9 * dot(to_middle, to_middle).max(dot(to_end, to_end)) {
        let weighted = to_end * dot(to_middle, to_middle) - to_middle * dot(to_end, to_end);
        let to_centre = Coord { x: weighted.y, y: -weighted.x } / (2.0 * turn);
        let anticlockwise =
            cross(-to_centre, to_end - to_centre).atan2(dot(-to_centre, to_end - to_centre)).rem_euclid(TAU);
        (to_centre, if turn > 0.0 { anticlockwise } else { anticlockwise - TAU })
    } else {
        return vec![middle];
    };
    let steps = (sweep.abs() / ARC_STEP).ceil().max(2.0);
    let vertex = |step: u32| {
        let (sin, cos) = (sweep * f64::from(step) / steps).sin_cos();
        let turned = Coord { x: to_centre.x * cos - to_centre.y * sin, y: to_centre.x * sin + to_centre.y * cos };
        start + (to_centre - turned)
    };
    (1..steps as u32).map(vertex).collect()
}

/// A lon/lat geometry whose edges are great circles, as one whose edges are straight.
///
/// With `is_oriented`, a polygon lies to the left of its rings. Otherwise a ring holds the smaller part of the globe.
pub(super) fn straight_great_circles(geometry: &Geometry, is_oriented: bool) -> Parsed {
    let mut source = Shape::default();
    source.set(geometry).map_err(|fault| format!("it {fault}"))?;
    let mut straight = Shape { grouping: source.grouping, ..Shape::default() };
    let paths: Vec<_> = source.paths().collect();
    for part in paths.chunk_by(|_, next| next.0 == Role::Hole) {
        let (role, vertices) = part[0];
        if role == Role::Points || vertices.iter().any(|&[lon, lat]| lon.abs() > 540.0 || lat.abs() > 90.0) {
            part.iter().for_each(|&(role, path)| straight.push(role, path.iter().copied()));
        } else if role == Role::Line {
            globe::push_part(role, vec![along_great_circles(vertices)], &mut straight);
        } else {
            let ring = |&(role, path): &(Role, &[Vertex])| {
                let ring = along_great_circles(path);
                let runs_east = ring[ring.len() - 1][0] > ring[0][0];
                let holds_north =
                    if is_oriented { runs_east == (role == Role::Shell) } else { globe::is_nearer_north(&ring) };
                globe::closed_round_pole(ring, holds_north)
            };
            globe::push_part(role, part.iter().map(ring).collect(), &mut straight);
        }
    }
    Ok(straight.to_geometry())
}

/// With vertices added, and with no jump in longitude.
fn along_great_circles(path: &[Vertex]) -> Vec<Vertex> {
    let mut out = vec![path[0]];
    for &next in &path[1..] {
        let start = out[out.len() - 1];
        let end = [globe::nearest_turn(next[0], start[0]), next[1]];
        // A pole has every longitude, and is reached along a meridian.
        if end[1].abs() == 90.0 {
            out.push([start[0], end[1]]);
        } else if start[1].abs() == 90.0 {
            out.extend([[end[0], start[1]], end]);
        } else {
            follow(start, end, MOST_HALVINGS, &mut out);
        }
    }
    out
}

fn follow(start: Vertex, end: Vertex, halvings: u32, out: &mut Vec<Vertex>) {
    let [a, b] = [start, end].map(|[lon, lat]| {
        let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
        let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    });
    let [x, y, z] = [0, 1, 2].map(|axis| a[axis] + b[axis]);
    let halfway = [start[0].midpoint(end[0]), start[1].midpoint(end[1])];
    let middle = [globe::nearest_turn(y.atan2(x).to_degrees(), halfway[0]), z.atan2(x.hypot(y)).to_degrees()];
    let stray = ((middle[0] - halfway[0]) * middle[1].to_radians().cos()).hypot(middle[1] - halfway[1]);
    // Across the equator an edge bends both ways, and its middle shows nothing.
    let is_s_shaped = start[1] * end[1] < 0.0 && (end[0] - start[0]).abs() > 1.0;
    if halvings > 0 && (stray > MOST_STRAY || is_s_shaped) {
        follow(start, middle, halvings - 1, out);
        follow(middle, end, halvings - 1, out);
    } else {
        out.push(end);
    }
}

/// Lines that follow each other, as one.
pub(super) fn joined(lines: Vec<LineString>) -> Vec<Coord> {
    let mut whole: Vec<Coord> = Vec::new();
    for line in lines {
        let repeated = usize::from(whole.last().is_some_and(|last| line.0.first() == Some(last)));
        whole.extend(&line.0[repeated..]);
    }
    whole
}
