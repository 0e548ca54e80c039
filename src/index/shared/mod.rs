//! An index that threads search while another updates it.

mod copies;
mod maintenance;

pub use maintenance::Maintenance;

use super::{Answer, Calibration, Index, Search, Upkeep, Wear};
use crate::error::{Error, Result};
use crate::kernel::Element;
use crate::query::calibration::FEWEST_VERTICES;
use arc_swap::ArcSwap;
use copies::{Commit, Copies};
use maintenance::{Pending, Rebuild};
use std::sync::Arc;
use std::sync::mpsc::TryRecvError;

/// The searching side of an [`IndexWriter`]. Clone it for each thread; nothing in it ever waits for an update.
#[derive(Clone, Debug)]
pub struct SharedIndex(Arc<ArcSwap<Index>>);

impl SharedIndex {
    /// Searches the index as the last finished update left it.
    ///
    /// # Errors
    /// As for [`Index::search`].
    pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
        self.0.load().search(query, search)
    }

    /// The index as the last finished update left it, for any call that reads: a batch, paging, keys, or saving.
    ///
    /// It never changes. Updates go on while it is held, and keep what they change beside it. If they come to an eighth
    /// of the index, one of them waits for it a while, and then copies the index.
    pub fn snapshot(&self) -> Arc<Index> {
        self.0.load_full()
    }
}

/// Updates an index while other threads search it through a [`SharedIndex`].
///
/// It holds the ids and the keys twice, and until an update returns, the rows and the lists that this has changed.
///
/// An update stalls for a rebuild only if it adds half of the index, removes an eighth, or makes a store round its vectors.
/// Other upkeep is handed to you by [`maintenance`](Self::maintenance).
///
/// ```
/// use alpha_cng::{Index, IndexWriter, Key, Metric};
///
/// let mut writer = IndexWriter::new(Index::new(2, Metric::Euclidean)?)?;
/// let shared = writer.shared();
/// writer.update(|index| index.upsert(&[0.5f32, 1.0], "cat"))?;
/// if let Some(work) = writer.maintenance() {
///     std::thread::spawn(|| work.run());
/// }
/// let answer = std::thread::spawn(move || shared.search(&[0.4f32, 0.9], 1)).join().unwrap()?;
/// assert_eq!(answer.keys, [Key::from("cat")]);
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Debug)]
pub struct IndexWriter {
    shared: SharedIndex,
    copies: Copies,
    rebuild: Option<Rebuild>,
    /// With the changes that were unmeasured when it was handed out.
    calibration: Option<(Pending<Calibration>, [u32; 2])>,
    /// What the last rebuild replaced. Even freeing it would stall an update.
    replaced: Option<Copies>,
}

impl IndexWriter {
    /// Takes over an index, and shares it with searches.
    ///
    /// # Errors
    /// The index takes no updates, as an exact α-CG does not, or the system refuses the memory.
    pub fn new(index: Index) -> Result<Self> {
        let copies = Copies::new(index)?;
        let shared = SharedIndex(Arc::new(ArcSwap::new(copies.front.clone())));
        Ok(Self { shared, copies, rebuild: None, calibration: None, replaced: None })
    }

    /// A handle for searching.
    pub fn shared(&self) -> SharedIndex {
        self.shared.clone()
    }

    /// The index as it is now.
    pub fn index(&self) -> &Index {
        &self.copies.front
    }

    /// Makes any number of changes as one. Searches see none of them before the call ends, and all once it has returned.
    /// If `change` fails or panics, nothing changes.
    ///
    /// # Errors
    /// `change` fails or was cancelled, or the system refuses the memory.
    pub fn update<T, E: From<Error>>(
        &mut self,
        change: impl FnOnce(&mut Index) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.update_and(change, &mut |_, _| Ok(()))
    }

    pub(super) fn update_and<T, E: From<Error>>(
        &mut self,
        change: impl FnOnce(&mut Index) -> std::result::Result<T, E>,
        commit: Commit,
    ) -> std::result::Result<T, E> {
        let outcome = self.copies.update_and(change, commit)?;
        self.shared.0.store(self.copies.front.clone());
        match self.copies.changed_ids() {
            Some(ids) => {
                let count = ids.len();
                self.rebuild.iter_mut().for_each(|rebuild| rebuild.missed.extend(ids));
                self.advance_rebuild(count);
            }
            // The update has itself built the index afresh.
            None => (self.rebuild, self.calibration) = (None, None),
        }
        self.take_calibration();
        self.tidy();
        Ok(outcome)
    }

    #[cfg(feature = "persist")]
    pub(super) fn set_is_being_saved(&mut self, is_being_saved: bool) {
        self.copies.is_being_saved = is_being_saved;
    }

    /// Long work that is due, if there is any, for you to run on another thread. Asking costs next to nothing.
    ///
    /// It is the [`Upkeep`] that a plain index does inside an update. Later updates bring a rebuilt index up to date, a
    /// little each, and then swap it in. Without this work the index goes on answering, but it slows down on data of a new
    /// kind, an asked recall rests on old measurements, and it never shrinks.
    pub fn maintenance(&mut self) -> Option<Maintenance> {
        if let Some(replaced) = self.replaced.take() {
            return Some(Maintenance::free(replaced));
        }
        let parts = &self.copies.front.parts;
        // A smaller index has neither codes nor seeds to choose, and no recall to measure.
        let is_idle = self.rebuild.is_none() && parts.ids.vertices() >= FEWEST_VERTICES;
        match Wear::upkeep_due(parts).filter(|_| is_idle)? {
            Upkeep::Calibrate if self.calibration.is_some() => None,
            Upkeep::Calibrate => {
                let (pending, work) = Pending::start(self.shared());
                self.calibration = Some((pending, parts.wear.unmeasured));
                Some(work)
            }
            // Mending in place would stall an update.
            Upkeep::Reclaim | Upkeep::Rebuild => {
                let (rebuild, work) = Rebuild::start(self.shared());
                (self.rebuild, self.calibration) = (Some(rebuild), None);
                Some(work)
            }
        }
    }

    /// Puts the work that has been run into effect now, and first brings a rebuild up to date. Call it when updates pause.
    pub fn finish_maintenance(&mut self) {
        self.advance_rebuild(usize::MAX);
        self.take_calibration();
        self.tidy();
    }

    fn tidy(&mut self) {
        while self.copies.tidy() {
            self.shared.0.store(self.copies.front.clone());
        }
    }

    fn take_calibration(&mut self) {
        let Some((mut pending, measured)) = self.calibration.take() else { return };
        match pending.poll() {
            Ok(calibration) => {
                let set = |index: &mut Index| {
                    index.set_calibration(calibration);
                    let unmeasured = &mut index.parts.wear.unmeasured;
                    *unmeasured = [0, 1].map(|at| unmeasured[at].saturating_sub(measured[at]));
                    Result::Ok(())
                };
                // One that fails or was dropped is forgotten, and so is due again.
                let _ = self.copies.update(set);
                self.shared.0.store(self.copies.front.clone());
            }
            Err(TryRecvError::Empty) => self.calibration = Some((pending, measured)),
            Err(TryRecvError::Disconnected) => {}
        }
    }

    fn advance_rebuild(&mut self, changes: usize) {
        // A rebuild that failed or was dropped is forgotten, and so is due again.
        self.rebuild = self.rebuild.take().and_then(|rebuild| rebuild.catch_up(&self.copies.front, changes));
        if let Some(rebuilt) = self.rebuild.take_if(|rebuild| rebuild.is_up_to_date()).and_then(Rebuild::into_copies) {
            self.shared.0.store(rebuilt.front.clone());
            self.replaced = Some(std::mem::replace(&mut self.copies, rebuilt));
        }
    }
}
