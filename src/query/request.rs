//! What a search asks for.

use super::{Groups, IdSet, Originals};
use crate::error::{Error, Result, check_range};
use crate::limits::{MAX_BEAM, MAX_K};

/// What to search for. A plain number converts into a search for that many nearest vectors.
///
/// ```
/// # use alpha_cng::{Index, Metric, Vectors};
/// # let line = Vec::from_iter((0..100).map(|x| x as f32));
/// use alpha_cng::{Search, index::IdSet};
///
/// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
/// assert!(index.search(&[7.2f32], Search::nearest(2).beam(16))?.ids().eq([7, 8]));
/// assert!(index.search(&[7.2f32], Search::within(1.5))?.ids().eq([7, 8, 6]));
/// assert!(index.search(&[7.2f32], Search::nearest(2).among(&IdSet::from_iter([3, 9, 50])))?.ids().eq([9, 3]));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Search<'a> {
    pub(crate) k: usize,
    pub(crate) beam: Option<usize>,
    pub(crate) recall: Option<f64>,
    pub(crate) radius: Option<f32>,
    pub(crate) predicate: Option<Predicate<'a>>,
    pub(crate) allowed: Option<&'a IdSet>,
    pub(crate) groups: Option<&'a Groups>,
    pub(crate) per_group: usize,
    pub(crate) originals: Option<&'a dyn Originals>,
    /// In place of the index's own margin for the gate, while that is chosen.
    pub(crate) margin: Option<f32>,
    /// A search that stands in for the truth is never thrifty, or it would share the misses of those that it judges.
    pub(crate) is_thorough: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Predicate<'a>(&'a (dyn Fn(u32) -> bool + Sync));

impl std::fmt::Debug for Predicate<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Predicate")
    }
}

impl<'a> Search<'a> {
    /// The `k` nearest vectors, or all of them if there are fewer.
    pub fn nearest(k: usize) -> Self {
        Self {
            k,
            beam: None,
            recall: None,
            radius: None,
            predicate: None,
            allowed: None,
            groups: None,
            per_group: 1,
            originals: None,
            margin: None,
            is_thorough: false,
        }
    }

    /// Every vector whose distance is at most `radius`.
    pub fn within(radius: f32) -> Self {
        Self::nearest(MAX_K).radius(radius)
    }

    /// Leaves out vectors whose distance is above `radius`.
    pub fn radius(self, radius: f32) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// L: a wider beam finds more of the true neighbours, and takes longer. It is never less than k, and
    /// one as wide as the index gives exact answers. The default is 128, or 2·k if that is more,
    /// and wider still where the build measured that such a beam finds under 0.98 of the neighbours.
    /// On disk the default is the beam for a recall of 0.99.
    /// Below 2·k, recall falls quickly: the default graph then expands only the nearer half of the beam.
    pub fn beam(self, beam: usize) -> Self {
        Self { beam: Some(beam), recall: None, ..self }
    }

    /// Finds this share of the true neighbours, under any filter, in place of [`beam`](Self::beam). Each query's own
    /// distances set how far its search goes.
    ///
    /// It is an average over queries like the [sample](crate::IndexBuilder::sample_queries), or like the index's own
    /// vectors if there was none. One query may find less. `recall` is above 0, and 1 asks for an exact scan.
    ///
    /// In an index with a [`store`](crate::IndexBuilder::store) it is the recall among the original vectors. More than the
    /// codes allow is an error, unless the search has those to [`rerank`](Self::rerank) on.
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Search, Vectors};
    /// # let line = Vec::from_iter((0..1000).map(|x| x as f32));
    /// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
    /// assert!(index.search(&[7.2f32], Search::nearest(2).recall(0.99))?.ids().eq([7, 8]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn recall(self, recall: f64) -> Self {
        Self { recall: Some(recall), beam: None, ..self }
    }

    /// Leaves out the ids that `allow` rejects.
    pub fn filter(self, allow: &'a (dyn Fn(u32) -> bool + Sync)) -> Self {
        Self { predicate: Some(Predicate(allow)), ..self }
    }

    /// Leaves out the ids that are not in `ids`. For a few ids this is faster than a [`filter`](Self::filter).
    pub fn among(self, ids: &'a IdSet) -> Self {
        Self { allowed: Some(ids), ..self }
    }

    /// Makes k count groups: it returns the nearest member of each of the k nearest, such as the best chunk of each of
    /// ten documents. Every id of the index must have a group.
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Search, Vectors, index::Groups};
    /// # let line = Vec::from_iter((0..100).map(|x| x as f32));
    /// let index = Index::build(Vectors::from_slice(&line, 1)?, Metric::Euclidean)?;
    /// let decades = Groups::from_iter((0..100).map(|id| id / 10));
    /// let search = Search::nearest(2).grouped(&decades);
    /// assert!(index.search(&[7.2f32], search)?.ids().eq([7, 10]));
    /// assert!(index.search(&[7.2f32], search.per_group(2))?.ids().eq([7, 8, 10, 11]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn grouped(self, groups: &'a Groups) -> Self {
        Self { groups: Some(groups), ..self }
    }

    /// How many of its nearest members each group of a [`grouped`](Self::grouped) search is shown by. The default is 1.
    /// For more, every allowed member of the k groups is scored.
    pub fn per_group(self, per_group: usize) -> Self {
        Self { per_group, ..self }
    }

    /// Reads the last few candidates from `originals`, and returns their exact distances. That gives an index with a
    /// [`store`](crate::IndexBuilder::store) the recall of one without. The radius and the groups count on those distances.
    ///
    /// It reads about k vectors and a few more, in two or three calls. A vector that is plainly not the one that the index
    /// was given is an error. A [`recall`](Self::recall) of 1 reads them all. Such a search allocates.
    ///
    /// ```
    /// use alpha_cng::{IndexBuilder, Metric, Search, Vectors};
    ///
    /// let values = Vec::from_iter((0..64_000).map(|at| (at as f32).powi(2).sin()));
    /// let row = |id: u32| &values[64 * id as usize..][..64];
    /// let index = IndexBuilder::new(Metric::Euclidean).store(4).build(Vectors::from_slice(&values, 64)?)?;
    ///
    /// let originals = |ids: &[u32], out: &mut [f32]| {
    ///     ids.iter().zip(out.chunks_mut(64)).for_each(|(&id, out)| out.copy_from_slice(row(id)));
    ///     Ok(())
    /// };
    /// let nearest = index.search(row(7), Search::nearest(3).rerank(&originals))?.neighbours[0];
    /// assert_eq!((nearest.id, nearest.distance), (7, 0.0));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn rerank(self, originals: &'a dyn Originals) -> Self {
        Self { originals: Some(originals), ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.radius.is_some_and(f32::is_nan) {
            return Err(Error::parameter("the radius", "must be a number, not NaN"));
        }
        if let Some(recall) = self.recall
            && !(recall > 0.0 && recall <= 1.0)
        {
            return Err(Error::parameter("recall", format!("must be above 0 and at most 1, not {recall}")));
        }
        if self.groups.is_none() && self.per_group != 1 {
            return Err(Error::parameter("per_group", "needs groups"));
        }
        check_range("per_group", self.per_group, 1..=MAX_K)?;
        check_range("k", self.k, 0..=MAX_K)?;
        check_range("beam", self.beam.unwrap_or(1), 1..=MAX_BEAM)
    }

    pub(crate) fn is_filtered(&self) -> bool {
        self.predicate.is_some() || self.allowed.is_some()
    }

    /// What an id counts as: its group, or else itself.
    pub(crate) fn result_of(&self, id: u32) -> u32 {
        self.groups.map_or(id, |groups| groups.of(id))
    }

    /// No result is farther than this.
    pub(crate) fn bound(&self) -> f32 {
        self.radius.unwrap_or(f32::INFINITY)
    }

    #[inline]
    pub(crate) fn allows(&self, id: u32) -> bool {
        self.allowed.is_none_or(|set| set.contains(id)) && self.passes_predicate(id)
    }

    #[inline]
    pub(crate) fn passes_predicate(&self, id: u32) -> bool {
        self.predicate.is_none_or(|Predicate(allow)| allow(id))
    }
}

impl From<usize> for Search<'_> {
    fn from(k: usize) -> Self {
        Self::nearest(k)
    }
}
