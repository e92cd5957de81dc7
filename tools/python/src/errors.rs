//! The engine's errors as Python's exceptions, in Python's terms.

use k2store::{Error, ErrorKind, Message, Remedy, Setting};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError};
use pyo3::import_exception;
use pyo3::prelude::*;

import_exception!(k2store.errors, ArgumentError);
import_exception!(k2store.errors, ChangedError);
import_exception!(k2store.errors, DamagedError);
import_exception!(k2store.errors, InputError);
import_exception!(k2store.errors, TooNewError);
import_exception!(k2store.errors, UnknownNameError);

/// A message with its remedies as keywords and functions.
pub fn worded(message: &Message) -> String {
    message.worded(|remedy| match remedy {
        Remedy::Set(setting) => Some(format!("{}=", setting.name())),
        Remedy::SetTo(Setting::Nodata, number) => Some(format!("nodata={number}")),
        Remedy::SetTo(Setting::Only, condition) => {
            condition.rsplit_once('=').map(|(raster, values)| format!("only={{{raster:?}: {values:?}}}"))
        }
        Remedy::SetTo(setting, value) => Some(format!("{}={value:?}", setting.name())),
        Remedy::TurnOn(setting) => Some(format!("{}=True", setting.name())),
        Remedy::Build => Some("k2store.build".into()),
        Remedy::Add => Some("k2store.add".into()),
        Remedy::NameLayer => Some("a key of a dict".into()),
        _ => None,
    })
}

pub fn usage(message: impl Into<String>) -> Error {
    ErrorKind::InvalidArgument(message.into()).into()
}

pub fn exception(error: Error) -> PyErr {
    let message = worded(&error.message());
    match error.kind() {
        ErrorKind::Io { path, cause, .. } => match cause.raw_os_error() {
            // From the number, Python picks the subclass, such as `FileNotFoundError`.
            Some(number) => Python::attach(|py| {
                let reason = py.import("os").and_then(|os| os.call_method1("strerror", (number,))).map(Bound::unbind);
                reason.map_or_else(
                    |error| error,
                    |reason| PyOSError::new_err((number, reason, path.clone().into_os_string())),
                )
            }),
            None => std::io::Error::new(cause.kind(), message).into(),
        },
        ErrorKind::TooNew { .. } => TooNewError::new_err(message),
        ErrorKind::Changed { .. } => ChangedError::new_err(message),
        ErrorKind::Damaged { .. } => DamagedError::new_err(message),
        ErrorKind::UnknownName { .. } => UnknownNameError::new_err(message),
        ErrorKind::InvalidArgument(_) => ArgumentError::new_err(message),
        ErrorKind::Cancelled => PyKeyboardInterrupt::new_err(()),
        _ => InputError::new_err(message),
    }
}

/// The meaning of a name.
pub fn choose<T: Copy>(keyword: &str, given: &str, choices: &[(&str, T)]) -> k2store::Result<T> {
    choices.iter().find(|choice| choice.0 == given).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        usage(format!("there is no {keyword} {given:?}; choose from {names:?}"))
    })
}
