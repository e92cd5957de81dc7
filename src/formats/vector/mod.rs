//! Vector files. Readers stream, and tell the format from a file's first bytes.

mod curves;
mod download;
mod fields;
mod flatgeobuf;
mod foreign;
mod geojson;
mod geometry;
mod geopackage;
mod geoparquet;
mod input;
mod moment;
mod shapefile;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod unpack;
mod wkb;
mod wkt;
mod write;

use std::path::Path;

pub(crate) use self::geopackage::{has_several_layers, quoted, sql_value};
use self::input::{Input, extension};
pub(crate) use self::moment::{DateOrder, Moment};
pub(crate) use self::shapefile::read_dbf;
use self::text::Charset;
pub(crate) use self::text::likeliest_encoding;
pub(crate) use self::wkb::geometry_from_wkb;
pub(crate) use self::wkt::geometry_from_text;
pub(crate) use self::write::{FeatureWriter, FieldRun, LayerSchema, ParquetType, VectorFormat, create, geojson_writer};
use crate::container::MAGIC;
use crate::crs;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::source::FeatureSource;
use crate::model::url::{is_url, shown};

const LON_LAT: &str = "EPSG:4326";
const FORMATS: &str = "Shapefile, GeoPackage, GeoJSON, FlatGeobuf, Parquet, CSV or Excel";

/// What the user chose of a vector file.
#[derive(Clone, Debug, Default)]
pub(crate) struct VectorChoice {
    /// A layer of a GeoPackage or a zip, or a sheet of a workbook.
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
        if let Some(format) = foreign::by_name(path) {
            return Err(foreign::refusal(&input, format));
        }
        let cause = if kind.is_dir() { "it is a folder" } else { "it is a pipe or device, which cannot be read twice" };
        return Err(input.refuse(cause, "name a file"));
    }
    if matches!(extension(path).as_str(), "dbf" | "shx" | "prj" | "cpg") {
        let missing = || input.refuse("it is a part of a Shapefile and has no geometry", "put the .shp beside it");
        input.path = input.sidecar("shp").ok_or_else(missing)?;
        input.name = input.path.clone();
    }
    let input = match input.head(4)?[..] {
        [b'P', b'K', 3, 4] | [b'P', b'K', 5, 6] if !unpack::is_workbook(path)? => unpack::unzip(input)?,
        [0x1f, 0x8b, ..] => unpack::ungzip(input)?,
        _ => input,
    };
    Ok(NamedVector { stem: stem(path), source: reader(input)? })
}

fn reader(input: Input) -> Result<Box<dyn FeatureSource>> {
    let head = input.head(4096)?;
    let format = format_of(&input, &head)?;
    if let Some(columns) = &input.columns
        && !matches!(format, Format::Text | Format::Workbook | Format::Parquet)
    {
        let setting = if matches!(columns, Columns::Xy(_)) { Setting::Xy } else { Setting::Geometry };
        input.warn(message!["its own geometry was read, since ", setting, " is only for CSV, Excel and Parquet"]);
    }
    if input.encoding.is_some() && !matches!(format, Format::GeoJson | Format::Shapefile | Format::Text) {
        input.warn(message![Setting::Encoding, " has no effect on it, since its format fixes the encoding"]);
    }
    // As in GDAL, a file's only layer goes by the file's name.
    if input.layer.as_ref().is_some_and(|layer| *layer != stem(&input.name))
        && !matches!(format, Format::GeoPackage | Format::Workbook)
    {
        input.warn(message![Setting::Layer, " has no effect on it, since it has only one layer"]);
    }
    Ok(match format {
        Format::FlatGeobuf => Box::new(flatgeobuf::FlatGeobuf::open(input)?),
        Format::GeoJson => Box::new(geojson::GeoJson::open(input)?),
        Format::GeoPackage => Box::new(geopackage::GeoPackage::open(input)?),
        Format::Parquet => Box::new(geoparquet::GeoParquet::open(input)?),
        Format::Shapefile => Box::new(shapefile::Shapefile::open(input)?),
        Format::Text => Box::new(table::DelimitedText::from_text(input)?),
        Format::Workbook => Box::new(table::DelimitedText::from_workbook(input)?),
    })
}

enum Format {
    FlatGeobuf,
    GeoJson,
    GeoPackage,
    Parquet,
    Shapefile,
    Text,
    Workbook,
}

fn format_of(input: &Input, head: &[u8]) -> Result<Format> {
    match head {
        [b'f', b'g', b'b', _, b'f', b'g', b'b', ..] => return Ok(Format::FlatGeobuf),
        [0, 0, 0x27, 0x0a, ..] => return Ok(Format::Shapefile),
        [b'P', b'A', b'R', b'1', ..] => return Ok(Format::Parquet),
        [b'P', b'K', 3, 4, ..] if unpack::is_workbook(&input.path)? => return Ok(Format::Workbook),
        _ if head.starts_with(b"SQLite format 3\0") && extension(&input.name) != "mbtiles" => {
            return Ok(Format::GeoPackage);
        }
        [] => return Err(input.damaged("the file is empty")),
        _ if head.starts_with(&MAGIC) => return Err(store_as_file(&input.name)),
        _ if super::raster::is_raster(&input.name, head) => return Err(input.raster_as_vector()),
        _ => {}
    }
    let text = Charset::from_head(head).unwrap_or(Charset::UTF_8).decode(head).0;
    let blank = |c: char| c.is_whitespace() || c == '\u{feff}' || c == char::from(geojson::RECORD_SEPARATOR);
    let mut start = text.chars().filter(|&c| !blank(c));
    let is_binary = text.chars().take_while(|&c| c != '\n').any(|c| c == '\0');
    let unknown = |cause: &str| match foreign::by_name(&input.name) {
        Some(format) => foreign::refusal(input, format),
        None => input.refuse(cause, format!("give a {FORMATS} file")),
    };
    if let Some(format) = foreign::by_content(head, &text) {
        return Err(foreign::refusal(input, format));
    }
    match (start.next(), start.next()) {
        _ if is_binary => Err(unknown("its format is not known")),
        (Some('{'), _) | (Some('['), Some('{' | '[' | ']')) => Ok(Format::GeoJson),
        (Some('<'), _) => Err(unknown("it is XML or HTML, such as a web page")),
        _ if extension(&input.name).contains("json") => Ok(Format::GeoJson),
        // `.tab` is also tab-separated text.
        _ if foreign::by_name(&input.name).is_some()
            && extension(&input.name) != "tab"
            && !table::has_geometry(input)? =>
        {
            Err(unknown("its format is not known"))
        }
        _ => Ok(Format::Text),
    }
}

/// Whether a file that starts with `head` holds features, in a format that is read or not.
pub(super) fn is_vector(path: &Path, head: &[u8]) -> bool {
    // MapInfo's `.tab` may place a raster, and plain text may be anything.
    let format = foreign::by_content(head, &String::from_utf8_lossy(head)).or(foreign::by_name(path));
    format.is_some_and(|format| format != "MapInfo") || (unpack::is_layer(path) && extension(path) != "txt")
}

/// The error for a store that is given where another program's file belongs.
pub(super) fn store_as_file(path: &Path) -> Error {
    let remedy = message!["ask it as the store, and name its layers with ", Setting::Raster, " and ", Setting::Vector];
    Error::advising(path, "it is a k2store file", remedy)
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
    let definition = definition.map(str::trim).filter(|text| !text.is_empty() && !crs::is_placeholder(text));
    match (code.filter(|code| !crs::is_placeholder(code)), definition) {
        (Some(code), Some(_)) if code.starts_with("EPSG:") && crs::is_understood(&code) => Some(code),
        (code, definition) => definition.map(String::from).or(code),
    }
}
