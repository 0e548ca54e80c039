//! Updates that survive a crash. Each is in a log beside the index before any search sees it.

mod append;
mod files;
mod record;
#[cfg(all(test, target_os = "linux"))]
mod tests;

pub(super) use files::Checkpoint;

use super::{Index, IndexWriter, Maintenance, SharedIndex};
use crate::error::{Error, Result, check_range};
use crate::file::lock::WriterLock;
use crate::file::log::{Identity, Log};
use files::{Files, SharedFiles, locked};
use std::path::Path;
use std::sync::{Arc, Mutex};

/// A checkpoint is due once the log has a change for one in this many vectors. At one in eight, the saves took a seventh of
/// the updates' time. A longer log takes more room, but no replay takes much longer than a build.
const VECTORS_PER_CHANGE: usize = 3;
/// So few are replayed sooner than a checkpoint's syncs end.
const FEWEST_CHANGES: usize = 64;

/// What opening an index found in its log.
#[derive(Clone, Copy)]
pub(super) struct Replayed {
    pub index: Identity,
    /// Where the last whole record ends.
    pub len: u64,
    pub changes: usize,
}

/// An [`IndexWriter`] for a saved index, whose updates survive a crash.
///
/// Each update is appended to a log, `PATH.wal`, which [`Index::open`] replays. A *checkpoint* saves the index and cuts
/// the log. The writer holds the file's lock until it is dropped. Others may read the index meanwhile, but not change it.
///
/// ```
/// use alpha_cng::{DurableWriter, Index, Metric};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("pets.acng");
///
/// Index::new(2, Metric::Euclidean)?.save(&path)?;
/// let mut writer = DurableWriter::open(&path)?;
/// writer.update(|index| index.upsert(&[0.5f32, 1.0], "cat"))?;
/// if let Some(work) = writer.maintenance() {
///     std::thread::spawn(|| work.run());
/// }
/// assert_eq!(Index::open(&path)?.get_by_key("cat"), Some(vec![0.5, 1.0]));
/// # Ok::<(), alpha_cng::Error>(())
/// ```
#[derive(Debug)]
pub struct DurableWriter {
    writer: IndexWriter,
    files: SharedFiles,
    /// Updates for each sync.
    group: usize,
    /// Those logged since the last checkpoint was made or handed out.
    changes: usize,
}

impl DurableWriter {
    /// Opens a saved index, and replays its log in the current rayon pool. It waits for an [`Index::update_file`] to end.
    ///
    /// # Errors
    /// Another durable writer has the file, the index cannot be updated, or the log is damaged or is another index's.
    /// Neither file is then changed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let lock = WriterLock::take(path.as_ref())?;
        let (index, Replayed { index: identity, len, changes }) = Index::open_for_updates(&lock.path)?;
        let (writer, log) = (IndexWriter::new(index)?, Log::resume(&lock.path, identity, len)?);
        Ok(Self { writer, files: Arc::new(Mutex::new(Some(Files::new(lock, log)))), group: 1, changes })
    }

    /// From now on, syncs once for so many updates. By default it syncs each.
    ///
    /// An update that has returned still survives the death of the process. A power cut or a crash of the system can lose
    /// the last `updates − 1` of them, each as a whole. No timer syncs them, so call [`sync`](Self::sync) when updates pause.
    ///
    /// # Errors
    /// `updates` is 0.
    pub fn sync_every(&mut self, updates: usize) -> Result<()> {
        check_range("sync_every", updates, 1..=usize::MAX).map(|()| self.group = updates)
    }

    /// A handle for searching. It outlives the writer.
    pub fn shared(&self) -> SharedIndex {
        self.writer.shared()
    }

    /// The index as it is now.
    pub fn index(&self) -> &Index {
        self.writer.index()
    }

    /// Makes any number of changes as one, as [`IndexWriter::update`] does. When it returns they are on the disk, and a
    /// crash before that leaves all of them or none. An update that builds the index afresh, or reclaims, saves all of it.
    ///
    /// # Errors
    /// `change` fails, or a write or a sync does. Then nothing changes, in memory or on the disk. If the disk also fails
    /// while the update is taken back, it may keep that update until the next call succeeds.
    pub fn update<T, E: From<Error>>(
        &mut self,
        change: impl FnOnce(&mut Index) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.remove_doubt()?;
        self.writer.set_is_being_saved(self.has_checkpoint());
        let Self { writer, files, group, changes } = self;
        let outcome = writer.update_and(change, &mut |index, changed| match changed {
            Some([]) => Ok(()),
            Some(ids) => with(files, |files| files.append(index, ids, *group)).map(|()| *changes += ids.len()),
            None => with(files, |files| files.save(index)).map(|()| *changes = 0),
        });
        outcome.inspect_err(|_| drop(self.remove_doubt()))
    }

    /// Makes every update so far survive a power cut. Dropping the writer does too, but cannot report an error.
    ///
    /// # Errors
    /// The sync fails, and so does saving the whole index in its place.
    pub fn sync(&mut self) -> Result<()> {
        // A failure puts the log in doubt.
        let _ = with(&self.files, |files| files.log.sync());
        self.remove_doubt()
    }

    /// Saves the index now, and removes the log. Until the next update, that one file holds everything.
    ///
    /// # Errors
    /// A write, a sync or a rename fails. No update is lost.
    pub fn checkpoint(&mut self) -> Result<()> {
        with(&self.files, |files| files.save(self.writer.index())).map(|()| self.changes = 0)
    }

    /// Long work that is due, as from [`IndexWriter::maintenance`], or else a checkpoint. One is due when the log has as many
    /// changes as a third of the index has vectors. Without them the log grows for ever.
    pub fn maintenance(&mut self) -> Option<Maintenance> {
        self.writer.maintenance().or_else(|| {
            let is_due = self.changes >= FEWEST_CHANGES.max(self.index().len() / VECTORS_PER_CHANGE);
            if !is_due || self.has_checkpoint() {
                return None;
            }
            // One that fails is not tried again at once.
            self.changes = 0;
            Checkpoint::new(self.shared().snapshot(), &self.files).map(Maintenance::checkpoint)
        })
    }

    /// As [`IndexWriter::finish_maintenance`]. A checkpoint needs no such call.
    pub fn finish_maintenance(&mut self) {
        self.writer.finish_maintenance();
    }

    /// One that is under way shares the files.
    fn has_checkpoint(&self) -> bool {
        Arc::strong_count(&self.files) > 1
    }

    /// Makes the disk agree with the memory, if a failure has left that open.
    fn remove_doubt(&mut self) -> Result<()> {
        if with(&self.files, |files| files.log.is_in_doubt) { self.checkpoint() } else { Ok(()) }
    }
}

fn with<T>(files: &SharedFiles, work: impl FnOnce(&mut Files) -> T) -> T {
    work(locked(files).as_mut().expect("only dropping the writer closes its files"))
}

impl Drop for DurableWriter {
    fn drop(&mut self) {
        let _ = self.sync();
        // A checkpoint that is still running must not keep the lock.
        locked(&self.files).take();
    }
}
