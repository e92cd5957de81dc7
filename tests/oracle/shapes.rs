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
    /// Rings cross themselves and each other freely, and shapes may hang off the raster.
    pub fn random(random: &mut StdRng, rows: i64, cols: i64) -> Self {
        let centre = [cols, rows].map(|side| random.random_range(-3..side + 3) as f64);
        let (reach, per_cell) = ([1, 3, 12, 70][random.random_range(0..4)], [1, 2, 8][random.random_range(0..3)]);
        let mut shape = Self::default();
        let [polygons, lines, points] = match random.random_range(0..12) {
            0 => [0, 0, 0],
            1 => [0, 0, 1],
            2 => [0, 0, 4],
            3 | 4 => [0, 1, 0],
            5 => [0, 2, 0],
            6 => [1, 1, 1],
            7 => [2, 0, 0],
            _ => [1, 0, 0],
        };
        let path = |random: &mut StdRng, len: usize| -> Vec<Vertex> {
            let mut near = |at: f64| {
                at + f64::from(random.random_range(-reach * per_cell..=reach * per_cell)) / f64::from(per_cell)
            };
            let mut path: Vec<Vertex> = Vec::new();
            while path.len() < len {
                let vertex = centre.map(&mut near);
                path.extend(Some(vertex).filter(|_| path.last() != Some(&vertex)));
            }
            path
        };
        while shape.polygons.len() < polygons {
            let ring = |random: &mut StdRng| {
                let len = random.random_range(2..7);
                match &path(random, len)[..] {
                    &[[x0, y0], [x1, y1]] => vec![[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]],
                    open => [open, &open[..1]].concat(),
                }
            };
            let rings: Rings = (0..random.random_range(1..3)).map(|_| ring(random)).collect();
            shape
                .polygons
                .extend(Some(rings).filter(|rings| !crate::cells::areas(std::slice::from_ref(rings)).is_empty()));
        }
        for len in (0..lines).map(|line| 2 + 2 * line) {
            shape.lines.push(path(random, len));
        }
        shape.points = path(random, points);
        shape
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
