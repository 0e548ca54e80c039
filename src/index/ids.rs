//! Users' ids, and the vertices that hold their vectors.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};

/// In place of a vertex, for a removed id. In place of an id, for a vertex that has none left.
const NONE: u32 = u32::MAX;
/// Set on a vertex's first id when it has others. No id is this large.
const SHARED: u32 = 1 << 31;
/// Removed ids are swept out of the directory once there is one for this many live ones.
const LIVE_PER_REMOVED: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Ids {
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
    /// It differs between any two that give some id different vertices.
    pub stamp: u64,
}

fn new_stamp() -> u64 {
    static STAMPS: AtomicU64 = AtomicU64::new(0);
    STAMPS.fetch_add(1, Ordering::Relaxed)
}

impl Ids {
    /// `entries` are `(id, vertex)`.
    pub fn new(entries: impl IntoIterator<Item = (u32, u32)>, vertices: usize, next: u32) -> Self {
        let mut ids = Self {
            directory: Vec::new(),
            first: vec![NONE; vertices],
            copies: BTreeSet::new(),
            next,
            live: 0,
            dead_vertices: vertices,
            stamp: new_stamp(),
        };
        let mut entries = Vec::from_iter(entries);
        entries.sort_unstable();
        entries.into_iter().for_each(|(id, vertex)| ids.assign(id, vertex));
        ids.directory.shrink_to_fit();
        ids
    }

    /// Adds dead vertices until there are `vertices`.
    pub fn grow(&mut self, vertices: usize) {
        self.dead_vertices += vertices - self.first.len();
        self.first.resize(vertices, NONE);
    }

    /// Gives a vertex an id that none has.
    pub fn assign(&mut self, id: u32, vertex: u32) {
        match self.directory.last() {
            Some(last) if last[0] >= id => match self.entry(id) {
                Ok(at) => self.directory[at][1] = vertex,
                Err(at) => self.directory.insert(at, [id, vertex]),
            },
            _ => self.directory.push([id, vertex]),
        }
        self.live += 1;
        self.stamp = new_stamp();
        self.next = self.next.max(id + 1);
        let first = &mut self.first[vertex as usize];
        if *first == NONE {
            *first = id;
            self.dead_vertices -= 1;
        } else {
            let other = *first & !SHARED;
            *first = id.min(other) | SHARED;
            self.copies.insert((vertex, id.max(other)));
        }
    }

    /// Returns the id's vertex, if that is dead now.
    pub fn remove(&mut self, id: u32) -> Option<u32> {
        let at = self.position(id)?;
        let vertex = std::mem::replace(&mut self.directory[at][1], NONE);
        self.live -= 1;
        self.stamp = new_stamp();
        let mut others = self.of(vertex).filter(|&other| other != id);
        let (first, second) = (others.next(), others.next());
        drop(others);
        for id in first.into_iter().chain([id]) {
            self.copies.remove(&(vertex, id));
        }
        self.first[vertex as usize] = first.map_or(NONE, |first| first | second.map_or(0, |_| SHARED));
        self.dead_vertices += usize::from(first.is_none());
        if self.directory.len() > self.live + self.live / LIVE_PER_REMOVED {
            self.directory.retain(|entry| entry[1] != NONE);
        }
        first.is_none().then_some(vertex)
    }

    /// Where the directory has the id, or would have it.
    fn entry(&self, id: u32) -> Result<usize, usize> {
        // Until removed ids are swept out, an id is its own position.
        match self.directory.get(id as usize) {
            Some(entry) if entry[0] == id => Ok(id as usize),
            _ => self.directory.binary_search_by_key(&id, |entry| entry[0]),
        }
    }

    fn position(&self, id: u32) -> Option<usize> {
        self.entry(id).ok().filter(|&at| self.directory[at][1] != NONE)
    }

    pub fn vertex(&self, id: u32) -> Option<u32> {
        self.position(id).map(|at| self.directory[at][1])
    }

    #[inline]
    pub fn prefetch(&self, vertex: u32) {
        crate::kernel::prefetch(self.first.as_ptr().wrapping_add(vertex as usize));
    }

    /// Tests a vertex's ids, ascending, until one passes.
    #[inline]
    pub fn any_at(&self, vertex: u32, mut passes: impl FnMut(u32) -> bool) -> bool {
        let first = self.first[vertex as usize];
        if first & SHARED == 0 { passes(first) } else { self.of(vertex).any(passes) }
    }

    /// A vertex's ids, ascending.
    #[inline]
    pub fn of(&self, vertex: u32) -> impl Iterator<Item = u32> + '_ {
        let first = self.first[vertex as usize];
        let copies = (first & SHARED != 0).then(|| self.copies.range((vertex, 0)..(vertex, NONE)));
        (first != NONE).then_some(first & !SHARED).into_iter().chain(copies.into_iter().flatten().map(|copy| copy.1))
    }

    pub fn is_live(&self, vertex: u32) -> bool {
        self.first[vertex as usize] != NONE
    }

    /// `(id, vertex)`, by id.
    pub fn live(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        self.live_from(0)
    }

    pub fn live_from(&self, id: u32) -> impl Iterator<Item = (u32, u32)> + '_ {
        let (Ok(start) | Err(start)) = self.entry(id);
        self.directory[start..].iter().filter(|entry| entry[1] != NONE).map(|&[id, vertex]| (id, vertex))
    }

    pub fn vertices(&self) -> usize {
        self.first.len()
    }

    pub fn len(&self) -> usize {
        self.live
    }

    pub fn memory_bytes(&self) -> usize {
        8 * self.directory.capacity() + 4 * self.first.capacity() + 16 * self.copies.len()
    }
}
