//! Replacing a file atomically, and locking one that may be replaced.

use crate::error::Result;
use std::fs::{self, File};
use std::path::Path;

pub(in crate::index) fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        // A pipe or a device must be written to, not renamed over.
        return write(&mut File::create(path)?);
    }
    // Through a symbolic link, the link stays and its target is replaced.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mut draft = tempfile::Builder::new().prefix(".acng-").make_in(folder, |draft| File::create_new(draft))?;
    if let Some(metadata) = existing {
        draft.as_file().set_permissions(metadata.permissions())?;
    }
    write(draft.as_file_mut())?;
    draft.as_file().sync_all()?;
    draft.persist(&path).map_err(|failure| failure.error)?;
    #[cfg(unix)]
    File::open(folder)?.sync_all()?;
    Ok(())
}

/// The lock lasts as long as the returned file.
#[cfg(unix)]
pub(in crate::index) fn lock(path: &Path) -> Result<File> {
    use std::os::unix::fs::MetadataExt;
    loop {
        let file = File::open(path)?;
        file.lock()?;
        // Whoever held the lock may have put a new file there.
        if file.metadata()?.ino() == fs::metadata(path)?.ino() {
            return Ok(file);
        }
    }
}

/// Elsewhere a locked file cannot be read or replaced, so the lock is on a file beside it.
#[cfg(not(unix))]
pub(in crate::index) fn lock(path: &Path) -> Result<File> {
    let file = File::create(fs::canonicalize(path)?.with_added_extension("lock"))?;
    file.lock()?;
    Ok(file)
}
