//! The keywords of a search, for an index of either kind, and its answers as arrays.

use crate::arrays::{as_array, count_rows, rows_to_vectors};
use crate::callback::{self, Calls};
use crate::errors::{OrRaise, counted_from};
use crate::groups::Groups;
use crate::originals::Rerank;
use crate::sets::IdSet;
use crate::threads::{Purpose, in_steps, pool};
use alpha_cng::{Answer, AnyIndex, Search, Vectors, limits};
use numpy::{PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use std::sync::OnceLock;

pub const DEFAULT_K: usize = 10;

pub type Found<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>);
pub type FoundWithin<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

fn search_row(index: &dyn AnyIndex, queries: &Vectors, row: usize, search: Search) -> alpha_cng::Result<Answer> {
    counted_from(row, index.search(&queries.get(row).unwrap_or_default(), search))
}

/// On this thread alone, since each call of `allow` needs the interpreter. Its first exception ends the search.
fn search_asking(
    index: &dyn AnyIndex,
    queries: &Vectors,
    row: usize,
    search: Search,
    allow: &Py<PyAny>,
) -> PyResult<alpha_cng::Result<Answer>> {
    let failure = OnceLock::new();
    let is_allowed = |id: u32| {
        let call = |py: Python| callback::call(allow.bind(py), (id,))?.is_truthy();
        failure.get().is_none() && Python::attach(call).unwrap_or_else(|error| failure.set(error).is_err())
    };
    let answer = search_row(index, queries, row, search.filter(&is_allowed));
    failure.into_inner().map_or(Ok(answer), Err)
}

#[derive(Default)]
pub struct Request<'a, 'py> {
    pub k: Option<usize>,
    pub beam: Option<usize>,
    pub recall: Option<f64>,
    pub radius: Option<f32>,
    pub among: Option<&'a Bound<'py, PyAny>>,
    pub filter: Option<Py<PyAny>>,
    pub groups: Option<&'a Bound<'py, PyAny>>,
    pub per_group: Option<usize>,
    pub rerank: Option<&'a Bound<'py, PyAny>>,
    pub threads: Option<usize>,
}

impl<'py> Request<'_, 'py> {
    fn k(&self) -> Option<usize> {
        self.k.or(self.radius.is_none().then_some(DEFAULT_K))
    }

    /// Without the filters and the groups.
    pub fn plain(&self) -> PyResult<Search<'static>> {
        if self.beam.is_some() && self.recall.is_some() {
            return Err(PyValueError::new_err("give a beam or a recall, not both"));
        }
        let search = self.beam.into_iter().fold(Search::nearest(self.k().unwrap_or(limits::MAX_K)), Search::beam);
        Ok(self.radius.into_iter().fold(self.recall.into_iter().fold(search, Search::recall), Search::radius))
    }

    /// The ids and the distances, in flat arrays for one query and in tables for several.
    pub fn found(&self, index: &dyn AnyIndex, queries: &Bound<'py, PyAny>) -> PyResult<Found<'py>> {
        let width = self.k().unwrap_or(0).saturating_mul(self.per_group.unwrap_or(1)).min(index.len());
        match self.answers(index, queries)? {
            (answers, true) => Ok(one_row(queries.py(), &answers[0])),
            (answers, false) => table(queries.py(), &answers, width),
        }
    }

    /// Where each query's results start, and then the end; the ids; and the distances.
    pub fn found_end_to_end(&self, index: &dyn AnyIndex, queries: &Bound<'py, PyAny>) -> PyResult<FoundWithin<'py>> {
        let (mut all, mut starts) = (Answer::default(), vec![0]);
        for answer in self.answers(index, queries)?.0 {
            all.neighbours.extend(answer.neighbours);
            starts.push(all.neighbours.len() as i64);
        }
        let (ids, distances) = one_row(queries.py(), &all);
        Ok((PyArray1::from_vec(queries.py(), starts).into_any(), ids, distances))
    }

    /// It also says whether there was one query, and no table.
    fn answers(&self, index: &dyn AnyIndex, queries: &Bound<'py, PyAny>) -> PyResult<(Vec<Answer>, bool)> {
        let py = queries.py();
        let is_list_of_sets = |among: &&Bound<PyAny>| {
            (among.is_instance_of::<PyList>() || among.is_instance_of::<PyTuple>())
                && among.get_item(0).is_ok_and(|first| first.is_instance_of::<IdSet>())
        };
        let each_set =
            |sets: &Bound<PyAny>| sets.each()?.map(|set| IdSet::of(&set?, Some(index))).collect::<PyResult<Vec<_>>>();
        let sets = self.among.filter(is_list_of_sets).map(each_set).transpose()?;
        let (among, groups) = (
            self.among.filter(|_| sets.is_none()).map(|ids| IdSet::of(ids, Some(index))).transpose()?,
            self.groups.map(Groups::of).transpose()?,
        );
        let search = among.as_deref().into_iter().fold(self.plain()?, Search::among);
        let search = groups.as_deref().into_iter().fold(search, Search::grouped);
        let search = self.per_group.into_iter().fold(search, Search::per_group);
        let rerank = Rerank::of(self.rerank, index.metric())?;
        let search = Rerank::apply(&rerank, search);

        // The usual single query is searched where it lies.
        if self.filter.is_none()
            && sets.is_none()
            && let Ok(query) = queries.cast::<PyArray1<f32>>()
            && let Ok(query @ [_, ..]) = query.try_readonly()?.as_slice()
        {
            return Ok((vec![py.detach(|| index.search(query, search)).or_raise()?], true));
        }
        let array = as_array(queries, index.metric(), Some(index.dimension()))?;
        let (count, is_single) = (count_rows(&array), array.ndim() == 1);
        if let Some(sets) = sets.as_ref().filter(|sets| sets.len() != count) {
            return Err(PyValueError::new_err(format!(
                "the sets must be one for each of {count} queries, not {}",
                sets.len()
            )));
        }
        let pool = (!is_single && self.filter.is_none() && rerank.is_none())
            .then(|| pool(py, Purpose::Search, self.threads))
            .transpose()?;
        let answers = in_steps(py, count, |rows| {
            let queries = &rows_to_vectors(&array, rows.clone())?;
            let search_of = |row: usize| sets.as_ref().map_or(search, |sets| search.among(&sets[rows.start + row]));
            let answers = match (&self.filter, &pool) {
                (Some(allow), _) => {
                    let each = (0..rows.len()).map(|row| search_asking(index, queries, row, search_of(row), allow));
                    each.collect::<PyResult<_>>()?
                }
                (None, None) => {
                    py.detach(|| (0..rows.len()).map(|row| search_row(index, queries, row, search_of(row))).collect())
                }
                (None, Some(pool)) if sets.is_some() => {
                    let searches = Vec::from_iter((0..rows.len()).map(search_of));
                    py.detach(|| pool.install(|| index.search_each(queries, &searches)))
                }
                (None, Some(pool)) => py.detach(|| pool.install(|| index.search_batch(queries, search))),
            };
            counted_from(rows.start, answers).or_raise()
        })?;
        Ok((answers, is_single))
    }
}

pub fn one_row<'py>(py: Python<'py>, answer: &Answer) -> Found<'py> {
    let ids = PyArray1::from_iter(py, answer.ids().map(i64::from));
    (ids.into_any(), PyArray1::from_iter(py, answer.neighbours.iter().map(|found| found.distance)).into_any())
}

/// Rows are at least `width` long, and short ones are padded with −1 and infinity.
pub fn table<'py>(py: Python<'py>, answers: &[Answer], width: usize) -> PyResult<Found<'py>> {
    let width = answers.iter().map(|answer| answer.neighbours.len()).fold(width, usize::max);
    let (mut ids, mut distances, cells) = (Vec::new(), Vec::new(), answers.len().saturating_mul(width));
    ids.try_reserve_exact(cells)
        .and(distances.try_reserve_exact(cells))
        .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
    for answer in answers {
        let end = ids.len() + width;
        ids.extend(answer.ids().map(i64::from));
        ids.resize(end, -1);
        distances.extend(answer.neighbours.iter().map(|found| found.distance));
        distances.resize(end, f32::INFINITY);
    }
    let shape = [answers.len(), width];
    Ok((
        PyArray1::from_vec(py, ids).reshape(shape)?.into_any(),
        PyArray1::from_vec(py, distances).reshape(shape)?.into_any(),
    ))
}
