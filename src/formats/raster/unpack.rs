//! Rasters in zip and gzip files, which are unpacked to a temporary folder for as long as they are read.
//!
//! A path may go on into a zip, as in `climate.zip/rain.tif` or `terrain.zip/data/*/*.zip`.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::{RasterChoice, head_of, hgt, sidecar, unread};
use crate::formats::archive::{Archive, gunzip};
use crate::formats::vector::is_vector;
use crate::model::cells::CellBlock;
use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::{OwnSource, RasterSource, RasterSpec};
use crate::model::url::{is_url, shown};
use crate::support::transient::TransientFolder;

/// Archives inside archives.
const MAX_NESTING: usize = 3;
/// The extensions of rasters. A later group counts only without an earlier one, because downloads bring notes as text.
const RASTERS: [&[&str]; 3] =
    [&["tif", "tiff", "gtiff", "asc", "nc", "nc4", "cdf", "hgt"], &["zip", "gz"], &["grd", "agr", "dem", "h5", "txt"]];

/// A raster as a plain file.
pub(super) struct Unpacked {
    pub path: PathBuf,
    /// What messages call it.
    name: PathBuf,
    /// Its first bytes.
    pub head: Vec<u8>,
    /// Holds the file and its sidecars, if they came out of an archive.
    folder: Option<Arc<TransientFolder>>,
}

/// The last zip that a path went into, so that thousands of members do not each read its list again.
#[derive(Clone, Default)]
pub(crate) struct LastZip(Arc<Mutex<Option<Zip>>>);

struct Zip {
    path: PathBuf,
    archive: Archive,
    members: Vec<(usize, String)>,
}

impl Unpacked {
    /// The file itself, unless it is an archive or lies in one.
    pub fn new(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let mut file = match into_zip(path) {
            Some((zip, member)) => choice.last_zip.unpack(zip, &member, monitor)?,
            None if is_url(path) => {
                let copy = choice.downloads.copy_of(path, monitor)?;
                Self {
                    head: head_of(&copy.path)?,
                    path: copy.path,
                    name: shown(path).into(),
                    folder: Some(copy.folder),
                }
            }
            None if path.is_dir() => return Err(unread::folder(path)),
            None => Self { path: path.into(), name: path.into(), head: head_of(path)?, folder: None },
        };
        for _ in 0..=MAX_NESTING {
            let inner = match file.head[..] {
                // Its reader can place a packed SRTM tile without unpacking it.
                _ if hgt::is_packed_tile(&file.path, &file.head) => return Ok(file),
                [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Zip::open(&file.path)
                    .and_then(|mut zip| zip.unpack(zip.only_raster(&file.name)?, &file.name, monitor)),
                [0x1f, 0x8b, ..] => file.gunzip(monitor),
                _ => return Ok(file),
            };
            file = inner.map_err(|error| file.naming(error))?;
        }
        let cause = format!("it holds archives more than {MAX_NESTING} deep");
        Err(Error::input(path, cause, "unpack it yourself and name the file inside"))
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

    fn gunzip(&self, monitor: &Monitor) -> Result<Self> {
        let bare = if has_extension(&self.path, &["gz"]) { self.path.with_extension("") } else { self.path.clone() };
        let folder = TransientFolder::new()?;
        let path = folder.path().join(bare.file_name().unwrap_or("raster".as_ref()));
        gunzip(&self.path, &path, monitor)?;
        for beside in sidecar::all_beside(&bare) {
            sidecar::check_size(&beside)?;
            std::fs::copy(&beside, folder.path().join(beside.file_name().unwrap_or_default())).at(&beside)?;
        }
        Ok(Self { head: head_of(&path)?, path, name: self.name.clone(), folder: Some(folder.into()) })
    }
}

pub(super) fn has_raster_extension(name: &Path) -> bool {
    RASTERS.iter().any(|group| has_extension(name, group))
}

pub(super) fn has_extension(name: &Path, extensions: &[&str]) -> bool {
    name.extension().is_some_and(|end| extensions.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

/// The zip that a path goes into, and the rest of the path.
fn into_zip(path: &Path) -> Option<(&Path, String)> {
    let is_zip = |zip: &&Path| has_extension(zip, &["zip"]) && zip.is_file();
    let zip = path.ancestors().skip(1).find(is_zip)?;
    Some((zip, path.strip_prefix(zip).ok()?.to_string_lossy().into_owned()))
}

/// The paths of the members that a pattern matches, if it goes into a zip.
pub(super) fn matching_members(pattern: &Path, options: glob::MatchOptions) -> Result<Option<Vec<PathBuf>>> {
    let Some((path, wanted)) = into_zip(pattern) else { return Ok(None) };
    let zip = Zip::open(path)?;
    let pattern = glob::Pattern::new(&wanted).ok();
    let options = glob::MatchOptions { require_literal_separator: true, ..options };
    let is_match = |name: &str| name == wanted || pattern.as_ref().is_some_and(|own| own.matches_with(name, options));
    let names = zip.members.iter().map(|(_, name)| name.trim_start_matches('/'));
    let mut members: Vec<_> = names.filter(|name| is_match(name)).map(|name| path.join(name)).collect();
    members.sort();
    Ok(Some(members))
}

impl LastZip {
    fn unpack(&self, path: &Path, member: &str, monitor: &Monitor) -> Result<Unpacked> {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let zip = last.take().filter(|zip| zip.path == path).map_or_else(|| Zip::open(path), Ok)?;
        let zip = last.insert(zip);
        let Some(found) = zip.members.iter().position(|(_, name)| name.trim_start_matches('/') == member) else {
            let remedy = format!("name one of {}", listed(zip.members.iter().map(|(_, name)| name.as_str())));
            return Err(Error::input(path, format!("it holds no file named {member:?}"), remedy));
        };
        // Each copy is deleted after its use, so they do not add up.
        zip.archive.renew_allowance();
        zip.unpack(found, path, monitor)
    }
}

impl fmt::Debug for LastZip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LastZip")
    }
}

impl Zip {
    fn open(path: &Path) -> Result<Self> {
        let archive = Archive::open(path)?;
        Ok(Self { path: path.into(), members: archive.members(), archive })
    }

    /// Which of the members is its raster.
    fn only_raster(&self, own_name: &Path) -> Result<usize> {
        let name = |member: usize| self.members[member].1.as_str();
        let those = |is_wanted: &dyn Fn(&Path) -> bool| -> Vec<usize> {
            (0..self.members.len()).filter(|&member| is_wanted(Path::new(name(member)))).collect()
        };
        let in_group = |group: &[&str]| those(&|name| has_extension(name, group));
        if !those(&|name| name.ends_with(".zarray") || name.ends_with("zarr.json")).is_empty() {
            return Err(unread::after_unpacking(
                unread::folder(&own_name.with_extension("").with_extension("zarr")),
                own_name,
            ));
        }
        let mut unread_rasters = those(&|name| unread::is_known(name) && !sidecar::is_sidecar(name));
        // Any of them shows the format.
        unread_rasters.truncate(1);
        let lone_file = those(&|_| self.members.len() == 1);
        let [usual, packed, rare] = RASTERS.map(in_group);
        let found = [usual, packed, unread_rasters, rare, lone_file].into_iter().find(|found| !found.is_empty());
        match found.as_deref().unwrap_or_default() {
            [only] => Ok(*only),
            [] => Err(unread::zip_without_raster(
                own_name,
                !those(&|name| name.ends_with("xl/workbook.xml") || is_vector(name, &[])).is_empty(),
            )),
            several => {
                let first = Path::new(name(several[0]));
                let pattern = own_name.join("**/*").with_extension(first.extension().unwrap_or_default());
                let cause =
                    format!("it holds {} rasters, {}", several.len(), listed(several.iter().map(|&at| name(at))));
                let remedy = format!(
                    "name one, as in '{}', or take them together with '{}'",
                    own_name.join(first).display(),
                    pattern.display()
                );
                Err(Error::input(own_name, cause, remedy))
            }
        }
    }

    /// Unpacks a member and its sidecars. No name from the zip can lead out of the folder, as only its last part counts.
    fn unpack(&mut self, member: usize, own_name: &Path, monitor: &Monitor) -> Result<Unpacked> {
        let folder = TransientFolder::new()?;
        let copy_of = |name: &str| folder.path().join(Path::new(name).file_name().unwrap_or("raster".as_ref()));
        let (index, name) = &self.members[member];
        let path = copy_of(name);
        self.archive.extract(*index, &path, monitor)?;
        let stem = name.rsplit_once('.').map_or(name.as_str(), |(stem, _)| stem);
        let own_stem = Path::new(stem).file_name().unwrap_or_default().to_string_lossy();
        for (index, other) in &self.members {
            let Some((other_stem, ending)) = other.split_at_checked(stem.len()) else { continue };
            let is_alike = ending.starts_with('.') && !ending.contains('/') && other_stem.eq_ignore_ascii_case(stem);
            if is_alike && other != name && sidecar::is_read(Path::new(other)) {
                self.archive.extract(*index, &copy_of(&format!("{own_stem}{ending}")), monitor)?;
            }
        }
        let name = own_name.join(name.trim_start_matches('/').replace(char::is_control, "?"));
        Ok(Unpacked { head: head_of(&path)?, path, name, folder: Some(folder.into()) })
    }
}

fn listed<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let first: Vec<_> = names.by_ref().take(5).map(|name| format!("{name:?}")).collect();
    first.join(", ") + if names.next().is_some() { " and more" } else { "" }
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
