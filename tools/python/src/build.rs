//! Making stores and changing them.

use std::path::PathBuf;

use k2store::geo_types::Point;
use k2store::{AnyRaster, Feature, OpenOptions, RasterInput, Report, Result, StoreBuilder, VectorInput};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::arrays::Described;
use crate::as_stored::{AsStored, Stored};
use crate::question::parsed;
use crate::sources::{Band, BandSource, Features, NamedFeatures};
use crate::store::{Handle, Reading};
use crate::values::{Number, doubles, report_to_python};
use crate::work::{observer, without_gil};

/// `k2store._inputs.Import`.
#[derive(FromPyObject)]
pub struct Import {
    band: Option<usize>,
    variables: Vec<String>,
    dates: Option<String>,
    nodata: Vec<Number>,
    precision: Option<u8>,
    layout: Option<String>,
    raster_crs: Option<String>,
    vector_crs: Option<String>,
    layer: Option<String>,
    encoding: Option<String>,
    xy: Option<[String; 2]>,
    geometry: Option<String>,
}

impl Import {
    pub fn parse(&self) -> Result<k2store::Import> {
        let mut import = k2store::Import::default();
        import.band = self.band;
        import.variables = self.variables.clone();
        import.dates = self.dates.clone();
        import.nodata = self.nodata.iter().map(|nodata| nodata.0).collect();
        import.precision = self.precision;
        import.layout = parsed(self.layout.as_deref())?;
        import.raster_crs = self.raster_crs.clone();
        import.vector_crs = self.vector_crs.clone();
        import.layer = self.layer.clone();
        import.encoding = self.encoding.clone();
        import.xy = self.xy.clone();
        import.geometry = self.geometry.clone();
        Ok(import)
    }
}

#[derive(FromPyObject)]
pub enum RasterOrigin {
    File(PathBuf),
    Band(Band),
    Array(Described),
}

impl RasterOrigin {
    fn input(self) -> Result<RasterInput<'static>> {
        Ok(match self {
            Self::File(path) => RasterInput::file(path),
            Self::Band(band) => RasterInput::source("", BandSource::new(band)?),
            Self::Array(array) => RasterInput::cf(array.convert()?),
        })
    }
}

/// `k2store._inputs.RasterLayer`.
#[derive(FromPyObject)]
pub struct RasterLayer {
    name: Option<String>,
    origin: RasterOrigin,
    as_stored: Option<AsStored>,
}

impl RasterLayer {
    fn input(self, options: &OpenOptions) -> Result<RasterInput<'static>> {
        let mut input = self.origin.input()?;
        if let Some(how) = self.as_stored {
            input = RasterInput::source("", Stored::new(input.band(how.band).into_source(options)?, &how));
        }
        Ok(self.name.into_iter().fold(input, RasterInput::name))
    }

    pub fn any(self, reading: &Reading) -> Result<AnyRaster<'static>> {
        match self {
            // As a file, it may make a series with the next.
            Self { name: None, origin: RasterOrigin::File(path), as_stored: None } => Ok(path.into()),
            layer => layer.input(&reading.options()).map(Into::into),
        }
    }
}

/// `k2store._vectors.Points`.
#[derive(FromPyObject)]
struct Points {
    x_bytes: PyBackedBytes,
    y_bytes: PyBackedBytes,
}

#[derive(FromPyObject)]
enum VectorOrigin {
    File(PathBuf),
    Features(Features),
    Points(Points),
}

/// `k2store._inputs.VectorLayer`.
#[derive(FromPyObject)]
pub struct VectorLayer {
    name: Option<String>,
    origin: VectorOrigin,
    is_in_store_crs: bool,
}

impl VectorLayer {
    pub fn input(self) -> VectorInput<'static> {
        let name = self.name.clone().unwrap_or_default();
        let input = match self.origin {
            VectorOrigin::File(path) => self.name.into_iter().fold(VectorInput::file(path), VectorInput::name),
            VectorOrigin::Features(features) => VectorInput::source(name.clone(), NamedFeatures { name, features }),
            VectorOrigin::Points(points) => {
                let coordinates = doubles(&points.x_bytes).into_iter().zip(doubles(&points.y_bytes));
                VectorInput::features(name, [], coordinates.map(|point| Feature::new(Point::from(point))))
            }
        };
        if self.is_in_store_crs { input.in_store_crs() } else { input }
    }
}

/// `k2store._inputs.Layers`.
#[derive(FromPyObject)]
pub struct Layers {
    rasters: Vec<RasterLayer>,
    vectors: Vec<VectorLayer>,
    imports: Import,
    matching: Option<Py<Handle>>,
}

impl Layers {
    fn write<T>(self, threads: usize, finish: impl FnOnce(StoreBuilder) -> Result<T>) -> Result<T> {
        let import = self.imports.parse()?;
        let options = OpenOptions::new().threads(threads).observer(observer());
        let mut builder = StoreBuilder::new().threads(threads).observer(observer());
        for raster in self.rasters {
            builder = builder.raster(import.apply_to_raster(raster.input(&options)?));
        }
        for vector in self.vectors {
            builder = builder.vector(import.apply_to_vector(vector.input()));
        }
        if let Some(matched) = &self.matching {
            builder = builder.matching(&matched.get().0);
        }
        finish(builder)
    }
}

#[pyfunction]
pub fn build(py: Python, path: PathBuf, layers: Layers, force: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || layers.write(threads, |builder| builder.replace(force).build(path)))
}

#[pyfunction]
pub fn add(py: Python, path: PathBuf, layers: Layers, force: bool, append: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || layers.write(threads, |builder| builder.replace(force).append(append).update(path)))
}

#[pyfunction]
pub fn remove(py: Python, path: PathBuf, name: String) -> PyResult<()> {
    without_gil(py, || StoreBuilder::new().observer(observer()).remove(name).update(path))
}

/// Builds a store in a file with no name.
#[pyfunction]
pub fn temporary(py: Python, layers: Layers, reading: Reading) -> PyResult<Handle> {
    without_gil(py, || layers.write(reading.threads, |builder| builder.temporary_with(&reading.options())).map(Handle))
}

/// The grid, CRS and nodata of a band of a file or DataArray.
#[pyfunction]
pub fn describe(py: Python, origin: RasterOrigin, band: usize) -> PyResult<Py<PyAny>> {
    let options = OpenOptions::new().observer(observer());
    let spec = without_gil(py, || Ok(origin.input()?.band(band).into_source(&options)?.spec().clone()))?;
    let facts = vec![
        ("shape", [spec.rows, spec.cols].into()),
        ("cell_type", spec.cell_type.name().into()),
        ("transform", spec.transform.into()),
        ("crs", spec.crs.into()),
        ("nodata", spec.nodata.into()),
    ];
    report_to_python(py, &Report::Map(facts))
}
