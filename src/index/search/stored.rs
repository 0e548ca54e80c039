//! The neighbours of the index's own vectors.

use super::{Answer, Search, Searcher};
use crate::error::{Error, Result};
use crate::index::{Origin, Scratch, ScratchPool};
use crate::kernel::with_element;
use crate::limits::MAX_K;
use crate::space::parallel;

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
        if self.search.groups.is_some() {
            return Err(Error::parameter("groups", "cannot be used for the neighbours of stored vectors"));
        }
        let mut answer = Answer::default();
        let searcher = Self { origin: Origin { left_out: &[], beside: Some(vertex) }, ..*self };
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
        let mut live = Vec::from_iter(self.ids.live().zip(0..).map(|((_, vertex), place)| [vertex, place]));
        parallel::sort_pairs(&mut live);
        let mut graph = Vec::from_iter(self.ids.live().map(|(id, _)| (id, Answer::default())));
        let task = |entries: &[[u32; 2]]| -> Result<Vec<Answer>> {
            pool.lend(|scratch| {
                entries.iter().map(|&[_, place]| self.neighbours_of(graph[place as usize].0, scratch)).collect()
            })
        };
        for (entries, answers) in live.chunks(VECTORS_PER_TASK).zip(parallel::each(live.chunks(VECTORS_PER_TASK), task))
        {
            entries.iter().zip(answers?).for_each(|(&[_, place], answer)| graph[place as usize].1 = answer);
        }
        Ok(graph)
    }
}
