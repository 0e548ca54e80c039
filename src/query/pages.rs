//! A search that goes on, page by page.

use super::{Answer, AnyIndex, Scratch, Search, Searcher};
use crate::error::{Error, Result};
use crate::kernel::Element;
use crate::limits::MAX_K;
use crate::search::Cost;
use crate::space::SortKey;
use std::collections::HashSet;

/// The results of one search, k at a time, until every allowed vector has come once.
///
/// Each page is sorted. A vector that an earlier page missed comes on a later one.
///
/// ```
/// # use alpha_cng::{Index, Metric, Vectors};
/// # let line = Vec::from_iter((0..100).map(|x| x as f32));
/// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
/// let mut pages = index.pages(&[7.2f32], 2)?;
/// assert!(pages.next().unwrap().ids().eq([7, 8]));
/// assert!(pages.next().unwrap().ids().eq([6, 9]));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Debug)]
pub struct Pages<'a>(TryPages<'a>);

/// [`Pages`] of an index that may be on disk, where a read can fail. No page follows an error.
pub struct TryPages<'a> {
    /// Its k and its budget are those of the deepest search so far.
    searcher: Searcher<'a>,
    scratch: Box<Scratch>,
    page_len: usize,
    cost: Cost,
    has_searched: bool,
    is_exhausted: bool,
    returned: HashSet<u32>,
    /// Found and not yet returned, nearest last.
    waiting: Vec<SortKey>,
}

impl<'a> Pages<'a> {
    pub(crate) fn new<T: Element>(index: &'a dyn AnyIndex, query: &[T], first_page: Search<'a>) -> Result<Self> {
        if first_page.originals.is_some() {
            return Err(Error::parameter("re-ranking", "can fail on any page, so take the pages of `&dyn AnyIndex`"));
        }
        TryPages::new(index, query, first_page).map(Self)
    }
}

impl<'a> TryPages<'a> {
    pub(crate) fn new<T: Element>(index: &'a dyn AnyIndex, query: &[T], first_page: Search<'a>) -> Result<Self> {
        if first_page.per_group > 1 {
            return Err(Error::parameter("per_group", "cannot be used with pages"));
        }
        let (searcher, mut scratch) = (Searcher::new(index, first_page)?, Box::<Scratch>::default());
        scratch.start(searcher.outline.like, query, 0)?;
        let (page_len, returned, waiting) = (first_page.k, HashSet::new(), Vec::new());
        let (cost, has_searched, is_exhausted) = Default::default();
        Ok(Self { searcher, scratch, page_len, cost, has_searched, is_exhausted, returned, waiting })
    }

    /// The work for all pages so far. It includes that of finding that there are no more.
    pub fn cost(&self) -> Cost {
        self.cost
    }

    /// Doubles the depth, so that all the pages together cost little more than one search for them.
    fn search_deeper(&mut self) -> Result<()> {
        let Self { searcher, scratch, .. } = self;
        if std::mem::replace(&mut self.has_searched, true) {
            searcher.search.k = searcher.search.k.saturating_mul(2).min(MAX_K);
            searcher.budget = searcher.budget.deeper(searcher);
        }
        self.waiting.clear();
        searcher.budget = searcher.run_rounds(searcher.budget, scratch)?;
        self.is_exhausted = scratch.results.len() < searcher.search.k;
        let is_new = |key: &&SortKey| !self.returned.contains(&searcher.search.result_of(key.id()));
        self.waiting.extend(scratch.results.iter().rev().filter(is_new));
        Ok(())
    }

    fn next_page(&mut self) -> Result<Option<Answer>> {
        while self.waiting.len() < self.page_len && !self.is_exhausted {
            self.search_deeper()?;
        }
        let nearest = self.waiting.drain(self.waiting.len().saturating_sub(self.page_len)..).rev();
        let (neighbours, cost) = (nearest.map(SortKey::neighbour).collect(), std::mem::take(&mut self.scratch.cost));
        let mut page = Answer { neighbours, cost, ..Answer::default() };
        self.returned.extend(page.ids().map(|id| self.searcher.search.result_of(id)));
        self.searcher.index.add_keys(&mut page, &mut self.scratch)?;
        self.cost += page.cost;
        Ok((!page.neighbours.is_empty()).then_some(page))
    }
}

impl Iterator for TryPages<'_> {
    type Item = Result<Answer>;

    fn next(&mut self) -> Option<Result<Answer>> {
        self.next_page().inspect_err(|_| self.page_len = 0).transpose()
    }
}

impl Iterator for Pages<'_> {
    type Item = Answer;

    fn next(&mut self) -> Option<Answer> {
        self.0.next().map(|page| page.expect("no round fails in memory"))
    }
}

impl std::fmt::Debug for TryPages<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TryPages").field("returned", &self.returned.len()).finish_non_exhaustive()
    }
}
