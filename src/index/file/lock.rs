//! Locking a file that may be replaced.

use crate::error::{Error, Result};
use std::cell::RefCell;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

thread_local! {
    /// The files that this thread has locked. To wait for one of them would be to wait for ever.
    static HELD: RefCell<Vec<PathBuf>> = const { RefCell::new(Vec::new()) };
}

/// It lasts until it is dropped.
pub(in crate::index) struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    pub fn take(path: &Path) -> Result<Self> {
        let path = fs::canonicalize(path)?;
        if HELD.with_borrow(|held| held.iter().any(|held| is_same_lock(held, &path))) {
            return Err(Error::parameter("the index file", "is already being updated by this thread"));
        }
        let file = locked_file(&path)?;
        HELD.with_borrow_mut(|held| held.push(path.clone()));
        Ok(Self { path, _file: file })
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        HELD.with_borrow_mut(|held| held.retain(|held| *held != self.path));
    }
}

/// Hard links share one lock.
#[cfg(unix)]
fn is_same_lock(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |path| fs::metadata(path).map(|metadata| (metadata.dev(), metadata.ino())).ok();
    identity(a) == identity(b)
}

#[cfg(unix)]
fn locked_file(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::MetadataExt;
    loop {
        // NFS locks only a file that is open for writing. Elsewhere a read-only one will do, since it is replaced.
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path))?;
        file.lock()?;
        // Whoever held the lock may have put a new file there.
        if file.metadata()?.ino() == fs::metadata(path)?.ino() {
            return Ok(file);
        }
    }
}

#[cfg(not(unix))]
fn is_same_lock(a: &Path, b: &Path) -> bool {
    a == b
}

/// Elsewhere a locked file cannot be read or replaced, so the lock is on a file beside it.
#[cfg(not(unix))]
fn locked_file(path: &Path) -> io::Result<File> {
    // Truncating would write to a file that another process has locked.
    let file = File::options().write(true).create(true).truncate(false).open(path.with_added_extension("lock"))?;
    file.lock()?;
    Ok(file)
}
