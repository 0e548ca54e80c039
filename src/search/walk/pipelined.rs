//! The hops of a walk whose rows are so short that it would mostly wait for them.
//!
//! Each hop asks for the next point's list, finds the current point's neighbours, and scores those of the hop before. So
//! all that it reads was asked for a hop earlier. That changes the order of the hops, and adds a few while the walk
//! descends. Those cost less than waiting would.

use super::kernel::{Simd, with_simd};
use super::space::Query;
use super::{Adjacency, Place, Walk, room};

impl Walk {
    /// Like `finish`.
    pub fn finish_pipelined(&mut self, graph: &impl Adjacency, query: &mut impl Query) {
        with_simd!(self.plan.cpu, Floats, |v| {
            let mut loading = None;
            while self.hop_pipelined(v, graph, query, &mut loading) {}
        },);
    }

    /// False when the walk is over.
    #[inline(always)]
    fn hop_pipelined(
        &mut self,
        v: impl Simd,
        graph: &impl Adjacency,
        query: &mut impl Query,
        loading: &mut Option<Place>,
    ) -> bool {
        let current = if loading.is_some() { loading.take() } else { self.take_next(v) };
        let (first, waiting) = (self.scored, self.pending().len());
        if let Some(current) = current {
            *loading = self.take_next(v);
            loading.iter().for_each(|next| graph.prefetch(next.id));
            self.visited.insert(v, graph.neighbours(current.id));
        }
        let (earlier, new) = self.visited.members()[first..].split_at(waiting);
        query.score(earlier, new, room(&mut self.scores, first, waiting));
        self.scored += waiting;
        self.cost.distances += waiting as u64;
        self.admit(v, first..self.scored);
        self.prefetch_next(graph);
        current.is_some() || waiting > 0
    }
}
