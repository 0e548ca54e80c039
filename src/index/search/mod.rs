//! One search, from the raw query to the answer.

mod answer;
mod batch;
mod budget;
mod calibrate;
mod id_set;
mod pages;
mod proof;
mod request;
mod scan;
mod stored;

pub use answer::{Answer, merge_nearest};
pub(super) use budget::default_beam;
pub(super) use calibrate::calibrate;
pub use id_set::IdSet;
pub use pages::Pages;
pub use request::Search;

use super::{Ids, Keys, Navigator, Origin, Parts, Scratch, Settings};
use crate::error::{Result, check_memory};
use crate::kernel::Element;
use crate::search::Cost;
use crate::space::{Metric, Neighbour, SortKey, keep_nearest};
use budget::SearchBudget;

/// One request to one index, ready for any number of queries.
#[derive(Clone, Copy)]
pub(super) struct Searcher<'a> {
    navigator: Navigator<'a>,
    ids: &'a Ids,
    keys: &'a Keys,
    settings: &'a Settings,
    search: Search<'a>,
    budget: SearchBudget,
    origin: Origin,
}

/// How the results were found.
#[derive(Default)]
struct Effort {
    cost: Cost,
    scanned: bool,
}

impl<'a> Searcher<'a> {
    pub fn new(parts: &'a Parts, search: Search<'a>) -> Result<Self> {
        search.check()?;
        let (navigator, Parts { ids, keys, settings, .. }) = (parts.navigator(), parts);
        let budget = SearchBudget::new(&search, ids, settings.params.aids.early_stop);
        Ok(Self { navigator, ids, keys, settings, search, budget, origin: Origin::default() })
    }

    /// `row` names the query in an error.
    pub fn search<T: Element>(
        &self,
        query: &[T],
        row: usize,
        scratch: &mut Scratch,
        answer: &mut Answer,
    ) -> Result<()> {
        self.prepare(query, row, scratch)?;
        self.walk(scratch, self.budget);
        let effort = self.rerank(scratch);
        self.answer(scratch, effort, answer);
        Ok(())
    }

    fn prepare<T: Element>(&self, query: &[T], row: usize, scratch: &mut Scratch) -> Result<()> {
        scratch.exact.set(self.navigator.space, query, row)?;
        self.navigator.prepare(scratch, self.budget.gate_margin());
        Ok(())
    }

    /// Does nothing where a scan is cheaper.
    fn walk(&self, scratch: &mut Scratch, budget: SearchBudget) {
        if let Some(beam) = budget.beam() {
            self.navigator.enter(scratch, beam, budget.early_stop(), self.origin);
            self.navigator.finish(scratch);
        }
    }

    /// Fills `scratch.results` from the walk. If a filter or a radius left that too little, it walks again or scans.
    fn rerank(&self, scratch: &mut Scratch) -> Effort {
        let (mut budget, mut effort) = (self.budget, Effort::default());
        let unrestricted = self.is_unrestricted();
        let accepts = |vertex| unrestricted || self.search.accepts(self.ids, vertex);
        scratch.results.clear();
        while budget.beam().is_some() {
            let walked = self.navigator.add_hubs(scratch);
            effort.cost += scratch.walk.cost();
            // Past its results, the beam of a walk that stopped early holds only what it met on the way.
            let trusted = scratch.walk.plan().early_stop.map_or(usize::MAX, |stop| stop.results);
            let found = scratch.walk.beam().take(trusted).filter(|key| accepts(key.id())).take(budget.needed).count();
            if found < budget.needed {
                budget = budget.wider(found);
            } else {
                scratch.walk.beam().take(budget.depth).for_each(|key| self.ids.prefetch(key.id()));
                effort.cost += self.navigator.rerank(scratch, walked, budget.depth, accepts);
                let nearest = &scratch.reranker.nearest;
                if budget.depth >= self.search.k || self.count_within_radius(nearest) < budget.depth {
                    self.collect_ids(nearest, self.search.bound(), &mut scratch.results);
                    return effort;
                }
                budget = budget.deeper(self.search.k);
            }
            self.walk(scratch, budget);
        }
        effort.cost += self.scan(scratch);
        Effort { scanned: true, ..effort }
    }

    fn answer(&self, scratch: &mut Scratch, Effort { cost, scanned }: Effort, answer: &mut Answer) {
        keep_nearest(&mut scratch.results, self.search.k);
        answer.neighbours.clear();
        answer.neighbours.extend(scratch.results.iter().map(|key| key.neighbour()));
        answer.cost = cost;
        answer.label(self.keys);
        let nearest = answer.neighbours.first();
        answer.proven_nearest = nearest.is_some_and(|nearest| self.is_proven(scratch, nearest.id, scanned));
    }

    /// Only a plain search is sure to return k results.
    fn check_room_for(&self, answers: usize) -> Result<()> {
        let is_plain = self.search.radius.is_none() && !self.search.is_filtered();
        let results = if is_plain { self.search.k.min(self.ids.len()) } else { 0 };
        check_memory(answers.saturating_mul(results).saturating_mul(size_of::<Neighbour>()))
    }

    fn metric(&self) -> Metric {
        self.navigator.space.metric
    }

    fn is_unrestricted(&self) -> bool {
        !self.search.is_filtered() && self.ids.dead_vertices == 0
    }

    fn count_within_radius(&self, scored: &[SortKey]) -> usize {
        scored.iter().filter(|key| self.metric().distance(key.score()) <= self.search.bound()).count()
    }

    /// Appends the allowed ids of the accepted vertices in `scored` that lie within `bound`.
    fn collect_ids(&self, scored: &[SortKey], bound: f32, results: &mut Vec<SortKey>) {
        for key in scored {
            let distance = self.metric().distance(key.score());
            if distance <= bound {
                match self.ids.only(key.id()) {
                    Some(id) => results.push(SortKey::new(distance, id)),
                    None => {
                        let allowed = self.ids.of(key.id()).filter(|&id| self.search.allows(id));
                        results.extend(allowed.take(self.search.k).map(|id| SortKey::new(distance, id)));
                    }
                }
            }
        }
    }
}
