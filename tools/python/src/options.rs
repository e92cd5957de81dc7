//! What each keyword of `k2store/_options.py` does to the engine's question. An option is one line here, and one there.

use std::path::PathBuf;

use k2store::{Error, Import, Question, Result, ValueRange};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::errors::{exception, usage};
use crate::values::Number;

type Step = Box<dyn FnOnce(Question<'static>) -> Result<Question<'static>> + Send>;

/// A question's options. They are taken from Python first, and applied once the GIL is released.
pub struct Options(Vec<Step>);

/// The options for reading files.
pub struct Imports(pub Import);

#[derive(FromPyObject)]
enum Labels {
    Own(bool),
    File(PathBuf),
    Given(Vec<(Number, String)>),
}

/// The value of a keyword.
struct Keyword<'py> {
    name: String,
    value: Bound<'py, PyAny>,
}

impl<'py> Keyword<'py> {
    fn all(dict: Borrowed<'_, 'py, PyAny>) -> PyResult<Vec<Self>> {
        dict.cast::<PyDict>()?.iter().map(|(name, value)| Ok(Self { name: name.extract()?, value })).collect()
    }

    fn get<T: FromPyObjectOwned<'py>>(&self) -> PyResult<T> {
        self.value.extract::<T>().map_err(|cause| {
            let cause: PyErr = cause.into();
            PyTypeError::new_err(format!(
                "{}={:?} will not do: {}",
                self.name,
                self.value,
                cause.value(self.value.py())
            ))
        })
    }

    fn sets<T: FromPyObjectOwned<'py> + Send + 'static>(
        &self,
        set: impl FnOnce(Question<'static>, T) -> Question<'static> + Send + 'static,
    ) -> PyResult<Step> {
        let value = self.get()?;
        Ok(Box::new(move |question| Ok(set(question, value))))
    }

    fn word<T: std::str::FromStr<Err = Error>>(&self) -> PyResult<T> {
        self.get::<String>()?.parse().map_err(exception)
    }

    /// For a keyword that takes one of some words.
    fn chooses<T: std::str::FromStr<Err = Error> + Send + 'static>(
        &self,
        set: impl FnOnce(Question<'static>, T) -> Question<'static> + Send + 'static,
    ) -> PyResult<Step> {
        let choice = self.word()?;
        Ok(Box::new(move |question| Ok(set(question, choice))))
    }

    fn unknown(&self) -> PyErr {
        exception(usage(format!("there is no option {:?}", self.name)))
    }

    fn step(&self) -> PyResult<Step> {
        match &*self.name {
            "area" => self.chooses(|it, unit: k2store::AreaUnit| it.area(unit)),
            "at" => self.sets(|it, field: String| it.at(&*field)),
            "at_format" => self.sets(|it, format: String| it.at_format(&*format)),
            "bbox" => self.sets(|it, bounds: [f64; 4]| it.bbox(bounds)),
            "bins" => self.sets(|it, edges: Vec<f64>| it.bins(edges)),
            "buffer" => self.sets(|it, metres: f64| it.buffer(metres)),
            "by" => self.chooses(|it, stat: k2store::Stat| it.by(stat)),
            "calc" => {
                let texts: Vec<String> = self.get()?;
                Ok(Box::new(move |question| texts.iter().try_fold(question, |it, text| it.calc(text))))
            }
            "cell_weights" => self.sets(Question::cell_weights),
            "cells" => self.sets(Question::cells),
            "coords" => self.sets(Question::coords),
            "every" => self.sets(|it, metres: f64| it.every(metres)),
            "filter_only" => self.sets(Question::on_boxes),
            "geodesic" => self.sets(Question::geodesic),
            "group" => self.sets(|it, fields: Vec<String>| it.group(fields)),
            "include" => self.sets(|it, fields: Vec<String>| it.include(fields)),
            "labels" => self.sets(|it, labels| match labels {
                Labels::Own(with_labels) => it.labels(with_labels),
                Labels::File(path) => it.labels_from(path),
                Labels::Given(names) => it.labels_as(names.into_iter().map(|(value, name)| (value.0, name)).collect()),
            }),
            "lag" => self.sets(|it, duration: String| it.lag(&*duration)),
            "lowest" => self.sets(Question::lowest),
            "method" => self.chooses(|it, method: k2store::Interpolation| it.method(method)),
            "min_coverage" => self.sets(|it, fraction: f64| it.min_coverage(fraction)),
            "min_share" => self.sets(|it, share: f64| it.min_share(share)),
            "per" => self.chooses(|it, period: k2store::Per| it.per(period)),
            "range" => self.sets(|it, ends: [Option<Number>; 2]| {
                let [min, max] = ends.map(|end| end.map(|end| end.0));
                it.range(ValueRange::new(min, max))
            }),
            "rule" => self.chooses(Question::rule),
            "threads" => self.sets(|it, threads: usize| it.threads(threads)),
            "time" => self.sets(|it, time: String| it.time(&*time)),
            "time_shift" => self.sets(|it, duration: String| it.time_shift(&*duration)),
            "where" => self.sets(|it, condition: String| it.filter(&*condition)),
            "wide" => self.sets(Question::wide),
            "window" => self.sets(|it, durations: String| it.window(&*durations)),
            "within" => self.sets(|it, metres: f64| it.within(metres)),
            _ => Err(self.unknown()),
        }
    }

    fn import(&self, import: &mut Import) -> PyResult<()> {
        match &*self.name {
            "band" if self.value.is_instance_of::<PyString>() => import.band_name = self.get()?,
            "band" => import.band = self.get()?,
            "dates" => import.dates = self.get()?,
            "encoding" => import.encoding = self.get()?,
            "geometry" => import.geometry = self.get()?,
            "layer" => import.layer = self.get()?,
            "layout" => import.layout = Some(self.word()?),
            "nodata" => import.nodata = self.get::<Vec<Number>>()?.into_iter().map(|nodata| nodata.0).collect(),
            "precision" => import.precision = self.get()?,
            "raster_crs" => import.raster_crs = self.get()?,
            "variable" => import.variables = self.get()?,
            "vector_crs" => import.vector_crs = self.get()?,
            "xy" => import.xy = self.get()?,
            _ => return Err(self.unknown()),
        }
        Ok(())
    }
}

impl Options {
    pub fn apply(self, question: Question<'static>) -> Result<Question<'static>> {
        self.0.into_iter().try_fold(question, |question, step| step(question))
    }
}

impl FromPyObject<'_, '_> for Options {
    type Error = PyErr;

    fn extract(dict: Borrowed<PyAny>) -> PyResult<Self> {
        Keyword::all(dict)?.iter().map(Keyword::step).collect::<PyResult<_>>().map(Self)
    }
}

impl FromPyObject<'_, '_> for Imports {
    type Error = PyErr;

    fn extract(dict: Borrowed<PyAny>) -> PyResult<Self> {
        let mut import = Import::default();
        Keyword::all(dict)?.iter().try_for_each(|keyword| keyword.import(&mut import))?;
        Ok(Self(import))
    }
}
