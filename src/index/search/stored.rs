//! The neighbours of the index's own vectors.

use super::{Answer, Search, Searcher};
use crate::error::{Error, Result};
use crate::index::{Origin, Scratch, ScratchPool};
use crate::kernel::with_element;
use crate::limits::MAX_K;
use rayon::prelude::*;

/// Vertices in a row are near each other, so one task finds most of what it reads in its cache.
const VECTORS_PER_TASK: usize = 256;

impl Search<'_> {
    /// With room for the stored vector itself.
    pub(in crate::index) fn and_itself(self) -> Self {
        Self { k: self.k + usize::from(self.k < MAX_K), ..self }
    }
}

impl Searcher<'_> {
    /// The search must have room for the vector itself. Other ids of an equal vector are among its neighbours.
    pub fn neighbours_of(&self, id: u32, scratch: &mut Scratch) -> Result<Answer> {
        let (vertex, vectors) = (self.ids.vertex(id).ok_or(Error::UnknownId(id))?, &self.navigator.space.vectors);
        let mut answer = Answer::default();
        let searcher = Self { origin: Origin { left_out: None, beside: Some(vertex) }, ..*self };
        let outcome = with_element!(vectors.element_type(), T => {
            searcher.search(vectors.row::<T>(vertex as usize), id as usize, scratch, &mut answer)
        });
        answer.neighbours.retain(|found| found.id != id);
        answer.neighbours.truncate(self.search.k - 1);
        answer.label(self.keys);
        outcome.map(|()| Answer { proven_nearest: false, ..answer })
    }

    /// The neighbours of every live id, by id.
    pub fn knn_graph(&self, pool: &ScratchPool) -> Result<Vec<(u32, Answer)>> {
        self.check_room_for(self.ids.len())?;
        let mut live = Vec::from_iter(self.ids.live());
        live.par_sort_unstable_by_key(|&(_, vertex)| vertex);
        let task = |entries: &[(u32, u32)]| -> Vec<Result<(u32, Answer)>> {
            pool.lend(|scratch| entries.iter().map(|&(id, _)| Ok((id, self.neighbours_of(id, scratch)?))).collect())
        };
        let mut graph: Vec<_> = live.par_chunks(VECTORS_PER_TASK).flat_map_iter(task).collect::<Result<_>>()?;
        graph.par_sort_unstable_by_key(|&(id, _)| id);
        Ok(graph)
    }
}
