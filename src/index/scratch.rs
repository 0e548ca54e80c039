//! The memory that searches reuse.

use crate::codes::{EncodedQuery, Reranker};
use crate::search::Walk;
use crate::space::{ExactQuery, SortKey};
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

/// The memory of one search.
#[derive(Default)]
pub(super) struct Scratch {
    pub exact: ExactQuery,
    pub encoded: EncodedQuery,
    pub walk: Walk,
    pub reranker: Reranker,
    /// The vertices of a scan.
    pub vertices: Vec<u32>,
    /// The query against the centres of the cells, their scores, and the next cells in order.
    pub for_centres: ExactQuery,
    pub centre_scores: Vec<f32>,
    pub cells: Vec<SortKey>,
    /// How many members of each group a grouped search has met.
    pub met: HashMap<u32, usize>,
    /// The vertices that may be the nearest, for all that `f32` can tell.
    pub rivals: Vec<SortKey>,
    /// Ids with their distances.
    pub results: Vec<SortKey>,
}

/// Lets `&self` searches reuse memory, so that they allocate nothing once warm.
#[derive(Default)]
#[expect(clippy::vec_box, reason = "a scratch is large, and moves in and out at every search")]
pub(super) struct ScratchPool(Mutex<Vec<Box<Scratch>>>);

impl ScratchPool {
    pub fn lend<R>(&self, work: impl FnOnce(&mut Scratch) -> R) -> R {
        let mut scratch = self.take();
        let outcome = work(&mut scratch);
        self.put_back(scratch);
        outcome
    }

    pub fn take(&self) -> Box<Scratch> {
        self.spares().and_then(|mut spares| spares.pop()).unwrap_or_default()
    }

    pub fn put_back(&self, scratch: Box<Scratch>) {
        if let Some(mut spares) = self.spares() {
            spares.push(scratch);
        }
    }

    /// It never sleeps: in a forked child, the thread that held the lock is gone.
    #[expect(clippy::vec_box)]
    fn spares(&self) -> Option<MutexGuard<'_, Vec<Box<Scratch>>>> {
        const TRIES: usize = 256;
        (0..TRIES).find_map(|_| self.0.try_lock().inspect_err(|_| std::hint::spin_loop()).ok())
    }
}

impl Clone for ScratchPool {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl std::fmt::Debug for ScratchPool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ScratchPool")
    }
}
