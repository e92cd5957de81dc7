//! Finds where a Parquet file has its geometry: by its metadata, by a column's type, or as in any other table.

use std::fs::File;

use parquet::basic::LogicalType;
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field as Value;
use serde_json::Value as Json;

use super::super::curves::straight_great_circles;
use super::super::geometry::{Kind, Parsed, assemble};
use super::super::table::{Cell, Header, Mark, Place, no_geometry, position_of};
use super::super::wkt::geometry_from_text;
use super::super::{Columns, Input, LON_LAT, geometry_from_wkb};
use super::{guarded, values};
use crate::crs;
use crate::model::attribute::{Attribute, FieldType};
use crate::model::error::Result;
use crate::model::surface::Surface;

/// The rows by which a plain table's columns are judged.
const SAMPLE_ROWS: usize = 100;

pub(super) struct GeometrySource {
    place: Place,
    /// The type of a GeoArrow column.
    kind: Option<Kind>,
    edges: Edges,
    pub crs: Option<String>,
    /// The columns that are no attributes: the geometry, and the bounding boxes that index it.
    pub hidden: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Edges {
    Planar,
    /// With `is_oriented`, polygons lie to the left of their rings.
    GreatCircles {
        is_oriented: bool,
    },
}

impl GeometrySource {
    pub fn find(file: &SerializedFileReader<File>, input: &Input) -> Result<Self> {
        let metadata = file.metadata().file_metadata();
        let titles: Vec<String> = metadata.schema().get_fields().iter().map(|column| column.name().into()).collect();
        let missing = || no_geometry(input, &format!("it has {:?}", &titles[..titles.len().min(30)]));
        let chosen = match &input.columns {
            Some(Columns::Xy(_)) => return Self::in_plain_table(file, &titles, input)?.ok_or_else(missing),
            Some(Columns::Geometry(title)) => Some(position_of(&titles, title).ok_or_else(missing)?),
            None => None,
        };
        let is_usual = |title: &String| ["geometry", "geom", "wkb", "wkt"].contains(&&*title.to_ascii_lowercase());
        let declared = Self::described(metadata, &titles, chosen, input)?.or_else(|| Self::typed(metadata, chosen));
        let Some(mut source) = declared.or(chosen.or(titles.iter().position(is_usual)).map(Self::in_column)) else {
            return Self::in_plain_table(file, &titles, input)?.ok_or_else(missing);
        };
        if source.edges != Edges::Planar
            && source.crs.as_deref().is_some_and(|crs| !matches!(crs::surface(crs), Surface::LonLat { .. }))
        {
            input.warn("its edges are said to be spherical, but its CRS is not lon/lat, so they were read as straight");
            source.edges = Edges::Planar;
        }
        Ok(source)
    }

    fn in_column(index: usize) -> Self {
        Self { place: Place::Geometry(index), kind: None, edges: Edges::Planar, crs: None, hidden: vec![index] }
    }

    /// By GeoParquet's metadata.
    fn described(
        metadata: &FileMetaData,
        titles: &[String],
        chosen: Option<usize>,
        input: &Input,
    ) -> Result<Option<Self>> {
        let Some(geo) = entry(metadata, "geo") else { return Ok(None) };
        let damaged = || input.damaged("its GeoParquet metadata is damaged");
        let geo: Json = serde_json::from_str(geo).map_err(|_| damaged())?;
        let named = |name: &Json| titles.iter().position(|title| name == title);
        let index = chosen.or(named(&geo["primary_column"])).ok_or_else(damaged)?;
        let column = &geo["columns"][&titles[index]];
        if column.is_null() && chosen.is_some() {
            return Ok(None);
        }
        let mut source = Self::in_column(index);
        source.crs = match column.get("crs") {
            None => Some(LON_LAT.into()),
            Some(Json::Null) => None,
            Some(Json::String(text)) => named_crs(text, metadata),
            Some(projjson) => Some(projjson.to_string()),
        };
        let encoding = column["encoding"].as_str().unwrap_or_default();
        source.kind = Kind::from_name(encoding.trim_start_matches("geoarrow.")).ok();
        if column["edges"].as_str().is_some_and(|edges| edges != "planar") {
            source.edges = Edges::GreatCircles { is_oriented: column["orientation"] == "counterclockwise" };
        }
        source.hidden.extend(named(&column["covering"]["bbox"]["xmin"][0]));
        Ok(Some(source))
    }

    /// By Parquet's own geometry types.
    fn typed(metadata: &FileMetaData, chosen: Option<usize>) -> Option<Self> {
        let columns = metadata.schema().get_fields().iter().enumerate();
        columns.filter(|(index, _)| chosen.is_none_or(|chosen| chosen == *index)).find_map(|(index, column)| {
            let (crs, edges) = match column.get_basic_info().logical_type_ref()? {
                LogicalType::Geometry(geometry) => (&geometry.crs, Edges::Planar),
                LogicalType::Geography(geography) => (&geography.crs, Edges::GreatCircles { is_oriented: false }),
                _ => return None,
            };
            Some(Self { crs: named_crs(crs.as_deref().unwrap_or_default(), metadata), edges, ..Self::in_column(index) })
        })
    }

    fn in_plain_table(file: &SerializedFileReader<File>, titles: &[String], input: &Input) -> Result<Option<Self>> {
        let as_text = |(_, value): (String, Value)| match values::attribute(value, None, &mut FieldType::Text) {
            Attribute::Bytes(bytes) => super::super::fields::hex(&bytes),
            other => match other.conform(FieldType::Text) {
                Attribute::Text(text) => text,
                _ => String::new(),
            },
        };
        let rows: Vec<Vec<String>> = guarded(input, || {
            let rows = file.get_row_iter(None)?.take(SAMPLE_ROWS);
            rows.map(|row| Ok(row?.into_columns().into_iter().map(as_text).collect())).collect()
        })?;
        let Some(header) = Header::read(titles, &rows, input.columns.as_ref()) else { return Ok(None) };
        let place = header.choose(input)?;
        let crs = input.prj()?.or_else(|| place.is_lon_lat().then(|| LON_LAT.into()));
        let hidden = if let Place::Geometry(index) = place { vec![index] } else { Vec::new() };
        Ok(Some(Self { place, kind: None, edges: Edges::Planar, crs, hidden }))
    }

    pub fn is_pair(&self) -> bool {
        matches!(self.place, Place::Pair { .. })
    }

    pub fn read(&self, row: &[(String, Value)]) -> Parsed {
        let value = |index: usize| row.get(index).map_or(&Value::Null, |(_, value)| value);
        let Place::Geometry(index) = self.place else {
            return self.place.read(|index| cell_of(value(index)), Mark::Point);
        };
        let geometry = match (value(index), self.kind) {
            (Value::Null, _) => None,
            (Value::Bytes(bytes), _) => geometry_from_wkb(bytes.data())?,
            (Value::Str(text), _) => geometry_from_text(text)?,
            (nested, Some(kind)) => assemble(kind, values::coords(nested)?)?,
            (_, None) => return Err("its geometry is neither WKB nor a declared GeoArrow type".into()),
        };
        match (geometry, self.edges) {
            (Some(geometry), Edges::GreatCircles { is_oriented }) => straight_great_circles(&geometry, is_oriented),
            (geometry, _) => Ok(geometry),
        }
    }
}

fn cell_of(value: &Value) -> Cell<'_> {
    match value {
        Value::Str(text) => Cell::of_text(Some(text)),
        other => match values::attribute(other.clone(), None, &mut FieldType::Float) {
            Attribute::Null => Cell::Missing,
            Attribute::Int(number) => Cell::Number(number as f64),
            Attribute::Float(number) => Cell::Number(number),
            _ => Cell::Text("a value of another type"),
        },
    }
}

fn entry<'a>(metadata: &'a FileMetaData, key: &str) -> Option<&'a str> {
    metadata.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref()
}

/// A CRS as Parquet's geometry type names it, which may point into the file's metadata.
fn named_crs(name: &str, metadata: &FileMetaData) -> Option<String> {
    Some(match name.split_once(':') {
        _ if name.is_empty() => LON_LAT.into(),
        _ if crs::is_placeholder(name) => return None,
        Some((scheme, code)) if scheme.eq_ignore_ascii_case("srid") => format!("EPSG:{code}"),
        Some(("projjson", key)) => entry(metadata, key).unwrap_or(name).into(),
        _ => name.into(),
    })
}
