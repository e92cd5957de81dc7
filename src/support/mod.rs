//! Use of the machine: its instruction set, its cores and its files.

pub(crate) mod atomic_file;
pub(crate) mod cpu;
pub(crate) mod crew;
pub(crate) mod pipeline;
pub(crate) mod rounding;
pub(crate) mod runs;
pub(crate) mod sorter;
pub(crate) mod spool;
pub(crate) mod transient;

/// A lock is never left in a state that a panic elsewhere would make wrong.
pub(crate) fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
