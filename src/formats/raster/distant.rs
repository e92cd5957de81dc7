//! Rasters that are given by URL. A GeoTIFF is read by ranges, and any other from a temporary copy.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::{Bands, ByteRanges, RasterChoice, geotiff, guarded, unpack};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::remote::{Download, Ends, RemoteFile};
use crate::support::transient::TransientFolder;

/// What the reader first asks for: a cloud-optimised file has all its directories there.
const ENDS: Ends = Ends { head: 68 << 10, tail: 0 };

/// The copies that have been made, by URL. A series opens each of its files several times.
#[derive(Clone, Default)]
pub(crate) struct Downloads(Arc<Mutex<HashMap<PathBuf, Downloaded>>>);

#[derive(Clone)]
pub(super) struct Downloaded {
    pub path: PathBuf,
    pub folder: Arc<TransientFolder>,
}

impl Downloads {
    pub(super) fn copy_of(&self, url: &Path, monitor: &Monitor) -> Result<Downloaded> {
        let mut copies = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(copy) = copies.get(url) {
            return Ok(copy.clone());
        }
        let download = Download::new(url, monitor)?;
        let path = download.path().to_path_buf();
        if unpack::has_extension(&path, &["asc", "grd", "agr", "txt"]) {
            download.fetch_sidecars(&["prj"])?;
        }
        let copy = Downloaded { path, folder: download.into_folder().into() };
        copies.insert(url.into(), copy.clone());
        Ok(copy)
    }
}

impl fmt::Debug for Downloads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Downloads")
    }
}

impl ByteRanges for RemoteFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        self.read_ranges(ranges)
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
    let bands = guarded(&name, || geotiff::open_ranges(&name, Arc::new(file), choice, monitor))?;
    bands.checked(&name).map(Some)
}
