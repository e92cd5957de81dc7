//! Fills in the engine's question from Python's.

use std::path::PathBuf;

use k2store::{AnyRaster, AnyVector, Error, Question, Result, ValueRange};
use pyo3::prelude::*;

use crate::build::{Import, RasterLayer, VectorLayer};
use crate::columns::Column;
use crate::errors::usage;
use crate::store::{Handle, Reading};
use crate::values::Number;
use crate::work::without_gil;

/// `k2store._query.Request`.
#[derive(FromPyObject)]
pub struct Request {
    kind: String,
    k: usize,
    stats: Vec<String>,
    point: [f64; 2],
    threads: Option<usize>,
    part: (u32, u32),
    columns_only: bool,

    #[pyo3(attribute("where"))]
    filter: Option<String>,
    group: Vec<String>,
    buffer: Option<f64>,
    include: Vec<String>,

    time: Option<String>,
    time_shift: Option<String>,
    lag: Option<String>,
    min: Option<Number>,
    max: Option<Number>,
    bbox: Option<[f64; 4]>,
    rule: String,
    min_coverage: Option<f64>,
    filter_only: bool,
    area: Option<String>,
    geodesic: bool,

    cells: bool,
    cell_weights: bool,
    min_share: Option<f64>,
    lowest: bool,
    by: Option<String>,
    bins: Option<Vec<f64>>,
    labels: Labels,
    wide: bool,
    method: Option<String>,
    within: Option<f64>,
    every: Option<f64>,
    at: Option<String>,
    at_format: Option<String>,
}

#[derive(FromPyObject)]
enum Labels {
    Own(bool),
    File(PathBuf),
    Given(Vec<(Number, String)>),
}

pub fn parsed<T: std::str::FromStr<Err = Error>>(word: Option<&str>) -> Result<Option<T>> {
    word.map(str::parse).transpose()
}

impl Request {
    fn question(self) -> Result<Question<'static>> {
        let question = match &*self.kind {
            "join" => Question::join(),
            "topk" => Question::top_k(self.k),
            "zonal" => Question::zonal_by_name(self.stats)?,
            "categories" => Question::categories(),
            "sample" => Question::sample(),
            "search" => Question::search(),
            "value" => Question::value(self.point[0], self.point[1]),
            "features" => Question::features(),
            other => return Err(usage(format!("there is no question {other:?}"))),
        };
        let question = match self.labels {
            Labels::Own(with_labels) => question.labels(with_labels),
            Labels::File(path) => question.labels_from(path),
            Labels::Given(names) => {
                question.labels_as(names.into_iter().map(|(value, name)| (value.0, name)).collect())
            }
        };
        let question = self.bins.into_iter().fold(question, Question::bins);
        Ok(question
            .threads(self.threads)
            .part(self.part.0, self.part.1)
            .filter(self.filter.as_deref())
            .group(self.group)
            .buffer(self.buffer)
            .include(self.include)
            .time(self.time.as_deref())
            .time_shift(self.time_shift.as_deref())
            .lag(self.lag.as_deref())
            .range(ValueRange::new(self.min.map(|min| min.0), self.max.map(|max| max.0)))
            .bbox(self.bbox)
            .rule(self.rule.parse()?)
            .min_coverage(self.min_coverage)
            .on_boxes(self.filter_only)
            .area(parsed(self.area.as_deref())?)
            .geodesic(self.geodesic)
            .cells(self.cells)
            .cell_weights(self.cell_weights)
            .min_share(self.min_share)
            .lowest(self.lowest)
            .by(parsed(self.by.as_deref())?)
            .wide(self.wide)
            .method(parsed(self.method.as_deref())?)
            .within(self.within)
            .every(self.every)
            .at(self.at.as_deref())
            .at_format(self.at_format.as_deref()))
    }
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
            Self::Layer(layer) => layer.take().ok_or_else(|| usage("a raster was read twice"))?.any(reading),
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
#[derive(FromPyObject)]
pub struct Sources {
    store: Option<Py<Handle>>,
    reading: Reading,
    rasters: Vec<Source<RasterLayer>>,
    vector: Option<Source<VectorLayer>>,
    weights: Option<Source<RasterLayer>>,
    counts: Option<Source<RasterLayer>>,
    zones: Option<Source<RasterLayer>>,
    only: Vec<(Source<RasterLayer>, String)>,
    imports: Import,
}

impl Sources {
    fn place<'a>(&'a mut self, question: Question<'a>) -> Result<Question<'a>> {
        let reading = &self.reading;
        let store = self.store.as_ref().map(|handle| &handle.get().0);
        let mut question = question.store(store).open_options(reading.options()).import(self.imports.parse()?);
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
pub fn ask(py: Python, request: Request, mut sources: Sources) -> PyResult<Vec<Column>> {
    without_gil(py, move || {
        let columns_only = request.columns_only;
        let table = sources.place(request.question()?)?.ask()?;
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

/// The same, with each series as one.
#[pyfunction]
pub fn layer_names(py: Python, mut sources: Sources) -> PyResult<Vec<String>> {
    without_gil(py, move || {
        Ok(sources.place(Question::features())?.layers()?.names()?.into_iter().map(String::from).collect())
    })
}

#[pyfunction]
pub fn export(py: Python, request: Request, mut sources: Sources, path: PathBuf, crs: Option<String>) -> PyResult<()> {
    let output = k2store::Output::new().crs(crs.as_deref());
    without_gil(py, move || sources.place(request.question()?)?.export(path, &output).map(drop))
}
