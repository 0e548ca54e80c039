//! Many searches at once: in parallel, and on each thread in turns that overlap their waits for memory.

use super::course::Course;
use super::query::Scratch;
use super::{Answer, Index, Search};
use crate::error::{Result, check_dimension};
use crate::search::Walk;
use crate::space::{Query, Vectors};
use rayon::prelude::*;

const LANES: usize = 4;

impl Index {
    /// Searches for every query, in the current rayon pool. The answers are those of [`search`](Self::search).
    pub fn search_batch<'a>(&self, queries: &Vectors, search: impl Into<Search<'a>>) -> Result<Vec<Answer>> {
        self.answer_all(queries, &search.into())
    }

    fn answer_all(&self, queries: &Vectors, search: &Search) -> Result<Vec<Answer>> {
        search.check()?;
        check_dimension(self.dimension(), queries.dimension())?;
        let (course, mut answers) = (Course::new(self, search), vec![Answer::default(); queries.len()]);
        let failure = answers.par_chunks_mut(LANES).enumerate().with_max_len(8).find_map_first(|(group, answers)| {
            let mut lanes: [_; LANES] = std::array::from_fn(|_| self.scratch.take());
            let outcome = self.answer_group(queries, group * LANES, &mut lanes, (search, course), answers);
            lanes.into_iter().for_each(|scratch| self.scratch.put_back(scratch));
            outcome.err()
        });
        failure.map_or(Ok(answers), Err)
    }

    fn answer_group(
        &self,
        queries: &Vectors,
        first_row: usize,
        lanes: &mut [Box<Scratch>; LANES],
        (search, course): (&Search, Course),
        answers: &mut [Answer],
    ) -> Result<()> {
        let (count, cpu) = (answers.len(), self.space.cpu());
        for (row, scratch) in (first_row..).zip(&mut lanes[..count]) {
            scratch.exact.set_row(&self.space, queries, row)?;
            self.encode_query(scratch);
        }
        if let Some(beam) = course.beam() {
            let lanes = lanes.each_mut().map(|scratch| &mut **scratch);
            cpu.vectorize(
                #[inline(always)]
                || match &self.codes {
                    Some(table) => {
                        self.take_turns(&mut lanes.map(|s| (&mut s.walk, s.coded.against(cpu, table)))[..count], beam)
                    }
                    None => {
                        self.take_turns(&mut lanes.map(|s| (&mut s.walk, s.exact.against(&self.space)))[..count], beam)
                    }
                },
            );
        }
        lanes.iter_mut().zip(answers).for_each(|(scratch, answer)| self.conclude(scratch, search, course, answer));
        Ok(())
    }

    /// Each step of a walk starts loads, and the other walks' steps run while they arrive.
    #[inline(always)]
    fn take_turns(&self, lanes: &mut [(&mut Walk, impl Query)], beam: usize) {
        let graph = &self.graph;
        lanes.iter_mut().for_each(|(walk, _)| walk.start(graph, &graph.entries, beam));
        let (mut running, mut previous) = ([true; LANES], None);
        while running[..lanes.len()].contains(&true) {
            for at in 0..lanes.len() {
                if running[at] && previous != Some(at) {
                    let (walk, query) = &mut lanes[at];
                    walk.score(graph, query);
                }
                let scored = Some(at).filter(|_| running[at] && previous != Some(at));
                if let Some(ready) = std::mem::replace(&mut previous, scored) {
                    let (walk, query) = &mut lanes[ready];
                    running[ready] = walk.expand(graph, query);
                }
            }
        }
    }
}
