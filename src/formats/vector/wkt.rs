//! Geometry held as text in a table's cell: WKT, extended WKT, hexadecimal WKB or GeoJSON.
//!
//! WKT is read here because the `wkt` crate has no curves, takes no unannounced Z, and recurses without a limit.

use geo_types::Coord;

use super::geojson::geometry_from_json;
use super::geometry::{Coords, Kind, Parsed, assemble, collection, excerpt};
use super::wkb::{self, geometry_from_wkb};

pub(crate) fn geometry_from_text(text: &str) -> Parsed {
    if text.starts_with('{') {
        return geometry_from_json(text);
    }
    if let Some(bytes) = unhex(text) {
        return geometry_from_wkb(&bytes);
    }
    let mut reader = WktReader { whole: text, rest: without_srid(text) };
    let geometry = reader.geometry(0)?;
    if reader.rest.trim().is_empty() { Ok(geometry) } else { Err(reader.expected("its end")) }
}

/// Whether the text begins as WKT does.
pub(super) fn starts_as_geometry(text: &str) -> bool {
    let mut reader = WktReader { whole: text, rest: without_srid(text) };
    matches!(reader.kind(), Ok(Some(_))) && (reader.takes_empty() || reader.takes('('))
}

/// The SRID that extended WKT or WKB carries.
pub(super) fn srid(text: &str) -> Option<u32> {
    let in_wkb = || wkb::srid(&unhex(text.get(..18)?)?);
    let srid = split_srid(text).map(|(srid, _)| srid).or_else(|| in_wkb().map(u32::cast_signed))?;
    // PostGIS marks an unknown CRS by 0, and once did by -1.
    (srid > 0).then_some(srid.cast_unsigned())
}

fn without_srid(text: &str) -> &str {
    split_srid(text).map_or(text, |(_, rest)| rest)
}

fn split_srid(text: &str) -> Option<(i32, &str)> {
    let (_, rest) = text.split_at_checked(5).filter(|(prefix, _)| prefix.eq_ignore_ascii_case("SRID="))?;
    let (srid, rest) = rest.split_once(';')?;
    Some((srid.trim().parse().ok()?, rest))
}

fn unhex(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.trim_start_matches("\\x").as_bytes().as_chunks::<2>() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? * 16 + digit(low)?) as u8)).collect()
}

struct WktReader<'a> {
    whole: &'a str,
    rest: &'a str,
}

impl<'a> WktReader<'a> {
    fn geometry(&mut self, depth: usize) -> Parsed {
        let kind = self.kind()?.ok_or_else(|| self.expected("a geometry type"))?;
        if kind != Kind::Collection {
            return assemble(kind, self.coords(kind)?);
        }
        if self.takes_empty() {
            return Ok(None);
        }
        self.expect('(')?;
        let mut is_first = true;
        let members =
            std::iter::from_fn(|| (std::mem::take(&mut is_first) || self.takes(',')).then(|| self.geometry(depth + 1)));
        let geometry = collection(depth, members)?;
        self.expect(')')?;
        Ok(geometry)
    }

    fn coords(&mut self, kind: Kind) -> Result<Coords, String> {
        if self.takes_empty() {
            return Ok(Coords::EMPTY);
        }
        self.expect('(')?;
        let mut members = Coords::EMPTY;
        loop {
            match kind.usual_member() {
                None => members.push(Coords::Position(self.position()?))?,
                Some(Kind::Point) if self.takes_empty() => {}
                Some(Kind::Point) => {
                    let is_bracketed = self.takes('(');
                    members.push(Coords::Position(self.position()?))?;
                    if is_bracketed {
                        self.expect(')')?;
                    }
                }
                Some(usual) => {
                    let member = self.kind()?.unwrap_or(usual);
                    kind.check_member(member)?;
                    members.push(self.coords(member)?.straight(member)?)?;
                }
            }
            if !self.takes(',') {
                break;
            }
        }
        self.expect(')')?;
        Ok(members)
    }

    /// The type that is named next, if one is. Any `Z` or `M` is passed over.
    fn kind(&mut self) -> Result<Option<Kind>, String> {
        let word = self.next_word();
        if word.is_empty() || word.eq_ignore_ascii_case("EMPTY") {
            return Ok(None);
        }
        let kind = Kind::from_name(word.trim_end_matches(['Z', 'M', 'z', 'm']))?;
        self.rest = self.rest[word.len()..].trim_start().trim_start_matches(['Z', 'M', 'z', 'm']);
        Ok(Some(kind))
    }

    fn position(&mut self) -> Result<Coord, String> {
        let position = self.number().zip(self.number()).ok_or_else(|| self.expected("two numbers"))?;
        let _z_and_m = [self.number(), self.number()];
        Ok(position.into())
    }

    fn number(&mut self) -> Option<f64> {
        let word = self.next_word();
        let number = word.parse().ok()?;
        self.rest = &self.rest[word.len()..];
        Some(number)
    }

    fn next_word(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let end = self.rest.find(|letter: char| matches!(letter, '(' | ')' | ',') || letter.is_whitespace());
        &self.rest[..end.unwrap_or(self.rest.len())]
    }

    fn takes_empty(&mut self) -> bool {
        let word = self.next_word();
        let is_empty = word.eq_ignore_ascii_case("EMPTY");
        if is_empty {
            self.rest = &self.rest[word.len()..];
        }
        is_empty
    }

    fn takes(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Result<(), String> {
        if self.takes(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn expected(&self, wanted: &str) -> String {
        let at = self.whole.len() - self.rest.len();
        format!("{:?} is not valid WKT ({wanted} should be at byte {at})", excerpt(self.whole))
    }
}
