//! What a search returns, and how the answers of several shards become one.

use crate::index::{Key, Keys};
use crate::search::Cost;
use crate::space::{Neighbour, SortKey};

/// The result of one search.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// Nearest first, ties by id. The distances come from the stored vectors, never from codes.
    pub neighbours: Vec<Neighbour>,
    /// Their keys, in the same order. It is empty if the index has no keys.
    pub keys: Vec<Key>,
    /// The work that the search did.
    pub cost: Cost,
    /// Whether the first neighbour is provably the nearest: the search scanned every allowed vector, or it
    /// ended within τ of the query on an exact α-CG. Rounding is allowed for, so a compact index proves nothing.
    pub proven_nearest: bool,
}

impl Answer {
    pub(super) fn label(&mut self, keys: &Keys) {
        self.keys.clear();
        if !keys.is_empty() {
            self.keys.extend(self.neighbours.iter().filter_map(|found| keys.key(found.id)).cloned());
        }
    }
    /// The neighbours' ids, nearest first.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = u32> + '_ {
        self.neighbours.iter().map(|neighbour| neighbour.id)
    }
}

/// The `k` nearest of several shards' neighbours, each with the position of its shard. Ties go by shard, then id.
///
/// ```
/// use alpha_cng::{Neighbour, index::merge_nearest};
///
/// let [a, b, c] = [1.0, 2.0, 3.0].map(|distance| Neighbour { id: 0, distance });
/// assert_eq!(merge_nearest([vec![b, c], vec![a]], 2), [(1, a), (0, b)]);
/// ```
pub fn merge_nearest(shards: impl IntoIterator<Item = impl AsRef<[Neighbour]>>, k: usize) -> Vec<(usize, Neighbour)> {
    let mut merged = Vec::new();
    for (shard, neighbours) in shards.into_iter().enumerate() {
        merged.extend(neighbours.as_ref().iter().map(|&neighbour| (shard, neighbour)));
    }
    merged.sort_unstable_by_key(|&(shard, neighbour)| (SortKey::new(neighbour.distance, 0), shard, neighbour.id));
    merged.truncate(k);
    merged
}
