//! `k2store._native`: the calls that the Python package makes into the engine. `k2store/_native.pyi` has their types.

mod build;
mod columns;
mod crop;
mod errors;
mod query;
mod sources;
mod store;
mod values;
mod work;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::build::{add, build, describe, remove, temporary};
    #[pymodule_export]
    use crate::query::query;
    #[pymodule_export]
    use crate::store::{Handle, evict, open, same_crs};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The panic hook that this sets is the extension's own, not the process's.
    #[pymodule_init]
    fn init(_module: &pyo3::Bound<pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        k2store::frontend::silence_contained_panics();
        Ok(())
    }
}
