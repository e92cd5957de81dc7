//! Rasters that are given by URL. A GeoTIFF is read by ranges, and any other from a temporary copy.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::{Bands, ByteRanges, RasterChoice, geotiff, guarded, unpack};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::remote::{Ends, RemoteFile};

/// What the reader first asks for: a cloud-optimised file has all its directories there.
const ENDS: Ends = Ends { head: 68 << 10, tail: 0 };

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
