//! A search that goes on, as an iterator.

use crate::errors::OrRaise;
use crate::searching::{Found, one_row};
use alpha_cng::index::{IdSet, Pages as Borrowing};
use alpha_cng::{Index, Search};
use pyo3::prelude::*;
use std::sync::Arc;

self_cell::self_cell!(
    struct Owning {
        owner: (Arc<Index>, Option<Arc<IdSet>>),
        #[not_covariant]
        dependent: Borrowing,
    }
);

/// The ids and the distances of a search, k at a time. It sees the index as it was when it began.
#[pyclass(module = "alpha_cng")]
pub struct Pages(Owning);

impl Pages {
    pub fn new(index: Arc<Index>, query: &[f32], search: Search<'static>, among: Option<Arc<IdSet>>) -> PyResult<Self> {
        let pages = Owning::try_new((index, among), |(index, among)| {
            index.pages(query, among.as_deref().into_iter().fold(search, Search::among))
        });
        pages.map(Self).or_raise()
    }
}

#[pymethods]
impl Pages {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> Option<Found<'py>> {
        py.detach(|| self.0.with_dependent_mut(|_, pages| pages.next())).map(|page| one_row(py, &page))
    }
}
