//! Giving a series back as another program's file.

use std::ops::Range;
use std::path::Path;

use super::Series;
use crate::formats::raster::{write_geotiff_bands, write_netcdf};
use crate::formats::series::Uniform;
use crate::model::error::{Error, Result};
use crate::model::monitor::WarningKind;
use crate::model::series::SeriesSource;
use crate::store::export::{check_geotiff_can_place, is_netcdf, remove_stale_sidecars, warn_if_geotiff_lacks_crs};
use crate::support::atomic_file::AtomicFile;

impl Series<'_> {
    /// Writes some steps with their dates, periods, units and names: as NetCDF if the path ends in `.nc`, and else as a GeoTIFF's bands.
    ///
    /// Steps that differ in cell type, scale or offset are written as their `F64` values. An existing file is replaced.
    pub fn export(&self, steps: Range<u64>, path: impl AsRef<Path>) -> Result<()> {
        self.export_moved(steps, 0, path.as_ref())
    }

    /// The same, with the times so many seconds later.
    pub(crate) fn export_moved(&self, steps: Range<u64>, seconds: i64, path: &Path) -> Result<()> {
        self.check_steps(&steps)?;
        if steps.is_empty() {
            let cause = format!("no step is chosen of {:?}, which has {}", self.name(), self.describe());
            return Err(Error::input(path, cause, "choose at least one"));
        }
        let monitor = &self.store.monitor;
        let mut output = AtomicFile::create(path)?.warning(monitor);
        let mut source = self.source()?;
        let has_only_labels = source.spec().times.is_empty() && !source.spec().labels.is_empty();
        let mut cells = Uniform::new(&mut source, steps, path, monitor)?;
        cells.move_times(seconds);
        cells.spec.crs = self.crs().map(String::from);
        if is_netcdf(path) {
            if has_only_labels {
                let text = format!(
                    "{}: the steps have no dates, so they are numbered; a .tif keeps their labels",
                    path.display()
                );
                monitor.warn_of(WarningKind::Output, text);
            }
            write_netcdf(output.file(), path, self.name(), &mut cells)?;
        } else {
            check_geotiff_can_place(self.spec(), path, monitor)?;
            warn_if_geotiff_lacks_crs(self.crs(), path, monitor);
            write_geotiff_bands(output.file(), path, &mut cells, self.store.threads)?;
        }
        output.commit(true)?;
        remove_stale_sidecars(path)
    }
}
