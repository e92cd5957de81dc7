//! A geometry as flat arrays, which is how it is stored and how it is covered with cells.

use geo_types::{
    Coord, Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon,
};

use super::limits::{FARTHEST_COORDINATE, MAX_NESTING, MAX_VERTICES};

pub(crate) type Vertex = [f64; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Points,
    Line,
    /// Starts a polygon. Once stored, it is closed, and runs anticlockwise or has no area.
    Shell,
    /// Belongs to the last shell. Once stored, it is closed and runs clockwise.
    Hole,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Points, Self::Line, Self::Shell, Self::Hole];

    pub fn is_ring(self) -> bool {
        matches!(self, Self::Shell | Self::Hole)
    }

    pub fn dimension(self) -> u8 {
        match self {
            Self::Points => 0,
            Self::Line => 1,
            Self::Shell | Self::Hole => 2,
        }
    }
}

/// What the source called the geometry, kept so that an export gives the same back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Grouping {
    #[default]
    Single,
    Multi,
    Collection,
}

/// How a shape came through reprojection, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Carried {
    Whole,
    /// Cut at the map's seam.
    InPieces,
    /// Some or all of it has no place in one of the CRSs.
    InPart,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Shape {
    pub grouping: Grouping,
    /// Each path's role and its number of vertices, which is never 0.
    pub paths: Vec<(Role, usize)>,
    pub vertices: Vec<Vertex>,
}

impl Shape {
    pub fn clear(&mut self) {
        self.grouping = Grouping::Single;
        self.paths.clear();
        self.vertices.clear();
    }

    pub fn push(&mut self, role: Role, vertices: impl IntoIterator<Item = Vertex>) {
        let start = self.vertices.len();
        self.vertices.extend(vertices);
        if self.vertices.len() > start {
            self.paths.push((role, self.vertices.len() - start));
        }
    }

    #[inline(always)]
    pub fn paths(&self) -> impl Iterator<Item = (Role, &[Vertex])> + Clone {
        let mut start = 0;
        self.paths.iter().map(move |&(role, len)| {
            let path = &self.vertices[start..start + len];
            start += len;
            (role, path)
        })
    }

    /// The dimension of the shape's *main parts*: its polygons if it has any, else its lines, else its points.
    pub fn main_dimension(&self) -> u8 {
        self.paths.iter().map(|path| path.0.dimension()).max().unwrap_or(0)
    }

    /// Replaces the shape. The error says what is wrong with the geometry.
    pub fn set(&mut self, geometry: &Geometry) -> Result<(), String> {
        self.clear();
        self.append(geometry, 0)?;
        if self.vertices.len() > MAX_VERTICES {
            return Err(format!("has more than {MAX_VERTICES} vertices"));
        }
        let is_unusable = |coordinate: &&f64| coordinate.is_nan() || coordinate.abs() > FARTHEST_COORDINATE;
        match self.vertices.as_flattened().iter().find(is_unusable) {
            Some(coordinate) => Err(format!("has the coordinate {coordinate:e}")),
            None => Ok(()),
        }
    }

    fn append(&mut self, geometry: &Geometry, depth: usize) -> Result<(), String> {
        let vertex = |coord: &Coord| [coord.x, coord.y];
        // WKB writes an empty point as two NaNs.
        let point = |point: &Point| Some(vertex(&point.0)).filter(|[x, y]| !(x.is_nan() && y.is_nan()));
        let mut grouping = Grouping::Single;
        match geometry {
            Geometry::Point(one) => self.push(Role::Points, point(one)),
            Geometry::Line(line) => self.push(Role::Line, [line.start, line.end].iter().map(vertex)),
            Geometry::LineString(line) => self.push(Role::Line, line.coords().map(vertex)),
            Geometry::Polygon(polygon) => self.append_polygon(polygon),
            Geometry::Rect(rect) => self.append_polygon(&rect.to_polygon()),
            Geometry::Triangle(triangle) => self.append_polygon(&triangle.to_polygon()),
            Geometry::MultiPoint(points) => {
                grouping = Grouping::Multi;
                self.push(Role::Points, points.iter().filter_map(point));
            }
            Geometry::MultiLineString(lines) => {
                grouping = Grouping::Multi;
                lines.iter().for_each(|line| self.push(Role::Line, line.coords().map(vertex)));
            }
            Geometry::MultiPolygon(polygons) => {
                grouping = Grouping::Multi;
                polygons.iter().for_each(|polygon| self.append_polygon(polygon));
            }
            Geometry::GeometryCollection(_) if depth == MAX_NESTING => {
                return Err(format!("nests collections more than {MAX_NESTING} deep"));
            }
            Geometry::GeometryCollection(members) => {
                grouping = Grouping::Collection;
                members.iter().try_for_each(|member| self.append(member, depth + 1))?;
            }
        }
        self.grouping = self.grouping.max(grouping);
        Ok(())
    }

    fn append_polygon(&mut self, polygon: &Polygon) {
        let rings = [polygon.exterior()].into_iter().chain(polygon.interiors()).filter(|ring| !ring.0.is_empty());
        for (index, ring) in rings.enumerate() {
            self.push(if index == 0 { Role::Shell } else { Role::Hole }, ring.coords().map(|coord| [coord.x, coord.y]));
        }
    }

    /// `None` for an empty shape. Collections come back flat.
    pub fn to_geometry(&self) -> Option<Geometry> {
        let mut parts: Vec<Geometry> = Vec::new();
        for (role, vertices) in self.paths() {
            let line = || LineString::from(vertices.to_vec());
            match (role, parts.last_mut()) {
                (Role::Points, _) => parts.extend(vertices.iter().map(|&vertex| Geometry::Point(vertex.into()))),
                (Role::Line, _) => parts.push(line().into()),
                (Role::Hole, Some(Geometry::Polygon(polygon))) => polygon.interiors_push(line()),
                (Role::Shell | Role::Hole, _) => parts.push(Polygon::new(line(), Vec::new()).into()),
            }
        }
        fn all<T: TryFrom<Geometry>>(parts: Vec<Geometry>) -> Vec<T> {
            parts.into_iter().filter_map(|part| part.try_into().ok()).collect()
        }
        let first = parts.first()?;
        let is_mixed = parts.iter().any(|part| std::mem::discriminant(part) != std::mem::discriminant(first));
        Some(match first {
            _ if is_mixed || self.grouping == Grouping::Collection => {
                Geometry::GeometryCollection(GeometryCollection(parts))
            }
            _ if parts.len() == 1 && self.grouping == Grouping::Single => parts.pop()?,
            Geometry::Point(_) => MultiPoint(all(parts)).into(),
            Geometry::LineString(_) => MultiLineString(all(parts)).into(),
            _ => MultiPolygon(all(parts)).into(),
        })
    }
}

/// The point at a share of the way along an edge.
pub(crate) fn point_on([from, to]: [Vertex; 2], share: f64) -> Vertex {
    [from[0] + (to[0] - from[0]) * share, from[1] + (to[1] - from[1]) * share]
}

pub(crate) fn length([from, to]: [Vertex; 2]) -> f64 {
    (to[0] - from[0]).hypot(to[1] - from[1])
}

/// The area of a closed ring by the shoelace formula: positive if it runs anticlockwise where y points up.
#[inline(always)]
pub(crate) fn signed_area(ring: &[Vertex]) -> f64 {
    // From the first vertex, so that a far origin costs no precision.
    let Some(&[x, y]) = ring.first() else { return 0.0 };
    let mut doubled = 0.0;
    for [from, to] in ring.array_windows() {
        doubled += (from[0] - x) * (to[1] - y) - (to[0] - x) * (from[1] - y);
    }
    doubled / 2.0
}
