//! Well-known binary, ISO and extended. Read here because the `wkb` crate ignores each part's own byte order and type.

use geo_types::{Coord, Geometry};

use super::geometry::{Coords, Kind, Parsed, assemble, collection, little_endian_run};

const HAS_Z: u32 = 1 << 31;
const HAS_M: u32 = 1 << 30;
const HAS_SRID: u32 = 1 << 29;

/// The geometry in two dimensions, or none if it is empty.
pub(crate) fn geometry_from_wkb(bytes: &[u8]) -> Result<Option<Geometry>, String> {
    WkbReader::new(bytes).geometry(0)
}

/// The SRID that PostGIS puts in extended WKB.
pub(super) fn srid(bytes: &[u8]) -> Option<u32> {
    let mut reader = WkbReader::new(bytes);
    reader.header().ok().and(reader.srid)
}

struct WkbReader<'a> {
    rest: &'a [u8],
    big_endian: bool,
    dimensions: usize,
    srid: Option<u32>,
}

impl<'a> WkbReader<'a> {
    fn new(rest: &'a [u8]) -> Self {
        Self { rest, big_endian: false, dimensions: 2, srid: None }
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], String> {
        self.rest.split_off(..length).ok_or_else(|| "the WKB geometry is cut short".into())
    }

    fn word(&mut self) -> Result<u32, String> {
        let bytes = self.take(4)?.as_chunks().0[0];
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn header(&mut self) -> Result<Kind, String> {
        self.big_endian = match self.take(1)?[0] {
            0 => true,
            1 => false,
            _ => return Err("the geometry is not WKB".into()),
        };
        let word = self.word()?;
        let code = word & !(HAS_Z | HAS_M | HAS_SRID);
        let has_z = word & HAS_Z != 0 || matches!(code / 1000, 1 | 3);
        let has_m = word & HAS_M != 0 || matches!(code / 1000, 2 | 3);
        self.dimensions = 2 + usize::from(has_z) + usize::from(has_m);
        if word & HAS_SRID != 0 {
            self.srid = Some(self.word()?);
        }
        Kind::from_code(if code < 4000 { code % 1000 } else { code })
    }

    fn geometry(&mut self, depth: usize) -> Parsed {
        match self.header()? {
            Kind::Collection => collection(depth, (0..self.word()?).map(|_| self.geometry(depth + 1))),
            kind => assemble(kind, self.coords(kind)?),
        }
    }

    fn positions(&mut self, count: u32) -> Result<Vec<Coord>, String> {
        let bytes = self.take((count as usize).saturating_mul(8 * self.dimensions))?;
        if !self.big_endian && self.dimensions == 2 {
            return Ok(little_endian_run(bytes));
        }
        let number = if self.big_endian { f64::from_be_bytes } else { f64::from_le_bytes };
        let positions = bytes.as_chunks().0.chunks_exact(self.dimensions);
        Ok(positions.map(|at| Coord { x: number(at[0]), y: number(at[1]) }).collect())
    }

    fn coords(&mut self, kind: Kind) -> Result<Coords, String> {
        if kind == Kind::Point {
            let bytes = self.take(8 * self.dimensions)?.as_chunks().0;
            let number = if self.big_endian { f64::from_be_bytes } else { f64::from_le_bytes };
            return Ok(Coords::Position(Coord { x: number(bytes[0]), y: number(bytes[1]) }));
        }
        let count = self.word()?;
        let Some(usual) = kind.usual_member() else { return Ok(Coords::Run(self.positions(count)?)) };
        let mut members = Coords::EMPTY;
        for _ in 0..count {
            // A polygon's rings have no header.
            let member = if kind == Kind::Polygon { usual } else { self.header()? };
            kind.check_member(member)?;
            members.push(self.coords(member)?.straight(member)?)?;
        }
        Ok(members)
    }
}
