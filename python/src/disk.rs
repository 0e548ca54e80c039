//! The class `DiskIndex`.

use crate::arrays::{as_array, count_rows, rows_to_vectors};
use crate::errors::OrRaise;
use crate::ids::{key_array, to_keys};
use crate::searching::{Found, FoundWithin, Request, Searched};
use crate::sets::IdSet;
use crate::settings::{Settings, to_metric};
use crate::threads::{Purpose, Watch, pool};
use alpha_cng::disk::{DiskBuilder, DiskOptions};
use numpy::{PyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::path::PathBuf;

/// An array is handed over this many values at a time, so that a mapped one is never in memory whole.
const BATCH_VALUES: usize = 1 << 20;

/// An index that is searched from its file, for vectors that outgrow memory. It takes no updates.
///
/// `DiskIndex(path)` opens one. `cache` keeps that many bytes of its pages in memory. With `plain_reads` it reads one
/// page at a time, through the system's page cache. Any number of threads may search it.
#[pyclass(frozen, module = "alpha_cng")]
pub struct DiskIndex(alpha_cng::disk::DiskIndex);

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl DiskIndex {
    #[new]
    #[pyo3(signature = (path, *, cache = 0, plain_reads = false))]
    pub fn new(py: Python, path: PathBuf, cache: usize, plain_reads: bool) -> PyResult<Self> {
        py.detach(|| DiskOptions::new().cache(cache).plain_reads(plain_reads).open(&path))
            .map(Self)
            .or_raise_about(&path)
    }

    /// Builds an index in the file `path` within about `memory` bytes, and opens it.
    ///
    /// `vectors` is an array, which may be a `numpy.memmap`, or an iterator of arrays. The other keywords are those of
    /// `Index.build`.
    #[staticmethod]
    #[pyo3(signature = (vectors, path, metric = "l2", *, keys = None, memory = None, sample_queries = None, max_degree = None,
        compact = false, allow_zero = false, seed = 0, threads = None, progress = None))]
    fn build(
        py: Python,
        vectors: &Bound<PyAny>,
        path: PathBuf,
        metric: &str,
        keys: Option<&Bound<PyAny>>,
        memory: Option<usize>,
        sample_queries: Option<&Bound<PyAny>>,
        max_degree: Option<usize>,
        compact: bool,
        allow_zero: bool,
        seed: u64,
        threads: Option<usize>,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Self> {
        let (metric, watch, pool) = (to_metric(metric)?, Watch::default(), pool(py, Purpose::Build, threads)?);
        let settings = Settings { metric, sample_queries, max_degree, compact, allow_zero, seed }.builder(&watch)?;
        let mut builder =
            memory.into_iter().fold(DiskBuilder::new(settings, &path).or_raise_about(&path)?, DiskBuilder::memory);
        let (mut keys, is_stream) = (keys.map(to_keys).transpose()?.map(Vec::into_iter), vectors.hasattr("__next__")?);
        let arrays: Box<dyn Iterator<Item = _>> =
            if is_stream { Box::new(vectors.try_iter()?) } else { Box::new([Ok(vectors.clone())].into_iter()) };
        for array in arrays {
            let array = as_array(&array?, metric, None)?;
            let (rows, step) = (count_rows(&array), BATCH_VALUES.div_ceil(array.shape()[array.ndim() - 1].max(1)));
            if !is_stream {
                builder.expect(rows);
            }
            for first in (0..rows.max(1)).step_by(step) {
                let batch = rows_to_vectors(&array, first..first + step)?;
                let count = batch.len();
                let add = || match &mut keys {
                    Some(keys) => builder.add_with_keys(batch, keys.take(count)),
                    None => builder.add(batch),
                };
                py.detach(|| pool.install(add)).or_raise_about(&path)?;
            }
        }
        if keys.is_some_and(|keys| keys.len() > 0) {
            return Err(PyValueError::new_err("there are more keys than vectors"));
        }
        watch.run(py, &pool, progress, || builder.finish())?.or_raise_about(&path)?;
        Self::new(py, path, 0, false)
    }

    /// Like `Index.search`. Without a `beam` it asks for a recall of 0.99.
    #[pyo3(signature = (queries, k = None, *, beam = None, recall = None, radius = None, among = None, filter = None, threads = None))]
    fn search<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: Option<usize>,
        beam: Option<usize>,
        recall: Option<f64>,
        radius: Option<f32>,
        among: Option<&Bound<'py, PyAny>>,
        filter: Option<Py<PyAny>>,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        Request { k, beam, recall, radius, among, filter, threads, ..Request::default() }
            .found(Searched::OnDisk(&self.0), queries)
    }

    /// Like `Index.search_within`.
    #[pyo3(signature = (queries, radius, *, beam = None, recall = None, among = None, threads = None))]
    fn search_within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: f32,
        beam: Option<usize>,
        recall: Option<f64>,
        among: Option<&Bound<'py, PyAny>>,
        threads: Option<usize>,
    ) -> PyResult<FoundWithin<'py>> {
        let request = Request { beam, recall, radius: Some(radius), among, threads, ..Request::default() };
        request.found_end_to_end(Searched::OnDisk(&self.0), queries)
    }

    /// The vector with this id, or None.
    fn get<'py>(&self, py: Python<'py>, id: i64) -> PyResult<Option<Bound<'py, PyArray1<f32>>>> {
        let values = py.detach(|| id.try_into().map_or(Ok(None), |id| self.0.get(id))).or_raise()?;
        Ok(values.map(|values| PyArray1::from_vec(py, values)))
    }

    /// Like `Index.ids_of`. It reads all the keys, so ask for many at once and keep the set.
    fn ids_of(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<IdSet> {
        let spellings = to_keys(keys)?.into_iter().flat_map(|key| key.other_spelling().into_iter().chain([key]));
        py.detach(|| self.0.ids_of(spellings)).map(IdSet::from).or_raise()
    }

    /// Like `Index.keys_of`.
    fn keys_of<'py>(&self, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        key_array(ids, |id| self.0.key_of(id).or_raise())
    }

    /// What the index holds, and how it reads.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (info, fields) = (self.0.info(), PyDict::new(py));
        fields.set_item("element_type", info.element_type.to_string())?;
        fields.set_item("max_degree", info.max_degree)?;
        fields.set_item("sketch_bits", info.sketch_bits)?;
        fields.set_item("io_uring", info.uses_io_uring)?;
        fields.set_item("direct_reads", info.reads_directly)?;
        fields.set_item("file_bytes", info.file_bytes)?;
        fields.set_item("memory_bytes", info.memory_bytes)?;
        Ok(fields)
    }

    /// The length of each vector.
    #[getter]
    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    /// "l2", "cosine" or "ip".
    #[getter]
    fn metric(&self) -> String {
        self.0.metric().to_string()
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __repr__(&self) -> String {
        format!("<DiskIndex of {} vectors of {} dimensions, {}>", self.0.len(), self.0.dimension(), self.0.metric())
    }
}
