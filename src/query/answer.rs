//! What a search returns, and how the answers of several shards become one.

use super::Key;
use crate::search::Cost;
use crate::space::{Neighbour, SortKey};

/// The result of one search.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// Nearest first, ties by id. The distances come from the stored vectors. They are estimates only in an index
    /// with a [`store`](crate::IndexBuilder::store), when the search does not re-rank.
    pub neighbours: Vec<Neighbour>,
    /// Their keys, in the same order. It is empty if the index has no keys.
    pub keys: Vec<Key>,
    /// The work that the search did.
    pub cost: Cost,
    /// Whether the first neighbour is provably the nearest: the search scanned every allowed vector, or it
    /// ended within τ of the query on an exact α-CG. Rounding is allowed for, so an index that is compact or has a store
    /// proves nothing.
    pub proven_nearest: bool,
}

impl Answer {
    /// The neighbours' ids, nearest first.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = u32> + '_ {
        self.neighbours.iter().map(|neighbour| neighbour.id)
    }

    /// The key of the neighbour with this id.
    pub fn key_of(&self, id: u32) -> Option<&Key> {
        self.keys.get(self.ids().position(|found| found == id)?)
    }
}

impl AsRef<[Neighbour]> for Answer {
    fn as_ref(&self) -> &[Neighbour] {
        &self.neighbours
    }
}

/// The `k` nearest of several shards' neighbours, each with the position of its shard. Ties go by shard, then id.
///
/// A shard may be given as its [`Answer`], which still has the keys.
///
/// ```
/// # use alpha_cng::{IndexBuilder, Key, Metric, Vectors, index::merge_nearest};
/// let shard = |x: u8, key| IndexBuilder::new(Metric::Euclidean).build_with_keys(Vectors::from_slice(&[x], 1)?, [key]);
/// let answers = [shard(1, "cat")?.search(&[7u8], 1)?, shard(9, "dog")?.search(&[7u8], 1)?];
/// let (shard, nearest) = merge_nearest(&answers, 1)[0];
/// assert_eq!(answers[shard].key_of(nearest.id), Some(&Key::from("dog")));
/// # Ok::<(), alpha_cng::Error>(())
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
