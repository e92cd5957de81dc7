//! Reading the cells of a series.

use std::ops::Range;

use k2store::{CellType, Question, Report, Result, Series};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::store::Handle;
use crate::values::{cells_to_bytes, report_to_python};
use crate::work::without_gil;

/// The grid of a series; or of a raster, with how its cells are stored.
#[pyfunction]
pub fn grid(py: Python, store: &Handle, name: Option<&str>, is_series: bool) -> PyResult<Py<PyAny>> {
    let facts = without_gil(py, || {
        let (name, spec) = match is_series {
            true => store.0.series(name).map(|series| (series.name(), series.spec()))?,
            false => store.0.raster(name).map(|raster| (raster.name(), raster.spec()))?,
        };
        Ok(vec![
            ("name", name.into()),
            ("rows", spec.rows.into()),
            ("cols", spec.cols.into()),
            ("type", spec.cell_type.name().into()),
            ("nodata", spec.nodata.into()),
            ("scale", spec.scale.into()),
            ("offset", spec.offset.into()),
        ])
    })?;
    report_to_python(py, &Report::Map(facts))
}

/// The number of steps that `time` chooses and how their cells are given, the cells, and a byte for each that is 1
/// where it is masked.
#[pyfunction]
pub fn read_steps<'py>(
    py: Python<'py>,
    store: &Handle,
    name: &str,
    time: &str,
    time_shift: Option<&str>,
    window: [u64; 4],
) -> PyResult<(Py<PyAny>, [Bound<'py, PyByteArray>; 2])> {
    let [top, left, bottom, right] = window;
    let (facts, buffers) = without_gil(py, || {
        let series = store.0.series(name)?;
        let steps =
            Question::features().store(&store.0).time(time).time_shift(time_shift).layers()?.steps_of(series)?;
        let block = series.read(steps.clone(), top..bottom, left..right)?;
        let cell_type = block.cells.cell_type();
        let [scale, offset] = shared_scaling(series, steps.clone(), cell_type)?;
        let facts = vec![
            ("steps", (steps.end - steps.start).into()),
            ("type", cell_type.name().into()),
            ("scale", scale.into()),
            ("offset", offset.into()),
        ];
        let mask = block.valid.iter().flatten().map(|&valid| u8::from(!valid)).collect();
        Ok((facts, [cells_to_bytes(&block.cells), mask]))
    })?;
    Ok((report_to_python(py, &Report::Map(facts))?, buffers.map(|buffer| PyByteArray::new(py, &buffer))))
}

/// The scale and offset that are still to be applied. Steps that differ in them come as their values.
fn shared_scaling(series: Series, steps: Range<u64>, given: CellType) -> Result<[f64; 2]> {
    const NONE: [f64; 2] = [1.0, 0.0];
    let mut shared = None;
    for step in steps {
        let spec = series.step(step)?.spec();
        let own = [spec.scale, spec.offset];
        if spec.cell_type != given || *shared.get_or_insert(own) != own {
            return Ok(NONE);
        }
        if given != CellType::F64 || own == NONE {
            break;
        }
    }
    Ok(shared.unwrap_or(NONE))
}
