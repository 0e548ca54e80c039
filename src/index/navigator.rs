//! Finds the vertices nearest to a vector, for searches and for inserts. It knows nothing of ids.

use super::Parts;
use super::cell_scan::CellOrder;
use crate::codes::{EncodedQuery, Reranker, Scores, Wanted};
use crate::graph::Adjacency;
use crate::query::budget::STRETCH;
use crate::query::{Origin, Scratch};
use crate::search::{Cost, LeafGate, Plan, Shortlist, Walk};
use crate::space::{ExactQuery, Query, SortKey};

/// What a search keeps from round to round.
#[derive(Default)]
struct Walker(EncodedQuery, Walk, Reranker, CellOrder);

/// One query on its way through an index.
pub(super) struct Navigator<'a> {
    pub parts: &'a Parts,
    pub query: &'a ExactQuery,
    pub encoded: &'a mut EncodedQuery,
    pub walk: &'a mut Walk,
    pub reranker: &'a mut Reranker,
    pub cell_order: &'a mut CellOrder,
    pub cost: &'a mut Cost,
    pub nearest: &'a mut Vec<SortKey>,
}

impl<'a> Navigator<'a> {
    pub fn new(parts: &'a Parts, Scratch { query, cost, walker, nearest, .. }: &'a mut Scratch) -> Self {
        let Walker(encoded, walk, reranker, cell_order) = walker.get();
        Self { parts, query, encoded, walk, reranker, cell_order, cost, nearest }
    }

    /// With a new vertex as the query, encoded.
    pub fn towards(parts: &'a Parts, vertex: u32, margin: f32, scratch: &'a mut Scratch) -> Self {
        scratch.query.set_row(&parts.space, &parts.space.vectors, vertex as usize).expect("the row was checked");
        let mut navigator = Self::new(parts, scratch);
        navigator.encode(margin);
        navigator
    }

    /// The gate gives each edge the benefit of `margin` standard errors.
    pub fn encode(&mut self, margin: f32) {
        self.encoded.set(&self.parts.space, &self.parts.codes, self.query, margin);
    }

    /// Starts a walk, and scores its first points.
    pub fn enter(&mut self, plan: Plan, origin: Origin) {
        let Parts { space, graph, codes, .. } = self.parts;
        self.walk.start_without(graph.len(), plan, origin.left_out);
        if let Some(vertex) = origin.beside {
            self.walk.find(&[vertex]);
            self.walk.find(graph.links.neighbours(vertex));
        }
        let scan = self.encoded.seed_scan(space, codes);
        let shortlist = scan.as_ref().map(|scan| scan as &dyn Shortlist);
        with_query(self.parts, self.query, self.encoded, |query| self.walk.enter(graph, query, shortlist));
    }

    /// Walks to the end.
    pub fn finish(&mut self) {
        let (Parts { space, graph, codes, .. }, Self { query, encoded, walk, .. }) = (self.parts, self);
        if let Some(mut coarse) = query.coarsely(space) {
            return walk.finish_pipelined(&graph.links, &mut coarse);
        }
        match (encoded.gate(space.cpu(), graph), &codes.rows) {
            (Some(gate), Some(rows)) => walk.finish_gated(&gate, &mut encoded.rows.against(space.cpu(), rows)),
            (Some(gate), None) => walk.finish_gated(&gate, &mut query.against(space)),
            (None, Some(rows)) => walk.finish(&graph.links, &mut encoded.rows.against(space.cpu(), rows)),
            (None, None) => walk.finish(&graph.links, &mut query.against(space)),
        }
    }

    /// Scores the vertices that are found. Meanwhile it may load those that another walk has found.
    pub fn score(&mut self, ahead: Option<&[u32]>) {
        with_query(self.parts, self.query, self.encoded, |query| self.walk.score(query, ahead));
    }

    /// Ends a walk with the hubs, which no edge leads to.
    pub fn add_hubs(&mut self) {
        let Parts { space, hubs, codes, .. } = self.parts;
        if !hubs.ids.is_empty() {
            let may_gate = self.walk.plan().is_thrifty && self.parts.has_hubs_as_built();
            let gate = self.encoded.hub_gate(space.cpu(), codes).filter(|_| may_gate);
            let gate = gate.as_ref().map(|gate| gate as &dyn LeafGate);
            with_query(self.parts, self.query, self.encoded, |query| self.walk.add_leaves(&hubs.ids, query, gate));
        }
    }

    /// Fills `nearest` with the accepted vertices that the walk offers, or else the scan, and returns the exact score of
    /// the last that is wanted. It returns nothing if the codes may have hidden nearer ones.
    pub fn rerank(&mut self, wanted: Wanted, accepts: impl Fn(u32) -> bool) -> Option<f32> {
        let (Parts { space, codes, .. }, Self { walk, nearest, .. }) = (self.parts, &mut *self);
        let last = if codes.rows.is_none() && space.vectors.store().is_none() {
            Some(take_exact(walk, wanted.depth, accepts, nearest))
        } else {
            let (mut exact, mut floors) = (self.query.against(space), self.query.floors(space));
            let floors = floors.as_mut().map(|floors| floors as &mut dyn Query);
            let scores = Scores { metric: space.metric, exact: &mut exact, floors };
            let (last, checked) = self.reranker.rerank(self.walk, scores, wanted, accepts, self.nearest);
            self.cost.distances += checked;
            last
        };
        last.filter(|&last| !self.encoded.may_hide_within(last))
    }

    /// Walks again without codes, from the best `depth` of `nearest`. A misfit also starts from all the seeds.
    pub fn walk_exactly(&mut self, plan: Plan, depth: usize) {
        let (graph, query) = (&self.parts.graph, &mut self.query.against(&self.parts.space));
        self.reranker.start_over(self.walk, plan, depth, self.nearest);
        if self.encoded.is_misfit() {
            self.walk.enter(graph, query, None);
        }
        self.walk.finish(&graph.links, query);
    }

    /// Lets that walk go on under a wider plan. It started from only the best of the hubs, so it now takes them all.
    pub fn walk_on_exactly(&mut self, plan: Plan) {
        let query = &mut self.query.against(&self.parts.space);
        self.walk.widen(plan);
        self.walk.finish(&self.parts.graph.links, query);
        if !self.parts.hubs.ids.is_empty() {
            self.walk.add_leaves(&self.parts.hubs.ids, query, None);
        }
    }

    /// A misfit lies far from the data that the beam was measured on, where its neighbours are harder to tell apart.
    pub fn exact_plan(&self, plan: Plan) -> Plan {
        Plan { beam: if self.encoded.is_misfit() { STRETCH * plan.beam } else { plan.beam }, ..plan }
    }
}

/// Takes the `depth` nearest accepted vertices of a walk on exact scores and any that tie, and returns the last's score.
pub(super) fn take_exact(walk: &Walk, depth: usize, accepts: impl Fn(u32) -> bool, nearest: &mut Vec<SortKey>) -> f32 {
    let last = walk.beam().filter(|key| accepts(key.id())).take(depth).last();
    let last = last.map_or(f32::NEG_INFINITY, SortKey::score);
    nearest.clear();
    walk.collect_within(last, nearest);
    nearest.retain(|key| accepts(key.id()));
    last
}

/// Lends `work` the query that a walk goes by: on the codes, if there are any.
#[inline(always)]
fn with_query(parts: &Parts, exact: &ExactQuery, encoded: &EncodedQuery, work: impl FnOnce(&mut dyn Query)) {
    match (&parts.codes.rows, exact.coarsely(&parts.space)) {
        (Some(rows), _) => work(&mut encoded.rows.against(parts.space.cpu(), rows)),
        (None, Some(mut coarse)) => work(&mut coarse),
        (None, None) => work(&mut exact.against(&parts.space)),
    }
}
