//! Ids and keys.

use alpha_cng::Key;
use numpy::{PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyString};

pub fn to_id(id: &Bound<PyAny>) -> PyResult<u32> {
    if is_boolean(id)? {
        return Err(PyTypeError::new_err("ids must be integers, not booleans"));
    }
    let id: i64 = id.extract()?;
    u32::try_from(id).map_err(|_| PyValueError::new_err(format!("{id} is not an id")))
}

/// Older NumPy lets its own booleans pass as 0 and 1.
fn is_boolean(value: &Bound<PyAny>) -> PyResult<bool> {
    Ok(value.is_instance_of::<PyBool>()
        || (!value.is_instance_of::<PyInt>() && value.is_instance(&value.py().import("numpy")?.getattr("bool_")?)?))
}

/// Integers, or an array of booleans that marks the ids.
pub fn to_ids(ids: &Bound<PyAny>) -> PyResult<Vec<u32>> {
    if !ids.hasattr("__array__")? {
        return ids.try_iter()?.map(|id| to_id(&id?)).collect();
    }
    let numpy = ids.py().import("numpy")?;
    let array = numpy.call_method1("asarray", (ids,))?.cast_into::<PyUntypedArray>()?;
    if array.ndim() != 1 {
        return Err(PyTypeError::new_err(format!("ids must have one axis, not the shape {:?}", array.shape())));
    }
    let is_mask = array.dtype().kind() == b'b';
    let array = if is_mask { numpy.call_method1("flatnonzero", (array,))? } else { array.into_any() };
    array.call_method0("tolist")?.try_iter()?.map(|id| to_id(&id?)).collect()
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
        Some(Key::Number(number)) => PyInt::new(py, number).into_any().unbind(),
        Some(text) => PyString::new(py, &text.to_string()).into_any().unbind(),
    }
}
