//! An update that has been checked, and so cannot be refused halfway.

use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::{Contents, Key, Parts};
use crate::limits::MAX_POINTS;
use crate::space::Vectors;

/// Removals, and then additions. A replacement is both, under one id.
pub(in crate::index) struct Change {
    /// Ascending.
    pub removed: Vec<u32>,
    /// As the index stores them.
    pub added: Contents,
    /// Whether it was accepted before, and so must not be refused now.
    pub is_replayed: bool,
}

impl Change {
    pub fn insert(parts: &Parts, vectors: Vectors) -> Result<Self> {
        if !parts.keys.is_empty() {
            return Err(Error::parameter("the index", "has keys, so each new vector needs one"));
        }
        Self::adding(parts, vectors, Vec::new())
    }

    /// `keys` have been checked.
    pub fn upsert(parts: &Parts, vectors: Vectors, keys: Vec<Key>) -> Result<Self> {
        if parts.keys.is_empty() && parts.ids.len() > 0 {
            return Err(Error::parameter("the index", "was built without keys, so it takes none"));
        }
        Self::adding(parts, vectors, keys)
    }

    fn adding(parts: &Parts, vectors: Vectors, keys: Vec<Key>) -> Result<Self> {
        check_dimension(parts.space.vectors.dimension(), vectors.dimension())?;
        let known = Vec::from_iter((0..vectors.len()).map(|row| parts.keys.id(keys.get(row)?)));
        let mut removed = Vec::from_iter(known.iter().copied().flatten());
        removed.sort_unstable();
        check_range("the number of ids", parts.ids.next as usize + known.len() - removed.len(), 0..=MAX_POINTS)?;
        let mut unused = parts.ids.next..;
        let ids = known.into_iter().filter_map(|id| id.or_else(|| unused.next())).collect();
        let space = parts.space.addition(if parts.settings.compact { vectors.halved()? } else { vectors })?;
        Ok(Self { removed, added: Contents { space, ids, keys, next_id: unused.start }, is_replayed: false })
    }

    pub fn remove(parts: &Parts, ids: &[u32]) -> Result<Self> {
        let unknown = ids.iter().find(|&&id| parts.ids.vertex(id).is_none());
        unknown.map_or_else(
            || Ok(Self { removed: distinct(ids), added: parts.contents([]), is_replayed: false }),
            |&id| Err(Error::UnknownId(id)),
        )
    }

    /// What makes `ids` in `parts` as they are in `source`.
    pub fn following(parts: &Parts, source: &Parts, ids: &[u32]) -> Self {
        let mut removed = distinct(ids);
        let added = source.contents(removed.iter().filter_map(|&id| Some((id, source.ids.vertex(id)?))));
        removed.retain(|&id| parts.ids.vertex(id).is_some());
        Self { removed, added, is_replayed: true }
    }

    /// Whether no code stays, and original vectors come. They then get a store of their own.
    pub fn replaces_all_codes(&self, parts: &Parts) -> bool {
        let adds_originals = !self.added.ids.is_empty() && self.added.space.vectors.store().is_none();
        parts.space.vectors.store().is_some() && self.removed.len() == parts.ids.len() && adds_originals
    }

    /// What the index would hold afterwards.
    pub fn contents(&self, parts: &Parts) -> Result<Contents> {
        let mut contents = parts.contents(parts.ids.live().filter(|(id, _)| self.removed.binary_search(id).is_err()));
        if self.replaces_all_codes(parts) {
            contents.space = self.added.space.select(&[]);
        }
        contents.space.reserve(self.added.ids.len())?;
        contents.append(&self.added)?;
        if !self.added.ids.is_empty() && !self.is_replayed {
            contents.space.check_scale()?;
        }
        Ok(contents)
    }
}

pub(in crate::index) fn distinct(ids: &[u32]) -> Vec<u32> {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    ids.dedup();
    ids
}
