//! What `k2store.dask` must know of a store to split a question.

use k2store::{Report, Result, Store, Time};
use pyo3::prelude::*;

use crate::steps::chosen_steps;
use crate::store::Handle;
use crate::values::report_to_python;
use crate::work::without_gil;

fn outline_of(store: &Store, name: &str) -> Result<Report> {
    let series = store.series(name).ok();
    let raster = series.map_or_else(|| store.raster(name), |series| series.step(0))?;
    let spec = raster.spec();
    let times = series.and_then(|series| series.span()).map(|[first, last]| {
        Report::List(vec![first.calendar().name().into(), first.to_string().into(), last.to_string().into()])
    });
    Ok(Report::Map(vec![
        ("rows", spec.rows.into()),
        ("cols", spec.cols.into()),
        ("transform", spec.transform.into()),
        ("crs", raster.crs().into()),
        ("is_lon_lat", raster.is_lon_lat().into()),
        ("type", spec.cell_type.name().into()),
        ("scale", spec.scale.into()),
        ("offset", spec.offset.into()),
        ("value_type", series.map_or(raster.value_type(), |series| series.value_type()).name().into()),
        ("steps", series.map_or(1, |series| series.steps()).into()),
        ("times", times.into()),
    ]))
}

/// The grid and type of a raster or series, and the calendar and ends of its times.
#[pyfunction]
pub fn outline(py: Python, store: &Handle, name: &str) -> PyResult<Py<PyAny>> {
    report_to_python(py, &without_gil(py, || outline_of(&store.0, name))?)
}

/// Enough to tell one vector layer from another.
#[pyfunction]
pub fn vector_outline(py: Python, store: &Handle, name: &str) -> PyResult<Py<PyAny>> {
    let vector = without_gil(py, || store.0.vector(name))?;
    let fields = vector.fields().iter().map(|field| format!("{} {}", field.name, field.field_type.name()));
    let outline =
        vec![("features", vector.len().into()), ("bounds", vector.bounds().into()), ("fields", fields.collect())];
    report_to_python(py, &Report::Map(outline))
}

/// Cuts the steps in `time` before each multiple of `steps`. A cut is the second before a step, and the step's time.
#[pyfunction]
pub fn time_cuts(
    py: Python,
    store: &Handle,
    series: &str,
    time: &str,
    time_shift: Option<&str>,
    steps: u64,
) -> PyResult<Vec<(String, String)>> {
    without_gil(py, || {
        let series = store.0.series(series)?;
        let (chosen, shift) = chosen_steps(&store.0, series, time, time_shift)?;
        let mut cuts = Vec::new();
        for step in chosen.skip(1).filter(|step| step.is_multiple_of(steps)) {
            for next in series.times(step..step + 1)? {
                let [before, next] =
                    [shift - 1, shift].map(|later| Time::from_seconds(next.calendar(), next.seconds() + later));
                cuts.extend(before.zip(next).map(|(before, next)| (format!("{before:#}"), format!("{next:#}"))));
            }
        }
        Ok(cuts)
    })
}
