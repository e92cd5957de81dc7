//! Giving rasters back as GeoTIFFs, or as NetCDF where no transform places their cells.

use std::io::ErrorKind::NotFound;
use std::ops::Range;
use std::path::Path;

use super::Raster;
use crate::crs;
use crate::formats::raster::{write_geotiff, write_netcdf};
use crate::formats::series::Uniform;
use crate::model::cells::CellBlock;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::{Monitor, WarningKind};
use crate::model::series::{SeriesSource, SeriesSpec};
use crate::model::source::RasterSpec;
use crate::model::time::Calendar;
use crate::support::atomic_file::AtomicFile;

impl Raster<'_> {
    /// Writes the raster as a GeoTIFF, bit for bit, with its CRS and nodata. An existing file is replaced, and
    /// its `.aux.xml`, `.msk` and `.ovr` are removed.
    ///
    /// One on an uneven or curvilinear grid is written as NetCDF if its path ends in `.nc`. It must, unless the raster
    /// [has a transform](RasterSpec::has_transform).
    pub fn export(&self, path: impl AsRef<Path>) -> Result<()> {
        if self.spec().bend.is_some() && is_netcdf(path.as_ref()) {
            return self.export_netcdf(path.as_ref());
        }
        check_geotiff_can_place(self.spec(), path.as_ref(), &self.store.monitor)?;
        warn_if_geotiff_lacks_crs(self.spec().crs.as_deref(), path.as_ref(), &self.store.monitor);
        let mut output = AtomicFile::create(path.as_ref())?.warning(&self.store.monitor);
        write_geotiff(output.file(), path.as_ref(), &mut { *self }, self.store.threads)?;
        output.commit(true)?;
        remove_stale_sidecars(path.as_ref())
    }

    fn export_netcdf(&self, path: &Path) -> Result<()> {
        let monitor = &self.store.monitor;
        let mut output = AtomicFile::create(path)?.warning(monitor);
        let mut source = OneStep(SeriesSpec::new(self.spec().clone(), 1), *self);
        source.0.set_step_times(self.spec().step_time(Calendar::Standard).as_slice());
        let mut cells = Uniform::new(&mut source, 0..1, path, monitor)?;
        cells.spec.crs = self.crs().map(String::from);
        write_netcdf(output.file(), path, self.name(), &mut cells)?;
        output.commit(true)?;
        remove_stale_sidecars(path)
    }
}

/// A raster as a series.
struct OneStep<'s>(SeriesSpec, Raster<'s>);

impl SeriesSource for OneStep<'_> {
    fn spec(&self) -> &SeriesSpec {
        &self.0
    }

    fn read(&mut self, _: Range<u64>, rows: Range<u64>, cols: Range<u64>) -> Result<CellBlock> {
        self.1.read(rows, cols)
    }
}

pub(super) fn is_netcdf(path: &Path) -> bool {
    path.extension().is_some_and(|end| end.eq_ignore_ascii_case("nc"))
}

pub(super) fn check_geotiff_can_place(spec: &RasterSpec, path: &Path, monitor: &Monitor) -> Result<()> {
    let Some(bend) = &spec.bend else { return Ok(()) };
    let cause = format!("the grid is {}, and a GeoTIFF holds only regular ones", bend.kind().name());
    if !spec.has_transform() {
        return Err(Error::input(path, cause, "export it as .nc"));
    }
    let text =
        format!("{}: {cause}, so its cells are evenly spaced there; a .nc keeps them as they are", path.display());
    monitor.warn_of(WarningKind::Output, text);
    Ok(())
}

pub(super) fn warn_if_geotiff_lacks_crs(definition: Option<&str>, path: &Path, monitor: &Monitor) {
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
