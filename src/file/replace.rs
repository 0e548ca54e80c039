//! Replacing a file atomically.

use super::lock::{Held, Lock};
use super::log::{Handover, Identity, has_log_for};
use super::{access, behind_links, draft, seam};
use crate::error::Result;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use tempfile::TempPath;

/// A small file is written before the first pause ends.
const PAUSE_BETWEEN_SYNCS: Duration = Duration::from_millis(20);

/// The log of the old file goes with it.
pub fn replace(path: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        // A pipe or a device must be written to, not renamed over.
        return write(&mut File::create(path)?);
    }
    let path = behind_links(path)?;
    let draft = Draft::write(&path, write)?;
    Lock::during(&path, |held| {
        // Where the new file equals the old, the old log fits it, and the save is not done until that is gone.
        let inherits_log = has_log_for(&path, draft.identity()?);
        let _locked_until_the_end = cfg!(unix).then(|| draft.file.try_clone()).transpose()?;
        let finished = draft.rename(held, &[])?.finish();
        // Otherwise the new file is in place, and this must not fail the save: a caller would make its change again.
        if inherits_log { Ok(finished.map(drop)?) } else { Ok(()) }
    })
}

/// A file that is written and synced, and has yet to take another's place.
pub struct Draft {
    file: File,
    name: Option<TempPath>,
    target: PathBuf,
}

impl Draft {
    /// `target` is absolute, and has no link at its end.
    pub fn write(target: &Path, write: impl FnOnce(&mut File) -> Result<()>) -> Result<Self> {
        let (existing, folder) = (fs::metadata(target).ok(), target.parent().unwrap_or(target));
        // `tempfile` would wrap the system's error, and so hide its number.
        fs::metadata(folder)?;
        let (mut file, name) = draft::create(folder, access::draft_options(existing.is_some()))?;
        existing.map(|old| access::copy(target, &old, &file)).transpose()?;
        #[cfg(test)]
        seam::before(seam::Step::Change)?;
        write(&mut file)?;
        seam::if_supported(seam::sync(&file))?;
        Ok(Self { file, name, target: target.into() })
    }

    pub fn identity(&self) -> io::Result<Identity> {
        Identity::of(&self.file)
    }

    /// Takes the target's place, with a log of these `records`. A lock that is `held` passes to the draft.
    pub fn rename(self, held: Option<&mut Held>, records: &[&[u8]]) -> Result<Handover> {
        held.as_deref().map(Held::check).transpose()?;
        let handover = Handover::prepare(&self.target, self.identity()?, records)?;
        let Self { file, name, target } = self;
        // The lock keeps it from being taken for abandoned, and keeps updates out until its log is in place.
        if cfg!(unix) {
            // Where files cannot be locked, no lock is held either.
            file.lock().or_else(|error| if held.is_some() { Err(error) } else { Ok(()) })?;
        }
        let mut name = name.map_or_else(|| draft::give_name(&file, target.parent().unwrap_or(&target)), Ok)?;
        // On Windows the lock that it has would also keep readers out.
        let file = cfg!(unix).then_some(file);
        // On Windows the standard library can rename over a file that is open for reading, and `tempfile` cannot.
        seam::rename(&name, &target).map_err(explain_refusal)?;
        name.disable_cleanup(true);
        held.into_iter().zip(file).for_each(|(held, file)| held.pass_to(file));
        Ok(handover)
    }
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
                seam::if_supported(file.sync_data())?;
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
    // The system's own files have no sync, which is no failure. A handle that only names a file is refused one.
    assert!(syncing_meanwhile(&File::open("/proc/self/status").unwrap(), slowly).is_ok());
    let name =
        std::os::unix::fs::OpenOptionsExt::custom_flags(File::options().read(true), libc::O_PATH).open("Cargo.toml");
    assert!(syncing_meanwhile(&name.unwrap(), slowly).is_err());
}
