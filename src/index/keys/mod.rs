//! Users' own names for their vectors.

mod calls;

use crate::error::{Error, Result};
use crate::limits::MAX_KEY_BYTES;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// Your own name for a vector. A number and a text are never the same key, even if they print alike.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Key {
    /// Any number.
    Number(u64),
    /// Any text of up to [`MAX_KEY_BYTES`].
    Text(Arc<str>),
    /// A number below zero.
    Negative(i64),
}

impl From<u64> for Key {
    fn from(number: u64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Key {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl From<&Self> for Key {
    fn from(key: &Self) -> Self {
        key.clone()
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Negative(number) => number.fmt(f),
        }
    }
}

impl Key {
    /// The text that a number prints as, or the number that prints as a text. Many files cannot tell the two apart.
    pub fn other_spelling(&self) -> Option<Self> {
        let Self::Text(text) = self else { return Some(self.to_string().into()) };
        let number = text.parse().map(Self::Number).or_else(|_| text.parse().map(Self::Negative));
        number.ok().filter(|number| number.to_string() == **text)
    }

    fn text_bytes(&self) -> usize {
        match self {
            Self::Number(_) | Self::Negative(_) => 0,
            Self::Text(text) => text.len(),
        }
    }
}

/// A key for every id, or for none. They are in trees, since a hash table stalls an update whenever it grows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Keys {
    by_id: BTreeMap<u32, Key>,
    by_key: BTreeMap<Key, u32>,
}

impl Keys {
    /// The keys for `rows` vectors, unless they are too few or too many, or one is repeated or too long.
    pub fn checked(keys: impl IntoIterator<Item = impl Into<Key>>, rows: usize) -> Result<Vec<Key>> {
        // One more is enough to tell, and ends an endless range.
        let keys = Vec::from_iter(keys.into_iter().take(rows + 1).map(Into::into));
        if keys.len() != rows {
            let found = if keys.len() > rows { "more".into() } else { keys.len().to_string() };
            return Err(Error::parameter("the keys", format!("must be one for each of {rows} vectors, not {found}")));
        }
        let mut seen = HashMap::with_capacity(rows);
        for (row, key) in keys.iter().enumerate() {
            if key.text_bytes() > MAX_KEY_BYTES {
                return Err(Error::row(row, format!("its key is longer than {MAX_KEY_BYTES} bytes")));
            } else if let Some(first) = seen.insert(key, row) {
                return Err(Error::row(row, format!("its key, {:?}, is also that of row {first}", key.to_string())));
            }
        }
        Ok(keys)
    }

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
