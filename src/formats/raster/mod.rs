//! Raster files: GeoTIFF, ESRI ASCII grid, SRTM and NetCDF in, alone or as a mosaic, and GeoTIFF out.
//!
//! Every source here can start reading at any row, so that a mosaic may close a tile and open it again.

mod ascii;
mod geotiff;
mod hgt;
mod mosaic;
mod netcdf;
mod sidecar;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

pub(crate) use geotiff::write_geotiff;

use crate::model::error::{AtPath, Error, Result};
use crate::model::monitor::Monitor;
use crate::model::source::RasterSource;

/// The most bands that one file may bring at once.
const MAX_BANDS: usize = 65_535;
/// How much of a file tells its format.
const HEAD_BYTES: u64 = 4096;

/// Which part of a file to import.
#[derive(Clone, Debug, Default)]
pub(crate) struct RasterChoice {
    /// From 1. `None` takes every band.
    pub band: Option<usize>,
    /// A NetCDF variable. Other formats ignore it.
    pub variable: Option<String>,
    /// The most threads that decoding may use; 0 means one for each core.
    pub threads: usize,
}

/// One band, with what its layer is named after.
pub(crate) struct NamedRaster {
    pub stem: String,
    /// The stem is the name of a variable, so the file may hold others.
    pub is_variable: bool,
    /// The band's number, when several are imported.
    pub band: Option<usize>,
    pub source: Box<dyn RasterSource>,
}

/// The chosen bands of a file or mosaic.
struct Bands {
    /// The NetCDF variable that they come from.
    variable: Option<String>,
    /// What the numbers of an ASCII grid need, since its header gives no cell type.
    numbers: Option<ascii::Numbers>,
    sources: Vec<Box<dyn RasterSource>>,
}

/// Opens a raster file, or as one mosaic the files that a pattern such as `tiles/*.tif` matches.
pub(crate) fn open(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Vec<NamedRaster>> {
    let (stem, bands) = match mosaic::matching_files(path)?.as_deref() {
        None => (file_stem(path), open_file(path, choice, monitor)?),
        Some([only]) => (file_stem(only), open_file(only, choice, monitor)?),
        Some(files) => (mosaic::stem(path), mosaic::open(path, files, choice, monitor)?),
    };
    let is_variable = bands.variable.is_some();
    let stem = bands.variable.unwrap_or(stem);
    let several = bands.sources.len() > 1;
    let named = |(source, band)| NamedRaster { stem: stem.clone(), is_variable, band: several.then_some(band), source };
    Ok(bands.sources.into_iter().zip(1..).map(named).collect())
}

/// As [`open`], for each of `variables` in place of the choice's own. A format without variables is opened once.
pub(crate) fn open_variables(
    path: &Path,
    choice: &RasterChoice,
    variables: &[String],
    monitor: &Monitor,
) -> Result<Vec<NamedRaster>> {
    if variables.is_empty() {
        return open(path, choice, monitor);
    }
    let mut rasters = Vec::new();
    for variable in variables {
        rasters.extend(open(path, &RasterChoice { variable: Some(variable.clone()), ..choice.clone() }, monitor)?);
        if rasters.iter().all(|raster| !raster.is_variable) {
            break;
        }
    }
    Ok(rasters)
}

fn open_file(path: &Path, choice: &RasterChoice, monitor: &Monitor) -> Result<Bands> {
    let mut head = Vec::new();
    File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head)).at(path)?;
    let bands = if geotiff::is_tiff(&head) {
        guarded(path, || geotiff::open(path, choice, monitor))?
    } else if netcdf::is_netcdf(&head) {
        guarded(path, || netcdf::open(path, choice, monitor))?
    } else if ascii::is_grid(&head) {
        ascii::open(path, choice, monitor)?
    } else if let Some(tile) = hgt::open(path, &head)? {
        choice.bands(path, 1)?;
        Bands::new(vec![Box::new(tile)])
    } else {
        return Err(unknown_format(path, &head));
    };
    bands.sources.iter().try_for_each(|source| source.spec().check_meaning(path))?;
    Ok(bands)
}

impl Bands {
    fn new(sources: Vec<Box<dyn RasterSource>>) -> Self {
        Self { variable: None, numbers: None, sources }
    }
}

impl RasterChoice {
    /// The chosen ones of `count` bands, from 0.
    fn bands(&self, path: &Path, count: usize) -> Result<Range<usize>> {
        match self.band {
            Some(band) if (1..=count).contains(&band) => Ok(band - 1..band),
            Some(band) => {
                Err(Error::input(path, format!("there is no band {band}"), format!("give --band from 1 to {count}")))
            }
            None if count > MAX_BANDS => {
                let cause = format!("it has {count} bands, and at most {MAX_BANDS} are imported at once");
                Err(Error::input(path, cause, "choose one with --band"))
            }
            None => Ok(0..count),
        }
    }
}

/// The file's name without its extension, nor that of an archive around it.
fn file_stem(path: &Path) -> String {
    let is_archive = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("zip") || end == "gz");
    let inner = if is_archive { path.with_extension("") } else { path.into() };
    inner.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

fn unknown_format(path: &Path, head: &[u8]) -> Error {
    const CONVERT: &str = "convert it to GeoTIFF with gdal_translate";
    const FETCH: &str = "fetch it again";
    let starts_with = |magic: &[u8]| head.trim_ascii_start().to_ascii_lowercase().starts_with(magic);
    let (cause, remedy) = match head {
        [] => ("the file is empty", FETCH),
        [b'P', b'K', ..] | [0x1f, 0x8b, ..] => ("it is an archive, and not of one SRTM .hgt tile", "unpack it first"),
        [0x0e, 0x03, 0x13, 0x01, ..] => ("HDF4 is not read", CONVERT),
        [b'G', b'R', b'I', b'B', ..] => ("GRIB is not read", CONVERT),
        [0, 0, 0x27, 0x0a, ..] | [b'f', b'g', b'b', ..] | [b'P', b'A', b'R', b'1', ..] | [b'{', ..] => {
            ("it looks like a vector file", "give it with --vector")
        }
        _ if starts_with(b"<vrtdataset") => ("VRT is not read", "name its tiles with a pattern such as 'tiles/*.tif'"),
        _ if starts_with(b"<!doctype html") || starts_with(b"<html") => ("it is a web page, not a raster", FETCH),
        _ => ("it is not a GeoTIFF, ESRI ASCII grid, SRTM .hgt or NetCDF file", CONVERT),
    };
    Error::input(path, cause, remedy)
}

fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(path, format!("the file is damaged or cut short ({cause})"), "fetch or write it again")
}

/// Runs code that hands a file's bytes to another crate's parser, which may panic on damage.
fn guarded<T>(path: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    super::panics::contained(work).unwrap_or_else(|| Err(damaged(path, "its structure makes no sense")))
}
