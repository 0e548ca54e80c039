//! A filter written in Python, and answers as arrays.

use crate::errors::OrRaise;
use alpha_cng::{Answer, Index, Search, Vectors};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use std::sync::OnceLock;

pub type Found<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>);

/// On this thread alone, since each call of `allow` needs the interpreter. Its first exception ends the search.
pub fn with_python_filter(
    index: &Index,
    queries: &Vectors,
    search: Search,
    allow: &Py<PyAny>,
) -> PyResult<Vec<Answer>> {
    let failure = OnceLock::new();
    let is_allowed = |id: u32| {
        let call = |py: Python| allow.bind(py).call1((id,))?.is_truthy();
        failure.get().is_none() && Python::attach(call).unwrap_or_else(|error| failure.set(error).is_err())
    };
    let rows = (0..queries.len()).filter_map(|row| queries.get(row)).take_while(|_| failure.get().is_none());
    let answers = rows.map(|query| index.search(&query, search.filter(&is_allowed))).collect::<Result<_, _>>();
    failure.into_inner().map_or_else(|| answers.or_raise(), Err)
}

pub fn one_row<'py>(py: Python<'py>, answer: &Answer) -> Found<'py> {
    let ids = PyArray1::from_iter(py, answer.ids().map(i64::from));
    (ids.into_any(), PyArray1::from_iter(py, answer.neighbours.iter().map(|found| found.distance)).into_any())
}

/// Rows are at least `width` long, and short ones are padded with −1 and infinity.
pub fn table<'py>(py: Python<'py>, answers: &[Answer], width: usize) -> PyResult<Found<'py>> {
    let width = answers.iter().map(|answer| answer.neighbours.len()).fold(width, usize::max);
    let (mut ids, mut distances, cells) = (Vec::new(), Vec::new(), answers.len().saturating_mul(width));
    ids.try_reserve_exact(cells)
        .and(distances.try_reserve_exact(cells))
        .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
    for answer in answers {
        let end = ids.len() + width;
        ids.extend(answer.ids().map(i64::from));
        ids.resize(end, -1);
        distances.extend(answer.neighbours.iter().map(|found| found.distance));
        distances.resize(end, f32::INFINITY);
    }
    let shape = [answers.len(), width];
    Ok((
        PyArray1::from_vec(py, ids).reshape(shape)?.into_any(),
        PyArray1::from_vec(py, distances).reshape(shape)?.into_any(),
    ))
}
