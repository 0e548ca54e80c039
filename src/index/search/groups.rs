//! A group for each id, and the steps of a search that counts groups.

use super::{Scratch, Searcher};
use crate::search::Cost;
use crate::space::{SortKey, score_all};
use std::collections::HashMap;
use std::hash::Hash;

/// A group for each id, such as the document of each chunk, for [`Search::grouped`](crate::Search::grouped).
///
/// Collect it from a label of any type for each id, from 0 on. Equal labels make one group.
#[derive(Clone, Debug, Default)]
pub struct Groups {
    group_of: Vec<u32>,
    members: Vec<Vec<u32>>,
}

impl Groups {
    /// The number of ids that have a group.
    pub(super) fn ids(&self) -> usize {
        self.group_of.len()
    }

    pub(super) fn of(&self, id: u32) -> u32 {
        self.group_of[id as usize]
    }

    /// Counts `id` among those that were `met`, and returns how many of its group were before it.
    pub(super) fn meet(&self, id: u32, met: &mut HashMap<u32, usize>) -> usize {
        let count = met.entry(self.of(id)).or_default();
        *count += 1;
        *count - 1
    }

    /// Sorts ids with their distances, and keeps the `per_group` nearest of each of the `k` nearest groups.
    pub(super) fn keep_nearest(
        &self,
        results: &mut Vec<SortKey>,
        k: usize,
        per_group: usize,
        met: &mut HashMap<u32, usize>,
    ) {
        results.sort_unstable();
        met.clear();
        results.retain(|key| {
            (met.len() < k || met.contains_key(&self.of(key.id()))) && self.meet(key.id(), met) < per_group
        });
    }
}

impl<L: Hash + Eq> FromIterator<L> for Groups {
    fn from_iter<I: IntoIterator<Item = L>>(labels: I) -> Self {
        let (mut groups, mut numbers) = (Self::default(), HashMap::new());
        for (id, label) in (0..=u32::MAX).zip(labels) {
            let group = *numbers.entry(label).or_insert(groups.members.len());
            groups.members.resize(numbers.len(), Vec::new());
            groups.members[group].push(id);
            groups.group_of.push(group as u32);
        }
        groups
    }
}

impl Searcher<'_> {
    /// Turns results that hold the best member of each group into ones that hold the best few.
    pub(super) fn add_members(&self, groups: &Groups, scratch: &mut Scratch) -> Cost {
        let Scratch { exact, vertices, reranker, results, met, .. } = scratch;
        let members = results.iter().flat_map(|best| &groups.members[groups.of(best.id()) as usize]);
        let allowed = members.filter(|&&id| self.search.allows(id));
        let ids;
        (ids, *vertices) = allowed.filter_map(|&id| Some((id, self.ids.vertex(id)?))).collect::<(Vec<_>, Vec<_>)>();
        reranker.nearest.clear();
        score_all(&mut exact.against(self.navigator.space), vertices, &mut reranker.nearest);
        results.clear();
        let scored = ids.into_iter().zip(&reranker.nearest);
        results.extend(scored.map(|(id, key)| SortKey::new(self.metric().distance(key.score()), id)));
        results.retain(|key| key.score() <= self.search.bound());
        groups.keep_nearest(results, self.search.k, self.search.per_group, met);
        Cost { distances: vertices.len() as u64, ..Cost::default() }
    }
}
