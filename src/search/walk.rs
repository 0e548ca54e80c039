//! Algorithm 1, in steps that a caller can interleave with those of other queries.

use super::queue::Queue;
use super::visited::BLOCK;
use super::{Cost, Levels, Visited};
use crate::kernel::{Cpu, LANES, Lanes};
use crate::space::{Key, Query, for_each_within};

/// How many points' loads start before any is scored.
const LEAD: usize = 12;

/// Ends a walk early, once the next point's score is over `factor` times that of the `rank`-th nearest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EarlyStop {
    pub rank: usize,
    pub factor: f32,
}

/// One beam search. The beam and the visited set carry over from each layer to the one below.
#[derive(Debug, Default)]
pub(crate) struct Walk {
    pub cpu: Cpu,
    pub early_stop: Option<EarlyStop>,
    queue: Queue,
    visited: Visited,
    /// The scores of the first `scored` visited points, and then spare room.
    scores: Vec<f32>,
    scored: usize,
    level: usize,
    beam: usize,
    hops: u64,
}

impl Walk {
    /// Algorithm 1: keeps the `beam` (L) nearest points seen, and expands the nearest until none is left.
    pub fn run(&mut self, graph: &impl Levels, entries: &[u32], query: &mut impl Query, beam: usize) {
        self.start(graph, entries, beam);
        self.cpu.with_lanes(
            #[inline(always)]
            |lanes| {
                loop {
                    self.score(lanes, graph, query, None);
                    if !self.expand(lanes, graph) {
                        break;
                    }
                }
            },
        );
    }

    pub fn start(&mut self, graph: &impl Levels, entries: &[u32], beam: usize) {
        self.queue.reset(beam.min(graph.points()).max(1));
        self.visited.cpu = self.cpu;
        self.visited.reset(graph.points());
        self.visited.insert_all(entries);
        (self.scored, self.level, self.beam, self.hops) = (0, graph.top_level(), beam, 0);
    }

    /// Scores the points that the last step found, and lets the near ones into the beam. Meanwhile it loads
    /// `ahead`, the pending points of another walk, or else its own later points.
    #[inline(always)]
    pub fn score(&mut self, lanes: Lanes, graph: &impl Levels, query: &mut impl Query, ahead: Option<&[u32]>) {
        let (ids, mut start) = (&self.visited.members()[self.scored..], self.scored);
        self.scored += ids.len();
        if self.scores.len() < self.scored + BLOCK {
            self.scores.resize(2 * self.scored + BLOCK, 0.0);
        }
        let (lead, later) = ids.split_at(ids.len().min(LEAD));
        if ahead.is_none() {
            query.prefetch(lead);
        }
        query.score(ids, ahead.unwrap_or(later), &mut self.scores[start..self.scored]);
        while start < self.scored {
            let scores: &[f32; BLOCK] = self.scores[start..].first_chunk().expect("the scores have spare room");
            let (bound, mut near) = (self.queue.bound(), 0);
            for (at, scores) in scores.as_chunks().0.iter().enumerate() {
                near |= u64::from(lanes.at_most(scores, bound)) << (at * LANES);
            }
            near &= u64::MAX >> (start + BLOCK).saturating_sub(self.scored);
            self.queue.offer(lanes, self.visited.block(start), scores, near);
            start += BLOCK;
        }
        self.prefetch_next(lanes, graph);
    }

    /// One hop: finds the next point's unvisited neighbours. False when none is left.
    #[inline(always)]
    pub fn expand(&mut self, lanes: Lanes, graph: &impl Levels) -> bool {
        let position = loop {
            match self.queue.peek(lanes, if self.level == 0 { self.beam } else { graph.layer_beam(self.beam) }) {
                Some(position) => break position,
                None if self.level == 0 => return false,
                None => {
                    self.level -= 1;
                    self.queue.reopen();
                }
            }
        };
        if let Some(EarlyStop { rank, factor }) = self.early_stop
            && self.level == 0
            && position >= rank
            && self.queue.score(position) > factor * self.queue.score(rank - 1)
        {
            return false;
        }
        self.hops += 1;
        let id = self.queue.id(position);
        self.queue.mark_expanded(position);
        self.visited.insert(lanes, graph.edges(self.level, id));
        self.prefetch_next(lanes, graph);
        true
    }

    #[inline(always)]
    fn prefetch_next(&mut self, lanes: Lanes, graph: &impl Levels) {
        if let Some(next) = self.queue.peek(lanes, self.beam) {
            graph.prefetch_edges(self.level, self.queue.id(next));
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
    pub fn beam(&self) -> impl DoubleEndedIterator<Item = Key> + '_ {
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
    pub fn collect_within(&self, bound: f32, out: &mut Vec<Key>) {
        if bound < self.queue.bound() {
            return out.extend(self.beam().take_while(|key| key.score() <= bound));
        }
        for_each_within(self.scores(), bound, |at| out.push(Key::new(self.scores[at], self.ids()[at])));
    }

    pub fn cost(&self) -> Cost {
        Cost { distances: self.scored as u64, hops: self.hops }
    }

    pub fn stray(&self) -> Option<u32> {
        self.visited.stray()
    }
}
