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

// Four rooms do the work, and share the modules below them. Only the calls of `Index` in each use another room.
pub(crate) mod build;
#[cfg(feature = "persist")]
pub(crate) mod file;
pub(crate) mod search;
mod update;

pub(crate) mod calibration;
mod cells;
mod ids;
mod info;
mod keys;
mod navigator;
mod parts;
mod scratch;
mod shared;
mod wear;

pub use build::IndexBuilder;
pub use info::Info;
pub use keys::Key;
pub use search::{Answer, Groups, IdSet, Pages, Search, merge_nearest};
pub use shared::{IndexWriter, Maintenance, SharedIndex};

use crate::build::Callback;
use crate::error::{Error, Result};
use crate::kernel::{Backend, Element};
use crate::space::{ExactQuery, Metric, Query, Vectors};
use calibration::{Calibration, Tuning};
use cells::{Cells, LOOSE};
use ids::Ids;
pub(crate) use keys::Keys;
use navigator::{Navigator, Origin};
pub(crate) use parts::Contents;
use parts::Parts;
pub(crate) use parts::Settings;
use scratch::{Scratch, ScratchPool};
use search::Searcher;
use std::sync::OnceLock;
use update::{Recording, Updater};
pub use wear::Upkeep;
use wear::Wear;

/// Vectors, and a graph that finds the nearest of them quickly. Any number of threads may search it at once.
///
/// An id is a vector's row number. Inserted vectors continue the numbers, and a removal never changes them.
#[derive(Clone, Debug)]
pub struct Index {
    parts: Parts,
    /// A file of format 1 has none until it is needed, and nor has a graph without seeds.
    calibration: OnceLock<Calibration>,
    updater: Option<Updater>,
    recording: Recording,
    progress: Option<Callback>,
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

    /// Like `clone`, but a lack of memory is an error.
    pub fn try_clone(&self) -> Result<Self> {
        self.parts.check_room_for(1).map(|()| self.clone())
    }

    /// The ids, ascending.
    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        self.parts.ids.live().map(|(id, _)| id)
    }

    /// Runs the kernels on `backend` from now on. One that this CPU lacks is an error.
    pub fn set_backend(&mut self, backend: Backend) -> Result<()> {
        self.parts.space.set_backend(backend)
    }

    /// Describes the index. It reads the whole graph, and calibrates an index that has not needed that yet.
    pub fn info(&self) -> Info {
        Info::of(
            &self.parts,
            self.calibration().default_recall(self.parts.tuning.default_beam),
            self.updater.as_ref().map_or(0, Updater::memory_bytes),
        )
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

    /// Like [`search_batch`](Self::search_batch), with a search of its own for each query, such as another filter.
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Search, Vectors, index::IdSet};
    /// # let line = Vec::from_iter((0..100).map(|x| x as f32));
    /// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
    /// let sets = [IdSet::from_iter(20..30), IdSet::from_iter(0..10)];
    /// let searches = sets.each_ref().map(|set| Search::nearest(1).among(set));
    /// let answers = index.search_each(&Vectors::from_slice(&[7.2f32, 41.9], 1)?, &searches)?;
    /// assert!(answers.iter().flat_map(|answer| answer.ids()).eq([20, 9]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn search_each(&self, queries: &Vectors, searches: &[Search]) -> Result<Vec<Answer>> {
        if searches.len() != queries.len() {
            let problem = format!("must be one for each of {} queries, not {}", queries.len(), searches.len());
            return Err(Error::parameter("the searches", problem));
        }
        let searches = searches.iter().map(|&search| self.calibrated(search)).collect::<Result<Vec<_>>>()?;
        search::search_each(&self.parts, queries, &searches, &self.scratch)
    }

    /// Goes on with a search, k results at a time. No result comes twice, and the walk never starts over.
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Vectors};
    /// # let line = Vec::from_iter((0..100).map(|x| x as f32));
    /// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
    /// let mut pages = index.pages(&[7.2f32], 2)?;
    /// assert!(pages.next().unwrap().ids().eq([7, 8]));
    /// assert!(pages.next().unwrap().ids().eq([6, 9]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn pages<'a, T: Element>(&'a self, query: &[T], search: impl Into<Search<'a>>) -> Result<Pages<'a>> {
        Pages::new(&self.parts, query, self.calibrated(search.into())?)
    }

    /// The neighbours of a stored vector, without itself. [`id_of`](Self::id_of) gives the id of a key.
    pub fn neighbours_of<'a>(&self, id: u32, search: impl Into<Search<'a>>) -> Result<Answer> {
        let searcher = Searcher::new(&self.parts, self.calibrated(search.into())?.and_itself())?;
        self.scratch.lend(|scratch| searcher.neighbours_of(id, scratch))
    }

    /// Every id, ascending, with its [neighbours](Self::neighbours_of). It runs in the current rayon pool.
    pub fn knn_graph<'a>(&self, search: impl Into<Search<'a>>) -> Result<Vec<(u32, Answer)>> {
        Searcher::new(&self.parts, self.calibrated(search.into())?.and_itself())?.knn_graph(&self.scratch)
    }

    fn from_build(parts: Parts) -> Self {
        let mut index = Self::from_parts(parts, None);
        index.recalibrate();
        index
    }

    fn from_parts(parts: Parts, calibration: Option<Calibration>) -> Self {
        Self {
            parts,
            calibration: calibration.map_or_else(OnceLock::new, OnceLock::from),
            updater: None,
            recording: Recording::default(),
            progress: None,
            scratch: ScratchPool::default(),
            #[cfg(feature = "persist")]
            unverified: file::Unverified::default(),
        }
    }

    fn searcher<'a>(&'a self, search: Search<'a>) -> Result<Searcher<'a>> {
        Searcher::new(&self.parts, self.calibrated(search)?)
    }

    fn calibrated<'a>(&self, search: Search<'a>) -> Result<Search<'a>> {
        search.calibrated(|| self.calibration())
    }

    /// The paper's graphs are timed, so they measure their recall only on first need.
    fn recalibrate(&mut self) {
        (self.calibration, self.parts.wear.unmeasured) = (OnceLock::new(), [0; 2]);
        if self.parts.settings.params.aids.calibration {
            self.set_calibration(search::calibrate(&self.parts));
        }
    }

    fn set_calibration(&mut self, calibration: Calibration) {
        self.parts.tuning = calibration.tuning(self.parts.settings.params.fits_degree);
        self.calibration = calibration.into();
    }

    fn calibration(&self) -> &Calibration {
        // Not `get_or_init`: a rayon thread that waits in there may take up another search, which would wait for it.
        self.calibration.get().unwrap_or_else(|| {
            let measured = search::calibrate(&self.parts);
            self.calibration.get_or_init(|| measured)
        })
    }

    /// Whether the stored vectors are rounded from the user's.
    pub(crate) fn is_rounded(&self) -> bool {
        self.parts.settings.is_rounded(&self.parts.space)
    }

    /// The settings that would build an index like this one.
    #[cfg(feature = "disk")]
    pub(crate) fn builder(&self) -> IndexBuilder {
        let Parts { space, settings, .. } = &self.parts;
        let builder = IndexBuilder::new(space.metric).allow_zero(space.accepts_zero).compact(settings.compact);
        settings.sample_queries.clone().into_iter().fold(builder, IndexBuilder::sample_queries)
    }

    /// The rows with these ids, which are in the index.
    #[cfg(feature = "disk")]
    pub(crate) fn select(&self, ids: &[u32]) -> Vectors {
        self.parts.space.vectors.select(&Vec::from_iter(ids.iter().filter_map(|&id| self.parts.ids.vertex(id))))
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
