//! Fills in the engine's question from Python's.

use std::path::PathBuf;

use k2store::{AnyRaster, AnyVector, Import, Question, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::build::{RasterLayer, VectorLayer};
use crate::columns::Column;
use crate::errors::usage;
use crate::options::{Imports, Options};
use crate::store::{Handle, Reading};
use crate::work::without_gil;

/// `k2store._query.Request`.
pub struct Request {
    asked: Asked,
    options: Options,
}

/// All of it but the options.
#[derive(FromPyObject)]
struct Asked {
    kind: String,
    k: usize,
    stats: Vec<String>,
    point: [f64; 2],
    part: (u32, u32),
    columns_only: bool,
}

// By hand, so that a fault in an option is raised as it is, and not as a field that could not be read.
impl FromPyObject<'_, '_> for Request {
    type Error = PyErr;

    fn extract(request: Borrowed<PyAny>) -> PyResult<Self> {
        Ok(Self { asked: request.extract()?, options: request.getattr("options")?.extract()? })
    }
}

impl Request {
    pub fn question(self) -> Result<Question<'static>> {
        let Asked { kind, k, stats, point, part, .. } = self.asked;
        let question = match &*kind {
            "join" => Question::join(),
            "topk" => Question::top_k(k),
            "zonal" => Question::zonal_by_name(stats)?,
            "categories" => Question::categories_by_name(stats)?,
            "sample" => Question::sample(),
            "search" => Question::search(),
            "value" => Question::value(point[0], point[1]),
            "features" => Question::features(),
            other => return Err(usage(format!("there is no question {other:?}"))),
        };
        self.options.apply(question.part(part.0, part.1))
    }
}

/// `k2store._query.Merging`.
#[derive(FromPyObject)]
pub struct Merging {
    shape: [u64; 2],
    transform: [f64; 6],
    gaps: Vec<[u64; 4]>,
    partials: Vec<PyBackedBytes>,
}

/// `k2store._query.RasterSource` and `VectorSource`.
enum Source<Layer> {
    Text(String),
    Store(Py<Handle>),
    Named(Py<Handle>, String),
    /// Taken out when it is read.
    Layer(Option<Layer>),
}

// By hand, so that a fault in a layer is raised as it is, and not as one of three things that failed.
impl<'py, Layer: FromPyObjectOwned<'py>> FromPyObject<'_, 'py> for Source<Layer> {
    type Error = PyErr;

    fn extract(source: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Ok(text) = source.extract() {
            return Ok(Self::Text(text));
        }
        if let Ok(store) = source.extract() {
            return Ok(Self::Store(store));
        }
        if let Ok((store, name)) = source.extract() {
            return Ok(Self::Named(store, name));
        }
        Ok(Self::Layer(Some(source.extract().map_err(Into::into)?)))
    }
}

impl Source<RasterLayer> {
    fn raster(&mut self, reading: &Reading) -> Result<AnyRaster<'_>> {
        match self {
            Self::Text(text) => Ok(text.as_str().into()),
            Self::Store(store) => Ok((&store.get().0).into()),
            Self::Named(store, name) => Ok(store.get().0.raster(&**name)?.into()),
            Self::Layer(layer) => layer.take().ok_or_else(|| usage("a raster was read twice"))?.any(&reading.options()),
        }
    }
}

impl Source<VectorLayer> {
    fn vector(&mut self) -> Result<AnyVector<'_>> {
        match self {
            Self::Text(text) => Ok(text.as_str().into()),
            Self::Store(store) => Ok((&store.get().0).into()),
            Self::Named(store, name) => Ok(store.get().0.vector(&**name)?.into()),
            Self::Layer(layer) => Ok(layer.take().ok_or_else(|| usage("a layer was read twice"))?.input().into()),
        }
    }
}

/// `k2store._query.Sources`.
pub struct Sources {
    layers: GivenLayers,
    import: Import,
}

#[derive(FromPyObject)]
struct GivenLayers {
    store: Option<Py<Handle>>,
    reading: Reading,
    rasters: Vec<Source<RasterLayer>>,
    vector: Option<Source<VectorLayer>>,
    weights: Option<Source<RasterLayer>>,
    counts: Option<Source<RasterLayer>>,
    zones: Option<Source<RasterLayer>>,
    only: Vec<(Source<RasterLayer>, String)>,
}

impl FromPyObject<'_, '_> for Sources {
    type Error = PyErr;

    fn extract(sources: Borrowed<PyAny>) -> PyResult<Self> {
        Ok(Self { layers: sources.extract()?, import: sources.getattr("imports")?.extract::<Imports>()?.0 })
    }
}

impl Sources {
    pub fn place<'a>(&'a mut self, question: Question<'a>) -> Result<Question<'a>> {
        self.layers.place(question.import(self.import.clone()))
    }
}

impl GivenLayers {
    fn place<'a>(&'a mut self, question: Question<'a>) -> Result<Question<'a>> {
        let reading = &self.reading;
        let store = self.store.as_ref().map(|handle| &handle.get().0);
        let mut question = question.store(store).open_options(reading.options());
        for raster in &mut self.rasters {
            question = question.raster(raster.raster(reading)?);
        }
        if let Some(vector) = &mut self.vector {
            question = question.vector(vector.vector()?);
        }
        if let Some(weights) = &mut self.weights {
            question = question.weights(weights.raster(reading)?);
        }
        if let Some(counts) = &mut self.counts {
            question = question.counts(counts.raster(reading)?);
        }
        if let Some(zones) = &mut self.zones {
            question = question.zones(zones.raster(reading)?);
        }
        for (raster, condition) in &mut self.only {
            question = question.only(raster.raster(reading)?, condition)?;
        }
        Ok(question)
    }
}

#[pyfunction]
pub fn ask(py: Python, request: Request, mut sources: Sources, merging: Option<Merging>) -> PyResult<Vec<Column>> {
    without_gil(py, move || {
        let columns_only = request.asked.columns_only;
        let mut question = sources.place(request.question()?)?;
        if let Some(Merging { shape, transform, gaps, partials }) = merging {
            question = question.merging(partials, (shape, transform), &gaps)?;
        }
        let table = question.ask()?;
        let arrays = if columns_only { table.empty_arrays() } else { table.arrays()? };
        Ok(table.columns().iter().zip(arrays).map(|(column, array)| Column::new(column, array)).collect())
    })
}

/// The names of the rasters of values, with groups of bands and the default spelled out.
#[pyfunction]
pub fn raster_names(py: Python, mut sources: Sources) -> PyResult<Vec<String>> {
    without_gil(py, move || {
        let layers = sources.place(Question::features())?.layers()?;
        Ok(layers.rasters()?.iter().map(|raster| raster.name().into()).collect())
    })
}

#[pyfunction]
pub fn export(py: Python, request: Request, mut sources: Sources, path: PathBuf, crs: Option<String>) -> PyResult<()> {
    let output = k2store::Output::new().crs(crs.as_deref());
    without_gil(py, move || sources.place(request.question()?)?.export(path, &output).map(drop))
}
