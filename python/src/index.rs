//! The class `Index`.

use crate::any_index::{AnyIndex, Given, Held};
use crate::arrays::{as_array, to_vectors};
use crate::disk::DiskIndex;
use crate::errors::OrRaise;
use crate::ids::{Ids, as_known, id_array, to_ids, to_keys};
use crate::settings::{Settings, to_metric, with_edges};
use crate::sharing::{Shared, held_type, warn_of_widening};
use crate::threads::{Purpose, Watch, pool};
use alpha_cng::disk::DiskBuilder;
use alpha_cng::{IndexBuilder, Key, Metric, Vectors};
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// Vectors, and a graph that finds the nearest of them quickly.
///
/// `Index(dimension, metric)` is empty, and `Index.build` starts from an array. An id is a vector's row number.
/// Threads may share an index, and no search waits for an update.
#[pyclass(frozen, subclass, extends = AnyIndex, module = "alpha_cng")]
pub struct Index {
    shared: Arc<Shared>,
    dimension: usize,
    metric: Metric,
}

impl Index {
    fn holding(index: alpha_cng::Index) -> PyClassInitializer<Self> {
        Self::sharing(Arc::new(Shared::new(index)))
    }

    /// A log is replayed in the pool of this process, since a forked one has no other.
    fn opened(
        py: Python,
        path: &Path,
        open: impl FnOnce() -> alpha_cng::Result<alpha_cng::Index> + Send,
    ) -> PyResult<Py<Self>> {
        let pool = pool(py, Purpose::Build, None)?;
        Py::new(py, Self::holding(py.detach(|| pool.install(open)).or_raise_about(path)?))
    }

    pub fn sharing(shared: Arc<Shared>) -> PyClassInitializer<Self> {
        let (dimension, metric) = (shared.snapshot().dimension(), shared.snapshot().metric());
        PyClassInitializer::from(AnyIndex(Held::InMemory(shared.clone()))).add_subclass(Self {
            shared,
            dimension,
            metric,
        })
    }

    fn read<T: Send>(&self, py: Python, work: impl FnOnce(&alpha_cng::Index) -> T + Send) -> T {
        py.detach(|| work(&self.shared.snapshot()))
    }

    fn to_vectors(&self, values: &Bound<PyAny>) -> PyResult<Vectors> {
        to_vectors(&as_array(values, self.metric, Some(self.dimension))?)
    }

    /// Integer keys are easily taken for ids.
    fn ids_to_remove(&self, ids: &Bound<PyAny>) -> PyResult<Vec<u32>> {
        let (py, ids) = (ids.py(), to_ids(ids, Some(&*self.shared.snapshot()))?);
        let is_other_key =
            |index: &alpha_cng::Index, id: u32| index.id_of(u64::from(id)).is_some_and(|meant| meant != id);
        if self.read(py, |index| index.has_keys() && !ids.is_empty() && ids.iter().all(|&id| is_other_key(index, id))) {
            let advice = c"these ids are also the keys of other vectors; remove takes ids, and remove_keys takes keys";
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), advice, 1)?;
        }
        Ok(ids)
    }
}

fn all_known(keys: Vec<Key>, index: &alpha_cng::Index) -> Vec<Key> {
    keys.into_iter().map(|key| as_known(key, index)).collect()
}

fn remove(index: &mut alpha_cng::Index, mut ids: Vec<u32>, keys: Vec<Key>, missing_ok: bool) -> alpha_cng::Result<()> {
    let keys = all_known(keys, index);
    if missing_ok {
        ids.retain(|&id| index.get(id).is_some());
        ids.extend(keys.iter().filter_map(|key| index.id_of(key)));
    } else if !keys.is_empty() {
        index.remove_keys(keys)?;
    }
    index.remove(&ids)
}

#[pyfunction(name = "_from_bytes")]
pub fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Py<Index>> {
    Py::new(py, Index::holding(py.detach(|| alpha_cng::Index::read_from(bytes)).or_raise()?))
}

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl Index {
    #[new]
    #[pyo3(signature = (dimension, metric = "l2", *, store = None))]
    fn new(py: Python, dimension: usize, metric: &str, store: Option<u32>) -> PyResult<PyClassInitializer<Self>> {
        let (metric, pool) = (to_metric(metric)?, pool(py, Purpose::Search, None)?);
        let builder = store.into_iter().fold(IndexBuilder::new(metric), IndexBuilder::store);
        py.detach(|| pool.install(|| builder.build(Vectors::new(dimension)?))).map(Self::holding).or_raise()
    }

    /// Builds an index of the rows of `vectors`.
    ///
    /// `metric` is "l2", "cosine", "ip" or "hamming". Types wider than float32 are rounded to it. `keys` has an
    /// integer or a string for each row. `sample_queries` are queries like those to come, if they are unlike the
    /// vectors. `compact` stores float16, `lean` leaves out the edge sketches, and `allow_zero` accepts zero vectors
    /// under cosine. `threads` is one for each core by default. `progress(phase, done, total)` is called now and then.
    /// An `effort` above 1, such as 4, lets the build take longer where that makes searches faster.
    ///
    /// `store` is 8 or 4, and keeps only codes of so many bits for each dimension. Distances are then estimates, unless a
    /// search is given the vectors to `rerank` on. `info()["best_recall"]` is the recall that the codes allow.
    ///
    /// `edges` is a finished graph to use: a list of ids for each row, which -1 may pad. It must reach every row from
    /// `entry`, or gets a few more edges. Such an index can only have vectors removed.
    #[staticmethod]
    #[pyo3(signature = (vectors, metric = "l2", *, keys = None, sample_queries = None, max_degree = None, effort = None,
        codes = "auto", compact = false, store = None, lean = false, allow_zero = false, edges = None, entry = None, seed = 0,
        threads = None, progress = None))]
    fn build(
        py: Python,
        vectors: &Bound<PyAny>,
        metric: &str,
        keys: Given,
        sample_queries: Given,
        max_degree: Option<usize>,
        effort: Option<f32>,
        codes: &str,
        compact: bool,
        store: Option<u32>,
        lean: bool,
        allow_zero: bool,
        edges: Given,
        entry: Given,
        seed: u64,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Py<Self>> {
        let (metric, watch) = (to_metric(metric)?, Watch::default());
        let builder = Settings { metric, sample_queries, max_degree, effort, compact, store, allow_zero, seed }
            .builder(&watch)?;
        let builder = with_edges(builder.codes(codes.parse().or_raise()?).lean(lean), edges, entry)?;
        let (vectors, keys) = (to_vectors(&as_array(vectors, metric, None)?)?, keys.map(to_keys).transpose()?);
        let build = || match keys {
            Some(keys) => builder.build_with_keys(vectors, keys),
            None => builder.build(vectors),
        };
        Py::new(py, Self::holding(watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, build)?.or_raise()?))
    }

    /// Makes one index of several, and leaves them as they were. Each one's ids come after those of the one before it.
    #[staticmethod]
    #[pyo3(signature = (indexes, *, threads = None, progress = None))]
    fn merge(py: Python, indexes: Vec<Bound<Self>>, threads: Option<usize>, progress: Given) -> PyResult<Py<Self>> {
        let (indexes, watch) =
            (Vec::from_iter(indexes.iter().map(|index| index.get().shared.snapshot())), Watch::default());
        let merge = || {
            let mut first = indexes.first().map(|first| first.try_clone()).transpose()?;
            first.iter_mut().for_each(|first| first.on_progress(watch.callback()));
            alpha_cng::Index::merge(first.iter().chain(indexes.iter().skip(1).map(|index| &**index)))
        };
        let merged = watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, merge)?.or_raise()?;
        let largest = indexes.iter().rev().max_by_key(|index| index.len());
        warn_of_widening(py, largest.and_then(|index| held_type(index)), &merged)?;
        if merged.store().is_some() && py.detach(|| merged.info().roundings) > 1 {
            let advice = c"some vectors have now been rounded more than once; see info()['best_recall']";
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), advice, 1)?;
        }
        Py::new(py, Self::holding(merged))
    }

    /// Reads a saved index into memory, with the updates in its log if it has one. Later ones are not logged: see `DurableIndex`.
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Py<Self>> {
        Self::opened(py, &path, || alpha_cng::Index::open(&path))
    }

    /// Maps a saved index, and serves queries without first reading its vectors.
    ///
    /// As with `numpy.memmap`, nothing may write to the file or shorten it meanwhile. `save` does neither.
    #[staticmethod]
    #[allow(unsafe_code)]
    fn open_mapped(py: Python, path: PathBuf) -> PyResult<Py<Self>> {
        // SAFETY: the documentation above passes the condition on to the caller.
        Self::opened(py, &path, || unsafe { alpha_cng::Index::open_mapped(&path) })
    }

    /// Saves the index in one file, atomically. The `acng` program and the Rust crate read the same files.
    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.read(py, |index| index.save(&path)).or_raise_about(&path)
    }

    /// Writes the vectors as a `DiskIndex`, with the same ids and keys and a new graph, and opens that.
    #[pyo3(signature = (path, *, memory = None, threads = None, progress = None))]
    fn to_disk(
        &self,
        py: Python,
        path: PathBuf,
        memory: Option<usize>,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Py<DiskIndex>> {
        let watch = Watch::default();
        let build = || {
            let builder = DiskBuilder::from_index(&self.shared.snapshot(), &path)?.on_progress(watch.callback());
            memory.into_iter().fold(builder, DiskBuilder::memory).finish()
        };
        watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, build)?.or_raise_about(&path)?;
        Py::new(py, DiskIndex::new(py, path, 0, false)?)
    }

    /// Adds one vector or a table of them, and returns their ids. If any is refused, none is added.
    #[pyo3(signature = (vectors, keys = None, *, threads = None, progress = None))]
    fn insert<'py>(
        &self,
        vectors: &Bound<'py, PyAny>,
        keys: Given,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Ids<'py>> {
        let (py, vectors, keys) = (vectors.py(), self.to_vectors(vectors)?, keys.map(to_keys).transpose()?);
        let ids = self.shared.update(py, threads, progress, |index| match keys {
            Some(keys) => index.insert_with_keys(vectors, all_known(keys, index)),
            None => index.insert_batch(vectors).map(Vec::from_iter),
        });
        Ok(id_array(py, ids?))
    }

    /// Like `insert`, but a key that is already there gets the new vector, and keeps its id.
    #[pyo3(signature = (vectors, keys, *, threads = None, progress = None))]
    fn upsert<'py>(
        &self,
        vectors: &Bound<'py, PyAny>,
        keys: &Bound<PyAny>,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Ids<'py>> {
        let (py, vectors, keys) = (vectors.py(), self.to_vectors(vectors)?, to_keys(keys)?);
        Ok(id_array(
            py,
            self.shared.update(py, threads, progress, |index| index.upsert_batch(vectors, all_known(keys, index)))?,
        ))
    }

    /// Removes the vectors with these ids, or those that a mask marks. If any is not in the index, it raises `KeyError`
    /// and removes none, unless `missing_ok`.
    #[pyo3(signature = (ids, *, missing_ok = false))]
    fn remove(&self, py: Python, ids: &Bound<PyAny>, missing_ok: bool) -> PyResult<()> {
        self.update(py, None, None, Some(ids), None, missing_ok, None, None).map(drop)
    }

    /// Like `remove`, by key.
    #[pyo3(signature = (keys, *, missing_ok = false))]
    fn remove_keys(&self, py: Python, keys: &Bound<PyAny>, missing_ok: bool) -> PyResult<()> {
        self.update(py, None, None, None, Some(keys), missing_ok, None, None).map(drop)
    }

    /// Makes several changes as one: it removes, and then adds `vectors`, as `upsert` does if there are `keys`. A search
    /// sees all of it or none. It returns the ids of `vectors`.
    #[pyo3(signature = (vectors = None, keys = None, *, remove = None, remove_keys = None, missing_ok = false, threads = None,
        progress = None))]
    fn update<'py>(
        &self,
        py: Python<'py>,
        vectors: Given,
        keys: Given,
        remove: Given,
        remove_keys: Given,
        missing_ok: bool,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Ids<'py>> {
        let old_ids = remove.map(|ids| self.ids_to_remove(ids)).transpose()?.unwrap_or_default();
        let (old_keys, keys) =
            (remove_keys.map(to_keys).transpose()?.unwrap_or_default(), keys.map(to_keys).transpose()?);
        let vectors =
            vectors.map_or_else(|| Vectors::new(self.dimension).or_raise(), |vectors| self.to_vectors(vectors))?;
        let ids = self.shared.update(py, threads, progress, |index| {
            self::remove(index, old_ids, old_keys, missing_ok)?;
            match keys {
                Some(keys) => index.upsert_batch(vectors, all_known(keys, index)),
                None if vectors.is_empty() => Ok(Vec::new()),
                None => index.insert_batch(vectors).map(Vec::from_iter),
            }
        });
        Ok(id_array(py, ids?))
    }

    /// Erases the removed vectors now, and shrinks the index.
    fn reclaim(&self, py: Python) -> PyResult<()> {
        self.shared.update(py, None, None, alpha_cng::Index::reclaim)
    }

    /// What the build chose, and the memory that the index holds.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (pool, fields) = (pool(py, Purpose::Search, None)?, PyDict::new(py));
        let info = self.read(py, |index| pool.install(|| index.info()));
        fields.set_item("element_type", info.element_type.to_string())?;
        fields.set_item("store", info.store)?;
        fields.set_item("best_recall", info.best_recall)?;
        fields.set_item("roundings", info.roundings)?;
        fields.set_item("graph", info.kind.to_string())?;
        fields.set_item("max_degree", info.graph.max_degree)?;
        fields.set_item("codes", info.codes)?;
        fields.set_item("sketch_bits", info.sketch_bits)?;
        fields.set_item("sample_queries", info.sample_queries)?;
        fields.set_item("default_beam", info.default_beam)?;
        fields.set_item("expected_recall", info.expected_recall)?;
        fields.set_item("inserted", info.inserted)?;
        fields.set_item("misfit_inserts", info.misfit_inserts)?;
        fields.set_item("lost_inserts", info.lost_inserts)?;
        fields.set_item("upkeep_due", info.upkeep_due.map(|upkeep| upkeep.to_string()))?;
        fields.set_item("backend", info.backend.to_string())?;
        fields.set_item("memory_bytes", info.memory_bytes)?;
        Ok(fields)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        let index = self.shared.snapshot();
        // Python's own memory takes the bytes, since a lack of that is an exception and no abort.
        let mut size = ByteCount(0);
        py.detach(|| index.write_to(&mut size)).or_raise()?;
        let bytes = PyBytes::new_with(py, size.0, |bytes| py.detach(|| index.write_to(bytes)).or_raise())?;
        Ok((py.import("alpha_cng._native")?.getattr("_from_bytes")?, (bytes,)))
    }
}

struct ByteCount(usize);

impl std::io::Write for ByteCount {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
