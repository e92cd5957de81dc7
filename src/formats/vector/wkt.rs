//! Geometry held as text in a table's cell: WKT, extended WKT, hexadecimal WKB or GeoJSON.

use std::str::FromStr;

use geo_types::Coord;
use wkt::Wkt;
use wkt::types::{LineString, Point};

use super::geojson::geometry_from_json;
use super::geometry::{Coords, Kind, Parsed, assemble, collection, excerpt, too_deep};
use super::wkb::{self, geometry_from_wkb};
use crate::model::limits::MAX_NESTING;

pub(crate) fn geometry_from_text(text: &str) -> Parsed {
    if text.starts_with('{') {
        return geometry_from_json(text);
    }
    if let Some(bytes) = unhex(text) {
        return geometry_from_wkb(&bytes);
    }
    let plain = flatten(split_srid(text).map_or(text, |(_, rest)| rest))?;
    let parsed = Wkt::from_str(&plain).map_err(|cause| format!("{:?} is not valid WKT ({cause})", excerpt(text)))?;
    convert(&parsed, 0)
}

/// The SRID that extended WKT or WKB carries.
pub(super) fn srid(text: &str) -> Option<u32> {
    let in_wkb = || wkb::srid(&unhex(text.get(..18)?)?);
    split_srid(text).map(|(srid, _)| srid).or_else(in_wkb).filter(|&srid| srid != 0)
}

fn split_srid(text: &str) -> Option<(u32, &str)> {
    let (_, rest) = text.split_at_checked(5).filter(|(prefix, _)| prefix.eq_ignore_ascii_case("SRID="))?;
    let (srid, rest) = rest.split_once(';')?;
    Some((srid.trim().parse().ok()?, rest))
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.trim_start_matches("\\x").as_bytes().as_chunks::<2>() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? * 16 + digit(low)?) as u8)).collect()
}

/// The text in two dimensions, which is the one form that the `wkt` crate always takes. Also checks what that crate
/// does not: the depth, and that nothing follows the geometry.
fn flatten(text: &str) -> Result<String, String> {
    let mut plain = String::with_capacity(text.len());
    let (mut depth, mut numbers, mut closed) = (0usize, 0, false);
    for piece in text.split_inclusive(|c: char| matches!(c, '(' | ')' | ',') || c.is_whitespace()) {
        let mark = piece.chars().next_back().filter(|c| matches!(c, '(' | ')' | ','));
        let word = piece[..piece.len() - usize::from(mark.is_some())].trim_end();
        let is_number = word.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
        if (closed && !piece.trim().is_empty()) || numbers > 4 {
            return Err(format!("{:?} is not valid WKT", excerpt(text)));
        } else if is_number || (numbers >= 2 && word.eq_ignore_ascii_case("nan")) {
            numbers += 1;
            plain.push_str(if numbers <= 2 { word } else { "" });
        } else if word.eq_ignore_ascii_case("EMPTY") {
            plain.push_str("EMPTY");
            closed = depth == 0;
        } else {
            let name = word.trim_end_matches(['Z', 'M', 'z', 'm']);
            plain.push_str(if name.is_empty() { "" } else { Kind::from_name(name)?.name() });
        }
        plain.push(mark.unwrap_or(' '));
        match mark {
            Some('(') if depth == MAX_NESTING + 3 => return Err(too_deep()),
            Some('(') => depth += 1,
            Some(')') => (depth, closed) = (depth.saturating_sub(1), depth <= 1),
            _ => {}
        }
        numbers = if mark.is_some() && numbers <= 4 { 0 } else { numbers };
    }
    Ok(plain)
}

fn convert(parsed: &Wkt<f64>, depth: usize) -> Parsed {
    let position = |coord: &wkt::types::Coord| Coord { x: coord.x, y: coord.y };
    let points = |points: &[Point]| Coords::Run(points.iter().filter_map(Point::coord).map(position).collect());
    let run = |line: &LineString| Coords::Run(line.coords().iter().map(position).collect());
    let runs = |lines: &[LineString]| Coords::Groups(lines.iter().map(run).collect());
    match parsed {
        Wkt::Point(point) => assemble(Kind::Point, points(std::slice::from_ref(point))),
        Wkt::LineString(line) => assemble(Kind::LineString, run(line)),
        Wkt::Polygon(polygon) => assemble(Kind::Polygon, runs(polygon.rings())),
        Wkt::MultiPoint(many) => assemble(Kind::MultiPoint, points(many.points())),
        Wkt::MultiLineString(many) => assemble(Kind::MultiLineString, runs(many.line_strings())),
        Wkt::MultiPolygon(many) => assemble(
            Kind::MultiPolygon,
            Coords::Groups(many.polygons().iter().map(|part| runs(part.rings())).collect()),
        ),
        Wkt::GeometryCollection(many) => {
            collection(depth, many.geometries().iter().map(|member| convert(member, depth + 1)))
        }
    }
}
