//! The hop of a walk that has a gate.

use super::{Place, Walk, room};
use crate::kernel::Lanes;
use crate::search::Levels;
use crate::search::gate::{GATE_WIDTH, Gate, PREFETCH_PARTS};
use crate::space::Query;

impl Walk {
    /// One hop that finds only the neighbours that pass `gate`, and scores those of the hop before.
    /// False when the walk is over.
    ///
    /// So each step's memory was asked for a hop earlier. A burst of loads would stall the CPU, so those for the
    /// likely next point are spread between the steps.
    #[inline(always)]
    pub(super) fn hop_gated(
        &mut self,
        lanes: Lanes,
        graph: &impl Levels,
        query: &mut impl Query,
        gate: &impl Gate,
    ) -> bool {
        let Some(Place { position, id, score }) = self.take_next(lanes, graph) else {
            let any_pending = !self.pending().is_empty();
            self.score(lanes, graph, query, None);
            return any_pending;
        };
        // A walk that is still descending goes on from one of these neighbours, so it cannot put them off.
        let is_descending = position == 0;
        let ahead = self.next.filter(|_| !is_descending).map_or(id, |next| next.id);
        let edges = graph.edges(0, id);
        let (first_group, other_groups) = edges.split_at(GATE_WIDTH.min(edges.len()));

        graph.prefetch_edges(0, ahead);
        gate.prefetch(ahead, 0);
        let passing = gate.passing(id, 0, score, self.bound);

        gate.prefetch(ahead, 1);
        let (first, pending) = (self.scored, &self.visited.members()[self.scored..]);
        query.score(pending, &[], room(&mut self.scores, first, pending.len()));
        self.scored += pending.len();

        gate.prefetch(ahead, 2);
        // An edge that fails is not marked, so its point gets another chance from each other list.
        self.visited.insert_chosen(first_group, passing);
        for (group, edges) in (1..).zip(other_groups.chunks(GATE_WIDTH)) {
            self.visited.insert_chosen(edges, gate.passing(id, group, score, self.bound));
        }
        self.sketched_edges += edges.len() as u64;
        query.prefetch(self.pending());

        self.admit(lanes, first);
        if is_descending {
            self.score(lanes, graph, query, Some(&[]));
        }
        if let Some(next) = self.next.filter(|next| next.id != ahead) {
            graph.prefetch_edges(0, next.id);
            for part in 0..PREFETCH_PARTS {
                gate.prefetch(next.id, part);
            }
        }
        true
    }
}
