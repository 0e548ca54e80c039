//! The class `IdSet`.

use crate::callback::Calls;
use crate::ids::to_ids;
use alpha_cng::AnyIndex;
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyType;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Set = alpha_cng::index::IdSet;

/// The ids that a search may return, prepared once for many searches. Ids that an index lacks are ignored.
///
/// Make it from integers, a range or a mask. It has `|`, `&`, `-`, `in`, `len`, `add` and `update`, as a `set` does.
#[pyclass(frozen, module = "alpha_cng")]
pub struct IdSet(Mutex<Arc<Set>>);

impl From<Set> for IdSet {
    fn from(set: Set) -> Self {
        Self(Mutex::new(Arc::new(set)))
    }
}

impl IdSet {
    /// A set as it is now, or any ids as one. They may be for an `index`.
    pub fn of(ids: &Bound<PyAny>, index: Option<&dyn AnyIndex>) -> PyResult<Arc<Set>> {
        match ids.cast::<Self>() {
            Ok(set) => Ok(set.get().lock().clone()),
            Err(_) => Ok(Arc::new(to_ids(ids, index)?.into_iter().collect())),
        }
    }

    /// It is locked only under the interpreter's lock, and no Python runs meanwhile.
    fn lock(&self) -> MutexGuard<'_, Arc<Set>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn combined(&self, other: &Self, combine: fn(&Set, &Set) -> Set) -> Self {
        let other = other.lock().clone();
        combine(&self.lock(), &other).into()
    }
}

#[pymethods]
impl IdSet {
    #[new]
    #[pyo3(signature = (ids = None))]
    fn new(ids: Option<&Bound<PyAny>>) -> PyResult<Self> {
        Ok(Self(Mutex::new(ids.map(|ids| Self::of(ids, None)).transpose()?.unwrap_or_default())))
    }

    /// Adds an id. Searches that are under way do not see it.
    fn add(&self, id: &Bound<PyAny>) -> PyResult<()> {
        let id = crate::ids::to_id(id)?;
        Arc::make_mut(&mut self.lock()).insert(id);
        Ok(())
    }

    /// Adds many ids.
    fn update(&self, ids: &Bound<PyAny>) -> PyResult<()> {
        let more = Self::of(ids, None)?;
        let mut set = self.lock();
        *set = Arc::new(set.union(&more));
        Ok(())
    }

    /// The ids, ascending.
    fn to_array<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        let set = self.lock().clone();
        PyArray1::from_iter(py, set.iter().map(i64::from))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.to_array(py).invoke("tolist", ())?.invoke("__iter__", ())
    }

    fn __len__(&self) -> usize {
        self.lock().len()
    }

    /// An empty set is a filter too, so `if among:` must not take it for none.
    fn __bool__(&self) -> bool {
        true
    }

    fn __contains__(&self, id: &Bound<PyAny>) -> bool {
        crate::ids::to_id(id).is_ok_and(|id| self.lock().contains(id))
    }

    fn __or__(&self, other: &Self) -> Self {
        self.combined(other, Set::union)
    }

    fn __and__(&self, other: &Self) -> Self {
        self.combined(other, Set::intersection)
    }

    fn __sub__(&self, other: &Self) -> Self {
        self.combined(other, Set::difference)
    }

    fn __repr__(&self) -> String {
        format!("<IdSet of {} ids>", self.__len__())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Bound<'py, PyArray1<i64>>,)) {
        (py.get_type::<Self>(), (self.to_array(py),))
    }
}
