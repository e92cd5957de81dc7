//! Writes tables and layers where and how the caller asks.

mod aligned;
mod features;
mod text;

use std::io::Write;
use std::path::Path;

use wkt::ToWkt;

use self::text::{Style, TextWriter};
use super::table::UniqueNames;
use super::{Column, ColumnType, Datum, Layers, Table};
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Remedy, Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::source::FeatureSource;
use crate::store::feature_file::Carrier;
use crate::store::{Store, Vector};
use crate::support::atomic_file::AtomicFile;
use crate::system;

/// What messages call a stream.
const STREAM: &str = "the output";

/// A way to write a [`Table`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Aligned columns with rounded numbers, for people.
    Table,
    /// CSV, with every digit.
    Csv,
    /// A JSON array of objects.
    Json,
    /// Parquet, with no geometry.
    Parquet,
    /// GeoJSON. This and the formats below have each row's geometry.
    GeoJson,
    /// GeoPackage.
    GeoPackage,
    /// FlatGeobuf.
    FlatGeobuf,
    /// GeoParquet.
    GeoParquet,
}

impl Format {
    const EXTENSIONS: [(&str, Self); 7] = [
        ("csv", Self::Csv),
        ("json", Self::Json),
        ("parquet", Self::Parquet),
        ("geojson", Self::GeoJson),
        ("gpkg", Self::GeoPackage),
        ("fgb", Self::FlatGeobuf),
        ("geoparquet", Self::GeoParquet),
    ];

    fn of_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?;
        Self::EXTENSIONS.iter().find(|(known, _)| extension.eq_ignore_ascii_case(known)).map(|&(_, format)| format)
    }

    fn has_geometry(self) -> bool {
        !matches!(self, Self::Table | Self::Csv | Self::Json | Self::Parquet)
    }

    /// Whether it needs a file of its own.
    fn is_binary(self) -> bool {
        !matches!(self, Self::Table | Self::Csv | Self::Json | Self::GeoJson)
    }
}

/// How to write a [`Table`] or a [`Vector`] layer.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Output {
    format: Option<Format>,
    is_verbatim: bool,
    pub(super) crs: Option<String>,
}

impl Output {
    /// A file's format goes by its extension, and a stream's is CSV.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the format.
    pub fn format(mut self, format: impl Into<Option<Format>>) -> Self {
        self.format = format.into();
        self
    }

    /// In CSV, puts no `'` before text that a spreadsheet would run as a formula.
    pub fn verbatim(mut self, is_verbatim: bool) -> Self {
        self.is_verbatim = is_verbatim;
        self
    }

    /// Sets the CRS of written geometry. By default it is the store's.
    pub fn crs<'t>(mut self, crs: impl Into<Option<&'t str>>) -> Self {
        self.crs = crs.into().map(String::from);
        self
    }

    /// The format that a table gets in this file, or with `None` in a stream. Ask first, to fail before any work.
    pub fn format_for(&self, path: Option<&Path>) -> Result<Format> {
        let format = match path {
            Some(path) if !is_device(path) => self.format_of_file(path)?,
            _ => self.format.or(path.and_then(Format::of_extension)).unwrap_or(Format::Csv),
        };
        if format.is_binary() && path.is_none_or(is_device) {
            return Err(Error::argument(format!("{format:?} is written only to a file; name one")));
        }
        if self.crs.is_some() && !format.has_geometry() {
            let cause = format!(" is that of written geometry, and {format:?} has none; write .gpkg, .fgb or .geojson");
            return Err(Error::argument(message![Setting::OutputCrs, cause]));
        }
        crate::store::crs::checked(self.crs.clone(), Setting::OutputCrs)?;
        Ok(format)
    }

    fn format_of_file(&self, path: &Path) -> Result<Format> {
        let name = path.display();
        match (self.format, Format::of_extension(path)) {
            (Some(Format::GeoParquet), Some(Format::Parquet)) => Ok(Format::GeoParquet),
            (Some(asked), Some(own)) if own.is_binary() && asked != own => Err(Error::argument(message![
                format!("{name}: the extension sets this file's format; leave "),
                Setting::Format,
                " out"
            ])),
            (Some(format), _) | (None, Some(format)) => Ok(format),
            (None, None) => {
                let known = Format::EXTENSIONS.map(|(extension, _)| extension).join(", .");
                Err(Error::argument(message![format!("{name}: end the name in .{known}, or give "), Setting::Format]))
            }
        }
    }

    pub(super) fn warn_if_idle(&self, is_csv: bool, monitor: &Monitor) {
        if self.is_verbatim && !is_csv {
            let text = message![Remedy::TurnOn(Setting::Verbatim), " has no effect, since only CSV marks formulas"];
            monitor.warn_of(WarningKind::Output, text);
        }
    }

    fn text_style(&self, format: Format) -> Style {
        match format {
            Format::Table => Style::Table,
            Format::Json => Style::Json,
            _ => Style::Csv { verbatim: self.is_verbatim },
        }
    }
}

/// Such as /dev/null or a named pipe, which can be written to but not replaced.
fn is_device(path: &Path) -> bool {
    system::is_device_name(path) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Has `write` fill a file that takes the place of `path` only if all goes well.
fn write_file<T>(path: &Path, monitor: &Monitor, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    if is_device(path) {
        return write(&mut system::open_device(path).at(path)?);
    }
    let mut output = AtomicFile::create(path)?.warning(monitor);
    let written = write(output.file())?;
    output.commit(true)?;
    Ok(written)
}

impl Table<'_> {
    /// Writes a file, which appears only when it is whole, and says how many rows it has.
    ///
    /// It replaces an existing file, but never an input of the question, a store or a GeoPackage of several layers.
    pub fn write(&self, path: impl AsRef<Path>, output: &Output) -> Result<u64> {
        let path = path.as_ref();
        let format = output.format_for(Some(path))?;
        self.layers().check_output(path)?;
        output.warn_if_idle(format == Format::Csv, &self.layers().base().monitor);
        if format.is_binary() {
            return features::write_file(self, path, format, output);
        }
        write_file(path, &self.layers().base().monitor, |file| self.write_stream(file, Some(path), format, output))
    }

    /// Writes text or GeoJSON to a stream, and says how many rows there were.
    pub fn write_to(&self, stream: &mut dyn Write, output: &Output) -> Result<u64> {
        let format = output.format_for(None)?;
        output.warn_if_idle(format == Format::Csv, &self.layers().base().monitor);
        self.write_stream(stream, None, format, output)
    }

    fn write_stream(
        &self,
        stream: &mut dyn Write,
        path: Option<&Path>,
        format: Format,
        output: &Output,
    ) -> Result<u64> {
        if format == Format::GeoJson {
            return features::write_geojson(self, stream, path, output);
        }
        let target = path.unwrap_or(STREAM.as_ref());
        let mut writer = TextWriter::new(stream, self.columns(), output.text_style(format));
        self.rows(|row| writer.row(row.data).at(target))?;
        writer.finish().at(target)
    }
}

impl Layers<'_> {
    /// Refuses a path that is one of the layers' files, or any store.
    pub fn check_output(&self, output: impl AsRef<Path>) -> Result<()> {
        let output = output.as_ref();
        let Some(target) = output.canonicalize().ok().filter(|target| target.is_file()) else { return Ok(()) };
        let is_target = |file: &Path| file.canonicalize().is_ok_and(|file| file == target);
        let has_target = |input: &Path| match crate::formats::raster::matching_files(input) {
            Ok(Some(files)) => files.iter().any(|file| is_target(file)),
            _ => is_target(input),
        };
        let mut inputs = self.files.iter().map(|file| &**file).chain(self.stores().into_iter().map(Store::path));
        let what = if inputs.any(has_target) {
            "an input of the question"
        } else if Store::open(&target).is_ok() {
            "a store"
        } else {
            return Ok(());
        };
        Err(Error::argument(format!("{}: this file is {what}; write to another", output.display())))
    }

    /// Writes a file of your own making about these layers, such as a map, with the care of [`Table::write`].
    pub fn write_bytes(&self, path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
        let path = path.as_ref();
        self.check_output(path)?;
        write_file(path, &self.base().monitor, |file| file.write_all(bytes).at(path))
    }
}

impl Vector<'_> {
    /// As [`export`](Self::export), with options. In `.csv` the geometry is WKT, in a last column.
    pub fn export_with(&self, path: impl AsRef<Path>, output: &Output) -> Result<()> {
        let path = path.as_ref();
        if Format::of_extension(path) != Some(Format::Csv) {
            return self.export_in(path, output.crs.as_deref());
        }
        let mut carrier = Carrier::new(self.store.crs(), output.crs.as_deref(), &self.store.monitor)?;
        let fields = self.fields().iter().map(|field| Column::new(&field.name, ColumnType::Field(field.field_type)));
        let mut names = UniqueNames::default();
        let columns: Vec<_> = fields.chain([Column::new("WKT", ColumnType::Text)]).map(|it| names.claim(it)).collect();
        write_file(path, &self.store.monitor, |file| {
            let mut writer = TextWriter::new(file, &columns, output.text_style(Format::Csv));
            { *self }.read(&mut |mut feature| {
                carrier.carry(&mut feature);
                let wkt = feature.geometry.as_ref().map(ToWkt::wkt_string);
                let mut row: Vec<_> = feature.attributes.iter().map(Datum::Attribute).collect();
                row.push(wkt.as_deref().map_or(Datum::Null, Datum::Text));
                writer.row(&row).at(path)
            })?;
            carrier.finish();
            writer.finish().at(path).map(drop)
        })
    }
}
