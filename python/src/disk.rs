//! The class `DiskIndex`.

use crate::any_index::{AnyIndex, Held};
use crate::arrays::{as_array, count_rows, rows_to_vectors};
use crate::callback::{Calls, Each};
use crate::errors::OrRaise;
use crate::ids::{each_key, to_key};
use crate::settings::{Settings, to_metric};
use crate::threads::{Purpose, Watch, pool};
use alpha_cng::Key;
use alpha_cng::disk::{DiskBuilder, DiskOptions};
use numpy::PyUntypedArrayMethods;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};
use std::path::PathBuf;
use std::sync::Arc;

/// An array is handed over this many values at a time, so that a mapped one is never in memory whole.
const BATCH_VALUES: usize = 1 << 20;

/// An index that is searched from its file, for vectors that outgrow memory. It takes no updates.
///
/// `DiskIndex(path)` opens one. `cache` keeps that many bytes of its pages in memory. With `plain_reads` it reads one
/// page at a time, through the system's page cache. Any number of threads may search it. A search without a `beam`
/// asks for a recall of 0.99.
#[pyclass(frozen, extends = AnyIndex, module = "alpha_cng")]
pub struct DiskIndex {
    index: Arc<alpha_cng::disk::DiskIndex>,
    /// How it was opened, for a pickle.
    path: PathBuf,
    cache: usize,
    plain_reads: bool,
}

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl DiskIndex {
    #[new]
    #[pyo3(signature = (path, *, cache = 0, plain_reads = false))]
    pub fn new(py: Python, path: PathBuf, cache: usize, plain_reads: bool) -> PyResult<PyClassInitializer<Self>> {
        let index = py.detach(|| DiskOptions::new().cache(cache).plain_reads(plain_reads).open(&path));
        let (index, path) = (Arc::new(index.or_raise_about(&path)?), std::path::absolute(path)?);
        let base = PyClassInitializer::from(AnyIndex(Held::OnDisk(index.clone())));
        Ok(base.add_subclass(Self { index, path, cache, plain_reads }))
    }

    /// Builds an index in the file `path` within about `memory` bytes, and opens it.
    ///
    /// `vectors` is an array, which may be a `numpy.memmap`, or an iterator of arrays. The other keywords are those of
    /// `Index.build`.
    #[staticmethod]
    #[pyo3(signature = (vectors, path, metric = "l2", *, keys = None, memory = None, sample_queries = None, max_degree = None,
        effort = None, compact = false, store = None, allow_zero = false, seed = 0, threads = None, progress = None))]
    fn build(
        py: Python,
        vectors: &Bound<PyAny>,
        path: PathBuf,
        metric: &str,
        keys: Option<&Bound<PyAny>>,
        memory: Option<usize>,
        sample_queries: Option<&Bound<PyAny>>,
        max_degree: Option<usize>,
        effort: Option<f32>,
        compact: bool,
        store: Option<u32>,
        allow_zero: bool,
        seed: u64,
        threads: Option<usize>,
        progress: Option<&Bound<PyAny>>,
    ) -> PyResult<Py<Self>> {
        let (metric, watch, pool) = (to_metric(metric)?, Watch::default(), pool(py, Purpose::Build, threads)?);
        let settings = Settings { metric, sample_queries, max_degree, effort, compact, store, allow_zero, seed }
            .builder(&watch)?;
        let mut builder =
            memory.into_iter().fold(DiskBuilder::new(settings, &path).or_raise_about(&path)?, DiskBuilder::memory);
        let (mut keys, is_stream) = (keys.map(each_key).transpose()?, vectors.hasattr("__next__")?);
        let arrays: Box<dyn Iterator<Item = _>> =
            if is_stream { Box::new(vectors.each()?) } else { Box::new([Ok(vectors.clone())].into_iter()) };
        for array in arrays {
            let array = as_array(&array?, metric, None)?;
            let (rows, step) = (count_rows(&array), BATCH_VALUES.div_ceil(array.shape()[array.ndim() - 1].max(1)));
            if !is_stream {
                builder.expect(rows);
            }
            let mut first = 0;
            loop {
                let count = step.min(rows - first);
                let keys = keys.as_mut().map(|keys| some_keys(keys, count)).transpose()?;
                // Where the keys have run out, the library says so.
                let count = keys.as_ref().map(Vec::len).filter(|&keys| keys > 0).unwrap_or(count);
                let batch = rows_to_vectors(&array, first..first + count)?;
                let add = || match keys {
                    Some(keys) => builder.add_with_keys(batch, keys),
                    None => builder.add(batch),
                };
                py.detach(|| pool.install(add)).or_raise_about(&path)?;
                first += count;
                if first == rows {
                    break;
                }
            }
        }
        if keys.is_some_and(|mut keys| keys.next().is_some()) {
            return Err(PyValueError::new_err("there are more keys than vectors"));
        }
        watch.run(py, &pool, progress, || builder.finish())?.or_raise_about(&path)?;
        Py::new(py, Self::new(py, path, 0, false)?)
    }

    /// What the index holds, and how it reads.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (info, fields) = (self.index.info(), PyDict::new(py));
        fields.set_item("element_type", info.element_type.to_string())?;
        fields.set_item("store", info.store)?;
        fields.set_item("best_recall", info.best_recall)?;
        fields.set_item("max_degree", info.max_degree)?;
        fields.set_item("sketch_bits", info.sketch_bits)?;
        fields.set_item("io_uring", info.uses_io_uring)?;
        fields.set_item("direct_reads", info.reads_directly)?;
        fields.set_item("file_bytes", info.file_bytes)?;
        fields.set_item("memory_bytes", info.memory_bytes)?;
        Ok(fields)
    }

    /// A pickle names the file, and does not hold it.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        let options = [("cache", self.cache)].into_py_dict(py)?;
        options.set_item("plain_reads", self.plain_reads)?;
        #[allow(clippy::disallowed_methods, reason = "`partial` is written in C, and keeps hold of the interpreter")]
        let open =
            py.import("functools")?.call_method("partial", (py.get_type::<Self>(), &self.path), Some(&options))?;
        Ok((open, PyTuple::empty(py)))
    }
}

/// Up to `count` keys, or fewer if they are long.
fn some_keys(keys: &mut Each, count: usize) -> PyResult<Vec<Key>> {
    let (mut taken, mut bytes) = (Vec::new(), 0);
    while taken.len() < count
        && bytes < BATCH_VALUES
        && let Some(key) = keys.next()
    {
        let key = to_key(&key?)?;
        bytes += if let Key::Text(text) = &key { text.len() } else { 0 };
        taken.push(key);
    }
    Ok(taken)
}
