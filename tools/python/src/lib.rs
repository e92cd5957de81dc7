//! `k2store._native`: the calls that the Python package makes into the engine. `k2store/_native.pyi` has their types.

mod arrays;
mod as_stored;
mod build;
mod columns;
mod errors;
mod options;
mod planning;
mod question;
mod sources;
mod steps;
mod store;
mod values;
mod vertices;
mod work;

k2store::use_portable_maths!();

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;
    use pyo3::types::PyString;

    #[pymodule_export]
    use crate::build::{add, build, describe, remove, temporary};
    #[pymodule_export]
    use crate::columns::Column;
    #[pymodule_export]
    use crate::planning::{outline, partials, reads, time_cuts, vector_outline};
    #[pymodule_export]
    use crate::question::{ask, export, raster_names};
    #[pymodule_export]
    use crate::steps::{grid, read_steps};
    #[pymodule_export]
    use crate::store::{Handle, evict, open, same_crs};
    #[pymodule_export]
    use crate::vertices::vertices;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The text with no URL's user, password or query. Python's text may be no UTF-8, and is then left as it is.
    #[pyfunction]
    fn without_secrets<'py>(text: Bound<'py, PyString>) -> Bound<'py, PyString> {
        let clean = text.to_str().map(|text| crate::errors::worded(&text.into()));
        clean.map_or(text.clone(), |clean| PyString::new(text.py(), &clean))
    }

    /// The panic hook that this sets is the extension's own, not the process's.
    #[pymodule_init]
    fn init(_module: &Bound<PyModule>) -> PyResult<()> {
        k2store::silence_parser_panics();
        Ok(())
    }
}
