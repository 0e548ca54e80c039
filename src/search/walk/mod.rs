//! Algorithm 1, in steps that a caller can interleave with those of other queries.

mod gated;

use super::gate::{Gate, NoGate};
use super::queue::{Place, Queue};
use super::visited::BLOCK;
use super::{Cost, Levels, Visited};
use crate::kernel::{Cpu, LANES, Lanes};
use crate::space::{Query, SortKey, for_each_within};

/// How many points' loads start before any is scored.
const LEAD: usize = 12;

/// Ends a walk early, once the next point's score is over `factor` times that of the `rank`-th nearest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EarlyStop {
    pub rank: usize,
    pub factor: f32,
    /// The factor that the same beam would have in a search for the one nearest.
    pub factor_for_one: f32,
    /// How many of the nearest are results, and so are worth finding even if they will not be expanded.
    pub results: usize,
}

/// One beam search. The beam and the visited set carry over from each layer to the one below.
#[derive(Debug, Default)]
pub(crate) struct Walk {
    pub cpu: Cpu,
    pub early_stop: Option<EarlyStop>,
    /// A point that walks treat as if it were not in the graph.
    pub left_out: Option<u32>,
    /// A point near the query. Walks also start from it and its neighbours.
    pub starts_beside: Option<u32>,
    queue: Queue,
    visited: Visited,
    /// The scores of the first `scored` visited points, and then spare room.
    scores: Vec<f32>,
    scored: usize,
    /// How many of those were scored before the walk was resumed.
    scored_before: usize,
    /// How many came from `add`.
    added: usize,
    /// The nearest point that is not yet expanded.
    next: Option<Place>,
    /// A point with a higher score would be neither expanded nor a result.
    bound: f32,
    /// The early stop's limit on the score of a point to expand.
    reach: f32,
    level: usize,
    beam: usize,
    hops: u64,
    sketched_edges: u64,
}

impl Walk {
    /// Algorithm 1: keeps the `beam` (L) nearest points seen, and expands the nearest until none is left.
    pub fn run(&mut self, graph: &impl Levels, entries: &[u32], query: &mut impl Query, beam: usize) {
        self.run_gated(graph, entries, query, None::<&NoGate>, beam);
    }

    /// The same, but scores only the neighbours that pass `gate`.
    pub fn run_gated(
        &mut self,
        graph: &impl Levels,
        entries: &[u32],
        query: &mut impl Query,
        gate: Option<&impl Gate>,
        beam: usize,
    ) {
        self.start(graph, entries, beam);
        self.finish(graph, query, gate);
    }

    /// Goes on with a finished walk, under a wider beam. No point is scored again.
    pub fn resume(&mut self, graph: &impl Levels, query: &mut impl Query, gate: Option<&impl Gate>, beam: usize) {
        self.empty_beam(graph, beam);
        self.cpu.with_lanes(
            #[inline(always)]
            |lanes| self.admit(lanes, 0),
        );
        self.finish(graph, query, gate);
    }

    fn finish(&mut self, graph: &impl Levels, query: &mut impl Query, gate: Option<&impl Gate>) {
        self.cpu.with_lanes(
            #[inline(always)]
            |lanes| loop {
                self.score(lanes, graph, query, None);
                self.leave_finished_layers(lanes, graph);
                if let Some(gate) = gate
                    && self.level == 0
                {
                    while self.hop_gated(lanes, graph, query, gate) {}
                    break;
                } else if !self.expand(lanes, graph) {
                    break;
                }
            },
        );
    }

    /// Like `run` on a graph without layers, and returns the points that it expanded.
    pub fn run_and_list(
        &mut self,
        graph: &impl Levels,
        entries: &[u32],
        query: &mut impl Query,
        beam: usize,
    ) -> Vec<SortKey> {
        self.start(graph, entries, beam);
        let mut expanded = Vec::new();
        self.cpu.with_lanes(
            #[inline(always)]
            |lanes| loop {
                self.score(lanes, graph, query, None);
                expanded.extend(self.next.map(|next| SortKey::new(next.score, next.id)));
                if !self.expand(lanes, graph) {
                    break;
                }
            },
        );
        expanded
    }

    pub fn start(&mut self, graph: &impl Levels, entries: &[u32], beam: usize) {
        self.scored = 0;
        self.empty_beam(graph, beam);
        self.visited.cpu = self.cpu;
        self.visited.reset(graph.points());
        // As a visited point it is never scored, and a score of NaN is within no bound.
        self.scored = self.visited.insert_all(self.left_out.as_slice()).len();
        room(&mut self.scores, 0, self.scored).fill(f32::NAN);
        self.visited.insert_all(entries);
        if let Some(id) = self.starts_beside {
            self.visited.insert_all(&[id]);
            self.visited.insert_all(graph.edges(0, id));
        }
        self.level = graph.top_level();
    }

    fn empty_beam(&mut self, graph: &impl Levels, beam: usize) {
        self.queue.reset(beam.min(graph.points()).max(1));
        self.beam = beam;
        self.scored_before = self.scored;
        self.next = None;
        self.bound = f32::INFINITY;
        self.reach = f32::INFINITY;
        self.added = 0;
        self.hops = 0;
        self.sketched_edges = 0;
    }

    /// Scores the pending points, and lets the near ones into the beam. Meanwhile it loads `ahead`, the
    /// pending points of another walk, or else its own later points.
    #[inline(always)]
    pub fn score(&mut self, lanes: Lanes, graph: &impl Levels, query: &mut impl Query, ahead: Option<&[u32]>) {
        let first = self.scored;
        let ids = &self.visited.members()[first..];
        let (lead, later) = ids.split_at(ids.len().min(LEAD));
        if ahead.is_none() {
            query.prefetch(lead);
        }
        query.score(ids, ahead.unwrap_or(later), room(&mut self.scores, first, ids.len()));
        self.scored += ids.len();
        self.admit(lanes, first);
        self.prefetch_next(graph);
    }

    /// One hop: finds the next point's unvisited neighbours. False when none is left.
    #[inline(always)]
    pub fn expand(&mut self, lanes: Lanes, graph: &impl Levels) -> bool {
        let Some(next) = self.take_next(lanes, graph) else { return false };
        self.visited.insert(lanes, graph.edges(self.level, next.id));
        self.prefetch_next(graph);
        true
    }

    /// The nearest point that is not yet expanded, unless the walk is over. It counts as expanded from now on.
    #[inline(always)]
    fn take_next(&mut self, lanes: Lanes, graph: &impl Levels) -> Option<Place> {
        self.leave_finished_layers(lanes, graph);
        let next = self.next?;
        if next.score > self.reach && self.level == 0 && self.early_stop.is_some_and(|stop| next.position >= stop.rank)
        {
            return None;
        }
        self.hops += 1;
        self.next = self.queue.mark_expanded(lanes, next.position);
        Some(next)
    }

    #[inline(always)]
    fn leave_finished_layers(&mut self, lanes: Lanes, graph: &impl Levels) {
        while self.level > 0 && self.next.is_none_or(|next| !self.is_worth_a_hop_in_layer(next, graph)) {
            self.level -= 1;
            self.queue.reopen();
            self.next = self.queue.peek(lanes);
        }
    }

    #[inline(always)]
    fn is_worth_a_hop_in_layer(&self, next: Place, graph: &impl Levels) -> bool {
        // One group may hold all the results, so a wide layer stops early as a search for the one nearest would.
        let is_near = |stop: EarlyStop| next.score <= stop.factor_for_one * self.queue.score(0);
        next.position < graph.layer_beam(self.beam)
            || (graph.is_wide(self.level) && self.early_stop.is_none_or(is_near))
    }

    /// Scores `ids` after the walk is over, and lets the near ones into the beam.
    pub fn add(&mut self, graph: &impl Levels, ids: &[u32], query: &mut impl Query) {
        self.added = self.visited.insert_all(ids).len();
        self.cpu.with_lanes(
            #[inline(always)]
            |lanes| self.score(lanes, graph, query, Some(&[])),
        );
    }

    /// Offers the beam the scored points from `first` on.
    #[inline(always)]
    fn admit(&mut self, lanes: Lanes, mut first: usize) {
        while first < self.scored {
            let scores: &[f32; BLOCK] = self.scores[first..].first_chunk().expect("the scores have spare room");
            let (chunks, count) = (scores.as_chunks().0, BLOCK.min(self.scored - first));
            let mut near = 0;
            for (at, scores) in chunks.iter().enumerate() {
                near |= u64::from(lanes.at_most(scores, self.bound)) << (at * LANES);
            }
            self.queue.offer(lanes, self.visited.block(first), scores, near & u64::MAX >> (BLOCK - count));
            self.tighten();
            first += BLOCK;
        }
        self.next = self.queue.peek(lanes);
    }

    /// Follows the beam with the bound and the reach. No score in it is NaN, so plain comparisons will do.
    #[inline(always)]
    fn tighten(&mut self) {
        self.bound = self.queue.bound();
        if let Some(EarlyStop { rank, factor, results, .. }) = self.early_stop {
            self.reach = factor * self.queue.bound_at(rank);
            let last_result = self.queue.bound_at(results);
            let useful = if self.reach > last_result { self.reach } else { last_result };
            self.bound = if useful < self.bound { useful } else { self.bound };
        }
    }

    #[inline(always)]
    fn prefetch_next(&self, graph: &impl Levels) {
        if let Some(next) = self.next {
            graph.prefetch_edges(self.level, next.id);
        }
    }

    /// The points that are found but not yet scored.
    #[inline(always)]
    pub fn pending(&self) -> &[u32] {
        &self.visited.members()[self.scored..]
    }

    /// L, the most points that the beam holds.
    pub fn width(&self) -> usize {
        self.beam
    }

    /// Nearest first.
    pub fn beam(&self) -> impl DoubleEndedIterator<Item = SortKey> + '_ {
        self.queue.iter()
    }

    /// Every point that was scored.
    pub fn ids(&self) -> &[u32] {
        &self.visited.members()[..self.scored]
    }

    pub fn scores(&self) -> &[f32] {
        &self.scores[..self.scored]
    }

    /// Appends the scored points whose score is at most `bound`.
    #[inline]
    pub fn collect_within(&self, bound: f32, out: &mut Vec<SortKey>) {
        if bound < self.bound {
            return out.extend(self.beam().take_while(|key| key.score() <= bound));
        }
        for_each_within(self.scores(), bound, |at| out.push(SortKey::new(self.scores[at], self.ids()[at])));
    }

    /// How many of the points that the walk itself found have a score of at most `bound`.
    pub fn count_walked_within(&self, bound: f32) -> usize {
        self.scores[..self.scored - self.added].iter().filter(|&&score| score <= bound).count()
    }

    pub fn has_added(&self) -> bool {
        self.added > 0
    }

    /// The nearest point that the walk itself found.
    pub fn nearest_walked(&self) -> Option<u32> {
        let walked = self.ids().iter().zip(&self.scores[..self.scored - self.added]);
        walked.filter(|(_, score)| !score.is_nan()).map(|(&id, &score)| SortKey::new(score, id)).min().map(SortKey::id)
    }

    pub fn cost(&self) -> Cost {
        Cost {
            distances: (self.scored - self.scored_before) as u64,
            hops: self.hops,
            sketched_edges: self.sketched_edges,
        }
    }

    pub fn stray(&self) -> Option<u32> {
        self.visited.stray()
    }
}

/// The place for `count` scores from `first` on, with a block to spare behind it.
#[inline(always)]
fn room(scores: &mut Vec<f32>, first: usize, count: usize) -> &mut [f32] {
    if scores.len() < first + count + BLOCK {
        scores.resize(2 * (first + count) + BLOCK, 0.0);
    }
    &mut scores[first..][..count]
}
