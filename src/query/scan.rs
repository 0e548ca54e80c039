//! Exact search, for when a walk would cost more.

use super::{Scratch, Searcher, proof};
use crate::error::Result;
use crate::space::{Dense, SortKey, score_all};

/// Vertices that are fetched at once. They stay in the cache while several queries meet them.
const BLOCK: usize = 256;

impl Searcher<'_> {
    /// Scores every accepted vertex, for one query or several.
    pub(super) fn scan(&self, scratches: &mut [Scratch]) -> Result<()> {
        for scratch in &mut *scratches {
            scratch.results.clear();
            scratch.rivals.clear();
        }
        if self.search.k == 0 {
            return Ok(());
        }
        let (mut listed, mut block) = (std::mem::take(&mut scratches[0].listed), [0; BLOCK]);
        let mut accepted = self.accepted_vertices(&mut listed);
        while let count @ 1.. = block.iter_mut().zip(&mut accepted).map(|(place, vertex)| *place = vertex).count() {
            let pages = self.index.with_rows(&block[..count], &mut |space, rows| {
                scratches.iter_mut().for_each(|scratch| self.scan_block(space, rows, &block, scratch));
            })?;
            scratches.iter_mut().for_each(|scratch| scratch.cost.pages += pages);
        }
        drop(accepted);
        scratches[0].listed = listed;
        scratches.iter_mut().for_each(|scratch| self.keep_nearest(scratch));
        Ok(())
    }

    /// Each comes once. Those of a set are put in `listed` first.
    fn accepted_vertices(&self, listed: &mut Vec<u32>) -> impl Iterator<Item = u32> {
        let Self { index, search, outline, .. } = self;
        listed.clear();
        if let Some(set) = search.allowed {
            listed.extend(set.iter().filter(|&id| search.passes_predicate(id)).filter_map(|id| index.vertex_of(id)));
            if outline.ids > outline.live_vertices {
                listed.sort_unstable();
                listed.dedup();
            }
        }
        let all = 0..if search.allowed.is_some() { 0 } else { outline.vertices as u32 };
        let accepts_all = !search.is_filtered() && outline.live_vertices == outline.vertices;
        let accepted = all.filter(move |&vertex| accepts_all || index.any_id_at(vertex, &mut |id| search.allows(id)));
        listed.iter().copied().chain(accepted).filter(|vertex| !self.origin.left_out.contains(vertex))
    }

    fn scan_block(&self, space: &Dense, rows: &[u32], vertices: &[u32], scratch: &mut Scratch) {
        scratch.nearest.clear();
        score_all(&mut scratch.query.against(space), rows, &mut scratch.nearest);
        scratch.nearest.iter_mut().zip(vertices).for_each(|(key, &vertex)| *key = SortKey::new(key.score(), vertex));
        scratch.cost.distances += rows.len() as u64;
        if self.outline.can_prove() {
            proof::note_rivals(space, scratch);
        }
        // The results are sorted whenever they have doubled, and until then the k-th stays in its place.
        let (k, before) = (self.search.k, scratch.results.len());
        self.add_results(scratch.results.get(k - 1).map_or(self.search.bound(), |last| last.score()), scratch);
        if scratch.results.len() >= if before < k { k } else { k.saturating_mul(2) } {
            self.keep_nearest(scratch);
        }
    }
}
