//! An open store, and all that it answers without a query.

use std::path::PathBuf;

use k2store::{OpenOptions, Sampling, Store};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

use crate::values::{cells_to_bytes, report_to_python};
use crate::vertices::has_lines;
use crate::work::{observer, without_gil};

/// `k2store._query.Reading`.
#[derive(FromPyObject)]
pub struct Reading {
    pub threads: usize,
    cache_bytes: Option<u64>,
    cold: bool,
}

impl Reading {
    pub fn options(&self) -> OpenOptions {
        let options = OpenOptions::new().threads(self.threads).cold(self.cold).observer(observer());
        self.cache_bytes.into_iter().fold(options, OpenOptions::paged)
    }
}

#[pyclass(frozen, module = "k2store._native")]
pub struct Handle(pub Store);

#[pymethods]
impl Handle {
    fn info(&self, py: Python) -> PyResult<Py<PyAny>> {
        report_to_python(py, &self.0.info())
    }

    fn counters(&self, py: Python) -> PyResult<Py<PyAny>> {
        report_to_python(py, &self.0.counters().into())
    }

    fn stamp(&self) -> String {
        self.0.stamp()
    }

    /// The URL without its secrets, if it is remote.
    fn url(&self) -> Option<String> {
        self.0.is_remote().then(|| self.0.path().to_string_lossy().into())
    }

    fn crs(&self) -> Option<&str> {
        self.0.crs()
    }

    fn raster_names(&self) -> Vec<&str> {
        let series = self.0.all_series().map(|series| series.name());
        self.0.single_rasters().map(|raster| raster.name()).chain(series).collect()
    }

    fn vector_names(&self) -> Vec<&str> {
        self.0.vectors().map(|vector| vector.name()).collect()
    }

    fn is_lon_lat(&self, raster: &str) -> PyResult<bool> {
        self.0.raster(raster).map(|raster| raster.is_lon_lat()).map_err(crate::errors::exception)
    }

    /// Whether any feature of the only vector layer has a line.
    fn has_lines(&self, py: Python) -> PyResult<bool> {
        without_gil(py, || {
            let vector = self.0.vector(None)?;
            let mut reader = vector.reader();
            for fid in 0..vector.len() {
                if reader.geometry(fid)?.as_ref().is_some_and(has_lines) {
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }

    /// The name of the raster or vector layer that `name` chooses, or `None` if there is only one.
    fn choose(&self, is_raster: bool, name: Option<&str>) -> PyResult<&str> {
        let chosen =
            if is_raster { self.0.raster(name).map(|it| it.name()) } else { self.0.vector(name).map(|it| it.name()) };
        chosen.map_err(crate::errors::exception)
    }

    /// The box around each of `count` runs of features.
    fn part_bounds(&self, py: Python, vector: &str, count: u32) -> PyResult<Vec<Option<[f64; 4]>>> {
        without_gil(py, || {
            let vector = self.0.vector(vector)?;
            (0..count).map(|index| vector.part_bounds(index, count)).collect()
        })
    }

    fn value(&self, py: Python, raster: &str, x: f64, y: f64) -> PyResult<Py<PyAny>> {
        report_to_python(py, &without_gil(py, || self.0.raster(raster)?.value_at(x, y))?.into())
    }

    /// The cells as they are stored, and a byte for each that is 1 where it is masked.
    fn read<'py>(
        &self,
        py: Python<'py>,
        raster: &str,
        rows: (u64, u64),
        cols: (u64, u64),
    ) -> PyResult<[Bound<'py, PyBytes>; 2]> {
        let buffers = without_gil(py, || {
            let block = self.0.raster(raster)?.read(rows.0..rows.1, cols.0..cols.1)?;
            Ok([cells_to_bytes(&block.cells), block.valid.iter().flatten().map(|&valid| u8::from(!valid)).collect()])
        })?;
        Ok(buffers.map(|buffer| PyBytes::new(py, &buffer)))
    }

    /// NumPy's name for the type of the values, their bytes, and a byte for each that is 1 where it is masked.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        raster: &str,
        x: PyBuffer<f64>,
        y: PyBuffer<f64>,
        method: &str,
        within: Option<f64>,
    ) -> PyResult<(&'static str, [Bound<'py, PyByteArray>; 2])> {
        let [x, y] = [coordinates(&x)?, coordinates(&y)?];
        let (cell_type, buffers) = without_gil(py, || {
            let block = self.0.raster(raster)?.sample(x, y, Sampling::new().method(method.parse()?).within(within))?;
            let mask = block.valid.unwrap_or_default().into_iter().map(|valid| u8::from(!valid)).collect();
            Ok((block.cells.cell_type(), [cells_to_bytes(&block.cells), mask]))
        })?;
        Ok((cell_type.name(), buffers.map(|buffer| PyByteArray::new(py, &buffer))))
    }

    fn verify(&self, py: Python) -> PyResult<()> {
        without_gil(py, || self.0.verify())
    }
}

/// An array's own memory: copying the coordinates would add a quarter to the time of a sample.
fn coordinates(buffer: &PyBuffer<f64>) -> PyResult<&[f64]> {
    if !buffer.is_c_contiguous() {
        return Err(PyValueError::new_err("the coordinates are not contiguous"));
    }
    if buffer.item_count() == 0 {
        return Ok(&[]);
    }
    // SAFETY: `PyBuffer` has checked the type and the alignment, and keeps the memory in place while it is borrowed.
    // As in NumPy's own loops, no other thread may write to the array meanwhile.
    Ok(unsafe { std::slice::from_raw_parts(buffer.buf_ptr().cast(), buffer.item_count()) })
}

#[pyfunction]
pub fn open(py: Python, path: PathBuf, reading: Reading) -> PyResult<Handle> {
    without_gil(py, || reading.options().open(path).map(Handle))
}

#[pyfunction]
pub fn evict(py: Python, path: PathBuf) -> PyResult<()> {
    without_gil(py, || Store::evict(path))
}

#[pyfunction]
pub fn same_crs(a: &str, b: &str) -> bool {
    k2store::same_crs(a, b)
}
