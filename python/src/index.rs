//! The class `Index`.

use crate::arrays::{as_array, to_vectors};
use crate::disk::DiskIndex;
use crate::errors::OrRaise;
use crate::ids::{as_known, from_key, key_array, to_id, to_ids, to_key, to_keys};
use crate::pages::Pages;
use crate::searching::{Found, FoundWithin, Request, Searched, one_row, table};
use crate::sets::IdSet;
use crate::settings::{Settings, to_metric};
use crate::sharing::Shared;
use crate::threads::{Purpose, Watch, in_steps, pool};
use alpha_cng::disk::DiskBuilder;
use alpha_cng::{Error, Key, Metric, Vectors};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyUserWarning, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use rayon::prelude::*;
use std::path::PathBuf;

type Ids<'py> = Bound<'py, PyArray1<i64>>;
type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// Vectors, and a graph that finds the nearest of them quickly.
///
/// `Index(dimension, metric)` is empty, and `Index.build` starts from an array. An id is a vector's row number.
/// Threads may share an index, and no search waits for an update. From its first update on it is held twice.
#[pyclass(frozen, module = "alpha_cng")]
pub struct Index {
    shared: Shared,
    dimension: usize,
    metric: Metric,
}

impl From<alpha_cng::Index> for Index {
    fn from(index: alpha_cng::Index) -> Self {
        Self { dimension: index.dimension(), metric: index.metric(), shared: Shared::new(index) }
    }
}

impl Index {
    fn read<T: Send>(&self, py: Python, work: impl FnOnce(&alpha_cng::Index) -> T + Send) -> T {
        py.detach(|| work(&self.shared.snapshot()))
    }

    fn to_vectors(&self, values: &Bound<PyAny>) -> PyResult<Vectors> {
        to_vectors(&as_array(values, self.metric, Some(self.dimension))?)
    }

    /// Integer keys are easily taken for ids.
    fn ids_to_remove(&self, ids: &Bound<PyAny>) -> PyResult<Vec<u32>> {
        let (py, ids) = (ids.py(), to_ids(ids)?);
        let is_other_key =
            |index: &alpha_cng::Index, id: u32| index.id_of(u64::from(id)).is_some_and(|meant| meant != id);
        if self.read(py, |index| index.has_keys() && !ids.is_empty() && ids.iter().all(|&id| is_other_key(index, id))) {
            let advice = c"these ids are also the keys of other vectors; remove takes ids, and remove_keys takes keys";
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), advice, 1)?;
        }
        Ok(ids)
    }
}

fn id_array(py: Python<'_>, ids: impl IntoIterator<Item = u32>) -> Ids<'_> {
    PyArray1::from_iter(py, ids.into_iter().map(i64::from))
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
pub fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Index> {
    py.detach(|| alpha_cng::Index::read_from(bytes)).map(Index::from).or_raise()
}

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl Index {
    #[new]
    #[pyo3(signature = (dimension, metric = "l2"))]
    fn new(py: Python, dimension: usize, metric: &str) -> PyResult<Self> {
        let (metric, pool) = (to_metric(metric)?, pool(py, Purpose::Search, None)?);
        py.detach(|| pool.install(|| alpha_cng::Index::new(dimension, metric))).map(Self::from).or_raise()
    }

    /// Builds an index of the rows of `vectors`.
    ///
    /// `metric` is "l2", "cosine", "ip" or "hamming". Types wider than float32 are rounded to it. `keys` has an
    /// integer or a string for each row. `sample_queries` are queries like those to come, if they are unlike the
    /// vectors. `compact` stores float16, `lean` leaves out the edge sketches, and `allow_zero` accepts zero vectors
    /// under cosine. `threads` is one for each core by default. `progress(phase, done, total)` is called now and then.
    #[staticmethod]
    #[pyo3(signature = (vectors, metric = "l2", *, keys = None, sample_queries = None, max_degree = None, codes = "auto",
        compact = false, lean = false, allow_zero = false, seed = 0, threads = None, progress = None))]
    fn build(
        py: Python,
        vectors: &Bound<PyAny>,
        metric: &str,
        keys: Given,
        sample_queries: Given,
        max_degree: Option<usize>,
        codes: &str,
        compact: bool,
        lean: bool,
        allow_zero: bool,
        seed: u64,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<Self> {
        let (metric, watch) = (to_metric(metric)?, Watch::default());
        let builder = Settings { metric, sample_queries, max_degree, compact, allow_zero, seed }.builder(&watch)?;
        let builder = builder.codes(codes.parse().or_raise()?).lean(lean);
        let (vectors, keys) = (to_vectors(&as_array(vectors, metric, None)?)?, keys.map(to_keys).transpose()?);
        let build = || match keys {
            Some(keys) => builder.build_with_keys(vectors, keys),
            None => builder.build(vectors),
        };
        watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, build)?.map(Self::from).or_raise()
    }

    /// Makes one index of several, and leaves them as they were. Each one's ids come after those of the one before it.
    #[staticmethod]
    #[pyo3(signature = (indexes, *, threads = None, progress = None))]
    fn merge(py: Python, indexes: Vec<Bound<Self>>, threads: Option<usize>, progress: Given) -> PyResult<Self> {
        let (indexes, watch) =
            (Vec::from_iter(indexes.iter().map(|index| index.get().shared.snapshot())), Watch::default());
        let merge = || {
            let mut first = indexes.first().map(|first| first.try_clone()).transpose()?;
            first.iter_mut().for_each(|first| first.on_progress(watch.callback()));
            alpha_cng::Index::merge(first.iter().chain(indexes.iter().skip(1).map(|index| &**index)))
        };
        watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, merge)?.map(Self::from).or_raise()
    }

    /// Reads a saved index into memory.
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        py.detach(|| alpha_cng::Index::open(&path)).map(Self::from).or_raise_about(&path)
    }

    /// Maps a saved index, and serves queries without first reading its vectors.
    ///
    /// As with `numpy.memmap`, nothing may write to the file or shorten it meanwhile. `save` does neither.
    #[staticmethod]
    #[allow(unsafe_code)]
    fn open_mapped(py: Python, path: PathBuf) -> PyResult<Self> {
        // SAFETY: the documentation above passes the condition on to the caller.
        py.detach(|| unsafe { alpha_cng::Index::open_mapped(&path) }).map(Self::from).or_raise_about(&path)
    }

    /// Saves the index in one file, atomically. The `acng` program and the Rust crate read the same files.
    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.read(py, |index| index.save(&path)).or_raise_about(&path)
    }

    /// Writes the vectors as a `DiskIndex`, with the same ids and keys, and opens that.
    #[pyo3(signature = (path, *, memory = None, threads = None, progress = None))]
    fn to_disk(
        &self,
        py: Python,
        path: PathBuf,
        memory: Option<usize>,
        threads: Option<usize>,
        progress: Given,
    ) -> PyResult<DiskIndex> {
        let watch = Watch::default();
        let build = || {
            let builder = DiskBuilder::from_index(&self.shared.snapshot(), &path)?.on_progress(watch.callback());
            memory.into_iter().fold(builder, DiskBuilder::memory).finish()
        };
        watch.run(py, &*pool(py, Purpose::Build, threads)?, progress, build)?.or_raise_about(&path)?;
        DiskIndex::new(py, path, 0, false)
    }

    /// Returns the ids and the distances of each query's `k` nearest vectors, nearest first.
    ///
    /// One query gives two flat arrays. A table of queries gives tables of `min(k, len(index))` columns, in which
    /// a short row is padded with -1 and infinity. `k` is 10 by default, or all that lie within `radius`.
    /// A wider `beam` finds more and takes longer, and `recall` asks for that share of the true neighbours.
    /// `among` and `filter` limit the ids that may be returned; `among` is much the faster. A list of `IdSet`s
    /// gives each query its own. With `groups`, k counts groups, and each is shown by its `per_group` nearest members.
    #[pyo3(signature = (queries, k = None, *, beam = None, recall = None, radius = None, among = None, filter = None,
        groups = None, per_group = None, threads = None))]
    fn search<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        k: Option<usize>,
        beam: Option<usize>,
        recall: Option<f64>,
        radius: Option<f32>,
        among: Given<'_, 'py>,
        filter: Option<Py<PyAny>>,
        groups: Given<'_, 'py>,
        per_group: Option<usize>,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        let request = Request { k, beam, recall, radius, among, filter, groups, per_group, threads };
        request.found(Searched::InMemory(&self.shared.snapshot()), queries)
    }

    /// Returns `starts, ids, distances` of all the vectors within `radius`, without padding. Those of query `i` are
    /// `ids[starts[i]:starts[i + 1]]`.
    #[pyo3(signature = (queries, radius, *, beam = None, recall = None, among = None, threads = None))]
    fn search_within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: f32,
        beam: Option<usize>,
        recall: Option<f64>,
        among: Given<'_, 'py>,
        threads: Option<usize>,
    ) -> PyResult<FoundWithin<'py>> {
        let request = Request { beam, recall, radius: Some(radius), among, threads, ..Request::default() };
        request.found_end_to_end(Searched::InMemory(&self.shared.snapshot()), queries)
    }

    /// An iterator over the ids and the distances of one query's neighbours, `k` at a time. No result comes twice.
    #[pyo3(signature = (query, k = 10, *, beam = None, recall = None, radius = None, among = None))]
    fn pages(
        &self,
        query: &Bound<PyAny>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        radius: Option<f32>,
        among: Given,
    ) -> PyResult<Pages> {
        let array = as_array(query, self.metric, None)?;
        let query = to_vectors(&array)?
            .get(0)
            .filter(|_| array.ndim() == 1)
            .ok_or_else(|| PyValueError::new_err("expected one query"))?;
        let search = Request { k: Some(k), beam, recall, radius, ..Request::default() }.plain()?;
        Pages::new(self.shared.snapshot(), &query, search, among.map(IdSet::of).transpose()?)
    }

    /// The ids and the distances of a stored vector's `k` nearest others.
    #[pyo3(signature = (id, k = 10, *, beam = None, recall = None, among = None))]
    fn neighbours_of<'py>(
        &self,
        id: &Bound<'py, PyAny>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        among: Given,
    ) -> PyResult<Found<'py>> {
        let (py, id, among) = (id.py(), to_id(id)?, among.map(IdSet::of).transpose()?);
        let search = Request { k: Some(k), beam, recall, ..Request::default() }.plain()?;
        let search = among.as_deref().into_iter().fold(search, alpha_cng::Search::among);
        Ok(one_row(py, &self.read(py, |index| index.neighbours_of(id, search)).or_raise()?))
    }

    /// Tables of the ids and the distances of each vector's `k` nearest others, with a row for each of `ids()`.
    #[pyo3(signature = (k = 10, *, beam = None, recall = None, threads = None))]
    fn knn_graph<'py>(
        &self,
        py: Python<'py>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        let search = Request { k: Some(k), beam, recall, ..Request::default() }.plain()?;
        let (index, pool) = (self.shared.snapshot(), pool(py, Purpose::Search, threads)?);
        let ids = Vec::from_iter(index.ids());
        let answers = in_steps(py, ids.len(), |rows| {
            let each = || ids[rows].par_iter().map(|&id| index.neighbours_of(id, search)).collect::<Result<_, _>>();
            py.detach(|| pool.install(each)).or_raise()
        })?;
        table(py, &answers, k.min(ids.len().saturating_sub(1)))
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

    /// The vector with this id, or None.
    fn get<'py>(&self, py: Python<'py>, id: i64) -> Option<Bound<'py, PyArray1<f32>>> {
        self.read(py, |index| index.get(id.try_into().ok()?)).map(|values| PyArray1::from_vec(py, values))
    }

    /// A table of the vectors with these ids. One that is not in the index raises `KeyError`.
    fn get_many<'py>(&self, py: Python<'py>, ids: &Bound<PyAny>) -> PyResult<Bound<'py, PyArray2<f32>>> {
        let ids = to_ids(ids)?;
        let rows = self.read(py, |index| {
            ids.iter().map(|&id| index.get(id).ok_or(Error::UnknownId(id))).collect::<Result<Vec<_>, _>>()
        });
        PyArray1::from_vec(py, rows.or_raise()?.concat()).reshape([ids.len(), self.dimension])
    }

    /// The ids, ascending.
    fn ids<'py>(&self, py: Python<'py>) -> Ids<'py> {
        id_array(py, self.shared.snapshot().ids())
    }

    /// The keys, in the order of `ids()`. It is empty if the index has none.
    fn keys(&self, py: Python) -> Vec<Py<PyAny>> {
        let index = self.shared.snapshot();
        index.ids().filter_map(|id| index.key_of(id)).map(|key| from_key(py, Some(key))).collect()
    }

    /// The id of the vector with this key, or None.
    fn id_of(&self, py: Python, key: &Bound<PyAny>) -> PyResult<Option<u32>> {
        let key = to_key(key)?;
        Ok(self.read(py, |index| index.id_of(as_known(key, index))))
    }

    /// The ids of these keys, for a search's `among`. Keys that the index lacks are ignored.
    fn ids_of(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<IdSet> {
        let keys = to_keys(keys)?;
        Ok(self.read(py, |index| index.ids_of(all_known(keys, index))).into())
    }

    /// The keys of an array of ids, such as a search returns, in the same shape. An id without a key gives None.
    fn keys_of<'py>(&self, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let index = self.shared.snapshot();
        key_array(ids, |id| Ok(index.key_of(id).cloned()))
    }

    /// What the build chose, and the memory that the index holds.
    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (pool, fields) = (pool(py, Purpose::Search, None)?, PyDict::new(py));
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

    fn __len__(&self) -> usize {
        self.shared.snapshot().len()
    }

    /// Whether a vector has this key.
    fn __contains__(&self, key: &Bound<PyAny>) -> bool {
        self.id_of(key.py(), key).is_ok_and(|id| id.is_some())
    }

    fn __repr__(&self) -> String {
        format!("<Index of {} vectors of {} dimensions, {}>", self.__len__(), self.dimension, self.metric)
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
