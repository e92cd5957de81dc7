//! Giving rasters back as GeoTIFFs.

use std::io::ErrorKind::NotFound;
use std::path::Path;

use super::Raster;
use crate::crs;
use crate::formats::raster::write_geotiff;
use crate::model::error::{AtPath, Result};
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
