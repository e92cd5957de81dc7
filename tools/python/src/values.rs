//! Numbers, cells and reports, between Python's types and the engine's.

use k2store::{CellType, Cells, Report, Result, Value};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::columns::{Memory, memory};
use crate::errors::choose;

/// Any Python or NumPy number. Whole ones keep all 64 bits.
#[derive(Clone, Copy)]
pub struct Number(pub Value);

impl FromPyObject<'_, '_> for Number {
    type Error = PyErr;

    fn extract(number: Borrowed<PyAny>) -> PyResult<Self> {
        let whole = number.extract().map(Value::Int).or_else(|_| number.extract().map(Value::UInt));
        whole.or_else(|_| number.extract().map(Value::Float64)).map(Self)
    }
}

pub fn report_to_python(py: Python, report: &Report) -> PyResult<Py<PyAny>> {
    match report {
        Report::Null => Ok(py.None()),
        Report::Bool(flag) => flag.into_py_any(py),
        Report::Number(Value::Int(number)) => number.into_py_any(py),
        Report::Number(Value::UInt(number)) => number.into_py_any(py),
        Report::Number(number) => number.to_f64().into_py_any(py),
        Report::Text(text) => text.into_py_any(py),
        Report::List(items) => {
            items.iter().map(|item| report_to_python(py, item)).collect::<PyResult<Vec<_>>>()?.into_py_any(py)
        }
        Report::Map(items) => {
            let map = PyDict::new(py);
            items.iter().try_for_each(|(name, item)| map.set_item(name, report_to_python(py, item)?))?;
            map.into_py_any(py)
        }
        other => other.to_string().into_py_any(py),
    }
}

pub fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&double| f64::from_ne_bytes(double)).collect()
}

macro_rules! cell_conversions {
    ($($variant:ident $type:ident),*) => {
        /// From NumPy's name.
        pub fn cell_type(name: &str) -> Result<CellType> {
            choose("cell type", name, &[$((CellType::$variant.name(), CellType::$variant)),*])
        }

        pub fn cells_from_bytes(cell_type: CellType, bytes: &[u8]) -> Cells {
            match cell_type {
                $(CellType::$variant => {
                    bytes.as_chunks().0.iter().map(|&cell| $type::from_ne_bytes(cell)).collect::<Vec<_>>().into()
                })*
                _ => unreachable!("{UNLISTED}"),
            }
        }

        pub fn cells_to_bytes(cells: &Cells) -> Vec<u8> {
            match cells {
                $(Cells::$variant(cells) => cells.iter().flat_map(|cell| cell.to_ne_bytes()).collect(),)*
                _ => unreachable!("{UNLISTED}"),
            }
        }

        /// The cells at these positions, run after run.
        pub fn cells_in_runs(cells: &Cells, runs: impl Iterator<Item = std::ops::Range<usize>>) -> Cells {
            match cells {
                $(Cells::$variant(cells) => runs.map(|run| &cells[run]).collect::<Vec<_>>().concat().into(),)*
                _ => unreachable!("{UNLISTED}"),
            }
        }

        pub fn memory_of(cells: &Cells) -> Option<Memory> {
            match cells {
                $(Cells::$variant(cells) => memory(cells),)*
                _ => unreachable!("{UNLISTED}"),
            }
        }
    };
}

const UNLISTED: &str = "the package is built with its engine, and lists all its cell types";

cell_conversions!(U8 u8, I8 i8, U16 u16, I16 i16, U32 u32, I32 i32, U64 u64, I64 i64, F32 f32, F64 f64);
