//! Runs the engine without the GIL, and lets it call back for warnings, signals and data.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use k2store::{ErrorKind, Observer, Warning};
use pyo3::prelude::*;

use crate::errors::{exception, worded};

/// Taking the GIL can mean a wait, so signals are looked for no more often than this.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

// Threads share a store and its observer, so what belongs to one call is kept with the thread that made it.
thread_local! {
    static CALL: RefCell<Arc<Call>> = RefCell::default();
    static SIGNALS_CHECKED: Cell<Instant> = Cell::new(Instant::now());
}

/// One call into the engine. Its sources keep it, since the engine may read them on any thread.
#[derive(Default)]
pub struct Call {
    /// What Python raised during the work, which the engine knows only as a cancellation.
    raised: Mutex<Option<PyErr>>,
    /// Sources take turns, because two may share a dataset that is not safe on two threads. It is taken before the GIL.
    turn: Mutex<()>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn without_gil<T: Send>(py: Python, work: impl FnOnce() -> k2store::Result<T> + Send) -> PyResult<T> {
    SIGNALS_CHECKED.set(Instant::now());
    // A source may itself call the package.
    let outer = CALL.take();
    let outcome = py.detach(work);
    let raised = locked(&CALL.replace(outer).raised).take();
    raised.map_or_else(|| outcome.map_err(exception), Err)
}

impl Call {
    /// That of the [`without_gil`] which this thread is in.
    pub fn current() -> Arc<Self> {
        CALL.with_borrow(Arc::clone)
    }

    fn has_raised(&self) -> bool {
        locked(&self.raised).is_some()
    }

    /// An exception stops the work, and is then raised as it was.
    fn python<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> k2store::Result<T> {
        if !self.has_raised() {
            match Python::try_attach(call) {
                Some(Ok(value)) => return Ok(value),
                Some(Err(error)) => _ = locked(&self.raised).get_or_insert(error),
                None => {}
            }
        }
        Err(ErrorKind::Cancelled.into())
    }

    /// Asks Python for data, on any thread that does not hold the GIL.
    pub fn read<T>(&self, read: impl FnOnce(Python) -> PyResult<T>) -> k2store::Result<T> {
        let _turn = locked(&self.turn);
        self.python(read)
    }
}

/// Turns warnings into Python's, and stops when a signal's handler raises.
pub fn observer() -> Arc<dyn Observer> {
    Arc::new(Caller)
}

struct Caller;

impl Observer for Caller {
    fn notice(&self, warning: &Warning) {
        let arguments = (worded(&warning.message), warning.kind.name());
        // A warning that the user's filter makes an error waits with the call.
        let _ = Call::current().python(|py| py.import("k2store._warn")?.call_method1("warn", arguments).map(drop));
    }

    fn is_cancelled(&self) -> bool {
        if SIGNALS_CHECKED.get().elapsed() < SIGNAL_INTERVAL {
            return CALL.with_borrow(|call| call.has_raised());
        }
        let outcome = Call::current().python(|py| py.check_signals());
        SIGNALS_CHECKED.set(Instant::now());
        outcome.is_err()
    }
}
