//! The distance kernels, for arrays.

mod panels;
mod quantized;
mod tables;

pub use panels::Panels;
pub use quantized::QuantizedRows;

use crate::errors::OrRaise;
use alpha_cng::kernel::Measure;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tables::{Found, Table, Type, Values, filled, parse_measure, to_found, typed};

/// Evaluates an expression with `$kernel` bound to the kernel for two types that `common_types` gave.
macro_rules! with_kernel {
    ($types:expr, $measure:expr, |$kernel:ident| $body:expr) => {
        with_kernel!(@ $types, $measure, $kernel, $body,
            [F32, F32] Kernel<f32>, [F16, F16] Kernel<f16>, [U8, U8] Kernel<u8>, [I8, I8] Kernel<i8>,
            [Bf16, Bf16] MixedKernel<bf16, bf16>, [_, Bf16] MixedKernel<f32, bf16>, [_, F16] MixedKernel<f32, f16>,
            [_, U8] MixedKernel<f32, u8>, [_, I8] MixedKernel<f32, i8>)
    };
    (@ $types:expr, $measure:expr, $kernel:ident, $body:expr, $([$query:pat, $rows:pat] $type:ty),*) => {{
        use alpha_cng::kernel::{Kernel, MixedKernel, bf16, f16};
        use $crate::kernels::Type::*;
        match $types {
            $([$query, $rows] => <$type>::new($measure).and_then(|$kernel| $body),)*
            [_, F32] => unreachable!("the query has the type of the rows, or f32"),
        }
        .or_raise()
    }};
}
use with_kernel;

/// The rows are never converted unless no kernel takes their type. A query of another type becomes `f32`.
fn common_types(query: Type, rows: Type) -> [Type; 2] {
    [if query == rows { query } else { Type::F32 }, rows]
}

struct Operands<'py> {
    queries: Table<'py>,
    rows: Table<'py>,
    values: [Values<'py>; 2],
    types: [Type; 2],
    measure: Measure,
}

impl<'py> Operands<'py> {
    fn new(queries: &Bound<'py, PyAny>, rows: &Bound<'py, PyAny>, measure: &str) -> PyResult<Self> {
        let (measure, rows) = (parse_measure(measure)?, Table::new(rows)?);
        let queries = Table::with_dimension(queries, rows.dimension())?;
        let types = common_types(queries.own_type, rows.own_type);
        Ok(Self { values: [queries.values(types[0])?, rows.values(types[1])?], queries, rows, types, measure })
    }

    /// What a thread needs that does not hold the interpreter's lock.
    fn parts(&self) -> ([&[u8]; 2], usize, [Type; 2], Measure) {
        (self.values.each_ref().map(Values::bytes), self.rows.dimension(), self.types, self.measure)
    }
}

/// The distance from each of `queries` to each of `rows`, on one thread. One query gives a flat array.
///
/// `measure` is "sqeuclidean", "ip" (the negative product), "cosine" or "l1", or for bytes of bits "hamming" or "jaccard".
/// Rows of float32, float16, bfloat16, uint8 or int8 are used where they lie. Other rows, and queries of another type
/// than the rows, are converted to float32.
#[pyfunction]
#[pyo3(signature = (queries, rows, measure = "sqeuclidean"))]
pub fn distances<'py>(
    queries: &Bound<'py, PyAny>,
    rows: &Bound<'py, PyAny>,
    measure: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let both = Operands::new(queries, rows, measure)?;
    let ([a, b], dimension, types, measure) = both.parts();
    filled(rows.py(), &[both.queries.axes(), both.rows.axes()].concat(), |out| {
        with_kernel!(types, measure, |kernel| kernel.tile(typed(a), typed(b), dimension, out))
    })
}

/// Like `distances`, from each row of `a` to the same row of `b`.
#[pyfunction]
#[pyo3(signature = (a, b, measure = "sqeuclidean"))]
pub fn paired_distances<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    measure: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, both) = (a.py(), Operands::new(a, b, measure)?);
    let (([a, b], dimension, types, measure), axes) = (both.parts(), [both.queries.axes(), both.rows.axes()]);
    if axes[0] != axes[1] {
        return Err(PyValueError::new_err(format!("{:?} and {:?} vectors do not fit into pairs", axes[0], axes[1])));
    }
    filled(py, axes[0], |out| {
        with_kernel!(types, measure, |kernel| {
            let mut pairs = typed(a).chunks(dimension).zip(typed(b).chunks(dimension)).zip(out);
            pairs.try_for_each(|((a, b), out)| kernel.distance(a, b).map(|distance| *out = distance))
        })
    })
}

/// The ids and the distances of each query's `k` nearest `rows`, nearest first, with no table of all the distances.
///
/// The arguments are those of `distances`. With fewer than `k` rows, the rest is padded with -1 and infinity.
#[pyfunction]
#[pyo3(signature = (queries, rows, k, measure = "sqeuclidean"))]
pub fn nearest<'py>(
    queries: &Bound<'py, PyAny>,
    rows: &Bound<'py, PyAny>,
    k: usize,
    measure: &str,
) -> PyResult<Found<'py>> {
    let both = Operands::new(queries, rows, measure)?;
    let ([a, b], dimension, types, measure) = both.parts();
    let lists =
        rows.py().detach(|| with_kernel!(types, measure, |kernel| kernel.nearest(typed(a), typed(b), dimension, k)));
    to_found(&both.queries, &lists?, k)
}

/// Scores documents of several vectors against a `query` of several, as ColBERT does.
///
/// Document `i` has the next `lengths[i]` of `rows`. Its score is the sum, over the query's vectors, of the distance to
/// its nearest vector. Smaller is closer, so for "ip" that is MaxSim with a minus sign.
#[pyfunction]
#[pyo3(signature = (query, rows, lengths, measure = "ip"))]
pub fn max_sim<'py>(
    query: &Bound<'py, PyAny>,
    rows: &Bound<'py, PyAny>,
    lengths: Vec<usize>,
    measure: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let both = Operands::new(query, rows, measure)?;
    let ([a, b], dimension, types, measure) = both.parts();
    filled(rows.py(), &[lengths.len()], |out| {
        with_kernel!(types, measure, |kernel| kernel.max_sim(typed(a), typed(b), dimension, &lengths, out))
    })
}
