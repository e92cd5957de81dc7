//! DataArrays, as the variables of the CF conventions that they stand for.

use std::collections::HashMap;
use std::ops::Range;

use k2store::{CfArray, CfVariable, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::values::{cell_type, cells_from_bytes};
use crate::work::Call;

/// `k2store._xarray.Variable`.
#[derive(FromPyObject)]
struct Variable {
    name: String,
    dimensions: Vec<(String, u64)>,
    texts: HashMap<String, String>,
    numbers: HashMap<String, (String, PyBackedBytes)>,
    names: Vec<String>,
    cell_type: Option<String>,
    read_bytes: Option<Py<PyAny>>,
    chunks: Option<Vec<Vec<u64>>>,
    decoded_from: Option<String>,
    has_default_fill: bool,
}

/// `k2store._xarray.Described`.
#[derive(FromPyObject)]
pub struct Described {
    data: Variable,
    others: Vec<Variable>,
    transform: Option<[f64; 6]>,
}

impl Variable {
    fn convert(self) -> Result<CfVariable> {
        let mut variable = CfVariable::new(self.name, self.dimensions).with_names(self.names);
        for (name, text) in self.texts {
            variable = variable.with_text(name, text);
        }
        for (name, (type_name, bytes)) in self.numbers {
            let numbers = cells_from_bytes(cell_type(&type_name)?, &bytes);
            variable = variable.with_numbers(name, (0..numbers.len()).filter_map(|index| numbers.get(index)));
        }
        if let Some((type_name, read_bytes)) = self.cell_type.zip(self.read_bytes) {
            let (own_type, call) = (cell_type(&type_name)?, Call::current());
            variable = variable.with_reader(own_type, move |slab: &[Range<u64>]| {
                let spans: Vec<_> = slab.iter().map(|range| (range.start, range.end)).collect();
                let bytes: PyBackedBytes = call.read(|py| Ok(read_bytes.call1(py, (spans,))?.extract(py)?))?;
                Ok(cells_from_bytes(own_type, &bytes))
            });
        }
        if let Some(chunks) = self.chunks {
            variable = variable.with_chunks(&chunks);
        }
        if let Some(type_name) = self.decoded_from {
            variable = variable.decoded_from(cell_type(&type_name)?);
        }
        Ok(if self.has_default_fill { variable.with_default_fill() } else { variable })
    }
}

impl Described {
    pub fn convert(self) -> Result<CfArray> {
        let mut array = CfArray::new(self.data.convert()?);
        for variable in self.others {
            array = array.with(variable.convert()?);
        }
        Ok(self.transform.into_iter().fold(array, CfArray::with_transform))
    }
}
