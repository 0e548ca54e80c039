//! A search that goes on, as an iterator.

use crate::errors::OrRaise;
use crate::originals::Rerank;
use crate::searching::{Found, one_row};
use alpha_cng::index::{Groups, IdSet, TryPages};
use alpha_cng::{AnyIndex, Search};
use pyo3::prelude::*;
use std::sync::Arc;

type Borrowed = (Arc<dyn AnyIndex>, Option<Arc<IdSet>>, Option<Arc<Groups>>, Option<Rerank>);

self_cell::self_cell!(
    struct Owning {
        owner: Borrowed,
        #[not_covariant]
        dependent: TryPages,
    }
);

/// The ids and the distances of a search, k at a time. It sees the index as it was when it began.
#[pyclass(module = "alpha_cng")]
pub struct Pages(Owning);

impl Pages {
    pub fn new(
        index: Arc<dyn AnyIndex>,
        query: &[f32],
        search: Search<'static>,
        among: Option<Arc<IdSet>>,
        groups: Option<Arc<Groups>>,
        rerank: Option<Rerank>,
    ) -> PyResult<Self> {
        let pages = Owning::try_new((index, among, groups, rerank), |(index, among, groups, rerank)| {
            let search = groups.as_deref().into_iter().fold(Rerank::apply(rerank, search), Search::grouped);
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

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Found<'py>>> {
        let page = py.detach(|| self.0.with_dependent_mut(|_, pages| pages.next())).transpose().or_raise()?;
        Ok(page.map(|page| one_row(py, &page)))
    }
}
