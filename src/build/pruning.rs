//! Lets a pruning rule, and the checkers, take a space.

use super::error::{Error, Result};
use super::prune::{Candidates, DistanceTable, Prune, Pruner};
use super::space::{Neighbour, SortKey, Space};
use std::sync::Arc;

/// Makes a copy of a user's rule for each task.
#[derive(Clone)]
pub(crate) struct OwnRule(pub Arc<dyn Fn() -> Box<dyn Prune> + Send + Sync>);

impl std::fmt::Debug for OwnRule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("OwnRule")
    }
}

/// A build's rule, for one task. Its calls take distinct points of a space, nearest first.
pub(super) struct Chooser {
    pub rule: Box<dyn Prune>,
    pub max_degree: usize,
    pub reverse_target: usize,
}

impl Chooser {
    /// A point's list, from its own candidates.
    pub fn first_list(&mut self, space: &dyn Space, point: u32, sorted: &[SortKey]) -> Result<Vec<u32>> {
        self.list(space, point, sorted, self.max_degree.div_ceil(2))
    }

    /// What stays of a list that reverse edges have overfilled.
    pub fn thinned_list(&mut self, space: &dyn Space, point: u32, sorted: &[SortKey]) -> Result<Vec<u32>> {
        self.list(space, point, sorted, self.reverse_target.min(self.max_degree))
    }

    fn list(&mut self, space: &dyn Space, point: u32, sorted: &[SortKey], wanted: usize) -> Result<Vec<u32>> {
        let distances = &|from, others: &[u32], out: &mut [f32]| space.distances(from, others, out);
        let kept = Candidates { sorted, max_degree: self.max_degree, wanted, distances }.ids_kept_by(&mut *self.rule);
        kept.map_err(|fault| Error::BadList { point, problem: fault.to_string() })
    }
}

impl Pruner {
    /// `sorted` holds distinct points of `space`, nearest first.
    pub(crate) fn prune_in(&mut self, space: &dyn Space, sorted: &[SortKey]) -> &[Neighbour] {
        self.prune_sorted(sorted, &mut |v, others, out| space.distances(v, others, out))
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
