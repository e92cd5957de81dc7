//! What `k2store.dask` needs to split a question.

use k2store::{Report, Result, Store, Time};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::question::{Request, Sources};
use crate::store::Handle;
use crate::values::report_to_python;
use crate::work::without_gil;

fn outline_of(store: &Store, name: &str) -> Result<Report> {
    // The first grid stands for a layer of several, which is never taken as a tile.
    let grids = store.grids_of(name);
    let name = grids.first().map_or(name, String::as_str);
    let series = store.series(name).ok();
    let raster = series.map_or_else(|| store.raster(name), |series| series.step(0))?;
    let spec = raster.spec();
    let grid = if grids.is_empty() { spec.grid_kind().name() } else { "mixed" };
    let times = series.and_then(|series| series.span()).map(|[first, last]| {
        Report::List(vec![first.calendar().name().into(), first.to_string().into(), last.to_string().into()])
    });
    let classes = spec.classes.iter().map(|(value, name)| Report::List(vec![value.into(), name.into()]));
    Ok(Report::Map(vec![
        ("rows", spec.rows.into()),
        ("cols", spec.cols.into()),
        ("grid", grid.into()),
        ("transform", spec.transform.into()),
        ("crs", raster.crs().into()),
        ("is_lon_lat", raster.is_lon_lat().into()),
        ("type", spec.cell_type.name().into()),
        ("scale", spec.scale.into()),
        ("offset", spec.offset.into()),
        ("value_type", series.map_or(raster.value_type(), |series| series.value_type()).name().into()),
        ("steps", series.map_or(1, |series| series.steps()).into()),
        ("times", times.into()),
        ("label", spec.label.as_deref().into()),
        ("classes", Report::List(classes.collect())),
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

/// The names of the layers that a question reads of its store: the values, and those beside them. It also says whether an
/// expression names a raster that is elsewhere.
#[pyfunction]
pub fn reads(py: Python, request: Request, mut sources: Sources) -> PyResult<(Vec<String>, Vec<String>, bool)> {
    let reads = without_gil(py, move || sources.place(request.question()?)?.reads())?;
    Ok((reads.values, reads.sides, reads.computes_with_others))
}

/// Where time can be cut, about every `steps` steps; and how many partial results a tile gives for a feature. A cut is the
/// second before a step, and the step's time.
#[pyfunction]
pub fn time_cuts(
    py: Python,
    request: Request,
    mut sources: Sources,
    steps: usize,
) -> PyResult<(Vec<(String, String)>, usize)> {
    let found = without_gil(py, move || sources.place(request.question()?)?.time_cuts(steps))?;
    let cut = |next: &Time| {
        let before = Time::from_seconds(next.calendar(), next.seconds() - 1)?;
        Some((format!("{before:#}"), format!("{next:#}")))
    };
    Ok((found.starts.iter().filter_map(cut).collect(), found.partials))
}

/// A tile's partial results. `corner` is the row and column of its first cell in the mosaic.
#[pyfunction]
pub fn partials(
    py: Python<'_>,
    request: Request,
    mut sources: Sources,
    corner: [i64; 2],
) -> PyResult<Bound<'_, PyBytes>> {
    let written = without_gil(py, move || sources.place(request.question()?)?.partials(corner))?;
    Ok(PyBytes::new(py, &written))
}
