//! Ids and keys.

use alpha_cng::Key;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString};

/// The ids that a search may return, prepared once for many searches. Ids that an index lacks are ignored.
#[pyclass(frozen, module = "alpha_cng")]
pub struct IdSet(pub alpha_cng::index::IdSet);

#[pymethods]
impl IdSet {
    #[new]
    pub fn new(ids: &Bound<PyAny>) -> PyResult<Self> {
        Ok(Self(to_ids(ids)?.into_iter().collect()))
    }
}

pub fn to_ids(ids: &Bound<PyAny>) -> PyResult<Vec<u32>> {
    let id = |id: Bound<PyAny>| {
        // A mask would otherwise pass as the ids 0 and 1.
        if id.is_instance_of::<PyBool>() {
            return Err(PyTypeError::new_err("ids must be integers, not booleans"));
        }
        let id: i64 = id.extract()?;
        u32::try_from(id).map_err(|_| PyValueError::new_err(format!("{id} is not an id")))
    };
    ids.try_iter()?.map(|item| id(item?)).collect()
}

pub fn to_key(key: &Bound<PyAny>) -> PyResult<Key> {
    match key.cast::<PyString>() {
        Ok(text) => Ok(text.to_str()?.into()),
        Err(_) => Ok(key.extract::<u64>()?.into()),
    }
}

pub fn to_keys(keys: &Bound<PyAny>) -> PyResult<Vec<Key>> {
    if keys.is_instance_of::<PyString>() {
        return Err(PyTypeError::new_err("expected a list of keys, not one string"));
    }
    keys.try_iter()?.map(|key| to_key(&key?)).collect()
}

pub fn from_key(py: Python, key: Option<Key>) -> Py<PyAny> {
    match key {
        None => py.None(),
        Some(Key::Number(number)) => pyo3::types::PyInt::new(py, number).into_any().unbind(),
        Some(text) => PyString::new(py, &text.to_string()).into_any().unbind(),
    }
}
