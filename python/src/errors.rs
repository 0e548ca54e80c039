//! The library's errors as Python's exceptions.

use alpha_cng::Error;
use pyo3::exceptions::{PyKeyError, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;
use std::path::Path;

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;

    /// An `OSError` gets its `errno` and the file's name, as Python's own have them.
    fn or_raise_about(self, path: &Path) -> PyResult<T>;
}

impl<T> OrRaise<T> for alpha_cng::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| match error {
            Error::Io(error) => error.into(),
            Error::UnknownId(_) | Error::UnknownKey(_) => PyKeyError::new_err(error.to_string()),
            Error::Memory { .. } => PyMemoryError::new_err(error.to_string()),
            _ => PyValueError::new_err(error.to_string()),
        })
    }

    fn or_raise_about(self, path: &Path) -> PyResult<T> {
        match &self {
            Err(Error::Io(error)) if let Some(number) = error.raw_os_error() => {
                let message = error.to_string().replace(&format!(" (os error {number})"), "");
                let name = path.as_os_str().to_owned();
                // On Windows the number is the system's own, from which Python works out `errno`.
                Err(if cfg!(windows) {
                    PyOSError::new_err((0, message, name, number))
                } else {
                    PyOSError::new_err((number, message, name))
                })
            }
            _ => self.or_raise(),
        }
    }
}

/// For a call on the rows from `first` on.
pub fn counted_from<T>(first: usize, mut outcome: alpha_cng::Result<T>) -> alpha_cng::Result<T> {
    if let Err(Error::Row { row, .. }) = &mut outcome {
        *row += first;
    }
    outcome
}
