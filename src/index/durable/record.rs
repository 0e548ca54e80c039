//! An update as a record of the log, and back.
//!
//! A record holds the outcome and not the calls: the ids that are gone, and the others that changed, with their rows as
//! the index stores them. So a replay rounds nothing again, and can apply the last state of each id as one batch.

use crate::error::Result;
use crate::file::keys::{push_key, take_key};
use crate::file::log::damaged_at;
use crate::file::tags::Tagged;
use crate::index::update::{Change, distinct};
use crate::index::{Contents, Index, Key, Parts};
use crate::kernel::ElementType;
use crate::limits::MAX_POINTS;
use crate::space::{Dense, Store, Vectors};
use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, pod_read_unaligned};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Fields {
    next_id: u32,
    removed: u32,
    added: u32,
    element: u16,
    /// For rows of codes, the bits of their first plane, which a rebuild may change. Otherwise 0.
    coarse_bits: u16,
}

/// `changed` are the ids that the update touched, and `parts` are as it left them.
pub(super) fn encode(parts: &Parts, changed: &[u32]) -> Vec<u8> {
    let (added, removed): (Vec<u32>, Vec<u32>) =
        distinct(changed).into_iter().partition(|&id| parts.ids.vertex(id).is_some());
    let vectors = &parts.space.vectors;
    let fields = Fields {
        next_id: parts.ids.next,
        removed: removed.len() as u32,
        added: added.len() as u32,
        element: vectors.element_type().tag() as u16,
        coarse_bits: vectors.store().map_or(0, |store| store.coarse_bits() as u16),
    };
    let mut bytes = [bytes_of(&fields), cast_slice(&removed), cast_slice(&added)].concat();
    for vertex in added.iter().filter_map(|&id| parts.ids.vertex(id)) {
        bytes.extend(vectors.padded_row(vertex as usize));
    }
    added.iter().filter_map(|&id| parts.keys.key(id)).for_each(|key| push_key(key, &mut bytes));
    bytes
}

/// The last state of each id that the records name.
struct Replay<'a> {
    parts: &'a Parts,
    /// The index's store in each layout, if it has one.
    stores: Vec<Arc<Store>>,
    /// The rows of each record.
    spaces: Vec<Dense>,
    /// Nothing, for an id that is gone.
    latest: BTreeMap<u32, Option<Entry>>,
    next_id: u32,
    changes: usize,
}

struct Entry {
    record: usize,
    row: usize,
    key: Option<Key>,
}

impl Index {
    /// Applies records, each given with its place in the log. It returns how many ids they name, with repeats.
    pub(in crate::index) fn replay(&mut self, records: &[(u64, &[u8])]) -> Result<usize> {
        let Some(&(last, _)) = records.last() else { return Ok(0) };
        let mut replay = Replay::new(&self.parts);
        for &(offset, record) in records {
            replay.add(record).ok_or_else(|| damaged_at(offset, "does not fit the index"))?;
        }
        let (changes, change) = (replay.changes, replay.change()?);
        if !keeps_keys_in_order(&self.parts, &change) {
            return Err(damaged_at(last, "or an earlier one has keys that do not fit the index"));
        }
        let next_id = change.added.next_id;
        self.apply(change)?;
        self.parts.ids.next = next_id;
        Ok(changes)
    }
}

impl<'a> Replay<'a> {
    fn new(parts: &'a Parts) -> Self {
        let layouts = |store: &Arc<Store>| Store::COARSE_BITS.map(|bits| Arc::new(store.walked_on(bits)));
        let stores = parts.space.vectors.store().into_iter().flat_map(layouts).collect();
        Self { parts, stores, spaces: Vec::new(), latest: BTreeMap::new(), next_id: parts.ids.next, changes: 0 }
    }

    /// Nothing is trusted: a checksum stops accidents, not forgeries.
    fn add(&mut self, mut record: &[u8]) -> Option<()> {
        let fields: Fields = pod_read_unaligned(record.split_off(..size_of::<Fields>())?);
        let mut take = |count: u32, size: usize| record.split_off(..size.checked_mul(count as usize)?);
        let ids = |bytes: &[u8]| Vec::from_iter(bytes.as_chunks().0.iter().map(|&id| u32::from_le_bytes(id)));
        let (removed, added) = (ids(take(fields.removed, 4)?), ids(take(fields.added, 4)?));
        let mut vectors = self.no_vectors(fields)?;
        let bytes = take(fields.added, vectors.stride())?;
        vectors.rows.buffer_mut().extend(bytes);
        // A row's padding is left behind here, since the kernels count on its being zero.
        let mut rows = vectors.select(&[]);
        (0..added.len()).try_for_each(|row| rows.push_row(&vectors, row)).ok()?;

        self.next_id = Some(fields.next_id).filter(|&id| id >= self.next_id && id as usize <= MAX_POINTS)?;
        self.latest.extend(removed.iter().map(|&id| (id, None)));
        let has_keys = !record.is_empty();
        for (row, &id) in added.iter().enumerate() {
            let key = if has_keys { Some(take_key(&mut record)?) } else { None };
            self.latest.insert(id, Some(Entry { record: self.spaces.len(), row, key }));
        }
        self.spaces.push(self.parts.space.addition(rows).ok()?);
        self.changes += removed.len() + added.len();
        (record.is_empty() && added.iter().all(|&id| id < self.next_id)).then_some(())
    }

    /// Of the kind that a record's rows are.
    fn no_vectors(&self, fields: Fields) -> Option<Vectors> {
        let held = &self.parts.space.vectors;
        if held.store().is_some() || fields.coarse_bits != 0 {
            let store = self.stores.iter().find(|store| store.coarse_bits() == u32::from(fields.coarse_bits))?;
            return Some(Vectors::coded(store.clone(), held.cpu));
        }
        ElementType::from_tag(fields.element.into())
            .ok()
            .map(|element| Vectors::empty(held.dimension(), element, held.cpu))
    }

    fn change(self) -> Result<Change> {
        let removed = self.latest.keys().copied().filter(|&id| self.parts.ids.vertex(id).is_some()).collect();
        let mut added = Contents { next_id: self.next_id, ..self.parts.contents([]) };
        added.space.reserve(self.latest.values().flatten().count())?;
        for (id, entry) in self.latest {
            let Some(Entry { record, row, key }) = entry else { continue };
            added.space.push(&self.spaces[record], row)?;
            added.ids.push(id);
            added.keys.extend(key);
        }
        Ok(Change { removed, added, is_replayed: true })
    }
}

/// Whether afterwards every id has a key of its own, or none has.
fn keeps_keys_in_order(parts: &Parts, Change { removed, added, .. }: &Change) -> bool {
    let has_keys = if removed.len() < parts.ids.len() { !parts.keys.is_empty() } else { !added.keys.is_empty() };
    let is_free = |key: &Key| parts.keys.id(key).is_none_or(|id| removed.binary_search(&id).is_ok());
    Key::checked(&added.keys, if has_keys { added.ids.len() } else { 0 }).is_ok() && added.keys.iter().all(is_free)
}
