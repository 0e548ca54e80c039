//! [`Index`]'s calls that change it, and the choice between changing it in place and building it afresh.

use super::update::{self, Change, Journal, Updater};
use super::{Index, build, search};
use crate::build::GraphKind;
use crate::error::{Error, Result};
use crate::kernel::Element;
use crate::space::Vectors;
use std::ops::Range;
use std::sync::OnceLock;

/// One pass over the index is cheaper than taking out one in this many vertices singly.
const VERTICES_PER_BULK_REMOVAL: usize = 8;

/// The journal of an index that an [`IndexWriter`](super::IndexWriter) is updating. Such an index leaves its long work
/// to the writer. A clone is an ordinary index again.
#[derive(Debug, Default)]
pub(super) struct Recording(pub Option<Journal>);

impl Clone for Recording {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl Index {
    /// Adds a vector, and returns its id.
    ///
    /// Each time that the index has grown by half or its contents have been replaced, one insert builds it afresh, to fit
    /// the data that it now holds. An [`IndexWriter`](super::IndexWriter) does that aside.
    pub fn insert<T: Element>(&mut self, vector: &[T]) -> Result<u32> {
        self.insert_batch(self.one_row(vector)?).map(|ids| ids.start)
    }

    /// Adds vectors, in the current rayon pool, and returns their ids. If any is refused, none is added.
    ///
    /// Any number of threads gives the same index. A batch that takes the index past its next rebuild goes straight into that.
    pub fn insert_batch(&mut self, vectors: Vectors) -> Result<Range<u32>> {
        let first_id = self.parts.ids.next;
        self.apply(Change::insert(&self.parts, vectors)?)?;
        Ok(first_id..self.parts.ids.next)
    }

    /// Removes vectors. If any id is not in the index, none is removed.
    ///
    /// No search returns them again, and later inserts reuse their space. If they are an eighth of the index, or leave a
    /// quarter of it unused, the call goes on to [`reclaim`](Self::reclaim) it.
    pub fn remove(&mut self, ids: &[u32]) -> Result<()> {
        self.apply(Change::remove(&self.parts, ids)?).map(drop)
    }

    /// Erases the removed vectors now, and shrinks the index. It reads the whole of it.
    pub fn reclaim(&mut self) -> Result<()> {
        if self.parts.ids.dead_vertices == 0 {
            return Ok(());
        }
        self.check_updatable()?;
        if !update::is_worth_mending(&self.parts) {
            return self.rebuild(&Change::remove(&self.parts, &[])?);
        }
        self.updater = None;
        self.recording = Recording::default();
        update::mend(&mut self.parts)?;
        self.follow_changes(usize::MAX);
        Ok(())
    }

    pub(super) fn one_row<T: Element>(&self, vector: &[T]) -> Result<Vectors> {
        let mut vectors = Vectors::new(self.dimension())?;
        vectors.push(vector).map(|()| vectors)
    }

    /// Returns the ids of the added vectors.
    pub(super) fn apply(&mut self, change: Change) -> Result<Vec<u32>> {
        self.check_updatable()?;
        if self.calls_for_rebuild(change.ids.len()) {
            self.rebuild(&change)?;
        } else if change.ids.is_empty() && VERTICES_PER_BULK_REMOVAL * change.removed.len() > self.len() {
            self.remove_in_bulk(&change)?;
        } else {
            self.apply_in_place(&change)?;
        }
        Ok(change.ids)
    }

    fn calls_for_rebuild(&self, added: usize) -> bool {
        if added == 0 {
            return false;
        } else if self.recording.0.is_some() {
            // Only where the build takes no longer than the inserts would.
            return added >= self.parts.ids.vertices() / 2;
        }
        let growth = self.updater.as_ref().map_or(added, |updater| updater.growth(added));
        growth > self.parts.until_refresh || added >= self.len() || self.is_outdated(self.updater.as_ref())
    }

    pub(super) fn is_outdated(&self, updater: Option<&Updater>) -> bool {
        self.parts.hubs.are_too_many() || updater.is_some_and(Updater::has_turned_over)
    }

    fn rebuild(&mut self, change: &Change) -> Result<()> {
        let mut rebuilt = Self::from_build(build::rebuild(change.contents(&self.parts)?, self.parts.settings.clone())?);
        rebuilt.parts.keys = std::mem::take(&mut self.parts.keys);
        change.apply_to_keys(&mut rebuilt.parts.keys);
        *self = rebuilt;
        Ok(())
    }

    fn remove_in_bulk(&mut self, change: &Change) -> Result<()> {
        for &id in &change.removed {
            self.parts.ids.remove(id);
        }
        change.apply_to_keys(&mut self.parts.keys);
        self.recording = Recording::default();
        self.reclaim()
    }

    fn apply_in_place(&mut self, change: &Change) -> Result<()> {
        let mut updater = self.updater.take().map_or_else(|| Updater::new(&self.parts), Ok)?;
        updater.apply(&mut self.parts, change, self.recording.0.as_mut().unwrap_or(&mut Journal::default()))?;
        self.updater = Some(updater);
        if self.recording.0.is_some() {
            return Ok(());
        } else if update::is_worth_shrinking(&self.parts) {
            return self.reclaim();
        }
        self.follow_changes(change.len());
        Ok(())
    }

    /// Counts inserts or removals against the calibration. The paper's graphs are timed, so only others measure at once.
    pub(super) fn follow_changes(&mut self, count: usize) {
        let kept = self.calibration.take().and_then(|calibration| calibration.after_changes(count));
        self.calibration = kept.map_or_else(OnceLock::new, OnceLock::from);
        if kept.is_none() && self.parts.settings.params.aids.calibration {
            let calibration = search::calibrate(&self.parts);
            self.parts.tuning = calibration.tuning(self.parts.settings.params.fits_degree);
            self.calibration = calibration.into();
        }
    }

    /// Refuses an update that would break the exact α-CG's guarantee, or would build on a damaged file.
    pub(super) fn check_updatable(&mut self) -> Result<()> {
        if self.parts.settings.params.kind == GraphKind::Cg {
            return Err(Error::parameter("an exact α-CG", "cannot be updated; build it again"));
        }
        #[cfg(feature = "persist")]
        {
            self.unverified.verify()?;
            if !self.unverified.is_empty() {
                super::file::check_sketched_edges(&self.parts.graph)?;
            }
            self.unverified = super::file::Unverified::default();
        }
        Ok(())
    }
}
