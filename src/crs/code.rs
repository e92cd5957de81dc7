//! CRSs given by a code: `EPSG:n`, URNs, OGC URLs and their kin.

use super::registry;
use super::system::Crs;

/// `None` if the text is not a code. A code that is in no table gives a CRS that only equals itself.
pub(super) fn parse(text: &str) -> Option<Crs> {
    let text = text.trim().to_ascii_lowercase();
    let (horizontal, vertical) = match text.strip_prefix("urn:ogc:def:crs,") {
        Some(parts) => parts.split_once(',').map(|(first, second)| (first, Some(second)))?,
        None => match text.split_once("crs-compound?1=") {
            Some((_, parts)) => parts.split_once("&2=").map(|(first, second)| (first, Some(second)))?,
            None => text.split_once('+').map_or((&*text, None), |(first, second)| (first, Some(second))),
        },
    };
    let mut crs = of(number(horizontal)?);
    if let Some(vertical) = vertical {
        crs.vertical_code = Some(number(vertical)?);
    }
    Some(crs)
}

pub(super) fn of(code: u32) -> Crs {
    registry::crs(code).unwrap_or_else(|| Crs {
        code: Some(code),
        ..Crs::unknown("no geographic or projected CRS is known by that code")
    })
}

fn number(text: &str) -> Option<u32> {
    let text = text.trim();
    let is_link = text.starts_with("urn:") || text.starts_with("crs:") || text.contains("opengis.net/");
    let words: Vec<&str> = text.split([':', '/', '#', ' ']).filter(|word| !word.is_empty()).collect();
    let (last, before) = words.split_last()?;
    let names = |authority: &str| before.contains(&authority) && (is_link || before.len() == 1);
    match *last {
        "84" if before == ["crs"] || before == ["wgs"] => Some(4326),
        "crs84" | "crs84h" | "wgs84" if before.is_empty() || names("ogc") => Some(4326),
        "crs83" | "nad83" if before.is_empty() || names("ogc") => Some(4269),
        "crs27" | "nad27" if before.is_empty() || names("ogc") => Some(4267),
        _ if before.is_empty() || names("epsg") || names("esri") || names("epsg.xml") => {
            last.parse().ok().filter(|code| *code > 0)
        }
        _ => None,
    }
}
