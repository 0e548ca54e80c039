//! Replacing a file atomically.

use super::lock::Lock;
use super::{access, draft};
use crate::error::Result;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;
/// A small file is written before the first pause ends.
const PAUSE_BETWEEN_SYNCS: Duration = Duration::from_millis(20);

pub fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        // A pipe or a device must be written to, not renamed over.
        return write(&mut File::create(path)?);
    }
    let path = behind_links(path)?;
    let folder = path.parent().unwrap_or(&path);
    // `tempfile` would wrap the system's error, and so hide its number.
    fs::metadata(folder)?;
    let (mut draft, name) = draft::create(folder, access::draft_options(existing.is_some()))?;
    existing.map(|old| access::copy(&path, &old, &draft)).transpose()?;
    write(&mut draft)?;
    draft.sync_all()?;
    Lock::while_replacing(&path, draft.try_clone()?, || {
        let mut name = name.map_or_else(|| draft::give_name(&draft, folder), Ok)?;
        // Its lock keeps it from being taken for abandoned. On Windows that lock would also keep readers out.
        let _locked = cfg!(unix).then_some(draft);
        // On Windows the standard library can rename over a file that is open for reading, and `tempfile` cannot.
        fs::rename(&name, &path).map_err(explain_refusal).map(|()| name.disable_cleanup(true))
    })?;
    // The new file is in place, so this must not fail the save: a caller would make its change again.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// Lets the disk take what `write` has written so far, while it goes on. Otherwise the last sync does all that work, and
/// a large save takes nearly twice as long.
pub fn syncing_meanwhile(file: &File, write: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    if !file.metadata()?.is_file() {
        return write(file);
    }
    std::thread::scope(|scope| {
        let (writing, ended) = mpsc::channel::<()>();
        let syncer = std::thread::Builder::new().spawn_scoped(scope, move || {
            while ended.recv_timeout(PAUSE_BETWEEN_SYNCS) == Err(RecvTimeoutError::Timeout) {
                file.sync_data()?;
            }
            io::Result::Ok(())
        });
        let written = write(file);
        drop(writing);
        // A failed write is reported to only one sync. If no thread could start, that is the caller's.
        let synced = syncer.map_or(Ok(()), |syncer| syncer.join().expect("a sync does not panic"));
        written.and(synced.map_err(Into::into))
    })
}

/// Where a chain of symbolic links ends, whether or not a file is there yet. The links stay as they are.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..=MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn explain_refusal(error: io::Error) -> io::Error {
    /// Windows' ERROR_SHARING_VIOLATION and ERROR_USER_MAPPED_FILE.
    const IN_USE: [Option<i32>; 2] = [Some(32), Some(1224)];
    if cfg!(windows) && (error.kind() == ErrorKind::PermissionDenied || IN_USE.contains(&error.raw_os_error())) {
        let advice = "Windows cannot replace a file that is mapped or read-only; drop the mapped index, or save under another name";
        return io::Error::new(error.kind(), format!("{error}; {advice}"));
    }
    error
}

#[test]
#[cfg(target_os = "linux")]
fn a_sync_that_fails_meanwhile_fails_the_write() {
    let slowly = |_: &File| {
        std::thread::sleep(25 * PAUSE_BETWEEN_SYNCS);
        Ok(())
    };
    assert!(syncing_meanwhile(&tempfile::tempfile().unwrap(), slowly).is_ok());
    // The system's own files cannot be synced.
    assert!(syncing_meanwhile(&File::open("/proc/self/status").unwrap(), slowly).is_err());
}
