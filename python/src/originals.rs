//! The original vectors that a search re-ranks on: an array, or a function of ids.

use crate::any_index::Given;
use crate::arrays::{as_array, to_vectors};
use crate::callback;
use crate::ids::id_array;
use alpha_cng::index::Originals;
use alpha_cng::{Metric, Search};
use numpy::PyUntypedArray;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

/// Each read needs the interpreter, so a search that has these stays on its caller's thread.
pub struct Rerank {
    /// From an array of ids to a table of their vectors.
    rows_of: Py<PyAny>,
    metric: Metric,
}

impl Rerank {
    pub fn of(source: Given, metric: Metric) -> PyResult<Option<Self>> {
        let Some(source) = source else { return Ok(None) };
        let rows_of = if source.is_callable() {
            source.clone()
        } else if source.is_instance_of::<PyUntypedArray>() {
            source.getattr("__getitem__")?
        } else {
            let advice =
                "rerank takes a NumPy array or a function of ids; for a file, use numpy.load(path, mmap_mode='r')";
            return Err(PyTypeError::new_err(advice));
        };
        Ok(Some(Self { rows_of: rows_of.unbind(), metric }))
    }

    pub fn apply<'a>(rerank: &'a Option<Self>, search: Search<'a>) -> Search<'a> {
        rerank.as_ref().map_or(search, |rerank| search.rerank(rerank))
    }

    fn fill(&self, py: Python, ids: &[u32], out: &mut [f32]) -> PyResult<()> {
        let rows = callback::call(self.rows_of.bind(py), (id_array(py, ids.iter().copied()),))?;
        let (rows, dimension) = (to_vectors(&as_array(&rows, self.metric, None)?)?, out.len() / ids.len().max(1));
        let (expected, found) = ((ids.len(), dimension), (rows.len(), rows.dimension()));
        if found != expected {
            return Err(PyValueError::new_err(format!("rerank gave the shape {found:?}, in place of {expected:?}")));
        }
        out.chunks_mut(dimension)
            .enumerate()
            .for_each(|(at, out)| out.copy_from_slice(&rows.get(at).unwrap_or_default()));
        Ok(())
    }
}

impl Originals for Rerank {
    /// PyO3 takes an exception back out of the `io::Error` that it was put in.
    fn read(&self, ids: &[u32], out: &mut [f32]) -> alpha_cng::Result<()> {
        Python::attach(|py| self.fill(py, ids, out).map_err(|error| std::io::Error::other(error).into()))
    }
}
