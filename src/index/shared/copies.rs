//! Two copies of an index. Searches read the front one. An update changes the back one, and then they trade places.
//!
//! `Arc` keeps the two apart: the back copy can be changed only once no search holds it.
//!
//! They share their keys and their large tables. An update keeps the rows that it changes as patches, and the next one first *settles*
//! those in the shared block. While a third copy lives, such as an old snapshot, nothing can settle and patches pile up.

use crate::error::{Error, Result};
use crate::index::Index;
use crate::index::update::{Journal, Updater};
use crate::space::Table;
use crate::steps::release_freed_pages;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Most searches end sooner than a sleeping thread would wake.
const SPINNING: Duration = Duration::from_micros(300);
const NAP: Duration = Duration::from_micros(50);
/// An update waits for a search as long as the copy that would spare it the wait takes. That is about this long for a
/// vertex's ids, and for a kilobyte of a table.
const COPYING_A_VERTEX: Duration = Duration::from_nanos(50);
const COPYING_A_KILOBYTE: Duration = Duration::from_nanos(1500);
/// Once one in this many rows is patched, an update does not leave the settling to the next, which may never come.
const ROWS_PER_IDLE_PATCH: usize = 64;
/// Once one in this many is, an update waits for the old snapshots, or else copies the table.
const ROWS_PER_PATCH: usize = 8;
/// So few take no memory to speak of. One insert makes fewer.
const FEW_PATCHES: usize = 256;

/// The last step of an update, before any search sees it. It gets the changed index, and the ids that were touched, unless
/// everything was replaced. Its error takes the update back.
pub(in crate::index) type Commit<'a> = &'a mut dyn FnMut(&Index, Option<&[u32]>) -> Result<()>;

#[derive(Debug)]
pub(super) struct Copies {
    pub front: Arc<Index>,
    /// After a failed update there is none.
    back: Option<Arc<Index>>,
    /// What the last update touched, unless it replaced everything.
    journal: Option<Journal>,
    back_is_behind: bool,
    /// It describes the front copy, and is lent to the one that is being changed.
    updater: Option<Updater>,
    /// Whether a checkpoint holds a snapshot. It will let go, so neither waiting nor copying a table is worth it.
    pub is_being_saved: bool,
}

impl Copies {
    pub fn new(mut index: Index) -> Result<Self> {
        index.check_updatable()?;
        // Or else the first search to need it would measure it.
        index.calibration();
        // Or else a table's room to grow would be made of the pages that the one before has left.
        index.parts.tables_mut().try_for_each(|table| table.share().map(|()| release_freed_pages()))?;
        let mut updater = index.updater.take().map_or_else(|| Updater::new(&index.parts), Ok)?;
        updater.reserve_double()?;
        release_freed_pages();
        let (back, updater) = (Some(Arc::new(index.clone())), Some(updater));
        Ok(Self { front: Arc::new(index), back, journal: None, back_is_behind: false, updater, is_being_saved: false })
    }

    pub fn update(&mut self, change: impl FnOnce(&mut Index) -> Result<()>) -> Result<()> {
        self.update_and(change, &mut |_, _| Ok(()))
    }

    pub fn update_and<T, E: From<Error>>(
        &mut self,
        change: impl FnOnce(&mut Index) -> std::result::Result<T, E>,
        commit: Commit,
    ) -> std::result::Result<T, E> {
        let mut back = self.take_back()?;
        let index = Arc::make_mut(&mut back);
        index.updater = self.updater.take();
        index.recording.0 = Some(Journal::default());
        let outcome = change(index).and_then(|outcome| {
            // `change` may have swallowed the error of a cancelled call.
            index.check_whole()?;
            if index.recording.0.is_some() {
                // Widening the vectors makes a new table, and so does a bulk change of the graph.
                index.parts.tables_mut().filter(|table| !table.is_shared()).try_for_each(Table::share)?;
            }
            index.recording.0.iter().try_for_each(|journal| commit(index, Some(&journal.ids)))?;
            Ok(outcome)
        });
        match (index.recording.0.take(), &outcome) {
            (Some(journal), Ok(_)) => {
                self.updater = index.updater.take();
                self.back = Some(std::mem::replace(&mut self.front, back));
                self.journal = Some(journal);
                self.back_is_behind = true;
            }
            (None, Ok(_)) => {
                let new = Self::new(Arc::unwrap_or_clone(back))?;
                commit(&new.front, None)?;
                *self = new;
            }
            (Some(journal), Err(_)) if journal.ids.is_empty() && !index.is_torn => {
                self.updater = index.updater.take();
                self.back = Some(back).filter(|back| share_all_tables(back, &self.front));
            }
            // The copy is half changed, and is dropped.
            (_, Err(_)) => {}
        }
        outcome
    }

    /// The ids that the last update touched, unless it replaced everything.
    pub fn changed_ids(&self) -> Option<&[u32]> {
        self.journal.as_ref().map(|journal| journal.ids.as_slice())
    }

    /// Frees the patches of a large update, unless a search holds that up. It returns whether there is a new front copy.
    /// If so, publish that and call again, since the old one still has them.
    pub fn tidy(&mut self) -> bool {
        let Some(back) = &self.back else { return false };
        let is_untidy = |index: &Index| index.parts.tables().any(|table| has_many_patches(table, ROWS_PER_IDLE_PATCH));
        let is_free = || wait_until(|| Arc::strong_count(back) == 1, Duration::ZERO);
        if is_untidy(&self.front) {
            let can_settle = self.front.parts.tables().all(|table| table.versions() <= 2) && is_free();
            return can_settle && self.update(|_| Ok(())).is_ok();
        }
        if (is_untidy(back) || !share_all_tables(back, &self.front)) && is_free() {
            self.back = self.take_back().ok();
            release_freed_pages();
        }
        false
    }

    /// A copy that equals the front one, and that nothing else holds.
    fn take_back(&mut self) -> Result<Arc<Index>> {
        let mut back = self.caught_up().unwrap_or_else(|| Arc::new(Index::clone(&self.front)));
        for (table, front) in Arc::make_mut(&mut back).parts.tables_mut().zip(self.front.parts.tables()) {
            let (had_many, patience) =
                (has_many_patches(table, ROWS_PER_PATCH), times(COPYING_A_KILOBYTE, table.bytes() / 1000));
            if had_many && !self.is_being_saved && !wait_until(|| table.versions() <= 2, patience) {
                table.share()?;
            }
            table.settle(front)?;
            if had_many && table.patches() == 0 {
                release_freed_pages();
            }
        }
        Ok(back)
    }

    /// The back copy, unless a search holds it for too long.
    fn caught_up(&mut self) -> Option<Arc<Index>> {
        let (is_behind, mut back) = (std::mem::take(&mut self.back_is_behind), self.back.take()?);
        wait_until(|| Arc::strong_count(&back) == 1, times(COPYING_A_VERTEX, back.parts.ids.vertices()));
        let index = Arc::get_mut(&mut back)?;
        self.journal
            .iter()
            .filter(|_| is_behind)
            .for_each(|journal| journal.replay(&self.front.parts, &mut index.parts));
        index.progress.clone_from(&self.front.progress);
        index.calibration.clone_from(&self.front.calibration);
        Some(back)
    }
}

fn share_all_tables(a: &Index, b: &Index) -> bool {
    a.parts.tables().zip(b.parts.tables()).all(|(a, b)| a.shares_block_with(b))
}

fn has_many_patches(table: &Table, rows_per_patch: usize) -> bool {
    table.patches() > FEW_PATCHES.max(table.len() / rows_per_patch)
}

fn times(each: Duration, count: usize) -> Duration {
    each * u32::try_from(count).unwrap_or(u32::MAX)
}

/// Spins, and then naps for up to `patience`. It returns whether the wait succeeded.
fn wait_until(is_done: impl Fn() -> bool, patience: Duration) -> bool {
    let start = Instant::now();
    while !is_done() && start.elapsed() < SPINNING + patience {
        if start.elapsed() < SPINNING { std::hint::spin_loop() } else { std::thread::sleep(NAP) }
    }
    is_done()
}
