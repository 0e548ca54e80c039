//! The calls that every kind of index has.

use super::{IdSet, Key, Source, TryPages};
use crate::error::Result;
use crate::kernel::Backend;

/// An [`Index`](crate::Index), or an index on disk. Take a `&dyn AnyIndex` to write code for both.
///
/// ```
/// use alpha_cng::{AnyIndex, Index, Metric, Result, Vectors};
///
/// fn nearest_id(index: &dyn AnyIndex, query: &[f32]) -> Result<Option<u32>> {
///     Ok(index.search(query, 1)?.ids().next())
/// }
///
/// let index = Index::build(Vectors::from_slice(&[1u8, 5, 9], 1)?, Metric::Euclidean)?;
/// assert_eq!(nearest_id(&index, &[6.0])?, Some(1));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[expect(private_bounds, reason = "only this crate's indexes can have it, so it can grow")]
pub trait AnyIndex: Source + std::fmt::Debug + Send + Sync {
    /// The ids, ascending.
    fn ids(&self) -> Box<dyn Iterator<Item = u32> + '_>;

    /// The keys, in the order of the ids. An index without keys gives none.
    fn keys(&self) -> Box<dyn Iterator<Item = Result<Key>> + '_>;

    /// The key of the vector with this id.
    ///
    /// # Errors
    /// On disk, a read fails or a page is damaged.
    fn key_of(&self, id: u32) -> Result<Option<Key>>;

    /// The id of the vector with this key.
    ///
    /// # Errors
    /// On disk, a read fails or a page is damaged.
    fn id_of(&self, key: &Key) -> Result<Option<u32>>;

    /// The ids of these keys, for [`Search::among`](crate::Search::among). Keys that the index lacks are ignored.
    ///
    /// # Errors
    /// On disk, a read fails or a page is damaged.
    fn ids_of(&self, keys: &[Key]) -> Result<IdSet>;

    /// Runs the kernels on `backend` from now on.
    ///
    /// # Errors
    /// This CPU lacks the back end.
    fn set_backend(&mut self, backend: Backend) -> Result<()>;
}

impl dyn AnyIndex + '_ {
    /// The vector with this id. `f32` holds every element type exactly. From a store it is the decoded vector.
    ///
    /// # Errors
    /// On disk, a read fails or a page is damaged.
    pub fn get(&self, id: u32) -> Result<Option<Vec<f32>>> {
        self.vertex_of(id).map(|vertex| self.vector_at(vertex)).transpose()
    }

    pub(crate) fn vector_at(&self, vertex: u32) -> Result<Vec<f32>> {
        let mut vector = None;
        self.with_rows(&[vertex], &mut |space, rows| vector = space.vectors.get(rows[0] as usize))?;
        Ok(vector.unwrap_or_default())
    }
}

/// They are written once, so that no kind of index can lack one. A trait could not hold them: some are generic, and
/// programs call them without importing anything.
macro_rules! shared_calls {
    ($index:ty, $pages:ident) => {
        const _: () = {
            use $crate::query::{Answer, Search, Searcher};
            use $crate::{Metric, Result, Vectors, kernel::Element};

            impl $index {
                /// The number of vectors.
                pub fn len(&self) -> usize {
                    self.outline().ids
                }

                /// Whether there are no vectors.
                pub fn is_empty(&self) -> bool {
                    self.len() == 0
                }

                /// The number of ids that have been handed out. It is more than `len` after removals.
                pub fn next_id(&self) -> u32 {
                    self.outline().next_id
                }

                /// The length of each vector.
                pub fn dimension(&self) -> usize {
                    self.outline().like.vectors.dimension()
                }

                /// The metric.
                pub fn metric(&self) -> Metric {
                    self.outline().like.metric
                }

                /// The bits for each dimension, if a [`store`](crate::IndexBuilder::store) has made codes of the vectors.
                pub fn store(&self) -> Option<u32> {
                    self.outline().like.vectors.store().map(|store| store.bits())
                }

                /// Whether the vectors have keys. Either all do or none does, and an empty index takes both kinds.
                pub fn has_keys(&self) -> bool {
                    self.outline().has_keys
                }

                /// Searches for one query, of any element type. `search` is a number of neighbours, or a [`Search`](crate::Search).
                ///
                /// # Errors
                /// A query has another dimension or cannot be compared under the metric, an option is out of range or does
                /// not suit this index, or a read from disk fails.
                pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
                    let mut answer = Answer::default();
                    self.search_into(query, search, &mut answer).map(|()| answer)
                }

                /// Like `search`, but reuses `answer`. In memory, once warm, it allocates nothing.
                ///
                /// # Errors
                /// As for `search`.
                pub fn search_into<'a, T: Element>(
                    &self,
                    query: &[T],
                    search: impl Into<Search<'a>>,
                    answer: &mut Answer,
                ) -> Result<()> {
                    Searcher::new(self, search.into())?.search(query, 0, answer)
                }

                /// Searches for every query, in the current rayon pool. The answers are those of `search`.
                ///
                /// # Errors
                /// As for `search`.
                pub fn search_batch<'a>(
                    &self,
                    queries: &Vectors,
                    search: impl Into<Search<'a>>,
                ) -> Result<Vec<Answer>> {
                    Searcher::new(self, search.into())?.search_batch(queries)
                }

                /// Like `search_batch`, with a search of its own for each query, such as another filter.
                ///
                /// # Errors
                /// As for `search`, or the searches are not one for each query.
                pub fn search_each(&self, queries: &Vectors, searches: &[Search]) -> Result<Vec<Answer>> {
                    Searcher::search_each(self, queries, searches)
                }

                /// Goes on with a search, k results at a time. No result comes twice, and the walk never starts over.
                ///
                /// # Errors
                /// As for `search`.
                pub fn pages<'a, T: Element>(
                    &'a self,
                    query: &[T],
                    search: impl Into<Search<'a>>,
                ) -> Result<$pages<'a>> {
                    $pages::new(self, query, search.into())
                }

                /// The neighbours of a stored vector, without itself. Other ids of an equal vector are among them.
                ///
                /// # Errors
                /// As for `search`, or the id is not in the index.
                pub fn neighbours_of<'a>(&self, id: u32, search: impl Into<Search<'a>>) -> Result<Answer> {
                    Searcher::for_stored(self, search.into())?.neighbours_of(id)
                }

                /// Every id, ascending, with its `neighbours_of`. It runs in the current rayon pool.
                ///
                /// # Errors
                /// As for `search`.
                pub fn knn_graph<'a>(&self, search: impl Into<Search<'a>>) -> Result<Vec<(u32, Answer)>> {
                    Searcher::for_stored(self, search.into())?.knn_graph()
                }
            }
        };
    };
}
pub(crate) use shared_calls;

shared_calls!(dyn AnyIndex + '_, TryPages);
