//! Coordinate reference systems: reading their many spellings, comparing them and reprojecting between them.
//!
//! A CRS travels as a definition string, and each spelling is parsed into a [`system::Crs`]. Points have x or longitude
//! first, in the CRS's own unit.

mod cf;
mod cf_write;
mod code;
mod compare;
mod datum;
mod formulas;
mod geokeys;
mod globe;
mod prj;
mod proj_string;
mod projection;
mod projector;
mod projjson;
mod projjson_write;
mod reach;
mod registry;
mod reprojection;
mod route;
mod shift;
mod system;
mod tables;
mod terms;
#[cfg(test)]
mod tests;
mod wkt_read;
mod wkt_tree;
mod wkt_write;

use std::cell::RefCell;
use std::collections::VecDeque;

use self::projection::Kind;
use self::terms::UNNAMED;
pub(crate) use cf::{Coordinates, coordinates_of, from_cf, projecting};
pub(crate) use cf_write::to_cf;
pub(crate) use geokeys::{GeoKeys, from_geokeys, to_geokeys};
pub(crate) use globe::Globe;
pub(crate) use prj::from_prj;
pub(crate) use reprojection::Reprojection;
use system::{Crs, LAST_EPSG_CODE, authority_of};
use wkt_tree::WktNode;

use crate::model::surface::Surface;

/// Real definitions are a few kilobytes.
const MAX_DEFINITION_BYTES: usize = 1 << 20;
const MAX_NAME_LETTERS: usize = 100;

fn is_wkt(definition: &str) -> bool {
    let keyword = definition.split_once(['[', '(']).map_or("", |(keyword, _)| keyword.trim());
    !keyword.is_empty() && keyword.chars().all(|letter| letter.is_ascii_alphabetic() || letter == '_')
}

/// An error for what is malformed. A well-formed CRS that cannot be reprojected has a [`Kind`] that says why.
///
/// A query asks about the same few definitions many times, so each thread keeps its latest.
fn parse(definition: &str) -> Result<Crs, String> {
    const KEPT: usize = 4;
    thread_local! {
        static LATEST: RefCell<VecDeque<(String, Crs)>> = const { RefCell::new(VecDeque::new()) };
    }
    let known =
        LATEST.with_borrow(|latest| latest.iter().find(|(text, _)| text == definition).map(|(_, crs)| crs.clone()));
    if let Some(crs) = known {
        return Ok(crs);
    }
    let crs = parse_anew(definition)?;
    LATEST.with_borrow_mut(|latest| {
        latest.truncate(KEPT - 1);
        latest.push_front((definition.into(), crs.clone()));
    });
    Ok(crs)
}

fn parse_anew(definition: &str) -> Result<Crs, String> {
    let definition = definition.trim();
    if definition.len() > MAX_DEFINITION_BYTES {
        Err(format!("its definition is longer than {MAX_DEFINITION_BYTES} bytes"))
    } else if definition.starts_with('{') {
        wkt_read::read(&projjson::parse(definition)?)
    } else if is_wkt(definition) {
        wkt_read::read(&WktNode::parse(definition)?)
    } else if let Some(crs) = code::parse(definition) {
        Ok(crs)
    } else if definition.contains('=') {
        proj_string::parse(definition, code::parse)
    } else {
        Err("it is not an EPSG code, WKT, PROJJSON or a PROJ string".into())
    }
}

/// Whether two definitions spell one horizontal CRS.
pub(crate) fn same(a: &str, b: &str) -> bool {
    a.split_whitespace().eq(b.split_whitespace())
        || matches!((parse(a), parse(b)), (Ok(a), Ok(b)) if compare::same(&a, &b))
}

/// Whether the text is well-formed as a definition, though it may be of a CRS that cannot be reprojected.
pub(crate) fn is_recognised(definition: &str) -> bool {
    parse(definition).is_ok()
}

/// Whether the definition gives a geographic or projected CRS, as a code that is in no table does not.
pub(crate) fn is_understood(definition: &str) -> bool {
    parse(definition).is_ok_and(|crs| crs.is_understood())
}

/// Whether the text is one of the ways in which writers say that they know no CRS, such as `srid:0`.
pub(crate) fn is_placeholder(definition: &str) -> bool {
    let text = definition.trim().to_ascii_lowercase();
    matches!(text.rsplit(':').next(), Some("0" | "-1" | "unknown" | "undefined"))
}

/// The EPSG code of the horizontal CRS, whether the definition states it or only equals it.
pub(crate) fn epsg_code(definition: &str) -> Option<u32> {
    compare::identify(&parse(definition).ok()?).filter(|code| *code <= LAST_EPSG_CODE)
}

/// WKT as it came, and any other spelling's horizontal CRS as WKT.
pub(crate) fn to_wkt(definition: &str) -> Option<String> {
    let crs = parse(definition).ok()?;
    if is_wkt(definition) {
        Some(definition.trim().into())
    } else {
        wkt_write::write(&Crs { code: compare::identify(&crs), ..crs })
    }
}

/// The horizontal CRS as PROJJSON.
pub(crate) fn to_projjson(definition: &str) -> Option<serde_json::Value> {
    if definition.trim_start().starts_with('{') {
        return serde_json::from_str(definition).ok();
    }
    let crs = parse(definition).ok()?;
    let coded = compare::identify(&crs).and_then(registry::crs);
    projjson_write::write(&coded.unwrap_or(Crs { code: None, ..crs }))
}

/// One line for people: `EPSG:n` where there is such a code, else the CRS's name or the start of its definition.
pub(crate) fn short_name(definition: &str) -> String {
    let crs = parse(definition).ok();
    if let Some(code) = crs.as_ref().and_then(compare::identify) {
        // A code that is in no table has no known authority.
        let is_as_given = registry::crs(code).is_none() && code::parse(definition).is_some();
        return if is_as_given { definition.trim().into() } else { format!("{}:{code}", authority_of(code)) };
    }
    let name = match &crs {
        Some(crs) if !["", UNNAMED, "unnamed"].contains(&crs.name.as_str()) => crs.name.clone(),
        Some(Crs { kind: Kind::Projected(projection), .. }) if is_wkt(definition) => {
            proj_string::write_projection(projection)
        }
        Some(Crs { kind: Kind::LonLat, datum, .. }) if is_wkt(definition) => {
            format!("+proj=longlat {}", proj_string::write_ellipsoid(datum.ellipsoid))
        }
        _ => definition.into(),
    };
    let words: Vec<&str> = name
        .split(|letter: char| letter.is_whitespace() || letter.is_control())
        .filter(|word| !word.is_empty())
        .take(MAX_NAME_LETTERS)
        .collect();
    let line = words.join(" ");
    line.char_indices().nth(MAX_NAME_LETTERS).map_or(line.clone(), |(end, _)| format!("{}...", &line[..end]))
}

/// How the CRS's coordinates measure the ground, as far as that can be told.
pub(crate) fn surface(definition: &str) -> Surface {
    let Ok(crs) = parse(definition) else { return Surface::Unknown };
    let ellipsoid = crs.datum.ellipsoid;
    let lon_lat = Surface::LonLat { semi_major: ellipsoid.semi_major, flattening: ellipsoid.flattening() };
    match &crs.kind {
        Kind::LonLat if crs.unit == 1.0 && ellipsoid.is_valid() => lon_lat,
        Kind::Projected(projection) if projection.family() == "ob_tran" && ellipsoid.is_valid() => lon_lat,
        Kind::Projected(projection) if projection.is_web_mercator() && crs.unit == 1.0 => Surface::WebMercator,
        Kind::Projected(_) | Kind::UnknownPlane(_) => Surface::Plane { metres_per_unit: crs.unit },
        Kind::LonLat | Kind::Unknown(_) => Surface::Unknown,
    }
}
