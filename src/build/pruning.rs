//! Lets the pruning rule and its checkers take a space.

use crate::prune::{DistanceTable, Pruner};
use crate::space::{Neighbour, SortKey, Space};

impl Pruner {
    /// `sorted` holds distinct points of `space`, nearest first.
    pub(crate) fn prune_in(&mut self, space: &dyn Space, sorted: &[SortKey]) -> &[Neighbour] {
        self.adapt(sorted, &mut |v, others, out| space.distances(v, others, out))
    }

    pub(crate) fn prune_ids(&mut self, space: &dyn Space, sorted: &[SortKey]) -> impl Iterator<Item = u32> + use<'_> {
        self.prune_in(space, sorted).iter().map(|kept| kept.id)
    }
}

impl<S: Space> DistanceTable for S {
    fn distance_table(&self) -> Vec<Vec<f32>> {
        (self.len(), |from, to| self.distance(from, to)).distance_table()
    }
}
