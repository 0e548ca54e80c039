//! Finds the vertices nearest to a vector, for searches and for inserts. It knows nothing of ids.

use super::Scratch;
use crate::codes::RowCodes;
use crate::graph::Graph;
use crate::kernel::Lanes;
use crate::search::{Cost, EarlyStop};
use crate::space::Dense;

#[derive(Clone, Copy)]
pub(super) struct Navigator<'a> {
    pub space: &'a Dense,
    pub graph: &'a Graph,
    pub codes: Option<&'a RowCodes>,
}

impl Navigator<'_> {
    /// Encodes the query that `scratch.exact` holds.
    pub fn prepare(self, scratch: &mut Scratch, early_stop: Option<EarlyStop>) {
        scratch.walk.cpu = self.space.cpu();
        scratch.walk.early_stop = early_stop;
        if let Some(codes) = self.codes {
            scratch.codes.set(self.space, &codes.quantizer, &scratch.exact);
        }
    }

    pub fn walk(self, Scratch { exact, codes, walk, .. }: &mut Scratch, beam: usize) {
        let Self { space, graph, .. } = self;
        match self.codes {
            Some(rows) => walk.run(graph, &graph.entries, &mut codes.against(space.cpu(), rows), beam),
            None => walk.run(graph, &graph.entries, &mut exact.against(space), beam),
        }
    }

    /// One scoring step of a walk that takes turns with others.
    #[inline(always)]
    pub fn score(self, lanes: Lanes, Scratch { exact, codes, walk, .. }: &mut Scratch, ahead: &[u32]) {
        match self.codes {
            Some(rows) => walk.score(lanes, self.graph, &mut codes.against(self.space.cpu(), rows), Some(ahead)),
            None => walk.score(lanes, self.graph, &mut exact.against(self.space), Some(ahead)),
        }
    }

    /// Fills `scratch.reranker.nearest` with accepted vertices and their exact scores, among them the `depth`
    /// nearest that the walk can offer.
    pub fn rerank(self, scratch: &mut Scratch, depth: usize, accepts: impl Fn(u32) -> bool) -> Cost {
        let Scratch { exact, walk, reranker, .. } = scratch;
        if self.codes.is_none() {
            reranker.take_exact(walk, depth, accepts);
            return Cost::default();
        }
        reranker.rerank(walk, self.graph, self.space.metric, &mut exact.against(self.space), depth, accepts)
    }
}
