//! One search, from the raw query to the answer.

use super::{Answer, AnyIndex, Budget, Found, Method, Outline, Scratch, Search, proof};
use crate::error::{Error, Result};
use crate::kernel::Element;
use crate::space::{SortKey, keep_nearest};

/// One request to one index, ready for any number of queries.
#[derive(Clone, Copy)]
pub(crate) struct Searcher<'a> {
    pub index: &'a dyn AnyIndex,
    pub outline: Outline<'a>,
    pub search: Search<'a>,
    pub origin: Origin<'a>,
    /// That of the first round.
    pub budget: Budget,
}

/// Where a query stands among the vertices, if it is one of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin<'a> {
    /// Vertices that the search treats as if they were not in the index.
    pub left_out: &'a [u32],
    /// A vertex near the query. A walk also starts from its neighbours.
    pub beside: Option<u32>,
    /// An id that is no result, though its vertex may have others that are.
    pub own_id: Option<u32>,
}

impl<'a> Searcher<'a> {
    pub fn new(index: &'a dyn AnyIndex, search: Search<'a>) -> Result<Self> {
        Self::with_code_errors(index, search, 1.0)
    }

    /// A store's estimates err `factor` times as much for these queries as for exact ones.
    pub(super) fn with_code_errors(index: &'a dyn AnyIndex, mut search: Search<'a>, factor: f64) -> Result<Self> {
        search.check()?;
        // The searches that measure recall name their beam.
        if let Some(recall) = search.recall.filter(|_| search.beam.is_none() && search.originals.is_none()) {
            // A radius may hold as little as one result, and those are missed most.
            let misses = factor * index.code_misses(if search.radius.is_some() { 1 } else { search.k });
            search.recall = Some(recall_of_the_walk(recall, misses)?);
        }
        let outline = index.outline();
        if let Some(groups) = search.groups
            && let Some(id) = (groups.len() as u32..outline.next_id).find(|&id| index.vertex_of(id).is_some())
        {
            return Err(Error::parameter("the groups", format!("must be one for each id, and id {id} has none")));
        }
        Ok(Self { index, outline, search, origin: Origin::default(), budget: Budget::new(index, &outline, &search) })
    }

    /// `row` names the query in an error.
    pub fn search<T: Element>(&self, query: &[T], row: usize, answer: &mut Answer) -> Result<()> {
        let Outline { like, pool, .. } = self.outline;
        pool.lend(|scratch| scratch.start(like, query, row).and_then(|()| self.finish(scratch, answer)))
    }

    pub(super) fn finish(&self, scratch: &mut Scratch, answer: &mut Answer) -> Result<()> {
        self.run_rounds(self.budget, scratch).and_then(|_| self.answer(scratch, answer))
    }

    /// Fills `scratch.results`, and returns the budget that was enough for that.
    ///
    /// Results are counted last, on exact scores, so no method can lose a group or cut a radius short.
    pub(super) fn run_rounds(&self, mut budget: Budget, scratch: &mut Scratch) -> Result<Budget> {
        if let Some(originals) = self.search.originals {
            return self.rerank(originals, budget, scratch);
        }
        while budget.method != Method::Scan {
            scratch.rivals.clear();
            let found = self.index.find(self, &budget, scratch)?;
            scratch.last_method = Some(budget.method);
            budget = match found {
                Found::Switch(method) => budget.by(method),
                Found::TooFew => budget.wider(self),
                Found::Within(score) => {
                    let horizon = self.outline.like.metric.distance(score);
                    scratch.results.clear();
                    self.add_results(horizon.min(self.search.bound()), scratch);
                    self.keep_nearest(scratch);
                    if scratch.results.len() == self.search.k || horizon > self.search.bound() {
                        return Ok(budget);
                    }
                    budget.deeper(self)
                }
            };
        }
        self.scan(std::slice::from_mut(scratch)).map(|()| budget)
    }

    /// Appends the allowed ids of the vertices in `scratch.nearest` whose distance is within `bound`.
    pub(super) fn add_results(&self, bound: f32, Scratch { nearest, results, .. }: &mut Scratch) {
        // Equal vectors rank by id, so only groups can need more than k of them.
        let most = if self.search.groups.is_some() { usize::MAX } else { self.search.k };
        for key in nearest {
            let (distance, before) = (self.outline.like.metric.distance(key.score()), results.len());
            if distance <= bound {
                self.index.any_id_at(key.id(), &mut |id| {
                    results.extend(self.allows(id).then(|| SortKey::new(distance, id)));
                    results.len() - before == most
                });
            }
        }
    }

    pub(super) fn allows(&self, id: u32) -> bool {
        self.origin.own_id != Some(id) && self.search.allows(id)
    }

    /// Sorts the results, and keeps the k nearest, or the nearest of each of so many groups.
    pub(super) fn keep_nearest(&self, Scratch { results, met, .. }: &mut Scratch) {
        match self.search.groups {
            Some(groups) => groups.keep_nearest(results, self.search.k, 1, met),
            None => keep_nearest(results, self.search.k),
        }
    }

    pub(super) fn answer(&self, scratch: &mut Scratch, answer: &mut Answer) -> Result<()> {
        let may_prove = |_: &&SortKey| !scratch.rivals.is_empty() && self.origin.own_id.is_none();
        let first = scratch.results.first().filter(may_prove).and_then(|first| self.index.vertex_of(first.id()));
        answer.proven_nearest = first.is_some_and(|first| proof::is_nearest(self.outline.like, first, scratch));
        if let Some(groups) = self.search.groups.filter(|_| self.search.per_group > 1) {
            self.add_members(groups, scratch)?;
        }
        answer.neighbours.clear();
        answer.neighbours.extend(scratch.results.iter().map(|key| key.neighbour()));
        answer.cost = scratch.cost;
        answer.keys.clear();
        self.index.add_keys(answer, scratch)
    }
}

/// The walk may miss only what the codes leave of the misses that are allowed.
fn recall_of_the_walk(recall: f64, misses: f64) -> Result<f64> {
    if recall + misses <= 1.0 {
        return Ok(recall + misses);
    }
    let best = ((1.0 - misses).max(0.0) * 1000.0).floor() / 1000.0;
    let problem = format!(
        "can be at most {best} for this search on this index's codes, not {recall}; re-rank on the original vectors (--rerank, \
         Search::rerank), or build with more bits in the store, or with no store"
    );
    Err(Error::parameter("recall", problem))
}
