//! An update that has been checked, and so cannot be refused halfway.

use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::{Contents, Key, Keys, Parts};
use crate::limits::MAX_POINTS;
use crate::space::{Dense, Space, Vectors};

/// Removals, and then additions. A replacement is both, under one id.
pub(in crate::index) struct Change {
    /// Ascending.
    pub removed: Vec<u32>,
    /// As the index stores them.
    pub added: Dense,
    pub ids: Vec<u32>,
    /// One for each id, or none.
    keys: Vec<Key>,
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
        let added = parts.space.addition(if parts.settings.compact { vectors.halved()? } else { vectors })?;
        Ok(Self { removed, added, ids, keys })
    }

    pub fn remove(parts: &Parts, ids: &[u32]) -> Result<Self> {
        if let Some(&id) = ids.iter().find(|&&id| parts.ids.vertex(id).is_none()) {
            return Err(Error::UnknownId(id));
        }
        Ok(Self { removed: distinct(ids), added: parts.space.select(&[]), ids: Vec::new(), keys: Vec::new() })
    }

    /// Adds rows that are stored already, under ids that are free.
    pub fn of_rows(added: Dense, ids: Vec<u32>) -> Self {
        Self { removed: Vec::new(), added, ids, keys: Vec::new() }
    }

    /// What makes `ids` in `parts` as they are in `source`.
    pub fn following(parts: &Parts, source: &Parts, ids: &[u32]) -> Self {
        let mut removed = distinct(ids);
        let (ids, vertices): (Vec<u32>, Vec<u32>) =
            removed.iter().filter_map(|&id| Some((id, source.ids.vertex(id)?))).unzip();
        removed.retain(|&id| parts.ids.vertex(id).is_some());
        let keys = ids.iter().filter_map(|&id| source.keys.key(id)).cloned().collect();
        Self { removed, added: source.space.select(&vertices), ids, keys }
    }

    pub fn len(&self) -> usize {
        self.removed.len() + self.ids.len()
    }

    pub fn apply_to_keys(&self, keys: &mut Keys) {
        self.removed.iter().for_each(|&id| keys.set(id, None));
        self.ids.iter().zip(&self.keys).for_each(|(&id, key)| keys.set(id, Some(key.clone())));
    }

    /// The vectors that the index would hold afterwards.
    pub fn contents(&self, parts: &Parts) -> Result<Contents> {
        let kept = parts.ids.live().filter(|(id, _)| self.removed.binary_search(id).is_err());
        let (mut ids, vertices): (Vec<u32>, Vec<u32>) = kept.unzip();
        let mut space = parts.space.select(&vertices);
        space.reserve(self.added.len())?;
        (0..self.added.len()).try_for_each(|row| space.push(&self.added, row))?;
        if !self.added.is_empty() {
            space.check_scale()?;
        }
        ids.extend(&self.ids);
        Ok(Contents { space, ids, next_id: self.ids.iter().map(|id| id + 1).fold(parts.ids.next, u32::max) })
    }
}

pub(super) fn distinct(ids: &[u32]) -> Vec<u32> {
    let mut ids = ids.to_vec();
    ids.sort_unstable();
    ids.dedup();
    ids
}
