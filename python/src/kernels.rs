//! The distance kernels, for arrays.

use crate::errors::OrRaise;
use alpha_cng::kernel::{Element, Kernel, Measure, f16};
use numpy::{PyArray1, PyArrayDescrMethods, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

const MEASURES: [(&str, Measure); 6] = [
    ("sqeuclidean", Measure::SquaredEuclidean),
    ("ip", Measure::InnerProduct),
    ("cosine", Measure::Cosine),
    ("l1", Measure::L1),
    ("hamming", Measure::Hamming),
    ("jaccard", Measure::Jaccard),
];

/// The distance from each of `queries` to each of `rows`, on one thread. One query gives a flat array.
///
/// `measure` is "sqeuclidean", "ip" (the negative product), "cosine" or "l1", or for bytes of bits "hamming" or "jaccard".
/// Two arrays of float32, float16, uint8 or int8 are used where they lie, and others are converted to float32.
#[pyfunction]
#[pyo3(signature = (queries, rows, measure = "sqeuclidean"))]
pub fn distances<'py>(
    queries: &Bound<'py, PyAny>,
    rows: &Bound<'py, PyAny>,
    measure: &str,
) -> PyResult<Bound<'py, PyAny>> {
    compute([queries, rows], measure, false)
}

/// Like `distances`, from each row of `a` to the same row of `b`.
#[pyfunction]
#[pyo3(signature = (a, b, measure = "sqeuclidean"))]
pub fn paired_distances<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    measure: &str,
) -> PyResult<Bound<'py, PyAny>> {
    compute([a, b], measure, true)
}

fn compute<'py>(arrays: [&Bound<'py, PyAny>; 2], name: &str, in_pairs: bool) -> PyResult<Bound<'py, PyAny>> {
    let unknown =
        || PyValueError::new_err(format!("measure must be one of {:?}, not {name:?}", MEASURES.map(|(name, _)| name)));
    let (_, measure) = MEASURES.into_iter().find(|(known, _)| *known == name).ok_or_else(unknown)?;
    let numpy = arrays[0].py().import("numpy")?;
    let [a, b] =
        arrays.map(|array| Ok::<_, PyErr>(numpy.call_method1("asarray", (array,))?.cast_into::<PyUntypedArray>()?));
    let (a, b) = (a?, b?);
    let fits = |array: &Bound<PyUntypedArray>| (1..=2).contains(&array.ndim()) && array.shape().last() != Some(&0);
    if !fits(&a) || !fits(&b) || a.shape().last() != b.shape().last() || (in_pairs && a.shape() != b.shape()) {
        return Err(PyValueError::new_err(format!("the shapes {:?} and {:?} do not fit", a.shape(), b.shape())));
    } else if [&a, &b].iter().any(|array| !b"biuf".contains(&array.dtype().kind())) {
        return Err(PyTypeError::new_err("vectors must hold real numbers"));
    }
    match (a.dtype().kind(), a.dtype().itemsize(), a.dtype().is_equiv_to(&b.dtype())) {
        (b'u', 1, true) => compute_as::<u8>([&a, &b], measure, in_pairs),
        (b'i', 1, true) => compute_as::<i8>([&a, &b], measure, in_pairs),
        (b'f', 2, true) => compute_as::<f16>([&a, &b], measure, in_pairs),
        _ => compute_as::<f32>([&a, &b], measure, in_pairs),
    }
}

fn compute_as<'py, T: Element + numpy::Element>(
    [a, b]: [&Bound<'py, PyUntypedArray>; 2],
    measure: Measure,
    in_pairs: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, dimension) = (a.py(), a.shape()[a.ndim() - 1]);
    let (numpy, kernel) = (py.import("numpy")?, Kernel::<T>::new(measure).or_raise()?.for_dimension(dimension));
    let shape = [&a.shape()[..a.ndim() - 1], &b.shape()[..if in_pairs { 0 } else { b.ndim() - 1 }]].concat();
    let require = |array| {
        Ok::<_, PyErr>(
            numpy
                .call_method1("require", (array, numpy::dtype::<T>(py), "CA"))?
                .cast_into::<PyArrayDyn<T>>()?
                .try_readonly()?,
        )
    };
    let (a, b) = (require(a)?, require(b)?);
    let out = numpy
        .call_method1("empty", (shape.iter().fold(1, |cells: usize, &axis| cells.saturating_mul(axis)), "float32"))?
        .cast_into::<PyArray1<f32>>()?;
    let (a, b, mut cells) = (a.as_slice()?, b.as_slice()?, out.try_readwrite()?);
    let cells = cells.as_slice_mut()?;
    let outcome = py.detach(|| match in_pairs {
        true => {
            let mut pairs = a.chunks(dimension).zip(b.chunks(dimension)).zip(cells);
            pairs.try_for_each(|((a, b), cell)| kernel.distance(a, b).map(|distance| *cell = distance))
        }
        _ if a.len() == dimension => kernel.distances(a, b, cells),
        _ => kernel.tile(a, b, dimension, cells),
    });
    outcome.or_raise().and_then(|()| out.call_method1("reshape", (shape,)))
}
