//! The class `Index`.

use crate::arrays::{as_array, to_vectors};
use crate::errors::OrRaise;
use crate::ids::{from_key, to_ids, to_key, to_keys};
use crate::searching::{Found, one_row, table, with_python_filter};
use crate::sets::{Groups, IdSet};
use crate::threads::{interruptible, pool};
use alpha_cng::{GraphBuilder, IndexBuilder, Metric, Search, limits};
use numpy::{PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

const DEFAULT_K: usize = 10;

type Ids<'py> = Bound<'py, PyArray1<i64>>;

/// Vectors, and a graph that finds the nearest of them quickly.
///
/// `Index(dimension, metric)` is empty, and `Index.build` starts from an array. An id is a vector's row number.
/// Threads may share an index: searches run side by side, and an update runs alone.
#[pyclass(frozen, module = "alpha_cng")]
pub struct Index {
    /// It is locked only while the interpreter's lock is not held, so the two cannot deadlock.
    inner: RwLock<Arc<alpha_cng::Index>>,
    dimension: usize,
    metric: Metric,
}

impl From<alpha_cng::Index> for Index {
    fn from(index: alpha_cng::Index) -> Self {
        Self { dimension: index.dimension(), metric: index.metric(), inner: RwLock::new(Arc::new(index)) }
    }
}

impl Index {
    fn read<T: Send>(&self, py: Python, work: impl FnOnce(&Arc<alpha_cng::Index>) -> T + Send) -> T {
        py.detach(|| work(&self.inner.read().unwrap_or_else(PoisonError::into_inner)))
    }

    fn update<T: Send>(
        &self,
        py: Python,
        threads: Option<usize>,
        change: impl FnOnce(&mut alpha_cng::Index) -> alpha_cng::Result<T> + Send,
    ) -> PyResult<T> {
        let pool = pool(threads)?;
        let outcome = py.detach(|| {
            let mut guard = self.inner.write().unwrap_or_else(PoisonError::into_inner);
            let index = Arc::make_mut(&mut guard);
            pool.install(|| change(index))
        });
        outcome.or_raise()
    }
}

fn id_array(py: Python<'_>, ids: impl IntoIterator<Item = u32>) -> Ids<'_> {
    PyArray1::from_iter(py, ids.into_iter().map(i64::from))
}

#[pyfunction(name = "_from_bytes")]
pub fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Index> {
    py.detach(|| alpha_cng::Index::read_from(bytes)).map(Index::from).or_raise()
}

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl Index {
    #[new]
    #[pyo3(signature = (dimension, metric = "l2"))]
    fn new(py: Python, dimension: usize, metric: &str) -> PyResult<Self> {
        let (metric, pool) = (metric.parse().or_raise()?, pool(None)?);
        py.detach(|| pool.install(|| alpha_cng::Index::new(dimension, metric))).map(Self::from).or_raise()
    }

    /// Builds an index of the rows of `vectors`. Ctrl-C ends the build.
    ///
    /// `metric` is "l2", "cosine", "ip" or "hamming". Types wider than float32 are rounded to it. `keys` has an
    /// integer or a string for each row. `sample_queries` are queries like those to come, if they are unlike the
    /// vectors. `compact` stores float16, `lean` leaves out the edge sketches, and `allow_zero` accepts zero vectors
    /// under cosine. `threads` is one for each core by default.
    #[staticmethod]
    #[pyo3(signature = (vectors, metric = "l2", *, keys = None, sample_queries = None, max_degree = None, codes = "auto",
        compact = false, lean = false, allow_zero = false, seed = 0, threads = None))]
    fn build(
        py: Python,
        vectors: &Bound<PyAny>,
        metric: &str,
        keys: Option<&Bound<PyAny>>,
        sample_queries: Option<&Bound<PyAny>>,
        max_degree: Option<usize>,
        codes: &str,
        compact: bool,
        lean: bool,
        allow_zero: bool,
        seed: u64,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let (metric, cancelled) = (metric.parse().or_raise()?, Arc::new(AtomicBool::new(false)));
        let watched = cancelled.clone();
        let watch =
            move |_| if watched.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
        let graph =
            max_degree.into_iter().fold(GraphBuilder::new().seed(seed).on_progress(watch), GraphBuilder::max_degree);
        let mut builder = IndexBuilder::new(metric)
            .graph(graph)
            .codes(codes.parse().or_raise()?)
            .compact(compact)
            .lean(lean)
            .allow_zero(allow_zero);
        if let Some(queries) = sample_queries {
            builder = builder.sample_queries(to_vectors(&as_array(queries, metric)?)?);
        }
        let (vectors, keys) = (to_vectors(&as_array(vectors, metric)?)?, keys.map(to_keys).transpose()?);
        let build = || match keys {
            Some(keys) => builder.build_with_keys(vectors, keys),
            None => builder.build(vectors),
        };
        interruptible(py, &*pool(threads)?, &cancelled, build)?.map(Self::from).or_raise()
    }

    /// Reads a saved index into memory.
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| alpha_cng::Index::open(path)).map(Self::from).or_raise()
    }

    /// Maps a saved index, and serves queries without first reading its vectors.
    ///
    /// As with `numpy.memmap`, nothing may write to the file or shorten it meanwhile. `save` does neither.
    #[staticmethod]
    #[allow(unsafe_code)]
    fn open_mapped(py: Python, path: PathBuf) -> PyResult<Self> {
        // SAFETY: the documentation above passes the condition on to the caller.
        py.detach(|| unsafe { alpha_cng::Index::open_mapped(path) }).map(Self::from).or_raise()
    }

    /// Saves the index in one file, atomically. The `acng` program and the Rust crate read the same files.
    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.read(py, |index| index.save(path)).or_raise()
    }

    /// Returns the ids and the distances of each query's `k` nearest vectors, nearest first.
    ///
    /// One query gives two flat arrays. A table of queries gives tables of `min(k, len(index))` columns, in which
    /// a short row is padded with -1 and infinity. `k` is 10 by default, or all that lie within `radius`.
    /// A wider `beam` finds more and takes longer, and `recall` chooses the beam that finds that share.
    /// `among` and `filter` limit the ids that may be returned; `among` is much the faster. A list of `IdSet`s
    /// gives each query its own. With `groups`, k counts groups, and each is shown by its `per_group` nearest members.
    #[pyo3(signature = (queries, k = None, *, beam = None, recall = None, radius = None, among = None, filter = None,
        groups = None, per_group = 1, threads = None))]
    fn search<'py>(
        &self,
        py: Python<'py>,
        queries: &Bound<'py, PyAny>,
        k: Option<usize>,
        beam: Option<usize>,
        recall: Option<f64>,
        radius: Option<f32>,
        among: Option<&Bound<'py, PyAny>>,
        filter: Option<Py<PyAny>>,
        groups: Option<&Bound<'py, PyAny>>,
        per_group: usize,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        if beam.is_some() && recall.is_some() {
            return Err(PyValueError::new_err("give a beam or a recall, not both"));
        }
        let sets = among.and_then(|among| among.extract::<Vec<Bound<IdSet>>>().ok()).filter(|sets| !sets.is_empty());
        let sets = sets.map(|sets| sets.iter().map(|set| IdSet::of(set)).collect::<PyResult<Vec<_>>>()).transpose()?;
        let among = among.filter(|_| sets.is_none()).map(IdSet::of).transpose()?;
        let (groups, k) = (groups.map(Groups::of).transpose()?, k.or(radius.is_none().then_some(DEFAULT_K)));
        let mut search = Search::nearest(k.unwrap_or(limits::MAX_K));
        search = beam.into_iter().fold(search, Search::beam);
        search = recall.into_iter().fold(search, Search::recall);
        search = radius.into_iter().fold(search, Search::radius);
        search = among.as_deref().into_iter().fold(search, Search::among);
        search = groups.iter().map(|groups| &groups.get().0).fold(search, Search::grouped).per_group(per_group);

        // The usual single query is searched where it lies.
        if filter.is_none()
            && sets.is_none()
            && let Ok(query) = queries.cast::<PyArray1<f32>>()
            && let Ok(query) = query.try_readonly()?.as_slice()
        {
            return Ok(one_row(py, &self.read(py, |index| index.search(query, search)).or_raise()?));
        }
        let array = as_array(queries, self.metric)?;
        let (queries, is_single) = (to_vectors(&array)?, array.ndim() == 1);
        let answers = match filter {
            None if let Some(sets) = &sets => {
                let (pool, searches) = (pool(threads)?, Vec::from_iter(sets.iter().map(|set| search.among(set))));
                self.read(py, |index| pool.install(|| index.search_each(&queries, &searches))).or_raise()?
            }
            Some(_) if sets.is_some() => {
                return Err(PyValueError::new_err("give a filter or a list of sets, not both"));
            }
            // The filter may itself use the index, so it runs on a snapshot and under no lock.
            Some(allow) => {
                let index = self.read(py, Arc::clone);
                py.detach(|| with_python_filter(&index, &queries, search, &allow))?
            }
            None if is_single => {
                vec![self.read(py, |index| index.search(&queries.get(0).unwrap_or_default(), search)).or_raise()?]
            }
            None => {
                let pool = pool(threads)?;
                self.read(py, |index| pool.install(|| index.search_batch(&queries, search))).or_raise()?
            }
        };
        if is_single {
            Ok(one_row(py, &answers[0]))
        } else {
            table(py, &answers, k.unwrap_or(0).saturating_mul(per_group).min(self.__len__(py)))
        }
    }

    /// Adds one vector or a table of them, and returns their ids. If any is refused, none is added.
    #[pyo3(signature = (vectors, keys = None, *, threads = None))]
    fn insert<'py>(
        &self,
        py: Python<'py>,
        vectors: &Bound<PyAny>,
        keys: Option<&Bound<PyAny>>,
        threads: Option<usize>,
    ) -> PyResult<Ids<'py>> {
        let (vectors, keys) = (to_vectors(&as_array(vectors, self.metric)?)?, keys.map(to_keys).transpose()?);
        let ids = self.update(py, threads, |index| match keys {
            Some(keys) => index.insert_with_keys(vectors, keys),
            None => index.insert_batch(vectors).map(Vec::from_iter),
        });
        Ok(id_array(py, ids?))
    }

    /// Like `insert`, but a key that is already there gets the new vector, and keeps its id.
    #[pyo3(signature = (vectors, keys, *, threads = None))]
    fn upsert<'py>(
        &self,
        py: Python<'py>,
        vectors: &Bound<PyAny>,
        keys: &Bound<PyAny>,
        threads: Option<usize>,
    ) -> PyResult<Ids<'py>> {
        let (vectors, keys) = (to_vectors(&as_array(vectors, self.metric)?)?, to_keys(keys)?);
        Ok(id_array(py, self.update(py, threads, |index| index.upsert_batch(vectors, keys))?))
    }

    /// Removes vectors. If any id is not in the index, it raises `KeyError` and removes none.
    fn remove(&self, py: Python, ids: &Bound<PyAny>) -> PyResult<()> {
        let ids = to_ids(ids)?;
        self.update(py, None, |index| index.remove(&ids))
    }

    /// Like `remove`, by key.
    fn remove_keys(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<()> {
        let keys = to_keys(keys)?;
        self.update(py, None, |index| index.remove_keys(keys))
    }

    /// Erases the removed vectors now, and shrinks the index.
    fn reclaim(&self, py: Python) -> PyResult<()> {
        self.update(py, None, alpha_cng::Index::reclaim)
    }

    /// The vector with this id, or None.
    fn get<'py>(&self, py: Python<'py>, id: i64) -> Option<Bound<'py, PyArray1<f32>>> {
        self.read(py, |index| index.get(id.try_into().ok()?)).map(|values| PyArray1::from_vec(py, values))
    }

    /// The id of the vector with this key, or None.
    fn id_of(&self, py: Python, key: &Bound<PyAny>) -> PyResult<Option<u32>> {
        let key = to_key(key)?;
        Ok(self.read(py, |index| index.id_of(key)))
    }

    /// The ids of these keys, for a search's `among`. Keys that the index lacks are ignored.
    fn ids_of(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<IdSet> {
        let keys = to_keys(keys)?;
        Ok(self.read(py, |index| index.ids_of(keys)).into())
    }

    /// The keys of an array of ids, such as a search returns, in the same shape. An id without a key gives None.
    fn keys_of<'py>(&self, py: Python<'py>, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let array = py.import("numpy")?.call_method1("asarray", (ids,))?;
        let ids: Vec<i64> = array.call_method0("ravel")?.call_method0("tolist")?.extract()?;
        let keys =
            self.read(py, |index| Vec::from_iter(ids.iter().map(|&id| index.key_of(id.try_into().ok()?).cloned())));
        PyArray1::from_iter(py, keys.into_iter().map(|key| from_key(py, key)))
            .call_method1("reshape", (array.getattr("shape")?,))
    }

    /// What the build chose, and the memory that the index holds.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (pool, fields) = (pool(None)?, PyDict::new(py));
        let info = self.read(py, |index| pool.install(|| index.info()));
        fields.set_item("element_type", info.element_type.to_string())?;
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

    /// The length of each vector. Under Hamming distance it counts bytes.
    #[getter]
    fn dimension(&self) -> usize {
        self.dimension
    }

    /// "l2", "cosine", "ip" or "hamming".
    #[getter]
    fn metric(&self) -> String {
        self.metric.to_string()
    }

    fn __len__(&self, py: Python) -> usize {
        self.read(py, |index| index.len())
    }

    fn __repr__(&self, py: Python) -> String {
        format!("<Index of {} vectors of {} dimensions, {}>", self.__len__(py), self.dimension, self.metric)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        let index = self.read(py, Arc::clone);
        // Python's own memory takes the bytes, since a lack of that is an exception and no abort.
        let bytes = PyBytes::new_with_writer(py, 0, |writer| index.write_to(writer).or_raise())?;
        Ok((py.import("alpha_cng._native")?.getattr("_from_bytes")?, (bytes,)))
    }
}
