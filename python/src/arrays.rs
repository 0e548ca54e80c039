//! Arrays of any real type, order and stride, as the library's vectors.

use crate::callback::Calls;
use crate::errors::OrRaise;
use alpha_cng::kernel::f16;
use alpha_cng::{Metric, Vectors};
use numpy::{PyArrayDescrMethods, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PySlice;

/// An array that has to be converted is converted this many values at a time, so that it is never held twice.
const BLOCK_VALUES: usize = 1 << 20;

/// One vector or a table of them. Under Hamming distance booleans are packed into bytes. An empty list is a
/// table with no rows, if their `dimension` is known.
pub fn as_array<'py>(
    values: &Bound<'py, PyAny>,
    metric: Metric,
    dimension: Option<usize>,
) -> PyResult<Bound<'py, PyUntypedArray>> {
    let numpy = values.py().import("numpy")?;
    let mut array = numpy.invoke("asarray", (values,))?.cast_into::<PyUntypedArray>()?;
    if let (Some(dimension), [0]) = (dimension, array.shape()) {
        return Ok(numpy.invoke("zeros", ((0, dimension), "uint8"))?.cast_into()?);
    } else if array.dtype().kind() == b'O' && array.ndim() == 1 {
        // pandas and Arrow give a column of lists as an array of arrays.
        array = numpy.invoke("asarray", (array.invoke("tolist", ())?,))?.cast_into()?;
    }
    if !numpy.invoke("can_cast", (array.dtype(), "float64", "same_kind"))?.is_truthy()? {
        return Err(PyTypeError::new_err(format!("vectors must hold real numbers, not {}", array.dtype())));
    } else if !(1..=2).contains(&array.ndim()) {
        return Err(PyValueError::new_err(format!("expected one or two axes, found the shape {:?}", array.shape())));
    } else if metric == Metric::Hamming && array.dtype().kind() == b'b' {
        return Ok(numpy.invoke("packbits", (array, -1))?.cast_into()?);
    }
    Ok(array)
}

/// The number of vectors in what `as_array` returned.
pub fn count_rows(array: &Bound<PyUntypedArray>) -> usize {
    if array.ndim() == 1 { 1 } else { array.shape()[0] }
}

pub fn rows_to_vectors(array: &Bound<PyUntypedArray>, rows: std::ops::Range<usize>) -> PyResult<Vectors> {
    if array.ndim() == 1 {
        return to_vectors(array);
    }
    to_vectors(array.get_item(PySlice::new(array.py(), rows.start as isize, rows.end as isize, 1))?.cast()?)
}

pub fn to_vectors(array: &Bound<PyUntypedArray>) -> PyResult<Vectors> {
    let (py, numpy) = (array.py(), array.py().import("numpy")?);
    let table = numpy.invoke("atleast_2d", (array,))?;
    let (rows, dimension): (usize, usize) = table.getattr("shape")?.extract()?;
    let mut vectors = Vectors::new(dimension).or_raise()?;
    vectors.reserve(rows).or_raise()?;
    let step = BLOCK_VALUES.div_ceil(dimension);
    for first in (0..rows).step_by(step) {
        py.check_signals()?;
        let block = table.get_item(PySlice::new(py, first as isize, (first + step) as isize, 1))?;
        // `require` copies only what is not already in this type, in order and aligned.
        let require = |element: &str| numpy.invoke("require", (&block, element, "CA"));
        match (array.dtype().kind(), array.dtype().itemsize()) {
            (b'u', 1) => push::<u8>(&require("uint8")?, &mut vectors),
            (b'i', 1) => push::<i8>(&require("int8")?, &mut vectors),
            (b'f', 2) => push::<f16>(&require("float16")?, &mut vectors),
            _ => push::<f32>(&require("float32")?, &mut vectors),
        }?;
    }
    Ok(vectors)
}

fn push<T: numpy::Element + alpha_cng::kernel::Element>(block: &Bound<PyAny>, vectors: &mut Vectors) -> PyResult<()> {
    let values = block.cast::<PyArrayDyn<T>>()?.try_readonly()?;
    let values = values.as_slice()?;
    block.py().detach(|| values.chunks(vectors.dimension()).try_for_each(|row| vectors.push(row))).or_raise()
}
