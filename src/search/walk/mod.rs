//! Algorithm 1, in steps that a caller can interleave with those of other queries.

mod gated;
mod leaves;
mod pipelined;

use super::{kernel, space};

use super::graph::Adjacency;
use super::kernel::{Cpu, LANES, Portable, Simd, cold_path, with_simd};
use super::queue::{Place, Queue};
use super::space::{Query, SortKey};
use super::visited::BLOCK;
use super::{Cost, Visited};
use std::ops::Range;

/// How many points' loads start before any is scored.
const LEAD: usize = 12;

/// What one walk is to do.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Plan {
    /// L, the most points that the beam holds.
    pub beam: usize,
    pub early_stop: Option<EarlyStop>,
    /// Whether it trades a little recall for fewer rows. Its first gated hops then look only for a way down, and its leaves
    /// may be gated.
    pub is_thrifty: bool,
    pub cpu: Cpu,
}

/// Ends a walk early, once the next point's score is over `factor` times that of the `rank`-th nearest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EarlyStop {
    pub rank: usize,
    pub factor: f32,
    /// How many of the nearest are results, and so are worth finding even if they will not be expanded.
    pub results: usize,
}

/// One beam search. A point is *found*, then *scored*, and if it enters the beam it may be *expanded*.
#[derive(Debug, Default)]
pub(crate) struct Walk {
    plan: Plan,
    queue: Queue,
    /// The points that are found.
    visited: Visited,
    /// The scores of the first `scored` of them, and then spare room.
    scores: Vec<f32>,
    scored: usize,
    /// Points that the walk treats as if they were not in the graph.
    left_out: Vec<u32>,
    /// Where the leaves are among those that are found, in one run for each time that the walk has ended.
    leaves: Vec<Range<usize>>,
    /// The nearest point that is not yet expanded.
    next: Option<Place>,
    /// A point with a higher score would be neither expanded nor a result.
    bound: f32,
    /// The early stop's limit on the score of a point to expand.
    reach: f32,
    cost: Cost,
}

impl Walk {
    /// Algorithm 1: keeps the `beam` (L) nearest points seen, and expands the nearest until none is left.
    pub fn run(&mut self, graph: &dyn Adjacency, entries: &[u32], query: &mut dyn Query, beam: usize) {
        self.start(graph.len(), Plan { beam, cpu: self.plan.cpu, ..Plan::default() });
        self.find(entries);
        self.finish(graph, query);
    }

    /// Forgets the last walk. The graph has this many `points`.
    pub fn start(&mut self, points: usize, plan: Plan) {
        self.start_without(points, plan, &[]);
    }

    /// Like `start`, for a walk that treats some points as if they were not in the graph.
    pub fn start_without(&mut self, points: usize, plan: Plan, left_out: &[u32]) {
        left_out.clone_into(&mut self.left_out);
        self.begin(points, plan);
    }

    /// Forgets the scores, and keeps the points that are left out.
    pub fn start_over(&mut self, plan: Plan) {
        self.begin(self.visited.bound(), plan);
    }

    fn begin(&mut self, points: usize, plan: Plan) {
        self.visited.cpu = plan.cpu;
        self.visited.reset(points);
        self.empty_beam(plan);
        self.leaves.clear();
        // As visited points they are never scored, and a score of NaN is within no bound.
        self.scored = if self.left_out.is_empty() { 0 } else { self.visited.insert_all(&self.left_out).len() };
        room(&mut self.scores, 0, self.scored).fill(f32::NAN);
    }

    /// Lets a finished walk go on under a wider plan. No point is scored again.
    pub fn widen(&mut self, plan: Plan) {
        self.empty_beam(Plan { is_thrifty: false, ..plan });
        for run in 0..=self.leaves.len() {
            self.admit_among(self.walked_before(run));
        }
    }

    fn empty_beam(&mut self, plan: Plan) {
        self.plan = plan;
        self.queue.reset(plan.beam.min(self.visited.bound()).max(1));
        self.next = None;
        self.bound = f32::INFINITY;
        self.reach = f32::INFINITY;
        self.cost = Cost::default();
    }

    /// Makes those of `ids` that are new pending.
    pub fn find(&mut self, ids: &[u32]) {
        self.visited.insert_all(ids);
    }

    /// Scores and expands until no point is left.
    pub fn finish(&mut self, graph: &dyn Adjacency, query: &mut dyn Query) {
        loop {
            self.score(query, None);
            self.prefetch_next(graph);
            if !self.expand(graph) {
                break;
            }
        }
    }

    /// Scores the pending points, and lets the near ones into the beam. Meanwhile it loads `ahead`, the
    /// pending points of another walk, or else its own later points.
    pub fn score(&mut self, query: &mut dyn Query, ahead: Option<&[u32]>) {
        let first = self.scored;
        let ids = &self.visited.members()[first..];
        let (lead, later) = ids.split_at(ids.len().min(LEAD));
        if ahead.is_none() {
            query.prefetch(lead);
        }
        query.score(ids, ahead.unwrap_or(later), room(&mut self.scores, first, ids.len()));
        self.scored += ids.len();
        self.cost.distances += ids.len() as u64;
        self.admit_among(first..self.scored);
    }

    /// Scores the pending points, and returns the position of the first.
    #[inline(always)]
    fn score_pending(&mut self, query: &mut impl Query, ahead: &[u32]) -> usize {
        let first = self.scored;
        let ids = &self.visited.members()[first..];
        query.score(ids, ahead, room(&mut self.scores, first, ids.len()));
        self.scored += ids.len();
        self.cost.distances += ids.len() as u64;
        first
    }

    /// One hop: finds the next point's unvisited neighbours. False when none is left.
    pub fn expand(&mut self, graph: &dyn Adjacency) -> bool {
        with_simd!(self.plan.cpu, Floats, |v| {
            let Some(next) = self.take_next(v) else { return false };
            self.visited.insert(v, graph.neighbours(next.id));
            self.prefetch_next(graph);
            true
        },)
    }

    /// The nearest point that is not yet expanded, unless the walk is over. It counts as expanded from now on.
    #[inline(always)]
    fn take_next(&mut self, v: impl Simd) -> Option<Place> {
        let next = self.next?;
        if next.score > self.reach && self.plan.early_stop.is_some_and(|stop| next.position >= stop.rank) {
            return None;
        }
        self.cost.hops += 1;
        self.next = self.queue.mark_expanded(v, next.position);
        Some(next)
    }

    /// Lets every point in the beam be expanded again, in another graph over the same points.
    pub(super) fn reopen(&mut self) {
        self.queue.reopen();
        self.next = self.queue.peek(Portable);
    }

    fn admit_among(&mut self, positions: Range<usize>) {
        with_simd!(self.plan.cpu, Floats, |v| self.admit(v, positions),);
    }

    /// Offers the beam the scored points at these positions.
    #[inline(always)]
    fn admit(&mut self, v: impl Simd, Range { start: mut first, end }: Range<usize>) {
        while first < end {
            let scores: &[f32; BLOCK] = self.scores[first..].first_chunk().expect("the scores have spare room");
            let (chunks, count) = (scores.as_chunks().0, BLOCK.min(end - first));
            let mut near = u64::from(v.at_most(chunks[0], self.bound));
            if count > LANES {
                for (at, scores) in chunks.iter().enumerate().skip(1) {
                    near |= u64::from(v.at_most(*scores, self.bound)) << (at * LANES);
                }
            }
            self.queue.offer(v, self.visited.block(first), scores, near & u64::MAX >> (BLOCK - count));
            self.tighten();
            first += BLOCK;
        }
        self.next = self.queue.peek(v);
    }

    /// Follows the beam with the bound and the reach. No score in it is NaN, so plain comparisons will do.
    #[inline(always)]
    fn tighten(&mut self) {
        self.bound = self.queue.bound();
        if let Some(EarlyStop { rank, factor, results }) = self.plan.early_stop {
            self.reach = factor * self.queue.bound_at(rank);
            let last_result = self.queue.bound_at(results);
            let useful = if self.reach > last_result { self.reach } else { last_result };
            self.bound = if useful < self.bound { useful } else { self.bound };
        }
    }

    #[inline(always)]
    pub fn prefetch_next(&self, graph: &dyn Adjacency) {
        if let Some(next) = self.next {
            graph.prefetch(next.id);
        }
    }

    /// The nearest point that is not yet expanded, and its position in the beam.
    pub fn next_point(&self) -> Option<(usize, SortKey)> {
        self.next.map(|next| (next.position, SortKey::new(next.score, next.id)))
    }

    /// The points that are found but not yet scored.
    #[inline(always)]
    pub fn pending(&self) -> &[u32] {
        &self.visited.members()[self.scored..]
    }

    pub fn plan(&self) -> Plan {
        self.plan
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
        self.plan
            .cpu
            .for_each_within(self.scores(), bound, |at| out.push(SortKey::new(self.scores[at], self.ids()[at])));
    }

    /// The work since the walk was started or widened.
    pub fn cost(&self) -> Cost {
        self.cost
    }

    pub fn stray(&self) -> Option<u32> {
        self.visited.stray()
    }
}

/// The place for `count` scores from `first` on, with a block to spare behind it.
#[inline(always)]
fn room(scores: &mut Vec<f32>, first: usize, count: usize) -> &mut [f32] {
    if scores.len() < first + count + BLOCK {
        cold_path();
        scores.resize(2 * (first + count) + BLOCK, 0.0);
    }
    &mut scores[first..][..count]
}
