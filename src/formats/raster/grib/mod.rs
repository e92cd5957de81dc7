//! GRIB 1 and 2. A file is a heap of messages, of which those of one variable are described to `cf` as an array.
//!
//! | step | where |
//! |---|---|
//! | The headers are listed as [fields](field::Field), and no value is unpacked. | `messages`, `edition1`, `edition2`, `distant` |
//! | The fields that the user means are chosen. | `request`, `kinds`, `steps` |
//! | They become a variable with coordinates. | `describe`, `grid` |
//! | A question unpacks the rows that it needs. | `cells`, `packing` |
//!
//! Files that are joined end to end are a GRIB file too, so the files of a pattern are read as one heap.

mod cells;
mod describe;
mod distant;
mod edition1;
mod edition2;
mod field;
mod files;
mod gaussian;
mod grid;
mod kinds;
mod messages;
mod names;
mod octets;
mod packing;
mod request;
mod steps;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use self::describe::Describing;
use self::distant::Distant;
pub(super) use self::distant::DistantGribs;
use self::field::Field;
use self::files::{File, Files};
use self::request::{Request, distinct, name_in};
use self::steps::Choosing;
use super::members::Members;
use super::unpack::{Unpacked, has_extension, has_raster_extension, with_members};
use super::{Bands, RasterChoice, head_of, matching_files};
use crate::model::error::Result;
use crate::model::monitor::Monitor;
use crate::model::url::shown;

pub(super) fn has_message(head: &[u8]) -> bool {
    messages::first_in(head).is_some()
}

/// A heading or padding may come before the first message. If that is long, the file's name must tell.
pub(super) fn is_grib(path: &Path, head: &[u8]) -> bool {
    let is_other = || super::geotiff::is_tiff(head) || super::netcdf::is_netcdf(head);
    let is_padded = is_named_as_grib(path) && head.starts_with(&[0]);
    head.starts_with(b"GRIB") || ((has_message(head) || is_padded) && !is_other())
}

/// Any of its extensions may say so, as in `t2m.grib2.bz2` and NOAA's `gfs.t00z.pgrb2.0p25.f006`.
pub(super) fn is_named_as_grib(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_mark = name.split('.').skip(1).any(|part| part.contains("grib") || part.contains("grb"));
    has_mark && !has_extension(path, &["tif", "tiff", "nc", "nc4", "zarr", "vrt", "json"])
}

/// Whether it is worth opening as GRIB, by its name or its first bytes, or by those of what it packs.
fn may_be_grib(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> bool {
    let name = shown(path);
    let has_grib = |members: &mut Members| Ok(members.names().any(|name| is_named_as_grib(name.as_ref())));
    match with_members(path, choice, monitor, has_grib) {
        Ok(Some(has_grib)) => has_grib,
        _ if is_named_as_grib(&name) => true,
        _ if has_extension(&name, &["gz", "bz2"]) && !has_raster_extension(&name.with_extension("")) => {
            Unpacked::new(path, choice, monitor).is_ok_and(|file| is_grib(&file.path, &file.head))
        }
        _ => head_of(path).is_ok_and(|head| is_grib(path, &head)),
    }
}

/// The fields of some files.
struct Heap {
    files: Files,
    fields: Vec<Field>,
}

impl Heap {
    /// It may leave out the variables that are not `wanted`. `None` if a file is not GRIB.
    fn list(paths: &[PathBuf], wanted: Option<&str>, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Self>> {
        let mut heap = Self { files: Files::new(choice), fields: Vec::new() };
        let mut other_names = Vec::new();
        for (done, path) in paths.iter().enumerate() {
            if paths.len() > 1 {
                monitor.progress("opening files", done as u64, Some(paths.len() as u64))?;
            }
            let Some(mut fields) = heap.files.add(path, wanted, monitor)? else { return Ok(None) };
            // One field of each other variable is enough to name it in a message.
            fields.retain(|Field { product, .. }| {
                let is_wanted = wanted.is_none_or(|name| product.name == name);
                let is_new = !is_wanted && !other_names.contains(&product.name);
                other_names.extend(is_new.then(|| product.name.clone()));
                is_wanted || is_new
            });
            heap.fields.append(&mut fields);
        }
        Ok(Some(heap))
    }

    fn of_unpacked(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let mut files = Files::new(choice);
        let fields = files.add_open(&file.path, File::local(file.clone())?, None, monitor)?.unwrap_or_default();
        Ok(Self { files, fields })
    }

    fn names(&self) -> Vec<String> {
        distinct(self.fields.iter().map(|field| field.product.name.to_string()))
    }

    /// `None` if the files are tiles.
    fn open(mut self, origin: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
        let mut choice = choice.clone();
        // A VRT counts bands as GDAL does, which makes one of each field in the file's order.
        if choice.depth > 0 && choice.band.is_some() && choice.variable.is_none() {
            self.fields = self.fields[choice.bands(origin, self.fields.len())?].into();
            choice.band = None;
        }
        let mut request = Request::new(origin, choice.variable.as_deref(), &self.names())?;
        let named = Vec::from_iter(self.fields.iter().filter(|field| field.product.name == request.name));
        kinds::check_keys(&mut request, &named)?;
        let Some(fields) = kinds::one_kind(&request, named)? else { return Ok(None) };
        let entries = Choosing { request: &request, files: &self.files, monitor }.entries(&fields)?;
        // Files without dates get them from their names.
        if entries[0].when.is_none() && fields.iter().any(|field| field.file != fields[0].file) {
            return Ok(None);
        }
        let dataset =
            Describing { request: &request, entries: &entries, monitor }.dataset(self.files, choice.threads)?;
        choice.variable = Some(request.name);
        Bands::of_dataset(&dataset, &choice, monitor)?.checked(origin).map(Some)
    }
}

/// `None` if it is not GRIB.
pub(super) fn open_unpacked(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    if !is_grib(&file.path, &file.head) {
        return Ok(None);
    }
    Heap::of_unpacked(file, choice, monitor)?.open(&file.name, choice, monitor)
}

/// `None` if it is no URL of a GRIB file that is worth reading by ranges.
pub(super) fn open_distant(url: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    match Distant::open(url, &choice.downloads.gribs, monitor)? {
        Some(_) => open_together(&[url.into()], url, choice, monitor),
        None => Ok(None),
    }
}

/// The messages of several files as those of one, which messages call `origin`.
///
/// `None` unless all are GRIB with dates, and the variable has one grid in them.
pub(in crate::formats) fn open_together(
    paths: &[PathBuf],
    origin: &Path,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Option<Bands>> {
    if !may_be_grib(&paths[0], choice, monitor) {
        return Ok(None);
    }
    let heap = Heap::list(paths, choice.variable.as_deref().map(name_in), choice, monitor)?;
    heap.map_or(Ok(None), |heap| heap.open(&shown(origin), choice, monitor))
}

/// The variables of a file or a pattern. `None` unless it is GRIB.
///
/// A forecast's first file lacks the accumulations, so files are listed until all the `sought` names are found.
pub(super) fn variables(
    pattern: &Path,
    sought: Option<&[String]>,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Option<Vec<String>>> {
    let paths = matching_files(pattern)?.unwrap_or_else(|| vec![pattern.into()]);
    if !may_be_grib(&paths[0], choice, monitor) {
        return Ok(None);
    }
    let mut names: Vec<String> = Vec::new();
    let lacking = |names: &[String]| sought.unwrap_or_default().iter().find(|name| !names.contains(name));
    for path in paths.chunks(1) {
        // A remote file's index gives one variable at a time. Any other listing has them all.
        loop {
            let wanted = lacking(&names);
            let Some(heap) = Heap::list(path, wanted.map(String::as_str), choice, monitor)? else { return Ok(None) };
            names = distinct(names.into_iter().chain(heap.names()));
            if sought.is_some() && lacking(&names).is_none() {
                return Ok(Some(names));
            }
            if !heap.files.are_distant || lacking(&names) == wanted {
                break;
            }
        }
    }
    Ok(Some(names))
}

pub(super) fn variables_of(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<String>> {
    Ok(Heap::of_unpacked(file, choice, monitor)?.names())
}
