//! A group for each id, and the steps of a search that counts groups.

use super::originals::Checked;
use super::{IdSet, Scratch, Search, Searcher};
use crate::error::{Error, Result};
use crate::limits::MAX_K;
use crate::space::SortKey;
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
    pub fn len(&self) -> usize {
        self.group_of.len()
    }

    /// Whether no id has a group.
    pub fn is_empty(&self) -> bool {
        self.group_of.is_empty()
    }

    /// Gives the next id a group, as the index grows: that of the earlier id `beside`, or else a new one.
    ///
    /// # Errors
    /// `beside` has no group yet.
    pub fn push(&mut self, beside: Option<u32>) -> Result<()> {
        let known = beside.map(|id| self.group_of.get(id as usize).copied().ok_or(Error::UnknownId(id)));
        known.transpose().map(|group| self.join(group.unwrap_or(self.members.len() as u32)))
    }

    fn join(&mut self, group: u32) {
        self.members.resize(self.members.len().max(group as usize + 1), Vec::new());
        self.members[group as usize].push(self.group_of.len() as u32);
        self.group_of.push(group);
    }

    pub(super) fn of(&self, id: u32) -> u32 {
        self.group_of[id as usize]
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
            let group = self.of(key.id());
            let is_kept = met.get(&group).map_or(met.len() < k, |&count| count < per_group);
            if is_kept {
                *met.entry(group).or_default() += 1;
            }
            is_kept
        });
    }
}

impl<L: Hash + Eq> FromIterator<L> for Groups {
    fn from_iter<I: IntoIterator<Item = L>>(labels: I) -> Self {
        let (mut groups, mut numbers) = (Self::default(), HashMap::new());
        for label in labels.into_iter().take(u32::MAX as usize) {
            groups.join(*numbers.entry(label).or_insert(groups.members.len() as u32));
        }
        groups
    }
}

impl Searcher<'_> {
    /// Turns results that hold the best member of each group into ones that hold the best few.
    pub(super) fn add_members(&self, groups: &Groups, scratch: &mut Scratch) -> Result<()> {
        let members = scratch.results.iter().flat_map(|best| &groups.members[groups.of(best.id()) as usize]);
        let members = IdSet::from_iter(members.copied().filter(|&id| self.allows(id)));
        Searcher { search: Search::nearest(MAX_K).among(&members), ..*self }.scan(std::slice::from_mut(scratch))?;
        if let Some(originals) = self.search.originals {
            let mut checked = Checked::new(originals, self.outline.like);
            checked.add(&std::mem::take(&mut scratch.results), scratch)?;
            scratch.results = checked.exact;
        }
        scratch.results.retain(|key| key.score() <= self.search.bound());
        groups.keep_nearest(&mut scratch.results, self.search.k, self.search.per_group, &mut scratch.met);
        Ok(())
    }
}
