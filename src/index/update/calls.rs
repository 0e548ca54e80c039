//! [`Index`]'s calls that change it, and the choice between changing it in place and building it afresh.

use super::mend::{can_be_mended, mend};
use super::{Change, Journal, Updater};
use crate::build::{Callback, GraphKind, Monitor, Progress};
use crate::error::{Error, Result};
use crate::index::{Index, Storage, Upkeep, Wear, build};
use crate::kernel::{Element, ElementType};
use crate::space::{Table, Vectors};
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

/// To mend the graph around one in this many vertices, or to insert so many, takes about as long as a build.
pub(in crate::index) const VERTICES_PER_BULK_CHANGE: usize = 8;
/// A rebuild holds the vectors in their old order and in their new, beside the index.
const COPIES_IN_A_REBUILD: usize = 2;

/// The journal of an index whose updates are to be copied or logged. It ends when the whole index is replaced.
/// A clone is an ordinary index again.
#[derive(Debug, Default)]
pub(in crate::index) struct Recording(pub Option<Journal>);

impl Clone for Recording {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl Index {
    /// Adds a vector, and returns its id.
    ///
    /// Now and then one insert builds the index afresh, to fit the data that it now holds: when it has grown by half
    /// or its contents have been replaced, or sooner if the new vectors are of another kind. An [`IndexWriter`](crate::IndexWriter) does that aside.
    ///
    /// A vector that the [`element_type`](Self::element_type) cannot hold widens all the others. A
    /// [`store`](crate::IndexBuilder::store) makes codes of them instead.
    ///
    /// # Errors
    /// A vector has another dimension or cannot be compared under the metric, as with a NaN, the index has keys, the index
    /// takes no updates, or the system refuses the memory. Then nothing changes.
    pub fn insert<T: Element>(&mut self, vector: &[T]) -> Result<u32> {
        self.insert_batch(self.one_row(vector)?).map(|ids| ids.start)
    }

    /// Adds vectors, in the current rayon pool, and returns their ids.
    ///
    /// Any number of threads gives the same index. A batch that takes the index past its next rebuild goes straight into that.
    ///
    /// # Errors
    /// As for [`insert`](Self::insert). Then none is added.
    pub fn insert_batch(&mut self, vectors: Vectors) -> Result<Range<u32>> {
        let first_id = self.parts.ids.next;
        self.apply(Change::insert(&self.parts, vectors)?)?;
        Ok(first_id..self.parts.ids.next)
    }

    /// Removes vectors.
    ///
    /// No search returns them again, and later inserts reuse their space. If they are an eighth of the index, or leave a
    /// quarter of it unused, the call builds it afresh. In a [custom](GraphKind::Custom) graph they are only hidden.
    ///
    /// # Errors
    /// An id is not in the index, the index takes no updates, or the system refuses the memory. Then nothing changes.
    pub fn remove(&mut self, ids: &[u32]) -> Result<()> {
        self.apply(Change::remove(&self.parts, ids)?).map(drop)
    }

    /// Erases the removed vectors now, and shrinks the index. It reads the whole of it.
    ///
    /// # Errors
    /// The graph is custom, the index takes no updates, or the system refuses the memory. Then nothing changes.
    pub fn reclaim(&mut self) -> Result<()> {
        if self.parts.ids.dead_vertices == 0 {
            return Ok(());
        }
        self.check_updatable()?;
        self.parts.settings.refuse_custom_graph()?;
        self.parts.check_room_for(COPIES_IN_A_REBUILD)?;
        if !can_be_mended(&self.parts)
            || VERTICES_PER_BULK_CHANGE * self.parts.ids.dead_vertices > self.parts.ids.vertices()
        {
            return self.rebuild(&Change::remove(&self.parts, &[])?);
        }
        self.updater = None;
        self.recording = Recording::default();
        mend(&mut self.parts)?;
        self.fit_margins();
        self.recalibrate();
        Ok(())
    }

    /// Calls `report` from the working threads during this index's long work: a rebuild, a merge that it is the first
    /// of, and a batch of inserts under an [`IndexWriter`](crate::IndexWriter). A `Break` cancels that call, and leaves the index as it was.
    pub fn on_progress(&mut self, report: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) {
        self.progress = Some(Callback(Arc::new(report)));
    }

    pub(in crate::index) fn monitor(&self) -> Monitor {
        Monitor::new(self.progress.clone())
    }

    pub(in crate::index) fn one_row<T: Element>(&self, vector: &[T]) -> Result<Vectors> {
        let mut vectors = Vectors::new(self.dimension())?;
        vectors.push(vector).map(|()| vectors)
    }

    /// Returns the ids of the added vectors.
    pub(in crate::index) fn apply(&mut self, change: Change) -> Result<Vec<u32>> {
        self.check_updatable()?;
        if !change.added.ids.is_empty() {
            self.parts.settings.refuse_custom_graph()?;
        }
        if self.calls_for_rebuild(&change) {
            self.rebuild(&change)?;
        } else {
            self.apply_in_place(&change)?;
        }
        Ok(change.added.ids)
    }

    /// Whether a build would take no longer than the change, or would follow them anyway.
    fn calls_for_rebuild(&self, change: &Change) -> bool {
        let (added, does_upkeep) = (change.added.ids.len(), !self.has_writer() && change.removed.is_empty());
        let is_bulk = VERTICES_PER_BULK_CHANGE * added.max(change.removed.len()) > self.len();
        match added {
            _ if self.parts.settings.has_custom_graph() => false,
            // A log is replayed at every opening, so only the time counts.
            _ if change.is_replayed && !self.has_writer() && is_bulk => true,
            0 => is_bulk,
            _ if self.starts_to_need_codes(change) => true,
            _ => added >= self.len() / 2 || (does_upkeep && Wear::is_used_up_by(&self.parts, added)),
        }
    }

    /// Whether a store that has held the vectors as they came must now round them.
    fn starts_to_need_codes(&self, Change { added, removed, .. }: &Change) -> bool {
        let (held, count) = (&self.parts.space.vectors, self.len() + added.ids.len() - removed.len());
        self.parts.settings.store.is_some_and(|storage| {
            let widened = Vectors::empty(held.dimension(), ElementType::F32, held.cpu);
            storage.is_due(if held.can_hold(&added.space.vectors) { held } else { &widened }, self.metric(), count)
        })
    }

    fn rebuild(&mut self, change: &Change) -> Result<()> {
        self.parts.check_room_for(COPIES_IN_A_REBUILD)?;
        let (contents, mut settings) = (change.contents(&self.parts)?, self.parts.settings.clone());
        if change.replaces_all_codes(&self.parts) {
            settings.store = settings.store.map(|storage| Storage::new(storage.bits)).transpose()?;
        }
        *self = Self {
            progress: self.progress.clone(),
            ..Self::from_build(build::rebuild(contents, settings, &self.monitor())?)
        };
        Ok(())
    }

    fn apply_in_place(&mut self, change: &Change) -> Result<()> {
        if !self.has_writer() {
            // A clone of a writer's index shares its tables, and only a writer settles patches.
            self.parts.tables_mut().try_for_each(Table::unshare)?;
        }
        self.parts.make_room_for_patches(change.removed.len() + change.added.ids.len())?;
        let mut updater = self.updater.take().map_or_else(|| Updater::new(&self.parts), Ok)?;
        // Only a writer can take back a change that is cancelled halfway.
        let monitor = if self.has_writer() { self.monitor() } else { Monitor::default() };
        let (parts, mut unread) = (&mut self.parts, Journal::default());
        let reserved = updater.reserve(parts, &change.added.space);
        let journal = self.recording.0.as_mut().unwrap_or(&mut unread);
        let apply = |()| updater.apply(parts, change, journal, &monitor).inspect_err(|_| self.is_torn = true);
        let outcome = reserved.and_then(apply);
        self.updater = Some(updater);
        outcome?;
        if !self.has_writer() {
            // The change is made. Upkeep that there is no memory for stays due.
            let _ = self.do_upkeep();
        }
        Ok(())
    }

    fn has_writer(&self) -> bool {
        self.recording.0.as_ref().is_some_and(|journal| !journal.has_no_writer)
    }

    /// No journal can describe what it does, so that ends.
    fn do_upkeep(&mut self) -> Result<()> {
        match Wear::upkeep_due(&self.parts) {
            Some(Upkeep::Rebuild) => self.rebuild(&Change::remove(&self.parts, &[])?)?,
            Some(Upkeep::Reclaim) => self.reclaim()?,
            Some(Upkeep::Calibrate) => {
                self.recording = Recording::default();
                self.recalibrate();
            }
            None => {}
        }
        Ok(())
    }

    /// Refuses an update that would break the exact α-CG's guarantee, or would build on a damaged file.
    pub(in crate::index) fn check_updatable(&mut self) -> Result<()> {
        if self.parts.settings.params.kind == GraphKind::Cg {
            return Err(Error::parameter("an exact α-CG", "cannot be updated; build it again"));
        }
        self.check_whole()?;
        #[cfg(feature = "persist")]
        std::mem::take(&mut self.unverified);
        Ok(())
    }

    /// Refuses an index that a cancelled update has left half changed, and checks what mapping a file has put off.
    pub(crate) fn check_whole(&self) -> Result<()> {
        if self.is_torn {
            return Err(Error::Cancelled);
        }
        #[cfg(feature = "persist")]
        if !self.unverified.is_empty() {
            self.unverified.verify()?;
            crate::index::format::check_sketched_edges(&self.parts.graph)?;
        }
        Ok(())
    }
}
