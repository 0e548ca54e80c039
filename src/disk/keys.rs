//! The pages of keys, which lie in the order of the records.

use super::DiskIndex;
use super::layout::PAYLOAD;
use crate::error::Result;
use crate::index::file::damaged;
use crate::index::file::keys::take_key;
use crate::index::{IdSet, Key};
use crate::limits::MAX_KEY_BYTES;
use std::collections::HashSet;

/// Reads keys one after another.
struct KeyReader<'a> {
    index: &'a DiskIndex,
    next_page: u64,
    bytes: Vec<u8>,
    /// Where the next key starts in them.
    at: usize,
}

impl<'a> KeyReader<'a> {
    fn starting_at(index: &'a DiskIndex, place: u64) -> Self {
        let next_page = index.layout.first_key_page() + place / PAYLOAD as u64;
        Self { index, next_page, bytes: Vec::new(), at: (place % PAYLOAD as u64) as usize }
    }

    fn next(&mut self) -> Result<Key> {
        loop {
            let mut rest = self.bytes.get(self.at..).unwrap_or_default();
            if let Some(key) = take_key(&mut rest) {
                self.at = self.bytes.len() - rest.len();
                return Ok(key);
            }
            self.at -= self.bytes.drain(..self.at.min(self.bytes.len())).len();
            if self.next_page >= self.index.layout.first_resident_page() || self.bytes.len() > MAX_KEY_BYTES + PAYLOAD {
                return Err(damaged(format!("a key has no end before page {}", self.next_page)));
            }
            self.index.pages.read_payload(self.next_page, &mut self.bytes)?;
            self.next_page += 1;
        }
    }
}

impl DiskIndex {
    /// Whether the vectors have keys. A search then reads a page more for each result.
    pub fn has_keys(&self) -> bool {
        !self.layout.key.is_empty()
    }

    /// The key of the vector with this id.
    pub fn key_of(&self, id: u32) -> Result<Option<Key>> {
        let Some(record) = self.record_of(id).filter(|_| self.has_keys()) else { return Ok(None) };
        let place = bytemuck::pod_read_unaligned(&self.read_record(record)?[self.layout.key.clone()]);
        self.read_key(place, &mut 0).map(Some)
    }

    /// The ids of these keys, for [`Search::among`](crate::Search::among). Keys that the index lacks are ignored.
    /// It reads all the keys, so ask for many at once and keep the set.
    pub fn ids_of(&self, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<IdSet> {
        let (wanted, mut reader): (HashSet<Key>, _) =
            (keys.into_iter().map(Into::into).collect(), KeyReader::starting_at(self, 0));
        let mut ids = Vec::new();
        for record in 0..if self.has_keys() { self.len() as u32 } else { 0 } {
            ids.extend(wanted.contains(&reader.next()?).then(|| self.id_of_record(record)));
        }
        Ok(ids.into_iter().collect())
    }

    /// It adds to the count of `pages`.
    pub(super) fn read_key(&self, place: u64, pages: &mut u64) -> Result<Key> {
        let mut reader = KeyReader::starting_at(self, place);
        let (first_page, key) = (reader.next_page, reader.next());
        *pages += reader.next_page - first_page;
        key
    }
}
