//! Rasters that are given by URL. A GeoTIFF is read by ranges, and any other from a temporary copy.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Bands, ByteRanges, RasterChoice, geotiff, guarded, unpack};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::remote::{Download, Ends, RemoteFile, Sidecar};
use crate::support::transient::TransientFolder;

/// What the reader first asks for: a cloud-optimised file has all its directories there.
const ENDS: Ends = Ends { head: 68 << 10, tail: 0 };

/// The copies that have been made, by URL. A series opens each of its files several times.
#[derive(Clone, Default)]
pub(crate) struct Downloads {
    whole: Arc<Mutex<HashMap<PathBuf, Downloaded>>>,
    sidecars: Arc<Mutex<HashMap<PathBuf, Arc<Sidecars>>>>,
}

/// The copies of a GeoTIFF's sidecars.
struct Sidecars {
    download: Download,
    asked: Mutex<Asked>,
}

#[derive(Default)]
struct Asked {
    all: Vec<Sidecar>,
    /// The server would not say whether these exist.
    refused: Vec<Sidecar>,
}

struct DistantTiff {
    file: RemoteFile,
    sidecars: Arc<Sidecars>,
}

#[derive(Clone)]
pub(super) struct Downloaded {
    pub path: PathBuf,
    pub folder: Arc<TransientFolder>,
}

impl Downloads {
    pub(super) fn copy_of(&self, url: &Path, monitor: &Monitor) -> Result<Downloaded> {
        let mut copies = self.whole.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(copy) = copies.get(url) {
            return Ok(copy.clone());
        }
        let download = Download::new(url, monitor)?;
        let path = download.path().to_path_buf();
        if unpack::has_extension(&path, &["asc", "grd", "agr", "txt"]) {
            download.fetch_sidecars(&[Sidecar::Replacing("prj"), Sidecar::Appending("aux.xml")])?;
        } else if unpack::has_extension(&path, &["gz"]) {
            // That of `dem.tif.gz` is `dem.tif.aux.xml`.
            download.fetch_sidecars(&[Sidecar::Replacing("aux.xml")])?;
        }
        let copy = Downloaded { path, folder: download.into_folder().into() };
        copies.insert(url.into(), copy.clone());
        Ok(copy)
    }

    fn sidecars_of(&self, url: &Path, file: &RemoteFile) -> Result<Arc<Sidecars>> {
        let mut known = self.sidecars.lock().unwrap_or_else(PoisonError::into_inner);
        if !known.contains_key(url) {
            known.insert(
                url.into(),
                Sidecars { download: Download::beside(url, file)?, asked: Mutex::default() }.into(),
            );
        }
        Ok(known[url].clone())
    }
}

impl Sidecars {
    fn asked(&self) -> MutexGuard<'_, Asked> {
        self.asked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The error, with a sidecar's URL in place of its copy's path.
    fn naming(&self, mut error: Error, name: &Path) -> Error {
        let copies = self.download.path().parent().and_then(|folder| folder.read_dir().ok());
        for copy in copies.into_iter().flatten().flatten() {
            error = error.renamed(&copy.path(), &name.with_file_name(copy.file_name()));
        }
        error
    }

    fn warn_of_refused(&self, name: &Path, monitor: &Monitor) {
        // A table of class names changes no value.
        let endings: Vec<_> =
            self.asked().refused.iter().map(|sidecar| sidecar.ending()).filter(|&end| end != "vat.dbf").collect();
        if !endings.is_empty() {
            monitor.warn(format!(
                "{}: the server does not say whether a .{} lies beside it; if one does, the nodata, scale, place or mask \
                 in it is not applied, so download the files together",
                name.display(),
                endings.join(" or .")
            ));
        }
    }
}

impl fmt::Debug for Downloads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Downloads")
    }
}

impl ByteRanges for DistantTiff {
    fn size(&self) -> u64 {
        self.file.size
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        self.file.read_ranges(ranges)
    }

    fn with_sidecars(&self, sidecars: &[Sidecar]) -> Result<Option<PathBuf>> {
        let mut asked = self.sidecars.asked();
        let new: Vec<_> = sidecars.iter().copied().filter(|sidecar| !asked.all.contains(sidecar)).collect();
        asked.refused.extend(self.sidecars.download.fetch_sidecars(&new)?);
        asked.all.extend(new);
        Ok(Some(self.sidecars.download.path().into()))
    }
}

/// `None` if the file is no GeoTIFF.
pub(super) fn open_geotiff(url: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    let name = shown(url);
    let extension = name.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    // Its server need not honour ranges.
    if unpack::has_raster_extension(&name) && !extension.contains("tif") {
        return Ok(None);
    }
    let file = RemoteFile::open(url, ENDS, monitor)?;
    if !geotiff::is_tiff(&file.ends[0].bytes) {
        return Ok(None);
    }
    let sidecars = choice.downloads.sidecars_of(url, &file)?;
    let tiff = Arc::new(DistantTiff { file, sidecars: sidecars.clone() });
    let bands = guarded(&name, || geotiff::open_ranges(&name, tiff, choice, monitor));
    let bands = bands.map_err(|error| sidecars.naming(error, &name))?;
    sidecars.warn_of_refused(&name, monitor);
    bands.checked(&name).map(Some)
}
