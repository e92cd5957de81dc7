//! Raster files in, alone, packed, as a mosaic or by way of a VRT or STAC items; and GeoTIFF and NetCDF out.
//!
//! Every source here can start reading at any row, so that a mosaic may close a tile and open it again.

mod ascii;
mod aux_xml;
mod blosc;
mod class_table;
mod distant;
mod eos;
mod geotiff;
mod grib;
mod hgt;
mod link;
mod linked;
mod mapinfo;
mod members;
mod mosaic;
mod netcdf;
mod raw;
mod shuffle;
mod sidecar;
mod stac;
#[cfg(test)]
mod tests;
mod unpack;
mod unread;
mod vrt;
mod words;
mod xml;
mod zarr;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub(crate) use self::distant::Downloads;
pub(crate) use self::geotiff::{ByteRanges, write_geotiff, write_geotiff_bands};
pub(super) use self::grib::open_together as open_gribs;
use self::link::Link;
use self::members::LastArchive;
pub(crate) use self::mosaic::matching_files;
pub(super) use self::mosaic::{have_one_extent, place_on_grid, sort_onto_grids, stem as pattern_stem};
pub(crate) use self::netcdf::write_netcdf;
use self::stac::Scenes;
pub(crate) use self::stac::{Catalogue, Focus, OpenAsset, may_be_catalogue};
use self::unpack::Unpacked;
pub(crate) use self::unpack::is_named_as_raster;
use self::zarr::Zarr;
use super::cf::Dataset;
use crate::model::axes::in_brief;
use crate::model::error::{AtPath, Error, Result};
use crate::model::message::{Setting, message};
use crate::model::monitor::Monitor;
use crate::model::source::OwnSource;
use crate::model::url::{is_url, shown};

/// The most bands that one file may bring at once.
const MAX_BANDS: usize = 65_535;
/// How much of a file tells its format.
const HEAD_BYTES: u64 = 4096;

/// Which part of a file to import.
#[derive(Clone, Debug, Default)]
pub(crate) struct RasterChoice {
    /// From 1. `None` takes every band.
    pub band: Option<usize>,
    /// What the file calls the band. Any `band` then counts among those that have this name.
    pub band_name: Option<String>,
    /// Formats without variables ignore it.
    pub variable: Option<String>,
    /// The most threads that decoding may use; 0 means one for each core.
    pub threads: usize,
    pub last_archive: LastArchive,
    pub downloads: Downloads,
    /// The CRS that the user gives, against which a variable's axes are read.
    pub crs: Option<String>,
    /// A variable is wanted as one cube, so its first band alone is made a source.
    pub is_series: bool,
    /// How many VRTs or STAC files have led to this file.
    pub depth: usize,
    /// No server is asked whether a GeoTIFF has sidecars.
    pub skips_sidecars: bool,
    /// Which items of a STAC file the question may need.
    pub focus: Option<Arc<Focus>>,
    /// Files that STAC items describe.
    pub scenes: Option<Scenes>,
}

/// One band, with what its layer is named after.
pub(crate) struct NamedRaster {
    pub stem: String,
    /// The stem is the name of a variable, so the file may hold others.
    pub is_variable: bool,
    /// The band's number, when several are imported.
    pub band: Option<usize>,
    pub source: OwnSource,
}

/// The chosen bands of a file or mosaic.
pub(super) struct Bands {
    /// The variable that they come from.
    pub variable: Option<String>,
    /// What the numbers of an ASCII grid need, since its header gives no cell type.
    numbers: Option<ascii::Numbers>,
    /// The variable itself, which can be read many bands at a time.
    pub cube: Option<std::sync::Arc<super::cf::Cube>>,
    pub sources: Vec<OwnSource>,
}

/// Opens a raster file, or as one mosaic the files that a pattern such as `tiles/*.tif` matches.
pub(crate) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<NamedRaster>> {
    let (stem, grids) = match mosaic::matching_files(path)?.as_deref() {
        None => (file_stem(path), vec![open_file(path, choice, monitor)?]),
        Some([only]) => (file_stem(only), vec![open_file(only, choice, monitor)?]),
        Some(files) => (mosaic::stem(path), mosaic::open(path, files, choice, monitor)?),
    };
    Ok(grids.into_iter().flat_map(|bands| bands.named(stem.clone())).collect())
}

/// Opens a GeoTIFF that is read by ranges, such as one on the web. Its layer and messages are named after `name`.
#[cfg(test)]
fn open_ranges(
    name: &Path,
    source: std::sync::Arc<dyn ByteRanges>,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Vec<NamedRaster>> {
    let bands = guarded(name, || geotiff::open_ranges(name, source, choice, monitor))?;
    Ok(bands.checked(name)?.named(file_stem(name)))
}

pub(super) fn open_file(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    match choice.scenes.as_ref().and_then(|scenes| scenes.open(path)) {
        Some(scene) => Ok(scene),
        None if let Some(zarr) = Zarr::open(path, choice, monitor)? => zarr.bands(choice, monitor),
        None => open_link(&Link::of(path), choice, monitor),
    }
}

fn open_link(link: &Link, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    if link.members.is_empty()
        && let Some(bands) = grib::open_distant(&link.file, choice, monitor)?
    {
        return Ok(bands);
    }
    if link.may_be_read_in_place()
        && let Some(bands) = distant::open_in_place(&link.file, choice, monitor)?
    {
        return Ok(bands);
    }
    open_unpacked(&Arc::new(Unpacked::of_link(link, choice, monitor)?), choice, monitor)
}

fn open_unpacked(file: &Arc<Unpacked>, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let bands = open_plain(file, choice, monitor).map_err(|error| file.naming(error))?;
    let mut bands = bands.ok_or_else(|| file.refusal())?;
    bands.variable = bands.variable.or(file.variable.clone());
    bands.sources = bands.sources.into_iter().map(|source| file.keeping(source)).collect();
    Ok(bands)
}

/// `None` if no reader knows the file.
fn open_plain(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Option<Bands>> {
    let (path, head) = (&*file.path, &*file.head);
    let bands = if geotiff::is_tiff(head) {
        guarded(path, || geotiff::open(path, choice, monitor))?
    } else if let Some(dataset) = dataset(path, head, choice)? {
        guarded(path, || Bands::of_dataset(&dataset, choice, monitor))?
    } else if let Some(bands) = grib::open_unpacked(file, choice, monitor)? {
        bands
    } else if ascii::is_grid(head) {
        ascii::open(path, choice, monitor)?
    } else if vrt::is_vrt(head) {
        vrt::open(file, choice, monitor)?
    } else if let Some(bands) = raw::open(path, head, choice, monitor)? {
        bands
    } else if let Some(tile) = hgt::open(path, head)? {
        choice.bands(path, 1)?;
        Bands::new(vec![Box::new(tile)])
    } else {
        return Ok(None);
    };
    bands.checked(path).map(Some)
}

/// The variables of a file that starts with `head`. `None` if it is in no format that has variables.
fn dataset(path: &Path, head: &[u8], choice: &RasterChoice) -> Result<Option<Dataset>> {
    if netcdf::is_netcdf(head) {
        return guarded(path, || netcdf::dataset(path, choice.threads)).map(Some);
    }
    Ok(None)
}

/// Whether a file that starts with `head` is a raster in a format that is read. With no `head`, its name decides.
pub(super) fn is_raster(path: &Path, head: &[u8]) -> bool {
    match head {
        [] => unpack::has_extension(path, &["tif", "tiff", "asc", "nc", "hgt", "grib", "grib2"]),
        // A table may have a column called `nodata` or `dx`, but hardly as well as `ncols`.
        _ if ascii::is_grid(head) => head.to_ascii_lowercase().windows(5).any(|word| word == b"ncols"),
        _ if geotiff::is_tiff(head) || netcdf::is_netcdf(head) || vrt::is_vrt(head) => true,
        _ if head.starts_with(b"GRIB") && grib::has_message(head) => true,
        _ => unpack::has_extension(path, &["hgt"]) || unpack::has_extension(path, &raw::EXTENSIONS),
    }
}

/// The variables that are grids, in a file or the first that a pattern matches.
pub(crate) fn variables(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<String>> {
    if let Some(catalogue) = Catalogue::read(&[path.into()], choice, monitor)? {
        return Ok(catalogue.keys());
    }
    let first = matching_files(path)?.and_then(|files| files.into_iter().next()).unwrap_or(path.into());
    if let Some(zarr) = Zarr::open(&first, choice, monitor)? {
        return Ok(zarr.grid_names());
    }
    let of_members = unpack::with_members(&first, choice, monitor, |members| {
        Ok(members.variables(choice, monitor)?.map(|all| BTreeSet::from_iter(all.iter().map(|(_, name)| name.clone()))))
    })?;
    if let Some(names) = of_members.flatten() {
        return Ok(names.into_iter().collect());
    }
    match grib::variables(path, None, choice, monitor)? {
        Some(names) => Ok(names),
        None => variables_of(&Unpacked::new(&first, choice, monitor)?, choice, monitor),
    }
}

fn variables_of(file: &Unpacked, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<String>> {
    if grib::is_grib(&file.path, &file.head) {
        return grib::variables_of(file, choice, monitor);
    }
    let dataset = dataset(&file.path, &file.head, choice).map_err(|error| file.naming(error))?;
    Ok(dataset.map(|dataset| dataset.grid_names()).unwrap_or_default())
}

/// Those of `names` that are variables of a file, or of the first that a pattern matches.
pub(crate) fn variables_among(
    names: &[String],
    path: &Path,
    choice: &RasterChoice,
    monitor: &Monitor,
) -> Result<Vec<String>> {
    let mut seen = BTreeSet::new();
    let names = Vec::from_iter(names.iter().filter(|name| seen.insert(*name)).cloned());
    if let Some(catalogue) = Catalogue::read(&[path.into()], choice, monitor)? {
        return Ok(names.into_iter().filter(|name| catalogue.has(name)).collect());
    }
    let first = matching_files(path)?.and_then(|files| files.into_iter().next()).unwrap_or(path.into());
    // A variable in a group goes by the last part of its name too.
    let is_named = |own: &String| names.iter().any(|name| own == name || own.rsplit('/').next() == Some(name));
    if let Some(zarr) = Zarr::open(&first, choice, monitor)? {
        return Ok(zarr.grid_names().into_iter().filter(is_named).collect());
    }
    let of_members = unpack::with_members(&first, choice, monitor, |members| {
        let mut held = Vec::new();
        for name in &names {
            held.extend(members.having(name, choice, monitor)?.first().map(|_| name.clone()));
        }
        Ok(held)
    })?;
    match of_members.filter(|held| !held.is_empty()) {
        Some(held) => Ok(held),
        None if let Some(all) = grib::variables(path, Some(&names), choice, monitor)? => {
            Ok(names.into_iter().filter(|name| all.contains(name)).collect())
        }
        None if !may_have_variables(&first) => Ok(Vec::new()),
        None => Ok(variables(&first, choice, monitor)?.into_iter().filter(is_named).collect()),
    }
}

/// Whether its format has variables, or an archive's name says that it holds such a file.
pub(super) fn may_have_variables(path: &Path) -> bool {
    [".nc", ".h5", ".he5", ".zarr"].iter().any(|mark| shown(path).to_string_lossy().contains(mark))
        || grib::is_named_as_grib(&shown(path))
        || zarr::is_folder(path)
        || head_of(path).is_ok_and(|head| netcdf::is_netcdf(&head) || grib::is_grib(path, &head))
}

fn head_of(path: &Path) -> Result<Vec<u8>> {
    let mut head = Vec::with_capacity(HEAD_BYTES as usize);
    File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head)).at(path)?;
    Ok(head)
}

impl Bands {
    pub fn new(sources: Vec<OwnSource>) -> Self {
        Self { variable: None, numbers: None, cube: None, sources }
    }

    /// The chosen variable, read by the CF conventions.
    fn of_dataset(dataset: &Dataset, choice: &RasterChoice, monitor: &Monitor) -> Result<Self> {
        let cube = Arc::new(dataset.open(choice, monitor)?);
        // The cube has already been cut down to a chosen band.
        let all = || RasterChoice::default().bands(&dataset.origin, cube.band_count() as usize);
        let bands = if choice.is_series { 0..1 } else { all()? };
        let sources = bands.map(|band| cube.band(band as u64)).collect();
        Ok(Self { variable: Some(cube.name.clone()), cube: Some(cube), ..Self::new(sources) })
    }

    fn checked(self, path: &Path) -> Result<Self> {
        self.sources.iter().try_for_each(|source| source.spec().check_meaning(path))?;
        Ok(self)
    }

    /// After their variable, or else `stem`.
    pub fn named(self, stem: String) -> Vec<NamedRaster> {
        let is_variable = self.variable.is_some();
        let stem = self.variable.unwrap_or(stem);
        let several = self.sources.len() > 1;
        let named =
            |(source, band)| NamedRaster { stem: stem.clone(), is_variable, band: several.then_some(band), source };
        self.sources.into_iter().zip(1..).map(named).collect()
    }
}

impl RasterChoice {
    /// For the files that a VRT or a STAC file names, to which the user's choices do not apply.
    pub(super) fn for_named_files(&self) -> Self {
        let Self { threads, last_archive, downloads, crs, depth, .. } = self.clone();
        Self { threads, last_archive, downloads, crs, depth: depth + 1, ..Self::default() }
    }

    /// The chosen ones of the bands that have these names, from 0.
    fn bands_among(&self, path: &Path, names: &[&str]) -> Result<Range<usize>> {
        self.named_band(path, names)?.map_or_else(|| self.bands(path, names.len()), |band| Ok(band..band + 1))
    }

    /// Which of a file's `names` is that of the chosen band, if one is chosen by name. Letter case counts only where it
    /// tells two apart.
    pub(super) fn named_band(&self, path: &Path, names: &[&str]) -> Result<Option<usize>> {
        let Some(wanted) = &self.band_name else { return Ok(None) };
        let mut found = Vec::from_iter((0..names.len()).filter(|&band| names[band] == wanted));
        if found.is_empty() {
            found.extend((0..names.len()).filter(|&band| names[band].to_lowercase() == wanted.to_lowercase()));
        }
        let known = Vec::from_iter(names.iter().filter(|name| !name.is_empty()).map(|name| format!("{name:?}")));
        let (cause, choice) = match found[..] {
            [band] if !wanted.is_empty() => return Ok(Some(band)),
            _ if known.is_empty() => (format!("its bands have no names, so none is {wanted:?}"), String::new()),
            [_, _, ..] => (format!("several of its bands are named {wanted:?}"), String::new()),
            _ => (format!("no band is named {wanted:?}"), format!(", or one of {}", in_brief(&known))),
        };
        Err(Error::advising(path, cause, message!["give ", Setting::Band, format!(" a number from 1{choice}")]))
    }

    /// The chosen ones of `count` bands that have no names, from 0.
    pub(super) fn bands(&self, path: &Path, count: usize) -> Result<Range<usize>> {
        self.named_band(path, &[])?;
        match self.band {
            Some(band) if (1..=count).contains(&band) => Ok(band - 1..band),
            Some(band) => {
                let remedy = message!["give ", Setting::Band, format!(" from 1 to {count}")];
                Err(Error::advising(path, format!("there is no band {band}"), remedy))
            }
            None if count > MAX_BANDS => {
                let cause = format!("it has {count} bands, and at most {MAX_BANDS} are imported at once");
                Err(Error::advising(path, cause, message!["choose one with ", Setting::Band]))
            }
            None => Ok(0..count),
        }
    }
}

/// The file's name without its extension, nor that of an archive around it.
pub(super) fn file_stem(path: &Path) -> String {
    if is_url(path) {
        return file_stem(crate::remote::file_name(path).as_ref());
    }
    let is_archive = unpack::has_extension(path, &["zip", "gz", "bz2", "tar", "tgz"]);
    let inner = path.with_extension("");
    let named = if is_archive && unpack::has_raster_extension(&inner) { &inner } else { path };
    named.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(path, format!("the file is damaged or cut short ({cause})"), "fetch or write it again")
}

/// Runs code that hands a file's bytes to another crate's parser, which may panic on damage.
fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    super::panics::contained(work).unwrap_or_else(|| Err(damaged(path, "its structure makes no sense")))
}
