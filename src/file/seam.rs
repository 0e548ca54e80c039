//! The calls that change what a crash leaves. Tests fail each of them in turn, and note what has been synced.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::Path;

#[cfg(test)]
pub(crate) use watch::{Step, before};

pub fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    // A write that fails may have done a part.
    #[cfg(test)]
    before(Step::Change).inspect_err(|_| drop(file.write(&bytes[..bytes.len() / 2])))?;
    file.write_all(bytes)
}

pub fn truncate(file: &File, len: u64) -> io::Result<()> {
    #[cfg(test)]
    before(Step::Change)?;
    file.set_len(len)
}

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(test)]
    before(Step::Change)?;
    fs::rename(from, to)
}

/// A file that is not there is no error.
pub fn remove(path: &Path) -> io::Result<()> {
    #[cfg(test)]
    before(Step::Change)?;
    super::if_found(fs::remove_file(path)).map(drop)
}

pub fn sync(file: &File) -> io::Result<()> {
    #[cfg(test)]
    before(Step::Sync(file))?;
    sync_fully_or_plainly(file)
}

/// Makes the names beside `path` last. Some systems have no call for that, and need none.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    #[cfg(test)]
    before(Step::SyncFolder)?;
    let Some(folder) = path.parent().filter(|_| cfg!(unix)) else { return Ok(()) };
    if_supported(sync_fully_or_plainly(&File::open(folder)?))
}

/// On macOS the standard library also flushes the drive's own cache, which network shares refuse. They do take `fsync`.
fn sync_fully_or_plainly(file: &File) -> io::Result<()> {
    match file.sync_all() {
        #[cfg(unix)]
        Err(error) if is_unsupported(&error) => Ok(rustix::fs::fsync(file)?),
        outcome => outcome,
    }
}

/// For a sync that a save can do without. A log cannot.
pub fn if_supported(synced: io::Result<()>) -> io::Result<()> {
    synced.or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    if let Some(rustix::io::Errno::NOTSUP | rustix::io::Errno::NOTTY) = rustix::io::Errno::from_io_error(error) {
        return true;
    }
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
}

#[cfg(test)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "the tests that watch run on Linux"))]
pub(crate) mod watch {
    use std::cell::RefCell;
    use std::fs::File;
    use std::io;

    pub(crate) enum Step<'a> {
        Change,
        Sync(&'a File),
        SyncFolder,
    }

    type Watcher = Box<dyn FnMut(Step) -> io::Result<()>>;

    thread_local! {
        static WATCHER: RefCell<Option<Watcher>> = const { RefCell::new(None) };
    }

    /// During `work`, each step of this thread is shown to `watcher` first, and fails if that does.
    pub(crate) fn watching<T>(watcher: Watcher, work: impl FnOnce() -> T) -> T {
        let outer = WATCHER.replace(Some(watcher));
        let outcome = work();
        WATCHER.set(outer);
        outcome
    }

    pub(crate) fn before(step: Step) -> io::Result<()> {
        WATCHER.with_borrow_mut(|watcher| watcher.as_mut().map_or(Ok(()), |watcher| watcher(step)))
    }
}
