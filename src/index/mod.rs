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
use crate::graph::SpanningTree;
use crate::kernel::{Backend, Element};
use crate::space::{ExactQuery, Metric, Query, Space, Vectors};
use ids::Ids;
use navigator::Navigator;
pub(crate) use parts::Contents;
use parts::{Parts, Settings};
use scratch::{Scratch, ScratchPool};
use search::Searcher;
use std::ops::Range;
use update::Updater;

/// Vectors, and a graph that finds the nearest of them quickly. Any number of threads may search it at once.
///
/// An id is a vector's row number. Inserted vectors continue the numbers, and a removal never changes them.
#[derive(Clone, Debug)]
pub struct Index {
    parts: Parts,
    /// Edges that an insert must keep, so that every vertex stays reachable. Made by the first insert.
    tree: Option<SpanningTree>,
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

    /// Describes the index. It reads the whole graph.
    pub fn info(&self) -> Info {
        Info::of(&self.parts, self.tree.as_ref().map_or(0, |tree| size_of::<u32>() * tree.parents.capacity()))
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
    /// Each time that the index has grown by half, one insert also chooses the codes and the entry layers afresh.
    pub fn insert<T: Element>(&mut self, vector: &[T]) -> Result<u32> {
        let mut vectors = Vectors::new(self.dimension())?;
        vectors.push(vector)?;
        self.insert_batch(vectors).map(|ids| ids.start)
    }

    /// Adds vectors, and returns their ids. If any is refused, none is added.
    ///
    /// A batch as large as the index is cheaper to build in than to insert, so the index is then rebuilt.
    pub fn insert_batch(&mut self, vectors: Vectors) -> Result<Range<u32>> {
        self.check_updatable()?;
        let (added, first_id) = (update::check_addition(&self.parts, vectors)?, self.parts.ids.next);
        if added.len() >= self.len().max(1) {
            self.rebuild(update::contents_with(&self.parts, added)?)?;
        } else {
            let mut updater = Updater { parts: &mut self.parts, tree: &mut self.tree };
            self.scratch.lend(|scratch| (0..added.len()).try_for_each(|row| updater.insert(&added, row, scratch)))?;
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
        if update::is_worth_reclaiming(&self.parts.ids) { self.reclaim() } else { Ok(()) }
    }

    /// Erases the removed vectors now, and repairs the lists that led to them. It reads the whole index.
    pub fn reclaim(&mut self) -> Result<()> {
        if self.parts.ids.removed() == 0 && self.parts.ids.dead_vertices == 0 {
            return Ok(());
        }
        self.check_updatable()?;
        if update::is_worth_mending(&self.parts.ids) {
            Updater { parts: &mut self.parts, tree: &mut self.tree }.mend()
        } else {
            self.rebuild(self.contents())
        }
    }

    fn from_parts(parts: Parts) -> Self {
        Self {
            parts,
            tree: None,
            scratch: ScratchPool::default(),
            #[cfg(feature = "persist")]
            unverified: file::Unverified::default(),
        }
    }

    fn searcher<'a>(&'a self, search: Search<'a>) -> Result<Searcher<'a>> {
        Searcher::new(self.parts.navigator(), &self.parts.ids, &self.parts.settings.params, search)
    }

    fn rebuild(&mut self, contents: Contents) -> Result<()> {
        *self = Self::from_parts(build::rebuild(contents, self.parts.settings.clone())?);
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
