//! Writes a table where and how the user asked.

mod geometry;
mod text;

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use k2store::frontend::table::{Column, ColumnType, Datum, Table, free_name};
use k2store::frontend::{FeatureFile, STANDARD_OUTPUT, write_atomically};
use k2store::{Error, FeatureSource, Result, Vector};
use wkt::ToWkt;

use self::text::{Style, TextWriter};
use crate::args::{Format, Output};
use crate::console::Console;
use crate::layers::usage;

pub enum Destination<'a> {
    /// A file, or else standard output.
    Stream(Option<&'a Path>, Format),
    /// GeoPackage or FlatGeobuf, which need a file to seek in.
    FeatureFile(&'a Path),
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Output {
    pub fn destination(&self) -> Result<Destination<'_>> {
        let Some(path) = self.output.as_deref().filter(|path| *path != Path::new("-")) else {
            let default = if io::stdout().is_terminal() { Format::Table } else { Format::Csv };
            return Ok(Destination::Stream(None, self.format.unwrap_or(default)));
        };
        let format = match (self.format, &*extension(path)) {
            (None, "gpkg" | "fgb") => return Ok(Destination::FeatureFile(path)),
            (Some(_), "gpkg" | "fgb") => {
                return Err(usage(format!(
                    "{}: the extension sets this file's format; leave --format out",
                    path.display()
                )));
            }
            (Some(format), _) => format,
            (None, "csv") => Format::Csv,
            (None, "json") => Format::Json,
            (None, "geojson") => Format::Geojson,
            (None, _) if is_device(path) => Format::Csv,
            _ => {
                return Err(usage(format!(
                    "{}: end the name in .csv, .json, .geojson, .gpkg or .fgb, or give --format",
                    path.display()
                )));
            }
        };
        Ok(Destination::Stream(Some(path), format))
    }
}

/// Such as /dev/null or a named pipe, which can be written to but not replaced.
fn is_device(path: &Path) -> bool {
    path.starts_with("/dev") && !path.starts_with("/dev/shm")
        || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

pub fn write(table: &Table, output: &Output, console: &Console) -> Result<()> {
    let name =
        output.output.as_deref().and_then(Path::file_stem).map_or("result".into(), |stem| stem.to_string_lossy());
    let (path, format) = match output.destination()? {
        Destination::FeatureFile(path) => {
            return geometry::write(table, FeatureFile::create(path, &name, geometry::fields(table), table.crs)?);
        }
        Destination::Stream(path, format) => (path, format),
    };
    let target = path.unwrap_or(STANDARD_OUTPUT.as_ref());
    let write_to = |out: &mut dyn Write| {
        let style = match format {
            Format::Geojson => {
                return geometry::write(
                    table,
                    FeatureFile::geojson(Box::new(out), target, &name, geometry::fields(table), table.crs)?,
                );
            }
            Format::Table => Style::Table,
            Format::Csv => Style::Csv { verbatim: output.verbatim },
            Format::Json => Style::Json,
        };
        let mut writer = TextWriter::new(out, &table.columns, style);
        table.rows(&mut |_, row| writer.row(row).map_err(|cause| Error::io(target, cause)))?;
        writer.finish().map_err(|cause| Error::io(target, cause))
    };
    match path {
        Some(path) if is_device(path) => {
            write_to(&mut std::fs::File::options().append(true).open(path).map_err(|cause| Error::io(path, cause))?)
        }
        Some(path) => write_atomically(path, |file| write_to(file)),
        None => write_to(&mut BelowProgress {
            out: io::stdout().lock(),
            console: io::stdout().is_terminal().then_some(console),
        }),
    }
}

/// Takes the progress bar away before each write to a terminal that it shares.
struct BelowProgress<'a, W> {
    out: W,
    console: Option<&'a Console>,
}

impl<W: Write> Write for BelowProgress<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.console.inspect(|console| console.clear());
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// A layer's attributes, with its geometry as WKT in a last column.
pub fn layer_as_csv(mut vector: Vector, path: &Path, verbatim: bool) -> Result<()> {
    let column =
        |field: &k2store::Field| Column { name: field.name.clone(), column_type: ColumnType::Field(field.field_type) };
    let mut columns: Vec<_> = vector.fields().iter().map(column).collect();
    columns.push(Column { name: free_name("WKT", &columns), column_type: ColumnType::Text });
    write_atomically(path, |file| {
        let mut writer = TextWriter::new(file, &columns, Style::Csv { verbatim });
        vector.read(&mut |feature| {
            let wkt = feature.geometry.as_ref().map(ToWkt::wkt_string);
            let row: Vec<_> = feature
                .attributes
                .iter()
                .map(Datum::Attribute)
                .chain([wkt.as_deref().map_or(Datum::Null, Datum::Text)])
                .collect();
            writer.row(&row).map_err(|cause| Error::io(path, cause))
        })?;
        writer.finish().map_err(|cause| Error::io(path, cause))
    })
}
