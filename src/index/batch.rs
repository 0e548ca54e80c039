//! Many searches at once: in parallel, and on each thread in turns that overlap their waits for memory.

use super::course::Course;
use super::query::Scratch;
use super::{Answer, Index, Search};
use crate::error::{Result, check_dimension};
use crate::space::Vectors;
use rayon::prelude::*;

/// Walks under way on one thread: one is scored, the next one's rows load, and the last one's edges load.
const RUNNERS: usize = 3;
const MOST_QUERIES_PER_TASK: usize = 64;

impl Index {
    /// Searches for every query, in the current rayon pool. The answers are those of [`search`](Self::search).
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Vectors};
    /// # let line = Vec::from_iter((0..100).map(|x| x as f32));
    /// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
    /// let answers = index.search_batch(&Vectors::from_slice(&[7.2f32, 41.9], 1)?, 1)?;
    /// assert!(answers.iter().flat_map(|answer| answer.ids()).eq([7, 42]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn search_batch<'a>(&self, queries: &Vectors, search: impl Into<Search<'a>>) -> Result<Vec<Answer>> {
        self.answer_all(queries, &search.into())
    }

    fn answer_all(&self, queries: &Vectors, search: &Search) -> Result<Vec<Answer>> {
        search.check()?;
        check_dimension(self.dimension(), queries.dimension())?;
        let batch = Batch { index: self, queries, search, course: Course::new(self, search) };
        let per_task = (queries.len() / (4 * rayon::current_num_threads())).clamp(1, MOST_QUERIES_PER_TASK);
        let mut answers = vec![Answer::default(); queries.len()];
        let failure = answers.par_chunks_mut(per_task).enumerate().with_max_len(1).find_map_first(|(task, answers)| {
            let mut runners = std::array::from_fn(|_| Runner { scratch: self.scratch.take(), serves: None });
            let outcome = batch.serve(task * per_task, &mut runners, answers);
            runners.into_iter().for_each(|runner| self.scratch.put_back(runner.scratch));
            outcome.err()
        });
        failure.map_or(Ok(answers), Err)
    }
}

struct Batch<'a> {
    index: &'a Index,
    queries: &'a Vectors,
    search: &'a Search<'a>,
    course: Course,
}

struct Runner {
    scratch: Box<Scratch>,
    /// The position of the answer that its walk is for.
    serves: Option<usize>,
}

impl Batch<'_> {
    /// Fills `answers` for the queries from `first_row` on. A runner whose walk ends takes the next query.
    fn serve(&self, first_row: usize, runners: &mut [Runner; RUNNERS], answers: &mut [Answer]) -> Result<()> {
        let (index, mut waiting) = (self.index, 0..answers.len());
        loop {
            for runner in runners.iter_mut().filter(|runner| runner.serves.is_none()) {
                runner.serves = waiting.next();
                runner.serves.map(|at| self.begin(&mut runner.scratch, first_row + at)).transpose()?;
            }
            if runners.iter().all(|runner| runner.serves.is_none()) {
                return Ok(());
            }
            let finished = match self.course.beam() {
                Some(_) => take_turns(index, runners),
                None => runners.iter().position(|runner| runner.serves.is_some()).unwrap_or(0),
            };
            let Runner { scratch, serves } = &mut runners[finished];
            serves.take().inspect(|&at| index.conclude(scratch, self.search, self.course, &mut answers[at]));
            runners.rotate_left((finished + 1) % RUNNERS);
        }
    }

    fn begin(&self, scratch: &mut Scratch, row: usize) -> Result<()> {
        let graph = &self.index.graph;
        scratch.exact.set_row(&self.index.space, self.queries, row)?;
        self.index.encode_query(scratch);
        scratch.walk.horizon = self.course.horizon();
        self.course.beam().inspect(|&beam| scratch.walk.start(graph, &graph.entries, beam));
        Ok(())
    }
}

/// Steps the walks in turn until one ends, and returns its runner.
fn take_turns(index: &Index, runners: &mut [Runner; RUNNERS]) -> usize {
    let (graph, cpu) = (&index.graph, index.space.cpu());
    cpu.with_lanes(
        #[inline(always)]
        |lanes| loop {
            for at in 0..RUNNERS {
                let [runner, next, last] =
                    runners.get_disjoint_mut([at, (at + 1) % RUNNERS, (at + 2) % RUNNERS]).expect("they differ");
                if runner.serves.is_some() {
                    let (Scratch { exact, coded, walk, .. }, ahead) =
                        (&mut *runner.scratch, next.scratch.walk.pending());
                    match &index.codes {
                        Some(table) => walk.score(lanes, graph, &mut coded.against(cpu, table), Some(ahead)),
                        None => walk.score(lanes, graph, &mut exact.against(&index.space), Some(ahead)),
                    }
                }
                if last.serves.is_some()
                    && last.scratch.walk.pending().is_empty()
                    && !last.scratch.walk.expand(lanes, graph)
                {
                    return (at + 2) % RUNNERS;
                }
            }
        },
    )
}
