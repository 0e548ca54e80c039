//! Many searches at once: in parallel, and on each thread in turns that overlap their waits for memory.

use super::{Answer, Method, Search, Searcher};
use crate::error::{Result, check_dimension};
use crate::index::{Parts, Scratch, ScratchPool};
use crate::kernel::with_element;
use crate::space::Vectors;
use crate::space::parallel;

/// Walks under way on one thread: one is scored, the next one's rows load, and the last one's edges load.
const IN_FLIGHT: usize = 3;
/// Small tasks keep all threads busy to the end, and large ones keep all the walks in flight.
const TASKS_PER_THREAD: usize = 4;
const MOST_QUERIES_PER_TASK: usize = 64;

struct InFlight {
    scratch: Box<Scratch>,
    /// The position of the answer that its walk is for.
    serves: Option<usize>,
}

/// There is a search for each query.
pub(in crate::index) fn search_each(
    parts: &Parts,
    queries: &Vectors,
    searches: &[Search],
    pool: &ScratchPool,
) -> Result<Vec<Answer>> {
    check_dimension(parts.space.vectors.dimension(), queries.dimension())?;
    let mut answers = vec![Answer::default(); queries.len()];
    let serve = |(): &mut (), row: usize, answer: &mut [Answer]| {
        pool.lend(|scratch| Searcher::new(parts, searches[row])?.serve_singly(queries, row, scratch, answer))
    };
    parallel::try_map_rows(&mut answers, 1, 1, || (), serve).map(|_| answers)
}

impl Searcher<'_> {
    pub fn search_batch(&self, queries: &Vectors, pool: &ScratchPool) -> Result<Vec<Answer>> {
        check_dimension(self.navigator.space.vectors.dimension(), queries.dimension())?;
        self.check_room_for(queries.len())?;
        let tasks = TASKS_PER_THREAD * rayon::current_num_threads();
        let per_task = (queries.len() / tasks).clamp(1, MOST_QUERIES_PER_TASK);
        let mut answers = vec![Answer::default(); queries.len()];
        let failures = parallel::each(answers.chunks_mut(per_task).enumerate(), |(task, answers)| {
            let first_row = task * per_task;
            // A gated walk already overlaps its own loads, and gains nothing from taking turns.
            if self.navigator.codes.edges.is_some() || self.budget.method != Method::Walk {
                pool.lend(|scratch| self.serve_singly(queries, first_row, scratch, answers)).err()
            } else {
                let mut walks = std::array::from_fn(|_| InFlight { scratch: pool.take(), serves: None });
                let outcome = self.serve_in_turns(queries, first_row, &mut walks, answers);
                walks.into_iter().for_each(|walk| pool.put_back(walk.scratch));
                outcome.err()
            }
        });
        failures.into_iter().flatten().next().map_or(Ok(answers), Err)
    }

    fn serve_singly(
        &self,
        queries: &Vectors,
        first_row: usize,
        scratch: &mut Scratch,
        answers: &mut [Answer],
    ) -> Result<()> {
        for (row, answer) in (first_row..).zip(answers) {
            with_element!(queries.element_type(), T => self.search(queries.row::<T>(row), row, scratch, answer))?;
        }
        Ok(())
    }

    /// The steps of `search`, for the queries from `first_row` on. When a walk ends, the next query takes its place.
    fn serve_in_turns(
        &self,
        queries: &Vectors,
        first_row: usize,
        walks: &mut [InFlight; IN_FLIGHT],
        answers: &mut [Answer],
    ) -> Result<()> {
        let mut waiting = 0..answers.len();
        loop {
            for (InFlight { scratch, serves }, at) in
                walks.iter_mut().filter(|walk| walk.serves.is_none()).zip(&mut waiting)
            {
                let row = first_row + at;
                with_element!(queries.element_type(), T => self.prepare(queries.row::<T>(row), row, scratch))?;
                self.enter(scratch);
                *serves = Some(at);
            }
            if walks.iter().all(|walk| walk.serves.is_none()) {
                return Ok(());
            }
            let finished = self.walk_in_turns(walks);
            let InFlight { scratch, serves } = &mut walks[finished];
            let at = serves.take().expect("only a walk under way can finish");
            let effort = self.settle(scratch);
            self.answer(scratch, effort, &mut answers[at]);
            walks.rotate_left((finished + 1) % IN_FLIGHT);
        }
    }

    /// Steps the walks in turn until one ends, and returns its position.
    fn walk_in_turns(&self, walks: &mut [InFlight; IN_FLIGHT]) -> usize {
        loop {
            for at in 0..IN_FLIGHT {
                let turn = [at, (at + 1) % IN_FLIGHT, (at + 2) % IN_FLIGHT];
                let [current, next, last] = walks.get_disjoint_mut(turn).expect("they differ");
                if current.serves.is_some() {
                    self.navigator.score(&mut current.scratch, next.scratch.walk.pending());
                }
                let walk = &mut last.scratch.walk;
                if last.serves.is_some() && walk.pending().is_empty() && !walk.expand(&self.navigator.graph.links) {
                    return turn[2];
                }
            }
        }
    }
}
