//! The *leaves* of a walk: points that no edge leads to or from. An index keeps its hubs as leaves. They are scored last,
//! since any earlier they would only take up the beam's room.

use super::super::gate::{GATE_WIDTH, LeafGate};
use super::Walk;
use super::space::Query;
use std::ops::Range;

impl Walk {
    /// Ends a walk by offering the beam the leaves. With a gate, it scores only those that may be among the results.
    /// The others wait until the walk is widened.
    pub fn add_leaves(&mut self, ids: &[u32], query: &mut dyn Query, gate: Option<&dyn LeafGate>) {
        for at in 0..self.leaves.len() {
            self.admit_among(self.leaves[at].clone());
        }
        let first = self.scored;
        match gate {
            Some(gate) => self.find_passing_leaves(ids, query, gate),
            None => self.find(ids),
        }
        self.score(query, Some(&[]));
        self.leaves.push(first..self.scored);
    }

    /// Each group's rows load while the next is tested.
    fn find_passing_leaves(&mut self, ids: &[u32], query: &mut dyn Query, gate: &dyn LeafGate) {
        for (group, ids) in ids.chunks(GATE_WIDTH).enumerate() {
            let bound = self.plan.early_stop.map_or(self.bound, |stop| self.queue.bound_at(stop.results));
            // Without a bound all pass, whatever a damaged sketch says.
            let passing = if bound == f32::INFINITY { u64::MAX } else { gate.passing(group, bound) };
            if !self.pending().is_empty() {
                self.score(query, Some(&[]));
            }
            self.visited.insert_chosen(ids, passing);
            query.prefetch(self.pending());
        }
    }

    /// The runs of leaves in `ids` and `scores`.
    pub fn leaves(&self) -> &[Range<usize>] {
        &self.leaves
    }

    /// The runs of all other points.
    pub fn walked(&self) -> impl Iterator<Item = Range<usize>> {
        (0..=self.leaves.len()).map(|run| self.walked_before(run))
    }

    /// The positions between one run of leaves and the run before it.
    pub(super) fn walked_before(&self, run: usize) -> Range<usize> {
        let start = self.leaves[..run].last().map_or(0, |leaves| leaves.end);
        start..self.leaves.get(run).map_or(self.scored, |leaves| leaves.start)
    }
}
