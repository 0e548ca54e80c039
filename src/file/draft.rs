//! The file that is written before it takes another's place. A killed program must not leave it there for good.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;
use tempfile::TempPath;

const PREFIX: &str = ".acng-draft-";

/// Where the system allows, a draft has no name until it is whole. Elsewhere it is locked while it is written, and the
/// next one in its folder removes those that nobody holds.
pub(super) fn create(folder: &Path, mut options: OpenOptions) -> io::Result<(File, Option<TempPath>)> {
    #[cfg(target_os = "linux")]
    if Path::new("/proc/self/fd").exists()
        && let Ok(file) =
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options.clone(), libc::O_TMPFILE).open(folder)
    {
        return Ok((file, None));
    }
    remove_abandoned(folder);
    let draft = tempfile::Builder::new().prefix(PREFIX).make_in(folder, |path| options.create_new(true).open(path))?;
    // Where files cannot be locked, none is taken for abandoned either.
    let _ = draft.as_file().lock();
    let (file, name) = draft.into_parts();
    Ok((file, Some(name)))
}

fn remove_abandoned(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        // An empty one may be so new that it is not locked yet.
        let is_draft = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0);
        if is_draft && File::options().write(true).open(entry.path()).is_ok_and(|draft| draft.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

#[cfg(target_os = "linux")]
pub(super) fn give_name(draft: &File, folder: &Path) -> io::Result<TempPath> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let unnamed = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(draft));
    let link = |path: &Path| Ok(linkat(CWD, &unnamed, CWD, path, AtFlags::SYMLINK_FOLLOW)?);
    Ok(tempfile::Builder::new().prefix(PREFIX).make_in(folder, link)?.into_temp_path())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn give_name(_: &File, _: &Path) -> io::Result<TempPath> {
    Err(io::ErrorKind::Unsupported.into())
}

#[test]
fn only_drafts_that_nobody_holds_are_removed() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [".acng-draft-left", ".acng-draft-held", "index"].map(|name| folder.path().join(name));
    paths.iter().for_each(|path| fs::write(path, "bytes").unwrap());
    let held = File::open(&paths[1]).unwrap();
    held.lock().unwrap();
    remove_abandoned(folder.path());
    assert_eq!(paths.map(|path| path.exists()), [false, true, true]);
}
