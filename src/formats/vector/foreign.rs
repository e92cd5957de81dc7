//! Names the vector formats that are not read, and the command that gets each one in.

use std::path::Path;

use super::Input;
use super::input::extension;
use crate::model::error::Error;
use crate::model::url::is_url;

const BY_EXTENSION: [(&[&str], &str); 17] = [
    (&["kml"], "KML"),
    (&["kmz"], "KMZ"),
    (&["gpx"], "GPX"),
    (&["gml"], "GML"),
    (&["gdb", "gdbtable", "gdbtablx"], "an Esri File Geodatabase"),
    (&["mdb", "accdb"], "an Access database or Esri Personal Geodatabase"),
    (&["tab", "mif", "mid"], "MapInfo"),
    (&["dxf"], "AutoCAD DXF"),
    (&["dwg"], "AutoCAD DWG"),
    (&["dgn"], "MicroStation DGN"),
    (&["osm", "pbf"], "OpenStreetMap data"),
    (&["topojson"], "TopoJSON"),
    (&["e00"], "an ArcInfo export"),
    (&["mvt", "mbtiles", "pmtiles"], "vector tiles"),
    (&["xls"], OLD_WORKBOOK),
    (&["xlsb"], BINARY_WORKBOOK),
    (&["ods"], OPEN_WORKBOOK),
];
const OLD_WORKBOOK: &str = "an Excel 97 workbook, or one with a password";
const BINARY_WORKBOOK: &str = "a binary Excel workbook";
const OPEN_WORKBOOK: &str = "an OpenDocument spreadsheet";
const ARROW: &str = "Arrow (Feather)";

const BY_START: [(&[u8], &str); 8] = [
    (b"\xd0\xcf\x11\xe0", OLD_WORKBOOK),
    (b"ARROW1", ARROW),
    (b"AC10", "AutoCAD DWG"),
    (b"AutoCAD Binary DXF", "AutoCAD DXF"),
    (b"\0\x01\0\0Standard ", "an Access database or Esri Personal Geodatabase"),
    (b"PMTiles", "vector tiles"),
    (b"!table", "MapInfo"),
    (b"EXP  0", "an ArcInfo export"),
];
const XML_MARKS: [(&str, &str); 5] = [
    ("<kml", "KML"),
    ("<gpx", "GPX"),
    ("<osm", "OpenStreetMap data"),
    ("opengis.net/gml", "GML"),
    ("opengis.net/wfs", "GML"),
];

/// The format of a file that starts so. `text` is `head` decoded.
pub(super) fn by_content(head: &[u8], text: &str) -> Option<&'static str> {
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let lower = text.to_ascii_lowercase();
    let mut words = lower.split_whitespace();
    let is_binary = head.contains(&0);
    // A CSV's header may start with any letters.
    let starts = |(start, _): &&(&[u8], &str)| {
        head.starts_with(start)
            && (is_binary || !start.is_ascii() || !start[0].is_ascii_alphabetic() || start.contains(&b' '))
    };
    if let Some((_, format)) = BY_START.iter().find(starts) {
        return Some(format);
    }
    match (words.next(), words.next()) {
        _ if head.get(6..15) == Some(b"OSMHeader") => Some("OpenStreetMap data"),
        _ if text.starts_with('<') => {
            XML_MARKS.iter().find(|(mark, _)| lower.contains(mark)).map(|(_, format)| *format)
        }
        (Some("0"), Some("section")) => Some("AutoCAD DXF"),
        (Some("version"), Some(number)) if number.parse::<u16>().is_ok() => Some("MapInfo"),
        _ => None,
    }
}

pub(super) fn by_name(path: &Path) -> Option<&'static str> {
    let extension = extension(path);
    BY_EXTENSION.iter().find(|(extensions, _)| extensions.contains(&extension.as_str())).map(|(_, format)| *format)
}

/// The format of a zip that holds this member.
pub(super) fn by_member(member: &str) -> Option<&'static str> {
    match member {
        "xl/workbook.bin" => Some(BINARY_WORKBOOK),
        "content.xml" => Some(OPEN_WORKBOOK),
        "doc.kml" => Some("KMZ"),
        _ => by_name(Path::new(member)),
    }
}

pub(super) fn refusal(input: &Input, format: &str) -> Error {
    let path = input.name.display().to_string();
    let remedy = match format {
        OLD_WORKBOOK | BINARY_WORKBOOK | OPEN_WORKBOOK => {
            format!(
                "save it as .xlsx, or in Python run `pandas.read_excel({path:?}).to_csv(\"table.csv\", index=False)`"
            )
        }
        ARROW => format!("in Python, run `geopandas.read_feather({path:?}).to_parquet(\"layer.parquet\")`"),
        _ => format!("convert it with `ogr2ogr layer.gpkg '{}'`", for_gdal(&input.name).replace('\'', r"'\''")),
    };
    input.refuse(format!("it is {format}, which is not read"), remedy)
}

/// The name by which GDAL opens a file that may be packed or remote.
fn for_gdal(name: &Path) -> String {
    let text = name.display().to_string();
    let reachable = match text.split_once("://").filter(|_| is_url(name)) {
        Some(("s3", key)) => format!("/vsis3/{key}"),
        Some(_) => format!("/vsicurl/{text}"),
        None if text.starts_with('-') => format!("./{text}"),
        None => text,
    };
    if name.ancestors().any(|part| extension(part) == "zip") {
        format!("/vsizip/{reachable}")
    } else if extension(name) == "gz" {
        format!("/vsigzip/{reachable}")
    } else {
        reachable
    }
}

#[cfg(test)]
#[test]
fn gdal_is_told_how_to_reach_the_file() {
    for (name, expected) in [
        ("-a.kml", "./-a.kml"),
        ("a.kml.gz", "/vsigzip/a.kml.gz"),
        ("a.zip/b.json", "/vsizip/a.zip/b.json"),
        ("https://host/a.zip", "/vsizip//vsicurl/https://host/a.zip"),
        ("s3://bucket/a.gpx", "/vsis3/bucket/a.gpx"),
    ] {
        assert_eq!(for_gdal(name.as_ref()), expected);
    }
}
