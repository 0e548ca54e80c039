//! The edges that the parts of a merge already have.

use crate::graph::{Adjacency, Slots};
use crate::space::positions;

/// Fewer neighbours in the other parts would leave a small part too few ways into a large one.
const FEWEST_ACROSS: usize = 24;

pub(crate) struct KnownEdges {
    pub part_of: Vec<u32>,
    /// Each point's neighbours in its own part.
    pub lists: Slots,
}

impl KnownEdges {
    /// The same for some of the points, numbered by their position in `points`.
    pub fn select(&self, points: &[u32]) -> Self {
        let (positions, mut lists) =
            (positions(points, self.part_of.len()), Slots::new(points.len(), self.lists.width));
        let list = |at: u32| self.lists.neighbours(points[at as usize]).iter().map(|&to| positions[to as usize]);
        lists.edit_rows(|| (), |(), mut row| row.set(list(row.id).filter(|&to| to != u32::MAX)));
        Self { part_of: points.iter().map(|&point| self.part_of[point as usize]).collect(), lists }
    }

    /// The part that most of `points` are in, and how many are.
    pub(super) fn commonest_part(&self, points: impl Iterator<Item = u32>) -> (u32, usize) {
        let mut parts = Vec::from_iter(points.map(|point| self.part_of[point as usize]));
        parts.sort_unstable();
        parts.chunk_by(u32::eq).map(|same| (same[0], same.len())).max_by_key(|&(_, count)| count).unwrap_or_default()
    }

    /// How many of a point's `degree` nearest are still to be found.
    pub(super) fn degree_across(&self, degree: usize) -> usize {
        let points = self.part_of.len();
        let others = points - self.commonest_part(0..points as u32).1;
        (degree * others / points.max(1)).max(FEWEST_ACROSS.min(degree))
    }

    /// Each point's known neighbours and those that were `found`.
    pub(super) fn joined_with(&self, found: &Slots) -> Slots {
        let mut joined = Slots::new(found.len(), found.width + self.lists.width);
        let both = |id: u32| found.neighbours(id).iter().chain(self.lists.neighbours(id)).copied();
        joined.edit_rows(|| (), |(), mut row| row.set(both(row.id)));
        joined
    }
}
