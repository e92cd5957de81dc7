//! Making stores and changing them.

use std::path::PathBuf;

use k2store::frontend::bindings::open_band;
use k2store::frontend::with;
use k2store::{Layout, RasterInput, RasterSource, Result, StoreBuilder, VectorInput, report};
use pyo3::prelude::*;

use crate::crop::{Crop, Cropped};
use crate::errors::choose;
use crate::sources::{Band, BandSource, Features, NamedFeatures};
use crate::store::{Handle, Reading};
use crate::values::{Number, report_to_python};
use crate::work::{observer, without_gil};

#[derive(FromPyObject)]
enum Origin<T> {
    File(PathBuf),
    Memory(T),
}

/// `k2store._inputs.RasterLayer`.
#[derive(FromPyObject)]
struct RasterLayer {
    name: Option<String>,
    origin: Origin<Band>,
    band: Option<usize>,
    variable: Option<String>,
    crs: Option<String>,
    nodata: Option<Number>,
    precision: Option<u8>,
    layout: String,
    crop: Option<Crop>,
}

impl RasterLayer {
    fn input(self) -> Result<RasterInput<'static>> {
        let cropped = |whole: Box<dyn RasterSource>, crop| RasterInput::source("", Cropped::new(whole, crop));
        let mut input = match (self.origin, &self.crop) {
            (Origin::File(path), None) => {
                with(with(RasterInput::file(path), self.band, RasterInput::band), self.variable, RasterInput::variable)
            }
            (Origin::File(path), Some(crop)) => cropped(open_band(&path, self.band.unwrap_or(1), observer())?, crop),
            (Origin::Memory(band), None) => RasterInput::source("", BandSource::new(band)?),
            (Origin::Memory(band), Some(crop)) => cropped(Box::new(BandSource::new(band)?), crop),
        };
        input = with(with(input, self.name, RasterInput::name), self.crs, RasterInput::crs);
        input = with(input, self.nodata.map(|nodata| nodata.0), RasterInput::nodata);
        let layouts = [("blocks", Layout::Blocks), ("paper", Layout::Paper)];
        Ok(with(input, self.precision, RasterInput::precision).layout(choose("layout", &self.layout, &layouts)?))
    }
}

/// `k2store._inputs.VectorLayer`.
#[derive(FromPyObject)]
struct VectorLayer {
    name: Option<String>,
    origin: Origin<Features>,
    layer: Option<String>,
    encoding: Option<String>,
    crs: Option<String>,
}

impl VectorLayer {
    fn input(self) -> VectorInput<'static> {
        let input = match self.origin {
            Origin::File(path) => {
                let input = with(VectorInput::file(path), self.layer, VectorInput::layer);
                with(with(input, self.encoding, VectorInput::encoding), self.name, VectorInput::name)
            }
            Origin::Memory(features) => {
                let name = self.name.unwrap_or_default();
                VectorInput::source(name.clone(), NamedFeatures { name, features })
            }
        };
        with(input, self.crs, |input, crs| if crs == "raster" { input.in_store_crs() } else { input.crs(crs) })
    }
}

/// `k2store._inputs.Layers`.
#[derive(FromPyObject)]
pub struct Layers {
    rasters: Vec<RasterLayer>,
    vectors: Vec<VectorLayer>,
    /// The store in whose CRS they are built.
    matching: Option<Py<Handle>>,
}

impl Layers {
    fn write<T>(self, threads: usize, finish: impl FnOnce(StoreBuilder) -> Result<T>) -> Result<T> {
        let mut builder = StoreBuilder::new().threads(threads).observer(observer());
        for raster in self.rasters {
            builder = builder.raster(raster.input()?);
        }
        builder = self.vectors.into_iter().map(VectorLayer::input).fold(builder, StoreBuilder::vector);
        finish(with(builder, self.matching.as_ref().map(|handle| &handle.get().0), StoreBuilder::matching))
    }
}

#[pyfunction]
pub fn build(py: Python, path: PathBuf, layers: Layers, force: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || layers.write(threads, |builder| builder.replace(force).build(path)))
}

#[pyfunction]
pub fn add(py: Python, path: PathBuf, layers: Layers, force: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || layers.write(threads, |builder| builder.replace(force).update(path)))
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

/// The grid, CRS and nodata of a file's band.
#[pyfunction]
pub fn describe(py: Python, path: PathBuf, band: usize) -> PyResult<Py<PyAny>> {
    let spec = without_gil(py, || Ok(open_band(&path, band, observer())?.spec().clone()))?;
    let facts = report! {
        shape: [spec.rows, spec.cols],
        cell_type: spec.cell_type.name(),
        transform: spec.transform,
        crs: spec.crs,
        nodata: spec.nodata,
    };
    report_to_python(py, &facts)
}
