//! Users' own names for their vectors.

use crate::error::{Error, Result};
use crate::limits::MAX_KEY_BYTES;
use std::collections::HashMap;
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

    /// The keys for `rows` vectors, unless they are too few or too many, or one is repeated or too long.
    pub(crate) fn checked(keys: impl IntoIterator<Item = impl Into<Self>>, rows: usize) -> Result<Vec<Self>> {
        // One more is enough to tell, and ends an endless range.
        let keys = Vec::from_iter(keys.into_iter().take(rows + 1).map(Into::into));
        Self::check_count(keys.len(), rows)?;
        let mut seen = HashMap::with_capacity(rows);
        for (row, key) in keys.iter().enumerate() {
            key.check_length(row)?;
            seen.insert(key, row).map_or(Ok(()), |first| Err(key.repeated(first, row)))?;
        }
        Ok(keys)
    }

    pub(crate) fn check_count(keys: usize, rows: usize) -> Result<()> {
        let found = if keys > rows { "more".into() } else { keys.to_string() };
        let problem = || Error::parameter("the keys", format!("must be one for each of {rows} vectors, not {found}"));
        if keys == rows { Ok(()) } else { Err(problem()) }
    }

    pub(crate) fn check_length(&self, row: usize) -> Result<()> {
        let is_too_long = matches!(self, Self::Text(text) if text.len() > MAX_KEY_BYTES);
        if is_too_long { Err(Error::row(row, format!("its key is longer than {MAX_KEY_BYTES} bytes"))) } else { Ok(()) }
    }

    pub(crate) fn repeated(&self, first_row: usize, row: usize) -> Error {
        Error::row(row, format!("its key, {:?}, is also that of row {first_row}", self.to_string()))
    }
}
