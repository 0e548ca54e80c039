//! What a search asks for.

use super::{IdSet, default_beam};
use crate::error::{Error, Result, check_range};
use crate::index::Ids;
use crate::index::calibration::{Calibration, DEPTHS};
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
    pub(super) k: usize,
    pub(super) beam: Option<usize>,
    pub(super) recall: Option<f64>,
    pub(super) radius: Option<f32>,
    pub(super) predicate: Option<Predicate<'a>>,
    pub(super) allowed: Option<&'a IdSet>,
}

#[derive(Clone, Copy)]
pub(super) struct Predicate<'a>(&'a (dyn Fn(u32) -> bool + Sync));

impl std::fmt::Debug for Predicate<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Predicate")
    }
}

impl<'a> Search<'a> {
    /// The `k` nearest vectors, or all of them if there are fewer.
    pub fn nearest(k: usize) -> Self {
        Self { k, beam: None, recall: None, radius: None, predicate: None, allowed: None }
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
    /// Below 2·k, recall falls quickly: the default graph then expands only the nearer half of the beam.
    pub fn beam(self, beam: usize) -> Self {
        Self { beam: Some(beam), recall: None, ..self }
    }

    /// Chooses the beam that finds this share of the true neighbours, in place of [`beam`](Self::beam).
    ///
    /// It is an average over queries like the [sample](crate::IndexBuilder::sample_queries), or like the index's own
    /// vectors if there was none. One query may find less. `recall` is above 0, and 1 asks for an exact scan.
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

    /// The same search with its beam chosen by a calibration, where it asks for a recall or leaves the beam to an index
    /// that `fits_beam`.
    pub(in crate::index) fn calibrated<'c>(
        self,
        fits_beam: bool,
        calibration: impl FnOnce() -> &'c Calibration,
    ) -> Result<Self> {
        self.check()?;
        // A radius search finds its results a beam's worth at a time.
        let k = if self.radius.is_some() { self.k.min(DEPTHS[2]) } else { self.k };
        Ok(match self.recall {
            Some(recall) => self.beam(calibration().beam(k, recall)),
            // A filter or a radius widens the default beam by its own rules.
            None if fits_beam && self.beam.is_none() && self.radius.is_none() && !self.is_filtered() => {
                self.beam(default_beam(k, Some(calibration())))
            }
            None => self,
        })
    }

    /// Leaves out the ids that `allow` rejects.
    pub fn filter(self, allow: &'a (dyn Fn(u32) -> bool + Sync)) -> Self {
        Self { predicate: Some(Predicate(allow)), ..self }
    }

    /// Leaves out the ids that are not in `ids`. For a few ids this is faster than a [`filter`](Self::filter).
    pub fn among(self, ids: &'a IdSet) -> Self {
        Self { allowed: Some(ids), ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.radius.is_some_and(f32::is_nan) {
            return Err(Error::parameter("the radius", "must be a number, not NaN"));
        }
        if let Some(recall) = self.recall
            && !(recall > 0.0 && recall <= 1.0)
        {
            return Err(Error::parameter("recall", format!("must be above 0 and at most 1, not {recall}")));
        }
        check_range("k", self.k, 0..=MAX_K)?;
        check_range("beam", self.beam.unwrap_or(1), 1..=MAX_BEAM)
    }

    pub(super) fn is_filtered(&self) -> bool {
        self.predicate.is_some() || self.allowed.is_some()
    }

    /// No result is farther than this.
    pub(super) fn bound(&self) -> f32 {
        self.radius.unwrap_or(f32::INFINITY)
    }

    /// Whether any of a vertex's ids is allowed.
    #[inline]
    pub(super) fn accepts(&self, ids: &Ids, vertex: u32) -> bool {
        match ids.only(vertex) {
            Some(id) => self.allows(id),
            None => ids.of(vertex).any(|id| self.allows(id)),
        }
    }

    #[inline]
    pub(super) fn allows(&self, id: u32) -> bool {
        self.allowed.is_none_or(|set| set.contains(id)) && self.passes_predicate(id)
    }

    #[inline]
    pub(super) fn passes_predicate(&self, id: u32) -> bool {
        self.predicate.is_none_or(|Predicate(allow)| allow(id))
    }
}

impl From<usize> for Search<'_> {
    fn from(k: usize) -> Self {
        Self::nearest(k)
    }
}
