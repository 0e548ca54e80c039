//! Each point's nearest neighbours so far. The result does not depend on the order of the offers.

use super::graph::Slots;
use super::space::{Neighbour, SortKey};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Set in a key's lowest bit, below its id, once NN-descent has joined the neighbour with the others.
const JOINED: u64 = 1;

pub(super) struct KnnLists {
    size: usize,
    lists: Vec<Mutex<Vec<SortKey>>>,
    /// The bits of the score that an offer must not exceed, readable without the lock.
    bounds: Vec<AtomicU32>,
}

impl KnnLists {
    pub fn new(points: usize, size: usize) -> Self {
        let bounds = (0..points).map(|_| AtomicU32::new(f32::INFINITY.to_bits())).collect();
        Self { size: size.min(points.max(2) - 1), lists: (0..points).map(|_| Mutex::default()).collect(), bounds }
    }

    fn lock(&self, point: u32) -> MutexGuard<'_, Vec<SortKey>> {
        self.lists[point as usize].lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn offer(&self, point: u32, Neighbour { id, distance }: Neighbour) {
        let bound = &self.bounds[point as usize];
        if id == point || distance > f32::from_bits(bound.load(Relaxed)) {
            return;
        }
        let (mut list, key) = (self.lock(point), SortKey::new(distance, id << 1));
        let place = list.partition_point(|&other| other < key);
        if place < self.size && list.get(place).is_none_or(|other| other.0 & !JOINED != key.0) {
            list.truncate(self.size - 1);
            list.insert(place, key);
            if let Some(last) = list.get(self.size - 1) {
                bound.store(last.score().to_bits(), Relaxed);
            }
        }
    }

    /// Up to `count` of the nearest neighbours not yet joined, which now count as joined, and of the others.
    pub fn take_for_join(&self, point: u32, count: usize) -> [Vec<u32>; 2] {
        let mut lists = [Vec::new(), Vec::new()];
        for key in self.lock(point).iter_mut() {
            let list = &mut lists[(key.0 & JOINED) as usize];
            if list.len() < count {
                list.push(key.id() >> 1);
                key.0 |= JOINED;
            }
        }
        lists
    }

    /// Each list is nearest first.
    pub fn into_graph(self) -> Slots {
        let mut graph = Slots::new(self.lists.len(), self.size);
        graph.edit_rows(|| (), |(), mut row| row.set(self.lock(row.id).iter().map(|key| key.id() >> 1)));
        graph
    }
}
