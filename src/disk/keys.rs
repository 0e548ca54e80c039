//! The pages of keys, which lie in the order of the records.

use super::DiskIndex;
use super::layout::{PAGE, PAYLOAD};
use crate::error::Result;
use crate::file::damaged;
use crate::file::keys::take_key;
use crate::limits::MAX_KEY_BYTES;
use crate::query::{IdSet, Key, Source};
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

pub(super) fn hash(key: &Key) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(key)
}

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
        let next_page = index.pages.layout.first_key_page() + place / PAYLOAD as u64;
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
            if self.next_page >= self.index.pages.layout.first_resident_page()
                || self.bytes.len() > MAX_KEY_BYTES + PAYLOAD
            {
                return Err(damaged(format!("a key has no end before page {}", self.next_page)));
            }
            self.bytes.extend(&self.index.pages.read(self.next_page, PAGE)?[..PAYLOAD]);
            self.next_page += 1;
        }
    }
}

impl DiskIndex {
    /// The keys, in the order of the ids. An index without keys gives none.
    pub fn keys(&self) -> impl Iterator<Item = Result<Key>> + '_ {
        let mut reader = KeyReader::starting_at(self, 0);
        (0..if self.has_keys() { self.len() } else { 0 }).map(move |_| reader.next())
    }

    /// The key of the vector with this id.
    ///
    /// # Errors
    /// A read fails, or a page is damaged.
    pub fn key_of(&self, id: u32) -> Result<Option<Key>> {
        self.vertex_of(id).filter(|_| self.has_keys()).map(|record| self.read_key(record, None, &mut 0)).transpose()
    }

    /// The id of the vector with this key. The first call reads all the keys, and from then on the index holds 8 bytes for each.
    ///
    /// # Errors
    /// A read fails, or a page is damaged.
    pub fn id_of(&self, key: impl Into<Key>) -> Result<Option<u32>> {
        if self.key_hashes.get().is_none() {
            let hashes = self.keys().zip(0..).map(|(key, record)| Ok([hash(&key?) as u32, record]));
            let mut hashes = hashes.collect::<Result<Box<[_]>>>()?;
            hashes.sort_unstable();
            self.key_hashes.get_or_init(|| hashes);
        }
        let (key, hashes) = (key.into(), self.key_hashes.wait());
        let from = &hashes[hashes.partition_point(|entry| entry[0] < hash(&key) as u32)..];
        for &[_, record] in from.iter().take_while(|entry| entry[0] == hash(&key) as u32) {
            if self.read_key(record, None, &mut 0)? == key {
                return Ok(Some(self.id_of_record(record)));
            }
        }
        Ok(None)
    }

    /// The ids of these keys, for [`Search::among`](crate::Search::among). Keys that the index lacks are ignored.
    /// It reads the keys until it has found all, so ask for many at once and keep the set.
    ///
    /// # Errors
    /// A read fails, or a page is damaged.
    pub fn ids_of(&self, keys: impl IntoIterator<Item = impl Into<Key>>) -> Result<IdSet> {
        let wanted: HashSet<Key> = keys.into_iter().map(Into::into).collect();
        self.keys()
            .zip(self.ids())
            .filter_map(|(key, id)| key.map(|key| wanted.contains(&key).then_some(id)).transpose())
            .take(wanted.len())
            .collect()
    }

    /// Unless the key's `place` is known, it reads the record for that. It adds to the count of `pages`.
    pub(super) fn read_key(&self, record: u32, place: Option<u64>, pages: &mut u64) -> Result<Key> {
        let layout = &self.pages.layout;
        let Some(place) = place else {
            let (page, start) = layout.place(record);
            let block = self.pages.read(page, layout.block_bytes)?;
            *pages += (block.len() / PAGE) as u64;
            return self.read_key(
                record,
                Some(bytemuck::pod_read_unaligned(&block[start..][layout.key.clone()])),
                pages,
            );
        };
        let mut reader = KeyReader::starting_at(self, place);
        let (first_page, key) = (reader.next_page, reader.next());
        *pages += reader.next_page - first_page;
        key
    }
}
