//! Making stores and changing them.

use std::path::{Path, PathBuf};

use k2store::geo_types::Point;
use k2store::{AnyRaster, Feature, Import, OpenOptions, RasterInput, Report, Result, StoreBuilder, VectorInput};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::arrays::Described;
use crate::as_stored::{AsStored, Stored};
use crate::options::Imports;
use crate::question::Request;
use crate::sources::{Band, BandSource, Features, NamedFeatures};
use crate::store::{Handle, Reading};
use crate::values::{doubles, report_to_python};
use crate::work::{observer, without_gil};

#[derive(FromPyObject)]
pub enum RasterOrigin {
    File(PathBuf),
    /// The first file, and the others.
    Files(PathBuf, Vec<PathBuf>),
    Band(Band),
    Array(Described),
}

impl RasterOrigin {
    fn input(self) -> Result<RasterInput<'static>> {
        Ok(match self {
            Self::File(path) => RasterInput::file(path),
            Self::Files(first, others) => RasterInput::file(first).with_files(others),
            Self::Band(band) => RasterInput::owned_source("", BandSource::new(band)?),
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
            input = RasterInput::owned_source("", Stored::new(input.band(how.band).into_owned_source(options)?, &how));
        }
        Ok(self.name.into_iter().fold(input, RasterInput::name))
    }

    pub fn any(self, options: &OpenOptions) -> Result<AnyRaster<'static>> {
        match self {
            // As a file, it may make a series with the next.
            Self { name: None, origin: RasterOrigin::File(path), as_stored: None } => Ok(path.into()),
            layer => layer.input(options).map(Into::into),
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
pub struct Layers {
    given: GivenLayers,
    import: Import,
    /// It has the expressions whose results are stored, if there are any.
    computing: Option<Request>,
}

#[derive(FromPyObject)]
struct GivenLayers {
    rasters: Vec<RasterLayer>,
    vectors: Vec<VectorLayer>,
    matching: Option<Py<Handle>>,
    time: Option<String>,
    time_shift: Option<String>,
}

impl FromPyObject<'_, '_> for Layers {
    type Error = PyErr;

    fn extract(layers: Borrowed<PyAny>) -> PyResult<Self> {
        let import = layers.getattr("imports")?.extract::<Imports>()?.0;
        Ok(Self { given: layers.extract()?, import, computing: layers.getattr("computing")?.extract()? })
    }
}

impl Layers {
    /// `existing` is the store that is being changed, whose layers expressions may name.
    fn write<T>(
        self,
        threads: usize,
        existing: Option<&Path>,
        finish: impl FnOnce(StoreBuilder) -> Result<T>,
    ) -> Result<T> {
        let Self { given: GivenLayers { rasters, vectors, matching, time, time_shift }, import, computing } = self;
        let options = OpenOptions::new().threads(threads).observer(observer());
        let mut builder = StoreBuilder::new().threads(threads).observer(observer());
        for vector in vectors {
            builder = builder.vector(import.apply_to_vector(vector.input()));
        }
        if let Some(matched) = &matching {
            builder = builder.matching(&matched.get().0);
        }
        let Some(request) = computing else {
            for raster in rasters {
                builder = builder.raster(import.apply_to_raster(raster.input(&options)?));
            }
            return finish(builder.time(time.as_deref()).time_shift(time_shift.as_deref()));
        };
        let store = existing.map(|path| options.open(path)).transpose()?;
        let (mut reading, mut keeping) = (import, Import::default());
        // These two are for what is stored, and the next five for vector files.
        (keeping.precision, keeping.layout) = (reading.precision.take(), reading.layout.take());
        (reading.vector_crs, reading.layer, reading.encoding, reading.xy, reading.geometry) = Default::default();
        let mut question = request.question()?.store(store.as_ref()).open_options(options.clone()).import(reading);
        for raster in rasters {
            question = question.raster(raster.any(&options)?);
        }
        let layers = question.layers()?;
        let rasters = layers.results()?.into_iter().chain(layers.unused_rasters()?);
        finish(rasters.map(|raster| keeping.apply_to_raster(raster)).fold(builder, StoreBuilder::raster))
    }
}

#[pyfunction]
pub fn build(py: Python, path: PathBuf, layers: Layers, force: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || layers.write(threads, None, |builder| builder.replace(force).build(path)))
}

#[pyfunction]
pub fn add(py: Python, path: PathBuf, layers: Layers, force: bool, append: bool, threads: usize) -> PyResult<()> {
    without_gil(py, || {
        layers.write(threads, Some(&path), |builder| builder.replace(force).append(append).update(&path))
    })
}

#[pyfunction]
pub fn remove(py: Python, path: PathBuf, name: String) -> PyResult<()> {
    without_gil(py, || StoreBuilder::new().observer(observer()).remove(name).update(path))
}

/// Builds a store in a file with no name.
#[pyfunction]
pub fn temporary(py: Python, layers: Layers, reading: Reading) -> PyResult<Handle> {
    without_gil(py, || {
        layers.write(reading.threads, None, |builder| builder.temporary_with(&reading.options())).map(Handle)
    })
}

/// The grid, CRS and nodata of a band of a file or DataArray.
#[pyfunction]
pub fn describe(py: Python, origin: RasterOrigin, band: usize) -> PyResult<Py<PyAny>> {
    let options = OpenOptions::new().observer(observer());
    let spec = without_gil(py, || Ok(origin.input()?.band(band).into_source(&options)?.spec().clone()))?;
    let facts = vec![
        ("grid", spec.grid_kind().name().into()),
        ("has_transform", spec.has_transform().into()),
        ("shape", [spec.rows, spec.cols].into()),
        ("cell_type", spec.cell_type.name().into()),
        ("transform", spec.transform.into()),
        ("crs", spec.crs.into()),
        ("nodata", spec.nodata.into()),
    ];
    report_to_python(py, &Report::Map(facts))
}
