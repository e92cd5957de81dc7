//! Giving layers and results back as other programs' files.

use std::io::ErrorKind::NotFound;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::{Raster, Vector};
use crate::crs;
use crate::formats::raster::write_geotiff;
use crate::formats::vector::{self, FeatureWriter, LayerSchema, VectorFormat};
use crate::model::attribute::Field;
use crate::model::error::{AtPath, Error, Result};
use crate::model::source::{Feature, FeatureSource};
use crate::support::atomic_file::AtomicFile;

impl Raster<'_> {
    /// Writes the raster as a GeoTIFF, bit for bit, with its CRS and nodata. An existing file is replaced, and
    /// its `.aux.xml`, `.msk` and `.ovr` are removed.
    pub fn export(&self, path: impl AsRef<Path>) -> Result<()> {
        warn_if_geotiff_lacks_crs(self.spec().crs.as_deref(), path.as_ref(), &self.store.monitor);
        let mut output = AtomicFile::create(path.as_ref())?.warning(&self.store.monitor);
        write_geotiff(output.file(), path.as_ref(), &mut { *self }, self.store.threads)?;
        output.commit(true)?;
        remove_stale_sidecars(path.as_ref())
    }
}

pub(super) fn warn_if_geotiff_lacks_crs(
    definition: Option<&str>,
    path: &Path,
    monitor: &crate::model::monitor::Monitor,
) {
    if let Some(definition) = definition.filter(|crs| crs::to_geokeys(crs).is_none()) {
        monitor.warn(format!(
            "{}: GeoTIFF has no keys for {}, so other programs will see no CRS; assign it there",
            path.display(),
            crs::short_name(definition)
        ));
    }
}

/// What described the file that was replaced would override the new one's georeferencing, mask and overviews.
pub(super) fn remove_stale_sidecars(path: &Path) -> Result<()> {
    ["aux.xml", "msk", "ovr"].into_iter().map(|end| path.with_added_extension(end)).try_for_each(|sidecar| {
        std::fs::remove_file(&sidecar)
            .or_else(|cause| if cause.kind() == NotFound { Ok(()) } else { Err(cause) })
            .at(&sidecar)
    })
}

impl Vector<'_> {
    /// Writes the layer with its attributes, as `.geojson`, `.gpkg` or `.fgb` by the path's extension. An
    /// existing file is replaced, unless it is a GeoPackage of several layers.
    pub fn export(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut output = FeatureFile::create(path.as_ref(), self.name(), self.fields().to_vec(), self.store.crs())?;
        let (task, mut done) = (format!("writing {}", self.name()), 0u64);
        { *self }.read(&mut |feature| {
            done += 1;
            if done.is_multiple_of(1024) {
                self.store.monitor.progress(&task, done, Some(self.len()))?;
            }
            output.write(&feature)
        })?;
        output.finish()
    }
}

/// Features on their way to a file, which appears only when they are all written, or to a stream.
pub(super) struct FeatureFile<'a> {
    writer: Box<dyn FeatureWriter + 'a>,
    target: PathBuf,
    output: Option<AtomicFile>,
}

impl<'a> FeatureFile<'a> {
    /// Chooses the format by the extension.
    pub fn create(path: &Path, name: &str, fields: Vec<Field>, crs: Option<&str>) -> Result<Self> {
        let format = match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
            Some("geojson" | "json") => VectorFormat::GeoJson,
            Some("gpkg") => VectorFormat::GeoPackage,
            Some("fgb") => VectorFormat::FlatGeobuf,
            _ => {
                return Err(Error::argument(format!(
                    "{}: features are written as .geojson, .gpkg or .fgb",
                    path.display()
                )));
            }
        };
        if matches!(format, VectorFormat::GeoPackage) && vector::has_several_layers(path) {
            let cause = "this GeoPackage has several layers, and writing replaces the whole file";
            return Err(Error::input(path, cause, "write to another file, or delete this one first"));
        }
        let (output, schema) =
            (AtomicFile::create(path)?, LayerSchema { name: name.into(), fields, crs: crs.map(String::from) });
        let temporary = output.temporary_path();
        let writer = vector::create(temporary, format, &schema).map_err(|error| error.renamed(temporary, path))?;
        Ok(Self { writer, target: path.into(), output: Some(output) })
    }

    /// GeoJSON to a stream, which messages call `target`.
    pub fn geojson(
        out: Box<dyn Write + 'a>,
        target: &Path,
        name: &str,
        fields: Vec<Field>,
        crs: Option<&str>,
    ) -> Result<Self> {
        let schema = LayerSchema { name: name.into(), fields, crs: crs.map(String::from) };
        Ok(Self { writer: vector::geojson_writer(out, target, &schema)?, target: target.into(), output: None })
    }

    /// Writes one feature.
    pub fn write(&mut self, feature: &Feature) -> Result<()> {
        self.writer.write(feature).map_err(|error| named(error, self.output.as_ref(), &self.target))
    }

    /// Completes the file.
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
