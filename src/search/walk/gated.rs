//! The hops of a walk that has a [gate](super::super::gate).
//!
//! A hop waits for memory twice: for the vertex's list, and then for the rows of the neighbours that pass. So both are
//! prefetched a hop before they are read, and each hop works on three vertices:
//!
//! ```text
//! prefetch the next vertex's list  |  test this vertex's edges  |  score the rows that passed at the last vertex
//! ```

use super::super::gate::{GATE_WIDTH, Gate, PREFETCH_PARTS};
use super::kernel::{Simd, with_simd};
use super::space::Query;
use super::{Place, Walk};

/// What a walk's first hops find is mostly pushed out of the beam by the next. So they let pass only what may be among
/// this many nearest. More hops, or a lower rank, cost more hops than they save rows.
const TIGHT_HOPS: u64 = 2;
const TIGHT_RANK: usize = 4;

impl Walk {
    /// Like `finish`, but scores only the neighbours that pass `gate`.
    pub fn finish_gated(&mut self, gate: &impl Gate, query: &mut impl Query) {
        with_simd!(self.plan.cpu, Floats, |v| {
            let mut loading = None;
            self.prefetch_edges(gate);
            while self.hop_gated(v, gate, query, &mut loading) {}
        },);
    }

    /// One hop that finds only the neighbours that pass `gate`, and scores those of the hop before.
    /// False when the walk is over.
    ///
    /// So each step's memory was asked for a hop earlier. The next point is taken now and is `loading` meanwhile, even if
    /// this hop then finds a nearer one: that changes the order of the hops, and hardly their number. A burst of loads
    /// would stall the CPU, so they are spread between the steps.
    #[inline(always)]
    fn hop_gated(
        &mut self,
        v: impl Simd,
        gate: &impl Gate,
        query: &mut impl Query,
        loading: &mut Option<Place>,
    ) -> bool {
        let current = if loading.is_some() { loading.take() } else { self.take_next(v) };
        let Some(Place { position, id, score }) = current else {
            let first = self.score_pending(query, &[]);
            self.admit(v, first..self.scored);
            self.prefetch_edges(gate);
            return first < self.scored;
        };
        // A walk that is still descending goes on from one of these neighbours, so it cannot put them off.
        let is_descending = position == 0;
        if !is_descending {
            *loading = self.take_next(v);
        }
        let ahead = loading.map_or(id, |next| next.id);
        let is_tight = is_descending && self.plan.is_thrifty && self.cost.hops <= TIGHT_HOPS;
        let bound = if is_tight { self.bound.min(self.queue.bound_at(TIGHT_RANK)) } else { self.bound };
        let edges = gate.edges(id);
        let (first_group, other_groups) = edges.split_at(GATE_WIDTH.min(edges.len()));

        gate.prefetch(ahead, 0);
        let passing = gate.passing(id, 0, score, bound);

        gate.prefetch(ahead, 1);
        let first = self.score_pending(query, &[]);

        gate.prefetch(ahead, 2);
        // An edge that fails is not marked, so its point gets another chance from each other list.
        self.visited.insert_chosen(first_group, passing);
        for (group, edges) in (1..).zip(other_groups.chunks(GATE_WIDTH)) {
            self.visited.insert_chosen(edges, gate.passing(id, group, score, bound));
        }
        self.cost.sketched_edges += edges.len() as u64;
        query.prefetch(self.pending());

        if is_descending {
            self.score_pending(query, &[]);
        }
        self.admit(v, first..self.scored);
        if loading.is_none() {
            self.prefetch_edges(gate);
        }
        true
    }

    /// Loads all the edges of the next point.
    #[inline(always)]
    fn prefetch_edges(&self, gate: &impl Gate) {
        if let Some(next) = self.next {
            for part in 0..PREFETCH_PARTS {
                gate.prefetch(next.id, part);
            }
        }
    }
}
