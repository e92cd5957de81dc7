//! From nested coordinates to a checked geometry. Every reader ends here.

use geo_types::{
    Coord, Geometry, GeometryCollection, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon,
};

use super::curves::{joined, straight_arcs};
use crate::model::limits::MAX_NESTING;

/// A geometry, none if it is empty, or what is wrong with it.
pub(super) type Parsed = Result<Option<Geometry>, String>;

/// The simple feature types, by their code in WKB and FlatGeobuf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Point = 1,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    Collection,
    CircularString,
    CompoundCurve,
    CurvePolygon,
    MultiCurve,
    MultiSurface,
}

const KINDS: [(Kind, &str); 12] = [
    (Kind::Point, "Point"),
    (Kind::LineString, "LineString"),
    (Kind::Polygon, "Polygon"),
    (Kind::MultiPoint, "MultiPoint"),
    (Kind::MultiLineString, "MultiLineString"),
    (Kind::MultiPolygon, "MultiPolygon"),
    (Kind::Collection, "GeometryCollection"),
    (Kind::CircularString, "CircularString"),
    (Kind::CompoundCurve, "CompoundCurve"),
    (Kind::CurvePolygon, "CurvePolygon"),
    (Kind::MultiCurve, "MultiCurve"),
    (Kind::MultiSurface, "MultiSurface"),
];

pub(super) const TIN_CODE: u32 = 16;

/// The types of solids' surfaces, with their codes. Seen from above, each is a polygon or several.
const SURFACES: [(Kind, &str, u32); 3] = [
    (Kind::MultiPolygon, "PolyhedralSurface", 15),
    (Kind::MultiPolygon, "TIN", TIN_CODE),
    (Kind::Polygon, "Triangle", 17),
];

impl Kind {
    /// Each type that a file may name, with its name and code.
    fn all() -> impl Iterator<Item = (Self, &'static str, u32)> {
        KINDS.iter().map(|&(kind, name)| (kind, name, kind as u32)).chain(SURFACES)
    }

    pub fn from_code(code: u32) -> Result<Self, String> {
        let found = Self::all().find(|&(.., known)| known == code).map(|(kind, ..)| kind);
        found.ok_or_else(|| format!("geometry type {code} is not a point, line or polygon"))
    }

    pub fn from_name(name: &str) -> Result<Self, String> {
        let found = Self::all().find(|(_, known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(kind, ..)| kind).ok_or_else(|| format!("{:?} is not a geometry type", excerpt(name)))
    }

    pub fn name(self) -> &'static str {
        KINDS[self as usize - 1].1
    }

    /// What its members are unless they say otherwise. None for the kinds that hold bare positions, and collections.
    pub fn usual_member(self) -> Option<Self> {
        match self {
            Self::Point | Self::LineString | Self::CircularString | Self::Collection => None,
            Self::MultiPoint => Some(Self::Point),
            Self::MultiPolygon | Self::MultiSurface => Some(Self::Polygon),
            _ => Some(Self::LineString),
        }
    }

    /// No kind holds itself, which bounds how deep a reader recurses.
    pub fn check_member(self, member: Self) -> Result<(), String> {
        let curved: &[Self] = match self {
            Self::CompoundCurve => &[Self::CircularString],
            Self::CurvePolygon | Self::MultiCurve => &[Self::CircularString, Self::CompoundCurve],
            Self::MultiSurface => &[Self::CurvePolygon],
            _ => &[],
        };
        if Some(member) == self.usual_member() || curved.contains(&member) {
            Ok(())
        } else {
            Err(format!("a {} cannot hold a {}", self.name(), member.name()))
        }
    }
}

/// Coordinates nested as GeoJSON nests them.
#[derive(Debug)]
pub(super) enum Coords {
    Position(Coord),
    Run(Vec<Coord>),
    Groups(Vec<Coords>),
}

impl Coords {
    pub const EMPTY: Self = Self::Groups(Vec::new());

    /// Adds the next member of a list that began as [`Coords::EMPTY`].
    pub fn push(&mut self, member: Self) -> Result<(), String> {
        match (&mut *self, member) {
            (Self::Run(run), Self::Position(position)) => run.push(position),
            (Self::Groups(groups), Self::Position(position)) if groups.is_empty() => *self = Self::Run(vec![position]),
            (Self::Groups(groups), member @ (Self::Run(_) | Self::Groups(_))) => groups.push(member),
            _ => return Err(MISNESTED.into()),
        }
        Ok(())
    }

    /// The coordinates of a geometry of this kind with no arc left, given that its members have none.
    pub fn straight(self, kind: Kind) -> Result<Self, String> {
        Ok(match kind {
            Kind::CircularString => {
                let run = self.into_run()?;
                check_finite(&run)?;
                Self::Run(straight_arcs(&run)?)
            }
            Kind::CompoundCurve => Self::Run(joined(self.parts(line)?)),
            _ => self,
        })
    }

    fn into_run(self) -> Result<Vec<Coord>, String> {
        match self {
            Self::Run(run) => Ok(run),
            Self::Groups(groups) if groups.is_empty() => Ok(Vec::new()),
            _ => Err(MISNESTED.into()),
        }
    }

    /// Converts each group, and drops the empty ones.
    fn parts<T>(self, convert: impl Fn(Self) -> Result<Option<T>, String>) -> Result<Vec<T>, String> {
        match self {
            Self::Groups(groups) => groups.into_iter().filter_map(|group| convert(group).transpose()).collect(),
            Self::Run(run) if run.is_empty() => Ok(Vec::new()),
            _ => Err(MISNESTED.into()),
        }
    }
}

const MISNESTED: &str = "the coordinates are not nested as the geometry's type needs";

/// The geometry of this kind, made straight. Empty parts are dropped, and rings are closed but otherwise left as they are.
pub(super) fn assemble(kind: Kind, coords: Coords) -> Parsed {
    Ok(match (kind, coords.straight(kind)?) {
        (Kind::Point, Coords::Position(position)) => point(position)?.map(Geometry::Point),
        (Kind::Point, coords) => match coords.into_run()?[..] {
            [] => None,
            [position] => point(position)?.map(Geometry::Point),
            _ => return Err(MISNESTED.into()),
        },
        (Kind::LineString | Kind::CircularString | Kind::CompoundCurve, coords) => {
            line(coords)?.map(Geometry::LineString)
        }
        (Kind::Polygon | Kind::CurvePolygon, coords) => polygon(coords)?.map(Geometry::Polygon),
        (Kind::MultiPoint, coords) => {
            let points = coords.into_run()?.into_iter().filter_map(|position| point(position).transpose());
            unless_empty(points.collect::<Result<_, _>>()?).map(|points| MultiPoint(points).into())
        }
        (Kind::MultiLineString | Kind::MultiCurve, coords) => {
            unless_empty(coords.parts(line)?).map(|lines| MultiLineString(lines).into())
        }
        (Kind::MultiPolygon | Kind::MultiSurface, coords) => {
            unless_empty(coords.parts(polygon)?).map(|parts| MultiPolygon(parts).into())
        }
        (Kind::Collection, _) => return Err(MISNESTED.into()),
    })
}

/// A collection that lies inside `depth` others. `members` is not touched if that is too deep.
pub(super) fn collection(depth: usize, members: impl Iterator<Item = Parsed>) -> Parsed {
    if depth >= MAX_NESTING {
        return Err(too_deep());
    }
    let members = members.filter_map(Result::transpose).collect::<Result<_, _>>()?;
    Ok(unless_empty(members).map(|members| Geometry::GeometryCollection(GeometryCollection(members))))
}

pub(super) fn too_deep() -> String {
    format!("the nesting is too deep (the limit is {MAX_NESTING} collections inside each other)")
}

/// Little-endian x, y pairs.
pub(super) fn little_endian_run(bytes: &[u8]) -> Vec<Coord> {
    let pairs = bytes.as_chunks::<8>().0.as_chunks::<2>().0;
    pairs.iter().map(|[x, y]| Coord { x: f64::from_le_bytes(*x), y: f64::from_le_bytes(*y) }).collect()
}

/// As much of a file's text as a message should quote.
pub(super) fn excerpt(text: &str) -> &str {
    &text[..text.floor_char_boundary(60)]
}

fn unless_empty<T>(parts: Vec<T>) -> Option<Vec<T>> {
    (!parts.is_empty()).then_some(parts)
}

/// Two NaNs are how binary formats spell the empty point.
fn point(position: Coord) -> Result<Option<Point>, String> {
    if position.x.is_nan() && position.y.is_nan() {
        return Ok(None);
    }
    check_finite(&[position]).map(|()| Some(Point(position)))
}

fn line(coords: Coords) -> Result<Option<LineString>, String> {
    let run = coords.into_run()?;
    check_finite(&run)?;
    Ok(unless_empty(run).map(LineString))
}

fn polygon(coords: Coords) -> Result<Option<Polygon>, String> {
    Ok(unless_empty(coords.parts(line)?).map(|mut rings| Polygon::new(rings.remove(0), rings)))
}

fn check_finite(run: &[Coord]) -> Result<(), String> {
    match run.iter().find(|position| !(position.x.is_finite() && position.y.is_finite())) {
        Some(Coord { x, y }) => Err(format!("the coordinate ({x}, {y}) is not finite")),
        None => Ok(()),
    }
}
