//! Random shapes in cell space. Their vertices lie on eighths of a cell, so that ties are common and exact.

use k2store::geo_types::{Geometry, GeometryCollection, LineString, Point, Polygon};
use rand::RngExt;
use rand::rngs::StdRng;

pub type Vertex = [f64; 2];
pub type Rings = Vec<Vec<Vertex>>;

#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub polygons: Vec<Rings>,
    pub lines: Vec<Vec<Vertex>>,
    pub points: Vec<Vertex>,
}

impl Shape {
    /// Rings cross themselves and each other freely, parts may have collapsed, and shapes may hang off the raster.
    pub fn random(random: &mut StdRng, rows: i64, cols: i64) -> Self {
        let mut pen = Pen {
            centre: [cols, rows].map(|side| random.random_range(-3..side + 3) as f64),
            reach: [1, 3, 12, 70][random.random_range(0..4)],
            per_cell: [1, 2, 8][random.random_range(0..3)],
            random,
        };
        let [polygons, lines, points] = match pen.random.random_range(0..14) {
            0 => [0, 0, 0],
            1 => [0, 0, 1],
            2 => [0, 0, 4],
            3 | 4 => [0, 1, 0],
            5 => [0, 2, 0],
            6 => [1, 1, 1],
            7 => [0, 1, 1],
            8 | 9 => [2, 0, 0],
            _ => [1, 0, 0],
        };
        Self {
            polygons: (0..polygons).map(|_| pen.polygon()).collect(),
            lines: (0..lines).map(|line| pen.line(2 + 2 * line)).collect(),
            points: pen.path(points),
        }
    }

    pub fn vertices(&self) -> impl Iterator<Item = &Vertex> {
        self.polygons.iter().flatten().chain(&self.lines).flatten().chain(&self.points)
    }

    pub fn to_geometry(&self, place: impl Fn(Vertex) -> Vertex) -> Option<Geometry> {
        let line = |path: &Vec<Vertex>| path.iter().map(|&vertex| place(vertex)).collect::<LineString>();
        let polygon = |rings: &Rings| Polygon::new(line(&rings[0]), rings[1..].iter().map(line).collect());
        let mut parts: Vec<Geometry> = self.polygons.iter().map(|rings| polygon(rings).into()).collect();
        parts.extend(self.lines.iter().map(|path| Geometry::from(line(path))));
        parts.extend(self.points.iter().map(|&point| Geometry::from(Point::from(place(point)))));
        if parts.len() > 1 { Some(Geometry::GeometryCollection(GeometryCollection(parts))) } else { parts.pop() }
    }
}

/// Draws near one place.
struct Pen<'r> {
    random: &'r mut StdRng,
    centre: Vertex,
    reach: i32,
    per_cell: i32,
}

impl Pen<'_> {
    fn path(&mut self, len: usize) -> Vec<Vertex> {
        let most = self.reach * self.per_cell;
        let mut near = |at: f64| at + f64::from(self.random.random_range(-most..=most)) / f64::from(self.per_cell);
        (0..len).map(|_| self.centre.map(&mut near)).collect()
    }

    fn line(&mut self, len: usize) -> Vec<Vertex> {
        if self.random.random_bool(0.15) { self.path(1).repeat(2) } else { self.path(len) }
    }

    fn ring(&mut self) -> Vec<Vertex> {
        let len = self.random.random_range(2..7);
        match &self.path(len)[..] {
            &[[x0, y0], [x1, y1]] => vec![[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]],
            open => [open, &open[..1]].concat(),
        }
    }

    fn polygon(&mut self) -> Rings {
        let [a, b] = [self.path(1)[0], self.path(1)[0]];
        match self.random.random_range(0..20) {
            0 => vec![vec![a; 4]],
            1 => vec![vec![a, b, a]],
            2 => vec![vec![a, b, [a[0].midpoint(b[0]), a[1].midpoint(b[1])], a]],
            3..11 => vec![self.ring(), self.ring()],
            _ => vec![self.ring()],
        }
    }
}
