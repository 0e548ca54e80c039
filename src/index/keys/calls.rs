//! [`Index`]'s calls by key.

use crate::error::{Error, Result};
use crate::index::update::Change;
use crate::index::{IdSet, Index, Key};
use crate::kernel::Element;
use crate::space::Vectors;

impl Index {
    /// The id of the vector with this key.
    pub fn id_of(&self, key: impl Into<Key>) -> Option<u32> {
        self.parts.keys.id(&key.into())
    }

    /// The key of the vector with this id.
    pub fn key_of(&self, id: u32) -> Option<&Key> {
        self.parts.keys.key(id)
    }

    /// The vector with this key.
    pub fn get_by_key(&self, key: impl Into<Key>) -> Option<Vec<f32>> {
        self.get(self.id_of(key)?)
    }

    /// The ids of these keys, for [`Search::among`](crate::Search::among). Keys that the index lacks are ignored.
    pub fn ids_of(&self, keys: impl IntoIterator<Item = impl Into<Key>>) -> IdSet {
        keys.into_iter().filter_map(|key| self.id_of(key)).collect()
    }

    /// Adds vectors under new keys, and returns their ids.
    ///
    /// # Errors
    /// As for [`upsert_batch`](Self::upsert_batch), or a key is taken.
    pub fn insert_with_keys(
        &mut self,
        vectors: Vectors,
        keys: impl IntoIterator<Item = impl Into<Key>>,
    ) -> Result<Vec<u32>> {
        let keys = Key::checked(keys, vectors.len())?;
        if let Some(row) = keys.iter().position(|key| self.parts.keys.id(key).is_some()) {
            return Err(Error::row(row, format!("its key, {:?}, is already in the index", keys[row].to_string())));
        }
        self.apply(Change::upsert(&self.parts, vectors, keys)?)
    }

    /// Adds a vector, or replaces the one that has this key. It returns the id, which a replacement keeps.
    ///
    /// # Errors
    /// A vector has another dimension or cannot be compared under the metric, as with a NaN, the index has vectors without
    /// keys, the index takes no updates, or the system refuses the memory. Then nothing changes.
    ///
    /// # Examples
    /// ```
    /// use alpha_cng::{Index, Key, Metric};
    ///
    /// let mut index = Index::new(2, Metric::Euclidean)?;
    /// let id = index.upsert(&[0.0f32, 1.0], "cat")?;
    /// index.upsert(&[5.0f32, 5.0], "dog")?;
    /// assert_eq!(index.upsert(&[9.0f32, 9.0], "cat")?, id);
    /// assert_eq!(index.search(&[8.0f32, 8.0], 1)?.keys, [Key::from("cat")]);
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn upsert<T: Element>(&mut self, vector: &[T], key: impl Into<Key>) -> Result<u32> {
        self.upsert_batch(self.one_row(vector)?, [key]).map(|ids| ids[0])
    }

    /// Like [`upsert`](Self::upsert), for many.
    ///
    /// # Errors
    /// As for [`upsert`](Self::upsert), or the keys are not one for each vector, or one is repeated.
    pub fn upsert_batch(
        &mut self,
        vectors: Vectors,
        keys: impl IntoIterator<Item = impl Into<Key>>,
    ) -> Result<Vec<u32>> {
        let keys = Key::checked(keys, vectors.len())?;
        self.apply(Change::upsert(&self.parts, vectors, keys)?)
    }

    /// Removes the vectors with these keys.
    ///
    /// # Errors
    /// A key is repeated or is not in the index, the index takes no updates, or the system refuses the memory. Then nothing
    /// changes.
    pub fn remove_keys(&mut self, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<()> {
        let mut known = Vec::new();
        for key in keys.into_iter().map(Into::into) {
            known.push((self.parts.keys.id(&key).ok_or_else(|| Error::UnknownKey(key.to_string()))?, key));
        }
        let (ids, keys): (Vec<u32>, Vec<Key>) = known.into_iter().unzip();
        Key::checked(keys, ids.len())?;
        self.remove(&ids)
    }
}
