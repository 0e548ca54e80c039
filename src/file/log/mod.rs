//! The write-ahead log beside an index. It holds records of any bytes, and knows nothing of what they mean.

mod frames;
mod pair;

pub use frames::{Identity, damaged_at};
pub use pair::{Handover, Logged, has_log_for, open_pair};

use super::{beside, seam};
use crate::error::{Error, Result};
use frames::{HEADER, Records, framed};
use pair::LOG;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

/// A log that is open for appending. Its owner holds the index's lock.
#[derive(Debug)]
pub struct Log {
    /// Of the index, with no link at its end.
    path: PathBuf,
    index: Identity,
    /// The first record makes it.
    file: Option<File>,
    len: u64,
    synced: u64,
    unsynced_records: usize,
    /// Whether a failure has left the disk in an unknown state. Only saving the whole index mends that.
    pub is_in_doubt: bool,
}

impl Log {
    /// Goes on after the first `len` bytes, and drops the rest.
    pub fn resume(path: &Path, index: Identity, len: u64) -> io::Result<Self> {
        pair::settle(path)?;
        let file = (len > HEADER).then(|| open(path)).transpose()?;
        if let Some(file) = &file {
            seam::truncate(file, len)?;
            seam::sync(file)?;
        }
        // The last writer may have died before the names were synced.
        seam::sync_folder_of(path)?;
        Ok(Self { path: path.into(), index, file, len, synced: len, unsynced_records: 0, is_in_doubt: false })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Adds a record, and syncs once there are `group` unsynced ones. After an error the record is not in the log, unless
    /// that [is in doubt](Self::is_in_doubt).
    pub fn append(&mut self, record: &[u8], group: usize) -> io::Result<()> {
        if self.file.is_none() {
            pair::settle(&self.path)?;
            pair::prepare(&self.path, self.index, &[])?;
            pair::promote(&self.path)?;
            self.file = Some(open(&self.path)?);
        }
        let len = self.len;
        self.unsynced_records += 1;
        let outcome =
            self.write(record).and_then(|()| if self.unsynced_records >= group { self.sync() } else { Ok(()) });
        if let (Err(_), Some(file)) = (&outcome, &self.file) {
            // A failed sync may have lost earlier records, and no later sync would say so.
            let has_lost_others = self.is_in_doubt && self.synced < len;
            let is_taken_back = seam::truncate(file, len).and_then(|()| seam::sync(file)).is_ok();
            (self.len, self.synced, self.unsynced_records) = (len, len, 0);
            self.is_in_doubt = has_lost_others || !is_taken_back;
        }
        outcome
    }

    fn write(&mut self, record: &[u8]) -> io::Result<()> {
        let bytes = framed(self.index, self.len, self.synced, record);
        self.file.iter().try_for_each(|file| seam::write_at(file, self.len, &bytes))?;
        self.len += bytes.len() as u64;
        Ok(())
    }

    pub fn sync(&mut self) -> io::Result<()> {
        let Some(file) = self.file.as_ref().filter(|_| self.unsynced_records > 0) else { return Ok(()) };
        seam::sync(file).inspect_err(|_| self.is_in_doubt = true)?;
        self.synced = self.len;
        // No record of a group vouches for another, so damage among them would pass for a torn end. An empty one after
        // them does. It holds no update, so its own failure is no error.
        if std::mem::take(&mut self.unsynced_records) > 1 {
            let _ = self.write(&[]);
        }
        Ok(())
    }

    /// Lends `work` the records that were appended since the log had this length.
    pub fn with_records_since<T>(&self, len: u64, work: impl FnOnce(&[&[u8]]) -> Result<T>) -> Result<T> {
        let mut bytes = vec![0; (self.len - len) as usize];
        if let Some(mut file) = self.file.as_ref() {
            file.seek(SeekFrom::Start(len))?;
            file.read_exact(&mut bytes)?;
        }
        let Records { each, end } = Records::of(&bytes, len, self.index)?;
        if end < self.len {
            return Err(Error::Format(format!("the log beside the index reads back wrong at byte {end}")));
        }
        work(&Vec::from_iter(each.into_iter().map(|(_, record)| record)))
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(beside(path, LOG))
}
