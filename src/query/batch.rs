//! Many searches at once, and those for an index's own vectors.

use super::originals::read_originals;
use super::{Answer, AnyIndex, Method, Origin, Outline, Scratch, Search, Searcher};
use crate::error::{Error, Result, check_dimension, check_memory};
use crate::kernel::{ElementType, with_element};
use crate::space::{Neighbour, Vectors, parallel};

/// More queries share one scan or keep their walks in turn, and fewer keep all threads busy to the end.
const QUERIES_PER_TASK: usize = 64;

impl<'a> Searcher<'a> {
    pub fn search_batch(&self, queries: &Vectors) -> Result<Vec<Answer>> {
        check_dimension(self.index.dimension(), queries.dimension())?;
        self.check_room_for(queries.len())?;
        let per_task = (queries.len() / rayon::current_num_threads()).clamp(1, QUERIES_PER_TASK);
        let mut answers = vec![Answer::default(); queries.len()];
        let tasks = answers.chunks_mut(per_task).enumerate();
        let outcomes = parallel::each(tasks, |(task, answers)| self.serve(queries, task * per_task, answers));
        outcomes.into_iter().collect::<Result<()>>().map(|()| answers)
    }

    pub fn search_each(index: &dyn AnyIndex, queries: &Vectors, searches: &[Search]) -> Result<Vec<Answer>> {
        check_dimension(index.dimension(), queries.dimension())?;
        if searches.len() != queries.len() {
            let problem = format!("must be one for each of {} queries, not {}", queries.len(), searches.len());
            return Err(Error::parameter("the searches", problem));
        }
        let mut answers = vec![Answer::default(); queries.len()];
        let serve = |(): &mut (), row, answer: &mut _| Searcher::new(index, searches[row])?.serve(queries, row, answer);
        parallel::try_map_rows(&mut answers, 1, 1, || (), serve).map(|_| answers)
    }

    /// Answers the queries from `first_row` on.
    fn serve(&self, queries: &Vectors, first_row: usize, answers: &mut [Answer]) -> Result<()> {
        let (Outline { like, takes_turns, pool, .. }, count) = (self.outline, answers.len());
        let start = |at: usize, scratch: &mut Scratch| with_element!(queries.element_type(), T => scratch.start(like, queries.row::<T>(first_row + at), first_row + at));
        match self.budget.method {
            Method::Scan if count > 1 && self.search.originals.is_none() => {
                let mut scratches = Vec::from_iter((0..count).map(|_| Scratch::default()));
                scratches.iter_mut().enumerate().try_for_each(|(at, scratch)| start(at, scratch))?;
                self.scan(&mut scratches)?;
                scratches.iter_mut().zip(answers).try_for_each(|(scratch, answer)| self.answer(scratch, answer))
            }
            Method::Walk if takes_turns && count > 3 => pool
                .lend(|a| pool.lend(|b| pool.lend(|c| self.serve_in_turns([(0, a), (1, b), (2, c)], start, answers)))),
            _ => pool.lend(|scratch| {
                (0..count).try_for_each(|at| start(at, scratch).and_then(|()| self.finish(scratch, &mut answers[at])))
            }),
        }
    }

    /// Each walk comes with the position of its query. When one ends, the next query takes its place.
    fn serve_in_turns(
        &self,
        mut walks: [(usize, &mut Scratch); 3],
        start: impl Fn(usize, &mut Scratch) -> Result<()>,
        answers: &mut [Answer],
    ) -> Result<()> {
        walks.iter_mut().try_for_each(|(at, scratch)| start(*at, scratch))?;
        for next in walks.len()..answers.len() {
            let ended = self.index.take_turns(self, walks.each_mut().map(|(_, scratch)| &mut **scratch));
            let (at, scratch) = &mut walks[ended];
            self.finish(scratch, &mut answers[std::mem::replace(at, next)])?;
            start(next, scratch)?;
            walks.rotate_left((ended + 1) % 3);
        }
        walks.into_iter().try_for_each(|(at, scratch)| self.finish(scratch, &mut answers[at]))
    }

    /// It looks one deeper, since a stored vector finds itself. From a store such a query is rounded too.
    pub fn for_stored(index: &'a dyn AnyIndex, search: Search<'a>) -> Result<Self> {
        let searcher = Self::with_code_errors(index, search, std::f64::consts::SQRT_2)?;
        Ok(Self { budget: searcher.budget.at_depth(&searcher, searcher.budget.depth + 1), ..searcher })
    }

    pub fn neighbours_of(&self, id: u32) -> Result<Answer> {
        let (vertex, mut answer) = (self.index.vertex_of(id).ok_or(Error::UnknownId(id))?, Answer::default());
        let searcher = Self { origin: Origin { left_out: &[], beside: Some(vertex), own_id: Some(id) }, ..*self };
        let query = match self.search.originals {
            Some(originals) => read_originals(originals, self.outline.like, &[id])?.vectors.get(0).unwrap_or_default(),
            None => self.index.vector_at(vertex)?,
        };
        searcher.search(&query, id as usize, &mut answer).map(|()| answer)
    }

    pub fn knn_graph(&self) -> Result<Vec<(u32, Answer)>> {
        self.check_room_for(self.outline.ids)?;
        // Vertices in a row are near each other, so one task finds most of what it reads in its cache.
        let mut order = Vec::from_iter(self.index.ids().filter_map(|id| Some([self.index.vertex_of(id)?, id])));
        parallel::sort_pairs(&mut order);
        let entry = |(): &mut (), at: usize| Ok((order[at][1], self.neighbours_of(order[at][1])?));
        let mut graph = parallel::try_map_with(order.len(), QUERIES_PER_TASK, || (), entry)?;
        graph.sort_unstable_by_key(|&(id, _)| id);
        Ok(graph)
    }

    /// Only a plain search is sure to return k results.
    fn check_room_for(&self, answers: usize) -> Result<()> {
        let is_plain = self.search.radius.is_none() && !self.search.is_filtered();
        let results = if is_plain { self.search.k.min(self.outline.ids) } else { 0 };
        check_memory(answers.saturating_mul(results).saturating_mul(size_of::<Neighbour>()))
    }
}
