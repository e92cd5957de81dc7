//! The engine's errors as Python's exceptions, in Python's terms.

use k2store::{Error, ErrorKind};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError};
use pyo3::{PyErr, import_exception};

import_exception!(k2store.errors, ArgumentError);
import_exception!(k2store.errors, DamagedError);
import_exception!(k2store.errors, InputError);
import_exception!(k2store.errors, TooNewError);
import_exception!(k2store.errors, UnknownNameError);

/// The engine's remedies name the command line's flags. Longer ones come before their prefixes.
const TERMS: [(&str, &str); 14] = [
    (" `--vector-crs raster`", " vector_crs=\"raster\""),
    (" --raster-crs", " raster_crs="),
    (" --vector-crs", " vector_crs="),
    (" --raster", " raster="),
    (" --vector", " vector="),
    (" --band", " band="),
    (" --variable", " variable="),
    (" --layer", " layer="),
    (" --encoding", " encoding="),
    (" --nodata", " nodata="),
    (" --force", " force=True"),
    (" as NAME=FILE", " as a key of a dict"),
    (" `k2 add`", " k2store.add"),
    (" `k2 build`", " k2store.build"),
];

/// Rewords a message's remedy, which follows its last semicolon. What comes before may be the user's own text.
pub fn in_python_terms(message: &str) -> String {
    let (cause, remedy) = message.split_at(message.rfind("; ").unwrap_or(message.len()));
    cause.to_owned() + &TERMS.iter().fold(remedy.to_owned(), |remedy, (flag, keyword)| remedy.replace(flag, keyword))
}

pub fn exception(error: Error) -> PyErr {
    let message = in_python_terms(&error.to_string());
    match error.kind() {
        ErrorKind::Io { path, cause, .. } => match cause.raw_os_error() {
            // From the number, Python picks the subclass, such as `FileNotFoundError`.
            Some(number) => {
                let reason = cause.to_string().replace(&format!(" (os error {number})"), "");
                PyOSError::new_err((number, reason, path.clone().into_os_string()))
            }
            None => std::io::Error::new(cause.kind(), message).into(),
        },
        ErrorKind::TooNew { .. } => TooNewError::new_err(message),
        ErrorKind::Damaged { .. } => DamagedError::new_err(message),
        ErrorKind::UnknownName { .. } => UnknownNameError::new_err(error.to_string()),
        ErrorKind::InvalidArgument(_) => ArgumentError::new_err(message),
        ErrorKind::Cancelled => PyKeyboardInterrupt::new_err(()),
        _ => InputError::new_err(message),
    }
}

/// The meaning of a keyword's value, such as `rule="center"`.
pub fn choose<T: Copy>(keyword: &str, given: &str, choices: &[(&str, T)]) -> k2store::Result<T> {
    choices.iter().find(|choice| choice.0 == given).map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        ErrorKind::InvalidArgument(format!("there is no {keyword} {given:?}; choose from {names:?}")).into()
    })
}
