//! Locking a file that may be replaced.

use crate::error::{Error, Result};
use std::cell::RefCell;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

thread_local! {
    /// The files that this thread has locked. To wait for one of them would be to wait for ever.
    static HELD: RefCell<Vec<Held>> = const { RefCell::new(Vec::new()) };
}

struct Held {
    path: PathBuf,
    file: File,
}

/// It lasts until it is dropped, on the thread that took it.
pub struct Lock(PathBuf);

impl Lock {
    pub fn take(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        if HELD.with_borrow(|held| held.iter().any(|held| held.path == path || held.covers(&path))) {
            return Err(Error::parameter("the index file", "is already being updated by this thread"));
        }
        let file = locked_file(&path)?;
        HELD.with_borrow_mut(|held| held.push(Held { path: path.clone(), file }));
        Ok(Self(path))
    }

    /// Runs `rename`, which puts `draft` in the place of `path`, under the lock of the file that is there.
    ///
    /// If this thread holds that lock already, the lock passes to the draft.
    pub fn while_replacing(path: &Path, draft: File, rename: impl FnOnce() -> io::Result<()>) -> Result<()> {
        let known = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        HELD.with_borrow_mut(|all| {
            if let Some(held) = all.iter_mut().find(|held| held.path == known) {
                return held.pass_to(draft, rename);
            }
            // Where there is no file, or none that can be locked, no update holds a lock either.
            let is_free = known.exists() && !all.iter().any(|held| held.covers(&known));
            let _lock = is_free.then(|| locked_file(&known));
            drop(draft);
            Ok(rename()?)
        })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        HELD.with_borrow_mut(|held| held.retain(|held| held.path != self.0));
    }
}

#[cfg(unix)]
impl Held {
    /// Hard links share one lock.
    fn covers(&self, path: &Path) -> bool {
        is_same_file(&self.file, path).unwrap_or(false)
    }

    fn pass_to(&mut self, draft: File, rename: impl FnOnce() -> io::Result<()>) -> Result<()> {
        if !self.covers(&self.path) {
            return Err(Error::parameter(
                "the index file",
                "was replaced or removed during this update, which is not saved",
            ));
        }
        draft.lock()?;
        rename()?;
        self.file = draft;
        Ok(())
    }
}

#[cfg(unix)]
fn is_same_file(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    let [held, named] = [file.metadata()?, fs::metadata(path)?].map(|metadata| (metadata.dev(), metadata.ino()));
    Ok(held == named)
}

#[cfg(unix)]
fn locked_file(path: &Path) -> io::Result<File> {
    loop {
        // NFS locks only a file that is open for writing. Elsewhere a read-only one will do, since it is replaced.
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path))?;
        file.lock()?;
        // Whoever held the lock may have put a new file there.
        if is_same_file(&file, path)? {
            return Ok(file);
        }
    }
}

#[cfg(not(unix))]
impl Held {
    fn covers(&self, path: &Path) -> bool {
        self.path == path
    }

    /// The lock is on the file beside the index, and so stays.
    fn pass_to(&mut self, draft: File, rename: impl FnOnce() -> io::Result<()>) -> Result<()> {
        let _kept = &self.file;
        drop(draft);
        Ok(rename()?)
    }
}

/// Elsewhere a locked file cannot be read or replaced, so the lock is on a file beside it.
#[cfg(not(unix))]
fn locked_file(path: &Path) -> io::Result<File> {
    // Truncating would write to a file that another process has locked.
    let file = File::options().write(true).create(true).truncate(false).open(path.with_added_extension("lock"))?;
    file.lock()?;
    Ok(file)
}
