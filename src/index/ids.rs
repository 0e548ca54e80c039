//! Users' ids, and the vertices that hold their vectors.

use crate::error::{Error, Result};
use std::collections::BTreeSet;

/// In place of a vertex, for a removed id. In place of an id, for a vertex that has none left.
const NONE: u32 = u32::MAX;
/// Set on a vertex's first id when it has others. No id is this large.
const SHARED: u32 = 1 << 31;

#[derive(Clone, Debug)]
pub(super) struct Ids {
    /// `[id, vertex]`, by id.
    directory: Vec<[u32; 2]>,
    /// Each vertex's smallest id.
    first: Vec<u32>,
    /// `(vertex, id)` for the other ids of equal vectors.
    copies: BTreeSet<(u32, u32)>,
    /// The id that the next vector gets.
    pub next: u32,
    live: usize,
    /// Vertices with no id left.
    pub dead_vertices: usize,
}

impl Ids {
    /// `entries` are `(id, vertex)`, by id.
    pub fn new(entries: impl IntoIterator<Item = (u32, u32)>, vertices: usize, next: u32) -> Self {
        let mut ids = Self {
            directory: Vec::new(),
            first: vec![NONE; vertices],
            copies: BTreeSet::new(),
            next,
            live: 0,
            dead_vertices: vertices,
        };
        entries.into_iter().for_each(|(id, vertex)| ids.assign(id, vertex));
        ids.directory.shrink_to_fit();
        ids
    }

    /// Gives the next id to a vertex, which may be one past the last.
    pub fn push(&mut self, vertex: u32) {
        if vertex as usize == self.first.len() {
            self.first.push(NONE);
            self.dead_vertices += 1;
        }
        self.assign(self.next, vertex);
        self.next += 1;
    }

    fn assign(&mut self, id: u32, vertex: u32) {
        self.directory.push([id, vertex]);
        self.live += 1;
        let first = &mut self.first[vertex as usize];
        if *first == NONE {
            *first = id;
            self.dead_vertices -= 1;
        } else {
            *first |= SHARED;
            self.copies.insert((vertex, id));
        }
    }

    /// If any id is unknown, none is removed.
    pub fn remove_all(&mut self, ids: &[u32]) -> Result<()> {
        if let Some(&id) = ids.iter().find(|&&id| self.vertex(id).is_none()) {
            return Err(Error::UnknownId(id));
        }
        ids.iter().for_each(|&id| self.remove(id));
        Ok(())
    }

    fn remove(&mut self, id: u32) {
        let Some(at) = self.position(id) else { return };
        let vertex = std::mem::replace(&mut self.directory[at][1], NONE);
        self.live -= 1;
        let mut others = self.of(vertex).filter(|&other| other != id);
        let (first, second) = (others.next(), others.next());
        drop(others);
        for id in first.into_iter().chain([id]) {
            self.copies.remove(&(vertex, id));
        }
        self.first[vertex as usize] = first.map_or(NONE, |first| first | second.map_or(0, |_| SHARED));
        self.dead_vertices += usize::from(first.is_none());
    }

    fn position(&self, id: u32) -> Option<usize> {
        // Until removed ids are swept out, an id is its own position.
        let at = match self.directory.get(id as usize) {
            Some(entry) if entry[0] == id => id as usize,
            _ => self.directory.binary_search_by_key(&id, |entry| entry[0]).ok()?,
        };
        (self.directory[at][1] != NONE).then_some(at)
    }

    pub fn vertex(&self, id: u32) -> Option<u32> {
        self.position(id).map(|at| self.directory[at][1])
    }

    #[inline]
    pub fn prefetch(&self, vertex: u32) {
        crate::kernel::prefetch(self.first.as_ptr().wrapping_add(vertex as usize));
    }

    /// A vertex's id, if it has exactly one.
    #[inline]
    pub fn only(&self, vertex: u32) -> Option<u32> {
        Some(self.first[vertex as usize]).filter(|first| first & SHARED == 0)
    }

    /// A vertex's ids, ascending.
    #[inline]
    pub fn of(&self, vertex: u32) -> impl Iterator<Item = u32> + '_ {
        let first = self.first[vertex as usize];
        let copies = (first & SHARED != 0).then(|| self.copies.range((vertex, 0)..(vertex, NONE)));
        (first != NONE).then_some(first & !SHARED).into_iter().chain(copies.into_iter().flatten().map(|copy| copy.1))
    }

    pub fn has_copies(&self) -> bool {
        !self.copies.is_empty()
    }

    pub fn is_live(&self, vertex: u32) -> bool {
        self.first[vertex as usize] != NONE
    }

    /// `(id, vertex)`, by id.
    pub fn live(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        self.directory.iter().filter(|entry| entry[1] != NONE).map(|&[id, vertex]| (id, vertex))
    }

    pub fn vertices(&self) -> usize {
        self.first.len()
    }

    pub fn len(&self) -> usize {
        self.live
    }

    /// Removed ids that still take up room.
    pub fn removed(&self) -> usize {
        self.directory.len() - self.live
    }

    pub fn memory_bytes(&self) -> usize {
        8 * self.directory.capacity() + 4 * self.first.capacity() + 16 * self.copies.len()
    }
}
