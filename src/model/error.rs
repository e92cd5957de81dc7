//! The crate's one error type.

use std::fmt::{self, Display};
use std::io;
use std::mem::take;
use std::path::{Path, PathBuf};

use super::message::{Message, Remedy, Setting, message};
use super::url::{path_shown, without_secrets};

/// A `Result` with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. It prints as one line that names the file, the cause and the remedy.
#[derive(Debug)]
pub struct Error(Box<Fault>); // Boxed, so that a `Result` fits in registers on the hot paths.

#[derive(Debug)]
struct Fault {
    kind: ErrorKind,
    /// An input's remedy or an argument's whole message, where it has typed parts.
    advice: Option<Message>,
}

/// The kinds of [`Error`], for a program that treats them differently.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused to read or write a file.
    #[error("{}: {cause}{}", path.display(), io_remedy(cause))]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A file cannot be taken as it is, or passes a stated limit.
    #[error("{}: {cause}; {remedy}", path.display())]
    #[non_exhaustive]
    Input {
        /// The file, or the layer's name when it came from memory.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
        /// What to do about it.
        remedy: String,
    },
    /// The file is not a store.
    #[error("{}: not a k2store file; make a store from it with `StoreBuilder::build`", path.display())]
    #[non_exhaustive]
    NotAStore {
        /// The file.
        path: PathBuf,
    },
    /// The store needs a later release.
    #[error("{}: the store uses {found}, and this release reads format version {supported}; upgrade k2store", path.display())]
    #[non_exhaustive]
    TooNew {
        /// The store.
        path: PathBuf,
        /// The version, or the part, that this release does not know.
        found: String,
        /// The newest format version that this release reads.
        supported: u32,
    },
    /// The store's bytes are not those that were written.
    #[error("{}: damaged in {section}, page {page}: {cause}; restore the store from a copy or build it again", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The store.
        path: PathBuf,
        /// The section that holds the damage.
        section: String,
        /// The 4 KiB page, counted from the start of the file.
        page: u64,
        /// What does not hold.
        cause: String,
    },
    /// Another file took the place of one that was being read or changed.
    #[error("{}: the file changed while it was in use; try again, once nothing is writing it", path.display())]
    #[non_exhaustive]
    Changed {
        /// The file or URL.
        path: PathBuf,
    },
    /// The store has no layer or field of this name.
    #[error("{}: no {what} named {name:?}; {}", path.display(), choices(known))]
    #[non_exhaustive]
    UnknownName {
        /// The store.
        path: PathBuf,
        /// `raster`, `vector layer`, `layer` or `field`.
        what: &'static str,
        /// The name that was asked for.
        name: String,
        /// The names that exist.
        known: Vec<String>,
    },
    /// An argument makes no sense, whatever the data.
    #[error("{0}")]
    InvalidArgument(String),
    /// The [`Observer`](crate::Observer) or a sink asked to stop.
    #[error("cancelled")]
    Cancelled,
}

impl Error {
    /// Which kind of error this is.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// What it prints, with its remedies as values.
    pub fn message(&self) -> Message {
        match (self.kind(), self.0.advice.clone()) {
            (ErrorKind::Input { path, cause, .. }, Some(remedy)) => {
                message![format!("{}: {cause}; ", path.display()), remedy]
            }
            (ErrorKind::NotAStore { path }, _) => {
                message![format!("{}: not a k2store file; make a store from it with ", path.display()), Remedy::Build]
            }
            (_, Some(whole)) => whole,
            (kind, None) => kind.to_string().into(),
        }
    }

    /// An [`ErrorKind::Io`], for a source or sink of your own to return.
    #[cold]
    pub fn io(path: impl AsRef<Path>, cause: io::Error) -> Self {
        ErrorKind::Io { path: path.as_ref().into(), cause }.into()
    }

    /// An [`ErrorKind::Input`], for a source of your own to return.
    #[cold]
    pub fn input(path: impl AsRef<Path>, cause: impl Display, remedy: impl Display) -> Self {
        ErrorKind::Input { path: path.as_ref().into(), cause: cause.to_string(), remedy: remedy.to_string() }.into()
    }

    /// An [`ErrorKind::Input`] whose remedy may name options.
    #[cold]
    pub(crate) fn advising(path: impl AsRef<Path>, cause: impl Display, remedy: impl Into<Message>) -> Self {
        let remedy = remedy.into();
        let mut error = Self::input(path, cause, remedy.plain());
        error.0.advice = Some(remedy);
        error
    }

    #[cold]
    pub(crate) fn damaged(path: &Path, section: impl Into<String>, page: u64, cause: impl Display) -> Self {
        ErrorKind::Damaged { path: path.into(), section: section.into(), page, cause: cause.to_string() }.into()
    }

    #[cold]
    pub(crate) fn changed(path: &Path) -> Self {
        ErrorKind::Changed { path: path.into() }.into()
    }

    /// Whether its remedy is to give this option a value.
    pub(crate) fn points_to(&self, setting: Setting) -> bool {
        self.0.advice.iter().flat_map(Message::remedies).any(|remedy| *remedy == Remedy::Set(setting))
    }

    /// Names `target` wherever the error named `temporary`.
    pub(crate) fn renamed(mut self, temporary: &Path, target: &Path) -> Self {
        if let ErrorKind::Io { path, .. } | ErrorKind::Input { path, .. } = &mut self.0.kind
            && path == temporary
        {
            *path = path_shown(target);
        }
        self
    }

    #[cold]
    pub(crate) fn argument(message: impl Into<Message>) -> Self {
        let message = message.into();
        Self(Box::new(Fault { kind: ErrorKind::InvalidArgument(message.plain()), advice: Some(message) }))
    }
}

impl From<ErrorKind> for Error {
    fn from(mut kind: ErrorKind) -> Self {
        // Whoever made the error, a URL's secrets stay out of it.
        match &mut kind {
            ErrorKind::Io { path, cause } => {
                *path = path_shown(path);
                // Another crate's message may quote the path.
                let text = cause.to_string();
                let clean = without_secrets(text.clone());
                if clean != text {
                    *cause = io::Error::new(cause.kind(), clean);
                }
            }
            ErrorKind::Input { path, cause, remedy } => {
                *path = path_shown(path);
                *cause = without_secrets(take(cause));
                *remedy = without_secrets(take(remedy));
            }
            ErrorKind::UnknownName { name: text, .. } | ErrorKind::InvalidArgument(text) => {
                *text = without_secrets(take(text));
            }
            _ => {}
        }
        Self(Box::new(Fault { kind, advice: None }))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind().fmt(f)
    }
}

impl std::error::Error for Error {}

/// Adds the file's name to an I/O error.
pub(crate) trait AtPath<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> AtPath<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(path, cause))
    }
}

fn io_remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::NotFound => "; check the path",
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => "; check the permissions",
        io::ErrorKind::IsADirectory => "; name a file",
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "; free some space or write elsewhere"
        }
        io::ErrorKind::UnexpectedEof => "; the file is cut short, so fetch it again",
        _ => "",
    }
}

fn choices(known: &[String]) -> String {
    if known.is_empty() { "it has none".into() } else { format!("choose from {known:?}") }
}
