//! The options for reading files, as `k2` and Python give them: once for all the files of a command.

use std::ffi::OsStr;
use std::path::{Path, PathBuf, is_separator};

use super::{RasterInput, VectorInput};
use crate::model::cells::Value;
use crate::model::error::Result;
use crate::model::message::{Message, Setting, message};
use crate::raster::Layout;

/// How to read files. Each field stands for a method of [`RasterInput`] or [`VectorInput`].
///
/// ```
/// let mut import = k2store::Import::default();
/// import.nodata = vec![200.into(), 253.into()];
/// import.vector_crs = Some("EPSG:27700".into());
/// let question = k2store::Question::categories().raster("cover.tif").vector("farms.csv").import(import);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Import {
    /// The one band to take, from 1.
    pub band: Option<usize>,
    /// The one band to take, by the name that its file gives it.
    pub band_name: Option<String>,
    /// The variables of a NetCDF file.
    pub variables: Vec<String>,
    /// Where the date is in each raster file's path, such as `_%m_%Y_`.
    pub dates: Option<String>,
    /// Stored values to mask, as well as a raster's own nodata.
    pub nodata: Vec<Value>,
    /// The decimal digits that floats are rounded to.
    pub precision: Option<u8>,
    /// How a raster's cells are kept.
    pub layout: Option<Layout>,
    /// Overrides a raster's CRS.
    pub raster_crs: Option<String>,
    /// Overrides a vector layer's CRS. `raster` says that its coordinates are the raster's already.
    pub vector_crs: Option<String>,
    /// The layer of a GeoPackage, a zip or a spreadsheet.
    pub layer: Option<String>,
    /// The encoding of a vector file's text.
    pub encoding: Option<String>,
    /// The columns of a table that hold x and y.
    pub xy: Option<[String; 2]>,
    /// The column of a table that holds geometries.
    pub geometry: Option<String>,
}

/// A file, with the name that its layer is to have.
#[derive(Debug)]
pub(crate) struct NamedFile {
    pub name: Option<String>,
    pub path: PathBuf,
}

/// Splits `NAME=FILE`. A file whose own path has a `=` is taken whole, and so is a URL.
pub(crate) fn split_name(argument: &OsStr) -> NamedFile {
    let bytes = argument.as_encoded_bytes();
    if let Some(at) = bytes.iter().position(|&byte| byte == b'=')
        && let Ok(name) = str::from_utf8(&bytes[..at])
        && !name.contains(|letter| is_separator(letter) || letter == '?')
        && !Path::new(argument).exists()
    {
        // SAFETY: a system's string may be cut beside any ASCII character.
        let path = unsafe { OsStr::from_encoded_bytes_unchecked(&bytes[at + 1..]) };
        return NamedFile { name: Some(name.into()), path: path.into() };
    }
    NamedFile { name: None, path: argument.into() }
}

/// Applies a builder's method if its option was given.
fn with<B, T>(builder: B, option: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match option {
        Some(value) => set(builder, value),
        None => builder,
    }
}

impl Import {
    /// A raster file as a command line gives it, `[NAME=]FILE`, with these options.
    #[cfg(feature = "formats")]
    pub fn raster_argument(&self, argument: impl AsRef<OsStr>) -> Result<RasterInput<'static>> {
        self.raster_file(split_name(argument.as_ref()))
    }

    /// A vector file as a command line gives it, `[NAME=]FILE`, with these options.
    #[cfg(feature = "formats")]
    pub fn vector_argument(&self, argument: impl AsRef<OsStr>) -> Result<VectorInput<'static>> {
        self.vector_file(split_name(argument.as_ref()))
    }

    /// Gives a raster those of the options that are set.
    pub fn apply_to_raster<'a>(&self, mut input: RasterInput<'a>) -> RasterInput<'a> {
        #[cfg(feature = "formats")]
        {
            input = with(input, self.band, RasterInput::band);
            input = with(input, self.band_name.as_deref(), RasterInput::band_name);
            input = with(input, self.dates.as_deref(), RasterInput::dates);
            if !self.variables.is_empty() {
                input = input.variables(&self.variables);
            }
        }
        if !self.nodata.is_empty() {
            input = input.nodata_values(self.nodata.iter().copied());
        }
        input = with(input, self.precision, RasterInput::precision);
        input = with(input, self.layout, RasterInput::layout);
        with(input, self.raster_crs.as_deref(), RasterInput::crs)
    }

    /// Gives a vector layer those of the options that are set.
    pub fn apply_to_vector<'a>(&self, mut input: VectorInput<'a>) -> VectorInput<'a> {
        #[cfg(feature = "formats")]
        {
            input = with(input, self.layer.as_deref(), VectorInput::layer);
            input = with(input, self.encoding.as_deref(), VectorInput::encoding);
            input = with(input, self.xy.as_ref(), |input, [x, y]| input.xy(x, y));
            input = with(input, self.geometry.as_deref(), VectorInput::geometry);
        }
        input = with(input, self.vector_crs.as_deref(), |input, crs| {
            if crs.eq_ignore_ascii_case("raster") { input.in_store_crs() } else { input.crs(crs) }
        });
        input
    }

    /// What also holds for rasters of weights, zones and conditions.
    pub(crate) fn for_other_rasters(&self) -> Self {
        Self { raster_crs: self.raster_crs.clone(), dates: self.dates.clone(), ..Self::default() }
    }

    /// A warning about an option that is set, though no file of its kind is read.
    pub fn idle_option(&self, reads_rasters: bool, reads_vectors: bool) -> Option<Message> {
        let idle = |options: Self, kind| {
            Some(message![
                options.first_setting()?,
                format!(" has no effect, since it is given no {kind} file to read")
            ])
        };
        let (of_rasters, of_vectors) = self.by_kind();
        idle(of_rasters, "raster").filter(|_| !reads_rasters).or(idle(of_vectors, "vector").filter(|_| !reads_vectors))
    }

    /// The options for rasters, and those for vector files.
    pub(crate) fn by_kind(&self) -> (Self, Self) {
        let mut of_rasters = self.clone();
        let of_vectors = Self {
            vector_crs: of_rasters.vector_crs.take(),
            layer: of_rasters.layer.take(),
            encoding: of_rasters.encoding.take(),
            xy: of_rasters.xy.take(),
            geometry: of_rasters.geometry.take(),
            ..Self::default()
        };
        (of_rasters, of_vectors)
    }

    /// Any option that is set.
    pub(crate) fn first_setting(&self) -> Option<Setting> {
        let flags = [
            (Setting::Band, self.band.is_some() || self.band_name.is_some()),
            (Setting::Variable, !self.variables.is_empty()),
            (Setting::Dates, self.dates.is_some()),
            (Setting::Nodata, !self.nodata.is_empty()),
            (Setting::Precision, self.precision.is_some()),
            (Setting::Layout, self.layout.is_some()),
            (Setting::RasterCrs, self.raster_crs.is_some()),
            (Setting::VectorCrs, self.vector_crs.is_some()),
            (Setting::Layer, self.layer.is_some()),
            (Setting::Encoding, self.encoding.is_some()),
            (Setting::Xy, self.xy.is_some()),
            (Setting::Geometry, self.geometry.is_some()),
        ];
        flags.into_iter().find(|(_, is_set)| *is_set).map(|(setting, _)| setting)
    }
}

#[cfg(feature = "formats")]
impl Import {
    pub(crate) fn raster_file(&self, file: NamedFile) -> Result<RasterInput<'static>> {
        Ok(self.apply_to_raster(with(RasterInput::file(file.path), file.name, RasterInput::name)))
    }

    /// A file of values, which may have variables that expressions name.
    pub(crate) fn values_file(&self, file: NamedFile, names: Vec<String>) -> Result<RasterInput<'static>> {
        let mut input = self.raster_file(file)?;
        input.options.likely_variables = names;
        Ok(input)
    }

    /// A file of weights, zones or a condition.
    pub(crate) fn side_file(&self, file: NamedFile) -> Result<RasterInput<'static>> {
        let mut input = self.raster_file(file)?;
        input.options.is_beside_values = true;
        Ok(input)
    }

    pub(crate) fn vector_file(&self, file: NamedFile) -> Result<VectorInput<'static>> {
        Ok(self.apply_to_vector(with(VectorInput::file(file.path), file.name, VectorInput::name)))
    }
}

#[cfg(not(feature = "formats"))]
impl Import {
    pub(crate) fn raster_file<Input>(&self, file: NamedFile) -> Result<Input> {
        Err(crate::model::error::Error::input(file.path, "this build reads no files", "turn on the feature `formats`"))
    }

    pub(crate) fn values_file<Input>(&self, file: NamedFile, _: Vec<String>) -> Result<Input> {
        self.raster_file(file)
    }

    pub(crate) fn side_file<Input>(&self, file: NamedFile) -> Result<Input> {
        self.raster_file(file)
    }

    pub(crate) fn vector_file<Input>(&self, file: NamedFile) -> Result<Input> {
        self.raster_file(file)
    }
}
