//! Rasters that are given by URL. A GeoTIFF or a raw grid is read by ranges, and any other from a temporary copy.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use super::grib::DistantGribs;
use super::zarr::KnownUrls;
use super::{Bands, ByteRanges, Catalogue, RasterChoice, geotiff, guarded, is_raster, raw, unpack};
use crate::formats::archive::{is_gzip, is_zip};
use crate::model::error::{Error, Result};
use crate::model::monitor::Monitor;
use crate::model::url::shown;
use crate::remote::{Download, Ends, RemoteFile, Sidecar};
use crate::support::locked;
use crate::support::transient::TransientFolder;

/// What the reader first asks for: a cloud-optimised file has all its directories there.
const ENDS: Ends = Ends { head: 68 << 10, tail: 0 };
/// The files whose first bytes are kept, so that opening them again takes no request.
const MOST_KEPT_OPEN: usize = 1024;

/// What has been fetched or parsed, by URL or path. A series opens each of its files several times.
#[derive(Clone, Default)]
pub(crate) struct Downloads {
    whole: Arc<Mutex<HashMap<PathBuf, Downloaded>>>,
    open: Arc<Mutex<HashMap<PathBuf, Arc<RemoteFile>>>>,
    sidecars: Arc<Mutex<HashMap<PathBuf, Arc<Sidecars>>>>,
    pub(super) catalogues: Arc<Mutex<HashMap<Vec<PathBuf>, Arc<Catalogue>>>>,
    pub(super) zarrs: KnownUrls,
    pub(super) gribs: DistantGribs,
}

/// The copies of the sidecars of a file that is read by ranges.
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

struct DistantFile {
    file: Arc<RemoteFile>,
    /// `None` if they are not asked for.
    sidecars: Option<Arc<Sidecars>>,
}

#[derive(Clone)]
pub(super) struct Downloaded {
    pub path: PathBuf,
    pub folder: Arc<TransientFolder>,
}

impl Downloads {
    pub(super) fn copy_of(&self, url: &Path, monitor: &Monitor) -> Result<Downloaded> {
        let mut copies = locked(&self.whole);
        if let Some(copy) = copies.get(url) {
            return Ok(copy.clone());
        }
        let download = Download::new(url, monitor)?;
        let path = download.path().to_path_buf();
        if unpack::has_extension(&path, &["dem"]) {
            download.fetch_sidecars(&[Sidecar::Replacing("hdr"), Sidecar::Replacing("prj")])?;
        } else if unpack::has_extension(&path, &["asc", "grd", "agr", "txt"]) {
            download.fetch_sidecars(&[Sidecar::Replacing("prj"), Sidecar::Appending("aux.xml")])?;
        } else if unpack::has_extension(&path, &["gz"]) {
            // That of `dem.tif.gz` is `dem.tif.aux.xml`.
            download.fetch_sidecars(&[Sidecar::Replacing("aux.xml")])?;
        }
        let copy = Downloaded { path, folder: download.into_folder().into() };
        copies.insert(url.into(), copy.clone());
        Ok(copy)
    }

    fn open(&self, url: &Path, monitor: &Monitor) -> Result<Arc<RemoteFile>> {
        if let Some(file) = locked(&self.open).get(url) {
            return Ok(file.clone());
        }
        let file = Arc::new(RemoteFile::open(url, ENDS, monitor)?);
        let mut open = locked(&self.open);
        if open.len() >= MOST_KEPT_OPEN {
            open.clear();
        }
        open.insert(url.into(), file.clone());
        Ok(file)
    }

    /// Whether any sidecar of a file that is read by ranges has been fetched.
    pub(super) fn found_sidecars_of(&self, url: &Path) -> bool {
        let copies = locked(&self.sidecars).get(url).and_then(|own| own.download.path().parent()?.read_dir().ok());
        copies.is_some_and(|mut copies| copies.next().is_some())
    }

    fn sidecars_of(&self, url: &Path, file: &RemoteFile) -> Result<Arc<Sidecars>> {
        let mut known = locked(&self.sidecars);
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
        locked(&self.asked)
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
        // A table of class names changes no value, and a raw grid's header has been found under its other name.
        let mut endings: Vec<_> = self.asked().refused.iter().map(|sidecar| sidecar.ending()).collect();
        endings.retain(|end| !["vat.dbf", "hdr"].contains(end));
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

impl ByteRanges for DistantFile {
    fn size(&self) -> u64 {
        self.file.size
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        self.file.read_ranges(ranges)
    }

    fn with_sidecars(&self, sidecars: &[Sidecar]) -> Result<Option<PathBuf>> {
        let Some(own) = &self.sidecars else { return Ok(None) };
        let mut asked = own.asked();
        let new: Vec<_> = sidecars.iter().copied().filter(|sidecar| !asked.all.contains(sidecar)).collect();
        asked.refused.extend(own.download.fetch_sidecars(&new)?);
        asked.all.extend(new);
        Ok(Some(own.download.path().into()))
    }
}

/// `None` if the file is no GeoTIFF or raw grid.
pub(super) fn open_in_place(url: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    let name = shown(url);
    let file = choice.downloads.open(url, monitor)?;
    let head = &file.ends[0].bytes;
    let is_tiff = geotiff::is_tiff(head);
    let is_other_format = || is_raster("".as_ref(), head) || is_zip(head) || is_gzip(head);
    let may_be_raw =
        || unpack::has_extension(&name, &raw::EXTENSIONS) || (raw::may_be_data(&name) && !is_other_format());
    if !is_tiff && !may_be_raw() {
        return Ok(None);
    }
    let sidecars =
        (!is_tiff || !choice.skips_sidecars).then(|| choice.downloads.sidecars_of(url, &file)).transpose()?;
    let distant = Arc::new(DistantFile { file, sidecars: sidecars.clone() });
    let bands = match is_tiff {
        true => guarded(&name, || geotiff::open_ranges(&name, distant, choice, monitor)).map(Some),
        false => raw::open_ranges(&name, distant, choice, monitor),
    };
    let bands = bands.map_err(|error| sidecars.iter().fold(error, |error, own| own.naming(error, &name)))?;
    let Some(bands) = bands else { return Ok(None) };
    sidecars.inspect(|own| own.warn_of_refused(&name, monitor));
    bands.checked(&name).map(Some)
}
