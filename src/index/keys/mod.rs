//! The keys of an index in memory.

mod calls;

use crate::query::Key;
use immutable_chunkmap::map::Map;

/// Larger nodes are faster to search, and slower for an update to copy.
const NODE_ENTRIES: usize = 128;

/// A key for every id, or for none. They are in trees, since a hash table stalls an update whenever it grows.
/// The trees are persistent: a clone shares every node until it changes one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    by_id: Map<u32, Key, NODE_ENTRIES>,
    by_key: Map<Key, u32, NODE_ENTRIES>,
}

impl Keys {
    pub fn is_empty(&self) -> bool {
        self.by_id.len() == 0
    }

    pub fn key(&self, id: u32) -> Option<&Key> {
        self.by_id.get(&id)
    }

    pub fn id(&self, key: &Key) -> Option<u32> {
        self.by_key.get(key).copied()
    }

    /// Gives an id a key, or takes its key away.
    pub fn set(&mut self, id: u32, key: Option<Key>) {
        if let Some(old) = self.by_id.remove_cow(&id)
            && self.id(&old) == Some(id)
        {
            self.by_key.remove_cow(&old);
        }
        if let Some(key) = key {
            self.by_key.insert_cow(key.clone(), id);
            self.by_id.insert_cow(id, key);
        }
    }

    #[cfg(feature = "persist")]
    pub fn are_distinct(&self) -> bool {
        self.by_key.len() == self.by_id.len()
    }

    /// By id.
    pub fn iter(&self) -> impl Iterator<Item = &Key> {
        self.by_id.into_iter().map(|(_, key)| key)
    }

    /// An estimate, for tree nodes that are two thirds full.
    pub fn memory_bytes(&self) -> usize {
        let text = |key: &Key| if let Key::Text(text) = key { 2 * size_of::<usize>() + text.len() } else { 0 };
        self.iter().map(|key| 3 * (size_of::<Key>() + size_of::<u32>()) + text(key)).sum()
    }
}

impl FromIterator<(u32, Key)> for Keys {
    fn from_iter<I: IntoIterator<Item = (u32, Key)>>(entries: I) -> Self {
        let by_id = Map::from_iter(entries);
        Self { by_key: by_id.into_iter().map(|(&id, key)| (key.clone(), id)).collect(), by_id }
    }
}
