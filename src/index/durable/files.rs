//! The index file and its log, as a durable writer and its checkpoints share them.

use super::record;
use crate::error::Result;
use crate::file::lock::WriterLock;
use crate::file::log::Log;
use crate::file::replace::{Draft, syncing_meanwhile};
use crate::index::Index;
use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// There are none once the writer is dropped.
pub(super) type SharedFiles = Arc<Mutex<Option<Files>>>;

pub(super) fn locked(files: &SharedFiles) -> MutexGuard<'_, Option<Files>> {
    files.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
pub(super) struct Files {
    pub log: Log,
    lock: WriterLock,
    /// How often the index file has been replaced.
    saves: u64,
}

impl Files {
    pub fn new(lock: WriterLock, log: Log) -> Self {
        Self { log, lock, saves: 0 }
    }

    /// `index` is as the update of the `changed` ids left it.
    pub fn append(&mut self, index: &Index, changed: &[u32], group: usize) -> Result<()> {
        // A checkpoint may have failed halfway since this update began.
        if self.log.is_in_doubt {
            return self.save(index);
        }
        self.lock.held.check()?;
        Ok(self.log.append(&record::encode(&index.parts, changed), group)?)
    }

    /// Saves an index that holds all that the log does.
    pub fn save(&mut self, index: &Index) -> Result<()> {
        let draft = Draft::write(&self.lock.path, |file| syncing_meanwhile(file, |file| index.write_to(file)))?;
        self.replace(draft, self.log.len())
    }

    /// The `draft` holds the first `saved` bytes of the log. The others move to its own log.
    fn replace(&mut self, draft: Draft, saved: u64) -> Result<()> {
        let (index, held) = (draft.identity()?, &mut self.lock.held);
        let handover = self.log.with_records_since(saved, |records| draft.rename(Some(held), records))?;
        (self.saves, self.log.is_in_doubt) = (self.saves + 1, true);
        self.log = Log::resume(&self.lock.path, index, handover.finish()?)?;
        Ok(())
    }
}

/// Saves a snapshot while updates go on. One of them waits while the records move to the new log.
#[derive(Debug)]
pub(in crate::index) struct Checkpoint {
    snapshot: Arc<Index>,
    files: SharedFiles,
    path: PathBuf,
    /// The files' saves and the log's length, when the snapshot was taken.
    taken_at: (u64, u64),
}

impl Checkpoint {
    pub(super) fn new(snapshot: Arc<Index>, files: &SharedFiles) -> Option<Self> {
        let (path, taken_at) = locked(files).as_ref().map(|it| (it.lock.path.clone(), (it.saves, it.log.len())))?;
        Some(Self { snapshot, files: files.clone(), path, taken_at })
    }

    pub fn run(self) -> Result<()> {
        let Self { snapshot, files, path, taken_at: (saves, saved) } = self;
        // Patches pile up while the snapshot is held, so nothing is synced until it is let go.
        let draft = Draft::write(&path, move |file| snapshot.write_to(file))?;
        // Freeing the old file's space is slow, so the last handle closes after the mutex is let go.
        let _old = cfg!(unix).then(|| File::open(&path));
        // The writer may be gone, or may have saved a later state itself, or be about to.
        let mut files = locked(&files);
        let wanted = files.as_mut().filter(|files| files.saves == saves && !files.log.is_in_doubt);
        wanted.map_or(Ok(()), |files| files.replace(draft, saved))
    }
}
