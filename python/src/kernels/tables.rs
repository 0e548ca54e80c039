//! Arrays as the kernels take them: of one of their types, in order, and borrowed.

use crate::callback::Calls;
use alpha_cng::kernel::{Measure, Neighbour};
use numpy::{
    PyArray1, PyArrayDescr, PyArrayDescrMethods, PyArrayMethods, PyReadonlyArray1, PyUntypedArray,
    PyUntypedArrayMethods,
};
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

pub fn parse_measure(name: &str) -> PyResult<Measure> {
    let unknown =
        || PyValueError::new_err(format!("measure must be one of {:?}, not {name:?}", MEASURES.map(|(name, _)| name)));
    MEASURES.into_iter().find(|(known, _)| *known == name).map(|(_, measure)| measure).ok_or_else(unknown)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    F32,
    F16,
    Bf16,
    U8,
    I8,
}

impl Type {
    /// Any other real type is converted to `f32`.
    pub fn of(dtype: &Bound<PyArrayDescr>) -> PyResult<Self> {
        Ok(match (dtype.kind(), dtype.itemsize()) {
            (b'u', 1) => Self::U8,
            (b'i', 1) => Self::I8,
            (b'f', 2) => Self::F16,
            (b'b' | b'i' | b'u' | b'f', _) => Self::F32,
            // NumPy has none of its own. That of ml_dtypes is the one that JAX and safetensors use.
            _ if dtype.getattr("name")?.eq("bfloat16")? => Self::Bf16,
            _ => return Err(PyTypeError::new_err("vectors must hold real numbers")),
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::F32 => "float32",
            Self::F16 => "float16",
            Self::Bf16 => "bfloat16",
            Self::U8 => "uint8",
            Self::I8 => "int8",
        }
    }
}

/// One vector, or a table of them.
pub struct Table<'py> {
    array: Bound<'py, PyUntypedArray>,
    pub own_type: Type,
}

impl<'py> Table<'py> {
    pub fn new(values: &Bound<'py, PyAny>) -> PyResult<Self> {
        let array = values.py().import("numpy")?.invoke("asarray", (values,))?.cast_into::<PyUntypedArray>()?;
        if !(1..=2).contains(&array.ndim()) || array.shape().last() == Some(&0) {
            return Err(PyValueError::new_err(format!("vectors do not fit the shape {:?}", array.shape())));
        }
        Ok(Self { own_type: Type::of(&array.dtype())?, array })
    }

    pub fn with_dimension(values: &Bound<'py, PyAny>, dimension: usize) -> PyResult<Self> {
        let table = Self::new(values)?;
        let misfit = || format!("the shape {:?} and {dimension} dimensions do not fit", table.array.shape());
        if table.dimension() == dimension { Ok(table) } else { Err(PyValueError::new_err(misfit())) }
    }

    pub fn dimension(&self) -> usize {
        self.array.shape()[self.array.ndim() - 1]
    }

    /// The number of vectors, or nothing for a single one.
    pub fn axes(&self) -> &[usize] {
        &self.array.shape()[..self.array.ndim() - 1]
    }

    /// It copies only what is not already in this type, in order and aligned.
    pub fn values(&self, wanted: Type) -> PyResult<Values<'py>> {
        let array = self.array.py().import("numpy")?.invoke("require", (&self.array, wanted.name(), "CA"))?;
        let bytes = array.invoke("reshape", (-1,))?.invoke("view", ("uint8",))?;
        Ok(Values(bytes.cast_into::<PyArray1<u8>>()?.try_readonly()?))
    }
}

pub struct Values<'py>(PyReadonlyArray1<'py, u8>);

impl Values<'_> {
    pub fn bytes(&self) -> &[u8] {
        self.0.as_slice().expect("it is in order")
    }
}

/// The bytes of `Values`, in the type that was asked for. An empty array need not be aligned.
pub fn typed<T: bytemuck::Pod>(bytes: &[u8]) -> &[T] {
    if bytes.is_empty() { &[] } else { bytemuck::cast_slice(bytes) }
}

/// An array that `fill` writes without the interpreter's lock.
pub fn filled<'py, T: numpy::Element>(
    py: Python<'py>,
    shape: &[usize],
    fill: impl FnOnce(&mut [T]) -> PyResult<()> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    let len = shape.iter().fold(1, |cells: usize, &axis| cells.saturating_mul(axis));
    let out = py.import("numpy")?.invoke("empty", (len, numpy::dtype::<T>(py)))?.cast_into::<PyArray1<T>>()?;
    let mut cells = out.try_readwrite()?;
    let cells = cells.as_slice_mut()?;
    py.detach(|| fill(cells)).and_then(|()| out.invoke("reshape", (shape,)))
}

pub type Found<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>);

/// Ids and distances, padded to `k` as a search of an index pads them.
pub fn to_found<'py>(queries: &Table<'py>, lists: &[Vec<Neighbour>], k: usize) -> PyResult<Found<'py>> {
    fn column<T: Copy>(
        out: &mut [T],
        lists: &[Vec<Neighbour>],
        k: usize,
        padding: T,
        get: fn(&Neighbour) -> T,
    ) -> PyResult<()> {
        out.fill(padding);
        for (out, list) in out.chunks_mut(k.max(1)).zip(lists) {
            out.iter_mut().zip(list).for_each(|(out, near)| *out = get(near));
        }
        Ok(())
    }
    let (py, shape) = (queries.array.py(), [queries.axes(), &[k]].concat());
    let ids = filled(py, &shape, |out| column(out, lists, k, -1, |near| i64::from(near.id)))?;
    Ok((ids, filled(py, &shape, |out| column(out, lists, k, f32::INFINITY, |near| near.distance))?))
}
