//! The keys of an index in memory.

mod calls;

use crate::query::Key;
use std::collections::BTreeMap;

/// A key for every id, or for none. They are in trees, since a hash table stalls an update whenever it grows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    by_id: BTreeMap<u32, Key>,
    by_key: BTreeMap<Key, u32>,
}

impl Keys {
    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    pub fn key(&self, id: u32) -> Option<&Key> {
        self.by_id.get(&id)
    }

    pub fn id(&self, key: &Key) -> Option<u32> {
        self.by_key.get(key).copied()
    }

    /// Gives an id a key, or takes its key away.
    pub fn set(&mut self, id: u32, key: Option<Key>) {
        if let Some(old) = self.by_id.remove(&id)
            && self.id(&old) == Some(id)
        {
            self.by_key.remove(&old);
        }
        if let Some(key) = key {
            self.by_key.insert(key.clone(), id);
            self.by_id.insert(id, key);
        }
    }

    #[cfg(feature = "persist")]
    pub fn are_distinct(&self) -> bool {
        self.by_key.len() == self.by_id.len()
    }

    /// By id.
    pub fn iter(&self) -> impl Iterator<Item = &Key> {
        self.by_id.values()
    }

    /// An estimate, for tree nodes that are two thirds full.
    pub fn memory_bytes(&self) -> usize {
        let text = |key: &Key| if let Key::Text(text) = key { 2 * size_of::<usize>() + text.len() } else { 0 };
        self.iter().map(|key| 3 * (size_of::<Key>() + size_of::<u32>()) + text(key)).sum()
    }
}

impl FromIterator<(u32, Key)> for Keys {
    fn from_iter<I: IntoIterator<Item = (u32, Key)>>(entries: I) -> Self {
        let by_id = BTreeMap::from_iter(entries);
        Self { by_key: by_id.iter().map(|(&id, key)| (key.clone(), id)).collect(), by_id }
    }
}
