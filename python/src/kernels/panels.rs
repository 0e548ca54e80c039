//! Rows that stay packed for the tile.

use super::tables::{Found, Table, Type, Values, filled, parse_measure, to_found, typed};
use super::{common_types, with_kernel};
use crate::errors::OrRaise;
use alpha_cng::Result;
use alpha_cng::kernel::{self, Neighbour, Number};
use numpy::PyArrayDescr;
use pyo3::exceptions::{PyMemoryError, PyTypeError};
use pyo3::prelude::*;

/// The library's panels, whatever their types. Queries come as bytes.
trait AnyPanels: Send + Sync {
    fn tile(&self, queries: &[u8], out: &mut [f32]) -> Result<()>;
    fn nearest(&self, queries: &[u8], k: usize) -> Result<Vec<Vec<Neighbour>>>;
    fn max_sim(&self, query: &[u8], lengths: &[usize], out: &mut [f32]) -> Result<()>;
}

impl<Q: Number, R: Number> AnyPanels for kernel::Panels<'static, Q, R> {
    fn tile(&self, queries: &[u8], out: &mut [f32]) -> Result<()> {
        self.tile(typed(queries), out)
    }

    fn nearest(&self, queries: &[u8], k: usize) -> Result<Vec<Vec<Neighbour>>> {
        self.nearest(typed(queries), k)
    }

    fn max_sim(&self, query: &[u8], lengths: &[usize], out: &mut [f32]) -> Result<()> {
        self.max_sim(typed(query), lengths, out)
    }
}

/// A copy of `rows`, packed once for many batches of queries. Its calls are the functions of the same names.
///
/// `query_dtype` is the type of the queries to come. By default rows of bytes take their own, and others float32.
#[pyclass(frozen, module = "alpha_cng")]
pub struct Panels {
    panels: Box<dyn AnyPanels>,
    query_type: Type,
    len: usize,
    /// The length of each row.
    #[pyo3(get)]
    dimension: usize,
}

#[pymethods]
impl Panels {
    #[new]
    #[pyo3(signature = (rows, measure = "sqeuclidean", *, query_dtype = None))]
    fn new(rows: &Bound<PyAny>, measure: &str, query_dtype: Option<&Bound<PyAny>>) -> PyResult<Self> {
        let (py, measure, rows) = (rows.py(), parse_measure(measure)?, Table::new(rows)?);
        let usual = if matches!(rows.own_type, Type::U8 | Type::I8) { rows.own_type } else { Type::F32 };
        let asked = query_dtype.map(|dtype| Type::of(&PyArrayDescr::new(py, dtype)?)).transpose()?;
        let (types, values) = (common_types(asked.unwrap_or(usual), rows.own_type), rows.values(rows.own_type)?);
        let (bytes, dimension) = (values.bytes(), rows.dimension());
        // A failed copy would abort the process.
        let mut trial = Vec::<u8>::new();
        trial.try_reserve_exact(bytes.len()).map_err(|error| PyMemoryError::new_err(error.to_string()))?;
        drop(std::hint::black_box(trial));
        let panels = py.detach(|| {
            with_kernel!(types, measure, |kernel| {
                kernel.pack(typed(bytes).to_vec(), dimension).map(|panels| Box::new(panels) as Box<dyn AnyPanels>)
            })
        })?;
        Ok(Self { panels, query_type: types[0], len: rows.axes().iter().product(), dimension })
    }

    fn __len__(&self) -> usize {
        self.len
    }

    fn distances<'py>(&self, queries: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (table, values) = self.queries(queries)?;
        let bytes = values.bytes();
        filled(queries.py(), &[table.axes(), &[self.len]].concat(), |out| self.panels.tile(bytes, out).or_raise())
    }

    fn nearest<'py>(&self, queries: &Bound<'py, PyAny>, k: usize) -> PyResult<Found<'py>> {
        let (table, values) = self.queries(queries)?;
        let bytes = values.bytes();
        to_found(&table, &queries.py().detach(|| self.panels.nearest(bytes, k)).or_raise()?, k)
    }

    fn max_sim<'py>(&self, query: &Bound<'py, PyAny>, lengths: Vec<usize>) -> PyResult<Bound<'py, PyAny>> {
        let (_, values) = self.queries(query)?;
        let bytes = values.bytes();
        filled(query.py(), &[lengths.len()], |out| self.panels.max_sim(bytes, &lengths, out).or_raise())
    }
}

impl Panels {
    /// Converting to any type but float32 could change their values.
    fn queries<'py>(&self, queries: &Bound<'py, PyAny>) -> PyResult<(Table<'py>, Values<'py>)> {
        let table = Table::with_dimension(queries, self.dimension)?;
        if ![Type::F32, table.own_type].contains(&self.query_type) {
            let own = self.query_type.name();
            return Err(PyTypeError::new_err(format!(
                "these panels take {own}; pack them with query_dtype=\"float32\" for others"
            )));
        }
        let values = table.values(self.query_type)?;
        Ok((table, values))
    }
}
