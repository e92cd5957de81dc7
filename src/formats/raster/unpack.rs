//! Rasters in zip, tar, gzip and bzip2 files, which are unpacked to a temporary folder for as long as they are read.
//!
//! A path may go on into an archive, as in `climate.zip/rain.tif` or `terrain.zip/data/*/*.zip`.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::link::Link;
use super::members::Members;
use super::{RasterChoice, head_of, hgt, raw, sidecar, unread};
use crate::formats::archive::{bunzip, gunzip, is_bzip2, is_gzip, is_tar, is_zip};
use crate::model::cells::CellBlock;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::url::{is_url, shown};
use crate::support::transient::TransientFolder;

/// Archives inside archives.
const MAX_NESTING: usize = 3;
/// How the names of archives with several members end.
pub(super) const ARCHIVES: [&str; 4] = [".zip", ".tar", ".tar.gz", ".tgz"];
/// The extensions of rasters. A later group counts only without an earlier one, because downloads bring notes as text.
pub(super) const RASTERS: [&[&str]; 3] = [
    &["tif", "tiff", "gtiff", "asc", "nc", "nc4", "cdf", "hgt", "grib", "grib1", "grib2", "grb", "grb1", "grb2"],
    &["zip", "gz", "bz2", "tar", "tgz"],
    &["grd", "agr", "dem", "h5", "he5", "vrt", "txt"],
];

/// A raster as a plain file.
#[derive(Clone)]
pub(super) struct Unpacked {
    pub path: PathBuf,
    /// What messages call it.
    pub name: PathBuf,
    /// Where it came from.
    pub link: Link,
    /// Its first bytes.
    pub head: Vec<u8>,
    /// The variable by which it was chosen among an archive's members.
    pub variable: Option<String>,
    /// Holds the file and its sidecars, if they came out of an archive.
    pub folder: Option<Arc<TransientFolder>>,
}

impl Unpacked {
    /// The file itself, unless it is an archive or lies in one.
    pub fn new(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        Self::of_link(&Link::of(path), choice, monitor)
    }

    pub fn of_link(link: &Link, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let mut file = Self::as_named(link, choice, monitor)?;
        for _ in 0..=MAX_NESTING {
            let inner = match &file.head[..] {
                // Its reader can place a packed SRTM tile without unpacking it. A raw grid may start with any bytes.
                head if hgt::is_packed_tile(&file.path, head) || has_extension(&file.path, &raw::EXTENSIONS) => None,
                head if is_zip(head) || is_tar(head) || (is_archive(&file.path) && is_gzip(head)) => {
                    Some(choice.last_archive.with(&file, monitor, |members| members.unpack_raster(choice, monitor))?)
                }
                head if is_gzip(head) || is_bzip2(head) => {
                    Some(file.expanded(monitor).map_err(|error| file.naming(error))?)
                }
                _ => None,
            };
            let Some(inner) = inner else { return Ok(file) };
            file = Self { variable: inner.variable.clone().or(file.variable), ..inner };
        }
        let cause = format!("it holds archives more than {MAX_NESTING} deep");
        Err(Error::input(link.name(), cause, "unpack it yourself and name the file inside"))
    }

    /// The very file that a link names, even if that is an archive.
    fn as_named(link: &Link, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let (path, folder) = match &link.file {
            url if is_url(url) => choice.downloads.copy_of(url, monitor).map(|copy| (copy.path, Some(copy.folder)))?,
            folder if folder.is_dir() => return Err(unread::folder(folder)),
            header if has_extension(header, &["hdr"]) && header.is_file() => (raw::data_of(header)?, None),
            path => (path.clone(), None),
        };
        let name = if folder.is_some() { shown(&link.file).into() } else { path.clone() };
        let outermost = Link { file: link.file.clone(), members: Vec::new() };
        let mut file = Self { head: head_of(&path)?, path, name, link: outermost, variable: None, folder };
        for member in &link.members {
            file = choice.last_archive.with(&file, monitor, |members| members.unpack_named(member, monitor))?;
        }
        Ok(file)
    }

    pub fn is_copy(&self) -> bool {
        self.folder.is_some()
    }

    /// The error, with the name that the user knows in place of the copy's or of a sidecar's.
    pub fn naming(&self, error: Error) -> Error {
        let mut error = error.renamed(&self.path, &self.name);
        let copies = self.path.parent().filter(|_| self.is_copy()).and_then(|folder| folder.read_dir().ok());
        for copy in copies.into_iter().flatten().flatten() {
            error = error.renamed(&copy.path(), &self.name.with_file_name(copy.file_name()));
        }
        error
    }

    /// The error for a file that no reader knows. A remedy cannot name the copy, which is about to go.
    pub fn refusal(&self) -> Error {
        match self.path.file_name().filter(|_| self.is_copy()) {
            Some(own_name) => unread::after_unpacking(unread::file(own_name.as_ref(), &self.head), &self.name),
            None => unread::file(&self.name, &self.head),
        }
    }

    /// A source that keeps the file for as long as it lives.
    pub fn keeping(self: &Arc<Self>, source: OwnSource) -> OwnSource {
        if self.is_copy() { Box::new(Keeping { source, file: self.clone() }) } else { source }
    }

    fn expanded(&self, monitor: &Monitor) -> Result<Self> {
        let bare =
            if has_extension(&self.path, &["gz", "bz2"]) { self.path.with_extension("") } else { self.path.clone() };
        let folder = TransientFolder::new()?;
        let path = folder.path().join(bare.file_name().unwrap_or("raster".as_ref()));
        let expand = if is_bzip2(&self.head) { bunzip } else { gunzip };
        expand(&self.path, &path, monitor)?;
        for beside in sidecar::all_beside(&bare) {
            sidecar::check_size(&beside)?;
            std::fs::copy(&beside, folder.path().join(beside.file_name().unwrap_or_default())).at(&beside)?;
        }
        Ok(Self { head: head_of(&path)?, path, folder: Some(folder.into()), ..self.clone() })
    }
}

/// Whether its extension is one that no vector file has.
pub(crate) fn is_named_as_raster(name: &Path) -> bool {
    has_extension(name, RASTERS[0])
}

pub(super) fn has_raster_extension(name: &Path) -> bool {
    RASTERS.iter().any(|group| has_extension(name, group)) || has_extension(name, &raw::EXTENSIONS)
}

pub(super) fn has_extension(name: &Path, extensions: &[&str]) -> bool {
    name.extension().is_some_and(|end| extensions.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

/// Whether its name is that of an archive which may have several members.
fn is_archive(path: &Path) -> bool {
    let name = shown(path).to_string_lossy().to_lowercase();
    ARCHIVES.iter().any(|end| name.ends_with(end))
}

/// The archive that a path goes into, and the rest of the path.
pub(super) fn into_archive(path: &Path) -> Option<(&Path, String)> {
    let archive = path.ancestors().skip(1).find(|outer| is_archive(outer) && outer.is_file())?;
    Some((archive, path.strip_prefix(archive).ok()?.to_string_lossy().replace('\\', "/")))
}

/// Looks at the members of a file. `None` unless its name is an archive's.
pub(super) fn with_members<T>(
    path: &Path,
    choice: &RasterChoice,
    monitor: &Monitor,
    look: impl FnOnce(&mut Members) -> Result<T>,
) -> Result<Option<T>> {
    let archive = is_archive(path).then(|| Unpacked::as_named(&Link::of(path), choice, monitor)).transpose()?;
    archive.map(|archive| choice.last_archive.with(&archive, monitor, look)).transpose()
}

/// The paths of the members that a pattern matches, if it goes into an archive.
pub(super) fn matching_members(pattern: &Path, options: glob::MatchOptions) -> Result<Option<Vec<PathBuf>>> {
    let Some((path, wanted)) = into_archive(pattern) else { return Ok(None) };
    let pattern = glob::Pattern::new(&wanted).ok();
    let options = glob::MatchOptions { require_literal_separator: true, ..options };
    let is_match = |name: &&str| *name == wanted || pattern.as_ref().is_some_and(|own| own.matches_with(name, options));
    with_members(path, &RasterChoice::default(), &Monitor::default(), |members| {
        let mut paths: Vec<_> = members.names().filter(is_match).map(|name| path.join(name)).collect();
        paths.sort();
        Ok(paths)
    })
}

struct Keeping {
    source: OwnSource,
    file: Arc<Unpacked>,
}

impl RasterSource for Keeping {
    fn spec(&self) -> &RasterSpec {
        self.source.spec()
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        self.source.read_rows(first, count).map_err(|error| self.file.naming(error))
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        self.source.read_window(rows, cols).map_err(|error| self.file.naming(error))
    }

    fn block_shape(&self) -> [u64; 2] {
        self.source.block_shape()
    }
}
