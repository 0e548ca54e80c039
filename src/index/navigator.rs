//! Finds the vertices nearest to a vector, for searches and for inserts. It knows nothing of ids.

use super::Scratch;
use crate::codes::{EncodedQuery, IndexCodes, Wanted};
use crate::graph::{Adjacency, Graph};
use crate::search::{Cost, Plan, Shortlist};
use crate::space::{Dense, ExactQuery, Query};

#[derive(Clone, Copy)]
pub(super) struct Navigator<'a> {
    pub space: &'a Dense,
    pub graph: &'a Graph,
    pub hubs: &'a [u32],
    pub codes: &'a IndexCodes,
}

/// Where a query stands among the vertices, if it is one of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin<'a> {
    /// Vertices that the search treats as if they were not in the index.
    pub left_out: &'a [u32],
    /// A vertex near the query. The walk also starts from it and its neighbours.
    pub beside: Option<u32>,
}

impl Navigator<'_> {
    /// Encodes the query that `scratch.exact` holds. The gate gives each edge the benefit of `margin` standard errors.
    pub fn prepare(self, scratch: &mut Scratch, margin: f32) {
        scratch.encoded.set(self.space, self.codes, &scratch.exact, margin);
    }

    /// Starts a walk, and scores its first points.
    pub fn enter(self, scratch: &mut Scratch, plan: Plan, origin: Origin) {
        let (Scratch { exact, encoded, walk, .. }, cpu) = (scratch, self.space.cpu());
        walk.start_without(self.graph.len(), plan, origin.left_out);
        if let Some(vertex) = origin.beside {
            walk.find(&[vertex]);
            walk.find(self.graph.links.neighbours(vertex));
        }
        let scan = encoded.seed_scan(cpu, self.codes);
        let shortlist = scan.as_ref().map(|scan| scan as &dyn Shortlist);
        self.with_query(exact, encoded, |query| walk.enter(self.graph, query, shortlist));
    }

    /// Walks to the end.
    pub fn finish(self, Scratch { exact, encoded, walk, .. }: &mut Scratch) {
        let Self { space, graph, codes, .. } = self;
        match (encoded.gate(space.cpu(), graph), &codes.rows) {
            (Some(gate), Some(rows)) => walk.finish_gated(&gate, &mut encoded.rows.against(space.cpu(), rows)),
            (Some(gate), None) => walk.finish_gated(&gate, &mut exact.against(space)),
            (None, _) => self.with_query(exact, encoded, |query| walk.finish(&graph.links, query)),
        }
    }

    /// Scores the pending points of a walk that takes turns with others.
    pub fn score(self, Scratch { exact, encoded, walk, .. }: &mut Scratch, ahead: &[u32]) {
        self.with_query(exact, encoded, |query| walk.score(query, Some(ahead)));
        walk.prefetch_next(&self.graph.links);
    }

    /// Scores the vertices that a scan has come to, and empties their list.
    pub fn scan(self, Scratch { exact, encoded, walk, vertices, .. }: &mut Scratch) {
        walk.find(vertices);
        vertices.clear();
        self.with_query(exact, encoded, |query| walk.score(query, None));
    }

    /// Ends a walk by scoring the hubs, which no edge leads to.
    pub fn add_hubs(self, Scratch { exact, encoded, walk, .. }: &mut Scratch) {
        if !self.hubs.is_empty() {
            self.with_query(exact, encoded, |query| walk.add_leaves(self.hubs, query));
        }
    }

    /// Fills `scratch.reranker.nearest` with accepted vertices and their exact scores, among them the nearest that
    /// the walk can offer, or else the scan.
    pub fn rerank(
        self,
        scratch: &mut Scratch,
        has_walked: bool,
        wanted: Wanted,
        accepts: impl Fn(u32) -> bool,
    ) -> Cost {
        let Scratch { exact, walk, reranker, .. } = scratch;
        if self.codes.rows.is_none() {
            reranker.take_exact(walk, wanted.depth, accepts);
            return Cost::default();
        }
        let graph = has_walked.then_some(self.graph);
        reranker.rerank(walk, graph, self.space.metric, &mut exact.against(self.space), wanted, accepts)
    }

    /// Whether the codes may have hidden rows from the search whose `depth` nearest have just been re-ranked.
    pub fn may_have_hidden(self, Scratch { encoded, reranker, .. }: &mut Scratch, depth: usize) -> bool {
        encoded.is_misfit() && encoded.may_hide_within(reranker.last_score(depth))
    }

    /// Re-ranks by a new walk that uses no codes, not even to choose among the seeds.
    pub fn walk_exactly(self, scratch: &mut Scratch, depth: usize, accepts: impl Fn(u32) -> bool) -> Cost {
        let Scratch { exact, walk, reranker, .. } = scratch;
        let query = &mut exact.against(self.space);
        reranker.start_exactly(walk, depth);
        walk.enter(self.graph, query, None);
        reranker.finish_exactly(walk, self.graph, query, depth, accepts)
    }

    /// Lends `work` the query that a walk goes by: on the codes, if there are any.
    #[inline(always)]
    fn with_query(self, exact: &ExactQuery, encoded: &EncodedQuery, work: impl FnOnce(&mut dyn Query)) {
        match &self.codes.rows {
            Some(rows) => work(&mut encoded.rows.against(self.space.cpu(), rows)),
            None => work(&mut exact.against(self.space)),
        }
    }
}
