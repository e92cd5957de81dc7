//! How long-running work talks to its caller.

use std::collections::HashSet;
use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use super::error::{ErrorKind, Result};
use super::message::Message;
use super::traffic::Traffic;

/// Something that the user should know, though the work goes on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: WarningKind,
    /// What to tell the user.
    pub message: Message,
}

/// What a [`Warning`] is about, for a program that treats some differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// Something in a file was skipped, guessed or mended.
    Input,
    /// A CRS is missing or doubtful, or features could not be carried to another.
    Crs,
    /// A raster and a vector layer do not overlap.
    LayersApart,
    /// Features select no valid cell.
    EmptyFeatures,
    /// Features lie partly off the raster.
    PartlyOff,
    /// A result is estimated, or measured in a way that may mislead.
    Measure,
    /// The output is not what the user may expect.
    Output,
    /// The operating system refused something that the work could do without, or a server makes it wait.
    System,
}

impl WarningKind {
    /// Its name in snake case, such as `layers_apart`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Input => "input",
            Self::Crs => "crs",
            Self::LayersApart => "layers_apart",
            Self::EmptyFeatures => "empty_features",
            Self::PartlyOff => "partly_off",
            Self::Measure => "measure",
            Self::Output => "output",
            Self::System => "system",
        }
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message.plain())
    }
}

/// Receives warnings and progress, and can stop the work. Every method has a default that does nothing.
pub trait Observer: Send + Sync {
    /// The text of a warning.
    fn warning(&self, _message: &str) {}

    /// A warning with its kind and remedies. By default its text goes to [`warning`](Self::warning).
    fn notice(&self, warning: &Warning) {
        self.warning(&warning.to_string());
    }

    /// `done` units of `task` are finished, out of `total` where that is known.
    fn progress(&self, _task: &str, _done: u64, _total: Option<u64>) {}

    /// Asked between steps, on the thread that started the work. `true` ends it with [`ErrorKind::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// An optional [`Observer`], cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct Monitor {
    observer: Option<Arc<dyn Observer>>,
    traffic: Option<Arc<Traffic>>,
}

impl Monitor {
    pub fn new(observer: Arc<dyn Observer>) -> Self {
        Self { observer: Some(observer), traffic: None }
    }

    /// Adds up the traffic of all the remote files that are opened under it.
    pub fn counting(self) -> Self {
        Self { traffic: Some(Arc::default()), ..self }
    }

    /// Where a remote file is to count its traffic.
    pub fn traffic(&self) -> Arc<Traffic> {
        self.traffic.clone().unwrap_or_default()
    }

    /// Passes on progress and can cancel, for work whose warnings the user has had already.
    pub fn without_warnings(&self) -> Self {
        struct Quiet(Arc<dyn Observer>);
        impl Observer for Quiet {
            fn notice(&self, warning: &Warning) {
                // It is about this very moment, and not about the data.
                if warning.kind == WarningKind::System {
                    self.0.notice(warning);
                }
            }

            fn progress(&self, task: &str, done: u64, total: Option<u64>) {
                self.0.progress(task, done, total);
            }

            fn is_cancelled(&self) -> bool {
                self.0.is_cancelled()
            }
        }
        let observer = self.observer.clone().map(|observer| Arc::new(Quiet(observer)) as Arc<dyn Observer>);
        Self { observer, traffic: self.traffic.clone() }
    }

    /// Passes on only the first warning of each kind, for work that is done again on things that are much alike.
    pub fn once_for_each_kind(&self) -> Self {
        let once = |observer| Arc::new(OnceForEachKind { observer, given: Mutex::default() }) as Arc<dyn Observer>;
        Self { observer: self.observer.clone().map(once), traffic: self.traffic.clone() }
    }

    /// A [`WarningKind::Input`] that names no option.
    pub fn warn(&self, text: impl Display) {
        self.warn_of(WarningKind::Input, text.to_string());
    }

    pub fn warn_of(&self, kind: WarningKind, message: impl Into<Message>) {
        if let Some(observer) = &self.observer {
            observer.notice(&Warning { kind, message: message.into() });
        }
    }

    pub fn progress(&self, task: &str, done: u64, total: Option<u64>) -> Result<()> {
        if let Some(observer) = &self.observer {
            observer.progress(task, done, total);
        }
        self.check()
    }

    pub fn check(&self) -> Result<()> {
        match &self.observer {
            Some(observer) if observer.is_cancelled() => Err(ErrorKind::Cancelled.into()),
            _ => Ok(()),
        }
    }
}

struct OnceForEachKind {
    observer: Arc<dyn Observer>,
    given: Mutex<HashSet<WarningKind>>,
}

impl Observer for OnceForEachKind {
    fn notice(&self, warning: &Warning) {
        if self.given.lock().is_ok_and(|mut given| given.insert(warning.kind)) {
            self.observer.notice(warning);
        }
    }

    fn progress(&self, task: &str, done: u64, total: Option<u64>) {
        self.observer.progress(task, done, total);
    }

    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.observer.is_some() { "observed" } else { "unobserved" })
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
