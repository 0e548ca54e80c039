//! The hops of a walk that has a gate.

use super::super::gate::{GATE_WIDTH, Gate, PREFETCH_PARTS};
use super::kernel::{Simd, with_simd};
use super::space::Query;
use super::{Place, Walk};

impl Walk {
    /// Like `finish`, but scores only the neighbours that pass `gate`.
    pub fn finish_gated(&mut self, gate: &impl Gate, query: &mut impl Query) {
        with_simd!(self.plan.cpu, Floats, |v| {
            self.prefetch_unless(gate, None);
            while self.hop_gated(v, gate, query) {}
        },);
    }

    /// One hop that finds only the neighbours that pass `gate`, and scores those of the hop before.
    /// False when the walk is over.
    ///
    /// So each step's memory was asked for a hop earlier. A burst of loads would stall the CPU, so those for the
    /// likely next point are spread between the steps.
    #[inline(always)]
    fn hop_gated(&mut self, v: impl Simd, gate: &impl Gate, query: &mut impl Query) -> bool {
        let Some(Place { position, id, score }) = self.take_next(v) else {
            let first = self.score_pending(query, &[]);
            self.admit(v, first..self.scored);
            self.prefetch_unless(gate, None);
            return first < self.scored;
        };
        // A walk that is still descending goes on from one of these neighbours, so it cannot put them off.
        let is_descending = position == 0;
        let ahead = self.next.filter(|_| !is_descending).map_or(id, |next| next.id);
        let edges = gate.edges(id);
        let (first_group, other_groups) = edges.split_at(GATE_WIDTH.min(edges.len()));

        gate.prefetch(ahead, 0);
        let passing = gate.passing(id, 0, score, self.bound);

        gate.prefetch(ahead, 1);
        let first = self.score_pending(query, &[]);

        gate.prefetch(ahead, 2);
        // An edge that fails is not marked, so its point gets another chance from each other list.
        self.visited.insert_chosen(first_group, passing);
        for (group, edges) in (1..).zip(other_groups.chunks(GATE_WIDTH)) {
            self.visited.insert_chosen(edges, gate.passing(id, group, score, self.bound));
        }
        self.cost.sketched_edges += edges.len() as u64;
        query.prefetch(self.pending());

        if is_descending {
            self.score_pending(query, &[]);
        }
        self.admit(v, first..self.scored);
        self.prefetch_unless(gate, Some(ahead));
        true
    }

    /// Loads the edges of the next point, unless it is the one whose edges are `loading`.
    #[inline(always)]
    fn prefetch_unless(&self, gate: &impl Gate, loading: Option<u32>) {
        if let Some(next) = self.next.filter(|next| Some(next.id) != loading) {
            for part in 0..PREFETCH_PARTS {
                gate.prefetch(next.id, part);
            }
        }
    }
}
