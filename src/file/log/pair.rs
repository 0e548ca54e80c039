//! An index and its log are two files, and must change as one.
//!
//! A log names its index. Before a new index takes the old one's place, its log is made ready under another name:
//!
//! ```text
//! write index.wal-next  ──▶  rename the new index  ──▶  rename index.wal-next to index.wal
//! ```
//!
//! So after a crash at any point, one of the two logs names the index that is there. That is its log.

use super::frames::{HEADER, Identity, Records, framed};
use crate::error::{Error, Result, check_memory};
use crate::file::{access, behind_links, beside, if_found, seam};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

pub(super) const LOG: &str = "wal";
const NEXT: &str = "wal-next";

/// A log as it was read. Where there is none, it is empty.
pub struct Logged {
    pub index: Identity,
    /// All that follows the header.
    bytes: Vec<u8>,
}

impl Logged {
    pub fn records(&self) -> Result<Records<'_>> {
        Records::of(&self.bytes, HEADER, self.index)
    }
}

/// Opens an index, and reads the log that it had then. It takes no lock. A pipe has no log.
///
/// The log's own error is kept apart, since a damaged index is the likelier cause.
pub fn open_pair(path: &Path) -> Result<(File, Result<Option<Logged>>)> {
    loop {
        let file = File::open(path)?;
        if !file.metadata()?.is_file() {
            return Ok((file, Ok(None)));
        }
        let index = Identity::of(&file)?;
        let log = find(&behind_links(path)?, index);
        // Otherwise a checkpoint came between the two.
        if Identity::of(&File::open(path)?)? == index {
            let logged = log.and_then(|log| Ok(Some(Logged { index, bytes: log.map_or(Ok(Vec::new()), read_rest)? })));
            return Ok((file, logged));
        }
    }
}

fn read_rest(mut file: File) -> Result<Vec<u8>> {
    check_memory(file.metadata()?.len().try_into().unwrap_or(usize::MAX))?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The log of the index at `path`, after its header.
fn find(path: &Path, index: Identity) -> Result<Option<File>> {
    for name in [LOG, NEXT] {
        if let Some(file) = open_if_for(index, &beside(path, name))? {
            return Ok(Some(file));
        }
    }
    // The one may have become the other meanwhile.
    let Some((file, start)) = open_with_header(&beside(path, LOG))? else { return Ok(None) };
    // One without records has nothing to lose. A crash can bring such a log back after it was removed.
    if file.metadata()?.len() <= HEADER {
        return Ok(None);
    }
    match index.objection(&start) {
        Some(problem) => Err(Error::Format(format!("the log {} {problem}", beside(path, LOG).display()))),
        None => Ok(Some(file)),
    }
}

fn open_if_for(index: Identity, log: &Path) -> io::Result<Option<File>> {
    Ok(open_with_header(log)?.filter(|(_, start)| *start == index.header()).map(|(file, _)| file))
}

fn open_with_header(log: &Path) -> io::Result<Option<(File, Vec<u8>)>> {
    let Some(file) = if_found(File::open(log))? else { return Ok(None) };
    let mut start = Vec::new();
    (&file).take(HEADER).read_to_end(&mut start)?;
    Ok(Some((file, start)))
}

/// Finishes what a crash has left halfway, or takes it back. This and all below need the index's lock.
pub(super) fn settle(path: &Path) -> io::Result<()> {
    let next = beside(path, NEXT);
    if if_found(fs::symlink_metadata(&next))?.is_none() {
        return Ok(());
    }
    if let Some(index) = if_found(File::open(path))?.as_ref().map(Identity::of).transpose()?
        && open_if_for(index, &beside(path, LOG))?.is_none()
        && open_if_for(index, &next)?.is_some()
    {
        return promote(path);
    }
    seam::remove(&next)
}

/// Writes a log under the other name, synced, and returns its length.
pub(super) fn prepare(path: &Path, index: Identity, records: &[&[u8]]) -> io::Result<u64> {
    let mut bytes = index.header();
    // No reader takes this file for the log before all of it is synced, so each frame vouches for those before it.
    for record in records {
        bytes.extend(framed(index, bytes.len() as u64, bytes.len() as u64, record));
    }
    // It holds vectors, so it is as private as the index.
    let old = if_found(fs::metadata(path))?;
    let file = access::draft_options(old.is_some()).create_new(true).open(beside(path, NEXT))?;
    old.map(|old| access::copy(path, &old, &file).and_then(|()| access::let_owner_write(&file))).transpose()?;
    seam::write_at(&file, 0, &bytes)?;
    seam::sync(&file).map(|()| bytes.len() as u64)
}

/// The first sync keeps the old log until its index is gone for good.
pub(super) fn promote(path: &Path) -> io::Result<()> {
    seam::sync_folder_of(path)?;
    seam::rename(&beside(path, NEXT), &beside(path, LOG))?;
    seam::sync_folder_of(path)
}

/// The change from one index to the next, which takes two calls: one before the new index is renamed, and one after.
#[must_use]
pub struct Handover {
    path: PathBuf,
    /// That of the new log, unless neither index has one.
    len: Option<u64>,
}

impl Handover {
    /// The `new` index's log is to start with these `records`.
    pub fn prepare(path: &Path, new: Identity, records: &[&[u8]]) -> io::Result<Self> {
        settle(path)?;
        if records.is_empty() && if_found(fs::symlink_metadata(beside(path, LOG)))?.is_none() {
            return Ok(Self { path: path.into(), len: None });
        }
        let len = prepare(path, new, records)?;
        seam::sync_folder_of(path).map(|()| Self { path: path.into(), len: Some(len) })
    }

    /// Returns the length of the log. One with no record is removed.
    pub fn finish(self) -> io::Result<u64> {
        match self.len {
            None => seam::sync_folder_of(&self.path)?,
            Some(HEADER) => promote(&self.path).and_then(|()| seam::remove(&beside(&self.path, LOG)))?,
            Some(_) => promote(&self.path)?,
        }
        Ok(self.len.unwrap_or(HEADER))
    }
}

/// Whether the index at `path` has a log that names `index`, or may have.
pub fn has_log_for(path: &Path, index: Identity) -> bool {
    !matches!(open_if_for(index, &beside(path, LOG)), Ok(None))
}
