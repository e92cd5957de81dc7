//! Runs the engine without the GIL, and lets it call back for warnings, signals and data.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use k2store::{ErrorKind, Observer, Warning};
use pyo3::prelude::*;

use crate::errors::{exception, worded};

/// Taking the GIL can mean a wait, so signals are looked for no more often than this.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

// Threads share a store and its observer, so what belongs to one call is kept with the thread that made it.
thread_local! {
    /// What Python raised during the work, which the engine knows only as a cancellation.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
    static SIGNALS_CHECKED: Cell<Instant> = Cell::new(Instant::now());
}

pub fn without_gil<T: Send>(py: Python, work: impl FnOnce() -> k2store::Result<T> + Send) -> PyResult<T> {
    SIGNALS_CHECKED.set(Instant::now());
    let outcome = py.detach(work);
    RAISED.take().map_or_else(|| outcome.map_err(exception), Err)
}

/// From within [`without_gil`]. An exception stops the work, and is then raised as it was.
pub fn call_python<T>(call: impl FnOnce(Python) -> PyResult<T>) -> k2store::Result<T> {
    if RAISED.with_borrow(Option::is_none) {
        match Python::try_attach(call) {
            Some(Ok(value)) => return Ok(value),
            raised => RAISED.set(raised.and_then(Result::err)),
        }
    }
    Err(ErrorKind::Cancelled.into())
}

/// Turns warnings into Python's, and stops when a signal's handler raises.
pub fn observer() -> Arc<dyn Observer> {
    Arc::new(Caller)
}

struct Caller;

impl Observer for Caller {
    fn notice(&self, warning: &Warning) {
        let arguments = (worded(&warning.message), warning.kind.name());
        // A warning that the user's filter makes an error waits in `RAISED`.
        let _ = call_python(|py| py.import("k2store._warn")?.call_method1("warn", arguments).map(drop));
    }

    fn is_cancelled(&self) -> bool {
        if SIGNALS_CHECKED.get().elapsed() < SIGNAL_INTERVAL {
            return RAISED.with_borrow(Option::is_some);
        }
        let outcome = call_python(|py| py.check_signals());
        SIGNALS_CHECKED.set(Instant::now());
        outcome.is_err()
    }
}
