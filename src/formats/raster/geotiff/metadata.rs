//! What a TIFF's tags and the files beside it say of its place and meaning.

use std::ops::Range;

use tiff_reader::constants::TAG_COLOR_MAP;

use super::super::{damaged, sidecar};
use super::image::Image;
use super::layout::integers;
use crate::crs::{self, GeoKeys};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::source::RasterSpec;

pub(super) const PIXEL_SCALE: u16 = 33550;
pub(super) const TIE_POINTS: u16 = 33922;
pub(super) const TRANSFORMATION: u16 = 34264;
pub(super) const GEO_KEYS: u16 = 34735;
pub(super) const GEO_DOUBLES: u16 = 34736;
pub(super) const GEO_ASCII: u16 = 34737;
pub(super) const GDAL_METADATA: u16 = 42112;
pub(super) const GDAL_NODATA: u16 = 42113;
/// The GDAL metadata item that keeps a CRS which GeoKeys cannot express.
pub(super) const CRS_ITEM: &str = "K2STORE_CRS";
pub(super) const PALETTE_PHOTOMETRIC: u16 = 3;
/// The GeoKey GTRasterType, with the value PixelIsPoint.
const PIXEL_IS_POINT: [u16; 4] = [1025, 0, 1, 2];

/// The specs of `bands`, from 0.
pub(super) fn specs(image: &Image, bands: Range<usize>, monitor: &Monitor) -> Result<Vec<RasterSpec>> {
    let (path, layout) = (&image.path, &image.layout);
    let items = gdal_items(image)?;
    let keys = GeoKeys {
        directory: integers(image.ifd(), GEO_KEYS).into_iter().map(|word| word as u16).collect(),
        doubles: doubles(image, GEO_DOUBLES),
        ascii: text(image, GEO_ASCII).unwrap_or_default().into(),
    };
    let mut shared = RasterSpec::new(layout.rows as u64, layout.cols as u64, layout.cell_type);
    let unplaced = shared.transform;
    shared.transform = match tag_transform(image, &keys).filter(|&transform| transform != unplaced) {
        Some(transform) => transform,
        None => sidecar::world_transform(path)?.unwrap_or(unplaced),
    };
    let kept_crs = || items.iter().find(|item| item.name == CRS_ITEM).map(|item| item.text.clone());
    shared.crs = match crs::from_geokeys(&keys).or_else(kept_crs) {
        Some(crs) => Some(crs),
        None => sidecar::prj_crs(path, monitor)?,
    };
    let set = |spec: &mut RasterSpec, name: &str, text: &str| {
        sidecar::set_band_property(spec, name, text).ok_or_else(|| damaged(path, format!("its {name} is {text:?}")))
    };
    if let Some(nodata) = text(image, GDAL_NODATA).filter(|nodata| !nodata.trim().is_empty()) {
        set(&mut shared, "NoDataValue", nodata)?;
    }
    let mut specs = vec![shared; bands.len()];
    for item in &items {
        if let Some(band) = item.band.filter(|band| bands.contains(band)) {
            set(&mut specs[band - bands.start], &item.role, &item.text)?;
        }
    }
    sidecar::apply_aux_xml(path, bands.start, &mut specs)?;
    if bands.start == 0 {
        specs[0].palette = palette(image, specs[0].nodata);
    }
    if specs[0].transform == unplaced && doubles(image, TIE_POINTS).len() > 6 {
        specs.iter_mut().for_each(|spec| spec.crs = None);
        monitor.warn(format_args!(
            "{}: it is placed by control points alone, so x and y are its column and row; put it on a grid with gdalwarp",
            path.display()
        ));
    }
    Ok(specs)
}

/// The value of each band that together mark a missing cell; none for most files.
pub(super) fn nodata_colour(image: &Image) -> Result<Vec<Value>> {
    let item = gdal_items(image)?.into_iter().find(|item| item.name == "NODATA_VALUES");
    Ok(item.map(|item| item.text.split_whitespace().flat_map(str::parse).collect()).unwrap_or_default())
}

fn doubles(image: &Image, code: u16) -> Vec<f64> {
    image.ifd().tag(code).and_then(|tag| tag.value.as_f64_vec()).unwrap_or_default()
}

fn text(image: &Image, code: u16) -> Option<&str> {
    image.ifd().tag(code)?.value.as_str().map(|text| text.trim_end_matches('\0'))
}

fn tag_transform(image: &Image, keys: &GeoKeys) -> Option<[f64; 6]> {
    let [scale, ties, matrix] = [PIXEL_SCALE, TIE_POINTS, TRANSFORMATION].map(|code| doubles(image, code));
    let mut t = match (&scale[..], &ties[..], &matrix[..]) {
        // Like GDAL, take a negative height for a writer's slip rather than a south-up grid.
        (&[width, height, ..], &[col, row, _, x, y, _, ..], _) if width != 0.0 && height != 0.0 => {
            [x - col * width, width, 0.0, y + row * height.abs(), 0.0, -height.abs()]
        }
        (_, _, m) if m.len() == 16 => [m[3], m[0], m[1], m[7], m[4], m[5]],
        _ => return None,
    };
    if keys.directory.as_chunks().0.contains(&PIXEL_IS_POINT) {
        t[0] -= t[1] * 0.5 + t[2] * 0.5;
        t[3] -= t[4] * 0.5 + t[5] * 0.5;
    }
    Some(t)
}

fn palette(image: &Image, nodata: Option<Value>) -> Vec<[u8; 4]> {
    let map = integers(image.ifd(), TAG_COLOR_MAP);
    // Some writers store 8-bit colours unscaled.
    let shift = if map.iter().all(|&level| level < 256) { 0 } else { 8 };
    let count = (map.len() / 3).min(1 << 16);
    let colour = |index: usize| {
        let [red, green, blue] = [0, 1, 2].map(|channel| (map[channel * count + index] >> shift) as u8);
        [red, green, blue, if nodata == Some(Value::Int(index as i64)) { 0 } else { 255 }]
    };
    (0..count).map(colour).collect()
}

struct Item {
    name: String,
    role: String,
    band: Option<usize>,
    text: String,
}

fn gdal_items(image: &Image) -> Result<Vec<Item>> {
    let Some(xml) = text(image, GDAL_METADATA) else { return Ok(Vec::new()) };
    // GDAL lets control characters through, which XML forbids.
    let xml = xml.replace(|c: char| c.is_control() && !matches!(c, '\t' | '\n' | '\r'), " ");
    let document = match sidecar::parse_xml(&xml) {
        Ok(document) => document,
        Err(cause) if xml.contains("role=") => return Err(damaged(&image.path, cause)),
        // Without a role, it holds no scale or offset to lose.
        Err(_) => return Ok(Vec::new()),
    };
    let item = |node: roxmltree::Node| Item {
        name: node.attribute("name").unwrap_or_default().into(),
        role: node.attribute("role").unwrap_or_default().into(),
        band: node.attribute("sample").and_then(|band| band.parse().ok()),
        text: unescape(node.text().unwrap_or_default()),
    };
    Ok(document.root_element().children().filter(|node| node.has_tag_name("Item")).map(item).collect())
}

const ENTITIES: [(&str, &str); 4] = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];

/// GDAL escapes an item's text twice; the XML parser undoes the first.
fn unescape(text: &str) -> String {
    ENTITIES.iter().rev().fold(text.into(), |text, (plain, entity)| text.replace(entity, plain))
}

pub(super) fn escape_twice(text: &str) -> String {
    ENTITIES.iter().chain(&ENTITIES).fold(text.into(), |text, (plain, entity)| text.replace(plain, entity))
}
