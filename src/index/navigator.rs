//! Finds the vertices nearest to a vector, for searches and for inserts. It knows nothing of ids.

use super::Scratch;
use crate::codes::IndexCodes;
use crate::graph::Graph;
use crate::kernel::Lanes;
use crate::search::{Cost, EarlyStop};
use crate::space::Dense;

#[derive(Clone, Copy)]
pub(super) struct Navigator<'a> {
    pub space: &'a Dense,
    pub graph: &'a Graph,
    pub hubs: &'a [u32],
    pub codes: &'a IndexCodes,
}

impl Navigator<'_> {
    /// Encodes the query that `scratch.exact` holds. The gate gives each edge the benefit of `margin` standard errors.
    pub fn prepare(self, scratch: &mut Scratch, early_stop: Option<EarlyStop>, margin: f32) {
        scratch.walk.cpu = self.space.cpu();
        scratch.walk.early_stop = early_stop;
        scratch.encoded.set(self.space, self.codes, &scratch.exact, margin);
    }

    pub fn walk(self, Scratch { exact, encoded, walk, .. }: &mut Scratch, beam: usize) {
        let Self { space, graph, codes, .. } = self;
        let gate = codes.edges.as_ref().map(|edges| encoded.edges.against(space.cpu(), edges));

        match &codes.rows {
            Some(rows) => {
                walk.run_gated(graph, &graph.entries, &mut encoded.rows.against(space.cpu(), rows), gate.as_ref(), beam)
            }
            None => walk.run_gated(graph, &graph.entries, &mut exact.against(space), gate.as_ref(), beam),
        }
    }

    /// Goes on with the last walk, under a wider beam.
    pub fn resume(self, Scratch { exact, encoded, walk, .. }: &mut Scratch, beam: usize) {
        let Self { space, graph, codes, .. } = self;
        let gate = codes.edges.as_ref().map(|edges| encoded.edges.against(space.cpu(), edges));
        match &codes.rows {
            Some(rows) => walk.resume(graph, &mut encoded.rows.against(space.cpu(), rows), gate.as_ref(), beam),
            None => walk.resume(graph, &mut exact.against(space), gate.as_ref(), beam),
        }
    }

    /// Ends a walk by scoring the hubs, which no edge leads to.
    pub fn add_hubs(self, Scratch { exact, encoded, walk, .. }: &mut Scratch) {
        let Self { space, graph, hubs, codes } = self;
        match &codes.rows {
            _ if hubs.is_empty() => {}
            Some(rows) => walk.add(graph, hubs, &mut encoded.rows.against(space.cpu(), rows)),
            None => walk.add(graph, hubs, &mut exact.against(space)),
        }
    }

    /// One scoring step of a walk that takes turns with others.
    #[inline(always)]
    pub fn score(self, lanes: Lanes, Scratch { exact, encoded, walk, .. }: &mut Scratch, ahead: &[u32]) {
        let Self { space, graph, codes, .. } = self;
        match &codes.rows {
            Some(rows) => walk.score(lanes, graph, &mut encoded.rows.against(space.cpu(), rows), Some(ahead)),
            None => walk.score(lanes, graph, &mut exact.against(space), Some(ahead)),
        }
    }

    /// Fills `scratch.reranker.nearest` with accepted vertices and their exact scores, among them the `depth`
    /// nearest that the walk can offer.
    pub fn rerank(self, scratch: &mut Scratch, depth: usize, accepts: impl Fn(u32) -> bool) -> Cost {
        let Scratch { exact, walk, reranker, .. } = scratch;
        if self.codes.rows.is_none() {
            reranker.take_exact(walk, depth, accepts);
            return Cost::default();
        }
        reranker.rerank(walk, self.graph, self.space.metric, &mut exact.against(self.space), depth, accepts)
    }
}
