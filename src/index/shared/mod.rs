//! An index that threads search while another updates it.

mod copies;
mod maintenance;

pub use maintenance::Maintenance;

use super::{Answer, Index, Search};
use crate::error::{Error, Result};
use crate::kernel::Element;
use arc_swap::ArcSwap;
use copies::Copies;
use maintenance::Rebuild;
use std::sync::Arc;

/// The searching side of an [`IndexWriter`]. Clone it for each thread; nothing in it ever waits for an update.
#[derive(Clone, Debug)]
pub struct SharedIndex(Arc<ArcSwap<Index>>);

impl SharedIndex {
    /// Searches the index as the last finished update left it.
    pub fn search<'a, T: Element>(&self, query: &[T], search: impl Into<Search<'a>>) -> Result<Answer> {
        self.0.load().search(query, search)
    }

    /// The index as the last finished update left it, for any call that reads: a batch, paging, keys, or saving.
    ///
    /// It never changes. While it is held, one update may have to wait for it and then copy the whole index.
    pub fn snapshot(&self) -> Arc<Index> {
        self.0.load_full()
    }
}

/// Updates an index while other threads search it through a [`SharedIndex`]. It holds the index twice.
///
/// No update stalls to rebuild the index. That work is handed to you by [`maintenance`](Self::maintenance).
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
    /// What the last rebuild replaced. Even freeing it would stall an update.
    replaced: Option<Copies>,
}

impl IndexWriter {
    /// An index that cannot be updated, such as an exact α-CG, is an error.
    pub fn new(index: Index) -> Result<Self> {
        let copies = Copies::new(index)?;
        let shared = SharedIndex(Arc::new(ArcSwap::new(copies.front.clone())));
        Ok(Self { shared, copies, rebuild: None, replaced: None })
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
    pub fn update<T, E: From<Error>>(
        &mut self,
        change: impl FnOnce(&mut Index) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let outcome = self.copies.update(change)?;
        self.shared.0.store(self.copies.front.clone());
        match self.copies.changed_ids() {
            Some(ids) => {
                let count = ids.len();
                self.rebuild.iter_mut().for_each(|rebuild| rebuild.missed.extend(ids));
                self.advance_rebuild(count);
            }
            // The update has itself built the index afresh.
            None => self.rebuild = None,
        }
        Ok(outcome)
    }

    /// Long work that is due, if there is any, for you to run on another thread. Asking costs next to nothing.
    ///
    /// A rebuild is due when the index has grown by half, shrunk by a quarter, or had its contents replaced. Later updates
    /// bring the new index up to date, a little each, and then swap it in. Without rebuilds the index goes on working,
    /// but its codes, layers and calibration stay those of the old data, and it never shrinks.
    pub fn maintenance(&mut self) -> Option<Maintenance> {
        if let Some(replaced) = self.replaced.take() {
            return Some(Maintenance::free(replaced));
        } else if self.rebuild.is_some() || !self.copies.is_due_for_rebuild() {
            return None;
        }
        let (rebuild, work) = Rebuild::start(self.shared());
        self.rebuild = Some(rebuild);
        Some(work)
    }

    /// If a rebuild has been run, brings it up to date and swaps it in now. Call it when updates pause.
    pub fn finish_maintenance(&mut self) {
        self.advance_rebuild(usize::MAX);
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
