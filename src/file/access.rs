//! Gives a draft the access that the file which it replaces has, and never more.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::path::Path;

/// A draft that `replaces` a file is private until it has that file's access.
#[cfg_attr(not(unix), expect(unused_variables))]
pub(super) fn draft_options(replaces: bool) -> OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if replaces { 0o600 } else { 0o666 });
    options.read(true).write(true);
    options
}

#[cfg(unix)]
pub(super) fn copy(path: &Path, old: &Metadata, draft: &File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    const GROUP_BITS: u32 = 0o070;
    // Only root may give a file away, but anyone may choose among their own groups.
    let _ = fchown(draft, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(draft, None, Some(old.gid())));
    copy_acl(path, draft)?;
    // Another group gets only what everyone has.
    let (mode, has_group) = (old.mode(), draft.metadata()?.gid() == old.gid());
    let mode = if has_group { mode } else { mode & (!GROUP_BITS | mode << 3) };
    draft.set_permissions(std::fs::Permissions::from_mode(mode))
}

/// A read-only index can still be replaced, but its log is written in place.
#[cfg(unix)]
pub(super) fn let_owner_write(log: &File) -> io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    log.set_permissions(std::fs::Permissions::from_mode(log.metadata()?.permissions().mode() | 0o200))
}

#[cfg(not(unix))]
pub(super) fn let_owner_write(_: &File) -> io::Result<()> {
    Ok(())
}

#[cfg(not(unix))]
pub(super) fn copy(_: &Path, old: &Metadata, draft: &File) -> io::Result<()> {
    draft.set_permissions(old.permissions())
}

/// Under an ACL the group's bits are its mask, so without it they would open the file to the owning group.
#[cfg(target_os = "linux")]
fn copy_acl(path: &Path, draft: &File) -> io::Result<()> {
    use rustix::fs::{XattrFlags, fremovexattr, fsetxattr, getxattr};
    use rustix::io::Errno;
    const ACL: &str = "system.posix_acl_access";
    const LONGEST_ATTRIBUTE: usize = 1 << 16;
    let mut acl = vec![0; LONGEST_ATTRIBUTE];
    match getxattr(path, ACL, &mut acl[..]) {
        Ok(len) => Ok(fsetxattr(draft, ACL, &acl[..len], XattrFlags::empty())?),
        // The draft may have got one from its folder.
        Err(Errno::NODATA | Errno::NOTSUP) => match fremovexattr(draft, ACL) {
            Ok(()) | Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
            Err(error) => Err(error.into()),
        },
        Err(error) => Err(error.into()),
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
fn copy_acl(_: &Path, _: &File) -> io::Result<()> {
    Ok(())
}
