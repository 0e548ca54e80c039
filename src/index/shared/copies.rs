//! Two copies of an index. Searches read the front one. An update changes the back one, and then they trade places.
//!
//! `Arc` alone keeps the two apart: the back copy can be changed only once no search holds it.

use crate::error::{Error, Result};
use crate::index::Index;
use crate::index::update::{Journal, Updater};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Most searches end sooner than a sleeping thread would wake.
const SPINNING: Duration = Duration::from_micros(300);
const NAP: Duration = Duration::from_micros(50);
/// About how long it takes to make a roomy copy of a kilobyte. An update waits for a search as long as a new copy would take.
const COPYING_A_KILOBYTE: Duration = Duration::from_nanos(1500);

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
}

impl Copies {
    pub fn new(mut index: Index) -> Result<Self> {
        index.check_updatable()?;
        // Or else the first search to need it would measure it.
        index.calibration();
        index.parts.reserve_double()?;
        let mut updater = index.updater.take().map_or_else(|| Updater::new(&index.parts), Ok)?;
        updater.reserve_double()?;
        let back = Some(roomy_copy(&index)?);
        Ok(Self { front: Arc::new(index), back, journal: None, back_is_behind: false, updater: Some(updater) })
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
                self.back = Some(back);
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

    /// A copy that equals the front one, and that nothing else holds.
    fn take_back(&mut self) -> Result<Arc<Index>> {
        let is_behind = std::mem::take(&mut self.back_is_behind);
        if let Some(mut back) = self.back.take() {
            wait_for_searches(&back);
            if let Some(index) = Arc::get_mut(&mut back) {
                self.journal
                    .iter()
                    .filter(|_| is_behind)
                    .for_each(|journal| journal.replay(&self.front.parts, &mut index.parts));
                index.progress.clone_from(&self.front.progress);
                index.calibration.clone_from(&self.front.calibration);
                return Ok(back);
            }
        }
        roomy_copy(&self.front)
    }
}

fn wait_for_searches(index: &Arc<Index>) {
    let kilobytes = u32::try_from(index.parts.table_bytes() / 1000).unwrap_or(u32::MAX);
    let (start, patience) = (Instant::now(), SPINNING + COPYING_A_KILOBYTE * kilobytes);
    while Arc::strong_count(index) > 1 && start.elapsed() < patience {
        if start.elapsed() < SPINNING { std::hint::spin_loop() } else { std::thread::sleep(NAP) }
    }
}

fn roomy_copy(index: &Index) -> Result<Arc<Index>> {
    let mut copy = index.try_clone()?;
    copy.parts.reserve_double().map(|()| Arc::new(copy))
}
