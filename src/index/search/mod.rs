//! One search, from the raw query to the answer.

mod answer;
mod batch;
pub(crate) mod budget;
pub(crate) mod calibrate;
mod cell_scan;
mod groups;
mod id_set;
mod pages;
mod proof;
mod request;
mod scan;
mod stored;

pub use answer::{Answer, merge_nearest};
pub(super) use batch::search_each;
pub(super) use calibrate::{calibrate, calibrate_on};
pub use groups::Groups;
pub use id_set::IdSet;
pub use pages::Pages;
pub use request::Search;

use super::{Cells, Ids, Keys, Navigator, Origin, Parts, Scratch, Settings};
use crate::error::{Error, Result, check_memory};
use crate::kernel::Element;
use crate::search::{Cost, Plan};
use crate::space::{Metric, Neighbour, SortKey, keep_nearest};
use budget::{Budget, Method};
use std::collections::HashMap;

/// A misfit lies far from the data that the beam was measured on, where its neighbours are harder to tell apart.
const MISFIT_WIDENING: usize = 3;

/// One request to one index, ready for any number of queries.
#[derive(Clone, Copy)]
pub(super) struct Searcher<'a> {
    navigator: Navigator<'a>,
    cells: &'a Cells,
    ids: &'a Ids,
    keys: &'a Keys,
    settings: &'a Settings,
    search: Search<'a>,
    budget: Budget,
    origin: Origin<'a>,
}

/// How the results were found.
struct Effort {
    cost: Cost,
    /// That of the last round.
    method: Method,
}

impl<'a> Searcher<'a> {
    pub fn new(parts: &'a Parts, search: Search<'a>) -> Result<Self> {
        search.check()?;
        let (navigator, Parts { cells, ids, keys, settings, .. }) = (parts.navigator(), parts);
        if let Some((id, _)) = search.groups.and_then(|groups| ids.live_from(groups.ids() as u32).next()) {
            return Err(Error::parameter("the groups", format!("must be one for each id, and id {id} has none")));
        }
        let budget = Budget::new(&search, parts);
        Ok(Self { navigator, cells, ids, keys, settings, search, budget, origin: Origin::default() })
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
        self.walk(scratch);
        let effort = self.settle(scratch);
        self.answer(scratch, effort, answer);
        Ok(())
    }

    fn prepare<T: Element>(&self, query: &[T], row: usize, scratch: &mut Scratch) -> Result<()> {
        scratch.exact.set(self.navigator.space, query, row)?;
        self.navigator.prepare(scratch, self.budget.gate_margin());
        Ok(())
    }

    /// Does nothing where a scan is cheaper.
    fn walk(&self, scratch: &mut Scratch) {
        if self.budget.method == Method::Walk {
            self.enter(scratch);
            self.navigator.finish(scratch);
        }
    }

    fn enter(&self, scratch: &mut Scratch) {
        self.navigator.enter(scratch, self.budget.plan(self.navigator.space.cpu()), self.origin);
    }

    /// Lets the walk go on from where it ended, if the budget is for one.
    fn walk_on(&self, scratch: &mut Scratch, budget: Budget) {
        if budget.method == Method::Walk {
            scratch.walk.widen(budget.plan(self.navigator.space.cpu()));
            self.navigator.finish(scratch);
        }
    }

    /// Fills `scratch.results`. It goes on from the first walk, round by round, until it holds enough that are accepted.
    fn settle(&self, scratch: &mut Scratch) -> Effort {
        let (mut budget, mut cost) = (self.budget, Cost::default());
        while let Some(next) = self.round(scratch, budget, &mut cost) {
            budget = next;
            self.walk_on(scratch, budget);
        }
        self.keep_nearest(&mut scratch.results, &mut scratch.met);
        if let Some(groups) = self.search.groups.filter(|_| self.search.per_group > 1) {
            cost += self.add_members(groups, scratch);
        }
        Effort { cost, method: budget.method }
    }

    /// Returns the budget of the next round, unless this one has found the results.
    fn round(&self, scratch: &mut Scratch, budget: Budget, cost: &mut Cost) -> Option<Budget> {
        let (trusted, has_seen_all) = match budget.method {
            Method::Exact => {
                *cost += self.scan(scratch);
                return None;
            }
            Method::Walk => {
                self.navigator.add_hubs(scratch);
                *cost += scratch.walk.cost();
                (budget.trusted(), false)
            }
            Method::Cells => {
                let (spent, has_seen_all) = self.scan_cells(scratch, budget);
                *cost += spent;
                (budget.accepted_depth().saturating_mul(2), has_seen_all)
            }
        };
        // A scan has come only to accepted vertices.
        let accepts_all = self.is_unrestricted() || budget.method == Method::Cells;
        let accepts = |vertex| accepts_all || self.search.accepts(self.ids, vertex);
        let (accepted, found) = self.count_results(scratch, trusted, budget.depth, accepts);
        if found < budget.depth {
            return Some(if has_seen_all { budget.by(Method::Exact) } else { budget.wider(accepted, found) });
        }
        scratch.walk.beam().take(accepted).for_each(|key| self.ids.prefetch(key.id()));
        *cost += self.navigator.rerank(scratch, budget.method == Method::Walk, budget.wanted(accepted), accepts);
        if self.navigator.may_have_hidden(scratch, accepted) {
            if budget.method == Method::Cells {
                return Some(budget.by(Method::Exact));
            }
            let plan = scratch.walk.plan();
            scratch.walk.widen(Plan { beam: plan.beam.saturating_mul(MISFIT_WIDENING), ..plan });
            *cost += self.navigator.walk_exactly(scratch, accepted, accepts);
        }
        let nearest = &scratch.reranker.nearest;
        if budget.depth < self.search.k && self.count_within_radius(nearest) >= accepted {
            return Some(budget.deeper(self.search.k));
        }
        scratch.results.clear();
        self.collect_ids(nearest, self.search.bound(), &mut scratch.results);
        if self.search.groups.is_some() && self.count_within_radius(nearest) >= accepted {
            self.keep_nearest(&mut scratch.results, &mut scratch.met);
            return (scratch.results.len() < self.search.k).then(|| budget.by(Method::Exact));
        }
        None
    }

    /// Goes through the first `trusted` of the beam until it has `depth` results, each a vertex or else a group.
    /// It returns how many accepted vertices it took, and how many results they made.
    fn count_results(
        &self,
        Scratch { walk, met, .. }: &mut Scratch,
        trusted: usize,
        depth: usize,
        accepts: impl Fn(u32) -> bool,
    ) -> (usize, usize) {
        let accepted = walk.beam().take(trusted).map(SortKey::id).filter(|&vertex| accepts(vertex));
        let Some(groups) = self.search.groups else {
            let count = accepted.take(depth).count();
            return (count, count);
        };
        met.clear();
        let mut count = 0;
        for vertex in accepted {
            count += 1;
            for id in self.ids.of(vertex).filter(|&id| self.search.allows(id)) {
                groups.meet(id, met);
            }
            if met.len() >= depth {
                break;
            }
        }
        (count, met.len())
    }

    /// Sorts the results, and keeps the k nearest, or the nearest of each of so many groups.
    fn keep_nearest(&self, results: &mut Vec<SortKey>, met: &mut HashMap<u32, usize>) {
        match self.search.groups {
            Some(groups) => groups.keep_nearest(results, self.search.k, 1, met),
            None => keep_nearest(results, self.search.k),
        }
    }

    fn answer(&self, scratch: &mut Scratch, Effort { cost, method }: Effort, answer: &mut Answer) {
        answer.neighbours.clear();
        answer.neighbours.extend(scratch.results.iter().map(|key| key.neighbour()));
        answer.cost = cost;
        answer.label(self.keys);
        let nearest = answer.neighbours.first();
        answer.proven_nearest =
            nearest.is_some_and(|nearest| self.is_proven(scratch, nearest.id, method == Method::Exact));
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
                        let most = if self.search.groups.is_some() { usize::MAX } else { self.search.k };
                        results.extend(allowed.take(most).map(|id| SortKey::new(distance, id)));
                    }
                }
            }
        }
    }
}
