//! Locking a file that may be replaced.
//!
//! Most holders are brief, and others wait for them. A durable writer may hold the lock for months, so it also locks a
//! second file, which tells the others to give up.

use super::beside;
use crate::error::{Error, Result};
use std::cell::RefCell;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

const WRITERS_MARK: &str = "wal-lock";
/// A wait cannot block, since a durable writer may get the lock first.
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(2);

thread_local! {
    /// The files that this thread has locked. To wait for one of them would be to wait for ever.
    static HELD: RefCell<Vec<Held>> = const { RefCell::new(Vec::new()) };
}

/// The lock of one index file.
#[derive(Debug)]
pub struct Held {
    path: PathBuf,
    file: File,
}

impl Held {
    fn take(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        if HELD.with_borrow(|held| held.iter().any(|held| held.path == path || held.covers(&path))) {
            return Err(Error::parameter("the index file", "is already being updated by this thread"));
        }
        Self::wait_for(path)
    }

    fn wait_for(path: PathBuf) -> Result<Self> {
        loop {
            let held = Self { file: file_to_lock(&path)?, path: path.clone() };
            match held.file.try_lock() {
                // Whoever held the lock may have put a new file there.
                Ok(()) if held.covers(&path) => return Ok(held),
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    refuse_writer(&path).map(|()| std::thread::sleep(PAUSE_BETWEEN_TRIES))?
                }
                Err(TryLockError::Error(error)) => return Err(cannot_lock(error).into()),
            }
        }
    }

    /// Refuses to go on with a file that something without the lock has replaced.
    pub fn check(&self) -> Result<()> {
        const PROBLEM: &str = "was replaced or removed during this update, which is not saved";
        if self.covers(&self.path) { Ok(()) } else { Err(Error::parameter("the index file", PROBLEM)) }
    }

    /// The lock passes to `draft`, which is locked, and has taken the file's place. It is for Unix alone.
    pub fn pass_to(&mut self, draft: File) {
        self.file = draft;
    }

    /// Hard links share one lock.
    #[cfg(unix)]
    fn covers(&self, path: &Path) -> bool {
        use std::os::unix::fs::MetadataExt;
        let inode = |metadata: io::Result<fs::Metadata>| metadata.map(|it| (it.dev(), it.ino())).ok();
        inode(self.file.metadata()).is_some_and(|held| Some(held) == inode(fs::metadata(path)))
    }

    #[cfg(not(unix))]
    fn covers(&self, path: &Path) -> bool {
        self.path == path
    }
}

/// Some file systems have no locks, such as Lustre without its `flock` option.
fn cannot_lock(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot lock the index file for an update: {error}"))
}

/// NFS locks only a file that is open for writing. Elsewhere a read-only one will do, since it is replaced.
#[cfg(unix)]
fn file_to_lock(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(path).or_else(|_| File::open(path))
}

/// Elsewhere a locked file cannot be read or replaced, so the lock is on a file beside it.
#[cfg(not(unix))]
fn file_to_lock(path: &Path) -> io::Result<File> {
    open_or_create(&beside(path, "lock"))
}

/// Truncating would write to a file that another process has locked.
fn open_or_create(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).open(path)
}

/// For a file that is locked. `path` has no link at its end.
fn refuse_writer(path: &Path) -> Result<()> {
    match File::open(beside(path, WRITERS_MARK)).map(|mark| mark.try_lock_shared()) {
        Ok(Err(TryLockError::WouldBlock)) => {
            Err(Error::parameter("the index file", "is open in a durable writer, which alone may change it"))
        }
        _ => Ok(()),
    }
}

/// A brief lock. It lasts until it is dropped, on the thread that took it.
pub struct Lock(PathBuf);

impl Lock {
    pub fn take(path: &Path) -> Result<Self> {
        let held = Held::take(path)?;
        let lock = Self(held.path.clone());
        HELD.with_borrow_mut(|all| all.push(held));
        Ok(lock)
    }

    /// As [`Held::check`].
    pub fn check(&self) -> Result<()> {
        HELD.with_borrow(|all| all.iter().filter(|held| held.path == self.0).try_for_each(Held::check))
    }

    /// Runs `work` under the lock of the file at `path`. If this thread holds that lock already, `work` gets it.
    pub fn during<T>(path: &Path, work: impl FnOnce(Option<&mut Held>) -> Result<T>) -> Result<T> {
        let known = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        HELD.with_borrow_mut(|all| {
            if let Some(held) = all.iter_mut().find(|held| held.path == known) {
                return work(Some(held));
            }
            let is_free = known.exists() && !all.iter().any(|held| held.covers(&known));
            match is_free.then(|| Held::wait_for(known)) {
                Some(Err(refusal @ Error::Parameter { .. })) => Err(refusal),
                // Where there is no file, or none that can be locked, no update holds a lock either.
                _lock => work(None),
            }
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        HELD.with_borrow_mut(|held| held.retain(|held| held.path != self.0));
    }
}

/// The lock of a durable writer. Any thread may hold it.
#[derive(Debug)]
pub struct WriterLock {
    pub held: Held,
    /// Of the index, with no link at its end.
    pub path: PathBuf,
    mark: File,
}

impl WriterLock {
    pub fn take(path: &Path) -> Result<Self> {
        let held = Held::take(path)?;
        let path = held.path.clone();
        // The forked child of a dead writer may still have the old mark locked.
        let _ = fs::remove_file(beside(&path, WRITERS_MARK));
        let mark = open_or_create(&beside(&path, WRITERS_MARK))?;
        mark.lock().map_err(cannot_lock)?;
        Ok(Self { held, path, mark })
    }
}

impl Drop for WriterLock {
    /// A forked child may still have both files open, so closing them would not be enough.
    fn drop(&mut self) {
        // If the index was replaced, the mark may be another writer's.
        let _ = self.held.check().map(|()| fs::remove_file(beside(&self.path, WRITERS_MARK)));
        let _ = (self.mark.unlock(), self.held.file.unlock());
    }
}
