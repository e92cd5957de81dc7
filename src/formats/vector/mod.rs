//! Vector files. Readers stream, and tell the format from a file's first bytes.

mod csv;
mod download;
mod fields;
mod flatgeobuf;
mod geojson;
mod geometry;
mod geopackage;
mod geoparquet;
mod input;
mod shapefile;
#[cfg(test)]
mod tests;
mod text;
mod unpack;
mod wkb;
mod wkt;
mod write;

use std::path::Path;

pub(crate) use self::geopackage::has_several_layers;
use self::input::{Input, extension};
pub(crate) use self::shapefile::read_dbf;
use self::text::Charset;
pub(crate) use self::wkb::geometry_from_wkb;
pub(crate) use self::wkt::geometry_from_text;
pub(crate) use self::write::{FeatureWriter, LayerSchema, VectorFormat, create, geojson_writer};
use crate::crs;
use crate::model::error::{AtPath, Result};
use crate::model::monitor::Monitor;
use crate::model::source::FeatureSource;
use crate::model::url::{is_url, shown};

const LON_LAT: &str = "EPSG:4326";

/// What the user chose of a vector file.
#[derive(Clone, Debug, Default)]
pub(crate) struct VectorChoice {
    /// A layer of a GeoPackage or a zip.
    pub layer: Option<String>,
    /// The encoding of a Shapefile's, CSV's or GeoJSON's text.
    pub encoding: Option<String>,
    pub columns: Option<Columns>,
}

/// The columns in which the user says that a table has its geometry.
#[derive(Clone, Debug)]
pub(crate) enum Columns {
    Xy([String; 2]),
    Geometry(String),
}

/// An open vector file.
pub(crate) struct NamedVector {
    /// The file's name without its extensions.
    pub stem: String,
    pub source: Box<dyn FeatureSource>,
}

/// Opens a vector file of any supported format.
pub(crate) fn open(path: &Path, choice: &VectorChoice, monitor: &Monitor) -> Result<NamedVector> {
    let input = Input {
        path: path.into(),
        name: shown(path).into(),
        layer: choice.layer.clone(),
        encoding: choice.encoding.as_deref().map(|label| Charset::chosen(path, label)).transpose()?,
        columns: choice.columns.clone(),
        monitor: monitor.clone(),
        _scratch: None,
    };
    if is_url(path) { download::open(input) } else { open_local(input) }
}

fn open_local(mut input: Input) -> Result<NamedVector> {
    let path = &input.path.clone();
    let kind = path.metadata().at(path)?.file_type();
    if !kind.is_file() {
        let cause = if kind.is_dir() { "it is a folder" } else { "it is a pipe or device, which cannot be read twice" };
        return Err(input.refuse(cause, "name a file"));
    }
    if matches!(extension(path).as_str(), "dbf" | "shx" | "prj" | "cpg") {
        let missing = || input.refuse("it is a part of a Shapefile and has no geometry", "put the .shp beside it");
        input.path = input.sidecar("shp").ok_or_else(missing)?;
        input.name = input.path.clone();
    }
    let input = match input.head(4)?[..] {
        [b'P', b'K', 3, 4] | [b'P', b'K', 5, 6] => unpack::unzip(input)?,
        [0x1f, 0x8b, ..] => unpack::ungzip(input)?,
        _ => input,
    };
    Ok(NamedVector { stem: stem(path), source: reader(input)? })
}

fn reader(input: Input) -> Result<Box<dyn FeatureSource>> {
    const FORMATS: &str = "give a Shapefile, GeoPackage, GeoJSON, FlatGeobuf, GeoParquet or CSV file";
    let head = input.head(4096)?;
    Ok(match head[..] {
        [b'f', b'g', b'b', _, b'f', b'g', b'b', ..] => Box::new(flatgeobuf::FlatGeobuf::open(input)?),
        [0, 0, 0x27, 0x0a, ..] => Box::new(shapefile::Shapefile::open(input)?),
        [b'P', b'A', b'R', b'1', ..] => Box::new(geoparquet::GeoParquet::open(input)?),
        _ if head.starts_with(b"SQLite format 3\0") => Box::new(geopackage::GeoPackage::open(input)?),
        [b'I', b'I', 42 | 43, 0, ..]
        | [b'M', b'M', 0, 42 | 43, ..]
        | [b'C', b'D', b'F', 1..=5, ..]
        | [0x89, b'H', ..] => {
            return Err(input.refuse("it is a raster", "give it with --raster"));
        }
        [] => return Err(input.damaged("the file is empty")),
        _ => {
            let text = Charset::from_head(&head).unwrap_or(Charset::UTF_8).decode(&head).0;
            let blank = |c: char| c.is_whitespace() || c == '\u{feff}' || c == char::from(geojson::RECORD_SEPARATOR);
            let mut start = text.chars().filter(|&c| !blank(c));
            match (start.next(), start.next()) {
                _ if text.chars().take_while(|&c| c != '\n').any(|c| c == '\0') => {
                    return Err(input.refuse("its format is not known", FORMATS));
                }
                (Some('{'), _) | (Some('['), Some('{' | '[' | ']')) => Box::new(geojson::GeoJson::open(input)?),
                (Some('<'), _) => return Err(input.refuse("it is XML or HTML, such as KML or a web page", FORMATS)),
                _ if extension(&input.name).contains("json") => Box::new(geojson::GeoJson::open(input)?),
                _ => Box::new(csv::Csv::open(input)?),
            }
        }
    })
}

fn stem(path: &Path) -> String {
    let mut stem = Path::new(path.file_stem().unwrap_or_default());
    if matches!(extension(path).as_str(), "zip" | "gz") && unpack::is_layer(stem) {
        stem = Path::new(stem.file_stem().unwrap_or_default());
    }
    stem.to_string_lossy().into()
}

/// The CRS of a file that gives both an `AUTHORITY:code` and a definition. An EPSG code is the more exact of the
/// two, but only if it is one that can be looked up.
fn code_or_definition(code: Option<String>, definition: Option<&str>) -> Option<String> {
    let definition =
        definition.map(str::trim).filter(|text| !text.is_empty() && !text.eq_ignore_ascii_case("undefined"));
    match (code, definition) {
        (Some(code), Some(_)) if code.starts_with("EPSG:") && crs::is_recognised(&code) => Some(code),
        (code, definition) => definition.map(String::from).or(code),
    }
}
