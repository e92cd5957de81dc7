//! GeoParquet, with geometry as WKB or GeoArrow, and Parquet's own geometry types.

mod footer;
mod values;

use std::fs::File;

use parquet::basic::LogicalType;
use parquet::errors::ParquetError;
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field as Cell;
use serde_json::Value;

use super::fields::check_field_count;
use super::geometry::{Kind, Parsed, assemble};
use super::wkt::geometry_from_text;
use super::{Input, LON_LAT, geometry_from_wkb};
use crate::model::attribute::Field;
use crate::model::error::{AtPath, Result};
use crate::model::limits::MAX_FEATURES;
use crate::model::source::{Feature, FeatureSource};

pub(super) struct GeoParquet {
    input: Input,
    file: SerializedFileReader<File>,
    geometry: GeometryColumn,
}

struct GeometryColumn {
    index: usize,
    /// The type of a GeoArrow column.
    kind: Option<Kind>,
    crs: Option<String>,
    /// The column of bounding boxes, which is an index and not an attribute.
    covering: Option<String>,
}

impl GeoParquet {
    pub fn open(input: Input) -> Result<Self> {
        if footer::is_too_deep(input.open()?).map_err(|_| input.damaged("the Parquet file is cut short or damaged"))? {
            let cause = format!("its columns' nesting passes the limit of {} levels", footer::MAX_SCHEMA_DEPTH);
            return Err(input.refuse(cause, "export it without the nested columns"));
        }
        let file = input.open()?;
        let within_file = 0..=file.metadata().at(&input.name)?.len() as i64;
        let file = guarded(&input, || SerializedFileReader::new(file))?;
        let metadata = file.metadata().file_metadata();
        check_field_count(metadata.schema_descr().num_columns())
            .map_err(|cause| input.refuse(cause, "export fewer"))?;
        let counts = file.metadata().row_groups().iter().map(|group| group.num_rows() as u64);
        let rows = counts.fold(0, u64::saturating_add);
        if rows > MAX_FEATURES {
            return Err(input.damaged(format!("it claims {rows} rows, and the limit is {MAX_FEATURES}")));
        }
        for chunk in file.metadata().row_groups().iter().flat_map(|group| group.columns()) {
            let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset());
            let size = chunk.compressed_size();
            if ![start, size, start.saturating_add(size)].iter().all(|bytes| within_file.contains(bytes)) {
                return Err(input.damaged("a Parquet column claims bytes outside the file"));
            }
        }
        let geometry = GeometryColumn::find(metadata, &input)?;
        Ok(Self { input, file, geometry })
    }
}

impl FeatureSource for GeoParquet {
    fn crs(&self) -> Option<&str> {
        self.geometry.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        self.file.metadata().file_metadata().num_rows().try_into().ok()
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let columns = self.file.metadata().file_metadata().schema().get_fields();
        let fields = columns.iter().enumerate().map(|(index, column)| {
            let is_attribute = index != self.geometry.index && self.geometry.covering.as_deref() != Some(column.name());
            is_attribute.then(|| Field::new(column.name(), values::field_type(column)))
        });
        let mut fields: Vec<_> = fields.collect();
        let mut rows = guarded(&self.input, || self.file.get_row_iter(None))?;
        let mut fid = 0;
        while let Some(row) = guarded(&self.input, || rows.next().transpose())? {
            let mut feature = Feature::default();
            for (index, ((_, cell), field)) in row.into_columns().into_iter().zip(&mut fields).enumerate() {
                if let Some(field) = field {
                    feature.attributes.push(values::attribute(cell, Some(&columns[index]), &mut field.field_type));
                } else if index == self.geometry.index {
                    feature.geometry =
                        self.geometry.parse(&cell).map_err(|cause| self.input.bad_feature(fid, cause))?;
                }
            }
            sink(feature)?;
            fid += 1;
        }
        Ok(fields.into_iter().flatten().collect())
    }
}

/// Calls the `parquet` crate, which answers some damage with a panic.
fn guarded<T>(input: &Input, call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let outcome =
        crate::formats::panics::contained(call).ok_or_else(|| input.damaged("the Parquet data is damaged"))?;
    outcome.map_err(|cause| {
        let cause = cause.to_string().replace(char::is_control, " ");
        input.damaged(format!("the Parquet data cannot be read ({})", &cause[..cause.floor_char_boundary(200)]))
    })
}

impl GeometryColumn {
    fn find(metadata: &FileMetaData, input: &Input) -> Result<Self> {
        let entry = |key: &str| metadata.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref();
        let columns = metadata.schema().get_fields();
        let Some(geo) = entry("geo") else {
            let typed = columns.iter().enumerate().find_map(|(index, column)| {
                match column.get_basic_info().logical_type_ref() {
                    Some(LogicalType::Geometry(geometry)) => Some((index, geometry.crs.as_deref())),
                    Some(LogicalType::Geography(geography)) => Some((index, geography.crs.as_deref())),
                    _ => None,
                }
            });
            let typed = typed.map(|(index, crs)| (index, Some(logical_crs(crs, entry))));
            let is_named =
                |name: &str| ["geometry", "geom", "wkb", "wkt"].iter().any(|known| name.eq_ignore_ascii_case(known));
            let named = || columns.iter().position(|column| is_named(column.name())).map(|index| (index, None));
            let missing = || input.refuse("the Parquet file has no geometry column", "export it as GeoParquet");
            let (index, crs) = typed.or_else(named).ok_or_else(missing)?;
            return Ok(Self { index, kind: None, crs, covering: None });
        };
        let damaged = || input.damaged("its GeoParquet metadata is damaged");
        let geo: Value = serde_json::from_str(geo).map_err(|_| damaged())?;
        let name = geo["primary_column"].as_str().ok_or_else(damaged)?;
        let index = columns.iter().position(|column| column.name() == name).ok_or_else(damaged)?;
        let column = &geo["columns"][name];
        let crs = match column.get("crs") {
            None => Some(LON_LAT.into()),
            Some(Value::Null) => None,
            Some(Value::String(text)) => Some(text.clone()),
            Some(projjson) => Some(projjson.to_string()),
        };
        let encoding = column["encoding"].as_str().unwrap_or_default();
        let kind = Kind::from_name(encoding.trim_start_matches("geoarrow.")).ok();
        Ok(Self { index, kind, crs, covering: column["covering"]["bbox"]["xmin"][0].as_str().map(String::from) })
    }

    fn parse(&self, cell: &Cell) -> Parsed {
        match (cell, self.kind) {
            (Cell::Null, _) => Ok(None),
            (Cell::Bytes(bytes), _) => geometry_from_wkb(bytes.data()),
            (Cell::Str(text), _) => geometry_from_text(text),
            (_, Some(kind)) => assemble(kind, values::coords(cell)?),
            (_, None) => Err("its geometry is neither WKB nor a declared GeoArrow type".into()),
        }
    }
}

/// The CRS of Parquet's geometry type, which may point into the file's metadata.
fn logical_crs<'a>(crs: Option<&'a str>, entry: impl Fn(&str) -> Option<&'a str>) -> String {
    let crs = crs.filter(|crs| !crs.is_empty()).unwrap_or(LON_LAT);
    match crs.split_once(':') {
        Some(("srid", code)) => format!("EPSG:{code}"),
        Some(("projjson", key)) => entry(key).unwrap_or(crs).into(),
        _ => crs.into(),
    }
}
