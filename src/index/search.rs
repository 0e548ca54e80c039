//! One round of a search in memory.

use super::cell_scan::{cost_in_slots, patience};
use super::navigator::take_exact;
use super::{Index, Navigator, Parts};
use crate::build::GraphKind;
use crate::codes::Wanted;
use crate::error::Result;
use crate::kernel::Backend;
use crate::query::calibration::code_misses_at;
use crate::query::{self, Answer, AnyIndex, Budget, Found, IdSet, Key, Method, Outline, Pages};
use crate::query::{Scratch, Search, Searcher, Source};
use crate::search::Plan;
use crate::space::{Dense, Metric, SortKey};

/// Up to this beam a plain search walks as it was asked to, whatever a scan would cost.
const ALWAYS_WALKED: usize = 2048;
/// Keeping a beam sorted costs each slot a distance for this many others, which in a wide one is most of the work.
const SLOTS_PER_DISTANCE: usize = 64;
/// So few are scored exactly sooner than their codes are scored and re-ranked.
const ALWAYS_EXACT: f64 = 192.0;

query::shared_calls!(Index, Pages);

impl Source for Index {
    fn outline(&self) -> Outline<'_> {
        let Parts { space, codes, ids, keys, settings, .. } = &self.parts;
        Outline {
            like: space,
            has_rounded_rows: settings.has_rounded_rows,
            ids: ids.len(),
            next_id: ids.next,
            vertices: ids.vertices(),
            live_vertices: ids.vertices() - ids.dead_vertices,
            has_keys: !keys.is_empty(),
            // A gated walk already overlaps its own loads, and so does one through a store.
            takes_turns: codes.edges.is_none() && space.vectors.store().is_none(),
            pool: &self.scratch,
        }
    }

    fn vertex_of(&self, id: u32) -> Option<u32> {
        self.parts.ids.vertex(id)
    }

    fn any_id_at(&self, vertex: u32, passes: &mut dyn FnMut(u32) -> bool) -> bool {
        self.parts.ids.any_at(vertex, passes)
    }

    fn beam(&self, depth: usize, recall: Option<f64>) -> usize {
        recall.map_or_else(|| self.parts.tuning.default_beam(depth), |recall| self.calibration().beam(depth, recall))
    }

    fn code_misses(&self, k: usize) -> f64 {
        self.storage().map_or(0.0, |storage| code_misses_at(&storage.total_misses(), k))
    }

    fn cheaper_scan(&self, search: &Search, budget: &Budget) -> Option<Method> {
        let (vertices, beam) = (self.parts.ids.vertices(), budget.spread_beam());
        let is_dear = |beam: usize| {
            beam >= vertices || (beam > ALWAYS_WALKED && beam.saturating_mul(beam) / SLOTS_PER_DISTANCE > vertices)
        };
        if is_dear(budget.beam) || (search.is_filtered() && budget.share * vertices as f64 <= ALWAYS_EXACT) {
            Some(Method::Scan)
        } else if search.is_filtered() && budget.share < 1.0 {
            (is_dear(beam) || beam > cost_in_slots(&self.parts, search, budget)).then_some(Method::Cells)
        } else {
            is_dear(beam).then_some(Method::Scan)
        }
    }

    fn find(
        &self,
        searcher @ Searcher { search, .. }: &Searcher,
        budget: &Budget,
        scratch: &mut Scratch,
    ) -> Result<Found> {
        let (Parts { ids, cells, .. }, depth) = (&self.parts, budget.depth);
        let is_unrestricted = !search.is_filtered() && ids.dead_vertices == 0;
        // A scan of the cells comes only to accepted vertices.
        let accepts_all = is_unrestricted || budget.method == Method::Cells;
        let accepts = |vertex| accepts_all || ids.any_at(vertex, |id| search.allows(id));
        let mut navigator = self.advance(searcher, budget, scratch);

        let trusted = navigator.walk.beam().take(budget.trusted());
        let met = trusted.filter(|key| accepts(key.id())).take(depth).inspect(|key| ids.prefetch(key.id())).count();
        // Where far fewer are accepted near the query than elsewhere, the results lie across a gap. A walk crosses those
        // badly, and a scan of the cells does not notice them.
        let faces_gap = cells.len() > 1 && 2.0 * (met as f64) < budget.rank() as f64 * budget.share;
        let may_walk_again = budget.method == Method::Walk;
        let wanted = Wanted { depth, width: budget.width(), may_walk_again, coarseness: self.parts.coarseness() };
        let found = match budget.method {
            Method::Cells if met < depth => Found::Switch(Method::Scan),
            _ if met < depth && faces_gap => Found::Switch(Method::Cells),
            _ if met < depth => Found::TooFew,
            Method::ExactWalk => Found::Within(take_exact(navigator.walk, depth, accepts, navigator.nearest)),
            Method::Walk => navigator.rerank(wanted, accepts).map_or(Found::Switch(Method::ExactWalk), Found::Within),
            _ => navigator.rerank(wanted, accepts).map_or(Found::Switch(Method::Scan), Found::Within),
        };
        if self.parts.settings.params.kind == GraphKind::Cg && is_unrestricted && searcher.outline.can_prove() {
            scratch.rivals = rivals_within_tau(&navigator);
        }
        Ok(found)
    }

    /// One walk is scored while the next one's rows load, and the last one's edges.
    fn take_turns(&self, searcher: &Searcher, scratches: [&mut Scratch; 3]) -> usize {
        let mut walks = scratches.map(|scratch| self.begun(searcher, scratch));
        let [mut current, mut next, mut last] = walks.each_mut();
        (2..)
            .find(|_| {
                current.score(Some(next.walk.pending()));
                current.walk.prefetch_next(&self.parts.graph.links);
                let has_ended = last.walk.pending().is_empty() && !last.walk.expand(&self.parts.graph.links);
                std::mem::swap(&mut current, &mut next);
                std::mem::swap(&mut next, &mut last);
                has_ended
            })
            .map_or(0, |turn| turn % 3)
    }

    fn with_rows(&self, vertices: &[u32], work: &mut dyn FnMut(&Dense, &[u32])) -> Result<u64> {
        work(&self.parts.space, vertices);
        Ok(0)
    }

    fn add_keys(&self, Answer { neighbours, keys, .. }: &mut Answer, _: &mut Scratch) -> Result<()> {
        if self.has_keys() {
            keys.extend(neighbours.iter().filter_map(|found| self.key_of(found.id)).cloned());
        }
        Ok(())
    }
}

impl Index {
    fn plan(&self, budget: &Budget) -> Plan {
        budget.plan(self.parts.settings.params.aids.early_stop, self.parts.space.cpu())
    }

    /// With the query encoded, and its first walk under way.
    fn begun<'a>(
        &'a self,
        Searcher { search, budget, origin, .. }: &Searcher,
        scratch: &'a mut Scratch,
    ) -> Navigator<'a> {
        let (has_begun, mut navigator) =
            (std::mem::replace(&mut scratch.has_begun, true), Navigator::new(&self.parts, scratch));
        if !has_begun {
            let own_margin = || self.parts.codes.edges.as_ref().map_or(0.0, |edges| edges.margins.at(budget.width()));
            navigator.encode(search.margin.unwrap_or_else(own_margin));
            if budget.method == Method::Walk {
                navigator.enter(self.plan(budget), *origin);
            }
        }
        navigator
    }

    /// Does a round's walk or its scan of the cells, which leaves the best vertices in the beam.
    fn advance<'a>(&'a self, searcher: &Searcher, budget: &Budget, scratch: &'a mut Scratch) -> Navigator<'a> {
        let (goes_on, mut navigator) = (scratch.last_method == Some(budget.method), self.begun(searcher, scratch));
        let plan = || self.plan(budget);
        match (budget.method, goes_on) {
            (Method::Walk, true) => navigator.walk.widen(plan()),
            (Method::Walk, false) => {}
            (Method::ExactWalk, true) => navigator.walk_on_exactly(navigator.exact_plan(plan())),
            (Method::ExactWalk, false) => navigator.walk_exactly(navigator.exact_plan(plan()), budget.depth),
            _ => navigator.scan_cells(&searcher.search, searcher.origin, budget.depth, patience(budget)),
        }
        if budget.method == Method::Walk {
            navigator.finish();
            navigator.add_hubs();
        }
        *navigator.cost += navigator.walk.cost();
        navigator
    }
}

/// In an exact α-CG every point but the nearest has an edge to the nearest, or to a much closer point. So a walk that
/// ends within τ of the query has come to the nearest.
fn rivals_within_tau(Navigator { parts, query, walk, .. }: &Navigator) -> Vec<SortKey> {
    let best = walk.beam().next().map_or(f32::INFINITY, |best| best.score());
    let (bound, mut rivals) = (query::proof::rival_bound(&parts.space, query, best), Vec::new());
    // Half of that allowance is for the best score's own error.
    let most = best.midpoint(bound);
    let true_distance = match parts.space.metric {
        Metric::InnerProduct => f32::INFINITY,
        Metric::Cosine => (2.0 * most).sqrt(),
        Metric::Euclidean => most.sqrt(),
        // Whole numbers have no error to allow for.
        Metric::Hamming => best,
    };
    if true_distance <= parts.settings.params.rule.first.tau() {
        walk.collect_within(bound, &mut rivals);
    }
    rivals
}

impl AnyIndex for Index {
    fn ids(&self) -> Box<dyn Iterator<Item = u32> + '_> {
        Box::new(self.ids())
    }

    fn keys(&self) -> Box<dyn Iterator<Item = Result<Key>> + '_> {
        Box::new(self.parts.keys.iter().cloned().map(Ok))
    }

    fn key_of(&self, id: u32) -> Result<Option<Key>> {
        Ok(self.key_of(id).cloned())
    }

    fn id_of(&self, key: &Key) -> Result<Option<u32>> {
        Ok(self.id_of(key))
    }

    fn ids_of(&self, keys: &[Key]) -> Result<IdSet> {
        Ok(self.ids_of(keys))
    }

    fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.set_backend(backend)
    }
}
