//! GeoParquet, with geometry as WKB or GeoArrow, Parquet's own geometry types, and plain tables of coordinates.

mod footer;
mod geometry;
mod schema;
mod values;

use std::fs::File;

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::serialized_reader::ReadOptionsBuilder;
use parquet::schema::types::{SchemaDescriptor, TypePtr};

use self::geometry::GeometrySource;
use super::Input;
use super::fields::check_field_count;
use super::table::warn_of_unplaced;
use crate::model::attribute::Field;
use crate::model::error::{AtPath, Result};
use crate::model::limits::MAX_FEATURES;
use crate::model::source::{Feature, FeatureSource};

pub(super) struct GeoParquet {
    input: Input,
    file: SerializedFileReader<File>,
    /// As the file declares them. `file` is told that intervals are bytes.
    columns: Vec<TypePtr>,
    geometry: GeometrySource,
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
        let columns = metadata.schema().get_fields().to_vec();
        let file = with_intervals_as_bytes(file, &input)?;
        let geometry = GeometrySource::find(&file, &input)?;
        Ok(Self { input, file, columns, geometry })
    }
}

fn with_intervals_as_bytes(file: SerializedFileReader<File>, input: &Input) -> Result<SerializedFileReader<File>> {
    let declared = file.metadata().file_metadata().schema_descr_ptr();
    if !declared.columns().iter().any(|column| schema::is_interval(column.self_type())) {
        return Ok(file);
    }
    let file = input.open()?;
    guarded(input, || {
        let readable = SchemaDescriptor::new(schema::without_intervals(&declared.root_schema_ptr())?);
        let options = ReadOptionsBuilder::new().with_parquet_schema(readable.into());
        SerializedFileReader::new_with_options(file, options.build())
    })
}

impl FeatureSource for GeoParquet {
    fn crs(&self) -> Option<&str> {
        self.geometry.crs.as_deref()
    }

    fn len_hint(&self) -> Option<u64> {
        self.file.metadata().file_metadata().num_rows().try_into().ok()
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        let columns = &self.columns;
        let mut fields = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            let is_attribute = !self.geometry.hidden.contains(&index);
            fields.push(is_attribute.then(|| Field::new(column.name(), values::field_type(column))));
        }
        let mut rows = guarded(&self.input, || self.file.get_row_iter(None))?;
        let mut fid = 0;
        let mut unplaced = 0;
        while let Some(row) = guarded(&self.input, || rows.next().transpose())? {
            let cells = row.into_columns();
            let geometry = self.geometry.read(&cells).map_err(|cause| self.input.bad_feature(fid, cause))?;
            unplaced += u64::from(geometry.is_none() && self.geometry.is_pair());
            let mut attributes = Vec::new();
            for (((_, cell), field), column) in cells.into_iter().zip(&mut fields).zip(columns) {
                if let Some(field) = field {
                    attributes.push(values::attribute(cell, Some(column), &mut field.field_type));
                }
            }
            sink(Feature { geometry, attributes })?;
            fid += 1;
        }
        warn_of_unplaced(&self.input, unplaced, fid);
        Ok(fields.into_iter().flatten().collect())
    }
}

/// Calls the `parquet` crate, which answers some damage with a panic.
fn guarded<T>(input: &Input, call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let outcome =
        crate::formats::panics::contained(call).ok_or_else(|| input.damaged("the Parquet data is damaged"))?;
    outcome.map_err(|cause| input.unreadable("the Parquet data", cause))
}
