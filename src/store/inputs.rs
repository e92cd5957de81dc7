//! What goes into a store: files, arrays and sources, each with its import options.

#[cfg(feature = "formats")]
mod survey;

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

#[cfg(feature = "formats")]
pub(crate) use self::survey::Survey;
use super::crs;
#[cfg(feature = "formats")]
use super::raster_files::{FileOptions, OpenFiles};
use super::series::{OpenCells, join_bands};
#[cfg(feature = "formats")]
use crate::formats::{self, vector::VectorChoice};
use crate::model::attribute::Field;
use crate::model::cells::{CellBlock, Cells, Value, with_cells};
use crate::model::chunks::ChunkSource;
use crate::model::error::{Error, Result};
use crate::model::message::Setting;
use crate::model::monitor::Monitor;
use crate::model::nodata;
use crate::model::series::SeriesSource;
use crate::model::source::{Feature, FeatureSource, RasterSource, RasterSpec};
use crate::model::url::shown;
use crate::model::window::Window;
use crate::raster::Layout;
use crate::raster::build::{Encoding, MOST_DIGITS};
use crate::vector::build::Projection;

pub(crate) enum Origin<Source> {
    #[cfg(feature = "formats")]
    File(PathBuf),
    Memory(Source),
}

/// A raster to build into a store.
#[must_use]
pub struct RasterInput<'a> {
    pub(crate) origin: Origin<OpenCells<'a>>,
    /// The same cells, if they are in memory and a question can keep them.
    pub(super) chunks: Option<Arc<dyn ChunkSource>>,
    pub(crate) name: Option<String>,
    pub(crate) crs: Option<String>,
    pub(crate) encoding: Encoding,
    #[cfg(feature = "formats")]
    pub(crate) options: FileOptions,
}

/// A raster or a series that is ready to be read.
pub(crate) struct OpenRaster<'a> {
    pub name: String,
    pub origin: PathBuf,
    pub spec: RasterSpec,
    pub encoding: Encoding,
    /// For one of a file's several bands: what they are named after, and its number.
    pub band: Option<(String, usize)>,
    pub source: OpenCells<'a>,
    /// The same cells, if a question can keep them and read them as it goes.
    pub chunks: Option<Arc<dyn ChunkSource>>,
}

impl<'a> RasterInput<'a> {
    fn new(origin: Origin<OpenCells<'a>>) -> Self {
        Self {
            origin,
            chunks: None,
            name: None,
            crs: None,
            encoding: Encoding::default(),
            #[cfg(feature = "formats")]
            options: FileOptions::default(),
        }
    }

    /// A raster in any format that is read, by path or URL, or a pattern such as `tiles/*.tif` for a mosaic or a series.
    ///
    /// It is named after the file's stem, or its variable. Several bands become `name.1`, `name.2` and so on.
    #[cfg(feature = "formats")]
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Origin::File(path.into()))
    }

    /// Cells in memory, row by row: a `Vec` of any cell type, or a [`CellBlock`] with a mask.
    pub fn array(name: impl Into<String>, spec: RasterSpec, cells: impl Into<CellBlock>) -> Self {
        let name = name.into();
        Self::owned_source(name.clone(), ArraySource { name, spec, block: cells.into() })
    }

    /// Cells from a source of your own, which need not fit in memory.
    pub fn source(name: impl Into<String>, source: impl RasterSource + 'a) -> Self {
        Self::new(Origin::Memory(OpenCells::Raster(Box::new(source)))).name(name)
    }

    /// As [`source`](Self::source), for one that a [`Question`](crate::Question) can keep and read on any thread. Its cells
    /// are then scanned as a file's are, where those of any other source first go into a temporary store.
    pub fn owned_source(name: impl Into<String>, source: impl RasterSource + Send + 'static) -> Self {
        Self::of_chunks(OpenCells::shared(Box::new(source))).name(name)
    }

    pub(crate) fn of_chunks((cells, chunks): (OpenCells<'a>, Arc<dyn ChunkSource>)) -> Self {
        Self { chunks: Some(chunks), ..Self::new(Origin::Memory(cells)) }
    }

    /// A [`Series`](crate::Series) from a source of your own, which need not fit in memory.
    pub fn series(name: impl Into<String>, source: impl SeriesSource + 'a) -> Self {
        Self::new(Origin::Memory(OpenCells::series(Box::new(source)))).name(name)
    }

    /// Sets its name in the store.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Takes only this band of a file, from 1.
    #[cfg(feature = "formats")]
    pub fn band(mut self, band: usize) -> Self {
        self.options.band = Some(band);
        self
    }

    /// Chooses a NetCDF file's variable.
    #[cfg(feature = "formats")]
    pub fn variable(self, variable: impl Into<String>) -> Self {
        self.variables([variable])
    }

    /// Chooses several variables. Under one [`name`](Self::name) they become `name_variable`.
    #[cfg(feature = "formats")]
    pub fn variables(mut self, variables: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.variables.clear();
        for variable in variables.into_iter().map(Into::into) {
            if !self.options.variables.contains(&variable) {
                self.options.variables.push(variable);
            }
        }
        self
    }

    /// Overrides the CRS.
    pub fn crs(mut self, crs: impl Into<String>) -> Self {
        self.crs = Some(crs.into());
        self
    }

    /// Masks the cells that store this value, as well as the raster's own nodata.
    pub fn nodata(self, nodata: impl Into<Value>) -> Self {
        self.nodata_values([nodata])
    }

    /// As [`nodata`](Self::nodata), for several values.
    pub fn nodata_values(mut self, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        self.encoding.nodata = values.into_iter().map(Into::into).collect();
        self
    }

    /// Rounds the values, after any scale and offset, to this many decimal digits, 15 at most. The only option that loses anything.
    pub fn precision(mut self, digits: u8) -> Self {
        self.encoding.precision = Some(digits);
        self
    }

    /// Sets how the cells are kept.
    pub fn layout(mut self, layout: Layout) -> Self {
        self.encoding.layout = layout;
        self
    }

    pub(crate) fn open(
        self,
        #[cfg_attr(not(feature = "formats"), expect(unused))] threads: usize,
        monitor: &Monitor,
    ) -> Result<Vec<OpenRaster<'a>>> {
        let crs = crs::checked(self.crs, Setting::RasterCrs)?;
        let encoding = self.encoding;
        if let Some(digits) = encoding.precision.filter(|&digits| digits > MOST_DIGITS) {
            return Err(Error::argument(format!(
                "a precision of {digits} digits is more than floats have; give 0 to {MOST_DIGITS}"
            )));
        }
        let rasters = match self.origin {
            Origin::Memory(source) => {
                let name = self.name.unwrap_or_default();
                let mut spec = source.spec().clone();
                spec.crs = crs.or(spec.crs);
                vec![OpenRaster {
                    origin: name.clone().into(),
                    name,
                    spec,
                    encoding: encoding.clone(),
                    band: None,
                    source,
                    chunks: self.chunks,
                }]
            }
            #[cfg(feature = "formats")]
            Origin::File(path) => {
                let files = OpenFiles {
                    name: self.name.as_deref(),
                    crs: crs.as_deref(),
                    encoding: &encoding,
                    threads,
                    monitor,
                };
                files.open(path, self.options)?
            }
        };
        warn_of_idle_nodata(&rasters, &encoding.nodata, monitor);
        let rasters = join_bands(rasters);
        rasters.iter().try_for_each(OpenRaster::check_series)?;
        Ok(rasters)
    }
}

impl<'a> From<OpenRaster<'a>> for RasterInput<'a> {
    fn from(OpenRaster { name, spec, encoding, source, .. }: OpenRaster<'a>) -> Self {
        Self { name: Some(name), crs: spec.crs, encoding, ..Self::new(Origin::Memory(source)) }
    }
}

fn warn_of_idle_nodata(rasters: &[OpenRaster], values: &[Value], monitor: &Monitor) {
    let Some(first) = rasters.first() else { return };
    for &value in values {
        if rasters.iter().all(|raster| nodata::in_type(value, raster.spec.cell_type).is_none()) {
            monitor.warn(format!(
                "{}: no {} cell can be {value}, so that nodata masks nothing; give the value as it is stored",
                first.origin.display(),
                first.spec.cell_type.name()
            ));
        }
    }
}

struct ArraySource {
    name: String,
    spec: RasterSpec,
    block: CellBlock,
}

impl RasterSource for ArraySource {
    fn spec(&self) -> &RasterSpec {
        &self.spec
    }

    fn read_rows(&mut self, first: u64, count: u64) -> Result<CellBlock> {
        let (CellBlock { cells, valid }, &RasterSpec { rows, cols, .. }) = (&self.block, &self.spec);
        if let Some(len) =
            [cells.len()].into_iter().chain(valid.as_ref().map(Vec::len)).find(|&len| len as u64 != rows * cols)
        {
            return Err(Error::input(
                &self.name,
                format!("{len} cells or flags do not make {rows} x {cols}"),
                "give one for each cell",
            ));
        }
        let range = (first * cols) as usize..((first + count) * cols) as usize;
        let cells: Cells = with_cells!(cells, cells => cells[range.clone()].to_vec().into());
        Ok(CellBlock { cells, valid: valid.as_ref().map(|valid| valid[range].to_vec()) })
    }

    fn read_window(&mut self, rows: Range<u64>, cols: Range<u64>) -> Result<Option<CellBlock>> {
        // Reading no rows checks the array's size.
        self.read_rows(0, 0)?;
        let whole = Window::of_ranges(0..self.spec.rows, 0..self.spec.cols);
        Ok(Some(self.block.cropped(whole, Window::of_ranges(rows, cols))))
    }
}

/// A vector layer to build into a store. It is reprojected to the store's CRS, and its polygons repaired.
#[must_use]
pub struct VectorInput<'a> {
    origin: Origin<Box<dyn FeatureSource + 'a>>,
    name: Option<String>,
    crs: Option<String>,
    is_in_store_crs: bool,
    reshape: Option<Projection>,
    pub(crate) keeps_attributes: bool,
    #[cfg(feature = "formats")]
    choice: VectorChoice,
}

/// A vector layer that is ready to be read.
pub(crate) struct OpenVector<'a> {
    pub name: String,
    pub origin: PathBuf,
    pub crs: Option<String>,
    /// The user gave `crs`, so nothing may overrule it.
    pub is_crs_named: bool,
    pub is_in_store_crs: bool,
    pub reshape: Option<Projection>,
    pub keeps_attributes: bool,
    /// It is a layer of the store that is being changed.
    pub is_stored: bool,
    pub source: Box<dyn FeatureSource + 'a>,
    pub reopen: Option<Reopen>,
}

/// Opens a file again, without repeating its warnings.
type Reopen = Box<dyn Fn() -> Result<Box<dyn FeatureSource>>>;

impl<'a> VectorInput<'a> {
    fn new(origin: Origin<Box<dyn FeatureSource + 'a>>) -> Self {
        Self {
            origin,
            name: None,
            crs: None,
            is_in_store_crs: false,
            reshape: None,
            keeps_attributes: true,
            #[cfg(feature = "formats")]
            choice: VectorChoice::default(),
        }
    }

    /// A Shapefile, GeoPackage, GeoJSON, FlatGeobuf, Parquet, CSV or Excel file, named after its stem.
    #[cfg(feature = "formats")]
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Origin::File(path.into()))
    }

    /// Features from memory or an iterator. They are taken to be in the store's CRS unless given a
    /// [`crs`](Self::crs).
    pub fn features(
        name: impl Into<String>,
        fields: impl IntoIterator<Item = Field>,
        features: impl IntoIterator<Item = Feature, IntoIter: 'a>,
    ) -> Self {
        Self::source(name, IteratorSource { fields: fields.into_iter().collect(), features: features.into_iter() })
            .in_store_crs()
    }

    /// Features from a source of your own.
    pub fn source(name: impl Into<String>, source: impl FeatureSource + 'a) -> Self {
        Self::new(Origin::Memory(Box::new(source))).name(name)
    }

    /// Sets its name in the store.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Chooses a layer of a GeoPackage or a zip, or a sheet of a workbook.
    #[cfg(feature = "formats")]
    pub fn layer(mut self, layer: impl Into<String>) -> Self {
        self.choice.layer = Some(layer.into());
        self
    }

    /// Sets the encoding of a file's text, such as `windows-1252`.
    #[cfg(feature = "formats")]
    pub fn encoding(mut self, encoding: impl Into<String>) -> Self {
        self.choice.encoding = Some(encoding.into());
        self
    }

    /// Names the columns of a table that hold each point's x (or longitude) and y.
    #[cfg(feature = "formats")]
    pub fn xy(mut self, x: impl Into<String>, y: impl Into<String>) -> Self {
        self.choice.columns = Some(formats::vector::Columns::Xy([x.into(), y.into()]));
        self
    }

    /// Names the column of a table that holds its geometry, as WKT, WKB or GeoJSON.
    #[cfg(feature = "formats")]
    pub fn geometry(mut self, column: impl Into<String>) -> Self {
        self.choice.columns = Some(formats::vector::Columns::Geometry(column.into()));
        self
    }

    /// Overrides the CRS that the coordinates are in.
    pub fn crs(mut self, crs: impl Into<String>) -> Self {
        self.crs = Some(crs.into());
        self.is_in_store_crs = false;
        self
    }

    /// Says that the coordinates are already the store's, whatever the file claims.
    pub fn in_store_crs(mut self) -> Self {
        self.crs = None;
        self.is_in_store_crs = true;
        self
    }

    /// For features in the store's CRS, whose shapes are to pass through `reshape` on all threads.
    pub(crate) fn reshaped(mut self, reshape: Projection) -> Self {
        self.reshape = Some(reshape);
        self.in_store_crs()
    }

    pub(crate) fn open(
        self,
        #[cfg_attr(not(feature = "formats"), expect(unused))] monitor: &Monitor,
    ) -> Result<OpenVector<'a>> {
        let crs = crs::checked(self.crs, Setting::VectorCrs)?;
        let (name, origin, source, reopen) = match self.origin {
            Origin::Memory(source) => {
                let name = self.name.unwrap_or_default();
                (name.clone(), name.into(), source, None)
            }
            #[cfg(feature = "formats")]
            Origin::File(path) => {
                let file = formats::vector::open(&path, &self.choice, monitor)?;
                let origin = shown(&path).into_owned();
                let quiet = monitor.without_warnings();
                let reopen: Reopen = Box::new(move || Ok(formats::vector::open(&path, &self.choice, &quiet)?.source));
                (self.name.unwrap_or(file.stem), origin, file.source as Box<dyn FeatureSource + 'a>, Some(reopen))
            }
        };
        let is_crs_named = crs.is_some();
        let crs = crs.or_else(|| source.crs().map(String::from));
        let is_in_store_crs = self.is_in_store_crs;
        let reshape = self.reshape;
        Ok(OpenVector {
            name,
            origin,
            crs,
            is_crs_named,
            is_in_store_crs,
            reshape,
            keeps_attributes: self.keeps_attributes,
            is_stored: false,
            source,
            reopen,
        })
    }
}

struct IteratorSource<I> {
    fields: Vec<Field>,
    features: I,
}

impl<I: Iterator<Item = Feature>> FeatureSource for IteratorSource<I> {
    fn len_hint(&self) -> Option<u64> {
        self.features.size_hint().1.map(|len| len as u64)
    }

    fn read(&mut self, sink: &mut dyn FnMut(Feature) -> Result<()>) -> Result<Vec<Field>> {
        self.features.try_for_each(sink)?;
        Ok(self.fields.clone())
    }
}

impl fmt::Debug for RasterInput<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RasterInput").field("name", &self.name).finish_non_exhaustive()
    }
}

impl fmt::Debug for VectorInput<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VectorInput").field("name", &self.name).finish_non_exhaustive()
    }
}
