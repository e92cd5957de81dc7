//! How long-running work talks to its caller.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::error::{ErrorKind, Result};

/// Receives warnings and progress, and can stop the work. Every method has a default that does nothing.
pub trait Observer: Send + Sync {
    /// Something that the user should know, though the work goes on.
    fn warning(&self, _message: &str) {}

    /// `done` units of `task` are finished, out of `total` where that is known.
    fn progress(&self, _task: &str, _done: u64, _total: Option<u64>) {}

    /// Asked between steps, on the thread that started the work. `true` ends it with [`ErrorKind::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// An optional [`Observer`], cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Monitor(Option<Arc<dyn Observer>>);

impl Monitor {
    pub fn new(observer: Arc<dyn Observer>) -> Self {
        Self(Some(observer))
    }

    pub fn warn(&self, message: impl Display) {
        if let Some(observer) = &self.0 {
            observer.warning(&message.to_string());
        }
    }

    pub fn progress(&self, task: &str, done: u64, total: Option<u64>) -> Result<()> {
        if let Some(observer) = &self.0 {
            observer.progress(task, done, total);
        }
        self.check()
    }

    pub fn check(&self) -> Result<()> {
        match &self.0 {
            Some(observer) if observer.is_cancelled() => Err(ErrorKind::Cancelled.into()),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "observed" } else { "unobserved" })
    }
}

/// An observer for tests that keeps the warnings.
#[cfg(test)]
#[derive(Default)]
pub(crate) struct Warnings(pub std::sync::Mutex<Vec<String>>);

#[cfg(test)]
impl Observer for Warnings {
    fn warning(&self, message: &str) {
        self.0.lock().unwrap().push(message.into());
    }
}
