//! Geometry as the file formats have it, and what their headers say of it.

use geo_types::{Coord, Geometry, LineString, Polygon};

use super::super::geometry::Kind;

/// The type that a geometry is written as.
pub(super) fn kind_of(geometry: &Geometry) -> Kind {
    match geometry {
        Geometry::Point(_) => Kind::Point,
        Geometry::Line(_) | Geometry::LineString(_) => Kind::LineString,
        Geometry::Polygon(_) | Geometry::Rect(_) | Geometry::Triangle(_) => Kind::Polygon,
        Geometry::MultiPoint(_) => Kind::MultiPoint,
        Geometry::MultiLineString(_) => Kind::MultiLineString,
        Geometry::MultiPolygon(_) => Kind::MultiPolygon,
        Geometry::GeometryCollection(_) => Kind::Collection,
    }
}

/// A geometry's content, by how deeply it is nested.
pub(super) enum Nesting<'a> {
    Position(Coord),
    Run(&'a [Coord]),
    Runs(Vec<&'a [Coord]>),
    Polygons(&'a [Polygon]),
    Members(&'a [Geometry]),
}

pub(super) fn with_shape<T>(geometry: &Geometry, visit: impl FnOnce(Nesting) -> T) -> T {
    match geometry {
        Geometry::Point(point) => visit(Nesting::Position(point.0)),
        Geometry::Line(line) => visit(Nesting::Run(&[line.start, line.end])),
        Geometry::LineString(line) => visit(Nesting::Run(&line.0)),
        Geometry::MultiPoint(points) => visit(Nesting::Run(&points.iter().map(|point| point.0).collect::<Vec<_>>())),
        Geometry::Polygon(polygon) => visit(rings(polygon)),
        Geometry::Rect(rect) => visit(rings(&rect.to_polygon())),
        Geometry::Triangle(triangle) => visit(rings(&triangle.to_polygon())),
        Geometry::MultiLineString(lines) => visit(runs(lines.iter())),
        Geometry::MultiPolygon(polygons) => visit(Nesting::Polygons(&polygons.0)),
        Geometry::GeometryCollection(members) => visit(Nesting::Members(&members.0)),
    }
}

pub(super) fn rings(polygon: &Polygon) -> Nesting<'_> {
    runs(std::iter::once(polygon.exterior()).chain(polygon.interiors()))
}

fn runs<'a>(lines: impl Iterator<Item = &'a LineString>) -> Nesting<'a> {
    Nesting::Runs(lines.map(|line| &line.0[..]).filter(|run| !run.is_empty()).collect())
}

/// `[min x, min y, max x, max y]`, or none for an empty geometry.
pub(super) type Bounds = Option<[f64; 4]>;

fn unite(a: Bounds, b: Bounds) -> Bounds {
    a.zip(b).map(|(a, b)| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])]).or(a).or(b)
}

pub(super) fn bounds(shape: Nesting) -> Bounds {
    match shape {
        Nesting::Position(Coord { x, y }) => Some([x, y, x, y]),
        Nesting::Run(run) => run.iter().map(|&position| bounds(Nesting::Position(position))).fold(None, unite),
        Nesting::Runs(runs) => runs.into_iter().map(|run| bounds(Nesting::Run(run))).fold(None, unite),
        Nesting::Polygons(polygons) => polygons.iter().map(|polygon| bounds(rings(polygon))).fold(None, unite),
        Nesting::Members(members) => members.iter().map(|member| with_shape(member, bounds)).fold(None, unite),
    }
}

/// The extent and type of the geometries written so far.
#[derive(Default)]
pub(super) struct Summary {
    pub bounds: Bounds,
    first_kind: Option<Kind>,
    mixed: bool,
}

impl Summary {
    /// Counts a geometry in, and returns its own bounds.
    pub fn add(&mut self, geometry: &Geometry) -> Bounds {
        let kind = kind_of(geometry);
        let own = with_shape(geometry, bounds);
        self.mixed |= *self.first_kind.get_or_insert(kind) != kind;
        self.bounds = unite(self.bounds, own);
        own
    }

    /// The type, if all have the same.
    pub fn kind(&self) -> Option<Kind> {
        self.first_kind.filter(|_| !self.mixed)
    }
}
