//! The edges of polygons that are borders on the ground.
//!
//! A map also draws edges where it cuts a polygon at its seam, and along a pole. A polygon must not shrink away from those.

use std::collections::HashMap;

use super::Chart;
use super::plane::Polygon;
use crate::model::shape::Vertex;

/// Longitudes are told apart to this many degrees, about 10 cm.
const ROUNDING: f64 = 1e-6;

struct Edge {
    ends: [Vertex; 2],
    course: Course,
}

enum Course {
    /// The meridian is counted in [`ROUNDING`]s, from 0 to a turn.
    AlongMeridian {
        meridian: i64,
        latitudes: [f64; 2],
    },
    AlongPole,
    Other,
}

pub(super) struct Borders {
    edges: Vec<Edge>,
    /// The least and the greatest latitude of each edge along a meridian, by that and by whether the edge runs north.
    by_meridian: HashMap<(i64, bool), Vec<[f64; 2]>>,
}

impl Borders {
    pub fn new(polygons: &[Polygon], chart: &dyn Chart) -> Self {
        let meridian_of = |lon: f64| ((lon / ROUNDING).round() as i64).rem_euclid((360.0 / ROUNDING).round() as i64);
        let mut borders = Self { edges: Vec::new(), by_meridian: HashMap::new() };
        for ring in polygons.iter().flatten() {
            let placed: Vec<_> = ring.iter().chain(ring.first()).map(|&point| (point, chart.lon_lat(point))).collect();
            for &[(from, start), (to, end)] in placed.array_windows() {
                let course = match start.zip(end) {
                    Some(([_, a], [_, b])) if (a + b).abs() >= 180.0 - ROUNDING => Course::AlongPole,
                    Some(([lon, a], [other, b])) if meridian_of(lon) == meridian_of(other) && a != b => {
                        borders.by_meridian.entry((meridian_of(lon), a < b)).or_default().push([a.min(b), a.max(b)]);
                        Course::AlongMeridian { meridian: meridian_of(lon), latitudes: [a, b] }
                    }
                    _ => Course::Other,
                };
                borders.edges.push(Edge { ends: [from, to], course });
            }
        }
        borders
    }

    /// In the polygons' own coordinates.
    pub fn paths(&self) -> Vec<Vec<Vertex>> {
        let mut paths: Vec<Vec<Vertex>> = Vec::new();
        for Edge { ends: [from, to], course } in &self.edges {
            let at = |share: f64| {
                if share == 1.0 { *to } else { [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis])) }
            };
            for [start, end] in self.bordering_parts(course).into_iter().map(|part| part.map(at)) {
                match paths.last_mut().filter(|path| path.last() == Some(&start)) {
                    Some(path) => path.push(end),
                    None => paths.push(vec![start, end]),
                }
            }
        }
        paths
    }

    /// The parts of an edge, as shares of its length. The two sides of a cut run along one meridian in opposite directions.
    fn bordering_parts(&self, course: &Course) -> Vec<[f64; 2]> {
        let (meridian, [from, to]) = match *course {
            Course::AlongMeridian { meridian, latitudes } => (meridian, latitudes),
            Course::AlongPole => return Vec::new(),
            Course::Other => return vec![[0.0, 1.0]],
        };
        let shares = |latitudes: &[f64; 2]| {
            let [a, b] = latitudes.map(|latitude| ((latitude - from) / (to - from)).clamp(0.0, 1.0));
            Some([a.min(b), a.max(b)]).filter(|_| a != b)
        };
        let opposite = self.by_meridian.get(&(meridian, from > to)).into_iter().flatten();
        let mut cuts: Vec<[f64; 2]> = opposite.filter_map(shares).collect();
        cuts.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let mut parts = Vec::new();
        let mut start = 0.0;
        for [low, high] in cuts.into_iter().chain([[1.0; 2]]) {
            parts.extend((start < low).then_some([start, low]));
            start = high.max(start);
        }
        parts
    }
}
