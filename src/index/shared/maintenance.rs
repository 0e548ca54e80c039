//! Rebuilding an index aside, while it goes on changing.
//!
//! The rebuild copies the vectors a few at a time, so it sees no single state. The writer lists every id that changes
//! meanwhile, and sets those right before the swap.

use super::{Copies, SharedIndex};
use crate::build::Monitor;
use crate::error::Result;
#[cfg(feature = "persist")]
use crate::index::durable::Checkpoint;
use crate::index::update::Change;
use crate::index::{Calibration, Index, build};
use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::sync::{Mutex, PoisonError};

/// Vectors that are copied from one snapshot. An update may have to wait for that long.
const ROWS_PER_SNAPSHOT: usize = 128;
/// Missed changes that are made up for each new one. More swaps sooner, and slows the updates meanwhile.
const CATCH_UP_RATE: usize = 3;

/// Long work that an [`IndexWriter`](super::IndexWriter) or a `DurableWriter` hands out. Dropping it loses nothing.
#[derive(Debug)]
#[must_use = "it does nothing until it is run"]
pub struct Maintenance(Work);

#[derive(Debug)]
enum Work {
    Rebuild {
        source: SharedIndex,
        done: Sender<Copies>,
    },
    Calibrate {
        source: SharedIndex,
        done: Sender<Calibration>,
    },
    Free(Box<Copies>),
    #[cfg(feature = "persist")]
    Checkpoint(Checkpoint),
}

impl Maintenance {
    /// Does the work in the current rayon pool. Give it a pool of its own to keep cores free for searches.
    ///
    /// # Errors
    /// The system refuses the memory, the progress callback cancels, or a checkpoint cannot be written. The work then comes
    /// due again.
    pub fn run(self) -> Result<()> {
        match self.0 {
            // The writer may be gone, or may no longer want it.
            Work::Rebuild { source, done } => drop(done.send(Copies::new(rebuilt(&source)?)?)),
            Work::Calibrate { source, done } => drop(done.send(Index::measure(|| source.snapshot()))),
            Work::Free(copies) => drop(copies),
            #[cfg(feature = "persist")]
            Work::Checkpoint(checkpoint) => checkpoint.run()?,
        }
        Ok(())
    }

    #[cfg(feature = "persist")]
    pub(in crate::index) fn checkpoint(checkpoint: Checkpoint) -> Self {
        Self(Work::Checkpoint(checkpoint))
    }

    pub(super) fn free(copies: Copies) -> Self {
        Self(Work::Free(Box::new(copies)))
    }
}

/// The writer's side of work that has a result. The mutex is never locked, and only lets threads share a writer.
#[derive(Debug)]
pub(super) struct Pending<T>(Mutex<Receiver<T>>);

impl<T> Pending<T> {
    pub fn poll(&mut self) -> std::result::Result<T, TryRecvError> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner).try_recv()
    }
}

impl Pending<Calibration> {
    pub fn start(source: SharedIndex) -> (Self, Maintenance) {
        let (done, receiver) = channel();
        (Self(Mutex::new(receiver)), Maintenance(Work::Calibrate { source, done }))
    }
}

fn rebuilt(source: &SharedIndex) -> Result<Index> {
    let first = source.snapshot();
    let (mut contents, settings, progress) =
        (first.parts.contents([]), first.parts.settings.clone(), first.progress.clone());
    first.parts.check_room_for(2)?;
    contents.space.reserve({ first }.len())?;
    let end = contents.next_id;
    loop {
        let snapshot = source.snapshot();
        let later = snapshot.parts.ids.live_from(contents.ids.last().map_or(0, |last| last + 1));
        let some = snapshot.parts.contents(later.take_while(|&(id, _)| id < end).take(ROWS_PER_SNAPSHOT));
        if some.ids.is_empty() {
            break;
        }
        contents.append(&some)?;
    }
    let parts = build::rebuild(contents, settings, &Monitor::new(progress.clone()))?;
    Ok(Index { progress, ..Index::from_build(parts) })
}

/// The writer's side of a rebuild.
#[derive(Debug)]
pub(super) struct Rebuild {
    done: Pending<Copies>,
    copies: Option<Copies>,
    /// Ids that have changed since the rebuild was handed out, oldest first.
    pub missed: VecDeque<u32>,
}

impl Rebuild {
    pub fn start(source: SharedIndex) -> (Self, Maintenance) {
        let (sender, receiver) = channel();
        let rebuild = Self { done: Pending(Mutex::new(receiver)), copies: None, missed: VecDeque::new() };
        (rebuild, Maintenance(Work::Rebuild { source, done: sender }))
    }

    /// Does the share of `changes` new changes. It returns nothing if the rebuild has failed.
    pub fn catch_up(mut self, current: &Index, changes: usize) -> Option<Self> {
        if self.copies.is_none() {
            match self.done.poll() {
                Ok(copies) => self.copies = Some(copies),
                Err(TryRecvError::Empty) => return Some(self),
                Err(TryRecvError::Disconnected) => return None,
            }
        }
        let ids = Vec::from_iter(self.missed.drain(..self.missed.len().min(changes.saturating_mul(CATCH_UP_RATE))));
        let follow = |index: &mut Index| {
            index.apply(Change::following(&index.parts, &current.parts, &ids))?;
            index.parts.ids.next = current.parts.ids.next;
            index.parts.space.set_cpu(current.parts.space.cpu());
            Result::Ok(())
        };
        self.copies.as_mut()?.update(follow).ok().map(|()| self)
    }

    pub fn is_up_to_date(&self) -> bool {
        self.copies.is_some() && self.missed.is_empty()
    }

    pub fn into_copies(self) -> Option<Copies> {
        self.copies
    }
}
