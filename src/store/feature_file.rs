//! Features on their way to another program's file.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::Vector;
use super::crs::{Reprojection, same, short_name};
use crate::formats::vector::{self, FeatureWriter, FieldRun, LayerSchema, ParquetType, VectorFormat};
use crate::model::attribute::{Attribute, FieldType};
use crate::model::error::{Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::shape::{Carried, Shape};
use crate::model::source::{Feature, FeatureSource};
use crate::support::atomic_file::AtomicFile;

impl Vector<'_> {
    /// Writes the layer with its attributes, as `.geojson`, `.gpkg`, `.fgb` or `.parquet` by the path's extension. An
    /// existing file is replaced, unless it is a GeoPackage of several layers.
    pub fn export(&self, path: impl AsRef<Path>) -> Result<()> {
        self.export_in(path.as_ref(), None)
    }

    /// As [`export`](Self::export), in another CRS if one is given.
    pub(crate) fn export_in(&self, path: &Path, crs: Option<&str>) -> Result<()> {
        const FEATURES_PER_REPORT: u64 = 1024;
        let format = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("geojson" | "json") => VectorFormat::GeoJson,
            Some("gpkg") => VectorFormat::GeoPackage,
            Some("fgb") => VectorFormat::FlatGeobuf,
            Some("parquet" | "geoparquet") => VectorFormat::GeoParquet,
            _ => {
                let known = "features are written as .geojson, .gpkg, .fgb or .parquet";
                return Err(Error::argument(format!("{}: {known}", path.display())));
            }
        };
        let mut carrier = Carrier::new(self.store.crs(), crs, &self.store.monitor)?;
        let mut schema = LayerSchema::new(self.name(), self.fields().to_vec(), carrier.crs());
        if format == VectorFormat::GeoParquet {
            schema.parquet_types =
                (0..self.fields().len()).map(|field| self.parquet_type(field)).collect::<Result<_>>()?;
        }
        let mut output = FeatureFile::create(path, format, &schema, &self.store.monitor)?;
        let task = format!("writing {}", self.name());
        let mut done = 0u64;
        { *self }.read(&mut |mut feature| {
            done += 1;
            if done.is_multiple_of(FEATURES_PER_REPORT) {
                self.store.monitor.progress(&task, done, Some(self.len()))?;
            }
            carrier.carry(&mut feature);
            output.write(&feature)
        })?;
        carrier.finish();
        output.finish()
    }

    /// Dates are stored as their files wrote them, so only a pass over them tells whether Parquet can type them.
    pub(crate) fn parquet_type(&self, field: usize) -> Result<ParquetType> {
        let field_type = self.fields()[field].field_type;
        let mut found = None;
        if matches!(field_type, FieldType::Date | FieldType::DateTime) {
            let mut features = self.reader().features;
            for fid in 0..self.len() as u32 {
                if let Attribute::Text(text) = features.attribute(fid, field)? {
                    found = Some(ParquetType::of_dates(found, &text));
                }
            }
        }
        Ok(found.unwrap_or(ParquetType::of_field(field_type)))
    }
}

/// Takes features to the CRS in which they are to be written.
pub(crate) struct Carrier {
    crs: Option<String>,
    reprojection: Option<Reprojection>,
    trimmed: u64,
    monitor: Monitor,
}

impl Carrier {
    /// With no `wanted` CRS, features stay in their `own`.
    pub fn new(own: Option<&str>, wanted: Option<&str>, monitor: &Monitor) -> Result<Self> {
        let wanted = super::crs::checked(wanted.map(String::from), Setting::OutputCrs)?;
        let refusal = |cause: String| Error::argument(message![Setting::OutputCrs, " cannot be met: ", cause]);
        let reprojection = match (own, wanted.as_deref()) {
            (None, Some(_)) => return Err(refusal("the layers have no CRS to start from".into())),
            (Some(from), Some(to)) if !same(from, to) => Some(Reprojection::new(from, to, monitor).map_err(refusal)?),
            _ => None,
        };
        Ok(Self { crs: wanted.or(own.map(String::from)), reprojection, trimmed: 0, monitor: monitor.clone() })
    }

    pub fn crs(&self) -> Option<&str> {
        self.crs.as_deref()
    }

    pub fn carry(&mut self, feature: &mut Feature) {
        let (Some(reprojection), Some(geometry)) = (&self.reprojection, &feature.geometry) else { return };
        let mut shape = Shape::default();
        if shape.set(geometry).is_err() {
            shape.clear();
            self.trimmed += 1;
        }
        self.trimmed += u64::from(reprojection.carry(&mut shape) == Carried::InPart);
        feature.geometry = shape.to_geometry();
    }

    pub fn finish(self) {
        if let Some(crs) = self.crs.filter(|_| self.trimmed > 0) {
            let text = format!(
                "{} of the features reach beyond where {} is defined, and are written without some or all of their geometry",
                self.trimmed,
                short_name(&crs)
            );
            self.monitor.warn_of(WarningKind::Crs, text);
        }
    }
}

/// A file, which appears only when all its features are written, or a stream.
pub(crate) struct FeatureFile<'a> {
    writer: Box<dyn FeatureWriter + 'a>,
    target: PathBuf,
    output: Option<AtomicFile>,
}

impl<'a> FeatureFile<'a> {
    pub fn create(path: &Path, format: VectorFormat, schema: &LayerSchema, monitor: &Monitor) -> Result<Self> {
        if format == VectorFormat::GeoPackage && vector::has_several_layers(path) {
            let cause = "this GeoPackage has several layers, and writing replaces the whole file";
            return Err(Error::input(path, cause, "write to another file, or delete this one first"));
        }
        let output = AtomicFile::create(path)?.warning(monitor);
        let temporary = output.temporary_path();
        let writer = vector::create(temporary, format, schema).map_err(|error| error.renamed(temporary, path))?;
        Ok(Self { writer, target: path.into(), output: Some(output) })
    }

    /// GeoJSON to a stream, which messages call `target`.
    pub fn geojson(out: Box<dyn Write + 'a>, target: &Path, schema: &LayerSchema) -> Result<Self> {
        Ok(Self { writer: vector::geojson_writer(out, target, schema)?, target: target.into(), output: None })
    }

    pub fn write(&mut self, feature: &Feature) -> Result<()> {
        self.writer.write(feature).map_err(|error| named(error, self.output.as_ref(), &self.target))
    }

    /// See [`FeatureWriter::write_runs`].
    pub fn write_runs(&mut self, len: usize, runs: &[FieldRun]) -> Result<bool> {
        self.writer.write_runs(len, runs).map_err(|error| named(error, self.output.as_ref(), &self.target))
    }

    pub fn finish(self) -> Result<()> {
        self.writer.finish().map_err(|error| named(error, self.output.as_ref(), &self.target))?;
        self.output.map_or(Ok(()), |output| output.commit(true))
    }
}

/// The user knows the file by its final name.
fn named(error: Error, output: Option<&AtomicFile>, target: &Path) -> Error {
    match output {
        Some(output) => error.renamed(output.temporary_path(), target),
        None => error,
    }
}
