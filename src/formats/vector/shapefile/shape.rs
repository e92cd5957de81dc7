//! One record of a .shp. Z and M follow the x, y pairs, and are left unread.

use geo_types::Coord;

use super::super::geometry::{Coords, Kind, Parsed, assemble, little_endian_run};
use super::rings::into_polygons;

const BOX_BYTES: usize = 32;
/// A number below this means no data.
const NO_DATA: f64 = -1e38;
const MULTIPATCH: usize = 31;

struct Record<'a>(&'a [u8]);

pub(super) fn geometry(content: &[u8]) -> Parsed {
    if content.is_empty() {
        return Ok(None);
    }
    let mut record = Record(content);
    match record.word()? {
        0 => Ok(None),
        1 | 11 | 21 => assemble(Kind::Point, record.points(1)?),
        8 | 18 | 28 => {
            record.take(1, BOX_BYTES)?;
            let count = record.word()?;
            assemble(Kind::MultiPoint, record.points(count)?)
        }
        3 | 13 | 23 => {
            let lines = record.parts(false)?.0.into_iter().map(Coords::Run).collect();
            one_or_many(Kind::LineString, Kind::MultiLineString, lines)
        }
        5 | 15 | 25 => one_or_many(Kind::Polygon, Kind::MultiPolygon, into_polygons(record.parts(false)?.0)),
        MULTIPATCH => {
            let (parts, types) = record.parts(true)?;
            assemble(Kind::MultiPolygon, Coords::Groups(patches(parts, &types)))
        }
        other => Err(format!("{other} is not a shape type")),
    }
}

fn one_or_many(one: Kind, many: Kind, parts: Vec<Coords>) -> Parsed {
    match <[Coords; 1]>::try_from(parts) {
        Ok([only]) => assemble(one, only),
        Err(parts) => assemble(many, Coords::Groups(parts)),
    }
}

/// The faces of a multipatch, seen from above.
fn patches(parts: Vec<Vec<Coord>>, types: &[usize]) -> Vec<Coords> {
    const STRIP: usize = 0;
    const FAN: usize = 1;
    const INNER_RING: usize = 3;
    const FIRST_RING: usize = 4;
    const RING: usize = 5;
    let mut faces: Vec<Vec<Coords>> = Vec::new();
    let mut leader = STRIP;
    for (part, &part_type) in parts.into_iter().zip(types) {
        let is_hole = part_type == INNER_RING || (part_type == RING && leader == FIRST_RING);
        match (part_type, faces.last_mut()) {
            (STRIP | FAN, _) => faces.extend(part.windows(3).map(|next| {
                vec![Coords::Run(vec![if part_type == FAN { part[0] } else { next[0] }, next[1], next[2]])]
            })),
            (_, Some(face)) if is_hole => face.push(Coords::Run(part)),
            _ => faces.push(vec![Coords::Run(part)]),
        }
        leader = if is_hole { leader } else { part_type };
    }
    faces.into_iter().map(Coords::Groups).collect()
}

impl<'a> Record<'a> {
    fn take(&mut self, count: usize, size: usize) -> Result<&'a [u8], String> {
        self.0
            .split_off(..count.saturating_mul(size))
            .ok_or_else(|| "its shape claims more points than it holds".into())
    }

    /// Without those that have no position.
    fn points(&mut self, count: usize) -> Result<Coords, String> {
        let mut points = little_endian_run(self.take(count, 16)?);
        points.retain(|point| !(point.x < NO_DATA || point.y < NO_DATA));
        Ok(Coords::Run(points))
    }

    fn words(&mut self, count: usize) -> Result<impl Iterator<Item = usize> + use<'a>, String> {
        Ok(self.take(count, 4)?.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word) as usize))
    }

    fn word(&mut self) -> Result<usize, String> {
        Ok(self.words(1)?.sum())
    }

    /// The parts, and their types if the shape has them.
    fn parts(&mut self, has_types: bool) -> Result<(Vec<Vec<Coord>>, Vec<usize>), String> {
        self.take(1, BOX_BYTES)?;
        let part_count = self.word()?;
        let point_count = self.word()?;
        let later_starts = self.words(part_count)?.skip(1);
        let types = self.words(if has_types { part_count } else { 0 })?.collect();
        let points = self.take(point_count, 16)?;
        let mut parts = Vec::new();
        let mut start = 0;
        for end in later_starts.chain([point_count]) {
            let end = end.saturating_mul(16);
            parts.push(little_endian_run(points.get(start..end).ok_or("its parts do not match its points")?));
            start = end;
        }
        Ok((parts, types))
    }
}
