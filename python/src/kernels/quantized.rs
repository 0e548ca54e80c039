//! Rows of 1, 4 or 8 bits for each coordinate.

use super::tables::{Found, Table, Type, filled, parse_measure, to_found, typed};
use crate::errors::OrRaise;
use alpha_cng::kernel::{self, QuantizedQuery, f16};
use alpha_cng::{Error, Result};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use std::sync::{PoisonError, RwLock};

/// Evaluates an expression without the interpreter's lock, with `$values` bound to those of a table.
macro_rules! with_values {
    ($py:expr, $table:expr, |$values:ident| $body:expr) => {{
        let own = if $table.own_type == Type::Bf16 { Type::F32 } else { $table.own_type };
        let values = $table.values(own)?;
        let bytes = values.bytes();
        with_values!(@ $py, own, bytes, $values, $body, Type::F16 => f16, Type::U8 => u8, Type::I8 => i8, _ => f32)
    }};
    (@ $py:expr, $own:ident, $bytes:ident, $values:ident, $body:expr, $($name:pat => $type:ty),*) => {
        $py.detach(|| match $own {
            $($name => {
                let $values = typed::<$type>($bytes);
                $body
            })*
        })
        .or_raise()
    };
}

/// `rows` in 1, 4 or 8 `bits` for each coordinate, from which distances are estimated without bias.
///
/// `measure` is "sqeuclidean", "ip" or "cosine". Errors grow with the distance from `centre`, which is by default the
/// mean of these rows, or for "cosine" that of their unit vectors.
#[pyclass(frozen, module = "alpha_cng")]
pub struct QuantizedRows {
    /// It is taken only without the interpreter's lock, so that neither waits for the other.
    rows: RwLock<kernel::QuantizedRows>,
    /// The length of each vector.
    #[pyo3(get)]
    dimension: usize,
    /// The bits for each coordinate.
    #[pyo3(get)]
    bits: u32,
}

#[pymethods]
impl QuantizedRows {
    #[new]
    #[pyo3(signature = (rows, bits, measure = "sqeuclidean", *, centre = None))]
    fn new(rows: &Bound<PyAny>, bits: u32, measure: &str, centre: Option<Vec<f32>>) -> PyResult<Self> {
        let measure = parse_measure(measure)?;
        let table =
            centre.as_ref().map_or_else(|| Table::new(rows), |centre| Table::with_dimension(rows, centre.len()))?;
        let dimension = table.dimension();
        let encoded = with_values!(rows.py(), table, |values| match &centre {
            Some(centre) => kernel::QuantizedRows::new(measure, bits, centre)
                .and_then(|mut rows| rows.extend(values).map(|()| rows)),
            None => kernel::QuantizedRows::encode(measure, bits, values, dimension),
        });
        encoded.map(Self::from)
    }

    /// The rows that gave these bytes.
    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        py.detach(|| kernel::QuantizedRows::from_bytes(bytes)).or_raise().map(Self::from)
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = py.detach(|| self.read(kernel::QuantizedRows::to_bytes));
        PyBytes::new_with(py, bytes.len(), |out| {
            out.copy_from_slice(&bytes);
            Ok(())
        })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        Ok((py.get_type::<Self>().getattr("from_bytes")?, (self.to_bytes(py)?,)))
    }

    fn __len__(&self, py: Python) -> usize {
        py.detach(|| self.read(kernel::QuantizedRows::len))
    }

    /// Encodes more rows. Their ids follow on.
    fn extend(&self, rows: &Bound<PyAny>) -> PyResult<()> {
        let table = Table::with_dimension(rows, self.dimension)?;
        with_values!(rows.py(), table, |values| self
            .rows
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(values))
    }

    /// The estimated distance from each of `queries` to every row, or to those that `ids` name.
    #[pyo3(signature = (queries, ids = None))]
    fn distances<'py>(&self, queries: &Bound<'py, PyAny>, ids: Option<Vec<u32>>) -> PyResult<Bound<'py, PyAny>> {
        self.table(queries, ids, |query, ids, out| match ids {
            Some(ids) => query.distances_by_id(ids, out),
            None => query.distances(out),
        })
    }

    /// The standard deviation of each of those estimates.
    #[pyo3(signature = (queries, ids = None))]
    fn standard_errors<'py>(&self, queries: &Bound<'py, PyAny>, ids: Option<Vec<u32>>) -> PyResult<Bound<'py, PyAny>> {
        self.table(queries, ids, |query, ids, out| {
            let id = |at: usize| ids.map_or(at as u32, |ids| ids[at]);
            out.iter_mut().enumerate().try_for_each(|(at, out)| query.standard_error(id(at)).map(|error| *out = error))
        })
    }

    /// The ids and the estimates of each query's `k` nearest rows, as the function `nearest` gives them.
    fn nearest<'py>(&self, queries: &Bound<'py, PyAny>, k: usize) -> PyResult<Found<'py>> {
        let table = Table::with_dimension(queries, self.dimension)?;
        let (values, mut lists) = (table.values(Type::F32)?, Vec::new());
        let bytes = values.bytes();
        queries.py().detach(|| self.for_each(bytes, |_, query| query.nearest(k).map(|list| lists.push(list))))?;
        to_found(&table, &lists, k)
    }
}

type Fill = fn(&QuantizedQuery, Option<&[u32]>, &mut [f32]) -> Result<()>;

impl QuantizedRows {
    fn read<R>(&self, work: impl FnOnce(&kernel::QuantizedRows) -> R) -> R {
        work(&self.rows.read().unwrap_or_else(PoisonError::into_inner))
    }

    fn for_each(&self, queries: &[u8], mut work: impl FnMut(usize, &QuantizedQuery) -> Result<()>) -> PyResult<()> {
        self.read(|rows| {
            typed::<f32>(queries)
                .chunks(self.dimension)
                .enumerate()
                .try_for_each(|(at, query)| work(at, &crate::errors::counted_from(at, rows.query(query))?))
        })
        .or_raise()
    }

    fn table<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        ids: Option<Vec<u32>>,
        fill: Fill,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, table) = (queries.py(), Table::with_dimension(queries, self.dimension)?);
        let (values, width) = (table.values(Type::F32)?, ids.as_ref().map_or_else(|| self.__len__(py), Vec::len));
        let bytes = values.bytes();
        filled(py, &[table.axes(), &[width]].concat(), |out| {
            self.for_each(bytes, |at, query| match fill(query, ids.as_deref(), &mut out[at * width..][..width]) {
                // Another thread has added rows since the array was made.
                Err(Error::Dimension { .. }) => {
                    fill(query, Some(&Vec::from_iter(0..width as u32)), &mut out[at * width..][..width])
                }
                outcome => outcome,
            })
        })
    }
}

impl From<kernel::QuantizedRows> for QuantizedRows {
    fn from(rows: kernel::QuantizedRows) -> Self {
        Self { dimension: rows.dimension(), bits: rows.bits(), rows: RwLock::new(rows) }
    }
}
