//! Exact search, for when a walk would cost more.

use super::{Scratch, Searcher};
use crate::search::Cost;
use crate::space::score_all;

/// Vertices that are scored between two chances to tighten the bound.
const BLOCK: usize = 256;

/// The first result and a rival may each be off, and the proof allows for two errors again.
const ERRORS_IN_DOUBT: f32 = 4.0;

impl Searcher<'_> {
    /// Scores every allowed vector.
    pub(super) fn scan(&self, Scratch { exact, vertices, reranker, rivals, results, met, .. }: &mut Scratch) -> Cost {
        let (k, mut bound) = (self.search.k, self.search.bound());
        results.clear();
        if k == 0 {
            return Cost::default();
        }
        self.list_allowed(vertices);
        vertices.retain(|vertex| !self.origin.left_out.contains(vertex));
        rivals.clear();
        let error = self.error_bound(exact);
        let mut query = exact.against(self.navigator.space);
        for block in vertices.chunks(BLOCK) {
            reranker.nearest.clear();
            score_all(&mut query, block, &mut reranker.nearest);
            Self::note_rivals(&reranker.nearest, |score| ERRORS_IN_DOUBT * error(score), rivals);
            self.collect_ids(&reranker.nearest, bound, results);
            if results.len() / 2 >= k {
                self.keep_nearest(results, met);
                bound = results.get(k - 1).map_or(bound, |last| last.score());
            }
        }
        Cost { distances: vertices.len() as u64, ..Cost::default() }
    }

    fn list_allowed(&self, vertices: &mut Vec<u32>) {
        let Self { search, ids, .. } = self;
        vertices.clear();
        let Some(set) = search.allowed else {
            return vertices.extend((0..ids.vertices() as u32).filter(|&vertex| search.accepts(ids, vertex)));
        };
        vertices.extend(set.iter().filter(|&id| search.passes_predicate(id)).filter_map(|id| ids.vertex(id)));
        if ids.has_copies() {
            vertices.sort_unstable();
            vertices.dedup();
        }
    }
}
