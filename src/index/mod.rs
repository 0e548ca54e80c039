//! [`Index`]: build, search, update, save and open.
//!
//! ```
//! use alpha_cng::{Index, Metric, Search, Vectors};
//!
//! let points: Vec<f32> = (0..1000).flat_map(|x| [x as f32, 0.0]).collect();
//! let mut index = Index::build(Vectors::from_slice(&points, 2)?, Metric::Euclidean)?;
//! index.remove(&[8])?;
//!
//! let even = |id: u32| id % 2 == 0;
//! let answer = index.search(&[7.9f32, 0.0], Search::nearest(2).filter(&even))?;
//! assert_eq!(answer.ids().collect::<Vec<_>>(), [6, 10]);
//! # Ok::<(), alpha_cng::Error>(())
//! ```

// Four rooms do the work. They share the modules below them, and never call each other.
mod build;
#[cfg(feature = "persist")]
mod file;
mod search;
mod update;

mod builder;
mod calibration;
mod ids;
mod info;
mod navigator;
mod parts;
#[cfg(feature = "persist")]
mod persist;
mod scratch;

pub use builder::IndexBuilder;
pub use info::Info;
pub use search::{Answer, IdSet, Search, merge_nearest};

use crate::build::GraphKind;
use crate::error::{Error, Result};
use crate::kernel::{Backend, Element};
use crate::space::{ExactQuery, Metric, Query, Space, Vectors};
use calibration::Calibration;
use ids::Ids;
use navigator::Navigator;
pub(crate) use parts::Contents;
use parts::{Parts, Settings};
use scratch::{Scratch, ScratchPool};
use search::Searcher;
use std::ops::Range;
use std::sync::OnceLock;
use update::InsertState;

/// Vectors, and a graph that finds the nearest of them quickly. Any number of threads may search it at once.
///
/// An id is a vector's row number. Inserted vectors continue the numbers, and a removal never changes them.
#[derive(Clone, Debug)]
pub struct Index {
    parts: Parts,
    /// A file of format 1 has none until it is needed, and nor has a graph without entry layers.
    calibration: OnceLock<Calibration>,
    insert_state: Option<InsertState>,
    scratch: ScratchPool,
    #[cfg(feature = "persist")]
    unverified: file::Unverified,
}

impl Index {
    /// Builds an index with the default settings. [`IndexBuilder`] has the others.
    pub fn build(vectors: Vectors, metric: Metric) -> Result<Self> {
        IndexBuilder::new(metric).build(vectors)
    }

    /// An empty index, to insert into.
    pub fn new(dimension: usize, metric: Metric) -> Result<Self> {
        Self::build(Vectors::new(dimension)?, metric)
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.parts.ids.len()
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length of each vector.
    pub fn dimension(&self) -> usize {
        self.parts.space.vectors.dimension()
    }

    /// The metric.
    pub fn metric(&self) -> Metric {
        self.parts.space.metric
    }

    /// The vector with this id. `f32` holds every element type exactly.
    pub fn get(&self, id: u32) -> Option<Vec<f32>> {
        self.parts.space.vectors.get(self.parts.ids.vertex(id)? as usize)
    }

    /// Runs the kernels on `backend` from now on. One that this CPU lacks is an error.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.parts.space.set_backend(backend)
    }

    /// Describes the index. It reads the whole graph, and calibrates an index that has not needed that yet.
    pub fn info(&self) -> Info {
        let beam = search::default_beam(10, self.fits_beam().then(|| self.calibration()));
        let recall = self.calibration().recall_at_10(beam);
        Info::of(&self.parts, beam, recall, self.insert_state.as_ref().map_or(0, InsertState::memory_bytes))
    }

    /// Searches for one query, of any element type. `search` is a number of neighbours, or a [`Search`].
    pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
        let mut answer = Answer::default();
        self.search_into(query, search, &mut answer).map(|()| answer)
    }

    /// Like [`search`](Self::search), but reuses `answer`. Once warm it allocates nothing.
    pub fn search_into<'a, T: Element>(
        &self,
        query: &[T],
        search: impl Into<Search<'a>>,
        answer: &mut Answer,
    ) -> Result<()> {
        let searcher = self.searcher(search.into())?;
        self.scratch.lend(|scratch| searcher.search(query, 0, scratch, answer))
    }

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
        self.searcher(search.into())?.search_batch(queries, &self.scratch)
    }

    /// Adds a vector, and returns its id.
    ///
    /// Each time that the index has grown by half, one insert builds it afresh, to fit the data that it now holds.
    pub fn insert<T: Element>(&mut self, vector: &[T]) -> Result<u32> {
        let mut vectors = Vectors::new(self.dimension())?;
        vectors.push(vector)?;
        self.insert_batch(vectors).map(|ids| ids.start)
    }

    /// Adds vectors, and returns their ids. If any is refused, none is added.
    ///
    /// A batch that takes the index past its next rebuild goes straight into that.
    pub fn insert_batch(&mut self, vectors: Vectors) -> Result<Range<u32>> {
        self.check_updatable()?;
        let (added, first_id) = (update::check_addition(&self.parts, vectors)?, self.parts.ids.next);
        if update::is_worth_inserting(&self.parts, added.len()) {
            let mut state = self.insert_state.take().map_or_else(|| InsertState::new(&self.parts), Ok)?;
            self.scratch.lend(|scratch| {
                (0..added.len()).try_for_each(|row| state.insert(&mut self.parts, &added, row, scratch))
            })?;
            self.insert_state = Some(state);
            self.follow_changes(added.len());
        } else {
            self.rebuild(update::contents_with(&self.parts, added)?)?;
        }
        Ok(first_id..self.parts.ids.next)
    }

    /// Removes vectors. If any id is not in the index, none is removed.
    ///
    /// No search returns them again. They still guide searches until they are an eighth of the index,
    /// and then the call goes on to [`reclaim`](Self::reclaim) their space.
    pub fn remove(&mut self, ids: &[u32]) -> Result<()> {
        self.check_updatable()?;
        self.parts.ids.remove_all(ids)?;
        if update::is_worth_reclaiming(&self.parts.ids) {
            return self.reclaim();
        }
        self.follow_changes(ids.len());
        Ok(())
    }

    /// Erases the removed vectors now, and repairs the lists that led to them. It reads the whole index.
    pub fn reclaim(&mut self) -> Result<()> {
        if self.parts.ids.removed() == 0 && self.parts.ids.dead_vertices == 0 {
            return Ok(());
        }
        self.check_updatable()?;
        if !update::is_worth_mending(&self.parts) {
            return self.rebuild(self.contents());
        }
        self.insert_state = None;
        update::mend(&mut self.parts)?;
        self.follow_changes(usize::MAX);
        Ok(())
    }

    fn from_build(parts: Parts) -> Self {
        let mut index = Self::from_parts(parts, None);
        index.follow_changes(0);
        index
    }

    fn from_parts(parts: Parts, calibration: Option<Calibration>) -> Self {
        Self {
            parts,
            calibration: calibration.map_or_else(OnceLock::new, OnceLock::from),
            insert_state: None,
            scratch: ScratchPool::default(),
            #[cfg(feature = "persist")]
            unverified: file::Unverified::default(),
        }
    }

    fn searcher<'a>(&'a self, search: Search<'a>) -> Result<Searcher<'a>> {
        let search = search.calibrated(self.fits_beam(), || self.calibration())?;
        Searcher::new(self.parts.navigator(), &self.parts.ids, &self.parts.settings, search)
    }

    /// Whether the default beam follows the calibration. It does where the graph's settings follow the data.
    fn fits_beam(&self) -> bool {
        self.parts.settings.params.fits_degree
    }

    fn calibration(&self) -> &Calibration {
        // Not `get_or_init`: a rayon thread that waits in there may take up another search, which would wait for it.
        self.calibration.get().unwrap_or_else(|| {
            let measured = search::calibrate(&self.parts);
            self.calibration.get_or_init(|| measured)
        })
    }

    /// Counts inserts or removals against the calibration. The paper's graphs are timed, so only others measure at once.
    fn follow_changes(&mut self, count: usize) {
        let kept = self.calibration.take().and_then(|calibration| calibration.after_changes(count));
        let current = kept.or_else(|| self.parts.settings.params.entry_layers.then(|| search::calibrate(&self.parts)));
        self.calibration = current.map_or_else(OnceLock::new, OnceLock::from);
    }

    fn rebuild(&mut self, contents: Contents) -> Result<()> {
        *self = Self::from_build(build::rebuild(contents, self.parts.settings.clone())?);
        Ok(())
    }

    /// Refuses an update that would break the exact α-CG's guarantee, or would build on a damaged file.
    fn check_updatable(&mut self) -> Result<()> {
        if self.parts.settings.params.kind == GraphKind::Cg {
            return Err(Error::parameter("an exact α-CG", "cannot be updated; build it again"));
        }
        #[cfg(feature = "persist")]
        {
            self.unverified.verify()?;
            self.unverified = file::Unverified::default();
        }
        Ok(())
    }

    /// Whether the stored vectors are rounded from the user's.
    pub(crate) fn is_rounded(&self) -> bool {
        self.parts.settings.is_rounded(&self.parts.space)
    }

    pub(crate) fn contents(&self) -> Contents {
        self.parts.contents()
    }

    /// The distance from a query to the vector with this id.
    pub(crate) fn distance_to(&self, queries: &Vectors, row: usize, id: u32) -> Result<f32> {
        let (space, vertex) = (&self.parts.space, self.parts.ids.vertex(id).ok_or(Error::UnknownId(id))?);
        let (mut exact, mut score) = (ExactQuery::default(), [0.0]);
        exact.set_row(space, queries, row)?;
        exact.against(space).score(&[vertex], &[], &mut score);
        Ok(space.metric.distance(score[0]))
    }
}
