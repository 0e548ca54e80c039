//! The class `AnyIndex`: every call that only reads.

use crate::arrays::{as_array, to_vectors};
use crate::errors::OrRaise;
use crate::groups::Groups;
use crate::ids::{Ids, from_key, id_array, key_array, to_id, to_id_list, to_key, to_keys};
use crate::originals::Rerank;
use crate::pages::Pages;
use crate::searching::{Found, FoundWithin, Request, one_row, table};
use crate::sets::IdSet;
use crate::sharing::Shared;
use crate::threads::{Purpose, in_steps, pool};
use alpha_cng::disk::DiskIndex;
use alpha_cng::{Error, Key};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::prelude::*;
use std::sync::Arc;

pub type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// What `Index` and `DiskIndex` have in common. Code that only searches can take either.
#[pyclass(frozen, subclass, module = "alpha_cng")]
pub struct AnyIndex(pub Held);

pub enum Held {
    InMemory(Arc<Shared>),
    OnDisk(Arc<DiskIndex>),
}

impl AnyIndex {
    fn snapshot(&self) -> Arc<dyn alpha_cng::AnyIndex> {
        match &self.0 {
            Held::InMemory(shared) => shared.snapshot(),
            Held::OnDisk(index) => index.clone(),
        }
    }
}

/// The program reads the key 7 from a file as "7". So where the index has only the other spelling, that is meant.
fn id_in_either_spelling(index: &dyn alpha_cng::AnyIndex, key: &Key) -> alpha_cng::Result<Option<u32>> {
    match (index.id_of(key)?, key.other_spelling()) {
        (None, Some(other)) => index.id_of(&other),
        (id, _) => Ok(id),
    }
}

#[pymethods]
#[allow(clippy::too_many_arguments, reason = "they are keywords in Python")]
impl AnyIndex {
    /// Returns the ids and the distances of each query's `k` nearest vectors, nearest first.
    ///
    /// One query gives two flat arrays. A table of queries gives tables of `min(k, len(index))` columns, in which
    /// a short row is padded with -1 and infinity. `k` is 10 by default, or all that lie within `radius`.
    /// A wider `beam` finds more and takes longer, and `recall` asks for that share of the true neighbours.
    /// `among` and `filter` limit the ids that may be returned; `among` is much the faster. A list of `IdSet`s
    /// gives each query its own. With `groups`, k counts groups, and each is shown by its `per_group` nearest members.
    ///
    /// `rerank` gives an index with a `store` exact distances and full recall. It is an array with the original vector of
    /// each id, such as a `numpy.memmap`, or a function from an array of ids to their vectors. Like a `filter`, it keeps
    /// the search on one thread.
    #[pyo3(signature = (queries, k = None, *, beam = None, recall = None, radius = None, among = None, filter = None,
        groups = None, per_group = None, rerank = None, threads = None))]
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
        rerank: Given<'_, 'py>,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        let request = Request { k, beam, recall, radius, among, filter, groups, per_group, rerank, threads };
        request.found(&*self.snapshot(), queries)
    }

    /// Returns `starts, ids, distances` of all the vectors within `radius`, without padding. Those of query `i` are
    /// `ids[starts[i]:starts[i + 1]]`.
    #[pyo3(signature = (queries, radius, *, beam = None, recall = None, among = None, rerank = None, threads = None))]
    fn search_within<'py>(
        &self,
        queries: &Bound<'py, PyAny>,
        radius: f32,
        beam: Option<usize>,
        recall: Option<f64>,
        among: Given<'_, 'py>,
        rerank: Given<'_, 'py>,
        threads: Option<usize>,
    ) -> PyResult<FoundWithin<'py>> {
        let request = Request { beam, recall, radius: Some(radius), among, rerank, threads, ..Request::default() };
        request.found_end_to_end(&*self.snapshot(), queries)
    }

    /// An iterator over the ids and the distances of one query's neighbours, `k` at a time. No result comes twice.
    #[pyo3(signature = (query, k = 10, *, beam = None, recall = None, radius = None, among = None, groups = None,
        rerank = None))]
    fn pages(
        &self,
        query: &Bound<PyAny>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        radius: Option<f32>,
        among: Given,
        groups: Given,
        rerank: Given,
    ) -> PyResult<Pages> {
        let index = self.snapshot();
        let array = as_array(query, index.metric(), None)?;
        let query = to_vectors(&array)?
            .get(0)
            .filter(|_| array.ndim() == 1)
            .ok_or_else(|| PyValueError::new_err("expected one query"))?;
        let search = Request { k: Some(k), beam, recall, radius, ..Request::default() }.plain()?;
        let among = among.map(|ids| IdSet::of(ids, Some(&*index))).transpose()?;
        let rerank = Rerank::of(rerank, index.metric())?;
        Pages::new(index, &query, search, among, groups.map(Groups::of).transpose()?, rerank)
    }

    /// The ids and the distances of a stored vector's `k` nearest others.
    #[pyo3(signature = (id, k = 10, *, beam = None, recall = None, among = None, rerank = None))]
    fn neighbours_of<'py>(
        &self,
        id: &Bound<'py, PyAny>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        among: Given,
        rerank: Given,
    ) -> PyResult<Found<'py>> {
        let (py, id, index) = (id.py(), to_id(id)?, self.snapshot());
        let among = among.map(|ids| IdSet::of(ids, Some(&*index))).transpose()?;
        let search = Request { k: Some(k), beam, recall, ..Request::default() }.plain()?;
        let rerank = Rerank::of(rerank, index.metric())?;
        let search = among.as_deref().into_iter().fold(Rerank::apply(&rerank, search), alpha_cng::Search::among);
        Ok(one_row(py, &py.detach(|| index.neighbours_of(id, search)).or_raise()?))
    }

    /// Tables of the ids and the distances of each vector's `k` nearest others, with a row for each of `ids()`.
    #[pyo3(signature = (k = 10, *, beam = None, recall = None, rerank = None, threads = None))]
    fn knn_graph<'py>(
        &self,
        py: Python<'py>,
        k: usize,
        beam: Option<usize>,
        recall: Option<f64>,
        rerank: Given,
        threads: Option<usize>,
    ) -> PyResult<Found<'py>> {
        let search = Request { k: Some(k), beam, recall, ..Request::default() }.plain()?;
        let (index, pool) = (self.snapshot(), pool(py, Purpose::Search, threads)?);
        let (ids, rerank) = (Vec::from_iter(index.ids()), Rerank::of(rerank, index.metric())?);
        let of_one = |&id: &u32| index.neighbours_of(id, Rerank::apply(&rerank, search));
        let answers = in_steps(py, ids.len(), |rows| {
            let each = || match rerank {
                Some(_) => ids[rows].iter().map(of_one).collect::<Result<_, _>>(),
                None => pool.install(|| ids[rows].par_iter().map(of_one).collect()),
            };
            py.detach(each).or_raise()
        })?;
        table(py, &answers, k.min(ids.len().saturating_sub(1)))
    }

    /// The vector with this id, or None.
    fn get<'py>(&self, py: Python<'py>, id: i64) -> PyResult<Option<Bound<'py, PyArray1<f32>>>> {
        let values = py.detach(|| id.try_into().map_or(Ok(None), |id| self.snapshot().get(id))).or_raise()?;
        Ok(values.map(|values| PyArray1::from_vec(py, values)))
    }

    /// A table of the vectors with these ids. One that is not in the index raises `KeyError`.
    fn get_many<'py>(&self, py: Python<'py>, ids: &Bound<PyAny>) -> PyResult<Bound<'py, PyArray2<f32>>> {
        let index = self.snapshot();
        let ids = to_id_list(ids, Some(&*index))?;
        let rows = py
            .detach(|| ids.iter().map(|&id| index.get(id)?.ok_or(Error::UnknownId(id))).collect::<Result<Vec<_>, _>>());
        PyArray1::from_vec(py, rows.or_raise()?.concat()).reshape([ids.len(), index.dimension()])
    }

    /// The ids, ascending.
    fn ids<'py>(&self, py: Python<'py>) -> Ids<'py> {
        id_array(py, self.snapshot().ids())
    }

    /// The keys, in the order of `ids()`. It is empty if the index has none.
    fn keys(&self, py: Python) -> PyResult<Vec<Py<PyAny>>> {
        let keys = py.detach(|| self.snapshot().keys().collect::<Result<Vec<_>, _>>()).or_raise()?;
        Ok(keys.iter().map(|key| from_key(py, Some(key))).collect())
    }

    /// The id of the vector with this key, or None. On disk the first call reads all the keys.
    fn id_of(&self, py: Python, key: &Bound<PyAny>) -> PyResult<Option<u32>> {
        let key = to_key(key)?;
        py.detach(|| id_in_either_spelling(&*self.snapshot(), &key)).or_raise()
    }

    /// The ids of these keys, for a search's `among`. Keys that the index lacks are ignored. On disk it reads all the
    /// keys, so ask for many at once and keep the set.
    fn ids_of(&self, py: Python, keys: &Bound<PyAny>) -> PyResult<IdSet> {
        let (index, keys) = (self.snapshot(), to_keys(keys)?);
        let find = || match &self.0 {
            Held::InMemory(_) => {
                keys.iter().filter_map(|key| id_in_either_spelling(&*index, key).transpose()).collect()
            }
            // Both spellings share the one pass.
            Held::OnDisk(_) => {
                index.ids_of(&Vec::from_iter(keys.iter().filter_map(Key::other_spelling).chain(keys.clone())))
            }
        };
        py.detach(find).map(IdSet::from).or_raise()
    }

    /// The keys of an array of ids, such as a search returns, in the same shape. An id without a key gives None.
    fn keys_of<'py>(&self, ids: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let index = self.snapshot();
        key_array(ids, |id| index.key_of(id).or_raise())
    }

    /// The length of each vector. Under Hamming distance it counts bytes.
    #[getter]
    fn dimension(&self) -> usize {
        self.snapshot().dimension()
    }

    /// "l2", "cosine", "ip" or "hamming".
    #[getter]
    fn metric(&self) -> String {
        self.snapshot().metric().to_string()
    }

    /// The number of ids that have been handed out, which is the length of a mask.
    #[getter]
    fn next_id(&self) -> u32 {
        self.snapshot().next_id()
    }

    fn __len__(&self) -> usize {
        self.snapshot().len()
    }

    /// Whether a vector has this key.
    fn __contains__(&self, py: Python, key: &Bound<PyAny>) -> PyResult<bool> {
        Ok(to_key(key).is_ok() && self.id_of(py, key)?.is_some())
    }

    fn __repr__(this: &Bound<Self>) -> PyResult<String> {
        let (name, index) = (this.get_type().name()?, this.get().snapshot());
        Ok(format!("<{name} of {} vectors of {} dimensions, {}>", index.len(), index.dimension(), index.metric()))
    }
}
