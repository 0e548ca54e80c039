//! Ids and keys.

use crate::callback::{Calls, Each};
use alpha_cng::{AnyIndex, Index, Key};
use numpy::{PyArray1, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyInt, PyString};

pub type Ids<'py> = Bound<'py, PyArray1<i64>>;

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

/// Integers, or an array of booleans that marks the ids. If they are for an `index`, such a mask must fit it.
pub fn to_id_list(ids: &Bound<PyAny>, index: Option<&dyn AnyIndex>) -> PyResult<Vec<u32>> {
    if !ids.hasattr("__array__")? {
        return ids.each()?.map(|id| to_id(&id?)).collect();
    }
    let numpy = ids.py().import("numpy")?;
    let array = numpy.invoke("asarray", (ids,))?.cast_into::<PyUntypedArray>()?;
    if array.ndim() != 1 {
        return Err(PyTypeError::new_err(format!("ids must have one axis, not the shape {:?}", array.shape())));
    }
    let is_mask = array.dtype().kind() == b'b';
    index.filter(|_| is_mask).map_or(Ok(()), |index| check_mask(array.len(), index))?;
    let array = if is_mask { numpy.invoke("flatnonzero", (array,))? } else { array.into_any() };
    array.invoke("tolist", ())?.each()?.map(|id| to_id(&id?)).collect()
}

/// The same where repeats mean nothing. So numbers that are only a mask's two values, over and over, are refused.
pub fn to_ids(given: &Bound<PyAny>, index: Option<&dyn AnyIndex>) -> PyResult<Vec<u32>> {
    /// A few ids may repeat by chance.
    const MOST_BY_CHANCE: usize = 16;
    let ids = to_id_list(given, index)?;
    if ids.len() > 2 && [1, 255].into_iter().any(|marked| ids.iter().all(|&id| id == 0 || id == marked)) {
        let are_bytes = given.getattr("itemsize").and_then(|size| size.extract::<usize>()).is_ok_and(|size| size == 1);
        if are_bytes || ids.len() > MOST_BY_CHANCE || index.is_some_and(|index| index.next_id() as usize == ids.len()) {
            return Err(PyTypeError::new_err("these ids look like a mask; if they are one, give it the type bool"));
        }
    }
    Ok(ids)
}

/// It may leave out removed ids at the end.
fn check_mask(len: usize, index: &dyn AnyIndex) -> PyResult<()> {
    let wanted = index.next_id() as usize;
    if len == wanted || (len < wanted && index.ids().all(|id| (id as usize) < len)) {
        return Ok(());
    }
    Err(PyValueError::new_err(format!(
        "a mask must have a place for each of {wanted} ids, not {len}; an IdSet of it need not"
    )))
}

pub fn id_array(py: Python<'_>, ids: impl IntoIterator<Item = u32>) -> Ids<'_> {
    PyArray1::from_iter(py, ids.into_iter().map(i64::from))
}

pub fn to_key(key: &Bound<PyAny>) -> PyResult<Key> {
    if let Ok(text) = key.cast::<PyString>() {
        return Ok(text.to_str()?.into());
    } else if is_boolean(key)? {
        return Err(PyTypeError::new_err("keys must be integers or strings, not booleans"));
    } else if !key.is_instance_of::<PyInt>() && key.is_instance(&key.py().import("uuid")?.getattr("UUID")?)? {
        return Ok(key.str()?.to_str()?.into());
    }
    key.extract::<u64>().map(Key::Number).or_else(|_| key.extract().map(Key::Negative))
}

pub fn to_keys(keys: &Bound<PyAny>) -> PyResult<Vec<Key>> {
    each_key(keys)?.map(|key| to_key(&key?)).collect()
}

pub fn each_key<'py>(keys: &Bound<'py, PyAny>) -> PyResult<Each<'py>> {
    if keys.is_instance_of::<PyString>() || keys.is_instance_of::<PyBytes>() || keys.is_instance_of::<PyByteArray>() {
        return Err(PyTypeError::new_err("expected a list of keys, not one string or bytes"));
    }
    // Arrow's own scalars are neither strings nor integers.
    let keys = if keys.hasattr("to_pylist")? { keys.invoke("to_pylist", ())? } else { keys.clone() };
    keys.each()
}

/// The program reads the key 7 from a file as "7". So where the index has only the other spelling, that is meant.
pub fn as_known(key: Key, index: &Index) -> Key {
    if index.id_of(&key).is_some() {
        key
    } else {
        key.other_spelling().filter(|other| index.id_of(other).is_some()).unwrap_or(key)
    }
}

pub fn from_key(py: Python, key: Option<&Key>) -> Py<PyAny> {
    match key {
        None => py.None(),
        Some(Key::Number(number)) => PyInt::new(py, *number).into_any().unbind(),
        Some(Key::Negative(number)) => PyInt::new(py, *number).into_any().unbind(),
        Some(text) => PyString::new(py, &text.to_string()).into_any().unbind(),
    }
}

/// The keys of an array of ids, in its shape.
pub fn key_array<'py>(
    ids: &Bound<'py, PyAny>,
    key_of: impl Fn(u32) -> PyResult<Option<Key>> + Sync,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, array) = (ids.py(), ids.py().import("numpy")?.invoke("asarray", (ids,))?);
    if array.cast::<PyUntypedArray>()?.dtype().kind() == b'b' {
        return Err(PyTypeError::new_err("ids must be integers, not booleans"));
    }
    let ids: Vec<i64> = array.invoke("ravel", ())?.invoke("tolist", ())?.extract()?;
    let keys: Vec<_> =
        py.detach(|| ids.iter().map(|&id| id.try_into().map_or(Ok(None), &key_of)).collect::<PyResult<_>>())?;
    PyArray1::from_iter(py, keys.iter().map(|key| from_key(py, key.as_ref())))
        .invoke("reshape", (array.getattr("shape")?,))
}
